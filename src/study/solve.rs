//! Expands the solves into runs, and finds which of them can share compiled code.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::clauses::Clauses;
use super::job::{Job, PlannedRun, Study};
use super::lower::JobRequest;
use super::method::callable;
use super::sweep::{Each, combinations, too_many_runs};
use super::variation::Variation;
use crate::eval::Checker;
use crate::eval::arguments::Given;
use crate::eval::names::name_of;
use crate::eval::value::{Env, MethodDefinition, Pick, Problem, Shown, Value};
use crate::ir::{Node, Shape};
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{Argument, Expr, ExprKind, Solve};
use crate::{limits, methods};

/// A method as a solve names it.
pub struct Choice<'e> {
    /// None for `auto`.
    pub method: Option<Rc<MethodDefinition>>,
    pub arguments: &'e [Argument],
    pub label: Option<&'e str>,
    pub span: Span,
}

/// The runs of one case with one method.
pub struct Sweep<'e> {
    pub solve: &'e str,
    pub problem: &'e Problem,
    pub choice: &'e Choice<'e>,
    pub clauses: &'e Clauses<'e>,
    pub env: Env,
    /// The values of the parameters that are swept.
    pub labels: &'e [(String, Shown)],
    /// The `each`es, of which those at `compiled` are part of the job.
    pub sites: Vec<Each<'e>>,
    pub compiled: Vec<usize>,
}

/// Jobs by the places of their method and clauses, and the picks that are built in. None marks a failure to share.
type Jobs = FxHashMap<(Vec<Span>, Vec<Option<usize>>), Option<usize>>;

/// A solve's problem and methods under some values of the parameters, and the jobs that they have had.
struct Setup<'e> {
    problem: Rc<Problem>,
    choices: Vec<Choice<'e>>,
    jobs: Jobs,
}

