//! Operators, with their sums and resolvents.

use std::rc::Rc;

use super::{Form, Num};
use crate::ir::{Graph, Map, Node, Op, Shape};
use crate::model::{self, Accuracy, Monotone, Set, Space};
use crate::source::{Diagnostic, Result};

/// The sum of a map, a subdifferential and a normal cone; or a map to sets. With no part it is 0.
#[derive(Clone)]
pub struct Mapping {
    pub name: String,
    pub from: Space,
    pub to: Space,
    /// Whether `->` or a role in a problem has said where its values lie.
    pub is_placed: bool,
    /// Its value may be a number, which stands for the constant element.
    pub single: Option<Map>,
    pub convex: Option<Map>,
    pub cone: Option<Rc<Set>>,
    /// A leaf, and the set that it is mapped to. Beside it `single` selects a point of that set.
    pub image: Option<(Node, Rc<Set>)>,
    /// Whether calls of its set-valued part count as evaluations.
    pub is_counted: bool,
    /// Whether it is the map of a fixed-point problem, whose value is a point even where it has a set of them.
    pub is_applied: bool,
}

impl Mapping {
    pub fn zero(name: &str, from: &Space) -> Self {
        Self {
            name: name.into(),
            from: from.clone(),
            to: from.dual(),
            is_placed: true,
            single: None,
            convex: None,
            cone: None,
            image: None,
            is_counted: false,
            is_applied: false,
        }
    }

    pub fn of_map(name: &str, from: &Space, to: &Space, map: Map) -> Self {
        Self { single: Some(map), to: to.clone(), ..Self::zero(name, from) }
    }

    pub fn identity(g: &Graph, space: &Space) -> Self {
        let x = g.input(Shape::Vector(space.len()));
        Self::of_map("the identity", space, space, Map { input: x, output: x })
    }

    pub fn normal_cone(set: &Rc<Set>) -> Self {
        Self { cone: (!set.is_whole()).then(|| set.clone()), ..Self::zero("the normal cone", set.space()) }
    }

    pub fn is_single_valued(&self) -> bool {
        self.convex.is_none() && self.cone.is_none() && self.image.is_none()
    }

    pub fn substitute(&self, g: &Graph, pairs: &[(Node, Node)]) -> Self {
        let map = |map: Map| Map { output: g.substitute(&[map.output], pairs)[0], ..map };
        let set = |set: &Rc<Set>| Rc::new(set.substitute(g, pairs));
        Self {
            single: self.single.map(map),
            convex: self.convex.map(map),
            cone: self.cone.as_ref().map(set),
            image: self.image.as_ref().map(|(leaf, image)| (*leaf, set(image))),
            ..self.clone()
        }
    }

    /// The sets that are its values, unless a point of them has been selected.
    pub fn unselected(&self) -> Option<&(Node, Rc<Set>)> {
        self.image.as_ref().filter(|_| self.single.is_none())
    }

    /// The same operator, with its calls counted.
    pub fn counted(&self, g: &Graph) -> Self {
        let mark = |map: Map| match g.op(map.output) {
            Op::Evaluated => map,
            _ => Map { output: g.evaluated(map.output), ..map },
        };
        Self { single: self.single.map(mark), is_counted: self.single.is_none(), ..self.clone() }
    }

    /// The same, unless it is made of calls that are counted.
    pub fn counted_once(&self, g: &Graph) -> Self {
        if self.single.is_some_and(|single| has_mark(g, single.output)) { self.clone() } else { self.counted(g) }
    }

    /// The same operator with its values in `to`, as `role` needs.
    pub fn placed(&self, g: &Graph, to: &Space, role: &str) -> Result<Self> {
        let is_number = self.single.is_some_and(|map| g.shape(map.output) == Shape::Scalar);
        let has_grid = |space: &Space| space.parts().iter().any(|part| part.grid().is_some());
        let is_elsewhere = match self.is_placed {
            true => self.to.hilbert() != to.hilbert() && (has_grid(&self.to) || has_grid(to)),
            false => has_grid(&self.to) && self.to != self.from && self.to.hilbert() != to.hilbert(),
        };
        let is_misshapen = !self.to.matrices().is_empty() && self.to.matrices() != to.matrices();
        if !is_number && (self.to.len() != to.len() || is_elsewhere || is_misshapen) {
            return Err(Diagnostic::error(format!(
                "{} has its values in {}, but {role} needs them in {to}",
                self.name, self.to
            )));
        }
        let widen = |map: Map| Map { output: g.broadcast(map.output, Shape::Vector(to.len())), ..map };
        Ok(Self { single: self.single.map(widen), to: to.clone(), is_placed: true, ..self.clone() })
    }

