//! The products of a dense matrix and of its transpose, where neither needs the other: each entry is loaded once.

use super::dense::{add_rows_at, rows_at};
use crate::kernels::lanes::{Cpu, Lanes, Vectorised};

const TOGETHER: usize = 4;

/// `dense_rows` with x into `out`, and `add_dense_rows` with `factors` into `sums`.
pub fn dense_both(matrix: &[f64], x: &[f64], factors: &[f64], first_row: usize, out: &mut [f64], sums: &mut [f64]) {
    both_at(Cpu::best(), matrix, [x, factors], first_row, out, sums);
}

pub(super) fn both_at(
    level: Cpu,
    matrix: &[f64],
    [x, factors]: [&[f64]; 2],
    first_row: usize,
    out: &mut [f64],
    sums: &mut [f64],
) {
    assert!(x.len() == sums.len() && factors.len() == out.len());
    let grouped = if level.is_plain() || x.len() < 32 { 0 } else { out.len() / TOGETHER * TOGETHER };
    let (rows, (out, others)) = (&matrix[first_row * x.len()..][..grouped * x.len()], out.split_at_mut(grouped));
    level.run(BothProducts { rows, x, factors, out, sums });
    rows_at(level, matrix, x, first_row + grouped, others);
    add_rows_at(level, matrix, &factors[grouped..], first_row + grouped, sums);
}

/// `rows` holds a row as long as x and `sums` for each entry of `out`.
struct BothProducts<'a> {
    rows: &'a [f64],
    x: &'a [f64],
    factors: &'a [f64],
    out: &'a mut [f64],
    sums: &'a mut [f64],
}

impl Vectorised for BothProducts<'_> {
    #[inline(always)]
    fn vectorised<V: Lanes, Many: Lanes>(self) {
        let Self { rows, x, factors, out, sums } = self;
        let (len, whole) = (x.len(), x.len() / V::LANES * V::LANES);
        for (group, out) in out.as_chunks_mut::<TOGETHER>().0.iter_mut().enumerate() {
            let (rows, factors) = (&rows[group * TOGETHER * len..][..TOGETHER * len], &factors[group * TOGETHER..]);
            let (mut dots, mut weights) = ([V::splat(0.0); TOGETHER], [V::splat(0.0); TOGETHER]);
            for row in 0..TOGETHER {
                weights[row] = V::splat(factors[row]);
            }
            for column in (0..whole).step_by(V::LANES) {
                // SAFETY: the lanes are columns below `len`, in these rows, x and the sums.
                unsafe {
                    let (x, mut sum) = (V::read(x.as_ptr().add(column)), V::read(sums.as_ptr().add(column)));
                    for row in 0..TOGETHER {
                        let entries = V::read(rows.as_ptr().add(row * len + column));
                        (dots[row], sum) = (entries.mul_add(x, dots[row]), entries.mul_add(weights[row], sum));
                    }
                    sum.write(sums.as_mut_ptr().add(column));
                }
            }
            if whole < len {
                let (x, mut sum) = (V::load(&x[whole..]), V::load(&sums[whole..]));
                for row in 0..TOGETHER {
                    let entries = V::load(&rows[row * len..][whole..len]);
                    (dots[row], sum) = (entries.mul_add(x, dots[row]), entries.mul_add(weights[row], sum));
                }
                sum.store(&mut sums[whole..]);
            }
            *out = V::sums(dots);
        }
    }

    fn plain(self) {
        assert!(self.out.is_empty(), "without vectors the two products are apart");
    }
}
