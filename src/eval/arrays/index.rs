//! Reads and writes entries. An index that can be foreseen is checked here; any other is checked when the code runs.

use std::sync::Arc;

use super::arithmetic::Keeps;
use crate::eval::Checker;
use crate::eval::convert::not_whole;
use crate::eval::value::{Env, Form, Num, Scaled, Value};
use crate::ir::{Callbacks, Failure, Kernel, Node, Shape, Worker, checked_index};
use crate::kernels::{Sparse, check_entries};
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::{Expr, ExprKind};

/// What is known of an index.
#[derive(Clone, Copy, PartialEq)]
enum Range {
    Inside,
    InsideWhereUsed,
    Unknown,
}

/// Entries of an array: their positions in row order, in the form that they take.
pub struct Picked {
    pub places: Num,
    /// Whether no entry is among them twice, by its form.
    pub is_distinct: bool,
}

impl Checker<'_> {
    pub fn index_expression(&mut self, target: &Expr, indices: &[Expr], env: Env) -> Result<Value> {
        let value = match (self.eval(target, env)?, indices) {
            (family @ (Value::Family(_) | Value::Operator(_)), [index]) => {
                return self.eval_as(index, env, |checker, index| checker.member(&family, index));
            }
            (Value::Tuple(parts), [index]) => {
                let position = self.eval_as(index, env, |checker, index| checker.whole(index, "an index"))?;
                let part = parts.get((position as usize).wrapping_sub(1));
                return part.cloned().ok_or_else(|| out_of_range(position, 1.0, parts.len()).at(index.span));
            }
            (chosen @ Value::Chosen(_), [index]) => {
                let index = self.eval(index, env)?;
                return self.each_option(&chosen, &mut |checker, family| checker.member(family, &index));
            }
            (range @ Value::Range(_), [_]) => self.num(&range)?.into(),
            (value, _) => value,
        };
        let places = self.picked_entries(&value, indices, env)?.places;
        let node = match value {
            Value::Sparse(matrix) => self.sparse_entries(matrix, places.node),
            _ => self.g.gather(self.num(&value)?.node, places.node),
        };
        Ok(match &value {
            Value::Num(Num { member: Some(member), form, .. }) if indices.len() == 1 && is_row(form, &places.form) => {
                Num { space: member.space.clone(), is_firm: member.is_firm, ..places.with_node(node) }
            }
            _ => places.with_node(node),
        }
        .taken_from(value.origin())
        .into())
    }

    pub fn entry(&mut self, vector: Node, index: &Value) -> Result<Value> {
        let axis = (self.checked(index, 1.0, self.g.len(vector))?, self.g.len(vector));
        let places = self.places(vec![axis])?.places;
        Ok(places.with_node(self.g.gather(vector, places.node)).into())
    }

    pub fn picked_entries(&mut self, array: &Value, indices: &[Expr], env: Env) -> Result<Picked> {
        let g = self.g;
        let dims = match array {
            Value::Num(Num { form: Form::Vector | Form::Row, node, .. }) => vec![g.len(*node)],
            _ => array.dims(g).unwrap_or_default(),
        };
        if indices.len() > dims.len() {
            let count = if indices.len() == 1 { "one index".into() } else { format!("{} indices", indices.len()) };
            let error = Diagnostic::error(format!("{} cannot take {count}", array.describe(g)));
            return Err(if array.is_callable() {
                error.with_hint("call a function with round brackets")
            } else {
                error
            });
        }
        let first = if let Value::Num(Num { member: Some(member), .. }) = array { member.first } else { 1.0 };
        let first = |position| if position == 0 { first } else { 1.0 };
        let axis = |(position, len): (usize, usize)| match indices.get(position) {
            None | Some(Expr { kind: ExprKind::Whole, .. }) => Ok(((Num::vector(g.iota(len)), Range::Inside), len)),
            Some(expr) => {
                Ok((self.eval_as(expr, env, |checker, index| checker.checked(index, first(position), len))?, len))
            }
        };
        let axes = dims.into_iter().enumerate().map(axis).collect::<Result<_>>()?;
        self.places(axes)
    }

    /// From an index and a length for each axis.
    fn places(&mut self, axes: Vec<((Num, Range), usize)>) -> Result<Picked> {
        let (g, number) = (self.g, |number: usize| self.g.number(number as f64));
        let indices = || axes.iter().map(|axis| &axis.0.0);
        let is_distinct = indices().all(|own| own.is_number() || g.is_progression(own.node));
        let dims: Vec<usize> = indices().filter(|own| !own.is_number()).map(|own| g.len(own.node)).collect();
        check_entries(dims.iter().map(|&len| len as f64).product())?;
        if dims.len() > 1 && dims.contains(&0) {
            return Err(Diagnostic::error("these indices select an empty part of the array"));
        }
        let has = |range| axes.iter().any(|axis| axis.0.1 == range);
        let (mut flat, mut size, mut at) = (Num::scalar(number(0)), 1, 0);
        for &((ref index, range), len) in &axes {
            let mut own = index.with_node(match range {
                Range::InsideWhereUsed if has(Range::Unknown) => g.within(index.node, number(len)),
                // One that is out of range must not land in another row.
                Range::Unknown if axes.len() > 1 => g.gather(g.iota(len), index.node),
                _ => index.node,
            });
            if dims.len() > 1 && !own.is_number() {
                let (before, after) = (dims[..at].iter().product(), dims[at + 1..].iter().product());
                own = Num::new(g.repeat(g.repeat(own.node, after, 1), before, dims[at] * after), Form::of(&dims));
                at += 1;
            }
            flat =
                self.pointwise([&flat, &own], Keeps::Nothing, |[outer, own]| g.add(g.mul(outer, number(len)), own))?;
            size *= len;
        }
        let is_marked = has(Range::InsideWhereUsed) && !has(Range::Unknown);
        Ok(Picked {
            places: flat.with_node(if is_marked { g.within(flat.node, number(size)) } else { flat.node }),
            is_distinct,
        })
    }

    /// An index into `len` entries from `first` on, counted from 0.
    fn checked(&mut self, index: &Value, first: f64, len: usize) -> Result<(Num, Range)> {
        let g = self.g;
        let written = Num { member: None, ..self.num(index)? };
        if !matches!(written.form, Form::Scalar | Form::Vector) {
            return Err(self.mismatch("an index, a range or a vector of indices", index));
        }
        let mut num = written.with_node(g.sub(written.node, g.number(first))).loosened();
        if len == 0 && g.len(num.node) > 0 {
            return Err(Diagnostic::error("an empty array has no entry to index"));
        }
        if !self.is_foreseen(num.node) {
            return Ok((self.guarded(&num, 0.0)?, Range::Unknown));
        }
        num.node = self.without_parameters(num.node)?;
        if g.len(num.node) == 0
            || self.whole_bounds(num.node).is_some_and(|[least, most]| least >= 0.0 && most < len as f64)
        {
            return Ok((num, Range::Inside));
        }
        let is_bad = |index| g.not_equal(index, g.within(index, g.number(len as f64)));
        if self.example(is_bad(num.node), num.node)? == Some(None) {
            return Ok((num, Range::Inside));
        }
        let is_foreseen = |guard: &&Num| self.is_foreseen(guard.node);
        let guards: Vec<Num> = self.context.guards.iter().filter(is_foreseen).cloned().collect();
        let is_sure = guards.len() == self.context.guards.len();
        let used = self.within(|context| context.guards = guards, |checker| checker.guarded(&num, 0.0))?.node;
        match self.example(is_bad(used), used)? {
            Some(None) => Ok((num, Range::InsideWhereUsed)),
            Some(Some(index)) if is_sure && index.fract() != 0.0 => Err(not_whole("an index", index + first)),
            Some(Some(index)) if is_sure => Err(out_of_range(index + first, first, len)),
            _ => Ok((self.guarded(&num, 0.0)?, Range::Unknown)),
        }
    }

    /// `num` where the enclosing conditions hold, and `otherwise` where its value is not used.
    pub fn guarded(&mut self, num: &Num, otherwise: f64) -> Result<Num> {
        let g = self.g;
        let mut result = num.clone();
        for guard in self.context.guards.clone() {
            if self.is_pointwise(&guard) || (guard.is_function() && num.space.is_some()) {
                result = self.pointwise([&guard, &result], Keeps::Nothing, |[holds, value]| {
                    g.select(holds, value, g.number(otherwise))
                })?;
            }
        }
        Ok(result)
    }

    /// `array` with the `picked` entries replaced; one number stands for all of them.
    pub fn stored(&mut self, array: &Num, picked: &Picked, value: &Value) -> Result<Num> {
        let (g, places, new) = (self.g, &picked.places, self.num(value)?);
        let is_line = |num: &Num| !num.keeps_dims();
        let is_alike = new.form == places.form || (is_line(&new) && is_line(places));
        if !(new.is_number() || is_alike && g.len(new.node) == g.len(places.node)) {
            return Err(self.mismatch(&places.describe(g), value));
        }
        let values = if g.shape(places.node) == Shape::Scalar { g.sum(new.node) } else { new.node };
        Ok(array.with_node(g.update(array.node, values, places.node, false)))
    }

    pub fn sparse_entries(&self, matrix: Scaled, places: Node) -> Node {
        let kernel = Arc::new(SparseEntries(self.g.sparse(matrix.id)));
        self.g.mul(self.g.call_kernel(kernel, &[places], &[], self.g.shape(places)), matrix.scale)
    }
}

