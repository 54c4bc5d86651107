//! The stages that are written in Rust: kernels, and those that only point at what a segment reads.

use super::LoopBuilder;
use crate::fuse::flow::{Id, SHORTEST_ROW, Work};
use crate::fuse::{Addends, BlockKernel, MOST_EXTRA, Piece, Stage};
use crate::ir::Layout;

impl LoopBuilder<'_> {
    pub(super) fn kernel(&mut self, id: Id) -> Stage {
        let item = &self.flow[id];
        let args = &item.args[..];
        let kernel = match item.work {
            Work::Window(ref pieces) => {
                let temporary = self.view(id);
                let pieces = pieces.iter().zip(args).map(|(&piece, &array)| (piece, self.stored(array))).collect();
                return Stage::Window { pieces, extra: 0, temporary };
            }
            Work::Collapse { .. } if item.adds_columns() => return self.add(id, Addends::Own, 1),
            Work::DenseRows => return self.add(id, Addends::Dense(self.array(args[0])), item.len.unwrap_or(0)),
            Work::SparseRows(number) => {
                let (matrix, terms) = (self.graph.sparse(number), Addends::Sparse(self.matrix(number)));
                return self.add(id, terms, 2 * matrix.stored() / matrix.rows());
            }
            Work::View(ref layout) if let Some(row) = self.row(id, layout) => return row,
            Work::Product(sizes) => {
                BlockKernel::Product { left: self.array(args[0]), right: self.array(args[1]), sizes }
            }
            Work::Tally(tally) => {
                BlockKernel::Tally { values: self.array(args[0]), tally: self.flow.tallies[tally].clone() }
            }
            Work::Collapse { by, times, inner } => {
                return Stage::Collapse { by, times, inner, of: self.read(args[0]), out: self.array(id) };
            }
            Work::Cycle(cycle) => {
                return Stage::Cycle { array: self.array(args[0]), cycle, temporary: self.view(id) };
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
            Work::Sparse(number) => BlockKernel::Sparse { matrix: self.matrix(number), x: self.array(args[0]) },
            _ => unreachable!("every other item of a loop is in a segment"),
        };
        Stage::Kernel { kernel, out: self.write(id) }
    }

    /// Shifts of one vector by nearly as much share a window. Gives its stage for the first of them.
    pub(super) fn shared_window(&mut self, id: Id) -> Option<Option<Stage>> {
        if self.shifted.contains_key(&id) {
            return Some(None);
        }
        let (flow, pass) = (self.flow, &self.schedule.passes[self.pass]);
        let (source, own) = flow.as_shift(id)?;
        let near = |&other: &Id| {
            let (vector, by) = flow.as_shift(other).filter(|_| !self.temporaries.contains_key(&other))?;
            (vector == source && 2 * by.abs_diff(own) <= MOST_EXTRA).then_some((other, by))
        };
        let group: Vec<(Id, isize)> = pass.stages.iter().flatten().filter_map(near).collect();
        let offsets = || group.iter().map(|member| member.1);
        let (least, most) = offsets().min().zip(offsets().max()).filter(|(least, most)| least < most)?;
        let (extra, temporary) = (most.abs_diff(least), self.view(id));
        for &(member, by) in &group {
            self.temporaries.insert(member, temporary);
            self.borrowed.insert(member);
            self.shifted.insert(member, by.abs_diff(least));
        }
        let piece = Piece::of_shift(least, flow[source].len?, pass.len + extra);
        Some(Some(Stage::Window { pieces: vec![(piece, self.stored(source))], extra, temporary }))
    }

    /// A view with long rows is read where it lies. One that repeats an entry along them is a scalar to a segment.
    fn row(&mut self, id: Id, layout: &Layout) -> Option<Stage> {
        let (flow, last) = (self.flow, layout.axes().last()?);
        let source = flow[id].args[0];
        let mut readers = self.schedule.passes[self.pass].stages.iter().flatten().map(|&reader| &flow[reader]);
        let is_repeated = last.stride == 0
            && readers.all(|reader| matches!(reader.work, Work::Arithmetic(_)) || !reader.args.contains(&id));
        let is_in_place = last.len >= SHORTEST_ROW && layout.is_within(flow[source].len?) && !self.is_stored(id);
        (is_in_place && (is_repeated || last.stride == 1)).then(|| {
            self.repeated.extend(is_repeated.then_some(id));
            Stage::Row { source: self.array(source), layout: layout.clone(), temporary: self.view(id) }
        })
    }

    fn view(&mut self, id: Id) -> usize {
        let temporary = self.new_temporary();
        self.temporaries.insert(id, temporary);
        self.borrowed.insert(id);
        temporary
    }

    fn add(&mut self, id: Id, terms: Addends, count: usize) -> Stage {
        let args = &self.flow[id].args;
        Stage::Add { terms, sum: self.sum(id, count), of: self.read(args[args.len() - 1]) }
    }

    fn matrix(&mut self, number: u32) -> usize {
        let matrices = &mut self.tables.matrices;
        matrices.iter().position(|&known| known == number).unwrap_or_else(|| {
            matrices.push(number);
            matrices.len() - 1
        })
    }
}
