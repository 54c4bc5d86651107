//! Sparse LDU without pivoting. It exists for every matrix whose symmetric part is positive definite,
//! and unlike a pivoting LU it keeps a fixed pattern, so dense rows cause no fill and nothing allocates.

use super::sparse::Elimination;
use crate::kernels::{Buffer, Pattern};

const NO_PARENT: u32 = u32::MAX;

/// L and Uᵀ share one pattern. All indices count steps of the elimination.
pub struct SparseLdu {
    order: Vec<u32>,
    step: Vec<u32>,
    rows: Pattern,
    columns: Pattern,
    /// An entry of L and its image in U, side by side, in the slots of `columns`.
    factors: Buffer,
    pivots: Vec<f64>,
    filled: Vec<u32>,
    work: Vec<[f64; 2]>,
}

impl SparseLdu {
    /// For a symmetric pattern that holds the diagonal. None if there is no memory for it.
    pub fn new(pattern: &Pattern, elimination: &Elimination) -> Option<Self> {
        let n = pattern.lines();
        let Elimination { order, step, .. } = elimination;
        let (mut parent, mut seen) = (vec![NO_PARENT; n], vec![NO_PARENT; n]);
        let (mut rows, mut row) = (Pattern::new(n), Vec::new());
        for k in 0..n as u32 {
            for &neighbour in pattern.line(order[k as usize] as usize) {
                let mut i = step[neighbour as usize];
                while i < k && seen[i as usize] != k {
                    seen[i as usize] = k;
                    row.push(i);
                    parent[i as usize] = parent[i as usize].min(k);
                    i = parent[i as usize];
                }
            }
            row.sort_unstable();
            rows.push(row.drain(..));
        }
        Some(Self {
            order: order.clone(),
            step: step.clone(),
            factors: Buffer::zeros(2 * rows.stored()).ok()?,
            columns: rows.transposed(),
            rows,
            pivots: vec![0.0; n],
            filled: vec![0; n],
            work: vec![[0.0; 2]; n],
        })
    }

    /// `values` are by columns and `mirror` is the pattern's. Returns the least pivot. One smaller in
    /// size than `floor` is replaced by it.
    pub fn factor(&mut self, pattern: &Pattern, mirror: &[u32], values: &[f64], floor: f64) -> f64 {
        let factors = self.factors.as_chunks_mut::<2>().0;
        self.filled.fill(0);
        self.work.fill([0.0; 2]);
        let mut least = f64::INFINITY;
        for (k, &line) in self.order.iter().enumerate() {
            for slot in pattern.slots(line as usize) {
                let i = self.step[pattern.indices()[slot] as usize] as usize;
                if i <= k {
                    self.work[i] = [values[slot], values[mirror[slot] as usize]];
                }
            }
            let mut pivot = std::mem::take(&mut self.work[k])[0];
            for &j in self.rows.line(k) {
                let j = j as usize;
                let [above, left] = std::mem::take(&mut self.work[j]);
                let first = self.columns.starts()[j] as usize;
                let end = first + self.filled[j] as usize;
                for (&i, [lower, upper]) in self.columns.indices()[first..end].iter().zip(&factors[first..end]) {
                    let work = &mut self.work[i as usize];
                    *work = [work[0] - lower * above, work[1] - upper * left];
                }
                factors[end] = [left / self.pivots[j], above / self.pivots[j]];
                pivot -= factors[end][0] * above;
                self.filled[j] += 1;
            }
            least = least.min(pivot);
            self.pivots[k] = if pivot.abs() < floor { floor } else { pivot };
        }
        least
    }

    pub fn solve(&mut self, rhs: &mut [f64]) {
        let factors = self.factors.as_chunks::<2>().0;
        let x = &mut self.work.as_flattened_mut()[..rhs.len()];
        x.iter_mut().zip(&self.order).for_each(|(x, &line)| *x = rhs[line as usize]);
        let column = |j: usize| self.columns.line(j).iter().zip(&factors[self.columns.slots(j)]);
        for j in 0..x.len() {
            let known = x[j];
            column(j).for_each(|(&i, [lower, _])| x[i as usize] -= lower * known);
        }
        for j in (0..x.len()).rev() {
            x[j] = column(j).fold(x[j] / self.pivots[j], |sum, (&i, [_, upper])| sum - upper * x[i as usize]);
        }
        x.iter().zip(&self.order).for_each(|(x, &line)| rhs[line as usize] = *x);
    }
}
