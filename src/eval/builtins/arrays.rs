//! Functions that make, measure and reduce arrays.

use super::{Builtin, builtin};
use crate::eval::Checker;
use crate::eval::arguments::Arguments;
use crate::eval::arrays::origin::Needs;
use crate::eval::value::{Form, Num, Value};
use crate::ir::{Node, Reduction, Shape};
use crate::kernels::check_entries;
use crate::source::{Diagnostic, Result};

pub const ALL: &[Builtin] = &[
    builtin("length", "x", length),
    builtin("rows", "M", |checker, arguments| size(checker, &arguments).map(|size| number(checker, size.0 as f64))),
    builtin("cols", "M", |checker, arguments| size(checker, &arguments).map(|size| number(checker, size.1 as f64))),
    builtin("concat", "a ...", concat),
    builtin("sum", "x", sum),
    builtin("mean", "x", |checker, arguments| {
        let (g, x) = (checker.g, arguments.take(checker, 0, Checker::num)?);
        checker.check_origin(&arguments[0], &x.home(g), Needs::Weights, arguments.span);
        checker.judge_integral(&x.home(g), x.node, arguments.span)?;
        let weights = x.space.and_then(|space| space.weights(g)).unwrap_or_else(|| g.filled(1.0, g.shape(x.node)));
        Ok(Value::scalar(g.div(g.dot(weights, x.node), g.sum(weights))))
    }),
    builtin("prod", "x", product),
    builtin("any", "c", |checker, arguments| truth(checker, &arguments, Reduction::Max)),
    builtin("all", "c", |checker, arguments| truth(checker, &arguments, Reduction::Min)),
    builtin("cumsum", "x", |checker, arguments| {
        let x = arguments.take(checker, 0, Checker::vector)?;
        Ok(x.with_node(checker.g.cumsum(x.node, false)).loosened().into())
    }),
    builtin("zeros", "n m? k?", |checker, arguments| filled(checker, &arguments, 0.0)),
    builtin("ones", "n m? k?", |checker, arguments| filled(checker, &arguments, 1.0)),
    builtin("linspace", "a b n", linspace),
    builtin("reshape", "x rows cols? k?", reshape),
    builtin("eye", "n", |checker, arguments| {
        let len = arguments.take(checker, 0, |checker, n| checker.count(n, "a size"))?;
        diagonal_matrix(checker, checker.g.splat(checker.g.number(1.0), len))
    }),
    builtin("diag", "x", diag),
    builtin("linsolve", "M b", linsolve),
];

fn number(checker: &Checker, value: f64) -> Value {
    Value::scalar(checker.g.number(value))
}

fn length(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let len = match &arguments[0] {
        Value::Space(space) => space.len() as f64,
        Value::Family(family) => family.len(),
        Value::Num(values @ Num { member: Some(_), .. }) => values.indices(checker.g).1 as f64,
        Value::Operator(_) => 1.0,
        Value::Num(Num { form: Form::Stack { count, .. }, .. }) => *count as f64,
        range @ Value::Range(_) => checker.run_of(range)?.1,
        matrix if matrix.size(checker.g).is_some() => {
            return Err(checker.mismatch("a vector", matrix).with_hint("a matrix has `rows(M)` and `cols(M)`"));
        }
        _ => checker.g.len(arguments.take(checker, 0, Checker::num)?.node) as f64,
    };
    Ok(number(checker, len))
}

fn size(checker: &mut Checker, arguments: &Arguments) -> Result<(usize, usize)> {
    if let Some(&[.., rows, cols]) = arguments[0].dims(checker.g).as_deref() {
        return Ok((rows, cols));
    }
    let x = arguments.take(checker, 0, Checker::num)?;
    Ok(if x.form == Form::Row { (1, checker.g.len(x.node)) } else { (checker.g.len(x.node), 1) })
}

/// Vectors end to end, matrices one above the other, or stacks and matrices as one stack.
fn concat(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    if let Some(dims) = arguments.values().find_map(|value| value.dims(g).filter(|dims| dims.len() == 3)) {
        return concat_stacks(checker, &arguments, dims[1], dims[2]);
    }
    let width = arguments.values().find_map(|value| value.size(g)).map(|(_, cols)| cols);
    let mut nodes = Vec::new();
    for position in 0..arguments.given.len() {
        nodes.push(arguments.take(checker, position, |checker, value| {
            let node = checker.num(value)?.node;
            match width.filter(|&width| width != value.size(g).map_or(g.len(node), |(_, cols)| cols)) {
                Some(width) => Err(checker.mismatch(&format!("rows of length {width}"), value)),
                None => Ok(node),
            }
        })?);
    }
    let node = checker.concatenated(&nodes)?;
    Ok(width.map_or(Num::vector(node), |cols| Num::matrix(node, g.len(node) / cols.max(1), cols)).into())
}

fn concat_stacks(checker: &mut Checker, arguments: &Arguments, rows: usize, cols: usize) -> Result<Value> {
    let (mut nodes, mut count) = (Vec::new(), 0);
    for position in 0..arguments.given.len() {
        nodes.push(arguments.take(checker, position, |checker, value| {
            let Some(dims) = value.dims(checker.g).filter(|dims| dims.ends_with(&[rows, cols])) else {
                return Err(checker.mismatch(&format!("{rows} by {cols} matrices"), value));
            };
            count += if dims.len() == 3 { dims[0] } else { 1 };
            Ok(checker.num(value)?.node)
        })?);
    }
    Ok(Num::new(checker.concatenated(&nodes)?, Form::Stack { count, rows, cols }).into())
}

