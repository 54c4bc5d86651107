//! Loops: lists, and sums and the like over them.
//!
//! A body that is one number is evaluated once, on tables with an axis for each loop, so that the size of the
//! program does not grow with the loop's length. Any other body is evaluated for each value in turn.

use super::arithmetic::{Keeps, shape_of, union};
use crate::eval::Checker;
use crate::eval::convert::not_whole;
use crate::eval::demands::Signal;
use crate::eval::value::{Axes, Axis, Env, Form, Num, Value};
use crate::ir::{Binary, Node, Reduction, Shape};
use crate::kernels::check_entries;
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::{Expr, Name, Operator};

/// An inner loop this short is written out, which turns a stencil into shifted reads.
const SHORT_LOOP: usize = 4;

#[derive(Clone, Copy, PartialEq)]
pub enum Fold {
    By(Reduction),
    Product,
    /// `any` by `Max`, and `all` by `Min`.
    Truth(Reduction),
}

impl Fold {
    fn identity(self) -> f64 {
        match self {
            Fold::By(reduction) => reduction.identity(),
            Fold::Product => 1.0,
            Fold::Truth(reduction) => f64::from(reduction == Reduction::Min),
        }
    }
}

/// What a loop runs over.
struct Domain {
    len: usize,
    values: Values,
}

enum Values {
    /// From `first` up. When the length varies with an outer loop, those past `last` are left out.
    Counted {
        first: Num,
        last: Option<Num>,
    },
    Entries(Num),
    Listed(Vec<Value>),
}

