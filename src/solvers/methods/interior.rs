//! An infeasible interior-point method for a box (Mehrotra, 1992). Its iteration count hardly depends on
//! the conditioning or on how many bounds are active. Newton steps finish from the active set it reveals.

use std::ops::ControlFlow::Continue;

use super::newton::Newton;
use super::search::{MethodMemory, Onward, Search, StepKind};
use crate::kernels::vector::{clamp, combine, largest, norm};
use crate::solvers::Structure;
use crate::solvers::linear::Linear;
use crate::solvers::problem::system::{Point, System};
use crate::source::Result;

const MOST_RUNS: i32 = 3;
const MOST_STEPS: usize = 120;
/// The multiple of `unit` on the diagonal of an unknown that has no bound.
const DAMPING: f64 = 1e-13;

/// One finite bound of an unknown that has room to move.
#[derive(Clone, Copy)]
struct FiniteBound {
    index: usize,
    /// 1 for a lower bound, −1 for an upper one.
    sign: f64,
    /// The distance from the bound, kept apart from y so that it can fall below y's rounding.
    gap: f64,
    price: f64,
    /// What this step would make of gap · price.
    target: f64,
}

impl FiniteBound {
    /// The changes of the gap and of the price.
    fn changes(&self, direction: &[f64]) -> (f64, f64) {
        let gap = self.sign * direction[self.index];
        (gap, (self.target - self.price * gap) / self.gap - self.price)
    }
}

pub struct Interior {
    at: Point,
    bounds: Vec<FiniteBound>,
    runs: i32,
}

impl Interior {
    pub fn new(form: &Structure) -> Result<Self> {
        let room = if form.size() <= 1_000 { 2 * form.size() } else { 0 };
        Ok(Self { at: Point::new(form)?, bounds: Vec::with_capacity(room), runs: 0 })
    }

    pub fn restart(&mut self) {
        self.runs = 0;
    }

    /// Each run of a solve starts further from the bounds, in case the last began too near for its solution.
    pub fn run(&mut self, search: &mut Search, linear: &mut Linear, workspace: &mut MethodMemory) -> Onward {
        let system = &search.system;
        let is_bounded = system.lower.iter().chain(&*system.upper).any(|bound| bound.is_finite());
        if self.runs == MOST_RUNS || system.has_resolvent() || !is_bounded || !linear.insist_on_direct(system) {
            return Continue(());
        }
        let mut margin = 1e3f64.powi(self.runs) * largest(&search.best.y).max(search.best.measure);
        self.runs += 1;
        while !self.start(search, margin) {
            margin *= 1e-2;
            if margin <= 1e-9 * search.extent {
                return Continue(());
            }
        }
        let first_gap = self.mean_product(&[], 0.0);
        let first_residual = self.infeasibility(&search.system, &self.at, &[], 0.0, &mut workspace.vectors[0]);
        let allowed_ratio = 100.0 * first_residual.max(search.system.unit * margin) / first_gap;
        let (mut finish_below, mut short_steps) = (1e-8 * first_gap, 0);
        for _ in 0..MOST_STEPS {
            let Some(fraction) = self.step(search, linear, workspace, allowed_ratio) else { break };
            search.offer(&self.at, StepKind::Interior, f64::INFINITY)?;
            let gap = self.mean_product(&[], 0.0);
            if gap <= finish_below || search.is_met(0.0) {
                finish_below = 1e-3 * gap;
                self.finish(search, linear, workspace)?;
            }
            short_steps = if fraction < 1e-2 { short_steps + 1 } else { 0 };
            if short_steps == 6 || gap < 1e-32 * first_gap || gap > 1e20 * first_gap {
                break;
            }
        }
        search.test_emptiness(&self.at, None, workspace.spare())?;
        self.finish(search, linear, workspace)
    }

    fn finish(&self, search: &mut Search, linear: &mut Linear, workspace: &mut MethodMemory) -> Onward {
        let (mut newton, unit) = (Newton::new(linear, workspace), search.system.unit);
        if newton.start_from(&mut search.system, |i| self.at.y[i] - self.at.g[i] / unit) {
            newton.plain(search, 2)?;
        }
        search.give_up()
    }

    /// A point on the central path of a shifted problem. False if G is undefined there.
    fn start(&mut self, search: &mut Search, margin: f64) -> bool {
        let system = &mut search.system;
        self.bounds.clear();
        for (index, y) in self.at.y.iter_mut().enumerate() {
            let (lower, upper) = (system.lower[index], system.upper[index]);
            let margin = margin.min(0.4 * (upper - lower));
            *y = clamp(search.best.y[index], lower + margin, upper - margin);
            for (sign, gap) in [(1.0, *y - lower), (-1.0, upper - *y)] {
                if gap.is_finite() && lower < upper {
                    self.bounds.push(FiniteBound { index, sign, gap: gap.max(margin), price: 0.0, target: 0.0 });
                }
            }
        }
        system.evaluate(&mut self.at);
        let nearest = self.bounds.iter().map(|bound| bound.gap.min(margin));
        let pushes = self
            .bounds
            .iter()
            .zip(nearest)
            .map(|(bound, gap)| gap * (bound.sign * self.at.g[bound.index]).max(system.unit * gap));
        let product = pushes.fold(0.0, f64::max);
        self.bounds.iter_mut().for_each(|bound| bound.price = product / bound.gap);
        self.at.is_defined() && product.is_normal()
    }