fn sum(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    if let (matrix @ Value::Sparse(_), Some((_, cols))) = (&arguments[0], arguments[0].size(g)) {
        return Ok(Value::scalar(g.sum(checker.applied(matrix, g.splat(g.number(1.0), cols), false)?)));
    }
    let x = arguments.take(checker, 0, Checker::num)?;
    Ok(if checker.is_pointwise(&x) { x.into() } else { Value::scalar(g.sum(x.node)) })
}

fn truth(checker: &mut Checker, arguments: &Arguments, by: Reduction) -> Result<Value> {
    arguments.take(checker, 0, |checker, c| checker.truth(by, c)).map(Value::Num)
}

fn product(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let x = arguments.take(checker, 0, Checker::num)?;
    Ok(if x.is_number() { x.into() } else { Value::scalar(checker.g.product(x.node)) })
}

/// The form and length of an array whose sizes are the arguments at `positions`.
pub fn dimensions(
    checker: &mut Checker,
    arguments: &Arguments,
    positions: std::ops::Range<usize>,
) -> Result<(Form, usize)> {
    let mut dims = Vec::new();
    for position in positions {
        dims.extend(arguments.optional(checker, position, |checker, n| checker.count(n, "a size"))?);
    }
    check_entries(dims.iter().map(|&size| size as f64).product())?;
    Ok((Form::of(&dims), dims.iter().product()))
}

fn filled(checker: &mut Checker, arguments: &Arguments, value: f64) -> Result<Value> {
    if let (Value::Space(space), None) = (&arguments[0], arguments.get(1)) {
        return Ok(Value::element(checker.g.filled(value, Shape::Vector(space.len())), space));
    }
    let (form, len) = dimensions(checker, arguments, 0..3)?;
    Ok(Num::new(checker.g.filled(value, Shape::Vector(len)), form).into())
}

fn linspace(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    let (a, b) = (arguments.take(checker, 0, Checker::scalar)?, arguments.take(checker, 1, Checker::scalar)?);
    let len = arguments.take(checker, 2, |checker, n| checker.count(n, "a size"))?;
    let share = g.div(g.iota(len), g.number(len.max(2) as f64 - 1.0));
    let node = g.select(g.equal(share, g.number(1.0)), b, g.add(a, g.mul(share, g.sub(b, a))));
    Ok(Num::vector(node).into())
}

fn reshape(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let x = arguments.take(checker, 0, Checker::num)?;
    let (form, len) = dimensions(checker, &arguments, 1..4)?;
    if len != checker.g.len(x.node) {
        return Err(Diagnostic::error(format!("{} does not have {len} entries", x.describe(checker.g))));
    }
    Ok(Num::new(checker.g.broadcast(x.node, Shape::Vector(len)), form).into())
}

/// Up to this order a diagonal matrix is dense.
const SMALL_ORDER: usize = 16;

fn diagonal_matrix(checker: &mut Checker, diagonal: Node) -> Result<Value> {
    let (g, len) = (checker.g, checker.g.len(diagonal));
    if len > SMALL_ORDER && (g.is_constant(diagonal) || (checker.is_counted(diagonal) && checker.is_foreseen(diagonal)))
    {
        // An entry of a sparse matrix takes the room of several numbers while it is built.
        check_entries(8.0 * len as f64)?;
        let values = checker.known(diagonal, "a diagonal")?;
        return Ok(checker.sparse(len, len, (0..).zip(values.iter()).map(|(at, &value)| (at, at, value)).collect()));
    }
    check_entries(len as f64 * len as f64)?;
    Ok(Num::matrix(g.scatter(diagonal, g.mul(g.iota(len), g.number(len as f64 + 1.0)), len * len), len, len).into())
}

/// The matrix with this diagonal, or the diagonal of this matrix.
fn diag(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    let Some((rows, cols)) = arguments[0].size(g) else {
        let diagonal = arguments.take(checker, 0, Checker::vector)?.node;
        return diagonal_matrix(checker, diagonal);
    };
    let places = g.mul(g.iota(rows.min(cols)), g.number(cols as f64 + 1.0));
    Ok(Value::Num(Num::vector(match &arguments[0] {
        Value::Sparse(matrix) => checker.sparse_entries(*matrix, places),
        dense => g.gather(checker.num(dense)?.node, places),
    })))
}

fn linsolve(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    let size = arguments[0].size(g).filter(|(rows, cols)| rows * cols > 0);
    let (rows, cols) = size.ok_or_else(|| checker.mismatch("a matrix", &arguments[0]).at(arguments.span_of(0)))?;
    let solve = |checker: &mut Checker, b| -> Result<Node> {
        Ok(match &arguments[0] {
            Value::Sparse(matrix) if rows == cols => g.linsolve_sparse(matrix.id, matrix.scale, b),
            matrix => g.linsolve(checker.num(matrix)?.node, rows, b),
        })
    };
    let b = arguments.take(checker, 1, Checker::num)?;
    match b.form {
        Form::Vector if g.len(b.node) == rows => Ok(Num::vector(solve(checker, b.node)?).into()),
        Form::Matrix { rows: height, cols: count } if height == rows && count > 0 => {
            check_entries(cols as f64 * count as f64)?;
            let solutions = solve(checker, g.transpose(b.node, rows))?;
            Ok(Num::matrix(g.transpose(solutions, count), cols, count).into())
        }
        _ => Err(checker.mismatch(&format!("a vector of length {rows}"), &arguments[1]).at(arguments.span_of(1))),
    }
}
