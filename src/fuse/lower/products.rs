//! Chooses the form of each product with a matrix.

use super::{Lowering, Storage};
use crate::fuse::flow::Work;
use crate::ir::Inst;
use crate::kernels::products::Operands;

/// With this many rows, a transposed product adds them up, and so can share a pass with the plain product.
const FEWEST_ADDED_ROWS: usize = 64;
/// A sparse one does if its matrix has this many entries in all, and this many in an average column.
const FEWEST_ADDED_ENTRIES: usize = 1 << 15;
const FEWEST_IN_COLUMN: usize = 32;
/// A second factor with more entries does not stay in the first cache.
const MOST_UNBLOCKED_ENTRIES: usize = 1024;

impl Lowering<'_> {
    pub(super) fn dense(&mut self, inst: &Inst, transposed: bool) -> Storage {
        if !transposed || self.graph.len(inst.args[1]) < FEWEST_ADDED_ROWS {
            return self.on_arrays(Work::Dense { transposed }, inst);
        }
        let (args, len) = ([self.array(inst.args[0]), self.vector(inst.args[1])], inst.shape.len());
        let sums = self.flow.add(Work::DenseRows, &args, Some(len));
        self.form_of(sums, len)
    }

    /// Of a matrix and its transpose, the one that is met first serves both products.
    pub(super) fn sparse(&mut self, inst: &Inst, matrix: u32) -> Storage {
        let (g, len) = (self.graph, inst.shape.len());
        let is_worth = g.sparse(matrix).stored() >= FEWEST_ADDED_ENTRIES.max(FEWEST_IN_COLUMN * len);
        let other = g.known_transpose(matrix).filter(|&other| other != matrix && self.sparse.contains(&other));
        let Some(other) = other.filter(|_| is_worth && g.len(inst.args[0]) > self.tiny) else {
            self.sparse.insert(matrix);
            return self.on_arrays(Work::Sparse(matrix), inst);
        };
        let factors = self.vector(inst.args[0]);
        let sums = self.flow.add(Work::SparseRows(other), &[factors], Some(len));
        self.form_of(sums, len)
    }

    pub(super) fn matrices(&mut self, inst: &Inst, inner: usize) -> Storage {
        let (g, len) = (self.graph, inst.shape.len());
        let (left, right) = (inst.args[0], inst.args[1]);
        if g.len(right) <= MOST_UNBLOCKED_ENTRIES {
            return self.on_arrays(Work::MatMul { inner }, inst);
        }
        let (rows, cols) = (g.len(left) / inner, g.len(right) / inner);
        let sources = [g.untransposed(left, inner), g.untransposed(right, cols)];
        // A source that is made only now has no item.
        let sources = sources.map(|source| source.filter(|node| g.is_constant(*node) || self.forms.contains_key(node)));
        let arrays = [self.array(sources[0].unwrap_or(left)), self.array(sources[1].unwrap_or(right))];
        let sizes = Operands { rows, inner, cols, transposed: sources.map(|source| source.is_some()) };
        let product = self.flow.add(Work::Product(sizes), &arrays, Some(len));
        self.form_of(product, len)
    }
}
