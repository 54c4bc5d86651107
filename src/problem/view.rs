//! A problem seen as one of the class that a method is written for.

use std::rc::Rc;

use super::class::Class;
use super::sums::minimize_view;
use crate::eval::Checker;
use crate::eval::value::{Bifunction, Every, Family, Mapping, Maps, Members, Problem, ProblemKind, Value, Wording};
use crate::ir::{Graph, Map, Node, Shape};
use crate::model::{Set, Space};
use crate::source::Result;

pub type Bindings = Vec<(String, Value)>;

impl Problem {
    /// A Hammerstein equation as the inclusion of (u, v) ↦ (Fu − v, Kv + u − w).
    pub fn lifted(&self, g: &Graph) -> Option<Problem> {
        let ProblemKind::Hammerstein { k, f, right } = &self.kind else { return None };
        let (space, len) = (Space::product(&[self.space.clone(), self.space.dual()]), self.space.len());
        let input = g.input(Shape::Vector(2 * len));
        let (u, v) = (g.slice(input, 0, len), g.slice(input, len, len));
        let output = g.concat(&[g.sub(f.apply(g, u), v), g.sub(g.add(k.apply(g, v), u), *right)]);
        let operator = Mapping::of_map("the equation", &space, &space.dual(), Map { input, output });
        Some(Problem::new(self.class, &space, ProblemKind::Inclusion(vec![operator])))
    }

    /// What stands for a part that a method has and the problem lacks: every point solves it.
    pub(super) fn trivial(g: &Graph, space: &Space, class: &Class) -> Problem {
        let kind = match class {
            Class::FixedPoint(_) => ProblemKind::FixedPoint(Maps::One(Rc::new(Mapping::identity(g, space)))),
            _ => ProblemKind::Vi(Mapping::zero("0", space), Rc::new(Set::whole(space))),
        };
        Problem::new("vi", space, kind)
    }
}

