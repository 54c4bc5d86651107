//! The partial derivatives of pointwise operations. At a kink each takes its least-norm subgradient.

use crate::ir::{Binary, Changes, Graph, Node, Op, Reduction, Unary};

/// How far into a formula a form is looked for.
const DEEPEST: usize = 12;

/// Whether a node changes with the variable.
pub type Moves<'a> = &'a dyn Fn(Node) -> bool;

/// The derivative of a node in one of its sources.
#[derive(Clone, Copy)]
pub(super) struct Partial {
    pub factor: Node,
    /// Where the node depends on the source at all, if that is not everywhere. `factor` is 0 elsewhere.
    pub reach: Option<Node>,
}

/// A node that is differentiated as a whole, since the chain rule would meet 0·∞ inside it.
#[derive(Clone, Copy)]
pub(super) enum Whole {
    /// coefficient·base^exponent, written with roots and products, times log(base) if `has_log`.
    Power { coefficient: Node, base: Node, exponent: f64, has_log: bool },
    /// numerator / (1 + exp(exponent))
    Logistic { numerator: Node, exponent: Node },
}

impl Whole {
    /// `is_inner` says whether a node both moves and may be looked into.
    pub fn of(g: &Graph, node: Node, moves: Moves, is_inner: Moves) -> Option<Whole> {
        let args = g.args(node);
        match g.op(node) {
            Op::Binary(Binary::Div) if is_inner(args[1]) => {
                let exponent = g.one_plus_exp(args[1]).filter(|_| is_inner(g.args(args[1])[0]))?;
                Some(Whole::Logistic { numerator: args[0], exponent })
            }
            Op::Binary(Binary::Mul) if args.iter().all(|&arg| moves(arg)) => {
                let mut factors = Vec::new();
                gather_factors(g, node, is_inner, &mut factors)?;
                let base = factors.iter().filter(|&&factor| is_inner(factor)).find_map(|&factor| root_of(g, factor))?.0;
                let (mut coefficient, mut exponent, mut logs) = (g.number(1.0), 0.0, 0);
                for factor in factors {
                    match root_of(g, factor).filter(|root| root.0 == base && is_inner(factor)) {
                        _ if !moves(factor) => coefficient = g.mul(coefficient, factor),
                        _ if factor == base => exponent += 1.0,
                        Some((_, None)) => logs += 1,
                        Some((_, Some(power))) => exponent += power,
                        // The square of a norm or of an absolute value is kept without it.
                        None if g.op(base) == Op::Norm && factor == g.args(base)[0] => exponent += 2.0,
                        None => return None,
                    }
                }
                (logs == 0 || (logs == 1 && exponent == 1.0)).then_some(Whole::Power {
                    coefficient,
                    base,
                    exponent,
                    has_log: logs == 1,
                })
            }
            _ => None,
        }
    }

    pub fn sources(self) -> crate::ir::Args {
        match self {
            Whole::Power { base, .. } => [base][..].into(),
            Whole::Logistic { numerator, exponent } => [numerator, exponent][..].into(),
        }
    }

    pub fn partial(self, g: &Graph, node: Node, position: usize) -> Partial {
        let factor = match self {
            Whole::Power { coefficient, base, has_log: true, .. } => {
                g.gated(coefficient, g.add(g.log(base), g.number(1.0)))
            }
            Whole::Power { coefficient, base, exponent, .. } => {
                let mut power = g.mul(g.number(exponent), g.pow(base, g.number(exponent - 1.0)));
                if exponent.fract() == 0.0 {
                    power = undefined_below_zero(g, base, power);
                }
                g.gated(coefficient, power)
            }
            Whole::Logistic { .. } if position == 0 => g.div(g.number(1.0), g.args(node)[1]),
            Whole::Logistic { exponent, .. } => g.neg(g.mul(node, g.sigmoid(exponent))),
        };
        Partial { factor, reach: None }
    }
}

fn gather_factors(g: &Graph, node: Node, is_inner: Moves, factors: &mut Vec<Node>) -> Option<()> {
    let args = g.args(node);
    if g.op(node) != Op::Binary(Binary::Mul) || !is_inner(node) {
        factors.push(node);
    } else if let Some(size) = factors.iter().find_map(|&known| size_of(g, known, &args)) {
        factors.extend([size, size]);
    } else {
        // The root comes first, so that a square after it can be matched with its absolute value.
        let first = usize::from(root_of(g, args[1]).is_some());
        gather_factors(g, args[first], is_inner, factors)?;
        gather_factors(g, args[1 - first], is_inner, factors)?;
    }
    (factors.len() <= 2 * DEEPEST).then_some(())
}

