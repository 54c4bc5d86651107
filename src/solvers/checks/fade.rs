//! Tells a solution from a place where the operator has only faded, as exp(x) does far to the left.

use std::ops::ControlFlow::{self, Break, Continue};

use super::evidence::Sizes;
use crate::kernels::random::noise;
use crate::kernels::vector::combine;
use crate::solvers::certificate::{Cause, Grade};
use crate::solvers::methods::newton::Newton;
use crate::solvers::methods::search::{Onward, Search};
use crate::solvers::problem::system::System;

/// An equation whose terms are below this, and are not absent, has underflowed.
pub const UNDERFLOWED: f64 = 1e-280;
/// A direction is flat if a move of the point's own size along it changes the equations by less than this.
const FLAT: f64 = 1e-9;
/// Along one that is this flat, rounding leaves an error above 1e-4.
const BLIND: f64 = 1e-12;
/// How often a step of at least 1 along a ray is doubled before the ray counts as endless.
const DOUBLINGS: i32 = 60;
const FLAT_DOUBLINGS: i32 = 10;

/// What G does at a point of a ray.
#[derive(Clone, Copy)]
enum Along {
    /// Its component along the ray, in multiples of its rounding.
    Slope(f64),
    /// A bound has bent the ray. `trial` is where it led.
    Blocked,
    Undefined,
}

fn noise_along(system: &System, terms: &[f64], direction: &[f64]) -> f64 {
    system.rounding() * (0..system.form.unknowns).map(|i| (direction[i] * terms[i]).abs()).sum::<f64>()
}

impl Newton<'_> {
    /// After `examine`: whether all terms of a free unknown's equation have underflowed.
    pub fn has_underflowed(&mut self, system: &mut System) -> bool {
        let Self { at, terms, value, wider, spare, trial_source, .. } = self;
        let is_lost = |system: &System, terms: &[f64]| {
            let is_free = |i: usize| system.lower[i] < at.y[i] && at.y[i] < system.upper[i];
            (0..system.form.primary).any(|i| is_free(i) && terms[i] > 0.0 && terms[i] / system.row(i) < UNDERFLOWED)
        };
        if !system.form.can_fade || system.has_resolvent() || !is_lost(system, terms) {
            return false;
        }
        // An unknown that is 0 has no terms either, until it is given a size.
        value.iter_mut().enumerate().for_each(|(i, size)| *size = at.y[i].abs().max(1.0 / system.column(i)));
        system.weigh(at, value, wider, [spare, trial_source]);
        is_lost(system, wider)
    }

    /// Whether the point has only gone so far that its terms drown a slope which is the same nearer to 0.
    fn hides_slope(&mut self, system: &mut System, start: f64) -> bool {
        // Beside the apex of a cone the slope is constant too, but the point has gone nowhere.
        if !self.find_flat_part(system, FLAT) || system.own_size(self.direction) <= 10.0 * start.max(1e-6) {
            return false;
        }
        let here = system.slope_along(self.at, self.direction);
        (1..=12).any(|digits| {
            matches!(self.along(system, 0.1f64.powi(digits) - 1.0), Along::Slope(slope) if slope.abs() > 1.0)
                && (0.3..3.0).contains(&(here / system.slope_along(self.trial, self.direction)))
        })
    }

    /// What G does after `try_length`.
    fn along(&mut self, system: &mut System, length: f64) -> Along {
        self.try_length(system, length);
        let Self { direction, trial, trial_source, spare, value, wider, .. } = self;
        if !trial.is_defined() {
            return Along::Undefined;
        }
        let is_cut = |i: usize| direction[i] != 0.0 && !(system.lower[i]..=system.upper[i]).contains(&trial_source[i]);
        if (0..system.form.unknowns).any(is_cut) {
            return Along::Blocked;
        }
        system.sizes(trial, Sizes::Own, 0.0, value);
        system.weigh(trial, value, wider, [spare, trial_source]);
        let n = system.form.unknowns;
        if system.shares(trial, value, wider).skip(n).any(|share| share > 1e-6) {
            return Along::Undefined;
        }
        let slope = system.slope_along(trial, direction);
        Along::Slope(if slope == 0.0 { 0.0 } else { slope / noise_along(system, wider, direction) })
    }

    /// The length towards `far` at which the slope first exceeds `level`, if it does so there.
    fn reach(&mut self, system: &mut System, far: f64, level: f64) -> f64 {
        let (mut near, mut far) = (0.0, far);
        for _ in 0..50 {
            let middle = f64::midpoint(near, far);
            let is_below = matches!(self.along(system, middle), Along::Slope(slope) if slope.abs() <= level);
            *(if is_below { &mut near } else { &mut far }) = middle;
        }
        far
    }

    /// Puts in `direction` the part of the point that the equations feel by less than the share `flat` of their
    /// terms. False if there is none, or no cheap way to find it.
    fn find_flat_part(&mut self, system: &mut System, flat: f64) -> bool {
        self.direction.copy_from_slice(&self.at.y);
        self.keep_flat_part(system, flat)
    }

    /// The same for a point near by, which no symmetry keeps at right angles to a flat direction.
    fn has_flat_direction(&mut self, system: &mut System, flat: f64) -> bool {
        self.direction.iter_mut().enumerate().for_each(|(i, entry)| *entry = self.at.y[i] * (1.0 + 0.9 * noise(0, i)));
        self.keep_flat_part(system, flat)
    }

    fn keep_flat_part(&mut self, system: &mut System, flat: f64) -> bool {
        if !(self.linear.prefers_direct() && system.is_separable) {
            return false;
        }
        let Self { linear, at, terms, direction, value, .. } = self;
        let n = system.form.unknowns;
        let shift = |i: usize| match () {
            () if system.normal(at, i) != 0.0 || (i < n && at.y[i] == 0.0) => f64::INFINITY,
            () if i < n => flat * terms[i] / at.y[i].abs() + f64::MIN_POSITIVE,
            () => crate::solvers::methods::newton::DAMPING * system.unit,
        };
        linear.set_shifts(system.unit, shift);
        self.wider.iter_mut().enumerate().for_each(|(i, out)| *out = if i < n { shift(i) } else { 0.0 });
        for _ in 0..2 {
            combine(value, direction, self.wider, |part, shift| if shift.is_finite() { part * shift } else { 0.0 });
            let is_solved = linear.solve_shifted(system, at, value, direction, 1e-10).is_finite();
            if !is_solved || (0..system.form.primary).all(|i| direction[i].abs() <= 0.05 * at.y[i].abs()) {
                return false;
            }
        }
        true
    }
}

