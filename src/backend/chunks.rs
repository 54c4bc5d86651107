//! Runs one chunk of a loop: its waves in turns, and each turn block by block.

use std::ops::Range;
use std::ptr::slice_from_raw_parts_mut;

use super::scratch::{Memory, Scratch};
use super::stages::{Block, RowPlace};
use super::totals::Subtotal;
use crate::fuse::{FusedLoop, Overlap, Wave};
use crate::ir::Failure;

/// One chunk at work.
pub struct Chunk<'a> {
    pub memory: Memory<'a>,
    pub body: &'a FusedLoop,
    pub partials: &'a mut [Subtotal],
    /// Its share of the loop's sums, end to end. The first chunk has none, and adds to the arrays themselves.
    pub sums: Option<*mut f64>,
}

impl Chunk<'_> {
    /// Computes these entries, with their totals and sums.
    ///
    /// # Safety
    /// The loop must be one of those of both `scratch` and the memory, whose arrays must be as long as it says.
    /// `sums` must have room for all of them, and no other thread may run the same chunk.
    pub unsafe fn run(&mut self, scratch: &mut Scratch, entries: Range<usize>) -> Result<(), Failure> {
        let body = self.body;
        for (partial, &(total, _)) in self.partials.iter_mut().zip(&body.totals) {
            *partial = Subtotal::empty(total);
        }
        // SAFETY: no other chunk touches its sums.
        (0..body.sums.len()).for_each(|sum| unsafe { &mut *self.sum(sum) }.fill(0.0));
        scratch.begin(body, entries.start);
        let (last, feeders) = body.waves.split_last().expect("a loop has a wave");
        for start in entries.clone().step_by(body.tile) {
            let mut turn = start..entries.end.min(start + body.tile);
            let needed = turn.end;
            // A feeder goes from its last turn to its lead. What the last wave does not need yet may overlap that wave.
            for (position, wave) in feeders.iter().enumerate() {
                let beside = |place: usize| wave.len.min(place.min(entries.end) + wave.reach.ahead);
                let is_first = start == entries.start;
                let from = if is_first { start.saturating_sub(wave.reach.behind) } else { beside(start + body.lead()) };
                let to = beside(needed + body.lead());
                scratch.make_room(body, position, &(from..to));
                let own = entries.start..if entries.end == body.len { wave.len } else { entries.end };
                let [first, end] = [own.start, own.end.max(own.start)].map(|place| place.min(to).max(from));
                self.blocks(scratch, wave, from..first, false)?;
                let overlap = body.overlap.as_ref().filter(|_| position + 1 == feeders.len());
                let mut shared = if overlap.is_some() { beside(needed).clamp(first, end)..end } else { end..end };
                self.blocks(scratch, wave, first..shared.start, true)?;
                while let Some(overlap) = overlap.filter(|_| !shared.is_empty() && !turn.is_empty()) {
                    let len = first_block(last, &turn).0.min(first_block(wave, &shared).0);
                    self.overlapped(scratch, overlap, [(last, turn.start), (wave, shared.start)], len)?;
                    (turn.start, shared.start) = (turn.start + len, shared.start + len);
                }
                self.blocks(scratch, wave, shared, true)?;
                self.blocks(scratch, wave, end..to, false)?;
            }
            self.blocks(scratch, last, turn, true)?;
        }
        Ok(())
    }

    #[inline]
    fn blocks(
        &mut self,
        scratch: &mut Scratch,
        wave: &Wave,
        mut entries: Range<usize>,
        is_own: bool,
    ) -> Result<(), Failure> {
        while !entries.is_empty() {
            let (start, (len, place)) = (entries.start, first_block(wave, &entries));
            Block { chunk: self, scratch, start, len, is_own, place }.stages(&wave.stages)?;
            entries.start += len;
        }
        Ok(())
    }

    /// A block of each of two waves, from the starts given with them.
    fn overlapped(
        &mut self,
        scratch: &mut Scratch,
        overlap: &Overlap,
        waves: [(&Wave, usize); 2],
        len: usize,
    ) -> Result<(), Failure> {
        let (mut vectors, mut totals, place) = (0, 0, RowPlace::default());
        for ((wave, start), stage) in waves.into_iter().zip(overlap.stages) {
            Block { chunk: self, scratch, start, len, is_own: true, place }.stages(&wave.stages[..stage])?;
        }
        // Only now, since an earlier segment hands over its own vectors in the same places.
        for ((wave, start), stage) in waves.into_iter().zip(overlap.stages) {
            vectors += Block { chunk: self, scratch, start, len, is_own: true, place }
                .hand_vectors(&wave.stages[stage], vectors);
        }
        Block { chunk: self, scratch, start: 0, len, is_own: true, place }.call(overlap.segment, overlap.scalars);
        for ((wave, start), stage) in waves.into_iter().zip(overlap.stages) {
            totals += Block { chunk: self, scratch, start, len, is_own: true, place }
                .take_totals(&wave.stages[stage], totals);
        }
        for ((wave, start), stage) in waves.into_iter().zip(overlap.stages) {
            Block { chunk: self, scratch, start, len, is_own: true, place }.stages(&wave.stages[stage + 1..])?;
        }
        Ok(())
    }

    pub fn sum(&self, sum: usize) -> *mut [f64] {
        let (array, len) = self.body.sums[sum];
        let earlier = self.body.sums[..sum].iter().map(|earlier| earlier.1).sum();
        self.sums.map_or(self.memory.array(array), |own| slice_from_raw_parts_mut(own.wrapping_add(earlier), len))
    }
}

/// The length and the place of the first block of some entries.
#[inline(always)]
fn first_block(wave: &Wave, entries: &Range<usize>) -> (usize, RowPlace) {
    let (start, span) = (entries.start, wave.spans[wave.spans.partition_point(|span| span.end <= entries.start)]);
    let most = span.block.min(span.end.min(entries.end) - start);
    wave.rows.iter().rev().fold((most, RowPlace::default()), |(most, _), &len| {
        let place = RowPlace { len, row: start / len, column: start % len };
        (most.min(len - place.column), place)
    })
}
