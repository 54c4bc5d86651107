//! The basic sets, and projections.

use std::rc::Rc;

use super::{Builtin, builtin};
use crate::eval::Checker;
use crate::eval::arguments::Arguments;
use crate::eval::arrays::origin::Needs;
use crate::eval::maps::sketch::{Draw, Sketch, sketch};
use crate::eval::value::{Form, Mapping, Value};
use crate::ir::{Map, Node, Shape};
use crate::model::{Set, Space};
use crate::source::{Diagnostic, Result, Span};

/// The sets that take no arguments.
pub const BARE: [(&str, Draw); 3] = [
    ("whole", |_, _, space| Ok(Set::whole(space))),
    ("orthant", |checker, _, space| Set::orthant(checker.g, space)),
    ("second_order_cone", |checker, _, space| Set::second_order_cone(checker.g, space)),
];

pub fn bare(name: &str) -> Option<Value> {
    let (_, draw) = BARE.into_iter().find(|(known, _)| *known == name)?;
    let arguments = Arguments { given: Vec::new(), span: Span::BUILT_IN };
    Some(Value::Sketch(Rc::new(Sketch::Basic { draw, arguments, guess: None })))
}

/// A set whose space the arguments at `$telling` can suggest.
macro_rules! set {
    ($name:literal, $parameters:literal, $telling:expr, $draw:expr) => {
        builtin($name, $parameters, |checker, arguments| basic(checker, arguments, $telling, $draw))
    };
}

pub const ALL: &[Builtin] = &[
    set!("box", "lo hi", &[0, 1], |c, a, space| Set::boxed(
        c.g,
        space,
        element(c, a, 0, space)?,
        element(c, a, 1, space)?
    )),
    set!("ball", "center radius", &[0], |c, a, space| Set::ball(
        c.g,
        space,
        element(c, a, 0, space)?,
        number(c, a, 1)?
    )),
    set!("halfspace", "a b", &[0], |c, a, space| Set::halfspace(
        c.g,
        space,
        element(c, a, 0, space)?,
        number(c, a, 1)?
    )),
    set!("hyperplane", "a b", &[0], |c, a, space| Set::hyperplane(
        c.g,
        space,
        element(c, a, 0, space)?,
        number(c, a, 1)?
    )),
    builtin("affine", "M b", |checker, arguments| {
        by_rows(checker, arguments, |c, a, space| rows(c, a, space).and_then(|(m, b)| Set::affine(c.g, space, &m, b)))
    }),
    builtin("polyhedron", "M b", |checker, arguments| {
        by_rows(checker, arguments, |c, a, space| {
            rows(c, a, space).and_then(|(m, b)| Set::polyhedron(c.g, space, &m, b))
        })
    }),
    set!("simplex", "total? groups?", &[1], simplex),
    set!("l1_ball", "radius", &[], |c, a, space| Set::l1_ball(c.g, space, number(c, a, 0)?)),
    set!("segment", "a b", &[0, 1], |c, a, space| Set::segment(
        c.g,
        space,
        element(c, a, 0, space)?,
        element(c, a, 1, space)?
    )),
    set!("point", "a", &[0], |c, a, space| Set::point(c.g, space, element(c, a, 0, space)?)),
    set!("blocks", "k C", &[], blocks),
    builtin("outer", "C w", |checker, arguments| {
        let Value::Set(set) = &arguments[0] else {
            return if arguments[0].is_set() {
                Ok(arguments[0].clone())
            } else {
                Err(checker.mismatch("a set", &arguments[0]))
            };
        };
        let w = arguments.take(checker, 1, |checker, w| checker.element(w, set.space()))?;
        Ok(Value::Set(Rc::new(set.outer(checker.g, w)?)))
    }),
    builtin("project", "C x?", project),
    builtin("metric_project", "C x", |checker, arguments| nearest(checker, &arguments, true)),
    builtin("distance", "C x", |checker, arguments| {
        let nearest = nearest(checker, &arguments, true)?;
        let (g, nearest) = (checker.g, checker.num(&nearest)?);
        let x = checker.element(&arguments[1], &nearest.home(g))?;
        Ok(Value::scalar(nearest.home(g).norm(g, g.sub(x, nearest.node))))
    }),
];

fn basic(checker: &mut Checker, arguments: Arguments, telling: &[usize], draw: Draw) -> Result<Value> {
    let guess = telling.iter().find_map(|&position| suggested(checker, arguments.get(position)?));
    sketched(checker, arguments, guess, draw)
}

/// A set whose first argument acts on its elements.
fn by_rows(checker: &mut Checker, arguments: Arguments, draw: Draw) -> Result<Value> {
    let guess = match arguments[0].size(checker.g) {
        Some((_, cols)) => Some(Space::euclidean(cols)),
        None => suggested(checker, &arguments[0]),
    };
    sketched(checker, arguments, guess, draw)
}

