//! A builder for each operation, which works out the shape of its result.

use super::{Binary, Graph, Layout, Node, Op, Reduction, Shape, Unary};

macro_rules! unary_builders {
    ($($name:ident => $op:ident),*) => {
        $(pub fn $name(&self, a: Node) -> Node {
            self.unary(Unary::$op, a)
        })*
    };
}

macro_rules! binary_builders {
    ($($name:ident => $op:ident),*) => {
        $(pub fn $name(&self, a: Node, b: Node) -> Node {
            self.binary(Binary::$op, a, b)
        })*
    };
}

impl Graph {
    pub fn number(&self, value: f64) -> Node {
        self.intern(Op::Const(value.to_bits()), &[], Shape::Scalar)
    }

    /// The value of a literal scalar, or of a vector filled with one.
    pub fn as_number(&self, node: Node) -> Option<f64> {
        match self.op(node) {
            Op::Const(bits) => Some(f64::from_bits(bits)),
            Op::Splat => self.as_number(self.args(node)[0]),
            _ => None,
        }
    }

    pub fn is_zero(&self, node: Node) -> bool {
        self.as_number(node) == Some(0.0)
    }

    pub fn filled(&self, value: f64, shape: Shape) -> Node {
        self.broadcast(self.number(value), shape)
    }

    pub fn zeros(&self, shape: Shape) -> Node {
        self.filled(0.0, shape)
    }

    pub fn iota(&self, len: usize) -> Node {
        self.intern(Op::Iota, &[], Shape::Vector(len))
    }

    pub fn splat(&self, scalar: Node, len: usize) -> Node {
        self.build(Op::Splat, &[scalar], Shape::Vector(len))
    }

    /// `node` in `shape`: a scalar fills it, and a vector must have it already.
    pub fn broadcast(&self, node: Node, shape: Shape) -> Node {
        match (self.shape(node), shape) {
            (Shape::Scalar, Shape::Vector(len)) => self.splat(node, len),
            _ => node,
        }
    }

    fn pointwise(&self, op: Op, args: &[Node]) -> Node {
        let shape = args.iter().map(|&arg| self.shape(arg)).find(|&shape| shape != Shape::Scalar);
        self.build(op, args, shape.unwrap_or(Shape::Scalar))
    }

    pub fn unary(&self, op: Unary, a: Node) -> Node {
        self.pointwise(Op::Unary(op), &[a])
    }

    pub fn binary(&self, op: Binary, a: Node, b: Node) -> Node {
        self.pointwise(Op::Binary(op), &[a, b])
    }

    unary_builders!(neg => Neg, abs => Abs, sign => Sign, sqrt => Sqrt, floor => Floor, exp => Exp, log => Log);
    binary_builders!(add => Add, sub => Sub, mul => Mul, div => Div, gated => Gated, pow => Pow, copysign => Copysign);
    binary_builders!(min => Min, max => Max, and => And, or => Or, within => Within);
    binary_builders!(less => Less, less_or_equal => LessOrEqual, equal => Equal, not_equal => NotEqual);

    pub fn not(&self, a: Node) -> Node {
        self.equal(a, self.number(0.0))
    }

    pub fn is_finite(&self, a: Node) -> Node {
        self.less(self.abs(a), self.number(f64::INFINITY))
    }

    /// `Min` or `Max` that lets a NaN through from either side.
    pub fn extreme(&self, op: Binary, a: Node, b: Node) -> Node {
        let is_ordinary = |node| self.as_number(node).is_some_and(|value| !value.is_nan());
        match (is_ordinary(a), is_ordinary(b)) {
            (_, true) => self.binary(op, a, b),
            (true, _) => self.binary(op, b, a),
            _ => self.select(self.not_equal(b, b), b, self.binary(op, a, b)),
        }
    }

    pub fn select(&self, condition: Node, a: Node, b: Node) -> Node {
        self.pointwise(Op::Select, &[condition, a, b])
    }

    pub fn evaluated(&self, a: Node) -> Node {
        self.pointwise(Op::Evaluated, &[a])
    }

    pub fn frozen(&self, a: Node) -> Node {
        self.pointwise(Op::Frozen, &[a])
    }

    /// A scalar reduces to itself.
    pub fn reduce(&self, by: Reduction, v: Node) -> Node {
        if self.shape(v) == Shape::Scalar { v } else { self.build(Op::Reduce(by), &[v], Shape::Scalar) }
    }

    pub fn sum(&self, v: Node) -> Node {
        self.reduce(Reduction::Sum, v)
    }

    pub fn dot(&self, a: Node, b: Node) -> Node {
        self.sum(self.mul(a, b))
    }

