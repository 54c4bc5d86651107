//! Searches for the pair of points at which an inequality fails most.
//!
//! Each round takes one scale. It samples pairs, asks the derivatives for the worst direction at two of the points,
//! and climbs from the best pair so far.

use super::probe::{Points, Probe, Reading};
use super::sampling::Sampler;
use crate::kernels::least_direction;
use crate::kernels::vector::{add_multiple, dot, largest, norm, normalise};

/// How far a pair is moved off a switch or an edge, as a share of its size.
const NUDGE: f64 = 1e-8;
/// A brief search has few rounds, so it spreads them over these powers of ten.
const BRIEF_SCALES: [i32; 9] = [0, 2, 4, -2, 6, 9, -4, -6, -9];

#[derive(Clone)]
pub struct Candidate {
    pub points: Points,
    pub reading: Reading,
}

/// What is known of the place to search.
#[derive(Clone)]
pub struct Ground {
    /// The roots of the weights of the space's pairing.
    pub roots: Vec<f64>,
    /// The fixed point, which x then never leaves.
    pub fixed: Option<Vec<f64>>,
    /// Constants of the subject's formula, near which it may change its nature.
    pub landmarks: Vec<Vec<f64>>,
    pub choices: usize,
    /// How far from the middle of the set an entry may be, if the search is for an estimate.
    pub reach: Option<f64>,
    /// See `Claim::has_slopes`.
    pub has_slopes: bool,
    pub is_brief: bool,
}

pub struct Hunt {
    pub probe: Probe,
    pub best: Option<Candidate>,
    best_of_round: Option<Candidate>,
    terrain: Ground,
    sampler: Sampler,
    /// A point well inside the set.
    middle: Vec<f64>,
    /// A point inside the set that lies on no switch, if pairs must be moved off those.
    generic: Option<Vec<f64>>,
}

fn moved(point: &[f64], factor: f64, direction: &[f64]) -> Vec<f64> {
    point.iter().zip(direction).map(|(entry, change)| entry + factor * change).collect()
}

impl Points {
    fn step(&self) -> Vec<f64> {
        moved(&self.y, -1.0, &self.x)
    }

    fn with(&self, x: Vec<f64>, y: Vec<f64>) -> Points {
        Points { x, y, choice: self.choice.clone() }
    }

    /// Two other points of the line, on which x is at 0 and y at 1.
    fn part(&self, from: f64, to: f64) -> Points {
        let step = self.step();
        self.with(moved(&self.x, from, &step), moved(&self.x, to, &step))
    }

    fn shifted(&self, factor: f64, direction: &[f64]) -> Points {
        self.with(moved(&self.x, factor, direction), moved(&self.y, factor, direction))
    }
}

impl Hunt {
    pub fn new(mut probe: Probe, terrain: Ground) -> Self {
        let len = terrain.roots.len();
        let mut sampler = Sampler::new(len);
        let mut middle = probe.project(vec![0.0; len]).unwrap_or_else(|| vec![0.0; len]);
        if probe.has_set() {
            let (start, mut count) = (middle.clone(), 1.0);
            for _ in 0..(probe.allowed_calls / 40).clamp(2, 12) {
                // Opposite points, so that no bound of a box holds the mean.
                let (noise, size) = (sampler.noise(), largest(&start).max(1.0));
                for point in [size, -size].into_iter().filter_map(|size| probe.project(moved(&start, size, &noise))) {
                    count += 1.0;
                    middle = moved(&middle, 1.0 / count, &moved(&point, -1.0, &middle));
                }
            }
        }
        let generic = terrain.has_slopes.then(|| {
            let other = probe.project(moved(&middle, largest(&middle).max(1.0), &sampler.noise()));
            let share = 0.2 + 0.5 * sampler.fraction();
            other.map_or(middle.clone(), |other| moved(&middle, share, &moved(&other, -1.0, &middle)))
        });
        Self { probe, best: None, best_of_round: None, terrain, sampler, middle, generic }
    }

