//! One pass of a loop as vector operations on values that have no place yet.

use smallvec::{SmallVec, smallvec};

use crate::fuse::{Lane, Segment, Test};
use crate::ir::Reduction;

/// A value that outlives a pass.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fixed {
    Scalar(usize),
    /// The first entry of the vector at this position.
    First(usize),
    /// These bits in every lane.
    Bits(u64),
    Total {
        reduction: usize,
        copy: usize,
    },
}

/// A vector of memory, `copy` vectors past the loop's index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entries {
    pub vector: usize,
    pub copy: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WideValue {
    /// The result of the operation at this position.
    Result(usize),
    Fixed(Fixed),
    /// Read by the one operation that uses it.
    Entries(Entries),
}

/// Operations on two vectors, with the meanings that x86 gives them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Sub,
    Mul,
    Div,
    /// The second operand, unless the first is less.
    Min,
    /// The second operand, unless the first is greater.
    Max,
    And,
    Or,
    Xor,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fused {
    MulAdd,
    MulSub,
    NegMulAdd,
}

#[derive(Clone, Copy, Debug)]
pub enum Role {
    Load(Entries),
    /// (value)
    Store(Entries),
    /// (a)
    Sqrt,
    /// (a, b)
    Arithmetic(Arithmetic),
    /// (a, b, c)
    Fused(Fused),
    /// (left, right, then, otherwise)
    Select(Test),
    /// (a, b): a in the lanes of the tail, b past its end.
    WithinTail,
    /// (a): each lane swapped with the one this many away.
    Swap(usize),
    /// (a): its first lane goes to this position of `totals`.
    Report(usize),
}

#[derive(Clone, Debug)]
pub struct WideOperation {
    pub kind: Role,
    pub operands: SmallVec<[WideValue; 4]>,
    /// The total that the result replaces.
    pub replaces: Option<Fixed>,
}

#[derive(Clone, Debug, Default)]
pub struct SegmentBody {
    pub operations: Vec<WideOperation>,
    /// Whether it touches only the lanes of the tail.
    pub is_masked: bool,
}

const SIGN: WideValue = WideValue::Fixed(Fixed::Bits(1 << 63));
const SIZE: WideValue = WideValue::Fixed(Fixed::Bits(!(1 << 63)));

impl SegmentBody {
    /// `copies` vectors of entries, of which `together` at a time have their operations interleaved.
    pub fn pass(segment: &Segment, copies: usize, together: usize, is_masked: bool) -> Self {
        let mut body = Self { operations: Vec::new(), is_masked };
        let uses = Uses::of(segment);
        for first in (0..copies).step_by(together) {
            let mut values = vec![vec![None; segment.steps.len()]; together];
            for step in 0..segment.steps.len() {
                for (values, copy) in values.iter_mut().zip(first..) {
                    Translator { body: &mut body, segment, uses: &uses, values, copy }.step(step);
                }
            }
        }
        body
    }

    /// Combines the copies of each total, then its lanes, and reports it.
    pub fn totals(segment: &Segment, copies: usize, lanes: usize) -> Self {
        let mut body = Self::default();
        for (reduction, &(how, _)) in segment.reductions.iter().enumerate() {
            let mut parts: Vec<_> =
                (0..copies).map(|copy| WideValue::Fixed(Fixed::Total { reduction, copy })).collect();
            while parts.len() > 1 {
                parts = parts.chunks(2).map(|pair| body.combine(how, pair[0], pair[1])).collect();
            }
            let mut total = parts[0];
            for distance in [4, 2, 1].into_iter().filter(|&distance| distance < lanes) {
                let swapped = body.push(Role::Swap(distance), smallvec![total]);
                total = body.combine(how, total, swapped);
            }
            body.push(Role::Report(reduction), smallvec![total]);
        }
        body
    }

    /// For each result, the positions that read it, last first.
    pub fn readers(&self) -> Vec<SmallVec<[usize; 4]>> {
        let mut readers = vec![SmallVec::new(); self.operations.len()];
        for (position, operation) in self.operations.iter().enumerate().rev() {
            for operand in &operation.operands {
                if let WideValue::Result(result) = *operand {
                    readers[result].push(position);
                }
            }
        }
        readers
    }

    /// The most results that are alive at once.
    pub fn pressure(&self) -> usize {
        let mut ending = vec![0; self.operations.len()];
        let (mut alive, mut most) = (0, 0);
        for (position, readers) in self.readers().iter().enumerate() {
            alive -= ending[position];
            if let Some(&last) = readers.first() {
                ending[last] += 1;
                alive += 1;
            }
            most = most.max(alive);
        }
        most
    }

    fn push(&mut self, kind: Role, operands: SmallVec<[WideValue; 4]>) -> WideValue {
        self.operations.push(WideOperation { kind, operands, replaces: None });
        WideValue::Result(self.operations.len() - 1)
    }

    fn arithmetic(&mut self, arithmetic: Arithmetic, a: WideValue, b: WideValue) -> WideValue {
        self.push(Role::Arithmetic(arithmetic), smallvec![a, b])
    }

    fn combine(&mut self, how: Reduction, total: WideValue, entry: WideValue) -> WideValue {
        let extreme = match how {
            Reduction::Sum => return self.arithmetic(Arithmetic::Add, total, entry),
            Reduction::Max => self.arithmetic(Arithmetic::Max, entry, total),
            Reduction::Min => self.arithmetic(Arithmetic::Min, entry, total),
        };
        // The instruction keeps a NaN total, but would drop a NaN entry.
        self.push(Role::Select(Test::NotEqual), smallvec![entry, entry, entry, extreme])
    }
}