    /// The Euclidean norm, safe from overflow and underflow.
    pub fn norm(&self, v: Node) -> Node {
        if self.shape(v) == Shape::Scalar {
            self.abs(v)
        } else {
            self.build(Op::Norm, &[self.dot(v, v), v], Shape::Scalar)
        }
    }

    /// A norm, or the largest of several, by plain roots: wrong below 1e-140 and above 1e150, but it keeps no
    /// vector alive.
    pub fn with_plain_norms(&self, node: Node) -> Node {
        let args = self.args(node);
        match self.op(node) {
            Op::Norm => self.sqrt(args[0]),
            Op::Reduce(Reduction::Max) if self.op(args[0]) == Op::Concat => {
                let parts: Vec<Node> = self.args(args[0]).into_iter().map(|part| self.with_plain_norms(part)).collect();
                self.reduce(Reduction::Max, self.concat(&parts))
            }
            _ => node,
        }
    }

    /// Where the first of the largest or least entries is, from 0; NaN if any entry is.
    pub fn position_of(&self, by: Reduction, v: Node) -> Node {
        let (best, last) = (self.reduce(by, v), self.number(self.len(v) as f64 - 1.0));
        let first = self.reduce(Reduction::Min, self.select(self.equal(v, best), self.iota(self.len(v)), last));
        self.where_defined(first, &[best])
    }

    pub fn at(&self, v: Node, index: usize) -> Node {
        self.build(Op::At(index), &[v], Shape::Scalar)
    }

    pub fn concat(&self, parts: &[Node]) -> Node {
        self.build(Op::Concat, parts, Shape::Vector(parts.iter().map(|&part| self.len(part)).sum()))
    }

    pub fn shift(&self, v: Node, offset: isize, len: usize) -> Node {
        self.build(Op::Shift(offset), &[v], Shape::Vector(len))
    }

    pub fn slice(&self, v: Node, start: usize, len: usize) -> Node {
        self.shift(v, start as isize, len)
    }

    pub fn gather(&self, v: Node, index: Node) -> Node {
        self.build(Op::Gather, &[v, index], self.shape(index))
    }

    pub fn scatter(&self, values: Node, index: Node, len: usize) -> Node {
        self.build(Op::Scatter, &[self.broadcast(values, self.shape(index)), index], Shape::Vector(len))
    }

    pub fn update(&self, v: Node, values: Node, index: Node, adds: bool) -> Node {
        self.build(Op::Update { adds }, &[v, self.broadcast(values, self.shape(index)), index], self.shape(v))
    }

    pub fn view(&self, v: Node, layout: Layout) -> Node {
        let shape = Shape::Vector(layout.len());
        self.build(Op::View(self.layout_id(layout)), &[v], shape)
    }

    /// `v` seen as [outer, inner] becomes [outer, times, inner].
    pub fn repeat(&self, v: Node, times: usize, inner: usize) -> Node {
        let outer = self.len(v).checked_div(inner).unwrap_or(0);
        self.view(v, Layout::new(0, [(outer, inner as isize), (times, 0), (inner, 1)]))
    }

    /// `times` must not be 0.
    pub fn collapse(&self, by: Reduction, v: Node, times: usize, inner: usize) -> Node {
        self.build(Op::Collapse { by, times, inner }, &[v], Shape::Vector(self.len(v) / times))
    }

    /// The table of a[i]·b[j], by rows.
    pub fn outer(&self, a: Node, b: Node) -> Node {
        self.mul(self.repeat(a, self.len(b), 1), self.repeat(b, self.len(a), self.len(b)))
    }

    pub fn transpose(&self, matrix: Node, rows: usize) -> Node {
        let cols = self.len(matrix).checked_div(rows).unwrap_or(0);
        self.view(matrix, Layout::new(0, [(cols, 1), (rows, cols as isize)]))
    }

    /// `v` must not be empty.
    pub fn matvec(&self, matrix: Node, v: Node, transposed: bool) -> Node {
        self.build(Op::MatVec { transposed }, &[matrix, v], Shape::Vector(self.len(matrix) / self.len(v)))
    }

    pub fn sparse_vec(&self, matrix: u32, v: Node) -> Node {
        self.build(Op::SparseVec(matrix), &[v], Shape::Vector(self.sparse(matrix).rows()))
    }

    pub fn matmul(&self, a: Node, b: Node, inner: usize) -> Node {
        self.build(Op::MatMul { inner }, &[a, b], Shape::Vector(self.len(a) / inner * (self.len(b) / inner)))
    }

    pub fn cumsum(&self, v: Node, reversed: bool) -> Node {
        self.build(Op::Cumsum { reversed }, &[v], self.shape(v))
    }
}
