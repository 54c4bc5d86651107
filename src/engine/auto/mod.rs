//! `auto`, the default method: runs the solvers on a problem's inclusion and judges the result by the
//! problem's own residual.

mod descent;
mod notes;

use std::ops::ControlFlow;
use std::sync::Arc;

use super::terrain::Terrain;
use super::{Outcome, Status};
use crate::ir::{Body, Code, Failure, Graph, Machine, Map, Node, Routine};
use crate::kernels::Buffer;
use crate::model::Inclusion;
use crate::model::inclusion::oracle::{Lowered, Machines};
use crate::solvers::{Cause, Goal, InclusionSolver, Report, TermKind, Watch};
use crate::source::Result;

/// A solve's report, and the last step that failed in it.
pub(super) type Try = (Report, Option<Failure>);

#[derive(Clone, Copy)]
pub struct AutoRequest {
    pub tol: f64,
    pub limit: u64,
    /// Whether the last solve's multipliers and factorisation are used again.
    pub warm: bool,
}

/// What every run of one problem shares.
pub struct AutoPlan {
    lowered: Lowered,
    routines: Vec<Routine>,
    /// One that seldom runs, with its place among the others.
    pub cold: Option<(usize, Routine)>,
}

impl AutoPlan {
    /// `residual` is the problem's own, as a function of the primary entries. `fixed` are the free inputs.
    pub fn new(g: &Graph, inclusion: &Inclusion, residual: &Map, has_parts: bool, fixed: &[Node]) -> Result<Self> {
        let (mut lowered, mut functions) = inclusion.lower(g, false)?;
        lowered.form.has_parts = has_parts;
        functions.push((vec![residual.input], residual.output));
        let routine = |(slots, value)| Routine { fixed: fixed.to_vec(), slots, body: Body::Value(value) };
        let mut routines: Vec<Routine> = functions.into_iter().map(routine).collect();
        let cold = lowered.way_in.map(|position| (position, routines.remove(position)));
        Ok(Self { lowered, routines, cold })
    }

    /// To be compiled and given to `Auto::new`, in this order.
    pub fn routines(&self) -> &[Routine] {
        &self.routines
    }
}

pub struct Auto {
    plan: Arc<AutoPlan>,
    machines: Vec<Box<dyn Machine>>,
    pub(super) solver: InclusionSolver,
    scratch: Buffer,
    /// The last solve, with its tolerance and the last step that failed in it.
    last: Option<(Report, f64, Option<Failure>)>,
}

impl Auto {
    pub fn new(plan: &Arc<AutoPlan>, codes: &[Arc<dyn Code>]) -> Result<Self> {
        Ok(Self {
            plan: plan.clone(),
            machines: codes.iter().map(|code| code.machine()).collect::<Result<_>>()?,
            solver: InclusionSolver::new(plan.lowered.form)?,
            scratch: Machines::scratch(&plan.lowered)?,
            last: None,
        })
    }

    /// Sets the fixed input at `position`.
    pub fn fix(&mut self, position: usize, value: &[f64]) {
        for (function, machine) in self.machines.iter_mut().enumerate() {
            if machine.fix(position, value) {
                self.plan.lowered.note_change(function, &mut self.solver);
            }
        }
    }

    /// Solves from `x` into `x`. `watch` sees the iterations, the evaluations, the residual and the best point
    /// after each iteration.
    pub fn solve(
        &mut self,
        x: &mut [f64],
        request: AutoRequest,
        terrain: Option<&mut Terrain>,
        watch: &mut Watch,
    ) -> Result<(Cause, Outcome)> {
        let warm = request.warm && self.solver.is_warm();
        let request = AutoRequest { warm, ..request };
        let (report, failure) = match terrain {
            Some(terrain) => self.minimise(x, request, terrain, watch)?,
            None => self.attempt(x, request, None, watch)?,
        };
        let is_unjudged = matches!(report.end, Cause::Rounding | Cause::Stalled) && report.residual.is_nan();
        let has_failed = failure.is_some() && (is_unjudged || report.end == Cause::Undefined);
        let end = if has_failed { Cause::Broken } else { report.end };
        self.last = Some((report, request.tol, failure));
        let outcome = Outcome {
            status: Status::of(end),
            iterations: report.iterations,
            evaluations: report.evaluations,
            residual: report.residual,
            seconds: 0.0,
            rate: report.rate,
            stalled: matches!(report.end, Cause::Descends | Cause::Rounding | Cause::Stalled),
        };
        Ok((end, outcome))
    }

    /// One solve, whose counts go on from those of an `earlier` one.
    pub(super) fn attempt(
        &mut self,
        x: &mut [f64],
        AutoRequest { tol, limit, warm }: AutoRequest,
        earlier: Option<Report>,
        watch: &mut Watch,
    ) -> Result<Try> {
        let lowered = &self.plan.lowered;
        if !warm {
            self.solver.forget();
            self.machines.iter_mut().for_each(|machine| machine.reset());
        }
        self.solver.place(|unknowns| {
            if !warm {
                unknowns.fill(0.0);
            }
            lowered.to_solver(x, unknowns);
        });
        let mut oracle = Machines { lowered, machines: &mut self.machines, scratch: &mut self.scratch, failure: None };
        let (done, spent) = earlier.map_or((0, 0), |earlier| (earlier.iterations, earlier.evaluations));
        let mut show = |iterations, evaluations, residual, unknowns: &[f64]| -> ControlFlow<()> {
            watch(done + iterations, spent + evaluations, residual, lowered.as_problem(unknowns, x))
        };
        let report = self.solver.solve(&mut oracle, Goal::Residual { tol, limit: limit - done, watch: &mut show });
        lowered.to_problem(self.solver.unknowns(), x);
        match oracle.failure {
            Some(Failure::Error(error)) => Err(error),
            failure => Ok((earlier.map_or(report, |earlier| report.after(&earlier)), failure)),
        }
    }

    pub fn forget_verdict(&mut self) {
        self.last = None;
    }

    /// What the last solve chose, and why it ended if it did not succeed.
    pub fn notes(&self) -> Vec<String> {
        let Some((report, tol, failure)) = &self.last else { return Vec::new() };
        notes::notes(&self.plan.lowered.form, report, *tol, failure.as_ref())
    }

    /// The multipliers of the last solve, if it succeeded: those of each constraint, then those of the term.
    pub fn multipliers(&self) -> Vec<(String, Vec<f64>)> {
        let lowered = &self.plan.lowered;
        if !self.last.as_ref().is_some_and(|last| last.0.end == Cause::Met) {
            return Vec::new();
        }
        let all: Vec<f64> = self.solver.multipliers().collect();
        let mut groups: Vec<_> =
            lowered.groups.iter().map(|(name, range)| (name.clone(), all[range.clone()].to_vec())).collect();
        // Those without a name belong to helper variables.
        groups.retain(|group| !group.0.is_empty());
        if lowered.form.term == TermKind::None {
            return groups;
        }
        let mut normal = vec![0.0; lowered.form.primary];
        lowered.to_problem(&self.solver.normal().collect::<Vec<_>>(), &mut normal);
        if lowered.form.term == TermKind::Resolvent {
            groups.push(("normal".into(), normal));
            return groups;
        }
        let sides = [("lower bounds", -1.0), ("upper bounds", 1.0)].into_iter().zip(self.solver.bounded_sides());
        for ((name, sign), _) in sides.filter(|side| side.1) {
            groups.push((
                name.into(),
                normal.iter().map(|entry| if sign * entry > 0.0 { sign * entry } else { 0.0 }).collect(),
            ));
        }
        groups
    }
}
