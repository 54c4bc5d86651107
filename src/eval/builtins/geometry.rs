//! Minimisers, Bregman distances and conjugates.

use super::order::best_entry;
use super::{Builtin, builtin};
use crate::eval::Checker;
use crate::eval::arguments::Arguments;
use crate::eval::value::{Convex, Value};
use crate::ir::{Map, Reduction};
use crate::source::{Diagnostic, Result};

pub const ALL: &[Builtin] = &[
    builtin("argmin", "f C?", argmin),
    builtin("bregman", "h y x", bregman),
    builtin("conjugate", "h", |checker, arguments| {
        let ambient = checker.context.ambient.clone().filter(|_| !matches!(arguments[0], Value::Set(_)));
        let h = arguments.take(checker, 0, |checker, h| checker.convex(h, ambient.as_ref(), arguments.span_of(0)))?;
        Ok(Convex { is_conjugate: !h.is_conjugate, is_counted: false, ..h }.into())
    }),
    builtin("mirror_map", "C", |checker, arguments| {
        let (g, set) = (checker.g, arguments.take(checker, 0, |checker, set| checker.placed_set(set, None))?);
        let (space, input) = (set.space(), g.input(set.space().shape()));
        let square = || g.mul(g.mul(space.norm(g, input), space.norm(g, input)), g.number(0.5));
        let output = if set.is_simplex(g) { space.dot(g, input, g.log(input)) } else { square() };
        Ok(Convex::new(space, Some(Map { input, output }), None).into())
    }),
];

fn argmin(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    if !arguments[0].is_callable() && arguments.get(1).is_none() {
        return best_entry(checker, &arguments, Reduction::Min);
    }
    let placed = arguments
        .get(1)
        .and_then(|set| if let Value::Space(space) = set { Some(space.clone()) } else { checker.space_of_set(set) });
    let (g, nearby) = (checker.g, placed.or(checker.context.ambient.clone()));
    let f = arguments.take(checker, 0, |checker, f| match f.is_callable() {
        true => checker.convex(f, nearby.as_ref(), arguments.span_of(0)),
        false => Err(checker.mismatch("a function", f).with_hint("write `argmin(v -> ..., C)`")),
    })?;
    let space = f.space();
    let set = arguments.optional(checker, 1, |checker, set| checker.set_in(set, &space))?;
    Ok(Value::element(f.plus(g, &Convex::new(&space, None, set))?.minimiser(g)?, &space))
}

fn bregman(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let (g, nearby) = (checker.g, checker.space_of(&[&arguments[1], &arguments[2]])?);
    if !arguments[0].is_callable() {
        return Err(Diagnostic::error("the function comes first: `bregman(h, y, x)`").at(arguments.span_of(0)));
    }
    let h = arguments.take(checker, 0, |checker, h| checker.convex(h, Some(&nearby), arguments.span_of(0)))?;
    let space = h.space();
    let mut point = |position| arguments.take(checker, position, |checker, point| checker.element(point, &space));
    let (y, x) = (point(1)?, point(2)?);
    let tangent = g.add(h.value(g, x)?, space.dot(g, h.gradient(g)?.value(g, x)?, g.sub(y, x)));
    Ok(Value::scalar(g.sub(h.value(g, y)?, tangent)))
}
