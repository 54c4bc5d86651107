//! The forms of problem.

use std::cell::Cell;
use std::rc::Rc;

use super::{Builtin, builtin};
use crate::eval::Checker;
use crate::eval::arguments::Arguments;
use crate::eval::value::{Bifunction, Env, Family, Mapping, Maps, Members, Problem, ProblemKind, Value};
use crate::ir::{Graph, Map, Shape};
use crate::model::{EffectiveDomain, Set, Space, is_smooth, unfenced_bifunction};
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::{Expr, Name};

pub const ALL: &[Builtin] = &[
    builtin("vi", "A C?", |checker, arguments| vi("vi", checker, &arguments, arguments.get(1))),
    builtin("complementarity", "A", |checker, arguments| {
        vi("complementarity", checker, &arguments, super::sets::bare("orthant").as_ref())
    }),
    builtin("inclusion", "A B? C?", inclusion),
    builtin("minimize", "f g? C?", minimize),
    builtin("equilibrium", "f C?", equilibrium),
    builtin("fixed_point", "T ...", fixed_point),
    builtin("hammerstein", "K F w?", hammerstein),
    builtin("common", "p q ...", common),
    builtin("split", "p D q", split),
    builtin("each", "...", |_, _| Err(Diagnostic::error("`each` needs at least one value"))),
];

fn problem(class: &'static str, space: &Space, kind: ProblemKind) -> Result<Value> {
    Ok(Value::Problem(Rc::new(Problem::new(class, space, kind))))
}

/// The space that the first argument to declare one is in; else one that a matrix or a sketch suggests.
fn shared_space(checker: &mut Checker, arguments: &Arguments) -> Result<Option<Space>> {
    let mut suggested = None;
    for value in arguments.values() {
        let own = checker.domain_of(value)?.or_else(|| checker.space_of_set(value));
        match value {
            Value::Space(space) => return Ok(Some(space.clone())),
            Value::Sketch(_) | Value::Cone(_) | Value::Num(_) | Value::Sparse(_) => suggested = suggested.or(own),
            _ if own.is_some() => return Ok(own),
            _ => {}
        }
    }
    Ok(suggested.or(checker.context.ambient.clone()))
}

/// An argument as an operator from `space` to its dual.
fn monotone(checker: &mut Checker, arguments: &Arguments, position: usize, space: Option<&Space>) -> Result<Mapping> {
    arguments.take(checker, position, |checker, value| {
        let operator = checker.operator(value, space, arguments.span_of(position))?;
        if let Some(space) = space.filter(|space| **space != operator.from) {
            return Err(Diagnostic::error(format!(
                "{} acts in {}, but the problem is in {space}",
                operator.name, operator.from
            )));
        }
        operator.monotone(checker.g)?;
        unfenced(checker.g, operator.placed(checker.g, &operator.from.dual(), "the problem")?)
    })
}

/// The same operator with the domain of its function as a cone, so that no method can call it and miss that.
fn unfenced(g: &Graph, operator: Mapping) -> Result<Mapping> {
    let Some(domain) = operator.convex.map_or(Ok(None), |f| EffectiveDomain::of(g, &operator.from, &f))? else {
        return Ok(operator);
    };
    let set = operator.cone.as_ref().map_or(Ok(domain.set.clone()), |cone| domain.within(g, cone))?;
    let convex = Some(domain.finite).filter(|f| g.depends_on(f.output, &[f.input]));
    Ok(Mapping { convex, cone: Mapping::normal_cone(&Rc::new(set)).cone, ..operator })
}

fn set_or_whole(checker: &mut Checker, set: Option<&Value>, space: &Space) -> Result<Rc<Set>> {
    set.map_or_else(|| Ok(Rc::new(Set::whole(space))), |set| checker.set_in(set, space))
}

fn vi(class: &'static str, checker: &mut Checker, arguments: &Arguments, set: Option<&Value>) -> Result<Value> {
    let space = shared_space(checker, arguments)?;
    let operator = monotone(checker, arguments, 0, space.as_ref())?.counted(checker.g);
    let space = operator.from.clone();
    let set = set_or_whole(checker, set, &space).map_err(|error| error.at(arguments.span_of(1)))?;
    let set = match &operator.cone {
        Some(own) => Rc::new(Set::intersection(checker.g, own, &set)?),
        None => set,
    };
    problem(class, &space, ProblemKind::Vi(Mapping { cone: None, ..operator }, set))
}

