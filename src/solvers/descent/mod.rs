//! Looks for a lower point near a stationary one, by the values of the function that is minimised.
//!
//! Slopes prove nothing on a switch, at a saddle, or where the first two derivatives vanish. So the point is nudged
//! into the feasible set, and projected gradient steps show whether it then falls below where it was.

pub mod valley;

use super::checks::fade::UNDERFLOWED;
use super::problem::system::buffers;
use crate::kernels::Buffer;
use crate::kernels::random::noise;
use crate::kernels::vector::{combine, distance, is_finite, largest, norm};
use crate::source::Result;

/// A fall by less than this multiple of the function's terms may be rounding, the projection's included.
const ROUNDING: f64 = 1e-12;
/// How far outside its set a projection that is solved for may end, beside its largest entry.
const PROJECTION_ERROR: f64 = 1e-10;
/// The lengths of the nudges, as multiples of each unknown's size, and how far a lower point may lie.
const NUDGES: [f64; 3] = [1e-3, 1e-6, 1e-10];
const NEARBY: f64 = 0.05;
/// On a plateau the first nudge grows by this factor, up to this multiple.
const GROWTH: f64 = 1.25;
const FURTHEST: f64 = 1e10;
/// Up to this many unknowns, each is also nudged alone.
pub(super) const FEW: usize = 30;
/// Past this many operations for one gradient, fewer nudges are followed, and less far.
const COSTLY: f64 = 2e5;

/// A function on a set. Each call gives NaN where it is undefined.
pub trait Landscape {
    /// The value, and the size of its terms.
    fn value(&mut self, x: &[f64]) -> [f64; 2];
    fn gradient(&mut self, x: &[f64], out: &mut [f64]);
    /// The gradient's derivative along `direction`.
    fn curvature(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]);
    fn project(&mut self, x: &[f64], out: &mut [f64]);
}

pub struct Descent {
    /// Whether the last search saw no value that had not underflowed.
    pub has_underflowed: bool,
    cost: f64,
    base: Buffer,
    /// The point that is descending, with its value and terms.
    point: Buffer,
    height: [f64; 2],
    step: f64,
    room: [Buffer; 3],
}

/// Whether `height` is below `other` by more than rounding and `slack`.
pub fn is_below(height: [f64; 2], other: [f64; 2], slack: f64) -> bool {
    height[0] < other[0] - slack - ROUNDING * (height[1] + other[1])
}

/// Armijo's test, which a leap over a valley onto a lower plateau fails.
pub(super) fn falls_enough([before, after]: [f64; 2], gradient: &[f64], [from, to]: [&[f64]; 2]) -> bool {
    let promised: f64 = gradient.iter().zip(from.iter().zip(to)).map(|(slope, (from, to))| slope * (to - from)).sum();
    after < before && after <= before + 0.05 * promised
}

impl Descent {
    /// `cost` is about how many operations a gradient and a projection take.
    pub fn new(len: usize, cost: f64) -> Result<Self> {
        let [base, point] = buffers(len)?;
        Ok(Self { has_underflowed: false, cost, base, point, height: [f64::NAN; 2], step: 0.0, room: buffers(len)? })
    }

    /// The lower point that was found.
    pub fn lower(&self) -> &[f64] {
        &self.point
    }

    /// Whether there is a lower point near `x`, beyond what a slope of `residual` explains.
    pub fn finds_lower(&mut self, land: &mut dyn Landscape, x: &[f64], residual: f64) -> bool {
        land.project(x, &mut self.base);
        let level = land.value(&self.base);
        self.has_underflowed = level[0].is_finite() && level[1] < UNDERFLOWED;
        if !level[0].is_finite() {
            return false;
        }
        let typical = Some(largest(x)).filter(|&most| most > 0.0).unwrap_or(1.0);
        // A tiny entry may be a 0, or on its way down a pole. So the second nudge takes it at its own size.
        let size = |i: usize, nudge: f64| match x[i].abs() {
            own if own > 1e-12 * typical => own,
            own if own > 0.0 && nudge == NUDGES[1] => 1e5 * own,
            _ => typical,
        };
        let reach = NEARBY * typical * (x.len() as f64).sqrt();
        let (nudges, patterns, steps) = if self.cost > COSTLY { (1, 2, 4) } else { (NUDGES.len(), 4, 12) };
        let singles = if x.len() <= FEW { 2 * x.len() } else { 0 };
        for (nudge, pattern) in
            NUDGES[..nudges].iter().flat_map(|&nudge| (0..patterns + singles).map(move |k| (nudge, k)))
        {
            let sign = if pattern % 2 == 0 { nudge } else { -nudge };
            let entry = |i: usize| match pattern.checked_sub(patterns) {
                Some(single) => f64::from(i == single / 2),
                None if pattern < 2 => noise(0, i).abs(),
                None => noise(1, i),
            };
            let way = |i: usize| sign * size(i, nudge) * entry(i);
            if nudge == NUDGES[0] && self.crosses_plateau(land, way, level, residual) {
                return true;
            }
            self.nudge(land, way);
            for taken in 0.. {
                let length = distance(&self.point, &self.base);
                if length <= reach && is_below(self.height, level, 2.0 * residual * length) {
                    return true;
                }
                if pattern >= patterns || taken == steps || length == 0.0 || length > reach || !self.descend(land) {
                    break;
                }
            }
        }
        false
    }

