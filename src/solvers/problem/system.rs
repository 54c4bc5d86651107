//! The problem in the solver's own scaling: evaluations, derivatives and residuals.

use std::ops::{Deref, DerefMut};

use super::units::ScaledOracle;
use crate::kernels::Buffer;
use crate::kernels::random::fill_with_noise;
use crate::kernels::vector::{clamp, combine, distance, dot, is_finite, norm, update};
use crate::solvers::{Structure, TermKind};
use crate::source::Result;

/// With this step a resolvent is the projection onto its term's domain.
const VANISHING_STEP: f64 = 1e-40;
/// The relative length of the difference that stands in for a missing derivative.
const DIFFERENCE: f64 = 3e-8;
/// A step that only reached the edge of the domain would not get inside.
const OVERSHOOT: f64 = 1.4;
const REBOUNDS: usize = 3;

pub fn buffers<const N: usize>(len: usize) -> Result<[Buffer; N]> {
    let mut buffers = std::array::from_fn(|_| Buffer::default());
    for buffer in &mut buffers {
        *buffer = Buffer::zeros(len)?;
    }
    Ok(buffers)
}

/// A point in the domain of B.
pub struct Point {
    pub y: Buffer,
    /// G(y)
    pub g: Buffer,
    /// An element of B(y). Empty for a box, where the best one follows from `g`.
    pub normal: Buffer,
    /// The natural residual with G at unit size; infinite where G is not defined.
    pub measure: f64,
}

impl Point {
    pub fn new(form: &Structure) -> Result<Self> {
        let [y, g] = buffers(form.size())?;
        let normal = Buffer::zeros(if form.term == TermKind::Resolvent { form.size() } else { 0 })?;
        Ok(Self { y, g, normal, measure: f64::INFINITY })
    }

    pub fn is_defined(&self) -> bool {
        self.measure.is_finite()
    }

    pub fn copy_from(&mut self, other: &Point) {
        self.y.copy_from_slice(&other.y);
        self.g.copy_from_slice(&other.g);
        self.normal.copy_from_slice(&other.normal);
        self.measure = other.measure;
    }
}

/// Where derivatives are taken: the resolvent with step 1 / `stiffness` leads from `source` to `at`.
#[derive(Clone, Copy)]
pub struct Linearisation<'a> {
    pub at: &'a Point,
    pub source: &'a [f64],
    pub stiffness: f64,
}

/// What lasts from one solve to the next.
pub struct Lasting {
    pub form: Structure,
    pub lower: Buffer,
    pub upper: Buffer,
    /// The size of the operator: about how much it changes over a unit of distance.
    pub unit: f64,
    /// The factor that gives each constraint a gradient of size `unit`, and so its multiplier the units of x.
    pub rows: Buffer,
    /// Changes when G′ may have, other than by moving the point.
    pub version: u64,
    /// The version at which the units were last fitted.
    pub balanced: Option<u64>,
    /// Whether the operator itself is 0 around the point, so that only the constraints matter.
    pub is_null: bool,
    /// Whether the resolvent works entry by entry.
    pub is_separable: bool,
    pub symmetric: Option<bool>,
    pub scratch: [Buffer; 2],
    /// The oracle's arguments, with the multipliers in their own units.
    unscaled: [Buffer; 2],
}

impl Lasting {
    pub fn new(form: Structure) -> Result<Self> {
        let [mut lower, mut upper] = buffers(form.size())?;
        lower.fill(f64::NEG_INFINITY);
        upper.fill(f64::INFINITY);
        lower[form.unknowns..][..form.inequalities].fill(0.0);
        let mut frame = Self {
            form,
            lower,
            upper,
            unit: 1.0,
            rows: Buffer::zeros(form.multipliers())?,
            version: 0,
            balanced: None,
            is_null: false,
            is_separable: true,
            symmetric: None,
            scratch: buffers(form.size())?,
            unscaled: buffers(if form.multipliers() == 0 { 0 } else { form.size() })?,
        };
        frame.forget_scaling();
        Ok(frame)
    }

    pub fn forget_scaling(&mut self) {
        self.unit = 1.0;
        self.rows.fill(1.0);
        self.operator_changed();
    }

    pub fn operator_changed(&mut self) {
        self.version += 1;
        self.symmetric = None;
    }

