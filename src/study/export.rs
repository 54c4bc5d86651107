//! What a file declares, as functions for the host to call.

use crate::eval::Checker;
use crate::eval::value::Value;
use crate::ir::{Map, Node, Shape};
use crate::model::{Accuracy, prox};
use crate::source::{Diagnostic, Result, Span};

#[derive(Clone, Copy, Debug)]
pub enum Export {
    /// An operator or a function itself.
    Value,
    Gradient,
    Projection,
    Resolvent,
}

impl Checker<'_> {
    /// `step` is the scalar input for the step of a resolvent.
    pub fn export(&mut self, export: Export, name: &str, step: Node) -> Result<Map> {
        let (g, span) = (self.g, Span::default());
        let value = self.scopes.get(self.scopes.globals, name).cloned().ok_or_else(|| {
            Diagnostic::error(format!("the file does not declare `{name}`"))
                .suggesting(name, self.scopes.names(self.scopes.globals))
        })?;
        let is_functional = matches!(&value, Value::Template(own) if g.shape(own.result.node) == Shape::Scalar);
        match export {
            Export::Value if is_functional => Ok(self.functional(&value, None, span)?.0),
            Export::Value => self.operator(&value, None, span)?.map(g),
            Export::Gradient => self.functional(&value, None, span).and_then(|(f, space)| space.gradient(g, &f)),
            Export::Projection => {
                let set = self.placed_set(&value, None)?;
                Map::build(g, Shape::Vector(set.space().len()), |x| set.project(g, x))
            }
            Export::Resolvent if is_functional => {
                let (f, space) = self.functional(&value, None, span)?;
                Map::build(g, Shape::Vector(space.len()), |w| prox(g, &space, &f, step, w, None, Accuracy::default()))
            }
            Export::Resolvent => self.operator(&value, None, span)?.resolvent(g, step)?.map(g),
        }
    }
}
