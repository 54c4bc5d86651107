//! The body of an innermost loop: the only thing that vector code generators see.

use smallvec::{SmallVec, smallvec};

use crate::ir::Reduction;

/// Pointwise arithmetic on `count` entries. Its machine code has the platform's C convention:
///
/// ```text
/// fn(vectors: *const *mut f64, scalars: *const f64, count: usize, totals: *mut f64)
/// ```
///
/// It touches only entries `0..count` of each vector, aligned to 8 bytes and no more; `count` may be 0.
/// A stored vector may be the very same as a loaded one, but they never overlap otherwise: so an entry's
/// loads come before its stores, and entries are independent. `totals[k]` is overwritten with reduction `k`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Segment {
    /// A step's operands are positions of earlier steps. No step is dead or repeated.
    pub steps: Vec<Lane>,
    /// (position in `vectors`, step). These positions are distinct from those of the loads.
    pub stores: Vec<(usize, usize)>,
    /// (how, step). A NaN in any entry makes the total NaN, also for `Max` and `Min`.
    pub reductions: Vec<(Reduction, usize)>,
}

/// One operation on one entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Lane {
    /// The entry of the vector at this position.
    Load(usize),
    /// The scalar at this position. Constants arrive this way too.
    Scalar(usize),
    Neg(usize),
    Abs(usize),
    Sqrt(usize),
    Add(usize, usize),
    Sub(usize, usize),
    Mul(usize, usize),
    Div(usize, usize),
    /// (a, b): b if b < a, else a.
    Min(usize, usize),
    /// (a, b): b if b > a, else a.
    Max(usize, usize),
    /// (a, b): the size of a with the sign of b.
    Copysign(usize, usize),
    /// (a, b, c): a·b + c, rounded once. This and the next two appear only where the CPU has FMA.
    MulAdd(usize, usize, usize),
    /// (a, b, c): a·b - c.
    MulSub(usize, usize, usize),
    /// (a, b, c): c - a·b.
    NegMulAdd(usize, usize, usize),
    /// `then` where `left test right` holds, else `otherwise`.
    Select {
        test: Test,
        left: usize,
        right: usize,
        then: usize,
        otherwise: usize,
    },
}

/// With a NaN on either side only `NotEqual` holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Test {
    Less,
    LessOrEqual,
    Equal,
    NotEqual,
}

impl Lane {
    /// The steps that this one reads.
    pub fn operands(self) -> SmallVec<[usize; 4]> {
        use Lane::*;
        match self {
            Load(_) | Scalar(_) => smallvec![],
            Neg(a) | Abs(a) | Sqrt(a) => smallvec![a],
            Add(a, b) | Sub(a, b) | Mul(a, b) | Div(a, b) | Min(a, b) | Max(a, b) | Copysign(a, b) => smallvec![a, b],
            MulAdd(a, b, c) | MulSub(a, b, c) | NegMulAdd(a, b, c) => smallvec![a, b, c],
            Select { left, right, then, otherwise, .. } => smallvec![left, right, then, otherwise],
        }
    }
}
