//! One solve that the host changes and solves again.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

use ndarray::{AsArray, Dimension, aview1};

use super::instance::{Instance, wrong_length};
use super::schedule::{complete, label};
use super::source::ParsedSource;
use crate::engine::{Draft, JobPlan, Label, Outcome, Progress, Run, Runner, Status, Supervision};
use crate::eval::Checker;
use crate::ir::{Body, Machine, Node, Routine};
use crate::kernels::Buffer;
use crate::model::Space;
use crate::source::{Diagnostic, Result};

/// A solve with its own working memory. After the first, each solve starts from the last solution, and one of a
/// small problem allocates nothing.
///
/// ```
/// let source = "
///     param price = 1
///     extern let cost: R^2
///     operator F(q: R^2) = q + cost - price
///     solve market: complementarity(F)
/// ";
/// let options = monoc::Options::default().array("cost", &[0.5, 4.0]);
/// let mut solver = monoc::Program::compile(source, &options)?.solver("market")?;
/// for price in [2.0, 3.0] {
///     solver.set("price", price)?;
///     assert_eq!(solver.solve()?.status, monoc::Status::Solved);
///     assert!((solver.x()[0] - (price - 0.5)).abs() < 1e-8);
/// }
/// assert_eq!(solver.compilations(), 1);
/// # Ok::<(), monoc::Diagnostic>(())
/// ```
pub struct Solver {
    instance: Instance,
    solve: String,
    built: BuiltSolver,
    last: Option<Outcome>,
    /// A start from the host, for the next solve.
    start: Vec<f64>,
}

struct BuiltSolver {
    runner: Runner,
    label: Label,
    space: Space,
    /// The file's tol, limit and seed, its start and its previous, each with room for its value.
    settings: [(Box<dyn Machine>, Buffer); 3],
    pool: Option<rayon::ThreadPool>,
}

impl BuiltSolver {
    fn new(checker: &mut Checker, parameters: &[Node], source: &ParsedSource, solve: &str) -> Result<Self> {
        let (g, study) = (checker.g, checker.study(&[solve.to_owned()])?);
        let planned = study.runs.first().ok_or_else(|| Diagnostic::bug("a solve has no run"))?;
        let job = &study.jobs[planned.job];
        let plan = Arc::new(JobPlan::new(g, &Draft::new(g, job, parameters)?, source.target)?);
        let mut runner = Runner::new(&plan)?;
        planned.inputs.iter().enumerate().for_each(|(position, &value)| runner.set_input(position, &[value]));
        let setting = |node| -> Result<_> {
            let routine = Routine { fixed: parameters.to_vec(), slots: Vec::new(), body: Body::Value(node) };
            Ok((source.target.compile_cold(g, &routine)?.machine()?, Buffer::zeros(g.len(node))?))
        };
        let settings = [
            setting(g.concat(&[planned.tol, planned.limit, planned.seed]))?,
            setting(planned.start)?,
            setting(planned.previous)?,
        ];
        let pool = plan.is_parallel().then(|| source.pool()).flatten();
        Ok(Self { runner, label: label(g, planned)?, space: job.space.clone(), settings, pool })
    }
}

impl Solver {
    pub(super) fn new(source: &Arc<ParsedSource>, solve: &str) -> Result<Self> {
        let mut instance = Instance::new(source);
        let built = instance.compile(|checker, parameters| BuiltSolver::new(checker, parameters, source, solve))?;
        Ok(Self { instance, solve: solve.into(), built, last: None, start: Vec::new() })
    }

    /// Changes a `param` that is a number. Only one that must be known while compiling, such as a size or an index,
    /// makes the next solve compile again.
    pub fn set(&mut self, name: &str, value: f64) -> Result<()> {
        self.instance.set(name, aview1(&[value]))
    }

