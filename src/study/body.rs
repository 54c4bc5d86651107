//! Evaluates a method's body once: that is one iteration. Here are the statements that only a method has.

use rustc_hash::FxHashMap;

use super::job::{Iteration, State};
use super::method::Application;
use super::require::Conditions;
use super::sets::SetState;
use crate::eval::Checker;
use crate::eval::control::{MOVED, STOPPED, Setting, next_of};
use crate::eval::value::{Env, Form, Member, Num, Value};
use crate::ir::{If, Node, Shape};
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{Expr, ExprKind, FamilyKind, FamilyStep, Name, Step};

/// What earlier passes over a body have found its states to need.
#[derive(Default)]
pub struct Widened {
    /// States that turned out to be other than they began: arrays, or made of an element's entries.
    models: FxHashMap<String, Num>,
    /// The length of the longest change to each state that is a set.
    changes: FxHashMap<String, usize>,
}

impl Widened {
    /// It grows whenever another pass is needed.
    pub fn count(&self) -> usize {
        self.models.len() + self.changes.values().sum::<usize>()
    }
}

/// The iteration so far. The next values lie among its names.
pub struct MethodBody<'m> {
    application: &'m Application<'m>,
    /// Each with its first value.
    states: Vec<(String, Num, Node)>,
    sets: Vec<SetState>,
    returned: Option<Node>,
    /// The values that have names at the first `stop if`.
    before_stop: Vec<Node>,
    widened: &'m mut Widened,
    /// Whether a number was widened. The rest of this pass sees the number, so it shows nothing.
    is_stale: bool,
    has_blocks: bool,
    conditions: Conditions,
}

impl Setting for MethodBody<'_> {
    fn own(&mut self, checker: &mut Checker, step: &Step, env: &mut Env) -> Result<()> {
        match step {
            Step::Require(condition) => self.conditions.require(checker, self.application, condition, *env),
            Step::State(name, first) => {
                let value = checker.eval(first, *env)?;
                self.state(checker, name, &value, env).map_err(|error| error.at(first.span))
            }
            Step::Family(family) if family.role != FamilyKind::Plain => self.family(checker, family, env),
            Step::Stop(condition) => {
                let (g, so_far) = (checker.g, current(checker, STOPPED, *env).node);
                let holds = g.surely(checker.decision(condition, *env)?);
                if self.before_stop.is_empty() {
                    self.before_stop = checker.scopes.nodes(*env);
                }
                // What only this condition needs must not fail once an earlier one has held.
                let arms = [vec![g.number(1.0)], vec![holds]];
                let stopped = if g.is_constant(so_far) || g.can_fail(&[holds], &[so_far]) {
                    g.branch(If { condition: so_far, arms }, &[])[0]
                } else {
                    g.or(g.surely(so_far), holds)
                };
                checker.scopes.bind(env, STOPPED, Value::scalar(stopped));
                Ok(())
            }
            Step::Return(point) => {
                match self.returned.replace(checker.eval_element(point, *env, &self.application.space)?) {
                    Some(_) => Err(Diagnostic::error("`return` is given twice").at(point.span)),
                    None => Ok(()),
                }
            }
            Step::Next(name, indices, value) => self.next(checker, name, indices, value, env),
            Step::Backtrack { name, first, factor, body, until } => {
                let (g, first) = (checker.g, checker.eval_as(first, *env, Checker::scalar)?);
                let by = checker.eval_as(factor, *env, Checker::scalar)?;
                if let Some(by) = g.peek(by).map(|by| by[0]).filter(|&by| by <= 0.0 || by == 1.0 || !by.is_finite()) {
                    return Err(Diagnostic::error(format!("a search cannot go by {by}"))
                        .at(factor.span)
                        .with_hint("use a factor such as 0.5"));
                }
                let (trial, inner) = (checker.working_leaf(first), checker.memory.searches.len());
                checker.scopes.bind(env, &name.text, Value::scalar(trial));
                checker.steps(body, env, self)?;
                let accepted = checker.eval_condition(until, *env)?;
                let found = g.search(trial, first, by, checker.after_searches(inner, vec![accepted])[0]);
                checker.memory.searches.push((trial, found));
                Ok(())
            }
            Step::Assign(_) | Step::Store(..) | Step::Family(_) | Step::For { .. } | Step::If { .. } => {
                checker.steps(std::slice::from_ref(step), env, self)
            }
        }
    }

    fn allow(&self, name: &Name) -> Result<()> {
        if !self.is_state(&name.text) {
            return Ok(());
        }
        Err(Diagnostic::error(format!("`{}` is kept between iterations, so it cannot be assigned", name.text))
            .at(name.span)
            .with_hint(format!("write `next {} = ...`", name.text)))
    }
}

