//! What is known of each operation. No match here has a wildcard, so a new operation must be given its rules.
#![deny(clippy::wildcard_enum_match_arm)]

use super::{Binary, Graph, Node, Op, Reduction, Shape, Unary};

/// What a value's entries are. Each kind lies within the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Element {
    /// 0 or 1.
    Truth,
    /// Whole numbers, where they are finite.
    Index,
    Number,
}

/// How a result depends on the arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Linearity {
    /// Linear in all of them together.
    Linear,
    /// Linear in each of two while the other is still.
    Product,
    /// Linear in the rest while the one at this position is still.
    SteeredBy(usize),
    Curved,
    /// Constant between its jumps, or declared to be.
    Flat,
    /// As the body of its region is.
    OfBody,
}

/// How far from an entry of the result lie the entries that it reads.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reach {
    Same,
    /// It is a copy of one entry, or 0.
    One,
    /// It adds up entries, or picks among them.
    Several,
    /// It weighs them too.
    Weighted,
}

struct Rules {
    linearity: Linearity,
    reach: Reach,
    /// The least kind of its entries; the kinds of the arguments that it is linear in may raise that.
    element: Element,
    can_fail: bool,
}

impl Op {
    fn rules(self) -> Rules {
        use {Binary::*, Element::*, Linearity::*, Reach::*, Unary::*};
        let (linearity, reach, element) = match self {
            Op::Const(bits) if [0.0, 1.0].map(f64::to_bits).contains(&bits) => (Linear, Several, Truth),
            Op::Const(bits) if f64::from_bits(bits).fract() == 0.0 => (Linear, Several, Index),
            Op::Iota => (Linear, Several, Index),
            Op::Const(_) | Op::Data(_) | Op::Input(_) => (Linear, Several, Number),
            Op::Splat | Op::Evaluated => (Linear, Same, Truth),
            Op::Frozen => (Flat, Same, Number),
            Op::Unary(Neg) | Op::Binary(Add | Sub) => (Linear, Same, Index),
            Op::Unary(Floor) | Op::Binary(Within) => (Flat, Same, Index),
            Op::Unary(Sign) => (Flat, Same, Number),
            Op::Unary(Abs | Sqrt | Exp | Log | Sin | Cos | Tan | Tanh | Sinh | Cosh | Atan | Softplus | LogCosh)
            | Op::Binary(Pow | Min | Max | Copysign) => (Curved, Same, Number),
            Op::Binary(Mul | Gated) => (Product, Same, Index),
            Op::Binary(Div) => (SteeredBy(1), Same, Number),
            Op::Binary(Less | LessOrEqual | Equal | NotEqual | And | Or) => (Flat, Same, Truth),
            Op::Select => (SteeredBy(0), Same, Truth),
            Op::Ensure(_) => (SteeredBy(0), Several, Number),
            Op::At(_) | Op::Shift(_) | Op::View(_) => (Linear, One, Index),
            Op::Gather => (SteeredBy(1), One, Index),
            Op::Concat | Op::Place(_) | Op::Cumsum { .. } => (Linear, Several, Index),
            Op::Scatter => (SteeredBy(1), Several, Index),
            Op::Update { .. } => (SteeredBy(2), Several, Index),
            Op::Reduce(by) | Op::Collapse { by, .. } => match by {
                Reduction::Sum => (Linear, Several, Index),
                Reduction::Max | Reduction::Min => (Curved, Several, Number),
            },
            Op::Norm => (Curved, Several, Number),
            Op::MatVec { .. } | Op::MatMul { .. } => (Product, Weighted, Number),
            Op::SparseVec(_) => (Linear, Weighted, Number),
            Op::Call(_) => (Curved, Weighted, Number),
            Op::Region(_) => (Linear, Weighted, Number),
            Op::Result(_) => (OfBody, Weighted, Number),
        };
        let can_fail =
            matches!(self, Op::Ensure(_) | Op::Gather | Op::Scatter | Op::Update { .. } | Op::Call(_) | Op::Region(_));
        Rules { linearity, reach, element, can_fail }
    }

    pub fn linearity(self) -> Linearity {
        self.rules().linearity
    }

    /// Whether entry i of the result depends only on entry i of each vector argument.
    pub fn is_pointwise(self) -> bool {
        self.rules().reach == Reach::Same
    }

    /// Whether each entry is one of the first argument's, or 0.
    pub fn is_selection(self) -> bool {
        self.rules().reach == Reach::One
    }

    /// Whether it does more than move, add and pick entries.
    pub fn has_coefficients(self) -> bool {
        self.rules().reach == Reach::Weighted
    }

