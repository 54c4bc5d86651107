//! Leaves a stationary point of a minimisation that is not a minimum, such as a start at a centre of symmetry.

use crate::kernels::vector::{combine, norm};
use crate::solvers::linear::Linear;
use crate::solvers::methods::search::{MethodMemory, Search};
use crate::solvers::problem::system::Linearisation;

/// Curvature and slopes below this multiple of the operator's size may be rounding.
const SLACK: f64 = 1e-6;
/// The first step, as a multiple of the point's length, and how often it may double.
const FIRST_STEP: f64 = 1e-3;
const DOUBLINGS: i32 = 60;

#[derive(PartialEq)]
pub enum WayDown {
    /// No way down was found.
    None,
    /// The best point is now one further down.
    Down,
    /// The same, and the function still falls there, far away.
    Endless,
}

/// Follows a direction of negative curvature from the best point, for as long as the function falls.
pub fn leave(search: &mut Search, linear: &mut Linear, workspace: &mut MethodMemory) -> WayDown {
    let MethodMemory { points: [trial, lowest, _], vectors: [source, direction, moved, ..] } = workspace;
    let Search { system, best, .. } = search;
    let (n, unit) = (system.form.unknowns, system.unit);
    source.iter_mut().enumerate().for_each(|(i, source)| *source = best.y[i] + system.normal(best, i) / unit);
    let site = Linearisation { at: best, source, stiffness: unit };
    let Some(found) = linear.negative_curvature(system, site, SLACK * unit) else { return WayDown::None };
    let first = FIRST_STEP * norm(&best.y[..n]).max(1.0) / norm(found);
    direction.copy_from_slice(found);

    for first in [first, -first] {
        let falls = (0..DOUBLINGS).take_while(|&doublings| {
            combine(moved, source, direction, |source, direction| source + first * 2f64.powi(doublings) * direction);
            system.land(moved, 1.0 / unit, trial);
            let (inequalities, equalities) = trial.g[n..].split_at(system.form.inequalities);
            let allowed = 1e-9 * unit;
            // Off a constraint that has a price, the slope here is not the function's.
            let mut prices = inequalities.iter().zip(&best.y[n..]);
            let is_feasible = prices.all(|(&slack, &price)| slack >= -allowed && (slack <= allowed || price == 0.0))
                && equalities.iter().all(|gap| gap.abs() <= allowed);
            let (mut slope, mut squares) = (0.0, 0.0);
            for i in 0..n {
                let change = trial.y[i] - best.y[i];
                slope += (trial.g[i] + system.normal(trial, i)) * change;
                squares += change * change;
            }
            let falls = trial.is_defined() && is_feasible && slope < -SLACK * unit * squares;
            if falls {
                lowest.copy_from(trial);
            }
            falls
        });
        let steps = falls.count();
        if steps > 0 {
            best.copy_from(lowest);
            return if steps == DOUBLINGS as usize { WayDown::Endless } else { WayDown::Down };
        }
    }
    WayDown::None
}
