//! Problems as the file states them.

use std::rc::Rc;

use super::operator::Mapping;
use super::{Convex, Family, Num, Template, Value};
use crate::hypotheses::Claim;
use crate::ir::{Binary, Graph, Map, Node, Op, Unary};
use crate::model::{Set, Space, is_smooth};
use crate::source::Result;

pub struct Problem {
    /// The form that it was written in.
    pub class: &'static str,
    pub space: Space,
    pub kind: ProblemKind,
    /// The first function of a `minimize`.
    pub objective: Option<Map>,
    pub wording: Wording,
}

/// The parts as they were written, where the kind has merged them.
#[derive(Clone)]
pub enum Wording {
    Plain,
    /// The g, h and L of `minimize(f, g, h, L)`.
    Composite(Rc<(Convex, Convex, Mapping)>),
    /// The functions of a game's players.
    Game(Rc<Family>),
    /// Both problems of a split equality, each with its map.
    Equality(Rc<[(Rc<Problem>, Mapping); 2]>),
}

/// The operators here are placed by their roles, and marked for the count of evaluations.
pub enum ProblemKind {
    /// The operator has no cone.
    Vi(Mapping, Rc<Set>),
    /// One to three operators.
    Inclusion(Vec<Mapping>),
    Equilibrium(Bifunction, Rc<Set>),
    FixedPoint(Maps),
    Hammerstein {
        k: Map,
        f: Map,
        right: Node,
    },
    Common(Vec<Rc<Problem>>),
    Every(Every),
    Split(Rc<Problem>, Mapping, Rc<Problem>),
    /// The set varies with the leaf, which stands for the point.
    Quasi(Mapping, Node, Rc<Set>),
    /// The vi of an operator over the solutions of a problem.
    Bilevel(Mapping, Rc<Problem>),
}

/// The common solutions of many problems that are alike. `leaf` stands for the position of one, from 0.
pub struct Every {
    pub leaf: Node,
    pub count: usize,
    /// The index of the first.
    pub first: f64,
    pub part: Rc<Problem>,
}

#[derive(Clone)]
pub struct Bifunction {
    pub space: Space,
    pub u: Node,
    pub v: Node,
    pub value: Node,
}

#[derive(Clone)]
pub enum Maps {
    One(Rc<Mapping>),
    Family(Rc<Family>),
}

impl Maps {
    /// There is at least one map.
    pub fn of(g: &Graph, maps: Vec<Mapping>) -> Self {
        let maps: Vec<Mapping> = maps.iter().map(|map| map.counted_once(g)).collect();
        if let [only] = &maps[..] {
            return Maps::One(Rc::new(only.clone()));
        }
        let space = maps.first().map(|map| map.from.clone());
        Maps::Family(Rc::new(Family { space, ..Family::listed(1.0, maps.into_iter().map(Value::from).collect()) }))
    }

    pub fn value(&self) -> Value {
        match self {
            Maps::One(map) => Value::Operator(map.clone()),
            Maps::Family(family) => Value::Family(family.clone()),
        }
    }
}

impl Bifunction {
    /// f(x, ·)
    pub fn at(&self, g: &Graph, x: Node) -> Map {
        Map { input: self.v, output: g.substitute(&[self.value], &[(self.u, x)])[0] }
    }

    /// u ↦ ∇₂f(u, u), taken from inside `set`.
    pub fn slope(&self, g: &Graph, set: &Set) -> Result<Map> {
        let slope = self.space.gradient(g, &Map { input: self.v, output: self.value })?;
        let inside = g.sided(slope.output, slope.input, set.bounds(g)?);
        Ok(Map { input: self.u, output: Map { output: inside, ..slope }.apply(g, self.u) })
    }

    /// u ↦ ∂₂f(u, u). Terms with kinks in v alone stay a subdifferential.
    pub fn subdifferential(&self, g: &Graph, set: &Set) -> Result<Mapping> {
        const MOST_TERMS: usize = 1_000;
        let (mut smooth, mut kinked) = (g.number(0.0), None);
        let (mut pending, mut count) = (vec![(self.value, g.number(1.0))], 0);
        while let Some((term, factor)) = pending.pop() {
            let args = g.args(term);
            count += 1;
            match g.op(term) {
                _ if !g.depends_on(term, &[self.v]) => {}
                _ if count > MOST_TERMS || is_smooth(g, &Map { input: self.v, output: term }) => {
                    smooth = g.add(smooth, g.mul(term, factor))
                }
                _ if !g.depends_on(term, &[self.u]) => {
                    kinked = Some(g.add(kinked.unwrap_or(g.number(0.0)), g.mul(term, factor)))
                }
                Op::Binary(Binary::Add) => pending.extend([(args[0], factor), (args[1], factor)]),
                Op::Binary(Binary::Sub) => pending.extend([(args[0], factor), (args[1], g.neg(factor))]),
                Op::Unary(Unary::Neg) => pending.push((args[0], g.neg(factor))),
                Op::Binary(Binary::Mul) if g.is_constant(args[1]) => pending.push((args[0], g.mul(factor, args[1]))),
                _ => smooth = g.add(smooth, g.mul(term, factor)),
            }
        }
        let map = Bifunction { value: smooth, ..self.clone() }.slope(g, set)?;
        let convex = kinked.map(|output| Map { input: self.v, output });
        Ok(Mapping { convex, ..Mapping::of_map("the bifunction's gradient", &self.space, &self.space.dual(), map) })
    }

