//! Bounds on the rounding error of a computation, as more graph (a running error analysis; Higham, 2002).

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::ir::{Binary, Graph, Inst, Node, Op, Reduction, Unary};
use crate::kernels::Sparse;

/// The relative error granted to one operation and to each constant: 16 units in the last place.
pub const UNIT: f64 = 16.0 * f64::EPSILON;
/// The relative error granted to an inner solve, or to anything else that is not a formula.
pub const INNER: f64 = 1e-9;
/// Covers a result that underflows. An exact zero must stay exact, so only non-zero arguments earn it.
const UNDERFLOW: f64 = 1e-200;

pub struct Rounding<'a> {
    g: &'a Graph,
    bounds: FxHashMap<Node, Node>,
    absolute_matrices: FxHashMap<u32, u32>,
}

impl<'a> Rounding<'a> {
    /// `inputs` are the leaves that vary, each with the bound of its own error.
    pub fn new(g: &'a Graph, roots: &[Node], inputs: &[(Node, Node)]) -> Self {
        let bounds = inputs.iter().map(|&(input, bound)| (input, g.broadcast(bound, g.shape(input)))).collect();
        let mut rounding = Self { g, bounds, absolute_matrices: FxHashMap::default() };
        for node in g.between(&inputs.iter().map(|input| input.0).collect::<Vec<_>>(), roots) {
            if !rounding.bounds.contains_key(&node) {
                let bound = rounding.derive(node, &g.inst(node));
                rounding.bounds.insert(node, g.broadcast(bound, g.shape(node)));
            }
        }
        rounding
    }

    /// The bound for each entry of a node. It is NaN or infinite where nothing can be said.
    pub fn of(&self, node: Node) -> Node {
        let g = self.g;
        self.bounds.get(&node).copied().unwrap_or_else(|| match g.as_number(node) {
            Some(value) if value.is_infinite() || (value.abs() < 1e9 && (value * 1024.0).fract() == 0.0) => {
                g.zeros(g.shape(node))
            }
            _ => g.select(g.is_finite(node), self.own(node, 1), g.number(0.0)),
        })
    }

    /// What is lost in rounding `value`, or in adding it up with `terms` others.
    fn own(&self, value: Node, terms: usize) -> Node {
        self.g.mul(self.g.abs(value), self.g.number(UNIT * (1.0 + (terms as f64).sqrt() / 8.0)))
    }

    fn with_own(&self, value: Node, terms: usize) -> Node {
        self.g.add(self.of(value), self.own(value, terms))
    }

    fn reach(&self, value: Node) -> Node {
        self.g.add(self.g.abs(value), self.of(value))
    }

    /// `bound` where `condition` is not 0.
    fn only_if(&self, condition: Node, bound: Node) -> Node {
        self.g.select(condition, bound, self.g.number(0.0))
    }

    /// Whether rounding could change the order of two values.
    fn is_close(&self, a: Node, b: Node) -> Node {
        let g = self.g;
        g.not(g.less_or_equal(g.add(self.of(a), self.of(b)), g.abs(g.sub(a, b))))
    }

    /// How far `f` moves from `value` as its argument moves within its bound, but not below 0 if that is a `floor`.
    fn swing(&self, value: Node, a: Node, has_floor: bool, f: impl Fn(Node) -> Node) -> Node {
        let g = self.g;
        let below = g.sub(a, self.of(a));
        let ends = [if has_floor { g.max(below, g.number(0.0)) } else { below }, g.add(a, self.of(a))];
        let [first, second] = ends.map(|end| g.abs(g.sub(f(end), value)));
        g.add(first, second)
    }

