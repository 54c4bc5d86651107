//! The function around the bodies: an unrolled loop, a loop over single vectors, a masked tail, the totals.

use iced_x86::Code::*;
use iced_x86::Register::{self, EAX, ECX, EDX, R9, R10, R12, R13, R14, R15, RBP, RBX, RCX, RDX, RSI, RSP};
use iced_x86::{Instruction, MemoryOperand};

use super::Width;
use super::assembler::{Assembler, Vector, WideOperand};
use super::body::{Arithmetic, Fixed, SegmentBody, WideValue};
use super::registers::{self, Homes, INDEX, SCRATCH, TOTALS, VECTORS, entry_of, slot};
use crate::fuse::{Lane, Segment};

const SCALARS: Register = RSI;
const COUNT: Register = RDX;
/// Where the current loop ends, in bytes. It arrives holding `totals`.
const END: Register = RCX;
const FREE_POINTERS: [Register; 3] = [R9, R10, SCALARS];
const SAVED_POINTERS: [Register; 5] = [RBX, R12, R13, R14, R15];

/// A select's four operands and result, and the mask of an AVX2 tail.
const FEWEST_FREE_REGISTERS: usize = 6;
/// Registers beyond a body's results, for operands on their way from memory.
const PASSING_REGISTERS: usize = 2;
/// Unrolling stops paying at about this many steps in a pass.
const MOST_UNROLLED_STEPS: usize = 160;
const PAGE_BYTES: usize = 4096;
const MOST_FRAME_BYTES: usize = 16 * PAGE_BYTES;

pub fn emit(segment: &Segment, width: Width) -> Option<Vec<u8>> {
    let plan = Unrolling::new(segment, width);
    // The frame is set up before the bodies that decide its size, so a second try may be needed.
    let mut slots = plan.homes.first_spill;
    while slots * width.bytes() <= MOST_FRAME_BYTES {
        let mut assembler = Assembler::new(width);
        let needed = plan.write(&mut assembler, slots);
        if needed <= slots {
            return assembler.finish();
        }
        slots = needed;
    }
    None
}

struct Unrolling<'a> {
    segment: &'a Segment,
    /// Each body with the vectors of entries in a pass, longest first.
    loops: Vec<(SegmentBody, usize)>,
    /// The first of them without its masks, if they are mostly idle.
    interior: Option<SegmentBody>,
    tail: SegmentBody,
    totals: SegmentBody,
    fixed: Vec<Fixed>,
    homes: Homes,
}

impl<'a> Unrolling<'a> {
    fn new(segment: &'a Segment, width: Width) -> Self {
        let is_worth_unrolling = |copies: &usize| {
            copies * segment.steps.len() <= MOST_UNROLLED_STEPS
                && copies * segment.reductions.len() <= width.registers() / 2
        };
        let copies = [4, 2].into_iter().find(is_worth_unrolling).unwrap_or(1);
        let single = SegmentBody::pass(segment, 1, 1, false);
        let tail = SegmentBody::pass(segment, 1, 1, true);

        let totals = (0..segment.reductions.len())
            .flat_map(|reduction| (0..copies).map(move |copy| Fixed::Total { reduction, copy }));
        let mut fixed: Vec<_> = totals.collect();
        add_fixed(&mut fixed, &single);
        let spare = width.registers().saturating_sub(fixed.len() + PASSING_REGISTERS);
        add_fixed(&mut fixed, &tail);

        let pressure = single.pressure();
        let together =
            [4, 2].into_iter().find(|&together| together <= copies && together * pressure <= spare).unwrap_or(1);
        // A total in memory would put a store and a load into its chain of additions.
        let pinned = (width.registers().saturating_sub(together * pressure + PASSING_REGISTERS))
            .max(copies * segment.reductions.len())
            .min(width.registers() - FEWEST_FREE_REGISTERS)
            .min(fixed.len());
        let place = |index: usize| {
            index
                .checked_sub(pinned)
                .map_or(WideOperand::Vector(index), |index| WideOperand::Memory(slot(width, index)))
        };
        let loads =
            segment.steps.iter().filter_map(|lane| if let Lane::Load(vector) = lane { Some(*vector) } else { None });
        let loads = loads.filter(|vector| segment.edges.iter().all(|edge| edge.0 != *vector));
        let loads = loads.filter(|vector| segment.shifts.iter().all(|shift| shift.0 != *vector));
        let vectors = segment.stores.iter().map(|store| store.0).chain(loads);
        let homes = Homes {
            fixed: fixed.iter().enumerate().map(|(index, &fixed)| (fixed, place(index))).collect(),
            pointers: vectors.zip(FREE_POINTERS.into_iter().chain(SAVED_POINTERS)).collect(),
            shifts: segment.shifts.clone(),
            first_free: pinned,
            first_spill: fixed.len() - pinned,
        };
        let unrolled = (copies > 1).then(|| (SegmentBody::pass(segment, copies, together, false), copies));
        let loops = unrolled.into_iter().chain([(single, 1)]).collect();
        let interior =
            (!segment.edges.is_empty()).then(|| SegmentBody::pass(&segment.interior(), copies, together, false));
        Self {
            segment,
            loops,
            interior,
            tail,
            totals: SegmentBody::totals(segment, copies, width.lanes()),
            fixed,
            homes,
        }
    }

