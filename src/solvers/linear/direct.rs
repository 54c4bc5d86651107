//! Assembles and factorises the matrix of a Newton step, densely or sparsely, whichever is cheaper.

use super::jacobian::Jacobian;
use crate::kernels::factor::dense::DenseLu;
use crate::kernels::factor::sparse::{Elimination, SparseLdlt};
use crate::kernels::factor::unpivoted::SparseLdu;
use crate::kernels::{Buffer, Pattern};
use crate::solvers::Structure;

/// Up to this size a matrix is taken to be full without looking.
pub const ALWAYS_DENSE: usize = 24;
/// The largest dense matrix, and the most entries of a sparse factor. Both keep memory to a few hundred megabytes.
const MOST_DENSE: usize = 3_000;
const MOST_FILL: f64 = 2.5e7;
/// Without pivoting, a diagonal entry is raised to this fraction of the operator's size. Refinement undoes that.
const LEAST_DIAGONAL: f64 = 1e-8;

/// A matrix made of J, the derivative of G, and D, that of the resolvent.
#[derive(Clone, Copy)]
pub enum StepMatrix<'a> {
    /// W·J·W + T, for the diagonal matrices W and T. A zero in W takes an unknown out.
    Scaled { weights: &'a [f64], diagonal: &'a [f64] },
    /// (J + shift)·D + stiffness·(I − D)
    Composed { shift: f64, stiffness: f64 },
}

pub struct Direct {
    pub jacobian: Jacobian,
    /// D, if it is not diagonal.
    pub slope: Option<Jacobian>,
    /// The work of one factorisation.
    pub cost: f64,
    factors: StepFactors,
}

enum StepFactors {
    Dense { lu: DenseLu, kept: Vec<u32>, packed: Vec<f64> },
    Sparse(Box<SparseFactors>),
}

struct SparseFactors {
    pattern: Pattern,
    mirror: Vec<u32>,
    values: Buffer,
    elimination: Elimination,
    /// The rows from here on are negated in `ldlt`, which makes an optimality system symmetric.
    unknowns: usize,
    is_symmetric: bool,
    ldlt: Option<SparseLdlt>,
    ldu: Option<SparseLdu>,
}

impl Direct {
    /// From the rows of J and, if it is not diagonal, of D, with None for a full matrix. None if too large.
    pub fn new(form: &Structure, rows: Option<Pattern>, slope_rows: Option<Option<Pattern>>) -> Option<Self> {
        let n = form.size();
        let is_full = rows.is_none() || matches!(slope_rows, Some(None));
        if is_full && n > MOST_DENSE {
            return None;
        }
        let jacobian = Jacobian::new(rows.unwrap_or_else(|| Pattern::full(form.unknowns, n)))?;
        let slope = match slope_rows {
            Some(rows) => Some(Jacobian::new(with_identity(rows, form))?),
            None => None,
        };
        // Vectorised dense kernels do several operations in the time of one.
        let dense_cost = (n as f64).powi(3) / 20.0 + 4.0 * (n as f64).powi(2);
        let sparse = if is_full { None } else { SparseFactors::new(form, &jacobian, slope.as_ref()) };
        let (cost, factors) = match sparse.map(|sparse| (sparse.cost(), sparse)) {
            Some((cost, sparse)) if cost < dense_cost || n > MOST_DENSE => {
                (cost, StepFactors::Sparse(Box::new(sparse)))
            }
            _ if n > MOST_DENSE => return None,
            _ => {
                let (kept, packed) = (Vec::with_capacity(n), Vec::with_capacity(n));
                (dense_cost, StepFactors::Dense { lu: DenseLu::new(n).ok()?, kept, packed })
            }
        };
        Some(Self { jacobian, slope, cost, factors })
    }

    pub fn is_sparse(&self) -> bool {
        matches!(self.factors, StepFactors::Sparse(_))
    }

    /// False if the matrix proved singular. `column` is scratch.
    pub fn factor(&mut self, matrix: StepMatrix, unit: f64, column: &mut [f64]) -> bool {
        let Self { jacobian, slope, factors, .. } = self;
        let n = column.len();
        // Leaves out the weights of the rows, which `weight` gives.
        let add_column = |j: usize, column: &mut [f64]| match matrix {
            StepMatrix::Scaled { weights, .. } if weights[j] == 0.0 => {}
            StepMatrix::Scaled { weights, .. } => jacobian.add_column(j, weights[j], column),
            StepMatrix::Composed { shift, stiffness } => {
                for (k, slope) in slope.iter().flat_map(|slope| slope.column(j)).filter(|entry| entry.1 != 0.0) {
                    jacobian.add_column(k, slope, column);
                    column[k] += (shift - stiffness) * slope;
                }
            }
        };
        let weight = |i: usize| if let StepMatrix::Scaled { weights, .. } = matrix { weights[i] } else { 1.0 };
        let diagonal = |i: usize| match matrix {
            StepMatrix::Scaled { diagonal, .. } => diagonal[i],
            StepMatrix::Composed { stiffness, .. } => stiffness,
        };
        column.fill(0.0);
        match factors {
            StepFactors::Dense { lu, kept, .. } => {
                kept.clear();
                kept.extend((0..n as u32).filter(|&i| weight(i as usize) != 0.0));
                for (k, entries) in lu.matrix(kept.len()).chunks_exact_mut(kept.len().max(1)).enumerate() {
                    add_column(kept[k] as usize, column);
                    for (entry, &i) in entries.iter_mut().zip(&*kept) {
                        *entry = weight(i as usize) * column[i as usize];
                    }
                    entries[k] += diagonal(kept[k] as usize);
                    column.fill(0.0);
                }
                lu.factor() > 0.0
            }
            StepFactors::Sparse(sparse) => {
                let least = LEAST_DIAGONAL * unit;
                for j in 0..n {
                    add_column(j, column);
                    for (value, &i) in sparse.values[sparse.pattern.slots(j)].iter_mut().zip(sparse.pattern.line(j)) {
                        *value = weight(i as usize) * std::mem::take(&mut column[i as usize]);
                        if i as usize == j {
                            *value += diagonal(j);
                            *value = if value.abs() < least { least } else { *value };
                        }
                    }
                }
                sparse.factor(unit)
            }
        }
    }

