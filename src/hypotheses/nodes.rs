//! Tells a counterexample in a function space from an artefact of its nodes.
//!
//! Quadrature and interpolation are inexact on rough functions, and a search is drawn to just those. A true failure
//! stays as it is when the same functions are held on more nodes; an artefact shrinks or wanders.

use std::f64::consts::PI;

use super::claim::{Claim, Subject};
use super::probe::{Points, Probe};
use super::search::Candidate;
use super::{Compile, Effort, Inquiry};
use crate::ir::{Graph, Node};
use crate::kernels::vector::{add_multiple, dot, normalise};
use crate::model::{Grid, Space};
use crate::source::Result;

/// The most operations that one value may take on the finest nodes, unless those are only twice the file's.
const MOST_WORK: f64 = 3e7;
/// The two finest measures of a failure may differ by this share of the last.
const SETTLED: f64 = 0.125;
/// The failure on the file's nodes may be this many times that on the finest.
const MOST_SHRINKAGE: f64 = 4.0;
const MOST_BASIS_ENTRIES: usize = 1 << 23;

/// Makes the gauge of the claim at hand, with this many times the nodes in every function space.
pub type Finer<'a> = &'a dyn Fn(usize) -> Result<Gauge>;

/// A claim on some nodes, compiled, which outlives its graph.
pub struct Gauge {
    space: Space,
    probe: Probe,
    /// See `Inquiry::drift`.
    drift: f64,
}

impl Gauge {
    pub fn new(g: &Graph, claim: &Claim, compile: Compile) -> Result<Self> {
        let context = Inquiry { g, claim, compile, effort: Effort::Full };
        let inequality = claim.subject.inequality(g, claim.property)?;
        let drift = context.drift(&inequality)?.map_or(0.0, |drift| drift.0);
        Ok(Self { space: claim.subject.space().clone(), probe: Probe::new(&context, &inequality, None)?, drift })
    }

    /// The score of a pair of the space `from`.
    fn score(&mut self, from: &Space, points: &Points, between: Between) -> Option<f64> {
        let carried = |values: &[f64]| {
            let g = Graph::default();
            let node = from.resampled(&g, values, &self.space, |values, own, finer| match between {
                Between::Polynomials => own.evaluate(&g, g.data(values), finer.coordinate(&g)),
                Between::Steps => Ok(g.data(&steps(values, own, finer))),
            });
            Some(g.constant(node.ok()??).ok()?.to_vec())
        };
        let choice = match points.choice.len() == 2 * from.len() {
            true => points.choice.chunks(from.len()).map(carried).collect::<Option<Vec<_>>>()?.concat(),
            false => points.choice.clone(),
        };
        let (x, y) = (carried(&points.x)?, carried(&points.y)?);
        let points = Points { x: self.probe.project(x)?, y: self.probe.project(y)?, choice };
        self.probe.read(&points).map(|reading| reading.score)
    }
}

/// What a function is between its nodes. Either makes an element of the space, and so a counterexample.
#[derive(Clone, Copy)]
enum Between {
    Polynomials,
    /// These keep to the range of the values, which polynomials overshoot.
    Steps,
}

fn steps(values: &[f64], own: &Grid, finer: &Grid) -> Vec<f64> {
    let borders: Vec<f64> = own.nodes().windows(2).map(|pair| pair[0].midpoint(pair[1])).collect();
    finer.nodes().iter().map(|&t| values[borders.partition_point(|&border| border < t)]).collect()
}

/// Whether the measures of a failure, on ever more nodes, settle above 0.
fn persists(measures: &[f64]) -> bool {
    let [.., before, last] = *measures else { return true };
    last > 0.0 && (last - before).abs() <= SETTLED * last && measures[0] <= MOST_SHRINKAGE * last
}

/// Repeats failures on more nodes.
pub struct Refiner<'a> {
    space: &'a Space,
    finer: Finer<'a>,
    /// Empty if the nodes cannot be the cause of a failure.
    factors: &'static [usize],
    /// Made when the first failure is met.
    gauges: Option<Vec<Gauge>>,
}

