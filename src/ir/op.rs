//! The operations of the IR and what each means.
//!
//! An array is stored in row order. An operation that sees its axes says so itself, and all others take it entry by
//! entry, so a change of dimensions is free. Truth values are 0 and 1.

use smallvec::SmallVec;

/// A value in a graph. A node's arguments always have smaller indices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Node(pub(super) u32);

impl Node {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A value with its dimensions flattened, which is how the mathematics and the solvers see it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    Scalar,
    /// The length may be 0 or 1.
    Vector(usize),
}

impl Shape {
    pub fn len(self) -> usize {
        match self {
            Shape::Scalar => 1,
            Shape::Vector(len) => len,
        }
    }
}

pub type Args = SmallVec<[Node; 3]>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Inst {
    pub op: Op,
    pub args: Args,
    pub shape: Shape,
}

/// Each comment starts with the arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// A scalar, as its bits.
    Const(u64),
    /// A constant vector held by the graph.
    Data(u32),
    /// A value that a routine or a region is given.
    Input(u32),
    /// 0, 1, 2, ...
    Iota,
    /// (scalar): that value in every entry.
    Splat,
    /// (a)
    Unary(Unary),
    /// (a, b); here and in `Select` a scalar stands for that value in every entry.
    Binary(Binary),
    /// (condition, a, b): a where the condition is not 0, else b.
    Select,
    /// (vector) to a scalar.
    Reduce(Reduction),
    /// (sum of the squares of v, v): the Euclidean norm of v. It is the root of the first argument
    /// when that lies in `SAFE_SQUARES`; only otherwise is v needed, to add it up again with scaling.
    Norm,
    /// (vector): one entry, as a scalar.
    At(usize),
    /// (parts...): scalars and vectors, end to end.
    Concat,
    /// (v): entry i is v[i + offset], or 0 outside v. The length is free, so this also slices and pads.
    Shift(isize),
    /// (v, index): v[index], counted from 0, in the index's shape. A bad index is a failure.
    Gather,
    /// (values, index), of one shape: zeros, with each value added at its index. A bad index is a failure.
    Scatter,
    /// (v, values, index): v with each value put, or added, at its index, in order. A bad index is a failure.
    Update { adds: bool },
    /// (v): its entries at the positions of a `Layout` held by the graph, and 0 for a position outside v.
    View(u32),
    /// (values): zeros, with the values at the positions of such a layout, which ascends.
    Place(u32),
    /// (v): v seen as [outer, times, inner] becomes [outer, inner].
    Collapse { by: Reduction, times: usize, inner: usize },
    /// (matrix, v): the product with the matrix or its transpose. The lengths give its size.
    MatVec { transposed: bool },
    /// (v): the product with a constant sparse matrix held by the graph.
    SparseVec(u32),
    /// (a, b): the product of matrices, where a has `inner` columns.
    MatMul { inner: usize },
    /// (v): running sums, from the far end if `reversed`.
    Cumsum { reversed: bool },
    /// (arguments..., captures...): a `Call` held by the graph.
    Call(u32),
    /// (condition, value), both scalars: the value, or a failure with a message held by the graph.
    Ensure(u32),
    /// (v): v itself. It marks one evaluation of the problem's operator, for the count.
    Evaluated,
    /// (v): v itself, with a derivative of zero.
    Frozen,
    /// (captures...): an `If`, a `Loop` or a map held by the graph. Only `Result` reads it.
    Region(u32),
    /// (region): one of its results.
    Result(usize),
}

/// The sums of squares whose roots lost nothing to overflow or underflow.
pub const SAFE_SQUARES: std::ops::Range<f64> = 1e-280..1e300;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Neg,
    Abs,
    /// -1 or 1; zero and NaN stay as they are.
    Sign,
    Sqrt,
    Floor,
    Exp,
    Log,
    Sin,
    Cos,
    Tan,
    Tanh,
    Sinh,
    Cosh,
    Atan,
    /// log(1 + exp(a)), without overflow.
    Softplus,
    /// log(cosh(a)), without overflow.
    LogCosh,
}

