//! The statements of a block or a method: assignments, `for` and `if`.
//!
//! A name is never changed: each statement binds it anew. So a loop carries the names that its body binds, and a branch
//! gives those that either arm binds.

use super::Checker;
use super::arrays::arithmetic::Keeps;
use super::arrays::comprehension::{Domain, Steps};
use super::counters::{Counter, Counts};
use super::value::{Env, Form, Num, Value};
use crate::ir::{Carried, If, Loop, Node, Op};
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{Expr, Name, Step};

/// How often a loop's body is evaluated again because a carried number turned out to be an array.
const MOST_WIDENINGS: usize = 8;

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

/// And the square of the length of its step so far.
pub const MOVED: &str = "moved so far";

/// The names that `steps` bind, each with its place.
fn bound(steps: &[Step], names: &mut Vec<(String, Span)>) {
    for step in steps {
        match step {
            Step::Assign(assignment) => {
                names.extend(assignment.names.iter().map(|name| (name.text.clone(), name.span)))
            }
            Step::Store(name, ..) => names.push((name.text.clone(), name.span)),
            Step::Next(name, ..) => {
                names.push((next_of(&name.text), name.span));
                names.extend((name.text == "x").then(|| (MOVED.to_owned(), name.span)));
            }
            Step::For { body, .. } => bound(body, names),
            Step::If { then, otherwise, .. } => [then, otherwise].into_iter().for_each(|arm| bound(arm, names)),
            Step::Backtrack { name, body, .. } => {
                names.push((name.text.clone(), name.span));
                bound(body, names);
            }
            Step::Require(_) | Step::State(..) => {}
        }
    }
    let mut seen = rustc_hash::FxHashSet::default();
    names.retain(|own| seen.insert(own.0.clone()));
}

/// A `for` statement.
#[derive(Clone, Copy)]
struct Repetition<'s> {
    name: &'s Name,
    domain: &'s Domain,
    body: &'s [Step],
    until: Option<&'s Expr>,
}

