//! Two vectors as one of twice the length, which interleaves their instructions.

use super::Lanes;

#[derive(Clone, Copy)]
pub struct Twin<V>(V, V);

macro_rules! on_both {
    ($($name:ident($($vector:ident),* $(; $shared:ident: $type:ty)?)),* $(,)?) => {$(
        #[inline(always)]
        fn $name(self $(, $vector: Self)* $(, $shared: $type)?) -> Self {
            Self(self.0.$name($($vector.0,)* $($shared)?), self.1.$name($($vector.1,)* $($shared)?))
        }
    )*};
}

impl<V: Lanes> Lanes for Twin<V> {
    const LANES: usize = 2 * V::LANES;
    type Mask = (V::Mask, V::Mask);

    on_both! {
        add(other), sub(other), mul(other), div(other), mul_add(factor, term), mul_sub(factor, term),
        min(other), max(other), and(other), xor(other), add_bits(other), sub_bits(other),
        shift_left(; bits: i32), shift_right(; bits: i32), look_up(; table: &[f64; 16]), exponent(), scale(power),
    }

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self(V::splat(value), V::splat(value))
    }

    #[inline(always)]
    unsafe fn read(from: *const f64) -> Self {
        // SAFETY: the caller's promise covers both halves.
        unsafe { Self(V::read(from), V::read(from.add(V::LANES))) }
    }

    #[inline(always)]
    unsafe fn read_some(from: *const f64, lanes: u32) -> Self {
        // SAFETY: the caller's promise covers both halves.
        unsafe { Self(V::read_some(from, lanes), V::read_some(from.wrapping_add(V::LANES), lanes >> V::LANES)) }
    }

    #[inline(always)]
    unsafe fn gather(from: *const f64, indices: *const u32) -> Self {
        // SAFETY: the caller's promise covers both halves.
        unsafe { Self(V::gather(from, indices), V::gather(from, indices.add(V::LANES))) }
    }

    #[inline(always)]
    unsafe fn write(self, to: *mut f64) {
        // SAFETY: the caller's promise covers both halves.
        unsafe {
            self.0.write(to);
            self.1.write(to.add(V::LANES));
        }
    }

    #[inline(always)]
    unsafe fn write_some(self, to: *mut f64, lanes: u32) {
        // SAFETY: the caller's promise covers both halves.
        unsafe {
            self.0.write_some(to, lanes);
            self.1.write_some(to.wrapping_add(V::LANES), lanes >> V::LANES);
        }
    }

    #[inline(always)]
    fn sums([a, b, c, d]: [Self; 4]) -> [f64; 4] {
        V::sums([a.0.add(a.1), b.0.add(b.1), c.0.add(c.1), d.0.add(d.1)])
    }

    #[inline(always)]
    fn at_most(self, other: Self) -> Self::Mask {
        (self.0.at_most(other.0), self.1.at_most(other.1))
    }

    #[inline(always)]
    fn same_bits(self, other: Self) -> Self::Mask {
        (self.0.same_bits(other.0), self.1.same_bits(other.1))
    }

    #[inline(always)]
    fn select(mask: Self::Mask, chosen: Self, otherwise: Self) -> Self {
        Self(V::select(mask.0, chosen.0, otherwise.0), V::select(mask.1, chosen.1, otherwise.1))
    }

    #[inline(always)]
    fn bits(mask: Self::Mask) -> u32 {
        V::bits(mask.0) | V::bits(mask.1) << V::LANES
    }

    #[inline(always)]
    fn keep(self, lanes: u32) -> Self {
        Self(self.0.keep(lanes), self.1.keep(lanes >> V::LANES))
    }
}
