//! The reference back end: one array per node, one operation at a time.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::apply;
use crate::ir::{Batch, Body, Call, Code, Control, Failure, Graph, Layout, Machine, Node, Op, Routine, Site};
use crate::kernels::{Buffer, Sparse, halt};
use crate::source::{Diagnostic, Result};

/// An operation with what it needs from the graph's tables.
#[derive(Clone)]
pub(super) enum Operation {
    Plain(Op),
    View(Layout),
    Place(Layout),
    Product(Arc<Sparse>),
    Ensure(String),
    /// A constant that has no value.
    Fail(Failure),
    Call(Call, Vec<Arc<dyn Code>>),
    /// The condition, and the two arms.
    If(Vec<Script>),
    /// The first values, a step, the most steps and how many results are not stacked.
    Loop(Vec<Script>, usize, usize),
}

/// An operation with its working memory.
pub(super) struct Started {
    operation: Operation,
    site: Option<Site>,
    bodies: Vec<Interpreter>,
}

impl Operation {
    pub fn of(g: &Graph, node: Node) -> Result<Self> {
        Ok(match g.op(node) {
            Op::View(id) => Operation::View(g.layout(id)),
            Op::Place(id) => Operation::Place(g.layout(id)),
            Op::SparseVec(id) => Operation::Product(g.sparse(id)),
            Op::Ensure(id) => Operation::Ensure(g.message(id)),
            Op::Call(id) => {
                let call = g.call(id);
                let codes = call.routines.iter().map(|routine| interpret(g, routine)).collect::<Result<_>>()?;
                Operation::Call(call, codes)
            }
            // A region's value is its results, end to end.
            Op::Result(position) => {
                let earlier = g.result_shapes(g.args(node)[0]).into_iter().take(position);
                Operation::View(Layout::run(earlier.map(|shape| shape.len() as isize).sum(), g.len(node)))
            }
            Op::Region(_) => {
                let region = g.region(node);
                let alone = |roots: &[Node]| Script::new(g, &[], &region.leaves, roots);
                match &region.control {
                    Control::If(branch) => Operation::If(vec![
                        alone(&[branch.condition])?,
                        alone(&branch.arms[0])?,
                        alone(&branch.arms[1])?,
                    ]),
                    Control::Loop(body) => {
                        let firsts = alone(&body.carried.iter().map(|own| own.first).collect::<Vec<_>>())?;
                        let step = Script::new(
                            g,
                            &region.leaves,
                            &body.own_leaves(),
                            &[body.outputs(), vec![body.stop]].concat(),
                        )?;
                        Operation::Loop(vec![firsts, step], body.most, body.carried.len() + body.last.len())
                    }
                }
            }
            op => Operation::Plain(op),
        })
    }

    pub fn start(self) -> Result<Started> {
        let (mut site, mut bodies) = (None, Vec::new());
        match &self {
            Operation::Call(call, codes) => {
                site = Some(Site::new(call, codes.iter().map(|code| code.machine()).collect::<Result<_>>()?)?)
            }
            Operation::If(parts) | Operation::Loop(parts, ..) => {
                bodies = parts.iter().map(Script::start).collect::<Result<_>>()?
            }
            _ => {}
        }
        Ok(Started { operation: self, site, bodies })
    }
}

impl Started {
    pub fn run(&mut self, args: &[&[f64]], out: &mut [f64]) -> Result<(), Failure> {
        match (&self.operation, &mut self.bodies[..]) {
            (Operation::Plain(op), _) => apply(*op, args, out)?,
            (Operation::View(layout), _) => layout.read(args[0], 0, out),
            (Operation::Place(layout), _) => layout.write(args[0], 0, out),
            (Operation::Product(matrix), _) => matrix.multiply(args[0], out),
            (Operation::Ensure(message), _) if args[0][0] == 0.0 => return Err(Failure::step(message.clone())),
            (Operation::Fail(failure), _) => return Err(failure.clone()),
            (Operation::Ensure(_), _) => out[0] = args[1][0],
            (Operation::If(_), [condition, then, otherwise]) => {
                let mut truth = [0.0];
                condition.call(args, &mut truth)?;
                if truth[0] != 0.0 { then } else { otherwise }.call(args, out)?
            }
            (&Operation::Loop(_, most, plain), [firsts, step]) => run_loop([firsts, step], most, plain, args, out)?,
            _ => self.site.iter_mut().try_for_each(|site| site.run(args, out))?,
        }
        Ok(())
    }
}

