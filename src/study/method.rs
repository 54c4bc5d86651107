//! Evaluates a method's body once, on a problem: that is one iteration.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::job::{Iteration, Leaves, State};
use crate::eval::Checker;
use crate::eval::arguments::{Given, by_parameter, missing};
use crate::eval::maps::constants::is_constant_name;
use crate::eval::maps::count;
use crate::eval::names::{descendants, is_called, name_of};
use crate::eval::value::{Env, Form, MethodDefinition, Num, Problem, Value};
use crate::ir::{Changes, Graph, Node, Op, Reduction, Search, Shape};
use crate::model::Space;
use crate::problem::{Bindings, Class};
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{Expr, ExprKind, Method, Name, Step};

/// The names that every method's body is given.
pub const GIVEN_NAMES: [&str; 4] = ["x", "previous", "start", "iter"];
/// The built-in functions whose first argument is a map.
const MAP_TAKERS: [&str; 9] =
    ["resolvent", "prox", "grad", "subdiff", "adjoint", "yosida", "lipschitz", "cocoercive", "opnorm"];

/// A method with its arguments, on a problem that it fits.
pub struct Application<'m> {
    pub method: &'m MethodDefinition,
    pub arguments: Vec<Given>,
    pub parts: Bindings,
    pub space: Space,
    pub leaves: Leaves,
    /// Where the solve names the method.
    pub span: Span,
}

/// The iteration so far.
struct PartialIteration<'m> {
    application: &'m Application<'m>,
    env: Env,
    next: Option<Node>,
    states: Vec<(String, Num, Node, Option<Node>)>,
    /// States that turned out to be other than they began: arrays, or made of an element's entries.
    widened: &'m mut FxHashMap<String, Num>,
    /// Whether a number was widened. The rest of this pass sees the number, so it shows nothing.
    is_stale: bool,
    requirements: Vec<(Node, Diagnostic)>,
    broken: Vec<Diagnostic>,
}

