//! Logarithms and quotients of exponentials, rewritten so that they overflow only where their values do.

use super::{Binary, Graph, Node, Op, Reduction, Shape, Unary};

/// Exponents up to this size are left as they are, and a product of two such powers still fits.
const SAFE_EXPONENT: f64 = 200.0;
/// How many operations of one sum are looked at.
const MOST_TERMS: usize = 256;

/// A sum of exponentials, each with a factor.
enum Sum {
    Exp(Node),
    /// A term that holds none, and so counts as having the exponent 0.
    Plain(Node),
    Pair(Binary, Box<[Sum; 2]>),
    /// A product with a factor, or a quotient by it.
    Scaled(Binary, Box<Sum>, Node),
    /// Over all entries.
    Total(Box<Sum>),
    Rows(Box<Sum>, [usize; 2]),
}

impl Graph {
    pub(super) fn stable_log(&self, a: Node) -> Option<Node> {
        let (args, one) = (self.args(a), self.number(1.0));
        let softplus = |exponent| self.unary(Unary::Softplus, exponent);
        if let Some(exponent) = self.one_plus_exp(a) {
            return Some(softplus(exponent));
        }
        match self.op(a) {
            Op::Unary(Unary::Exp) => return Some(args[0]),
            Op::Unary(Unary::Cosh) => return Some(self.unary(Unary::LogCosh, args[0])),
            Op::Binary(Binary::Sub) if args[0] == one && self.op(args[1]) == Op::Binary(Binary::Div) => {
                let parts = self.args(args[1]);
                if let Some(exponent) = self.one_plus_exp(parts[1]).filter(|_| parts[0] == one) {
                    return Some(self.neg(softplus(self.neg(exponent))));
                }
            }
            // A sigmoid or a softmax.
            Op::Binary(Binary::Div) => {
                if args[0] == one && self.one_plus_exp(args[1]).is_some() {
                    return Some(self.neg(self.log(args[1])));
                }
                if let Some(exponent) = self.inside(args[0], Op::Unary(Unary::Exp)) {
                    return Some(self.sub(exponent, self.log(args[1])));
                }
            }
            _ => {}
        }
        let (scaled, shift) = self.scaled_down(a)?;
        Some(self.add(self.intern(Op::Unary(Unary::Log), &[scaled], self.shape(scaled)), shift))
    }

    /// Whether `node` is a logarithm plus the shift that was taken out of it. Apart, the two have no meaning.
    pub fn is_shifted_log(&self, node: Node) -> bool {
        let has = |op| self.args(node).iter().any(|&arg| self.op(arg) == op);
        self.op(node) == Op::Binary(Binary::Add) && has(Op::Frozen) && has(Op::Unary(Unary::Log))
    }

    pub(super) fn stable_quotient(&self, a: Node, b: Node) -> Option<Node> {
        let above = Sum::of(self, a, &mut { MOST_TERMS })?;
        if let Sum::Exp(exponent) = above
            && self.one_plus_exp(b) == Some(exponent)
        {
            return Some(self.sigmoid(exponent));
        }
        let (below, shift) = self.scaled_down(b)?;
        let above = above.shifted(self, shift)?;
        let shape = if self.shape(above) == Shape::Scalar { self.shape(below) } else { self.shape(above) };
        Some(self.intern(Op::Binary(Binary::Div), &[above, below], shape))
    }

    pub(super) fn sigmoid(&self, a: Node) -> Node {
        let one = self.number(1.0);
        self.div(one, self.add(one, self.exp(self.neg(a))))
    }

    /// The a of 1 + exp(a).
    pub(super) fn one_plus_exp(&self, node: Node) -> Option<Node> {
        let args = self.args(node);
        let is_sum = self.op(node) == Op::Binary(Binary::Add) && self.as_number(args[1]) == Some(1.0);
        is_sum.then(|| self.inside(args[0], Op::Unary(Unary::Exp)))?
    }

