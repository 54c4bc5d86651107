//! Derivatives of a graph, as more graph.
//!
//! Zero times an infinite or undefined partial derivative is 0 only where the zero is structural: a branch that is
//! not taken, an entry that is not used, a factor that does not change. A zero that was computed gives NaN.

mod magnitude;
mod partial;
mod regions;
mod sided;

pub use partial::degree;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Args, Binary, Changes, Graph, Inst, Linearity, Node, Op, Reduction, Shape, Unary};
use crate::source::{Diagnostic, Result};
use partial::{Partial, Whole};

/// Up to this many shares, each may be a whole vector.
const FEW_SHARES: usize = 8;

/// The nodes through which a change of the input reaches the output.
struct Path<'a> {
    g: &'a Graph,
    pub nodes: Vec<Node>,
    moving: FxHashSet<Node>,
    wholes: FxHashMap<Node, Whole>,
    /// The nodes that are not affine in the input.
    curved: FxHashSet<Node>,
    /// Those at or before which a partial derivative can be infinite.
    singular: FxHashSet<Node>,
}

/// A tangent or a cotangent.
#[derive(Clone, Copy)]
struct Change {
    value: Node,
    /// 0 where the value is structurally 0. None if that is nowhere, or of no consequence.
    live: Option<Node>,
}

/// A cotangent to start from.
#[derive(Clone, Copy)]
struct Seed {
    output: Node,
    cotangent: Node,
    /// Whether its zeros are structural.
    has_exact_zeros: bool,
}

impl Graph {
    /// The derivative of `output` in `input`, applied to `tangent`.
    pub fn jvp(&self, output: Node, input: Node, tangent: Node) -> Result<Node> {
        Ok(self.forward(&[output], &[(input, tangent)], true)?[0])
    }

    /// The same in a form that is linear in `tangent`, whose zeros therefore cancel no infinite slope.
    pub fn linear_jvp(&self, output: Node, input: Node, tangent: Node) -> Result<Node> {
        Ok(self.forward(&[output], &[(input, tangent)], false)?[0])
    }

    /// The tangents of `outputs`, given each input with its own.
    fn forward(&self, outputs: &[Node], seeds: &[(Node, Node)], heeds_zeros: bool) -> Result<Vec<Node>> {
        let path = Path::new(self, outputs, &seeds.iter().map(|seed| seed.0).collect::<Vec<_>>());
        let is_tracked = heeds_zeros && outputs.iter().any(|output| path.singular.contains(output));
        let given = |value| Change { value, live: is_tracked.then(|| self.not_equal(value, self.number(0.0))) };
        let seeded = |&(input, tangent): &(Node, Node)| (input, given(self.broadcast(tangent, self.shape(input))));
        let (mut tangents, mut regions): (FxHashMap<_, _>, FxHashMap<_, _>) =
            (seeds.iter().map(seeded).collect(), FxHashMap::default());
        for &node in &path.nodes {
            let Change { value, live } = match self.op(node) {
                Op::Region(_) => {
                    regions.insert(node, self.push_region(node, &|arg| Some(tangents.get(&arg)?.value), heeds_zeros)?);
                    continue;
                }
                Op::Result(position) => Change { value: regions[&self.args(node)[0]][position], live: None },
                _ => path.push(node, &|arg| tangents.get(&arg).copied())?,
            };
            let value = self.broadcast(value, self.shape(node));
            // Where an affine node has no slope, it does not move at all.
            let is_exact = !is_tracked || !path.curved.contains(&node);
            tangents.insert(node, if is_exact { given(value) } else { Change { value, live } });
        }
        let tangent =
            |output: &Node| tangents.get(output).map_or_else(|| self.zeros(self.shape(*output)), |own| own.value);
        Ok(outputs.iter().map(tangent).collect())
    }

    /// The transposed derivative of `output` in `input`, applied to `cotangent`.
    pub fn vjp(&self, output: Node, input: Node, cotangent: Node) -> Result<Node> {
        Ok(self.vjp_each(output, &[input], cotangent)?[0])
    }

