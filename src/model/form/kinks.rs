//! The operations at which a function has no derivative.

use rustc_hash::FxHashSet;

use super::signs::Signs;
use super::terms::{Atom, AtomSum, Straight, is_diagonal, is_quadratic, moving, squared};
use crate::ir::{Binary, Changes, Graph, Map, Node, Op, Reduction, Shape, Unary};
use crate::kernels::random::Random;
use crate::model::guard::{always, is_zero, replace};

#[derive(Clone, Copy, Debug)]
pub enum Kink {
    Abs(Node),
    /// The larger of two values if `sign` is 1, and the smaller if it is −1.
    Pair {
        a: Node,
        b: Node,
        sign: f64,
    },
    /// The largest or smallest entries of a vector, in the same way.
    Extreme {
        v: Node,
        sign: f64,
    },
    Norm(Node),
    /// The root of a sum of squares of affine functions.
    Root(Node),
    /// The root of a scalar quadratic form in the first variable.
    Form(Node),
    /// (Σ weights·|v|^p)^(1/p).
    PowerNorm {
        v: Node,
        p: f64,
        weights: Option<Node>,
    },
    /// An `if` whose branches do not join smoothly.
    Switch,
}

impl Kink {
    /// What kink `node` is, as a function of `variables`.
    pub fn of(g: &Graph, node: Node, variables: &[Node]) -> Option<Kink> {
        let args = g.args(node);
        let sign = |is_max: bool| if is_max { 1.0 } else { -1.0 };
        let is_affine = |value| is_affine_in(g, value, variables);
        match g.op(node) {
            Op::Unary(Unary::Abs) => Some(Kink::Abs(args[0])),
            Op::Binary(op @ (Binary::Max | Binary::Min)) => {
                Some(Kink::Pair { a: args[0], b: args[1], sign: sign(op == Binary::Max) })
            }
            Op::Reduce(by) | Op::Collapse { by, .. } if by != Reduction::Sum => {
                Some(Kink::Extreme { v: args[0], sign: sign(by == Reduction::Max) })
            }
            Op::Norm => Some(Kink::Norm(args[1])),
            Op::Unary(Unary::Sqrt) => {
                let Some((squares, rest)) = squares_in(g, args[0], variables) else {
                    return is_form(g, args[0], variables[0]).then_some(Kink::Form(args[0]));
                };
                let is_rounded = always(g, rest, |rest| rest > 0.0);
                (!is_rounded && squares.iter().all(|&square| is_affine(g.args(square)[0])))
                    .then_some(Kink::Root(args[0]))
            }
            Op::Binary(Binary::Mul) => power_norm(g, args[0], args[1]).or_else(|| power_norm(g, args[1], args[0])),
            Op::Select if g.depends_on(args[0], variables) => switch(g, args[0], args[1], args[2], variables),
            _ => None,
        }
    }

    /// 1 if it is convex in its arguments, and −1 if it is concave.
    pub fn curvature(self) -> f64 {
        if let Kink::Pair { sign, .. } | Kink::Extreme { sign, .. } = self { sign } else { 1.0 }
    }

    /// Whether the function is smooth here after all, as max(0, a)² is: its slope in `node` vanishes at the kink.
    pub fn is_smoothed(self, g: &Graph, node: Node, slope: Node, variables: &[Node]) -> bool {
        let zero = g.number(0.0);
        let (moved, to) = match self {
            Kink::Abs(v) | Kink::Norm(v) | Kink::Root(v) | Kink::Form(v) | Kink::PowerNorm { v, .. } => (v, zero),
            Kink::Pair { a, b, .. } if !g.depends_on(b, variables) => (a, b),
            Kink::Pair { a, b, .. } if !g.depends_on(a, variables) => (b, a),
            _ => return false,
        };
        let fits = |from: &Node| g.shape(to) == Shape::Scalar || g.shape(to) == g.shape(*from);
        let mut pairs: Vec<_> =
            [node, moved].into_iter().filter(fits).map(|from| (from, g.broadcast(to, g.shape(from)))).collect();
        // One entry is at its kink, and a sum or a product with a matrix sees the others too.
        if g.len(node) > 1 {
            let mixes = |&other: &Node| other != node && other != moved && !g.op(other).is_pointwise();
            pairs.extend(g.between(&[node, moved], &[slope]).into_iter().filter(mixes).map(|other| (other, other)));
        }
        g.depends_on(slope, variables) && Signs::of(g, g.substitute(&[slope], &pairs)[0], &[]) == Signs::ZERO
    }
}

pub fn is_affine_in(g: &Graph, value: Node, variables: &[Node]) -> bool {
    let moving = moving(g, variables, &[value]);
    moving.iter().all(|node| variables.contains(node) || g.is_affine_step(*node, &moving))
}

/// The squares that `value` adds up with weights that are not negative, and the constant beside them.
pub fn squares_in(g: &Graph, value: Node, variables: &[Node]) -> Option<(Vec<Node>, Node)> {
    let AtomSum { atoms, affine } = AtomSum::in_all(g, value, variables).ok()?;
    let is_square = |atom: &Atom| squared(g, atom.node).is_some() && !Signs::of(g, atom.weight, &[]).negative;
    let is_sum = !atoms.is_empty() && atoms.iter().all(is_square) && !g.depends_on(affine, variables);
    is_sum.then(|| (atoms.iter().map(|atom| atom.node).collect(), affine))
}