fn suggested(checker: &Checker, value: &Value) -> Option<Space> {
    match value {
        Value::Num(num) if !num.is_number() && num.form != Form::Row => Some(num.home(checker.g)),
        Value::Operator(operator) => Some(operator.from.clone()),
        _ => value.dims(checker.g).map(|dims| Space::array(&dims)),
    }
}

fn sketched(checker: &mut Checker, arguments: Arguments, guess: Option<Space>, draw: Draw) -> Result<Value> {
    // The set is drawn later, when the enclosing loops can no longer be written out.
    for value in arguments.values().filter(|value| matches!(value, Value::Num(_))) {
        checker.num(value)?;
    }
    sketch(Sketch::Basic { draw, arguments, guess })
}

fn element(checker: &mut Checker, arguments: &Arguments, position: usize, space: &Space) -> Result<Node> {
    arguments.take(checker, position, |checker, value| checker.reshaped(value, space))
}

fn number(checker: &mut Checker, arguments: &Arguments, position: usize) -> Result<Node> {
    arguments.take(checker, position, Checker::scalar)
}

/// The map x ↦ Mx and the right-hand side.
fn rows(checker: &mut Checker, arguments: &Arguments, space: &Space) -> Result<(Map, Node)> {
    let g = checker.g;
    let mut to = None;
    let map = arguments.take(checker, 0, |checker, matrix| {
        let x = g.input(Shape::Vector(space.len()));
        let output = match (matrix, matrix.size(g)) {
            (_, Some((_, cols))) if cols == space.len() => checker.applied(matrix, x, false)?,
            (_, Some((_, cols))) if matches!(space.dims(), Some(&[rows, _]) if rows == cols) => {
                let product = checker.operator(matrix, Some(space), arguments.span_of(0))?;
                to = Some(product.to.clone());
                product.value(g, x)?
            }
            (Value::Num(row), None) if !row.is_number() && g.len(row.node) == space.len() => {
                g.splat(g.dot(row.node, x), 1)
            }
            (Value::Operator(operator), _) if operator.from == *space => {
                to = Some(operator.to.clone()).filter(|to| !to.matrices().is_empty() && !to.has_nodes());
                operator.value(g, x)?
            }
            _ => return Err(checker.mismatch(&format!("a matrix with {} columns", space.len()), matrix)),
        };
        Ok(Map { input: x, output })
    })?;
    Ok((map, element(checker, arguments, 1, &to.unwrap_or_else(|| Space::euclidean(g.len(map.output))))?))
}

fn simplex(checker: &mut Checker, arguments: &Arguments, space: &Space) -> Result<Set> {
    let g = checker.g;
    let totals = arguments.optional(checker, 0, |checker, totals| match totals {
        Value::Num(total) if total.is_number() => checker.scalar(totals),
        _ => Ok(checker.vector(totals)?.node),
    })?;
    let groups = arguments.optional(checker, 1, |checker, groups| {
        let node = checker.reshaped(groups, space)?;
        checker.known(node, "the groups of a simplex")?;
        checker.built_in_values(node)
    })?;
    Set::simplex(g, space, totals.unwrap_or_else(|| g.number(1.0)), groups)
}

fn blocks(checker: &mut Checker, arguments: &Arguments, space: &Space) -> Result<Set> {
    let len = arguments.take(checker, 0, |checker, k| checker.count(k, "the length of a block"))?;
    if len == 0 || !space.len().is_multiple_of(len) {
        return Err(Diagnostic::error(format!("{space} does not divide into blocks of {len}")).at(arguments.span_of(0)));
    }
    let inner = arguments.take(checker, 1, |checker, set| checker.set_in(set, &Space::euclidean(len)))?;
    Set::blocks(checker.g, space, len, &inner)
}

fn nearest(checker: &mut Checker, arguments: &Arguments, is_metric: bool) -> Result<Value> {
    let point = checker.projected(&arguments[0], &arguments[1], is_metric)?;
    // A set that names no space takes the point's.
    if let (Value::Sketch(_), Value::Num(point)) = (&arguments[0], &point) {
        checker.check_origin(&arguments[1], &point.home(checker.g), Needs::Norm, arguments.span);
    }
    Ok(point)
}

/// The projection of a point, or the projection as an operator.
fn project(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    if arguments.get(1).is_some() {
        return nearest(checker, &arguments, false);
    }
    let set = arguments.take(checker, 0, |checker, set| checker.placed_set(set, None))?;
    let map = Map::build(checker.g, Shape::Vector(set.space().len()), |x| set.project(checker.g, x))?;
    Ok(Mapping::of_map("the projection", set.space(), set.space(), map).into())
}
