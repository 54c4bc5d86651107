//! The statements of a block or a method: assignments, `for` and `if`.
//!
//! A name is never changed: each statement binds it anew. So a loop carries the names that its body binds, and a branch
//! gives those that either arm binds.

mod branch;
pub mod counters;
mod members;
mod repeat;

use super::Checker;
use super::arrays::arithmetic::Keeps;
use super::names::becomes_family;
use super::value::{Env, Value};
use crate::ir::Node;
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{FamilyKind, FamilyStep, Name, Step};
use repeat::Repetition;

/// What statements lie in.
pub trait Setting {
    /// A statement that only a method has.
    fn own(&mut self, checker: &mut Checker, step: &Step, env: &mut Env) -> Result<()>;

    /// Refuses a name that cannot be assigned.
    fn allow(&self, _name: &Name) -> Result<()> {
        Ok(())
    }
}

pub struct InBlock;

impl Setting for InBlock {
    fn own(&mut self, _: &mut Checker, _: &Step, _: &mut Env) -> Result<()> {
        Err(Diagnostic::bug("a block holds a statement of a method"))
    }
}

/// The name under which a method keeps the next value of a state. No file can spell it.
pub fn next_of(name: &str) -> String {
    format!("next {name}")
}

/// The mark of a name that ended with the branch or the loop that gave it.
pub fn lost(name: &str) -> String {
    format!("lost {name}")
}

/// The name under which a method keeps the square of the length of its step so far.
pub const MOVED: &str = "moved so far";

/// The name under which a method keeps whether a `stop if` has held.
pub const STOPPED: &str = "stopped so far";

/// The names that `steps` bind, each with its place.
fn bound(steps: &[Step], names: &mut Vec<(String, Span)>) {
    for step in steps {
        match step {
            Step::Assign(assignment) => {
                names.extend(assignment.names.iter().map(|name| (name.text.clone(), name.span)))
            }
            Step::Store(name, ..) | Step::Family(FamilyStep { role: FamilyKind::Plain, name, .. }) => {
                names.push((name.text.clone(), name.span))
            }
            Step::Stop(condition) => names.push((STOPPED.to_owned(), condition.span)),
            Step::Next(name, ..) | Step::Family(FamilyStep { role: FamilyKind::Next, name, .. }) => {
                names.push((next_of(&name.text), name.span));
                names.extend((name.text == "x").then(|| (MOVED.to_owned(), name.span)));
            }
            Step::For { body, .. } => bound(body, names),
            Step::If { then, otherwise, .. } => [then, otherwise].into_iter().for_each(|arm| bound(arm, names)),
            Step::Backtrack { name, body, .. } => {
                names.push((name.text.clone(), name.span));
                bound(body, names);
            }
            Step::Require(_) | Step::State(..) | Step::Family(_) | Step::Return(_) => {}
        }
    }
    let mut seen = rustc_hash::FxHashSet::default();
    names.retain(|own| seen.insert(own.0.clone()));
}

