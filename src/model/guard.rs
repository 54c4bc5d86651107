//! Checks on data, made while compiling if the data are known and while running if they can change.

use crate::ir::{Changes, Graph, Node, Op, Reduction, Shape};
use crate::source::{Diagnostic, Result};

/// `value`, unless `wrong` holds in any entry. Comparisons with NaN do not hold, so a run that has
/// diverged is reported as that and not as this failure.
pub(super) fn refuse(g: &Graph, wrong: Node, value: Node, message: &str) -> Result<Node> {
    let wrong = g.reduce(Reduction::Max, wrong);
    match g.peek(wrong) {
        Some(known) if known[0] > 0.0 => return Err(Diagnostic::error(message)),
        Some(_) if g.is_constant(wrong) => return Ok(value),
        _ => {}
    }
    let fine = g.less_or_equal(wrong, g.number(0.0));
    Ok(match g.shape(value) {
        Shape::Scalar => g.ensure(fine, value, message),
        Shape::Vector(_) => g.mul(value, g.ensure(fine, g.number(1.0), message)),
    })
}

pub(super) fn refuse_negative(g: &Graph, value: Node, message: &str) -> Result<Node> {
    refuse(g, g.less(value, g.number(0.0)), value, message)
}

/// Refuses NaN in data that do not come from an iteration.
pub(super) fn numbers(g: &Graph, value: Node, what: &str) -> Result<Node> {
    if g.changes(value) == Changes::Freely {
        return Ok(value);
    }
    refuse(g, g.not_equal(value, value), value, &format!("{what} is not a number (NaN)"))
}

/// Refuses NaN and infinity in data that do not come from an iteration.
pub(super) fn finite(g: &Graph, value: Node, what: &str) -> Result<Node> {
    if g.changes(value) == Changes::Freely {
        return Ok(value);
    }
    refuse(g, g.not(g.is_finite(value)), value, &format!("{what} is infinite or not a number (NaN)"))
}

/// Whether the value is a constant with `test` true of every entry.
pub(super) fn always(g: &Graph, node: Node, test: impl Fn(f64) -> bool) -> bool {
    match g.as_number(node) {
        Some(value) => test(value),
        None => g.is_constant(node) && g.peek(node).is_some_and(|values| values.iter().all(|&value| test(value))),
    }
}

/// Whether the value is known, with the parameters as they are now, and `test` is true of some entry.
pub(super) fn somewhere(g: &Graph, node: Node, test: impl Fn(f64) -> bool) -> bool {
    g.peek(node).is_some_and(|values| values.iter().any(|&value| test(value)))
}

pub(super) fn is_zero(g: &Graph, node: Node) -> bool {
    always(g, node, |value| value == 0.0)
}

/// The number in every entry of a constant, up to rounding.
pub(super) fn uniform(g: &Graph, node: Node) -> Option<f64> {
    g.as_number(node).or_else(|| {
        let values = g.peek(node).filter(|_| g.is_constant(node))?;
        let first = *values.first()?;
        let is_close = |value: &f64| *value == first || (value - first).abs() <= 8.0 * f64::EPSILON * first.abs();
        values.iter().all(is_close).then_some(first)
    })
}

/// The scalar in every entry, if the node's form or its constant values show that there is one.
pub(super) fn as_scalar(g: &Graph, node: Node) -> Option<Node> {
    match (g.shape(node), g.op(node)) {
        (Shape::Scalar, _) => Some(node),
        (_, Op::Splat) => Some(g.args(node)[0]),
        _ => uniform(g, node).map(|value| g.number(value)),
    }
}

/// 1 / a, and 0 where a is 0.
pub(super) fn inverse(g: &Graph, a: Node) -> Node {
    g.select(g.less(g.abs(a), g.number(f64::MIN_POSITIVE)), g.number(0.0), g.div(g.number(1.0), a))
}

/// `other`, but NaN where `value` is not finite.
pub(super) fn where_finite(g: &Graph, value: Node, other: Node) -> Node {
    g.select(g.is_finite(value), other, g.number(f64::NAN))
}

pub(super) fn replace(g: &Graph, root: Node, from: Node, to: Node) -> Node {
    g.substitute(&[root], &[(from, g.broadcast(to, g.shape(from)))])[0]
}
