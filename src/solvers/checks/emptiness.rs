//! Proves that no point meets the constraints, from the direction in which their multipliers grow.

use std::ops::ControlFlow::{Break, Continue};

use crate::kernels::vector::{combine, distance, dot, dot_of_differences, norm, update};
use crate::solvers::certificate::Cause;
use crate::solvers::methods::search::{Onward, Search};
use crate::solvers::problem::system::Point;

/// A set counts as empty when it has no point within this multiple of the problem's own lengths.
const FAR: f64 = 1e6;

impl Search<'_, '_> {
    /// For multipliers λ ≥ 0, λ·c is convex and at most 0 on the set. So the set has no point where the
    /// linearisation of λ·c at y is positive. Tries the multipliers of `point`, and their change from `earlier`.
    pub fn test_emptiness(
        &mut self,
        point: &Point,
        earlier: Option<&[f64]>,
        [z, gradient, source, lowest]: [&mut [f64]; 4],
    ) -> Onward {
        let form = self.system.form;
        let n = form.unknowns;
        if form.multipliers() == 0 {
            return Continue(());
        }
        let y = &point.y[..n];
        for earlier in [None].into_iter().chain(earlier.map(Some)) {
            z.copy_from_slice(&point.y);
            if let Some(earlier) = earlier {
                update(&mut z[n..], &earlier[n..], |now, then| now - then);
                z[n..n + form.inequalities].iter_mut().for_each(|multiplier| *multiplier = multiplier.max(0.0));
            }
            let size = norm(&z[n..]);
            let violation = -dot(&z[n..], &point.g[n..]) / (size * self.system.unit);
            let length = norm(y) + violation;
            if violation.is_nan() || violation <= 1e-11 * length {
                continue;
            }
            // Beside multipliers this large the operator itself is lost in rounding.
            let huge = 1e20 * (length + norm(&point.g[..n]) / self.system.unit + norm(&point.y[n..]));
            z[n..].iter_mut().for_each(|multiplier| *multiplier *= huge / size);
            self.system.operator(z, gradient);
            gradient.iter_mut().for_each(|entry| *entry /= huge * self.system.unit);
            gradient[n..].fill(0.0);
            // The projection of a long step down the gradient bounds the linearisation on all of B's domain.
            let reach = 10.0 * FAR * length * length / violation;
            combine(source, &point.y, gradient, |y, gradient| y - reach * gradient);
            self.system.confine(source, lowest);
            source.fill(0.0);
            let least = violation + dot_of_differences([&gradient[..n], &source[..n]], [&lowest[..n], y]);
            let moved = distance(&lowest[..n], y);
            // Up to a distance r from y it is at least `least` − (r + moved) · moved / reach.
            let radius = (least * reach / moved - moved).min(f64::MAX);
            if least > 1e-11 * length && radius >= FAR * length {
                return Break(Cause::Empty(radius * (0..n).map(|i| self.system.column(i)).fold(f64::MAX, f64::min)));
            }
        }
        Continue(())
    }
}
