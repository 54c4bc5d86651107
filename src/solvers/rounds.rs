//! Runs the methods in rounds, each from the best point so far and with twice the effort of the last.

use std::ops::ControlFlow::{Break, Continue};

use super::certificate::Cause;
use super::checks::convexity::Convexity;
use super::checks::refine::certify;
use super::checks::saddle::{self, WayDown};
use super::linear::Linear;
use super::methods::first_order::{Allowance, accelerated, extragradient, second_order_cost};
use super::methods::interior::Interior;
use super::methods::newton::Newton;
use super::methods::search::{Goal, INNER_TOL, MethodMemory, Onward, Search};
use super::methods::start;
use super::{LARGE, Structure, TermKind};
use crate::kernels::random::noise;
use crate::kernels::vector::{add_multiple, largest, norm};

pub const SMALL: usize = 40;
/// A multiple of the start's length.
const FAR: f64 = 100.0;
const MOST_SADDLES: usize = 30;

pub struct Methods {
    pub linear: Linear,
    pub workspace: MethodMemory,
    pub interior: Interior,
    pub convexity: Convexity,
    /// The frame's version when the scaling was last fitted.
    pub scaled: u64,
    /// Whether the next start was reached by descending.
    pub is_beside_minimum: bool,
}

/// Whether to equilibrate before anything has failed. Interior-point steps mind the units of the unknowns little, and
/// on large degenerate programs do worse in fitted ones.
fn is_eager(form: &Structure) -> bool {
    form.multipliers() == 0 || form.size() <= SMALL
}

impl Methods {
    /// Makes the best point one where G is defined. Returns whether that took a search, or None if it failed.
    pub fn start(&mut self, search: &mut Search, is_warm: bool) -> Option<bool> {
        let is_beside_minimum = std::mem::take(&mut self.is_beside_minimum);
        let Search { system, best, .. } = search;
        let [given, source, centre, _] = self.workspace.spare();
        given.copy_from_slice(&best.y);
        if is_warm {
            source.copy_from_slice(given);
            add_multiple(source, 1.0 / system.unit, &best.normal);
            system.land(source, 1.0 / system.unit, best);
            if best.is_defined() {
                return Some(false);
            }
        }
        let Some(has_moved) = start::find_defined(system, given, best, [source, centre]) else {
            best.y.copy_from_slice(given);
            return None;
        };
        self.rescale(search);
        if search.system.has_resolvent() {
            // Only a step of the resolvent gives an element of B.
            let (Search { system, best, .. }, next) = (&mut *search, &mut self.workspace.points[0]);
            (0..30).find(|&cut| {
                system.advance(&best.y, &best.g, 0.3f64.powi(cut) / system.unit, next);
                next.is_defined()
            })?;
            best.copy_from(next);
        }
        if is_beside_minimum && search.system.form.multipliers() > 0 {
            let [rhs, change, ..] = self.workspace.spare();
            start::fit_multipliers(&mut search.system, &mut self.linear, search.best, [rhs, change]);
        }
        Some(has_moved)
    }

    fn rescale(&mut self, search: &mut Search) {
        search.system.rescale(search.best, self.workspace.spare());
        self.scaled = search.system.version;
    }

    /// The test of the best point, with the scaling fitted to it. It breaks with the end of the solve.
    fn test(&mut self, search: &mut Search, seemed_met: bool, has_stalled: bool) -> Onward {
        if search.is_certified() {
            return Break(Cause::Met);
        }
        if !(search.is_inner() && search.system.form.is_affine && self.scaled == search.system.version) {
            self.rescale(search);
        }
        let (measure, length) = (search.best.measure, norm(&search.best.y));
        let is_close = match search.goal {
            Goal::Residual { tol, .. } => seemed_met || measure <= tol.max(1e-6 * length),
            // Cancellation inside the operator can make its noise much larger than its arguments' rounding.
            Goal::Exact { .. } if has_stalled => measure <= 1e-11 * search.extent.max(length),
            Goal::Exact { .. } => search.is_near_rounding(),
        };
        // With a modulus of 1, the residual bounds the error of an inner solve.
        let is_bounded = !search.system.oracle.units.is_on && search.system.unit * f64::EPSILON <= 1e-2 * INNER_TOL;
        match () {
            () if !is_close => Continue(()),
            () if search.is_inner() && is_bounded => Break(Cause::Met),
            () => certify(search, &mut self.linear, &mut self.workspace),
        }
    }