fn inclusion(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let space = shared_space(checker, &arguments)?;
    let mut operators = vec![monotone(checker, &arguments, 0, space.as_ref())?.counted(checker.g)];
    let space = operators[0].from.clone();
    for position in (1..3).filter(|&position| arguments.get(position).is_some()) {
        operators.push(monotone(checker, &arguments, position, Some(&space))?);
    }
    problem("inclusion", &space, ProblemKind::Inclusion(operators))
}

fn minimize(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    let space = shared_space(checker, &arguments)?;
    let (f, space) =
        arguments.take(checker, 0, |checker, f| checker.functional(f, space.as_ref(), arguments.span_of(0)))?;
    let domain = EffectiveDomain::of(g, &space, &f).map_err(|error| error.at(arguments.span_of(0)))?;
    let f = domain.as_ref().map_or(f, |domain| domain.finite);
    let subdifferential = |f| Mapping { convex: Some(f), ..Mapping::zero("the subdifferential", &space) };
    let first = match is_smooth(g, &f) {
        true => Mapping::of_map("the gradient", &space, &space.dual(), space.gradient(g, &f)?),
        false => subdifferential(f),
    };
    let mut operators = vec![first.counted(g)];
    for position in (1..3).filter(|&position| arguments.get(position).is_some()) {
        operators.push(arguments.take(checker, position, |checker, value| {
            if !value.is_callable() {
                return Ok(Mapping::normal_cone(&checker.set_in(value, &space)?));
            }
            let (other, own) = checker.functional(value, Some(&space), arguments.span_of(position))?;
            if own != space {
                return Err(Diagnostic::error(format!("this function is on {own}, but the first is on {space}")));
            }
            unfenced(g, subdifferential(other))
        })?);
    }
    if let Some(domain) = domain {
        let cone = Mapping::normal_cone(&Rc::new(domain.set));
        let last = if operators.len() > 1 { operators.pop() } else { None };
        operators.push(last.map_or(Ok(cone.clone()), |last| last.plus(g, &cone))?);
    }
    let kind = ProblemKind::Inclusion(operators);
    Ok(Value::Problem(Rc::new(Problem { objective: Some(f), ..Problem::new("minimize", &space, kind) })))
}

fn equilibrium(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let nearby = arguments.get(1).and_then(|set| checker.space_of_set(set));
    let f = arguments.take(checker, 0, |checker, f| checker.bifunction(f, nearby.as_ref(), arguments.span_of(0)))?;
    let set = set_or_whole(checker, arguments.get(1), &f.space).map_err(|error| error.at(arguments.span_of(1)))?;
    let (g, place) = (checker.g, |error: Diagnostic| error.at(arguments.span_of(0)));
    let (value, set) = match unfenced_bifunction(g, &f.space, [f.u, f.v], f.value).map_err(place)? {
        Some(domain) => (domain.finite.output, Rc::new(domain.within(g, &set)?)),
        None => (f.value, set),
    };
    let value = g.substitute(&[value], &[(f.u, g.evaluated(f.u))])[0];
    problem("equilibrium", &f.space.clone(), ProblemKind::Equilibrium(Bifunction { value, ..f }, set))
}

fn fixed_point(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    if let Value::Family(_) = arguments[0] {
        let hint = "say which members, as in `fixed_point(S[i] for i in 1..10)`";
        return Err(Diagnostic::error("this is a whole family of maps").at(arguments.span_of(0)).with_hint(hint));
    }
    let space = shared_space(checker, &arguments)?;
    let map = |position| {
        arguments
            .take(checker, position, |checker, map| checker.self_map(map, space.as_ref(), arguments.span_of(position)))
    };
    let maps = (0..arguments.given.len()).map(map).collect::<Result<Vec<_>>>()?;
    problem("fixed_point", &maps[0].from.clone(), ProblemKind::FixedPoint(Maps::of(checker.g, maps)))
}

