//! Values that have left their space, as `M * x` does, and would silently be measured as Euclidean.

use crate::eval::Checker;
use crate::eval::value::{Form, Num, Value};
use crate::model::Space;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::Operator;

/// The built-in functions whose results are entries of their arguments, or combinations of those.
pub const REARRANGING: [&str; 6] = ["concat", "reshape", "diag", "linsolve", "sum", "dot"];

/// What a formula takes from the space of its argument.
#[derive(Clone, Copy)]
pub enum Needs {
    /// The weights of a function space, which are all that a pairing needs.
    Weights,
    Norm,
}

impl Num {
    /// The space that it lies in or has left, unless that is R^n.
    pub fn origin(&self) -> Option<Space> {
        self.left.clone().or_else(|| self.space.clone())
    }

    /// The same, remembering that its entries come from `origin`.
    pub fn taken_from(self, origin: Option<Space>) -> Self {
        if self.space.is_some() { self } else { Self { left: origin.or(self.left), ..self } }
    }
}

impl Value {
    pub fn origin(&self) -> Option<Space> {
        match self {
            Value::Num(num) => num.origin(),
            Value::Tuple(parts) => parts.iter().find_map(Value::origin),
            _ => None,
        }
    }

    pub fn taken_from(self, origin: Option<Space>) -> Self {
        if let Value::Num(num) = self { num.taken_from(origin).into() } else { self }
    }
}

impl Checker<'_> {
    /// `x' * y` takes its weights from whichever side has a space.
    pub fn check_pairing(&mut self, operator: Operator, a: &Value, b: &Value, span: Span) {
        if let (Operator::Multiply, Value::Num(x), Value::Num(y)) = (operator, a, b)
            && matches!((&x.form, &y.form, &x.space, &y.space), (Form::Row, Form::Vector, None, None))
        {
            [a, b].into_iter().for_each(|side| self.check_origin(side, &x.home(self.g), Needs::Weights, span));
        }
    }

    /// Warns if `value` is about to be measured in `used`, although it has the length of another space that it left.
    pub fn check_origin(&mut self, value: &Value, used: &Space, needs: Needs, span: Span) {
        let Ok(Num { left: Some(left), form: Form::Vector | Form::Row, space, .. }) = self.num(value) else { return };
        let is_plain = |space: &Space| match needs {
            Needs::Weights => space.parts().iter().all(|part| part.grid().is_none()),
            Needs::Norm => space.is_euclidean(),
        };
        let mut homes = [left.clone()].into_iter().chain(left.parts());
        let Some(home) = homes.find(|home| home.len() == used.len() && !is_plain(home)) else { return };
        // Only a tuple has both a space and one that some of its parts left.
        if span.is_standard() || !(is_plain(used) || (space.is_some() && *used != home)) {
            return;
        }
        let message = format!("`{}` is Euclidean, since its argument no longer lies in {home}", self.brief_text(span));
        self.warn(Diagnostic::warning(message).at(span).with_hint(
            "a matrix product, a list or a slice is a plain vector; say where it lies, as in `let y: X = M * x` or \
             `operator B(x: X) -> X = M * x`, with `R^n` for X if Euclidean is meant",
        ));
    }
}
