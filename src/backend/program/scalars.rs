//! Numbers, truth values and norms in a scalar program.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value};

use smallvec::SmallVec;

use super::Writer;
use crate::backend::arithmetic;
use crate::backend::totals::RESCALING;
use crate::fuse::{Lane, Test};
use crate::ir::SAFE_SQUARES;

/// The result of an instruction.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Scalar {
    None,
    /// A cell that never changes. It is loaded only where a number is wanted.
    Number(usize),
    Float(Value),
    /// An entry of a vector of two.
    Half(Value, u8),
    /// An integer, 0 or 1, which stands for that number.
    Truth(Value),
}

impl Writer<'_, '_> {
    /// An instruction's result as a number.
    pub(super) fn value(&mut self, position: usize) -> Value {
        if let Some(&doubled) = self.doubled.get(&self.values[position]) {
            return self.builder.ins().extractlane(doubled, 0);
        }
        match self.values[position] {
            Scalar::None => unreachable!("an operand is an instruction with a value"),
            Scalar::Number(cell) => self.number(cell),
            Scalar::Float(value) => value,
            Scalar::Half(vector, entry) => self.builder.ins().extractlane(vector, entry),
            Scalar::Truth(truth) => {
                let whole = self.builder.ins().uextend(I64, truth);
                self.builder.ins().fcvt_from_sint(F64, whole)
            }
        }
    }

    /// The entries of a tiny vector often use one number in turn.
    fn number(&mut self, cell: usize) -> Value {
        let block = self.builder.current_block();
        match self.last_number {
            Some((last, home, value)) if last == cell && Some(home) == block => value,
            _ => {
                let value = self.load(cell);
                self.last_number = block.map(|block| (cell, block, value));
                value
            }
        }
    }

    pub(super) fn arithmetic(&mut self, lane: Lane) -> Value {
        let as_number = |position: usize| {
            if let Scalar::Number(cell) = self.values[position] { Some(self.plan.frame[cell]) } else { None }
        };
        let lane = match lane {
            Lane::Add(a, b) if as_number(a).is_some() => Lane::Add(b, a),
            Lane::Mul(a, b) if as_number(a).is_some() => Lane::Mul(b, a),
            _ => lane,
        };
        // On x86 a constant in this place is part of the instruction; elsewhere it costs more than a load.
        let folded = match lane {
            Lane::Add(_, last)
            | Lane::Sub(_, last)
            | Lane::Mul(_, last)
            | Lane::Div(_, last)
            | Lane::MulAdd(.., last)
                if cfg!(target_arch = "x86_64") =>
            {
                as_number(last).map(|number| (last, number))
            }
            _ => None,
        };
        let mut operands = SmallVec::<[Value; 4]>::new();
        let lane = lane.map(|position| {
            operands.push(match folded {
                Some((last, number)) if last == position => self.builder.ins().f64const(number),
                _ => self.value(position),
            });
            operands.len() - 1
        });
        arithmetic::lane(self.builder, lane, |operand| operands[operand])
    }

    /// Whether an instruction's result is not 0.
    pub(super) fn truth(&mut self, position: usize) -> Value {
        match self.values[position] {
            Scalar::Truth(truth) => truth,
            Scalar::Number(cell) => self.builder.ins().iconst(I8, i64::from(self.plan.frame[cell] != 0.0)),
            _ => {
                let (value, zero) = (self.value(position), self.builder.ins().f64const(0.0));
                self.builder.ins().fcmp(FloatCC::NotEqual, value, zero)
            }
        }
    }

    pub(super) fn not(&mut self, truth: Value) -> Value {
        self.builder.ins().icmp_imm_u(IntCC::Equal, truth, 0)
    }

    fn is_number(&self, position: usize, number: f64) -> bool {
        matches!(self.values[position], Scalar::Number(cell) if self.plan.frame[cell].to_bits() == number.to_bits())
    }

    fn is_truth(&self, position: usize) -> bool {
        matches!(self.values[position], Scalar::Truth(_))
            || self.is_number(position, 0.0)
            || self.is_number(position, 1.0)
    }

    pub(super) fn test(&mut self, test: Test, left: usize, right: usize) -> Value {
        if matches!(test, Test::Equal | Test::NotEqual) && self.is_truth(left) && self.is_number(right, 0.0) {
            let truth = self.truth(left);
            return if test == Test::Equal { self.not(truth) } else { truth };
        }
        let operands = [self.value(left), self.value(right)];
        arithmetic::compare(self.builder, test, operands)
    }

    /// Truth values stay integers, since on x86 a choice between numbers is a branch.
    pub(super) fn select(&mut self, condition: Value, then: usize, otherwise: usize) -> Scalar {
        if !(self.is_truth(then) && self.is_truth(otherwise)) {
            let (then, otherwise) = (self.value(then), self.value(otherwise));
            return Scalar::Float(self.builder.ins().select(condition, then, otherwise));
        }
        let (when_true, when_false) = (self.truth(then), self.truth(otherwise));
        Scalar::Truth(match (self.is_number(then, 1.0), self.is_number(otherwise, 0.0)) {
            (true, true) => condition,
            (true, false) => self.builder.ins().bor(condition, when_false),
            (false, true) => self.builder.ins().band(condition, when_true),
            (false, false) => self.builder.ins().select(condition, when_true, when_false),
        })
    }

    /// Positive numbers are ordered as their bits are, so one comparison does; a NaN lies in no range.
    pub(super) fn lies_in(&mut self, value: Value, range: std::ops::Range<f64>) -> Value {
        let (start, end) = (range.start.to_bits() as i64, range.end.to_bits() as i64);
        let bits = self.builder.ins().bitcast(I64, MemFlagsData::new(), value);
        let past_start = self.builder.ins().iadd_imm_s(bits, -start);
        self.builder.ins().icmp_imm_u(IntCC::UnsignedLessThan, past_start, end - start)
    }

    /// The root of `squares` where that is safe, and otherwise what `rescaled` computes.
    pub(super) fn norm(&mut self, squares: Value, rescaled: impl FnOnce(&mut Self) -> Value) -> Value {
        let (cold, after) = (self.builder.create_block(), self.builder.create_block());
        let (root, is_safe) = (self.builder.ins().sqrt(squares), self.lies_in(squares, SAFE_SQUARES));
        let norm = self.builder.append_block_param(after, F64);
        self.builder.set_cold_block(cold);
        self.builder.ins().brif(is_safe, after, &[root.into()], cold, &[]);
        self.builder.switch_to_block(cold);
        let rescaled = rescaled(self);
        self.builder.ins().jump(after, &[rescaled.into()]);
        self.builder.switch_to_block(after);
        norm
    }

    /// A call here, however rare, would cost the common path its registers.
    pub(super) fn tiny_norm(&mut self, squares: usize, entries: &[usize]) -> Value {
        let squares = self.value(squares);
        self.norm(squares, |writer| {
            let entries: Vec<Value> = entries.iter().map(|&entry| writer.value(entry)).collect();
            let builder = &mut *writer.builder;
            let [zero, one, up, down] =
                [0.0, 1.0, RESCALING, RESCALING.recip()].map(|number| builder.ins().f64const(number));
            let scale = arithmetic::select(builder, Test::Less, [squares, one], up, down);
            let sum = entries.iter().fold(zero, |sum, &entry| {
                let scaled = builder.ins().fmul(entry, scale);
                let square = builder.ins().fmul(scaled, scaled);
                builder.ins().fadd(sum, square)
            });
            let root = builder.ins().sqrt(sum);
            builder.ins().fdiv(root, scale)
        })
    }
}
