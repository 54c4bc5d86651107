//! Looks for a sign that an inner problem is not monotone, in which case a zero need not be its answer.

use crate::kernels::factor::dense::DenseLu;
use crate::kernels::random::noise;
use crate::kernels::vector::norm;
use crate::solvers::Structure;
use crate::solvers::linear::Linear;
use crate::solvers::methods::search::{MethodMemory, Search};
use crate::solvers::problem::system::Linearisation;
use crate::source::Result;

/// Up to this many unknowns the derivative is tested exactly.
const MOST_EXACT: usize = 200;

pub struct Convexity {
    cholesky: DenseLu,
    /// The frame's version whose affine operator has passed.
    passed: Option<u64>,
}

impl Convexity {
    pub fn new(form: &Structure) -> Result<Self> {
        let capacity = if form.is_strong && form.size() <= MOST_EXACT { form.unknowns } else { 0 };
        Ok(Self { cholesky: DenseLu::new(capacity)?, passed: None })
    }

    /// A first solve examines the surroundings too; a later one only a derivative that it has at hand.
    pub fn holds(
        &mut self,
        search: &mut Search,
        linear: &mut Linear,
        workspace: &mut MethodMemory,
        is_first: bool,
    ) -> bool {
        let form = search.system.form;
        if form.is_affine && self.passed == Some(search.system.version) {
            return true;
        }
        if is_first && !form.is_affine && form.multipliers() == 0 {
            compare_around(search, workspace);
        }
        let (n, system) = (form.unknowns, &mut search.system);
        let slack = system.unit * if system.used_differences { 1e-4 } else { 1e-9 };
        let mut holds = search.is_monotone || form.multipliers() > 0;
        if is_first {
            linear.moved(system);
        }
        if is_first && form.size() > MOST_EXACT {
            let site = Linearisation { at: search.best, source: &[], stiffness: system.unit };
            holds &= linear.negative_curvature(system, site, slack).is_none();
        } else if form.size() <= MOST_EXACT
            && let Some(jacobian) =
                if is_first { linear.jacobian(system, search.best) } else { linear.latest_jacobian() }
        {
            let matrix = self.cholesky.matrix(n);
            for j in 0..n {
                matrix[j * n + j] += 2.0 * slack;
                for (i, value) in jacobian.column(j).take_while(|&(i, _)| i < n) {
                    matrix[j * n + i] += value;
                    matrix[i * n + j] += value;
                }
            }
            holds &= self.cholesky.is_positive_definite();
        }
        self.passed = holds.then_some(system.version);
        holds
    }
}

/// Compares neighbours along a line through the answer, out to about twice its norm.
fn compare_around(search: &mut Search, workspace: &mut MethodMemory) {
    let MethodMemory { points: [last, next, _], vectors: [source, ..] } = workspace;
    let spacing = 0.8 * norm(&search.best.y).max(1.0) / (source.len() as f64).sqrt();
    for side in [spacing, -spacing] {
        last.copy_from(search.best);
        for distance in [0.4, 1.0, 1.7, 2.6] {
            source
                .iter_mut()
                .enumerate()
                .for_each(|(i, entry)| *entry = search.best.y[i] + side * distance * noise(0, i));
            search.system.confine(source, &mut next.y);
            search.system.evaluate(next);
            search.compare(last, next);
            std::mem::swap(last, next);
        }
    }
}