impl Checker<'_> {
    pub fn solve_names(&self) -> Vec<String> {
        let name = |(position, (solve, ..)): (usize, &(&Solve, usize, Env))| {
            solve.name.as_ref().map_or_else(|| format!("solve{}", position + 1), |name| name.text.clone())
        };
        self.declared.solves.iter().enumerate().map(name).collect()
    }

    /// The runs of the solves with these names, or of all if none is given.
    pub fn study(&mut self, wanted: &[String]) -> Result<Study> {
        let names = self.solve_names();
        if let Some(name) = wanted.iter().find(|name| !names.contains(name)) {
            let listed = if names.is_empty() {
                "the file has none".into()
            } else {
                format!("the solves are: {}", names.join(", "))
            };
            let error = Diagnostic::error(format!("there is no solve named `{name}`")).with_hint(listed);
            return Err(error.suggesting(name, names.iter().map(String::as_str)));
        }
        let mut study = Study::default();
        for (name, (solve, position, env)) in names.iter().zip(self.declared.solves.clone()) {
            if wanted.is_empty() || wanted.contains(name) {
                let span = self.input.statements[position].span;
                self.expand(name, solve, (position, env), &mut study).map_err(|error| error.at(span))?;
            }
        }
        Ok(study)
    }

    fn expand(&mut self, name: &str, solve: &Solve, (position, env): (usize, Env), study: &mut Study) -> Result<()> {
        let params: Vec<&str> = self.params().map(|own| own.name.text.as_str()).collect();
        let (mut unchanged, span) = (None, self.input.statements[position].span);
        for clauses in Clauses::by_case(&solve.clauses, &params)? {
            self.vary((position, env), &clauses.params, &mut |checker, variation| {
                let mut own = None;
                let setup = match if variation.is_changed { &mut own } else { &mut unchanged } {
                    Some(setup) => setup,
                    empty => empty.insert(checker.setup(solve, span, variation.env)?),
                };
                checker.plan_runs(name, setup, &clauses, variation, study)
            })?;
        }
        Ok(())
    }

    fn setup<'e>(&mut self, solve: &'e Solve, span: Span, env: Env) -> Result<Setup<'e>> {
        let problem = self.eval_as(&solve.problem, env, |checker, value| match value {
            Value::Problem(problem) => Ok(problem.clone()),
            _ => Err(checker
                .mismatch("a problem", value)
                .with_hint("write one such as `vi(A, C)`, `inclusion(A)` or `minimize(f)`")),
        })?;
        self.declared.premises.extend(problem.premises(self.g).into_iter().map(|claim| (claim, solve.problem.span)));
        let mut choices = solve.methods.iter().map(|method| self.choice(method, env)).collect::<Result<Vec<_>>>()?;
        if choices.is_empty() {
            choices.push(Choice {
                method: None,
                arguments: &[],
                label: None,
                span: Span { end: solve.problem.span.end, ..span },
            });
        }
        Ok(Setup { problem, choices, jobs: Jobs::default() })
    }

    fn plan_runs(
        &mut self,
        solve: &str,
        setup: &mut Setup,
        clauses: &Clauses,
        variation: &Variation,
        study: &mut Study,
    ) -> Result<()> {
        let (Setup { problem, choices, jobs }, Variation { env, labels, .. }) = (setup, variation);
        let (mut sweeps, mut count) = (Vec::new(), study.runs.len() as f64);
        for choice in choices.iter() {
            let compiled: Vec<&Expr> =
                choice.arguments.iter().map(|given| &given.value).chain(clauses.compiled()).collect();
            let mut sites = Vec::new();
            for expr in compiled.iter().copied().chain(clauses.settings.into_iter().flatten()) {
                sites.extend(self.in_space(&problem.space, |checker| checker.sites(expr, *env))?);
            }
            sites.sort_by_key(|site| site.span.start);
            count += sites.iter().map(|site| site.len() as f64).product::<f64>();
            if count > limits::RUNS as f64 {
                return Err(too_many_runs(count));
            }
            let compiled =
                (0..sites.len()).filter(|&at| compiled.iter().any(|expr| sites[at].span.lies_in(expr.span))).collect();
            sweeps.push(Sweep { solve, problem, choice, clauses, env: *env, labels, sites, compiled });
        }
        for sweep in &sweeps {
            let mut points = FxHashMap::default();
            for picks in combinations(&sweep.sites) {
                self.budget.fuel = limits::EVALUATIONS;
                let (job, inputs) = self.job_for(sweep, &picks, jobs, study)?;
                self.pick(&sweep.sites, &picks);
                let run = self.run(sweep, &picks, (job, &study.jobs[job]), &mut points)?;
                study.runs.push(PlannedRun { inputs, ..run });
            }
        }
        Ok(())
    }

    fn choice<'e>(&mut self, (expr, label): &'e (Expr, Option<String>), env: Env) -> Result<Choice<'e>> {
        let (callee, arguments) = if let ExprKind::Call(callee, arguments) = &expr.kind {
            (&**callee, &arguments[..])
        } else {
            (expr, &[][..])
        };
        let name = name_of(callee).ok_or_else(|| Diagnostic::error("expected the name of a method").at(callee.span))?;
        let method = match (self.scopes.get(env, name), name) {
            (Some(Value::Method(own)), _) => Some(own.clone()),
            (_, "auto") if arguments.is_empty() => None,
            (_, "auto") => return Err(Diagnostic::error("`auto` takes no arguments").at(expr.span)),
            _ => Some(self.standard_method(name)?.ok_or_else(|| {
                let own = self.own_methods(env);
                let known = methods::names()
                    .map(|name| -> &str { name })
                    .chain(own.iter().map(|own| own.tree.name.text.as_str()));
                Diagnostic::error(format!("there is no method named `{name}`"))
                    .at(callee.span)
                    .with_hint("`monoc methods` lists the standard ones; declare your own before the solve")
                    .suggesting(name, known.chain(["auto"]))
            })?),
        };
        Ok(Choice { method, arguments, label: label.as_deref(), span: expr.span })
    }

    pub(super) fn own_methods(&self, env: Env) -> Vec<Rc<MethodDefinition>> {
        let method = |(name, _): (String, Value)| {
            if let Some(Value::Method(own)) = self.scopes.get(env, &name) { Some(own.clone()) } else { None }
        };
        self.scopes.entries(env).into_iter().filter_map(method).collect()
    }

    /// The job of a run, and the values of its inputs. Numbers are inputs unless the job needs them built in.
    fn job_for(
        &mut self,
        sweep: &Sweep,
        picks: &[usize],
        jobs: &mut Jobs,
        study: &mut Study,
    ) -> Result<(usize, Vec<f64>)> {
        let places: Vec<Span> =
            [sweep.choice.span].into_iter().chain(sweep.clauses.compiled().map(|expr| expr.span)).collect();
        for may_share in [true, false] {
            let shared = |at: usize| sweep.sites[at].numbers.as_ref().filter(|numbers| may_share && numbers.len() > 1);
            let inputs: Vec<f64> = sweep.compiled.iter().filter_map(|&at| Some(shared(at)?[picks[at]])).collect();
            let key =
                (places.clone(), sweep.compiled.iter().map(|&at| shared(at).is_none().then_some(picks[at])).collect());
            if !jobs.contains_key(&key) {
                self.pick(&sweep.sites, picks);
                let mut leaves = Vec::new();
                for (&at, &value) in sweep.compiled.iter().filter(|&&at| shared(at).is_some()).zip(&inputs) {
                    leaves.push(self.g.parameter(crate::kernels::Buffer::from_vec(vec![value]).into(), Shape::Scalar));
                    self.scopes.picks.insert(sweep.sites[at].span, Pick::Number(leaves[leaves.len() - 1]));
                }
                let request =
                    JobRequest { problem: sweep.problem, choice: sweep.choice, clauses: sweep.clauses, env: sweep.env };
                let job = self.job(&request);
                // An error may come of a closed form that needs a constant.
                if leaves.iter().any(|leaf| job.is_err() || self.demands.pinned.contains(leaf)) {
                    self.budget.fuel = limits::EVALUATIONS;
                    jobs.insert(key, None);
                    continue;
                }
                study.jobs.push(Job { inputs: leaves, ..job? });
                jobs.insert(key.clone(), Some(study.jobs.len() - 1));
            }
            if let Some(job) = jobs[&key] {
                return Ok((job, inputs));
            }
        }
        Err(Diagnostic::bug("a run has no job"))
    }

    /// A method's arguments. Each also sees those before it that have names, and a sequence among them at `iteration`.
    pub(super) fn given(&mut self, arguments: &[Argument], env: Env, iteration: Node) -> Result<Vec<Given>> {
        let mut earlier = self.scopes.root();
        let given = |Argument { name, value: expr }: &Argument| {
            let env = self.scopes.inside_with_fallback(env, earlier);
            let value = self.eval(expr, env)?;
            name.iter().for_each(|name| self.scopes.bind(&mut earlier, &name.text, callable(value.clone(), iteration)));
            Ok(Given { name: name.clone(), value, span: expr.span })
        };
        arguments.iter().map(given).collect()
    }
}
