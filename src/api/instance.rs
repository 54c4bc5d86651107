//! The parameters of something compiled for the host, which may change them between calls.

use std::sync::Arc;

use ndarray::{ArrayView, Dimension};

use super::source::ParsedSource;
use crate::eval::{Checker, Document, Override, no_parameter};
use crate::ir::Node;
use crate::kernels::Buffer;
use crate::source::{Diagnostic, Result};

struct LiveParameter {
    name: String,
    value: Buffer,
    /// Its position among the inputs of the compiled code, unless it is built in.
    input: Option<usize>,
    /// Whether it follows from other parameters, so that `value` may be out of date.
    follows: bool,
    /// Whether the host has set it, and whether the compiled code has yet to hear of that.
    is_set: bool,
    is_new: bool,
}

pub struct Instance {
    pub source: Arc<ParsedSource>,
    parameters: Vec<LiveParameter>,
    /// Whether a parameter that is built in has changed.
    is_stale: bool,
    pub compilations: u64,
}

impl Instance {
    pub fn new(source: &Arc<ParsedSource>) -> Self {
        Self { source: source.clone(), parameters: Vec::new(), is_stale: true, compilations: 0 }
    }

    pub fn is_stale(&self) -> bool {
        self.is_stale
    }

    /// Checks the file with the present values. `build` is given the inputs that stand for parameters.
    pub fn compile<T: Send>(&mut self, build: impl Fn(&mut Checker, &[Node]) -> Result<T> + Sync) -> Result<T> {
        let mut host = self.source.host.clone();
        let is_set = |name: &str| self.parameters.iter().any(|own| own.is_set && own.name == name);
        for own in self.parameters.iter().filter(|own| own.is_set) {
            host.overrides.push((own.name.clone(), Override::Numbers(Arc::new(Buffer::copy_of(&own.value)?))));
        }
        let (built, parameters) =
            self.source.checked(Document { host: &host, live: true, ..self.source.input() }, |checker| {
                let g = checker.g;
                let inputs: Vec<Node> =
                    checker.declared.parameters.iter().filter(|own| own.is_input).map(|own| own.node).collect();
                let parameter = |own: &crate::eval::HostParameter| {
                    Ok(LiveParameter {
                        name: own.name.clone(),
                        value: Buffer::copy_of(&g.constant(own.node)?)?,
                        input: inputs.iter().position(|&input| own.is_input && input == own.node),
                        follows: !own.is_input && !g.is_constant(own.node),
                        is_set: is_set(&own.name),
                        is_new: true,
                    })
                };
                let parameters = checker.declared.parameters.iter().map(parameter).collect::<Result<Vec<_>>>()?;
                Ok((build(checker, &inputs)?, parameters))
            })?;
        (self.parameters, self.is_stale) = (parameters, false);
        self.compilations += 1;
        Ok(built)
    }

    pub fn set<D: Dimension>(&mut self, name: &str, values: ArrayView<f64, D>) -> Result<()> {
        let Some(own) = self.parameters.iter_mut().find(|own| own.name == name) else {
            return Err(no_parameter(name, &self.parameters.iter().map(|own| own.name.as_str()).collect::<Vec<_>>()));
        };
        if values.len() != own.value.len() {
            // A size may have changed, which only the next compilation can tell.
            if !self.is_stale {
                return Err(wrong_length(&format!("`{name}`"), own.value.len(), values.len()));
            }
            own.value = Buffer::zeros(values.len())?;
        }
        self.is_stale |= own.input.is_none() && (own.follows || !own.value.iter().eq(&values));
        own.value.iter_mut().zip(&values).for_each(|(entry, value)| *entry = *value);
        (own.is_set, own.is_new) = (true, true);
        Ok(())
    }

    /// Gives `fix` each input that has changed since it was last given.
    pub fn deliver(&mut self, mut fix: impl FnMut(usize, &[f64])) {
        for own in self.parameters.iter_mut().filter(|own| own.is_new) {
            own.input.into_iter().for_each(|position| fix(position, &own.value));
            own.is_new = false;
        }
    }
}

pub fn wrong_length(what: &str, expected: usize, given: usize) -> Diagnostic {
    Diagnostic::error(format!("{what} has length {expected}, but an array of length {given} was given"))
}
