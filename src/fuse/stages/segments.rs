//! The stages that become generated code.

use rustc_hash::FxHashMap;

use super::LoopBuilder;
use crate::fuse::flow::{Id, Work};
use crate::fuse::{Cycle, Lane, Operand, Overlap, Segment, Stage, Total, Wave};
use crate::ir::Reduction;

impl LoopBuilder<'_> {
    pub(super) fn segment(&mut self, items: &[Id], position: usize) -> Stage {
        let flow = self.flow;
        let mut segment = Segment::default();
        let mut steps: FxHashMap<Id, usize> = FxHashMap::default();
        let (mut vectors, mut scalars, mut totals) = (Vec::new(), Vec::new(), Vec::new());
        let (mut rows, mut columns) = (Vec::new(), Vec::new());
        for &id in items {
            for &arg in &flow[id].args {
                steps.entry(arg).or_insert_with(|| {
                    if flow[arg].len.is_some() {
                        if let Work::Cycle(Cycle { period, block, has_edges: true }) = flow[arg].work {
                            segment.edges.push((vectors.len(), period + block));
                        }
                        vectors.push(self.read(arg));
                        segment.push(if self.repeated.contains(&arg) { Lane::First } else { Lane::Load }(
                            vectors.len() - 1,
                        ))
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
                Work::Collapse { inner: 2.., .. } => {
                    vectors.push(Operand::Sum(self.sum(id, 1)));
                    let earlier = segment.push(Lane::Load(vectors.len() - 1));
                    columns.push((vectors[vectors.len() - 1], segment.push(Lane::Add(earlier, first))));
                    continue;
                }
                Work::Collapse { by, times, .. } => {
                    rows.push(((by, first), (by, times, self.array(id))));
                    continue;
                }
                _ => first,
            };
            steps.insert(id, step);
        }
        let shifted = |position: usize| match vectors[position] {
            Operand::Shifted(temporary, by) => Some((position, temporary, by as isize)),
            _ => None,
        };
        for (position, temporary, by) in (0..vectors.len()).filter_map(shifted) {
            let base = (0..position).filter_map(shifted).find(|base| base.1 == temporary);
            segment.shifts.extend(base.map(|base| (position, base.0, by - base.2)));
        }
        segment.reductions.extend(rows.iter().map(|row| row.0));
        let loads = vectors.len();
        let mut store = |operand: Operand, step: usize, vectors: &mut Vec<Operand>| {
            segment.stores.push((vectors.len(), step));
            vectors.push(operand);
            operand
        };
        columns.into_iter().for_each(|(sum, step)| _ = store(sum, step, &mut vectors));
        let mut written = FxHashMap::default();
        for &id in items.iter().filter(|&&id| !flow[id].is_folded()) {
            if self.is_stored(id) || self.last_read.get(&id).is_some_and(|&last| last > position) {
                written.insert(id, store(self.write(id), steps[&id], &mut vectors));
            }
        }
        let first_total = self.built.totals.len();
        let mut entries = Vec::new();
        for (id, total) in totals {
            let of = flow[id].args[0];
            entries.push((total == Total::Norm).then(|| {
                let intact = |id: Id| {
                    let is_loaded = !items.contains(&id) && flow[id].len.is_some() && !self.repeated.contains(&id);
                    let loaded = is_loaded.then(|| self.read(id)).filter(|operand| !vectors[loads..].contains(operand));
                    written.get(&id).copied().or(loaded)
                };
                let difference = match flow[of].work {
                    Work::Arithmetic(Lane::Sub(a, b)) if items.contains(&of) => intact(a).zip(intact(b).map(Some)),
                    _ => None,
                };
                let found = intact(of).map(|own| (own, None)).or(difference);
                found.unwrap_or_else(|| (store(self.write(id), steps[&of], &mut vectors), None))
            }));
            self.built.totals.push(id);
            self.built.body.totals.push((total, self.memory.cells(1)));
        }
        Stage::Segment {
            segment: self.tables.segment(segment),
            vectors,
            scalars: self.scalars(&scalars),
            totals: first_total..self.built.totals.len(),
            row_totals: rows.into_iter().map(|row| row.1).collect(),
            entries,
        }
    }

    pub(super) fn overlap(&mut self) -> Option<Overlap> {
        let [.., feeder, last] = &self.built.body.waves[..] else { return None };
        let segments = &self.tables.segments;
        let longest = |wave: &Wave| {
            let found = wave.stages.iter().enumerate().filter_map(|(position, stage)| {
                let &Stage::Segment { segment, scalars, ref vectors, .. } = stage else { return None };
                Some((position, segments.iter().find(|known| *known.1 == segment)?.0, scalars, vectors.len()))
            });
            found.max_by_key(|found| found.1.steps.len())
        };
        let (first, second) = (longest(last)?, longest(feeder)?);
        let divides = |lane: &Lane| matches!(lane, Lane::Div(..) | Lane::Sqrt(_));
        if first.1.steps.iter().any(divides) == second.1.steps.iter().any(divides) {
            return None;
        }
        let scalars = |segment: &Segment, cell: usize| {
            let given = self.built.scalars.iter().filter(|own| (cell..cell + segment.scalars()).contains(&own.0));
            given.map(|own| own.1).collect::<Vec<_>>()
        };
        let scalars = [scalars(first.1, first.2), scalars(second.1, second.2)].concat();
        let (stages, both) = ([first.0, second.0], first.1.beside(second.1, first.3));
        Some(Overlap { stages, segment: self.tables.segment(both), scalars: self.scalars(&scalars) })
    }
}