    pub fn counterexample(&self) -> Option<&Candidate> {
        self.best.as_ref().filter(|best| best.reading.score > 0.0)
    }

    pub fn run(&mut self) {
        let effort = if self.terrain.is_brief { 6 } else { (self.probe.allowed_calls / 16).clamp(6, 60) };
        for round in 0.. {
            if self.probe.is_spent() || (self.terrain.reach.is_none() && self.counterexample().is_some()) {
                break;
            }
            self.best_of_round = None;
            let scale = match self.terrain.is_brief {
                true => 10f64.powi(BRIEF_SCALES[round % BRIEF_SCALES.len()]),
                false => self.sampler.scale(round),
            };
            let scale = scale.min(self.terrain.reach.map_or(f64::INFINITY, |reach| reach / 2.0));
            let mut last = None;
            for _ in 0..effort {
                self.probe.spend();
                last = self.sample(scale).and_then(|points| self.consider(points)).or(last);
            }
            for around in [self.best_of_round.clone(), last].into_iter().flatten() {
                self.follow_curvature(&around.points);
            }
            // Now and then the best of all gets a further climb.
            let start = if round % 4 == 3 { self.best.clone() } else { self.best_of_round.take() };
            start.into_iter().for_each(|start| self.climb(start, 2 * effort));
        }
    }

    /// Tries two points at which the inequality fails on the whole space, and their like in the set.
    pub fn follow_hint(&mut self, x: &[f64], y: &[f64]) {
        if self.counterexample().is_some() {
            return;
        }
        let (step, choice) = (moved(y, -1.0, x), vec![0.0; self.terrain.choices]);
        let base = match &self.terrain.fixed {
            Some(fixed) => fixed.clone(),
            None => moved(&self.middle, 1.0, x),
        };
        let unit = largest(&base).max(1.0) / largest(&step);
        let sizes = [1.0, unit, -unit, 1e-2 * unit, 1e-4 * unit, 1e3 * unit];
        for size in sizes.into_iter().skip(usize::from(largest(x) == 0.0)) {
            self.consider(Points { x: base.clone(), y: moved(&base, size, &step), choice: choice.clone() });
            if self.counterexample().is_some() {
                return;
            }
        }
        // From the middle of an orthant, rounding loses the small entries of the step; from its corner it does not.
        let [x, y] = [-1.0, 1.0].map(|sign| step.iter().map(|entry| (sign * unit * entry).max(0.0)).collect());
        self.consider(Points { x, y, choice });
    }

    /// Draws the points of a counterexample apart, and rounds them, as far as leaves it a clear one.
    pub fn simplify(&mut self) {
        let Some(mut found) = self.counterexample().cloned() else { return };
        let clear = 0.2 * found.reading.score;
        for (from, to) in [(-1.0, 2.0), (0.0, 2.0), (-1.0, 1.0)] {
            for _ in 0..40 {
                let is_close = largest(&found.points.step()) < 0.5 * largest(&found.points.x).max(1.0);
                let longer = is_close.then(|| self.read(found.points.part(from, to))).flatten();
                match longer.filter(|new| new.reading.score > clear && new.reading.size > 1.1 * found.reading.size) {
                    Some(longer) => found = longer,
                    None => break,
                }
            }
        }
        self.best = Some(found.clone());
        let size = largest(&found.points.x).max(largest(&found.points.y)).log10().floor() as i32;
        for digits in 0..8 {
            let power = 10f64.powi((digits - size).abs());
            let round = |entry: &f64| {
                if digits >= size { (entry * power).round() / power } else { (entry / power).round() * power }
            };
            let [x, y] =
                [&found.points.x, &found.points.y].map(|point| point.iter().map(|entry| round(entry) + 0.0).collect());
            let simpler = self.read(found.points.with(x, y));
            if let Some(simpler) = simpler.filter(|simpler| simpler.reading.score > 0.5 * clear) {
                self.best = Some(simpler);
                return;
            }
        }
    }