    pub fn can_fail(self) -> bool {
        self.rules().can_fail
    }

    /// Whether it has a kink or a jump.
    pub fn is_switch(self) -> bool {
        let is_extreme = matches!(self, Op::Reduce(by) | Op::Collapse { by, .. } if by != Reduction::Sum);
        is_extreme
            || matches!(self, Op::Norm | Op::Unary(Unary::Abs | Unary::Sign) | Op::Binary(Binary::Min | Binary::Max))
            || matches!(self, Op::Binary(op) if op.is_logical())
    }

    /// Whether small changes of the argument at `position` can move the result.
    pub fn is_differentiable_in(self, position: usize) -> bool {
        match self.linearity() {
            Linearity::Flat => false,
            Linearity::SteeredBy(own) => position != own || self == Op::Binary(Binary::Div),
            Linearity::Curved => ![(Op::Binary(Binary::Copysign), 1), (Op::Norm, 0)].contains(&(self, position)),
            Linearity::Linear | Linearity::Product | Linearity::OfBody => true,
        }
    }
}

impl Graph {
    pub(super) fn element_of(&self, op: Op, args: &[Node]) -> Element {
        let carried = (0..args.len()).filter(|&position| op.is_differentiable_in(position));
        carried.map(|position| self.element(args[position])).fold(op.rules().element, Element::max)
    }

    pub(super) fn is_well_typed(&self, op: Op, args: &[Node], shape: Shape) -> bool {
        let (len, of) = (|position: usize| self.len(args[position]), |position: usize| self.shape(args[position]));
        let is_vector = |position: usize| of(position) != Shape::Scalar;
        let reads_region = args.iter().any(|&arg| matches!(self.op(arg), Op::Region(_)));
        let fits = match op {
            Op::Const(_) | Op::Data(_) | Op::Input(_) | Op::Iota => args.is_empty(),
            Op::Splat | Op::Ensure(_) => (0..args.len()).all(|position| !is_vector(position)),
            Op::Unary(_) | Op::Binary(_) | Op::Select | Op::Evaluated | Op::Frozen => {
                args.iter().all(|&arg| [Shape::Scalar, shape].contains(&self.shape(arg)))
            }
            Op::Reduce(_) => is_vector(0) && shape == Shape::Scalar,
            Op::Norm => !is_vector(0) && is_vector(1),
            Op::At(index) => is_vector(0) && index < len(0),
            Op::Concat => (0..args.len()).map(len).sum::<usize>() == shape.len(),
            Op::Shift(_) | Op::Cumsum { .. } => is_vector(0),
            Op::Gather => is_vector(0) && of(1) == shape,
            Op::Scatter => of(0) == of(1),
            Op::Update { .. } => is_vector(0) && of(0) == shape && of(1) == of(2),
            Op::View(id) => is_vector(0) && self.layout(id).len() == shape.len(),
            Op::Place(id) => self.layout(id).len() == len(0) && self.layout(id).ascends(),
            Op::Collapse { times, inner, .. } => {
                shape.len().is_multiple_of(inner.max(1)) && shape.len() * times == len(0)
            }
            Op::MatVec { .. } => is_vector(0) && is_vector(1) && len(0) == len(1) * shape.len(),
            Op::MatMul { inner } => len(0) / inner * (len(1) / inner) == shape.len(),
            Op::SparseVec(id) => is_vector(0) && self.sparse(id).cols() == len(0),
            Op::Call(id) => self.call(id).captures <= args.len(),
            Op::Region(id) => {
                let leaves = self.0.borrow().regions[id as usize].leaves.clone();
                leaves.iter().enumerate().all(|(position, &leaf)| self.shape(leaf) == of(position))
            }
            Op::Result(position) => return self.result_shapes(args[0]).get(position) == Some(&shape),
        };
        fits && !reads_region
    }

    /// The lengths of a node's axes, given those of its arguments.
    pub(super) fn dimensions(&self, node: Node, of: &dyn Fn(Node) -> Vec<usize>) -> Vec<usize> {
        let (inst, len) = (self.inst(node), self.len(node));
        let own = if let Op::View(id) = inst.op {
            self.layout(id).pairs().map(|axis| axis.0).collect()
        } else if let Op::MatMul { inner } = inst.op {
            inst.args.iter().map(|&arg| self.len(arg) / inner).collect()
        } else if inst.op.is_pointwise() {
            inst.args.iter().map(|&arg| of(arg)).max_by_key(Vec::len).unwrap_or_default()
        } else {
            Vec::new()
        };
        if own.is_empty() && inst.shape != Shape::Scalar { vec![len] } else { own }
    }
}