    /// Fits the units to the best point. Returns whether they changed.
    fn equilibrate(&mut self, search: &mut Search, is_forced: bool) -> bool {
        self.linear.moved(&search.system);
        (is_forced || !search.is_inner()) && search.equilibrate(&mut self.linear, &mut self.workspace, is_forced)
    }

    pub fn rounds_past_saddles(&mut self, search: &mut Search) -> Cause {
        for _ in 0..MOST_SADDLES {
            let end = self.rounds(search, false);
            if end != Cause::Met {
                return end;
            }
            let way = saddle::leave(search, &mut self.linear, &mut self.workspace);
            if way == WayDown::None {
                return end;
            }
            (search.is_monotone, search.descends, search.judged) = (false, true, None);
            if way == WayDown::Endless {
                return search.system.runaway(&search.best.y);
            }
            self.rescale(search);
        }
        Cause::Stalled
    }

    pub fn rounds(&mut self, search: &mut Search, is_warm: bool) -> Cause {
        search.begin();
        if !is_warm && search.system.form.is_affine && is_eager(&search.system.form) && self.linear.prefers_direct() {
            self.equilibrate(search, false);
        }
        let (first_unit, mut is_fitted) = (search.system.unit, false);
        let (mut has_gone_back, mut keeps_own_units) = (false, false);
        let (mut round, mut idle, mut work_at_gain, mut runaway) = (0, 0, 0.0, None);
        loop {
            let (before, unit) = (search.residual_to_beat(), search.system.unit);
            let flow = match () {
                () if search.iterations == 0 && round == 0 && idle == 0 && search.is_met(f64::INFINITY) => {
                    Break(Cause::Met)
                }
                () if search.is_at_limit() => Break(Cause::Limit),
                () => self.round(search, round, is_warm),
            };
            let has_gained = search.has_beaten(before);
            match flow {
                // In poor units a solution can be as far away as one that does not exist.
                Break(Cause::Runaway { .. } | Cause::Empty(_))
                    if !std::mem::replace(&mut is_fitted, true) && self.equilibrate(search, false) => {}
                Break(end @ Cause::Runaway { .. }) if !search.is_monotone => runaway = Some(end),
                Break(Cause::Met | Cause::Limit) | Continue(()) => {}
                Break(end) => return end,
            }
            let seemed_met = flow == Break(Cause::Met);
            if let Break(end) = self.test(search, seemed_met, !has_gained && search.iterations > 0) {
                return end;
            }
            if search.is_at_limit() {
                return Cause::Limit;
            }
            let is_stuck = search.is_inner() && round > 0 && !has_gained;
            if is_stuck && !self.convexity.holds(search, &mut self.linear, &mut self.workspace, true) {
                return Cause::NotMonotone;
            }
            search.estimate_residual();
            if !search.system.oracle.units.is_on
                && search.system.unit < 1e-120
                && search.system.unit < 1e-30 * first_unit
            {
                return search.system.runaway(&search.best.y);
            }
            if seemed_met && search.system.unit == unit && search.is_met(0.0) {
                search.strictness *= 0.1;
            }
            (idle, work_at_gain) = if has_gained { (0, search.system.work) } else { (idle + 1, work_at_gain) };
            // Without monotonicity nothing promises that more work will help.
            let is_hopeless = !search.is_monotone && (idle >= 3 || search.system.work > 2.0 * work_at_gain + 2e8);
            round += u32::from(!seemed_met || !has_gained);
            search.descends = round == 0;
            // Slopes that have all but faded make for poor units, so the problem's own get a turn as well.
            keeps_own_units &= has_gained;
            if !has_gained && search.system.oracle.units.is_on && !std::mem::replace(&mut has_gone_back, true) {
                search.restore_units(&mut self.workspace);
                (idle, keeps_own_units) = (0, true);
            } else if !(keeps_own_units || has_gained && (search.is_inner() || !is_eager(&search.system.form))) {
                self.equilibrate(search, true);
            }
            match idle {
                3.. if search.is_near_rounding() => return Cause::Rounding,
                1.. if is_hopeless && round > 1 => return runaway.unwrap_or(Cause::Stalled),
                5.. => return Cause::Stalled,
                _ => {}
            }
        }
    }