/// The end of a solve for which `direction` leads on for ever.
fn runaway(newton: &Newton, search: &Search) -> Cause {
    let y = &search.best.y;
    search.system.drift(y, |i| if y[i] == 0.0 { 0.0 } else { newton.direction[i] / y[i] })
}

/// Follows steps that do not shrink. True if they lead somewhere further on, which is then in `trial`.
pub fn follow(newton: &mut Newton, search: &mut Search) -> ControlFlow<Cause, bool> {
    let system = &mut search.system;
    let share = |i: usize| (newton.change[i] / newton.sizes[i]).abs().min(1.0);
    let most = (0..system.form.unknowns).filter(|&i| newton.change[i] != 0.0).map(share).fold(0.0, f64::max);
    for i in 0..newton.direction.len() {
        newton.direction[i] = if share(i) > 1e-4 * most { newton.change[i] } else { 0.0 };
    }
    let Along::Slope(first) = newton.along(system, 0.0) else { return Continue(false) };
    if first.abs() <= 1.0 {
        return Continue(false);
    }
    // Beside a pole the steps grow as well, from next to nothing.
    let length = system.own_size(newton.direction);
    for doublings in 0..DOUBLINGS - length.log2().clamp(-600.0, 0.0) as i32 {
        let length = 2f64.powi(doublings);
        if !matches!(newton.along(system, length), Along::Slope(slope) if slope * first.signum() >= -1.0) {
            // Up to half as far there was no turn, but there may have been nothing at all.
            let is_alive = |along| matches!(along, Along::Slope(slope) if slope * first.signum() > 1.0);
            return Continue((1..doublings).rev().any(|back| is_alive(newton.along(system, 2f64.powi(back)))));
        }
    }
    Break(runaway(newton, search))
}

/// Accepts the point that has just been examined, unless the operator has only faded there.
pub fn confirm(newton: &mut Newton, search: &mut Search, grade: Grade) -> Onward {
    search.grade = Some(grade);
    let is_inner = search.is_inner();
    let system = &mut search.system;
    if search.evidence.is_some_and(|evidence| evidence.is_flat) && newton.hides_slope(system, search.start) {
        return Break(runaway(newton, search));
    }
    if system.form.is_affine || is_inner {
        return Break(Cause::Met);
    }
    if newton.has_underflowed(system) {
        return Break(Cause::Faded);
    }
    if !newton.has_flat_direction(system, FLAT) {
        return Break(Cause::Met);
    }
    // Rounding can cancel a residual altogether, and the Newton step with it, far from the bottom of x^12.
    let least = 1e-4 * system.own_size(&newton.at.y).max(search.start.min(1.0));
    if newton.has_flat_direction(system, BLIND) && system.own_size(newton.direction) > least {
        search.grade = Some(Grade::Undetermined);
    }
    if !(system.form.can_fade && newton.find_flat_part(system, FLAT)) {
        return Break(Cause::Met);
    }
    // Back towards 0, an operator that has faded grows by equal factors in equal steps. After a kink it does not.
    let [first, second, third] = [4.0, 4e2, 4e4].map(|level| -newton.reach(system, -1.0, level));
    if third >= 1.0 || second == first || third - second > 3.0 * (second - first) {
        return Break(Cause::Met);
    }
    for doublings in 0..FLAT_DOUBLINGS {
        let length = 2f64.powi(doublings);
        match newton.along(system, length) {
            Along::Slope(slope) if slope.abs() <= 4.0 => continue,
            // The solution is somewhere on a plateau between two tails, and most likely in its middle.
            Along::Slope(_) => {
                let middle = 0.5 * (newton.reach(system, length, 4.0) - first);
                newton.along(system, middle);
            }
            Along::Blocked => {}
            Along::Undefined => return Break(Cause::Met),
        }
        // The move must not have spoilt what was certified.
        if newton.trial.measure <= search.best.measure.max(1e3 * f64::EPSILON * system.magnitude(search.best)) {
            search.best.copy_from(newton.trial);
            search.judged = None;
        }
        search.grade = Some(Grade::Undetermined);
        return Break(Cause::Met);
    }
    Break(runaway(newton, search))
}
