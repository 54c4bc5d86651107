//! Writes a schedule out as a plan: the scalar programs and the tasks that they start.

use rustc_hash::FxHashMap;

use super::buffers::Allocation;
use super::flow::{End, Flow, Id, Scope, Work, Writes};
use super::schedule::{Event, Schedule};
use super::stages::{LoopBuilder, Tables};
use super::{Home, Instruction, Lane, Plan, Task};
use crate::ir::{Failure, Graph, Routine};

/// Writing a formula out where it is used keeps few values alive. This bounds the recursion.
const DEEPEST_DEFERRED: usize = 24;

pub fn assemble(graph: &Graph, routine: &Routine, flow: &Flow, schedule: &Schedule, mut memory: Allocation) -> Plan {
    let plan = Plan {
        fixed: vec![None; routine.fixed.len()],
        slots: vec![None; routine.slots.len()],
        result: flow.result.map(|id| memory.array_of[&id]),
        counter: memory.cells(1),
        ..Plan::default()
    };
    let (tables, values, cells, waiting, deferred) = Default::default();
    let mut assembler =
        PlanWriter { graph, flow, schedule, memory, plan, tables, values, cells, waiting, deferred, in_body: false };
    for (phase, events) in flow.phases.iter().zip(&schedule.phases) {
        for &event in events {
            match event {
                Event::Single(id) => assembler.single(id),
                Event::Pass(pass) => assembler.pass(pass),
            }
        }
        while let Some(id) = assembler.deferred.pop() {
            assembler.catch_up(id);
        }
        if phase.scopes == [Scope::Body] {
            assembler.plan.evaluations += phase.evaluations;
        } else {
            assembler.count(phase.evaluations);
        }
        assembler.end(phase.end);
    }
    let PlanWriter { plan, memory, tables, .. } = assembler;
    let mut segments: Vec<_> = tables.segments.into_iter().collect();
    segments.sort_unstable_by_key(|entry| entry.1);
    Plan {
        arrays: memory.arrays,
        frame: memory.frame,
        segments: segments.into_iter().map(|entry| entry.0).collect(),
        matrices: tables.matrices,
        ..plan
    }
}

struct PlanWriter<'a> {
    graph: &'a Graph,
    flow: &'a Flow,
    schedule: &'a Schedule,
    memory: Allocation,
    plan: Plan,
    tables: Tables,
    /// The instruction of each scalar, in the program of its phase.
    values: FxHashMap<Id, usize>,
    /// The cell of each scalar that has one. It is loaded at each use, which costs less than a register.
    cells: FxHashMap<Id, usize>,
    /// Arithmetic of this phase that waits for its one use, with the depth of its tree; and their order.
    waiting: FxHashMap<Id, usize>,
    deferred: Vec<Id>,
    in_body: bool,
}

