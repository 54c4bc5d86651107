//! An inequality, compiled: how badly it fails at a pair of points, and which way it would fail more.

use std::time::{Duration, Instant};

use super::claim::Inequality;
use super::constants::rounding_with_constants;
use super::nodes::Waves;
use super::rounding::INNER;
use super::{Effort, Inquiry};
use crate::ir::{Failure, Machine, Map, Node, Op, Reduction};
use crate::source::{Diagnostic, Result};

/// The operations that one search may take, about a twentieth of a second's worth.
const WORK: f64 = 1e8;
const FEWEST_CALLS: f64 = 60.0;
const MOST_CALLS: f64 = 40_000.0;
/// The cost of an inner solve or of the host's code is not known beforehand.
const PATIENCE: Duration = Duration::from_millis(500);
/// The relative accuracy expected of a claimed constant, which may come from an iteration such as `opnorm`.
pub const CONSTANT_ACCURACY: f64 = 1e-10;

#[derive(Clone)]
pub struct Points {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub choice: Vec<f64>,
}

#[derive(Clone, Copy)]
pub struct Reading {
    pub premise: f64,
    pub small: f64,
    pub large: f64,
    pub size: f64,
    /// By how much the inequality fails beyond what rounding explains, over `size`. Above 0 it is a counterexample.
    pub score: f64,
}

pub struct Probe {
    value: Box<dyn Machine>,
    /// The gradient in x and y of the failure less a multiple of the size.
    gradient: Option<Box<dyn Machine>>,
    /// The gradient of the premise in y.
    tilt: Option<Box<dyn Machine>>,
    projection: Option<Box<dyn Machine>>,
    pub has_premise: bool,
    pub has_choice: bool,
    pub allowed_calls: usize,
    calls: usize,
    deadline: Option<Instant>,
    pub pairs: usize,
    pub undefined_pairs: usize,
    /// What went wrong in the set-up, as opposed to at one point.
    pub error: Option<Diagnostic>,
}

impl Probe {
    /// Its projection keeps points in the claim's set, and near the span of the `waves`.
    pub fn new(context: &Inquiry, inequality: &Inequality, waves: Option<Waves>) -> Result<Self> {
        let (g, on) = (context.g, context.claim.on.as_ref().filter(|set| !set.is_whole()));
        let Inequality { x, y, choice, size, .. } = *inequality;
        let projection = on.map(|set| Map::build(g, g.shape(y), |point| set.project(g, point))).transpose()?;
        let is_exact =
            |map: &Map| g.between(&[map.input], &[map.output]).iter().skip(1).all(|&node| g.op(node).is_pointwise());
        // A point is in a box or not. In another set it lies only to the accuracy of the projection.
        let doubt = |point: Node| match &projection {
            Some(map) if !is_exact(map) => g.mul(g.reduce(Reduction::Max, g.abs(point)), g.number(INNER)),
            _ => g.number(0.0),
        };
        let (small, large) = (inequality.small.value, inequality.large.value);
        let premise = inequality.premise.as_ref().map(|premise| premise.value);
        let roots = [small, large, premise.unwrap_or(small)];
        let rounding = rounding_with_constants(g, &roots, &[(x, doubt(x)), (y, doubt(y)), (choice, g.number(0.0))]);
        let slack = g.add(
            g.add(rounding.of(small), rounding.of(large)),
            g.mul(g.min(g.abs(small), g.abs(large)), g.number(CONSTANT_ACCURACY)),
        );
        let sure_premise = premise.map_or(g.number(0.0), |premise| g.sub(premise, rounding.of(premise)));
        let value = g.concat(&[roots[2], small, large, size, sure_premise, slack]);

        let smoothing = |waves: Waves| {
            Map::build(g, g.shape(y), |point| -> Result<Node> {
                let smooth = waves.nearest(g, context.claim.subject.space(), point)?;
                Ok(projection.map_or(smooth, |map| map.apply(g, smooth)))
            })
        };
        let projection = waves.map(smoothing).transpose()?.or(projection);

        let ratio = g.input(g.shape(size));
        let failure = g.add(g.sub(small, large), premise.unwrap_or(g.number(0.0)));
        let gradient =
            g.vjp_each(g.sub(failure, g.mul(ratio, size)), &[x, y], g.number(1.0)).map(|parts| g.concat(&parts));
        let tilt = premise.and_then(|premise| g.vjp(premise, y, g.number(1.0)).ok());
        let derivative = |node: Node| context.machine(vec![x, y, choice, ratio], node);
        let projecting = projection.map_or(0.0, |map| 2.0 * g.cost(map.output, map.input));
        let cost = 2.0 * g.cost(value, y) + projecting + 20.0 * g.len(y) as f64 + 200.0;
        let computed = [value, projection.map_or(value, |map| map.output)];
        let has_calls = g.all_varying(&computed).into_iter().any(|node| matches!(g.op(node), Op::Call(_)));
        let share = context.effort.share();
        let fewest = if context.effort == Effort::Full { FEWEST_CALLS } else { FEWEST_CALLS / 3.0 };
        Ok(Self {
            value: context.machine(vec![x, y, choice], value)?,
            gradient: gradient.ok().map(derivative).transpose()?,
            tilt: tilt.map(derivative).transpose()?,
            projection: projection.map(|map| context.machine(vec![map.input], map.output)).transpose()?,
            has_premise: premise.is_some(),
            has_choice: g.depends_on(value, &[choice]),
            allowed_calls: (share * WORK / cost).clamp(fewest, share * MOST_CALLS) as usize,
            calls: 0,
            deadline: has_calls.then(|| Instant::now() + PATIENCE.mul_f64(share)),
            pairs: 0,
            undefined_pairs: 0,
            error: None,
        })
    }