fn run_loop(
    [firsts, step]: [&mut Interpreter; 2],
    most: usize,
    plain: usize,
    args: &[&[f64]],
    out: &mut [f64],
) -> Result<(), Failure> {
    args.iter().enumerate().for_each(|(position, value)| _ = step.fix(position, value));
    // The carried values lie where their results do.
    let carried = firsts.listing.0.roots.len();
    let len = (0..carried).map(|position| firsts.root(position).len()).sum();
    firsts.call(args, &mut out[..len])?;
    for index in 0..most {
        let (mut rest, number) = (&*out, [index as f64]);
        let mut slots: SmallVec<[&[f64]; 8]> =
            (0..carried).filter_map(|position| rest.split_off(..firsts.root(position).len())).collect();
        slots.push(&number);
        step.run(slots.drain(..))?;
        drop(slots);
        let (mut start, stop) = (0, step.listing.0.roots.len() - 1);
        for position in 0..stop {
            let (value, (row, rows)) = (step.root(position), if position < plain { (0, 1) } else { (index, most) });
            out[start + row * value.len()..][..value.len()].copy_from_slice(value);
            start += rows * value.len();
        }
        if step.root(stop)[0] != 0.0 {
            break;
        }
    }
    Ok(())
}

/// A routine as a list of cells, arguments first. Cells are named by their position in the list.
#[derive(Clone)]
pub(super) struct Script(Arc<Cells>);

struct Cells {
    cells: Vec<Cell>,
    fixed: Vec<Option<usize>>,
    slots: Vec<Option<usize>>,
    /// A function's values; or a step's updates, and then its `stop`.
    roots: Vec<usize>,
    /// The slot of each update.
    updated: Vec<usize>,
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

pub fn interpret(g: &Graph, routine: &Routine) -> Result<Arc<dyn Code>> {
    let mut cells = Cells::new(g, &routine.fixed, &routine.slots, &g.optimised(routine).roots())?;
    if let Body::Step(step) = &routine.body {
        cells.updated = step.updates.iter().map(|update| update.0).collect();
    }
    Ok(Arc::new(Script(Arc::new(cells))))
}

impl Script {
    fn new(g: &Graph, fixed: &[Node], slots: &[Node], roots: &[Node]) -> Result<Self> {
        Ok(Script(Arc::new(Cells::new(g, fixed, slots, roots)?)))
    }

    fn start(&self) -> Result<Interpreter> {
        let (mut values, mut operations) = (Vec::new(), Vec::new());
        for cell in &self.0.cells {
            values.push(Buffer::zeros(if matches!(cell.source, Source::Constant(_)) { 0 } else { cell.len })?);
            operations.push(match &cell.source {
                Source::Computed(operation) => Some(operation.clone().start()?),
                _ => None,
            });
        }
        Ok(Interpreter { listing: self.clone(), fresh: vec![false; values.len()], values, operations, evaluations: 0 })
    }
}

impl Code for Script {
    fn machine(&self) -> Result<Box<dyn Machine>> {
        Ok(Box::new(self.start()?))
    }
}

impl Cells {
    fn new(g: &Graph, fixed: &[Node], slots: &[Node], roots: &[Node]) -> Result<Self> {
        let nodes = g.reachable_through(roots, |node| !g.is_constant(node));
        let position: FxHashMap<Node, usize> = nodes.iter().copied().zip(0..).collect();
        let positions =
            |nodes: &[Node]| nodes.iter().filter_map(|node| position.get(node).copied()).collect::<Vec<_>>();
        let cell = |&node: &Node| {
            let source = match g.op(node) {
                _ if g.is_constant(node) => match g.constant(node) {
                    Ok(value) => Source::Constant(value),
                    Err(Failure::Error(error)) => return Err(error),
                    Err(failure) => Source::Computed(Operation::Fail(failure)),
                },
                Op::Input(_) if !fixed.contains(&node) && !slots.contains(&node) => {
                    return Err(Diagnostic::bug("a routine reads an input that it is not given"));
                }
                Op::Input(_) => Source::Given,
                _ => Source::Computed(Operation::of(g, node)?),
            };
            Ok(Cell { source, args: positions(&g.args(node)), len: g.len(node) })
        };
        Ok(Self {
            cells: nodes.iter().map(cell).collect::<Result<_>>()?,
            fixed: fixed.iter().map(|node| position.get(node).copied()).collect(),
            slots: slots.iter().map(|node| position.get(node).copied()).collect(),
            roots: positions(roots),
            updated: Vec::new(),
            changed_by_slots: positions(&g.between(slots, roots)),
        })
    }

