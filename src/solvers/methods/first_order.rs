//! Methods that need only the operator's values, and choose their own steps.

use std::mem::swap;
use std::ops::ControlFlow::{Break, Continue};

use super::search::{MethodMemory, Onward, Search, StepKind};
use crate::kernels::vector::{add_multiple, combine, distance, dot_of_differences, update};
use crate::solvers::linear::Linear;
use crate::solvers::problem::system::System;

/// A step is given up at this fraction of 1 / `unit`.
const LEAST_STEP: f64 = 1e-30;
/// Iterations between looks at the average, and before the first look at the progress.
const PERIOD: u64 = 32;

/// The work that second-order methods are expected to need for a whole solve.
pub fn second_order_cost(system: &System, linear: &mut Linear) -> f64 {
    let by_krylov = 4_000.0 * system.evaluation_cost();
    linear.direct_cost(system).map_or(by_krylov, |cost| by_krylov.min(20.0 * cost))
}

/// Decides, each time that the iterations have doubled, whether a first-order method should go on.
pub struct Allowance<'a> {
    linear: &'a mut Linear,
    /// The multiple of `second_order_cost` that it may spend whatever its progress.
    share: f64,
    first_work: f64,
    iterations: u64,
    /// The work and the best measure at the last decision.
    last: (f64, f64),
}

impl<'a> Allowance<'a> {
    pub fn new(search: &Search, linear: &'a mut Linear, share: f64) -> Self {
        let work = search.system.work;
        Self { linear, share, first_work: work, iterations: 0, last: (work, search.best.measure) }
    }

    fn is_spent(&mut self, search: &Search) -> bool {
        self.iterations += 1;
        if self.iterations < PERIOD || !self.iterations.is_power_of_two() {
            return false;
        }
        let (work, measure) = (search.system.work, search.best.measure);
        let (earlier_work, earlier_measure) = std::mem::replace(&mut self.last, (work, measure));
        let still_needed =
            (work - earlier_work) * (measure / search.wanted()).ln().max(1.0) / (earlier_measure / measure).ln();
        if still_needed < 400.0 * search.system.evaluation_cost() && search.system.form.size() > 100 {
            return false;
        }
        let rival = second_order_cost(&search.system, self.linear);
        search.is_near_rounding() || (work - self.first_work >= self.share * rival && still_needed >= rival)
    }
}

fn test_runaway(search: &Search, y: &[f64]) -> Onward {
    if search.is_far(y, 1e15) { Break(search.system.runaway(y)) } else { Continue(()) }
}

/// The extragradient method (Korpelevich, 1976) with Khobotov's steps, which converges for every monotone,
/// locally Lipschitz operator. Restarts from the average (Applegate et al., 2023) keep it quick on rotations.
pub fn extragradient(search: &mut Search, workspace: &mut MethodMemory, mut allowance: Allowance) -> Onward {
    let MethodMemory { points: [at, ahead, next], vectors: [sum, ..] } = workspace;
    at.copy_from(search.best);
    sum.fill(0.0);
    let least_step = LEAST_STEP / search.system.unit;
    let (mut step, mut weight) = (0.5 / search.system.unit, 0.0);
    let (mut iterations, mut restarted) = (0, (0, at.measure));
    while step > least_step {
        search.system.advance(&at.y, &at.g, step, ahead);
        let stretch = step * distance(&ahead.g, &at.g) / distance(&ahead.y, &at.y).max(f64::MIN_POSITIVE);
        let is_safe = ahead.is_defined() && stretch <= 0.9;
        if is_safe {
            search.system.advance(&at.y, &ahead.g, step, next);
        }
        if !is_safe || !next.is_defined() {
            step *= if stretch.is_nan() { 0.1 } else { (0.7 / stretch).clamp(0.1, 0.6) };
            continue;
        }
        add_multiple(sum, step, &ahead.y);
        weight += step;
        step *= (0.75 / stretch).min(if stretch < 0.1 { 2.0 } else { 1.05 });
        swap(at, next);
        iterations += 1;
        if iterations % PERIOD == 0 {
            search.compare(at, next);
            test_runaway(search, &at.y)?;
            update(&mut ahead.y, sum, |_, sum| sum / weight);
            search.system.operator(&ahead.y, &mut ahead.g);
            search.system.advance(&ahead.y, &ahead.g, step, next);
            if next.measure.min(at.measure) <= 0.3 * restarted.1 || 3 * (iterations - restarted.0) >= iterations {
                if next.measure < at.measure {
                    swap(at, next);
                }
                (restarted, weight) = ((iterations, at.measure), 0.0);
                sum.fill(0.0);
            }
        }
        search.offer(at, StepKind::Extragradient, 0.0)?;
        if allowance.is_spent(search) {
            break;
        }
    }
    search.give_up()
}

/// For a gradient: Nesterov's method (Beck and Teboulle, 2009), restarted when the momentum points uphill
/// (O'Donoghue and Candès, 2015).
pub fn accelerated(search: &mut Search, workspace: &mut MethodMemory, mut allowance: Allowance) -> Onward {
    let MethodMemory { points: [at, ahead, other], .. } = workspace;
    at.copy_from(search.best);
    ahead.copy_from(at);
    let least_step = LEAST_STEP / search.system.unit;
    let (mut step, mut since_restart, mut iterations) = (0.5 / search.system.unit, 0.0, 0);
    while step > least_step {
        search.system.advance(&ahead.y, &ahead.g, step, other);
        let length = distance(&other.y, &ahead.y).max(1e-150);
        let stretch = step * dot_of_differences([&other.g, &ahead.g], [&other.y, &ahead.y]) / (length * length);
        if !other.is_defined() || stretch > 1.0 {
            step *= if other.is_defined() { (0.9 / stretch).clamp(0.1, 0.8) } else { 0.3 };
            if !other.is_defined() {
                ahead.copy_from(at);
                since_restart = 0.0;
            }
            continue;
        }
        if stretch < 0.0 {
            search.compare(other, at);
        }
        swap(at, other);
        let turns_back = dot_of_differences([&ahead.y, &at.y], [&at.y, &other.y]) > 0.0;
        if turns_back || (since_restart == 0.0 && stretch < 0.1 && iterations < PERIOD) {
            (step, since_restart) = (step * 1.5, 0.0);
        } else {
            since_restart += 1.0;
        }
        let momentum = since_restart / (since_restart + 3.0);
        let extrapolate = |now: f64, before: f64| now + momentum * (now - before);
        combine(&mut ahead.y, &at.y, &other.y, extrapolate);
        if search.system.form.is_affine || momentum == 0.0 {
            combine(&mut ahead.g, &at.g, &other.g, extrapolate);
        } else {
            search.system.operator(&ahead.y, &mut ahead.g);
        }
        search.offer(at, StepKind::Accelerated, 0.0)?;
        iterations += 1;
        if iterations % PERIOD == 0 {
            test_runaway(search, &at.y)?;
        }
        if allowance.is_spent(search) {
            break;
        }
    }
    search.give_up()
}
