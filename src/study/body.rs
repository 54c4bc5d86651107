//! Evaluates a method's body once: that is one iteration. Here are the statements that only a method has.

use rustc_hash::{FxHashMap, FxHashSet};

use super::job::{Iteration, State};
use super::method::Application;
use crate::eval::Checker;
use crate::eval::control::{MOVED, Setting, next_of};
use crate::eval::maps::constants::is_constant_name;
use crate::eval::names::{descendants, name_of};
use crate::eval::value::{Env, Form, Num, Value};
use crate::ir::{Changes, Graph, Node, Op, Reduction, Shape};
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{Expr, ExprKind, Name, Step};

/// The iteration so far. The next values lie among its names.
pub struct MethodBody<'m> {
    application: &'m Application<'m>,
    /// Each with its first value.
    states: Vec<(String, Num, Node)>,
    /// States that turned out to be other than they began: arrays, or made of an element's entries.
    widened: &'m mut FxHashMap<String, Num>,
    /// Whether a number was widened. The rest of this pass sees the number, so it shows nothing.
    is_stale: bool,
    has_blocks: bool,
    requirements: Vec<(Node, Diagnostic)>,
    broken: Vec<Diagnostic>,
}

impl Setting for MethodBody<'_> {
    fn own(&mut self, checker: &mut Checker, step: &Step, env: &mut Env) -> Result<()> {
        match step {
            Step::Require(condition) => checker.require(condition, *env, self),
            Step::State(name, first) => self.state(checker, name, first, env),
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
            Step::Assign(_) | Step::Store(..) | Step::For { .. } | Step::If { .. } => {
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
                Step::State(name, _) if within.is_some() => return misplaced("a `state` is declared", name.span),
                Step::Require(condition) if within.is_some_and(|own| own != "backtrack") => {
                    return misplaced("a `require` stands", condition.span);
                }
                Step::Next(name, ..) => name.text == "x",
                Step::For { body, .. } => survey(body, Some("for"))?,
                Step::If { then, otherwise, .. } => survey(then, Some("if"))? | survey(otherwise, Some("if"))?,
                Step::Backtrack { body, .. } => survey(body, within.or(Some("backtrack")))?,
                Step::Assign(_) | Step::Store(..) | Step::State(..) | Step::Require(_) => false,
            })
    })
}

impl<'m> MethodBody<'m> {
    pub fn new(application: &'m Application<'m>, widened: &'m mut FxHashMap<String, Num>) -> Self {
        let (states, requirements, broken) = Default::default();
        Self { application, states, widened, is_stale: false, has_blocks: false, requirements, broken }
    }

    pub fn evaluate(mut self, checker: &mut Checker, env: &mut Env) -> Result<Iteration> {
        let (g, Application { method, space, leaves, .. }) = (checker.g, self.application);
        checker.memory.searches.clear();
        checker.scopes.bind(env, &next_of("x"), Value::element(leaves.x, space));
        checker.scopes.bind(env, MOVED, Value::scalar(g.number(0.0)));
        let has_next = survey(&method.tree.body, None)?;
        checker.steps(&method.tree.body, env, &mut self)?;
        if !has_next {
            return Err(Diagnostic::error(format!("`{}` never says what the next iterate is", method.tree.name.text))
                .at(method.tree.name.span)
                .with_hint("end it with `next x = ...`"));
        }
        self.broken.into_iter().filter(|_| !self.is_stale).for_each(|warning| checker.warn(warning));
        let found = |node| checker.after_searches(0, vec![node])[0];
        let named = |name: &str| found(current(checker, name, *env).node);
        let (next, moved) = (named(&next_of("x")), g.sub(named(&next_of("x")), leaves.x));
        let state = |(name, leaf, first): (String, Num, Node)| State {
            leaf: leaf.node,
            first,
            next: named(&next_of(&name)),
            name,
        };
        Ok(Iteration {
            next,
            length: g.sqrt(if self.has_blocks { g.abs(named(MOVED)) } else { g.dot(moved, moved) }),
            states: self.states.into_iter().map(state).collect(),
            kept: Vec::new(),
            change: g.input(Shape::Scalar),
            requirements: self.requirements.into_iter().map(|(holds, warning)| (found(holds), warning)).collect(),
        })
    }

    fn is_state(&self, name: &str) -> bool {
        name == "x" || self.states.iter().any(|state| state.0 == name)
    }