    fn read<'a>(&'a self, values: &'a [Buffer], cell: usize) -> &'a [f64] {
        match &self.cells[cell].source {
            Source::Constant(value) => value,
            _ => &values[cell],
        }
    }
}

struct Interpreter {
    listing: Script,
    values: Vec<Buffer>,
    fresh: Vec<bool>,
    operations: Vec<Option<Started>>,
    evaluations: u64,
}

impl Interpreter {
    fn root(&self, position: usize) -> &[f64] {
        self.listing.0.read(&self.values, self.listing.0.roots[position])
    }

    fn run<'a>(&mut self, slots: impl Iterator<Item = &'a [f64]>) -> Result<(), Failure> {
        if halt::is_raised() {
            return Err(Failure::step(halt::HALTED));
        }
        let cells = &self.listing.0;
        for (cell, value) in cells.slots.iter().zip(slots) {
            if let Some(cell) = *cell {
                self.values[cell].copy_from_slice(value);
            }
        }
        cells.changed_by_slots.iter().for_each(|&cell| self.fresh[cell] = false);
        for (cell, operation) in self.operations.iter_mut().enumerate() {
            let Some(started) = operation.as_mut().filter(|_| !self.fresh[cell]) else { continue };
            let (earlier, rest) = self.values.split_at_mut(cell);
            let args: SmallVec<[&[f64]; 8]> =
                cells.cells[cell].args.iter().map(|&arg| cells.read(earlier, arg)).collect();
            started.run(&args, &mut rest[0])?;
            self.evaluations += u64::from(matches!(started.operation, Operation::Plain(Op::Evaluated)));
            self.fresh[cell] = true;
        }
        Ok(())
    }
}

impl Machine for Interpreter {
    fn fix(&mut self, position: usize, value: &[f64]) -> bool {
        let Some(cell) = self.listing.0.fixed[position] else { return false };
        let changed = self.values[cell][..] != *value;
        self.values[cell].copy_from_slice(value);
        if changed {
            self.fresh.fill(false);
        }
        changed
    }

    fn call(&mut self, arguments: &[&[f64]], mut out: &mut [f64]) -> Result<(), Failure> {
        self.run(arguments.iter().copied())?;
        for value in (0..self.listing.0.roots.len()).map(|position| self.root(position)) {
            out.split_off_mut(..value.len()).expect("the result has room for every value").copy_from_slice(value);
        }
        Ok(())
    }

    fn iterate(&mut self, slots: &mut [Buffer], most: u64) -> Batch {
        for done in 0..most {
            if let Err(failure) = self.run(slots.iter().map(|slot| &slot[..])) {
                return Batch { steps: done, stopped: Err(failure) };
            }
            let updated = &self.listing.0.updated;
            updated.iter().enumerate().for_each(|(position, &slot)| slots[slot].copy_from_slice(self.root(position)));
            if self.root(updated.len())[0] != 0.0 {
                return Batch { steps: done + 1, stopped: Ok(true) };
            }
        }
        Batch { steps: most, stopped: Ok(false) }
    }

    fn evaluations(&self) -> u64 {
        let inner = |started: &Started| {
            started.site.iter().map(Site::evaluations).chain(started.bodies.iter().map(Self::evaluations)).sum::<u64>()
        };
        self.evaluations + self.operations.iter().flatten().map(inner).sum::<u64>()
    }

    fn reset(&mut self) {
        self.evaluations = 0;
        for started in self.operations.iter_mut().flatten() {
            started.site.iter_mut().for_each(Site::reset);
            started.bodies.iter_mut().for_each(Self::reset);
        }
    }
}
