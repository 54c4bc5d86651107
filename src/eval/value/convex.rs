//! Convex functions that are more than a formula: with a set for their domain, or conjugated.

use std::rc::Rc;

use super::Mapping;
use crate::ir::{Graph, Map, Node};
use crate::model::{Accuracy, Set, Space, minimiser, prox};
use crate::source::{Diagnostic, Result};

/// A formula plus the indicator of a set, or the conjugate of that. With neither part the sum is 0.
#[derive(Clone)]
pub struct Convex {
    /// That of the formula and the set.
    pub home: Space,
    pub formula: Option<Map>,
    pub set: Option<Rc<Set>>,
    pub is_conjugate: bool,
    /// Whether its values and gradients count as evaluations.
    pub is_counted: bool,
}

impl Convex {
    pub fn new(home: &Space, formula: Option<Map>, set: Option<Rc<Set>>) -> Self {
        Self {
            home: home.clone(),
            formula,
            set: set.filter(|set| !set.is_whole()),
            is_conjugate: false,
            is_counted: false,
        }
    }

    /// The set-valued part of an operator.
    pub fn of(operator: &Mapping) -> Self {
        Self::new(&operator.from, operator.convex, operator.cone.clone())
    }

    pub fn space(&self) -> Space {
        if self.is_conjugate { self.home.dual() } else { self.home.clone() }
    }

    pub fn substitute(&self, g: &Graph, pairs: &[(Node, Node)]) -> Self {
        let Mapping { convex, cone, .. } = self.parts().substitute(g, pairs);
        Self { formula: convex, set: cone, ..self.clone() }
    }

    fn parts(&self) -> Mapping {
        Mapping { convex: self.formula, cone: self.set.clone(), ..Mapping::zero("the subdifferential", &self.home) }
    }

    fn finite(&self, g: &Graph) -> Map {
        self.formula.unwrap_or_else(|| Map { input: g.input(self.home.shape()), output: g.number(0.0) })
    }

    /// The point at which a conjugate's supremum is reached, which is its gradient at `y`.
    fn support(&self, g: &Graph, y: Node) -> Result<Node> {
        let f = self.finite(g);
        let tilted = Map { output: g.sub(g.sum(f.output), self.home.dot(g, y, f.input)), ..f };
        minimiser(g, &self.home, &tilted, self.set.as_deref())
    }

    pub fn value(&self, g: &Graph, x: Node) -> Result<Node> {
        let at = |point| g.sum(self.finite(g).apply(g, point));
        let value = match &self.set {
            // A maximum changes as its terms do at the maximiser (Danskin, 1966).
            _ if self.is_conjugate => {
                let point = g.frozen(self.support(g, x)?);
                g.sub(self.home.dot(g, x, point), at(point))
            }
            Some(set) => g.select(set.holds(g, x)?, at(x), g.number(f64::INFINITY)),
            None => at(x),
        };
        Ok(if self.is_counted { g.evaluated(value) } else { value })
    }

    /// The same as a formula in an unknown, whose set a solver will find as constraints.
    pub fn formula_in(&self, g: &Graph, x: Node) -> Result<Node> {
        let Some(set) = self.set.as_ref().filter(|set| !self.is_conjugate && !set.is_box(g)) else {
            return self.value(g, x);
        };
        Ok(g.select(set.is_met(g, x)?, g.sum(self.finite(g).apply(g, x)), g.number(f64::INFINITY)))
    }

    pub fn gradient(&self, g: &Graph) -> Result<Mapping> {
        let space = self.space();
        let map = match self.set {
            _ if self.is_conjugate => Map::build(g, space.shape(), |y| self.support(g, y))?,
            Some(_) => {
                return Err(Diagnostic::error("this function holds a constraint, so it has no gradient")
                    .with_hint("use its `prox`, or write the method for `minimize(f, C)`"));
            }
            None => space.gradient(g, &self.finite(g))?,
        };
        let gradient = Mapping::of_map("the gradient", &space, &space.dual(), map);
        Ok(if self.is_counted { gradient.counted(g) } else { gradient })
    }

    pub fn subdifferential(&self, g: &Graph) -> Result<Mapping> {
        if self.is_conjugate { self.gradient(g) } else { Ok(Mapping { is_counted: self.is_counted, ..self.parts() }) }
    }

    pub fn prox(&self, g: &Graph, step: Node, w: Node) -> Result<Node> {
        let own = |step, w| prox(g, &self.home, &self.finite(g), step, w, self.set.as_deref(), Accuracy::default());
        match self.is_conjugate {
            false => own(step, w),
            // Moreau's identity.
            true if self.home.is_hilbert() => {
                Ok(g.sub(w, g.mul(step, own(g.div(g.number(1.0), step), g.div(w, step))?)))
            }
            true => Err(Diagnostic::error(format!("the prox of a conjugate needs a Hilbert space, not {}", self.home))),
        }
    }

    /// The same as a formula on a set.
    pub fn opened(&self, g: &Graph) -> Result<Self> {
        if !self.is_conjugate {
            return Ok(self.clone());
        }
        let space = self.space();
        Ok(Self::new(&space, Some(Map::build(g, space.shape(), |y| self.value(g, y))?), None))
    }

    pub fn minimiser(&self, g: &Graph) -> Result<Node> {
        let own = self.opened(g)?;
        minimiser(g, &own.home, &own.finite(g), own.set.as_deref())
    }

    pub fn plus(&self, g: &Graph, other: &Self) -> Result<Self> {
        let sum = Self::of(&self.opened(g)?.parts().plus(g, &other.opened(g)?.parts())?);
        Ok(Self { is_counted: self.is_counted || other.is_counted, ..sum })
    }

    /// `factor` is positive.
    pub fn times(&self, g: &Graph, factor: Node) -> Result<Self> {
        let own = self.opened(g)?;
        Ok(Self { formula: own.formula.map(|f| Map { output: g.mul(f.output, factor), ..f }), ..own })
    }
}
