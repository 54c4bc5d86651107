//! Seeded random vectors, of the shapes and sizes at which operators tend to go wrong.

use std::f64::consts::PI;

use crate::kernels::random::Random;

pub struct Sampler {
    len: usize,
    source: Random,
}

impl Sampler {
    pub fn new(len: usize) -> Self {
        Self { len, source: Random(0) }
    }

    /// Between −1 and 1.
    pub fn signed(&mut self) -> f64 {
        self.source.signed()
    }

    /// Between 0 and 1.
    pub fn fraction(&mut self) -> f64 {
        self.signed().abs()
    }

    pub fn below(&mut self, bound: usize) -> usize {
        ((self.fraction() * bound as f64) as usize).min(bound - 1)
    }

    /// Between the two powers of ten, evenly on a logarithmic scale.
    pub fn magnitude(&mut self, least: f64, most: f64) -> f64 {
        10f64.powf(least + (most - least) * self.fraction())
    }

    pub fn noise(&mut self) -> Vec<f64> {
        self.source.signed_vector(self.len)
    }

    /// The size of the points of one round: the usual sizes first, and most often.
    pub fn scale(&mut self, round: usize) -> f64 {
        match [1.0, 10.0, 0.1, 3.0, 100.0, 1e-3, 1e4].get(round) {
            Some(&scale) => scale,
            None if round.is_multiple_of(3) => self.magnitude(-8.0, 8.0),
            None => self.magnitude(-1.0, 2.5),
        }
    }

    /// A vector with entries up to about 1: rough, smooth, constant, of one sign, or with a few entries only.
    pub fn shape(&mut self) -> Vec<f64> {
        let len = self.len;
        let (level, place) = (self.signed(), self.below(len));
        match self.below(10) {
            0 => vec![level; len],
            1 => self.noise().into_iter().map(|entry| entry.copysign(level)).collect(),
            2 => self.noise().into_iter().map(f64::signum).collect(),
            3 => (0..len).map(|i| if i == place { level } else { 0.0 }).collect(),
            4 => {
                let end = place + self.magnitude(0.0, (len as f64).log10()) as usize;
                (0..len).map(|i| if (place..=end).contains(&i) { level } else { 0.0 }).collect()
            }
            5 => {
                let (waves, phase, offset) = (self.magnitude(-0.5, 1.0), PI * self.signed(), self.signed());
                (0..len).map(|i| level * (offset + (phase + PI * waves * i as f64 / len as f64).cos())).collect()
            }
            6 => self.noise().into_iter().map(|entry| entry.powi(7)).collect(),
            _ => self.noise(),
        }
    }
}
