//! Semismooth Newton steps on the normal map (Robinson, 1992), p ↦ G(y) + unit·(p − y) with y = R(p).
//! It evaluates G only in the domain of B, and its value is an element of (G + B)(y).

use std::ops::ControlFlow::Break;

use super::search::{MethodMemory, Onward, Search, StepKind};
use crate::kernels::Buffer;
use crate::kernels::vector::{combine, distance, dot, norm, scale};
use crate::solvers::linear::Linear;
use crate::solvers::problem::system::{Linearisation, Point, System};

/// The multiple of `unit` added to the diagonal of a plain step, so that a singular system has an answer.
pub const DAMPING: f64 = 1e-11;
/// The least such multiple in a proximal step.
const LEAST_SHIFT: f64 = 1e-14;
/// Steps on one proximal subproblem before it is made easier.
const STEPS_PER_SUBPROBLEM: u32 = 12;
const LINE_TRIALS: usize = 40;

pub struct Newton<'a> {
    pub linear: &'a mut Linear,
    pub at: &'a mut Point,
    pub trial: &'a mut Point,
    /// The proximal term is shift·(y − centre).
    pub centre: &'a mut Point,
    pub source: &'a mut Buffer,
    pub trial_source: &'a mut Buffer,
    /// The normal map with its proximal term.
    pub value: &'a mut Buffer,
    pub direction: &'a mut Buffer,
    /// The change of y that goes with `direction`.
    pub change: &'a mut Buffer,
    pub spare: &'a mut Buffer,
    /// The point whose forward step is `source`, in `dual`.
    pub lead: &'a mut Buffer,
    /// The sizes of the entries of `at` and the terms of its equations, and the terms at another point.
    pub sizes: &'a mut Buffer,
    pub terms: &'a mut Buffer,
    pub wider: &'a mut Buffer,
    /// The reciprocal of the resolvent's step, if that is not 1 / `unit`.
    pub stiffness: Option<f64>,
    pub shift: f64,
    pub is_proximal: bool,
    /// Whether the last estimate of the error met only rounding.
    pub is_noise: bool,
}

/// What a line search accepts, apart from a fall of the normal map's norm.
#[derive(Clone, Copy, PartialEq)]
enum Leniency {
    /// Any full step. On a box this makes the primal-dual active-set method.
    Full,
    /// A norm up to this.
    UpTo(f64),
}

impl<'a> Newton<'a> {
    pub fn new(linear: &'a mut Linear, workspace: &'a mut MethodMemory) -> Self {
        let MethodMemory {
            points: [at, trial, centre],
            vectors: [source, trial_source, value, direction, change, spare, lead, sizes, terms, wider],
        } = workspace;
        Self {
            linear,
            at,
            trial,
            centre,
            source,
            trial_source,
            value,
            direction,
            change,
            spare,
            lead,
            sizes,
            terms,
            wider,
            stiffness: None,
            shift: 0.0,
            is_proximal: false,
            is_noise: false,
        }
    }

    pub fn start_at_best(&mut self, search: &Search) {
        self.resume_at_best(search);
        self.linear.moved(&search.system);
    }

    /// The same, when any derivative at hand is the best point's.
    pub fn resume_at_best(&mut self, search: &Search) {
        self.at.copy_from(search.best);
        self.stand(&search.system);
    }

    /// Sets the source from which the resolvent leads to `at`.
    fn stand(&mut self, system: &System) {
        for i in 0..self.source.len() {
            self.source[i] = self.at.y[i] + system.normal(self.at, i) / system.unit;
        }
    }

    /// Starts from the resolvent's value at the point whose entries `entry` gives. False if G is undefined there.
    pub fn start_from(&mut self, system: &mut System, entry: impl Fn(usize) -> f64) -> bool {
        self.source.iter_mut().enumerate().for_each(|(i, source)| *source = entry(i));
        system.land(self.source, 1.0 / system.unit, self.at);
        self.linear.moved(system);
        self.at.is_defined()
    }

