//! Chooses the units in which every row and column of the derivative has about the same size.
//!
//! Least squares on the logarithms of the entries (Curtis and Reid, 1972) removes whatever units the problem came
//! in. Ruiz's iteration (2001) then brings the largest entry of each line to 1, which tiny entries cannot upset.

use super::search::{MethodMemory, Search};
use crate::kernels::random::noise;
use crate::kernels::vector::update;
use crate::solvers::linear::Linear;
use crate::solvers::linear::jacobian::Jacobian;
use crate::solvers::problem::system::{Point, System};

/// Lines whose sizes differ by less than 2 to this power are left alone.
const SPREAD: f64 = 12.0;
/// A row that is this many powers of 2 larger than its column cannot belong to a monotone operator.
const LOPSIDED: f64 = 6.0;
/// No unit is further from 1 than 2 to this power.
const FURTHEST: f64 = 400.0;
/// With a resolvent, units differ by powers of 2 to this power.
const COARSE: f64 = 2.0;
const FITTING_SWEEPS: usize = 20;
const RUIZ_SWEEPS: usize = 12;
const PROBES: usize = 4;

/// Changes the units if they are poor at the best point, or if `is_forced` and any would change much.
/// Returns whether it did. The caller then fits the operator's size anew.
pub fn equilibrate(search: &mut Search, linear: &mut Linear, workspace: &mut MethodMemory, is_forced: bool) -> bool {
    let Search { system, best, .. } = search;
    let (form, [columns, rows, a, b]) = (system.form, workspace.spare());
    let n = form.unknowns;
    columns.fill(0.0);
    rows.fill(0.0);
    if system.is_separable {
        let may_differ = form.multipliers() == 0 && !system.has_resolvent() && !form.is_strong;
        match linear.prefers_direct().then(|| linear.jacobian(system, best)).flatten() {
            Some(jacobian) => from_entries(jacobian, n, [is_forced, may_differ], [columns, rows], [a, b]),
            None => from_products(system, best, [columns, rows], [a, b]),
        }
    }
    if system.has_resolvent() {
        // The resolvent is computed once for each unit, so there should be few.
        columns.iter_mut().chain(&mut *rows).for_each(|log| *log = (*log / COARSE).round() * COARSE);
    }
    let spread =
        |logs: &[f64]| logs.iter().fold(f64::MIN, |a, &b| a.max(b)) - logs.iter().fold(f64::MAX, |a, &b| a.min(b));
    let is_uneven = spread(&columns[..n]) + spread(&rows[..n]) > if is_forced { 4.0 } else { SPREAD };
    if !is_uneven {
        columns.fill(0.0);
        rows.fill(0.0);
    }
    // The methods take 1 for a typical length, where the point gives them none.
    let size = |i: usize| {
        let room = (best.y[i] - system.lower[i]).max(system.upper[i] - best.y[i]);
        let pull = if is_uneven { rows[i] } else { -system.unit.log2() - columns[i] };
        let step = (exponent(best.g[i] + system.normal(best, i)) + pull).min(exponent(room) - columns[i]);
        (exponent(best.y[i]) - columns[i]).max(step)
    };
    let length = (0..n).map(size).fold(f64::NEG_INFINITY, f64::max);
    let own = (0..n).map(|i| exponent(best.y[i]) - columns[i]).fold(f64::NEG_INFINITY, f64::max);
    // A step from a poor point can be any length, and the operator need not be alike at both its ends.
    let length = if own.is_finite() && !form.is_affine { length.min(own + SPREAD) } else { length };
    let length = if length.is_finite() { length } else { 0.0 };
    if !is_uneven && (!is_forced || length > -SPREAD) {
        return false;
    }
    // A multiplier has one unit for its row and its column, so the unknowns that it is tied to must as well.
    let of_rows = if form.multipliers() > 0 { length } else { -length };
    let units = &system.oracle.units;
    for i in 0..n {
        let within = |log: f64, unit: f64| log.round().clamp(-FURTHEST - unit.log2(), FURTHEST - unit.log2()).exp2();
        (columns[i], rows[i]) = (within(columns[i] + length, units.column(i)), within(rows[i] + of_rows, units.row(i)));
    }
    system.unit = if is_uneven { 1.0 } else { system.unit } * (length + of_rows).round().exp2();
    change_units(system, best, [&columns[..n], &rows[..n]]);
    true
}

/// Goes back to the problem's own units. The caller then fits the operator's size anew.
pub fn restore_units(search: &mut Search, workspace: &mut MethodMemory) {
    let (Search { system, best, .. }, [columns, rows, ..]) = (search, workspace.spare());
    let n = system.form.unknowns;
    (0..n).for_each(|i| (columns[i], rows[i]) = (1.0 / system.column(i), 1.0 / system.row(i)));
    system.unit = 1.0;
    change_units(system, best, [&columns[..n], &rows[..n]]);
}

fn change_units(system: &mut System, best: &mut Point, [columns, rows]: [&[f64]; 2]) {
    system.oracle.units.change(columns, rows);
    let frame = &mut *system.frame;
    for lengths in [&mut best.y, &mut frame.lower, &mut frame.upper] {
        update(lengths, columns, |length, column| length / column);
    }
    for values in [&mut best.g, &mut best.normal] {
        update(values, rows, |value, row| value * row);
    }
    frame.operator_changed();
    system.remeasure(best);
}