    fn nudge(&mut self, land: &mut dyn Landscape, way: impl Fn(usize) -> f64) {
        self.room[0].iter_mut().enumerate().for_each(|(i, moved)| *moved = self.base[i] + way(i));
        land.project(&self.room[0], &mut self.point);
        (self.height, self.step) = (land.value(&self.point), 0.0);
    }

    /// Goes on one `way` for as long as rounding hides any change from `level`. True if the first change is a fall.
    fn crosses_plateau(
        &mut self,
        land: &mut dyn Landscape,
        way: impl Fn(usize) -> f64,
        level: [f64; 2],
        residual: f64,
    ) -> bool {
        let (mut last, growth) = (0.0, if self.cost > COSTLY { 4.0 } else { GROWTH });
        for times in
            std::iter::successors(Some(1.0), |times| Some(growth * times)).take_while(|&times| times < FURTHEST)
        {
            self.nudge(land, |i| times * way(i));
            let length = distance(&self.point, &self.base);
            if is_below(self.height, level, 2.0 * residual * length) {
                return true;
            }
            self.has_underflowed &= self.height[1] < UNDERFLOWED;
            if is_below(level, self.height, 0.0) || !self.height[0].is_finite() || length <= last {
                break;
            }
            last = length;
        }
        false
    }

    /// Whether the lower point may owe its fall to the rounding of a projection that mixes entries of any sizes.
    pub fn may_be_outside(&mut self, land: &mut dyn Landscape) -> bool {
        land.gradient(&self.base, &mut self.room[0]);
        let slack = PROJECTION_ERROR * largest(&self.base) * self.room[0].iter().map(|slope| slope.abs()).sum::<f64>();
        !is_below(self.height, land.value(&self.base), slack) && slack.is_finite()
    }

    pub fn is_finite_at_origin(&mut self, land: &mut dyn Landscape) -> bool {
        self.room[0].fill(0.0);
        land.value(&self.room[0])[0].is_finite()
    }

    /// Projects `x`, unless that fails.
    pub fn confine(&mut self, land: &mut dyn Landscape, x: &mut [f64]) {
        land.project(x, &mut self.point);
        self.deliver(x);
    }

    fn deliver(&self, x: &mut [f64]) {
        if is_finite(&self.point) {
            x.copy_from_slice(&self.point);
        }
    }

    /// Projects `x`, and takes up to `steps` gradient steps from there.
    pub fn go_on(&mut self, land: &mut dyn Landscape, x: &mut [f64], steps: usize) {
        land.project(x, &mut self.point);
        // The first step is in proportion to the distance from `base`, and so here to the point.
        self.base.iter_mut().zip(&*self.point).for_each(|(base, point)| *base = 0.9 * point);
        (self.height, self.step) = (land.value(&self.point), 0.0);
        (0..steps).take_while(|_| self.descend(land)).count();
        self.deliver(x);
    }

    /// One projected gradient step, twice as long as the last if that falls. False if none does.
    fn descend(&mut self, land: &mut dyn Landscape) -> bool {
        let [gradient, moved, trial] = &mut self.room;
        land.gradient(&self.point, gradient);
        if !is_finite(gradient) || !self.height[0].is_finite() {
            return false;
        }
        if self.step == 0.0 {
            self.step = 0.3 * distance(&self.point, &self.base) / norm(gradient);
        }
        for _ in 0..8 {
            combine(moved, &self.point, gradient, |point, slope| point - self.step * slope);
            land.project(moved, trial);
            if distance(moved, &self.point) > norm(trial) {
                // The projection of a far point has that point's rounding.
                land.project(trial, moved);
                std::mem::swap(moved, trial);
            }
            let height = land.value(trial);
            if height[0].is_finite() && falls_enough([self.height[0], height[0]], gradient, [&self.point, trial]) {
                std::mem::swap(&mut self.point, trial);
                (self.height, self.step) = (height, 2.0 * self.step);
                return true;
            }
            self.step *= 0.2;
        }
        false
    }
}
