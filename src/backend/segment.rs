//! A segment in Cranelift IR: an unrolled loop over pairs of entries, then a loop over the rest.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, F64X2, I64};
use cranelift_codegen::ir::{BlockArg, InstBuilder, Type, Value};
use cranelift_frontend::FunctionBuilder;

use super::arithmetic::{self, ACCESS, WORD};
use super::target::HAS_VECTORS;
use crate::fuse::{Lane, Segment};

/// The convention that `Segment` describes.
pub type SegmentFn =
    unsafe extern "C" fn(vectors: *const *mut f64, scalars: *const f64, count: usize, totals: *mut f64);

/// Unrolling stops paying at about this many steps in a pass, or when the totals crowd the registers.
const MOST_UNROLLED_STEPS: usize = 96;
const MOST_UNROLLED_TOTALS: usize = 8;

/// Fills the builder's function, whose entry block is current.
pub fn write(builder: &mut FunctionBuilder, segment: &Segment, [vectors, scalars, count, totals]: [Value; 4]) {
    let loads = segment.steps.iter().filter(|step| matches!(step, Lane::Load(_) | Lane::First(_))).count();
    let pointer = |position: usize| builder.ins().load(I64, ACCESS, vectors, (position * WORD) as i32);
    let pointers = (0..loads + segment.stores.len()).map(pointer).collect();
    let bytes = builder.ins().ishl_imm_u(count, i64::from(WORD.ilog2()));
    let offset = builder.ins().iconst(I64, 0);
    let mut writer = SegmentWriter { builder, segment, pointers, scalars, offset };

    let fits = |copies: &usize| {
        copies * segment.steps.len() <= MOST_UNROLLED_STEPS && copies * segment.reductions.len() <= MOST_UNROLLED_TOTALS
    };
    let copies = [4, 2].into_iter().find(fits).unwrap_or(1);
    let kind = if HAS_VECTORS { F64X2 } else { F64 };
    let identities = segment.reductions.iter().map(|(by, _)| {
        let identity = writer.builder.ins().f64const(by.identity());
        writer.spread(kind, identity)
    });
    let first = identities.collect::<Vec<_>>().repeat(copies);
    let whole = writer.builder.ins().band_imm_s(bytes, -i64::from(kind.bytes()) * copies as i64);
    let partial = writer.pass(kind, copies, whole, &first);
    let folded = writer.fold(kind, &partial);
    for (position, total) in writer.pass(F64, 1, bytes, &folded).into_iter().enumerate() {
        builder.ins().store(ACCESS, total, totals, (position * WORD) as i32);
    }
    builder.ins().return_(&[]);
}

struct SegmentWriter<'a, 'f> {
    builder: &'a mut FunctionBuilder<'f>,
    segment: &'a Segment,
    pointers: Vec<Value>,
    scalars: Value,
    /// The bytes of each vector that are done.
    offset: Value,
}

impl SegmentWriter<'_, '_> {
    fn spread(&mut self, kind: Type, number: Value) -> Value {
        if kind.is_vector() { self.builder.ins().splat(kind, number) } else { number }
    }

    /// A loop up to the byte `end`. It takes and gives the totals of each copy of the body.
    fn pass(&mut self, kind: Type, copies: usize, end: Value, totals: &[Value]) -> Vec<Value> {
        let segment = self.segment;
        let mut values = vec![self.offset; segment.steps.len()];
        for (step, &lane) in segment.steps.iter().enumerate() {
            let (base, position) = match lane {
                Lane::Scalar(position) => (self.scalars, position),
                Lane::First(vector) => (self.pointers[vector], 0),
                _ => continue,
            };
            let number = self.builder.ins().load(F64, ACCESS, base, (position * WORD) as i32);
            values[step] = self.spread(kind, number);
        }
        let [body, after] = [(); 2].map(|()| {
            let block = self.builder.create_block();
            self.builder.append_block_param(block, I64);
            totals.iter().for_each(|_| _ = self.builder.append_block_param(block, kind));
            block
        });
        let go_on = |builder: &mut FunctionBuilder, offset: Value, totals: &[Value], next| {
            let arguments: Vec<BlockArg> = [offset].iter().chain(totals).map(|&value| value.into()).collect();
            let more = builder.ins().icmp(IntCC::UnsignedLessThan, offset, end);
            builder.ins().brif(more, body, &arguments, after, &arguments);
            builder.switch_to_block(next);
            (builder.block_params(next)[0], builder.block_params(next)[1..].to_vec())
        };
        let (offset, mut totals) = go_on(self.builder, self.offset, totals, body);
        let addresses: Vec<Value> = self.pointers.iter().map(|&base| self.builder.ins().iadd(base, offset)).collect();
        for copy in 0..copies {
            let at = copy as i32 * kind.bytes() as i32;
            for (step, &lane) in segment.steps.iter().enumerate() {
                values[step] = match lane {
                    Lane::Scalar(_) | Lane::First(_) => continue,
                    Lane::Load(vector) => self.builder.ins().load(kind, ACCESS, addresses[vector], at),
                    _ => arithmetic::lane(self.builder, lane, |operand| values[operand]),
                };
            }
            for &(vector, step) in &segment.stores {
                self.builder.ins().store(ACCESS, values[step], addresses[vector], at);
            }
            for (total, &(by, step)) in totals[copy * segment.reductions.len()..].iter_mut().zip(&segment.reductions) {
                *total = arithmetic::combine(self.builder, by, *total, values[step]);
            }
        }
        let next = self.builder.ins().iadd_imm_u(offset, i64::from(kind.bytes()) * copies as i64);
        (self.offset, totals) = go_on(self.builder, next, &totals, after);
        totals
    }

    /// One number for each reduction, from the vectors of all copies.
    fn fold(&mut self, kind: Type, partial: &[Value]) -> Vec<Value> {
        let reductions = &self.segment.reductions;
        let fold = |(position, &(by, _))| {
            let others = partial[position..].iter().step_by(reductions.len()).skip(1);
            let total =
                others.fold(partial[position], |total, &other| arithmetic::combine(self.builder, by, total, other));
            if !kind.is_vector() {
                return total;
            }
            let [low, high] = [0, 1].map(|lane| self.builder.ins().extractlane(total, lane));
            arithmetic::combine(self.builder, by, low, high)
        };
        reductions.iter().enumerate().map(fold).collect()
    }
}