    /// A sum of exponentials as a moderate factor and an exponent, which is 0 unless that is needed.
    fn scaled_down(&self, node: Node) -> Option<(Node, Node)> {
        if let Some((short, times, inner)) = self.as_repeat(node) {
            let (scaled, shift) = self.scaled_down(short)?;
            let repeated = |v| self.repeat(self.broadcast(v, self.shape(scaled)), times, inner);
            return Some((repeated(scaled), repeated(shift)));
        }
        let sum = Sum::of(self, node, &mut { MOST_TERMS })?;
        let within = |value, most: f64| self.min(self.max(value, self.number(-most)), self.number(most));
        let largest = within(sum.largest_exponent(self), f64::MAX);
        let shift = self.frozen(self.sub(largest, within(largest, SAFE_EXPONENT)));
        Some((sum.shifted(self, shift)?, shift))
    }
}

impl Sum {
    /// None if `node` holds no exponential that is still to be shifted.
    fn of(g: &Graph, node: Node, budget: &mut usize) -> Option<Sum> {
        *budget = budget.checked_sub(1)?;
        let op = g.op(node);
        let mut part = |position: usize| Sum::of(g, g.args(node)[position], budget);
        Some(match op {
            Op::Unary(Unary::Exp) => {
                let exponent = g.args(node)[0];
                let is_shift = |&arg: &Node| [arg].iter().chain(&g.args(arg)).any(|&used| g.op(used) == Op::Frozen);
                let is_shifted = g.op(exponent) == Op::Binary(Binary::Sub) && g.args(exponent).iter().any(is_shift);
                (!is_shifted).then_some(Sum::Exp(exponent))?
            }
            Op::Binary(Binary::Pow) if !g.is_constant(node) => {
                let base = g.as_number(g.args(node)[0]).filter(|&base| base > 0.0)?;
                Sum::Exp(g.mul(g.args(node)[1], g.number(base.ln())))
            }
            Op::Binary(op @ (Binary::Add | Binary::Sub)) => match [part(0), part(1)] {
                [None, None] => return None,
                [a, b] => {
                    let plain = |position: usize| Sum::Plain(g.args(node)[position]);
                    Sum::Pair(op, Box::new([a.unwrap_or_else(|| plain(0)), b.unwrap_or_else(|| plain(1))]))
                }
            },
            Op::Binary(op @ (Binary::Mul | Binary::Div)) => match [part(0), part(1)] {
                [Some(sum), None] => Sum::Scaled(op, sum.into(), g.args(node)[1]),
                [None, Some(sum)] if op == Binary::Mul => Sum::Scaled(op, sum.into(), g.args(node)[0]),
                _ => return None,
            },
            Op::Reduce(Reduction::Sum) => Sum::Total(part(0)?.into()),
            Op::Collapse { by: Reduction::Sum, times, inner } => {
                let sum = part(0).filter(|sum| g.shape(sum.largest_exponent(g)) != Shape::Scalar)?;
                Sum::Rows(sum.into(), [times, inner])
            }
            _ => return None,
        })
    }

    fn largest_exponent(&self, g: &Graph) -> Node {
        match self {
            Sum::Exp(exponent) => *exponent,
            Sum::Plain(_) => g.number(0.0),
            Sum::Pair(_, parts) => g.max(parts[0].largest_exponent(g), parts[1].largest_exponent(g)),
            Sum::Scaled(_, sum, _) => sum.largest_exponent(g),
            Sum::Total(sum) => g.reduce(Reduction::Max, sum.largest_exponent(g)),
            Sum::Rows(sum, [times, inner]) => g.collapse(Reduction::Max, sum.largest_exponent(g), *times, *inner),
        }
    }

    /// The sum times exp(−`shift`). None if one total would need several shifts.
    fn shifted(&self, g: &Graph, shift: Node) -> Option<Node> {
        let is_one = g.shape(shift) == Shape::Scalar;
        Some(match self {
            Sum::Exp(exponent) => g.exp(g.sub(*exponent, shift)),
            Sum::Plain(term) => g.mul(*term, g.exp(g.sub(g.number(0.0), shift))),
            Sum::Pair(op, parts) => g.binary(*op, parts[0].shifted(g, shift)?, parts[1].shifted(g, shift)?),
            Sum::Scaled(op, sum, factor) => g.binary(*op, sum.shifted(g, shift)?, *factor),
            Sum::Total(sum) => g.sum(sum.shifted(g, Some(shift).filter(|_| is_one)?)?),
            Sum::Rows(sum, [times, inner]) => {
                let spread = if is_one { shift } else { g.repeat(shift, *times, *inner) };
                g.collapse(Reduction::Sum, sum.shifted(g, spread)?, *times, *inner)
            }
        })
    }
}