impl Checker<'_> {
    /// `fixed_point(S[i] for i in ...)`
    pub(super) fn family_problem(&mut self, body: &Expr, loops: &[(Name, Expr)], env: Env) -> Result<Value> {
        let [(index, over)] = loops else { return Err(Diagnostic::error("a family of maps has one index")) };
        let (first, len) = self.eval_as(over, env, Self::range)?;
        if len == 0.0 {
            return Err(Diagnostic::error("this family has no member").at(over.span));
        }
        let at_first = self.scopes.with(env, &index.text, Value::scalar(self.g.number(first)));
        let ambient = self.context.ambient.clone();
        let space =
            self.eval_as(body, at_first, |checker, map| checker.self_map(map, ambient.as_ref(), body.span))?.from;
        let members = Members::Generated { index: index.text.clone(), body: Rc::new(body.clone()), env };
        let family =
            Family { members, first, last: first + len - 1.0, space: Some(space.clone()), used: Cell::new(None) };
        problem("fixed_point", &space, ProblemKind::FixedPoint(Maps::Family(Rc::new(family))))
    }
}

fn hammerstein(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    let dual = checker.domain_of(&arguments[0])?;
    let f = checker
        .strictly(|checker| monotone(checker, &arguments, 1, None))
        .or_else(|_| monotone(checker, &arguments, 1, dual.map(|own| own.dual()).as_ref()))?;
    let space = f.from.clone();
    let k = arguments.take(checker, 0, |checker, k| {
        let k = checker.operator(k, Some(&space.dual()), arguments.span_of(0))?;
        if k.from.hilbert() != space.hilbert() {
            return Err(Diagnostic::error(format!(
                "{} acts in {}, but the values of F lie in {}",
                k.name,
                k.from,
                space.dual()
            )));
        }
        k.placed(g, &space, "the equation")?.map(g)
    })?;
    let right = arguments.optional(checker, 2, |checker, w| checker.element(w, &space))?;
    let f: Map = f.counted(g).map(g)?;
    problem(
        "hammerstein",
        &space,
        ProblemKind::Hammerstein { k, f, right: right.unwrap_or(g.zeros(Shape::Vector(space.len()))) },
    )
}

fn part(checker: &mut Checker, arguments: &Arguments, position: usize, space: Option<&Space>) -> Result<Rc<Problem>> {
    arguments.take(checker, position, |checker, value| {
        let part = match value {
            Value::Problem(part) => part.clone(),
            // A set stands for the problem of finding a point in it.
            _ if value.is_set() => {
                let set = checker.placed_set(value, space)?;
                let space = set.space().clone();
                Rc::new(Problem::new("vi", &space, ProblemKind::Vi(Mapping::zero("0", &space), set)))
            }
            _ => return Err(checker.mismatch("a problem", value)),
        };
        match space.filter(|space| **space != part.space) {
            Some(space) => {
                Err(Diagnostic::error(format!("this problem is in {}, but it must be in {space}", part.space)))
            }
            None if part.size() > crate::limits::FAMILY_MEMBERS => Err(Diagnostic::limit(
                "the number of parts in this problem",
                format!("{} parts", crate::limits::FAMILY_MEMBERS),
            )),
            None => Ok(part),
        }
    })
}

fn common(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let mut parts = vec![part(checker, &arguments, 0, None)?];
    let space = parts[0].space.clone();
    for position in 1..arguments.given.len() {
        parts.push(part(checker, &arguments, position, Some(&space))?);
    }
    let flat = |part: Rc<Problem>| if let ProblemKind::Common(inner) = &part.kind { inner.clone() } else { vec![part] };
    problem("common", &space, ProblemKind::Common(parts.into_iter().flat_map(flat).collect()))
}

fn split(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    let first = part(checker, &arguments, 0, None)?;
    let link =
        arguments.take(checker, 1, |checker, link| checker.operator(link, Some(&first.space), arguments.span_of(1)))?;
    if link.from != first.space {
        let message = format!("{} acts in {}, but the first problem is in {}", link.name, link.from, first.space);
        return Err(Diagnostic::error(message).at(arguments.span_of(1)));
    }
    let second = part(checker, &arguments, 2, matches!(arguments[2], Value::Sketch(_)).then_some(&link.to))?;
    let link = link.placed(g, &second.space, "the second problem").map_err(|error| error.at(arguments.span_of(1)))?;
    problem("split", &first.space.clone(), ProblemKind::Split(first, link, second))
}