    /// Into the set. The projection of a far point is done again, since its error is relative to where it started.
    fn settle(&mut self, point: Vec<f64>) -> Option<Vec<f64>> {
        let before = largest(&point);
        let mut point = self.probe.project(point)?;
        if largest(&point) < 0.1 * before {
            point = self.probe.project(point)?;
        }
        let is_near =
            |reach: f64| point.iter().zip(&self.middle).all(|(entry, middle)| (entry - middle).abs() <= reach);
        self.terrain.reach.is_none_or(is_near).then_some(point)
    }

    /// The pair, moved a little into the set and off every switch, where a derivative is only a convention.
    fn nudged(&self, points: &Points) -> Option<Points> {
        let generic = self.generic.as_ref()?;
        let [from_x, from_y] = [&points.x, &points.y].map(|point| moved(generic, -1.0, point));
        let size = largest(&points.x).max(largest(&points.y));
        let share = (NUDGE * size / largest(&from_x).max(largest(&from_y))).min(0.1);
        let x = self.terrain.fixed.clone().unwrap_or_else(|| moved(&points.x, share, &from_x));
        Some(points.with(x, moved(&points.y, share, &from_y)))
    }

    fn read(&mut self, mut points: Points) -> Option<Candidate> {
        points.y = self.settle(points.y)?;
        points.x = match &self.terrain.fixed {
            Some(fixed) => fixed.clone(),
            None => self.settle(points.x)?,
        };
        let candidate = match self.nudged(&points) {
            None => Candidate { reading: self.probe.read(&points)?, points },
            Some(near) => {
                let reading = self.probe.read(&near)?;
                // The plainer points are the better witness, unless their slopes are not their neighbours'.
                let own = (reading.score > 0.0).then(|| self.probe.read(&points)).flatten();
                match own.filter(|own| (own.score - reading.score).abs() <= 1e-3 * reading.score) {
                    Some(reading) => Candidate { points, reading },
                    None => Candidate { points: near, reading },
                }
            }
        };
        for best in [&mut self.best, &mut self.best_of_round] {
            if best.as_ref().is_none_or(|best| candidate.reading.score > best.reading.score) {
                *best = Some(candidate.clone());
            }
        }
        Some(candidate)
    }

    /// Reads a pair. A premise and its conclusion can only disagree where both are near 0, so a pair whose
    /// conclusion is the smaller is also moved until they add up to 0: along its line, and by turning it.
    fn consider(&mut self, points: Points) -> Option<Candidate> {
        let first = self.read(points)?;
        if !self.probe.has_premise || first.reading.score > 0.0 || first.reading.premise <= first.reading.large {
            return Some(first);
        }
        let imbalance = first.reading.premise + first.reading.large;
        let slid = self.balance(&first, |t| first.points.part(t, t + 1.0));
        let turned = self.probe.tilt(&first.points).and_then(|normal| {
            let newton = -imbalance / (2.0 * dot(&normal, &normal));
            self.balance(&first, |t| {
                first.points.with(first.points.x.clone(), moved(&first.points.y, t * newton, &normal))
            })
        });
        [Some(first), slid, turned].into_iter().flatten().max_by(|a, b| a.reading.score.total_cmp(&b.reading.score))
    }

    /// The secant method along a path that has `start` at 0.
    fn balance(&mut self, start: &Candidate, path: impl Fn(f64) -> Points) -> Option<Candidate> {
        let imbalance = |candidate: &Candidate| candidate.reading.premise + candidate.reading.large;
        let (mut earlier, mut t, mut last) = ((0.0, imbalance(start)), 1.0f64, None);
        for _ in 0..4 {
            let Some(candidate) = t.is_finite().then(|| self.read(path(t))).flatten() else { break };
            let value = imbalance(&candidate);
            (earlier, t) = ((t, value), t - value * (t - earlier.0) / (value - earlier.1));
            if last.insert(candidate).reading.score > 0.0 {
                break;
            }
        }
        last
    }

