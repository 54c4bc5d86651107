//! Works on the parts of a concatenation one by one, so that an element of a product space is not
//! put together between one operation and the next.

use std::ops::Range;

use super::Lowering;
use crate::fuse::Piece;
use crate::fuse::flow::{Flow, Id, Item, Work};
use crate::ir::Node;

/// Each part gets its own copy of the code.
const MOST_PARTS: usize = 4;

impl Lowering<'_> {
    /// The place and item of each part, if the vector is a few long ones end to end, not all yet in memory.
    pub(super) fn parts(&self, vector: Id) -> Option<Vec<(Range<usize>, Id)>> {
        let Item { work: Work::Window(pieces), args, len, .. } = &self.flow[vector] else { return None };
        let parts = || pieces.iter().map(|piece| piece.start..piece.end).zip(args.iter().copied());
        let is_whole =
            |(range, part): (Range<usize>, Id)| range.len() > self.tiny && self.flow[part].len == Some(range.len());
        let is_split = pieces.len() <= MOST_PARTS
            && Some(parts().map(|part| part.0.len()).sum()) == *len
            && parts().all(is_whole)
            && args.iter().any(|&part| !self.is_in_memory(part));
        is_split.then(|| parts().collect())
    }

    /// A pointwise operation, if an argument has parts and the others can be cut alike at no cost.
    pub(super) fn part_by_part(&mut self, args: &[Node], build: impl Fn(&mut Flow, &[Id]) -> Id) -> Option<Id> {
        let args: Vec<Id> = args.iter().map(|&arg| self.item(arg)).collect();
        let parts = args.iter().find_map(|&arg| self.parts(arg))?;
        if !args.iter().all(|&arg| matches!(self.flow[arg].work, Work::Window(_)) || self.is_in_memory(arg)) {
            return None;
        }
        let (mut pieces, mut results) = (Vec::new(), Vec::new());
        for (range, _) in parts {
            let (len, piece) = (range.len(), Piece { start: 0, end: range.len(), from: range.start });
            let cut = |&arg: &Id| if self.flow[arg].len.is_some() { self.moved(arg, piece, len) } else { arg };
            let operands: Vec<Id> = args.iter().map(cut).collect();
            let result = build(&mut self.flow, &operands);
            results.push(self.solid(result, len));
            pieces.push(Piece { start: range.start, end: range.end, from: 0 });
        }
        let len = pieces.last().map(|piece| piece.end);
        Some(self.flow.add(Work::Window(pieces), &results, len))
    }

    /// True of scalars too.
    fn is_in_memory(&self, id: Id) -> bool {
        let item = &self.flow[id];
        let is_hoisted = item.phase != self.flow.phases.len() && !item.is_view();
        !item.is_looped() || is_hoisted || self.windowed.contains(&id)
    }
}
