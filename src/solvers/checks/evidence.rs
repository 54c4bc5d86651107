//! Measures a point entry by entry: each equation beside its own terms, each unknown's error beside its own size.

use crate::kernels::random::{fill_with_noise, noise};
use crate::kernels::vector::{clamp, combine, largest, norm};
use crate::solvers::certificate::{Cause, Evidence, ROUGH_ROUNDING, ROUNDING};
use crate::solvers::methods::newton::{DAMPING, Newton};
use crate::solvers::methods::search::Search;
use crate::solvers::problem::system::{Point, System};

/// An unknown that is this small beside the others may be a 0 that rounding has left.
const RESIDUE: f64 = 1e-14;
/// The shares of the start's size, and of the helpers', that serve as a size when all unknowns go to 0.
const OF_START: f64 = 1e-4;
const OF_HELPERS: f64 = 1e-6;
/// The damping is worth undoing when it accounts for this share of the residual.
const DAMPED: f64 = 1e-7;
/// Below this multiple of the operator's size, a slope is singular to rounding.
const FLAT: f64 = 1e-14;
/// Below the first multiple a step may be noise, and a damping of the second takes that out.
const SOFT: f64 = 1e-9;
const FIRM: f64 = 1e-7;

/// What serves as an unknown's size. One that is 0 has none of its own.
#[derive(Clone, Copy, PartialEq)]
pub enum Sizes {
    Own,
    /// For a residue of rounding, the size of the others.
    OwnOrResidue,
    /// At least the size of the others, but that counts for no more than 1 in the problem's units.
    Shared,
}

/// The size of the others for each entry of a point: the lesser of that in the solver's units and in the problem's.
/// With the size of the `start`, it is above 0 wherever anything is.
fn shared_size<'a>(system: &'a System, point: &'a Point, start: Option<f64>) -> impl Fn(usize) -> f64 + use<'a> {
    let (is_last, start) = (start.is_some(), start.unwrap_or(0.0));
    let (form, y) = (system.form, &point.y);
    let (solver, own) = (largest(&y[..form.primary]), system.own_size(y));
    let (units, least) = (&*system.oracle.units, OF_START * start.min(1.0));
    let all = largest(y).max(least / units.column(0));
    // Where the answer is 0 and the start was too, only helpers and multipliers have a size.
    let of_helpers = if is_last { OF_HELPERS * largest(&y[form.primary..]) } else { 0.0 };
    let least = move |i: usize| (least / units.column(i)).max(of_helpers.min(OF_HELPERS / units.column(i)));
    // A multiplier's size enters the terms of the equations, so it borrows only from its like, if it can.
    let prices = if system.is_null { all } else { largest(&y[form.unknowns..]) };
    let is_slack = move |i: usize| i < form.unknowns + form.inequalities && y[i] == 0.0 && point.g[i] > 0.0;
    move |i| match i {
        _ if i < form.primary => (own.min(1.0) / units.column(i)).min(solver).max(least(i)),
        _ if i < form.unknowns => all,
        _ if is_slack(i) => 0.0,
        _ => prices,
    }
}

