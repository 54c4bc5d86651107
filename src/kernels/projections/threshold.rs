//! The level at which a vector is cut to project it onto a simplex, by Michelot's method.

use std::ops::Range;

use crate::kernels::lanes::{Cpu, Lanes, MOST_LANES, Vectorised};

/// A search that has not ended after this many passes goes on among the entries that are left.
const MOST_PASSES: usize = 24;
/// A shorter one is looked at entry by entry.
const SHORTEST: usize = 32;
/// A longer vector is looked at in halves, on two threads if there are two.
const LONGEST_PART: usize = 1 << 17;

/// `simplex_threshold` of consecutive entries, in vectors. From a good guess it takes three passes.
pub fn slice_threshold(
    x: &[f64],
    weights: Option<&[f64]>,
    total: f64,
    guess: f64,
    candidates: &mut Vec<(f64, f64)>,
) -> (f64, f64) {
    let [largest, unordinary] = survey(x, None, Question::Largest);
    let (mut level, mut counted) = (guess.min(0.0), None);
    for pass in (0..MOST_PASSES).take_while(|_| unordinary == 0.0) {
        let [mass, measure] = survey(x, weights, Question::Above { largest, level });
        if counted == Some(measure) {
            return (largest, level);
        }
        // The first step ends at or below the answer, and the others climb to it.
        let next = (mass - total) / measure;
        (level, counted) = (if pass == 0 { next } else { next.max(level) }, Some(measure));
    }
    let entries = (0..x.len()).map(|at| (x[at], weights.map_or(1.0, |weights| weights[at])));
    simplex_threshold(entries, total, level, candidates)
}

#[derive(Clone, Copy)]
enum Question {
    /// The largest entry, and a number that is 0 if all are finite.
    Largest,
    /// The weighted sum and the weight of the x − largest that reach the level.
    Above { largest: f64, level: f64 },
}

impl Question {
    #[inline(always)]
    fn join(self, a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
        [if let Question::Largest = self { a[0].max(b[0]) } else { a[0] + b[0] }, a[1] + b[1]]
    }
}

#[inline(always)]
fn survey(x: &[f64], weights: Option<&[f64]>, question: Question) -> [f64; 2] {
    let mut answer = [if let Question::Largest = question { f64::NEG_INFINITY } else { 0.0 }, 0.0];
    match x.len() {
        ..SHORTEST => Survey { x, weights, question, answer: &mut answer }.plain(),
        SHORTEST..=LONGEST_PART => Cpu::best().run(Survey { x, weights, question, answer: &mut answer }),
        _ => answer = in_halves(x, weights, question),
    }
    answer
}

fn in_halves(x: &[f64], weights: Option<&[f64]>, question: Question) -> [f64; 2] {
    let half = |half: Range<usize>| survey(&x[half.clone()], weights.map(|weights| &weights[half]), question);
    let middle = (x.len() / 2).next_multiple_of(8);
    let (first, second) = (|| half(0..middle), || half(middle..x.len()));
    // Outside a pool, rayon would start its global one.
    let (a, b) = if rayon::current_thread_index().is_some() { rayon::join(first, second) } else { (first(), second()) };
    question.join(a, b)
}

struct Survey<'a> {
    x: &'a [f64],
    weights: Option<&'a [f64]>,
    question: Question,
    answer: &'a mut [f64; 2],
}

impl Vectorised for Survey<'_> {
    #[inline(always)]
    fn vectorised<Eight: Lanes, Many: Lanes>(self) {
        let (whole, zero) = (self.x.len() / Many::LANES * Many::LANES, Many::splat(0.0));
        let (mut first, mut second) = (Many::splat(self.answer[0]), zero);
        for (vector, entries) in self.x.chunks_exact(Many::LANES).enumerate() {
            let entries = Many::load(entries);
            (first, second) = match self.question {
                Question::Largest => (first.max(entries), entries.mul_add(zero, second)),
                Question::Above { largest, level } => {
                    let entries = entries.sub(Many::splat(largest));
                    let weights = match self.weights {
                        Some(weights) => Many::load(&weights[vector * Many::LANES..]),
                        None => Many::splat(1.0),
                    };
                    let is_kept = Many::splat(level).at_most(entries);
                    let (entries, weights) =
                        (Many::select(is_kept, entries, zero), Many::select(is_kept, weights, zero));
                    (entries.mul_add(weights, first), second.add(weights))
                }
            };
        }
        let (mut firsts, mut seconds) = ([0.0; MOST_LANES], [0.0; MOST_LANES]);
        first.store(&mut firsts);
        second.store(&mut seconds);
        for (&first, second) in firsts[..Many::LANES].iter().zip(seconds) {
            *self.answer = self.question.join(*self.answer, [first, second]);
        }
        Survey { x: &self.x[whole..], weights: self.weights.map(|weights| &weights[whole..]), ..self }.plain();
    }

    #[inline(always)]
    fn plain(self) {
        for (at, &x) in self.x.iter().enumerate() {
            let weight = self.weights.map_or(1.0, |weights| weights[at]);
            let own = match self.question {
                Question::Largest => [x, 0.0 * x],
                Question::Above { largest, level } => {
                    // Without a branch, which would be taken at random.
                    let weight = weight * f64::from(x - largest >= level);
                    [weight * (x - largest).max(level), weight]
                }
            };
            *self.answer = self.question.join(*self.answer, own);
        }
    }
}