/// |a|, if `root` is a root of that and `pair` is a·a.
fn size_of(g: &Graph, root: Node, pair: &[Node]) -> Option<Node> {
    let base = root_of(g, root)?.0;
    (pair[0] == pair[1] && g.inside(base, Op::Unary(Unary::Abs)) == Some(pair[0])).then_some(base)
}

/// The base and the exponent of a root or a literal power. A logarithm has no exponent.
fn root_of(g: &Graph, node: Node) -> Option<(Node, Option<f64>)> {
    let args = g.args(node);
    match g.op(node) {
        Op::Unary(Unary::Sqrt) => Some(match g.inside(args[0], Op::Unary(Unary::Sqrt)) {
            Some(base) => (base, Some(0.25)),
            None => (args[0], Some(0.5)),
        }),
        Op::Binary(Binary::Pow) => Some((args[0], Some(g.as_number(args[1]).filter(|power| power.fract() != 0.0)?))),
        Op::Unary(Unary::Log) => Some((args[0], None)),
        _ => None,
    }
}

/// A derivative that went on past the domain could vanish there.
fn undefined_below_zero(g: &Graph, a: Node, value: Node) -> Node {
    g.select(g.less(a, g.number(0.0)), g.number(f64::NAN), value)
}

impl Graph {
    /// The a of a node that a derivative has made undefined for a < 0.
    pub fn guarded_size(&self, node: Node) -> Option<Node> {
        let [test, nan, _] = self.args(node)[..] else { return None };
        let is_guard = self.op(node) == Op::Select && self.as_number(nan).is_some_and(f64::is_nan);
        self.inside(test, Op::Binary(Binary::Less)).filter(|_| is_guard && self.is_zero(self.args(test)[1]))
    }
}

/// Whether the derivative can be infinite at a finite argument.
pub(super) fn is_singular(g: &Graph, node: Node, moves: Moves) -> bool {
    match g.op(node) {
        Op::Binary(Binary::Div) => moves(g.args(node)[1]),
        Op::Unary(Unary::Sqrt) => !is_positive(g, g.args(node)[0], DEEPEST),
        op => matches!(op, Op::Unary(Unary::Log) | Op::Binary(Binary::Pow)),
    }
}

/// Whether a root can have an infinite slope. That of a norm has none, nor has one of a smoothed size.
pub(super) fn is_steep_root(g: &Graph, node: Node) -> bool {
    let exponent = match g.op(node) {
        Op::Unary(Unary::Sqrt) => Some(0.5),
        Op::Binary(Binary::Pow) => g.as_number(g.args(node)[1]),
        _ => return false,
    };
    let base = g.args(node)[0];
    let is_norm = |exponent| {
        let degree = degree(g, base, [&|node| g.changes(node) == Changes::Freely, &|_| true], DEEPEST);
        degree.is_some_and(|degree| degree * exponent >= 1.0)
    };
    exponent.is_none_or(|power| 0.0 < power && power < 1.0 && !is_norm(power)) && !is_positive(g, base, DEEPEST)
}

/// Whether the form of a value keeps it above a positive constant, as that of 1 + x² does.
fn is_positive(g: &Graph, node: Node, depth: usize) -> bool {
    if g.is_constant(node) {
        return g.peek(node).is_some_and(|values| values.iter().all(|&value| value > 0.0));
    }
    let (args, Some(depth)) = (g.args(node), depth.checked_sub(1)) else { return false };
    let is_above = |a, b| is_size(g, b, depth) && is_positive(g, a, depth);
    match g.op(node) {
        Op::Binary(Binary::Add) => is_above(args[0], args[1]) || is_above(args[1], args[0]),
        Op::Unary(Unary::Sqrt) => is_positive(g, args[0], depth),
        _ => false,
    }
}

/// Whether the form of a value keeps it from being negative.
fn is_size(g: &Graph, node: Node, depth: usize) -> bool {
    if g.is_constant(node) {
        return g.peek(node).is_some_and(|values| values.iter().all(|&value| value >= 0.0));
    }
    let (args, Some(depth)) = (g.args(node), depth.checked_sub(1)) else { return false };
    match g.op(node) {
        Op::Binary(Binary::Mul) if args[0] == args[1] => true,
        Op::Unary(Unary::Abs | Unary::Sqrt | Unary::Exp) | Op::Norm => true,
        Op::Binary(Binary::Add | Binary::Mul | Binary::Div)
        | Op::Reduce(Reduction::Sum)
        | Op::Collapse { .. }
        | Op::View(_) => args.iter().all(|&arg| is_size(g, arg, depth)),
        _ => false,
    }
}

