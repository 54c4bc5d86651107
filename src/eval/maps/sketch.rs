//! Sets. One such as `box(0, 1)` is a sketch until its use says which space it lies in.

use std::rc::Rc;

use crate::eval::arguments::Arguments;
use crate::eval::arrays::arithmetic::Keeps;
use crate::eval::value::{Env, Form, Num, Value};
use crate::eval::{Checker, Context};
use crate::ir::{Node, Shape};
use crate::model::{Constraint, Set, Space};
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::{Comparison, Expr, ExprKind, Operator, Parameter};

pub type Draw = fn(&mut Checker, &Arguments, &Space) -> Result<Set>;

pub enum Sketch {
    Basic { draw: Draw, arguments: Arguments, guess: Option<Space> },
    Intersection(Vec<Value>),
    Product(Vec<Value>),
}

/// Bounds the work of drawing a sketch, whose parts may be shared.
const MOST_PARTS: usize = 1_000;

fn size(set: &Value) -> usize {
    match set {
        Value::Sketch(sketch) => match &**sketch {
            Sketch::Basic { arguments, .. } => {
                1 + arguments.values().filter(|value| value.is_set()).map(size).sum::<usize>()
            }
            Sketch::Intersection(parts) | Sketch::Product(parts) => parts.iter().map(size).sum(),
        },
        _ => 1,
    }
}

pub fn sketch(sketch: Sketch) -> Result<Value> {
    let value = Value::Sketch(Rc::new(sketch));
    if size(&value) > MOST_PARTS {
        return Err(Diagnostic::limit(
            "the number of parts in this set",
            format!("{MOST_PARTS} parts without a space"),
        )
        .with_hint("give the parts their spaces, as in `set C: X = ...`"));
    }
    Ok(value)
}

