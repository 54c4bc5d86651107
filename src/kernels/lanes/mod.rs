//! Vectors of numbers, so that a kernel is written once and runs in the widest instructions of this CPU.
//!
//! Everything generic over `Lanes` must be `#[inline(always)]` and keep vectors out of closures:
//! only code that is inlined into `Cpu::run` is compiled with the CPU's features.
#![cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]

mod twin;
#[cfg(target_arch = "x86_64")]
mod x86;

/// The most lanes that any vector has, which is also the width of a set of lanes as bits.
pub const MOST_LANES: usize = 32;

/// Numbers side by side. Every operation acts on each lane alone, except `sums`.
pub trait Lanes: Copy {
    const LANES: usize;
    type Mask: Copy;

    fn splat(value: f64) -> Self;
    /// # Safety
    /// `LANES` entries must be readable.
    unsafe fn read(from: *const f64) -> Self;
    /// Zero in the lanes whose bits are clear.
    /// # Safety
    /// The entries whose bits are set must be readable.
    unsafe fn read_some(from: *const f64, lanes: u32) -> Self;
    /// # Safety
    /// `LANES` indices must be readable, and so must the entries that they name.
    unsafe fn gather(from: *const f64, indices: *const u32) -> Self;
    /// # Safety
    /// `LANES` entries must be writable.
    unsafe fn write(self, to: *mut f64);
    /// # Safety
    /// The entries whose bits are set must be writable.
    unsafe fn write_some(self, to: *mut f64, lanes: u32);

    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn div(self, other: Self) -> Self;
    /// `self * factor + term`, rounded once.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    /// `self * factor - term`, rounded once.
    fn mul_sub(self, factor: Self, term: Self) -> Self;
    /// `other` if either is NaN.
    fn min(self, other: Self) -> Self;
    /// `other` if either is NaN.
    fn max(self, other: Self) -> Self;
    /// The sum of the lanes of each of four vectors, all in the same order.
    fn sums(vectors: [Self; 4]) -> [f64; 4];

    fn and(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    fn add_bits(self, other: Self) -> Self;
    fn sub_bits(self, other: Self) -> Self;
    fn shift_left(self, bits: i32) -> Self;
    fn shift_right(self, bits: i32) -> Self;
    /// The entry that the lowest four bits name.
    fn look_up(self, table: &[f64; 16]) -> Self;
    /// floor(log2) of a positive normal number.
    fn exponent(self) -> Self;
    /// `self * 2^floor(power)`, for `self` near 1.
    fn scale(self, power: Self) -> Self;

    fn at_most(self, other: Self) -> Self::Mask;
    fn same_bits(self, other: Self) -> Self::Mask;
    fn select(mask: Self::Mask, chosen: Self, otherwise: Self) -> Self;
    fn bits(mask: Self::Mask) -> u32;
    /// Zero in the lanes whose bits are clear.
    fn keep(self, lanes: u32) -> Self;

    /// As many of the first entries as there are and as fit, then zeros.
    #[inline(always)]
    fn load(from: &[f64]) -> Self {
        // SAFETY: only entries of the slice are read.
        unsafe {
            if from.len() >= Self::LANES {
                Self::read(from.as_ptr())
            } else {
                Self::read_some(from.as_ptr(), first_lanes(from.len()))
            }
        }
    }

    /// As many of the first lanes as fit.
    #[inline(always)]
    fn store(self, to: &mut [f64]) {
        // SAFETY: only entries of the slice are written.
        unsafe {
            if to.len() >= Self::LANES {
                self.write(to.as_mut_ptr());
            } else {
                self.write_some(to.as_mut_ptr(), first_lanes(to.len()));
            }
        }
    }
}

/// The first `count` lanes, as bits.
#[inline(always)]
pub fn first_lanes(count: usize) -> u32 {
    ((1u64 << count) - 1) as u32
}

/// A computation in two forms.
pub trait Vectorised {
    /// `Eight` has eight lanes. `Many` has enough registers to hide the latency of a long formula.
    fn vectorised<Eight: Lanes, Many: Lanes>(self);
    /// For a CPU without wide vectors or fused multiplication.
    fn plain(self);
}

/// An instruction set that this CPU is known to have.
#[derive(Clone, Copy, Debug)]
pub struct Cpu(Instructions);

#[derive(Clone, Copy, Debug)]
enum Instructions {
    Plain,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Cpu {
    #[inline]
    pub fn best() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            let widest = is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512dq");
            return Self(if widest { Instructions::Avx512 } else { Instructions::Avx2 });
        }
        Self(Instructions::Plain)
    }

    #[cfg(test)]
    pub fn all() -> Vec<Self> {
        match Self::best().0 {
            Instructions::Plain => vec![Self::best()],
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => vec![Self(Instructions::Plain), Self::best()],
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => vec![Self(Instructions::Plain), Self(Instructions::Avx2), Self::best()],
        }
    }

    pub fn is_plain(self) -> bool {
        matches!(self.0, Instructions::Plain)
    }

    #[inline]
    pub fn run(self, kernel: impl Vectorised) {
        match self.0 {
            Instructions::Plain => kernel.plain(),
            // SAFETY: a level is only made after its features were detected.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => unsafe { x86::run_avx2(kernel) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => unsafe { x86::run_avx512(kernel) },
        }
    }
}
