//! For a convex quadratic plus a prox: the semismooth Newton augmented Lagrangian method (Li, Sun and Toh,
//! 2018). Its subproblems are those of `Newton::proximal`, but their duals are convex functions, along which
//! a step can cross many kinks at once.
//!
//! For a point w let y = R(centre − G(w) / shift), with the resolvent's step 1 / shift. The subproblem is
//! solved when G(y) = G(w), and ⟨G(w) − G(y), d⟩ is the slope of its dual as w moves along d.

use std::ops::ControlFlow::Continue;

use super::newton::{Newton, easing, normal_map};
use super::search::{Onward, Search, StepKind};
use crate::kernels::vector::{add_multiple, combine, distance, dot, norm};

/// Below this multiple of `unit` the shift would cost y more than half of its digits.
const LEAST_SHIFT: f64 = 1e-9;
const BISECTIONS: usize = 30;

impl Newton<'_> {
    /// Leaves the last digits to `plain`.
    pub fn dual(&mut self, search: &mut Search, steps: u64, work: f64) -> Onward {
        let (unit, last_work) = (search.system.unit, search.system.work + work);
        self.centre.copy_from(search.best);
        self.is_proximal = true;
        self.shift = unit * (self.centre.measure / (self.centre.measure + norm(&self.centre.y))).sqrt().max(1e-3);
        let mut taken = 0;
        for _ in 0..steps {
            self.stiffness = Some(self.shift);
            if taken == 0 {
                self.lead.copy_from_slice(&self.centre.y);
                combine(self.source, &self.centre.y, &self.centre.g, |y, g| y - g / self.shift);
                search.system.land(self.source, 1.0 / self.shift, self.at);
                normal_map(self.shift, self.at, self.source, Some(&self.centre.y), self.shift, self.value);
            }
            let is_solved =
                |newton: &Self| norm(newton.value) <= 0.5 * newton.shift * distance(&newton.at.y, &newton.centre.y);
            let tolerance = (0.1 * self.shift / unit).min(1e-3);
            if !(is_solved(self) || (self.find_direction(search, tolerance) && self.descend(search))) {
                break;
            }
            taken += 1;
            search.offer(self.at, StepKind::Dual, f64::INFINITY)?;
            if is_solved(self) {
                (self.shift, taken) = (self.shift * easing(taken), 0);
                self.centre.copy_from(self.at);
            }
            if self.shift < LEAST_SHIFT * unit || search.is_met(0.0) || search.system.work > last_work {
                break;
            }
        }
        self.stiffness = None;
        Continue(())
    }

    /// Moves w towards y + `change`, to near where the dual is least. False if that is no way down.
    fn descend(&mut self, search: &mut Search) -> bool {
        for ((change, y), lead) in self.change.iter_mut().zip(&*self.at.y).zip(&**self.lead) {
            *change += y - lead;
        }
        self.linear.multiply(&mut search.system, self.at, self.change, self.direction);
        let first_slope = -dot(self.value, self.change);
        let (mut short, mut long, mut fraction) = (0.0, 1.0, 1.0);
        for _ in 0..BISECTIONS {
            combine(self.trial_source, self.source, self.direction, |source, image| {
                source - fraction * image / self.shift
            });
            search.system.land(self.trial_source, 1.0 / self.shift, self.at);
            normal_map(self.shift, self.at, self.trial_source, Some(&self.centre.y), self.shift, self.value);
            let slope = -dot(self.value, self.change);
            if slope.abs() <= -0.3 * first_slope || (fraction == 1.0 && slope <= 0.0) {
                add_multiple(self.lead, fraction, self.change);
                std::mem::swap(self.source, self.trial_source);
                return true;
            }
            *(if slope < 0.0 { &mut short } else { &mut long }) = fraction;
            fraction = f64::midpoint(short, long);
        }
        false
    }
}