/// Refuses what cannot lie `within` another statement, and says whether there is a `next x`.
fn survey(steps: &[Step], within: Option<&str>) -> Result<bool> {
    let misplaced = |what: &str, span: Span| {
        Err(Diagnostic::error(format!("{what} outside `{}`", within.unwrap_or_default())).at(span))
    };
    steps.iter().try_fold(false, |found, step| {
        Ok(found
            | match step {
                Step::State(name, _) | Step::Family(FamilyStep { role: FamilyKind::State, name, .. })
                    if within.is_some() =>
                {
                    return misplaced("a `state` is declared", name.span);
                }
                Step::Return(point) if within.is_some() => {
                    return misplaced("a `return` stands", point.span).map_err(|error: Diagnostic| {
                        error.with_hint(
                            "it names the point that the run reports, in every iteration; `stop if` ends the run",
                        )
                    });
                }
                Step::Require(condition) if within.is_some_and(|own| own != "backtrack") => {
                    return misplaced("a `require` stands", condition.span);
                }
                Step::Next(name, ..) | Step::Family(FamilyStep { role: FamilyKind::Next, name, .. }) => {
                    name.text == "x"
                }
                Step::For { body, .. } => survey(body, Some("for"))?,
                Step::If { then, otherwise, .. } => survey(then, Some("if"))? | survey(otherwise, Some("if"))?,
                Step::Backtrack { body, .. } => survey(body, within.or(Some("backtrack")))?,
                Step::Assign(_)
                | Step::Store(..)
                | Step::State(..)
                | Step::Require(_)
                | Step::Family(_)
                | Step::Stop(_)
                | Step::Return(_) => false,
            })
    })
}

impl<'m> MethodBody<'m> {
    pub fn new(application: &'m Application<'m>, widened: &'m mut Widened) -> Self {
        let (states, conditions) = Default::default();
        Self {
            application,
            states,
            sets: Vec::new(),
            returned: None,
            before_stop: Vec::new(),
            widened,
            is_stale: false,
            has_blocks: false,
            conditions,
        }
    }

    pub fn evaluate(mut self, checker: &mut Checker, env: &mut Env) -> Result<Iteration> {
        let (g, Application { method, space, leaves, .. }) = (checker.g, self.application);
        checker.memory.searches.clear();
        checker.scopes.bind(env, &next_of("x"), Value::element(leaves.x, space));
        checker.scopes.bind(env, MOVED, Value::scalar(g.number(0.0)));
        checker.scopes.bind(env, STOPPED, Value::scalar(g.number(0.0)));
        let has_next = survey(&method.tree.body, None)?;
        checker.steps(&method.tree.body, env, &mut self)?;
        if !has_next {
            return Err(Diagnostic::error(format!("`{}` never says what the next iterate is", method.tree.name.text))
                .at(method.tree.name.span)
                .with_hint("end it with `next x = ...`"));
        }
        self.conditions.broken.into_iter().filter(|_| !self.is_stale).for_each(|warning| checker.warn(warning));
        let found = |node| checker.after_searches(0, vec![node])[0];
        let named = |name: &str| found(current(checker, name, *env).node);
        let (next, moved) = (named(&next_of("x")), g.sub(named(&next_of("x")), leaves.x));
        let state = |(name, leaf, first): (String, Num, Node)| State {
            leaf: leaf.node,
            first,
            next: named(&next_of(&name)),
            name,
        };
        let iterate = self.returned.map(|_| State { name: "x".into(), leaf: leaves.x, first: leaves.x, next });
        let sets = self.sets.iter().map(|set| set.state(g, named(&next_of(&set.name))));
        Ok(Iteration {
            next: self.returned.map_or(next, found),
            returns: self.returned.is_some(),
            stop: Some(named(STOPPED)).filter(|&stop| !g.is_zero(stop)),
            before_stop: checker.after_searches(0, self.before_stop),
            step: moved,
            length: g.sqrt(if self.has_blocks { g.abs(named(MOVED)) } else { g.dot(moved, moved) }),
            states: iterate.into_iter().chain(self.states.into_iter().map(state)).chain(sets).collect(),
            kept: Vec::new(),
            change: g.input(Shape::Scalar),
            requirements: self.conditions.open.into_iter().map(|(holds, warning)| (found(holds), warning)).collect(),
        })
    }

