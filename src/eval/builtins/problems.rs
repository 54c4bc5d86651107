//! The forms of problem that are made of operators, functions and sets.

use std::rc::Rc;

use super::{Builtin, builtin};
use crate::eval::Checker;
use crate::eval::arguments::Arguments;
use crate::eval::value::{Bifunction, Convex, Family, Mapping, Maps, Problem, ProblemKind, Value};
use crate::ir::{Graph, Map, Shape};
use crate::model::{EffectiveDomain, Set, Space, unfenced_bifunction};
use crate::source::{Diagnostic, Result};

pub const ALL: &[Builtin] = &[
    builtin("vi", "A C? more?", |checker, arguments| match arguments.get(1) {
        Some(Value::Problem(lower)) if arguments.get(2).is_none() => {
            bilevel(monotone(checker, &arguments, 0, Some(&lower.space))?.counted(checker.g), lower)
        }
        Some(g) if g.is_callable() || arguments.get(2).is_some() => mixed(checker, &arguments),
        set => vi("vi", checker, &arguments, set),
    }),
    builtin("qvi", "A K", quasi),
    builtin("complementarity", "A", |checker, arguments| {
        vi("complementarity", checker, &arguments, super::sets::bare("orthant").as_ref())
    }),
    builtin("inclusion", "A B? C?", inclusion),
    builtin("equilibrium", "f C?", equilibrium),
    builtin("fixed_point", "T ...", fixed_point),
    builtin("hammerstein", "K F w?", hammerstein),
    builtin("each", "...", |_, _| Err(Diagnostic::error("`each` needs at least one value"))),
];

pub fn problem(class: &'static str, space: &Space, kind: ProblemKind) -> Result<Value> {
    Ok(Value::Problem(Rc::new(Problem::new(class, space, kind))))
}

/// The space that the first argument to declare one is in; else one that a matrix or a sketch suggests.
pub fn shared_space(checker: &mut Checker, arguments: &Arguments) -> Result<Option<Space>> {
    let mut suggested = None;
    for value in arguments.values() {
        let own = checker.domain_of(value)?.or_else(|| checker.space_of_set(value));
        match value {
            Value::Space(space) => return Ok(Some(space.clone())),
            Value::Problem(problem) => return Ok(Some(problem.space.clone())),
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
        placed(checker.g, &operator, space)
    })
}

fn placed(g: &Graph, operator: &Mapping, space: Option<&Space>) -> Result<Mapping> {
    if let Some(space) = space.filter(|space| **space != operator.from) {
        return Err(Diagnostic::error(format!(
            "{} acts in {}, but the problem is in {space}",
            operator.name, operator.from
        )));
    }
    operator.monotone(g)?;
    unfenced(g, operator.placed(g, &operator.from.dual(), "the problem")?)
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
    let operator =
        arguments.take(checker, 0, |checker, own| checker.operator(own, space.as_ref(), arguments.span_of(0)))?;
    if let Some((x, image)) =
        operator.unselected().filter(|_| operator.from.is_hilbert() && operator.to == operator.from)
    {
        let (g, space) = (checker.g, &operator.from);
        let set = set_or_whole(checker, set, space).map_err(|error| error.at(arguments.span_of(1)))?;
        let single = Some(Map { input: *x, output: image.best_slope(g, &set, *x)? });
        let selected = Mapping { single, is_applied: true, is_placed: true, ..(*operator).clone() }.counted(g);
        return problem(class, space, ProblemKind::Vi(selected, set));
    }
    let operator = placed(checker.g, &operator, space.as_ref())
        .map_err(|error| error.at(arguments.span_of(0)))?
        .counted(checker.g);
    let space = operator.from.clone();
    let set = set_or_whole(checker, set, &space).map_err(|error| error.at(arguments.span_of(1)))?;
    let set = match &operator.cone {
        Some(own) => Rc::new(Set::intersection(checker.g, own, &set)?),
        None => set,
    };
    problem(class, &space, ProblemKind::Vi(Mapping { cone: None, ..operator }, set))
}

/// `vi(A, g, C)`
fn mixed(checker: &mut Checker, arguments: &Arguments) -> Result<Value> {
    let space = shared_space(checker, arguments)?;
    let mut operators = vec![monotone(checker, arguments, 0, space.as_ref())?.counted(checker.g)];
    let space = operators[0].from.clone();
    for position in (1..3).filter(|&position| arguments.get(position).is_some()) {
        operators.push(subdifferential(checker.g, &term(checker, arguments, position, &space)?)?);
    }
    problem("vi", &space, ProblemKind::Inclusion(operators))
}