/// How the steps of a segment are used.
struct Uses {
    /// By later steps.
    reads: Vec<usize>,
    /// By stores and reductions.
    outputs: Vec<usize>,
    /// After this step every load has been made, so stores cannot spoil one.
    last_load: usize,
}

impl Uses {
    fn of(segment: &Segment) -> Self {
        let len = segment.steps.len();
        let mut uses = Self { reads: vec![0; len], outputs: vec![0; len], last_load: 0 };
        let is_load = |step: usize| matches!(segment.steps[step], Lane::Load(_));
        for step in segment.stores.iter().map(|store| store.1).chain(segment.reductions.iter().map(|total| total.1)) {
            uses.outputs[step] += 1;
        }
        for (step, lane) in segment.steps.iter().enumerate() {
            for operand in lane.operands() {
                if is_load(operand) && uses.reads[operand] == 0 {
                    uses.last_load = step;
                }
                uses.reads[operand] += 1;
            }
            if is_load(step) {
                uses.last_load = step;
            }
        }
        uses
    }

    fn count(&self, step: usize) -> usize {
        self.reads[step] + self.outputs[step]
    }
}

/// Appends the operations for one vector of entries.
struct Translator<'a> {
    body: &'a mut SegmentBody,
    segment: &'a Segment,
    uses: &'a Uses,
    values: &'a mut [Option<WideValue>],
    copy: usize,
}

impl Translator<'_> {
    fn step(&mut self, step: usize) {
        let segment = self.segment;
        for (reduction, &(how, _)) in segment.reductions.iter().enumerate().filter(|(_, total)| total.1 == step) {
            self.reduce(reduction, how, step);
        }
        // A load waits for its first reader, which keeps its register free until then.
        let waits = matches!(segment.steps[step], Lane::Load(_)) && self.uses.reads[step] > 0;
        let is_stored = segment.stores.iter().any(|store| store.1 == step);
        if !waits && (self.uses.reads[step] > 0 || is_stored) {
            self.value(step);
        }
        for &(vector, stored) in &segment.stores {
            if step == stored.max(self.uses.last_load) {
                let value = self.value(stored);
                self.body.push(Role::Store(Entries { vector, copy: self.copy }), smallvec![value]);
            }
        }
    }

    fn reduce(&mut self, reduction: usize, how: Reduction, step: usize) {
        let total = Fixed::Total { reduction, copy: self.copy };
        match self.segment.steps[step] {
            Lane::Mul(a, b) if how == Reduction::Sum && self.uses.count(step) == 1 && !self.body.is_masked => {
                let operands = smallvec![self.value(a), self.value(b), WideValue::Fixed(total)];
                self.body.push(Role::Fused(Fused::MulAdd), operands);
            }
            _ => {
                let mut entry = self.value(step);
                if self.body.is_masked {
                    let identity = WideValue::Fixed(Fixed::Bits(how.identity().to_bits()));
                    entry = self.body.push(Role::WithinTail, smallvec![entry, identity]);
                }
                self.body.combine(how, WideValue::Fixed(total), entry);
            }
        }
        let last = self.body.operations.len() - 1;
        self.body.operations[last].replaces = Some(total);
    }

    fn value(&mut self, step: usize) -> WideValue {
        let value = self.values[step].unwrap_or_else(|| self.compute(step));
        self.values[step] = Some(value);
        value
    }

    fn compute(&mut self, step: usize) -> WideValue {
        let lane = self.segment.steps[step];
        let operands: SmallVec<[WideValue; 4]> =
            lane.operands().into_iter().map(|operand| self.value(operand)).collect();
        let body = &mut *self.body;
        match lane {
            Lane::Load(vector) => {
                let entries = Entries { vector, copy: self.copy };
                let is_read_once = self.uses.reads[step] == 1 && self.uses.outputs[step] == 0;
                if is_read_once && !body.is_masked {
                    WideValue::Entries(entries)
                } else {
                    body.push(Role::Load(entries), operands)
                }
            }
            Lane::Scalar(position) => WideValue::Fixed(Fixed::Scalar(position)),
            Lane::First(vector) => WideValue::Fixed(Fixed::First(vector)),
            Lane::Neg(_) => body.arithmetic(Arithmetic::Xor, operands[0], SIGN),
            Lane::Abs(_) => body.arithmetic(Arithmetic::And, operands[0], SIZE),
            Lane::Sqrt(_) => body.push(Role::Sqrt, operands),
            Lane::Add(..) => body.push(Role::Arithmetic(Arithmetic::Add), operands),
            Lane::Sub(..) => body.push(Role::Arithmetic(Arithmetic::Sub), operands),
            Lane::Mul(..) => body.push(Role::Arithmetic(Arithmetic::Mul), operands),
            Lane::Div(..) => body.push(Role::Arithmetic(Arithmetic::Div), operands),
            Lane::Min(..) => body.arithmetic(Arithmetic::Min, operands[1], operands[0]),
            Lane::Max(..) => body.arithmetic(Arithmetic::Max, operands[1], operands[0]),
            Lane::Copysign(..) => {
                let size = body.arithmetic(Arithmetic::And, operands[0], SIZE);
                let sign = body.arithmetic(Arithmetic::And, operands[1], SIGN);
                body.arithmetic(Arithmetic::Or, size, sign)
            }
            Lane::Keep(..) => body.push(Role::Arithmetic(Arithmetic::And), operands),
            Lane::MulAdd(..) => body.push(Role::Fused(Fused::MulAdd), operands),
            Lane::MulSub(..) => body.push(Role::Fused(Fused::MulSub), operands),
            Lane::NegMulAdd(..) => body.push(Role::Fused(Fused::NegMulAdd), operands),
            Lane::Select { test, .. } => body.push(Role::Select(test), operands),
        }
    }
}
