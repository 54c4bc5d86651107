//! Derivatives of a graph, as more graph. At a kink each operation takes its least-norm subgradient.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Args, Binary, Graph, Inst, Node, Op, Reduction, Shape, Unary};
use crate::diagnostic::{Diagnostic, Result};

/// Up to this many shares, each may be a whole vector.
const FEW_SHARES: usize = 8;

/// The nodes through which a change of the input reaches the output.
struct Path<'a> {
    g: &'a Graph,
    nodes: Vec<Node>,
    moving: FxHashSet<Node>,
}

impl Graph {
    /// The derivative of `output` in `input`, applied to `tangent`.
    pub fn jvp(&self, output: Node, input: Node, tangent: Node) -> Result<Node> {
        let path = Path::new(self, output, &[input]);
        let mut tangents = FxHashMap::from_iter([(input, self.broadcast(tangent, self.shape(input)))]);
        for &node in &path.nodes {
            let pushed = path.push(node, &|arg| tangents.get(&arg).copied())?;
            tangents.insert(node, self.broadcast(pushed, self.shape(node)));
        }
        Ok(tangents.get(&output).copied().unwrap_or_else(|| self.zeros(self.shape(output))))
    }

    /// The transposed derivative of `output` in `input`, applied to `cotangent`.
    pub fn vjp(&self, output: Node, input: Node, cotangent: Node) -> Result<Node> {
        Ok(self.vjp_each(output, &[input], cotangent)?[0])
    }

    /// `vjp` in each of several nodes at once, none of which is looked into.
    pub fn vjp_each(&self, output: Node, inputs: &[Node], cotangent: Node) -> Result<Vec<Node>> {
        let path = Path::new(self, output, inputs);
        let mut shares = FxHashMap::from_iter([(output, vec![self.broadcast(cotangent, self.shape(output))])]);
        for &node in path.nodes.iter().rev() {
            let total = self.total(shares.remove(&node).unwrap_or_default(), self.shape(node));
            let inst = self.inst(node);
            let mut start = 0;
            for (position, &arg) in inst.args.iter().enumerate() {
                if path.carries(inst.op, position, arg) {
                    let share = path.pull(node, &inst, position, start, total)?;
                    let share = if self.shape(arg) == Shape::Scalar { self.sum(share) } else { share };
                    shares.entry(arg).or_default().push(share);
                }
                start += self.len(arg);
            }
        }
        Ok(inputs
            .iter()
            .map(|&input| self.total(shares.remove(&input).unwrap_or_default(), self.shape(input)))
            .collect())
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
        match inst.op {
            Op::Binary(Binary::Mul | Binary::Gated) | Op::MatVec { .. } | Op::MatMul { .. } => !(moves(0) && moves(1)),
            Op::Binary(Binary::Div) | Op::Gather | Op::Scatter => !moves(1),
            Op::Select | Op::Ensure(_) => !moves(0),
            Op::Binary(op) => matches!(op, Binary::Add | Binary::Sub),
            Op::Unary(op) => op == Unary::Neg,
            Op::Reduce(by) | Op::Collapse { by, .. } => by == Reduction::Sum,
            Op::Norm | Op::Call(_) | Op::Frozen | Op::Trial(_) => false,
            _ => true,
        }
    }
}

/// Whether an argument's small changes can move the result.
fn is_differentiable_in(op: Op, position: usize) -> bool {
    match op {
        Op::Frozen | Op::Trial(_) | Op::Unary(Unary::Sign | Unary::Floor) => false,
        Op::Binary(Binary::Copysign) | Op::Gather | Op::Scatter => position == 0,
        Op::Binary(op) => !op.is_logical(),
        Op::Select | Op::Ensure(_) | Op::Norm => position > 0,
        _ => true,
    }
}

impl<'a> Path<'a> {
    fn new(g: &'a Graph, output: Node, inputs: &[Node]) -> Self {
        let mut path = Path { g, nodes: Vec::new(), moving: inputs.iter().copied().collect() };
        let mut between = g.between(inputs, &[output]);
        between.retain(|node| !path.moving.contains(node));
        for &node in &between {
            if !path.carrying(node).is_empty() {
                path.moving.insert(node);
            }
        }
        let mut needed = FxHashSet::from_iter([output]);
        for &node in between.iter().rev() {
            if needed.contains(&node) && path.moving.contains(&node) {
                needed.extend(path.carrying(node));
                path.nodes.push(node);
            }
        }
        path.nodes.reverse();
        path
    }

    fn carries(&self, op: Op, position: usize, arg: Node) -> bool {
        self.moving.contains(&arg) && is_differentiable_in(op, position)
    }

