//! A formula's integral by a rule that adapts to it, and closes in on each point where it may be singular or steep.

use super::formula::{Formula, Switch};
use crate::kernels::quadrature::{AtNodes, ORDER, Rule};

/// A panel is halved while its highest terms are above this share of the formula's size on it.
const SMOOTH: f64 = 1e-6;
/// Each ring around a point is this many times nearer to it than the last.
const CLOSING: f64 = 4.0;
const MOST_POINTS: usize = 64;
/// Panels that may be tried, besides `ORDER` for each that was given.
const SPARE_PANELS: usize = 6_000;

#[derive(Clone, Copy, Default)]
pub struct Estimate {
    pub value: f64,
    /// The integral of the absolute value.
    pub size: f64,
    /// How far rounding and extrapolation may have moved the value.
    pub doubt: f64,
    /// The size of what even this rule did not resolve.
    pub unresolved: f64,
}

impl std::ops::AddAssign for Estimate {
    fn add_assign(&mut self, other: Self) {
        self.value += other.value;
        self.size += other.size;
        self.doubt += other.doubt;
        self.unresolved += other.unresolved;
    }
}

/// The integrand grows as the distance from `at` to the power `order`, which is −1 or less.
#[derive(Clone, Copy, Debug)]
pub struct Pole {
    pub at: f64,
    pub order: f64,
}

struct Integrator<'a, 'r> {
    formula: &'a mut Formula<'r>,
    rule: &'a Rule,
    highest_terms: [AtNodes; 2],
    /// Distances far below this do not matter, even beside 0.
    unit: f64,
    /// An error that is nothing beside the whole integral.
    negligible: f64,
    panels_left: usize,
}

/// From the first of `edges` to the last. `rough_size` is a first idea of the integral's size.
pub fn integral(formula: &mut Formula, rule: &Rule, edges: &[f64], rough_size: f64) -> Result<Estimate, Pole> {
    let mut integrator = Integrator {
        formula,
        rule,
        highest_terms: rule.highest_terms(),
        unit: (edges[edges.len() - 1] - edges[0]).min(1.0),
        negligible: if rough_size.is_finite() { 1e-13 * rough_size } else { 0.0 },
        panels_left: SPARE_PANELS + ORDER * edges.len(),
    };
    let width = edges.windows(2).map(|panel| panel[1] - panel[0]).fold(0.0, f64::max);
    let mut total = Estimate::default();
    for ends in integrator.special_points(edges).windows(2) {
        let reach = width.min((ends[1] - ends[0]) / 2.0);
        total += integrator.towards(ends[0], reach)?;
        total += integrator.towards(ends[1], -reach)?;
        let (mut from, to) = (ends[0] + reach, ends[1] - reach);
        let inside = edges[edges.partition_point(|&edge| edge <= from)..].iter().copied().take_while(|&edge| edge < to);
        for edge in inside.chain((from < to).then_some(to)) {
            total += integrator.adapted(from, edge);
            from = edge;
        }
    }
    Ok(total)
}

fn evenly(from: f64, to: f64) -> AtNodes {
    std::array::from_fn(|k| if k == ORDER - 1 { to } else { from + (to - from) * k as f64 / (ORDER - 1) as f64 })
}

/// The places after which the side changes.
fn changes(sides: AtNodes) -> impl Iterator<Item = usize> {
    (0..ORDER - 1).filter(move |&k| sides[k].partial_cmp(&sides[k + 1]).is_some_and(|order| order.is_ne()))
}

impl Integrator<'_, '_> {
    /// The two ends, and the points between them where a switch changes.
    fn special_points(&mut self, edges: &[f64]) -> Vec<f64> {
        let (switches, mut brackets) = (self.formula.switches(), Vec::new());
        for panel in edges.windows(2).filter(|_| !switches.is_empty()) {
            let points = evenly(panel[0], panel[1]);
            self.formula.at(&points);
            for (position, &switch) in switches.iter().enumerate() {
                brackets.extend(changes(self.formula.sides(switch)).map(|k| (position, points[k], points[k + 1])));
            }
        }
        // A switch that changes often must not crowd out the others.
        let mut counts = vec![0; switches.len()];
        brackets.iter().for_each(|bracket| counts[bracket.0] += 1);
        brackets.sort_by_key(|bracket| counts[bracket.0]);
        let mut found = vec![edges[0], edges[edges.len() - 1]];
        for &(position, from, to) in brackets.iter().take(MOST_POINTS) {
            let point = self.place_of(switches[position], from, to);
            if found.iter().all(|known| (known - point).abs() > 1e-13 * known.abs() + 1e-19 * self.unit) {
                found.push(point);
            }
        }
        found.sort_by(f64::total_cmp);
        found
    }

