//! Regularities in constant masks and coefficients that spare a loop from reading them.

use std::ops::Range;

/// Enough for the boundaries of a grid; past it, the pieces of a window cost more than they save.
const MOST_PIECES: usize = 16;
/// A shorter constant stays in the first cache as it is.
const SHORTEST_CYCLE: usize = 8192;
pub const LONGEST_PERIOD: usize = 2048;

/// Where a condition has the given truth, if that is a few ranges.
pub fn ranges_where(condition: &[f64], truth: bool) -> Option<Vec<Range<usize>>> {
    let runs = condition.chunk_by(|&a, &b| (a == 0.0) == (b == 0.0)).scan(0, |end, run| {
        *end += run.len();
        Some(((run[0] != 0.0) == truth).then_some(*end - run.len()..*end))
    });
    Some(runs.flatten().take(MOST_PIECES + 1).collect::<Vec<_>>()).filter(|ranges| ranges.len() <= MOST_PIECES)
}

/// The period of a long vector, if it has a short one.
pub fn period(values: &[f64]) -> Option<usize> {
    if values.len() < SHORTEST_CYCLE {
        return None;
    }
    let same = |a: usize, b: usize| values[a].to_bits() == values[b].to_bits();
    // Knuth, Morris and Pratt's borders. A short period of the whole is a multiple of this prefix's shortest.
    let mut borders = vec![0; 2 * LONGEST_PERIOD];
    for end in 1..borders.len() {
        let mut border = borders[end - 1];
        while border > 0 && !same(border, end) {
            border = borders[border - 1];
        }
        borders[end] = border + usize::from(same(border, end));
    }
    let period = borders.len() - borders[borders.len() - 1];
    (period <= LONGEST_PERIOD && (period..values.len()).all(|at| same(at, at - period))).then_some(period)
}
