//! A vector seen as runs of equal length: each run filled with one number, or added up.

use super::lanes::{Cpu, Lanes, Vectorised};

/// Sums that take turns in a long run, so that the compiler can vectorise them.
const TURNS: usize = 16;

/// Fills run k of `out` with `values[k]`.
pub fn spread(values: &[f64], out: &mut [f64]) {
    if let Some(len) = out.len().checked_div(values.len()).filter(|&len| len > 0) {
        Cpu::best().run(Spread { values, len, out });
    }
}

/// Sets `out[k]` to the sum of run k of `entries`, added up in an order that depends only on its length.
pub fn sums(entries: &[f64], out: &mut [f64]) {
    match entries.len().checked_div(out.len()) {
        None | Some(0) => out.fill(0.0),
        Some(len) => Cpu::best().run(Sums { entries, len, out }),
    }
}

/// Adds each run to `sums`, which is as long as one. `entries` are those from `first` on.
pub fn add_runs(entries: &[f64], first: usize, sums: &mut [f64]) {
    Cpu::best().run(AddedRuns { entries, column: first % sums.len(), len: sums.len(), sums });
}

/// Calls a method with the length of a run as a constant where it is short, so that the compiler can
/// vectorise across runs.
macro_rules! for_every_width {
    ($kernel:ident) => {
        impl Vectorised for $kernel<'_> {
            #[inline(always)]
            fn vectorised<Eight: Lanes, Many: Lanes>(self) {
                self.plain();
            }

            #[inline(always)]
            fn plain(self) {
                match self.len {
                    2 => self.with_len(2),
                    3 => self.with_len(3),
                    4 => self.with_len(4),
                    TURNS => self.with_len(TURNS),
                    len => self.with_len(len),
                }
            }
        }
    };
}

struct Spread<'a> {
    values: &'a [f64],
    len: usize,
    out: &'a mut [f64],
}

impl Spread<'_> {
    #[inline(always)]
    fn with_len(self, len: usize) {
        for (run, &value) in self.out.chunks_exact_mut(len).zip(self.values) {
            run.fill(value);
        }
    }
}

struct Sums<'a> {
    entries: &'a [f64],
    len: usize,
    out: &'a mut [f64],
}

impl Sums<'_> {
    #[inline(always)]
    fn with_len(self, len: usize) {
        for (out, run) in self.out.iter_mut().zip(self.entries.chunks_exact(len)) {
            let (rounds, rest) = run.as_chunks::<TURNS>();
            let mut sum = 0.0;
            for entry in rest {
                sum += entry;
            }
            if let [first, rounds @ ..] = rounds {
                let mut turns = *first;
                for round in rounds {
                    for turn in 0..TURNS {
                        turns[turn] += round[turn];
                    }
                }
                for half in [8, 4, 2, 1] {
                    for turn in 0..half {
                        turns[turn] += turns[turn + half];
                    }
                }
                sum += turns[0];
            }
            *out = sum;
        }
    }
}

struct AddedRuns<'a> {
    entries: &'a [f64],
    /// Of the first entry.
    column: usize,
    len: usize,
    sums: &'a mut [f64],
}

impl AddedRuns<'_> {
    #[inline(always)]
    fn with_len(self, len: usize) {
        let (head, entries) = self.entries.split_at(((len - self.column) % len).min(self.entries.len()));
        self.sums[self.column..].iter_mut().zip(head).for_each(|(sum, entry)| *sum += entry);
        let runs = entries.chunks_exact(len);
        let tail = runs.remainder();
        for run in runs {
            for (sum, entry) in self.sums[..len].iter_mut().zip(run) {
                *sum += entry;
            }
        }
        self.sums.iter_mut().zip(tail).for_each(|(sum, entry)| *sum += entry);
    }
}

for_every_width!(AddedRuns);
for_every_width!(Spread);
for_every_width!(Sums);
