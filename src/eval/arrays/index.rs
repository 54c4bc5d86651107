//! Indexing. A constant index is checked here; any other is checked when the code runs.

use std::sync::Arc;

use super::arithmetic::Keeps;
use crate::eval::Checker;
use crate::eval::convert::not_whole;
use crate::eval::value::{Env, Form, Num, Scaled, Value};
use crate::ir::{Binary, Changes, Graph, Node, Op, Shape};
use crate::kernels::{Buffer, check_entries};
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::{Expr, ExprKind};

/// Indices counted from 0, of which those that are used lie in range.
struct Indices {
    num: Num,
    /// The first, if they are consecutive. Unused ones may then lie out of range.
    run_from: Option<isize>,
    /// The same with every constant one in range.
    safe: Node,
}

impl Indices {
    fn all(g: &Graph, len: usize) -> Self {
        Self { num: Num::vector(g.iota(len)), run_from: Some(0), safe: g.iota(len) }
    }
}

impl Checker<'_> {
    pub fn index_expression(&mut self, target: &Expr, indices: &[Expr], env: Env) -> Result<Value> {
        let g = self.g;
        let value = self.eval(target, env)?;
        let checked = |checker: &mut Self, expr: &Expr, len: usize| match expr.kind {
            ExprKind::Whole => Ok(Indices::all(g, len)),
            _ => checker.eval_as(expr, env, |checker, index| checker.checked(index, len)),
        };
        let entries = match (&value, value.size(g), indices) {
            (Value::Family(_) | Value::Operator(_), _, [index]) => {
                self.eval_as(index, env, |checker, index| checker.member(&value, index))
            }
            (Value::Tuple(parts), _, [index]) => {
                let position = self.eval_as(index, env, |checker, index| checker.whole(index, "an index"))?;
                let part = parts.get((position as usize).wrapping_sub(1));
                part.cloned().ok_or_else(|| out_of_range(position, parts.len()).at(index.span))
            }
            (_, Some((rows, cols)), [row]) => {
                let row = checked(self, row, rows)?;
                self.matrix_entries(&value, cols, row, Indices::all(g, cols))
            }
            (_, Some((rows, cols)), [row, col]) => {
                let (row, col) = (checked(self, row, rows)?, checked(self, col, cols)?);
                self.matrix_entries(&value, cols, row, col)
            }
            (&Value::Num(Num { node, form: Form::Stack { count, rows, cols }, .. }), _, [_] | [_, _] | [_, _, _]) => {
                let mut axis =
                    |at: usize, len| indices.get(at).map_or(Ok(Indices::all(g, len)), |own| checked(self, own, len));
                let picked = [axis(0, count)?, axis(1, rows)?, axis(2, cols)?];
                self.stack_entries(node, [count, rows, cols], picked)
            }
            (Value::Num(Num { form: Form::Vector | Form::Row, .. }) | Value::Range(_), _, [index]) => {
                let vector = self.num(&value)?.node;
                let indices = checked(self, index, g.len(vector))?;
                Ok(self.entries(vector, &indices).into())
            }
            _ => {
                let count = if indices.len() == 1 { "one index".into() } else { format!("{} indices", indices.len()) };
                let error = Diagnostic::error(format!("{} cannot take {count}", value.describe(g)));
                Err(if value.is_callable() { error.with_hint("call a function with round brackets") } else { error })
            }
        }?;
        Ok(if let Value::Num(whole) = value { entries.taken_from(whole.origin()) } else { entries })
    }

    pub fn entry(&mut self, vector: Node, index: &Value) -> Result<Value> {
        let indices = self.checked(index, self.g.len(vector))?;
        Ok(self.entries(vector, &indices).into())
    }

    fn entries(&self, vector: Node, indices: &Indices) -> Num {
        let g = self.g;
        let node = match (indices.run_from, g.shape(indices.num.node)) {
            (Some(first), Shape::Scalar) => g.at(g.shift(vector, first, 1), 0),
            (Some(first), Shape::Vector(len)) => g.shift(vector, first, len),
            (None, _) => g.gather(vector, indices.safe),
        };
        indices.num.with_node(node)
    }

    fn checked(&mut self, index: &Value, len: usize) -> Result<Indices> {
        let g = self.g;
        let from_one = self.num(index)?;
        if !matches!(from_one.form, Form::Scalar | Form::Vector | Form::Lanes(_)) {
            return Err(self.mismatch("an index, a range or a vector of indices", index));
        }
        let mut num = from_one.with_node(g.sub(from_one.node, g.number(1.0))).loosened();
        let count = g.len(num.node);
        if let Some(first) = run_start(g, num.node).filter(|&first| first >= 0.0 && first + count as f64 <= len as f64)
        {
            return Ok(Indices { safe: num.node, num, run_from: Some(first as isize) });
        }
        if len == 0 && count > 0 {
            return Err(Diagnostic::error("an empty array has no entry to index"));
        }
        if g.changes(num.node) == Changes::Freely {
            num = self.guarded(&num, 0.0)?;
            return Ok(Indices { safe: num.node, num, run_from: None });
        }
        let values = self.known(num.node, "an index")?;
        let is_valid = |index: f64| index >= 0.0 && index < len as f64 && index.fract() == 0.0;
        let mut safe = num.node;
        if !values.iter().all(|&index| is_valid(index)) {
            let used = self.guarded(&num, 0.0)?;
            if g.changes(used.node) == Changes::Freely {
                return Ok(Indices { safe: used.node, num: used, run_from: None });
            }
            match self.known(used.node, "an index")?.iter().find(|&&index| !is_valid(index)) {
                Some(index) if index.fract() != 0.0 => return Err(not_whole("an index", index + 1.0)),
                Some(index) => return Err(out_of_range(index + 1.0, len)),
                None => {}
            }
            let mut mended = Buffer::copy_of(&values)?;
            mended.iter_mut().filter(|index| !is_valid(**index)).for_each(|index| *index = 0.0);
            safe = if num.form == Form::Scalar { g.number(0.0) } else { g.shared_data(Arc::new(mended)) };
        }
        let first = values.first().copied().unwrap_or(0.0);
        let is_run = first.fract() == 0.0 && first.abs() < 1e15 && (0..count).all(|at| values[at] == first + at as f64);
        Ok(Indices { num, run_from: is_run.then_some(first as isize), safe })
    }

    /// `num` where the enclosing conditions hold, and `otherwise` where its value is not used.
    pub fn guarded(&mut self, num: &Num, otherwise: f64) -> Result<Num> {
        let g = self.g;
        let mut result = num.clone();
        for guard in self.context.guards.clone() {
            if guard.is_number() || (guard.is_function() && num.space.is_some()) {
                result = self.pointwise([&guard, &result], Keeps::Nothing, |[holds, value]| {
                    g.select(holds, value, g.number(otherwise))
                })?;
            }
        }
        Ok(result)
    }

    fn matrix_entries(&mut self, matrix: &Value, cols: usize, row: Indices, col: Indices) -> Result<Value> {
        let g = self.g;
        let (height, width) = (g.len(row.safe), g.len(col.safe));
        if let (Value::Num(dense), Some(first), Some(0)) = (matrix, row.run_from, col.run_from)
            && width == cols
        {
            let rows = g.shift(dense.node, first.saturating_mul(cols as isize), height * cols);
            match (row.num.axes(), col.num.axes(), &row.num.form, &col.num.form) {
                (_, _, Form::Scalar, Form::Vector) => return Ok(Num::vector(rows).into()),
                (&[i], &[j], ..) if i < j => return Ok(Num::lanes(g, rows, [i, j].into(), None).into()),
                (&[i], &[j], ..) if j < i => {
                    return Ok(Num::lanes(g, g.transpose(rows, height), [j, i].into(), None).into());
                }
                _ => {}
            }
        }
        let (mut rows, mut columns) = (row.num.with_node(row.safe), col.num.with_node(col.safe));
        if (&rows.form, &columns.form) == (&Form::Vector, &Form::Vector) {
            check_entries(height as f64 * width as f64)?;
            if height * width == 0 {
                return Err(Diagnostic::error("these indices select an empty part of the matrix"));
            }
            rows = Num::matrix(g.repeat(rows.node, width, 1), height, width);
            columns = Num::matrix(g.repeat(columns.node, height, width), height, width);
        }
        let is_constant = g.changes(rows.node).max(g.changes(columns.node)) != Changes::Freely;
        let flat = self.pointwise([&rows, &columns], Keeps::Nothing, |[i, j]| {
            let flat = g.add(g.mul(i, g.number(cols as f64)), j);
            if is_constant {
                return flat;
            }
            // A column out of range must not land in another row.
            let is_whole = g.and(g.equal(g.floor(i), i), g.equal(g.floor(j), j));
            let is_inside = g.and(g.less_or_equal(g.number(0.0), j), g.less(j, g.number(cols as f64)));
            g.select(g.and(is_whole, is_inside), flat, g.number(-1.0))
        })?;
        let node = match matrix {
            Value::Sparse(matrix) if is_constant => self.sparse_entries(*matrix, flat.node)?,
            _ => g.gather(self.num(matrix)?.node, flat.node),
        };
        Ok(flat.with_node(node).into())
    }

    fn stack_entries(&mut self, stack: Node, [_, rows, cols]: [usize; 3], picked: [Indices; 3]) -> Result<Value> {
        let g = self.g;
        if let (Form::Scalar, Some(layer)) = (&picked[0].num.form, picked[0].run_from) {
            let matrix = g.shift(stack, layer.saturating_mul((rows * cols) as isize), rows * cols);
            let [_, row, col] = picked;
            return self.matrix_entries(&Num::matrix(matrix, rows, cols).into(), cols, row, col);
        }
        let mut places = picked.map(|own| own.num.with_node(own.safe));
        let dims: Vec<usize> = places.iter().filter(|own| !own.is_number()).map(|own| g.len(own.node)).collect();
        check_entries(dims.iter().map(|&len| len as f64).product())?;
        if dims.len() > 1 && dims.contains(&0) {
            return Err(Diagnostic::error("these indices select an empty part of the stack"));
        }
        for (at, own) in places.iter_mut().filter(|own| dims.len() > 1 && !own.is_number()).enumerate() {
            let (before, after) = (dims[..at].iter().product(), dims[at + 1..].iter().product());
            *own = Num::new(g.repeat(g.repeat(own.node, after, 1), before, dims[at] * after), Form::of(&dims));
        }
        let flat = self.pointwise(places.each_ref(), Keeps::Nothing, |[c, i, j]| {
            let flat = g.add(g.mul(g.add(g.mul(c, g.number(rows as f64)), i), g.number(cols as f64)), j);
            if g.is_constant(flat) {
                return flat;
            }
            // An index out of range must not land in another row or matrix.
            let is_whole = |at| g.equal(g.floor(at), at);
            let is_inside = |at, len: usize| {
                g.and(is_whole(at), g.and(g.less_or_equal(g.number(0.0), at), g.less(at, g.number(len as f64))))
            };
            g.select(g.and(is_whole(c), g.and(is_inside(i, rows), is_inside(j, cols))), flat, g.number(-1.0))
        })?;
        Ok(flat.with_node(g.gather(stack, flat.node)).into())
    }

    pub fn sparse_entries(&mut self, matrix: Scaled, flat: Node) -> Result<Node> {
        let (g, sparse) = (self.g, self.g.sparse(matrix.id));
        let mut values = Buffer::copy_of(&g.constant(flat)?)?;
        for value in values.iter_mut() {
            let (columns, stored) = sparse.row(*value as usize / sparse.cols());
            *value = columns.binary_search(&((*value as usize % sparse.cols()) as u32)).map_or(0.0, |at| stored[at]);
        }
        let node = if g.shape(flat) == Shape::Scalar { g.number(values[0]) } else { g.shared_data(Arc::new(values)) };
        Ok(g.mul(node, matrix.scale))
    }
}

/// The first of consecutive whole numbers, where their formula shows that they are.
fn run_start(g: &Graph, mut node: Node) -> Option<f64> {
    let whole = |node| g.as_number(node).filter(|number| number.fract() == 0.0 && number.abs() < 1e12);
    let mut offset = 0.0;
    loop {
        match g.op(node) {
            Op::Iota => return Some(offset),
            Op::Const(_) => return whole(node),
            Op::Binary(Binary::Add) => offset += whole(g.args(node)[1])?,
            Op::Binary(Binary::Sub) => offset -= whole(g.args(node)[1])?,
            _ => return None,
        }
        node = g.args(node)[0];
    }
}

fn out_of_range(index: f64, len: usize) -> Diagnostic {
    let error = Diagnostic::error(format!("index {index} is out of range: the indices here are 1 to {len}"));
    match index {
        0.0 => error.with_hint("indices start at 1: the first entry is `x[1]`"),
        ..0.0 => error.with_hint("indices start at 1, and the last entry is `x[length(x)]`"),
        _ => error.with_hint("guard it, as in `if i < n then x[i + 1] else 0`"),
    }
}