    /// Newton's method itself, until `patience` steps in a row have failed to halve the residual.
    pub fn plain(&mut self, search: &mut Search, patience: u32) -> Onward {
        let form = search.system.form;
        let takes_full_steps = form.is_affine && search.system.is_separable;
        (self.shift, self.is_proximal) = (DAMPING * search.system.unit, false);
        let (mut least, mut idle) = (self.at.measure, 0);
        let (mut first_merit, mut last_merit) = (0.0f64, 0.0f64);
        while idle < patience {
            let (merit, before) = (self.refresh(&search.system), self.at.measure);
            first_merit = first_merit.max(merit);
            let enough = 0.1 * search.wanted() * search.system.unit / merit;
            let tolerance = if form.is_linear() { enough } else { enough.max((merit / first_merit).min(1e-3)) };
            if !self.find_direction(search, tolerance.clamp(1e-13, 0.1)) {
                break;
            }
            let length = norm(self.change);
            let is_wild = length > 1e9 * norm(&self.at.y).max(search.extent);
            let leniency = if takes_full_steps { Leniency::Full } else { Leniency::UpTo(merit.max(last_merit)) };
            let Some(fraction) = (!is_wild).then(|| self.search_line(search, merit, leniency)).flatten() else { break };
            let ratio = self.at.measure / before;
            search.offer(self.at, StepKind::Newton, length * ratio / (1.0 - ratio).max(0.0))?;
            if self.at.measure < 0.5 * least {
                (least, idle) = (self.at.measure, 0);
            } else if search.is_near_rounding() {
                break;
            } else {
                idle += 1;
            }
            // When the damping accounts for what is left, the matrix is nearly singular and needs less.
            if fraction == 1.0 && ratio > 1e-2 && self.shift * length > 0.3 * self.at.measure * search.system.unit {
                self.shift = (self.shift * 1e-3).max(1e-20 * search.system.unit);
            }
            last_merit = merit;
        }
        search.give_up()
    }

    /// The proximal point method (Rockafellar, 1976), with each subproblem solved by Newton's method to a
    /// relative error. The shift falls while that is easy and rises when it is not.
    pub fn proximal(&mut self, search: &mut Search, steps: u64, work: f64) -> Onward {
        let (unit, last_work) = (search.system.unit, search.system.work + work);
        self.centre.copy_from(self.at);
        self.is_proximal = true;
        self.shift = unit * (self.at.measure / (self.at.measure + norm(&self.at.y))).sqrt().max(1e-4);
        let (mut taken, mut fruitless) = (0, 0);
        for _ in 0..steps {
            let merit = self.refresh(&search.system);
            let has_moved = self.find_direction(search, 1e-3)
                && self.search_line(search, merit, Leniency::UpTo(1.01 * merit)).is_some();
            taken += 1;
            let error = if self.shift <= 1e-9 * unit { norm(self.change) } else { f64::INFINITY };
            search.offer(self.at, StepKind::Proximal, error)?;
            let pull = self.shift * distance(&self.at.y, &self.centre.y);
            if has_moved && self.refresh(&search.system) <= 0.5 * pull {
                let is_stuck = self.at.measure > 0.9 * self.centre.measure;
                if is_stuck && search.is_near_rounding() {
                    break;
                }
                if is_stuck && self.shift < 1e-2 * unit {
                    search.test_emptiness(
                        self.at,
                        Some(&self.centre.y),
                        [self.direction, self.change, self.value, self.spare],
                    )?;
                }
                fruitless = if is_stuck && search.is_far(&self.at.y, 1e11) { fruitless + 1 } else { 0 };
                if fruitless == 3 {
                    return Break(search.system.runaway(&self.at.y));
                }
                (self.shift, taken) = ((self.shift * easing(taken)).max(LEAST_SHIFT * unit), 0);
                self.centre.copy_from(self.at);
            } else if !has_moved || taken >= STEPS_PER_SUBPROBLEM {
                if search.is_near_rounding() || search.is_met(0.0) || self.shift > 1e8 * unit {
                    break;
                }
                (self.shift, taken) = (self.shift * 6.0, 0);
                self.at.copy_from(self.centre);
                self.stand(&search.system);
                self.linear.moved(&search.system);
            }
            if search.system.work > last_work {
                break;
            }
        }
        search.give_up()
    }

    /// Computes `value` and returns its norm. On a box, first moves the source to where it cancels the most.
    pub fn refresh(&mut self, system: &System) -> f64 {
        let centre = self.is_proximal.then_some(&self.centre.y[..]);
        normal_map(system.unit, self.at, self.source, centre, self.shift, self.value);
        let first = if system.has_resolvent() { system.form.unknowns } else { 0 };
        for i in first..self.value.len() {
            let (y, better) = (self.at.y[i], self.source[i] - self.value[i] / system.unit);
            if (y <= system.lower[i] && better < y) || (y >= system.upper[i] && better > y) {
                (self.source[i], self.value[i]) = (better, 0.0);
            }
        }
        norm(self.value)
    }