    fn carrying(&self, node: Node) -> Args {
        let inst = self.g.inst(node);
        inst.args
            .iter()
            .enumerate()
            .filter(|&(position, &arg)| self.carries(inst.op, position, arg))
            .map(|(_, &arg)| arg)
            .collect()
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

    /// `change` times the partial derivative of a pointwise node in one argument.
    fn scaled(&self, node: Node, inst: &Inst, position: usize, change: Node) -> Node {
        let g = self.g;
        let (zero, one) = (g.number(0.0), g.number(1.0));
        let a = inst.args[0];
        let partial = match inst.op {
            Op::Select if position == 1 => return g.select(a, change, zero),
            Op::Select => return g.select(a, zero, change),
            Op::Unary(op) => match op {
                Unary::Neg => return g.neg(change),
                Unary::Abs => g.sign(a),
                Unary::Sqrt => g.div(g.number(0.5), node),
                Unary::Exp => node,
                // A gradient that went on past the domain could vanish there.
                Unary::Log => g.select(g.less(a, zero), g.number(f64::NAN), g.div(one, a)),
                Unary::Sin => g.unary(Unary::Cos, a),
                Unary::Cos => g.neg(g.unary(Unary::Sin, a)),
                Unary::Tan => g.add(one, g.mul(node, node)),
                Unary::Tanh => g.sub(one, g.mul(node, node)),
                Unary::Sinh => g.unary(Unary::Cosh, a),
                Unary::Cosh => g.unary(Unary::Sinh, a),
                Unary::Atan => g.div(one, g.add(one, g.mul(a, a))),
                Unary::Sign | Unary::Floor => zero,
            },
            Op::Binary(op) => {
                let (b, own, other) = (inst.args[1], inst.args[position], inst.args[1 - position]);
                match (op, position) {
                    (Binary::Sub, 1) => return g.neg(change),
                    (Binary::Mul | Binary::Gated, _) => other,
                    (Binary::Div, 0) => g.div(one, b),
                    (Binary::Div, _) => g.neg(g.div(node, b)),
                    (Binary::Pow, 0) => g.gated(b, g.pow(a, g.sub(b, one))),
                    (Binary::Pow, _) => g.gated(node, g.log(a)),
                    (Binary::Copysign, _) => g.mul(g.copysign(one, a), g.copysign(one, b)),
                    (Binary::Min | Binary::Max, _) => {
                        let wins = if op == Binary::Min { g.less(own, other) } else { g.less(other, own) };
                        let tie = if self.moving.contains(&other) { g.mul(g.equal(a, b), g.number(0.5)) } else { zero };
                        g.add(wins, tie)
                    }
                    _ => return change,
                }
            }
            _ => return change,
        };
        g.gated(change, partial)
    }

    /// The partial derivatives of a norm, a largest or a smallest entry, in the entries of its vector.
    fn reduction_weights(&self, node: Node, inst: &Inst) -> Option<Node> {
        let g = self.g;
        let v = *inst.args.last()?;
        match inst.op {
            Op::Norm => Some(g.select(g.not(node), g.number(0.0), g.div(v, node))),
            Op::Reduce(Reduction::Max | Reduction::Min) => {
                let wins = g.equal(v, node);
                Some(g.div(wins, g.sum(wins)))
            }
            Op::Collapse { by: Reduction::Max | Reduction::Min, times, inner } => {
                let wins = g.equal(v, g.repeat(node, times, inner));
                Some(g.div(wins, g.repeat(g.collapse(Reduction::Sum, wins, times, inner), times, inner)))
            }
            _ => None,
        }
    }

    fn push(&self, node: Node, tangent_of: &dyn Fn(Node) -> Option<Node>) -> Result<Node> {
        let (g, inst) = (self.g, self.g.inst(node));
        let tangent = |arg: Node| tangent_of(arg).unwrap_or_else(|| g.zeros(g.shape(arg)));
        if let Some(weights) = self.reduction_weights(node, &inst) {
            let weighted = g.gated(tangent(inst.args[inst.args.len() - 1]), weights);
            return Ok(match inst.op {
                Op::Collapse { times, inner, .. } => g.collapse(Reduction::Sum, weighted, times, inner),
                _ => g.sum(weighted),
            });
        }
        match inst.op {
            Op::Concat => return Ok(g.concat(&inst.args.iter().map(|&arg| tangent(arg)).collect::<Args>())),
            Op::Select => return Ok(g.select(inst.args[0], tangent(inst.args[1]), tangent(inst.args[2]))),
            _ => {}
        }
        let mut sum = g.number(0.0);
        for (position, &arg) in
            inst.args.iter().enumerate().filter(|&(position, &arg)| self.carries(inst.op, position, arg))
        {
            let term = if inst.op.is_pointwise() {
                self.scaled(node, &inst, position, tangent(arg))
            } else if let Op::Call(id) = inst.op {
                self.through_call(node, id, position, tangent(arg), |model, leaf| g.jvp(model, leaf, tangent(arg)))?
            } else {
                // Every other operation is linear in each argument that can carry a change.
                let mut args = inst.args.clone();
                args[position] = tangent(arg);
                g.build(inst.op, &args, inst.shape)
            };
            sum = g.add(sum, term);
        }
        Ok(sum)
    }

    /// The share of a node's `cotangent` that goes to one argument, which starts at `start` if they are joined.
    fn pull(&self, node: Node, inst: &Inst, position: usize, start: usize, cotangent: Node) -> Result<Node> {
        let g = self.g;
        let len = g.len(inst.args[position]);
        let weighted = |spread| self.reduction_weights(node, inst).map_or(spread, |weights| g.gated(spread, weights));
        let other = || inst.args[1 - position];
        Ok(match inst.op {
            Op::Call(id) => {
                self.through_call(node, id, position, cotangent, |model, leaf| g.vjp(model, leaf, cotangent))?
            }
            Op::Reduce(_) | Op::Norm => weighted(g.splat(cotangent, len)),
            Op::Collapse { times, inner, .. } => weighted(g.repeat(cotangent, times, inner)),
            Op::At(index) => g.scatter(cotangent, g.number(index as f64), len),
            Op::Concat => g.slice(cotangent, start, len),
            Op::Shift(offset) => g.shift(cotangent, -offset, len),
            Op::Gather => g.scatter(cotangent, other(), len),
            Op::Scatter => g.gather(cotangent, other()),
            Op::Repeat { times: 0, .. } => g.zeros(Shape::Vector(len)),
            Op::Repeat { times, inner } => g.collapse(Reduction::Sum, cotangent, times, inner),
            Op::Transpose { rows } => g.transpose(cotangent, len / rows),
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
            _ => self.scaled(node, inst, position, cotangent),
        })
    }
}
