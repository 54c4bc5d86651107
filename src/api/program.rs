//! A compiled file.

use std::fmt;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use super::schedule::{Campaign, CompiledRuns};
use super::source::{ParsedSource, on_own_thread};
use super::{Function, Options, RunOptions, Solver, claims, refine};
use crate::backend::{self, Listing};
use crate::engine::{Draft, Label, Progress, Run, Value, constant_value};
use crate::eval::{Checker, Document};
use crate::hypotheses::Finding;
use crate::model::Space;
use crate::source::{Diagnostic, FileId, Result};
use crate::study::{Export, check};

/// A compiled .mono file. It is `Send` and `Sync`, and dropping it frees its code.
///
/// ```
/// use monoc::{Options, Program, Status};
///
/// let source = "
///     operator A(x: R^2) = [[2, 1], [-1, 2]] * x - [4, -3]
///     solve complementarity(A)
/// ";
/// let run = &Program::compile(source, &Options::default())?.run_all()?[0];
/// assert_eq!(run.outcome.status, Status::Solved);
/// assert!((run.x[0] - 2.0).abs() < 1e-8 && run.x[1].abs() < 1e-8);
/// # Ok::<(), monoc::Diagnostic>(())
/// ```
pub struct Program {
    source: Arc<ParsedSource>,
    solves: Vec<String>,
    compiled: CompiledRuns,
    /// The same runs on twice the nodes.
    refined: Option<CompiledRuns>,
    shows: Vec<(String, Value)>,
    warnings: Vec<Diagnostic>,
    compile_seconds: f64,
}

impl Program {
    /// Compiles a text. Its `load`s and `import`s are relative to the working directory.
    pub fn compile(source: &str, options: &Options) -> Result<Self> {
        Self::new(source.to_owned(), None, options)
    }

    /// Compiles a file. Its `load`s and `import`s are relative to its folder.
    pub fn from_file(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        Self::new(crate::data::read_source(path.as_ref())?, Some(path.as_ref()), options)
    }

    fn new(text: String, path: Option<&Path>, options: &Options) -> Result<Self> {
        let began = Instant::now();
        let source = Arc::new(ParsedSource::new(text, path, options)?);
        let files = source.files.clone();
        on_own_thread(&files, || {
            let (compiled, shows, warnings, mut data_time) = check(
                source.input_for_runs(),
                || source.target.graph(),
                |checker| {
                    let value = |(name, shown, span): &(String, _, _)| {
                        Ok((name.clone(), constant_value(checker.g, shown).map_err(|e| e.at(*span))?))
                    };
                    let shows = checker.declared.shows.iter().map(value).collect::<Result<Vec<_>>>()?;
                    let compiled = CompiledRuns::new(checker, &options.solves, source.target);
                    // A false premise may be the cause of whatever else went wrong.
                    claims::require_premises(checker, &source, &options.solves)?;
                    Ok((compiled?, shows, std::mem::take(&mut checker.declared.warnings), checker.g.data_time()))
                },
            )?;
            let mut warnings: Vec<_> = warnings.into_iter().map(|warning| warning.with_source(&files)).collect();
            let mut refined = None;
            if options.refine && compiled.spaces.iter().any(Space::has_nodes) {
                let again = |checker: &mut Checker| {
                    Ok((CompiledRuns::new(checker, &options.solves, source.target)?, checker.g.data_time()))
                };
                let (finer, time) =
                    check(Document { refinement: 2, ..source.input_for_runs() }, || source.target.graph(), again)
                        .map_err(refine::explained)?;
                (refined, data_time) = (Some(finer), data_time + time);
            } else if options.refine {
                warnings.push(Diagnostic::warning("there is nothing to refine: no solve is in a function space"));
            }
            let compile_seconds = began.elapsed().saturating_sub(data_time).as_secs_f64();
            Ok(Self { source, solves: options.solves.clone(), compiled, refined, shows, warnings, compile_seconds })
        })
    }

    /// The file's path as it was given, or `<source>`.
    pub fn name(&self) -> &str {
        self.source.files.named(FileId::default()).name()
    }

    /// The file's text.
    pub fn source(&self) -> &str {
        self.source.files.whole(FileId::default())
    }

    /// The name and text of the file, and then of its parameters' values and of each file that it imports.
    pub fn sources(&self) -> impl Iterator<Item = (&str, &str)> {
        self.source.files.own()
    }

    /// What is doubtful in the file: a condition of a method that is false, a header skipped in its data.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The time that compiling took, without the time spent loading and computing data.
    pub fn compile_seconds(&self) -> f64 {
        self.compile_seconds
    }

    /// The values of the top-level `show`s.
    pub fn shows(&self) -> &[(String, Value)] {
        &self.shows
    }

    /// The runs of the file's solves, in order: by case, then method, then `each` values.
    pub fn labels(&self) -> &[Label] {
        &self.compiled.labels
    }

    /// Does every run.
    pub fn run_all(&self) -> Result<Vec<Run>> {
        self.run(&(0..self.labels().len()).collect::<Vec<_>>(), &RunOptions::default(), &|_| ControlFlow::Continue(()))
    }