    fn is_state(&self, name: &str) -> bool {
        name == "x" || self.states.iter().any(|state| state.0 == name) || self.sets.iter().any(|set| set.name == name)
    }

    fn state(&mut self, checker: &mut Checker, name: &Name, first: &Value, env: &mut Env) -> Result<()> {
        let g = checker.g;
        if self.is_state(&name.text) {
            return Err(Diagnostic::error(format!("`{}` is a state already", name.text)).at(name.span));
        }
        if first.is_set() || matches!(first, Value::Space(_)) {
            let longest = self.widened.changes.get(&name.text).copied().unwrap_or(1);
            let set = SetState::new(checker, self.application, name, first, longest)?;
            checker.scopes.bind(env, &next_of(&name.text), Num::vector(set.unchanged(g)).into());
            checker.scopes.bind(env, &name.text, set.value());
            self.sets.push(set);
            return Ok(());
        }
        let value = checker.num(first)?;
        if g.depends_on(value.node, &checker.memory.searches.iter().map(|search| search.0).collect::<Vec<_>>()) {
            return Err(Diagnostic::error("the first value of a state cannot come from a `backtrack`"));
        }
        let model = self.widened.models.get(&name.text).unwrap_or(&value);
        let leaf = model.with_node(checker.working_leaf(model.node));
        // Each number of a family fills its member.
        let each = if value.is_number() { 1 } else { g.len(leaf.node) / g.len(value.node).max(1) };
        let first = if each > 1 { g.repeat(value.node, each, 1) } else { g.broadcast(value.node, g.shape(leaf.node)) };
        self.states.push((name.text.clone(), leaf.clone(), first));
        checker.scopes.bind(env, &next_of(&name.text), leaf.clone().into());
        checker.scopes.bind(env, &name.text, leaf.into());
        Ok(())
    }

    /// `state y[i] = ... for i in ...`, or the same with `next`.
    fn family(&mut self, checker: &mut Checker, step: &FamilyStep, env: &mut Env) -> Result<()> {
        let (g, name) = (checker.g, &step.name);
        let family = checker.family_value(step, *env)?;
        let family = checker
            .num(&family)
            .map_err(|error| error.at(step.value.span).with_hint("a family of states holds numbers or arrays"))?;
        if step.role == FamilyKind::State {
            return self.state(checker, name, &family.into(), env);
        }
        if let (Some((_, leaf, _)), Some(mut dims)) =
            (self.states.iter().find(|state| state.0 == name.text), family.form.dims())
            && let (Form::Vector, Some(own), Some(new)) = (&leaf.form, &leaf.member, &family.member)
        {
            dims[0] = g.len(leaf.node);
            let (node, member) =
                (g.zeros(Shape::Vector(dims.iter().product())), Member { first: own.first, ..(**new).clone() });
            self.widened
                .models
                .insert(name.text.clone(), Num { node, form: Form::of(&dims), member: Some(member.into()), ..family });
            self.is_stale = true;
            return Ok(());
        }
        let (index, held) = (
            checker.index_of(&family, name),
            Expr { kind: ExprKind::Name("the members".into()), span: step.value.span },
        );
        checker.scopes.bind(env, "the members", family.into());
        self.next(checker, name, &[index], &held, env)
    }