    /// Sets `direction` and `change`, and returns the linear system's relative residual.
    pub fn solve_step(&mut self, search: &mut Search, tolerance: f64) -> f64 {
        let Self { linear, at, source, value, direction, change, spare, shift, .. } = self;
        let system = &mut search.system;
        let (unit, stiffness) = (system.unit, self.stiffness.unwrap_or(system.unit));
        let site = Linearisation { at, source, stiffness };
        // A strongly monotone operator needs no damping, and without it an affine one takes a single step.
        let undamped =
            if system.form.is_strong && system.form.is_affine && !self.is_proximal { system.form.primary } else { 0 };
        let residual;
        if system.is_separable {
            spare.fill(1.0);
            system.resolvent_derivative(site, spare, direction);
            let slopes = &direction[..];
            linear.set_shifts(unit, |i| {
                let slope = if slopes[i] > 1.0 - 1e-13 { 1.0 } else { slopes[i].max(0.0) };
                stiffness * (1.0 - slope) / slope + if i < undamped { 0.0 } else { *shift }
            });
            combine(spare, value, value, |value, _| -value);
            residual = linear.solve_shifted(system, at, spare, change, tolerance);
            if residual.is_finite() && slopes.iter().any(|&slope| slope < 0.5) {
                linear.multiply(system, at, change, spare);
            }
            for i in 0..direction.len() {
                let slope = direction[i];
                direction[i] = if slope < 0.5 {
                    change[i] - (value[i] + spare[i] + *shift * change[i]) / stiffness
                } else {
                    change[i] / slope
                };
            }
        } else {
            residual = linear.solve_composed(system, site, *shift, value, direction, tolerance);
            scale(direction, -1.0);
            system.resolvent_derivative(site, direction, change);
        }
        residual
    }

    /// The same. False if there is no step worth taking.
    pub fn find_direction(&mut self, search: &mut Search, tolerance: f64) -> bool {
        let (residual, unit) = (self.solve_step(search, tolerance), search.system.unit);
        let Self { linear, at, value, change, spare, .. } = self;
        if residual > 0.5 {
            return false;
        }
        let climbs = dot(change, value) > (1e-6 + 2.0 * residual) * norm(change) * norm(value);
        if !climbs || !search.descends || !search.system.is_symmetric(at, [spare, self.trial_source, &mut self.trial.y])
        {
            return true;
        }
        // Rounding in a nearly singular system can also turn a step uphill.
        linear.multiply(&mut search.system, at, change, spare);
        let curves_down = dot(change, spare) < -1e-6 * unit * dot(change, change);
        search.is_monotone &= !curves_down;
        !curves_down
    }

    /// Puts `trial` at `at` plus `length` times `direction`.
    pub fn try_length(&mut self, system: &mut System, length: f64) {
        combine(self.trial_source, self.source, self.direction, |source, direction| source + length * direction);
        system.land(self.trial_source, 1.0 / system.unit, self.trial);
    }

    /// Moves along `direction`, and returns how far. A step that must be cut is made long enough to feel
    /// what blocked it (Goldstein's condition), so that the next derivative is taken beyond the kink.
    fn search_line(&mut self, search: &mut Search, merit: f64, leniency: Leniency) -> Option<f64> {
        let unit = search.system.unit;
        let (mut short, mut long, mut fraction) = (0.0f64, 1.0, 1.0);
        let mut bisections = 0;
        for attempt in 1..=LINE_TRIALS {
            self.try_length(&mut search.system, fraction);
            let centre = self.is_proximal.then_some(&self.centre.y[..]);
            normal_map(unit, self.trial, self.trial_source, centre, self.shift, self.spare);
            let reached = if self.trial.is_defined() { norm(self.spare) } else { f64::INFINITY };
            let is_allowed = match leniency {
                Leniency::Full => reached.is_finite(),
                Leniency::UpTo(most) => {
                    // A long step that gains nothing can flip a sign back and forth for ever.
                    let most = if self.is_proximal && fraction >= 0.1 { merit } else { most };
                    reached <= most * (1.0 - 1e-2 * fraction)
                        || (!self.is_proximal && self.trial.measure < 0.5 * search.best.measure)
                }
            };
            let is_timid = fraction < 1.0 && reached < merit * (1.0 - 0.7 * fraction) && fraction < 0.1;
            if is_allowed && (!is_timid || bisections >= 12 || attempt == LINE_TRIALS) {
                search.compare(self.at, self.trial);
                std::mem::swap(self.at, self.trial);
                std::mem::swap(self.source, self.trial_source);
                self.linear.moved(&search.system);
                return Some(fraction);
            }
            if !is_allowed && search.is_near_rounding() && !self.is_proximal {
                return None;
            }
            *(if is_allowed { &mut short } else { &mut long }) = fraction;
            if short > 0.0 {
                bisections += 1;
                fraction = if bisections >= 12 { short } else { 0.5 * (short + long) };
            } else {
                fraction *= if reached > 10.0 * merit { 0.2 } else { 0.5 };
            }
        }
        None
    }
}

/// The factor by which the shift falls after a subproblem that took `steps`.
pub fn easing(steps: u32) -> f64 {
    match steps {
        0..=2 => 0.1,
        3..=5 => 0.3,
        _ => 0.7,
    }
}

pub fn normal_map(unit: f64, point: &Point, source: &[f64], centre: Option<&[f64]>, shift: f64, out: &mut [f64]) {
    let centre = centre.unwrap_or(&point.y);
    for ((out, (y, g)), (source, centre)) in
        out.iter_mut().zip(point.y.iter().zip(&*point.g)).zip(source.iter().zip(centre))
    {
        *out = g + unit * (source - y) + shift * (y - centre);
    }
}
