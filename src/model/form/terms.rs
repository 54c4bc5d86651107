//! A function as an affine part plus weighted atoms, which is the structure that closed forms look for.

use rustc_hash::FxHashSet;

use crate::ir::{Binary, Control, Graph, Node, Op, Unary};
use crate::model::guard::{always, is_zero, replace, where_finite};
use crate::source::Result;

/// The term Σ weight·node, where the node's own operation is not affine.
#[derive(Clone, Copy, Debug)]
pub struct Atom {
    pub node: Node,
    pub weight: Node,
}

pub struct AtomSum {
    pub atoms: Vec<Atom>,
    /// The value with every atom taken as 0.
    pub affine: Node,
}

impl AtomSum {
    /// The terms of `value`, or of the sum of its entries, as a function of `y`.
    pub fn of(g: &Graph, value: Node, y: Node) -> Result<AtomSum> {
        AtomSum::in_all(g, value, &[y])
    }

    pub fn in_all(g: &Graph, value: Node, variables: &[Node]) -> Result<AtomSum> {
        let moving = moving(g, variables, &[value]);
        let is_inner = |node| moving.contains(&node) && g.inst(node).args.iter().any(|arg| moving.contains(arg));
        let passes = |node| is_inner(node) && g.is_affine_step(node, &moving) && !g.is_shifted_log(node);
        let mut nodes = g.reachable_through(&[value], passes);
        nodes.retain(|&node| is_inner(node) && !passes(node));
        let weights = g.vjp_each(value, &nodes, g.number(1.0))?;
        let zeros: Vec<_> = nodes.iter().map(|&node| (node, g.zeros(g.shape(node)))).collect();
        // A frozen term only corrects rounding.
        let matters = |atom: &Atom| g.op(atom.node) != Op::Frozen && !is_zero(g, atom.weight);
        let atoms =
            nodes.into_iter().zip(weights).map(|(node, weight)| Atom { node, weight }).filter(matters).collect();
        Ok(AtomSum { atoms, affine: g.substitute(&[value], &zeros)[0] })
    }
}

pub fn total(g: &Graph, atoms: &[Atom]) -> Node {
    atoms.iter().fold(g.number(0.0), |sum, atom| g.add(sum, g.dot(atom.weight, atom.node)))
}

pub fn moving(g: &Graph, sources: &[Node], roots: &[Node]) -> FxHashSet<Node> {
    g.between(sources, roots).into_iter().collect()
}

/// Whether entry i of `value` depends on entry i of `y` alone.
pub fn is_diagonal(g: &Graph, value: Node, y: Node) -> bool {
    let is_entrywise = |node| node == y || (g.op(node).is_pointwise() && g.shape(node) == g.shape(y));
    g.between(&[y], &[value]).into_iter().all(is_entrywise)
}

/// The function slope·y + intercept, entry by entry.
#[derive(Clone, Copy, Debug)]
pub struct Straight {
    pub slope: Node,
    pub intercept: Node,
}

impl Straight {
    pub fn of(g: &Graph, value: Node, y: Node) -> Option<Straight> {
        if !is_diagonal(g, value, y) || !g.is_affine(value, y) {
            return None;
        }
        Some(Straight { slope: g.jvp(value, y, g.number(1.0)).ok()?, intercept: replace(g, value, y, g.number(0.0)) })
    }

    /// Where it crosses 0, or 0 if it is flat.
    pub fn root(&self, g: &Graph) -> Node {
        let zero = g.number(0.0);
        if is_zero(g, self.intercept) {
            return zero;
        }
        g.select(g.not(self.slope), zero, g.div(g.sub(zero, self.intercept), self.slope))
    }
}

/// Whether an atom is a product of two affine functions.
pub fn is_quadratic(g: &Graph, atom: Node, y: Node) -> bool {
    g.op(atom) == Op::Binary(Binary::Mul) && g.args(atom).iter().all(|&arg| g.is_affine(arg, y))
}

/// The a of a node a·a.
pub fn squared(g: &Graph, node: Node) -> Option<Node> {
    let args = g.args(node);
    (g.op(node) == Op::Binary(Binary::Mul) && args[0] == args[1]).then(|| args[0])
}

/// Whether `value` may be undefined or infinite at some y.
pub fn has_domain(g: &Graph, value: Node, y: Node) -> bool {
    uses(g, value, y, &[Op::Unary(Unary::Log), Op::Unary(Unary::Sqrt), Op::Binary(Binary::Pow)])
}

fn uses(g: &Graph, value: Node, y: Node, ops: &[Op]) -> bool {
    g.operations(&[y], &[value]).iter().any(|op| ops.contains(op))
}

/// `slope`, but NaN outside the domain of `value`, where a logarithm's derivative could be finite.
pub fn within_domain(g: &Graph, value: Node, slope: Node, y: Node) -> Node {
    if uses(g, value, y, &[Op::Unary(Unary::Log)]) { where_finite(g, value, slope) } else { slope }
}

/// Whether a condition on `variables` chooses between an infinity and something else.
pub fn is_fenced(g: &Graph, value: Node, variables: &[Node]) -> bool {
    let moving = moving(g, variables, &[value]);
    moving.iter().any(|&node| {
        let (args, is_infinite) = (g.args(node), |&node: &Node| infinity(g, node).is_some());
        let Op::Region(_) = g.op(node) else {
            return g.op(node) == Op::Select && moving.contains(&args[0]) && args[1..].iter().any(is_infinite);
        };
        let (control, leaves) = (&g.region(node).control, g.moving_leaves(node, |arg| moving.contains(&arg)));
        matches!(control, Control::If(own) if leaves.contains(&own.condition) && own.arms.iter().flatten().any(is_infinite))
            || is_fenced(g, g.concat(&control.roots()), &leaves)
    })
}

/// The value of a constant that is infinite, with one sign, in every entry.
pub fn infinity(g: &Graph, node: Node) -> Option<f64> {
    [f64::INFINITY, f64::NEG_INFINITY].into_iter().find(|&far| g.len(node) > 0 && always(g, node, |own| own == far))
}