    /// Does the runs at these positions in [`labels`](Self::labels), in parallel where that pays.
    ///
    /// `watch` is called at least every few hundredths of a second, or after each iteration if those take longer.
    /// When it breaks, the run ends as interrupted. Runs not begun by then, or by the timeout, are left out.
    ///
    /// ```
    /// use std::ops::ControlFlow;
    ///
    /// let source = "solve vi(x -> x, R^1) with extragradient(step = 1e-9) { start = 1; limit = inf }";
    /// let program = monoc::Program::compile(source, &Default::default())?;
    /// let watch = |at: &monoc::Progress| if at.iteration < 1000 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
    /// assert_eq!(program.run(&[0], &Default::default(), &watch)?[0].outcome.status, monoc::Status::Interrupted);
    /// # Ok::<(), monoc::Diagnostic>(())
    /// ```
    pub fn run(
        &self,
        runs: &[usize],
        options: &RunOptions,
        watch: &(dyn Fn(&Progress) -> ControlFlow<()> + Sync),
    ) -> Result<Vec<Run>> {
        if let Some(run) = runs.iter().find(|&&run| run >= self.labels().len()) {
            return Err(Diagnostic::error(format!("there is no run {run}: the program has {}", self.labels().len())));
        }
        let deadline = options.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let batch = Campaign::new(&self.source, options, deadline, watch);
        let mut finished = batch.run(&self.compiled, runs)?;
        if let Some(refined) = &self.refined {
            refine::estimate(&self.compiled, refined, &batch.untraced(), &mut finished)?;
        }
        Ok(finished)
    }

    /// Searches for a counterexample to each `assume`, and estimates the constants of each operator.
    ///
    /// ```
    /// let program = monoc::Program::compile("operator A(x: R^2) = -x; assume monotone(A)", &Default::default())?;
    /// assert_eq!(program.check()?[0].verdict, monoc::Verdict::Counterexample);
    /// # Ok::<(), monoc::Diagnostic>(())
    /// ```
    pub fn check(&self) -> Result<Vec<Finding>> {
        self.source.checked(self.source.input(), |checker| claims::findings(checker, &self.source))
    }

    /// The code that the solves iterate with, as text. Its form may change between releases.
    pub fn listing(&self, listing: Listing) -> Result<String> {
        self.source.checked(self.source.input_for_runs(), |checker| {
            let (g, study) = (checker.g, checker.study(&self.solves)?);
            let mut text = String::new();
            for (position, job) in study.jobs.iter().enumerate() {
                if let Some(run) = study.runs.iter().find(|run| run.job == position) {
                    text += &format!("; {} with {}\n", run.solve, run.method);
                }
                text += &backend::listing(g, &Draft::new(g, job, &[])?.hot(), self.source.target.settings, listing)?;
            }
            Ok(text)
        })
    }

    /// Compiles the first run of the named solve so that it can be changed and solved again and again.
    /// A solve without a name is `solve1`, `solve2`, ... by its position.
    pub fn solver(&self, solve: &str) -> Result<Solver> {
        Solver::new(&self.source, solve)
    }

    /// Compiles the named operator or function. One with several parameters takes them end to end.
    pub fn operator(&self, name: &str) -> Result<Function> {
        Function::new(&self.source, Export::Value, name, 0.0)
    }

    /// Compiles the gradient of the named function, with respect to its space's pairing.
    ///
    /// ```
    /// let program = monoc::Program::compile("function f(x: R^2) = x[1] * x[2]^2", &Default::default())?;
    /// assert_eq!(program.gradient("f")?.apply(&[1.0, 3.0])?.to_vec(), [9.0, 6.0]);
    /// # Ok::<(), monoc::Diagnostic>(())
    /// ```
    pub fn gradient(&self, name: &str) -> Result<Function> {
        Function::new(&self.source, Export::Gradient, name, 0.0)
    }

    /// Compiles the projection onto the named set.
    ///
    /// ```
    /// let program = monoc::Program::compile("set C: R^2 = box(0, 1)", &Default::default())?;
    /// assert_eq!(program.projection("C")?.apply(&[-1.0, 0.5])?.to_vec(), [0.0, 0.5]);
    /// # Ok::<(), monoc::Diagnostic>(())
    /// ```
    pub fn projection(&self, name: &str) -> Result<Function> {
        Function::new(&self.source, Export::Projection, name, 0.0)
    }

    /// Compiles the resolvent of the named operator, or the prox of the named function.
    /// [`Function::set_step`] changes its step.
    ///
    /// ```
    /// let program = monoc::Program::compile("function g(x: R^2) = norm(x, 1)", &Default::default())?;
    /// assert_eq!(program.resolvent("g", 1.0)?.apply(&[3.0, -0.5])?.to_vec(), [2.0, 0.0]);
    /// # Ok::<(), monoc::Diagnostic>(())
    /// ```
    pub fn resolvent(&self, name: &str, step: f64) -> Result<Function> {
        Function::new(&self.source, Export::Resolvent, name, step)
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Program")
            .field("name", &self.name())
            .field("runs", &self.labels().len())
            .finish_non_exhaustive()
    }
}