    fn state(&mut self, checker: &mut Checker, name: &Name, first: &Expr, env: &mut Env) -> Result<()> {
        let g = checker.g;
        if self.is_state(&name.text) {
            return Err(Diagnostic::error(format!("`{}` is a state already", name.text)).at(name.span));
        }
        let value = checker.eval_as(first, *env, Checker::num)?;
        if g.depends_on(value.node, &checker.memory.searches.iter().map(|search| search.0).collect::<Vec<_>>()) {
            return Err(Diagnostic::error("the first value of a state cannot come from a `backtrack`").at(first.span));
        }
        let model = self.widened.get(&name.text).unwrap_or(&value);
        let leaf = model.with_node(checker.working_leaf(model.node));
        self.states.push((name.text.clone(), leaf.clone(), g.broadcast(value.node, g.shape(leaf.node))));
        checker.scopes.bind(env, &next_of(&name.text), leaf.clone().into());
        checker.scopes.bind(env, &name.text, leaf.into());
        Ok(())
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
                _ => checker.eval_as(value, *env, |checker, value| self.whole_state(checker, name, value))?,
            };
            if checker.scopes.own(*env, &mark).is_some() {
                return Err(Diagnostic::error(format!("`next {}` is given twice", name.text)).at(name.span));
            }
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
                    self.widened.insert(name.text.clone(), leaf.clone().taken_from(num.origin()));
                }
                checker.element(value, &leaf.home(g))
            }
            _ if leaf.keeps_dims() => checker.element(value, &leaf.home(g)),
            (own, other) if own == other && g.len(leaf.node) == g.len(num.node) => Ok(num.node),
            (Form::Scalar, _) => {
                if is_array_by_comparison(g, num.node) {
                    checker.warn(widened_by_comparison(name));
                }
                self.widened.insert(name.text.clone(), num);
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

impl Checker<'_> {
    fn require(&mut self, condition: &Expr, env: Env, so_far: &mut MethodBody) -> Result<()> {
        let g = self.g;
        let Ok(holds) = self.if_assumed(|checker| checker.eval_as(condition, env, Self::num)) else { return Ok(()) };
        let holds = g.reduce(Reduction::Min, g.not_equal(holds?.node, g.number(0.0)));
        let is_constant = g.changes(holds) == Changes::Never;
        if is_constant && g.constant(holds)?[0] != 0.0 {
            return Ok(());
        }
        let Application { method, span, .. } = so_far.application;
        let message = format!("`{}` requires `{}`", method.tree.name.text, self.text(condition.span));
        let values = self.constants_in(condition, env, so_far)?;
        let warning = |message| {
            Diagnostic::warning(message)
                .at(*span)
                .with_hint("the run goes ahead, but the method's theorem does not cover it")
        };
        match is_constant {
            true if values.is_empty() => so_far.broken.push(warning(format!("{message}, which is false"))),
            true => so_far.broken.push(warning(format!("{message}, but {}", values.join(" and ")))),
            false => so_far.requirements.push((holds, warning(message))),
        }
        Ok(())
    }

    /// The arguments and assumed constants in a condition, as `name = value`.
    fn constants_in(&mut self, condition: &Expr, env: Env, so_far: &MethodBody) -> Result<Vec<String>> {
        let method = so_far.application.method;
        let is_argument = |name: &str| method.tree.parameters.iter().any(|parameter| parameter.name.text == name);
        let mut found = Vec::new();
        for expr in descendants(condition) {
            let is_wanted = match &expr.kind {
                ExprKind::Call(callee, _) => name_of(callee).is_some_and(is_constant_name),
                _ => name_of(expr).is_some_and(is_argument),
            };
            let value = if is_wanted { self.eval(expr, env).ok() } else { None };
            if let Some(Value::Num(Num { node, form: Form::Scalar, .. })) = value
                && self.g.is_constant(node)
            {
                let text = format!("{} = {}", self.text(expr.span), self.g.constant(node)?[0]);
                if !found.contains(&text) {
                    found.push(text);
                }
            }
        }
        Ok(found)
    }
}

/// Whether only comparisons of arrays make `value` an array.
fn is_array_by_comparison(g: &Graph, value: Node) -> bool {
    let (mut pending, mut seen, mut compares) = (vec![value], FxHashSet::default(), false);
    while let Some(node) = pending.pop() {
        match g.op(node) {
            _ if g.len(node) <= 1 || !seen.insert(node) => {}
            Op::Binary(op) if op.is_logical() => compares = true,
            Op::Select => {
                compares |= g.len(g.args(node)[0]) > 1;
                pending.extend(&g.args(node)[1..]);
            }
            op if op.is_pointwise() => pending.extend(g.args(node)),
            _ => return false,
        }
    }
    compares
}

fn widened_by_comparison(state: &Name) -> Diagnostic {
    let name = &state.text;
    Diagnostic::warning(format!(
        "`{name}` starts as a number, but a comparison entry by entry makes it an array; `any(...)` or `all(...)` \
         gives one truth value"
    ))
    .at(state.span)
    .with_hint(format!(
        "write `any(a != b)` or `all(a == b)` to compare whole arrays; if an array is meant, start `{name}` as one"
    ))
}
