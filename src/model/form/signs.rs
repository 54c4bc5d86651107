//! The signs that a value can take, as far as its form and its known data show.

use rustc_hash::FxHashMap;

use crate::ir::{Binary, Changes, Graph, Node, Op, Unary};

/// Whether some entry may be negative, and whether some may be positive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signs {
    pub negative: bool,
    pub positive: bool,
}

impl Signs {
    pub const ZERO: Signs = Signs { negative: false, positive: false };
    const PLUS: Signs = Signs { negative: false, positive: true };
    const ANY: Signs = Signs { negative: true, positive: true };

    /// The signs of `value`, given leaves that are never negative. Parameters count at their present values.
    pub fn of(g: &Graph, value: Node, nonnegative: &[Node]) -> Signs {
        let mut known = FxHashMap::default();
        for node in
            g.reachable_through(&[value], |node| g.changes(node) == Changes::Freely && !nonnegative.contains(&node))
        {
            let signs = match g.changes(node) {
                Changes::Freely if nonnegative.contains(&node) => Signs::PLUS,
                Changes::Freely => {
                    Signs::of_operation(g, node, &g.args(node).iter().map(|arg| known[arg]).collect::<Vec<_>>())
                }
                changes => {
                    let values = g.as_number(node).map(|value| Signs::of_values(&[value]));
                    let signs = values.or_else(|| g.peek(node).map(|values| Signs::of_values(&values)));
                    // A parameter that is 0 now need not stay so.
                    match signs.unwrap_or(Signs::ANY) {
                        Signs::ZERO if changes != Changes::Never => Signs::PLUS,
                        signs => signs,
                    }
                }
            };
            known.insert(node, signs);
        }
        known[&value]
    }

    fn of_values(values: &[f64]) -> Signs {
        let any = |sign: f64| values.iter().any(|value| sign * value > 0.0 || value.is_nan());
        Signs { negative: any(-1.0), positive: any(1.0) }
    }

    fn flipped(self) -> Signs {
        Signs { negative: self.positive, positive: self.negative }
    }

    fn or(self, other: Signs) -> Signs {
        Signs { negative: self.negative || other.negative, positive: self.positive || other.positive }
    }

    fn times(self, other: Signs) -> Signs {
        let by = |possible: bool, signs: Signs| if possible { signs } else { Signs::ZERO };
        by(self.positive, other).or(by(self.negative, other.flipped()))
    }

    fn size(self) -> Signs {
        Signs { negative: false, positive: self != Signs::ZERO }
    }

    fn of_operation(g: &Graph, node: Node, args: &[Signs]) -> Signs {
        let either = |args: &[Signs]| args.iter().fold(Signs::ZERO, |signs, &arg| signs.or(arg));
        match g.op(node) {
            Op::Input(_)
            | Op::Call(_)
            | Op::Region(_)
            | Op::Result(_)
            | Op::Unary(Unary::Log | Unary::Sin | Unary::Cos | Unary::Tan) => Signs::ANY,
            Op::Unary(Unary::Neg) => args[0].flipped(),
            Op::Unary(Unary::Abs | Unary::Sqrt) => args[0].size(),
            Op::Norm => args[1].size(),
            Op::Unary(Unary::Exp | Unary::Cosh | Unary::Softplus | Unary::LogCosh) => Signs::PLUS,
            Op::Binary(op) if op.is_logical() => Signs::PLUS,
            Op::Binary(Binary::Sub) => args[0].or(args[1].flipped()),
            Op::Binary(Binary::Mul) if g.args(node)[0] == g.args(node)[1] => args[0].size(),
            Op::Binary(Binary::Div) if args[1] == Signs::ZERO => Signs::ANY,
            Op::Binary(Binary::Mul | Binary::Gated | Binary::Div) | Op::MatVec { .. } | Op::MatMul { .. } => {
                args[0].times(args[1])
            }
            Op::Binary(Binary::Pow) if !args[0].negative => Signs::PLUS,
            Op::Binary(Binary::Pow) => Signs::ANY,
            Op::Binary(Binary::Copysign) => args[0].times(Signs::ANY),
            Op::Binary(Binary::Max) => Signs { negative: args[0].negative && args[1].negative, ..either(args) },
            Op::Binary(Binary::Min) => Signs { positive: args[0].positive && args[1].positive, ..either(args) },
            Op::SparseVec(id) => {
                let matrix = g.sparse(id);
                (0..matrix.rows())
                    .fold(Signs::ZERO, |signs, row| signs.or(Signs::of_values(matrix.row(row).1)))
                    .times(args[0])
            }
            // The slope of a logarithm is positive wherever it is a number.
            Op::Select if g.guarded_size(node).is_some_and(|a| g.args(node)[2] == g.div(g.number(1.0), a)) => {
                Signs::PLUS
            }
            Op::Select | Op::Ensure(_) => either(&args[1..]),
            Op::Gather | Op::Scatter => args[0],
            Op::Update { .. } => either(&args[..2]),
            Op::Unary(Unary::Sign | Unary::Floor | Unary::Tanh | Unary::Sinh | Unary::Atan) | Op::Binary(_) => {
                either(args)
            }
            Op::Const(_) | Op::Data(_) | Op::Iota => Signs::ANY,
            Op::Splat
            | Op::Reduce(_)
            | Op::At(_)
            | Op::Concat
            | Op::Shift(_)
            | Op::View(_)
            | Op::Place(_)
            | Op::Collapse { .. }
            | Op::Cumsum { .. }
            | Op::Evaluated
            | Op::Frozen => either(args),
        }
    }
}
