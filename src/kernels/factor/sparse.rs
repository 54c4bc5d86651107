//! Sparse factorisations by faer, all sequential.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::perm::PermRef;
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::{self, LdltRef, SymbolicCholesky, SymmetricOrdering};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use crate::kernels::{Buffer, Pattern};

pub(super) fn symbolic(pattern: &Pattern) -> SymbolicSparseColMatRef<'_, u32> {
    SymbolicSparseColMatRef::new_checked(pattern.width(), pattern.lines(), pattern.starts(), None, pattern.indices())
}

pub(super) fn column(values: &mut [f64]) -> MatMut<'_, f64> {
    let len = values.len();
    MatMut::from_column_major_slice_mut(values, len, 1)
}

/// An order of elimination that keeps the factors of a symmetric pattern sparse.
pub struct Elimination {
    /// The line eliminated at each step.
    pub order: Vec<u32>,
    /// The step at which each line is eliminated.
    pub step: Vec<u32>,
    /// About how many entries a triangular factor has.
    pub fill: f64,
    /// About how many multiplications a symmetric factorisation takes.
    pub work: f64,
}

impl Elimination {
    /// None if there is no memory for it.
    pub fn new(pattern: &Pattern) -> Option<Self> {
        let n = pattern.lines();
        let (mut order, mut step) = (vec![0; n], vec![0; n]);
        let mut scratch = MemBuffer::try_new(amd::order_scratch::<u32>(n, pattern.stored())).ok()?;
        let stack = MemStack::new(&mut scratch);
        let count = amd::order(&mut order, &mut step, symbolic(pattern), Default::default(), stack).ok()?;
        Some(Self { order, step, fill: count.n_div, work: count.n_mult_subs_ldl })
    }
}

/// Cholesky's LDLᵀ without pivoting, for symmetric matrices that are definite or quasi-definite.
pub struct SparseLdlt {
    upper: Pattern,
    /// The slot in the whole pattern of each entry of `upper`.
    sources: Vec<u32>,
    entries: Vec<f64>,
    symbolic: SymbolicCholesky<u32>,
    factors: Buffer,
    scratch: MemBuffer,
}

impl SparseLdlt {
    /// None if there is no memory for it.
    pub fn new(pattern: &Pattern, elimination: &Elimination) -> Option<Self> {
        let n = pattern.lines();
        let (mut upper, mut sources) = (Pattern::new(n), Vec::new());
        for j in 0..n {
            let above = &pattern.line(j)[..pattern.line(j).partition_point(|&i| i as usize <= j)];
            upper.push(above.iter().copied());
            sources.extend((pattern.starts()[j]..).take(above.len()));
        }
        let order = SymmetricOrdering::Custom(PermRef::new_checked(&elimination.order, &elimination.step, n));
        let symbolic =
            cholesky::factorize_symbolic_cholesky(symbolic(&upper), Side::Upper, order, Default::default()).ok()?;
        let factoring = symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default());
        let scratch = MemBuffer::try_new(factoring.or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))).ok()?;
        let factors = Buffer::zeros(symbolic.len_val()).ok()?;
        Some(Self { entries: vec![0.0; sources.len()], upper, sources, symbolic, factors, scratch })
    }

    /// `values` fill the whole pattern. False if a pivot is zero.
    pub fn factor(&mut self, values: &[f64]) -> bool {
        self.entries.iter_mut().zip(&self.sources).for_each(|(entry, &slot)| *entry = values[slot as usize]);
        let matrix = SparseColMatRef::new(symbolic(&self.upper), &self.entries);
        let stack = MemStack::new(&mut self.scratch);
        let plain = LdltRegularization::default();
        self.symbolic
            .factorize_numeric_ldlt(&mut self.factors, matrix, Side::Upper, plain, Par::Seq, stack, Default::default())
            .is_ok()
    }

    pub fn solve(&mut self, rhs: &mut [f64]) {
        let stack = MemStack::new(&mut self.scratch);
        LdltRef::new(&self.symbolic, &self.factors).solve_in_place_with_conj(Conj::No, column(rhs), Par::Seq, stack);
    }
}