impl System<'_> {
    /// The largest of the primary unknowns, in the problem's units.
    pub fn own_size(&self, y: &[f64]) -> f64 {
        (0..self.form.primary).fold(0.0, |most, i| (y[i] * self.oracle.units.column(i)).abs().max(most))
    }

    /// The end of a solve that has run off to `y`.
    pub fn runaway(&self, y: &[f64]) -> Cause {
        self.drift(y, |i| y[i])
    }

    /// The same, naming the unknown that has the largest `pace`.
    pub fn drift(&self, y: &[f64], pace: impl Fn(usize) -> f64) -> Cause {
        let entry = (0..self.form.primary).max_by(|&a, &b| pace(a).abs().total_cmp(&pace(b).abs())).unwrap_or(0);
        Cause::Runaway { entry, value: y[entry] * self.column(entry) }
    }

    /// The component along `direction` of the element of (G + B)(y) that `point` holds, in the unknowns.
    pub fn slope_along(&self, point: &Point, direction: &[f64]) -> f64 {
        (0..self.form.unknowns).map(|i| direction[i] * (point.g[i] + self.normal(point, i))).sum()
    }

    pub fn rounding(&self) -> f64 {
        if self.form.is_formula { ROUNDING } else { ROUGH_ROUNDING }
    }

    pub fn sizes(&self, point: &Point, rule: Sizes, start: f64, out: &mut [f64]) {
        let y = &point.y;
        if rule == Sizes::Own {
            return combine(out, y, y, |y, _| y.abs());
        }
        let shared = shared_size(self, point, (rule == Sizes::Shared).then_some(start));
        for (i, out) in out.iter_mut().enumerate() {
            let (own, shared) = (y[i].abs(), shared(i));
            *out = if rule == Sizes::Shared || own <= RESIDUE * shared { own.max(shared) } else { own };
        }
    }

    /// The size of each equation's terms. Where no formula shows them, slopes times sizes stand in.
    pub fn weigh(&mut self, point: &Point, sizes: &[f64], terms: &mut [f64], [probe, image]: [&mut [f64]; 2]) {
        if !self.terms(&point.y, sizes, terms) {
            terms.fill(0.0);
        }
        for attempt in (0..2).filter(|_| !self.form.is_formula).collect::<smallvec::SmallVec<[_; 2]>>() {
            probe.iter_mut().enumerate().for_each(|(i, entry)| *entry = sizes[i] * noise(attempt, i));
            self.derivative(point, probe, image);
            terms.iter_mut().zip(&*image).for_each(|(terms, slope)| *terms += slope.abs());
        }
        for (terms, g) in terms.iter_mut().zip(&*point.g) {
            *terms = if terms.is_finite() { terms.max(g.abs()) } else { g.abs() };
        }
    }

    /// Each equation's residual beside its terms, or its unknown's distance from the bound that would cancel it.
    pub fn shares<'a>(
        &'a self,
        point: &'a Point,
        sizes: &'a [f64],
        terms: &'a [f64],
    ) -> impl Iterator<Item = f64> + 'a {
        let resolved = if self.has_resolvent() { self.form.unknowns } else { 0 };
        let is_coupled = !self.is_separable;
        let common = if is_coupled { self.unit * largest(&point.y[..resolved]) + largest(&point.normal) } else { 0.0 };
        let ratio = |part: f64, whole: f64| if part <= 0.0 { 0.0 } else { part / whole };
        (0..point.y.len()).map(move |i| {
            let (y, g) = (point.y[i], point.g[i]);
            if i < resolved {
                // The normal is a difference of two points, and has their rounding.
                let normal = point.normal[i];
                let lost = if normal == 0.0 { 0.0 } else { 8.0 * f64::EPSILON * (self.unit * y.abs() + common) };
                return ratio((g + normal).abs() - lost, terms[i] + normal.abs());
            }
            let distance = if g > 0.0 { y - self.lower[i] } else { self.upper[i] - y };
            ratio(g.abs(), terms[i]).min(ratio(distance, sizes[i]))
        })
    }
}

