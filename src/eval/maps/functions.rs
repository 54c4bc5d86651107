//! Convex functions as wholes, and sequences where a number is wanted.

use crate::eval::Checker;
use crate::eval::value::{Convex, Value};
use crate::model::Space;
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::Operator;

impl Checker<'_> {
    /// A function; or a set, as its indicator.
    pub fn convex(&mut self, value: &Value, space: Option<&Space>, span: Span) -> Result<Convex> {
        Ok(match value {
            Value::Convex(function) => (**function).clone(),
            _ if value.is_set() || matches!(value, Value::Space(_)) => {
                let set = self.placed_set(value, space)?;
                Convex::new(&set.space().clone(), None, Some(set))
            }
            _ => self.functional(value, space, span).map(|(f, space)| Convex::new(&space, Some(f), None))?,
        })
    }

    /// A sum or a positive multiple of functions, of which `known` is one.
    pub fn combined_functions(&mut self, sign: Operator, known: &Convex, other: &Value) -> Result<Value> {
        let g = self.g;
        match sign {
            Operator::Add if other.is_callable() => {
                known.plus(g, &self.convex(other, Some(&known.space()), Span::default())?)
            }
            Operator::Multiply if !other.is_callable() => known.times(g, self.scalar(other)?),
            _ => Err(Diagnostic::error("functions can be added to each other, and multiplied by a number")
                .with_hint("to use the value of one, call it, as in `f(x)`")),
        }
        .map(Value::from)
    }

    /// A method's argument that its body calls, as it is where a number is wanted: a sequence's value at `iter`.
    pub fn uncalled(&mut self, value: &Value) -> Result<Option<Value>> {
        match value {
            Value::ConstantMap(constant) => Ok(Some((**constant).clone())),
            Value::Closure(closure) if let Some(iteration) = closure.iteration => {
                self.apply(value, &[Value::scalar(iteration)], Span::default()).map(Some)
            }
            _ => Ok(None),
        }
    }
}
