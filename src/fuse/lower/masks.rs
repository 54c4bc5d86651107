//! Regularities in constant masks and coefficients that spare a loop from reading them.

use std::ops::Range;

use crate::fuse::Cycle;
use crate::fuse::blocks::LONGEST_BLOCK;

/// Enough for the boundaries of a grid; past it, the pieces of a window cost more than they save.
const MOST_PIECES: usize = 16;
/// A shorter constant stays in the first cache as it is.
const SHORTEST_CYCLE: usize = 8192;
pub const LONGEST_PERIOD: usize = 4096;
/// A mask with this many entries for each gap is read only at the gaps, so it need not stay in cache.
const SHORTEST_INTERIOR: usize = 48;
const BLOCK_WITH_EDGES: usize = 8192;

/// The array of a mask that repeats `keeps`, with a multiple of their number as its period.
pub fn laid_out(keeps: &[bool], period: usize) -> (Cycle, Vec<f64>) {
    let gaps = keeps.chunk_by(|a, b| a == b).filter(|run| !run[0]).count();
    let has_edges = keeps.iter().filter(|&&keeps| keeps).count() >= SHORTEST_INTERIOR * gaps.max(1);
    let cycle = Cycle { period, block: if has_edges { BLOCK_WITH_EDGES } else { LONGEST_BLOCK }, has_edges };
    let (len, keeps) = (period + cycle.block, |entry: usize| keeps[entry % keeps.len()]);
    let mut entries: Vec<f64> = (0..len).map(|entry| f64::from_bits(if keeps(entry) { u64::MAX } else { 0 })).collect();
    if has_edges {
        entries.resize(2 * len, 0.0);
        let mut bytes = 0;
        for entry in (0..len).rev() {
            bytes = if keeps(entry) { bytes + size_of::<f64>() as u64 } else { 0 };
            entries[len + entry] = f64::from_bits(bytes);
        }
    }
    (cycle, entries)
}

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