/// The power of 2 nearest below the size of `value`, and −∞ for 0.
#[inline]
fn exponent(value: f64) -> f64 {
    match (value.to_bits() >> 52) & 0x7ff {
        0 => f64::NEG_INFINITY,
        0x7ff => f64::INFINITY,
        bits => bits as f64 - 1023.0,
    }
}

fn for_entries(jacobian: &Jacobian, j: usize, mut visit: impl FnMut(usize, f64)) {
    for (i, log) in jacobian.column(j).map(|(i, value)| (i, exponent(value))).filter(|entry| entry.1.is_finite()) {
        visit(i, log);
    }
}

/// The exponent of the largest entry of each column and of each row, in the given units.
fn peaks(jacobian: &Jacobian, [columns, rows]: [&[f64]; 2], [of_columns, of_rows]: [&mut [f64]; 2]) {
    of_rows.fill(f64::NEG_INFINITY);
    for (j, peak) in of_columns.iter_mut().enumerate() {
        *peak = f64::NEG_INFINITY;
        for_entries(jacobian, j, |i, log| {
            let log = log + rows[i] + columns[j];
            (*peak, of_rows[i]) = (peak.max(log), of_rows[i].max(log));
        });
    }
}

/// Writes the exponents of the units. A row shares its column's unless that fails and they `may_differ`.
fn from_entries(
    jacobian: &Jacobian,
    unknowns: usize,
    [is_forced, may_differ]: [bool; 2],
    [columns, rows]: [&mut [f64]; 2],
    [a, b]: [&mut [f64]; 2],
) {
    peaks(jacobian, [columns, rows], [a, b]);
    let sizes = || a[..unknowns].iter().chain(&b[..unknowns]).copied().filter(|log| log.is_finite());
    if !is_forced && sizes().fold(f64::MIN, f64::max) - sizes().fold(f64::MAX, f64::min) <= SPREAD {
        return;
    }
    for is_shared in [true, false] {
        fit_logarithms(jacobian, is_shared, [columns, rows], [a, b]);
        for _ in 0..RUIZ_SWEEPS {
            peaks(jacobian, [columns, rows], [a, b]);
            let half = |peak: f64| if peak.is_finite() { 0.5 * peak } else { 0.0 };
            for i in 0..columns.len() {
                let [column, row] = if is_shared { [a[i].max(b[i]); 2] } else { [a[i], b[i]] };
                (columns[i], rows[i]) = (columns[i] - half(column), rows[i] - half(row));
            }
        }
        let is_lopsided = a.iter().zip(&*b).any(|(a, b)| (a - b).is_finite() && (a - b).abs() > LOPSIDED);
        if !may_differ || !is_lopsided {
            return;
        }
    }
}

/// Gauss–Seidel sweeps on Σ (log|Jᵢⱼ| + rowᵢ + columnⱼ)².
fn fit_logarithms(
    jacobian: &Jacobian,
    is_shared: bool,
    [columns, rows]: [&mut [f64]; 2],
    [sums, counts]: [&mut [f64]; 2],
) {
    for _ in 0..FITTING_SWEEPS {
        sums.fill(0.0);
        counts.fill(0.0);
        for j in 0..columns.len() {
            let (mut sum, mut count) = (0.0, 0.0);
            for_entries(jacobian, j, |i, log| {
                let is_doubled = is_shared && i == j;
                sum += if is_doubled { log } else { log + rows[i] };
                count += if is_doubled { 2.0 } else { 1.0 };
            });
            if count > 0.0 {
                columns[j] = -sum / count;
            }
            if is_shared {
                rows[j] = columns[j];
            } else {
                for_entries(jacobian, j, |i, log| (sums[i], counts[i]) = (sums[i] + log + columns[j], counts[i] + 1.0));
            }
        }
        for i in (0..rows.len()).filter(|&i| counts[i] > 0.0) {
            rows[i] = -sums[i] / counts[i];
        }
    }
}

/// Ruiz's iteration with the sizes of the rows taken from random products (Bradley and Murray, 2011).
fn from_products(system: &mut System, at: &Point, [logs, peaks]: [&mut [f64]; 2], [probe, image]: [&mut [f64]; 2]) {
    for sweep in 0..RUIZ_SWEEPS {
        peaks.fill(0.0);
        for attempt in 0..PROBES {
            for (i, entry) in probe.iter_mut().enumerate() {
                *entry = noise(PROBES * sweep + attempt, i) * logs[i].exp2();
            }
            system.derivative(at, probe, image);
            update(peaks, image, |peak, slope| peak.max(slope.abs()));
        }
        let mut most: f64 = 0.0;
        for (log, peak) in logs.iter_mut().zip(&*peaks).filter(|(_, peak)| peak.is_normal()) {
            let excess = peak.log2() + *log;
            (*log, most) = (*log - 0.5 * excess, most.max(excess.abs()));
        }
        if most < 0.5 * SPREAD {
            break;
        }
    }
    peaks.copy_from_slice(logs);
}
