//! Writes out one loop: its waves, and the temporaries and lines between their stages.

mod kernels;
mod segments;

use rustc_hash::{FxHashMap, FxHashSet};

use super::buffers::Allocation;
use super::flow::{Flow, Id, Work};
use super::schedule::Schedule;
use super::{FusedLoop, Lane, Line, Operand, Segment, Stage, Wave, blocks};
use crate::ir::Graph;

/// What the loops of a plan share.
#[derive(Default)]
pub struct Tables {
    pub segments: FxHashMap<Segment, usize>,
    /// The graph's number of each sparse matrix.
    pub matrices: Vec<u32>,
}

impl Tables {
    fn segment(&mut self, segment: Segment) -> usize {
        let known = self.segments.len();
        *self.segments.entry(segment).or_insert(known)
    }
}

pub struct Built {
    pub body: FusedLoop,
    /// (cell, scalar) to be stored before the loop runs.
    pub scalars: Vec<(usize, Id)>,
    /// The item of each of the loop's totals.
    pub totals: Vec<Id>,
}

pub struct LoopBuilder<'a> {
    graph: &'a Graph,
    flow: &'a Flow,
    schedule: &'a Schedule,
    /// That of the wave at hand.
    pass: usize,
    memory: &'a mut Allocation,
    tables: &'a mut Tables,
    /// The last stage of the wave that reads each vector.
    last_read: FxHashMap<Id, usize>,
    /// The temporary of each vector that has one now.
    temporaries: FxHashMap<Id, usize>,
    free: Vec<usize>,
    /// The vectors whose temporaries stand for parts of arrays, and so are never written by others.
    borrowed: FxHashSet<Id>,
    /// Those of them that have one entry for a whole row.
    repeated: FxHashSet<Id>,
    /// The windows that are read from further on in another's temporary, and how far.
    shifted: FxHashMap<Id, usize>,
    lines: FxHashMap<Id, usize>,
    entry_work: blocks::EntryWork,
    built: Built,
}

impl<'a> LoopBuilder<'a> {
    pub fn new(
        graph: &'a Graph,
        flow: &'a Flow,
        schedule: &'a Schedule,
        pass: usize,
        memory: &'a mut Allocation,
        tables: &'a mut Tables,
    ) -> Self {
        let len = schedule.passes[pass].len;
        let (waves, lines, overlap, totals, sums) = Default::default();
        let body =
            FusedLoop { len, waves, tile: len, lines, overlap, block: len, chunk: len, temporaries: 0, totals, sums };
        let built = Built { body, scalars: Vec::new(), totals: Vec::new() };
        let (last_read, temporaries, free, borrowed, repeated, shifted, lines, entry_work) = Default::default();
        Self {
            graph,
            flow,
            schedule,
            pass,
            memory,
            tables,
            last_read,
            temporaries,
            free,
            borrowed,
            repeated,
            shifted,
            lines,
            entry_work,
            built,
        }
    }

    pub fn build(mut self) -> Built {
        for pass in self.schedule.waves(self.pass) {
            self.pass = pass;
            let wave = self.wave();
            self.built.body.waves.push(wave);
        }
        self.built.body.overlap = self.overlap();
        blocks::divide(&mut self.built.body, &self.entry_work);
        self.built
    }

    fn wave(&mut self) -> Wave {
        let (flow, pass) = (self.flow, &self.schedule.passes[self.pass]);
        let mut wave = Wave { len: pass.len, reach: pass.reach, ..Wave::default() };
        self.last_read.clear();
        for (position, items) in pass.stages.iter().enumerate() {
            self.last_read.extend(items.iter().flat_map(|&id| flow[id].split_args().1).map(|&arg| (arg, position)));
        }
        for (position, items) in pass.stages.iter().enumerate() {
            if let Some(stage) = self.shared_window(items[0]) {
                wave.stages.extend(stage);
            } else if flow[items[0]].is_in_segment() {
                wave.stages.push(self.segment(items, position));
            } else if let [product, transposed] = items[..] {
                let (args, factors) = (&flow[product].args, self.read(flow[transposed].args[1]));
                let (sum, out) = (self.sum(transposed, flow[args[1]].len.unwrap_or(0)), self.write(product));
                wave.stages.push(Stage::Products {
                    matrix: self.array(args[0]),
                    x: self.array(args[1]),
                    out,
                    factors,
                    sum,
                });
            } else {
                wave.stages.push(self.kernel(items[0]));
            }
            for &id in items {
                self.entry_work.cost += self.cost(id);
                if self.is_stored(id) && self.lines.contains_key(&id) && self.schedule.has_array(id) {
                    wave.stages.push(Stage::Save { line: self.lines[&id], out: self.array(id) });
                }
            }
            for id in items.iter().flat_map(|id| flow[*id].split_args().1.iter().chain([id])) {
                if self.last_read.get(id).is_none_or(|&last| last <= position) && !self.borrowed.contains(id) {
                    self.free.extend(self.temporaries.remove(id));
                }
            }
        }
        self.temporaries.clear();
        self.free.clear();
        self.borrowed.clear();
        self.repeated.clear();
        self.shifted.clear();
        wave
    }