#[derive(Clone)]
struct SparseEntries(Arc<Sparse>);

impl Kernel for SparseEntries {
    fn name(&self) -> &str {
        "the entries of a sparse matrix"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        Ok(Box::new(self.clone()))
    }

    fn is_pointwise(&self) -> bool {
        true
    }
}

impl Worker for SparseEntries {
    fn run(&mut self, arguments: &[&[f64]], _: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        for (out, &place) in out.iter_mut().zip(arguments[0]) {
            let (place, cols) = (checked_index(place, self.0.rows() * self.0.cols())?, self.0.cols());
            let (columns, stored) = self.0.row(place / cols);
            *out = columns.binary_search(&((place % cols) as u32)).map_or(0.0, |at| stored[at]);
        }
        Ok(())
    }
}

fn is_row(whole: &Form, part: &Form) -> bool {
    matches!((whole, part), (Form::Matrix { .. }, Form::Vector) | (Form::Stack { .. }, Form::Matrix { .. }))
}

fn out_of_range(index: f64, first: f64, len: usize) -> Diagnostic {
    let last = first + len as f64 - 1.0;
    let error = Diagnostic::error(format!("index {index} is out of range: the indices here are {first} to {last}"));
    match index {
        _ if first != 1.0 => error.with_hint("a family has the indices of the loop that made it"),
        0.0 => error.with_hint("indices start at 1: the first entry is `x[1]`"),
        ..0.0 => error.with_hint("indices start at 1, and the last entry is `x[length(x)]`"),
        _ => error.with_hint("guard it, as in `if i < n then x[i + 1] else 0`"),
    }
}