impl PlanWriter<'_> {
    fn push(&mut self, instruction: Instruction) -> usize {
        if self.in_body { &mut self.plan.body } else { &mut self.plan.prepare }.push(instruction)
    }

    fn failure(&mut self, failure: Failure) -> usize {
        self.plan.failures.push(failure);
        self.plan.failures.len() - 1
    }

    fn run(&mut self, task: Task) {
        self.push(Instruction::Run(self.plan.tasks.len()));
        self.plan.tasks.push(task);
    }

    fn constant(&mut self, number: f64) -> usize {
        let cell = self.memory.cells(1);
        self.memory.frame[cell] = number;
        cell
    }

    fn arithmetic(&mut self, id: Id, lane: Lane) {
        // Loads come last, next to the operation.
        self.flow[id].args.iter().for_each(|&arg| self.catch_up(arg));
        let lane = lane.map(|arg| self.value(arg));
        let value = self.push(Instruction::Arithmetic(lane));
        self.values.insert(id, value);
    }

    fn catch_up(&mut self, id: Id) {
        if let (Some(_), &Work::Arithmetic(lane)) = (self.waiting.remove(&id), &self.flow[id].work) {
            self.arithmetic(id, lane);
        }
    }

    fn value(&mut self, id: Id) -> usize {
        self.catch_up(id);
        let number = self.flow.as_number(id);
        let cell = match (self.cells.get(&id), number) {
            (Some(&cell), _) => cell,
            (None, Some(number)) => self.constant(number),
            (None, None) if self.in_body && self.flow.is_prepared(id) => {
                let cell = self.memory.cells(1);
                self.plan.prepare.instructions.push(Instruction::Store { cell, value: self.values[&id] });
                cell
            }
            (None, None) => return self.values[&id],
        };
        self.cells.insert(id, cell);
        self.push(if number.is_some() { Instruction::Number(cell) } else { Instruction::Load(cell) })
    }

    /// Fills a cell that nothing else writes, as early as its value is known.
    fn fill(&mut self, cell: usize, id: Id) {
        if let Some(number) = self.flow.as_number(id) {
            self.memory.frame[cell] = number;
            return;
        }
        let in_body = self.in_body;
        self.in_body &= !self.flow.is_prepared(id);
        let value = self.value(id);
        self.push(Instruction::Store { cell, value });
        self.in_body = in_body;
    }

    fn first_cell(&self, array: Id) -> Option<usize> {
        match self.memory.arrays[self.memory.array_of[&array]].home {
            Home::Cells(first) => Some(first),
            _ => None,
        }
    }

    fn single(&mut self, id: Id) {
        let item = &self.flow[id];
        let args = &item.args[..];
        let array = self.memory.array_of.get(&id).copied();
        let arrays = || args.iter().map(|arg| self.memory.array_of[arg]).collect();
        let instruction = match item.work {
            Work::Fixed(position) => return self.plan.fixed[position] = array,
            Work::Slot(position) => return self.plan.slots[position] = array,
            Work::Apply(op) => {
                return self.run(Task::Apply { op, arguments: arrays(), out: self.memory.array_of[&id] });
            }
            Work::Call(call) => {
                self.plan.calls.push((call, self.graph.call(call)));
                let call = self.plan.calls.len() - 1;
                return self.run(Task::Call { call, arguments: arrays(), out: self.memory.array_of[&id] });
            }
            Work::Pack => {
                let cells = self.first_cell(id).into_iter().flat_map(|first| first..);
                return cells.zip(args).for_each(|(cell, &entry)| self.fill(cell, entry));
            }
            Work::Entry(index) => match self.first_cell(args[0]) {
                Some(first) => {
                    self.cells.insert(id, first + index);
                    return;
                }
                None => Instruction::Entry { array: self.memory.array_of[&args[0]], index },
            },
            Work::Check(failure) => {
                let (condition, value) = (self.value(args[0]), self.value(args[1]));
                let failure = self.failure(self.flow.failures[failure].clone());
                self.push(Instruction::Check { condition, failure });
                self.values.insert(id, value);
                return;
            }
            Work::Arithmetic(lane) => {
                let depth = 1 + args.iter().filter_map(|arg| self.waiting.get(arg)).max().unwrap_or(&0);
                if self.flow.uses[id] > 1 || depth > DEEPEST_DEFERRED {
                    return self.arithmetic(id, lane);
                }
                self.waiting.insert(id, depth);
                return self.deferred.push(id);
            }
            Work::Function(function) => Instruction::Function(function, self.value(args[0])),
            Work::Pow => Instruction::Pow(self.value(args[0]), self.value(args[1])),
            Work::Norm => Instruction::Norm {
                squares: self.value(args[0]),
                entries: args[1..].iter().map(|&entry| self.value(entry)).collect(),
            },
            Work::Index { len, is_whole } => Instruction::Index { index: self.value(args[0]), len, is_whole },
            Work::EntryAt => Instruction::EntryAt { array: self.memory.array_of[&args[0]], index: self.value(args[1]) },
            Work::Update(writes) => return self.update(id, writes),
            Work::Variable if item.len.is_none() => {
                self.cells.insert(id, self.memory.cells(1));
                return;
            }
            Work::Get if item.len.is_none() => Instruction::Get(self.cells[&args[0]]),
            Work::Set if self.flow[args[0]].len.is_none() => {
                Instruction::Set { cell: self.cells[&args[0]], value: self.value(args[1]) }
            }
            Work::Set => return self.fetch(id, args[1], self.memory.array_of[&args[0]]),
            // Constants and arrays that are only named need no work.
            _ => return,
        };
        let value = self.push(instruction);
        self.values.insert(id, value);
    }

    /// Gives the array `out` the entries of `source`, for the item `id`.
    fn fetch(&mut self, id: Id, source: Id, out: usize) {
        let source = self.memory.array_of[&source];
        match self.memory.takers.contains(&id) {
            _ if source == out => {}
            true => _ = self.push(Instruction::Swap(source, out)),
            false => self.run(Task::Write { adds: false, start: None, arguments: vec![source], out }),
        }
    }

    fn update(&mut self, id: Id, writes: Writes) {
        let (args, array) = (&self.flow[id].args, self.memory.array_of[&id]);
        self.fetch(id, args[0], array);
        match writes {
            Writes::Entries { adds } => {
                for pair in args[1..].chunks(2) {
                    let (index, mut value) = (self.value(pair[0]), self.value(pair[1]));
                    if adds {
                        let old = self.push(Instruction::EntryAt { array, index });
                        value = self.push(Instruction::Arithmetic(Lane::Add(old, value)));
                    }
                    self.push(Instruction::Put { array, index, value });
                }
            }
            Writes::Run { adds } | Writes::Each { adds } => {
                let start = (writes == Writes::Run { adds }).then(|| self.memory.cells(1));
                start.into_iter().for_each(|cell| self.fill(cell, args[2]));
                let arguments = args[1..].iter().filter_map(|arg| self.memory.array_of.get(arg).copied()).collect();
                self.run(Task::Write { adds, start, arguments, out: array });
            }
        }
    }

    fn pass(&mut self, pass: usize) {
        let built =
            LoopBuilder::new(self.graph, self.flow, self.schedule, pass, &mut self.memory, &mut self.tables).build();
        built.scalars.iter().for_each(|&(cell, id)| self.fill(cell, id));
        self.cells.extend(built.totals.into_iter().zip(built.body.totals.iter().map(|total| total.1)));
        self.run(Task::Loop(built.body));
    }

    fn count(&mut self, evaluations: u64) {
        if evaluations > 0 {
            let (cell, amount) = (self.plan.counter, self.constant(evaluations as f64));
            let (count, amount) = (self.push(Instruction::Load(cell)), self.push(Instruction::Number(amount)));
            let value = self.push(Instruction::Arithmetic(Lane::Add(count, amount)));
            self.push(Instruction::Store { cell, value });
        }
    }

    fn end(&mut self, end: End) {
        match end {
            End::Next => {}
            End::Prepared => self.in_body = true,
            End::Open => _ = self.push(Instruction::Open),
            End::Else => _ = self.push(Instruction::Else),
            End::Join => _ = self.push(Instruction::Join),
            End::Close { stop: test } | End::If { condition: test } => {
                let test = self.value(test);
                self.push(if let End::If { .. } = end { Instruction::If(test) } else { Instruction::Close(test) });
            }
            End::Done => {
                for (a, b) in std::mem::take(&mut self.memory.swaps) {
                    self.push(Instruction::Swap(a, b));
                }
                for &(slot, index, value) in &self.flow.entry_updates {
                    let update = self.first_cell(slot).map(|first| (first + index, self.value(value)));
                    self.plan.body.updates.extend(update);
                }
                self.plan.body.stop = self.flow.stop.map(|stop| self.value(stop));
            }
        }
    }
}
