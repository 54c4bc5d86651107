//! The reference back end: one array per node, one operation at a time.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Batch, Body, Call, Code, Failure, Graph, Machine, Node, Op, Routine, Search, Site, apply};
use crate::kernels::{Buffer, Sparse};
use crate::limits;
use crate::source::{Diagnostic, Result};

/// An operation with what it needs from the graph's tables.
#[derive(Clone)]
pub(super) enum Operation {
    Plain(Op),
    Product(Arc<Sparse>),
    Ensure(String),
    Call(Call, Vec<Arc<dyn Code>>),
}

/// An operation with its working memory.
pub(super) struct Started(Operation, Option<Site>);

impl Operation {
    pub fn of(g: &Graph, node: Node) -> Result<Self> {
        Ok(match g.op(node) {
            Op::SparseVec(id) => Operation::Product(g.sparse(id)),
            Op::Ensure(id) => Operation::Ensure(g.message(id)),
            Op::Call(id) => {
                let call = g.call(id);
                let codes = call.routines.iter().map(|routine| interpret(g, routine)).collect::<Result<_>>()?;
                Operation::Call(call, codes)
            }
            op => Operation::Plain(op),
        })
    }

    pub fn start(self) -> Result<Started> {
        let Operation::Call(call, codes) = &self else { return Ok(Started(self, None)) };
        let site = Site::new(call, codes.iter().map(|code| code.machine()).collect::<Result<_>>()?)?;
        Ok(Started(self, Some(site)))
    }
}

impl Started {
    pub fn run(&mut self, args: &[&[f64]], out: &mut [f64]) -> Result<(), Failure> {
        match &self.0 {
            Operation::Plain(op) => apply(*op, args, out)?,
            Operation::Product(matrix) => matrix.multiply(args[0], out),
            Operation::Ensure(message) if args[0][0] == 0.0 => return Err(Failure::step(message.clone())),
            Operation::Ensure(_) => out[0] = args[1][0],
            Operation::Call(..) => self.1.iter_mut().try_for_each(|site| site.run(args, out))?,
        }
        Ok(())
    }
}

/// A routine as a list of cells, arguments first. Cells are named by their position in the list.
#[derive(Clone)]
struct Listing(Arc<Cells>);

struct Cells {
    cells: Vec<Cell>,
    fixed: Vec<Option<usize>>,
    slots: Vec<Option<usize>>,
    searches: Vec<Loop>,
    updates: Vec<(usize, usize)>,
    /// A function's value, or a step's `stop`.
    result: usize,
    outputs_need: Vec<usize>,
    changed_by_slots: Vec<usize>,
}

struct Cell {
    source: Source,
    args: Vec<usize>,
    len: usize,
}

enum Source {
    Constant(Arc<Buffer>),
    Given,
    Computed(Operation),
}

struct Loop {
    trial: usize,
    trial_needs: Vec<usize>,
    changed_by_trial: Vec<usize>,
    inner: Vec<Loop>,
    accepted: usize,
    accepted_needs: Vec<usize>,
}

pub fn interpret(g: &Graph, routine: &Routine) -> Result<Arc<dyn Code>> {
    let (searches, updates, result) = match &routine.body {
        Body::Value(value) => (&[][..], &[][..], *value),
        Body::Step(step) => (&step.searches[..], &step.updates[..], step.stop),
    };
    let roots = routine.roots();
    let used = |roots: &[Node]| g.reachable_through(roots, |node| !g.is_constant(node));
    let nodes = used(&roots);
    let position: FxHashMap<Node, usize> = nodes.iter().copied().zip(0..).collect();
    let positions = |nodes: &[Node]| nodes.iter().filter_map(|node| position.get(node).copied()).collect::<Vec<_>>();
    let cell = |&node: &Node| {
        let source = match g.op(node) {
            _ if g.is_constant(node) => Source::Constant(g.constant(node)?),
            Op::Input(_) if !routine.fixed.contains(&node) && !routine.slots.contains(&node) => {
                return Err(Diagnostic::bug("a routine reads an input that it is not given"));
            }
            Op::Input(_) | Op::Trial(_) => Source::Given,
            _ => Source::Computed(Operation::of(g, node)?),
        };
        Ok(Cell { source, args: positions(&g.args(node)), len: g.len(node) })
    };
    fn loops(searches: &[Search], make: &dyn Fn(&Search, Vec<Loop>) -> Loop) -> Vec<Loop> {
        searches.iter().map(|search| make(search, loops(&search.inner, make))).collect()
    }
    let outputs: Vec<Node> = updates.iter().map(|update| update.1).chain([result]).collect();
    Ok(Arc::new(Listing(Arc::new(Cells {
        cells: nodes.iter().map(cell).collect::<Result<_>>()?,
        fixed: routine.fixed.iter().map(|node| position.get(node).copied()).collect(),
        slots: routine.slots.iter().map(|node| position.get(node).copied()).collect(),
        searches: loops(searches, &|search, inner| Loop {
            trial: position[&search.trial],
            trial_needs: positions(&used(&[search.trial])),
            changed_by_trial: positions(&g.between(&[search.trial], &roots)),
            inner,
            accepted: position[&search.accepted],
            accepted_needs: positions(&used(&[search.accepted])),
        }),
        updates: updates.iter().map(|&(slot, node)| (slot, position[&node])).collect(),
        result: position[&result],
        outputs_need: positions(&used(&outputs)),
        changed_by_slots: positions(&g.between(&routine.slots, &roots)),
    }))))
}