    pub fn has_resolvent(&self) -> bool {
        self.form.term == TermKind::Resolvent
    }

    /// Entry `i` of an element of B(y); for a box, the one that cancels most of G(y).
    #[inline]
    pub fn normal(&self, point: &Point, i: usize) -> f64 {
        if self.has_resolvent() && i < self.form.unknowns {
            return point.normal[i];
        }
        let (y, g) = (point.y[i], point.g[i]);
        if (y <= self.lower[i] && g > 0.0) || (y >= self.upper[i] && g < 0.0) { -g } else { 0.0 }
    }

    /// The norm of an element of (G + B)(y). Divided by the modulus of monotonicity, it bounds the error.
    pub fn least_value(&mut self, point: &Point) -> f64 {
        for i in 0..point.y.len() {
            self.scratch[0][i] = point.g[i] + self.normal(point, i);
        }
        norm(&self.scratch[0])
    }

    /// Each constraint's multiplier, in the problem's own units.
    pub fn multipliers<'a>(&'a self, point: &'a Point) -> impl Iterator<Item = f64> + 'a {
        point.y[self.form.unknowns..].iter().zip(&*self.rows).map(|(scaled, row)| scaled * row)
    }
}

/// A frame with its oracle, for the time of one solve.
pub struct System<'a> {
    pub frame: &'a mut Lasting,
    pub oracle: ScaledOracle<'a>,
    pub evaluations: u64,
    /// Whether a difference has had to stand in for the operator's derivative.
    pub used_differences: bool,
    /// Whether a first-order step that leaves the domain of G is brought back, and not just shortened.
    pub follows_edges: bool,
    /// Arithmetic operations so far, roughly. It shares the effort among the methods, the same in every run.
    pub work: f64,
}

impl Deref for System<'_> {
    type Target = Lasting;

    fn deref(&self) -> &Lasting {
        self.frame
    }
}

impl DerefMut for System<'_> {
    fn deref_mut(&mut self) -> &mut Lasting {
        self.frame
    }
}

fn unscale<'a>(z: &'a [f64], rows: &[f64], room: &'a mut [f64]) -> &'a [f64] {
    if rows.is_empty() {
        return z;
    }
    room.copy_from_slice(z);
    update(&mut room[z.len() - rows.len()..], rows, |multiplier, row| multiplier * row);
    room
}

