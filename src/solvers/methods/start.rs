//! Finds a start at which the operator is defined, and multipliers that suit it.

use super::newton::DAMPING;
use crate::kernels::random::noise;
use crate::kernels::vector::{add_multiple, clamp, combine, norm};
use crate::solvers::linear::Linear;
use crate::solvers::problem::system::{Point, System};

/// The first attempts move each entry by these shares of its size, and the others by these distances.
const SHARES: [f64; 2] = [0.1, 1e-3];
const DISTANCES: [f64; 6] = [1.0, 1e-2, 1e2, 1e-5, 1e4, 1e7];
const ATTEMPTS: usize = 6 * (SHARES.len() + DISTANCES.len());
const RELAXATIONS: usize = 300;
/// A shift of this multiple of the operator's size all but holds an unknown still.
const STIFF: f64 = 1e4;

/// Makes `point` one where G is defined: `given`, or one around it, or one that the edges of the domain lead to.
/// Returns whether that took a search, or None if it failed.
pub fn find_defined(system: &mut System, given: &[f64], point: &mut Point, room: [&mut [f64]; 2]) -> Option<bool> {
    let [source, centre] = room;
    if let Some(attempt) = look_around(system, given, point, source) {
        return Some(attempt > 0);
    }
    system.confine(given, centre);
    let steps = (0..RELAXATIONS).take_while(|_| system.step_into_domain(centre, source)).count();
    (steps > 0).then(|| look_around(system, centre, point, source))?.map(|_| true)
}

/// The first attempt that succeeds.
fn look_around(system: &mut System, centre: &[f64], point: &mut Point, source: &mut [f64]) -> Option<usize> {
    let attempt = (0..=ATTEMPTS).find(|&attempt| {
        displace(system, centre, attempt, source);
        system.confine(source, &mut point.y);
        system.evaluate(point);
        point.is_defined() || system.oracle.is_broken()
    });
    attempt.filter(|_| point.is_defined())
}

/// The start itself at attempt 0. After that, points around it and around 0, off the bounds.
fn displace(system: &System, given: &[f64], attempt: usize, out: &mut [f64]) {
    out.copy_from_slice(given);
    let Some(attempt) = attempt.checked_sub(1) else { return };
    for (i, out) in out[..system.form.unknowns].iter_mut().enumerate() {
        let (lower, upper) = (system.lower[i], system.upper[i]);
        let length = match SHARES.get(attempt / 6) {
            Some(share) => share * out.abs(),
            None => DISTANCES[attempt / 6 - SHARES.len()],
        };
        let moved = match attempt % 6 {
            0 => *out + length,
            1 => length,
            2 => *out - length,
            3 => length * noise(attempt, i).abs(),
            4 => -length,
            _ => *out + length * noise(attempt, i),
        };
        let margin = (0.5 * length).min(0.25 * (upper - lower));
        *out = clamp(moved, lower + margin, upper - margin);
    }
}

/// Gives the active constraints the multipliers that best balance the operator at `point`. From none, Newton's
/// method could leap from beside a minimum to any other stationary point.
pub fn fit_multipliers(system: &mut System, linear: &mut Linear, point: &mut Point, [rhs, change]: [&mut [f64]; 2]) {
    let (form, unit) = (system.form, system.unit);
    let reach = 1e-9 * unit * norm(&point.y);
    let is_slack = |i: usize| i < form.unknowns + form.inequalities && point.g[i] > reach;
    linear.moved(system);
    linear.set_shifts(unit, |i| match i < form.unknowns {
        true if system.lower[i] < point.y[i] && point.y[i] < system.upper[i] => STIFF * unit,
        false if !is_slack(i) => DAMPING * unit,
        _ => f64::INFINITY,
    });
    combine(rhs, &point.g, &point.g, |g, _| -g);
    rhs[form.unknowns..].fill(0.0);
    if linear.solve_shifted(system, point, rhs, change, 1e-8).is_finite() {
        add_multiple(&mut point.y[form.unknowns..], 1.0, &change[form.unknowns..]);
        point.y[form.unknowns..][..form.inequalities].iter_mut().for_each(|price| *price = price.max(0.0));
        system.evaluate(point);
        linear.moved(system);
    }
}
