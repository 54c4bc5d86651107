//! Orders the nodes of a body around its regions, and writes those as phases that hand on values in variables.

use rustc_hash::FxHashMap;

use super::{Lowering, Storage, grids};
use crate::fuse::Lane;
use crate::fuse::flow::{End, Id, Phase, Scope, Work, Writes};
use crate::ir::{Binary, Control, If, Loop, Node, Op};

impl Lowering<'_> {
    pub(super) fn end_phase(&mut self, end: End) {
        let evaluations = std::mem::take(&mut self.evaluations);
        self.flow.phases.push(Phase { end, evaluations, scopes: self.scopes.clone() });
    }

    /// The nodes of a call, a step or a region, of which `roots` are wanted afterwards.
    pub(super) fn body(&mut self, nodes: &[Node], roots: &[Node]) {
        self.grids = grids::find(self.graph, nodes, roots);
        self.nodes(nodes);
    }

    /// Nodes come as late as they can, where they fuse with the most; but before an update, all that can come first does.
    pub(super) fn nodes(&mut self, nodes: &[Node]) {
        let (g, tiny) = (self.graph, self.tiny);
        let updates = |node| matches!(g.op(node), Op::Update { .. }) && g.len(node) > tiny;
        let is_barrier = |node| updates(node) || matches!(g.op(node), Op::Region(_));
        let mut depths: FxHashMap<Node, usize> = FxHashMap::default();
        for &node in nodes {
            let deepest = g.args(node).iter().filter_map(|arg| depths.get(arg)).max().copied();
            depths.insert(node, deepest.unwrap_or(0) + usize::from(is_barrier(node)));
        }
        let (mut barriers, mut rest): (Vec<Node>, Vec<Node>) = nodes.iter().partition(|&&node| is_barrier(node));
        barriers.sort_by_key(|&node| (depths[&node], updates(node)));
        rest.sort_by_key(|node| depths[node]);
        let mut rest = rest.into_iter().peekable();
        for barrier in barriers {
            let is_region = !updates(barrier);
            if !is_region || g.all_varying(&g.region(barrier).control.roots()).into_iter().any(updates) {
                while let Some(node) = rest.next_if(|node| depths[node] < depths[&barrier]) {
                    self.node(node);
                }
            }
            let is_due = |node: Node| {
                depths.contains_key(&node) && !self.forms.contains_key(&node) && !self.results.contains_key(&node)
            };
            let mut needed = g.reachable_through(&[barrier], is_due);
            needed.retain(|&node| is_due(node));
            needed.into_iter().for_each(|node| self.node(node));
        }
        rest.for_each(|node| self.node(node));
    }

    fn node(&mut self, node: Node) {
        let inst = self.graph.inst(node);
        if let Op::Region(_) = inst.op {
            let captures =
                self.graph.bindings(node).into_iter().map(|(leaf, arg)| (leaf, self.form(arg).clone())).collect();
            let results = match &self.graph.region(node).control {
                Control::If(branch) => self.branch(branch, captures),
                Control::Loop(body) => self.repetition(body, captures),
            };
            self.results.insert(node, results);
        } else if !self.forms.contains_key(&node) {
            self.evaluations += u64::from(inst.op == Op::Evaluated);
            let form = self.operation(node, &inst);
            self.forms.insert(node, form);
        }
    }

    /// Runs `write` with only these nodes known. Nothing that it adds is used after it, but through what it gives.
    fn apart<T>(&mut self, forms: &FxHashMap<Node, Storage>, write: impl FnOnce(&mut Self) -> T) -> T {
        let outer = (
            std::mem::replace(&mut self.forms, forms.clone()),
            std::mem::take(&mut self.results),
            self.compressed.clone(),
            std::mem::take(&mut self.grids),
            self.masks.clone(),
        );
        let (first, value) = (self.flow.items.len(), write(self));
        self.flow.forget(first);
        (self.forms, self.results, self.compressed, self.grids, self.masks) = outer;
        value
    }

    /// A variable for each entry of a tiny value, or one for a long one.
    fn variables(&mut self, len: usize) -> Vec<Id> {
        let (count, len) = if len > self.tiny { (1, Some(len)) } else { (len, None) };
        (0..count).map(|_| self.flow.fresh(Work::Variable, &[], len)).collect()
    }

    fn get(&mut self, variables: &[Id]) -> Storage {
        let values: Vec<Id> =
            variables.iter().map(|&own| self.flow.fresh(Work::Get, &[own], self.flow[own].len)).collect();
        if values.iter().any(|&value| self.flow[value].len.is_some()) {
            Storage::Long(values[0])
        } else {
            Storage::Entries(values)
        }
    }

    /// The items that variables for `node` can be set to.
    fn values(&mut self, node: Node) -> Vec<Id> {
        if self.graph.len(node) > self.tiny { vec![self.array(node)] } else { self.entries(node) }
    }

    /// Sets them all at once.
    fn set(&mut self, mut pairs: Vec<(Id, Id)>) {
        for position in 0..pairs.len() {
            let (own, value) = pairs[position];
            if self.holder(value).is_some_and(|holder| holder != own && pairs.iter().any(|pair| pair.0 == holder)) {
                pairs[position].1 = self.written(Writes::Entries { adds: false }, &[value]);
            }
        }
        self.end_phase(End::Next);
        pairs.into_iter().for_each(|(variable, value)| _ = self.flow.fresh(Work::Set, &[variable, value], None));
    }

    /// The variable that an array lies in.
    fn holder(&self, value: Id) -> Option<Id> {
        (self.flow[value].work == Work::Get && self.flow[value].len.is_some()).then(|| self.flow[value].args[0])
    }

    fn assignments(&mut self, variables: &[Vec<Id>], nodes: &[Node]) -> Vec<(Id, Id)> {
        variables.iter().zip(nodes).flat_map(|(own, &node)| own.clone().into_iter().zip(self.values(node))).collect()
    }

    fn branch(&mut self, If { condition, arms }: &If, captures: FxHashMap<Node, Storage>) -> Vec<Storage> {
        let variables: Vec<_> = arms[0].iter().map(|&result| self.variables(self.graph.len(result))).collect();
        let condition = self.apart(&captures, |this| this.entry(*condition, 0));
        self.end_phase(End::If { condition });
        let name = self.flow.phases.len();
        for (arm, is_first) in arms.iter().zip([true, false]) {
            self.scopes.push(Scope::Arm(name, is_first));
            self.apart(&captures, |this| {
                this.body(&this.graph.varying(arm), arm);
                let pairs = this.assignments(&variables, arm);
                this.set(pairs);
            });
            self.end_phase(if is_first { End::Else } else { End::Join });
            self.scopes.pop();
        }
        variables.iter().map(|own| self.get(own)).collect()
    }

    fn repetition(&mut self, body: &Loop, captures: FxHashMap<Node, Storage>) -> Vec<Storage> {
        let (g, leaves) = (self.graph, body.own_leaves());
        let variables: Vec<_> = leaves.iter().map(|&leaf| self.variables(g.len(leaf))).collect();
        // A stack is an array however short it is, and starts with whatever its buffer holds.
        let stack =
            |&row: &Node| self.flow.fresh(Work::Variable, &[], Some((body.most * g.len(row)).max(self.tiny + 1)));
        let stacks: Vec<Id> = body.stacked.iter().map(stack).collect();
        let firsts: Vec<Node> = body.carried.iter().map(|own| own.first).chain([g.number(0.0)]).collect();
        let pairs = self.apart(&captures, |this| this.assignments(&variables, &firsts));
        self.set(pairs);
        self.end_phase(End::Open);
        self.scopes.push(Scope::Loop(self.flow.phases.len()));
        let (lasts, stop) = self.apart(&captures, |this| {
            for (&leaf, own) in leaves.iter().zip(&variables) {
                let form = this.get(own);
                this.forms.insert(leaf, form);
            }
            let next = g.add(body.index, g.number(1.0));
            let is_last = g.less_or_equal(g.number(body.most as f64), next);
            let nexts: Vec<Node> = body.carried.iter().map(|own| own.next).chain([next]).collect();
            let roots = [&body.outputs()[..], &[next, is_last, body.stop]].concat();
            this.body(&g.varying(&roots), &roots);
            let (stop, is_last) = (this.entry(body.stop, 0), this.entry(is_last, 0));
            let stop = if g.is_zero(body.stop) { is_last } else { this.flow.binary(Binary::Or, stop, is_last) };
            let mut pairs = this.assignments(&variables, &nexts);
            let lasts: Vec<Storage> = body.last.iter().map(|&node| this.lasting(node)).collect();
            pairs.extend(
                stacks.iter().zip(&body.stacked).map(|(&stack, &row)| (stack, this.with_row(stack, row, body.index))),
            );
            this.set(pairs);
            (lasts, stop)
        });
        self.end_phase(End::Close { stop });
        self.scopes.pop();
        let mut results: Vec<Storage> =
            variables[..body.carried.len()].iter().map(|own| self.get(own)).chain(lasts).collect();
        for (&stack, &row) in stacks.iter().zip(&body.stacked) {
            let array = self.flow.fresh(Work::Get, &[stack], self.flow[stack].len);
            results.push(self.form_of(array, body.most * g.len(row)));
        }
        results
    }

    /// A value of a loop's last step, in a form that setting the loop's variables leaves as it is.
    fn lasting(&mut self, node: Node) -> Storage {
        if self.graph.len(node) <= self.tiny {
            return Storage::Entries(self.entries(node));
        }
        let array = self.array(node);
        let is_borrowed = matches!(self.flow[array].work, Work::Get | Work::View(_));
        Storage::Long(if is_borrowed { self.copy(array) } else { array })
    }

    fn with_row(&mut self, stack: Id, row: Node, index: Node) -> Id {
        let (len, index) = (self.graph.len(row), self.entry(index, 0));
        let (width, mut args) =
            (self.flow.number(len as f64), vec![self.flow.fresh(Work::Get, &[stack], self.flow[stack].len)]);
        let start = self.flow.arithmetic(Lane::Mul(index, width));
        if len > self.tiny {
            args.extend([self.array(row), start]);
            return self.written(Writes::Run { adds: false }, &args);
        }
        for position in 0..len {
            let offset = self.flow.number(position as f64);
            args.extend([self.flow.arithmetic(Lane::Add(start, offset)), self.entry(row, position)]);
        }
        self.written(Writes::Entries { adds: false }, &args)
    }
}