    /// `vjp` in each of several nodes at once, none of which is looked into.
    pub fn vjp_each(&self, output: Node, inputs: &[Node], cotangent: Node) -> Result<Vec<Node>> {
        self.backward(&[Seed { output, cotangent, has_exact_zeros: true }], inputs, &[])
    }

    /// The cotangents of `inputs`, added to the `totals` that some of them come with.
    fn backward(&self, seeds: &[Seed], inputs: &[Node], totals: &[(Node, Node)]) -> Result<Vec<Node>> {
        let path = Path::new(self, &seeds.iter().map(|seed| seed.output).collect::<Vec<_>>(), inputs);
        let mut shares: FxHashMap<Node, Vec<Change>> =
            totals.iter().map(|&(input, value)| (input, vec![Change { value, live: None }])).collect();
        for &Seed { output, cotangent, has_exact_zeros } in seeds {
            let value = self.broadcast(cotangent, self.shape(output));
            let live = (has_exact_zeros && path.singular.contains(&output)).then(|| path.support(value)).flatten();
            shares.entry(output).or_default().push(Change { value, live });
        }
        let mut results: FxHashMap<Node, FxHashMap<usize, Node>> = FxHashMap::default();
        for &node in path.nodes.iter().rev() {
            let mut take = |node| path.joined(&shares.remove(&node).unwrap_or_default(), self.shape(node));
            if let Op::Region(_) = self.op(node) {
                // The shares so far go through the region, which adds to them in place.
                let moving = self.bindings(node).into_iter().filter(|pair| path.moving.contains(&pair.1));
                let (totals, args): (Vec<_>, Vec<_>) = moving.map(|(leaf, arg)| ((leaf, take(arg).value), arg)).unzip();
                for (arg, value) in args.into_iter().zip(self.pull_region(node, &results[&node], &totals)?) {
                    shares.entry(arg).or_default().push(Change { value, live: None });
                }
                continue;
            }
            let total = take(node);
            if let Op::Result(position) = self.op(node) {
                results.entry(self.args(node)[0]).or_default().insert(position, total.value);
                continue;
            }
            let inst = self.inst(node);
            let mut start = 0;
            for (position, source) in path.sources(node).into_iter().enumerate() {
                if path.carries(node, position, source) {
                    let Change { value, live } = path.pull(node, &inst, position, start, total)?;
                    let fitted = |v| if self.shape(source) == Shape::Scalar { self.sum(v) } else { v };
                    let live = live.filter(|_| path.curved.contains(&source)).map(fitted);
                    shares.entry(source).or_default().push(Change { value: fitted(value), live });
                }
                start += self.len(source);
            }
        }
        let total = |input: &Node| path.joined(&shares.remove(input).unwrap_or_default(), self.shape(*input)).value;
        Ok(inputs.iter().map(total).collect())
    }

    /// Adds up shares. Those of single entries and of many short slices are scattered together, not one vector each.
    fn total(&self, shares: Vec<Node>, shape: Shape) -> Node {
        let is_many = shares.len() > FEW_SHARES;
        let (mut values, mut places, mut whole) = (Vec::new(), Vec::new(), Vec::new());
        for share in shares {
            let args = self.args(share);
            let place = match self.op(share) {
                Op::Scatter if self.shape(args[1]) == Shape::Scalar => Some(args[1]),
                Op::Shift(offset @ ..=0) if is_many => {
                    let (start, len) = (offset.unsigned_abs(), self.len(args[0]));
                    let is_short = len * FEW_SHARES <= shape.len() && start + len <= shape.len();
                    is_short.then(|| self.add(self.iota(len), self.number(start as f64)))
                }
                _ => None,
            };
            if let Some(place) = place {
                values.push(args[0]);
                places.push(place);
            } else {
                whole.push(share);
            }
        }
        if !values.is_empty() {
            whole.push(self.scatter(self.concat(&values), self.concat(&places), shape.len()));
        }
        whole.into_iter().fold(self.zeros(shape), |sum, share| self.add(sum, share))
    }