    /// The value of the single-valued part, in the shape that its body gave it.
    pub fn raw_value(&self, g: &Graph, x: Node) -> Num {
        let node = self.single.map_or_else(|| g.zeros(Shape::Vector(self.to.len())), |map| map.apply(g, x));
        Num::new(node, if g.shape(node) == Shape::Scalar { Form::Scalar } else { Form::Vector })
    }

    /// One of its values at `x`; of a set, the nearest to `x`.
    pub fn value(&self, g: &Graph, x: Node) -> Result<Node> {
        if self.cone.is_some() {
            return Err(cone_called());
        }
        if let Some((leaf, image)) = self.unselected() {
            let nearest = image.substitute(g, &[(*leaf, x)]).project(g, x)?;
            return Ok(if self.is_counted { g.evaluated(nearest) } else { nearest });
        }
        let single = g.broadcast(self.raw_value(g, x).node, Shape::Vector(self.to.len()));
        let Some(convex) = &self.convex else { return Ok(single) };
        let slope = self.from.gradient(g, convex)?.apply(g, x);
        Ok(g.add(single, if self.is_counted { g.evaluated(slope) } else { slope }))
    }

    pub fn map(&self, g: &Graph) -> Result<Map> {
        Map::build(g, Shape::Vector(self.from.len()), |x| self.value(g, x))
    }

    pub fn monotone(&self, g: &Graph) -> Result<Monotone> {
        if self.unselected().is_some() {
            return Err(Diagnostic::error(format!(
                "{} has sets for its values, so it has no resolvent here",
                self.name
            ))
            .with_hint("such a map can have fixed points, or be that of a `vi`; write a monotone one with `subdiff` or `normal_cone`"));
        }
        let single = self.placed(g, &self.from.dual(), "a monotone operator")?.single;
        Ok(Monotone { space: self.from.clone(), single, convex: self.convex, cone: self.cone.as_deref().cloned() })
    }

    pub fn plus(&self, g: &Graph, other: &Self) -> Result<Self> {
        if self.from != other.from {
            return Err(Diagnostic::error(format!(
                "these operators act in different spaces: {} and {}",
                self.from, other.from
            )));
        }
        if self.unselected().is_some() || other.unselected().is_some() {
            return Err(Diagnostic::error("a map whose values are sets cannot be part of a sum"));
        }
        let (own, other) = (self.placed(g, &self.to, "their sum")?, other.placed(g, &self.to, "their sum")?);
        let add = |a: Option<Map>, b: Option<Map>| match (a, b) {
            (Some(a), Some(b)) => Some(Map { output: g.add(a.output, b.apply(g, a.input)), ..a }),
            _ => a.or(b),
        };
        let cone = match (&own.cone, &other.cone) {
            (Some(a), Some(b)) => Some(Rc::new(Set::intersection(g, a, b)?)),
            (a, b) => a.clone().or(b.clone()),
        };
        let (single, convex) = (add(own.single, other.single), add(own.convex, other.convex));
        Ok(Self { single, convex, cone, image: None, is_placed: self.is_placed, ..own })
    }

    /// x ↦ `change` of x and the value at x.
    pub fn changed(&self, g: &Graph, to: &Space, change: impl FnOnce(Node, Node) -> Node) -> Result<Self> {
        let map = self.map(g)?;
        Ok(Self::of_map(&self.name, &self.from, to, Map { output: change(map.input, map.output), ..map }))
    }

    /// The map x ↦ resolvent(self, step, x).
    pub fn resolvent(&self, g: &Graph, step: Node) -> Result<Self> {
        let monotone = self.monotone(g)?;
        let map =
            Map::build(g, Shape::Vector(self.from.len()), |x| monotone.resolvent(g, step, x, Accuracy::default()))?;
        Ok(Self::of_map("the resolvent", &self.from, &self.from, map))
    }

    pub fn adjoint(&self, g: &Graph) -> Result<Self> {
        let map = model::adjoint(g, &self.map(g)?, &self.from, &self.to)?;
        Ok(Self { is_placed: self.is_placed, ..Self::of_map("the adjoint", &self.to.dual(), &self.from.dual(), map) })
    }
}

pub fn cone_called() -> Diagnostic {
    Diagnostic::error("a normal cone cannot be called").with_hint("use its `resolvent`, or `project`")
}

/// Whether computing `value` counts an evaluation, in an inner solve too.
fn has_mark(g: &Graph, value: Node) -> bool {
    g.all_varying(&[value]).into_iter().any(|node| match g.op(node) {
        Op::Call(id) => g.call(id).routines.iter().flat_map(|routine| routine.roots()).any(|root| has_mark(g, root)),
        op => op == Op::Evaluated,
    })
}