    fn derive(&mut self, node: Node, inst: &Inst) -> Node {
        let g = self.g;
        let (a, b) = (inst.args[0], inst.args[inst.args.len() - 1]);
        let again = |args: &[Node]| g.build(inst.op, args, inst.shape);
        let largest = |v: Node| g.reduce(Reduction::Max, v);
        match inst.op {
            Op::Unary(op) => self.unary(node, op, a),
            Op::Binary(op) => self.binary(node, op, a, b),
            Op::Select => {
                let (then, otherwise) = (inst.args[1], b);
                let jump = g.add(g.abs(g.sub(then, otherwise)), g.add(self.of(then), self.of(otherwise)));
                let taken = g.select(a, self.of(then), self.of(otherwise));
                if self.bounds.contains_key(&a) {
                    g.select(self.is_close(a, g.number(0.0)), jump, taken)
                } else {
                    taken
                }
            }
            Op::Reduce(Reduction::Sum) => again(&[self.with_own(a, g.len(a))]),
            Op::Reduce(_) => largest(self.of(a)),
            Op::Collapse { by: Reduction::Sum, times, .. } => again(&[self.with_own(a, times)]),
            Op::Collapse { times, inner, .. } => g.collapse(Reduction::Max, self.of(a), times, inner),
            Op::Norm => g.add(g.norm(self.of(b)), self.own(node, g.len(b))),
            Op::Cumsum { .. } => again(&[g.add(self.with_own(a, 1), g.mul(g.abs(node), g.number(f64::EPSILON)))]),
            Op::Gather | Op::Scatter => {
                let moved = again(&[self.with_own(a, 1), b]);
                let is_doubtful = self.bounds.get(&b).map(|&bound| g.not(g.less(largest(bound), g.number(0.5))));
                is_doubtful.map_or(moved, |doubt| g.select(doubt, g.number(f64::INFINITY), moved))
            }
            Op::MatVec { .. } | Op::MatMul { .. } => {
                let terms = if let Op::MatMul { inner } = inst.op { inner } else { g.len(b) };
                let through_b = again(&[g.abs(a), self.with_own(b, terms)]);
                self.bounds.get(&a).map_or(through_b, |&bound| g.add(through_b, again(&[bound, self.reach(b)])))
            }
            Op::SparseVec(id) => {
                let matrix = g.sparse(id);
                let terms = (0..matrix.rows()).map(|row| matrix.row(row).0.len()).max().unwrap_or(0);
                let absolute = *self.absolute_matrices.entry(id).or_insert_with(|| {
                    let entries = matrix.entries().map(|(row, col, value)| (row, col, value.abs())).collect();
                    g.add_sparse(Arc::new(Sparse::from_entries(matrix.rows(), matrix.cols(), entries)))
                });
                g.sparse_vec(absolute, self.with_own(a, terms))
            }
            Op::Call(_) => {
                let moving = inst.args.iter().filter(|&arg| self.bounds.contains_key(arg) && g.len(*arg) > 0);
                let inner = |v: Node| g.mul(largest(g.abs(v)), g.number(INNER));
                moving.fold(inner(node), |sum, &arg| g.add(sum, g.add(inner(arg), g.norm(self.of(arg)))))
            }
            Op::Evaluated | Op::Frozen | Op::Ensure(_) => self.of(b),
            Op::Update { .. } => again(&[self.with_own(a, 1), self.with_own(inst.args[1], 1), b]),
            // Its steps are granted the error of an inner solve.
            Op::Result(_) => {
                let size =
                    |arg| Some(g.add(self.of(arg), g.mul(g.abs(arg), g.number(INNER)))).filter(|_| !g.is_constant(arg));
                g.add(g.mul(largest(g.abs(node)), g.number(INNER)), g.sensitivity(node, &size))
            }
            Op::Splat | Op::At(_) | Op::Concat | Op::Shift(_) | Op::View(_) | Op::Place(_) => {
                again(&inst.args.iter().map(|&arg| self.of(arg)).collect::<Vec<_>>())
            }
            Op::Const(_) | Op::Data(_) | Op::Input(_) | Op::Iota | Op::Region(_) => g.number(0.0),
        }
    }

    fn unary(&self, node: Node, op: Unary, a: Node) -> Node {
        let g = self.g;
        let swing = || self.swing(node, a, op == Unary::Sqrt, |end| g.unary(op, end));
        match op {
            Unary::Neg | Unary::Abs => self.of(a),
            Unary::Sign | Unary::Floor => swing(),
            Unary::Sin | Unary::Cos | Unary::Tanh | Unary::Atan => g.add(self.of(a), self.own(node, 1)),
            Unary::Exp => g.add(g.add(swing(), self.own(node, 1)), g.number(UNDERFLOW)),
            _ => g.add(swing(), self.own(node, 1)),
        }
    }

    fn binary(&self, node: Node, op: Binary, a: Node, b: Node) -> Node {
        let g = self.g;
        let both = g.add(self.of(a), self.of(b));
        let underflow = self.only_if(self.reach(a), g.number(UNDERFLOW));
        let carried = match op {
            Binary::Add | Binary::Sub => both,
            Binary::Mul | Binary::Gated => {
                let spread = g.add(g.gated(self.reach(a), self.of(b)), g.gated(g.abs(b), self.of(a)));
                g.add(spread, self.only_if(self.reach(b), underflow))
            }
            Binary::Div => {
                let least = g.max(g.sub(g.abs(b), self.of(b)), g.number(0.0));
                g.add(g.div(g.add(self.of(a), g.gated(g.abs(node), self.of(b))), least), underflow)
            }
            Binary::Pow => {
                let has_floor = g.as_number(b).is_some_and(|power| power.fract() != 0.0);
                let through_power = g.gated(g.gated(g.abs(node), self.of(b)), g.abs(g.log(g.abs(a))));
                g.add(g.add(self.swing(node, a, has_floor, |end| g.pow(end, b)), through_power), underflow)
            }
            Binary::Min | Binary::Max => {
                return g.select(self.is_close(a, b), both, g.select(g.equal(node, a), self.of(a), self.of(b)));
            }
            Binary::Copysign => {
                return g.add(self.of(a), self.only_if(self.is_close(b, g.number(0.0)), g.add(g.abs(a), g.abs(a))));
            }
            // A truth value in doubt is 0 or 1 give or take 2, which leaves in doubt whatever tests it in turn.
            Binary::And | Binary::Or => return self.only_if(g.less(g.number(0.5), both), g.number(2.0)),
            _ => return self.only_if(self.is_close(a, b), g.number(2.0)),
        };
        g.add(carried, self.own(node, 1))
    }
}
