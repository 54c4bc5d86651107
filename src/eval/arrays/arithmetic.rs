//! Binary operators, broadcasting, and the spaces of their results.

use crate::eval::Checker;
use crate::eval::value::{Form, Num, Value};
use crate::ir::{Binary, Node};
use crate::kernels::check_entries;
use crate::model::Space;
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::Operator;

/// What a pointwise operation says about the side, primal or dual, of its result.
#[derive(Clone, Copy, PartialEq)]
pub enum Keeps {
    /// A sum: the operands must be on one side.
    Side,
    /// A product: a multiple of one element is on that element's side.
    Multiple,
    Nothing,
}

impl Checker<'_> {
    pub fn binary(&mut self, operator: Operator, a: &Value, b: &Value) -> Result<Value> {
        use Operator::*;
        let is_space = |value: &Value| matches!(value, Value::Space(_) | Value::Reals);
        match (operator, a, b) {
            (_, Value::Chosen(_), _) => self.each_option(a, &mut |checker, a| checker.binary(operator, a, b)),
            (_, _, Value::Chosen(_)) => self.each_option(b, &mut |checker, b| checker.binary(operator, a, b)),
            _ if !matches!(b, Value::Operator(_))
                && let Some(a) = self.uncalled(a)? =>
            {
                self.binary(operator, &a, b)
            }
            _ if (operator == Power || !matches!(a, Value::Operator(_)))
                && let Some(b) = self.uncalled(b)? =>
            {
                self.binary(operator, a, &b)
            }
            (_, Value::Convex(known), other) | (_, other, Value::Convex(known)) => {
                self.combined_functions(operator, known, other)
            }
            (Power, Value::Reals, _) => self.real_space(b).map(Value::Space),
            (Power, ..) if a.is_callable() => self.iterated(a, b),
            (Multiply, ..) if is_space(a) => {
                let factors = [self.space(a)?, self.space(b)?];
                check_entries(factors.iter().map(|factor| factor.len() as f64).sum())?;
                if factors.iter().map(|factor| factor.parts().len()).sum::<usize>() > crate::limits::FACTORS {
                    return Err(Diagnostic::limit("this product", format!("{} factors", crate::limits::FACTORS)));
                }
                Ok(Value::Space(Space::product(&factors)))
            }
            (Multiply, ..) if a.is_set() && b.is_set() => self.set_product(a, b),
            (Intersect, ..) if a.is_set() || b.is_set() => self.set_intersection(a, b),
            (Intersect, ..) => Err(Diagnostic::error("`&` intersects sets").with_hint("join conditions with `and`")),
            (Add | Subtract | Multiply | Divide, ..) if a.is_callable() || b.is_callable() => {
                self.combined_operators(operator, a, b)
            }
            (_, Value::Tuple(_), _) | (_, _, Value::Tuple(_)) => self.by_parts(operator, a, b),
            _ => match self.matrix_binary(operator, a, b)? {
                Some(value) => Ok(value.taken_from(b.origin().or_else(|| a.origin()))),
                None => {
                    let (a, b) = (self.num(a)?, self.num(b)?);
                    Ok(self.entrywise(operator, &a, &b)?.into())
                }
            },
        }
    }

    /// `R^sizes`
    fn real_space(&mut self, sizes: &Value) -> Result<Space> {
        let sizes = if let Value::Tuple(parts) = sizes { parts } else { std::slice::from_ref(sizes) };
        if sizes.len() > 3 {
            return Err(Diagnostic::error(format!("a space cannot have {} axes", sizes.len()))
                .with_hint("`R^n` holds vectors, `R^(m, n)` matrices, and `R^(c, m, n)` stacks of them"));
        }
        let dims = sizes.iter().map(|size| self.count(size, "a dimension")).collect::<Result<Vec<_>>>()?;
        if dims.contains(&0) {
            return Err(Diagnostic::error("a space needs at least one dimension"));
        }
        check_entries(dims.iter().map(|&size| size as f64).product())?;
        Ok(Space::array(&dims))
    }

    fn by_parts(&mut self, operator: Operator, a: &Value, b: &Value) -> Result<Value> {
        if a.size(self.g).is_some() {
            let b = self.num(b)?.into();
            return self.binary(operator, a, &b);
        }
        let count =
            [a, b].iter().find_map(|value| if let Value::Tuple(parts) = value { Some(parts.len()) } else { None });
        let count = count.unwrap_or(1);
        let mut parts = |value: &Value| match value {
            Value::Num(num) if num.is_number() => Ok(vec![value.clone(); count]),
            _ => self.taken_apart(value, count),
        };
        let (a, b) = (parts(a)?, parts(b)?);
        self.spend()?;
        Ok(Value::Tuple(a.iter().zip(&b).map(|(a, b)| self.binary(operator, a, b)).collect::<Result<_>>()?))
    }

    pub fn entrywise(&mut self, operator: Operator, a: &Num, b: &Num) -> Result<Num> {
        use Operator::*;
        let g = self.g;
        let keeps = match operator {
            Add | Subtract => Keeps::Side,
            Multiply | PointwiseMultiply => Keeps::Multiple,
            Divide if !b.is_firm => Keeps::Multiple,
            _ => Keeps::Nothing,
        };
        self.pointwise([a, b], keeps, |[a, b]| match operator {
            Add => g.add(a, b),
            Subtract => g.sub(a, b),
            Multiply | PointwiseMultiply => g.mul(a, b),
            Divide => g.div(a, b),
            Power | PointwisePower => g.pow(a, b),
            And | Intersect => g.connective(Binary::And, a, b),
            Or => g.connective(Binary::Or, a, b),
        })
    }

    /// Brings the operands to one shape, and applies `build` to them.
    pub fn pointwise<const N: usize>(
        &mut self,
        operands: [&Num; N],
        keeps: Keeps,
        build: impl FnOnce([Node; N]) -> Node,
    ) -> Result<Num> {
        let g = self.g;
        // A factor that is one number does not say where an array's entries come from.
        let is_number = operands.iter().all(|num| num.is_number());
        let left = operands.iter().filter(|num| is_number || !num.is_number()).find_map(|num| num.left.clone());
        let (mut own, mut keeps) = (operands.map(Num::clone), keeps);
        if operands.iter().any(|num| num.is_function()) && operands.iter().any(|num| self.is_integrated(num.node)) {
            keeps = Keeps::Nothing;
            for num in &mut own {
                *num = self.in_integrand(num)?;
            }
        }
        let operands = own.each_ref();
        if let Some((lead, space)) = leader(&operands).filter(|(lead, _)| lead.is_function()) {
            let is_astray = |num: &&Num| num.is_function() && !num.is_firm && num.home(g).grid() != space.grid();
            if operands.iter().any(is_astray) && self.demands.space.make(space.clone()) {
                return Ok(lead.with_node(g.zeros(space.shape())));
            }
        }
        let (space, is_firm) = self.common_space(&operands, keeps)?;
        let mut arrays = operands.into_iter().filter(|num| num.form != Form::Scalar);
        let first = arrays.next().unwrap_or(operands[0]);
        if let Some(other) = arrays.find(|num| num.form != first.form || g.len(num.node) != g.len(first.node)) {
            return Err(self.shapes_differ(first, other));
        }
        let node = g.broadcast(build(operands.map(|num| num.node)), g.shape(first.node));
        let member = operands.iter().find_map(|num| num.member.clone());
        Ok(Num { node, form: first.form.clone(), space, is_firm, left: None, member }.taken_from(left))
    }

    fn shapes_differ(&self, a: &Num, b: &Num) -> Diagnostic {
        let hint = match (&a.form, &b.form) {
            (Form::Row, Form::Vector) | (Form::Vector, Form::Row) => "vectors need no transposing; remove the `'`",
            _ => "pointwise operations need arrays of one shape, or a number and an array",
        };
        Diagnostic::error(format!("the shapes differ: {} and {}", a.describe(self.g), b.describe(self.g)))
            .with_hint(hint)
    }

    fn common_space(&self, operands: &[&Num], keeps: Keeps) -> Result<(Option<Space>, bool)> {
        let placed = || operands.iter().filter_map(|num| Some((*num, num.space.as_ref()?)));
        let Some((lead, space)) = leader(operands) else { return Ok((None, false)) };
        for (num, other) in placed().filter(|(_, other)| *other != space) {
            let has_grid = space.parts().iter().chain(&other.parts()).any(|part| part.grid().is_some());
            if has_grid && other.hilbert() != space.hilbert() {
                return Err(Diagnostic::error(format!("these lie in different spaces: {space} and {other}"))
                    .with_hint("write `u(t)` to take a function's values at another space's nodes"));
            }
            let both_banach = !space.is_hilbert() && !other.is_hilbert() && space.len() == other.len();
            if keeps == Keeps::Side && num.is_firm && both_banach && !self.context.shapes_only {
                return Err(opposite_sides(space, other));
            }
        }
        let firm = placed().filter(|(num, _)| num.is_firm);
        let is_firm = match keeps {
            Keeps::Side => lead.is_firm && firm.into_iter().all(|(_, other)| other == space),
            Keeps::Multiple => firm.count() == 1,
            Keeps::Nothing => false,
        };
        Ok((Some(space.clone()), is_firm))
    }
}

/// The operand whose space the others must share.
fn leader<'n>(operands: &[&'n Num]) -> Option<(&'n Num, &'n Space)> {
    let placed = || operands.iter().filter_map(|num| Some((*num, num.space.as_ref()?)));
    placed().find(|(num, _)| num.is_firm).or_else(|| placed().next_back())
}

fn opposite_sides(space: &Space, other: &Space) -> Diagnostic {
    if *other != space.dual() {
        return Diagnostic::error(format!("cannot add an element of {space} to one of {other}"))
            .with_hint("move one of them over, as in `let y: X = x`");
    }
    let primal = if space.is_dual() { other } else { space };
    Diagnostic::error(format!("cannot add an element of {primal} to one of its dual"))
        .with_hint("map between them with `J` and `Jinv`, as in `Jinv(J(x) - step * A(x))`")
}