    pub fn is_spent(&self) -> bool {
        self.calls >= self.allowed_calls
            || self.error.is_some()
            || (self.calls as f64 >= FEWEST_CALLS / 2.0
                && self.deadline.is_some_and(|deadline| Instant::now() > deadline))
    }

    fn succeeded(&mut self, outcome: Result<(), Failure>, out: &[f64]) -> Option<()> {
        if let Err(Failure::Error(error)) = &outcome {
            self.error = Some(error.clone());
        }
        (outcome.is_ok() && out.iter().all(|entry| entry.is_finite())).then_some(())
    }

    /// None where the subject is not defined, or rounding could explain anything.
    pub fn read(&mut self, points: &Points) -> Option<Reading> {
        self.calls += 1;
        if points.x == points.y {
            return None;
        }
        let mut out = [0.0; 6];
        let outcome = self.value.call(&[&points.x, &points.y, &points.choice], &mut out);
        self.pairs += 1;
        self.undefined_pairs += usize::from(outcome.is_err() || !out[..3].iter().all(|side| side.is_finite()));
        self.succeeded(outcome, &out)?;
        let [premise, small, large, size, sure_premise, slack] = out;
        let failure = small - large - slack;
        // A premise may hold with equality only if it is exact.
        let margin = if sure_premise == 0.0 { failure } else { failure.min(sure_premise) };
        Some(Reading { premise, small, large, size, score: margin / size }).filter(|reading| reading.score.is_finite())
    }

    /// In x and then in y, of the failure less `ratio` times the size.
    pub fn gradient(&mut self, points: &Points, ratio: f64) -> Option<Vec<f64>> {
        let mut out = vec![0.0; 2 * points.y.len()];
        let outcome = self.gradient.as_mut()?.call(&[&points.x, &points.y, &points.choice, &[ratio]], &mut out);
        self.calls += 1;
        self.succeeded(outcome, &out).map(|()| out)
    }

    pub fn tilt(&mut self, points: &Points) -> Option<Vec<f64>> {
        let mut out = vec![0.0; points.y.len()];
        let outcome = self.tilt.as_mut()?.call(&[&points.x, &points.y, &points.choice, &[0.0]], &mut out);
        self.succeeded(outcome, &out).map(|()| out)
    }

    pub fn has_set(&self) -> bool {
        self.projection.is_some()
    }

    pub fn project(&mut self, point: Vec<f64>) -> Option<Vec<f64>> {
        let Some(projection) = &mut self.projection else { return Some(point) };
        let mut out = vec![0.0; point.len()];
        let outcome = projection.call(&[&point], &mut out);
        let succeeded = self.succeeded(outcome, &out);
        self.calls += usize::from(succeeded.is_none());
        succeeded.map(|()| out)
    }

    /// Counts an attempt that may come to nothing, so that every search ends.
    pub fn spend(&mut self) {
        self.calls += 1;
    }
}
