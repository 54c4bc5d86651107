//! Rewrites applied to every node as it is added.
//!
//! They are exact except that a power may become products and roots, a sum over a table may be
//! regrouped, exponentials may be rescaled, and 0·x and x − x are 0 for any x that is not a constant.

use super::{Args, Binary, Element, Graph, Layout, Node, Op, Reduction, Shape, Unary};

/// Whole exponents up to this become products.
const LARGEST_PRODUCT_POWER: f64 = 16.0;

impl Graph {
    pub fn build(&self, op: Op, args: &[Node], shape: Shape) -> Node {
        debug_assert!(self.is_well_typed(op, args, shape), "{op:?} of {args:?} is not {shape:?}");
        match op {
            Op::Unary(_) | Op::Binary(_) | Op::Select => {
                let args: Args = args.iter().map(|&arg| self.unsplatted(arg)).collect();
                let is_scalar = args.iter().all(|&arg| self.shape(arg) == Shape::Scalar);
                let node = self.pointwise_rule(op, &args);
                let node =
                    node.unwrap_or_else(|| self.intern(op, &args, if is_scalar { Shape::Scalar } else { shape }));
                self.broadcast(node, shape)
            }
            _ => self.array_rule(op, args, shape).unwrap_or_else(|| self.intern(op, args, shape)),
        }
    }

    /// The argument of `node`, if it is that operation.
    pub(super) fn inside(&self, node: Node, op: Op) -> Option<Node> {
        (self.op(node) == op).then(|| self.args(node)[0])
    }

    fn unsplatted(&self, node: Node) -> Node {
        self.inside(node, Op::Splat).unwrap_or(node)
    }

    fn pointwise_rule(&self, op: Op, args: &[Node]) -> Option<Node> {
        let simpler = match op {
            Op::Unary(op) => self.unary_rule(op, args[0]),
            Op::Binary(op) => self.binary_rule(op, args[0], args[1]),
            _ if args[1] == args[2] => Some(args[1]),
            _ => self.as_number(args[0]).map(|condition| if condition == 0.0 { args[2] } else { args[1] }),
        };
        simpler.or_else(|| self.before_repeating(op, args))
    }

    /// Works on the short vectors and repeats the result, when all are repeated alike.
    fn before_repeating(&self, op: Op, args: &[Node]) -> Option<Node> {
        let first = args.iter().copied().find(|&arg| self.shape(arg) != Shape::Scalar)?;
        let (short, times, inner) = self.as_repeat(first)?;
        let shortened =
            |&arg: &Node| if self.shape(arg) == Shape::Scalar { Some(arg) } else { self.unrepeated(arg, times, inner) };
        let args = args.iter().map(shortened).collect::<Option<Args>>()?;
        Some(self.repeat(self.build(op, &args, self.shape(short)), times, inner))
    }

    fn unary_rule(&self, op: Unary, a: Node) -> Option<Node> {
        if let Some(value) = self.as_number(a) {
            // An exponential out of range stays a formula, which a logarithm or a quotient may yet bring back.
            let is_lost = matches!(op, Unary::Exp | Unary::Cosh) && value.is_finite() && !op.apply(value).is_normal();
            return (!is_lost).then(|| self.number(op.apply(value)));
        }
        match (op, self.op(a)) {
            (Unary::Log, _) => self.stable_log(a),
            (Unary::Neg, Op::Unary(Unary::Neg)) => Some(self.args(a)[0]),
            (Unary::Abs, Op::Unary(Unary::Neg | Unary::Abs)) => Some(self.abs(self.args(a)[0])),
            _ => None,
        }
    }

