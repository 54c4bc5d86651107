//! Newton's method for a nondecreasing function of one number, kept safe by a bracket.
//!
//! The caller evaluates the function, so that many searches can share one vector evaluation.

/// What is known of the function at one point.
#[derive(Clone, Copy, Debug)]
pub struct Evaluation {
    /// NaN outside the function's domain.
    pub value: f64,
    /// NaN when it is not known.
    pub slope: f64,
    /// The size of the terms that make up the value, which says how small rounding lets it get.
    pub size: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Advice {
    /// Probe `point` next.
    Continue,
    /// `point` is the root, or where the function jumps across 0.
    Root,
    /// `point` is an end of the interval or of the domain, and the root would lie beyond it.
    AtEnd,
    /// The function keeps one sign as far as numbers go.
    NoRoot,
    /// The function is not defined at the first point.
    Undefined,
}

/// The function is negative at `below.at` and positive at `above.at`, or undefined there.
#[derive(Clone, Copy, Debug)]
struct BracketEnd {
    at: f64,
    /// Infinite until probed, and NaN if undefined.
    size: f64,
    probed: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct RootSearch {
    pub point: f64,
    below: BracketEnd,
    above: BracketEnd,
    /// The last point at which the function was defined, and its value.
    last: Option<(f64, f64)>,
    /// The lengths of the last step and the one before.
    steps: [f64; 2],
    /// How many steps were not Newton's.
    fallbacks: u32,
}

/// A value within this many roundings of 0 is accepted once it stops shrinking.
const NOISE: f64 = 256.0 * f64::EPSILON;
/// How much longer than all before it a step into the unknown may be.
const GROWTH: f64 = 1e3;
const FARTHEST: f64 = 1e300;

impl RootSearch {
    /// A search of [lower, upper] from `start`.
    pub fn new(start: f64, lower: f64, upper: f64) -> Self {
        let end = |at| BracketEnd { at, size: f64::INFINITY, probed: false };
        // Adding 0 turns −0 into 0, at which 1/x has the sign of its domain.
        let point = start.max(lower).min(upper) + 0.0;
        Self { point, below: end(lower), above: end(upper), last: None, steps: [f64::INFINITY; 2], fallbacks: 0 }
    }

    /// Takes in the probe at `point`. `unit` is a guess at the reciprocal of the slope.
    pub fn advance(&mut self, probe: Evaluation, unit: f64) -> Advice {
        let (x, value) = (self.point, probe.value);
        let here = BracketEnd { at: x, size: value.abs(), probed: true };
        if value.is_nan() {
            let Some((defined, _)) = self.last else { return Advice::Undefined };
            *(if x < defined { &mut self.below } else { &mut self.above }) = here;
            return self.settle().unwrap_or_else(|| self.bisect());
        }
        let last = self.last.replace((x, value));
        let is_slow = last.is_some_and(|(_, before)| value.abs() > before.abs() / 2.0);
        let tolerance = probe.size * if is_slow { NOISE } else { f64::EPSILON };
        if value == 0.0 || (value.abs() <= tolerance && tolerance.is_finite()) {
            return Advice::Root;
        }
        let (behind, ahead) = if value < 0.0 { (&mut self.below, self.above) } else { (&mut self.above, self.below) };
        *behind = here;
        if x == ahead.at {
            return Advice::AtEnd;
        }
        if let Some(verdict) = self.settle() {
            return verdict;
        }
        let secant = || last.map_or(f64::NAN, |(before, earlier)| (value - earlier) / (x - before));
        let slope = if probe.slope.is_nan() { secant() } else { probe.slope };
        // The least step is long enough to close the bracket on a root next to x.
        let newton = (slope > 0.0 && slope.is_finite() && value.is_finite())
            .then(|| (value.abs() / slope).max(2.0 * f64::EPSILON * x.abs()).max(f64::MIN_POSITIVE));
        let room = (ahead.at - x).abs();
        if ahead.probed {
            return match newton.filter(|&step| step < room && step <= self.steps[1] / 2.0) {
                Some(step) => self.go(x - step.copysign(value)),
                None => self.bisect(),
            };
        }
        let step = self.stride(newton, value.abs() * unit, is_slow);
        match step < room {
            _ if step > FARTHEST && room.is_infinite() => Advice::NoRoot,
            true => self.go(x - step.copysign(value)),
            false => self.go(ahead.at),
        }
    }

