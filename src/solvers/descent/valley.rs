//! Follows a function downhill by its values, with the damped Newton steps of Levenberg (1944) and Marquardt (1963).
//!
//! The other methods seek a zero of the gradient. Without convexity that can draw them up a slope or onto a plateau,
//! where these steps never go. Each unknown is damped by its own curvature, so units do not matter.

use super::{Landscape, falls_enough};
use crate::kernels::Buffer;
use crate::kernels::factor::dense::DenseLu;
use crate::kernels::vector::{combine, dot, is_finite};
use crate::solvers::problem::system::buffers;
use crate::source::Result;

/// The second derivatives are held densely.
pub const MOST_UNKNOWNS: usize = 200;
const MOST_STEPS: usize = 500;
const MOST_DOUBLINGS: usize = 12;
/// The most operations in all.
const MOST_WORK: f64 = 2e9;
const LEAST_DAMPING: f64 = 1e-12;
const MOST_DAMPING: f64 = 1e12;
/// A step below this share of each unknown's size ends the walk.
const SETTLED: f64 = 1e-9;

pub struct Valley {
    /// The work of one step.
    cost: f64,
    curvatures: Buffer,
    factors: DenseLu,
    gradient: Buffer,
    /// The reciprocal of each unknown's unit, and 0 for one that a bound holds.
    scales: Buffer,
    room: [Buffer; 2],
}

impl Valley {
    /// `cost` is about how many operations a gradient takes.
    pub fn new(len: usize, cost: f64) -> Result<Self> {
        let [gradient, scales] = buffers(len)?;
        Ok(Self {
            cost: len as f64 * (2.0 * cost + (len * len) as f64),
            curvatures: Buffer::zeros(len * len)?,
            factors: DenseLu::new(len)?,
            gradient,
            scales,
            room: buffers(len)?,
        })
    }

    /// Moves a feasible `x` downhill. False if it was still falling when the steps ran out.
    pub fn settle(&mut self, land: &mut dyn Landscape, x: &mut [f64]) -> bool {
        let (mut height, mut damping) = (land.value(x)[0], 1.0);
        for _ in 0..MOST_STEPS.min((MOST_WORK / self.cost) as usize) {
            if !height.is_finite() || !self.survey(land, x) {
                return height.is_finite();
            }
            height = loop {
                if damping > MOST_DAMPING {
                    return true;
                }
                let lower = self.try_step(land, x, damping);
                match lower.filter(|&lower| falls_enough([height, lower], &self.gradient, [x, &self.room[1]])) {
                    Some(lower) => break self.lengthen(land, x, lower),
                    None => damping *= 4.0,
                }
            };
            let trial = &self.room[1];
            let is_settled = x.iter().zip(&**trial).all(|(old, new)| (new - old).abs() <= SETTLED * old.abs());
            x.copy_from_slice(trial);
            if is_settled {
                return true;
            }
            damping = (0.25 * damping).max(LEAST_DAMPING);
        }
        false
    }

    /// Doubles the step to `room[1]` for as long as the function still falls at its end. Returns the value there.
    fn lengthen(&mut self, land: &mut dyn Landscape, x: &[f64], mut height: f64) -> f64 {
        let Self { gradient, scales: further, room: [doubled, trial], .. } = self;
        for _ in 0..MOST_DOUBLINGS {
            combine(doubled, trial, x, |trial, x| 2.0 * trial - x);
            land.project(doubled, further);
            let lower = land.value(further)[0];
            if lower.is_nan() || lower >= height {
                break;
            }
            land.gradient(further, gradient);
            combine(doubled, further, x, |further, x| further - x);
            if !(f64::MIN..0.0).contains(&dot(gradient, doubled)) {
                break;
            }
            trial.copy_from_slice(further);
            height = lower;
        }
        height
    }

    /// Takes the derivatives at `x`. False if there is no gradient.
    fn survey(&mut self, land: &mut dyn Landscape, x: &[f64]) -> bool {
        let Self { curvatures, gradient, scales, room: [moved, projected], .. } = self;
        let n = x.len();
        land.gradient(x, gradient);
        if !is_finite(gradient) {
            return false;
        }
        moved.fill(0.0);
        for (j, column) in curvatures.chunks_exact_mut(n).enumerate() {
            moved[j] = 1.0;
            land.curvature(x, moved, column);
            moved[j] = 0.0;
            column.iter_mut().filter(|entry| !entry.is_finite()).for_each(|entry| *entry = 0.0);
            // With no curvature, a step at a damping of 1 is as long as the unknown.
            let by_slope = if x[j] == 0.0 { 0.0 } else { (gradient[j] / x[j]).abs() };
            let stiffness = column[j].abs().max(by_slope);
            scales[j] = if stiffness.is_normal() { stiffness } else { gradient[j].abs() }.sqrt();
        }
        for (i, moved) in moved.iter_mut().enumerate() {
            *moved = if scales[i] > 0.0 { x[i] - gradient[i] / scales[i].powi(2) } else { x[i] };
        }
        land.project(moved, projected);
        for i in (0..n).filter(|&i| projected[i] == x[i] && moved[i] != x[i]) {
            scales[i] = 0.0;
        }
        true
    }

    /// The value after a step, which leads to `room[1]`. None if the damping is too small for it to descend.
    fn try_step(&mut self, land: &mut dyn Landscape, x: &[f64], damping: f64) -> Option<f64> {
        let Self { curvatures, factors, gradient, scales, room: [step, trial], .. } = self;
        let n = x.len();
        let scaled = |value: f64, scale: f64| if scale > 0.0 { value / scale } else { 0.0 };
        let fill = |matrix: &mut [f64]| {
            for (k, entry) in matrix.iter_mut().enumerate() {
                let (i, j) = (k % n, k / n);
                *entry = scaled(scaled(curvatures[k], scales[i]), scales[j]) + if i == j { damping } else { 0.0 };
            }
        };
        fill(factors.matrix(n));
        if !factors.is_positive_definite() {
            return None;
        }
        fill(factors.matrix(n));
        factors.factor();
        combine(step, gradient, scales, scaled);
        factors.solve(step);
        step.iter_mut().enumerate().for_each(|(i, step)| *step = x[i] - scaled(*step, scales[i]));
        land.project(step, trial);
        Some(land.value(trial)[0])
    }
}
