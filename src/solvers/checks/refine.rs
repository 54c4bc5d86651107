//! Takes Newton steps from a point that looks solved by its norms, until it is so entry by entry.

use std::ops::ControlFlow::{Break, Continue};

use super::evidence::Sizes;
use super::fade;
use crate::kernels::vector::{combine, norm};
use crate::solvers::LARGE;
use crate::solvers::certificate::{COARSEST, Cause, Evidence, Grade};
use crate::solvers::linear::Linear;
use crate::solvers::methods::newton::Newton;
use crate::solvers::methods::search::{MethodMemory, Onward, Search, StepKind};
use crate::solvers::problem::system::System;

/// Up to this size the units are fitted before the first look.
const SMALL: usize = 100;
const MOST_STEPS: usize = 100;
/// Steps that gain nothing before it stops.
const PATIENCE: u32 = 3;
/// After this many steps that are as long as the one before, it looks where they lead.
const STEADY: u32 = 4;
/// The growth of the point after which the scaling is fitted again, and that at which it has run off.
const REFIT: f64 = 100.0;
const RUN_OFF: f64 = 1e6;
/// Further out, powers of the point would soon underflow and pass for 0.
const ENDLESS: f64 = 1e40;
/// The ratio of error to residual that counts as singular, while the residual is above `tol` and once it is not.
const SINGULAR: [f64; 2] = [1e12, 1e9];
const HALVINGS: i32 = 30;
/// An equation whose residual is above this share of its terms is far from holding.
const UNBALANCED: f64 = 1e-3;

/// Breaks with `Cause::Met` only for a point that has its grade.
pub fn certify(search: &mut Search, linear: &mut Linear, workspace: &mut MethodMemory) -> Onward {
    let (tol, size) = (search.tol(), search.system.form.size());
    if size <= LARGE {
        linear.prefer_direct_within(&search.system, 0.25 * search.system.work + 2e7);
    }
    let last_work = search.system.work + search.system.work.max(2e8);
    let (mut idle, mut steady, mut record) =
        (0, 0, Record { excess: f64::INFINITY, error: f64::INFINITY, terms: f64::INFINITY, residual: f64::INFINITY });
    try_origin(search, workspace);
    let first_size = search.system.own_size(&search.best.y);
    let (mut fitted_size, mut may_undamp) = (first_size, true);
    for step in 0..MOST_STEPS {
        // The multipliers' units follow the point's size, beside which they must not pass for rounding.
        let own_size = search.system.own_size(&search.best.y);
        if own_size > ENDLESS * first_size.max(1.0) {
            return Break(search.system.runaway(&search.best.y));
        }
        if own_size > REFIT * fitted_size && search.system.form.multipliers() > 0 {
            search.system.rescale(search.best, workspace.spare());
            fitted_size = own_size;
        }
        linear.moved(&search.system);
        if step == 1 || (linear.prefers_direct() && (step > 0 || size <= SMALL)) {
            search.equilibrate(linear, workspace, false);
        }
        // A first look at a large problem must cost little beside its solve.
        let is_glance = step == 0 && !linear.prefers_direct();
        let mut newton = Newton::new(linear, workspace);
        newton.resume_at_best(search);
        let is_flat =
            newton.estimate(search, is_glance.then(|| 8 + search.system.evaluations as usize / 10), may_undamp);
        let sizes = if step == 0 { Sizes::Own } else { Sizes::OwnOrResidue };
        let mut evidence = newton.examine(search, [sizes, if size > LARGE { Sizes::Shared } else { sizes }], is_flat);
        if is_flat && evidence.is_at_rounding() && newton.is_linear_program(&mut search.system) {
            evidence.error = 0.0;
        }
        if let Some(grade) = search.grade(evidence, false) {
            return fade::confirm(&mut newton, search, grade);
        }
        // Far along a line of solutions the residual is smaller only beside its larger terms.
        if evidence.terms > RUN_OFF * record.terms && evidence.error > 1.0 && std::mem::take(&mut may_undamp) {
            Record::restore(&mut newton, search);
            search.system.rescale(search.best, workspace.spare());
            fitted_size = search.system.own_size(&search.best.y);
            continue;
        }
        record.offer(&mut newton, search, &evidence);
        if is_glance {
            newton.lead.fill(0.0);
            continue;
        }
        let ratio = newton.ratio_to_last_step(&search.system, step == 0);
        let is_spent = step > 3 && search.system.work > last_work;
        if idle >= PATIENCE || is_spent || search.is_at_limit() || evidence.relative == 0.0 {
            break;
        }
        let gain = match steady {
            STEADY => fade::follow(&mut newton, search)?.then_some(0.0),
            _ => None,
        };
        let Some(gain) = gain.or_else(|| newton.improve(search, tol)) else { break };
        search.best.copy_from(newton.trial);
        search.estimate_residual();
        search.count(StepKind::Newton)?;
        let is_drawn_on = gain < 0.9 || evidence.relative > 10.0 * evidence.rounding;
        steady = if ratio >= 0.98 && is_drawn_on && steady < STEADY { steady + 1 } else { 0 };
        idle += u32::from(gain > 0.7 && (ratio.is_nan() || ratio.abs() > 0.95));
    }
    let has_run_off = search.system.own_size(&search.best.y) > RUN_OFF * first_size.max(1.0) && search.residual <= tol;
    let runaway = search.system.runaway(&search.best.y);
    let mut newton = Newton::new(linear, workspace);
    Record::restore(&mut newton, search);
    conclude(&mut newton, search)?;
    if has_run_off { Break(runaway) } else { Continue(()) }
}