    /// The length of a step towards a side that has not been seen.
    fn stride(&mut self, newton: Option<f64>, guess: f64, is_slow: bool) -> f64 {
        let before = if self.steps[0].is_finite() { self.steps[0] } else { 0.0 };
        let guess = if guess > 0.0 && guess.is_finite() { guess } else { 1.0 };
        match newton {
            Some(step) if is_slow => step.min(GROWTH * guess.max(before).max(self.point.abs())).max(2.0 * before),
            Some(step) => step.min(GROWTH * guess.max(before).max(self.point.abs())),
            None => {
                self.fallbacks += 1;
                guess.max(before * f64::from(self.fallbacks).exp2().min(GROWTH)).max(f64::EPSILON * self.point.abs())
            }
        }
    }

    /// Ends the search at the better end of a bracket that cannot shrink any more.
    fn settle(&mut self) -> Option<Advice> {
        let (below, above) = (self.below, self.above);
        let width = 4.0 * f64::EPSILON * below.at.abs().min(above.at.abs()) + 2.0 * f64::MIN_POSITIVE;
        if !(below.probed && above.probed) || above.at - below.at > width {
            return None;
        }
        let is_edge = below.size.is_nan() || above.size.is_nan();
        let is_better =
            |a: BracketEnd, b: BracketEnd| !a.size.is_nan() && (a.at == 0.0 || (b.at != 0.0 && a.size <= b.size));
        self.point = if above.size.is_nan() || is_better(below, above) { below.at } else { above.at };
        Some(if is_edge { Advice::AtEnd } else { Advice::Root })
    }

    /// Tries 0 first, where kinks and the edges of domains tend to be. Every other halving is of the
    /// numbers in the bracket rather than of its length, which finds a root of any magnitude.
    fn bisect(&mut self) -> Advice {
        let (a, b) = (self.below.at, self.above.at);
        self.fallbacks += 1;
        let middle = if a < 0.0 && b > 0.0 {
            0.0
        } else if self.fallbacks > 2 && self.fallbacks % 2 == 1 {
            let bits = |end: f64| end.abs().to_bits();
            let is_at_zero = a == 0.0 || b == 0.0;
            let size = if is_at_zero { f64::MIN_POSITIVE } else { f64::from_bits(bits(a).midpoint(bits(b))) };
            size.copysign(a + b)
        } else {
            a.midpoint(b)
        };
        self.go(middle)
    }

    fn go(&mut self, point: f64) -> Advice {
        self.steps = [(point - self.point).abs(), self.steps[0]];
        self.point = point;
        Advice::Continue
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The verdict, the point and the number of probes.
    fn search(start: f64, lower: f64, function: impl Fn(f64) -> (f64, f64)) -> (Advice, f64, usize) {
        let mut search = RootSearch::new(start, lower, f64::INFINITY);
        for probes in 1..1000 {
            let (value, slope) = function(search.point);
            let verdict = search.advance(Evaluation { value, slope, size: 0.0 }, 1.0);
            if verdict != Advice::Continue {
                return (verdict, search.point, probes);
            }
        }
        panic!("the search did not end");
    }

    #[test]
    fn smooth_roots_take_few_probes_with_or_without_slopes() {
        for known in [1.0, f64::NAN] {
            let (verdict, root, probes) = search(1.0, 0.0, |x| (x * x * x - 5.0, known * 3.0 * x * x));
            assert_eq!(verdict, Advice::Root);
            assert!((root - 5f64.cbrt()).abs() < 1e-15 && probes < 20, "{root} after {probes}");
        }
    }

    #[test]
    fn jumps_edges_and_tiny_roots_are_found() {
        let free = f64::NEG_INFINITY;
        assert_eq!(search(3.0, free, |x| (x - 0.5 + x.signum() * f64::from(x != 0.0), 1.0)).1, 0.0);
        let (verdict, edge, _) = search(1.0, free, |x| (x.sqrt() + 1.0, 0.5 / x.sqrt()));
        assert_eq!((verdict, edge), (Advice::AtEnd, 0.0));
        let (_, root, _) = search(1.0, free, |x| (x.ln() + 500.0, 1.0 / x));
        assert!((root.ln() + 500.0).abs() < 1e-12);
    }

    #[test]
    fn a_function_of_one_sign_ends_at_the_bound_or_has_no_root() {
        assert_eq!(search(5.0, 0.0, |x| (x + 1.0, 1.0)).0, Advice::AtEnd);
        assert_eq!(search(0.0, 0.0, |_| (-1.0, 0.0)).0, Advice::NoRoot);
        assert_eq!(search(0.0, 0.0, |x| (-1.0 - (-x).exp(), (-x).exp())).0, Advice::NoRoot);
    }
}
