//! Constant indices: checked once, and recognised when they only shift a vector.

use std::sync::Arc;
use std::time::Instant;

use super::Piece;
use crate::ir::{Graph, Node, checked_index};

/// Enough for periodic and clamped boundaries; more runs than this are looked up one entry at a time.
const MOST_PIECES: usize = 16;

/// Positions in an array, each known to lie in it.
pub struct Places(pub Arc<[u32]>);

impl Places {
    /// None unless `index` is constant and valid for an array of `len` entries.
    pub fn of(graph: &Graph, index: Node, len: usize) -> Option<Self> {
        let values = graph.is_constant(index).then(|| graph.constant(index).ok())??;
        let began = Instant::now();
        let place = |&value: &f64| u32::try_from(checked_index(value, len).ok()?).ok();
        let places = values.iter().map(place).collect::<Option<_>>();
        graph.add_data_time(began.elapsed());
        places.map(Self)
    }

    /// The window that reads an array at these places.
    pub fn gathered(&self) -> Option<Vec<Piece>> {
        let mut start = 0;
        let runs = self.0.chunk_by(|&place, &next| place + 1 == next).take(MOST_PIECES + 1);
        let piece = |run: &[u32]| {
            start += run.len();
            Piece { start: start - run.len(), end: start, from: run[0] as usize }
        };
        Some(runs.map(piece).collect::<Vec<_>>()).filter(|pieces| pieces.len() <= MOST_PIECES)
    }

    /// The window that has an array's entries at these places, if no place gets two.
    pub fn scattered(&self) -> Option<Vec<Piece>> {
        let inverse = |Piece { start, end, from }| Piece { start: from, end: from + end - start, from: start };
        let mut pieces: Vec<Piece> = self.gathered()?.into_iter().map(inverse).collect();
        pieces.sort_unstable_by_key(|piece| piece.start);
        pieces.is_sorted_by(|piece, next| piece.end <= next.start).then_some(pieces)
    }
}
