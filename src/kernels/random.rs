//! Seeded random numbers. They use only +, −, ×, ÷ and roots, so that a seed gives the same bits everywhere.
//! Files depend on these streams: they must never change.

/// 2⁶⁴ over the golden ratio.
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// SplitMix64 (Steele, Lea and Flood, 2014).
#[derive(Clone, Copy)]
pub struct Random(pub u64);

impl Random {
    /// The next state, mixed but for the last shift.
    fn advance(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GOLDEN);
        let bits = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb)
    }

    fn bits(&mut self) -> u64 {
        let bits = self.advance();
        bits ^ (bits >> 31)
    }

    /// Uniform on [0, 1).
    pub fn uniform(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Uniform on (−1, 1).
    pub fn signed(&mut self) -> f64 {
        ((self.advance() >> 11) as f64 + 0.5) / (1u64 << 52) as f64 - 1.0
    }

    pub fn signed_vector(&mut self, len: usize) -> Vec<f64> {
        (0..len).map(|_| self.signed()).collect()
    }

    /// 1, 2, ... in an order that is as likely as any other, by the shuffle of Fisher and Yates.
    pub fn permutation(&mut self, out: &mut [f64]) {
        for last in 0..out.len() {
            out[last] = (last + 1) as f64;
            out.swap(last, (self.uniform() * (last + 1) as f64) as usize);
        }
    }

    /// Standard normal, by Marsaglia's polar method.
    pub fn normal(&mut self) -> f64 {
        loop {
            let (u, v) = (2.0 * self.uniform() - 1.0, 2.0 * self.uniform() - 1.0);
            let square = u * u + v * v;
            if square > 0.0 && square < 1.0 {
                return u * (-2.0 * logarithm(square) / square).sqrt();
            }
        }
    }
}

#[cfg(test)]
impl Random {
    pub fn below(&mut self, bound: usize) -> usize {
        self.bits() as usize % bound
    }

    pub fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == 0
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }
}

/// A whole number below 2⁵³ that depends on all of `parts`, and on their order.
pub fn mix(parts: impl Iterator<Item = f64>) -> f64 {
    (parts.fold(0, |state, part| Random(Random(state).bits() ^ (part + 0.0).to_bits()).bits()) >> 11) as f64
}

/// Entry `i` of probe vector number `probe`: without structure, between 0.2 and 1 in size, and always the same.
pub fn noise(probe: usize, i: usize) -> f64 {
    let mut bits = (i as u64 + 1).wrapping_add((probe as u64) << 40).wrapping_mul(GOLDEN);
    bits = (bits ^ (bits >> 31)).wrapping_mul(0xd6e8_feb8_6659_fd93);
    let signed = (bits ^ (bits >> 32)) as i64 as f64 / i64::MAX as f64;
    0.8 * signed + 0.2f64.copysign(signed)
}

pub fn fill_with_noise(out: &mut [f64], probe: usize) {
    out.iter_mut().enumerate().for_each(|(i, out)| *out = noise(probe, i));
}

/// Numbers between 1/2 and 1 in size, with no pattern that a structured matrix could share.
pub fn patternless(k: usize) -> f64 {
    let bits = (k as u64 + 1).wrapping_mul(GOLDEN);
    let signed = (bits ^ (bits >> 29)).wrapping_mul(0xbf58_476d_1ce4_e5b9) as i64 as f64 / u64::MAX as f64;
    signed + 0.5f64.copysign(signed)
}

/// Of a number in (0, 1), by the series of 2·artanh.
fn logarithm(mut x: f64) -> f64 {
    let mut doublings = 0.0;
    while x < std::f64::consts::FRAC_1_SQRT_2 {
        x *= 2.0;
        doublings += 1.0;
    }
    let ratio = (x - 1.0) / (x + 1.0);
    let series = (0..12).rev().fold(0.0, |sum, term| sum * ratio * ratio + 1.0 / f64::from(2 * term + 1));
    2.0 * ratio * series - doublings * std::f64::consts::LN_2
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stream_is_splitmix64() {
        // The generator's published first output for the seed 0.
        assert_eq!(Random(0).uniform(), (0xe220_a839_7b1d_cdaf_u64 >> 11) as f64 / 2f64.powi(53));
    }

    #[test]
    fn normal_numbers_have_the_normal_moments() {
        let mut stream = Random(1);
        let sample: Vec<f64> = (0..200_000).map(|_| stream.normal()).collect();
        for (power, expected, slack) in [(1, 0.0, 0.01), (2, 1.0, 0.015), (4, 3.0, 0.1)] {
            let moment = sample.iter().map(|x| x.powi(power)).sum::<f64>() / sample.len() as f64;
            assert!((moment - expected).abs() < slack, "moment {power} is {moment}");
        }
        assert!([1e-30, 0.3, 0.9].iter().all(|&x| (logarithm(x) / x.ln() - 1.0).abs() < 1e-15));
    }
}
