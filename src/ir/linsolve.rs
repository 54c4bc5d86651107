//! `linsolve`, as a call that factorises its matrix only when that has changed.

use std::sync::Arc;

use super::{Callbacks, Failure, Graph, Kernel, Node, Shape, Worker};
use crate::kernels::factor::inverse::{Fault, Inverse, Matrix};
use crate::kernels::{Buffer, Sparse};
use crate::source::Result;

impl Graph {
    /// The x with `matrix` · x = b, for each run b of `rows` entries in `rhs`. If the matrix is not square, the
    /// shortest x of the least squares. It has at least one entry.
    pub fn linsolve(&self, matrix: Node, rows: usize, rhs: Node) -> Node {
        let (cols, is_constant) = (self.len(matrix) / rows, self.is_constant(matrix));
        self.solved_by(Linsolve { rows, cols, sparse: None, is_constant }, rhs, matrix)
    }

    /// The same for a square sparse matrix times the scalar `factor`.
    pub fn linsolve_sparse(&self, id: u32, factor: Node, rhs: Node) -> Node {
        let (rows, sparse) = (self.sparse(id).rows(), Some(self.sparse(id)));
        self.solved_by(Linsolve { rows, cols: rows, sparse, is_constant: true }, rhs, factor)
    }

    fn solved_by(&self, kernel: Linsolve, rhs: Node, matrix: Node) -> Node {
        let shape = Shape::Vector(self.len(rhs) / kernel.rows * kernel.cols);
        self.call_kernel(Arc::new(kernel), &[rhs, matrix], &[], shape)
    }
}

#[derive(Clone)]
struct Linsolve {
    rows: usize,
    cols: usize,
    sparse: Option<Arc<Sparse>>,
    is_constant: bool,
}

struct LinearWorker {
    system: Linsolve,
    inverse: Inverse,
    /// The matrix last factorised, if it can change, and how that went.
    known: Buffer,
    outcome: Option<Result<(), Fault>>,
}

impl Kernel for Linsolve {
    fn name(&self) -> &str {
        "`linsolve`"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        let known = Buffer::zeros(if self.is_constant { 0 } else { self.rows * self.cols })?;
        let inverse = Inverse::new(self.rows, self.cols)?;
        Ok(Box::new(LinearWorker { system: self.clone(), inverse, known, outcome: None }))
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Singular => Failure::step("the matrix in `linsolve` is singular to working precision"),
            Fault::Inaccurate => Failure::step("`linsolve` could not bring its residual down to the size of rounding"),
            Fault::Memory(error) => error.into(),
        }
    }
}

impl Worker for LinearWorker {
    fn run(&mut self, arguments: &[&[f64]], _: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        let Linsolve { rows, cols, ref sparse, .. } = self.system;
        let (matrix, factor) = match sparse {
            Some(matrix) => (Matrix::Sparse(matrix), arguments[1][0]),
            None => (Matrix::Dense { entries: arguments[1], cols }, 1.0),
        };
        let varying = &arguments[1][..self.known.len()];
        if self.outcome.is_none() || *varying != *self.known {
            if !matrix.is_finite() {
                out.fill(f64::NAN);
                return Ok(());
            }
            self.known.copy_from_slice(varying);
            self.outcome = Some(self.inverse.factor(matrix));
        }
        if factor == 0.0 {
            return Err(Fault::Singular.into());
        }
        self.outcome.clone().transpose()?;
        for (rhs, out) in arguments[0].chunks(rows).zip(out.chunks_mut(cols)) {
            self.inverse.solve(matrix, rhs, out)?;
            out.iter_mut().for_each(|entry| *entry /= factor);
        }
        Ok(())
    }
}
