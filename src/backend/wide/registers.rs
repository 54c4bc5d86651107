//! Emits a body, giving its values registers as it goes. When they run out, the value whose next
//! reader is furthest away moves to the stack.

use iced_x86::{Code, Instruction, MemoryOperand, Register};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Width;
use super::assembler::{AVX2_TAIL, Assembler, Overwrites, Vector, WideOperand};
use super::body::{Arithmetic, Entries, Fixed, Fused, Role, SegmentBody, WideOperation, WideValue};

/// The array of pointers to the vectors.
pub const VECTORS: Register = Register::RDI;
/// The offset in bytes of the current entries.
pub const INDEX: Register = Register::RAX;
pub const TOTALS: Register = Register::R8;
pub const SCRATCH: Register = Register::R11;

/// The places that stay the same from pass to pass.
pub struct Homes {
    pub fixed: FxHashMap<Fixed, WideOperand>,
    /// The vectors whose pointers have registers.
    pub pointers: Vec<(usize, Register)>,
    /// As `Segment::shifts`.
    pub shifts: Vec<(usize, usize, isize)>,
    /// Registers from this one on are for results.
    pub first_free: Vector,
    /// Slots from this one on are for spills.
    pub first_spill: usize,
}

/// A vector's room in the stack frame.
pub fn slot(width: Width, index: usize) -> MemoryOperand {
    MemoryOperand::with_base_displ(Register::RSP, (index * width.bytes()) as i64)
}

pub fn entry_of(array: Register, position: usize) -> MemoryOperand {
    MemoryOperand::with_base_displ(array, 8 * position as i64)
}

/// Returns the number of slots that the frame needs.
pub fn emit(assembler: &mut Assembler, homes: &Homes, body: &SegmentBody) -> usize {
    let width = assembler.width;
    let end = if body.is_masked && width == Width::Avx2 { AVX2_TAIL } else { width.registers() };
    let mut allocator = Allocator {
        assembler,
        homes,
        is_masked: body.is_masked,
        readers: body.readers(),
        holders: vec![None; end],
        spills: vec![None; body.operations.len()],
        free_slots: Vec::new(),
        slots: homes.first_spill,
        locked: 0,
    };
    for (position, operation) in body.operations.iter().enumerate() {
        allocator.operation(position, operation);
    }
    allocator.slots
}

struct Allocator<'a> {
    assembler: &'a mut Assembler,
    homes: &'a Homes,
    is_masked: bool,
    /// For each result, the readers still to come, last first.
    readers: Vec<SmallVec<[usize; 4]>>,
    /// The result in each register.
    holders: Vec<Option<usize>>,
    /// The slot with a copy of each result.
    spills: Vec<Option<usize>>,
    free_slots: Vec<usize>,
    slots: usize,
    /// As bits, the registers that the current operation needs.
    locked: u32,
}

