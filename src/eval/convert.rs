//! Takes a value as the kind that its place needs, or says why it is not one.

use std::sync::Arc;

use super::Checker;
use super::value::{Form, Num, Value};
use crate::ir::{Changes, Node, Shape};
use crate::kernels::{Buffer, check_entries};
use crate::model::Space;
use crate::source::{Diagnostic, Result};

impl Checker<'_> {
    pub fn mismatch(&self, expected: &str, found: &Value) -> Diagnostic {
        let error = Diagnostic::error(format!("expected {expected}, but this is {}", found.describe(self.g)));
        if let Value::Family(_) = found {
            error.with_hint("pick a member, as in `C[1]`")
        } else if found.is_callable() {
            error.with_hint("to use its value, call it with its arguments")
        } else {
            error
        }
    }

    /// Any numbers, as a dense array.
    pub fn num(&mut self, value: &Value) -> Result<Num> {
        match value {
            Value::Num(num) => Ok(num.clone()),
            Value::Sparse(matrix) => self.dense(*matrix),
            Value::Range(_) => {
                let (first, len) = self.run_of(value)?;
                check_entries(len)?;
                Ok(Num::vector(self.g.add(self.g.iota(len as usize), first)))
            }
            Value::Tuple(parts) => {
                let parts = parts.iter().map(|part| self.shaped(part)).collect::<Result<Vec<_>>>()?;
                let space = Space::product(&parts.iter().map(|part| part.home(self.g)).collect::<Vec<_>>());
                let node = self.concatenated(&parts.iter().map(|part| part.node).collect::<Vec<_>>())?;
                let former = |part: &Num| {
                    part.left
                        .clone()
                        .filter(|left| left.len() == self.g.len(part.node))
                        .unwrap_or_else(|| part.home(self.g))
                };
                let left =
                    Some(Space::product(&parts.iter().map(former).collect::<Vec<_>>())).filter(|left| *left != space);
                Ok(Num { is_firm: parts.iter().all(|part| part.is_firm), left, ..Num::element(node, &space) })
            }
            _ if let Some(now) = self.uncalled(value)? => self.num(&now),
            _ => Err(self.mismatch("a number or an array", value)),
        }
    }

    pub fn concatenated(&self, parts: &[Node]) -> Result<Node> {
        check_entries(parts.iter().map(|&part| self.g.len(part) as f64).sum())?;
        Ok(self.g.concat(parts))
    }

    /// A number; an array of one entry will do.
    pub fn scalar(&mut self, value: &Value) -> Result<Node> {
        if !matches!(value, Value::Num(_)) {
            let now = self.uncalled(value)?.ok_or_else(|| self.mismatch("a number", value))?;
            return self.scalar(&now);
        }
        let node = self.num(value)?.node;
        match self.g.shape(node) {
            Shape::Scalar => Ok(node),
            Shape::Vector(1) => Ok(self.g.at(node, 0)),
            _ => Err(self.mismatch("a number", value)),
        }
    }

    /// A vector; a number is one of length 1, and a matrix of one row or column will do.
    pub fn vector(&mut self, value: &Value) -> Result<Num> {
        if value.dims(self.g).is_some_and(|dims| !matches!(dims[..], [1, _] | [_, 1])) {
            return Err(self.mismatch("a vector", value));
        }
        let num = self.num(value)?;
        let node = self.g.broadcast(num.node, Shape::Vector(self.g.len(num.node)));
        Ok(Num { node, form: Form::Vector, space: num.space.filter(|space| space.dims().is_none()), ..num })
    }

    /// An element of the space that its shape suggests.
    pub fn shaped(&mut self, value: &Value) -> Result<Num> {
        let num = self.num(value)?;
        if num.keeps_dims() { Ok(num) } else { self.vector(&num.into()) }
    }

    /// The value of `node`, which `what` needs while compiling. Parameters give their present values, and are pinned.
    pub fn known(&mut self, node: Node, what: &str) -> Result<Arc<Buffer>> {
        match self.at_present(node)? {
            Some(node) => Ok(self.g.constant(node)?),
            None if self.is_integrated(node) => {
                Err(Diagnostic::error("the variable of an integral cannot be used here")
                    .with_hint(format!("{what} must be a constant")))
            }
            None => Err(Diagnostic::error(format!("{what} must be a constant")).with_hint(
                "it cannot depend on a function's typed argument, on the iteration, or on a loop that may end early",
            )),
        }
    }

    pub fn constant(&mut self, value: &Value, what: &str) -> Result<f64> {
        let node = self.scalar(value)?;
        self.g.as_number(node).map_or_else(|| Ok(self.known(node, what)?[0]), Ok)
    }

    pub fn whole(&mut self, value: &Value, what: &str) -> Result<f64> {
        let number = self.constant(value, what)?;
        if number.fract() == 0.0 { Ok(number) } else { Err(not_whole(what, number)) }
    }

    /// A length, which may be 0.
    pub fn count(&mut self, value: &Value, what: &str) -> Result<usize> {
        let number = self.whole(value, what)?;
        if number < 0.0 {
            return Err(Diagnostic::error(format!("{what} cannot be negative, but is {number}")));
        }
        check_entries(number)?;
        Ok(number as usize)
    }

    /// The first value of a constant range, and how many it has; that may be infinite.
    pub fn range(&mut self, value: &Value) -> Result<(f64, f64)> {
        let Value::Range(ends) = value else { return Err(self.mismatch("a range such as `1..n`", value)) };
        let first = self.whole(&ends[0].clone().into(), "the start of a range")?;
        let last = self.constant(&ends[1].clone().into(), "the end of a range")?;
        if last.fract() != 0.0 && last != f64::INFINITY {
            return Err(not_whole("the end of a range", last));
        }
        Ok((first, (last - first + 1.0).max(0.0)))
    }

    /// The same, where the first may vary if the length does not.
    pub fn run_of(&mut self, value: &Value) -> Result<(Node, f64)> {
        let g = self.g;
        if let Value::Range(ends) = value
            && g.changes(ends[0].node) == Changes::Freely
        {
            let [first, last] = [self.without_parameters(ends[0].node)?, self.without_parameters(ends[1].node)?];
            let span = g.combination(g.sub(last, first));
            let rest = span
                .terms
                .iter()
                .fold(g.number(span.constant), |sum, &(term, by)| g.add(sum, g.mul(term, g.number(by))));
            if g.is_constant(rest) {
                return Ok((first, (self.whole(&Value::scalar(rest), "the length of a range")? + 1.0).max(0.0)));
            }
            self.known(rest, "the length of a range")?;
        }
        self.range(value).map(|(first, len)| (g.number(first), len))
    }

    pub fn string(&self, value: &Value) -> Result<String> {
        if let Value::Text(text) = value { Ok(text.to_string()) } else { Err(self.mismatch("a text in quotes", value)) }
    }

    pub fn space(&self, value: &Value) -> Result<Space> {
        match value {
            Value::Space(space) => Ok(space.clone()),
            Value::Reals => Ok(Space::euclidean(1)),
            _ => Err(self.mismatch("a space", value).with_hint("spaces are written like `R^n` or `L2(t in [0, 1])`")),
        }
    }

    /// `value` as an element of `space`, whichever side it was on.
    pub fn reshaped(&mut self, value: &Value, space: &Space) -> Result<Node> {
        self.within(|context| context.shapes_only = true, |checker| checker.element(value, space))
    }

    pub fn element(&mut self, value: &Value, space: &Space) -> Result<Node> {
        let expected = || format!("an element of {space}");
        let num = match value {
            Value::Tuple(parts) => return self.joined(parts, space),
            Value::Num(Num { form: Form::Scalar, node, .. }) => return Ok(self.g.splat(*node, space.len())),
            _ if let Some(dims) = value.dims(self.g)
                && (space.dims().is_some() || !matches!(dims[..], [1, _] | [_, 1])) =>
            {
                return match space.dims() {
                    Some(own) if own == dims => Ok(self.num(value)?.node),
                    _ => Err(self.mismatch(&expected(), value)),
                };
            }
            Value::Num(_) | Value::Range(_) | Value::Sparse(_) => self.vector(value)?,
            _ if let Some(now) = self.uncalled(value)? => return self.element(&now, space),
            _ => return Err(self.mismatch(&expected(), value)),
        };
        let has_grids = |space: &Space| space.parts().iter().any(|part| part.grid().is_some());
        let other_grid = num
            .space
            .as_ref()
            .is_some_and(|own| has_grids(own) && has_grids(space) && own.hilbert() != space.hilbert());
        if other_grid && !num.is_firm && self.demands.space.make(space.clone()) {
            return Ok(self.g.zeros(space.shape()));
        }
        if other_grid || self.g.len(num.node) != space.len() {
            return Err(self.mismatch(&expected(), value));
        }
        let is_opposite = num.is_firm && !space.is_hilbert() && num.space == Some(space.dual());
        if is_opposite && !self.context.shapes_only {
            return Err(Diagnostic::error(format!("expected {}, but this lies in its dual", expected()))
                .with_hint("`J` maps a space to its dual, and `Jinv` maps back"));
        }
        Ok(num.node)
    }

    /// The element of a product with these parts. A vector may cover several factors, and a number covers one.
    fn joined(&mut self, parts: &[Value], space: &Space) -> Result<Node> {
        let factors = space.parts();
        let wrong = || Diagnostic::error(format!("these {} parts do not make an element of {space}", parts.len()));
        if let [only] = &factors[..] {
            if only.dims().is_some() {
                return Err(wrong().with_hint("a matrix is written by rows, as in `[[1, 2], [3, 4]]`"));
            }
            // R^2 is also R * R.
            let numbers = parts.iter().map(|part| Ok(self.vector(part)?.node)).collect::<Result<Vec<_>>>()?;
            let node = self.concatenated(&numbers)?;
            return if self.g.len(node) == only.len() && only.grid().is_none() { Ok(node) } else { Err(wrong()) };
        }
        let (mut rest, mut nodes) = (&factors[..], Vec::new());
        for part in parts {
            let taken = match part {
                _ if parts.len() == factors.len() => 1,
                Value::Tuple(inner) => inner.len(),
                _ => {
                    let len = self.num(part).map(|num| self.g.len(num.node))?;
                    (1..=rest.len()).find(|&count| Space::product(&rest[..count]).len() >= len).unwrap_or(1)
                }
            };
            let (own, later) = rest.split_at_checked(taken).ok_or_else(wrong)?;
            nodes.push(self.element(part, &Space::product(own))?);
            rest = later;
        }
        if rest.is_empty() { Ok(self.g.concat(&nodes)) } else { Err(wrong()) }
    }

    /// Consecutive pieces of `node`, one in each space.
    pub fn pieces(&self, node: Node, spaces: &[Space]) -> Vec<Node> {
        let starts = spaces.iter().scan(0, |end, space| Some(std::mem::replace(end, *end + space.len())));
        starts.zip(spaces).map(|(start, space)| self.g.slice(node, start, space.len())).collect()
    }

    /// A tuple, a product's element or a short vector as `count` values.
    pub fn taken_apart(&mut self, value: &Value, count: usize) -> Result<Vec<Value>> {
        match value {
            Value::Tuple(parts) if parts.len() == count => return Ok(parts.to_vec()),
            Value::Num(num) if num.form == Form::Vector => {
                let factors = num.home(self.g).parts();
                if factors.len() == count {
                    let part = |(node, space)| Num::element(node, space);
                    let parts = self.pieces(num.node, &factors).into_iter().zip(&factors).map(part);
                    return Ok(parts.map(|part| Num { is_firm: part.is_firm && num.is_firm, ..part }.into()).collect());
                }
                if self.g.len(num.node) == count {
                    return Ok((0..count)
                        .map(|index| Value::scalar(self.g.at(num.node, index)).taken_from(num.origin()))
                        .collect());
                }
            }
            _ => {}
        }
        Err(self.mismatch(&format!("{count} parts"), value))
    }

    /// The space that the first of `values` to have one lies in; else the ambient space, if they fit it.
    pub fn space_of(&mut self, values: &[&Value]) -> Result<Space> {
        let nums = values.iter().map(|value| self.num(value)).collect::<Result<Vec<_>>>()?;
        let placed = nums.iter().find(|num| num.is_firm).or_else(|| nums.iter().find(|num| num.space.is_some()));
        if let Some(num) = placed.or_else(|| nums.iter().find(|num| num.keeps_dims())) {
            return Ok(num.home(self.g));
        }
        let array = nums.iter().find(|num| num.form != Form::Scalar);
        let len = array.map(|num| self.g.len(num.node));
        let fits = |space: &Space, num: &Num| {
            len == Some(space.len()) && space.dims().is_none_or(|dims| num.form == Form::of(dims))
        };
        let ambient = self.context.ambient.clone().filter(|space| array.is_none_or(|num| fits(space, num)));
        Ok(ambient.unwrap_or_else(|| Space::euclidean(len.unwrap_or(1))))
    }
}

pub fn not_whole(what: &str, number: f64) -> Diagnostic {
    let error = Diagnostic::error(format!("{what} must be a whole number, but is {number}"));
    if number.is_finite() { error.with_hint("round it with `floor`") } else { error }
}