pub fn bilevel(upper: Mapping, lower: &Rc<Problem>) -> Result<Value> {
    if matches!(lower.kind, ProblemKind::Bilevel(..) | ProblemKind::Quasi(..)) {
        return Err(Diagnostic::error(format!(
            "the lower level cannot be this `{}`, whose solutions may not form a convex set",
            lower.class
        ))
        .with_hint("a problem has at most two levels, and the lower one is monotone"));
    }
    problem("bilevel vi", &lower.space, ProblemKind::Bilevel(upper, lower.clone()))
}

fn quasi(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let (g, space) = (checker.g, shared_space(checker, &arguments)?);
    let operator = monotone(checker, &arguments, 0, space.as_ref())?.counted(g);
    let space = operator.from.clone();
    if !operator.is_single_valued() {
        return Err(Diagnostic::error("the operator of a `qvi` must be single-valued").at(arguments.span_of(0)));
    }
    let (x, set) = arguments.take(checker, 1, |checker, moving| {
        if !moving.is_callable() {
            return Ok((g.input(space.shape()), checker.set_in(moving, &space)?));
        }
        let moving = checker.operator(moving, Some(&space), arguments.span_of(1))?;
        let (x, set) = moving.image.clone().filter(|_| moving.from.len() == space.len()).ok_or_else(|| {
            Diagnostic::error(format!("the values of {} must be sets in {space}", moving.name))
                .with_hint("write `operator K(x: X) = box(0, 1 + x / 2)`")
        })?;
        Ok((x, checker.set_in(&Value::Set(set), &space)?))
    })?;
    problem("qvi", &space, ProblemKind::Quasi(operator, x, set))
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

/// A function or a set on `space`.
pub fn term(checker: &mut Checker, arguments: &Arguments, position: usize, space: &Space) -> Result<Convex> {
    arguments.take(checker, position, |checker, value| match value {
        Value::Num(num) if checker.g.is_zero(num.node) => Ok(Convex::new(space, None, None)),
        _ if !value.is_callable() => Ok(Convex::new(space, None, Some(checker.set_in(value, space)?))),
        _ => match checker.convex(value, Some(space), arguments.span_of(position))? {
            own if own.space() == *space => Ok(own),
            own => Err(Diagnostic::error(format!(
                "this function is on {}, but the problem needs it on {space}",
                own.space()
            ))),
        },
    })
}

pub fn subdifferential(g: &Graph, function: &Convex) -> Result<Mapping> {
    let own = function.opened(g)?;
    unfenced(g, Convex { is_counted: false, ..own }.subdifferential(g)?)
}

fn equilibrium(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let nearby = arguments.get(1).and_then(|set| checker.space_of_set(set));
    let f = arguments.take(checker, 0, |checker, f| checker.bifunction(f, nearby.as_ref(), arguments.span_of(0)))?;
    let set = set_or_whole(checker, arguments.get(1), &f.space).map_err(|error| error.at(arguments.span_of(1)))?;
    let kind = equilibrium_of(checker.g, f.clone(), set).map_err(|error| error.at(arguments.span_of(0)))?;
    problem("equilibrium", &f.space, kind)
}

pub fn equilibrium_of(g: &Graph, f: Bifunction, set: Rc<Set>) -> Result<ProblemKind> {
    let (value, set) = match unfenced_bifunction(g, &f.space, [f.u, f.v], f.value)? {
        Some(domain) => (domain.finite.output, Rc::new(domain.within(g, &set)?)),
        None => (f.value, set),
    };
    let value = g.substitute(&[value], &[(f.u, g.evaluated(f.u))])[0];
    Ok(ProblemKind::Equilibrium(Bifunction { value, ..f }, set))
}

fn fixed_point(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    if let (Value::Family(family), 1) = (&arguments[0], arguments.given.len())
        && family.has_range()
    {
        let (first, ambient) = (
            checker.member(&arguments[0], &Value::scalar(checker.g.number(family.first)))?,
            checker.context.ambient.clone(),
        );
        let space = checker
            .self_map(&first, ambient.as_ref(), arguments.span_of(0))
            .map_err(|error| error.at(arguments.span_of(0)))?
            .from;
        let family = Family { space: Some(space.clone()), ..(**family).clone() };
        return problem("fixed_point", &space, ProblemKind::FixedPoint(Maps::Family(Rc::new(family))));
    }
    if arguments.values().any(|value| matches!(value, Value::Family(family) if family.space.is_none())) {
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