impl Checker<'_> {
    pub fn steps(&mut self, steps: &[Step], env: &mut Env, setting: &mut dyn Setting) -> Result<()> {
        for (position, step) in steps.iter().enumerate() {
            match step {
                Step::Family(family) if family.role == FamilyKind::Plain => self.family_step(family, env, setting)?,
                Step::Store(name, indices, value)
                    if let ([index], None) = (&indices[..], self.scopes.local(*env, &name.text))
                        && becomes_family(
                            &name.text,
                            &steps[position..],
                            self.scopes.get(*env, &name.text).is_none(),
                        ) =>
                {
                    let family = self.first_member(index, value, *env)?;
                    self.scopes.bind(env, &name.text, family.into());
                }
                Step::Assign(assignment) => {
                    assignment.names.iter().try_for_each(|name| setting.allow(name))?;
                    self.assign(assignment, env)?;
                }
                Step::Store(name, indices, value) => {
                    setting.allow(name)?;
                    let array = self
                        .lookup(&name.text, *env)
                        .and_then(|own| self.num(&own))
                        .map_err(|error| error.at(name.span))?;
                    let array = self.with_room_for(array, indices, *env)?;
                    let picked = self
                        .picked_entries(&array.clone().into(), indices, *env)
                        .map_err(|error| error.at(name.span))?;
                    let new = self.eval_as(value, *env, |checker, value| checker.stored(&array, &picked, value))?;
                    self.scopes.bind(env, &name.text, new.into());
                }
                Step::For { name, over, body, until } => {
                    setting.allow(name)?;
                    let domain = self.eval_as(over, *env, |checker, value| match value {
                        // With `until`, a range that never ends takes as many steps as a loop may.
                        Value::Range(ends)
                            if until.is_some() && checker.g.as_number(ends[1].node) == Some(f64::INFINITY) =>
                        {
                            let last =
                                checker.g.add(ends[0].node, checker.g.number(crate::limits::LOOP_STEPS as f64 - 1.0));
                            checker.domain(&Value::Range([ends[0].clone(), ends[1].with_node(last)].into()), false)
                        }
                        _ => checker.domain(value, false),
                    })?;
                    let repetition = Repetition { name, domain: &domain, body, until: until.as_ref() };
                    self.repeat(repetition, env, setting).map_err(|error| error.at(name.span))?;
                }
                Step::If { condition, then, otherwise } => self
                    .alternatives(condition, [then, otherwise], env, setting)
                    .map_err(|error| error.at(condition.span))?,
                Step::Require(_)
                | Step::State(..)
                | Step::Next(..)
                | Step::Backtrack { .. }
                | Step::Family(_)
                | Step::Stop(_)
                | Step::Return(_) => setting.own(self, step, env)?,
            }
        }
        Ok(())
    }

    fn bind_all(&mut self, names: &[(String, Span)], values: Vec<Option<Value>>, env: &mut Env) {
        for ((name, _), value) in names.iter().zip(values) {
            match value {
                Some(value) => self.scopes.bind(env, name, value),
                None => self.scopes.bind(env, &lost(name), Value::Reals),
            }
        }
    }

    /// `nodes` with the variable of each search from the `first` on replaced by what it finds.
    pub fn after_searches(&self, first: usize, mut nodes: Vec<Node>) -> Vec<Node> {
        loop {
            let next = self.g.substitute(&nodes, &self.memory.searches[first..]);
            if next == nodes {
                return nodes;
            }
            nodes = next;
        }
    }

    /// A leaf for something that a method's step works on.
    pub fn working_leaf(&mut self, like: Node) -> Node {
        let (leaf, leaves) = (self.g.input(self.g.shape(like)), &mut self.memory.method_calls.leaves);
        leaves.extend((!leaves.is_empty()).then_some(leaf));
        leaf
    }

    /// Two values in one form, so that either can stand for the other.
    fn alike(&mut self, a: &Value, b: &Value, name: &(String, Span), place: &str) -> Result<[Value; 2]> {
        let (g, text) = (self.g, name.0.trim_start_matches("next "));
        let differ = || {
            let hint = match a.parts().and(b.parts()) {
                Some(_) => "give it one shape, or give the second value another name",
                None => "only numbers and arrays can be chosen or carried while running",
            };
            Diagnostic::error(format!("`{text}` is {} {place} {}", a.describe(g), b.describe(g)))
                .at(name.1)
                .with_hint(hint)
        };
        let (own, other) = a.parts().zip(b.parts()).filter(|(a, b)| a.len() == b.len()).ok_or_else(differ)?;
        let mut pairs = Vec::new();
        for (own, other) in own.iter().zip(&other) {
            let fits = own.is_number()
                || other.is_number()
                || (own.form == other.form && g.len(own.node) == g.len(other.node));
            let mut second = other.node;
            let first = fits
                .then(|| {
                    self.pointwise([own, other], Keeps::Side, |[a, b]| {
                        second = b;
                        a
                    })
                })
                .ok_or_else(differ)??;
            pairs.push([first.with_node(g.broadcast(second, g.shape(first.node))), first]);
        }
        Ok([1, 0].map(|side| {
            let mut pairs = pairs.iter();
            a.map_parts(&mut |own| pairs.next().map_or(own, |pair| &pair[side]).clone())
        }))
    }
}
