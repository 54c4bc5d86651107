//! Vectors that a loop reads where they lie: shifts, views, concatenations, and constants with a pattern.

use std::sync::Arc;
use std::time::Instant;

use super::{Lowering, Storage, masks};
use crate::fuse::blocks::{LINE, LONGEST_BLOCK, common_multiple};
use crate::fuse::flow::{Id, Item, Work};
use crate::fuse::{Cycle, Lane, Piece};
use crate::ir::{Layout, Node};
use crate::kernels::Buffer;

impl Lowering<'_> {
    pub(super) fn shift(&mut self, source: Node, offset: isize, len: usize) -> Storage {
        if len <= self.tiny {
            return self.view(source, Layout::run(offset, len));
        }
        let source = self.vector(source);
        self.shifted(source, offset, len)
    }

    /// `len` is not tiny.
    pub(super) fn shifted(&mut self, source: Id, offset: isize, len: usize) -> Storage {
        let piece = Piece::of_shift(offset, self.flow[source].len.unwrap_or(0), len);
        Storage::Long(if piece.start == piece.end { self.flow.number(0.0) } else { self.moved(source, piece, len) })
    }

    /// A vector of `len` entries: a piece of `source`, and zeros around it.
    pub(super) fn moved(&mut self, source: Id, piece: Piece, len: usize) -> Id {
        let pieces = self.pieces(source, piece);
        self.joined(pieces, len)
    }

    /// Where a piece of a vector lies in arrays.
    fn pieces(&mut self, source: Id, piece: Piece) -> Vec<(Piece, Id)> {
        let Item { work, args, len, .. } = &self.flow[source];
        let Work::Window(inner) = work else {
            let array = self.solid(source, len.unwrap_or(0));
            return vec![(piece, array)];
        };
        let place = |at: usize| at - piece.from + piece.start;
        let placed = |(inner, &array): (&Piece, &Id)| {
            let Piece { start, end, from } = inner.within(&(piece.from..piece.from + piece.end - piece.start))?;
            Some((Piece { start: place(start), end: place(end), from }, array))
        };
        inner.iter().zip(args).filter_map(placed).collect()
    }

    fn joined(&mut self, pieces: Vec<(Piece, Id)>, len: usize) -> Id {
        match pieces[..] {
            [(only, array)] if only.holding(0, len).is_some() && self.flow[array].len == Some(len) => return array,
            // Part of an array can be had only from memory; all of it may yet be computed where it is used.
            _ => self.windowed.extend(
                pieces
                    .iter()
                    .filter(|(piece, array)| self.flow[*array].len != Some(piece.end - piece.start))
                    .map(|piece| piece.1),
            ),
        }
        let (pieces, arrays): (_, Vec<Id>) = pieces.into_iter().unzip();
        self.flow.add(Work::Window(pieces), &arrays, Some(len))
    }

    pub(super) fn view(&mut self, source: Node, layout: Layout) -> Storage {
        let (len, zero) = (layout.len(), self.flow.number(0.0));
        if len > self.tiny {
            let (mut array, mut layout) = (self.array(source), layout);
            if let Some((compact, spread)) = layout.compacted().filter(|(compact, _)| compact.len() > self.tiny) {
                let entries = Some(compact.len());
                (array, layout) = (self.flow.add(Work::View(compact), &[array], entries), spread);
            }
            return Storage::Long(self.flow.add(Work::View(layout), &[array], Some(len)));
        }
        let entry = |i| match layout.position(i) as usize {
            position if position < self.graph.len(source) => self.entry(source, position),
            _ => zero,
        };
        Storage::Entries((0..len).map(entry).collect())
    }

    pub(super) fn place(&mut self, values: Node, layout: Layout, len: usize) -> Storage {
        if len > self.tiny {
            let array = self.array(values);
            return Storage::Long(self.flow.add(Work::Place(layout), &[array], Some(len)));
        }
        let mut entries = vec![self.flow.number(0.0); len];
        for i in (0..layout.len()).filter(|&i| (layout.position(i) as usize) < len) {
            entries[layout.position(i) as usize] = self.entry(values, i);
        }
        Storage::Entries(entries)
    }

    /// A vector or 0, chosen by a constant with a pattern, as at the edges of a grid.
    pub(super) fn masked(&mut self, args: &[Node]) -> Option<Storage> {
        let (kept, when) = if self.graph.is_zero(args[2]) { (args[1], true) } else { (args[2], false) };
        let item = self.item(kept);
        let len = self.flow[item].len?;
        let is_known = self.graph.is_constant(args[0]) && self.graph.len(args[0]) == len;
        let mask = (is_known && (when || self.graph.is_zero(args[1]))).then(|| self.graph.constant(args[0]).ok())??;
        // Outside its pieces a window is 0 whatever the mask is.
        let within = match &self.flow[item].work {
            Work::Window(pieces) => pieces.first()?.start..pieces.last()?.end,
            _ => 0..len,
        };
        let part = &mask[within.clone()];
        if let Some(narrowed) = self.narrowed(item, part, within.start, when) {
            return Some(narrowed);
        }
        let period = self.examine(|| masks::period(part))?;
        let keeps = (0..period).map(|entry| (part[(entry + period - within.start % period) % period] != 0.0) == when);
        let kept = self.compressed(item);
        Some(Storage::Long(self.kept(kept, keeps.collect(), len)))
    }

    /// A window under a mask that seldom changes along the vector is a smaller window. The mask begins at `first`.
    fn narrowed(&mut self, window: Id, mask: &[f64], first: usize, when: bool) -> Option<Storage> {
        let Item { work: Work::Window(pieces), args: arrays, len, .. } = &self.flow[window] else { return None };
        let ranges = self.examine(|| masks::ranges_where(mask, when))?;
        let parts = pieces.iter().zip(arrays).flat_map(|(piece, &array)| {
            ranges
                .iter()
                .filter_map(move |range| Some((piece.within(&(first + range.start..first + range.end))?, array)))
        });
        let ((pieces, arrays), len): ((_, Vec<Id>), _) = (parts.unzip(), *len);
        Some(Storage::Long(self.flow.add(Work::Window(pieces), &arrays, len)))
    }

    /// A long constant that repeats itself is read from one period, which stays in cache.
    pub(super) fn compressed(&mut self, id: Id) -> Id {
        let Some(values) = self.flow.as_constant(id).cloned() else { return id };
        if let Some(&known) = self.compressed.get(&id) {
            return known;
        }
        let short = match self.examine(|| masks::period(&values)) {
            None => id,
            Some(1) => self.flow.number(values[0]),
            Some(period) => self.cycle(&values[..period], values.len()),
        };
        self.compressed.insert(id, short);
        short
    }

    /// A constant, whole and again and again.
    pub(super) fn tiled(&mut self, source: Node, inner: usize, len: usize) -> Option<Storage> {
        let values = (self.graph.len(source) == inner).then(|| self.graph.constant(source).ok())??;
        Some(Storage::Long(self.cycle(&values, len)))
    }

    fn cycle(&mut self, values: &[f64], len: usize) -> Id {
        let cycle = Cycle { period: aligned_period(values.len()), block: LONGEST_BLOCK, has_edges: false };
        let entries = self.examine(|| values.iter().copied().cycle().take(cycle.period + cycle.block).collect());
        let array = self.flow.constant(Arc::new(Buffer::from_vec(entries)));
        self.flow.fresh(Work::Cycle(cycle), &[array], Some(len))
    }

    /// A vector where `keeps`, again and again, says so, and 0 elsewhere.
    pub(super) fn kept(&mut self, vector: Id, keeps: Vec<bool>, len: usize) -> Id {
        if !self.masks.contains_key(&keeps) {
            let (cycle, entries) = self.examine(|| masks::laid_out(&keeps, aligned_period(keeps.len())));
            self.masks.insert(keeps.clone(), (cycle, self.flow.constant(Arc::new(Buffer::from_vec(entries)))));
        }
        let (cycle, array) = self.masks[&keeps];
        let mask = self.flow.add(Work::Cycle(cycle), &[array], Some(len));
        self.flow.arithmetic(Lane::Keep(vector, mask))
    }

    /// Looking through data takes time that grows with it, which is no part of compiling.
    pub(super) fn examine<T>(&self, look: impl FnOnce() -> T) -> T {
        let began = Instant::now();
        let found = look();
        self.graph.add_data_time(began.elapsed());
        found
    }

    pub(super) fn concat(&mut self, parts: &[Node], len: usize) -> Storage {
        let (graph, tiny) = (self.graph, self.tiny);
        let (mut pieces, mut start) = (Vec::new(), 0);
        for run in parts.chunk_by(|&a, &b| graph.len(a) <= tiny && graph.len(b) <= tiny) {
            let end = start + run.iter().map(|&part| graph.len(part)).sum::<usize>();
            let piece = Piece { start, end, from: 0 };
            start = end;
            if piece.start == end || run.iter().all(|&part| graph.is_zero(part)) {
                continue;
            }
            let source = if graph.len(run[0]) > tiny {
                self.vector(run[0])
            } else {
                let entries: Vec<Id> = run.iter().flat_map(|&part| self.entries(part)).collect();
                self.flow.pack(&entries)
            };
            pieces.extend(self.pieces(source, piece));
        }
        Storage::Long(self.joined(pieces, len))
    }
}

/// A multiple of the period that keeps blocks on cache lines, if that is short.
fn aligned_period(period: usize) -> usize {
    Some(common_multiple(period, LINE)).filter(|&aligned| aligned <= masks::LONGEST_PERIOD).unwrap_or(period)
}
