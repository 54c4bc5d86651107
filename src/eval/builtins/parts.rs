//! The forms of problem that are made of other problems.

use std::rc::Rc;

use super::problems::{problem, shared_space};
use super::{Builtin, builtin};
use crate::eval::Checker;
use crate::eval::arguments::{Arguments, Given};
use crate::eval::maps::family::AnyMember;
use crate::eval::names::name_of;
use crate::eval::value::{Env, Every, Mapping, Problem, ProblemKind, Value, Wording};
use crate::ir::Map;
use crate::limits;
use crate::model::{Set, Space};
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{Argument, Binding, ExprKind};

pub const ALL: &[Builtin] = &[
    builtin("common", "p q? ...", common),
    builtin("split", "p D q", split),
    builtin("split_equality", "C A Q B", split_equality),
];

impl Checker<'_> {
    /// A call of a form of problem. A loop among its arguments is a family, and a `common` comes last, since the other
    /// arguments may say which space its sets lie in.
    pub(super) fn problem_call(
        &mut self,
        builtin: &Builtin,
        arguments: &[Argument],
        span: Span,
        env: Env,
    ) -> Result<Value> {
        let mut given = Vec::new();
        for Argument { name, value: expr } in arguments {
            let value = match &expr.kind {
                ExprKind::Call(callee, _)
                    if name_of(callee) == Some("common") && self.scopes.get(env, "common").is_none() =>
                {
                    None
                }
                ExprKind::Comprehension { body, loops }
                    if matches!(builtin.name, "fixed_point" | "common" | "nash") =>
                {
                    let [(index, over)] = &loops[..] else {
                        return Err(Diagnostic::error("a family has one index").at(expr.span));
                    };
                    let body = Binding { name: index.clone(), space: None, value: (**body).clone() };
                    Some(self.generated(body, index, Some(over), env)?.into())
                }
                _ => Some(self.eval(expr, env)?),
            };
            given.push(value.map(|value| Given { name: name.clone(), value, span: expr.span }));
        }
        let known = Arguments { given: given.clone(), span };
        for (position, Argument { name, value: expr }) in
            arguments.iter().enumerate().filter(|own| known.get(own.0).is_none())
        {
            let space = match (builtin.name, position, known.get(1), known.get(3)) {
                ("split", 2, Some(Value::Operator(link)), _) => Some(link.to.clone()),
                ("split", 2, Some(link), _) => link.size(self.g).map(|(rows, _)| Space::euclidean(rows)),
                ("split" | "split_equality", 0, Some(link), _) | ("split_equality", 2, _, Some(link)) => {
                    self.domain_of(link)?
                }
                _ => shared_space(self, &known)?,
            };
            let value = self.within(
                |context| context.ambient = space.or(context.ambient.take()),
                |checker| checker.eval(expr, env),
            )?;
            given[position] = Some(Given { name: name.clone(), value, span: expr.span });
        }
        self.call_builtin(builtin, given.into_iter().flatten().collect(), span)
    }

    /// A problem in `space`, if that is known. A set stands for the problem of finding a point in it.
    fn part(&mut self, value: &Value, space: Option<&Space>) -> Result<Rc<Problem>> {
        let part = match value {
            Value::Problem(part) => part.clone(),
            Value::Space(_) | Value::Set(_) | Value::Sketch(_) => {
                Rc::new(Problem::of_set(self.placed_set(value, space)?))
            }
            _ => return Err(self.mismatch("a problem", value)),
        };
        match space.filter(|space| **space != part.space) {
            Some(space) => {
                Err(Diagnostic::error(format!("this problem is in {}, but it must be in {space}", part.space)))
            }
            None if part.size() > limits::FAMILY_MEMBERS => Err(Diagnostic::limit(
                "the number of parts in this problem",
                format!("{} parts", limits::FAMILY_MEMBERS),
            )),
            None => Ok(part),
        }
    }

    /// The same, or the members of a family of them.
    fn parts(&mut self, value: &Value, space: &mut Option<Space>) -> Result<Vec<Rc<Problem>>> {
        let members = match value {
            Value::Family(family) if family.has_range() && family.last.is_finite() => {
                let own = |checker: &mut Self, member: &Value, _| checker.part(member, space.as_ref());
                // The members of a family inside a member would have to vary with both indices.
                let any = self.any_member(family, family.last, own)?.filter(|any| !any.value.has_family());
                if let Some(AnyMember { leaf, count, value: part }) = any {
                    let (space, first) = (space.insert(part.space.clone()), family.first);
                    return Ok(vec![Rc::new(Problem::new(
                        "common",
                        space,
                        ProblemKind::Every(Every { leaf, count, first, part }),
                    ))]);
                }
                self.members(family, family.last)?
            }
            Value::Family(_) => {
                return Err(Diagnostic::error("this family has no last member")
                    .with_hint("say which, as in `common(C[i] for i in 1..10)`"));
            }
            _ => vec![value.clone()],
        };
        let mut parts = Vec::new();
        for member in members {
            let part = self.part(&member, space.as_ref())?;
            *space = Some(part.space.clone());
            if let ProblemKind::Common(inner) = &part.kind { parts.extend(inner.clone()) } else { parts.push(part) }
        }
        Ok(parts)
    }

    /// A problem and a map that acts in its space, which either may name.
    fn linked(&mut self, arguments: &Arguments, position: usize) -> Result<(Rc<Problem>, Rc<Mapping>)> {
        let is_loose = matches!(&arguments[position], set @ Value::Sketch(_) if self.space_of_set(set).is_none());
        let space = if is_loose { self.domain_of(&arguments[position + 1])? } else { None };
        let part = arguments.take(self, position, |checker, part| checker.part(part, space.as_ref()))?;
        let link = arguments.take(self, position + 1, |checker, link| {
            match checker.operator(link, Some(&part.space), arguments.span_of(position + 1))? {
                link if link.from == part.space => Ok(link),
                link => Err(Diagnostic::error(format!(
                    "{} acts in {}, but the first problem is in {}",
                    link.name, link.from, part.space
                ))),
            }
        })?;
        Ok((part, link))
    }
}