    fn sample_point(&mut self, scale: f64) -> Option<Vec<f64>> {
        let mut shape = self.sampler.shape();
        let point = match self.sampler.below(8) {
            0 if !self.terrain.landmarks.is_empty() => {
                let (which, sign) = (self.sampler.below(self.terrain.landmarks.len()), self.sampler.signed().signum());
                let spread = scale.min(1.0) * self.sampler.magnitude(-5.0, 0.0);
                let landmark = self.terrain.landmarks[which].iter().cycle();
                shape.iter_mut().zip(landmark).for_each(|(entry, mark)| *entry = sign * mark + spread * *entry);
                shape
            }
            1..4 => moved(self.terrain.fixed.as_ref().unwrap_or(&self.middle), scale, &shape),
            _ => shape.iter().map(|entry| scale * entry).collect(),
        };
        if !self.probe.has_set() {
            return Some(point);
        }
        // Projections land on the boundary, so most are drawn inwards again.
        let point = self.probe.project(point)?;
        let inwards = [0.0, self.sampler.magnitude(-6.0, 0.0), self.sampler.fraction()][self.sampler.below(3)];
        Some(moved(&point, inwards, &moved(&self.middle, -1.0, &point)))
    }

    fn sample(&mut self, scale: f64) -> Option<Points> {
        let y = self.sample_point(scale)?;
        let x = match self.sampler.below(3) {
            0 => self.sample_point(scale)?,
            _ => moved(&y, scale * self.sampler.magnitude(-3.0, 0.3), &self.sampler.shape()),
        };
        let mut choice = vec![0.0; self.terrain.choices];
        if self.probe.has_choice {
            for half in choice.chunks_mut(y.len()) {
                let spread = scale.max(largest(&y)) * self.sampler.magnitude(-1.0, 2.0);
                half.copy_from_slice(&moved(&y, spread, &self.sampler.shape()));
            }
        }
        Some(Points { x, y, choice })
    }

    /// As y nears x the failure becomes a quadratic form. Finds the direction in which that is largest, among those
    /// that stay in the set and keep a premise near 0, and tries pairs along it.
    fn follow_curvature(&mut self, around: &Points) -> Option<()> {
        let inside = || moved(&around.y, 1e-2, &moved(&self.middle, -1.0, &around.y));
        let x = self
            .terrain
            .fixed
            .clone()
            .unwrap_or_else(|| if self.probe.has_set() { inside() } else { around.y.clone() });
        let (len, size) = (x.len(), largest(&x).max(largest(&around.step())));
        let roots = self.terrain.roots.clone();
        let unweighted = |v: &[f64]| -> Vec<f64> { v.iter().zip(&roots).map(|(entry, root)| entry / root).collect() };
        let spacing = 1e-6 * size * largest(&roots);
        // The part of a direction that lies along the set, with the weights taken into its entries.
        let along = |probe: &mut Probe, v: Vec<f64>| {
            if !probe.has_set() {
                return Some(v);
            }
            let factor = spacing / norm(&v);
            let point = probe.project(moved(&x, factor, &unweighted(&v)))?;
            Some((0..len).map(|i| (point[i] - x[i]) * roots[i] / factor).collect())
        };
        let mut normal = self.probe.tilt(&around.with(x.clone(), x.clone())).filter(|_| len > 1);
        normal = normal.and_then(|normal| along(&mut self.probe, unweighted(&normal)));
        normal.take_if(|normal| normalise(normal).is_none());
        let allowed = |probe: &mut Probe, v: Vec<f64>| {
            let mut v = along(probe, v)?;
            if let Some(normal) = &normal {
                let overlap = dot(&v, normal);
                add_multiple(&mut v, -overlap, normal);
            }
            Some(v)
        };
        let steps = len.min((self.probe.allowed_calls / 5).min(120));
        let start = allowed(&mut self.probe, self.sampler.noise())?;
        let direction = unweighted(&least_direction(start, steps, |v| {
            let near = around.with(x.clone(), moved(&x, spacing, &unweighted(v)));
            let gradient = (!self.probe.is_spent()).then(|| self.probe.gradient(&near, 0.0))??;
            allowed(&mut self.probe, unweighted(&gradient[len..]).into_iter().map(|entry| -entry / spacing).collect())
        })?);
        let unit = size / largest(&direction);
        for length in [1.0, -0.1, 1e-2, -1e-3, 1e-5] {
            self.consider(around.with(x.clone(), moved(&x, length * unit, &direction)));
        }
        Some(())
    }

