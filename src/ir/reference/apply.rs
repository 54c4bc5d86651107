//! Each operation on plain slices. This is the reference for every back end.

use crate::ir::{Failure, Op, Reduction, SAFE_SQUARES};

/// Computes an operation that needs no table of the graph. A scalar is a slice of one entry.
pub fn apply(op: Op, args: &[&[f64]], out: &mut [f64]) -> Result<(), Failure> {
    if out.is_empty() {
        return Ok(());
    }
    let entry = |position: usize, i: usize| args[position][if args[position].len() == 1 { 0 } else { i }];
    match op {
        Op::Const(bits) => out[0] = f64::from_bits(bits),
        Op::Iota => fill(out, |i| i as f64),
        Op::Splat | Op::Evaluated | Op::Frozen => fill(out, |i| entry(0, i)),
        Op::Unary(op) => fill(out, |i| op.apply(entry(0, i))),
        Op::Binary(op) => fill(out, |i| op.apply(entry(0, i), entry(1, i))),
        Op::Select => fill(out, |i| if entry(0, i) == 0.0 { entry(2, i) } else { entry(1, i) }),
        Op::Reduce(by) => out[0] = reduce(by, args[0]),
        Op::Norm if SAFE_SQUARES.contains(&args[0][0]) => out[0] = args[0][0].sqrt(),
        Op::Norm => out[0] = scaled_norm(args[1]),
        Op::At(index) => out[0] = args[0][index],
        Op::Concat => {
            let mut start = 0;
            for part in args {
                out[start..start + part.len()].copy_from_slice(part);
                start += part.len();
            }
        }
        Op::Shift(offset) => {
            fill(out, |i| i.checked_add_signed(offset).and_then(|i| args[0].get(i)).map_or(0.0, |&v| v))
        }
        Op::Gather => {
            for (out, &index) in out.iter_mut().zip(args[1]) {
                *out = args[0][checked_index(index, args[0].len())?];
            }
        }
        Op::Scatter => {
            out.fill(0.0);
            update(out, args[0], args[1], true)?;
        }
        Op::Update { adds } => {
            out.copy_from_slice(args[0]);
            update(out, args[1], args[2], adds)?;
        }
        Op::Collapse { by, times, inner: 1 } => {
            out.iter_mut().zip(args[0].chunks(times)).for_each(|(out, run)| *out = reduce(by, run));
        }
        Op::Collapse { by, times, inner } => {
            out.fill(by.identity());
            for (totals, runs) in out.chunks_mut(inner).zip(args[0].chunks(times * inner)) {
                for run in runs.chunks(inner) {
                    totals.iter_mut().zip(run).for_each(|(total, &value)| *total = by.combine(*total, value));
                }
            }
        }
        Op::MatVec { transposed: false } => {
            for (out, row) in out.iter_mut().zip(args[0].chunks(args[1].len())) {
                *out = row.iter().zip(args[1]).fold(0.0, |sum, (a, b)| sum + a * b);
            }
        }
        Op::MatVec { transposed: true } => combine_rows(args[1], args[0], out),
        Op::MatMul { inner } => {
            for (out, row) in out.chunks_mut(args[1].len() / inner).zip(args[0].chunks(inner)) {
                combine_rows(row, args[1], out);
            }
        }
        Op::Cumsum { reversed } => {
            let mut sum = 0.0;
            for k in 0..out.len() {
                let i = if reversed { out.len() - 1 - k } else { k };
                sum += args[0][i];
                out[i] = sum;
            }
        }
        Op::Data(_)
        | Op::Input(_)
        | Op::SparseVec(_)
        | Op::Call(_)
        | Op::Ensure(_)
        | Op::View(_)
        | Op::Place(_)
        | Op::Region(_)
        | Op::Result(_) => {
            return Err(crate::Diagnostic::bug(format!("{op:?} has no value of its own")).into());
        }
    }
    Ok(())
}

pub fn update(out: &mut [f64], values: &[f64], index: &[f64], adds: bool) -> Result<(), Failure> {
    for (&value, &index) in values.iter().zip(index) {
        let entry = &mut out[checked_index(index, out.len())?];
        *entry = if adds { *entry + value } else { value };
    }
    Ok(())
}

fn fill(out: &mut [f64], entry: impl Fn(usize) -> f64) {
    out.iter_mut().enumerate().for_each(|(i, out)| *out = entry(i));
}

/// By halves, so that rounding grows with the logarithm of the length.
fn reduce(by: Reduction, values: &[f64]) -> f64 {
    if values.len() <= 128 {
        return values.iter().fold(by.identity(), |total, &value| by.combine(total, value));
    }
    let (first, second) = values.split_at(values.len() / 2);
    by.combine(reduce(by, first), reduce(by, second))
}

fn combine_rows(weights: &[f64], matrix: &[f64], out: &mut [f64]) {
    out.fill(0.0);
    for (weight, row) in weights.iter().zip(matrix.chunks(out.len())) {
        out.iter_mut().zip(row).for_each(|(out, value)| *out += weight * value);
    }
}

/// The Euclidean norm of numbers whose squares may overflow or underflow.
fn scaled_norm(values: &[f64]) -> f64 {
    let largest = values.iter().fold(0.0, |largest, value| Reduction::Max.combine(largest, value.abs()));
    if largest == 0.0 || !largest.is_finite() {
        return largest;
    }
    largest * values.iter().map(|value| (value / largest).powi(2)).sum::<f64>().sqrt()
}

/// An index counted from 0 as a position in an array of `len` entries.
#[inline]
pub fn checked_index(index: f64, len: usize) -> Result<usize, Failure> {
    let position = index as usize;
    if position < len && position as f64 == index {
        return Ok(position);
    }
    Err(Failure::step(format!("index {} is not one of 1..{len}", index + 1.0)))
}