    /// Whether `output` is a linear function of `input` plus a constant, by its form alone.
    pub fn is_affine(&self, output: Node, input: Node) -> bool {
        let nodes = self.between(&[input], &[output]);
        let moving: FxHashSet<Node> = nodes.iter().copied().collect();
        nodes.into_iter().all(|node| node == input || self.is_affine_step(node, &moving))
    }

    /// Whether one operation is affine in those of its arguments that are `moving`.
    pub fn is_affine_step(&self, node: Node, moving: &FxHashSet<Node>) -> bool {
        let inst = self.inst(node);
        let moves = |position: usize| moving.contains(&inst.args[position]);
        match inst.op.linearity() {
            Linearity::Linear => true,
            Linearity::Product => !(moves(0) && moves(1)),
            Linearity::SteeredBy(position) => !moves(position),
            Linearity::Curved | Linearity::Flat => false,
            Linearity::OfBody => self.is_affine_result(node, moving),
        }
    }
}

impl<'a> Path<'a> {
    pub fn new(g: &'a Graph, outputs: &[Node], inputs: &[Node]) -> Self {
        let (moving, [curved, singular]) = (FxHashSet::from_iter(inputs.iter().copied()), Default::default());
        let (given, wholes) = (moving.clone(), FxHashMap::default());
        let mut path = Path { g, nodes: Vec::new(), moving, wholes, curved, singular };
        let mut between = g.between(inputs, outputs);
        between.retain(|node| !given.contains(node));
        for &node in &between {
            let carrying = path.carrying(node);
            if carrying.is_empty() {
                continue;
            }
            path.moving.insert(node);
            if !g.is_affine_step(node, &path.moving) || carrying.iter().any(|arg| path.curved.contains(arg)) {
                path.curved.insert(node);
            }
            let moves = |node| path.moving.contains(&node);
            if partial::is_singular(g, node, &moves) || carrying.iter().any(|arg| path.singular.contains(arg)) {
                path.singular.insert(node);
                let whole = Whole::of(g, node, &moves, &|node| moves(node) && !given.contains(&node));
                path.wholes.extend(whole.map(|whole| (node, whole)));
            }
        }
        let mut needed = FxHashSet::from_iter(outputs.iter().copied());
        for &node in between.iter().rev() {
            if needed.contains(&node) && path.moving.contains(&node) {
                needed.extend(path.carrying(node));
                path.nodes.push(node);
            }
        }
        path.nodes.reverse();
        path
    }

    /// What a node is differentiated in: its arguments, unless it is taken as a whole.
    pub fn sources(&self, node: Node) -> Args {
        self.wholes.get(&node).map_or_else(|| self.g.args(node), |whole| whole.sources())
    }

    pub fn carries(&self, node: Node, position: usize, source: Node) -> bool {
        self.moving.contains(&source) && self.g.op(node).is_differentiable_in(position)
    }

    pub fn is_logistic(&self, node: Node) -> bool {
        matches!(self.wholes.get(&node), Some(Whole::Logistic { .. }))
    }

    /// Whether the derivative of a node in one of its sources can be infinite where that source is 0.
    pub fn has_pole_in(&self, node: Node, position: usize) -> bool {
        let g = self.g;
        match (self.wholes.get(&node), g.op(node)) {
            (Some(&Whole::Power { exponent, has_log, .. }), _) => exponent < 1.0 || has_log,
            (Some(Whole::Logistic { .. }), _) => false,
            (None, Op::Binary(Binary::Div)) => position == 1,
            (None, Op::Binary(Binary::Pow)) => {
                position == 0 && g.as_number(g.args(node)[1]).is_none_or(|power| power < 1.0)
            }
            (None, op) => matches!(op, Op::Unary(Unary::Sqrt | Unary::Log)),
        }
    }

    fn carrying(&self, node: Node) -> Args {
        let sources = self.sources(node).into_iter().enumerate();
        sources.filter(|&(position, source)| self.carries(node, position, source)).map(|(_, source)| source).collect()
    }