    fn binary_rule(&self, op: Binary, a: Node, b: Node) -> Option<Node> {
        use Binary::*;
        let (left, right) = (self.as_number(a), self.as_number(b));
        if let (Some(left), Some(right)) = (left, right) {
            return Some(self.number(op.apply(left, right)));
        }
        // A commutative operation has its literal, or else its later node, on the right.
        if matches!(op, Add | Mul | Gated | Equal | NotEqual | And | Or) && right.is_none() && (left.is_some() || a > b)
        {
            return Some(self.binary(op, b, a));
        }
        let negated = |node| self.inside(node, Op::Unary(Unary::Neg));
        let is_logical = self.element(a) == Element::Truth;
        match (op, right) {
            (Add | Sub, Some(0.0)) | (Mul | Gated | Div, Some(1.0)) => Some(a),
            (Min, Some(f64::INFINITY)) | (Max, Some(f64::NEG_INFINITY)) => Some(a),
            (Min | Max, _) if a == b => Some(a),
            // The square of a norm or an absolute value has no kink at 0.
            (Mul, _) if a == b && self.op(a) == Op::Norm => Some(self.args(a)[0]),
            (Mul, _) if a == b => self.inside(a, Op::Unary(Unary::Abs)).map(|a| self.mul(a, a)),
            (Mul, Some(0.0)) if !self.is_constant(a) => Some(b),
            (Gated | And, Some(0.0)) | (Or, Some(1.0)) => Some(b),
            (And, Some(1.0)) | (Or | NotEqual, Some(0.0)) if is_logical => Some(a),
            (Gated, Some(factor)) if factor.is_finite() => Some(self.mul(a, b)),
            (Mul | Div, Some(-1.0)) => Some(self.neg(a)),
            (Div, Some(divisor)) if has_exact_reciprocal(divisor) => Some(self.mul(a, self.number(1.0 / divisor))),
            (Div, None) => self.stable_quotient(a, b),
            (Sub, _) if a == b && !self.is_constant(a) => Some(self.number(0.0)),
            (Sub, _) if left == Some(0.0) && !self.is_constant(b) => Some(self.neg(b)),
            (Sub, _) => negated(b).map(|b| self.add(a, b)),
            (Add, _) => negated(b).map(|b| self.sub(a, b)).or_else(|| negated(a).map(|a| self.sub(b, a))),
            (Pow, Some(exponent)) => self.small_power(a, exponent),
            _ => None,
        }
    }

    /// A power by products and square roots, for exponents in quarters.
    fn small_power(&self, base: Node, exponent: f64) -> Option<Node> {
        if (exponent * 4.0).fract() != 0.0 || exponent.abs() > LARGEST_PRODUCT_POWER {
            return None;
        }
        if exponent < 0.0 {
            return Some(self.div(self.number(1.0), self.small_power(base, -exponent)?));
        }
        let quarters = (exponent * 4.0) as u32;
        let mut product = self.number(1.0);
        if !quarters.is_multiple_of(4) {
            let root = self.sqrt(base);
            product = match quarters % 4 {
                1 => self.sqrt(root),
                2 => root,
                _ => self.mul(root, self.sqrt(root)),
            };
        }
        let (mut square, mut whole) = (base, quarters / 4);
        while whole > 0 {
            if whole % 2 == 1 {
                product = self.mul(product, square);
            }
            whole /= 2;
            if whole > 0 {
                square = self.mul(square, square);
            }
        }
        Some(product)
    }

    fn array_rule(&self, op: Op, args: &[Node], shape: Shape) -> Option<Node> {
        if op == Op::Concat {
            return self.concat_rule(args, shape);
        }
        let &v = args.first()?;
        let same_everywhere = self.inside(v, Op::Splat);
        match op {
            Op::Shift(_) | Op::Place(_) | Op::Scatter | Op::SparseVec(_) | Op::Cumsum { .. } if self.is_zero(v) => {
                Some(self.zeros(shape))
            }
            Op::MatVec { .. } if self.is_zero(args[1]) => Some(self.zeros(shape)),
            Op::Frozen if self.is_constant(v) => Some(v),
            Op::Ensure(_) => self.as_number(v).filter(|&condition| condition != 0.0).map(|_| args[1]),
            Op::Reduce(by) if self.len(v) == 0 => Some(self.number(by.identity())),
            Op::Reduce(_) if self.len(v) == 1 => Some(self.at(v, 0)),
            Op::Reduce(Reduction::Sum) => same_everywhere.map(|each| self.mul(each, self.number(self.len(v) as f64))),
            Op::Reduce(_) => same_everywhere,
            Op::Norm if self.is_zero(args[1]) => Some(self.number(0.0)),
            Op::At(index) => same_everywhere.or_else(|| self.entry_rule(v, index)),
            Op::Shift(offset) => self.shift_rule(v, offset, shape.len()),
            Op::View(id) => self.view_rule(v, &self.layout(id)),
            Op::Gather => self.gather_rule(v, args[1]),
            Op::Update { adds: true } if self.is_zero(args[1]) => Some(v),
            Op::Update { adds } => self.update_rule(v, args[1], args[2], adds),
            Op::Result(position) => self.settled_result(v, position),
            Op::Collapse { times: 1, .. } => Some(v),
            Op::Collapse { by: Reduction::Sum, times, inner: 1 } => self.row_sums(v, shape.len(), times),
            Op::MatVec { transposed } => {
                let rows = if transposed { shape.len() } else { self.len(args[1]) };
                self.untransposed(v, rows).map(|matrix| self.matvec(matrix, args[1], !transposed))
            }
            _ => None,
        }
    }

