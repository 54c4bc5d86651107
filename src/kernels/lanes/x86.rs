//! Lanes in AVX2 and AVX-512 registers.
//!
//! The two types are private and reach a kernel only through the `run_` functions, so wherever one
//! of their methods runs, the CPU has its instructions.

use std::arch::x86_64::*;

use super::twin::Twin;
use super::{Lanes, Vectorised};

#[target_feature(enable = "avx2,fma")]
pub fn run_avx2(kernel: impl Vectorised) {
    kernel.vectorised::<Twin<Ymm>, Twin<Twin<Ymm>>>();
}

#[target_feature(enable = "avx2,fma,avx512f,avx512dq")]
pub fn run_avx512(kernel: impl Vectorised) {
    kernel.vectorised::<Zmm, Twin<Twin<Zmm>>>();
}

#[derive(Clone, Copy)]
struct Ymm(__m256d);

#[derive(Clone, Copy)]
struct Zmm(__m512d);

macro_rules! methods {
    ($($(#[$safety:ident])? [$($signature:tt)*] $body:expr;)*) => {$(
        #[inline(always)]
        $($safety)? $($signature)* {
            // SAFETY: the CPU has the instructions (see the module); pointers are as `Lanes` demands.
            unsafe { $body }
        }
    )*};
}

impl Ymm {
    methods! {
        [fn integers(self) -> __m256i] _mm256_castpd_si256(self.0);
        [fn from_integers(integers: __m256i) -> Self] Self(_mm256_castsi256_pd(integers));
        [fn mask_of(lanes: u32) -> __m256i] {
            let each = _mm256_setr_epi64x(1, 2, 4, 8);
            _mm256_cmpeq_epi64(_mm256_and_si256(_mm256_set1_epi32(lanes as i32), each), each)
        };
        [fn floor(self) -> Self] Self(_mm256_floor_pd(self.0));
    }

    /// Of a whole number from -1022 to 1023.
    #[inline(always)]
    fn two_to_the(self) -> Self {
        self.add(Self::splat(WHOLE + BIAS)).shift_left(52)
    }
}

/// From here on, the low bits of a number count in ones.
const WHOLE: f64 = (1u64 << 52) as f64;
const BIAS: f64 = 1023.0;

impl Lanes for Ymm {
    const LANES: usize = 4;
    type Mask = __m256d;

    methods! {
        [fn splat(value: f64) -> Self] Self(_mm256_set1_pd(value));
        #[unsafe] [fn read(from: *const f64) -> Self] Self(_mm256_loadu_pd(from));
        #[unsafe] [fn read_some(from: *const f64, lanes: u32) -> Self]
            Self(_mm256_maskload_pd(from, Self::mask_of(lanes)));
        // Single loads beat the gather instruction on AMD, and on Intel with current microcode.
        #[unsafe] [fn gather(from: *const f64, indices: *const u32) -> Self] {
            let at = |lane: usize| *from.add(*indices.add(lane) as usize);
            Self(_mm256_setr_pd(at(0), at(1), at(2), at(3)))
        };
        #[unsafe] [fn write(self, to: *mut f64)] _mm256_storeu_pd(to, self.0);
        #[unsafe] [fn write_some(self, to: *mut f64, lanes: u32)] _mm256_maskstore_pd(to, Self::mask_of(lanes), self.0);
        [fn add(self, other: Self) -> Self] Self(_mm256_add_pd(self.0, other.0));
        [fn sub(self, other: Self) -> Self] Self(_mm256_sub_pd(self.0, other.0));
        [fn mul(self, other: Self) -> Self] Self(_mm256_mul_pd(self.0, other.0));
        [fn div(self, other: Self) -> Self] Self(_mm256_div_pd(self.0, other.0));
        [fn mul_add(self, factor: Self, term: Self) -> Self] Self(_mm256_fmadd_pd(self.0, factor.0, term.0));
        [fn mul_sub(self, factor: Self, term: Self) -> Self] Self(_mm256_fmsub_pd(self.0, factor.0, term.0));
        [fn min(self, other: Self) -> Self] Self(_mm256_min_pd(self.0, other.0));
        [fn max(self, other: Self) -> Self] Self(_mm256_max_pd(self.0, other.0));
        [fn sums(vectors: [Self; 4]) -> [f64; 4]] {
            let [a, b, c, d] = vectors;
            let (ab, cd) = (_mm256_hadd_pd(a.0, b.0), _mm256_hadd_pd(c.0, d.0));
            let sums = _mm256_add_pd(_mm256_permute2f128_pd::<0x21>(ab, cd), _mm256_blend_pd::<0b1100>(ab, cd));
            std::mem::transmute::<__m256d, [f64; 4]>(sums)
        };
        [fn and(self, other: Self) -> Self] Self(_mm256_and_pd(self.0, other.0));
        [fn xor(self, other: Self) -> Self] Self(_mm256_xor_pd(self.0, other.0));
        [fn add_bits(self, other: Self) -> Self] Self::from_integers(_mm256_add_epi64(self.integers(), other.integers()));
        [fn sub_bits(self, other: Self) -> Self] Self::from_integers(_mm256_sub_epi64(self.integers(), other.integers()));
        [fn shift_left(self, bits: i32) -> Self]
            Self::from_integers(_mm256_sll_epi64(self.integers(), _mm_cvtsi32_si128(bits)));
        [fn shift_right(self, bits: i32) -> Self]
            Self::from_integers(_mm256_srl_epi64(self.integers(), _mm_cvtsi32_si128(bits)));
        [fn look_up(self, table: &[f64; 16]) -> Self] {
            let [a, b, c, d] = std::mem::transmute::<__m256d, [usize; 4]>(self.0);
            Self(_mm256_setr_pd(table[a % 16], table[b % 16], table[c % 16], table[d % 16]))
        };
        [fn at_most(self, other: Self) -> __m256d] _mm256_cmp_pd::<_CMP_LE_OQ>(self.0, other.0);
        [fn same_bits(self, other: Self) -> __m256d]
            _mm256_castsi256_pd(_mm256_cmpeq_epi64(self.integers(), other.integers()));
        [fn select(mask: __m256d, chosen: Self, otherwise: Self) -> Self]
            Self(_mm256_blendv_pd(otherwise.0, chosen.0, mask));
        [fn bits(mask: __m256d) -> u32] _mm256_movemask_pd(mask) as u32;
    }

    #[inline(always)]
    fn keep(self, lanes: u32) -> Self {
        self.and(Self::from_integers(Self::mask_of(lanes)))
    }

    #[inline(always)]
    fn exponent(self) -> Self {
        self.shift_right(52).xor(Self::splat(WHOLE)).sub(Self::splat(WHOLE + BIAS))
    }

    /// In two halves, so that overflow and underflow happen in the last product.
    #[inline(always)]
    fn scale(self, power: Self) -> Self {
        let power = power.floor().max(Self::splat(-2000.0)).min(Self::splat(2000.0));
        let half = power.mul(Self::splat(0.5)).floor();
        self.mul(half.two_to_the()).mul(power.sub(half).two_to_the())
    }
}