impl Newton<'_> {
    /// Puts the Newton step from `at` in `direction`, and what it does to the point in `change`. Returns whether
    /// the derivative is singular along it. With `products`, a Krylov solve stops after that many.
    pub fn estimate(&mut self, search: &mut Search, products: Option<usize>, may_undamp: bool) -> bool {
        let unit = search.system.unit;
        (self.shift, self.is_proximal) = (DAMPING * unit, false);
        let merit = self.refresh(&search.system);
        self.is_noise = false;
        if merit == 0.0 {
            self.direction.fill(0.0);
            self.change.fill(0.0);
            return false;
        }
        self.linear.most_products = products;
        let mut residual = self.solve_step(search, if products.is_some() { 0.03 } else { 1e-7 });
        self.linear.most_products = None;
        let is_damped = residual.is_finite() && self.shift * norm(self.change) > DAMPED * merit;
        let mut is_flat = is_damped;
        if is_damped && may_undamp && self.linear.prefers_direct() && !search.system.used_differences {
            self.linear.undamping = Some(self.shift);
            residual = self.solve_step(search, 1e-10);
            self.linear.undamping = None;
            let length = norm(self.change);
            is_flat = merit <= FLAT * unit * length;
            if !(residual <= 1e-4 && length <= 1e9 * norm(&self.at.y).max(search.extent)) {
                (residual, is_flat) = (self.solve_step(search, 1e-7), true);
            }
        }
        self.is_noise = residual.is_finite() && merit <= SOFT * unit * norm(self.change) && self.follows_noise(search);
        if self.is_noise {
            self.shift = FIRM * unit;
            (residual, is_flat) = (self.solve_step(search, 1e-7), true);
        }
        if !residual.is_finite() {
            combine(self.direction, self.value, self.value, |value, _| -value / unit);
            self.change.copy_from_slice(self.direction);
        }
        // A bound cuts the step short. A resolvent's rounding would drown it.
        let system = &search.system;
        for i in (if system.has_resolvent() { system.form.unknowns } else { 0 })..self.change.len() {
            let y = self.at.y[i];
            let unblocked = self.source[i] - y + self.direction[i];
            self.change[i] = clamp(unblocked, system.lower[i] - y, system.upper[i] - y);
        }
        is_flat
    }

    /// Whether the step answers only to rounding, as one along a line or a curve of solutions does. Along a true
    /// step the slope of a function changes as the derivative says, or else stays as it is.
    fn follows_noise(&mut self, search: &mut Search) -> bool {
        let system = &mut search.system;
        if system.form.multipliers() > 0
            || !system.is_symmetric(self.at, [self.spare, self.trial_source, &mut self.trial.y])
        {
            return false;
        }
        let here = system.slope_along(self.at, self.change);
        [(0.25, 0.6..1.1), (-0.25, 0.9..1.4)].into_iter().any(|(length, expected)| {
            self.try_length(system, length);
            let is_bent =
                |i: usize| self.change[i] != 0.0 && system.normal(self.trial, i) != 0.0 && !system.has_resolvent();
            let is_straight = self.trial.is_defined() && !(0..self.change.len()).any(is_bent);
            is_straight && !expected.contains(&(system.slope_along(self.trial, self.change) / here))
        })
    }

    /// Whether the problem is a linear program: its operator is affine, and does no work along any direction.
    pub fn is_linear_program(&mut self, system: &mut System) -> bool {
        if !system.form.is_affine || system.form.multipliers() == 0 || system.has_resolvent() {
            return false;
        }
        fill_with_noise(self.spare, 0);
        self.spare[system.form.primary..].fill(0.0);
        system.derivative(self.at, self.spare, self.trial_source);
        largest(&self.trial_source[..system.form.primary]) == 0.0
    }

    /// The evidence at `at`, after `estimate`. Leaves the sizes and terms that it used.
    pub fn examine(&mut self, search: &mut Search, [for_terms, for_error]: [Sizes; 2], is_flat: bool) -> Evidence {
        let Self { at, sizes, terms, spare, trial_source, change, .. } = self;
        let (system, start) = (&mut search.system, search.start);
        system.sizes(at, for_terms, start, sizes);
        system.weigh(at, sizes, terms, [spare, trial_source]);
        let relative = system.shares(at, sizes, terms).fold(0.0, f64::max);
        system.sizes(at, for_error, start, spare);
        let errors = change[..system.form.primary].iter().zip(&***spare).filter(|(change, _)| **change != 0.0);
        let error = errors.fold(0.0, |most: f64, (change, size)| most.max(change.abs() / size));
        for (i, own) in spare.iter_mut().enumerate() {
            let length = if i < system.form.unknowns { sizes[i] * system.column(i) } else { 0.0 };
            *own = terms[i] / system.row(i) + length;
        }
        let (rounding, has_parts) = (system.rounding(), system.form.has_parts);
        let has_rough_residual = system.form.unknowns > system.form.primary && !has_parts;
        Evidence {
            is_noise: self.is_noise,
            relative,
            rounding,
            error,
            is_flat,
            residual: f64::NAN,
            has_rough_residual,
            terms: norm(spare),
            has_parts,
        }
    }

    /// After `examine`: by how much the estimated error would change any equation, beside its terms. An unknown
    /// whose value is 0 can be known no better than that.
    pub fn effect_of_error(&mut self, system: &mut System) -> f64 {
        let Self { at, terms, spare, trial_source, change, .. } = self;
        let mut most: f64 = 0.0;
        for attempt in 0..3 {
            for (i, entry) in spare.iter_mut().enumerate() {
                *entry = if i < system.form.primary { change[i] * noise(attempt, i) } else { 0.0 };
            }
            system.derivative(at, spare, trial_source);
            let effects = trial_source.iter().zip(&***terms).filter(|(effect, _)| **effect != 0.0);
            most = effects.fold(most, |most, (effect, terms)| most.max(effect.abs() / terms));
        }
        // An unknown that no equation feels is not thereby known.
        if most == 0.0 { f64::INFINITY } else { most }
    }
}