    /// Roughly the time for one entry, where an addition in the widest registers takes 1.
    fn cost(&self, id: Id) -> usize {
        let item = &self.flow[id];
        let stored = if self.is_stored(id) { 8 } else { 0 };
        stored
            + match item.work {
                Work::Arithmetic(Lane::Div(..) | Lane::Sqrt(_)) | Work::View(_) | Work::Place(_) | Work::Slice => 10,
                Work::Function(_) | Work::Gather => 40,
                Work::Pow => 80,
                Work::Total(_) => 4,
                Work::Lookup(_) | Work::Collapse { .. } => 15,
                Work::Tally(_) => 20 + 20 * self.flow[item.args[0]].len.unwrap_or(0) / item.len.unwrap_or(1),
                Work::Product(sizes) => 2 * sizes.inner,
                Work::DenseRows => 3 * item.len.unwrap_or(0),
                Work::MatMul { inner } => 3 * inner,
                Work::Dense { .. } => 3 * self.flow[item.args[1]].len.unwrap_or(0),
                Work::Sparse(matrix) | Work::SparseRows(matrix) => {
                    let matrix = self.graph.sparse(matrix);
                    20 + 20 * matrix.stored() / matrix.rows()
                }
                _ => 1,
            }
    }

    fn array(&self, id: Id) -> usize {
        self.memory.array_of[&id]
    }

    fn read(&self, id: Id) -> Operand {
        match (self.temporaries.get(&id), self.shifted.get(&id)) {
            (Some(&temporary), Some(&by)) => Operand::Shifted(temporary, by),
            (Some(&temporary), None) => Operand::Temporary(temporary),
            (None, _) => self.stored(id),
        }
    }

    fn stored(&self, id: Id) -> Operand {
        self.lines.get(&id).map_or_else(|| Operand::Array(self.array(id)), |&line| Operand::Line(line))
    }

    fn is_stored(&self, id: Id) -> bool {
        self.schedule.stored_by.get(&id) == Some(&self.pass)
    }

    fn new_temporary(&mut self) -> usize {
        self.built.body.temporaries += 1;
        self.built.body.temporaries - 1
    }

    fn write(&mut self, id: Id) -> Operand {
        if self.is_stored(id) {
            if let Some(lined) = self.schedule.lined.get(&id) {
                let FusedLoop { lines, waves, .. } = &mut self.built.body;
                self.lines.insert(id, lines.len());
                lines.push(Line { wave: waves.len(), kept: lined.kept, room: 0, storage: 0..0 });
            }
            return self.stored(id);
        }
        let temporary = self.free.pop().unwrap_or_else(|| self.new_temporary());
        self.temporaries.insert(id, temporary);
        Operand::Temporary(temporary)
    }

    fn scalars(&mut self, ids: &[Id]) -> usize {
        let first = self.memory.cells(ids.len());
        self.built.scalars.extend((first..).zip(ids.iter().copied()));
        first
    }

    /// Makes the array of `id` a sum, to which each entry of the loop adds so many terms.
    fn sum(&mut self, id: Id, terms: usize) -> usize {
        self.entry_work.terms += terms;
        self.built.body.sums.push((self.memory.array_of[&id], self.flow[id].len.unwrap_or(0)));
        self.built.body.sums.len() - 1
    }
}
