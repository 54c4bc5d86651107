//! Matrices, dense and sparse: literals, products and transposes.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use crate::eval::Checker;
use crate::eval::value::{Form, Num, Scaled, Value};
use crate::ir::Node;
use crate::kernels::{Buffer, Sparse, check_entries, check_memory};
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::Operator;

/// A constant matrix with this many entries is applied in sparse form if at most one in `SPARSE_SHARE` is not 0.
const SPARSE_FROM: usize = 1024;
const SPARSE_SHARE: usize = 8;
/// The most entries of a sparse matrix that is repeated for each row or column of a dense one.
const SPREAD_ENTRIES: usize = 1 << 24;

type Triplets = Vec<(u32, u32, f64)>;

impl Checker<'_> {
    pub fn sparse(&self, rows: usize, cols: usize, entries: Triplets) -> Value {
        let id = self.g.add_sparse(Arc::new(Sparse::from_entries(rows, cols, entries)));
        Value::Sparse(Scaled { id, scale: self.g.number(1.0) })
    }

    pub fn dense(&mut self, matrix: Scaled) -> Result<Num> {
        const DENSE_FORM: u64 = u64::MAX;
        let (g, sparse) = (self.g, self.g.sparse(matrix.id));
        let (rows, cols) = (sparse.rows(), sparse.cols());
        check_entries(rows as f64 * cols as f64)
            .map_err(|error| error.with_hint("this operation needs the sparse matrix in dense form"))?;
        let key = g.number(f64::from(matrix.id));
        let node = match g.recall(DENSE_FORM, key) {
            Some(node) => node,
            None => {
                let mut values = Buffer::zeros(rows * cols)?;
                sparse.entries().for_each(|(row, col, value)| values[row as usize * cols + col as usize] = value);
                g.shared_data(Arc::new(values))
            }
        };
        g.remember(DENSE_FORM, key, node);
        Ok(Num::matrix(g.mul(node, matrix.scale), rows, cols))
    }

    pub fn stored_entries(&mut self, matrix: Scaled) -> Result<Triplets> {
        let scale = self.known(matrix.scale, "the factor of a sparse matrix here")?[0];
        Ok(self.g.sparse(matrix.id).entries().map(|(row, col, value)| (row, col, scale * value)).collect())
    }

    /// A list of numbers as a vector, of vectors as a matrix, or of matrices as a stack.
    pub fn stacked(&mut self, items: &[Value], place: &dyn Fn(usize) -> Span) -> Result<Value> {
        let g = self.g;
        let mut nodes: Vec<Node> = Vec::with_capacity(items.len());
        if let Some(first) = items.first()
            && let Some((rows, cols)) = first.size(g)
            && self.num(first)?.keeps_dims()
        {
            for (position, item) in items.iter().enumerate() {
                if item.size(g) != Some((rows, cols)) {
                    return Err(self.mismatch(&first.describe(g), item).at(place(position)));
                }
                nodes.push(self.num(item)?.node);
            }
            return Ok(Num::new(self.concatenated(&nodes)?, Form::Stack { count: items.len(), rows, cols }).into());
        }
        let is_number = |value: &Value| matches!(value, Value::Num(num) if num.is_number());
        // An element of R^1 among numbers is a number.
        let is_flat = items.iter().any(is_number);
        for (position, item) in items.iter().enumerate() {
            let node = match is_flat {
                true => self.scalar(item).map_err(|error| error.with_hint("join vectors and numbers with `concat`")),
                false => self.vector(item).map(|row| row.node),
            };
            let node = node.map_err(|error| error.at(place(position)))?;
            if let Some(&first) = nodes.first().filter(|&&first| g.len(first) != g.len(node)) {
                let message = format!("this row has {} entries, but the first has {}", g.len(node), g.len(first));
                return Err(Diagnostic::error(message).at(place(position)).with_hint("join vectors with `concat`"));
            }
            nodes.push(node);
        }
        let node = self.concatenated(&nodes)?;
        let array = match nodes.first() {
            Some(&row) if !is_flat => Num::matrix(node, nodes.len(), g.len(row)),
            _ => Num::vector(node),
        };
        Ok(array.taken_from(items.iter().find_map(Value::origin)).into())
    }

    pub fn transposed(&mut self, value: &Value) -> Result<Value> {
        let g = self.g;
        match value {
            Value::Sparse(matrix) => return Ok(Value::Sparse(Scaled { id: g.sparse_transpose(matrix.id), ..*matrix })),
            Value::Operator(_) => return Ok(self.adjoint(value)?.into()),
            Value::Chosen(_) => return self.each_option(value, &mut Self::transposed),
            _ => {}
        }
        let num = Num { member: None, ..self.num(value)? };
        Ok(Value::Num(match num.form {
            Form::Vector => Num { form: Form::Row, ..num },
            Form::Row => Num { form: Form::Vector, ..num },
            Form::Matrix { rows, cols } if rows * cols == 0 => Num::matrix(num.node, cols, rows),
            Form::Matrix { rows, cols } => Num::matrix(g.transpose(num.node, rows), cols, rows),
            Form::Stack { .. } => {
                return Err(self
                    .mismatch("a matrix or a vector", value)
                    .with_hint("transpose one matrix of it: `W[c]'`"));
            }
            Form::Scalar => num,
        }))
    }

    /// The operations that are not pointwise, and those that keep a matrix sparse.
    pub fn matrix_binary(&mut self, operator: Operator, a: &Value, b: &Value) -> Result<Option<Value>> {
        use Operator::*;
        let g = self.g;
        let is_number = |value: &Value| matches!(value, Value::Num(num) if num.is_number());
        let is_row = |value: &Value| matches!(value, Value::Num(Num { form: Form::Row, .. }));
        Ok(Some(match (operator, a, b) {
            (Multiply | PointwiseMultiply, Value::Sparse(matrix), factor)
            | (Multiply | PointwiseMultiply, factor, Value::Sparse(matrix))
                if is_number(factor) =>
            {
                Value::Sparse(Scaled { scale: g.mul(matrix.scale, self.scalar(factor)?), ..*matrix })
            }
            (Divide, Value::Sparse(matrix), _) if is_number(b) => {
                Value::Sparse(Scaled { scale: g.div(matrix.scale, self.scalar(b)?), ..*matrix })
            }
            (Add | Subtract, Value::Sparse(left), Value::Sparse(right))
                if a.size(g) == b.size(g) && [left, right].iter().all(|m| self.is_foreseen(m.scale)) =>
            {
                let scale = if operator == Add { right.scale } else { g.neg(right.scale) };
                let entries = [self.stored_entries(*left)?, self.stored_entries(Scaled { scale, ..*right })?].concat();
                check_entries(entries.len() as f64)?;
                self.sparse(g.sparse(left.id).rows(), g.sparse(left.id).cols(), entries)
            }
            (Multiply, ..) if is_number(a) || is_number(b) => return Ok(None),
            (Multiply, ..) if [a, b].iter().any(|side| side.size(g).is_some() || is_row(side)) => self.product(a, b)?,
            _ => return Ok(None),
        }))
    }

    fn product(&mut self, a: &Value, b: &Value) -> Result<Value> {
        let g = self.g;
        let wrong = || {
            Diagnostic::error(format!("cannot multiply {} by {}", a.describe(g), b.describe(g)))
                .with_hint("the columns on the left must match the rows on the right; `.*` is the pointwise product")
        };
        match (a.size(g), b.size(g)) {
            (Some((_, cols)), None) => {
                let x = self.num(b)?;
                match x.form {
                    Form::Vector if g.len(x.node) == cols => Ok(Num::vector(self.applied(a, x.node, false)?).into()),
                    _ => Err(wrong()),
                }
            }
            (None, Some((rows, _))) => {
                let x = self.num(a)?;
                if g.len(x.node) == rows && x.form.dims().is_none() {
                    Ok(Num::new(self.applied(b, x.node, true)?, x.form).into())
                } else {
                    Err(wrong())
                }
            }
            (None, None) => {
                let (x, y) = (self.num(a)?, self.num(b)?);
                let (rows, cols) = (g.len(x.node), g.len(y.node));
                match (&x.form, &y.form) {
                    (Form::Row, Form::Vector) if rows == cols => {
                        let space = if x.space.is_some() { x.home(g) } else { y.home(g) };
                        Ok(Value::scalar(space.dot(g, x.node, y.node)))
                    }
                    (Form::Vector, Form::Row) if rows * cols > 0 => {
                        check_entries(rows as f64 * cols as f64)?;
                        Ok(Num::matrix(g.outer(x.node, y.node), rows, cols).into())
                    }
                    _ => Err(wrong()),
                }
            }
            (Some((_, inner)), Some((rows, _))) if inner != rows || inner == 0 => Err(wrong()),
            (Some((rows, inner)), Some((_, cols))) => {
                if let (Value::Sparse(a), Value::Sparse(b)) = (a, b) {
                    return self.sparse_product(*a, *b);
                }
                check_entries(rows as f64 * cols as f64)?;
                let spread = match (a, b) {
                    (Value::Sparse(a), Value::Num(b)) => self.spread_product(*a, b.node, cols, true)?,
                    (Value::Num(a), Value::Sparse(b)) => self.spread_product(*b, a.node, rows, false)?,
                    _ => None,
                };
                if let Some(node) = spread {
                    return Ok(Num::matrix(node, rows, cols).into());
                }
                let (a, b) = (self.num(a)?, self.num(b)?);
                Ok(Num::matrix(g.matmul(a.node, b.node, inner), rows, cols).into())
            }
        }
    }

    /// A sparse matrix times a varying dense one, as one sparse map of its entries, if that is the cheaper way.
    /// The sparse matrix acts on each of `lines` columns from the left, or else on that many rows from the right.
    fn spread_product(&mut self, matrix: Scaled, dense: Node, lines: usize, is_left: bool) -> Result<Option<Node>> {
        let (g, sparse) = (self.g, self.g.sparse(matrix.id));
        let (rows, cols, stored) = (sparse.rows(), sparse.cols(), sparse.entries().count());
        if g.is_constant(dense)
            || stored * SPARSE_SHARE > rows * cols
            || !(1..=SPREAD_ENTRIES).contains(&(stored * lines))
        {
            return Ok(None);
        }
        let key = (matrix.id, lines, is_left);
        if let Entry::Vacant(place) = self.memory.spread.entry(key) {
            check_memory(4 * stored * lines, "this product with a sparse matrix")?;
            let (count, height, width) = (lines as u32, rows as u32, cols as u32);
            let entries = sparse.entries().flat_map(|(i, j, value)| {
                (0..count).map(move |line| match is_left {
                    true => (i * count + line, j * count + line, value),
                    false => (line * width + j, line * height + i, value),
                })
            });
            let (to, from) = if is_left { (rows, cols) } else { (cols, rows) };
            let id = g.add_sparse(Arc::new(Sparse::from_entries(to * lines, from * lines, entries.collect())));
            place.insert(id);
        }
        Ok(Some(g.mul(matrix.scale, g.sparse_vec(self.memory.spread[&key], dense))))
    }

    fn sparse_product(&mut self, a: Scaled, b: Scaled) -> Result<Value> {
        let (left, right) = (self.g.sparse(a.id), self.g.sparse(b.id));
        let count: f64 = left.entries().map(|(_, inner, _)| right.row(inner as usize).0.len() as f64).sum();
        // An entry takes the room of two numbers, and sorting needs as much again.
        check_entries(4.0 * count)?;
        check_memory(4 * count as usize, "this product of sparse matrices")?;
        let terms = left.entries().flat_map(|(row, inner, factor)| {
            let (columns, values) = right.row(inner as usize);
            columns.iter().zip(values).map(move |(&col, value)| (row, col, factor * value))
        });
        let id = self.g.add_sparse(Arc::new(Sparse::from_entries(left.rows(), right.cols(), terms.collect())));
        Ok(Value::Sparse(Scaled { id, scale: self.g.mul(a.scale, b.scale) }))
    }

    /// The matrix, or its transpose, times a vector of the right length.
    pub fn applied(&mut self, matrix: &Value, x: Node, transposed: bool) -> Result<Node> {
        let g = self.g;
        let product = |id| g.sparse_vec(if transposed { g.sparse_transpose(id) } else { id }, x);
        let (rows, cols) = matrix.size(g).ok_or_else(|| self.mismatch("a matrix", matrix))?;
        if let Value::Sparse(matrix) = matrix {
            return Ok(g.mul(matrix.scale, product(matrix.id)));
        }
        let node = self.num(matrix)?.node;
        if rows * cols == 0 {
            return Ok(g.splat(g.number(0.0), if transposed { cols } else { rows }));
        }
        if let Some(turned) = g.untransposed(node, cols) {
            return self.applied(&Num::matrix(turned, cols, rows).into(), x, !transposed);
        }
        let compressed = if g.is_constant(x) { None } else { self.compressed(node, rows, cols)? };
        Ok(compressed.map_or_else(|| g.matvec(node, x, transposed), product))
    }

    fn compressed(&mut self, node: Node, rows: usize, cols: usize) -> Result<Option<u32>> {
        if rows * cols < SPARSE_FROM || !self.g.is_constant(node) {
            return Ok(None);
        }
        if let Some(&known) = self.memory.compressed.get(&(node, rows)) {
            return Ok(known);
        }
        let values = self.g.constant(node)?;
        let stored = || values.iter().enumerate().filter(|(_, value)| **value != 0.0);
        let id = stored().nth(rows * cols / SPARSE_SHARE).is_none().then(|| {
            let entries = stored().map(|(at, &value)| ((at / cols) as u32, (at % cols) as u32, value));
            self.g.add_sparse(Arc::new(Sparse::from_entries(rows, cols, entries.collect())))
        });
        self.memory.compressed.insert((node, rows), id);
        Ok(id)
    }
}