fn is_form(g: &Graph, value: Node, y: Node) -> bool {
    let vanishes = |value| is_zero(g, replace(g, value, y, g.number(0.0)));
    let is_quadratic =
        |terms: AtomSum| !terms.atoms.is_empty() && terms.atoms.iter().all(|atom| is_quadratic(g, atom.node, y));
    g.shape(value) == Shape::Scalar
        && AtomSum::of(g, value, y).is_ok_and(is_quadratic)
        && vanishes(value)
        && g.vjp(value, y, g.number(1.0)).is_ok_and(vanishes)
}

/// The kink of `if condition then a else b`, if its form shows one.
fn switch(g: &Graph, condition: Node, a: Node, b: Node, variables: &[Node]) -> Option<Kink> {
    let (y, step) = (variables[0], g.sub(a, b));
    let is_comparison = matches!(g.op(condition), Op::Binary(Binary::Less | Binary::LessOrEqual));
    let gap = is_comparison.then(|| g.sub(g.args(condition)[0], g.args(condition)[1]));
    if !is_affine_in(g, a, variables) || !is_affine_in(g, b, variables) {
        let joint =
            Straight::of(g, gap?, y).filter(|_| g.shape(step) == g.shape(y) && is_diagonal(g, step, y))?.root(g);
        let bend = replace(g, g.jvp(step, y, g.number(1.0)).ok()?, y, joint);
        return g.peek(bend)?.iter().any(|bend| bend.abs() > 1e-12).then_some(Kink::Switch);
    }
    // Affine branches that differ by a multiple of what is compared are a maximum or a minimum.
    let ratio = |seed| {
        let point = g.data(&Random(seed).signed_vector(g.len(y)));
        let ratio = replace(
            g,
            g.div(step, gap.filter(|&gap| g.is_affine(gap, y))?),
            y,
            if g.len(y) == 1 { g.sum(point) } else { point },
        );
        g.peek(ratio).filter(|_| g.is_constant(ratio))
    };
    let is_steady = |sign: f64| {
        let agree = |(first, second): (&f64, &f64)| (first - second).abs() <= -sign * 1e-9 * first;
        ratio(1).zip(ratio(2)).is_some_and(|(first, second)| first.iter().zip(second.iter()).all(agree))
    };
    Some([1.0, -1.0].into_iter().find(|&sign| is_steady(sign)).map_or(Kink::Switch, |sign| Kink::Pair { a, b, sign }))
}

/// Recognises what `PowerSum::norm` builds.
fn power_norm(g: &Graph, scale: Node, root: Node) -> Option<Kink> {
    let inside = |node: Node, op: Op| (g.op(node) == op).then(|| g.args(node)[0]);
    let largest = inside(inside(scale, Op::Frozen)?, Op::Binary(Binary::Max))?;
    let v = inside(inside(largest, Op::Reduce(Reduction::Max))?, Op::Unary(Unary::Abs))?;
    let is_sum = |node| g.op(node) == Op::Reduce(Reduction::Sum);
    let sum = g.reachable_through(&[root], |node| !is_sum(node)).into_iter().find(|&node| is_sum(node))?;
    let at_two = g.as_number(g.substitute(&[root], &[(sum, g.number(2.0))])[0])?;
    let weights = g.args(g.args(sum)[0]).into_iter().find(|&factor| g.changes(factor) == Changes::Never);
    Some(Kink::PowerNorm { v, p: 1.0 / at_two.log2(), weights })
}

/// The kinks among `roots`, outermost first. Those `passed` are looked through.
pub fn outermost(g: &Graph, roots: &[Node], variables: &[Node], passed: &FxHashSet<Node>) -> Vec<(Node, Kink)> {
    let moving = moving(g, variables, roots);
    let (mut found, mut exposed, mut covered) =
        (Vec::new(), FxHashSet::from_iter(roots.to_vec()), FxHashSet::default());
    for node in g.between(variables, roots).into_iter().rev() {
        let mut args = g.args(node);
        args.retain(|arg| moving.contains(arg));
        if covered.contains(&node) {
            covered.extend(args);
        } else if exposed.contains(&node) && g.op(node) != Op::Frozen {
            match Kink::of(g, node, variables) {
                Some(kink) if !passed.contains(&node) => {
                    found.push((node, kink));
                    covered.extend(args);
                }
                Some(Kink::PowerNorm { v, .. } | Kink::Norm(v)) => exposed.extend([v]),
                _ => exposed.extend(args),
            }
        }
    }
    found
}

pub fn has_kinks(g: &Graph, value: Node, y: Node) -> bool {
    let mut passed = FxHashSet::default();
    loop {
        let kinks = outermost(g, &[value], &[y], &passed);
        let nodes: Vec<Node> = kinks.iter().map(|kink| kink.0).collect();
        let Ok(slopes) = g.vjp_each(value, &nodes, g.number(1.0)) else { return true };
        let is_real = |(&(node, kink), slope): (&(Node, Kink), Node)| !kink.is_smoothed(g, node, slope, &[y]);
        if kinks.is_empty() || kinks.iter().zip(slopes).any(is_real) {
            return !kinks.is_empty();
        }
        passed.extend(nodes);
    }
}

/// Whether a scalar function has a continuous gradient, by its form.
pub fn is_smooth(g: &Graph, f: &Map) -> bool {
    !has_kinks(g, f.output, f.input)
}
