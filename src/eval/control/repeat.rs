//! The `for` statement.

use super::counters::{Counter, Counts};
use super::{STOPPED, Setting, bound};
use crate::eval::Checker;
use crate::eval::arrays::comprehension::{Domain, Steps};
use crate::eval::value::{Env, Form, Num, Value};
use crate::ir::{Carried, Loop};
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{Expr, Name, Step};

/// How often a loop's body is evaluated again because a carried number turned out to be an array.
const MOST_WIDENINGS: usize = 8;

#[derive(Clone, Copy)]
pub struct Repetition<'s> {
    pub name: &'s Name,
    pub domain: &'s Domain,
    pub body: &'s [Step],
    pub until: Option<&'s Expr>,
}

impl Checker<'_> {
    pub(super) fn repeat(&mut self, repetition: Repetition, env: &mut Env, setting: &mut dyn Setting) -> Result<()> {
        let (g, Repetition { name, domain, body, until }) = (self.g, repetition);
        let mut names = Vec::new();
        bound(body, &mut names);
        // The variable outlives its loop, unless the name was taken.
        names.retain(|own| own.0 != name.text);
        names.extend(self.scopes.get(*env, &name.text).is_none().then(|| (name.text.clone(), name.span)));
        let (count, counts) = match domain.steps {
            Steps::Fixed(0) => return Ok(()),
            Steps::Fixed(count) => (count, if until.is_none() { Counts::Statement } else { Counts::Open }),
            _ => (0, Counts::Open),
        };
        let (counter, outer) = (Counter { leaf: g.counter(), count, counts }, *env);
        let carried = |checker: &mut Self| checker.carried(repetition, counter, &names, outer, setting);
        let values = match if domain.is_listed() { None } else { self.once(counter, carried)? } {
            Some(values) => values,
            None if until.is_some() => {
                return Err(Diagnostic::error("a loop with `until` runs over a range or a vector"));
            }
            None => {
                let mut env = self.scopes.inside(outer);
                for step in 0..count {
                    self.spend()?;
                    self.scopes.bind(&mut env, &name.text, self.variable(domain, g.number(step as f64)));
                    self.steps(body, &mut env, setting)?;
                }
                names.iter().map(|name| self.scopes.get(env, &name.0).cloned()).collect()
            }
        };
        self.bind_all(&names, values, env);
        Ok(())
    }

    /// The value of each name after a loop whose body is evaluated for any step.
    fn carried(
        &mut self,
        repetition: Repetition,
        counter: Counter,
        names: &[(String, Span)],
        outer: Env,
        setting: &mut dyn Setting,
    ) -> Result<Vec<Option<Value>>> {
        let (g, Repetition { name, domain, body, until }) = (self.g, repetition);
        let mut firsts: Vec<Option<Value>> =
            names.iter().map(|name| self.scopes.get(outer, &name.0).cloned()).collect();
        let searches = self.memory.searches.len();
        let kinds = |value: &Value| {
            value.parts().into_iter().flatten().map(|num| (num.form, num.space)).collect::<Vec<(Form, _)>>()
        };
        for _ in 0..MOST_WIDENINGS {
            let mut env = self.scopes.inside(outer);
            let mut leaves = Vec::new();
            for (name, first) in names.iter().zip(&firsts) {
                let leaf =
                    first.as_ref().map(|first| first.map_parts(&mut |num| num.with_node(self.working_leaf(num.node))));
                leaf.iter().for_each(|leaf| self.scopes.bind(&mut env, &name.0, leaf.clone()));
                leaves.push(leaf);
            }
            self.scopes.bind(&mut env, &name.text, self.variable(domain, counter.leaf));
            self.steps(body, &mut env, setting)?;
            let stop =
                until.map(|until| self.decision(until, env)).transpose()?.map_or(g.number(0.0), |stop| g.surely(stop));
            let stopped =
                names.iter().find(|name| name.0 == STOPPED).and_then(|_| self.scopes.get(env, STOPPED)?.parts());
            let stop = stopped.map_or(stop, |stopped| g.or(stop, g.not_equal(stopped[0].node, g.number(0.0))));
            let mut nexts: Vec<Option<Value>> =
                names.iter().map(|name| self.scopes.get(env, &name.0).cloned()).collect();
            let nodes = |values: &[Option<Value>]| {
                values.iter().flatten().flat_map(Value::parts).flatten().map(|num| num.node).collect::<Vec<_>>()
            };
            let read = g.leaves(&self.after_searches(searches, [nodes(&nexts), vec![stop]].concat()));
            let mut is_settled = true;
            for (k, name) in names.iter().enumerate() {
                let Some(next) = nexts[k].clone() else { continue };
                let is_read = leaves[k].as_ref().is_some_and(|leaf| {
                    leaf.parts().is_none_or(|parts| parts.iter().any(|num| read.contains(&num.node)))
                });
                match firsts[k].as_ref().map(|first| self.alike(first, &next, name, "before this loop, and in it")) {
                    Some(Ok([first, next])) => {
                        let is_same = firsts[k].as_ref().map(kinds) == Some(kinds(&first));
                        is_settled &= is_same || !is_read;
                        if !is_same {
                            leaves[k] = Some(first.map_parts(&mut |num| num.with_node(g.input(g.shape(num.node)))));
                        }
                        (firsts[k], nexts[k]) = (Some(first), Some(next));
                    }
                    // A value that changes its kind can be followed only step by step.
                    Some(Err(error)) if is_read => {
                        return self.at_present(counter.leaf)?.map(|_| Vec::new()).ok_or(error);
                    }
                    _ if next.parts().is_none() => (firsts[k], leaves[k], nexts[k]) = (None, None, None),
                    // What the body gives first is undefined if it never runs.
                    _ => {
                        firsts[k] =
                            Some(next.map_parts(&mut |num| num.with_node(g.filled(f64::NAN, g.shape(num.node)))));
                        leaves[k] = Some(next.map_parts(&mut |num| num.with_node(g.input(g.shape(num.node)))));
                    }
                }
            }
            if !is_settled {
                self.memory.searches.truncate(searches);
                firsts
                    .iter_mut()
                    .zip(names)
                    .filter(|own| self.scopes.get(outer, &own.1.0).is_none())
                    .for_each(|own| *own.0 = None);
                continue;
            }
            let mut outputs = self.after_searches(searches, [nodes(&nexts), vec![stop]].concat());
            self.memory.searches.truncate(searches);
            let stop = outputs.pop().unwrap_or(stop);
            let triples = nodes(&leaves).into_iter().zip(nodes(&firsts)).zip(outputs);
            let carried = triples.map(|((leaf, first), next)| Carried { leaf, first, next }).collect();
            let count = if let Steps::Open(count) = domain.steps { count } else { g.number(counter.count as f64) };
            let mut results = g
                .repeated(Loop { carried, stop, ..Loop::new(g, counter.leaf, 0) }, count, &self.scopes.nodes(outer))
                .into_iter();
            let mut last = |num: &Num| num.with_node(results.next().unwrap_or(num.node));
            return Ok(nexts.iter().map(|next| Some(next.as_ref()?.map_parts(&mut last))).collect());
        }
        Err(Diagnostic::error("the shapes of what this loop carries do not settle")
            .with_hint("start each as an array, such as `zeros(n)`"))
    }
}