    /// Changes an `extern let`, or a `param` that is an array. A matrix is read by rows.
    pub fn set_array<'a, D: Dimension>(&mut self, name: &str, values: impl AsArray<'a, f64, D>) -> Result<()> {
        self.instance.set(name, values.into())
    }

    /// Makes the next solve start from `x`.
    pub fn set_start<'a>(&mut self, x: impl AsArray<'a, f64>) -> Result<()> {
        self.refresh()?;
        let x = x.into();
        if x.len() != self.x().len() {
            return Err(wrong_length("the start", self.x().len(), x.len()));
        }
        self.start.clear();
        self.start.extend(&x);
        Ok(())
    }

    /// Makes the next solve start from the file's `start`, as the first one does.
    pub fn reset(&mut self) {
        self.last = None;
        self.start.clear();
    }

    /// Solves. Not converging is a status; an `Err` is a wrong set-up, or a panic in the host's closure.
    pub fn solve(&mut self) -> Result<Outcome> {
        self.run(false, &mut |_| ControlFlow::Continue(()))
    }

    /// Solves, and calls `watch` after every iteration. When it breaks, the run ends as interrupted, and the
    /// next solve goes on from there.
    pub fn solve_watching(&mut self, mut watch: impl FnMut(&Progress) -> ControlFlow<()> + Send) -> Result<Outcome> {
        self.run(true, &mut watch)
    }

    /// The last solve's result; a product's parts follow one another.
    pub fn x(&self) -> &[f64] {
        self.built.runner.result()
    }

    /// All about the last solve: its shows, multipliers, notes and warnings.
    pub fn report(&mut self) -> Result<Run> {
        let outcome = self.last.ok_or_else(|| Diagnostic::error("there is nothing to report before a solve"))?;
        let run = self.built.runner.report(0, self.built.label.clone(), outcome)?;
        Ok(complete(run, &self.built.space, &self.instance.source))
    }

    /// How often it has been compiled.
    pub fn compilations(&self) -> u64 {
        self.instance.compilations
    }

    fn refresh(&mut self) -> Result<()> {
        if self.instance.is_stale() {
            let source = self.instance.source.clone();
            let built = self
                .instance
                .compile(|checker, parameters| BuiltSolver::new(checker, parameters, &source, &self.solve))?;
            if built.space != self.built.space {
                self.reset();
            } else if self.start.is_empty() && self.has_point() {
                self.start.extend(self.built.runner.result());
            }
            (self.built, self.last) = (built, None);
        }
        Ok(())
    }

    /// Whether the last solve left a point to go on from.
    fn has_point(&self) -> bool {
        self.last.is_some_and(|last| !matches!(last.status, Status::Diverged | Status::Failed))
    }

    fn run(
        &mut self,
        every_iteration: bool,
        watch: &mut (dyn FnMut(&Progress) -> ControlFlow<()> + Send),
    ) -> Result<Outcome> {
        self.refresh()?;
        let warm = self.has_point();
        self.last = None;
        let BuiltSolver { runner, settings, pool, .. } = &mut self.built;
        let inputs = runner.plan().facts.inputs;
        self.instance.deliver(|position, value| {
            runner.set_input(inputs + position, value);
            settings.iter_mut().for_each(|(machine, _)| _ = machine.fix(position, value));
        });
        settings.iter_mut().take(if warm { 1 } else { 3 }).try_for_each(|(machine, value)| machine.call(&[], value))?;
        let [(_, bounds), (_, start), (_, previous)] = &*settings;
        let (tol, limit, seed) = (bounds[0], bounds[1], bounds[2]);
        if !(tol >= 0.0 && limit >= 0.0) {
            return Err(Diagnostic::error(format!("`tol` and `limit` must be 0 or more, but are {tol} and {limit}")));
        }
        runner.place((!warm).then_some(start), (!warm).then_some(previous));
        let is_moved = !self.start.is_empty();
        if is_moved {
            runner.place(Some(&self.start), None);
            self.start.clear();
        }
        let mut run = || {
            let most = limit.is_finite().then_some(limit as u64);
            let watch =
                &mut |iteration, measure, x: &[f64]| watch(&Progress { run: 0, iteration, limit: most, measure, x });
            let warm = warm && !is_moved;
            runner.run(&mut Supervision {
                tol,
                limit: limit as u64,
                seed,
                deadline: None,
                halt: None,
                trace: false,
                every_iteration,
                warm,
                watch,
            })
        };
        let outcome = if let Some(pool) = pool { pool.install(run) } else { run() }?;
        self.last = Some(outcome);
        Ok(outcome)
    }
}

impl fmt::Debug for Solver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Solver").field("solve", &self.solve).field("last", &self.last).finish_non_exhaustive()
    }
}