fn is_step(op: Op) -> bool {
    op != Op::Frozen && op.linearity() == crate::ir::Linearity::Flat
}

/// The derivative of a pointwise node in one argument. What depends on the side of a switch is frozen, by which
/// `Graph::sided` knows it.
pub(super) fn partial(g: &Graph, node: Node, position: usize, moves: Moves) -> Partial {
    let (zero, one, args) = (g.number(0.0), g.number(1.0), g.args(node));
    let a = args[0];
    let factor = match g.op(node) {
        Op::Select => {
            let taken = if position == 1 { g.not_equal(a, zero) } else { g.not(a) };
            return Partial { factor: one, reach: Some(g.frozen(taken)) };
        }
        Op::Unary(op) => match op {
            Unary::Neg => g.number(-1.0),
            Unary::Abs => g.frozen(g.sign(a)),
            Unary::Sqrt => g.div(g.number(0.5), node),
            Unary::Exp => node,
            Unary::Log => undefined_below_zero(g, a, g.div(one, a)),
            Unary::Sin => g.unary(Unary::Cos, a),
            Unary::Cos => g.neg(g.unary(Unary::Sin, a)),
            Unary::Tan => g.add(one, g.mul(node, node)),
            Unary::Tanh => g.sub(one, g.mul(node, node)),
            Unary::Sinh => g.unary(Unary::Cosh, a),
            Unary::Cosh => g.unary(Unary::Sinh, a),
            Unary::Atan => g.div(one, g.add(one, g.mul(a, a))),
            Unary::Softplus => g.sigmoid(a),
            Unary::LogCosh => g.unary(Unary::Tanh, a),
            Unary::Sign | Unary::Floor => zero,
        },
        Op::Binary(op) => {
            let (b, own, other) = (args[1], args[position], args[1 - position]);
            match (op, position) {
                (Binary::Sub, 1) => g.number(-1.0),
                (Binary::Mul | Binary::Gated, _) if is_step(g.op(other)) => g.frozen(other),
                (Binary::Mul | Binary::Gated, _) => other,
                (Binary::Div, 0) => g.div(one, b),
                (Binary::Div, _) => g.neg(g.div(node, b)),
                (Binary::Pow, 0) => g.gated(b, g.pow(a, g.sub(b, one))),
                (Binary::Pow, _) => g.gated(node, g.log(a)),
                (Binary::Copysign, _) => g.mul(g.copysign(one, a), g.copysign(one, b)),
                (Binary::Min | Binary::Max, _) => {
                    let beats = |a, b| if op == Binary::Min { g.less(a, b) } else { g.less(b, a) };
                    let tie = if moves(other) { g.mul(g.equal(a, b), g.number(0.5)) } else { zero };
                    let (factor, reach) = (g.add(beats(own, other), tie), g.not(beats(other, own)));
                    return Partial { factor: g.frozen(factor), reach: Some(g.frozen(reach)) };
                }
                (Binary::Add | Binary::Sub, _) => one,
                (Binary::Less | Binary::LessOrEqual | Binary::Equal | Binary::NotEqual, _)
                | (Binary::And | Binary::Or | Binary::Within, _) => zero,
            }
        }
        _ => one,
    };
    Partial { factor, reach: None }
}

/// Mends the derivative of `base`^`exponent` where that is a norm at 0, or a higher power of one. A node is
/// `singular` if a partial derivative at or before it can be infinite.
pub(super) fn at_apex(
    g: &Graph,
    partial: Partial,
    base: Node,
    exponent: f64,
    [moves, singular]: [Moves; 2],
) -> Partial {
    let is_norm =
        |accepts: Moves| degree(g, base, [moves, accepts], DEEPEST).is_some_and(|d| d * exponent >= 1.0 - 1e-9);
    if exponent <= 0.0 || (exponent >= 1.0 && !singular(base)) || !is_norm(&|_| true) || is_positive(g, base, DEEPEST) {
        return partial;
    }
    let reach = g.not_equal(base, g.number(0.0));
    // Only the norm's own powers are cancelled. An infinite slope of its argument, or of a root of it, must still show.
    let is_structural = singular(base) && is_norm(&|core| !singular(core));
    Partial { factor: g.select(reach, partial.factor, g.number(0.0)), reach: is_structural.then_some(reach) }
}