    /// Takes each kind of move in turn, and keeps those that fail more. Each kind has a step that adapts.
    fn climb(&mut self, mut current: Candidate, moves: usize) {
        let mut steps = [0.5; 8];
        for kind in (0..steps.len()).cycle().take(moves) {
            if self.probe.is_spent() {
                return;
            }
            let proposals = self.propose(&current, kind, steps[kind]).unwrap_or_default();
            let before = current.reading.score;
            for points in proposals {
                current =
                    self.consider(points).filter(|new| new.reading.score > current.reading.score).unwrap_or(current);
            }
            steps[kind] = (steps[kind] * if current.reading.score > before { 2.0 } else { 0.4 }).min(4.0);
        }
    }

    fn propose(&mut self, current: &Candidate, kind: usize, step: f64) -> Option<Vec<Points>> {
        let Candidate { points, reading } = current;
        let len = points.y.len();
        let (length, size) = (largest(&points.step()), largest(&points.x).max(largest(&points.y)));
        let turned =
            |factor: f64, direction: &[f64]| points.with(points.x.clone(), moved(&points.y, factor, direction));
        let premise = if self.probe.has_premise { reading.premise } else { 0.0 };
        let mut uphill = |both: f64| {
            let gradient = self.probe.gradient(points, (premise + reading.small - reading.large) / reading.size)?;
            let sum = moved(&gradient[len..], both, &gradient[..len]);
            let direction: Vec<f64> =
                sum.iter().zip(&self.terrain.roots).map(|(entry, root)| entry / (root * root)).collect();
            Some((step / largest(&direction), direction)).filter(|(factor, _)| factor.is_finite())
        };
        Some(match kind {
            0 | 4 => uphill(0.0).map(|(factor, direction)| vec![turned(factor * length, &direction)])?,
            1 => uphill(1.0).map(|(factor, direction)| vec![points.shifted(factor * size, &direction)])?,
            // Some part of a segment fails at least as much as the whole, so halving closes in on a bump or a jump.
            2 | 6 => vec![points.part(0.0, 0.5), points.part(0.25, 0.75), points.part(0.5, 1.0)],
            3 => vec![turned(step * length, &self.sampler.shape()), points.part(0.0, 2.0), points.part(-1.0, 1.0)],
            5 => vec![points.shifted(step * size, &self.sampler.shape())],
            _ if self.probe.has_choice => {
                let change = [self.sampler.shape(), self.sampler.shape()].concat();
                vec![Points {
                    choice: moved(&points.choice, step * largest(&points.choice), &change),
                    ..points.clone()
                }]
            }
            // Half of the entries stop differing: one bad coordinate is found in a logarithmic number of moves.
            _ => {
                let noise = self.sampler.noise();
                let kept = |sign: f64| {
                    (0..len).map(|i| if sign * noise[i] > 0.0 { points.y[i] } else { points.x[i] }).collect()
                };
                [1.0, -1.0].map(|sign| points.with(points.x.clone(), kept(sign))).into()
            }
        })
    }
}
