//! `linsolve`, as a call that factorises its matrix only when that has changed.

use std::sync::Arc;

use super::{Callbacks, Failure, Graph, Kernel, Node, Shape, Worker};
use crate::diagnostic::{Diagnostic, Result};
use crate::kernels::factor_inverse::Inverse;
use crate::kernels::{Buffer, Sparse};

impl Graph {
    /// The x with `matrix` · x = `rhs`. If the matrix is not square, the least x of the least squares.
    pub fn linsolve(&self, matrix: Node, rhs: Node) -> Result<Node> {
        let rows = self.len(rhs);
        if rows == 0 || self.len(matrix) == 0 {
            return Err(Diagnostic::error("`linsolve` needs a matrix with at least one entry"));
        }
        let cols = self.len(matrix) / rows;
        let kernel = Arc::new(Linsolve::Dense { rows, cols, is_constant: self.is_constant(matrix) });
        Ok(self.call_kernel(kernel, &[rhs, matrix], &[], Shape::Vector(cols)))
    }

    pub fn linsolve_sparse(&self, id: u32, rhs: Node) -> Result<Node> {
        let matrix = self.sparse(id);
        let (rows, cols) = (matrix.rows(), matrix.cols());
        if rows == cols && rows > 0 {
            return Ok(self.call_kernel(Arc::new(Linsolve::Sparse(matrix)), &[rhs], &[], Shape::Vector(cols)));
        }
        let mut dense = Buffer::zeros(rows.saturating_mul(cols))?;
        matrix.entries().for_each(|(i, j, value)| dense[i as usize * cols + j as usize] = value);
        self.linsolve(self.shared_data(Arc::new(dense)), rhs)
    }
}

enum Linsolve {
    Dense { rows: usize, cols: usize, is_constant: bool },
    Sparse(Arc<Sparse>),
}

struct Solver {
    inverse: Option<Inverse>,
    /// The matrix last factorised, if it can change.
    known: Buffer,
    is_factored: bool,
}

impl Kernel for Linsolve {
    fn name(&self) -> &str {
        "`linsolve`"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        Ok(Box::new(match *self {
            Linsolve::Sparse(ref matrix) => {
                Solver { inverse: Inverse::sparse(matrix), known: Buffer::default(), is_factored: true }
            }
            Linsolve::Dense { rows, cols, is_constant } => Solver {
                inverse: Some(Inverse::dense(rows, cols)?),
                known: Buffer::zeros(if is_constant { 0 } else { rows * cols })?,
                is_factored: false,
            },
        }))
    }
}

impl Worker for Solver {
    fn run(&mut self, arguments: &[&[f64]], _: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        let singular = || Failure::step("the matrix in `linsolve` is singular to working precision");
        let inverse = self.inverse.as_mut().ok_or_else(singular)?;
        if let [_, matrix] = *arguments {
            let varying = &matrix[..self.known.len()];
            if !self.is_factored || *varying != *self.known {
                if !matrix.iter().all(|entry| entry.is_finite()) {
                    out.fill(f64::NAN);
                    return Ok(());
                }
                self.known.copy_from_slice(varying);
                self.is_factored = inverse.factor(matrix);
            }
        }
        self.is_factored.then(|| inverse.solve(arguments[0], out)).ok_or_else(singular)
    }
}
