//! Elementary functions of whole slices.
//!
//! An entry's result depends on nothing but that entry. Special values are those of `std`, which also
//! serves rare arguments and CPUs without AVX2. The errors, in units in the last place, are at most:
//!
//! | exp | log, sin, cos, atan, cosh | tan, sinh, tanh | pow, exponent up to 4 in size | pow |
//! |---|---|---|---|---|
//! | 1 | 1.5 | 3.5 | 1 | 2.5 |

mod formulas;
mod tables;
#[cfg(test)]
mod tests;

use std::marker::PhantomData;

use super::lanes::{Cpu, Lanes, MOST_LANES, Vectorised, first_lanes};
use formulas::{Atan, Cos, Cosh, Elementary, Exp, Log, Pow, Sin, Sinh, Tan, Tanh};

macro_rules! functions {
    ($($name:ident: $formula:ident),*) => {$(
        pub fn $name(x: &[f64], out: &mut [f64]) {
            map::<$formula>(Cpu::best(), x, 0.0, out);
        }
    )*};
}

functions!(exp: Exp, log: Log, sin: Sin, cos: Cos, tan: Tan, atan: Atan, sinh: Sinh, cosh: Cosh, tanh: Tanh);

pub fn pow(x: &[f64], y: &[f64], out: &mut [f64]) {
    assert_eq!(x.len(), y.len());
    map::<Pow>(Cpu::best(), x, y, out);
}

pub fn pow_scalar(x: &[f64], y: f64, out: &mut [f64]) {
    map::<Pow>(Cpu::best(), x, y, out);
}

#[inline]
fn map<F: Elementary>(level: Cpu, x: &[f64], y: impl SecondArgument, out: &mut [f64]) {
    assert_eq!(x.len(), out.len());
    level.run(Entrywise { formula: PhantomData::<F>, x, y, out });
}

/// A second argument: one number for all entries, or one for each.
trait SecondArgument: Copy {
    fn at(self, index: usize) -> f64;
    fn lanes_from<V: Lanes>(self, index: usize) -> V;
}

impl SecondArgument for f64 {
    fn at(self, _: usize) -> f64 {
        self
    }

    #[inline(always)]
    fn lanes_from<V: Lanes>(self, _: usize) -> V {
        V::splat(self)
    }
}

impl SecondArgument for &[f64] {
    fn at(self, index: usize) -> f64 {
        self[index]
    }

    #[inline(always)]
    fn lanes_from<V: Lanes>(self, index: usize) -> V {
        V::load(&self[index..])
    }
}

struct Entrywise<'a, F, Y> {
    formula: PhantomData<F>,
    x: &'a [f64],
    y: Y,
    out: &'a mut [f64],
}

impl<F: Elementary, Y: SecondArgument> Entrywise<'_, F, Y> {
    #[inline(always)]
    fn step<V: Lanes>(&mut self, start: usize, count: usize) {
        const { assert!(V::LANES <= MOST_LANES) };
        let (values, done) = F::vector(V::load(&self.x[start..][..count]), self.y.lanes_from(start));
        values.store(&mut self.out[start..][..count]);
        let left = first_lanes(count) & !done;
        if left != 0 {
            Self::finish(self.x, self.y, self.out, start, left);
        }
    }

    #[cold]
    #[inline(never)]
    fn finish(x: &[f64], y: Y, out: &mut [f64], start: usize, mut lanes: u32) {
        while lanes != 0 {
            let index = start + lanes.trailing_zeros() as usize;
            out[index] = F::scalar(x[index], y.at(index));
            lanes &= lanes - 1;
        }
    }
}

impl<F: Elementary, Y: SecondArgument> Vectorised for Entrywise<'_, F, Y> {
    #[inline(always)]
    fn vectorised<Eight: Lanes, Many: Lanes>(mut self) {
        let (len, mut start) = (self.x.len(), 0);
        while len - start >= Many::LANES {
            self.step::<Many>(start, Many::LANES);
            start += Many::LANES;
        }
        while start < len {
            self.step::<Eight>(start, Eight::LANES.min(len - start));
            start += Eight::LANES;
        }
    }

    fn plain(self) {
        for (index, (out, &x)) in self.out.iter_mut().zip(self.x).enumerate() {
            *out = F::scalar(x, self.y.at(index));
        }
    }
}
