//! The compiled runs of a file, and how they are shared among threads.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use super::RunOptions;
use super::source::ParsedSource;
use crate::engine::{
    Draft, JobPlan, Label, Progress, Run, Runner, Supervision, Toolchain, constant_value, with_watchdog,
};
use crate::eval::Checker;
use crate::ir::Graph;
use crate::kernels::Buffer;
use crate::model::Space;
use crate::source::Result;
use crate::study::PlannedRun;

/// Runs with longer iterates go one at a time, so that memory does not grow with the threads.
const LONGEST_SIDE_BY_SIDE: usize = 1 << 20;

pub struct CompiledRuns {
    pub labels: Vec<Label>,
    /// By job.
    pub spaces: Vec<Space>,
    plans: Vec<Arc<JobPlan>>,
    runs: Vec<Numbers>,
}

/// What sets a run apart from the others of its job.
struct Numbers {
    job: usize,
    inputs: Vec<f64>,
    start: Arc<Buffer>,
    previous: Arc<Buffer>,
    tol: f64,
    limit: u64,
    seed: f64,
}

pub fn label(g: &Graph, planned: &PlannedRun) -> Result<Label> {
    let values = |shown: &[(String, _)]| {
        shown.iter().map(|(name, own)| Ok((name.clone(), constant_value(g, own)?))).collect::<Result<_>>()
    };
    let (solve, case, method) = (planned.solve.clone(), planned.case.clone(), planned.method.clone());
    Ok(Label {
        solve,
        case,
        method,
        label: planned.label.clone(),
        arguments: values(&planned.arguments)?,
        settings: values(&planned.settings)?,
    })
}

/// Adds to a run what only the program knows.
pub fn complete(mut run: Run, space: &Space, source: &ParsedSource) -> Run {
    run.shape = space.dims().map_or(run.shape, <[usize]>::to_vec);
    run.nodes = space.grid().map(|grid| grid.nodes().to_vec());
    run.warnings = run.warnings.into_iter().map(|warning| warning.with_source(&source.files)).collect();
    run
}

impl CompiledRuns {
    pub fn new(checker: &mut Checker, solves: &[String], target: Toolchain) -> Result<Self> {
        let (g, study) = (checker.g, checker.study(solves)?);
        let plan = |job: &crate::study::Job| {
            Draft::new(g, job, &[])
                .and_then(|draft| JobPlan::new(g, &draft, target))
                .map(Arc::new)
                .map_err(|error| error.at(job.span))
        };
        let numbers = |planned: &PlannedRun| {
            Ok(Numbers {
                job: planned.job,
                inputs: planned.inputs.clone(),
                start: g.constant(planned.start)?,
                previous: g.constant(planned.previous)?,
                tol: g.constant(planned.tol)?[0],
                limit: g.constant(planned.limit)?[0] as u64,
                seed: g.constant(planned.seed)?[0],
            })
        };
        Ok(Self {
            labels: study.runs.iter().map(|planned| label(g, planned)).collect::<Result<_>>()?,
            spaces: study.jobs.iter().map(|job| job.space.clone()).collect(),
            plans: study.jobs.iter().map(plan).collect::<Result<_>>()?,
            runs: study.runs.iter().map(numbers).collect::<Result<_>>()?,
        })
    }

    pub fn space(&self, run: usize) -> &Space {
        &self.spaces[self.runs[run].job]
    }

    fn plan(&self, run: usize) -> &Arc<JobPlan> {
        &self.plans[self.runs[run].job]
    }
}

/// What the runs of one call have in common.
pub struct Campaign<'a> {
    source: &'a ParsedSource,
    trace: bool,
    deadline: Option<Instant>,
    interrupt: Option<&'a AtomicBool>,
    watch: &'a (dyn Fn(&Progress) -> ControlFlow<()> + Sync),
    /// Once set, no further run begins.
    is_over: AtomicBool,
}

impl<'a> Campaign<'a> {
    pub fn new(
        source: &'a ParsedSource,
        options: &'a RunOptions,
        deadline: Option<Instant>,
        watch: &'a (dyn Fn(&Progress) -> ControlFlow<()> + Sync),
    ) -> Self {
        Self {
            source,
            trace: options.trace,
            deadline,
            interrupt: options.interrupt.as_deref(),
            watch,
            is_over: AtomicBool::new(false),
        }
    }

    fn is_interrupted(&self) -> bool {
        self.interrupt.is_some_and(|flag| flag.load(Relaxed))
    }

