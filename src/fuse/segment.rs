//! The body of an innermost loop: the only thing that vector code generators see.

use smallvec::{SmallVec, smallvec};

use crate::ir::{Binary, Reduction};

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
    /// (position in `vectors`, distance) of masks that keep nearly all. So many entries after each of theirs lies the
    /// number of bytes, as an integer, from that entry to the next that does not keep. Up to there the mask is idle.
    pub edges: Vec<(usize, usize)>,
    /// (position, other position, entries) of vectors that always lie so far after another, and so need no register.
    pub shifts: Vec<(usize, usize, isize)>,
}

impl Segment {
    /// The step of a lane, which is added unless it is there.
    pub(super) fn push(&mut self, lane: Lane) -> usize {
        self.steps.iter().position(|&known| known == lane).unwrap_or_else(|| {
            self.steps.push(lane);
            self.steps.len() - 1
        })
    }

    pub(super) fn scalars(&self) -> usize {
        self.steps.iter().filter(|lane| matches!(lane, Lane::Scalar(_))).count()
    }

    /// Both at once. The other's scalars and totals come after this one's, and its vectors after so many.
    pub(super) fn beside(&self, other: &Self, vectors: usize) -> Self {
        let (mut both, steps, scalars) = (self.clone(), self.steps.len(), self.scalars());
        both.steps.extend(other.steps.iter().map(|&lane| match lane {
            Lane::Load(vector) => Lane::Load(vectors + vector),
            Lane::First(vector) => Lane::First(vectors + vector),
            Lane::Scalar(scalar) => Lane::Scalar(scalars + scalar),
            _ => lane.map(|step| steps + step),
        }));
        both.stores.extend(other.stores.iter().map(|&(vector, step)| (vectors + vector, steps + step)));
        both.reductions.extend(other.reductions.iter().map(|&(by, step)| (by, steps + step)));
        both.edges.extend(other.edges.iter().map(|&(vector, distance)| (vectors + vector, distance)));
        both.shifts.extend(other.shifts.iter().map(|&(vector, base, by)| (vectors + vector, vectors + base, by)));
        both
    }

    /// The same for entries that are on no edge.
    pub fn interior(&self) -> Self {
        let is_edge = |step: usize| self.edges.iter().any(|edge| self.steps[step] == Lane::Load(edge.0));
        let (mut interior, mut images) = (Self::default(), Vec::new());
        for (step, &lane) in self.steps.iter().enumerate() {
            images.push(match lane {
                _ if is_edge(step) => usize::MAX,
                Lane::Keep(kept, mask) if is_edge(mask) => images[kept],
                _ => interior.push(lane.map(|operand| images[operand])),
            });
        }
        interior.stores = self.stores.iter().map(|&(vector, step)| (vector, images[step])).collect();
        interior.reductions = self.reductions.iter().map(|&(by, step)| (by, images[step])).collect();
        interior
    }
}

/// One operation on one entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Lane {
    /// The entry of the vector at this position.
    Load(usize),
    /// The scalar at this position. Constants arrive this way too.
    Scalar(usize),
    /// The first entry of the vector at this position, which has only that one.
    First(usize),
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
    /// (a, mask): a where all of the mask's bits are set, and 0 where none is.
    Keep(usize, usize),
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
            Load(_) | Scalar(_) | First(_) => smallvec![],
            Neg(a) | Abs(a) | Sqrt(a) => smallvec![a],
            Add(a, b) | Sub(a, b) | Mul(a, b) | Div(a, b) | Min(a, b) | Max(a, b) | Copysign(a, b) | Keep(a, b) => {
                smallvec![a, b]
            }
            MulAdd(a, b, c) | MulSub(a, b, c) | NegMulAdd(a, b, c) => smallvec![a, b, c],
            Select { left, right, then, otherwise, .. } => smallvec![left, right, then, otherwise],
        }
    }

    /// The same operation on other steps.
    pub fn map(self, mut to: impl FnMut(usize) -> usize) -> Self {
        use Lane::*;
        match self {
            Load(_) | Scalar(_) | First(_) => self,
            Neg(a) => Neg(to(a)),
            Abs(a) => Abs(to(a)),
            Sqrt(a) => Sqrt(to(a)),
            Add(a, b) => Add(to(a), to(b)),
            Sub(a, b) => Sub(to(a), to(b)),
            Mul(a, b) => Mul(to(a), to(b)),
            Div(a, b) => Div(to(a), to(b)),
            Min(a, b) => Min(to(a), to(b)),
            Max(a, b) => Max(to(a), to(b)),
            Copysign(a, b) => Copysign(to(a), to(b)),
            Keep(a, b) => Keep(to(a), to(b)),
            MulAdd(a, b, c) => MulAdd(to(a), to(b), to(c)),
            MulSub(a, b, c) => MulSub(to(a), to(b), to(c)),
            NegMulAdd(a, b, c) => NegMulAdd(to(a), to(b), to(c)),
            Select { test, left, right, then, otherwise } => {
                Select { test, left: to(left), right: to(right), then: to(then), otherwise: to(otherwise) }
            }
        }
    }

    /// The result, given the values of the steps that it reads. What is read from memory has none.
    pub fn evaluate(self, of: impl Fn(usize) -> f64) -> Option<f64> {
        use Lane::*;
        Some(match self {
            Load(_) | Scalar(_) | First(_) => return None,
            Neg(a) => -of(a),
            Abs(a) => of(a).abs(),
            Sqrt(a) => of(a).sqrt(),
            Add(a, b) => of(a) + of(b),
            Sub(a, b) => of(a) - of(b),
            Mul(a, b) => of(a) * of(b),
            Div(a, b) => of(a) / of(b),
            Min(a, b) => Binary::Min.apply(of(a), of(b)),
            Max(a, b) => Binary::Max.apply(of(a), of(b)),
            Copysign(a, b) => of(a).copysign(of(b)),
            Keep(a, b) => f64::from_bits(of(a).to_bits() & of(b).to_bits()),
            MulAdd(a, b, c) => of(a).mul_add(of(b), of(c)),
            MulSub(a, b, c) => of(a).mul_add(of(b), -of(c)),
            NegMulAdd(a, b, c) => (-of(a)).mul_add(of(b), of(c)),
            Select { test, left, right, then, otherwise } => {
                of(if test.holds(of(left), of(right)) { then } else { otherwise })
            }
        })
    }
}

impl Test {
    pub fn holds(self, left: f64, right: f64) -> bool {
        match self {
            Test::Less => left < right,
            Test::LessOrEqual => left <= right,
            Test::Equal => left == right,
            Test::NotEqual => left != right,
        }
    }
}