impl Allocator<'_> {
    fn operation(&mut self, position: usize, operation: &WideOperation) {
        self.locked = 0;
        for &operand in &operation.operands {
            if let WideValue::Result(result) = operand {
                self.readers[result].pop();
                self.locked |= self.resident(operand).map_or(0, |vector| 1 << vector);
            }
        }
        let home = operation.replaces.map(|total| self.homes.fixed[&total]);
        let target = if let Some(WideOperand::Vector(vector)) = home { Some(vector) } else { None };
        let written = self.instructions(operation, target);
        for &operand in &operation.operands {
            self.release(operand);
        }
        match (written, home) {
            (Some(vector), None) => self.holders[vector] = Some(position),
            (Some(vector), Some(WideOperand::Memory(slot))) => self.assembler.store(slot, vector),
            (Some(vector), Some(WideOperand::Vector(home))) => self.assembler.copy(home, WideOperand::Vector(vector)),
            (None, _) => {}
        }
    }

    /// Returns the register of the result. Memory operands are formed last, since they share `SCRATCH`.
    fn instructions(&mut self, operation: &WideOperation, target: Option<Vector>) -> Option<Vector> {
        let operands = &operation.operands[..];
        match operation.kind {
            Role::Load(entries) => {
                let (to, from) = (self.vacate(), self.address(entries));
                if self.is_masked {
                    self.assembler.load_tail(to, from);
                } else {
                    self.assembler.copy(to, WideOperand::Memory(from));
                }
                Some(to)
            }
            Role::Store(entries) => {
                let (from, to) = (self.in_register(operands[0]), self.address(entries));
                if self.is_masked {
                    self.assembler.store_tail(to, from);
                } else {
                    self.assembler.store(to, from);
                }
                None
            }
            Role::Sqrt => {
                let (to, from) = (self.reuse(operands), self.source(operands[0]));
                self.assembler.sqrt(to, from);
                Some(to)
            }
            Role::Arithmetic(arithmetic) => {
                let commutes =
                    !matches!(arithmetic, Arithmetic::Sub | Arithmetic::Div | Arithmetic::Min | Arithmetic::Max);
                let (a, b) =
                    if commutes { self.resident_first(operands[0], operands[1]) } else { (operands[0], operands[1]) };
                let first = self.in_register(a);
                let to = target.unwrap_or_else(|| self.reuse(operands));
                let second = self.source(b);
                self.assembler.arithmetic(arithmetic, to, first, second);
                Some(to)
            }
            Role::Fused(fused) => Some(self.fused(fused, operands[0], operands[1], operands[2], target)),
            Role::Select(test) => {
                let (left, otherwise) = (self.in_register(operands[0]), self.in_register(operands[3]));
                let to = target.unwrap_or_else(|| self.vacate());
                let right = self.source(operands[1]);
                self.assembler.compare(test, to, left, right);
                let then = self.source(operands[2]);
                self.assembler.blend(to, then, otherwise);
                Some(to)
            }
            Role::WithinTail => {
                let (past, to, within) =
                    (self.in_register(operands[1]), self.reuse(operands), self.source(operands[0]));
                self.assembler.blend_tail(to, within, past);
                Some(to)
            }
            Role::Swap(distance) => {
                let (from, to) = (self.in_register(operands[0]), self.reuse(operands));
                self.assembler.swap(distance, to, from);
                Some(to)
            }
            Role::Report(position) => {
                let from = self.in_register(operands[0]);
                self.assembler.store_first_lane(entry_of(TOTALS, position), from);
                None
            }
        }
    }

    /// The instruction overwrites an operand, so it takes one that is not needed again, or else a copy.
    fn fused(&mut self, fused: Fused, a: WideValue, b: WideValue, term: WideValue, target: Option<Vector>) -> Vector {
        let dying_factor = [(a, b), (b, a)].into_iter().find_map(|(a, b)| Some((self.dying(a)?, b)));
        let (overwrites, to, first, second) = match (target.or_else(|| self.dying(term)), dying_factor) {
            (None, Some((to, other))) if self.resident(term).is_some() => (Overwrites::Factor, to, term, other),
            (None, Some((to, other))) => (Overwrites::FactorWithTermLast, to, other, term),
            (to, _) => {
                let (to, from) = (to.unwrap_or_else(|| self.vacate()), self.source(term));
                self.assembler.copy(to, from);
                let (a, b) = self.resident_first(a, b);
                (Overwrites::Term, to, a, b)
            }
        };
        let (first, second) = (self.in_register(first), self.source(second));
        self.assembler.fused(fused, overwrites, to, first, second);
        to
    }

    fn resident(&self, value: WideValue) -> Option<Vector> {
        match value {
            WideValue::Result(result) => self.holders.iter().position(|&holder| holder == Some(result)),
            WideValue::Fixed(fixed) => match self.homes.fixed[&fixed] {
                WideOperand::Vector(vector) => Some(vector),
                WideOperand::Memory(_) => None,
            },
            WideValue::Entries(_) => None,
        }
    }

    fn resident_first(&self, a: WideValue, b: WideValue) -> (WideValue, WideValue) {
        if self.resident(a).is_some() { (a, b) } else { (b, a) }
    }

    /// The register of a result that the current operation is the last to read.
    fn dying(&self, value: WideValue) -> Option<Vector> {
        self.resident(value).filter(|_| matches!(value, WideValue::Result(result) if self.readers[result].is_empty()))
    }

    fn source(&mut self, value: WideValue) -> WideOperand {
        match value {
            WideValue::Result(result) => match (self.resident(value), self.spills[result]) {
                (Some(vector), _) => WideOperand::Vector(vector),
                (None, Some(index)) => WideOperand::Memory(slot(self.assembler.width, index)),
                (None, None) => unreachable!("a result keeps its place until its last reader"),
            },
            WideValue::Fixed(fixed) => self.homes.fixed[&fixed],
            WideValue::Entries(entries) => WideOperand::Memory(self.address(entries)),
        }
    }

    fn in_register(&mut self, value: WideValue) -> Vector {
        self.resident(value).unwrap_or_else(|| {
            let (to, from) = (self.vacate(), self.source(value));
            self.assembler.copy(to, from);
            if let WideValue::Result(result) = value {
                self.holders[to] = Some(result);
            }
            to
        })
    }

    fn address(&mut self, Entries { vector, copy }: Entries) -> MemoryOperand {
        let shift = self.homes.shifts.iter().find(|shift| shift.0 == vector);
        let (vector, by) = shift.map_or((vector, 0), |&(_, base, by)| (base, by as i64));
        let base = self.homes.pointers.iter().find(|pointer| pointer.0 == vector).map_or(SCRATCH, |pointer| pointer.1);
        if base == SCRATCH {
            self.assembler.put(Instruction::with2(Code::Mov_r64_rm64, SCRATCH, entry_of(VECTORS, vector)));
        }
        let offset = (copy * self.assembler.width.bytes()) as i64 + 8 * by;
        MemoryOperand::with_base_index_scale_displ_size(base, INDEX, 1, offset, u32::from(offset != 0))
    }

    /// A register for the result of one instruction.
    fn reuse(&mut self, operands: &[WideValue]) -> Vector {
        operands.iter().find_map(|&operand| self.dying(operand)).unwrap_or_else(|| self.vacate())
    }

    /// Empties and locks a register.
    fn vacate(&mut self) -> Vector {
        let unlocked = (self.homes.first_free..self.holders.len()).filter(|vector| self.locked >> vector & 1 == 0);
        let next_read = |vector: &Vector| self.holders[*vector].and_then(|result| self.readers[result].last().copied());
        let vector = unlocked
            .max_by_key(|vector| next_read(vector).unwrap_or(usize::MAX))
            .expect("the homes leave enough registers for any one operation");
        if let Some(result) = self.holders[vector].take()
            && self.spills[result].is_none()
        {
            let index = self.free_slots.pop().unwrap_or(self.slots);
            self.slots = self.slots.max(index + 1);
            self.spills[result] = Some(index);
            self.assembler.store(slot(self.assembler.width, index), vector);
        }
        self.locked |= 1 << vector;
        vector
    }

    fn release(&mut self, value: WideValue) {
        if let Some(vector) = self.dying(value) {
            self.holders[vector] = None;
        }
        if let WideValue::Result(result) = value
            && self.readers[result].is_empty()
        {
            self.free_slots.extend(self.spills[result].take());
        }
    }
}