/// The least power in a sum of terms that are powers of sizes, such as squares, each of a node that it `accepts`.
/// None if `node` is no such sum.
pub fn degree(g: &Graph, node: Node, [moves, accepts]: [Moves; 2], depth: usize) -> Option<f64> {
    if !moves(node) {
        let is_negative = g.peek(node).is_some_and(|values| values.iter().any(|&value| value < 0.0));
        return (!is_negative).then_some(f64::INFINITY);
    }
    let (args, depth) = (g.args(node), depth.checked_sub(1)?);
    let least = |args: &[Node]| {
        args.iter().try_fold(f64::INFINITY, |least, &arg| Some(degree(g, arg, [moves, accepts], depth)?.min(least)))
    };
    match g.op(node) {
        Op::Binary(Binary::Add) | Op::Concat | Op::MatVec { .. } => least(&args),
        Op::Binary(Binary::Mul) if !args.iter().all(|&arg| moves(arg)) => least(&args),
        Op::Binary(Binary::Div) if !moves(args[1]) => least(&args),
        Op::Binary(Binary::Mul) => {
            let [(a, first), (b, second)] = [args[0], args[1]].map(|arg| core(g, arg, moves, depth));
            (a == b && accepts(a)).then_some(first + second)
        }
        Op::Binary(Binary::Pow) | Op::Unary(Unary::Abs | Unary::Sqrt) | Op::Norm => {
            let (core, power) = core(g, node, moves, depth);
            (g.op(node) != Op::Unary(Unary::Sqrt) && accepts(core)).then_some(power)
        }
        Op::Reduce(Reduction::Sum) | Op::Collapse { by: Reduction::Sum, .. } => least(&args),
        op if op.is_selection() || matches!(op, Op::Evaluated | Op::SparseVec(_)) => least(&args[..1]),
        _ => None,
    }
}

/// The node of whose size `node` is a power, apart from signs and fixed factors, and that power.
fn core(g: &Graph, node: Node, moves: Moves, depth: usize) -> (Node, f64) {
    let (args, Some(depth)) = (g.args(node), depth.checked_sub(1)) else { return (node, 1.0) };
    let raised = |position: usize, by: f64| {
        let (core, power) = core(g, args[position], moves, depth);
        (core, power * by)
    };
    match g.op(node) {
        Op::Unary(Unary::Abs | Unary::Neg) | Op::Binary(Binary::Copysign) | Op::SparseVec(_) => raised(0, 1.0),
        Op::Unary(Unary::Sqrt) => raised(0, 0.5),
        Op::Binary(Binary::Pow) => g.as_number(args[1]).map_or((node, 1.0), |power| raised(0, power)),
        Op::Binary(Binary::Mul) | Op::MatVec { .. } if !moves(args[0]) => raised(1, 1.0),
        Op::Binary(Binary::Mul | Binary::Div) if !moves(args[1]) => raised(0, 1.0),
        Op::Binary(Binary::Mul) => match [raised(0, 1.0), raised(1, 1.0)] {
            [(a, first), (b, second)] if a == b => (a, first + second),
            _ => (node, 1.0),
        },
        _ => (node, 1.0),
    }
}

/// The derivatives of a norm, a largest or a smallest entry, in the entries of its vector.
pub(super) fn of_reduction(g: &Graph, node: Node) -> Option<Partial> {
    let v = *g.args(node).last()?;
    let (whole, count): (Node, &dyn Fn(Node) -> Node) = match g.op(node) {
        Op::Norm => return Some(Partial { factor: g.select(g.not(node), g.number(0.0), g.div(v, node)), reach: None }),
        Op::Reduce(Reduction::Max | Reduction::Min) => (node, &|wins| g.sum(wins)),
        Op::Collapse { by: Reduction::Max | Reduction::Min, times, inner } => {
            (g.repeat(node, times, inner), &move |wins| {
                g.repeat(g.collapse(Reduction::Sum, wins, times, inner), times, inner)
            })
        }
        _ => return None,
    };
    let wins = g.equal(v, whole);
    Some(Partial { factor: g.div(wins, count(wins)), reach: Some(g.or(wins, g.not_equal(whole, whole))) })
}