impl<'a> Refiner<'a> {
    pub fn new(g: &Graph, subject: &'a Subject, cost: f64, finer: Finer<'a>) -> Self {
        let space = subject.space();
        let is_pointwise = matches!(subject, Subject::Operator { map, .. }
            if g.between(&[map.input], &[map.output]).iter().skip(1).all(|&node| g.op(node).is_pointwise()));
        let is_tabulated = 8.0 * cost > (space.len() as f64).powi(2);
        let fits = |factor: f64| cost * factor * if is_tabulated { factor } else { 1.0 } <= MOST_WORK;
        let factors: &[usize] = match () {
            () if is_pointwise || !space.has_nodes() => &[],
            () if fits(16.0) => &[4, 16],
            () if fits(4.0) => &[2, 4],
            () => &[2],
        };
        Self { space, finer, factors, gauges: None }
    }

    fn gauges(&mut self) -> &mut [Gauge] {
        let made = |factors: &[usize]| factors.iter().map(|&factor| (self.finer)(factor)).collect::<Result<Vec<_>>>();
        // Another space of the file may be too large to have so many nodes.
        self.gauges.get_or_insert_with(|| made(self.factors).or_else(|_| made(&[2])).unwrap_or_default())
    }

    pub fn matters(&self) -> bool {
        !self.factors.is_empty()
    }

    /// Whether a failure went untested, because the file does not compile on other nodes.
    pub fn has_failed(&self) -> bool {
        self.matters() && self.gauges.as_ref().is_some_and(Vec::is_empty)
    }

    pub fn confirms(&mut self, found: &Candidate) -> bool {
        let space = self.space;
        [Between::Polynomials, Between::Steps].into_iter().any(|between| {
            let finer = self.gauges().iter_mut().map(|gauge| gauge.score(space, &found.points, between));
            let scores = [Some(found.reading.score)].into_iter().chain(finer).collect::<Option<Vec<_>>>();
            scores.is_some_and(|scores| persists(&scores))
        })
    }

    pub fn confirms_drift(&mut self, drift: f64) -> bool {
        persists(&[drift].into_iter().chain(self.gauges().iter().map(|gauge| gauge.drift)).collect::<Vec<_>>())
    }
}

/// The smooth functions that a number of half-waves span.
#[derive(Clone, Copy)]
pub struct Waves {
    count: usize,
    /// Sines vanish at the ends, where an operator is most apt to make a jump.
    are_sines: bool,
}

impl Waves {
    pub const ALL: [Waves; 4] = [
        Waves { count: 4, are_sines: false },
        Waves { count: 8, are_sines: true },
        Waves { count: 12, are_sines: false },
        Waves { count: 32, are_sines: true },
    ];

    /// The nearest such function to `x`, in each factor that has nodes.
    pub fn nearest(self, g: &Graph, space: &Space, x: Node) -> Result<Node> {
        let (mut start, mut parts) = (0, Vec::new());
        for part in space.parts() {
            let own = g.slice(x, start, part.len());
            start += part.len();
            let Some((grid, weights)) = part.grid().zip(part.weights(g)) else {
                parts.push(own);
                continue;
            };
            let roots = g.sqrt(weights);
            let basis = g.data(&self.basis(grid, &g.constant(roots)?));
            parts.push(g.div(g.matvec(basis, g.matvec(basis, g.mul(roots, own), false), true), roots));
        }
        Ok(g.concat(&parts))
    }

    /// Orthonormal rows, with the `roots` of the weights taken into their entries.
    fn basis(self, grid: &Grid, roots: &[f64]) -> Vec<f64> {
        let mut rows: Vec<f64> = Vec::new();
        for k in 0..self.count.min(grid.len() / 4).min(MOST_BASIS_ENTRIES / grid.len()).max(1) {
            let wave = |t: f64| {
                let angle = PI * (t - grid.lo()) / (grid.hi() - grid.lo());
                if self.are_sines { ((k + 1) as f64 * angle).sin() } else { (k as f64 * angle).cos() }
            };
            let mut row: Vec<f64> = grid.nodes().iter().zip(roots).map(|(&t, root)| root * wave(t)).collect();
            for earlier in rows.chunks(grid.len()) {
                let overlap = dot(&row, earlier);
                add_multiple(&mut row, -overlap, earlier);
            }
            normalise(&mut row);
            rows.extend(row);
        }
        rows
    }
}