/// For entries (x, w), the largest x and the τ ≤ 0 with Σ w·max(x − largest − τ, 0) = `total`.
///
/// Measuring from the largest entry keeps a huge x from rounding the total away. A good `guess` at τ
/// leaves few `candidates`, which is working space and does not grow if it can hold the entries.
pub fn simplex_threshold(
    entries: impl Iterator<Item = (f64, f64)> + Clone,
    total: f64,
    guess: f64,
    candidates: &mut Vec<(f64, f64)>,
) -> (f64, f64) {
    let is_above = |x: f64, largest: f64| x > largest || x.is_nan();
    let start = (f64::NEG_INFINITY, 1.0);
    let (largest, weight) =
        entries.clone().fold(start, |top, entry| if is_above(entry.0, top.0) { entry } else { top });
    let entries = entries.map(|(x, w)| (x - largest, w));
    let mut level = improved(entries.clone(), total, guess).max(-total / weight);
    candidates.clear();
    candidates.extend(entries.filter(|entry| entry.0 >= level));
    loop {
        level = level.max(improved(candidates.iter().copied(), total, level));
        let before = candidates.len();
        candidates.retain(|entry| entry.0 >= level);
        if candidates.len() == before {
            return (largest, level);
        }
    }
}

/// A Newton step from `level`. From either side it ends at or below the answer.
fn improved(entries: impl Iterator<Item = (f64, f64)>, total: f64, level: f64) -> f64 {
    let (mass, measure) = entries.fold((0.0, 0.0), |(mass, measure), (x, w)| {
        let w = if x >= level { w } else { 0.0 };
        (mass + w * x.max(level), measure + w)
    });
    (mass - total) / measure
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::random::Random;

    #[test]
    fn the_level_leaves_the_total_from_any_guess() {
        for seed in 0..200 {
            let random = &mut Random(seed);
            let len = if seed % 50 == 0 { 2 * LONGEST_PART + 5 } else { random.pick(&[3, 64, 77, 1000]) };
            let (shift, steepness) = (random.pick(&[0.0, -3.0, 1e12]), random.pick(&[0.01, 1.0, 30.0]));
            // Rounded, so that there are ties.
            let x: Vec<f64> =
                (0..len).map(|_| shift - ((steepness * random.signed()).exp() * 512.0).round() / 512.0).collect();
            let (total, guess) =
                (random.pick(&[0.0, 1e-3, 1.0, 1e6]), random.pick(&[0.0, -1e-3, -1.0, -1e9, f64::NAN]));
            let weights = random.one_in(2).then(|| (0..len).map(|_| 0.01 + random.uniform()).collect::<Vec<_>>());
            let weight = |at: usize| weights.as_ref().map_or(1.0, |weights| weights[at]);
            let (largest, level) = slice_threshold(&x, weights.as_deref(), total, guess, &mut Vec::new());
            assert_eq!(largest, x.iter().copied().fold(f64::NEG_INFINITY, f64::max));
            let sum: f64 = (0..len).map(|at| weight(at) * (x[at] - largest - level).max(0.0)).sum();
            assert!(level <= 0.0 && (sum - total).abs() <= 1e-10 * total, "seed {seed}: {sum}, not {total}");
        }
    }

    #[test]
    fn a_nan_is_not_passed_over() {
        let x: Vec<f64> = (0..100).map(|k| if k == 40 { f64::NAN } else { 1.0 }).collect();
        assert!(slice_threshold(&x, None, 1.0, 0.0, &mut Vec::new()).0.is_nan());
    }
}