/// An answer of 0 has no size for Newton steps to be small beside, so it is tried as it is.
fn try_origin(search: &mut Search, workspace: &mut MethodMemory) {
    let start = search.start;
    let (Search { system, best, .. }, MethodMemory { points: [origin, ..], vectors: [source, ..] }) =
        (&mut *search, workspace);
    if best.measure > 0.0 && system.form.size() == system.form.primary && system.own_size(&best.y) < 1e-2 * start {
        source.fill(0.0);
        system.land(source, 1.0 / system.unit, origin);
        // Another solution may lie that near to 0, so the step there must be the one that the residual asks for.
        if origin.measure == 0.0 && norm(&best.y) <= 1e3 * best.measure {
            best.copy_from(origin);
            search.estimate_residual();
        }
    }
}

/// The last look, at a point that further steps do not improve.
fn conclude(newton: &mut Newton, search: &mut Search) -> Onward {
    newton.start_at_best(search);
    let mut grade = None;
    for may_undamp in [true, false] {
        let is_flat = newton.estimate(search, None, may_undamp);
        let mut evidence = newton.examine(search, [Sizes::Shared; 2], is_flat);
        if evidence.balances(search.tol()) && evidence.error > search.tol() {
            evidence.error = evidence.error.min(newton.effect_of_error(&mut search.system));
        }
        // A linear program has no curvature to tell an error by. Its point solves one whose data are that close.
        if is_flat && evidence.balances(search.tol()) && newton.is_linear_program(&mut search.system) {
            evidence.error = 0.0;
        }
        // Along a curved set of solutions, only the length of the step shows a singular derivative.
        let is_curved = !(search.system.is_separable && search.system.form.is_affine);
        let most = SINGULAR[usize::from(search.residual <= search.tol())];
        evidence.is_flat |= is_curved && evidence.error > COARSEST.max(most * evidence.relative);
        grade = search.grade(evidence, true);
        // What an undamped step says of a singular system is noise.
        if !is_flat || matches!(grade, Some(Grade::Sharp | Grade::Rounded)) || !evidence.balances(search.tol()) {
            break;
        }
    }
    match (grade, search.evidence) {
        (Some(grade), _) => fade::confirm(newton, search, grade),
        (None, Some(evidence)) if evidence.is_at_rounding() && search.is_inner() => Break(Cause::Met),
        (None, Some(_)) if search.residual <= search.tol() && newton.has_underflowed(&mut search.system) => {
            Break(Cause::Faded)
        }
        _ => Continue(()),
    }
}