    /// Returns the number of slots that the frame should have had.
    fn write(&self, assembler: &mut Assembler, slots: usize) -> usize {
        let width = assembler.width;
        let saved = &SAVED_POINTERS[..self.homes.pointers.len().saturating_sub(FREE_POINTERS.len())];
        enter(assembler, saved, slots * width.bytes());
        self.fill_homes(assembler);

        let mut needed = 0;
        for (body, copies) in &self.loops {
            let (stride, start) = ((copies * width.bytes()) as i32, assembler.here());
            assembler.put(Instruction::with2(
                Lea_r64_m,
                END,
                MemoryOperand::with_index_scale_displ_size(COUNT, 8, 0, 8),
            ));
            assembler.put(Instruction::with2(And_rm64_imm32, END, -stride));
            assembler.put(Instruction::with2(Cmp_r64_rm64, INDEX, END));
            let skip = assembler.jump_ahead(Jae_rel32_64);
            if let Some(interior) = self.interior.as_ref().filter(|_| *copies == self.loops[0].1) {
                needed = self.between_edges(assembler, [interior, body], stride, start);
                assembler.land(skip);
                continue;
            }
            if *copies == self.loops[0].1 {
                assembler.align();
            }
            let top = assembler.here();
            needed = needed.max(registers::emit(assembler, &self.homes, body));
            assembler.put(Instruction::with2(Add_rm64_imm32, INDEX, stride));
            assembler.put(Instruction::with2(Cmp_r64_rm64, INDEX, END));
            assembler.jump_to(Jb_rel32_64, top);
            assembler.land(skip);
        }

        assembler.put(Instruction::with2(Mov_r32_rm32, ECX, EDX));
        assembler.put(Instruction::with2(And_rm32_imm8, ECX, width.lanes() as i32 - 1));
        let skip = assembler.jump_ahead(Je_rel32_64);
        assembler.set_tail();
        needed = needed.max(registers::emit(assembler, &self.homes, &self.tail));
        assembler.land(skip);

        needed = needed.max(registers::emit(assembler, &self.homes, &self.totals));
        leave(assembler, saved);
        needed
    }

