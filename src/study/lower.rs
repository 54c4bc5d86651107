//! Joins a method, a problem's residual, a stop rule and shows into one job.

use std::rc::Rc;

use super::clauses::Clauses;
use super::job::{Driver, Iteration, Job, Leaves, State};
use super::method::Application;
use super::solve::Choice;
use crate::eval::Checker;
use crate::eval::free::GIVEN_NAMES;
use crate::eval::value::{Env, Form, MethodDefinition, Num, Problem, ProblemKind, Shown, Value};
use crate::ir::{Changes, Graph, Map, Node, Reduction, Shape};
use crate::methods;
use crate::model::is_known_convex;
use crate::problem::{Residual, scrutiny};
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::{Binding, Step};

pub struct JobRequest<'r> {
    pub problem: &'r Problem,
    pub choice: &'r Choice<'r>,
    pub clauses: &'r Clauses<'r>,
    pub env: Env,
}

type Shows = Vec<(String, Shown)>;

fn leaves(g: &Graph, len: usize) -> Leaves {
    let [x, previous, start] = [(); 3].map(|()| g.input(Shape::Vector(len)));
    let [start_size, seconds, residual, seed] = [(); 4].map(|()| g.input(Shape::Scalar));
    Leaves { x, previous, start, start_size, done: g.counter(), seconds, residual, seed }
}