/// From here on log(cosh(a)) has the slope 1, to rounding.
pub const STRAIGHT_LOG_COSH: f64 = 20.0;

impl Unary {
    #[inline]
    pub fn apply(self, a: f64) -> f64 {
        match self {
            Unary::Neg => -a,
            Unary::Abs => a.abs(),
            Unary::Sign if a == 0.0 => a,
            Unary::Sign => a.signum(),
            Unary::Sqrt => a.sqrt(),
            Unary::Floor => a.floor(),
            Unary::Exp => a.exp(),
            Unary::Log => a.ln(),
            Unary::Sin => a.sin(),
            Unary::Cos => a.cos(),
            Unary::Tan => a.tan(),
            Unary::Tanh => a.tanh(),
            Unary::Sinh => a.sinh(),
            Unary::Cosh => a.cosh(),
            Unary::Atan => a.atan(),
            Unary::Softplus => Binary::Max.apply(a, 0.0) + (-a.abs()).exp().ln_1p(),
            Unary::LogCosh if a.abs() > STRAIGHT_LOG_COSH => a.abs() - std::f64::consts::LN_2,
            Unary::LogCosh => a.cosh().ln(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    /// The product, but 0 when either factor is 0. A derivative uses it only beside a factor that does not change.
    Gated,
    Pow,
    /// b if b < a, else a: a NaN comes through from a, not from b.
    Min,
    /// b if b > a, else a.
    Max,
    /// The size of a with the sign of b.
    Copysign,
    Less,
    LessOrEqual,
    Equal,
    NotEqual,
    /// Of two truth values.
    And,
    Or,
    /// a if it is an index into b entries, else 0. It marks an index that is known to be good wherever the entry is
    /// used, so a gather may read anything for the others.
    Within,
}

impl Binary {
    #[inline]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Binary::Add => a + b,
            Binary::Sub => a - b,
            Binary::Gated if a == 0.0 || b == 0.0 => 0.0,
            Binary::Mul | Binary::Gated => a * b,
            Binary::Div => a / b,
            Binary::Pow => a.powf(b),
            Binary::Min if b < a => b,
            Binary::Max if b > a => b,
            Binary::Min | Binary::Max => a,
            Binary::Copysign => a.copysign(b),
            Binary::Less => f64::from(a < b),
            Binary::LessOrEqual => f64::from(a <= b),
            Binary::Equal => f64::from(a == b),
            Binary::NotEqual => f64::from(a != b),
            Binary::And => f64::from(a != 0.0 && b != 0.0),
            Binary::Within if a >= 0.0 && a < b && a.fract() == 0.0 => a,
            Binary::Within => 0.0,
            Binary::Or => f64::from(a != 0.0 || b != 0.0),
        }
    }

    /// Whether the result is a truth value.
    pub fn is_logical(self) -> bool {
        matches!(self, Binary::Less | Binary::LessOrEqual | Binary::Equal | Binary::NotEqual | Binary::And | Binary::Or)
    }
}

/// A NaN in any entry makes the result NaN. A back end may combine the entries in any fixed order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reduction {
    Sum,
    Max,
    Min,
}

impl Reduction {
    /// The result for no entries.
    pub fn identity(self) -> f64 {
        match self {
            Reduction::Sum => 0.0,
            Reduction::Max => f64::NEG_INFINITY,
            Reduction::Min => f64::INFINITY,
        }
    }

    #[inline]
    pub fn combine(self, total: f64, entry: f64) -> f64 {
        match self {
            Reduction::Sum => total + entry,
            Reduction::Max if entry > total || entry.is_nan() => entry,
            Reduction::Min if entry < total || entry.is_nan() => entry,
            Reduction::Max | Reduction::Min => total,
        }
    }
}
