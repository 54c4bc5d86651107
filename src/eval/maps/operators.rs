//! Makes operators and bifunctions of values, and calls, adds and composes them.

use std::rc::Rc;

use crate::eval::control::counters::{Counter, Counts, steps_within_limit};
use crate::eval::value::{Bifunction, Form, Mapping, Num, Value};
use crate::eval::{Checker, Context};
use crate::ir::{Carried, Loop, Map, Node, Shape};
use crate::model::Space;
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::Operator as Sign;

impl Checker<'_> {
    /// The operator that maps the leaf `x` to `result`.
    pub fn operator_from(
        &mut self,
        name: &str,
        x: Node,
        from: Space,
        to: Option<Space>,
        result: &Value,
    ) -> Result<Mapping> {
        let g = self.g;
        let operator = Mapping { is_placed: to.is_some(), ..Mapping::zero(name, &from) };
        if result.is_set() {
            let to = to.unwrap_or(from);
            return Ok(Mapping { image: Some((x, self.set_in(result, &to)?)), to, ..operator });
        }
        let (output, to) = match (to, result) {
            (Some(to), _) => (self.reshaped(result, &to)?, to),
            (None, Value::Num(Num { form: Form::Scalar, node, .. })) => (*node, from),
            // Beside matrices, one row or column is a matrix too.
            (None, _) if let (Some(_), Some(dims)) = (from.dims(), result.dims(g)) => {
                (self.num(result)?.node, Space::array(&dims))
            }
            (None, _) => {
                let is_tuple = matches!(result, Value::Tuple(_));
                let own = is_tuple.then(|| self.strictly(|checker| checker.reshaped(result, &from)).ok()).flatten();
                let num = own.map_or_else(|| self.shaped(result), |node| Ok(Num::element(node, &from)))?;
                let is_plain = num.space.is_none()
                    && num.form == Form::Vector
                    && from.dims().is_none()
                    && g.len(num.node) == from.len();
                (num.node, if is_plain { from } else { num.home(g) })
            }
        };
        Ok(Mapping { single: Some(Map { input: x, output }), to, ..operator })
    }

    pub fn call_operator(&mut self, operator: &Mapping, x: Node) -> Result<Value> {
        // A method may use the set and not the point that is selected from it, which is a call too.
        let at = || if operator.single.is_some() { self.g.evaluated(x) } else { x };
        let image = operator.image.as_ref().map(|(leaf, image)| Rc::new(image.substitute(self.g, &[(*leaf, at())])));
        let node = match &image {
            Some(_) if operator.single.is_some() => operator.value(self.g, x)?,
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

    pub fn adjoint(&mut self, value: &Value) -> Result<Mapping> {
        self.operator(value, None, Span::default())?.adjoint(self.g)
    }

    /// Sums, multiples and compositions.
    pub fn combined_operators(&mut self, sign: Sign, a: &Value, b: &Value) -> Result<Value> {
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
                Mapping { is_placed: outer.is_placed, ..Mapping::of_map(&outer.name, &inner.from, &outer.to, map) }
            }
            _ => {
                return Err(Diagnostic::error("operators can be added, scaled by a number and composed")
                    .with_hint("to apply one, call it, as in `A(x)`"));
            }
        }))
    }

    /// `T^k`
    pub fn iterated(&mut self, map: &Value, count: &Value) -> Result<Value> {
        let (g, space) = (self.g, self.context.ambient.clone());
        let own = self.operator(map, space.as_ref(), Span::default())?;
        let own = own.placed(g, &own.from, "a power of it")?;
        let hint = "`T^k` applies T again and again, k times; for the power of its value write `T(x)^k`";
        let count = self.scalar(count).map_err(|error| error.with_hint(hint))?;
        let count = match g.is_constant(count) {
            true if g.constant(count)?[0] < 0.0 => {
                return Err(Diagnostic::error("a map cannot be applied a negative number of times").with_hint(hint));
            }
            true => g.number(steps_within_limit(self.whole(&Value::scalar(count), "the power of a map")?)? as f64),
            false => g.ensure(g.less_or_equal(g.number(0.0), count), count, "the power of a map is negative"),
        };
        let [input, leaf] = [(); 2].map(|()| g.input(own.from.shape()));
        let index = g.counter();
        let step =
            |context: &mut Context| context.counters.push(Counter { leaf: index, count: 0, counts: Counts::Open });
        let next = own.value(g, leaf)?;
        let next = self.defining(|checker| checker.within(step, |checker| checker.drawn_anew(next)));
        let carried = vec![Carried { leaf, first: input, next }];
        let output = g.repeated(Loop { carried, ..Loop::new(g, index, 0) }, count, &[])[0];
        Ok(Mapping::of_map(&own.name, &own.from, &own.from, Map { input, output }).into())
    }

    fn scaled(&mut self, operator: &Mapping, factor: Node) -> Result<Mapping> {
        let g = self.g;
        if operator.image.is_some() {
            return Err(Diagnostic::error("a map whose values are sets cannot be scaled; scale its set instead"));
        }
        if !operator.is_single_valued() && g.peek(factor).is_some_and(|factor| factor[0] < 0.0) {
            return Err(Diagnostic::error("a negative multiple of a subdifferential or a normal cone is not monotone"));
        }
        let scale = |map: Map| Map { output: g.mul(map.output, factor), ..map };
        Ok(Mapping { single: operator.single.map(scale), convex: operator.convex.map(scale), ..operator.clone() })
    }

    /// A function of two elements of one space, with a number for its value.
    pub fn bifunction(&mut self, value: &Value, space: Option<&Space>, span: Span) -> Result<Bifunction> {
        let f = self.of_two_points(value, space, span)?;
        if self.g.len(f.value) != 1 {
            return Err(Diagnostic::error(format!(
                "a bifunction's value is a number, not {} of them",
                self.g.len(f.value)
            )));
        }
        Ok(Bifunction { value: self.g.sum(f.value), ..f })
    }

    pub fn of_two_points(&mut self, value: &Value, space: Option<&Space>, span: Span) -> Result<Bifunction> {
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
        let result =
            self.in_space(&space, |checker| checker.defining(|checker| checker.apply(value, &points, span)))?;
        Ok(Bifunction { value: self.num(&result)?.node, space, u, v })
    }
}