impl Checker<'_> {
    pub(super) fn job(&mut self, request: &JobRequest) -> Result<Job> {
        let sided = scrutiny::sided(self.g, request.problem)?;
        let request = &JobRequest { problem: sided.as_ref().unwrap_or(request.problem), ..*request };
        let (g, JobRequest { problem, choice, .. }) = (self.g, request);
        problem.forget_members();
        // The method's names, as `until` and `show` see them.
        let mut names = self.scopes.root();
        let (leaves, change, mut driver) = match &choice.method {
            Some(method) => {
                self.method_driver(method, request, &mut names).map_err(|error| match error.is_in_standard() {
                    true => {
                        error.out_of_standard(choice.span, format!("in `{}`, on this problem", method.tree.name.text))
                    }
                    false => error.at(choice.span),
                })?
            }
            None => {
                let leaves = leaves(g, problem.space.len());
                let mut inclusion = self.as_zeros(problem)?.monotone(g)?.inclusion(g)?;
                inclusion.is_minimisation = problem.objective.is_some();
                inclusion.may_have_saddles = problem.objective.is_some_and(|f| !is_known_convex(g, &f));
                let residual = Map { input: leaves.x, output: self.residual(problem, leaves.x)?.strict };
                self.demands.reads_forms = true;
                let driver = Driver::Auto { inclusion, residual, has_parts: problem.has_parts() };
                (leaves, problem.space.norm(g, g.sub(leaves.x, leaves.previous)), driver)
            }
        };
        let result = |leaf| Value::element(g.slice(leaf, 0, problem.space.len()), &problem.space);
        let residual = match &driver {
            Driver::Auto { residual, .. } => Residual { plain: residual.output, strict: residual.output },
            Driver::Method(_) => self.residual(problem, g.slice(leaves.x, 0, problem.space.len()))?,
        };
        if !self.memory.draws.sites_in(g, residual.strict).is_empty() {
            let warning = Diagnostic::warning(
                "the problem draws random numbers: anew for each call in a method, but only once for its residual and for `auto`",
            );
            self.warn(warning.at(choice.span).with_hint(
                "for fixed data draw them in a `let`; for noise, solve the exact problem and add it in the method",
            ));
        }
        self.scopes.bind(&mut names, "previous", result(leaves.previous));
        self.scopes.bind(&mut names, "start", result(leaves.start));
        let scalars =
            [("iter", leaves.done), ("change", change), ("residual", leaves.residual), ("seconds", leaves.seconds)];
        let own: Vec<_> = scalars
            .into_iter()
            .map(|(name, leaf)| (name, Value::scalar(leaf)))
            .chain([("x", result(leaves.x))])
            .collect();
        let (shows, rule) = self
            .in_space(&problem.space, |checker| checker.reports(request, names, &own))
            .map_err(|error| self.lacking(error, request, names))?;
        if let Driver::Method(iteration) = &mut driver {
            let used = g.reachable(&shows.iter().filter_map(|(_, shown)| shown.node()).chain(rule).collect::<Vec<_>>());
            iteration.kept.retain(|(leaf, _)| used.binary_search(leaf).is_ok());
        }
        let [x, start] = [leaves.x, leaves.start].map(|leaf| g.slice(leaf, 0, problem.space.len()));
        let is_auto = matches!(driver, Driver::Auto { .. });
        let size = g.max(g.reduce(Reduction::Max, g.abs(x)), leaves.start_size);
        let whole =
            (!is_auto).then(|| self.relative_residual(problem, [x, start, size, leaves.residual])).transpose()?;
        let relative_residual =
            whole.into_iter().chain(self.relative_gaps(problem, [x, start, size])?).reduce(|a, b| g.max(a, b));
        let space = problem.space.clone();
        Ok(Job {
            space,
            span: choice.span,
            leaves,
            inputs: Vec::new(),
            residual: residual.plain,
            least_residual: match &problem.kind {
                ProblemKind::Bilevel(_, lower) if !is_auto => Some(self.residual(lower, x)?.plain),
                _ => None,
            },
            strict_residual: residual.strict,
            relative_residual,
            objective: scrutiny::objective(g, problem, is_auto)?,
            rule,
            shows,
            driver,
        })
    }

    /// The leaves, the one that holds `change`, and the iteration.
    fn method_driver(
        &mut self,
        method: &Rc<MethodDefinition>,
        request: &JobRequest,
        names: &mut Env,
    ) -> Result<(Leaves, Node, Driver)> {
        let (g, JobRequest { problem, choice, env, .. }) = (self.g, request);
        let (space, parts) = match self.fit(method, problem)? {
            Ok(view) => view,
            Err(reason) => return Err(Diagnostic::error(reason).with_hint(self.methods_that_fit(problem, *env)?)),
        };
        let leaves = leaves(g, space.len());
        let arguments = self.in_space(&problem.space, |checker| {
            checker.given(choice.arguments, *env, g.add(leaves.done, g.number(1.0)))
        })?;
        let returns = method.tree.body.iter().any(|step| matches!(step, Step::Return(_)));
        let own = if returns {
            Leaves { x: g.input(space.shape()), previous: g.input(space.shape()), ..leaves }
        } else {
            leaves
        };
        let (mut iteration, body) = self.iteration(&Application {
            method,
            arguments,
            parts,
            space: space.clone(),
            leaves: own,
            span: choice.span,
        })?;
        let mut keep = |node| {
            iteration.kept.push((g.input(g.shape(node)), node));
            iteration.kept[iteration.kept.len() - 1].0
        };
        for (name, value) in self
            .scopes
            .entries(body)
            .into_iter()
            .filter(|(name, _)| !GIVEN_NAMES.contains(&name.as_str()) && !name.contains(' '))
        {
            let is_sequence = matches!(&value, Value::Closure(own) if own.iteration.is_some());
            let now = self
                .uncalled(&value)
                .ok()
                .flatten()
                .filter(|now| !is_sequence || matches!(now, Value::Num(num) if num.is_number()));
            let value = now.unwrap_or(value);
            match value {
                Value::Num(num) if g.changes(num.node) == Changes::Freely => {
                    // Like `x`, a state is seen after its `next`.
                    let state = iteration.states.iter().find(|state| state.name == name && state.leaf == num.node);
                    self.scopes.bind(
                        names,
                        &name,
                        num.with_node(keep(state.map_or(num.node, |state| state.next))).into(),
                    )
                }
                Value::Num(_) | Value::Operator(_) if outlives_iteration(g, &value) => {
                    self.scopes.bind(names, &name, value)
                }
                _ => {}
            }
        }
        let change = iteration.change;
        let length = if space.is_euclidean() { iteration.length } else { space.norm(g, iteration.step) };
        let (leaves_kept, values): (Vec<Node>, Vec<Node>) = iteration.kept.iter().copied().unzip();
        iteration.kept = leaves_kept.into_iter().zip(self.after_searches(0, values)).collect();
        iteration.kept.push((change, g.with_plain_norms(length)));
        if returns {
            keep_apart(g, &mut iteration, &leaves, &own);
        }
        Ok((leaves, change, Driver::Method(iteration)))
    }

    /// Says which method lacks a name that `until` or `show` uses.
    fn lacking(&self, error: Diagnostic, request: &JobRequest, names: Env) -> Diagnostic {
        if !error.message().ends_with("is not declared") {
            return error;
        }
        let method = request.choice.method.as_ref().map_or("auto", |method| &method.tree.name.text);
        let own: Vec<String> = self
            .scopes
            .entries(names)
            .into_iter()
            .map(|own| own.0)
            .filter(|name| !GIVEN_NAMES.contains(&name.as_str()))
            .collect();
        let listed = if own.is_empty() {
            format!("`{method}` has no names of its own")
        } else {
            format!("`{method}` has {}", own.join(", "))
        };
        let hint = error
            .hint()
            .map_or_else(|| format!("{listed}; every method has x, iter, change, residual and seconds"), String::from);
        error
            .continued(format!(", and the method `{method}` gives no such name"))
            .with_label(request.choice.span, "this method")
            .with_hint(hint)
    }

    fn methods_that_fit(&mut self, problem: &Problem, env: Env) -> Result<String> {
        let mut candidates = self.own_methods(env);
        for name in methods::names() {
            candidates.extend(self.standard_method(name)?);
        }
        let mut names = vec!["auto"];
        let fitting: Vec<_> =
            candidates.iter().filter(|method| matches!(self.fit(method, problem), Ok(Ok(_)))).collect();
        names.extend(fitting.iter().map(|method| method.tree.name.text.as_str()));
        Ok(format!("the methods that fit are: {}", names.join(", ")))
    }

    /// The shows and the rule. `own` wins over the file's names, and those over `names` and earlier shows.
    fn reports(
        &mut self,
        request: &JobRequest,
        mut names: Env,
        own: &[(&str, Value)],
    ) -> Result<(Shows, Option<Node>)> {
        let env = |checker: &mut Self, names| {
            let mut env = checker.scopes.inside_with_fallback(request.env, names);
            own.iter().for_each(|(name, value)| checker.scopes.bind(&mut env, name, value.clone()));
            env
        };
        let mut shows = Vec::new();
        for show in &request.clauses.shows {
            let env = env(self, names);
            let (value, shown) = self.shown(show, env)?;
            shows.push((show.name.text.clone(), shown));
            self.scopes.bind(&mut names, &show.name.text, value);
        }
        let env = env(self, names);
        Ok((shows, request.clauses.until.map(|rule| self.eval_condition(rule, env)).transpose()?))
    }

    pub(super) fn shown(&mut self, show: &Binding, env: Env) -> Result<(Value, Shown)> {
        let value = self.annotated(show, env)?;
        if let Value::Text(text) = &value {
            return Ok((value.clone(), Shown::Text(text.to_string())));
        }
        let Num { node, form, .. } = self.num(&value).map_err(|error| error.at(show.value.span))?;
        let shown = match form {
            Form::Scalar => Shown::Number(node),
            Form::Matrix { cols, .. } => Shown::Matrix { node, cols },
            Form::Stack { rows, cols, .. } => Shown::Stack { node, rows, cols },
            _ => Shown::Vector(node),
        };
        Ok((value, shown))
    }
}