    /// The mean of gap · price after `fraction` of a step.
    fn mean_product(&self, direction: &[f64], fraction: f64) -> f64 {
        let product = |bound: &FiniteBound| {
            let (gap, price) = if fraction == 0.0 { (0.0, 0.0) } else { bound.changes(direction) };
            (bound.gap + fraction * gap) * (bound.price + fraction * price)
        };
        self.bounds.iter().map(product).sum::<f64>() / self.bounds.len() as f64
    }

    /// How far G at `point` is from the prices after `fraction` of a step.
    fn infeasibility(
        &self,
        system: &System,
        point: &Point,
        direction: &[f64],
        fraction: f64,
        entries: &mut [f64],
    ) -> f64 {
        for (i, entry) in entries.iter_mut().enumerate() {
            *entry = if system.lower[i] < system.upper[i] { point.g[i] } else { 0.0 };
        }
        for bound in &self.bounds {
            let change = if fraction == 0.0 { 0.0 } else { fraction * bound.changes(direction).1 };
            entries[bound.index] -= bound.sign * (bound.price + change);
        }
        norm(entries)
    }

    /// Solves for the present targets, and returns the fraction of the step that reaches a bound.
    fn aim(&self, system: &mut System, linear: &mut Linear, rhs: &mut [f64], direction: &mut [f64]) -> Option<f64> {
        combine(rhs, &self.at.g, &self.at.g, |g, _| -g);
        self.bounds.iter().for_each(|bound| rhs[bound.index] += bound.sign * bound.target / bound.gap);
        let shrinkage = |most: f64, bound: &FiniteBound, direction: &[f64]| {
            let (gap, price) = bound.changes(direction);
            most.max(-gap / bound.gap).max(-price / bound.price)
        };
        (linear.solve_shifted(system, &self.at, rhs, direction, 1e-10) < 1.0)
            .then(|| 1.0 / self.bounds.iter().fold(0.0, |most, bound| shrinkage(most, bound, direction)))
    }

    /// One predictor-corrector step. Returns the fraction of it that was taken.
    fn step(
        &mut self,
        search: &mut Search,
        linear: &mut Linear,
        workspace: &mut MethodMemory,
        allowed_ratio: f64,
    ) -> Option<f64> {
        let MethodMemory { points: [trial, ..], vectors: [rhs, direction, ..] } = workspace;
        let system = &mut search.system;
        for (i, shift) in rhs.iter_mut().enumerate() {
            *shift = if system.lower[i] < system.upper[i] { DAMPING * system.unit } else { f64::INFINITY };
        }
        for bound in &mut self.bounds {
            rhs[bound.index] += bound.price / bound.gap;
            bound.target = 0.0;
        }
        linear.moved(system);
        linear.set_shifts(system.unit, |i| rhs[i]);
        let gap = self.mean_product(&[], 0.0);
        let residual = self.infeasibility(system, &self.at, &[], 0.0, rhs);
        let predicted = self.aim(system, linear, rhs, direction)?.min(1.0);
        let centring = (self.mean_product(direction, predicted) / gap).powi(3).min(1.0);
        for bound in &mut self.bounds {
            let (gap_change, price_change) = bound.changes(direction);
            bound.target = centring * gap - gap_change * price_change;
        }
        let mut room = self.aim(system, linear, rhs, direction)?;
        if room < 0.3 * predicted.max(0.3) || self.mean_product(direction, room.min(1.0)) > 2.0 * gap {
            // The second-order correction did harm.
            self.bounds.iter_mut().for_each(|bound| bound.target = centring.clamp(0.2, 0.7) * gap);
            room = self.aim(system, linear, rhs, direction)?;
        }
        let mut fraction = (0.99 * room).min(1.0);
        loop {
            for (i, y) in trial.y.iter_mut().enumerate() {
                *y = clamp(self.at.y[i] + fraction * direction[i], system.lower[i], system.upper[i]);
            }
            system.evaluate(trial);
            // The curvature of G must not leave the residual far behind the gap.
            let allowed =
                ((1.0 - 0.1 * fraction) * residual).max(allowed_ratio * self.mean_product(direction, fraction));
            if trial.is_defined()
                && (system.form.is_affine || self.infeasibility(system, trial, direction, fraction, rhs) <= allowed)
            {
                break;
            }
            fraction *= 0.5;
            if fraction < 1e-8 {
                return None;
            }
        }
        for bound in &mut self.bounds {
            let (gap, price) = bound.changes(direction);
            (bound.gap, bound.price) = (bound.gap + fraction * gap, bound.price + fraction * price);
        }
        search.compare(&self.at, trial);
        std::mem::swap(&mut self.at, trial);
        Some(fraction)
    }
}
