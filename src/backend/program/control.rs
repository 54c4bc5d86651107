//! Loops, branches and their variables, and the entries that are chosen while running.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use cranelift_frontend::Variable;

use super::{ACCESS, Writer};
use crate::backend::arithmetic::WORD;
use crate::backend::runtime;
use crate::fuse::Instruction;

impl Writer<'_, '_> {
    pub(super) fn control(&mut self, instruction: &Instruction) {
        let next = self.builder.create_block();
        let mut innermost = || self.open.pop().expect("a region ends after it begins");
        let next = match *instruction {
            Instruction::Open => {
                self.open.push(next);
                self.builder.ins().jump(next, &[]);
                next
            }
            Instruction::Close(stop) => {
                let head = innermost();
                self.return_if_halted();
                let stops = self.truth(stop);
                self.builder.ins().brif(stops, next, &[], head, &[]);
                next
            }
            Instruction::If(condition) => {
                let (holds, otherwise) = (self.truth(condition), self.builder.create_block());
                self.open.push(otherwise);
                self.builder.ins().brif(holds, next, &[], otherwise, &[]);
                next
            }
            Instruction::Else => {
                let otherwise = innermost();
                self.open.push(next);
                self.builder.ins().jump(next, &[]);
                otherwise
            }
            _ => {
                let after = innermost();
                self.builder.ins().jump(after, &[]);
                after
            }
        };
        // What one arm has put in a register, the other has not.
        self.doubled.clear();
        self.builder.switch_to_block(next);
    }

    /// Leaves for good, so that the loop keeps its values in registers.
    fn return_if_halted(&mut self) {
        let (runtime, offset) = (self.parameters[2], std::mem::offset_of!(runtime::Runtime, halt) as i32);
        let flag = self.builder.ins().load(I64, ACCESS, runtime, offset);
        let is_raised = self.builder.ins().atomic_load(I8, ACCESS, flag);
        let [halted, on] = [(); 2].map(|()| self.builder.create_block());
        self.builder.set_cold_block(halted);
        self.builder.ins().brif(is_raised, halted, &[], on, &[]);
        self.builder.switch_to_block(halted);
        let status = self.call_rust(runtime::halted as *const () as usize, &[runtime], I64);
        self.builder.ins().return_(&[status]);
        self.builder.switch_to_block(on);
    }

    pub(super) fn variable(&mut self, cell: usize) -> Variable {
        *self.variables.entry(cell).or_insert_with(|| self.builder.declare_var(F64))
    }

    /// An index as an integer. One that is not a number below 2^51 gives nonsense, which every use allows for.
    fn whole(&mut self, index: Value) -> Value {
        // Adding this leaves the integer in the low bits, with none of the branches of a conversion.
        const SHIFT: f64 = (3u64 << 51) as f64;
        let shift = self.builder.ins().f64const(SHIFT);
        let shifted = self.builder.ins().fadd(index, shift);
        let bits = self.builder.ins().bitcast(I64, cranelift_codegen::ir::MemFlagsData::new(), shifted);
        self.builder.ins().iadd_imm_s(bits, -(SHIFT.to_bits() as i64))
    }

    pub(super) fn checked(&mut self, index: usize, len: usize, is_whole: bool) -> Value {
        let index = self.value(index);
        let whole = self.whole(index);
        let [good, bad] = [(); 2].map(|()| self.builder.create_block());
        self.builder.set_cold_block(bad);
        let is_inside = self.builder.ins().icmp_imm_u(IntCC::UnsignedLessThan, whole, len as i64);
        let inside = if is_whole { good } else { self.builder.create_block() };
        self.builder.ins().brif(is_inside, inside, &[], bad, &[]);
        if !is_whole {
            self.builder.switch_to_block(inside);
            let again = self.builder.ins().fcvt_from_sint(F64, whole);
            let is_same = self.builder.ins().fcmp(FloatCC::Equal, again, index);
            self.builder.ins().brif(is_same, good, &[], bad, &[]);
        }
        self.builder.switch_to_block(bad);
        let arguments = [self.parameters[2], index, self.integer(len)];
        let status = self.call_rust(runtime::bad_index as *const () as usize, &arguments, I64);
        self.builder.ins().return_(&[status]);
        self.builder.switch_to_block(good);
        index
    }

    /// Within the array, whatever the index is.
    pub(super) fn entry_address(&mut self, array: usize, index: usize) -> Value {
        let (index, last) = (self.value(index), self.integer(self.plan.arrays[array].len - 1));
        let (whole, base) = (self.whole(index), self.array(array));
        let position = self.builder.ins().umin(whole, last);
        let offset = self.builder.ins().ishl_imm_u(position, i64::from(WORD.ilog2()));
        self.builder.ins().iadd(base, offset)
    }
}
