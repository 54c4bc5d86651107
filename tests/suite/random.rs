//! Seeded random numbers for the fuzzers and the planted problems.

#[allow(dead_code)]
#[path = "../../src/kernels/random.rs"]
mod generator;

pub use generator::Random;

impl Random {
    /// One of the blank-separated words.
    pub fn word<'a>(&mut self, words: &'a str) -> &'a str {
        self.pick(&words.split(' ').collect::<Vec<_>>())
    }
}