impl Code for Listing {
    fn machine(&self) -> Result<Box<dyn Machine>> {
        let mut memory = Memory::default();
        for cell in &self.0.cells {
            let is_shared = matches!(cell.source, Source::Constant(_));
            memory.values.push(Buffer::zeros(if is_shared { 0 } else { cell.len })?);
            memory.fresh.push(false);
            memory.operations.push(match &cell.source {
                Source::Computed(operation) => Some(operation.clone().start()?),
                _ => None,
            });
        }
        Ok(Box::new(Interpreter { listing: self.clone(), memory }))
    }
}

struct Interpreter {
    listing: Listing,
    memory: Memory,
}

#[derive(Default)]
struct Memory {
    values: Vec<Buffer>,
    fresh: Vec<bool>,
    operations: Vec<Option<Started>>,
    evaluations: u64,
}

impl Cells {
    fn read<'a>(&'a self, values: &'a [Buffer], cell: usize) -> &'a [f64] {
        match &self.cells[cell].source {
            Source::Constant(value) => value,
            _ => &values[cell],
        }
    }

    fn compute(&self, memory: &mut Memory, cells: &[usize]) -> Result<(), Failure> {
        for &cell in cells {
            let Some(operation) = memory.operations[cell].as_mut().filter(|_| !memory.fresh[cell]) else { continue };
            let (earlier, rest) = memory.values.split_at_mut(cell);
            let args: SmallVec<[&[f64]; 8]> =
                self.cells[cell].args.iter().map(|&arg| self.read(earlier, arg)).collect();
            operation.run(&args, &mut rest[0])?;
            memory.evaluations += u64::from(matches!(operation.0, Operation::Plain(Op::Evaluated)));
            memory.fresh[cell] = true;
        }
        Ok(())
    }

    fn settle(&self, memory: &mut Memory, search: &Loop) -> Result<(), Failure> {
        self.compute(memory, &search.trial_needs)?;
        let argument = |position: usize| self.read(&memory.values, self.cells[search.trial].args[position])[0];
        let (mut trial, factor) = (argument(0), argument(1));
        for _ in 0..limits::SEARCH_TRIALS {
            if trial == 0.0 || !trial.is_finite() {
                break;
            }
            memory.values[search.trial][0] = trial;
            search.changed_by_trial.iter().for_each(|&cell| memory.fresh[cell] = false);
            search.inner.iter().try_for_each(|inner| self.settle(memory, inner))?;
            self.compute(memory, &search.accepted_needs)?;
            if self.read(&memory.values, search.accepted)[0] != 0.0 {
                return Ok(());
            }
            trial *= factor;
        }
        Err(Failure::search())
    }

    fn run<'a>(&self, memory: &mut Memory, slots: impl Iterator<Item = &'a [f64]>) -> Result<(), Failure> {
        for (cell, value) in self.slots.iter().zip(slots) {
            if let Some(cell) = *cell {
                memory.values[cell].copy_from_slice(value);
            }
        }
        self.changed_by_slots.iter().for_each(|&cell| memory.fresh[cell] = false);
        self.searches.iter().try_for_each(|search| self.settle(memory, search))?;
        self.compute(memory, &self.outputs_need)
    }
}

impl Machine for Interpreter {
    fn fix(&mut self, position: usize, value: &[f64]) -> bool {
        let Some(cell) = self.listing.0.fixed[position] else { return false };
        let changed = self.memory.values[cell][..] != *value;
        self.memory.values[cell].copy_from_slice(value);
        if changed {
            self.memory.fresh.fill(false);
        }
        changed
    }

    fn call(&mut self, arguments: &[&[f64]], out: &mut [f64]) -> Result<(), Failure> {
        let cells = &self.listing.0;
        cells.run(&mut self.memory, arguments.iter().copied())?;
        out.copy_from_slice(cells.read(&self.memory.values, cells.result));
        Ok(())
    }

    fn iterate(&mut self, slots: &mut [Buffer], most: u64) -> Batch {
        let cells = &self.listing.0;
        for done in 0..most {
            if let Err(failure) = cells.run(&mut self.memory, slots.iter().map(|slot| &slot[..])) {
                return Batch { steps: done, stopped: Err(failure) };
            }
            for &(slot, cell) in &cells.updates {
                slots[slot].copy_from_slice(cells.read(&self.memory.values, cell));
            }
            if cells.read(&self.memory.values, cells.result)[0] != 0.0 {
                return Batch { steps: done + 1, stopped: Ok(true) };
            }
        }
        Batch { steps: most, stopped: Ok(false) }
    }

    fn evaluations(&self) -> u64 {
        let sites = self.memory.operations.iter().flatten().filter_map(|operation| operation.1.as_ref());
        self.memory.evaluations + sites.map(Site::evaluations).sum::<u64>()
    }

    fn reset(&mut self) {
        self.memory.evaluations = 0;
        self.memory.operations.iter_mut().flatten().filter_map(|operation| operation.1.as_mut()).for_each(Site::reset);
    }
}
