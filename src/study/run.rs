//! One run's label, start, tolerance and limit.

use rustc_hash::FxHashMap;

use super::clauses::SETTINGS;
use super::job::{Job, PlannedRun};
use super::solve::Sweep;
use crate::eval::Checker;
use crate::eval::convert::not_whole;
use crate::eval::names::{descendants, name_of};
use crate::eval::value::{Form, Num, Problem, ProblemKind, Shown, Value};
use crate::ir::{Node, Shape};
use crate::model::Space;
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::Comparison::Equal;
use crate::syntax::tree::{Argument, Expr, ExprKind};

const DEFAULT_TOLERANCE: f64 = 1e-8;
const DEFAULT_LIMIT: f64 = 100_000.0;

impl Checker<'_> {
    /// `known` has the settings that earlier runs of the sweep worked out, by setting and picks.
    pub(super) fn run(
        &mut self,
        sweep: &Sweep,
        picks: &[usize],
        (position, job): (usize, &Job),
        known: &mut FxHashMap<(usize, Vec<usize>), (Node, Shown)>,
    ) -> Result<PlannedRun> {
        let Sweep { choice, clauses, env, sites, problem, .. } = sweep;
        let mut arguments = Vec::new();
        for (at, Argument { name, value: expr }) in choice.arguments.iter().enumerate() {
            let declared =
                choice.method.as_ref().and_then(|method| method.tree.parameters.get(at)).map(|own| &own.name);
            let name = name.as_ref().or(declared).map(|name| name.text.clone()).unwrap_or_default();
            // The job has evaluated it already, where it could also see the other arguments.
            let is_function = matches!(expr.kind, ExprKind::Lambda(..));
            let value = (!is_function)
                .then(|| self.in_space(&problem.space, |checker| checker.eval(expr, *env)).ok())
                .flatten();
            arguments.push((name, self.label(expr, value.as_ref(), sites, picks)));
        }
        let (mut nodes, mut settings) = (Vec::new(), sweep.labels.to_vec());
        for (setting, expr) in clauses.settings.into_iter().enumerate() {
            let picks_in = |expr: Option<&Expr>| {
                let own =
                    sites.iter().zip(picks).filter(|(site, _)| expr.is_some_and(|expr| site.span.lies_in(expr.span)));
                own.map(|(_, &pick)| pick).collect::<Vec<_>>()
            };
            // A start that is drawn follows the seed.
            let varies = !picks_in(expr).is_empty();
            let key = (setting, [picks_in(expr), expr.map_or(Vec::new(), |_| picks_in(clauses.settings[0]))].concat());
            let (node, label) = match (known.get(&key), expr) {
                (_, None) if SETTINGS[setting] == "previous" => (nodes[setting - 1], Shown::Text(String::new())),
                (Some(earlier), _) => earlier.clone(),
                (None, None) => (self.default_setting(setting, sweep, job)?, Shown::Text(String::new())),
                (None, Some(expr)) => {
                    let eval =
                        |checker: &mut Self| checker.in_space(&problem.space, |checker| checker.eval(expr, *env));
                    let value = match nodes.first().filter(|_| clauses.has_seed()) {
                        Some(&seed) => self.in_stream(vec![seed, self.g.number(-(setting as f64))], eval)?,
                        None => eval(self)?,
                    };
                    let node = self.setting(setting, &value, problem, job).map_err(|error| error.at(expr.span))?;
                    (node, self.label(expr, Some(&value), sites, picks))
                }
            };
            known.insert(key, (node, label.clone()));
            nodes.push(node);
            settings.extend(varies.then(|| (SETTINGS[setting].to_owned(), label)));
        }
        for (name, expr) in clauses
            .until
            .iter()
            .map(|rule| ("until", *rule))
            .chain(clauses.shows.iter().map(|show| (&*show.name.text, &show.value)))
        {
            if sites.iter().any(|site| site.span.lies_in(expr.span)) {
                let is_taken = settings.iter().any(|(known, _)| known == name);
                settings.push((
                    if is_taken { format!("show.{name}") } else { name.into() },
                    self.label(expr, None, sites, picks),
                ));
            }
        }
        self.check_iteration_counts(sweep)?;
        Ok(PlannedRun {
            job: position,
            solve: sweep.solve.into(),
            case: clauses.case.map(String::from),
            method: choice.method.as_ref().map_or("auto", |method| &method.tree.name.text).into(),
            arguments,
            settings,
            inputs: Vec::new(),
            label: choice.label.map(String::from),
            seed: nodes[0],
            start: nodes[1],
            previous: nodes[2],
            tol: nodes[3],
            limit: nodes[4],
        })
    }

    /// `iter == 2.5` or `iter == 0` never holds, and would leave a run without any limit.
    fn check_iteration_counts(&mut self, sweep: &Sweep) -> Result<()> {
        for expr in sweep.clauses.until.into_iter().flat_map(descendants) {
            let ExprKind::Compare(left, rest) = &expr.kind else { continue };
            let count = match &rest[..] {
                [(Equal, right)] if name_of(left) == Some("iter") => right,
                [(Equal, right)] if name_of(right) == Some("iter") => &**left,
                _ => continue,
            };
            let value = self.eval(count, sweep.env);
            if let Ok(Value::Num(Num { node, form: Form::Scalar, .. })) = value
                && let Some(count) =
                    self.g.peek(node).map(|count| count[0]).filter(|&count| count < 1.0 || count.fract() != 0.0)
            {
                return Err(Diagnostic::error(format!("`iter` is never {count}"))
                    .at(expr.span)
                    .with_hint("the rule is checked after iterations 1, 2, ...; for none at all, write `limit = 0`"));
            }
        }
        Ok(())
    }

    fn default_setting(&mut self, setting: usize, sweep: &Sweep, job: &Job) -> Result<Node> {
        let (g, problem) = (self.g, sweep.problem);
        let mentions_iter = |rule: &Expr| descendants(rule).into_iter().any(|expr| name_of(expr) == Some("iter"));
        Ok(match (SETTINGS[setting], problem.constraint()) {
            ("seed", _) if sweep.clauses.has_seed() => {
                let seed = self.lookup("seed", sweep.env)?;
                self.setting(setting, &seed, problem, job)?
            }
            ("seed", _) => g.number(0.0),
            ("tol", _) => g.number(DEFAULT_TOLERANCE),
            ("limit", _) => {
                g.number(if sweep.clauses.until.is_some_and(mentions_iter) { f64::INFINITY } else { DEFAULT_LIMIT })
            }
            (_, Some(set)) => {
                let start = set.project(g, g.zeros(Shape::Vector(problem.space.len())))?;
                g.constant(start).map_err(|failure| {
                    Diagnostic::from(failure).with_hint("this was found by projecting the default start, 0")
                })?;
                start
            }
            (_, None) => self.setting(setting, &Value::scalar(g.number(0.0)), problem, job)?,
        })
    }

    fn setting(&mut self, setting: usize, value: &Value, problem: &Problem, job: &Job) -> Result<Node> {
        let (g, name) = (self.g, SETTINGS[setting]);
        if matches!(name, "start" | "previous") {
            let point = self.point(value, problem, job)?;
            if !g.constant(point)?.iter().all(|entry| entry.is_finite()) {
                return Err(Diagnostic::error(format!("`{name}` has an entry that is infinite or not a number")));
            }
            return Ok(point);
        }
        let node = self.scalar(value)?;
        let number = g.constant(node)?[0];
        match name {
            _ if number < 0.0 || number.is_nan() => {
                Err(Diagnostic::error(format!("`{name}` must be 0 or more, but is {number}")))
            }
            "seed" if number.fract() != 0.0 => Err(not_whole("`seed`", number)),
            "limit" if number.is_finite() && number.fract() != 0.0 => Err(not_whole("`limit`", number)),
            _ => Ok(node),
        }
    }

    /// A start. That of a Hammerstein equation may be a pair, whose second part is otherwise F(u).
    fn point(&mut self, value: &Value, problem: &Problem, job: &Job) -> Result<Node> {
        let (g, space) = (self.g, &problem.space);
        let ProblemKind::Hammerstein { f, .. } = &problem.kind else {
            return if let Value::Num(Num { node, form: Form::Scalar, .. }) = value {
                Ok(*node)
            } else {
                self.element(value, space)
            };
        };
        let is_pair = match value {
            Value::Tuple(parts) => parts.len() == 2 && space.parts().len() == 1,
            Value::Num(num) => g.len(num.node) == 2 * space.len(),
            _ => false,
        };
        let pair = match is_pair {
            true => self.reshaped(value, &Space::product(&[space.clone(), space.dual()]))?,
            false => self.element(value, space).map(|u| g.concat(&[u, f.apply(g, u)]))?,
        };
        Ok(g.slice(pair, 0, g.len(job.leaves.x)))
    }
}
