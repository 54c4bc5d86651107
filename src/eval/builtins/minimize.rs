//! `minimize`, with its sets, further terms and linear maps.

use std::rc::Rc;

use super::problems::{bilevel, shared_space, subdifferential, term};
use super::{Builtin, builtin};
use crate::eval::Checker;
use crate::eval::arguments::Arguments;
use crate::eval::value::{Convex, Mapping, Problem, ProblemKind, Value, Wording};
use crate::ir::{Graph, Map, Shape};
use crate::model::{EffectiveDomain, Space, is_known_convex, is_smooth};
use crate::source::{Diagnostic, Result};

pub const ALL: &[Builtin] = &[builtin("minimize", "f g? C? L?", minimize)];

fn minimize(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    let space = shared_space(checker, &arguments)?;
    let (f, space) =
        arguments.take(checker, 0, |checker, f| checker.functional(f, space.as_ref(), arguments.span_of(0)))?;
    let domain = EffectiveDomain::of(g, &space, &f).map_err(|error| error.at(arguments.span_of(0)))?;
    let f = domain.as_ref().map_or(f, |domain| domain.finite);
    let first = match is_smooth(g, &f) {
        true => Mapping::of_map("the gradient", &space, &space.dual(), space.gradient(g, &f)?),
        false => Convex::new(&space, Some(f), None).subdifferential(g)?,
    };
    let mut operators = vec![first.counted(g)];
    let is_link = |value: &Value| {
        matches!(value, Value::Operator(own) if own.single.is_some_and(|map| g.shape(map.output) != Shape::Scalar))
            || value.size(g).is_some()
    };
    let last =
        if arguments.get(3).is_some() { Some(3) } else { arguments.get(2).filter(|own| is_link(own)).map(|_| 2) };
    let is_bilevel = matches!(arguments.get(1), Some(Value::Problem(_))) && arguments.get(2).is_none();
    let mut wording = Wording::Plain;
    if let Some(last) = last {
        let (plain, outer, link) = composite(checker, &arguments, last, &space)?;
        operators.extend([subdifferential(g, &plain)?, subdifferential(g, &composed(g, &outer, &link)?)?]);
        let fence = Convex::new(&space, None, domain.as_ref().map(|domain| Rc::new(domain.set.clone())));
        wording = Wording::Composite(Rc::new((
            if fence.set.is_some() { plain.plus(g, &fence)? } else { plain },
            outer,
            link,
        )));
    }
    for position in (1..3).filter(|&position| arguments.get(position).is_some() && last.is_none() && !is_bilevel) {
        let own = term(checker, &arguments, position, &space)?;
        operators.push(subdifferential(g, &own).map_err(|error| error.at(arguments.span_of(position)))?);
    }
    if let Some(domain) = domain {
        let cone = Mapping::normal_cone(&Rc::new(domain.set));
        let last = if operators.len() > 1 { operators.pop() } else { None };
        operators.push(last.map_or(Ok(cone.clone()), |last| last.plus(g, &cone))?);
    }
    if let Some(Value::Problem(lower)) = arguments.get(1).filter(|_| is_bilevel) {
        return if is_known_convex(g, &f) && operators.len() == 1 {
            bilevel(operators.remove(0), lower)
        } else {
            Err(Diagnostic::error(
                "over the solutions of a problem, only a function that is convex by its form can be minimised",
            )
            .at(arguments.span_of(0))
            .with_hint("write `vi(grad(f), p)` for a stationary point"))
        };
    }
    let kind = ProblemKind::Inclusion(operators);
    Ok(Value::Problem(Rc::new(Problem { objective: Some(f), wording, ..Problem::new("minimize", &space, kind) })))
}

/// The g, h and L of a `minimize` whose last argument is at `last`.
fn composite(
    checker: &mut Checker,
    arguments: &Arguments,
    last: usize,
    space: &Space,
) -> Result<(Convex, Convex, Mapping)> {
    let g = checker.g;
    let link =
        arguments.take(checker, last, |checker, link| checker.operator(link, Some(space), arguments.span_of(last)))?;
    let outer = arguments.get(last - 1).ok_or_else(|| Diagnostic::error("`minimize(f, g, h, L)` needs its h"))?;
    let typed = if let Value::Set(set) = outer { Some(set.space().clone()) } else { checker.domain_of(outer)? };
    let to = typed.unwrap_or_else(|| link.to.clone());
    let link = link.placed(g, &to, "h").and_then(|link| match link.from == *space {
        true => link.adjoint(g).map(|_| link).map_err(|_| {
            Diagnostic::error("the L of `minimize(f, g, h, L)` must be linear")
                .with_hint("move an offset into h, and write any other h(L(x)) as one function")
        }),
        false => Err(Diagnostic::error(format!("{} acts in {}, but the problem is in {space}", link.name, link.from))),
    });
    let link = link.map_err(|error| error.at(arguments.span_of(last)))?;
    let plain = if last == 3 && arguments.get(1).is_some() {
        term(checker, arguments, 1, space)?
    } else {
        Convex::new(space, None, None)
    };
    Ok((plain, term(checker, arguments, last - 1, &to)?, link))
}

/// h ∘ L
fn composed(g: &Graph, outer: &Convex, link: &Mapping) -> Result<Convex> {
    let (outer, map) = (outer.opened(g)?, link.map(g)?);
    let set = outer.set.map(|set| set.preimage(g, &link.from, &map)).transpose()?;
    Ok(Convex::new(&link.from, outer.formula.map(|h| Map { output: h.apply(g, map.output), ..map }), set.map(Rc::new)))
}
