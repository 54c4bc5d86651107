//! Operators: calls, sums and resolvents.

use std::rc::Rc;

use super::Checker;
use super::value::{Form, Num, Value};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::ir::{Graph, Map, Node, Op, Shape};
use crate::model::{self, Accuracy, Monotone, Set, Space};
use crate::syntax::tree::Operator as Sign;

/// The sum of a map, a subdifferential and a normal cone; or a map to sets. With no part it is 0.
#[derive(Clone)]
pub struct Operator {
    pub name: String,
    pub from: Space,
    pub to: Space,
    /// Whether `->` or a role in a problem has said where its values lie.
    pub is_placed: bool,
    /// Its value may be a number, which stands for the constant element.
    pub single: Option<Map>,
    pub convex: Option<Map>,
    pub cone: Option<Rc<Set>>,
    /// A leaf, and the set that it is mapped to.
    pub image: Option<(Node, Rc<Set>)>,
    /// Whether calls of its set-valued part count as evaluations.
    pub is_counted: bool,
    /// Whether it is the map of a fixed-point problem, whose value is a point even where it has a set of them.
    pub is_applied: bool,
}

impl Operator {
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

    /// The same operator, with its calls counted.
    pub fn counted(&self, g: &Graph) -> Self {
        let mark = |map: Map| match g.op(map.output) {
            Op::Evaluated => map,
            _ => Map { output: g.evaluated(map.output), ..map },
        };
        Self { single: self.single.map(mark), is_counted: self.single.is_none(), ..self.clone() }
    }

    /// The same operator with its values in `to`, as `role` needs.
    pub fn placed(&self, g: &Graph, to: &Space, role: &str) -> Result<Self> {
        let is_number = self.single.is_some_and(|map| g.shape(map.output) == Shape::Scalar);
        let has_grid = |space: &Space| space.parts().iter().any(|part| part.grid().is_some());
        let is_elsewhere = match self.is_placed {
            true => self.to.hilbert() != to.hilbert() && (has_grid(&self.to) || has_grid(to)),
            false => has_grid(&self.to) && self.to != self.from && self.to.hilbert() != to.hilbert(),
        };
        if !is_number && (self.to.len() != to.len() || is_elsewhere) {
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
        if let Some((leaf, image)) = &self.image {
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
        if self.image.is_some() {
            return Err(Diagnostic::error(format!(
                "{} has sets for its values, so it has no resolvent here",
                self.name
            ))
            .with_hint("such a map can have fixed points; write a monotone one with `subdiff` or `normal_cone`"));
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
        if self.image.is_some() || other.image.is_some() {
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
        Ok(Self { single, convex, cone, is_placed: self.is_placed, ..own })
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

impl Checker<'_> {
    /// The operator that maps the leaf `x` to `result`.
    pub(super) fn operator_from(
        &mut self,
        name: &str,
        x: Node,
        from: Space,
        to: Option<Space>,
        result: &Value,
    ) -> Result<Operator> {
        let g = self.g;
        let operator = Operator { is_placed: to.is_some(), ..Operator::zero(name, &from) };
        if result.is_set() {
            let to = to.unwrap_or(from);
            return Ok(Operator { image: Some((x, self.set_in(result, &to)?)), to, ..operator });
        }
        let (output, to) = match (to, result) {
            (Some(to), _) => (self.reshaped(result, &to)?, to),
            (None, Value::Num(Num { form: Form::Scalar, node, .. })) => (*node, from),
            (None, _) => {
                let own = if let Value::Tuple(_) = result { self.reshaped(result, &from).ok() } else { None };
                self.signal = None;
                let num = own.map_or_else(|| self.vector(result), |node| Ok(Num::element(node, &from)))?;
                let is_plain = num.space.is_none() && g.len(num.node) == from.len();
                (num.node, if is_plain { from } else { num.home(g) })
            }
        };
        Ok(Operator { single: Some(Map { input: x, output }), to, ..operator })
    }

    pub(super) fn call_operator(&mut self, operator: &Operator, x: Node) -> Result<Value> {
        let image = operator.image.as_ref().map(|(leaf, image)| Rc::new(image.substitute(self.g, &[(*leaf, x)])));
        let node = match &image {
            Some(image) if !operator.is_applied => return Ok(Value::Set(image.clone())),
            Some(image) if operator.is_counted => self.g.evaluated(image.project(self.g, x)?),
            Some(image) => image.project(self.g, x)?,
            None => operator.value(self.g, x)?,
        };
        if operator.is_applied {
            self.memory.images.insert(node, image);
        }
        let value = Num::element(node, &operator.to);
        Ok(Value::Num(if operator.is_placed { value } else { value.loosened() }))
    }

    pub(super) fn adjoint(&mut self, value: &Value) -> Result<Operator> {
        self.operator(value, None, Span::default())?.adjoint(self.g)
    }

    /// Sums, multiples and compositions.
    pub(super) fn combined_operators(&mut self, sign: Sign, a: &Value, b: &Value) -> Result<Value> {
        let g = self.g;
        let is_number = |value: &Value| matches!(value, Value::Num(num) if num.is_number());
        let Some(space) = [b, a]
            .iter()
            .find_map(|value| if let Value::Operator(own) = value { Some(own.from.clone()) } else { None })
        else {
            return Err(self.mismatch("a number or an array", if a.is_callable() { a } else { b }));
        };
        let mut operator = |value| self.operator(value, Some(&space), Span::default());
        Ok(Value::from(match sign {
            Sign::Add => operator(a)?.plus(g, &*operator(b)?)?,
            Sign::Subtract => {
                let (a, b) = (operator(a)?, operator(b)?);
                a.plus(g, &self.scaled(&b, g.number(-1.0))?)?
            }
            Sign::Multiply if is_number(a) || is_number(b) => {
                let (factor, other) = if is_number(a) { (a, b) } else { (b, a) };
                let other = operator(other)?;
                let factor = self.scalar(factor)?;
                self.scaled(&other, factor)?
            }
            Sign::Divide if is_number(b) => {
                let other = operator(a)?;
                let factor = g.div(g.number(1.0), self.scalar(b)?);
                self.scaled(&other, factor)?
            }
            Sign::Multiply if b.is_callable() => {
                let inner = operator(b)?;
                let outer = self.operator(a, Some(&inner.to), Span::default())?;
                let first = inner.placed(g, &outer.from, "the composition")?.map(g)?;
                let map = Map { output: outer.value(g, first.output)?, ..first };
                Operator { is_placed: outer.is_placed, ..Operator::of_map(&outer.name, &inner.from, &outer.to, map) }
            }
            _ => {
                return Err(Diagnostic::error("operators can be added, scaled by a number and composed")
                    .with_hint("to apply one, call it, as in `A(x)`"));
            }
        }))
    }

    fn scaled(&mut self, operator: &Operator, factor: Node) -> Result<Operator> {
        let g = self.g;
        if operator.image.is_some() {
            return Err(Diagnostic::error("a map whose values are sets cannot be scaled; scale its set instead"));
        }
        if !operator.is_single_valued() && g.peek(factor).is_some_and(|factor| factor[0] < 0.0) {
            return Err(Diagnostic::error("a negative multiple of a subdifferential or a normal cone is not monotone"));
        }
        let scale = |map: Map| Map { output: g.mul(map.output, factor), ..map };
        Ok(Operator { single: operator.single.map(scale), convex: operator.convex.map(scale), ..operator.clone() })
    }
}