impl Checker<'_> {
    pub fn new_axis(&mut self, len: usize) -> Axis {
        self.memory.last_axis += 1;
        Axis { id: self.memory.last_axis, len }
    }

    fn domain(&mut self, value: &Value) -> Result<Domain> {
        let g = self.g;
        let (len, values) = match value {
            Value::Range(ends) if ends.iter().any(|end| !end.axes().is_empty()) => {
                let span = self.entrywise(Operator::Subtract, &ends[1], &ends[0])?;
                let spans = self.known(span.node, "a range")?;
                let firsts = self.known(ends[0].node, "a range")?;
                if let Some(&end) = firsts.iter().chain(spans.iter()).find(|end| end.fract() != 0.0) {
                    return Err(not_whole("an end of a range", end));
                }
                let longest = spans.iter().copied().fold(-1.0, f64::max);
                let last = spans.iter().any(|&span| span != longest).then(|| ends[1].clone());
                (longest + 1.0, Values::Counted { first: ends[0].clone(), last })
            }
            Value::Range(_) => {
                let (first, len) = self.range(value)?;
                (len, Values::Counted { first: Num::scalar(g.number(first)), last: None })
            }
            Value::Tuple(parts) => (parts.len() as f64, Values::Listed(parts.to_vec())),
            Value::Num(vector @ Num { form: Form::Vector, .. }) => {
                (g.len(vector.node) as f64, Values::Entries(vector.clone()))
            }
            _ => return Err(self.mismatch("a range such as `1..n`, or a vector", value)),
        };
        if len.is_infinite() {
            return Err(Diagnostic::error("this loop never ends")
                .with_hint("only the family in `fixed_point(S[i] for i in 1..inf)` may be infinite"));
        }
        check_entries(len)?;
        Ok(Domain { len: len as usize, values })
    }

    /// The loop's variable at `offset`, a position or a table of them, and the condition for it to count.
    fn variable(&mut self, domain: &Domain, offset: Num) -> Result<(Value, Option<Num>)> {
        let g = self.g;
        let position = g.as_number(offset.node).map(|position| position as usize);
        Ok(match (&domain.values, position) {
            (Values::Counted { first, last }, _) => {
                let value = self.entrywise(Operator::Add, &offset, first)?;
                let counts = |last| self.pointwise([&value, last], Keeps::Nothing, |[a, b]| g.less_or_equal(a, b));
                let counts = last.as_ref().map(counts).transpose()?;
                (value.into(), counts)
            }
            (Values::Entries(vector), Some(position)) => {
                (Value::scalar(g.at(vector.node, position)).taken_from(vector.origin()), None)
            }
            (Values::Entries(vector), None) => (offset.with_node(vector.node).taken_from(vector.origin()).into(), None),
            (Values::Listed(values), Some(position)) => (values[position].clone(), None),
            (Values::Listed(_), None) => return Err(self.unroll(&offset)),
        })
    }

    /// Runs `body` with a new axis. Gives none if that loop must be written out.
    fn on_axis<T>(&mut self, len: usize, body: impl FnOnce(&mut Self, Axis, Num) -> Result<T>) -> Result<Option<T>> {
        let axis = self.new_axis(len);
        let result = body(self, axis, Num::new(self.g.iota(len), Form::Lanes(Axes::from_slice(&[axis]))));
        match self.demands.signal.take_if(|signal| matches!(signal, Signal::Unroll(id) if *id == axis.id)) {
            Some(_) => Ok(None),
            None => result.map(Some),
        }
    }

    /// `sum(body for ...)` and the like.
    pub fn folded(&mut self, fold: Fold, body: &Expr, loops: &[(Name, Expr)], env: Env) -> Result<Num> {
        let g = self.g;
        let Some(((name, over), inner)) = loops.split_first() else {
            return self.eval_as(body, env, |checker, value| match fold {
                Fold::Truth(by) => checker.truth(by, value),
                _ => checker.num(value),
            });
        };
        let domain = self.eval_as(over, env, Self::domain)?;
        let term = |checker: &mut Self, offset: Num| {
            let (value, counts) = checker.variable(&domain, offset)?;
            let env = checker.scopes.with(env, &name.text, value);
            let guard = counts.clone();
            checker.budget.depth += 1;
            let term = checker.spend().and_then(|()| {
                checker.within(|context| context.guards.extend(guard), |checker| checker.folded(fold, body, inner, env))
            });
            checker.budget.depth -= 1;
            let Some(counts) = counts else { return term };
            checker.pointwise([&counts, &term?], Keeps::Nothing, |[c, a]| g.select(c, a, g.number(fold.identity())))
        };
        if let Fold::By(reduction) | Fold::Truth(reduction) = fold
            && domain.len > SHORT_LOOP
        {
            let at_once = self.on_axis(domain.len, |checker, axis, offsets| {
                let term = term(checker, offsets.clone())?;
                // Functions stay whole: a table of them would be far larger than their sum.
                if !term.is_number() || (term.space.is_some() && !g.is_constant(term.node)) {
                    return Err(checker.unroll(&offsets));
                }
                checker.collapsed(reduction, &term, axis)
            })?;
            if let Some(total) = at_once {
                return Ok(total);
            }
        }
        let mut total: Option<Num> = None;
        for position in 0..domain.len {
            let term = term(self, Num::scalar(g.number(position as f64)))?;
            total = Some(match (total, fold) {
                (None, _) => term,
                (Some(total), Fold::Product) => self.entrywise(Operator::PointwiseMultiply, &total, &term)?,
                (Some(total), Fold::By(Reduction::Sum)) => self.entrywise(Operator::Add, &total, &term)?,
                (Some(total), Fold::By(reduction) | Fold::Truth(reduction)) => {
                    let op = if reduction == Reduction::Max { Binary::Max } else { Binary::Min };
                    self.pointwise([&total, &term], Keeps::Nothing, |[a, b]| g.extreme(op, a, b))?
                }
            });
        }
        Ok(total.unwrap_or_else(|| Num::scalar(g.number(fold.identity()))))
    }

    /// Whether any entry is true, by `Max`, or all are, by `Min`. An undefined entry makes that undefined.
    pub fn truth(&mut self, by: Reduction, value: &Value) -> Result<Num> {
        let (g, num) = (self.g, self.num(value)?);
        if num.space.is_some() && !num.axes().is_empty() {
            return Err(self.unroll(&num));
        }
        let truths = g.where_defined(g.not_equal(g.unguarded(num.node), g.number(0.0)), &[num.node]);
        Ok(match g.len(truths) {
            _ if num.is_number() => Num::new(truths, num.form),
            0 => Num::scalar(g.number(Fold::Truth(by).identity())),
            _ => Num::scalar(g.reduce(by, truths)),
        })
    }

    /// Reduces a table along its innermost axis.
    fn collapsed(&mut self, by: Reduction, table: &Num, axis: Axis) -> Result<Num> {
        let g = self.g;
        let mut axes = union([table.axes(), &[axis]].into_iter())?;
        let node = g.broadcast(self.spread(table, &axes), shape_of(&axes));
        axes.pop();
        let node = if axes.is_empty() { g.reduce(by, node) } else { g.collapse(by, node, axis.len, 1) };
        Ok(Num::lanes(g, node, axes, table.space.clone()).taken_from(table.left.clone()))
    }

    pub fn comprehension(&mut self, body: &Expr, loops: &[(Name, Expr)], env: Env) -> Result<Value> {
        let g = self.g;
        let Some(((name, over), inner)) = loops.split_first() else { return self.eval(body, env) };
        if let Some((third, _)) = loops.get(2) {
            return Err(Diagnostic::error("a list has one loop, and a matrix two").at(third.span));
        }
        let domain = self.eval_as(over, env, Self::domain)?;
        if domain.len == 0 {
            return Ok(Num::vector(g.zeros(Shape::Vector(0))).into());
        }
        let at_once = self.on_axis(domain.len, |checker, axis, offsets| {
            let env = checker.list_variable(name, &domain, offsets.clone(), env)?;
            let Some((name, over)) = inner.first() else {
                let entry = checker.eval(body, env)?;
                return Ok(Num::vector(checker.filled(&entry, &[axis], &offsets)?).taken_from(entry.origin()));
            };
            let columns = checker.eval_as(over, env, Self::domain)?;
            let matrix = checker.on_axis(columns.len, |checker, column_axis, column_offsets| {
                let env = checker.list_variable(name, &columns, column_offsets, env)?;
                let entry = checker.eval(body, env)?;
                let node = checker.filled(&entry, &[axis, column_axis], &offsets)?;
                Ok(Num::matrix(node, domain.len, columns.len).taken_from(entry.origin()))
            })?;
            matrix.ok_or_else(|| checker.unroll(&offsets))
        })?;
        if let Some(array) = at_once {
            return Ok(array.into());
        }
        let mut items = Vec::new();
        for position in 0..domain.len {
            let env = self.list_variable(name, &domain, Num::scalar(g.number(position as f64)), env)?;
            items.push(self.comprehension(body, inner, env)?);
        }
        self.stacked(&items, &|_| body.span)
    }

    fn list_variable(&mut self, name: &Name, domain: &Domain, offset: Num, env: Env) -> Result<Env> {
        match self.variable(domain, offset)? {
            (value, None) => Ok(self.scopes.with(env, &name.text, value)),
            (_, Some(ragged)) => Err(self.unroll(&ragged)),
        }
    }

    /// A list's entry over all of the list's axes.
    fn filled(&mut self, entry: &Value, axes: &[Axis], offsets: &Num) -> Result<Node> {
        match entry {
            Value::Num(num) if num.is_number() && union([num.axes(), axes].into_iter())?[..] == *axes => {
                let shape = shape_of(axes);
                Ok(if shape.len() == 0 { self.g.zeros(shape) } else { self.g.broadcast(self.spread(num, axes), shape) })
            }
            Value::Num(num) if num.is_number() => Err(self.unroll(num)),
            _ => Err(self.unroll(offsets)),
        }
    }
}
