//! Translates the nodes of each phase into items.

mod entries;
mod grids;
mod masks;
mod parts;
mod products;
mod regions;
mod tiny;
mod views;

use rustc_hash::{FxHashMap, FxHashSet};

use super::flow::{End, Flow, Id, LONGEST_KEPT_REPEAT, Scope, Work};
use super::{Cycle, Lane, Total};
use crate::ir::{Binary, Body, Failure, Graph, Inst, Layout, Node, Op, Reduction, Routine, StepBody};
use crate::source::{Diagnostic, Result};

pub fn lower(graph: &Graph, routine: &Routine) -> Result<Flow> {
    let fixed = routine.fixed.iter().enumerate().map(|(position, &input)| (input, Work::Fixed(position)));
    let slots = routine.slots.iter().enumerate().map(|(position, &input)| (input, Work::Slot(position)));
    let (inputs, roots): (FxHashMap<_, _>, _) = (fixed.chain(slots).collect(), routine.roots());
    if graph.leaves(&roots).iter().any(|leaf| !inputs.contains_key(leaf)) {
        return Err(Diagnostic::bug("a routine reads a value that it is not given"));
    }
    let mut uses = FxHashMap::default();
    for arg in graph.all_varying(&roots).into_iter().flat_map(|node| graph.args(node)) {
        *uses.entry(arg).or_default() += 1;
    }
    let (forms, results, terms, compressed, windowed, mut flow): (_, _, _, _, _, Flow) = Default::default();
    let tiny = tiny::longest(graph, &roots);
    flow.tiny = tiny;
    let mut lowering = Lowering {
        graph,
        tiny,
        inputs,
        forms,
        results,
        uses,
        terms,
        compressed,
        windowed,
        grids: FxHashMap::default(),
        masks: FxHashMap::default(),
        scatters: FxHashMap::default(),
        sparse: FxHashSet::default(),
        flow,
        scopes: Vec::new(),
        evaluations: 0,
    };
    let moving = graph.between(&routine.slots, &roots);
    let (moving, prepared): (Vec<Node>, _) =
        graph.varying(&roots).into_iter().partition(|node| moving.binary_search(node).is_ok());
    lowering.nodes(&prepared);
    lowering.end_phase(End::Prepared);
    lowering.scopes.push(Scope::Body);
    lowering.body(&moving, &roots);
    match &routine.body {
        Body::Value(value) => lowering.result(*value),
        Body::Step(step) => lowering.updates(&routine.slots, step),
    }
    lowering.end_phase(End::Done);
    Ok(lowering.flow)
}

#[derive(Clone)]
enum Storage {
    /// A scalar or a tiny vector.
    Entries(Vec<Id>),
    /// A longer vector; a scalar item stands for that value in every entry.
    Long(Id),
}

struct Lowering<'a> {
    graph: &'a Graph,
    /// Vectors up to this length become scalars.
    tiny: usize,
    inputs: FxHashMap<Node, Work>,
    forms: FxHashMap<Node, Storage>,
    /// Of each region.
    results: FxHashMap<Node, Vec<Storage>>,
    /// How many nodes use each node.
    uses: FxHashMap<Node, usize>,
    /// The products that each entry of a tiny matrix product is the sum of.
    terms: FxHashMap<Node, Vec<Vec<Id>>>,
    /// What loops read in place of each long constant.
    compressed: FxHashMap<Id, Id>,
    /// The vectors that must be stored because a window reads them.
    windowed: FxHashSet<Id>,
    /// The nodes whose items are laid out on the grid of the views that they come from, with that grid.
    grids: FxHashMap<Node, Layout>,
    /// The array of each mask, by one period of it.
    masks: FxHashMap<Vec<bool>, (Cycle, Id)>,
    /// How to add values up at each constant index, into so many entries.
    scatters: FxHashMap<(Node, usize), Work>,
    /// The sparse matrices that have been multiplied with.
    sparse: FxHashSet<u32>,
    flow: Flow,
    /// Of the phase at hand.
    scopes: Vec<Scope>,
    evaluations: u64,
}

