//! Arithmetic on slices.

pub const LANES: usize = 8;

/// Σ term(aᵢ, bᵢ), in several running sums so that it vectorises.
#[inline]
pub fn sum_over(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    debug_assert_eq!(a.len(), b.len());
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..LANES {
            sums[lane] += term(a[lane], b[lane]);
        }
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b)).sum::<f64>()
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_over(a, b, |a, b| a * b)
}

/// The norm of entry(aᵢ, bᵢ), safe from overflow and underflow.
#[inline]
fn norm_over(a: &[f64], b: &[f64], entry: impl Fn(f64, f64) -> f64) -> f64 {
    let squares = sum_over(a, b, |a, b| entry(a, b).powi(2));
    if (1e-280..1e300).contains(&squares) || squares.is_nan() {
        return squares.sqrt();
    }
    let most = a.iter().zip(b).fold(0.0, |most: f64, (&a, &b)| most.max(entry(a, b).abs()));
    if most == 0.0 || most.is_infinite() {
        return most;
    }
    most * sum_over(a, b, |a, b| (entry(a, b) / most).powi(2)).sqrt()
}

pub fn norm(a: &[f64]) -> f64 {
    norm_over(a, a, |a, _| a)
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    norm_over(a, b, |a, b| a - b)
}

pub fn largest(a: &[f64]) -> f64 {
    a.iter().fold(0.0, |most, entry| entry.abs().max(most))
}

pub fn is_finite(a: &[f64]) -> bool {
    sum_over(a, a, |a, _| a * 0.0) == 0.0
}

/// ⟨a − b, c − d⟩
pub fn dot_of_differences([a, b]: [&[f64]; 2], [c, d]: [&[f64]; 2]) -> f64 {
    let mut sums = [0.0; LANES];
    let blocks = a.chunks(LANES).zip(b.chunks(LANES)).zip(c.chunks(LANES).zip(d.chunks(LANES)));
    for ((a, b), (c, d)) in blocks {
        for (sum, ((a, b), (c, d))) in sums.iter_mut().zip(a.iter().zip(b).zip(c.iter().zip(d))) {
            *sum += (a - b) * (c - d);
        }
    }
    sums.iter().sum()
}

/// outᵢ = entry(aᵢ, bᵢ)
#[inline]
pub fn combine(out: &mut [f64], a: &[f64], b: &[f64], entry: impl Fn(f64, f64) -> f64) {
    out.iter_mut().zip(a.iter().zip(b)).for_each(|(out, (&a, &b))| *out = entry(a, b));
}

/// outᵢ = entry(outᵢ, aᵢ)
#[inline]
pub fn update(out: &mut [f64], a: &[f64], entry: impl Fn(f64, f64) -> f64) {
    out.iter_mut().zip(a).for_each(|(out, &a)| *out = entry(*out, a));
}

pub fn add_multiple(out: &mut [f64], factor: f64, a: &[f64]) {
    update(out, a, |out, a| out + factor * a);
}

pub fn scale(out: &mut [f64], factor: f64) {
    out.iter_mut().for_each(|out| *out *= factor);
}

/// Scales to unit length, unless the length is 0 or not finite.
pub fn normalise(v: &mut [f64]) -> Option<f64> {
    let length = Some(norm(v)).filter(|length| length.is_normal())?;
    v.iter_mut().for_each(|entry| *entry /= length);
    Some(length)
}

/// Lets a NaN through, and does not mind bounds in the wrong order.
#[inline]
pub fn clamp(value: f64, lower: f64, upper: f64) -> f64 {
    let value = if value < lower { lower } else { value };
    if value > upper { upper } else { value }
}