impl Checker<'_> {
    /// The problem as the method sees it, or why the method does not fit.
    pub(super) fn fit(
        &mut self,
        method: &MethodDefinition,
        problem: &Problem,
    ) -> Result<Result<(Space, Bindings), String>> {
        let class = Class::read(&method.tree.class)?;
        let lifted = if matches!(class, Class::Hammerstein(_)) { None } else { problem.lifted(self.g) };
        let viewed = lifted.as_ref().unwrap_or(problem);
        let name = &method.tree.name.text;
        let Some(mut parts) = self.view(viewed, &class)? else {
            let written = self.text(method.tree.class.span);
            return Ok(Err(format!(
                "`{name}` is a method for {written}, and does not fit this `{}` problem",
                problem.class
            )));
        };
        if method.tree.hilbert_only && !problem.is_hilbert() {
            return Ok(Err(format!(
                "`{name}` needs a Hilbert space, and this problem is in the Banach space {}",
                problem.space
            )));
        }
        let calls_cone = |parts: &Bindings| {
            let is_cone = |part: &Value| matches!(part, Value::Operator(operator) if operator.cone.is_some());
            parts.iter().any(|(name, part)| is_cone(part) && is_called(&method.tree, name, &[]))
        };
        // The order of a sum's terms does not matter to the problem.
        if let (Class::Inclusion(_), true, [(_, first), (_, second), ..]) = (&class, calls_cone(&parts), &mut parts[..])
        {
            std::mem::swap(first, second);
        }
        if calls_cone(&parts) {
            return Ok(Err(format!(
                "`{name}` does not fit a problem with a constraint: it would have to call the normal cone"
            )));
        }
        mark_called(self.g, &method.tree, &mut parts);
        Ok(Ok((viewed.space.clone(), parts)))
    }

    /// The iteration, and the names that its body has given.
    pub(super) fn iteration(&mut self, application: &Application) -> Result<(Iteration, Env)> {
        let mut widened = FxHashMap::default();
        loop {
            let known = widened.len();
            let Leaves { x, previous, start, done, .. } = application.leaves;
            self.memory.method_calls.leaves = vec![x, previous, start, done];
            let result = self.in_space(&application.space, |checker| checker.attempt(application, &mut widened));
            self.memory.method_calls = count::Calls::default();
            if widened.len() == known {
                return result;
            }
        }
    }

    fn attempt(&mut self, application: &Application, widened: &mut FxHashMap<String, Num>) -> Result<(Iteration, Env)> {
        let env = self.bind_arguments(application)?;
        let mut so_far = PartialIteration {
            application,
            env,
            next: None,
            states: Vec::new(),
            widened,
            is_stale: false,
            requirements: Vec::new(),
            broken: Vec::new(),
        };
        let tree = &application.method.tree;
        let searches = self.steps(&tree.body, &mut so_far, false)?;
        let next = so_far.next.ok_or_else(|| {
            Diagnostic::error(format!("`{}` never says what the next iterate is", tree.name.text))
                .at(tree.name.span)
                .with_hint("end it with `next x = ...`")
        })?;
        so_far.broken.into_iter().filter(|_| !so_far.is_stale).for_each(|warning| self.warn(warning));
        let state = |(name, leaf, first, next): (String, Num, Node, Option<Node>)| State {
            name,
            leaf: leaf.node,
            first,
            next: next.unwrap_or(leaf.node),
        };
        let states = so_far.states.into_iter().map(state).collect();
        Ok((
            Iteration {
                searches,
                next,
                states,
                kept: Vec::new(),
                change: self.g.input(Shape::Scalar),
                requirements: so_far.requirements,
            },
            so_far.env,
        ))
    }

    /// What `body` gives, unless it uses a constant that was not assumed.
    fn if_assumed<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> Result<T> {
        self.hearing(|demands| &mut demands.unassumed, body)
    }

    fn bind_arguments(&mut self, application: &Application) -> Result<Env> {
        let (g, Application { method, space, leaves, .. }) = (self.g, application);
        let mut env = self.scopes.inside(method.env);
        application.parts.iter().for_each(|(name, part)| self.scopes.bind(&mut env, name, part.clone()));
        let iter = Value::scalar(g.add(leaves.done, g.number(1.0)));
        let [x, previous, start] = [leaves.x, leaves.previous, leaves.start].map(|leaf| Value::element(leaf, space));
        GIVEN_NAMES
            .into_iter()
            .zip([x, previous, start, iter.clone()])
            .for_each(|(name, value)| self.scopes.bind(&mut env, name, value));

        let callee = format!("`{}`", method.tree.name.text);
        let names: Vec<&str> = method.tree.parameters.iter().map(|parameter| parameter.name.text.as_str()).collect();
        let given = by_parameter(&callee, &names, application.arguments.clone())?;
        for (parameter, given) in method.tree.parameters.iter().zip(given) {
            let name = &parameter.name.text;
            let absent = || missing(&callee, name, &names).at(application.span);
            let (value, span) = match (given, &parameter.default) {
                (Some(given), _) => (given.value, given.span),
                (None, None) => return Err(absent()),
                (None, Some(default)) => match self.if_assumed(|checker| checker.eval(default, env)) {
                    Err(error) => {
                        let default = self.text(default.span);
                        return Err(absent().with_hint(format!(
                            "give it, or make its default `{default}` known: {}",
                            error.hint().unwrap_or_default()
                        )));
                    }
                    Ok(value) => (value?, default.span),
                },
            };
            let value = match (is_called(&method.tree, name, &MAP_TAKERS), &value) {
                (true, Value::Num(_) | Value::Sparse(_)) => Value::ConstantMap(Rc::new(value)),
                (false, Value::Closure(closure)) if !closure.is_operator && is_sequence(&closure.parameters) => {
                    self.apply(&value, std::slice::from_ref(&iter), span)?
                }
                _ => value,
            };
            let value = match &parameter.space {
                Some(space) if !value.is_callable() && !matches!(self.eval(space, env)?, Value::Reals) => {
                    let space = self.eval_space(space, env)?;
                    Value::element(self.element(&value, &space).map_err(|error| error.at(span))?, &space)
                }
                _ => value,
            };
            self.scopes.bind(&mut env, name, value);
        }
        Ok(env)
    }

    fn steps(&mut self, steps: &[Step], so_far: &mut PartialIteration, is_searching: bool) -> Result<Vec<Search>> {
        let mut searches = Vec::new();
        for step in steps {
            match step {
                Step::Assign(assignment) => {
                    if let Some(name) = assignment.names.iter().find(|name| so_far.is_state(&name.text)) {
                        return Err(Diagnostic::error(format!(
                            "`{}` is kept between iterations, so it cannot be assigned",
                            name.text
                        ))
                        .at(name.span)
                        .with_hint(format!("write `next {} = ...`", name.text)));
                    }
                    self.assign(assignment, &mut so_far.env)?;
                }
                Step::Require(condition) => self.require(condition, so_far)?,
                Step::State(name, _) if is_searching => {
                    return Err(Diagnostic::error("a `state` is declared outside `backtrack`").at(name.span));
                }
                Step::State(name, first) => self.state(name, first, so_far)?,
                Step::Next(name, indices, value) if indices.is_empty() => self.next(name, value, so_far)?,
                Step::Next(..) | Step::Store(..) | Step::For { .. } | Step::If { .. } => {
                    return Err(Diagnostic::bug("this step cannot be evaluated yet"));
                }
                Step::Backtrack { name, first, factor, body, until } => {
                    let first = self.eval_as(first, so_far.env, Self::scalar)?;
                    let trial = self.eval_as(factor, so_far.env, |checker, factor| {
                        let factor = checker.scalar(factor)?;
                        match checker
                            .g
                            .peek(factor)
                            .map(|factor| factor[0])
                            .filter(|&by| by <= 0.0 || by == 1.0 || !by.is_finite())
                        {
                            Some(by) => Err(Diagnostic::error(format!("a search cannot go by {by}"))
                                .with_hint("use a factor such as 0.5")),
                            None => Ok(checker.g.trial(first, factor)),
                        }
                    })?;
                    self.scopes.bind(&mut so_far.env, &name.text, Value::scalar(trial));
                    let inner = self.steps(body, so_far, true)?;
                    searches.push(Search { trial, inner, accepted: self.eval_condition(until, so_far.env)? });
                }
            }
        }
        Ok(searches)
    }

    fn state(&mut self, name: &Name, first: &Expr, so_far: &mut PartialIteration) -> Result<()> {
        let g = self.g;
        if so_far.is_state(&name.text) {
            return Err(Diagnostic::error(format!("`{}` is a state already", name.text)).at(name.span));
        }
        let value = self.eval_as(first, so_far.env, Self::array)?;
        if g.reachable_through(&[value.node], |node| !g.is_constant(node))
            .iter()
            .any(|&node| matches!(g.op(node), Op::Trial(_)))
        {
            return Err(Diagnostic::error("the first value of a state cannot come from a `backtrack`").at(first.span));
        }
        let model = so_far.widened.get(&name.text).unwrap_or(&value);
        let leaf = model.with_node(g.input(g.shape(model.node)));
        self.memory.method_calls.leaves.push(leaf.node);
        so_far.states.push((name.text.clone(), leaf.clone(), g.broadcast(value.node, g.shape(leaf.node)), None));
        self.scopes.bind(&mut so_far.env, &name.text, leaf.into());
        Ok(())
    }

    fn next(&mut self, name: &Name, value: &Expr, so_far: &mut PartialIteration) -> Result<()> {
        let twice = || Diagnostic::error(format!("`next {}` is given twice", name.text)).at(name.span);
        if name.text == "x" {
            let next = self.eval_element(value, so_far.env, &so_far.application.space)?;
            return so_far.next.replace(next).map_or(Ok(()), |_| Err(twice()));
        }
        let Some((_, leaf, _, next)) = so_far.states.iter_mut().find(|state| state.0 == name.text) else {
            return Err(Diagnostic::error(format!("`{}` is not a state", name.text))
                .at(name.span)
                .with_hint(format!("declare it first, with `state {} = ...`", name.text))
                .suggesting(&name.text, so_far.states.iter().map(|state| state.0.as_str())));
        };
        let node = self.eval_as(value, so_far.env, |checker, value| {
            let num = checker.array(value)?;
            match (&leaf.form, &num.form) {
                _ if so_far.is_stale => Ok(leaf.node),
                (Form::Vector, _) => {
                    if leaf.origin().is_none() && num.origin().is_some() {
                        so_far.widened.insert(name.text.clone(), leaf.clone().taken_from(num.origin()));
                    }
                    checker.element(value, &leaf.home(checker.g))
                }
                _ if leaf.keeps_dims() => checker.element(value, &leaf.home(checker.g)),
                (own, other) if own == other && checker.g.len(leaf.node) == checker.g.len(num.node) => Ok(num.node),
                (Form::Scalar, _) => {
                    if is_array_by_comparison(checker.g, num.node) {
                        checker.warn(widened_by_comparison(name));
                    }
                    so_far.widened.insert(name.text.clone(), num);
                    so_far.is_stale = true;
                    Ok(leaf.node)
                }
                _ => Err(checker.mismatch(&leaf.describe(checker.g), value)),
            }
        })?;
        next.replace(node).map_or(Ok(()), |_| Err(twice()))
    }

    fn require(&mut self, condition: &Expr, so_far: &mut PartialIteration) -> Result<()> {
        let g = self.g;
        let env = so_far.env;
        let Ok(holds) = self.if_assumed(|checker| checker.eval_as(condition, env, Self::array)) else { return Ok(()) };
        let holds = g.reduce(Reduction::Min, g.not_equal(holds?.node, g.number(0.0)));
        let is_constant = g.changes(holds) == Changes::Never;
        if is_constant && g.constant(holds)?[0] != 0.0 {
            return Ok(());
        }
        let Application { method, span, .. } = so_far.application;
        let message = format!("`{}` requires `{}`", method.tree.name.text, self.text(condition.span));
        let values = self.constants_in(condition, so_far)?;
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
    fn constants_in(&mut self, condition: &Expr, so_far: &PartialIteration) -> Result<Vec<String>> {
        let method = so_far.application.method;
        let is_argument = |name: &str| method.tree.parameters.iter().any(|parameter| parameter.name.text == name);
        let mut found = Vec::new();
        for expr in descendants(condition) {
            let is_wanted = match &expr.kind {
                ExprKind::Call(callee, _) => name_of(callee).is_some_and(is_constant_name),
                _ => name_of(expr).is_some_and(is_argument),
            };
            let value = if is_wanted { self.eval(expr, so_far.env).ok() } else { None };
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

impl PartialIteration<'_> {
    fn is_state(&self, name: &str) -> bool {
        name == "x" || self.states.iter().any(|state| state.0 == name)
    }
}

/// Marks the other maps that `method` calls, such as the K of a Hammerstein equation.
fn mark_called(g: &Graph, method: &Method, parts: &mut Bindings) {
    for (name, part) in parts {
        // The identity stands in for a map that the problem lacks.
        if let Value::Operator(operator) = part
            && operator.single.is_some_and(|map| map.output != map.input)
            && is_called(method, name, &[])
        {
            *operator = Rc::new(operator.counted_once(g));
        }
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

fn is_sequence(parameters: &[crate::syntax::tree::Parameter]) -> bool {
    !parameters.is_empty() && parameters[1..].iter().all(|parameter| parameter.default.is_some())
}
