//! A minimisation or a mixed vi, with its terms grouped as a method names them.

use super::class::TermNames;
use super::view::{Bindings, sum};
use crate::eval::Checker;
use crate::eval::value::{Convex, Mapping, Problem, ProblemKind, Value, Wording};
use crate::ir::Graph;
use crate::model::{Composite, Set, Space, smooth_part};
use crate::source::Result;

impl Checker<'_> {
    pub(super) fn mixed_view(&mut self, problem: &Problem, names: &TermNames) -> Result<Option<Bindings>> {
        let Some((operator, set)) = self.as_vi(problem)? else { return Ok(None) };
        let rest = Convex::new(&problem.space, operator.convex, Some(set));
        Ok(Some(
            [vec![(names.first.clone(), Mapping { convex: None, ..operator }.into())], rest_as(names, rest)].concat(),
        ))
    }
}

/// A function and its set, under the names that there are for them.
fn rest_as(names: &TermNames, mut rest: Convex) -> Bindings {
    let set = names
        .set
        .clone()
        .map(|name| (name, Value::Set(rest.set.take().unwrap_or_else(|| Set::whole(&rest.home).into()))));
    set.into_iter().chain(names.function.clone().map(|name| (name, rest.into()))).collect()
}

pub(super) fn minimize_view(g: &Graph, problem: &Problem, names: &TermNames) -> Result<Option<Bindings>> {
    let (Some(objective), ProblemKind::Inclusion(operators), space) =
        (problem.objective, &problem.kind, &problem.space)
    else {
        return Ok(None);
    };
    let mut first = Convex { is_counted: true, ..Convex::new(space, Some(objective), None) };
    let mut rest = Convex::of(&sum(g, &[&[Mapping::zero("0", space)], &operators[1..]].concat())?);
    // One function that is written as a sum gives its kinks to the term that has a prox.
    if (names.function.is_some() || names.composed.is_some()) && operators[0].convex.is_some() && rest.formula.is_none()
    {
        let (smooth, kinked) = smooth_part(g, &objective)?;
        (first.formula, rest.formula) = (Some(smooth), kinked);
    }
    let mut bindings = Vec::new();
    if let Some([outer_name, link_name]) = &names.composed {
        let (plain, outer, link) = match &problem.wording {
            Wording::Composite(parts) if first.formula == Some(objective) => (**parts).clone(),
            _ => factored(g, rest, operators)?,
        };
        rest = plain;
        bindings.extend([(outer_name.clone(), outer.into()), (link_name.clone(), link.into())]);
    }
    if names.function.is_none() {
        let own = Convex { set: rest.set.clone().filter(|_| names.set.is_none()), ..rest.clone() };
        first = first.plus(g, &own)?;
    }
    Ok(Some([bindings, vec![(names.first.clone(), first.into())], rest_as(names, rest)].concat()))
}

/// `rest` as g + h ∘ L.
fn factored(g: &Graph, rest: Convex, operators: &[Mapping]) -> Result<(Convex, Convex, Mapping)> {
    let space = &rest.home;
    if let Some(Composite { plain, outer, link }) = rest.formula.map_or(Ok(None), |f| Composite::of(g, &f))? {
        let to = Space::euclidean(g.len(link.output));
        let link = Mapping::of_map("the linear map", space, &to, link);
        return Ok((Convex { formula: Some(plain), ..rest }, Convex::new(&to, Some(outer), None), link));
    }
    let identity = Mapping::identity(g, space);
    Ok(match operators {
        [first, plain, outer] if first.convex.is_none() => (Convex::of(plain), Convex::of(outer), identity),
        _ => (rest.clone(), Convex::new(space, None, None), identity),
    })
}