/// Makes the iterate of a method with `return` a state, whose leaves are `own`. The run's x is what it returns.
fn keep_apart(g: &Graph, iteration: &mut Iteration, run: &Leaves, own: &Leaves) {
    iteration.states[0].first = run.x;
    let states = iteration.states.iter().flat_map(|state| [state.first, state.next]);
    let others = iteration.kept.iter().map(|kept| kept.1).chain(iteration.requirements.iter().map(|own| own.0));
    let roots: Vec<Node> = states.chain(others).chain(iteration.stop).chain([iteration.next]).collect();
    if !g.between(&[own.previous], &roots).is_empty() {
        iteration
            .states
            .insert(1, State { name: "previous".into(), leaf: own.previous, first: run.previous, next: own.x });
    }
}

/// Whether a value means the same outside the iteration: an operator may have captured the iterate.
fn outlives_iteration(g: &Graph, value: &Value) -> bool {
    let Value::Operator(operator) = value else { return true };
    let is_closed = |map: Map| {
        let inputs = g.reachable_through(&[map.output], |node| g.changes(node) == Changes::Freely);
        inputs.into_iter().all(|node| {
            node == map.input || g.changes(node) != Changes::Freely || !matches!(g.op(node), crate::ir::Op::Input(_))
        })
    };
    operator.is_single_valued() && operator.single.is_none_or(is_closed)
}