    /// The derivative of a pointwise node in one of its sources.
    pub fn partial(&self, node: Node, position: usize) -> Partial {
        let (g, moves) = (self.g, |node| self.moving.contains(&node));
        let (args, whole) = (g.args(node), self.wholes.get(&node));
        let plain =
            whole.map_or_else(|| partial::partial(g, node, position, &moves), |whole| whole.partial(g, node, position));
        let (base, exponent) = match (whole, g.op(node)) {
            (Some(&Whole::Power { base, exponent, .. }), _) => (base, Some(exponent)),
            (None, Op::Unary(Unary::Sqrt)) => match g.inside(args[0], g.op(node)) {
                Some(base) => (base, Some(0.25)),
                None => (args[0], Some(0.5)),
            },
            (None, Op::Binary(Binary::Pow)) => (args[0], g.as_number(args[1])),
            _ => return plain,
        };
        let singular = |node| self.singular.contains(&node);
        exponent.map_or(plain, |exponent| partial::at_apex(g, plain, base, exponent, [&moves, &singular]))
    }

    /// Where a value that does not move is other than 0. None if that is known to be everywhere.
    fn support(&self, value: Node) -> Option<Node> {
        let g = self.g;
        let is_full = match g.as_number(value) {
            Some(number) => number != 0.0,
            None => g.is_constant(value) && g.peek(value).is_some_and(|values| !values.contains(&0.0)),
        };
        (!is_full).then(|| g.not_equal(value, g.number(0.0)))
    }

    fn joined(&self, shares: &[Change], shape: Shape) -> Change {
        let g = self.g;
        let lives: Option<Vec<Node>> = shares.iter().map(|share| share.live).collect();
        let live = lives.filter(|lives| !lives.is_empty()).map(|mut lives| {
            lives.dedup();
            if let [only] = lives[..] { only } else { g.total(lives, shape) }
        });
        Change { value: g.total(shares.iter().map(|share| share.value).collect(), shape), live }
    }

    /// `change` times the derivative of `node` in `source`.
    fn scaled(&self, node: Node, source: Node, Partial { factor, reach }: Partial, change: Change) -> Change {
        let (g, zero) = (self.g, self.g.number(0.0));
        let both = |a: Option<Node>, b: Option<Node>| a.zip(b).map(|(a, b)| g.select(b, a, zero)).or(a).or(b);
        let is_product = matches!(g.op(node), Op::Binary(Binary::Mul | Binary::Gated | Binary::Div));
        let is_fixed = g.as_number(factor).is_some() || (is_product && g.is_affine_step(node, &self.moving));
        let value = match change.live {
            _ if is_fixed => g.gated(change.value, factor),
            None => g.mul(change.value, factor),
            // A zero that varies may be differentiated in its turn, so a finite factor must stay beside it.
            Some(live) if g.changes(live) == Changes::Freely => {
                g.mul(change.value, g.select(g.is_finite(factor), factor, g.select(live, factor, zero)))
            }
            Some(live) => g.mul(change.value, g.select(live, factor, zero)),
        };
        let support = (is_fixed && self.singular.contains(&source)).then(|| self.support(factor)).flatten();
        let value = reach.map_or(value, |reach| g.select(reach, value, zero));
        Change { value, live: both(both(change.live, reach), support) }
    }

    /// `derive` of a call's model and the leaf that stands in it for one argument.
    fn through_call(
        &self,
        node: Node,
        id: u32,
        position: usize,
        change: Node,
        derive: impl FnOnce(Node, Node) -> Result<Node>,
    ) -> Result<Node> {
        let (g, call, mut args) = (self.g, self.g.call(id), self.g.args(node));
        if position == 0
            && let Some(image) = call.kernel.symmetric_derivative(g, &call, node, change)
        {
            return Ok(image);
        }
        let (leaf, arg) = (g.input(g.shape(args[position])), args[position]);
        args[position] = leaf;
        let model = call.kernel.model(g, &call, node, &args).ok_or_else(|| {
            Diagnostic::error(format!("there is no derivative through {}", call.kernel.name()))
                .with_hint("write the gradient or adjoint as an operator of its own")
        })?;
        Ok(g.substitute(&[derive(model, leaf)?], &[(leaf, arg)])[0])
    }

