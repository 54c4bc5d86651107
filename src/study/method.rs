//! Fits a method to a problem, and gives it its arguments.

use std::rc::Rc;

use super::body::{MethodBody, Widened};
use super::job::{Iteration, Leaves};
use crate::eval::Checker;
use crate::eval::arguments::{Given, by_parameter, missing};
use crate::eval::free::GIVEN_NAMES;
use crate::eval::names::{calls, is_called};
use crate::eval::value::{Closure, Env, MethodDefinition, Problem, Value};
use crate::ir::{Graph, Node};
use crate::model::Space;
use crate::problem::{Bindings, Class, MAP_TAKERS};
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::Method;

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

impl Checker<'_> {
    /// The problem as the method sees it, or why the method does not fit.
    pub(super) fn fit(
        &mut self,
        method: &MethodDefinition,
        problem: &Problem,
    ) -> Result<Result<(Space, Bindings), String>> {
        let class = Class::of(&method.tree)?;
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
        let (mut widened, mut doubts) = (Widened::default(), Vec::new());
        loop {
            let known = widened.count();
            let Leaves { x, previous, start, done, seed, .. } = application.leaves;
            self.memory.method_calls.leaves = vec![x, previous, start, done, seed];
            let attempt = |checker: &mut Self| {
                checker.in_stream(vec![seed, done], |checker| checker.attempt(application, &mut widened))
            };
            let result = self.in_space(&application.space, attempt);
            doubts.extend(std::mem::take(&mut self.memory.method_calls).doubts);
            if widened.count() == known {
                return self.with_doubts(result, &doubts);
            }
        }
    }

    /// A comparison of arrays that chooses between numbers draws a warning, or explains an error.
    fn with_doubts<T>(&mut self, result: Result<T>, doubts: &[(Span, &str)]) -> Result<T> {
        for &(span, whole) in doubts {
            let text = self.brief_text(span);
            let hint = format!("write `{whole}({text})` to compare whole arrays");
            if let Err(error) = result {
                return Err(error
                    .with_label(span, "this compares entry by entry, so its `if` gives an array")
                    .with_hint(hint));
            }
            let message = format!(
                "`{text}` compares entry by entry, so its `if` chooses a number for each entry; `{whole}(...)` gives one truth value"
            );
            self.warn(Diagnostic::warning(message).at(span).with_hint(hint));
        }
        result
    }

    fn attempt(&mut self, application: &Application, widened: &mut Widened) -> Result<(Iteration, Env)> {
        let mut env = self.bind_arguments(application)?;
        let iteration = MethodBody::new(application, widened).evaluate(self, &mut env)?;
        Ok((iteration, env))
    }

    /// What `body` gives, unless it uses a constant that was not assumed.
    pub(super) fn if_assumed<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> Result<T> {
        self.hearing(|demands| &mut demands.unassumed, body)
    }

    fn bind_arguments(&mut self, application: &Application) -> Result<Env> {
        let (g, Application { method, space, leaves, .. }) = (self.g, application);
        let mut env = self.scopes.inside(method.env);
        application.parts.iter().for_each(|(name, part)| self.scopes.bind(&mut env, name, part.clone()));
        let iteration = g.add(leaves.done, g.number(1.0));
        let iter = Value::scalar(iteration);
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
            let mut defaults = method.tree.parameters.iter().flat_map(|own| &own.default);
            let is_map =
                is_called(&method.tree, name, &MAP_TAKERS) || defaults.any(|default| calls(default, name, &[]));
            let value = match (is_map, &value) {
                (true, Value::Num(_) | Value::Sparse(_)) => Value::ConstantMap(Rc::new(value)),
                (true, _) => callable(value, iteration),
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

/// An argument that may be called. A sequence is still its value at `iteration` where a number is wanted.
pub fn callable(value: Value, iteration: Node) -> Value {
    match &value {
        Value::Closure(own) if !own.is_operator && is_sequence(&own.parameters) => {
            Value::Closure(Rc::new(Closure { iteration: Some(iteration), ..(**own).clone() }))
        }
        _ => value,
    }
}

fn is_sequence(parameters: &[crate::syntax::tree::Parameter]) -> bool {
    !parameters.is_empty() && parameters[1..].iter().all(|parameter| parameter.default.is_some())
}
