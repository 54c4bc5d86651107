//! What is remembered of a run as it goes: a thinned trace, and enough to tell its rate.

use super::Sample;

/// A trace has at most this many samples.
const MOST_SAMPLES: usize = 2048;
/// The first iterations are always kept, for plots on a logarithmic axis.
const ALWAYS_KEPT: u64 = 64;

/// Samples at every multiple of a stride, which doubles when there are too many.
#[derive(Default)]
pub struct Trace {
    pub samples: Vec<Sample>,
    doublings: u32,
}

impl Trace {
    /// The first iteration after `done` that is wanted.
    pub fn next_after(&self, done: u64) -> u64 {
        if done < ALWAYS_KEPT { done + 1 } else { (done + 1).next_multiple_of(1 << self.doublings) }
    }

    pub fn wants(&self, iteration: u64) -> bool {
        iteration <= ALWAYS_KEPT || iteration.is_multiple_of(1 << self.doublings)
    }

    /// A later sample of the same iteration replaces the earlier.
    pub fn push(&mut self, sample: Sample) {
        self.samples.pop_if(|last| last.iteration == sample.iteration);
        if self.samples.len() >= MOST_SAMPLES {
            self.doublings += 1;
            let mut samples = std::mem::take(&mut self.samples);
            samples.retain(|own| self.wants(own.iteration));
            self.samples = samples;
        }
        self.samples.push(sample);
    }
}

/// A run that has not shrunk its measure below this share over its second half has stalled.
const STALLED_SHARE: f64 = 0.99;
/// Shorter runs are too short to call stalled.
const FEWEST_TO_STALL: u64 = 32;

/// The measure at the last two iterations that were powers of two.
#[derive(Default)]
pub struct Pace([(u64, f64); 2]);

impl Pace {
    pub fn next_after(done: u64) -> u64 {
        (done + 1).next_power_of_two()
    }

    pub fn note(&mut self, iteration: u64, measure: f64) {
        if iteration.is_power_of_two() && iteration > self.0[1].0 {
            self.0 = [self.0[1], (iteration, measure)];
        }
    }

    /// The factor per iteration since the last mark that lies at least a quarter of the run back.
    pub fn rate(&self, iteration: u64, measure: f64) -> Option<f64> {
        let (since, earlier) =
            self.0.into_iter().rfind(|&(since, _)| since > 0 && since <= iteration - iteration.div_ceil(4))?;
        Some((measure / earlier).powf(1.0 / (iteration - since) as f64)).filter(|rate| rate.is_finite())
    }

    pub fn has_stalled(&self, iteration: u64, measure: f64) -> bool {
        let share = self.rate(iteration, measure).map(|rate| rate.powf(iteration as f64 / 2.0));
        measure == 0.0
            || (iteration >= FEWEST_TO_STALL && share.is_some_and(|share| (STALLED_SHARE..2.0).contains(&share)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_billion_iterations_leave_a_bounded_even_trace() {
        let (mut trace, mut done) = (Trace::default(), 0);
        while done < 1_000_000_000 {
            done = trace.next_after(done);
            trace.push(Sample { iteration: done, evaluations: 0, seconds: 0.0, residual: 1.0, show: Vec::new() });
        }
        assert!((MOST_SAMPLES / 2..=MOST_SAMPLES).contains(&trace.samples.len()));
        assert!(trace.samples.windows(2).all(|pair| (1..2_000_000).contains(&(pair[1].iteration - pair[0].iteration))));
    }
}
