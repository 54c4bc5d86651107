//! Measures the sizes of the operator and of the constraints, so that nothing depends on their units.

use super::system::{Point, System};
use crate::kernels::random::noise;
use crate::kernels::vector::{distance, is_finite, norm, update};

/// A probe's distance from the point, relative to the point's norm or to 1.
const REACH: f64 = 1e-3;
/// Entries on their bounds are left out of the size if they are this many times larger than the rest.
const HELD: f64 = 1e6;
/// The gradients of the constraints are estimated from this many probes.
const ROW_PROBES: usize = 4;

impl System<'_> {
    /// Fits the scaling to `point`. Afterwards `unit` is at most the operator's size there: the larger of
    /// its slope and of its value over the point's norm. A scaling that still fits is kept, and with it
    /// any factorisation.
    pub fn rescale(&mut self, point: &mut Point, [base, probe, value, squares]: [&mut [f64]; 4]) {
        let (n, has_constraints) = (self.form.unknowns, self.form.multipliers() > 0);
        probe[n..].fill(0.0);
        if has_constraints {
            probe[..n].copy_from_slice(&point.y[..n]);
            self.operator(probe, base);
        }
        let base = if has_constraints { base } else { &point.g[..] };
        let extent = norm(&point.y[..n]).max(1.0);
        let mut reach = REACH * extent / (n as f64).sqrt();
        let (mut slope, mut probes) = (0.0f64, 0);
        squares[n..].fill(0.0);
        for attempt in 0..ROW_PROBES + 4 {
            for (i, (moved, &y)) in value[..n].iter_mut().zip(&*point.y).enumerate() {
                let change = reach * noise(attempt, i);
                *moved = if (self.lower[i]..=self.upper[i]).contains(&(y + change)) { y + change } else { y - change };
            }
            value[n..].fill(0.0);
            self.confine(value, probe);
            if self.is_separable && self.has_resolvent() && !self.form.is_affine {
                // The edge of its domain may be a pole of the operator, so turn back from that too.
                for ((moved, &y), &confined) in value[..n].iter_mut().zip(&*point.y).zip(&*probe) {
                    *moved = if (confined - y).abs() < 0.99 * (*moved - y).abs() { 2.0 * y - *moved } else { *moved };
                }
                self.confine(value, probe);
            }
            let length = distance(&probe[..n], &point.y[..n]);
            if length.is_nan() || length <= 1e-3 * reach {
                continue;
            }
            self.operator(probe, value);
            if !is_finite(value) {
                reach *= 0.03;
                continue;
            }
            slope = slope.max(distance(&value[..n], &base[..n]) / length);
            for i in n..value.len() {
                squares[i] += ((value[i] - base[i]) / (self.rows[i - n] * length)).powi(2);
            }
            probes += 1;
            if !has_constraints || probes == ROW_PROBES {
                if has_constraints && !self.form.is_affine {
                    self.add_curvature(point, [base, value], probe, squares);
                }
                break;
            }
        }
        let pull = norm(&base[..n]);
        if !has_constraints && !self.form.is_affine && pull > 0.0 {
            slope = self.nearer_slope(point, slope, reach, [probe, value]);
        }
        // A huge cost that only holds its unknown on a bound says nothing of the others.
        (0..n)
            .for_each(|i| value[i] = if self.has_resolvent() || self.normal(point, i) == 0.0 { base[i] } else { 0.0 });
        let free = slope.max(norm(&value[..n]) / extent);
        let size = if free > 0.0 && pull / extent > HELD * free { free } else { slope.max(pull / extent) };
        self.is_null = size == 0.0;
        let mut has_changed = size.is_normal() && !(0.25 * size..=size).contains(&self.unit);
        if has_changed {
            self.unit = size / 1.5;
        }
        for (i, square) in squares.iter().enumerate().skip(n) {
            let gradient = (square * n as f64 / probes as f64).sqrt();
            let row = self.unit / if gradient.is_normal() { gradient } else { 1.0 };
            let ratio = row / self.rows[i - n];
            if !(0.4..=2.5).contains(&ratio) {
                self.rows[i - n] = row;
                point.y[i] /= ratio;
                point.g[i] *= ratio;
                has_changed = true;
            }
        }
        if has_changed {
            self.version += 1;
            self.remeasure(point);
        }
    }

    /// Where a probe of length `reach` went far beyond the point and its Newton step, shortens it for as long as
    /// that lessens the slope.
    fn nearer_slope(&mut self, point: &Point, mut slope: f64, mut reach: f64, [probe, value]: [&mut [f64]; 2]) -> f64 {
        while REACH * reach > norm(&point.y) + norm(&point.g) / slope {
            reach *= REACH;
            value.iter_mut().enumerate().for_each(|(i, moved)| *moved = point.y[i] + reach * noise(0, i));
            self.confine(value, probe);
            self.operator(probe, value);
            let nearer = distance(value, &point.g) / distance(probe, &point.y);
            if !(nearer > 0.0 && nearer < 0.25 * slope) {
                break;
            }
            slope = nearer;
        }
        slope
    }

    /// Deep inside a curved constraint its gradient says little: at the centre of a ball it is 0. So adds
    /// to `squares` what the squared slope along `probe` gains on the way to the boundary.
    fn add_curvature(&mut self, point: &Point, [base, far]: [&[f64]; 2], probe: &mut [f64], squares: &mut [f64]) {
        let n = self.form.unknowns;
        let length = distance(&probe[..n], &point.y[..n]);
        update(&mut probe[..n], &point.y, f64::midpoint);
        let mut middle = std::mem::take(&mut self.scratch[1]);
        self.operator(probe, &mut middle);
        for i in n..middle.len() {
            let (slack, bend) = (base[i], 2.0 * middle[i] - base[i] - far[i]);
            if slack > 0.0 && bend > 1e-14 * slack {
                squares[i] += ROW_PROBES as f64 * 8.0 * slack * bend / (self.rows[i - n] * length).powi(2);
            }
        }
        self.scratch[1] = middle;
    }
}