    fn push(&self, node: Node, tangent_of: &dyn Fn(Node) -> Option<Change>) -> Result<Change> {
        let (g, inst) = (self.g, self.g.inst(node));
        let still = |arg| Change { value: g.zeros(g.shape(arg)), live: Some(g.zeros(g.shape(arg))) };
        let tangent = |arg: Node| tangent_of(arg).unwrap_or_else(|| still(arg));
        let live = |arg: Node| g.broadcast(tangent(arg).live.unwrap_or(g.number(1.0)), g.shape(arg));
        // Only an infinite factor can turn a tangent's 0 into something else.
        let scaled = |source, partial, is_singular: bool| {
            let change = tangent(source);
            let value =
                self.scaled(node, source, partial, Change { live: change.live.filter(|_| is_singular), ..change });
            Change { live: self.scaled(node, source, partial, change).live, ..value }
        };
        if let Some(weights) = partial::of_reduction(g, node) {
            let v = inst.args[inst.args.len() - 1];
            let total = |entries| match inst.op {
                Op::Collapse { times, inner, .. } => {
                    g.collapse(Reduction::Sum, g.broadcast(entries, g.shape(v)), times, inner)
                }
                _ => g.sum(entries),
            };
            let weighted = scaled(v, weights, false);
            return Ok(Change { value: total(weighted.value), live: weighted.live.map(total) });
        }
        if matches!(inst.op, Op::Concat | Op::Select | Op::Update { .. }) {
            let again = |part: &dyn Fn(Node) -> Node| {
                let moved = |(position, &arg)| if inst.op.is_differentiable_in(position) { part(arg) } else { arg };
                g.build(inst.op, &inst.args.iter().enumerate().map(moved).collect::<Args>(), inst.shape)
            };
            return Ok(Change { value: again(&|arg| tangent(arg).value), live: Some(again(&live)) });
        }
        let is_singular =
            self.wholes.contains_key(&node) || partial::is_singular(g, node, &|arg| self.moving.contains(&arg));
        let mut terms = Vec::new();
        for (position, source) in self.sources(node).into_iter().enumerate() {
            if !self.carries(node, position, source) {
                continue;
            }
            let change = tangent(source).value;
            terms.push(if inst.op.is_pointwise() {
                scaled(source, self.partial(node, position), is_singular)
            } else if let Op::Call(id) = inst.op {
                let value = self.through_call(node, id, position, change, |model, leaf| g.jvp(model, leaf, change))?;
                Change { value, live: None }
            } else {
                // Every other operation is linear in each argument that can carry a change.
                let again = |change| {
                    let mut args = inst.args.clone();
                    args[position] = change;
                    g.build(inst.op, &args, inst.shape)
                };
                Change { value: again(change), live: (!inst.op.has_coefficients()).then(|| again(live(source))) }
            });
        }
        let add = |a: Change, b: Change| Change {
            value: g.add(a.value, b.value),
            live: a.live.zip(b.live).map(|(a, b)| if a == b { a } else { g.add(a, b) }),
        };
        Ok(terms.into_iter().reduce(add).unwrap_or_else(|| still(node)))
    }