    fn next(
        &mut self,
        checker: &mut Checker,
        name: &Name,
        indices: &[Expr],
        value: &Expr,
        env: &mut Env,
    ) -> Result<()> {
        let (g, Application { space, leaves, .. }) = (checker.g, self.application);
        if !self.is_state(&name.text) {
            return Err(Diagnostic::error(format!("`{}` is not a state", name.text))
                .at(name.span)
                .with_hint(format!("declare it first, with `state {} = ...`", name.text))
                .suggesting(&name.text, self.states.iter().map(|state| state.0.as_str())));
        }
        // The mark ends with the branch or the loop that it is made in.
        let (own, mark) = (next_of(&name.text), format!("given {}", name.text));
        let (so_far, squares) = (current(checker, &own, *env), |a, b| g.dot(g.sub(a, b), g.sub(a, b)));
        let (mut next, mut moved) = (so_far.clone(), None);
        if indices.is_empty() {
            next.node = match name.text.as_str() {
                "x" => checker.eval_element(value, *env, space)?,
                _ if let Some(set) = self.sets.iter().find(|set| set.name == name.text) => {
                    if !checker.context.counters.is_empty() {
                        return Err(Diagnostic::error("each step of this loop would replace the cuts of the last")
                            .at(name.span)
                            .with_hint("gather them first: `Q = K; for j in 1..m { Q = Q & ... }; next K = Q`"));
                    }
                    let (change, len) = checker.eval_as(value, *env, |checker, value| set.change_to(checker, value))?;
                    let longest = self.widened.changes.entry(name.text.clone()).or_default();
                    *longest = len.max(*longest);
                    change
                }
                _ => checker.eval_as(value, *env, |checker, value| self.whole_state(checker, name, value))?,
            };
            if checker.scopes.own(*env, &mark).is_some() {
                return Err(Diagnostic::error(format!("`next {}` is given twice", name.text)).at(name.span));
            }
        } else if self.sets.iter().any(|set| set.name == name.text) {
            return Err(Diagnostic::error("a set has no entries").at(name.span));
        } else {
            let picked =
                checker.picked_entries(&so_far.clone().into(), indices, *env).map_err(|error| error.at(name.span))?;
            let new = checker.eval_as(value, *env, Checker::num)?;
            next = checker.stored(&so_far, &picked, &new.clone().into()).map_err(|error| error.at(value.span))?;
            if picked.is_distinct && name.text == "x" {
                let [old, earlier] = [leaves.x, so_far.node].map(|all| g.gather(all, picked.places.node));
                let new = if picked.places.is_number() { g.sum(new.node) } else { new.node };
                moved =
                    Some(g.add(g.sub(current(checker, MOVED, *env).node, squares(earlier, old)), squares(new, old)));
                self.has_blocks = true;
            }
        }
        if name.text == "x" {
            checker.scopes.bind(env, MOVED, Value::scalar(moved.unwrap_or_else(|| squares(next.node, leaves.x))));
        }
        checker.scopes.bind(env, &mark, Value::Reals);
        checker.scopes.bind(env, &own, next.into());
        Ok(())
    }

    fn whole_state(&mut self, checker: &mut Checker, name: &Name, value: &Value) -> Result<Node> {
        let (g, num) = (checker.g, checker.num(value)?);
        let leaf =
            &self.states.iter().find(|state| state.0 == name.text).ok_or_else(|| Diagnostic::bug("a state is lost"))?.1;
        match (&leaf.form, &num.form) {
            _ if self.is_stale => Ok(leaf.node),
            (Form::Vector, _) => {
                if leaf.origin().is_none() && num.origin().is_some() {
                    self.widened.models.insert(name.text.clone(), leaf.clone().taken_from(num.origin()));
                }
                checker.element(value, &leaf.home(g))
            }
            _ if leaf.keeps_dims() => checker.element(value, &leaf.home(g)),
            (own, other) if own == other && g.len(leaf.node) == g.len(num.node) => Ok(num.node),
            (Form::Scalar, _) => {
                self.widened.models.insert(name.text.clone(), num);
                self.is_stale = true;
                Ok(leaf.node)
            }
            _ => Err(checker.mismatch(&leaf.describe(g), value)),
        }
    }
}

/// One of the numbers and arrays that a method keeps among its names.
fn current(checker: &Checker, name: &str, env: Env) -> Num {
    let Some(Value::Num(num)) = checker.scopes.get(env, name) else {
        unreachable!("`{name}` is bound before the body")
    };
    num.clone()
}
