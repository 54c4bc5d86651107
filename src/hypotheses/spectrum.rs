//! Whether a symmetric matrix is definite, and a direction in which it is negative.

use crate::kernels::factor::dense::DenseLu;
use crate::kernels::factor::sparse::Elimination;
use crate::kernels::factor::unpivoted::SparseLdu;
use crate::kernels::vector::normalise;
use crate::kernels::{Buffer, Pattern};
use crate::solvers::Jacobian;

/// The most multiplications that one factorisation may take.
const MOST_WORK: f64 = 3e9;

/// A symmetric matrix H that can be factorised with a diagonal added.
pub struct Symmetric {
    /// By the slots that `column` gives.
    pub values: Buffer,
    size: usize,
    storage: Factored,
}

enum Factored {
    Dense(DenseLu),
    Sparse { probed: Box<Jacobian>, mirror: Vec<u32>, factors: Box<SparseLdu> },
}

impl Symmetric {
    /// From at most `most_products` products. None if it is too large to find, or to factorise with this `share` of
    /// the work that is allowed.
    pub fn from_products(
        n: usize,
        pattern: Option<Pattern>,
        (most_products, share): (usize, f64),
        product: &mut dyn FnMut(&[f64], &mut [f64]),
    ) -> Option<Self> {
        let storage = match pattern.filter(|pattern| pattern.stored() < n * n / 16) {
            None if n > most_products || (n as f64).powi(3) / 6.0 > share * MOST_WORK => return None,
            None => Factored::Dense(DenseLu::new(n).ok()?),
            Some(pattern) => {
                let (transposed, mut whole) = (pattern.transposed(), Pattern::new(n));
                for i in 0..n {
                    let mut line = [pattern.line(i), transposed.line(i), &[i as u32]].concat();
                    line.sort_unstable();
                    line.dedup();
                    whole.push(line);
                }
                // These factors are not blocked, so their multiplications cost more.
                let elimination = Elimination::new(&whole).filter(|own| 10.0 * own.work < share * MOST_WORK)?;
                let probed = Box::new(Jacobian::new(whole).filter(|matrix| matrix.products() <= most_products)?);
                let factors = Box::new(SparseLdu::new(&probed.columns, &elimination)?);
                Factored::Sparse { mirror: probed.columns.mirror(), probed, factors }
            }
        };
        let mut matrix = Self { values: Buffer::zeros(0).ok()?, size: n, storage };
        matrix.values = matrix.values_of(product)?;
        Some(matrix)
    }

    /// The values of a matrix with the same pattern.
    pub fn values_of(&mut self, product: &mut dyn FnMut(&[f64], &mut [f64])) -> Option<Buffer> {
        let (n, mut unit) = (self.size, vec![0.0; self.size]);
        if let Factored::Sparse { probed, .. } = &mut self.storage {
            probed.fill(product, [&mut unit, &mut vec![0.0; n]]);
            return Buffer::copy_of(&probed.values).ok();
        }
        let mut values = Buffer::zeros(n * n).ok()?;
        for (j, column) in values.chunks_exact_mut(n).enumerate() {
            unit[j] = 1.0;
            product(&unit, column);
            unit[j] = 0.0;
        }
        Some(values)
    }

    /// The row and the slot of each entry of a column, which include the diagonal's.
    pub fn column(&self, j: usize) -> impl Iterator<Item = (usize, usize)> + '_ {
        let (slots, rows) = match &self.storage {
            Factored::Dense(_) => (j * self.size..(j + 1) * self.size, None),
            Factored::Sparse { probed, .. } => (probed.columns.slots(j), Some(probed.columns.line(j))),
        };
        slots.enumerate().map(move |(k, slot)| (rows.map_or(k, |rows| rows[k] as usize), slot))
    }

    /// Multiplies each row and each column by its scale.
    pub fn scale(&mut self, scales: &[f64]) {
        for (j, scale) in scales.iter().enumerate() {
            for (i, slot) in self.column(j).collect::<Vec<_>>() {
                self.values[slot] = self.values[slot] * scales[i] * scale;
            }
        }
    }

    /// Whether H + `times`·diag(`slack`) is positive definite. If it is and `will_solve`, its factors are kept.
    fn factor(&mut self, slack: &[f64], times: f64, will_solve: bool) -> bool {
        let n = slack.len();
        match &mut self.storage {
            Factored::Dense(factors) => {
                let entries = factors.matrix(n);
                entries.copy_from_slice(&self.values);
                entries.iter_mut().step_by(n + 1).zip(slack).for_each(|(entry, slack)| *entry += times * slack);
                if will_solve { factors.factor() > 0.0 } else { factors.is_positive_definite() }
            }
            Factored::Sparse { probed, mirror, factors } => {
                let (pattern, mut values) = (&probed.columns, self.values.to_vec());
                for (i, slack) in slack.iter().enumerate() {
                    values[pattern.slots(i).start + pattern.line(i).partition_point(|&j| (j as usize) < i)] +=
                        times * slack;
                }
                factors.factor(pattern, mirror, &values, f64::MIN_POSITIVE) > 0.0
            }
        }
    }

    pub fn is_definite_with(&mut self, slack: &[f64]) -> bool {
        self.factor(slack, 1.0, false)
    }

    /// The d for which dᵀHd is most negative beside Σ slack·d².
    pub fn negative_direction(&mut self, slack: &[f64], mut direction: Vec<f64>) -> Option<Vec<f64>> {
        let (mut too_little, mut enough) = (-8.0, 56.0);
        while enough - too_little > 1.0 {
            let middle = (too_little + enough) / 2.0;
            *(if self.factor(slack, f64::exp2(middle), false) { &mut enough } else { &mut too_little }) = middle;
        }
        self.factor(slack, f64::exp2(enough), true);
        for _ in 0..40 {
            direction.iter_mut().zip(slack).for_each(|(entry, slack)| *entry *= slack);
            match &mut self.storage {
                Factored::Dense(factors) => factors.solve(&mut direction),
                Factored::Sparse { factors, .. } => factors.solve(&mut direction),
            }
            normalise(&mut direction)?;
        }
        Some(direction)
    }
}