impl Lowering<'_> {
    fn result(&mut self, value: Node) {
        let array = self.array(value);
        let usable = self.graph.len(value) <= self.tiny || (self.is_computed_by_body(array) && !self.is_movable(array));
        self.flow.result = Some(if usable { array } else { self.copy(array) });
    }

    fn updates(&mut self, slots: &[Node], step: &StepBody) {
        self.flow.stop = Some(self.entry(step.stop, 0));
        let mut long = Vec::new();
        for &(position, value) in &step.updates {
            if value == slots[position] {
                continue;
            }
            let len = self.graph.len(value);
            let slot = self.flow.add(Work::Slot(position), &[], Some(len));
            if len > self.tiny {
                long.push((slot, self.array(value)));
                continue;
            }
            for (index, entry) in self.entries(value).into_iter().enumerate() {
                self.flow.entry_updates.push((slot, index, entry));
            }
        }
        long.retain(|(slot, value)| slot != value);
        let replaced: FxHashSet<Id> = long.iter().map(|update| update.0).collect();
        let mut taken = FxHashSet::default();
        for (slot, value) in long {
            let movable = (self.is_computed_by_body(value) || replaced.contains(&value)) && taken.insert(value);
            let value = if movable { value } else { self.copy(value) };
            self.flow.updates.push((slot, value));
        }
    }

    fn is_computed_by_body(&self, array: Id) -> bool {
        let item = &self.flow[array];
        let is_computed = item.is_looped() || item.is_folded() || matches!(item.work, Work::Apply(_) | Work::Call(_));
        !self.flow.is_prepared(array) && (is_computed || self.is_movable(array))
    }

    /// Whether the array may have come by an exchange of buffers, which the caller's own cannot.
    fn is_movable(&self, array: Id) -> bool {
        matches!(self.flow[array].work, Work::Update(_) | Work::Get)
    }

    fn copy(&mut self, vector: Id) -> Id {
        self.flow.fresh(Work::Copy, &[vector], self.flow[vector].len)
    }

    /// Only constants are translated on demand.
    fn form(&mut self, node: Node) -> &Storage {
        if !self.forms.contains_key(&node) {
            let form = self.constant(node);
            self.forms.insert(node, form);
        }
        &self.forms[&node]
    }

    fn constant(&mut self, node: Node) -> Storage {
        let inst = self.graph.inst(node);
        let len = inst.shape.len();
        let same = if inst.op == Op::Splat { inst.args[0] } else { node };
        if let Some(number) = self.graph.as_number(same) {
            let number = self.flow.number(number);
            return self.uniform(number, len);
        }
        if let Some((short, _, inner)) = self.graph.as_repeat(node).filter(|_| len > LONGEST_KEPT_REPEAT) {
            return self.tiled(short, inner, len).unwrap_or_else(|| self.operation(node, &inst));
        }
        match self.graph.constant(node) {
            Ok(values) => {
                let array = self.flow.constant(values);
                self.form_of(array, len)
            }
            Err(failure) => {
                let never = self.flow.number(0.0);
                let nothing = self.check(never, never, failure);
                self.uniform(nothing, len)
            }
        }
    }

    fn check(&mut self, condition: Id, value: Id, failure: Failure) -> Id {
        self.flow.failures.push(failure);
        self.flow.fresh(Work::Check(self.flow.failures.len() - 1), &[condition, value], None)
    }

    fn uniform(&self, scalar: Id, len: usize) -> Storage {
        if len <= self.tiny { Storage::Entries(vec![scalar; len]) } else { Storage::Long(scalar) }
    }

    fn form_of(&mut self, vector: Id, len: usize) -> Storage {
        if len > self.tiny {
            return Storage::Long(vector);
        }
        Storage::Entries((0..len).map(|index| self.flow.entry(vector, index)).collect())
    }

    /// One entry; a scalar has its value in every entry.
    fn entry(&mut self, node: Node, index: usize) -> Id {
        match *self.form(node) {
            Storage::Entries(ref entries) => entries[if entries.len() == 1 { 0 } else { index }],
            Storage::Long(id) => {
                if self.flow[id].len.is_none() {
                    return id;
                }
                let array = self.array(node);
                self.flow.entry(array, index)
            }
        }
    }

    fn entries(&mut self, node: Node) -> Vec<Id> {
        (0..self.graph.len(node)).map(|index| self.entry(node, index)).collect()
    }

    /// An operand of a pointwise operation on long vectors.
    fn operand(&mut self, node: Node) -> Id {
        let id = self.item(node);
        self.compressed(id)
    }

    /// The item of a scalar or a long vector.
    fn item(&mut self, node: Node) -> Id {
        match self.form(node) {
            Storage::Entries(entries) => entries[0],
            Storage::Long(id) => *id,
        }
    }

    /// A vector item that a loop can read.
    fn vector(&mut self, node: Node) -> Id {
        match self.form(node).clone() {
            Storage::Entries(entries) => self.flow.pack(&entries),
            Storage::Long(id) if self.flow[id].len.is_none() => {
                self.flow.add(Work::Copy, &[id], Some(self.graph.len(node)))
            }
            Storage::Long(id) => id,
        }
    }

    /// A vector item that can be had in memory.
    fn array(&mut self, node: Node) -> Id {
        let id = self.vector(node);
        self.solid(id, self.graph.len(node))
    }

    /// The item itself, or a copy if it is a scalar or a view.
    fn solid(&mut self, id: Id, len: usize) -> Id {
        if self.flow[id].len.is_none() || self.flow[id].is_view() {
            self.flow.add(Work::Copy, &[id], Some(len))
        } else {
            id
        }
    }

    /// An item that reads all of the node's arguments as arrays.
    fn on_arrays(&mut self, work: Work, inst: &Inst) -> Storage {
        let len = inst.shape.len();
        let arrays: Vec<Id> = inst.args.iter().map(|&arg| self.array(arg)).collect();
        let vector = self.flow.fresh(work, &arrays, Some(len));
        self.form_of(vector, len)
    }

    fn pointwise(&mut self, inst: &Inst, build: impl Fn(&mut Flow, &[Id]) -> Id) -> Storage {
        let (len, tiny) = (inst.shape.len(), self.tiny);
        if len > tiny
            && let Some(joined) = self.part_by_part(&inst.args, &build)
        {
            return Storage::Long(joined);
        }
        let mut at = |index: Option<usize>| {
            let mut args = [0; 3];
            for (id, &arg) in args.iter_mut().zip(&inst.args) {
                *id = if let Some(index) = index { self.entry(arg, index) } else { self.operand(arg) };
            }
            build(&mut self.flow, &args)
        };
        if len <= tiny {
            Storage::Entries((0..len).map(|index| at(Some(index))).collect())
        } else {
            Storage::Long(at(None))
        }
    }

    fn operation(&mut self, node: Node, inst: &Inst) -> Storage {
        let (len, args) = (inst.shape.len(), &inst.args[..]);
        let scalar = |id| Storage::Entries(vec![id]);
        if let Some(form) = self.on_grid(node, inst) {
            return form;
        }
        if let Some(entries) = self.written_out(node, inst) {
            return Storage::Entries(entries);
        }
        match inst.op {
            Op::Input(_) => {
                let array = self.flow.add(self.inputs[&node].clone(), &[], Some(len));
                self.form_of(array, len)
            }
            Op::Evaluated | Op::Frozen => self.form(args[0]).clone(),
            Op::Splat => {
                let each = self.entry(args[0], 0);
                self.uniform(each, len)
            }
            Op::Unary(op) => self.pointwise(inst, |flow, args| flow.unary(op, args[0])),
            Op::Binary(op) => self.pointwise(inst, |flow, args| flow.binary(op, args[0], args[1])),
            Op::Select
                if len > self.tiny
                    && let Some(window) = self.masked(args) =>
            {
                window
            }
            Op::Select => self.pointwise(inst, |flow, args| flow.select(args[0], args[1], args[2])),
            Op::At(index) => scalar(self.entry(args[0], index)),
            Op::Reduce(by) => scalar(self.total(Total::Reduce(by), args[0])),
            Op::Norm => scalar(self.total(Total::Norm, args[1])),
            Op::Ensure(message) => {
                let (condition, value) = (self.entry(args[0], 0), self.entry(args[1], 0));
                scalar(self.check(condition, value, Failure::step(self.graph.message(message))))
            }
            Op::Call(call) => self.on_arrays(Work::Call(call), inst),
            Op::Shift(offset) => self.shift(args[0], offset, len),
            Op::Concat if len > self.tiny => self.concat(args, len),
            Op::View(id) => self.view(args[0], self.graph.layout(id)),
            Op::Place(id) => self.place(args[0], self.graph.layout(id), len),
            Op::Result(position) => self.results[&args[0]][position].clone(),
            Op::Gather if len > 0 && self.graph.len(args[0]) > 0 => self.gather(args[0], args[1]),
            Op::Scatter if let Some(sums) = self.scatter(args[0], args[1], len) => sums,
            Op::Update { adds } if len > 0 => self.update([args[0], args[1], args[2]], adds),
            op if len == 0 || args.iter().any(|&arg| self.graph.len(arg) == 0) && !matches!(op, Op::SparseVec(_)) => {
                self.on_arrays(Work::Apply(op), inst)
            }
            Op::MatVec { transposed } => self.dense(inst, transposed),
            Op::MatMul { inner } => self.matrices(inst, inner),
            Op::SparseVec(matrix) => self.sparse(inst, matrix),
            Op::Collapse { by, times, inner } => {
                let table = self.vector(args[0]);
                let folded = self.flow.add(Work::Collapse { by, times, inner }, &[table], Some(len));
                self.form_of(folded, len)
            }
            op => self.on_arrays(Work::Apply(op), inst),
        }
    }

    /// The entries of a tiny result of an operation that is not pointwise, where they are cheap to write out.
    fn written_out(&mut self, node: Node, inst: &Inst) -> Option<Vec<Id>> {
        let (len, args) = (inst.shape.len(), &inst.args[..]);
        let at_most = |most: usize| args.iter().all(|&arg| self.graph.len(arg) <= most);
        match inst.op {
            _ if len > self.tiny => None,
            op if op.can_fail() && len == 0 => None,
            _ if len == 0 => Some(Vec::new()),
            Op::Norm if at_most(self.tiny) => {
                let entries = self.entries(args[1]);
                Some(vec![tiny::norm(&mut self.flow, &entries)])
            }
            Op::Gather => {
                let indices = self.entries(args[1]);
                let places = tiny::known_indices(&self.flow, &indices, self.graph.len(args[0]))?;
                Some(places.into_iter().map(|place| self.entry(args[0], place)).collect())
            }
            Op::SparseVec(matrix) if at_most(self.tiny) => {
                let (matrix, x) = (self.graph.sparse(matrix), self.entries(args[0]));
                let terms = tiny::sparse_terms(&mut self.flow, &matrix, &x);
                Some(self.row_sums(node, terms))
            }
            Op::MatVec { transposed } if self.graph.len(args[1]) <= self.tiny => {
                let (matrix, x) = (self.entries(args[0]), self.entries(args[1]));
                let terms = tiny::dense_terms(&mut self.flow, &matrix, &x, transposed, len);
                Some(self.row_sums(node, terms))
            }
            Op::Binary(Binary::Add) if self.graph.is_constant(args[0]) => self.affine(Binary::Add, args[1], args[0]),
            Op::Binary(op @ (Binary::Add | Binary::Sub)) => self.affine(op, args[0], args[1]),
            Op::Collapse { .. } | Op::MatMul { .. } if at_most(4 * self.tiny) => self.expand(inst),
            Op::Reduce(_) | Op::Concat | Op::Cumsum { .. } | Op::Scatter if at_most(self.tiny) => self.expand(inst),
            _ => None,
        }
    }

    fn row_sums(&mut self, node: Node, terms: Vec<Vec<Id>>) -> Vec<Id> {
        let sums = terms.iter().map(|row| tiny::reduce(&mut self.flow, Reduction::Sum, row)).collect();
        if self.uses.get(&node) == Some(&1) {
            self.terms.insert(node, terms);
        }
        sums
    }

    /// M·x ± q for a tiny M and a constant q, as sums that start from q: one addition less to wait for.
    fn affine(&mut self, op: Binary, product: Node, offset: Node) -> Option<Vec<Id>> {
        let rows = self.graph.is_constant(offset).then(|| self.terms.remove(&product))??;
        let sum = |(index, row): (usize, Vec<Id>)| {
            let offset = self.entry(offset, index);
            let first = if op == Binary::Add { offset } else { self.flow.arithmetic(Lane::Neg(offset)) };
            tiny::reduce(&mut self.flow, Reduction::Sum, &[&[first], &row[..]].concat())
        };

        Some(rows.into_iter().enumerate().map(sum).collect())
    }

    fn expand(&mut self, inst: &Inst) -> Option<Vec<Id>> {
        let args: Vec<Vec<Id>> = inst.args.iter().map(|&arg| self.entries(arg)).collect();
        tiny::expand(&mut self.flow, inst.op, &args, inst.shape.len())
    }

    fn total(&mut self, total: Total, of: Node) -> Id {
        let vector = self.vector(of);
        let Some(parts) = self.parts(vector) else { return self.flow.add(Work::Total(total), &[vector], None) };
        let totals: Vec<Id> =
            parts.into_iter().map(|(_, part)| self.flow.add(Work::Total(total), &[part], None)).collect();
        match total {
            Total::Reduce(by) => tiny::reduce(&mut self.flow, by, &totals),
            Total::Norm => tiny::norm(&mut self.flow, &totals),
        }
    }
}