    pub fn solve(&mut self, rhs: &mut [f64]) {
        match &mut self.factors {
            StepFactors::Dense { lu, kept, packed } => {
                packed.clear();
                packed.extend(kept.iter().map(|&i| rhs[i as usize]));
                lu.solve(packed);
                kept.iter().zip(&*packed).for_each(|(&i, &value)| rhs[i as usize] = value);
            }
            StepFactors::Sparse(sparse) => sparse.solve(rhs),
        }
    }
}

/// The resolvent's rows, and below them the diagonal that the multipliers' own projection has.
fn with_identity(rows: Option<Pattern>, form: &Structure) -> Pattern {
    let rows = rows.unwrap_or_else(|| Pattern::full(form.unknowns, form.unknowns));
    let mut whole = Pattern::new(form.size());
    (0..form.unknowns).for_each(|i| whole.push(rows.line(i).iter().copied()));
    (form.unknowns..form.size()).for_each(|i| whole.push([i as u32]));
    whole
}

/// A square pattern whose line j is whatever `gather` lists for it. None if that is too much.
fn gathered(n: usize, gather: impl Fn(usize, &mut Vec<u32>)) -> Option<Pattern> {
    let (mut pattern, mut line) = (Pattern::new(n), Vec::new());
    for j in 0..n {
        gather(j, &mut line);
        line.sort_unstable();
        line.dedup();
        pattern.push(line.drain(..));
        if pattern.stored() as f64 > MOST_FILL {
            return None;
        }
    }
    Some(pattern)
}

impl SparseFactors {
    fn new(form: &Structure, jacobian: &Jacobian, slope: Option<&Jacobian>) -> Option<Self> {
        let n = form.size();
        let composed = match slope {
            Some(slope) => Some(gathered(n, |j, line| {
                for &k in slope.columns.line(j) {
                    line.extend(jacobian.columns.line(k as usize).iter().chain([&k]));
                }
            })?),
            None => None,
        };
        let columns = composed.as_ref().unwrap_or(&jacobian.columns);
        let rows = columns.transposed();
        let pattern =
            gathered(n, |j, line| line.extend(columns.line(j).iter().chain(rows.line(j)).chain([&(j as u32)])))?;
        drop((rows, composed));
        let elimination = Elimination::new(&pattern).filter(|elimination| elimination.fill <= MOST_FILL)?;
        Some(Self {
            mirror: pattern.mirror(),
            values: Buffer::zeros(pattern.stored()).ok()?,
            pattern,
            elimination,
            unknowns: form.unknowns,
            is_symmetric: false,
            ldlt: None,
            ldu: None,
        })
    }

    fn cost(&self) -> f64 {
        self.elimination.work + 60.0 * self.elimination.fill + 30.0 * self.pattern.stored() as f64
    }

    fn factor(&mut self, unit: f64) -> bool {
        let Self { pattern, mirror, values, elimination, unknowns, .. } = self;
        let is_lower = |slot: usize| pattern.indices()[slot] as usize >= *unknowns;
        let signed = |slot: usize| if is_lower(slot) { -values[slot] } else { values[slot] };
        let agrees = |(slot, &image): (usize, &u32)| {
            (signed(slot) - signed(image as usize)).abs() <= 1e-12 * values[slot].abs() + 1e-16 * unit
        };
        self.is_symmetric = mirror.iter().enumerate().all(agrees);
        if self.is_symmetric {
            (0..values.len()).filter(|&slot| is_lower(slot)).for_each(|slot| values[slot] = -values[slot]);
            self.ldlt = self.ldlt.take().or_else(|| SparseLdlt::new(pattern, elimination));
            return self.ldlt.as_mut().is_some_and(|ldlt| ldlt.factor(values));
        }
        self.ldu = self.ldu.take().or_else(|| SparseLdu::new(pattern, elimination));
        self.ldu.as_mut().map(|ldu| ldu.factor(pattern, mirror, values, 1e-14 * unit)).is_some()
    }

    fn solve(&mut self, rhs: &mut [f64]) {
        match (&mut self.ldlt, &mut self.ldu) {
            (Some(ldlt), _) if self.is_symmetric => {
                rhs[self.unknowns..].iter_mut().for_each(|entry| *entry = -*entry);
                ldlt.solve(rhs);
            }
            (_, Some(ldu)) => ldu.solve(rhs),
            _ => rhs.fill(f64::NAN),
        }
    }
}
