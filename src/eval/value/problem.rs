//! Problems as the file states them.

use std::cell::Cell;
use std::rc::Rc;

use super::operator::Mapping;
use super::{Family, Members, Num, Template, Value};
use crate::hypotheses::Claim;
use crate::ir::{Graph, Map, Node};
use crate::model::{Set, Space};
use crate::source::Result;

pub struct Problem {
    /// The form that it was written in.
    pub class: &'static str,
    pub space: Space,
    pub kind: ProblemKind,
    /// The first function of a `minimize`.
    pub objective: Option<Map>,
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
    Split(Rc<Problem>, Mapping, Rc<Problem>),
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
        Maps::Family(Rc::new(Family {
            first: 1.0,
            last: maps.len() as f64,
            space: maps.first().map(|map| map.from.clone()),
            members: Members::Listed(maps.into_iter().map(Rc::new).collect()),
            used: Cell::new(None),
        }))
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
        Self { class, space: space.clone(), kind, objective: None }
    }

    fn parts(&self) -> Vec<&Rc<Problem>> {
        match &self.kind {
            ProblemKind::Common(parts) => parts.iter().collect(),
            ProblemKind::Split(first, _, second) => vec![first, second],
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
            ProblemKind::Split(first, ..) => first.constraint(),
            ProblemKind::FixedPoint(_) | ProblemKind::Hammerstein { .. } => None,
        }
    }

    /// What its class takes for granted, and its form does not show.
    pub fn premises(&self, g: &Graph) -> Vec<Claim> {
        match &self.kind {
            ProblemKind::Equilibrium(f, set) => {
                let uncounted = g.substitute(&[f.value], &[(g.evaluated(f.u), f.u)])[0];
                Claim::of_equilibrium(g, [f.u, f.v], uncounted, set)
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