    /// Passes without masks up to the next edge, or one with them, and then back to `start`.
    fn between_edges(
        &self,
        assembler: &mut Assembler,
        [interior, masked]: [&SegmentBody; 2],
        stride: i32,
        start: usize,
    ) -> usize {
        for &(vector, distance) in &self.segment.edges {
            assembler.put(Instruction::with2(Mov_r64_rm64, SCRATCH, entry_of(VECTORS, vector)));
            let bytes = MemoryOperand::with_base_index_scale_displ_size(SCRATCH, INDEX, 1, 8 * distance as i64, 8);
            assembler.put(Instruction::with2(Mov_r64_rm64, SCRATCH, bytes));
            assembler.put(Instruction::with2(And_rm64_imm32, SCRATCH, -stride));
            assembler.put(Instruction::with2(Add_r64_rm64, SCRATCH, INDEX));
            assembler.put(Instruction::with2(Cmp_r64_rm64, SCRATCH, END));
            assembler.put(Instruction::with2(Cmovb_r64_rm64, END, SCRATCH));
        }
        assembler.put(Instruction::with2(Cmp_r64_rm64, INDEX, END));
        let (edge, top) = (assembler.jump_ahead(Jae_rel32_64), assembler.here());
        let needed = registers::emit(assembler, &self.homes, interior);
        assembler.put(Instruction::with2(Add_rm64_imm32, INDEX, stride));
        assembler.put(Instruction::with2(Cmp_r64_rm64, INDEX, END));
        assembler.jump_to(Jb_rel32_64, top);
        assembler.jump_to(Jmp_rel32_64, start);
        assembler.land(edge);
        let needed = needed.max(registers::emit(assembler, &self.homes, masked));
        assembler.put(Instruction::with2(Add_rm64_imm32, INDEX, stride));
        assembler.jump_to(Jmp_rel32_64, start);
        needed
    }

    fn fill_homes(&self, assembler: &mut Assembler) {
        for fixed in &self.fixed {
            let home = self.homes.fixed[fixed];
            let to = if let WideOperand::Vector(vector) = home { vector } else { self.homes.first_free };
            match *fixed {
                Fixed::Scalar(position) => assembler.broadcast(to, entry_of(SCALARS, position)),
                Fixed::First(vector) => {
                    assembler.put(Instruction::with2(Mov_r64_rm64, SCRATCH, entry_of(VECTORS, vector)));
                    assembler.broadcast(to, entry_of(SCRATCH, 0));
                }
                Fixed::Bits(bits) => broadcast_bits(assembler, to, bits),
                Fixed::Total { reduction, .. } => {
                    broadcast_bits(assembler, to, self.segment.reductions[reduction].0.identity().to_bits());
                }
            }
            if let WideOperand::Memory(slot) = home {
                assembler.store(slot, to);
            }
        }
        for &(vector, register) in &self.homes.pointers {
            assembler.put(Instruction::with2(Mov_r64_rm64, register, entry_of(VECTORS, vector)));
        }
        assembler.put(Instruction::with2(Mov_r64_rm64, TOTALS, END));
        assembler.put(Instruction::with2(Xor_r32_rm32, EAX, EAX));
    }
}

fn add_fixed(all: &mut Vec<Fixed>, body: &SegmentBody) {
    for operand in body.operations.iter().flat_map(|operation| &operation.operands) {
        if let WideValue::Fixed(fixed) = operand
            && !all.contains(fixed)
        {
            all.push(*fixed);
        }
    }
}

fn broadcast_bits(assembler: &mut Assembler, to: Vector, bits: u64) {
    if bits == 0 {
        return assembler.arithmetic(Arithmetic::Xor, to, to, WideOperand::Vector(to));
    }
    assembler.put(Instruction::with2(Mov_r64_imm64, SCRATCH, bits));
    assembler.broadcast_integer(to, SCRATCH);
}

fn enter(assembler: &mut Assembler, saved: &[Register], frame_bytes: usize) {
    for &register in saved.iter().chain(&[RBP]) {
        assembler.put(Instruction::with1(Push_r64, register));
    }
    assembler.put(Instruction::with2(Mov_r64_rm64, RBP, RSP));
    assembler.put(Instruction::with2(And_rm64_imm8, RSP, -64));
    // Each page is touched in turn, so that the frame cannot step over the stack's guard.
    for start in (0..frame_bytes).step_by(PAGE_BYTES) {
        assembler.put(Instruction::with2(Mov_r64_rm64, SCRATCH, entry_of(RSP, 0)));
        assembler.put(Instruction::with2(Sub_rm64_imm32, RSP, PAGE_BYTES.min(frame_bytes - start) as i32));
    }
}

fn leave(assembler: &mut Assembler, saved: &[Register]) {
    assembler.put(Ok(Instruction::with(VEX_Vzeroupper)));
    assembler.put(Ok(Instruction::with(Leaveq)));
    for &register in saved.iter().rev() {
        assembler.put(Instruction::with1(Pop_r64, register));
    }
    assembler.put(Ok(Instruction::with(Retnq)));
}