impl Checker<'_> {
    /// The problem's parts under the class's names, if it can be seen as one of that class.
    pub fn view(&mut self, problem: &Problem, class: &Class) -> Result<Option<Bindings>> {
        let g = self.g;
        let named = |names: &[String], values: Vec<Value>| names.iter().cloned().zip(values).collect::<Bindings>();
        Ok(match (class, &problem.kind) {
            (Class::Common(classes), _) => self.common_view(problem, classes)?,
            (Class::Family(class), _) => self.family_view(problem, class)?,
            (Class::Set(name), _) => problem.as_set(g)?.map(|set| vec![(name.clone(), Value::Set(set))]),
            (Class::Minimize(names), _) => minimize_view(g, problem, names)?,
            (Class::Mixed(names), _) => self.mixed_view(problem, names)?,
            (Class::Bilevel(name, class), kind) => {
                let (upper, lower) = match kind {
                    ProblemKind::Bilevel(upper, lower) => (upper.clone(), lower.clone()),
                    _ if let Some((upper, set)) = self.as_vi(problem)? => (upper, Rc::new(Problem::of_set(set))),
                    _ => return Ok(None),
                };
                self.view(&lower, class)?.map(|lower| [vec![(name.clone(), upper.into())], lower].concat())
            }
            (Class::Quasi(names), kind) => {
                let (operator, x, set) = match kind {
                    ProblemKind::Quasi(operator, x, set) => (operator.clone(), *x, set.clone()),
                    _ if let Some((operator, set)) = self.as_vi(problem)? => {
                        (operator, g.input(problem.space.shape()), set)
                    }
                    _ => return Ok(None),
                };
                let moving =
                    Mapping { image: Some((x, set)), to: problem.space.clone(), ..Mapping::zero("K", &problem.space) };
                Some(named(names, vec![operator.into(), moving.into()]))
            }
            (Class::Nash(names, name), ProblemKind::Equilibrium(_, set))
                if let Wording::Game(players) = &problem.wording =>
            {
                let functions = match names.len() {
                    1 => vec![Value::Family(players.clone())],
                    count if count as f64 == players.len() => self.members(players, players.last)?,
                    _ => return Ok(None),
                };
                Some([named(names, functions), vec![(name.clone(), Value::Set(set.clone()))]].concat())
            }
            (Class::Equality(classes), _) if let Wording::Equality(sides) = &problem.wording => {
                let mut bindings = Vec::new();
                for ((class, name), (part, link)) in classes.iter().zip(sides.iter()) {
                    let Some(own) = self.view(part, class)? else { return Ok(None) };
                    bindings.extend(own.into_iter().chain([(name.clone(), link.clone().into())]));
                }
                Some(bindings)
            }
            (Class::Nash(..) | Class::Equality(_), _) => None,
            (Class::Split(first, name, second), kind) => {
                let trivial = Problem::trivial(g, &problem.space, second);
                let (own, link, other) = match kind {
                    ProblemKind::Split(own, link, other) => (&**own, link.clone(), &**other),
                    _ => (problem, Mapping::identity(g, &problem.space), &trivial),
                };
                let parts = self.view(own, first)?.zip(self.view(other, second)?);
                parts.map(|(own, other)| [own, vec![(name.clone(), link.into())], other].concat())
            }
            (Class::Hammerstein(names), ProblemKind::Hammerstein { k, f, right })
                if names.len() == 3 || g.is_zero(*right) =>
            {
                let (space, dual) = (&problem.space, &problem.space.dual());
                let (k, f) = (Mapping::of_map("K", dual, space, *k), Mapping::of_map("F", space, dual, *f));
                Some(named(names, vec![k.into(), f.into(), Value::element(*right, space)]))
            }
            (Class::Complementarity(name), ProblemKind::Vi(operator, _)) if problem.class == "complementarity" => {
                Some(vec![(name.clone(), operator.clone().into())])
            }
            (Class::Hammerstein(_) | Class::Complementarity(_), _) => None,
            (Class::Vi(names), _) => self.as_vi(problem)?.map(|(a, set)| named(names, vec![a.into(), Value::Set(set)])),
            (Class::Inclusion(names), _) => self
                .as_inclusion(problem, names.len())?
                .map(|all| named(names, all.into_iter().map(Value::from).collect())),
            (Class::Equilibrium(names), ProblemKind::Equilibrium(f, set)) => {
                Some(named(names, vec![f.value(), Value::Set(set.clone())]))
            }
            (Class::Equilibrium(names), _) => match self.as_vi(problem)? {
                Some((operator, set)) => {
                    let (Map { input: u, output }, space) = (operator.map(g)?, problem.space.clone());
                    let v = g.input(g.shape(u));
                    let f = Bifunction { value: space.dot(g, output, g.sub(v, u)), space, u, v };
                    Some(named(names, vec![f.value(), Value::Set(set)]))
                }
                None => None,
            },
            (Class::FixedPoint(name), _) => {
                self.as_fixed_point(problem)?.map(|maps| vec![(name.clone(), maps.value())])
            }
        })
    }

    pub fn one_map(&mut self, maps: &Maps) -> Result<Mapping> {
        match maps {
            Maps::One(map) => Ok((**map).clone()),
            Maps::Family(family) => self.family_mean(family),
        }
    }

    /// An operator without a cone, and a set.
    pub fn as_vi(&mut self, problem: &Problem) -> Result<Option<(Mapping, Rc<Set>)>> {
        let (g, space) = (self.g, &problem.space);
        let whole = || Rc::new(Set::whole(space));
        Ok(Some(match &problem.kind {
            ProblemKind::Vi(operator, set) => (operator.clone(), set.clone()),
            ProblemKind::Inclusion(operators) => {
                let sum = sum(g, operators)?;
                (Mapping { cone: None, ..sum.clone() }, sum.cone.unwrap_or_else(whole))
            }
            ProblemKind::Equilibrium(f, set) => {
                (Mapping::of_map("the bifunction's gradient", space, &space.dual(), f.slope(g, set)?), set.clone())
            }
            ProblemKind::FixedPoint(maps) => {
                (self.one_map(maps)?.changed(g, &space.dual(), |x, image| g.sub(x, image))?, whole())
            }
            ProblemKind::Quasi(operator, x, set) => (
                forward_backward(g, operator, *x, set)?.changed(g, &space.dual(), |x, image| g.sub(x, image))?,
                whole(),
            ),
            ProblemKind::Bilevel(upper, lower) => {
                let mut set = self.solutions(lower)?;
                if let Some(cone) = &upper.cone {
                    set = Rc::new(Set::intersection(g, cone, &set)?);
                }
                (Mapping { cone: None, ..upper.clone() }, set)
            }
            // The slope of half the squared distances to the sets.
            ProblemKind::Common(_) | ProblemKind::Every(_) | ProblemKind::Split(..) if problem.is_feasibility() => {
                let zeros = self.as_zeros(problem)?.counted_once(g);
                (Mapping { cone: None, ..zeros.clone() }, zeros.cone.unwrap_or_else(whole))
            }
            ProblemKind::Hammerstein { .. }
            | ProblemKind::Common(_)
            | ProblemKind::Every(_)
            | ProblemKind::Split(..) => return Ok(None),
        }))
    }

    /// `count` operators with the problem's sum.
    pub fn as_inclusion(&mut self, problem: &Problem, count: usize) -> Result<Option<Vec<Mapping>>> {
        let mut operators = match &problem.kind {
            // A lone operator's cone is the second operator of those that have one.
            ProblemKind::Inclusion(operators) if operators.len() > 1 => operators.clone(),
            _ => match self.as_vi(problem)? {
                Some((operator, set)) => vec![operator, Mapping::normal_cone(&set)],
                None => return Ok(None),
            },
        };
        if operators.len() > count {
            let rest = operators.split_off(count - 1);
            operators.push(sum(self.g, &rest)?);
        }
        operators.resize(count, Mapping::zero("0", &problem.space));
        Ok(Some(operators))
    }

    pub fn as_fixed_point(&mut self, problem: &Problem) -> Result<Option<Maps>> {
        let (g, space) = (self.g, &problem.space);
        let applied = |map: Mapping| Mapping { is_applied: true, ..map };
        match &problem.kind {
            ProblemKind::FixedPoint(maps) => return Ok(Some(maps.clone())),
            ProblemKind::Quasi(operator, x, set) => {
                return Ok(Some(Maps::One(Rc::new(forward_backward(g, operator, *x, set)?))));
            }
            // Sets have their projections.
            ProblemKind::Common(parts) if problem.is_feasibility() => {
                let mut maps = Vec::new();
                for part in parts {
                    let Some(own) = self.as_fixed_point(part)? else { return Ok(None) };
                    maps.push(applied(self.one_map(&own)?));
                }
                return Ok(Some(Maps::of(g, maps)));
            }
            &ProblemKind::Every(Every { leaf, count, first, ref part })
                if (part.is_feasibility() || matches!(part.kind, ProblemKind::FixedPoint(_)))
                    && let Some(Maps::One(map)) = self.as_fixed_point(part)? =>
            {
                let members = Members::Alike { leaf, any: Rc::new(applied(map.counted_once(g)).into()) };
                let family =
                    Family { space: Some(space.clone()), ..Family::new(members, first, first + count as f64 - 1.0) };
                return Ok(Some(Maps::Family(Rc::new(family))));
            }
            _ => {}
        }
        let Some(operators) = self.as_inclusion(problem, 1)? else { return Ok(None) };
        Ok(Some(Maps::One(Rc::new(operators[0].resolvent(self.g, self.g.number(1.0))?))))
    }
}

/// x ↦ the projection onto K(x) of a unit step from x, whose fixed points solve a qvi.
fn forward_backward(g: &Graph, operator: &Mapping, leaf: Node, set: &Set) -> Result<Mapping> {
    let space = &operator.from;
    let map = Map::build(g, space.shape(), |x| {
        let moved = space.dual().duality(g, g.sub(space.duality(g, x), operator.value(g, x)?));
        set.substitute(g, &[(leaf, x)]).project(g, moved)
    })?;
    Ok(Mapping::of_map("the projected step", space, space, map))
}

/// There is at least one operator.
pub fn sum(g: &Graph, operators: &[Mapping]) -> Result<Mapping> {
    operators[1..].iter().try_fold(operators[0].clone(), |sum, operator| sum.plus(g, operator))
}