    fn place_of(&mut self, switch: Switch, mut from: f64, mut to: f64) -> f64 {
        while to - from > 2.0 * f64::EPSILON * from.abs().max(to.abs()) + 1e-20 * self.unit + f64::MIN_POSITIVE {
            let points = evenly(from, to);
            self.formula.at(&points);
            let Some(k) = changes(self.formula.sides(switch)).next() else { break };
            (from, to) = (points[k], points[k + 1]);
        }
        if from <= 0.0 && 0.0 <= to { 0.0 } else { to }
    }

    fn adapted(&mut self, from: f64, to: f64) -> Estimate {
        let (width, points) = (to - from, self.rule.nodes.map(|node| from + (to - from) * node));
        let sum =
            |weights: &AtNodes, values: AtNodes| width * weights.iter().zip(values).map(|(a, b)| a * b).sum::<f64>();
        let (values, disturbed) = (self.formula.at(&points), self.formula.disturbed(&points, f64::EPSILON));
        let doubt = sum(&self.rule.weights, std::array::from_fn(|k| (values[k] - disturbed[k]).abs()));
        let (value, size) = (sum(&self.rule.weights, values), sum(&self.rule.weights, values.map(f64::abs)));
        let roughness: f64 = self.highest_terms.iter().map(|weights| sum(weights, values).abs()).sum();
        let blur = f64::EPSILON * from.abs().max(to.abs()) / width;
        self.panels_left = self.panels_left.saturating_sub(1);
        if !size.is_finite() || roughness <= (SMOOTH + 16.0 * blur) * size + 16.0 * doubt + self.negligible {
            return Estimate { value, size, doubt: doubt + blur * size, unresolved: 0.0 };
        }
        if self.panels_left == 0 || width < 1e-20 * self.unit {
            return Estimate { value, size, doubt, unresolved: roughness };
        }
        let mut total = self.adapted(from, from.midpoint(to));
        total += self.adapted(from.midpoint(to), to);
        total
    }

    /// The integral between `point` and `point + reach`, ring by ring. For a power of the distance the rings form a
    /// geometric series, whose ratio gives the rest, or shows that there is no sum.
    fn towards(&mut self, point: f64, reach: f64) -> Result<Estimate, Pole> {
        let nearest = (1e-10 * point.abs()).max(1e-13 * self.unit).max(f64::MIN_POSITIVE);
        let (mut rings, mut outer, mut is_lost) = (Vec::new(), reach, false);
        while outer.abs() > nearest {
            let ends = [point + outer, point + outer / CLOSING];
            let ring = self.adapted(ends[0].min(ends[1]), ends[0].max(ends[1]));
            is_lost = !ring.size.is_finite() || ring.doubt > 1e-4 * ring.size + self.negligible;
            if is_lost {
                break;
            }
            rings.push(ring);
            outer /= CLOSING;
        }
        let mut total = Estimate::default();
        rings.iter().for_each(|&ring| total += ring);
        let [.., first, second, last] = rings[..] else {
            let rest = self.adapted(point.min(point + outer), point.max(point + outer));
            total += rest;
            return Ok(total);
        };
        let (earlier, ratio) = (second.size / first.size, last.size / second.size);
        let rest = |ratio: f64| ratio / (1.0 - ratio);
        if ratio > 0.9999 && earlier > 0.9999 {
            // A logarithm beside the power raises the ratio by an amount that falls as one over the ring's number.
            let fall = (earlier / ratio).ln().max(0.0);
            let growth = ratio.ln() + fall * (outer.abs() / self.unit).log(CLOSING).min(0.0);
            let is_close = is_lost || outer.abs() < 1e-4 * reach.abs();
            if growth > -1e-4 - 3.0 * fall.min(0.005) && is_close && last.unresolved == 0.0 {
                return Err(Pole { at: point, order: -1.0 - growth.max(0.0) / CLOSING.ln() });
            }
        }
        let spread = 4.0 * (rest(ratio) - rest(earlier)).abs();
        if ratio < 1.0 && earlier < 1.0 && spread < rest(ratio) {
            let doubt = spread * last.size + last.doubt / (1.0 - ratio).powi(2);
            total +=
                Estimate { value: last.value * rest(ratio), size: last.size * rest(ratio), doubt, unresolved: 0.0 };
        } else {
            total.unresolved += (last.size - 16.0 * last.doubt).max(0.0);
        }
        Ok(total)
    }
}