impl Checker<'_> {
    /// The space that a set lies in, if it says or its arguments suggest it.
    pub fn space_of_set(&self, set: &Value) -> Option<Space> {
        match set {
            Value::Set(set) => Some(set.space().clone()),
            Value::Cone(set) => self.space_of_set(set),
            Value::Sketch(sketch) => match &**sketch {
                Sketch::Basic { guess, .. } => guess.clone(),
                Sketch::Intersection(parts) => parts.iter().find_map(|part| self.space_of_set(part)),
                Sketch::Product(parts) => {
                    Some(Space::product(&parts.iter().map(|part| self.space_of_set(part)).collect::<Option<Vec<_>>>()?))
                }
            },
            _ => None,
        }
    }

    pub fn set_in(&mut self, value: &Value, space: &Space) -> Result<Rc<Set>> {
        let g = self.g;
        let sketch = match value {
            Value::Set(set) if set.space() == space => return Ok(set.clone()),
            Value::Space(whole) if whole == space => return Ok(Rc::new(Set::whole(space))),
            // R^2 * R^3 is R^5.
            Value::Set(set)
                if [set.space(), space].iter().all(|own| own.len() == space.len() && is_euclidean(own))
                    && set.space().matrices() == space.matrices() =>
            {
                return Ok(set.clone());
            }
            Value::Sketch(sketch) => sketch,
            _ => return Err(self.mismatch(&format!("a set in {space}"), value)),
        };
        Ok(match &**sketch {
            Sketch::Basic { draw, arguments, .. } => {
                let placed =
                    |error: Diagnostic| if arguments.span.is_standard() { error } else { error.at(arguments.span) };
                Rc::new(draw(self, arguments, space).map_err(placed)?)
            }
            Sketch::Intersection(parts) => {
                let mut all = self.set_in(&parts[0], space)?;
                for part in &parts[1..] {
                    all = Rc::new(Set::intersection(g, &all, &*self.set_in(part, space)?)?);
                }
                all
            }
            Sketch::Product(parts) => {
                let own: Option<Vec<Space>> = parts.iter().map(|part| self.space_of_set(part)).collect();
                let factors = Some(space.parts()).filter(|factors| factors.len() == parts.len()).or(own);
                let factors = factors.ok_or_else(|| {
                    Diagnostic::error(format!("a product of {} sets does not fit {space}", parts.len()))
                        .with_hint("give each factor its space, as in `set C: X = ...`")
                })?;
                let sets = parts.iter().zip(&factors).map(|(part, factor)| Ok((*self.set_in(part, factor)?).clone()));
                let product = Set::product(g, &sets.collect::<Result<Vec<_>>>()?)?;
                self.set_in(&Value::Set(Rc::new(product)), space)?
            }
        })
    }

    /// A set in `space` if that is known, and else in the space that the set suggests.
    pub fn placed_set(&mut self, value: &Value, space: Option<&Space>) -> Result<Rc<Set>> {
        let own = if let Value::Space(whole) = value { Some(whole.clone()) } else { self.space_of_set(value) };
        match space.cloned().or(own).or(self.context.ambient.clone()) {
            Some(space) => self.set_in(value, &space),
            None if value.is_set() => Err(Diagnostic::error("the space that this set lies in is not known")
                .with_hint("declare it with its space, as in `set C: X = ...`")),
            None => Err(self.mismatch("a set", value)),
        }
    }

    pub fn set_intersection(&mut self, a: &Value, b: &Value) -> Result<Value> {
        if let Some(other) = [a, b].into_iter().find(|value| !value.is_set() && !matches!(value, Value::Space(_))) {
            return Err(self.mismatch("a set", other));
        }
        let placed = [a, b]
            .into_iter()
            .find_map(|value| if let Value::Set(set) = value { Some(set.space().clone()) } else { None });
        let Some(space) = placed else { return sketch(Sketch::Intersection(vec![a.clone(), b.clone()])) };
        let (a, b) = (self.set_in(a, &space)?, self.set_in(b, &space)?);
        Ok(Value::Set(Rc::new(Set::intersection(self.g, &a, &b)?)))
    }

    pub fn set_product(&mut self, a: &Value, b: &Value) -> Result<Value> {
        if let (Value::Set(a), Value::Set(b)) = (a, b) {
            self.binary(Operator::Multiply, &Value::Space(a.space().clone()), &Value::Space(b.space().clone()))?;
            return Ok(Value::Set(Rc::new(Set::product(self.g, &[(**a).clone(), (**b).clone()])?)));
        }
        let factors = |value: &Value| match value {
            Value::Sketch(sketch) if let Sketch::Product(parts) = &**sketch => parts.clone(),
            _ => vec![value.clone()],
        };
        sketch(Sketch::Product([factors(a), factors(b)].concat()))
    }

    /// `{ x: X | constraints }`
    pub fn set_builder(&mut self, parameters: &[Parameter], constraints: &[Expr], env: Env) -> Result<Value> {
        let mut spaces = Vec::new();
        for parameter in parameters {
            spaces.push(match (&parameter.space, &self.context.ambient) {
                (Some(space), _) => self.eval_space(space, env)?,
                (None, Some(ambient)) if parameters.len() == 1 => ambient.clone(),
                (None, _) => {
                    let name = &parameter.name;
                    return Err(Diagnostic::error(format!("the space of `{}` is not known", name.text))
                        .at(name.span)
                        .with_hint(format!("write `{{ {}: X | ... }}`", name.text)));
                }
            });
        }
        let space = Space::product(&spaces);
        let unknown = self.g.input(Shape::Vector(space.len()));
        let mut env = self.scopes.inside(env);
        for ((parameter, part), own) in parameters.iter().zip(self.pieces(unknown, &spaces)).zip(&spaces) {
            self.scopes.bind(&mut env, &parameter.name.text, Value::element(part, own));
        }
        let mut found = Vec::new();
        let enter = |context: &mut Context| context.ambient = Some(space.clone());
        self.within(enter, |checker| {
            constraints.iter().try_for_each(|expr| checker.constraints(expr, env, &mut found))
        })?;
        Ok(Value::Set(Rc::new(Set::level(self.g, &space, unknown, found)?)))
    }

    fn constraints(&mut self, expr: &Expr, env: Env, found: &mut Vec<Constraint>) -> Result<()> {
        let g = self.g;
        let (first, rest) = match &expr.kind {
            ExprKind::Compare(first, rest) => (first, rest),
            ExprKind::Chain(first, rest) if rest.iter().all(|(operator, _)| *operator == Operator::And) => {
                let mut parts = [&**first].into_iter().chain(rest.iter().map(|(_, part)| part));
                return parts.try_for_each(|part| self.constraints(part, env, found));
            }
            _ => {
                return Err(Diagnostic::error("a constraint is a comparison with `<=`, `>=` or `==`")
                    .at(expr.span)
                    .with_hint("compare arrays to state many at once, as in `x[1..n - 1] <= x[2..n]`"));
            }
        };
        let mut left = (self.eval_as(first, env, Self::num)?, first.span);
        for (comparison, operand) in rest {
            let right = (self.eval_as(operand, env, Self::num)?, operand.span);
            let span = left.1.to(right.1);
            let sides = match comparison {
                Comparison::LessOrEqual | Comparison::Equal => [&left.0, &right.0],
                Comparison::GreaterOrEqual => [&right.0, &left.0],
                _ => {
                    return Err(Diagnostic::error("a set must be closed, so its constraints cannot be strict")
                        .at(span)
                        .with_hint("use `<=`, `>=` or `==`"));
                }
            };
            let value = self.pointwise(sides, Keeps::Nothing, |[a, b]| g.sub(a, b)).map_err(|error| error.at(span))?;
            let name = if span.is_standard() { "a half-space".into() } else { self.text(span) };
            found.push(Constraint { name, value: value.node, equality: *comparison == Comparison::Equal });
            left = right;
        }
        Ok(())
    }

    /// `project(set, x)`, or `metric_project`.
    pub fn projected(&mut self, set: &Value, x: &Value, is_metric: bool) -> Result<Value> {
        let set = match set {
            Value::Num(point) => match self.memory.images.get(&point.node) {
                Some(Some(image)) => Value::Set(image.clone()),
                Some(None) => return Ok(set.clone()),
                None => return Err(self.mismatch("a set", set).with_hint("the set comes first: `project(C, x)`")),
            },
            _ => set.clone(),
        };
        let is_plain = matches!(x, Value::Num(num) if num.space.is_none()) || matches!(x, Value::Tuple(_));
        let space = match self.space_of_set(&set) {
            Some(space) if matches!(set, Value::Set(_)) || (is_plain && !is_euclidean(&space)) => space,
            Some(space) if matches!(x, Value::Num(num) if num.form == Form::Scalar) => space,
            Some(space) if is_plain && !space.matrices().is_empty() => space,
            _ => self.space_of(&[x])?,
        };
        let own = self.set_in(&set, &space)?;
        let x: Node = self.element(x, &space)?;
        if is_metric && !space.is_hilbert() {
            return Ok(Value::element(own.nearest(self.g, x)?, &space));
        }
        let argument = vec![Num::vector(x)];
        let project = |checker: &mut Self| Ok(Value::element(own.project(checker.g, x)?, &space));
        self.remembered(&Value::Set(own.clone()), Rc::as_ptr(&own) as usize, argument, project)
    }
}

pub fn is_euclidean(space: &Space) -> bool {
    space.is_hilbert() && space.parts().iter().all(|part| part.grid().is_none())
}