/// The best point that the steps have met. It is kept in the problem's units, since the solver's may change.
struct Record {
    /// The relative residual beyond rounding.
    excess: f64,
    error: f64,
    /// The size of the terms, if the equations balanced.
    terms: f64,
    residual: f64,
}

impl Record {
    fn offer(&mut self, newton: &mut Newton, search: &Search, evidence: &Evidence) {
        let (system, tol, residual) = (&search.system, search.tol(), search.residual);
        let excess = (evidence.relative - evidence.rounding).max(0.0);
        // Among points that rounding cannot tell apart, only a clear gain is worth leaving the first.
        let is_worse = excess > self.excess.max(1e-3) || (excess > 1e-3 && residual > 1e3 * self.residual);
        if is_worse
            || (self.excess == 0.0 && excess > 0.0)
            || (excess >= self.excess && excess < 1e-3 && evidence.error > 0.1 * self.error)
        {
            return;
        }
        let terms = if evidence.balances(tol) { evidence.terms } else { f64::INFINITY };
        *self = Record { excess: excess.min(1.0), error: evidence.error, terms, residual };
        let Newton { at, centre, .. } = newton;
        centre.y.iter_mut().enumerate().for_each(|(i, own)| *own = at.y[i] * system.column(i));
        centre.normal.iter_mut().enumerate().for_each(|(i, own)| *own = at.normal[i] / system.row(i));
    }

    fn restore(newton: &mut Newton, search: &mut Search) {
        let (Search { system, best, .. }, centre) = (&mut *search, &newton.centre);
        if (0..best.y.len()).any(|i| best.y[i] * system.column(i) != centre.y[i]) {
            best.y.iter_mut().enumerate().for_each(|(i, y)| *y = centre.y[i] / system.column(i));
            best.normal.iter_mut().enumerate().for_each(|(i, normal)| *normal = centre.normal[i] * system.row(i));
            system.evaluate(best);
            search.estimate_residual();
        }
    }
}