    pub fn value(&self) -> Value {
        let parameters = vec![("u".into(), self.u, self.space.clone()), ("v".into(), self.v, self.space.clone())];
        Value::Template(Rc::new(Template {
            name: "the bifunction".into(),
            parameters,
            result: Num::scalar(self.value),
        }))
    }
}

impl Problem {
    pub fn new(class: &'static str, space: &Space, kind: ProblemKind) -> Self {
        Self { class, space: space.clone(), kind, objective: None, wording: Wording::Plain }
    }

    /// The problem of finding a point in a set.
    pub fn of_set(set: Rc<Set>) -> Self {
        let space = set.space().clone();
        Self::new("vi", &space, ProblemKind::Vi(Mapping::zero("0", &space), set))
    }

    /// The set of its solutions, if it only asks for a point of one or a few sets.
    pub fn as_set(&self, g: &Graph) -> Result<Option<Rc<Set>>> {
        match &self.kind {
            ProblemKind::Vi(operator, set) if operator.single.is_none() && operator.is_single_valued() => {
                Ok(Some(set.clone()))
            }
            ProblemKind::Common(parts) if self.is_feasibility() => {
                let mut all = Set::whole(&self.space);
                for part in parts {
                    let Some(set) = part.as_set(g)? else { return Ok(None) };
                    all = Set::intersection(g, &all, &set)?;
                }
                Ok(Some(Rc::new(all)))
            }
            _ => Ok(None),
        }
    }

    /// Whether all of its parts are sets.
    pub fn is_feasibility(&self) -> bool {
        match &self.kind {
            ProblemKind::Vi(operator, _) => operator.single.is_none() && operator.is_single_valued(),
            ProblemKind::Common(_) | ProblemKind::Every(_) | ProblemKind::Split(..) => {
                self.parts().into_iter().all(|part| part.is_feasibility())
            }
            _ => false,
        }
    }

    pub fn has_family(&self) -> bool {
        matches!(self.kind, ProblemKind::Every(_) | ProblemKind::FixedPoint(Maps::Family(_)))
            || self.parts().into_iter().any(|part| part.has_family())
    }

    /// Whether one operator for all of it only finds a compromise, unless its parts have a common solution.
    pub fn has_parts(&self) -> bool {
        use ProblemKind::*;
        matches!(self.kind, Common(_) | Every(_) | Split(..) | FixedPoint(Maps::Family(_)))
    }

    fn parts(&self) -> Vec<&Rc<Problem>> {
        match &self.kind {
            ProblemKind::Common(parts) => parts.iter().collect(),
            ProblemKind::Split(first, _, second) => vec![first, second],
            ProblemKind::Every(Every { part, .. }) | ProblemKind::Bilevel(_, part) => vec![part],
            _ => Vec::new(),
        }
    }

    /// How many problems it is made of, itself included.
    pub fn size(&self) -> usize {
        1 + self.parts().into_iter().map(|part| part.size()).sum::<usize>()
    }

    pub fn is_hilbert(&self) -> bool {
        self.space.is_hilbert() && self.parts().into_iter().all(|part| part.is_hilbert())
    }

    /// The set that a default start is projected onto.
    pub fn constraint(&self) -> Option<Rc<Set>> {
        match &self.kind {
            ProblemKind::Vi(_, set) | ProblemKind::Equilibrium(_, set) => {
                Some(set.clone()).filter(|set| !set.is_whole())
            }
            ProblemKind::Inclusion(operators) => operators.iter().find_map(|operator| operator.cone.clone()),
            ProblemKind::Common(parts) => parts.iter().find_map(|part| part.constraint()),
            ProblemKind::Split(first, ..) | ProblemKind::Bilevel(_, first) => first.constraint(),
            ProblemKind::FixedPoint(_)
            | ProblemKind::Hammerstein { .. }
            | ProblemKind::Every(_)
            | ProblemKind::Quasi(..) => None,
        }
    }

    /// What its class takes for granted, and its form does not show.
    pub fn premises(&self, g: &Graph) -> Vec<Claim> {
        match &self.kind {
            ProblemKind::Equilibrium(f, set) => {
                let uncounted = g.substitute(&[f.value], &[(g.evaluated(f.u), f.u)])[0];
                Claim::of_equilibrium(g, [f.u, f.v], uncounted, set, matches!(self.wording, Wording::Game(_)))
            }
            // Its parts are alike, so the first and the last stand for all.
            ProblemKind::Every(Every { leaf, count, part, .. }) => {
                let claims = part.premises(g);
                let at =
                    |position: usize| claims.iter().map(move |claim| claim.with(g, *leaf, g.number(position as f64)));
                at(0).chain(at(count - 1)).collect()
            }
            _ => self.parts().into_iter().flat_map(|part| part.premises(g)).collect(),
        }
    }

    /// Forgets which members of its families an earlier method used.
    pub fn forget_members(&self) {
        if let ProblemKind::FixedPoint(Maps::Family(family)) = &self.kind {
            family.used.set(None);
        }
        self.parts().into_iter().for_each(|part| part.forget_members());
    }
}