    /// The share of a node's `cotangent` that goes to one source, which starts at `start` if they are joined.
    fn pull(&self, node: Node, inst: &Inst, position: usize, start: usize, cotangent: Change) -> Result<Change> {
        let (g, source) = (self.g, self.sources(node)[position]);
        if inst.op.is_pointwise() {
            let Change { value, live } = self.scaled(node, source, self.partial(node, position), cotangent);
            return Ok(Change { value: g.broadcast(value, inst.shape), live });
        }
        let value = self.transposed(node, inst, position, start, cotangent.value)?;
        // Whether every entry of the source is surely used.
        let is_whole = match inst.op {
            Op::View(_) => g.as_repeat(node).is_some_and(|repeat| repeat.0 == source),
            op => matches!(
                op,
                Op::Reduce(_) | Op::Norm | Op::Collapse { .. } | Op::Concat | Op::Scatter | Op::Cumsum { .. }
            ),
        };
        let live = match cotangent.live {
            _ if !self.curved.contains(&source) => None,
            live if inst.op.has_coefficients() => live.map(|live| g.sum(live)),
            None if is_whole => None,
            Some(live) if is_whole && g.shape(live) == Shape::Scalar => Some(live),
            live => Some(self.transposed(
                node,
                inst,
                position,
                start,
                g.broadcast(live.unwrap_or(g.number(1.0)), inst.shape),
            )?),
        };
        let spread = Change { value, live };
        Ok(partial::of_reduction(g, node).map_or(spread, |weights| self.scaled(node, source, weights, spread)))
    }

    /// The transpose of an operation that is not pointwise. Any reduction counts as a sum.
    fn transposed(&self, node: Node, inst: &Inst, position: usize, start: usize, cotangent: Node) -> Result<Node> {
        let g = self.g;
        let len = g.len(inst.args[position]);
        let other = || inst.args[1 - position];
        Ok(match inst.op {
            Op::Call(id) => {
                self.through_call(node, id, position, cotangent, |model, leaf| g.vjp(model, leaf, cotangent))?
            }
            Op::Reduce(_) | Op::Norm => g.splat(cotangent, len),
            Op::Collapse { times, inner, .. } => g.repeat(cotangent, times, inner),
            Op::At(index) => g.scatter(cotangent, g.number(index as f64), len),
            Op::Concat => g.slice(cotangent, start, len),
            Op::Shift(offset) => g.shift(cotangent, -offset, len),
            Op::Gather => g.scatter(cotangent, other(), len),
            Op::Scatter => g.gather(cotangent, other()),
            Op::View(id) => g.place(cotangent, &g.layout(id), len),
            Op::Place(id) => g.view(cotangent, g.layout(id)),
            Op::Update { adds: true } if position == 0 => cotangent,
            Op::Update { .. } if position == 0 => g.update(cotangent, g.number(0.0), inst.args[2], false),
            Op::Update { adds } => {
                let (index, share) = (inst.args[2], g.gather(cotangent, inst.args[2]));
                if adds || len == 1 || g.is_progression(index) {
                    return Ok(share);
                }
                // Of the values for one entry only the last counts.
                let winners = if len * len <= inst.shape.len() {
                    let is_same = g.equal(g.repeat(index, len, 1), g.repeat(index, len, len));
                    g.collapse(Reduction::Max, g.mul(is_same, g.repeat(g.iota(len), len, len)), len, 1)
                } else {
                    g.gather(g.update(g.zeros(inst.shape), g.iota(len), index, false), index)
                };
                g.select(g.equal(winners, g.iota(len)), share, g.number(0.0))
            }
            Op::MatVec { transposed } if position == 1 => g.matvec(other(), cotangent, !transposed),
            Op::MatVec { transposed: false } => g.outer(cotangent, other()),
            Op::MatVec { transposed: true } => g.outer(other(), cotangent),
            Op::SparseVec(id) => g.sparse_vec(g.sparse_transpose(id), cotangent),
            Op::MatMul { inner } if position == 0 => {
                g.matmul(cotangent, g.transpose(other(), inner), g.len(other()) / inner)
            }
            Op::MatMul { inner } => {
                let rows = g.len(other()) / inner;
                g.matmul(g.transpose(other(), rows), cotangent, rows)
            }
            Op::Cumsum { reversed } => g.cumsum(cotangent, !reversed),
            Op::Ensure(_) => cotangent,
            Op::Const(_)
            | Op::Data(_)
            | Op::Input(_)
            | Op::Iota
            | Op::Region(_)
            | Op::Result(_)
            | Op::Splat
            | Op::Unary(_)
            | Op::Binary(_)
            | Op::Select
            | Op::Evaluated
            | Op::Frozen => {
                return Err(Diagnostic::bug("an operation has no transpose"));
            }
        })
    }
}
