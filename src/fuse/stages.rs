//! Writes out one loop: its segments and kernels, and the temporaries between them.

use rustc_hash::FxHashMap;

use super::buffers::Allocation;
use super::flow::{Flow, Id, Work};
use super::schedule::Schedule;
use super::{BlockKernel, FusedLoop, Lane, Operand, Segment, Stage, Total, blocks};
use crate::ir::{Graph, Reduction};

/// What the loops of a plan share.
#[derive(Default)]
pub struct Tables {
    pub segments: FxHashMap<Segment, usize>,
    /// The graph's number of each sparse matrix.
    pub matrices: Vec<u32>,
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
    pass: usize,
    memory: &'a mut Allocation,
    tables: &'a mut Tables,
    /// The last stage that reads each vector.
    last_read: FxHashMap<Id, usize>,
    /// The temporary of each vector that has one now.
    temporaries: FxHashMap<Id, usize>,
    free: Vec<usize>,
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
        let mut last_read = FxHashMap::default();
        for (position, stage) in schedule.passes[pass].stages.iter().enumerate() {
            last_read.extend(stage.iter().flat_map(|&id| flow[id].split_args().1).map(|&arg| (arg, position)));
        }
        let len = schedule.passes[pass].len;
        let body =
            FusedLoop { len, stages: vec![], block: len, spans: vec![], chunk: len, temporaries: 0, totals: vec![] };
        let built = Built { body, scalars: Vec::new(), totals: Vec::new() };
        let (temporaries, free) = Default::default();
        Self { graph, flow, schedule, pass, memory, tables, last_read, temporaries, free, built }
    }

    pub fn build(mut self) -> Built {
        let (flow, stages) = (self.flow, &self.schedule.passes[self.pass].stages);
        for (position, items) in stages.iter().enumerate() {
            let stage =
                if flow[items[0]].is_in_segment() { self.segment(items, position) } else { self.kernel(items[0]) };
            self.built.body.stages.push(stage);
            for id in items.iter().flat_map(|id| flow[*id].split_args().1.iter().chain([id])) {
                // A view's temporary may stand for part of an array, so it is never written by others.
                if self.last_read.get(id).is_none_or(|&last| last <= position) && !flow[*id].is_view() {
                    self.free.extend(self.temporaries.remove(id));
                }
            }
        }
        let cost: usize = stages.iter().flatten().map(|&id| self.cost(id)).sum();
        blocks::divide(&mut self.built.body, cost);
        self.built
    }

    /// Roughly the time for one entry, where an addition in the widest registers takes 1.
    fn cost(&self, id: Id) -> usize {
        let item = &self.flow[id];
        let stored = if self.schedule.stored_by.get(&id) == Some(&self.pass) { 8 } else { 0 };
        stored
            + match item.work {
                Work::Arithmetic(Lane::Div(..) | Lane::Sqrt(_)) | Work::View(_) | Work::Place(_) | Work::Slice => 10,
                Work::Function(_) | Work::Gather => 40,
                Work::Pow => 80,
                Work::Total(_) => 4,
                Work::Lookup(_) | Work::Collapse { .. } => 15,
                Work::MatMul { inner } => 3 * inner,
                Work::Dense { .. } => 3 * self.flow[item.args[1]].len.unwrap_or(0),
                Work::Sparse(matrix) => {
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
        self.temporaries.get(&id).map_or_else(|| Operand::Array(self.array(id)), |&at| Operand::Temporary(at))
    }

    fn is_stored(&self, id: Id) -> bool {
        self.schedule.stored_by.get(&id) == Some(&self.pass)
    }

    fn new_temporary(&mut self) -> usize {
        self.built.body.temporaries += 1;
        self.built.body.temporaries - 1
    }

    fn view(&mut self, id: Id) -> usize {
        let temporary = self.new_temporary();
        self.temporaries.insert(id, temporary);
        temporary
    }

    fn write(&mut self, id: Id) -> Operand {
        if self.is_stored(id) {
            return Operand::Array(self.array(id));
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

    fn kernel(&mut self, id: Id) -> Stage {
        let item = &self.flow[id];
        let args = &item.args[..];
        let kernel = match item.work {
            Work::Window(ref pieces) => {
                let temporary = self.view(id);
                let pieces = pieces.iter().zip(args).map(|(&piece, &array)| (piece, self.array(array))).collect();
                return Stage::Window { pieces, temporary };
            }
            Work::Collapse { by, times, inner } => {
                return Stage::Collapse { by, times, inner, of: self.read(args[0]), out: self.array(id) };
            }
            Work::Cycle { period } => {
                return Stage::Cycle { array: self.array(args[0]), period, temporary: self.view(id) };
            }
            Work::Lookup(places) => {
                BlockKernel::Lookup { table: self.array(args[0]), places: self.flow.places[places].clone() }
            }
            Work::MatMul { inner } => {
                BlockKernel::MatMul { left: self.array(args[0]), right: self.array(args[1]), inner }
            }
            Work::Function(function) => BlockKernel::Function(function, self.read(args[0])),
            Work::Pow if self.flow[args[1]].len.is_none() => {
                BlockKernel::PowScalar(self.read(args[0]), self.scalars(&args[1..]))
            }
            Work::Pow => BlockKernel::Pow(self.read(args[0]), self.read(args[1])),
            Work::Gather => BlockKernel::Gather { table: self.array(args[0]), index: self.read(args[1]) },
            Work::View(ref layout) => BlockKernel::View { source: self.array(args[0]), layout: layout.clone() },
            Work::Place(ref layout) => BlockKernel::Place { source: self.array(args[0]), layout: layout.clone() },
            Work::Slice => BlockKernel::Slice { source: self.array(args[0]), start: self.scalars(&args[1..]) },
            Work::Dense { transposed } => {
                BlockKernel::Dense { matrix: self.array(args[0]), x: self.array(args[1]), transposed }
            }
            Work::Sparse(number) => {
                let matrices = &mut self.tables.matrices;
                let matrix = matrices.iter().position(|&known| known == number).unwrap_or_else(|| {
                    matrices.push(number);
                    matrices.len() - 1
                });
                BlockKernel::Sparse { matrix, x: self.array(args[0]) }
            }
            _ => unreachable!("every other item of a loop is in a segment"),
        };
        Stage::Kernel { kernel, out: self.write(id) }
    }

    fn segment(&mut self, items: &[Id], position: usize) -> Stage {
        let flow = self.flow;
        let mut segment = Segment::default();
        let mut steps: FxHashMap<Id, usize> = FxHashMap::default();
        let (mut vectors, mut scalars, mut totals) = (Vec::new(), Vec::new(), Vec::new());
        for &id in items {
            for &arg in &flow[id].args {
                steps.entry(arg).or_insert_with(|| {
                    if flow[arg].len.is_some() {
                        vectors.push(self.read(arg));
                        segment.push(Lane::Load(vectors.len() - 1))
                    } else {
                        scalars.push(arg);
                        segment.push(Lane::Scalar(scalars.len() - 1))
                    }
                });
            }
            let first = steps[&flow[id].args[0]];
            let step = match flow[id].work {
                Work::Arithmetic(lane) => segment.push(lane.map(|arg| steps[&arg])),
                Work::Total(total) => {
                    let reduction = match total {
                        Total::Reduce(by) => (by, first),
                        Total::Norm => (Reduction::Sum, segment.push(Lane::Mul(first, first))),
                    };
                    segment.reductions.push(reduction);
                    totals.push((id, total));
                    continue;
                }
                _ => first,
            };
            steps.insert(id, step);
        }
        let loads = vectors.len();
        let mut store = |operand: Operand, step: usize, vectors: &mut Vec<Operand>| {
            segment.stores.push((vectors.len(), step));
            vectors.push(operand);
            operand
        };
        let mut written = FxHashMap::default();
        for &id in items.iter().filter(|&&id| flow[id].len.is_some()) {
            if self.is_stored(id) || self.last_read.get(&id).is_some_and(|&last| last > position) {
                written.insert(id, store(self.write(id), steps[&id], &mut vectors));
            }
        }
        let first_total = self.built.totals.len();
        let mut entries = Vec::new();
        for (id, total) in totals {
            let of = flow[id].args[0];
            entries.push((total == Total::Norm).then(|| {
                let loaded = (!items.contains(&of)).then(|| self.read(of));
                let intact = written.get(&of).copied().or(loaded.filter(|operand| !vectors[loads..].contains(operand)));
                intact.unwrap_or_else(|| store(self.write(id), steps[&of], &mut vectors))
            }));
            self.built.totals.push(id);
            self.built.body.totals.push((total, self.memory.cells(1)));
        }
        let known = self.tables.segments.len();
        Stage::Segment {
            segment: *self.tables.segments.entry(segment).or_insert(known),
            vectors,
            scalars: self.scalars(&scalars),
            totals: first_total..self.built.totals.len(),
            entries,
        }
    }
}

impl Segment {
    fn push(&mut self, lane: Lane) -> usize {
        self.steps.iter().position(|&known| known == lane).unwrap_or_else(|| {
            self.steps.push(lane);
            self.steps.len() - 1
        })
    }
}
