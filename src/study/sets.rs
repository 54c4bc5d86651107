//! A state that is a set. Its next value is held as numbers, the change to it, so that branches and loops can carry it.

use super::job::State;
use super::method::Application;
use crate::eval::Checker;
use crate::eval::value::{Num, Value};
use crate::ir::{Changes, Graph, Node};
use crate::model::{GrowingSet, Space};
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::Name;

pub struct SetState {
    pub name: String,
    set: GrowingSet,
    space: Space,
    /// Every change is filled up to this length.
    longest: usize,
}

impl SetState {
    pub fn new(
        checker: &mut Checker,
        application: &Application,
        name: &Name,
        first: &Value,
        longest: usize,
    ) -> Result<Self> {
        let (g, leaves) = (checker.g, application.leaves);
        let first =
            checker.placed_set(first, None)?.substitute(g, &[(leaves.x, leaves.start), (leaves.done, g.number(0.0))]);
        if first
            .leaves(g)
            .into_iter()
            .any(|leaf| g.changes(leaf) == Changes::Freely && leaf != leaves.start && leaf != leaves.seed)
        {
            return Err(Diagnostic::error("the first value of a set cannot depend on another state, or on `previous`")
                .with_hint("use `start`"));
        }
        let (space, set) = (first.space().clone(), GrowingSet::new(g, first));
        checker.memory.method_calls.leaves.push(set.leaf());
        Ok(Self { name: name.text.clone(), set, space, longest })
    }

    pub fn value(&self) -> Value {
        Value::Set(self.set.set().into())
    }

    pub fn unchanged(&self, g: &Graph) -> Node {
        g.shift(g.splat(g.number(1.0), 1), 0, self.longest)
    }

    /// The change that gives `next`, and the length that it needs. If that is more, the body must be evaluated again.
    pub fn change_to(&self, checker: &mut Checker, next: &Value) -> Result<(Node, usize)> {
        let (g, mut len) = (checker.g, 0);
        let change = checker.each_option(next, &mut |checker, next| {
            let change = self.set.change_to(g, &*checker.set_in(next, &self.space)?)?;
            len = len.max(g.len(change));
            Ok(Num::vector(g.shift(change, 0, self.longest)).into())
        })?;
        Ok((checker.num(&change)?.node, len))
    }

    pub fn state(&self, g: &Graph, change: Node) -> State {
        let leaf = self.set.leaf();
        State { name: self.name.clone(), leaf, first: g.zeros(g.shape(leaf)), next: self.set.after(g, change) }
    }
}