impl Newton<'_> {
    /// The length of `change` along the last step, as a multiple of that; each unknown counts by its own size.
    /// Leaves in `value` each entry's own such ratio, and this step in `lead`.
    fn ratio_to_last_step(&mut self, system: &System, is_first: bool) -> f64 {
        let (mut along, mut squares) = (0.0, 0.0);
        for i in 0..self.change.len() {
            let (now, last) = (self.change[i], if is_first { 0.0 } else { self.lead[i] / system.column(i) });
            let size = self.sizes[i].max(now.abs()).max(last.abs());
            if i < system.form.primary && size > 0.0 {
                (along, squares) = (along + (now / size) * (last / size), squares + (last / size).powi(2));
            }
            (self.value[i], self.lead[i]) = (now / last, now * system.column(i));
        }
        along / squares
    }

    /// Leaves in `trial` a point that is better entry by entry, and returns the factor by which it is.
    fn improve(&mut self, search: &mut Search, tol: f64) -> Option<f64> {
        // At a multiple root the steps shrink by a steady ratio, and their sum can be taken at once (Aitken).
        let is_steady = |ratio: &f64| (0.45..0.98).contains(ratio);
        if self.value.iter().any(is_steady) {
            let gain = self.attempt(search, |ratio| if is_steady(&ratio) { 1.0 / (1.0 - ratio) } else { 1.0 }, false);
            if let Some([before, after]) = gain.filter(|[before, after]| *after < 0.05 * before) {
                return Some(after / before);
            }
        }
        for halvings in 0..HALVINGS {
            let fraction = 0.5f64.powi(halvings);
            let merits = self.attempt(search, |_| fraction, false).or_else(|| self.attempt(search, |_| fraction, true));
            if let Some([before, after]) = merits
                && (after <= before * (1.0 - 0.01 * fraction) || after <= tol)
            {
                return Some(if before > 0.0 { after / before } else { 1.0 });
            }
        }
        self.aim_by_signs(&mut search.system, search.start);
        let merits = self.attempt(search, |_| 1.0, false);
        merits.filter(|[before, after]| *after < 0.9 * before).map(|[before, after]| after / before)
    }

    /// Where a slope is no guide, as that of x^19 near 0, bisects for the place at which each unbalanced equation
    /// changes sign as its own unknown moves. Leaves that move in `direction`.
    fn aim_by_signs(&mut self, system: &mut System, start: f64) {
        let Self { at, trial, source, trial_source, direction, sizes, terms, change: powers, wider: steps, .. } = self;
        system.sizes(at, Sizes::Shared, start, steps);
        for (i, share) in system.shares(at, sizes, terms).enumerate() {
            let is_unbalanced = share > UNBALANCED && i < system.form.unknowns;
            steps[i] *= if is_unbalanced { -(at.g[i] + system.normal(at, i)).signum() } else { 0.0 };
        }
        powers.fill(0.0);
        for halvings in 0..HALVINGS {
            combine(direction, steps, powers, |step, power| step * power.exp2());
            combine(trial_source, source, direction, |source, direction| source + direction);
            system.land(trial_source, 1.0 / system.unit, trial);
            for (i, power) in powers.iter_mut().enumerate() {
                let is_short = trial.is_defined() && steps[i] * (trial.g[i] + system.normal(trial, i)) < 0.0;
                *power += 2f64.powi(5 - halvings) * if is_short { 1.0 } else { -1.0 };
            }
        }
    }

    /// Goes along `direction`, each entry by the fraction that its ratio earns. Returns the norm of the relative
    /// residuals beyond rounding, before and after, or None where G is undefined. If `is_wary`, it stops short of
    /// the bounds and of 0.
    fn attempt(&mut self, search: &mut Search, fraction: impl Fn(f64) -> f64, is_wary: bool) -> Option<[f64; 2]> {
        let (system, start) = (&mut search.system, search.start);
        for i in 0..self.source.len() {
            let (y, source) = (self.at.y[i], self.source[i]);
            let moved = source + fraction(self.value[i]) * self.direction[i];
            let short_of = |bound: f64| bound + 1e-4 * (y - bound);
            self.trial_source[i] = match () {
                () if is_wary && source == y => moved.max(short_of(system.lower[i])).min(short_of(system.upper[i])),
                // If the answer is not 0 after all, the next step finds it without cancellation.
                () if source == y && moved.abs() <= 1e-6 * y.abs() => 0.0,
                () => moved,
            };
        }
        system.land(self.trial_source, 1.0 / system.unit, self.trial);
        if !self.trial.is_defined() {
            return None;
        }
        let Self { at, trial, sizes, terms, spare, trial_source, change, wider, .. } = self;
        system.sizes(trial, Sizes::OwnOrResidue, start, change);
        system.weigh(trial, change, wider, [spare, trial_source]);
        for i in 0..wider.len() {
            // Terms that merely blow up must not make a residual look small.
            let is_capped = at.g[i].abs() > system.rounding() * terms[i];
            wider[i] = if is_capped { terms[i] } else { wider[i].max(terms[i]) };
            change[i] = change[i].max(sizes[i]);
        }
        let rounding = system.rounding();
        let merit = |point| {
            system.shares(point, change, wider).map(|share| (share - rounding).max(0.0).powi(2)).sum::<f64>().sqrt()
        };
        Some([merit(at), merit(trial)])
    }
}