impl System<'_> {
    /// The work of an evaluation and the vector arithmetic around it.
    pub fn evaluation_cost(&self) -> f64 {
        self.form.cost + 6.0 * self.form.size() as f64 + 100.0
    }

    /// Entry `i` of z in the problem's units is this times the solver's.
    #[inline]
    pub fn column(&self, i: usize) -> f64 {
        i.checked_sub(self.form.unknowns).map_or_else(|| self.oracle.units.column(i), |row| self.rows[row])
    }

    /// Entry `i` of G in the solver's units is this times the problem's.
    #[inline]
    pub fn row(&self, i: usize) -> f64 {
        i.checked_sub(self.form.unknowns).map_or_else(|| self.oracle.units.row(i), |row| self.rows[row])
    }

    pub fn terms(&mut self, z: &[f64], sizes: &[f64], out: &mut [f64]) -> bool {
        self.work += 2.0 * self.evaluation_cost();
        let Lasting { form, rows, unscaled: [point, own_sizes], .. } = self.frame;
        let is_known = self.oracle.terms(unscale(z, rows, point), unscale(sizes, rows, own_sizes), out);
        update(&mut out[form.unknowns..], rows, |terms, row| terms * row);
        is_known
    }

    pub fn count_evaluation(&mut self) {
        self.evaluations += 1;
        self.work += self.evaluation_cost();
    }

    pub fn operator(&mut self, z: &[f64], out: &mut [f64]) {
        self.count_evaluation();
        let Lasting { form, rows, unscaled, unit, .. } = self.frame;
        self.oracle.operator(unscale(z, rows, &mut unscaled[0]), out);
        // An inequality with an infinite bound is merely slack.
        update(&mut out[form.unknowns..], rows, |slack, row| if slack == f64::INFINITY { *unit } else { slack * row });
    }

    /// G′(y) · `direction`, by a difference where there is no formula or it gives no number.
    pub fn derivative(&mut self, at: &Point, direction: &[f64], out: &mut [f64]) {
        let Lasting { form, rows, unscaled: [point, change], .. } = self.frame;
        if self.oracle.derivative(unscale(&at.y, rows, point), unscale(direction, rows, change), out) && is_finite(out)
        {
            update(&mut out[form.unknowns..], rows, |slope, row| slope * row);
            return self.count_evaluation();
        }
        self.used_differences = true;
        let mut moved = std::mem::take(&mut self.scratch[0]);
        let mut length = difference_length(&at.y, direction, at.measure);
        if (0..moved.len()).any(|i| direction[i] > 0.0 && at.y[i] + length * direction[i] > self.upper[i]) {
            length = -length;
        }
        let mut is_found = false;
        for length in [length, -length].into_iter().filter(|length| length.is_finite()) {
            combine(&mut moved, &at.y, direction, |y, direction| y + length * direction);
            self.operator(&moved, out);
            update(out, &at.g, |there, here| (there - here) / length);
            is_found = is_finite(out);
            if is_found {
                break;
            }
        }
        if !is_found {
            combine(out, direction, direction, |direction, _| self.unit * direction);
        }
        self.scratch[0] = moved;
    }

    /// Whether the derivative in the unknowns is symmetric, as a gradient's is.
    pub fn is_symmetric(&mut self, at: &Point, [a, b, image]: [&mut [f64]; 3]) -> bool {
        if self.symmetric.is_none() {
            for (probe, vector) in [&mut *a, &mut *b].into_iter().enumerate() {
                fill_with_noise(vector, probe);
                vector[self.form.unknowns..].fill(0.0);
            }
            self.derivative(at, a, image);
            let (one_way, size) = (dot(b, image), norm(image));
            self.derivative(at, b, image);
            self.symmetric = Some((one_way - dot(a, image)).abs() <= 1e-6 * size);
        }
        self.symmetric == Some(true)
    }

    pub fn resolve(&mut self, step: f64, point: &[f64], out: &mut [f64]) {
        let first = if self.has_resolvent() { self.form.unknowns } else { 0 };
        if first > 0 {
            self.oracle.resolvent(step, &point[..first], &mut out[..first]);
        }
        let bounds = self.lower[first..].iter().zip(&self.upper[first..]);
        for ((out, &point), (&lower, &upper)) in out[first..].iter_mut().zip(&point[first..]).zip(bounds) {
            *out = clamp(point, lower, upper);
        }
    }

    /// The projection onto the domain of B.
    pub fn confine(&mut self, point: &[f64], out: &mut [f64]) {
        self.resolve(VANISHING_STEP, point, out);
    }

    pub fn resolvent_derivative(&mut self, site: Linearisation, direction: &[f64], out: &mut [f64]) {
        let (point, image) = (site.source, &site.at.y);
        let first = if self.has_resolvent() { self.form.unknowns } else { 0 };
        for i in first..point.len() {
            let is_free = self.lower[i] <= point[i] && point[i] <= self.upper[i] && self.lower[i] < self.upper[i];
            out[i] = if is_free { direction[i] } else { 0.0 };
        }
        let (step, point, direction, out) =
            (1.0 / site.stiffness, &point[..first], &direction[..first], &mut out[..first]);
        if first == 0 || (self.oracle.resolvent_derivative(step, point, direction, out) && is_finite(out)) {
            return;
        }
        let length = difference_length(point, direction, 0.0);
        let moved = &mut self.frame.scratch[0][..first];
        combine(moved, point, direction, |point, direction| point + length * direction);
        self.oracle.resolvent(step, moved, out);
        update(out, image, |there, here| if (there - here).is_finite() { (there - here) / length } else { 0.0 });
    }

    /// Fills in all of `point` but `normal` from its `y`.
    pub fn evaluate(&mut self, point: &mut Point) {
        point.measure = f64::INFINITY;
        if is_finite(&point.y) {
            self.operator(&point.y, &mut point.g);
            self.remeasure(point);
        }
    }

    pub fn remeasure(&mut self, point: &mut Point) {
        let measure = if is_finite(&point.g) { self.natural_residual(point, 1.0 / self.unit) } else { f64::NAN };
        point.measure = if measure.is_finite() { measure } else { f64::INFINITY };
    }

    /// Makes `point` the resolvent's value at `source`.
    pub fn land(&mut self, source: &[f64], step: f64, point: &mut Point) {
        self.resolve(step, source, &mut point.y);
        combine(&mut point.normal, source, &point.y, |source, y| (source - y) / step);
        self.evaluate(point);
    }

    /// A forward step from `y` against `g`, then a backward one.
    pub fn advance(&mut self, y: &[f64], g: &[f64], step: f64, point: &mut Point) {
        let mut source = std::mem::take(&mut self.scratch[0]);
        combine(&mut source, y, g, |y, g| y - step * g);
        self.resolve(step, &source, &mut point.y);
        combine(&mut point.normal, &source, &point.y, |source, y| (source - y) / step);
        self.scratch[0] = source;
        self.evaluate(point);
        for _ in 0..if self.follows_edges { REBOUNDS } else { 0 } {
            if point.is_defined() || !self.step_into_domain(&mut point.y, &mut point.g) {
                break;
            }
            self.evaluate(point);
        }
    }

    /// Moves `y` over the edges of G's domain that it lies beyond. False if there are none.
    pub fn step_into_domain(&mut self, y: &mut [f64], room: &mut [f64]) -> bool {
        let has_way = self.oracle.way_into_domain(y, room) && is_finite(room);
        if has_way {
            update(room, y, |step, y| y + OVERSHOOT * step);
            self.confine(room, y);
        }
        has_way
    }

    /// ‖y − R(y − step · G(y))‖. The constraints keep their unit scale whatever the step.
    pub fn natural_residual(&mut self, point: &Point, step: f64) -> f64 {
        let Lasting { form, lower, upper, unit, scratch: [entries, source], .. } = self.frame;
        let n = form.unknowns;
        // In this form a large y does not round G away.
        let mut boxed = |range: std::ops::Range<usize>, step: f64| {
            let bounds = lower[range.clone()].iter().zip(&upper[range.clone()]);
            let values = point.y[range.clone()].iter().zip(&point.g[range.clone()]);
            for ((entry, (y, g)), (lower, upper)) in entries[range.clone()].iter_mut().zip(values).zip(bounds) {
                *entry = clamp(step * g, y - upper, y - lower);
            }
            norm(&entries[range])
        };
        let of_constraints = boxed(n..form.size(), 1.0 / *unit);
        let of_unknowns = if form.term == TermKind::Resolvent {
            let (y, g) = (&point.y[..n], &point.g[..n]);
            combine(&mut source[..n], y, g, |y, g| y - step * g);
            self.oracle.resolvent(step, &source[..n], &mut entries[..n]);
            let rounded_away = (0.25 * f64::EPSILON * norm(y)).min(step * norm(g));
            clamp(distance(y, &entries[..n]), rounded_away, f64::INFINITY)
        } else {
            boxed(0..n, step)
        };
        if of_constraints == 0.0 { of_unknowns } else { of_unknowns.hypot(of_constraints) }
    }

    /// The natural residual with the step 1 in the problem's own units, as far as the solver can tell.
    pub fn own_residual(&mut self, point: &Point) -> f64 {
        if !self.oracle.units.is_on {
            return self.natural_residual(point, 1.0);
        }
        for i in 0..point.y.len() {
            let (y, column) = (point.y[i], self.column(i));
            let value = (point.g[i] + self.normal(point, i)) / self.row(i);
            self.scratch[0][i] = clamp(value, (y - self.upper[i]) * column, (y - self.lower[i]) * column);
        }
        norm(&self.scratch[0])
    }

    /// The size of the numbers whose rounding the measure at `point` contains.
    pub fn magnitude(&self, point: &Point) -> f64 {
        norm(&point.y) + if self.has_resolvent() { norm(&point.g[..self.form.unknowns]) / self.unit } else { 0.0 }
    }
}

/// How far to go along `direction` for a difference: in proportion to the entries that move.
fn difference_length(point: &[f64], direction: &[f64], least_size: f64) -> f64 {
    let (length, typical) = (norm(direction), norm(point).max(least_size) / (point.len() as f64).sqrt());
    let along: f64 = point.iter().zip(direction).map(|(point, direction)| (point * direction / length).abs()).sum();
    DIFFERENCE * if typical > 0.0 { along.max(0.1 * typical) } else { 1.0 } / length
}