    fn concat_rule(&self, parts: &[Node], shape: Shape) -> Option<Node> {
        if let [only] = *parts
            && self.shape(only) == shape
        {
            return Some(only);
        }
        if parts.iter().all(|&part| self.is_zero(part)) {
            return Some(self.zeros(shape));
        }
        let literal = |&part| if self.shape(part) == Shape::Scalar { self.as_number(part) } else { None };
        parts.iter().map(literal).collect::<Option<Vec<f64>>>().map(|values| self.data(&values))
    }

    /// The part of a concatenation that holds all of a range, and where the range starts in it.
    fn part_holding(&self, v: Node, mut start: usize, len: usize) -> Option<(Node, usize)> {
        if self.op(v) != Op::Concat {
            return None;
        }
        let arena = self.0.borrow();
        let parts = &arena.insts[v.index()].args;
        let part_len = |part: Node| arena.insts[part.index()].shape.len();
        for &part in parts {
            if start < part_len(part) {
                return (start + len <= part_len(part)).then_some((part, start));
            }
            start -= part_len(part);
        }
        None
    }

    fn entry_rule(&self, v: Node, index: usize) -> Option<Node> {
        match self.op(v) {
            Op::Iota => Some(self.number(index as f64)),
            Op::Data(_) => self.peek(v).map(|values| self.number(values[index])),
            Op::Shift(_) | Op::View(_) => {
                let (source, layout) = self.as_view(v)?;
                let index = usize::try_from(layout.position(index)).ok().filter(|&index| index < self.len(source));
                Some(index.map_or_else(|| self.number(0.0), |index| self.at(source, index)))
            }
            _ => {
                let (part, index) = self.part_holding(v, index, 1)?;
                Some(if self.shape(part) == Shape::Scalar { part } else { self.at(part, index) })
            }
        }
    }

    fn view_rule(&self, v: Node, layout: &Layout) -> Option<Node> {
        let len = layout.len();
        if len == 0 || self.is_zero(v) {
            return Some(self.zeros(Shape::Vector(len)));
        }
        if layout.is_run() {
            return Some(self.shift(v, layout.offset, len));
        }
        let is_one_entry = self.op(v) == Op::Splat || layout.axes().iter().all(|axis| axis.stride == 0);
        if is_one_entry && layout.is_within(self.len(v)) {
            return Some(self.splat(self.at(v, layout.offset as usize), len));
        }
        let (source, inner) = self.as_view(v)?;
        Some(self.view(source, layout.of(&inner)?))
    }

    /// An index whose formula shows strides reads a view.
    fn gather_rule(&self, v: Node, index: Node) -> Option<Node> {
        let Some(layout) = self.strides(index, self.len(v)) else { return self.gathered_in_pieces(v, index) };
        let entries = self.view(v, layout);
        Some(if self.shape(index) == Shape::Scalar { self.at(entries, 0) } else { entries })
    }

    /// A short vector with known entries replaced is a list of its parts.
    fn update_rule(&self, v: Node, values: Node, index: Node, adds: bool) -> Option<Node> {
        const LONGEST: usize = 64;
        let (len, count) = (self.len(v), self.len(index));
        let layout = self.strides(index, len).filter(|layout| layout.is_run() && layout.is_within(len))?;
        let start = Some(layout.offset as usize).filter(|_| !adds && (len <= LONGEST || count == len))?;
        let rest = self.slice(v, start + count, len - start - count);
        let parts = [self.slice(v, 0, start), values, rest].into_iter().filter(|&part| self.len(part) > 0);
        Some(self.concat(&parts.collect::<Args>()))
    }

    fn shift_rule(&self, v: Node, offset: isize, len: usize) -> Option<Node> {
        if offset == 0 && len == self.len(v) {
            return Some(v);
        }
        if offset >= self.len(v) as isize || offset + len as isize <= 0 {
            return Some(self.zeros(Shape::Vector(len)));
        }
        let start = usize::try_from(offset).ok().filter(|start| start + len <= self.len(v))?;
        match self.op(v) {
            Op::Splat => Some(self.splat(self.args(v)[0], len)),
            Op::View(id) => Some(self.view(self.args(v)[0], Layout::run(offset, len).of(&self.layout(id))?)),
            Op::Shift(earlier) => Some(self.shift(self.args(v)[0], earlier + offset, len)),
            _ => {
                let (part, start) = self.part_holding(v, start, len)?;
                Some(if self.shape(part) == Shape::Scalar {
                    self.splat(part, len)
                } else {
                    self.slice(part, start, len)
                })
            }
        }
    }
}

fn has_exact_reciprocal(value: f64) -> bool {
    const FRACTION_BITS: u64 = (1 << 52) - 1;
    value.is_normal() && value.recip().is_normal() && value.to_bits() & FRACTION_BITS == 0
}
