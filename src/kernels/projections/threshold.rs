//! The level at which a vector is cut to project it onto a simplex, by Michelot's method.

/// For entries (x, w), the largest x and the τ ≤ 0 with Σ w·max(x − largest − τ, 0) = `total`.
///
/// Measuring from the largest entry keeps a huge x from rounding the total away. A good `guess` at τ
/// leaves few `candidates`, which is working space and does not grow if it can hold the entries.
pub fn simplex_threshold(
    entries: impl Iterator<Item = (f64, f64)> + Clone,
    total: f64,
    guess: f64,
    candidates: &mut Vec<(f64, f64)>,
) -> (f64, f64) {
    let is_above = |x: f64, largest: f64| x > largest || x.is_nan();
    let start = (f64::NEG_INFINITY, 1.0);
    let (largest, weight) =
        entries.clone().fold(start, |top, entry| if is_above(entry.0, top.0) { entry } else { top });
    let entries = entries.map(|(x, w)| (x - largest, w));
    let mut level = improved(entries.clone(), total, guess).max(-total / weight);
    candidates.clear();
    candidates.extend(entries.filter(|entry| entry.0 >= level));
    loop {
        level = level.max(improved(candidates.iter().copied(), total, level));
        let before = candidates.len();
        candidates.retain(|entry| entry.0 >= level);
        if candidates.len() == before {
            return (largest, level);
        }
    }
}

/// A Newton step from `level`. From either side it ends at or below the answer.
fn improved(entries: impl Iterator<Item = (f64, f64)>, total: f64, level: f64) -> f64 {
    let (mass, measure) = entries.fold((0.0, 0.0), |(mass, measure), (x, w)| {
        let w = if x >= level { w } else { 0.0 };
        (mass + w * x.max(level), measure + w)
    });
    (mass - total) / measure
}
