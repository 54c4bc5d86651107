//! Entries that an index picks: gathers, scatters and updates.

use std::sync::Arc;

use super::{Lowering, Storage};
use crate::fuse::Lane;
use crate::fuse::flow::{End, Id, Work, Writes};
use crate::ir::{Binary, Combination, Element, Node};
use crate::kernels::{Places, Tally};

/// Where there are fewer values than one for this many entries, most of the work is to clear those.
const SPARSEST_TALLY: usize = 8;

impl Lowering<'_> {
    pub(super) fn gather(&mut self, table: Node, index: Node) -> Storage {
        let (len, size) = (self.graph.len(index), self.graph.len(table));
        if let Some(places) = self.places(index, size) {
            if len <= self.tiny {
                return Storage::Entries(places.all().iter().map(|&place| self.entry(table, place as usize)).collect());
            }
            let table = self.array(table);
            self.flow.places.push(Arc::new(places));
            return Storage::Long(self.flow.fresh(Work::Lookup(self.flow.places.len() - 1), &[table], Some(len)));
        }
        if let &Storage::Long(each) = self.form(table)
            && self.flow[each].len.is_none()
            && len <= self.tiny
        {
            self.checked(index, size);
            return self.uniform(each, len);
        }
        let table = self.array(table);
        if len <= self.tiny {
            let indices = self.checked(index, size);
            return Storage::Entries(
                indices.into_iter().map(|index| self.flow.add(Work::EntryAt, &[table, index], None)).collect(),
            );
        }
        let (work, index) =
            self.run(index, size).map_or_else(|| (Work::Gather, self.vector(index)), |start| (Work::Slice, start));
        Storage::Long(self.flow.add(work, &[table, index], Some(len)))
    }

    /// A scatter with many constant indices, computed entry by entry in the loop that reads it.
    pub(super) fn scatter(&mut self, values: Node, index: Node, len: usize) -> Option<Storage> {
        let g = self.graph;
        if len <= self.tiny || g.len(index) <= self.tiny.max(len / SPARSEST_TALLY) {
            return None;
        }
        if !self.scatters.contains_key(&(index, len)) {
            let places = self.places(index, len)?;
            let work = if let Some(inverse) = self.examine(|| places.inverse()) {
                self.flow.places.push(Arc::new(inverse));
                Work::Lookup(self.flow.places.len() - 1)
            } else {
                let tally = self.examine(|| Tally::new(&places));
                self.flow.tallies.push(Arc::new(tally));
                Work::Tally(self.flow.tallies.len() - 1)
            };
            self.scatters.insert((index, len), work);
        }
        let array = self.array(values);
        Some(Storage::Long(self.flow.add(self.scatters[&(index, len)].clone(), &[array], Some(len))))
    }

    fn checked(&mut self, index: Node, size: usize) -> Vec<Id> {
        let work = Work::Index { len: size, is_whole: self.graph.element(index) != Element::Number };
        self.entries(index).into_iter().map(|entry| self.flow.add(work.clone(), &[entry], None)).collect()
    }

    /// The first of a long run of indices, with both of its ends checked.
    fn run(&mut self, index: Node, size: usize) -> Option<Id> {
        let mut start = self.flow.number(0.0);
        // Its terms are lowered already, but their sum is a new node.
        let Combination { constant, terms } = self.graph.combination(self.graph.run_start(index)?);
        for (node, factor) in terms.into_iter().chain([(self.graph.number(1.0), constant)]) {
            let (term, factor) = (self.entry(node, 0), self.flow.number(factor));
            let term = self.flow.arithmetic(Lane::Mul(term, factor));
            start = self.flow.arithmetic(Lane::Add(start, term));
        }
        let check = Work::Index { len: size, is_whole: false };
        let span = self.flow.number(self.graph.len(index) as f64 - 1.0);
        let (start, last) =
            (self.flow.add(check.clone(), &[start], None), self.flow.arithmetic(Lane::Add(start, span)));
        self.flow.add(check, &[last], None);
        Some(start)
    }

    /// Checks and reads come first, in a phase of their own, so that the array can then be changed where it is.
    pub(super) fn update(&mut self, [v, values, index]: [Node; 3], adds: bool) -> Storage {
        let (len, count) = (self.graph.len(v), self.graph.len(index));
        if count <= self.tiny {
            let pairs = self.checked(index, len).into_iter().zip(self.entries(values)).collect::<Vec<_>>();
            if len > self.tiny {
                let args: Vec<Id> =
                    [self.array(v)].into_iter().chain(pairs.into_iter().flat_map(<[Id; 2]>::from)).collect();
                return Storage::Long(self.written(Writes::Entries { adds }, &args));
            }
            let mut entries = self.entries(v);
            for ((index, value), position) in
                pairs.into_iter().flat_map(|pair| (0..len).map(move |position| (pair, position)))
            {
                let (own, old) = (self.flow.number(position as f64), entries[position]);
                let new = if adds { self.flow.arithmetic(Lane::Add(old, value)) } else { value };
                let is_here = self.flow.binary(Binary::Equal, index, own);
                entries[position] = self.flow.select(is_here, new, old);
            }
            return Storage::Entries(entries);
        }
        let (array, values) = (self.array(v), self.array(values));
        let (writes, places) = match self.run(index, len) {
            Some(start) => (Writes::Run { adds }, start),
            None => {
                self.gather(v, index);
                (Writes::Each { adds }, self.array(index))
            }
        };
        let written = self.written(writes, &[array, values, places]);
        self.form_of(written, len)
    }

    pub(super) fn written(&mut self, writes: Writes, args: &[Id]) -> Id {
        self.end_phase(End::Next);
        let written = self.flow.fresh(Work::Update(writes), args, self.flow[args[0]].len);
        self.end_phase(End::Next);
        written
    }

    /// None unless `index` is constant and valid for an array of `len` entries.
    fn places(&self, index: Node, len: usize) -> Option<Places> {
        let values = self.graph.is_constant(index).then(|| self.graph.constant(index).ok())??;
        self.examine(|| Places::new(&values, len))
    }
}