    fn is_late(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    pub fn untraced(self) -> Self {
        Self { trace: false, ..self }
    }

    /// Small runs go side by side, and so do large ones when there are enough of them to keep every thread busy.
    /// Any other has the threads to itself.
    pub fn run(&self, compiled: &CompiledRuns, runs: &[usize]) -> Result<Vec<Run>> {
        let threads = || self.source.threads();
        let is_large = |&position: &usize| compiled.plan(runs[position]).is_parallel();
        let (mut alone, mut together): (Vec<usize>, Vec<usize>) = (0..runs.len()).partition(is_large);
        if !alone.is_empty() && alone.len() >= 2 * threads() {
            together.extend(
                alone.extract_if(.., |&mut position| compiled.space(runs[position]).len() <= LONGEST_SIDE_BY_SIDE),
            );
            together.sort_unstable();
        }
        let next = AtomicUsize::new(0);
        let work = || self.work(compiled, runs, &together, &next);
        let mut finished = std::thread::scope(|scope| {
            let helpers = if together.len() > 1 { threads().min(together.len()) - 1 } else { 0 };
            let helpers: Vec<_> =
                (0..helpers).filter_map(|_| std::thread::Builder::new().spawn_scoped(scope, work).ok()).collect();
            let own = work();
            let others = helpers
                .into_iter()
                .map(|helper| helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            others.chain([own]).collect::<Vec<_>>().into_iter().collect::<Result<Vec<_>>>()
        })?;
        if !alone.is_empty() {
            let work = || self.work(compiled, runs, &alone, &AtomicUsize::new(0));
            finished.push(self.source.pool().map_or_else(work, |pool| pool.install(work))?);
        }
        let mut finished: Vec<_> = finished.into_iter().flatten().collect();
        finished.sort_unstable_by_key(|(position, _)| *position);
        Ok(finished.into_iter().map(|(_, run)| run).collect())
    }

    /// Takes `positions` in `runs` from a counter that other threads may share.
    fn work(
        &self,
        compiled: &CompiledRuns,
        runs: &[usize],
        positions: &[usize],
        next: &AtomicUsize,
    ) -> Result<Vec<(usize, Run)>> {
        let work = |halt: Option<&Arc<AtomicBool>>| {
            let (mut finished, mut runner) = (Vec::new(), None);
            while let Some(&position) = positions.get(next.fetch_add(1, Relaxed)) {
                if self.is_over.load(Relaxed) || (position > 0 && self.is_late()) {
                    break;
                }
                let run = self
                    .one(compiled, runs[position], &mut runner, halt)
                    .inspect_err(|_| self.is_over.store(true, Relaxed));
                finished.push((position, run.map_err(|error| error.with_source(&self.source.files))?));
            }
            Ok(finished)
        };
        let may_be_long = positions.iter().any(|&position| compiled.plan(runs[position]).facts.may_be_long);
        match may_be_long && (self.deadline.is_some() || self.interrupt.is_some()) {
            true => with_watchdog(&|| self.is_interrupted() || self.is_late(), |halt| work(Some(halt))),
            false => work(None),
        }
    }

    /// `runner` is that of the thread's last run, which serves again if the job is the same.
    fn one(
        &self,
        compiled: &CompiledRuns,
        run: usize,
        runner: &mut Option<Runner>,
        halt: Option<&Arc<AtomicBool>>,
    ) -> Result<Run> {
        let (numbers, plan) = (&compiled.runs[run], compiled.plan(run));
        let kept = runner.take().filter(|runner| Arc::ptr_eq(runner.plan(), plan));
        let runner = runner.insert(kept.map_or_else(|| Runner::new(plan), Ok)?);
        numbers.inputs.iter().enumerate().for_each(|(position, &value)| runner.set_input(position, &[value]));
        runner.place(Some(&numbers.start), Some(&numbers.previous));
        let limit = (numbers.limit < u64::MAX).then_some(numbers.limit);
        let watch = &mut |iteration, measure, x: &[f64]| {
            let flow = (self.watch)(&Progress { run, iteration, limit, measure, x });
            let flow = if self.is_interrupted() { ControlFlow::Break(()) } else { flow };
            self.is_over.fetch_or(flow.is_break(), Relaxed);
            flow
        };
        let (tol, limit, Self { trace, deadline, .. }) = (numbers.tol, numbers.limit, self);
        let outcome = runner.run(&mut Supervision {
            tol,
            limit,
            seed: numbers.seed,
            deadline: *deadline,
            halt: halt.filter(|_| plan.facts.may_be_long),
            trace: *trace,
            every_iteration: false,
            warm: false,
            watch,
        })?;
        Ok(complete(runner.report(run, compiled.labels[run].clone(), outcome)?, compiled.space(run), self.source))
    }
}
