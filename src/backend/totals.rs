//! Totals that are added up block by block, and norms whose squares overflow or underflow.

use crate::fuse::Total;
use crate::ir::SAFE_SQUARES;

/// 2^600. Where a sum of squares is not safe, that of the entries times or over this is.
pub const RESCALING: f64 = f64::from_bits((1023 + 600) << 52);
/// Beside a sum of squares this large, one that underflowed is less than rounding.
const DOMINANT_SQUARES: f64 = 1e-250;
/// Sums that take turns, so that the compiler can vectorise them.
const TURNS: usize = 8;

/// The total of some blocks.
#[derive(Clone, Copy, Default)]
pub struct Subtotal {
    /// For a norm, the sum of the squares in the blocks where that is safe.
    value: f64,
    /// For a norm, that of the other blocks.
    rescaled: f64,
}

impl Subtotal {
    pub fn empty(total: Total) -> Self {
        match total {
            Total::Reduce(by) => Self { value: by.identity(), rescaled: 0.0 },
            Total::Norm => Self::default(),
        }
    }

    /// `value` is what a segment gave for the block; only a norm ever asks for it again, `rescaled`.
    #[inline]
    pub fn add_block(&mut self, total: Total, value: f64, rescaled: impl FnOnce() -> f64) {
        match total {
            Total::Reduce(by) => self.value = by.combine(self.value, value),
            Total::Norm if SAFE_SQUARES.contains(&value) => self.value += value,
            Total::Norm if value < SAFE_SQUARES.start && self.value >= DOMINANT_SQUARES => {}
            Total::Norm => self.rescaled = hypot(self.rescaled, rescaled()),
        }
    }

    pub fn join(self, total: Total, other: Self) -> Self {
        match total {
            Total::Reduce(by) => Self { value: by.combine(self.value, other.value), ..self },
            Total::Norm => Self { value: self.value + other.value, rescaled: hypot(self.rescaled, other.rescaled) },
        }
    }

    pub fn result(self, total: Total) -> f64 {
        match total {
            Total::Reduce(_) => self.value,
            Total::Norm => hypot(self.value.sqrt(), self.rescaled),
        }
    }
}

/// Of two norms. Unlike `f64::hypot`, it keeps a NaN beside an infinity.
fn hypot(a: f64, b: f64) -> f64 {
    if a == 0.0 || b == 0.0 || a.is_nan() || b.is_nan() { a + b } else { a.hypot(b) }
}

/// The norm of entries, less any others, whose plain sum of squares is not safe.
#[cold]
pub fn rescaled_norm(entries: &[f64], less: Option<&[f64]>, squares: f64) -> f64 {
    let scale = if squares < 1.0 { RESCALING } else { RESCALING.recip() };
    let sum = match less {
        None => sum_of_squares(entries, entries, |entry, _| entry * scale),
        Some(others) => sum_of_squares(entries, others, |entry, other| (entry - other) * scale),
    };
    sum.sqrt() / scale
}

fn sum_of_squares(a: &[f64], b: &[f64], entry: impl Fn(f64, f64) -> f64) -> f64 {
    let ((rounds, rest), (others, other_rest)) = (a.as_chunks::<TURNS>(), b.as_chunks::<TURNS>());
    let add = |sums: [f64; TURNS], (a, b): (&[f64; TURNS], &[f64; TURNS])| {
        std::array::from_fn(|turn| sums[turn] + entry(a[turn], b[turn]).powi(2))
    };
    let sums = rounds.iter().zip(others).fold([0.0; TURNS], add);
    rest.iter().zip(other_rest).fold(sums.iter().sum(), |sum: f64, (&a, &b)| sum + entry(a, b).powi(2))
}
