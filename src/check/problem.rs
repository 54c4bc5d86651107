//! Problems as the file states them.

use std::cell::Cell;
use std::rc::Rc;

use super::operator::Operator;
use super::value::{Family, Members, Num, Template, Value};
use super::{Checker, count};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::hypotheses::Claim;
use crate::ir::{Graph, Map, Node, Shape};
use crate::model::{Set, Space};

pub struct Problem {
    /// The form that it was written in.
    pub class: &'static str,
    pub space: Space,
    pub statement: Statement,
    /// The first function of a `minimize`.
    pub objective: Option<Map>,
}

/// The operators here are placed by their roles, and marked for the count of evaluations.
pub enum Statement {
    /// The operator has no cone.
    Vi(Operator, Rc<Set>),
    /// One to three operators.
    Inclusion(Vec<Operator>),
    Equilibrium(Bifunction, Rc<Set>),
    FixedPoint(Maps),
    Hammerstein {
        k: Map,
        f: Map,
        right: Node,
    },
    Common(Vec<Rc<Problem>>),
    Split(Rc<Problem>, Operator, Rc<Problem>),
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
    One(Rc<Operator>),
    Family(Rc<Family>),
}

impl Maps {
    /// There is at least one map.
    pub fn of(g: &Graph, maps: Vec<Operator>) -> Self {
        let maps: Vec<Operator> = maps.iter().map(|map| count::marked_once(g, map)).collect();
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
    pub fn new(class: &'static str, space: &Space, statement: Statement) -> Self {
        Self { class, space: space.clone(), statement, objective: None }
    }

    fn parts(&self) -> Vec<&Rc<Problem>> {
        match &self.statement {
            Statement::Common(parts) => parts.iter().collect(),
            Statement::Split(first, _, second) => vec![first, second],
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
        match &self.statement {
            Statement::Vi(_, set) | Statement::Equilibrium(_, set) => Some(set.clone()).filter(|set| !set.is_whole()),
            Statement::Inclusion(operators) => operators.iter().find_map(|operator| operator.cone.clone()),
            Statement::Common(parts) => parts.iter().find_map(|part| part.constraint()),
            Statement::Split(first, ..) => first.constraint(),
            Statement::FixedPoint(_) | Statement::Hammerstein { .. } => None,
        }
    }

    /// What its class takes for granted, and its form does not show.
    pub fn premises(&self, g: &Graph) -> Vec<Claim> {
        match &self.statement {
            Statement::Equilibrium(f, set) => {
                let uncounted = g.substitute(&[f.value], &[(g.evaluated(f.u), f.u)])[0];
                Claim::of_equilibrium(g, [f.u, f.v], uncounted, set)
            }
            _ => self.parts().into_iter().flat_map(|part| part.premises(g)).collect(),
        }
    }

    /// Forgets which members of its families an earlier method used.
    pub fn forget_members(&self) {
        if let Statement::FixedPoint(Maps::Family(family)) = &self.statement {
            family.used.set(None);
        }
        self.parts().into_iter().for_each(|part| part.forget_members());
    }
}

impl Checker<'_> {
    /// A function of two elements of one space, with a number for its value.
    pub(super) fn bifunction(&mut self, value: &Value, space: Option<&Space>, span: Span) -> Result<Bifunction> {
        let f = self.of_two_points(value, space, span)?;
        if self.g.len(f.value) != 1 {
            return Err(Diagnostic::error(format!(
                "a bifunction's value is a number, not {} of them",
                self.g.len(f.value)
            )));
        }
        Ok(Bifunction { value: self.g.sum(f.value), ..f })
    }

    pub(super) fn of_two_points(&mut self, value: &Value, space: Option<&Space>, span: Span) -> Result<Bifunction> {
        let space = match value {
            Value::Template(template) if template.parameters.len() == 2 => template.parameters[0].2.clone(),
            Value::Closure(closure) if closure.parameters.len() >= 2 => self.acting_space(value, space)?,
            Value::Operator(operator) if operator.from.parts().len() == 2 => operator.from.parts().remove(0),
            _ => {
                return Err(self
                    .mismatch("a function of two points", value)
                    .with_hint("declare it as `function f(u: X, v: X) = ...`"));
            }
        };
        let [u, v] = [(); 2].map(|()| self.g.input(Shape::Vector(space.len())));
        let points = [u, v].map(|point| Value::element(point, &space));
        let result = self.in_space(&space, |checker| checker.apply(value, &points, span))?;
        Ok(Bifunction { value: self.array(&result)?.node, space, u, v })
    }
}
