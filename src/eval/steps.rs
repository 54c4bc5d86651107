//! Brings the standard methods, and the steps that they share, into a file.

use std::rc::Rc;

use super::Checker;
use super::value::{Env, MethodDefinition, Value};
use crate::methods;
use crate::source::Result;
use crate::syntax::tree::StatementKind;

impl Checker<'_> {
    pub fn standard_method(&mut self, name: &str) -> Result<Option<Rc<MethodDefinition>>> {
        Ok(methods::find(name)?.map(|tree| Rc::new(MethodDefinition { tree: tree.clone(), env: self.scopes.root() })))
    }

    /// One of the functions that the standard methods share.
    pub fn shared_step(&mut self, name: &str) -> Result<Option<Value>> {
        if !methods::STEP_NAMES.contains(&name) {
            return Ok(None);
        }
        let env = self.scopes.steps.map_or_else(|| self.declare_steps(), Ok)?;
        self.scopes.steps = Some(env);
        Ok(self.scopes.get(env, name).cloned())
    }

    fn declare_steps(&mut self) -> Result<Env> {
        let mut env = self.scopes.root();
        for statement in methods::steps()? {
            if let StatementKind::Definition(definition) = &statement.kind {
                let value = self.definition(definition, env)?;
                self.scopes.bind(&mut env, &definition.name.text, value);
            }
        }
        Ok(env)
    }
}
