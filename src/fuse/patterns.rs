//! Regularities in constant vectors that spare a loop from reading them.

use std::ops::Range;

use super::Piece;

/// Enough for the boundaries of a grid; past it, the pieces of a window cost more than they save.
const MOST_PIECES: usize = 16;
/// Fewer consecutive indices than this are looked up one at a time.
const SHORTEST_RUN: usize = 64;
/// A shorter constant stays in the first cache as it is.
const SHORTEST_CYCLE: usize = 8192;
pub const LONGEST_PERIOD: usize = 2048;

/// A gather as a window.
pub struct Gathered {
    /// Each with whether it lies in the table; the others lie in what `rest` gathers.
    pub pieces: Vec<(Piece, bool)>,
    pub rest: Vec<u32>,
}

/// The runs of consecutive places, as pieces of the vector that they gather.
fn runs(places: &[u32]) -> impl Iterator<Item = Piece> {
    places.chunk_by(|&place, &next| place + 1 == next).scan(0, |end, run| {
        *end += run.len();
        Some(Piece { start: *end - run.len(), end: *end, from: run[0] as usize })
    })
}

/// None unless the places are mostly a few long runs.
pub fn gathered(places: &[u32]) -> Option<Gathered> {
    let (mut pieces, mut rest) = (Vec::<(Piece, bool)>::new(), Vec::new());
    for run in runs(places) {
        let is_long = run.end - run.start >= SHORTEST_RUN;
        match pieces.last_mut() {
            _ if is_long => pieces.push((run, true)),
            Some((piece, false)) => piece.end = run.end,
            _ => pieces.push((Piece { from: rest.len(), ..run }, false)),
        }
        if !is_long {
            rest.extend(&places[run.start..run.end]);
        }
        if pieces.len() > MOST_PIECES || rest.len() > places.len() / 4 {
            return None;
        }
    }
    Some(Gathered { pieces, rest })
}

/// The window that has an array's entries at these places, if they are a few runs that do not overlap.
pub fn scattered(places: &[u32]) -> Option<Vec<Piece>> {
    let inverse = |Piece { start, end, from }| Piece { start: from, end: from + end - start, from: start };
    let mut pieces: Vec<Piece> = runs(places).take(MOST_PIECES + 1).map(inverse).collect();
    pieces.sort_unstable_by_key(|piece| piece.start);
    (pieces.len() <= MOST_PIECES && pieces.is_sorted_by(|piece, next| piece.end <= next.start)).then_some(pieces)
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