    fn round(&mut self, search: &mut Search, round: u32, is_warm: bool) -> Onward {
        let effort = f64::from(round).exp2();
        let form = search.system.form;
        let is_large = form.size() > LARGE;
        search.system.follows_edges = round > 0 && form.term != TermKind::Resolvent;
        // On a linear system Krylov steps are the best of the first-order ones.
        let leads_with_first_order = is_large && !is_warm && !search.is_inner() && !form.is_linear();
        if leads_with_first_order {
            self.first_order(search, round, if round == 0 { 0.1 } else { effort })?;
        }
        let mut newton = Newton::new(&mut self.linear, &mut self.workspace);
        newton.start_at_best(search);
        newton.centre.copy_from(search.best);
        newton.plain(search, if is_large && form.is_affine { 3 } else { 6 })?;
        // A leap along a null space that led to no solution would leave the other methods a long way back.
        if round == 0 && norm(&search.best.y) > FAR * search.extent {
            search.best.copy_from(newton.centre);
            search.estimate_residual();
        }
        if round == 0 && is_eager(&form) && self.linear.prefers_direct() && self.equilibrate(search, false) {
            let mut newton = Newton::new(&mut self.linear, &mut self.workspace);
            newton.start_at_best(search);
            newton.plain(search, 6)?;
        }
        if search.is_monotone || round > 0 {
            self.interior.run(search, &mut self.linear, &mut self.workspace)?;
        }
        let work = (4.0 * second_order_cost(&search.system, &mut self.linear)).max(1e8) * effort;
        let is_quadratic = form.is_affine && form.term != TermKind::None && self.is_gradient(search);
        let (mut newton, steps) = (Newton::new(&mut self.linear, &mut self.workspace), 150 << round.min(20));
        if is_quadratic && search.is_monotone {
            newton.dual(search, steps, work)?;
            newton.start_at_best(search);
            newton.plain(search, 2)?;
        }
        newton.start_at_best(search);
        newton.proximal(search, steps, work)?;
        if !search.is_monotone && !search.is_inner() && round > 0 {
            self.restart_elsewhere(search, round, work)?;
        }
        if leads_with_first_order { Continue(()) } else { self.first_order(search, round, effort) }
    }

    fn is_gradient(&mut self, search: &mut Search) -> bool {
        let [a, b, image, _] = self.workspace.spare();
        search.system.form.multipliers() == 0 && search.system.is_symmetric(search.best, [a, b, image])
    }

    fn first_order(&mut self, search: &mut Search, round: u32, share: f64) -> Onward {
        let is_gradient = self.is_gradient(search);
        let allowance = Allowance::new(search, &mut self.linear, share);
        // Symmetry was seen at one point only, so the method that needs none gets its turn as well.
        if is_gradient && (round % 3 != 2 || search.system.form.is_affine) {
            accelerated(search, &mut self.workspace, allowance)
        } else {
            extragradient(search, &mut self.workspace, allowance)
        }
    }

    /// Without monotonicity the residual can have local minima, so tries Newton's method from scattered points.
    fn restart_elsewhere(&mut self, search: &mut Search, round: u32, work: f64) -> Onward {
        let last_work = search.system.work + work;
        let size = largest(&search.best.y).max(1.0);
        for attempt in (10 << round.min(10))..(20 << round.min(10)) {
            let spread = size * [1.0, 3.0, 0.3, 10.0, 100.0][attempt % 5];
            let Search { system, best, .. } = search;
            let mut newton = Newton::new(&mut self.linear, &mut self.workspace);
            if newton.start_from(system, |i| best.y[i] + spread * noise(attempt, i) * noise(attempt + 1, i).abs()) {
                newton.plain(search, 6)?;
            }
            if search.system.work > last_work {
                break;
            }
        }
        Continue(())
    }
}