impl Zmm {
    methods! {
        [fn integers(self) -> __m512i] _mm512_castpd_si512(self.0);
        [fn from_integers(integers: __m512i) -> Self] Self(_mm512_castsi512_pd(integers));
        [fn folded(self) -> Ymm] Ymm(_mm256_add_pd(_mm512_castpd512_pd256(self.0), _mm512_extractf64x4_pd::<1>(self.0)));
    }
}

impl Lanes for Zmm {
    const LANES: usize = 8;
    type Mask = __mmask8;

    methods! {
        [fn splat(value: f64) -> Self] Self(_mm512_set1_pd(value));
        #[unsafe] [fn read(from: *const f64) -> Self] Self(_mm512_loadu_pd(from));
        #[unsafe] [fn read_some(from: *const f64, lanes: u32) -> Self] Self(_mm512_maskz_loadu_pd(lanes as u8, from));
        #[unsafe] [fn gather(from: *const f64, indices: *const u32) -> Self] {
            let (low, high) = (Ymm::gather(from, indices), Ymm::gather(from, indices.add(4)));
            Self(_mm512_insertf64x4::<1>(_mm512_castpd256_pd512(low.0), high.0))
        };
        #[unsafe] [fn write(self, to: *mut f64)] _mm512_storeu_pd(to, self.0);
        #[unsafe] [fn write_some(self, to: *mut f64, lanes: u32)] _mm512_mask_storeu_pd(to, lanes as u8, self.0);
        [fn add(self, other: Self) -> Self] Self(_mm512_add_pd(self.0, other.0));
        [fn sub(self, other: Self) -> Self] Self(_mm512_sub_pd(self.0, other.0));
        [fn mul(self, other: Self) -> Self] Self(_mm512_mul_pd(self.0, other.0));
        [fn div(self, other: Self) -> Self] Self(_mm512_div_pd(self.0, other.0));
        [fn mul_add(self, factor: Self, term: Self) -> Self] Self(_mm512_fmadd_pd(self.0, factor.0, term.0));
        [fn mul_sub(self, factor: Self, term: Self) -> Self] Self(_mm512_fmsub_pd(self.0, factor.0, term.0));
        [fn min(self, other: Self) -> Self] Self(_mm512_min_pd(self.0, other.0));
        [fn max(self, other: Self) -> Self] Self(_mm512_max_pd(self.0, other.0));
        [fn and(self, other: Self) -> Self] Self(_mm512_and_pd(self.0, other.0));
        [fn xor(self, other: Self) -> Self] Self(_mm512_xor_pd(self.0, other.0));
        [fn add_bits(self, other: Self) -> Self] Self::from_integers(_mm512_add_epi64(self.integers(), other.integers()));
        [fn sub_bits(self, other: Self) -> Self] Self::from_integers(_mm512_sub_epi64(self.integers(), other.integers()));
        [fn shift_left(self, bits: i32) -> Self]
            Self::from_integers(_mm512_sll_epi64(self.integers(), _mm_cvtsi32_si128(bits)));
        [fn shift_right(self, bits: i32) -> Self]
            Self::from_integers(_mm512_srl_epi64(self.integers(), _mm_cvtsi32_si128(bits)));
        [fn look_up(self, table: &[f64; 16]) -> Self]
            Self(_mm512_permutex2var_pd(Self::load(table).0, self.integers(), Self::load(&table[8..]).0));
        [fn exponent(self) -> Self] Self(_mm512_getexp_pd(self.0));
        [fn scale(self, power: Self) -> Self] Self(_mm512_scalef_pd(self.0, power.0));
        [fn at_most(self, other: Self) -> __mmask8] _mm512_cmp_pd_mask::<_CMP_LE_OQ>(self.0, other.0);
        [fn same_bits(self, other: Self) -> __mmask8] _mm512_cmpeq_epi64_mask(self.integers(), other.integers());
        [fn select(mask: __mmask8, chosen: Self, otherwise: Self) -> Self]
            Self(_mm512_mask_blend_pd(mask, otherwise.0, chosen.0));
        [fn keep(self, lanes: u32) -> Self] Self(_mm512_maskz_mov_pd(lanes as u8, self.0));
    }

    #[inline(always)]
    fn sums([a, b, c, d]: [Self; 4]) -> [f64; 4] {
        Ymm::sums([a.folded(), b.folded(), c.folded(), d.folded()])
    }

    #[inline(always)]
    fn bits(mask: __mmask8) -> u32 {
        mask.into()
    }
}
