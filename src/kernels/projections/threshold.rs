//! The level at which a vector is cut to project it onto a simplex (Michelot, 1986).

/// For entries (x, w), the largest x and the τ ≤ 0 with Σ w·max(x − largest − τ, 0) = `total`.
///
/// Measuring from the largest entry keeps a huge x from rounding the total away. `candidates` is
/// working space, and does not grow if it can hold the entries.
pub fn simplex_threshold(
    entries: impl Iterator<Item = (f64, f64)> + Clone,
    total: f64,
    candidates: &mut Vec<(f64, f64)>,
) -> (f64, f64) {
    let is_above = |x: f64, largest: f64| x > largest || x.is_nan();
    let start = (f64::NEG_INFINITY, 1.0);
    let (largest, weight) =
        entries.clone().fold(start, |top, entry| if is_above(entry.0, top.0) { entry } else { top });
    let mut level = -total / weight;
    candidates.clear();
    candidates.extend(entries.map(|(x, w)| (x - largest, w)).filter(|entry| entry.0 >= level));
    loop {
        let (mass, measure) = candidates.iter().fold((0.0, 0.0), |(mass, measure), (x, w)| (mass + w * x, measure + w));
        level = level.max((mass - total) / measure);
        let before = candidates.len();
        candidates.retain(|entry| entry.0 >= level);
        if candidates.len() == before {
            return (largest, level);
        }
    }
}