fn common(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let is_one = arguments.get(1).is_none() && !matches!(arguments[0], Value::Family(_));
    if is_one {
        return Err(Diagnostic::error("`common` needs its argument `q`")
            .with_hint("it takes several problems, or a family of them"));
    }
    let own = |value: &Value| match value {
        Value::Problem(part) => Some(part.space.clone()),
        Value::Set(set) => Some(set.space().clone()),
        _ => None,
    };
    let (mut space, mut parts) = (
        arguments.values().find_map(own).or_else(|| arguments.values().find_map(|set| checker.space_of_set(set))),
        Vec::new(),
    );
    for position in (0..arguments.given.len()).filter(|&position| arguments.get(position).is_some()) {
        parts.extend(arguments.take(checker, position, |checker, value| checker.parts(value, &mut space))?);
    }
    match &parts[..] {
        [only] if matches!(only.kind, ProblemKind::Every(_)) => Ok(Value::Problem(only.clone())),
        _ => problem("common", &parts[0].space.clone(), ProblemKind::Common(parts)),
    }
}

fn split(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let (first, link) = checker.linked(&arguments, 0)?;
    let second = arguments
        .take(checker, 2, |checker, part| checker.part(part, matches!(part, Value::Sketch(_)).then_some(&link.to)))?;
    let link =
        link.placed(checker.g, &second.space, "the second problem").map_err(|error| error.at(arguments.span_of(1)))?;
    problem("split", &first.space.clone(), ProblemKind::Split(first, link, second))
}

/// On the pairs (x, y) it is a split problem, whose second set is the point 0 and whose map is Ax − By.
fn split_equality(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let (g, (first, a), (second, b)) = (checker.g, checker.linked(&arguments, 0)?, checker.linked(&arguments, 2)?);
    let to = if b.is_placed && !a.is_placed { b.to.clone() } else { a.to.clone() };
    let placed = |link: &Mapping, position| {
        link.placed(g, &to, "the equation Ax = By").map_err(|error| error.at(arguments.span_of(position)))
    };
    let sides = [(first, placed(&a, 1)?), (second, placed(&b, 3)?)];
    let spaces = sides.each_ref().map(|side| side.0.space.clone());
    let (space, input) = (Space::product(&spaces), g.input(Space::product(&spaces).shape()));
    let points = checker.pieces(input, &spaces);
    let pairs = match [sides[0].0.as_set(g)?, sides[1].0.as_set(g)?] {
        [Some(first), Some(second)] => {
            Problem::of_set(Rc::new(Set::product(g, &[(*first).clone(), (*second).clone()])?))
        }
        _ => {
            let whole = Rc::new(Problem::of_set(Rc::new(Set::whole(&space))));
            let own = sides.iter().zip(&points).map(|((part, _), &output)| {
                let link = Mapping::of_map("a part of the pair", &space, &part.space, Map { input, output });
                Rc::new(Problem::new("split", &space, ProblemKind::Split(whole.clone(), link, part.clone())))
            });
            Problem::new("common", &space, ProblemKind::Common(own.collect()))
        }
    };
    let output = g.sub(sides[0].1.value(g, points[0])?, sides[1].1.value(g, points[1])?);
    let zero = Problem::of_set(Rc::new(Set::point(g, &to, g.zeros(to.shape()))?));
    let kind = ProblemKind::Split(
        Rc::new(pairs),
        Mapping::of_map("Ax − By", &space, &to, Map { input, output }),
        Rc::new(zero),
    );
    Ok(Value::Problem(Rc::new(Problem {
        wording: Wording::Equality(Rc::new(sides)),
        ..Problem::new("split_equality", &space, kind)
    })))
}