impl Checker<'_> {
    pub fn steps(&mut self, steps: &[Step], env: &mut Env, setting: &mut dyn Setting) -> Result<()> {
        for step in steps {
            match step {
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
                    let picked = self
                        .picked_entries(&array.clone().into(), indices, *env)
                        .map_err(|error| error.at(name.span))?;
                    let new = self.eval_as(value, *env, |checker, value| checker.stored(&array, &picked, value))?;
                    self.scopes.bind(env, &name.text, new.into());
                }
                Step::For { name, over, body, until } => {
                    setting.allow(name)?;
                    let domain = self.eval_as(over, *env, |checker, value| checker.domain(value, false))?;
                    let repetition = Repetition { name, domain: &domain, body, until: until.as_ref() };
                    self.repeat(repetition, env, setting).map_err(|error| error.at(name.span))?;
                }
                Step::If { condition, then, otherwise } => self
                    .alternatives(condition, [then, otherwise], env, setting)
                    .map_err(|error| error.at(condition.span))?,
                Step::Require(_) | Step::State(..) | Step::Next(..) | Step::Backtrack { .. } => {
                    setting.own(self, step, env)?
                }
            }
        }
        Ok(())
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

    /// One truth value, which is NaN where it is undefined. `==` and `!=` compare whole arrays.
    fn decision(&mut self, condition: &Expr, env: Env) -> Result<Node> {
        use crate::ir::Reduction::{Max, Min};
        use crate::syntax::tree::{Comparison, ExprKind, Operator};
        let g = self.g;
        match &condition.kind {
            ExprKind::Compare(_, rest) if rest.iter().all(|own| own.0 == Comparison::Equal) => {
                self.eval_as(condition, env, |checker, value| Ok(checker.truth(Min, value)?.node))
            }
            ExprKind::Compare(_, rest) if matches!(rest[..], [(Comparison::NotEqual, _)]) => {
                self.eval_as(condition, env, |checker, value| Ok(checker.truth(Max, value)?.node))
            }
            ExprKind::Not(operand) => Ok(g.negation(self.decision(operand, env)?)),
            ExprKind::Chain(first, rest) if matches!(rest[0].0, Operator::And | Operator::Or) => {
                let mut so_far = self.decision(first, env)?;
                for (operator, operand) in rest {
                    let (op, is_and) = if *operator == Operator::And {
                        (crate::ir::Binary::And, true)
                    } else {
                        (crate::ir::Binary::Or, false)
                    };
                    if self.settled(&Num::scalar(so_far))? != Some(!is_and) {
                        let guard =
                            Num::scalar(if is_and { g.not_equal(so_far, g.number(0.0)) } else { g.not(so_far) });
                        let next = self
                            .within(|context| context.guards.push(guard), |checker| checker.decision(operand, env))?;
                        so_far = g.connective(op, so_far, next);
                    }
                }
                Ok(so_far)
            }
            _ => {
                let hint = "a condition is one truth value; `any`, `all` or `norm` gives one for an array";
                self.eval_as(condition, env, |checker, value| {
                    checker.scalar(value).map_err(|error| error.with_hint(hint))
                })
            }
        }
    }

    fn alternatives(
        &mut self,
        condition: &Expr,
        arms: [&Vec<Step>; 2],
        env: &mut Env,
        setting: &mut dyn Setting,
    ) -> Result<()> {
        let (g, condition) = (self.g, self.decision(condition, *env)?);
        let mut names = Vec::new();
        arms.iter().for_each(|arm| bound(arm, &mut names));
        let (outside, searches, outer) = (self.scopes.nodes(*env), self.memory.searches.len(), *env);
        let mut run = |checker: &mut Self, truth: bool| {
            // Only the arm taken runs, so an index needs no guard unless it can be checked now.
            let holds = if truth { g.surely(condition) } else { g.not(g.surely(condition)) };
            let guard = checker.is_foreseen(condition).then(|| Num::scalar(holds));
            let mut env = checker.scopes.inside(outer);
            let arm = arms[usize::from(!truth)];
            checker.within(|context| context.guards.extend(guard), |checker| checker.steps(arm, &mut env, setting))?;
            Ok(names.iter().map(|name| checker.scopes.get(env, &name.0).cloned()).collect::<Vec<_>>())
        };
        let values = match self.settled(&Num::scalar(condition))? {
            Some(truth) => run(self, truth)?,
            None => {
                let [then, otherwise]: [Result<_>; 2] = [run(self, true), run(self, false)];
                let both = then.clone().and_then(|then| Ok([then, otherwise.clone()?]));
                match both.and_then(|both| self.merged(condition, both, &names, &outside, searches)) {
                    Ok(values) => values,
                    // With parameters built in and loops written out, only the arm taken has to make sense.
                    Err(error) => {
                        let present = self.at_present(g.surely(condition))?.ok_or(error)?;
                        if g.constant(present)?[0] != 0.0 { then? } else { otherwise? }
                    }
                }
            }
        };
        for (name, value) in names.iter().zip(values) {
            value.into_iter().for_each(|value| self.scopes.bind(env, &name.0, value));
        }
        Ok(())
    }

    /// The value of each name after a branch. One that only one arm has ends with it.
    fn merged(
        &mut self,
        condition: Node,
        [then, otherwise]: [Vec<Option<Value>>; 2],
        names: &[(String, Span)],
        outside: &[Node],
        searches: usize,
    ) -> Result<Vec<Option<Value>>> {
        let g = self.g;
        let mut pairs = Vec::new();
        for ((name, a), b) in names.iter().zip(then).zip(otherwise) {
            pairs.push(a.zip(b).map(|(a, b)| self.alike(&a, &b, name, "in one branch, and in the other")).transpose()?);
        }
        let arm = |side: usize| {
            pairs.iter().flatten().flat_map(|pair| pair[side].parts()).flatten().map(|num| num.node).collect()
        };
        let arms = [0, 1].map(|side| self.after_searches(searches, arm(side)));
        self.memory.searches.truncate(searches);
        // An undefined condition makes what it chooses undefined, unless that would spoil an update in place.
        let is_spared: Vec<bool> = arms[0]
            .iter()
            .zip(&arms[1])
            .map(|(&a, &b)| a == b || [a, b].iter().any(|&own| matches!(g.op(own), Op::Update { .. })))
            .collect();
        let results = g.branch(If { condition: g.surely(condition), arms }, outside).into_iter().zip(is_spared);
        let mut results =
            results.map(|(result, is_spared)| if is_spared { result } else { g.where_defined(result, &[condition]) });
        let mut chosen = |num: &Num| num.with_node(results.next().unwrap_or(num.node));
        Ok(pairs.iter().map(|pair| Some(pair.as_ref()?[0].map_parts(&mut chosen))).collect())
    }

    fn repeat(&mut self, repetition: Repetition, env: &mut Env, setting: &mut dyn Setting) -> Result<()> {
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
        for (name, value) in names.iter().zip(values) {
            value.into_iter().for_each(|value| self.scopes.bind(env, &name.0, value));
        }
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
