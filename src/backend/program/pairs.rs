//! Two scalar operations as one vector instruction.

use cranelift_codegen::ir::types::{F64X2, I8X16};
use cranelift_codegen::ir::{ConstantData, Endianness, InstBuilder, MemFlagsData, Value};
use smallvec::SmallVec;

use super::Writer;
use super::scalars::Scalar;
use crate::backend::arithmetic;
use crate::fuse::{Instruction, ScalarProgram};

impl Writer<'_, '_> {
    /// Writes both instructions, after any operands of the later one that are still to come.
    pub(super) fn pair(&mut self, program: &ScalarProgram, pair: [usize; 2]) {
        let [&Instruction::Arithmetic(first), &Instruction::Arithmetic(second)] =
            pair.map(|position| &program.instructions[position])
        else {
            unreachable!("only arithmetic is paired")
        };
        let operands = first.operands().into_iter().zip(second.operands());
        operands.clone().for_each(|(a, b)| [a, b].into_iter().for_each(|operand| self.write(program, operand)));
        let vectors: SmallVec<[Value; 4]> = operands.map(|(a, b)| self.joined([a, b])).collect();
        let mut places = 0..;
        let lane = first.map(|_| places.next().unwrap_or_default());
        let vector = arithmetic::lane(self.builder, lane, |operand| vectors[operand]);
        (self.values[pair[0]], self.values[pair[1]]) = (Scalar::Half(vector, 0), Scalar::Half(vector, 1));
    }

    /// Two results in one register.
    pub(super) fn joined(&mut self, pair: [usize; 2]) -> Value {
        match pair.map(|position| self.values[position]) {
            [Scalar::Half(a, 0), Scalar::Half(b, 1)] if a == b => a,
            [Scalar::Number(a), Scalar::Number(b)] if a != b => self.constant([a, b]),
            [a, b] if a == b => {
                let doubled = self.doubled.get(&a).copied().unwrap_or_else(|| self.double(pair[0]));
                *self.doubled.entry(a).or_insert(doubled)
            }
            _ => {
                let [low, high] = pair.map(|position| self.value(position));
                let vector = self.builder.ins().splat(F64X2, low);
                self.builder.ins().insertlane(vector, high, 1)
            }
        }
    }

    fn constant(&mut self, cells: [usize; 2]) -> Value {
        let bytes: Vec<u8> = cells.into_iter().flat_map(|cell| self.plan.frame[cell].to_le_bytes()).collect();
        let constant = self.builder.func.dfg.constants.insert(ConstantData::from(bytes));
        self.builder.ins().vconst(F64X2, constant)
    }

    /// One result in both halves of a register.
    fn double(&mut self, position: usize) -> Value {
        if let Scalar::Number(cell) = self.values[position] {
            return self.constant([cell; 2]);
        }
        let Scalar::Half(vector, 1) = self.values[position] else {
            let value = self.value(position);
            return self.builder.ins().splat(F64X2, value);
        };
        let order = MemFlagsData::new().with_endianness(Endianness::Little);
        let mask = self.builder.func.dfg.immediates.push((8..16).chain(8..16).collect());
        let bytes = self.builder.ins().bitcast(I8X16, order, vector);
        let bytes = self.builder.ins().shuffle(bytes, bytes, mask);
        self.builder.ins().bitcast(F64X2, order, bytes)
    }
}
