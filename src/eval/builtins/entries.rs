//! Pointwise functions.

use super::{Builtin, builtin};
use crate::eval::Checker;
use crate::eval::arguments::Arguments;
use crate::eval::arrays::arithmetic::Keeps;
use crate::eval::value::{Num, Value};
use crate::ir::{Binary, Graph, Node, Reduction, Unary};
use crate::model::special::Special;
use crate::source::Result;

macro_rules! unary {
    ($name:literal, $op:ident) => {
        builtin($name, "x", |checker, arguments| pointwise(checker, &arguments, |g, [x]| g.unary(Unary::$op, x)))
    };
}

macro_rules! special {
    ($name:literal, $function:ident) => {
        builtin($name, "x", |checker, arguments| pointwise(checker, &arguments, |g, [x]| Special::$function.of(g, x)))
    };
}

pub const ALL: &[Builtin] = &[
    builtin("abs", "x", |checker, arguments| keeping_zeros(checker, &arguments, Unary::Abs)),
    builtin("sign", "x", |checker, arguments| keeping_zeros(checker, &arguments, Unary::Sign)),
    builtin("sqrt", "x", |checker, arguments| keeping_zeros(checker, &arguments, Unary::Sqrt)),
    unary!("exp", Exp),
    unary!("log", Log),
    unary!("sin", Sin),
    unary!("cos", Cos),
    unary!("tan", Tan),
    unary!("tanh", Tanh),
    unary!("sinh", Sinh),
    unary!("cosh", Cosh),
    unary!("atan", Atan),
    unary!("floor", Floor),
    special!("log10", Log10),
    special!("log2", Log2),
    special!("log1p", Log1p),
    special!("expm1", Expm1),
    special!("asin", Asin),
    special!("acos", Acos),
    special!("asinh", Asinh),
    special!("acosh", Acosh),
    special!("atanh", Atanh),
    special!("erf", Erf),
    special!("gamma", Gamma),
    builtin("ceil", "x", |checker, arguments| {
        pointwise(checker, &arguments, |g, [x]| g.sub(g.number(0.0), g.floor(g.neg(x))))
    }),
    builtin("round", "x", |checker, arguments| pointwise(checker, &arguments, |g, [x]| round(g, x))),
    builtin("mod", "a b", |checker, arguments| {
        pointwise(checker, &arguments, |g, [a, b]| g.sub(a, g.mul(b, g.floor(g.div(a, b)))))
    }),
    builtin("clamp", "x lo hi", |checker, arguments| {
        pointwise(checker, &arguments, |g, [x, lo, hi]| g.extreme(Binary::Min, g.extreme(Binary::Max, x, lo), hi))
    }),
    builtin("max", "x ...", |checker, arguments| extreme(checker, &arguments, Binary::Max, Reduction::Max)),
    builtin("min", "x ...", |checker, arguments| extreme(checker, &arguments, Binary::Min, Reduction::Min)),
];

fn pointwise<const N: usize>(
    checker: &mut Checker,
    arguments: &Arguments,
    build: fn(&Graph, [Node; N]) -> Node,
) -> Result<Value> {
    let g = checker.g;
    let nums = (0..N).map(|position| arguments.take(checker, position, Checker::num)).collect::<Result<Vec<_>>>()?;
    Ok(checker
        .pointwise(std::array::from_fn(|position| &nums[position]), Keeps::Nothing, |nodes| build(g, nodes))?
        .into())
}

/// A function that maps 0 to 0 leaves a sparse matrix sparse.
fn keeping_zeros(checker: &mut Checker, arguments: &Arguments, op: Unary) -> Result<Value> {
    let g = checker.g;
    if let Value::Sparse(matrix) = arguments[0]
        && g.is_constant(matrix.scale)
    {
        let mut entries = checker.stored_entries(matrix)?;
        entries.iter_mut().for_each(|entry| entry.2 = op.apply(entry.2));
        return Ok(checker.sparse(g.sparse(matrix.id).rows(), g.sparse(matrix.id).cols(), entries));
    }
    let x = arguments.take(checker, 0, Checker::num)?;
    Ok(x.with_node(g.unary(op, x.node)).loosened().into())
}

/// Halves go away from 0.
fn round(g: &Graph, x: Node) -> Node {
    let whole = g.floor(g.abs(x));
    g.copysign(g.add(whole, g.less_or_equal(g.number(0.5), g.sub(g.abs(x), whole))), x)
}

/// Over the entries of one argument, or pointwise over several.
fn extreme(checker: &mut Checker, arguments: &Arguments, op: Binary, by: Reduction) -> Result<Value> {
    let g = checker.g;
    let mut result = arguments.take(checker, 0, Checker::num)?;
    if arguments.given.len() == 1 {
        return Ok(if checker.is_pointwise(&result) { result } else { Num::scalar(g.reduce(by, result.node)) }.into());
    }
    for position in 1..arguments.given.len() {
        let other = arguments.take(checker, position, Checker::num)?;
        result = checker.pointwise([&result, &other], Keeps::Nothing, |[a, b]| g.extreme(op, a, b))?;
    }
    Ok(result.into())
}
