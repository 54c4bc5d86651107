//! One operation in Cranelift IR, on numbers or on vectors of them.

use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value};
use cranelift_frontend::FunctionBuilder;

use crate::fuse::{Lane, Test};
use crate::ir::Reduction;

/// The size of a number, and of a pointer on every target that Cranelift has.
pub const WORD: usize = 8;

/// Never `aligned`: SSE would take that to mean 16 bytes.
pub const ACCESS: MemFlagsData = MemFlagsData::new().with_notrap();

/// `of` gives the value of each operand.
pub fn lane(builder: &mut FunctionBuilder, lane: Lane, of: impl Fn(usize) -> Value) -> Value {
    match lane {
        Lane::Load(_) | Lane::Scalar(_) | Lane::First(_) => unreachable!("the caller knows where these lie"),
        Lane::Neg(a) => builder.ins().fneg(of(a)),
        Lane::Abs(a) => builder.ins().fabs(of(a)),
        Lane::Sqrt(a) => builder.ins().sqrt(of(a)),
        Lane::Add(a, b) => builder.ins().fadd(of(a), of(b)),
        Lane::Sub(a, b) => builder.ins().fsub(of(a), of(b)),
        Lane::Mul(a, b) => builder.ins().fmul(of(a), of(b)),
        Lane::Div(a, b) => builder.ins().fdiv(of(a), of(b)),
        // In this form, unlike `fmin` and `fmax`, each is one instruction on x86.
        Lane::Min(a, b) => select(builder, Test::Less, [of(b), of(a)], of(b), of(a)),
        Lane::Max(a, b) => select(builder, Test::Less, [of(a), of(b)], of(b), of(a)),
        Lane::Copysign(a, b) => copysign(builder, of(a), of(b)),
        Lane::Keep(a, mask) => builder.ins().band(of(a), of(mask)),
        Lane::MulAdd(a, b, c) => builder.ins().fma(of(a), of(b), of(c)),
        Lane::MulSub(a, b, c) => {
            let negated = builder.ins().fneg(of(c));
            builder.ins().fma(of(a), of(b), negated)
        }
        Lane::NegMulAdd(a, b, c) => {
            let negated = builder.ins().fneg(of(a));
            builder.ins().fma(negated, of(b), of(c))
        }
        Lane::Select { test, left, right, then, otherwise } => {
            let right = in_register(builder, of(right));
            select(builder, test, [of(left), right], of(then), of(otherwise))
        }
    }
}

/// As `Reduction::combine`.
pub fn combine(builder: &mut FunctionBuilder, by: Reduction, total: Value, entry: Value) -> Value {
    let order = match by {
        Reduction::Sum => return builder.ins().fadd(total, entry),
        Reduction::Max => [total, entry],
        Reduction::Min => [entry, total],
    };
    let extreme = select(builder, Test::Less, order, entry, total);
    select(builder, Test::NotEqual, [entry, entry], entry, extreme)
}

pub fn compare(builder: &mut FunctionBuilder, test: Test, [left, right]: [Value; 2]) -> Value {
    let code = match test {
        Test::Less => FloatCC::LessThan,
        Test::LessOrEqual => FloatCC::LessThanOrEqual,
        Test::Equal => FloatCC::Equal,
        Test::NotEqual => FloatCC::NotEqual,
    };
    builder.ins().fcmp(code, left, right)
}

pub fn select(builder: &mut FunctionBuilder, test: Test, compared: [Value; 2], then: Value, otherwise: Value) -> Value {
    let holds = compare(builder, test, compared);
    let kind = builder.func.dfg.value_type(then);
    if !kind.is_vector() {
        return builder.ins().select(holds, then, otherwise);
    }
    let mask = builder.ins().bitcast(kind, MemFlagsData::new(), holds);
    builder.ins().bitselect(mask, then, otherwise)
}

/// Cranelift 0.135 folds a load into SSE's `cmppd`, which faults unless it is aligned. A cast stops that.
fn in_register(builder: &mut FunctionBuilder, value: Value) -> Value {
    let kind = builder.func.dfg.value_type(value);
    if !kind.is_vector() {
        return value;
    }
    let bits = builder.ins().bitcast(kind.as_int(), MemFlagsData::new(), value);
    builder.ins().bitcast(kind, MemFlagsData::new(), bits)
}

fn copysign(builder: &mut FunctionBuilder, size: Value, sign: Value) -> Value {
    let kind = builder.func.dfg.value_type(size);
    if !kind.is_vector() {
        return builder.ins().fcopysign(size, sign);
    }
    let sign_bit = builder.ins().f64const(-0.0);
    let mask = builder.ins().splat(kind, sign_bit);
    builder.ins().bitselect(mask, sign, size)
}
