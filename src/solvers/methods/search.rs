//! What the methods share during one solve: the best point, the goal, and the tests for stopping.

use std::ops::ControlFlow::{self, Break, Continue};

use super::equilibrate::{equilibrate, restore_units};
use crate::kernels::Buffer;
use crate::kernels::vector::{distance, dot_of_differences, norm};
use crate::solvers::Structure;
use crate::solvers::certificate::{Cause, Evidence, Grade};
use crate::solvers::linear::Linear;
use crate::solvers::problem::system::{Point, System, buffers};
use crate::source::Result;

/// An inner solve fails after this many iterations.
const INNER_LIMIT: u64 = 200_000;
/// The `tol` of an inner solve whose norms are not proof enough.
pub const INNER_TOL: f64 = 1e-10;

/// In the problem's units, no smaller point has run off.
const LEAST_RUNAWAY: f64 = 1e4;
/// How much the best point may grow while its measure does not halve.
const MOST_IDLE_GROWTH: f64 = 1e6;

/// Sees the iterations, the evaluations, the residual and the unknowns.
pub type Watch<'a> = dyn FnMut(u64, u64, f64, &[f64]) -> ControlFlow<()> + 'a;

pub enum Goal<'a> {
    /// A point that the certificate passes with this `tol`.
    Residual { tol: f64, limit: u64, watch: &'a mut Watch<'a> },
    /// The solution to rounding, or provably within `absolute`, or within `relative` times its distance
    /// from `from`. The proof takes the modulus of monotonicity to be 1.
    Exact { absolute: f64, relative: f64, from: &'a [f64] },
}

/// A method goes on with `Continue`, and also returns it when it gives up.
pub type Onward = ControlFlow<Cause>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StepKind {
    Accelerated,
    Extragradient,
    Interior,
    Dual,
    Newton,
    Proximal,
}

impl StepKind {
    pub const ALL: [StepKind; 6] = [
        StepKind::Accelerated,
        StepKind::Extragradient,
        StepKind::Interior,
        StepKind::Dual,
        StepKind::Newton,
        StepKind::Proximal,
    ];
}

/// Memory for whichever method is running. Pages that none of them writes cost nothing.
pub struct MethodMemory {
    pub points: [Point; 3],
    pub vectors: [Buffer; 10],
}

impl MethodMemory {
    pub fn new(form: &Structure) -> Result<Self> {
        Ok(Self { points: [Point::new(form)?, Point::new(form)?, Point::new(form)?], vectors: buffers(form.size())? })
    }

    /// Vectors for use between methods. They are a first-order method's own, to touch few pages.
    pub fn spare(&mut self) -> [&mut [f64]; 4] {
        let [first, second, _] = &mut self.points;
        [&mut first.y, &mut first.g, &mut second.y, &mut second.g]
    }
}

pub struct Search<'a, 'g> {
    pub system: System<'a>,
    pub best: &'a mut Point,
    pub goal: Goal<'g>,
    pub iterations: u64,
    /// Iterations, by phase.
    pub steps: [u64; StepKind::ALL.len()],
    /// False once two points have shown otherwise.
    pub is_monotone: bool,
    /// Whether Newton's method must keep away from the maxima and saddles of a function that is not convex.
    pub descends: bool,
    /// A length typical of the problem, from its start.
    pub extent: f64,
    /// The part of `tol` that the solver's own estimate must reach. It shrinks if that proves too little.
    pub strictness: f64,
    /// The best point's residual in the problem's own units, as far as the solver can tell.
    pub residual: f64,
    /// The largest entry of the start, in the problem's units.
    pub start: f64,
    /// The oracle's residual at the best point, if that is known.
    pub judged: Option<f64>,
    /// From the last test, and what it earned.
    pub evidence: Option<Evidence>,
    pub grade: Option<Grade>,
    unit_changes: u64,
    /// In the present units, the measure when it last halved, and the point's own size then.
    foothold: (f64, f64),
    /// The residual at the last two iterations that were powers of two.
    marks: [(u64, f64); 2],
}

impl<'a, 'g> Search<'a, 'g> {
    pub fn new(system: System<'a>, best: &'a mut Point, goal: Goal<'g>) -> Self {
        Self {
            system,
            best,
            goal,
            iterations: 0,
            steps: Default::default(),
            is_monotone: true,
            descends: true,
            extent: 0.0,
            strictness: 1.0,
            residual: f64::NAN,
            start: 0.0,
            unit_changes: 0,
            foothold: (f64::INFINITY, 0.0),
            judged: None,
            evidence: None,
            grade: None,
            marks: [(0, f64::NAN); 2],
        }
    }

    pub fn is_inner(&self) -> bool {
        matches!(self.goal, Goal::Exact { .. })
    }

    pub fn tol(&self) -> f64 {
        if let Goal::Residual { tol, .. } = self.goal { tol } else { INNER_TOL }
    }

    /// The oracle's residual at the best point. An inner solve has none to meet.
    pub fn judge(&mut self) -> f64 {
        if self.judged.is_none() && !self.is_inner() {
            self.system.count_evaluation();
            let residual = self.system.oracle.residual(&self.best.y[..self.system.form.unknowns]);
            // A function that is not convex, or in poor units, may have no prox. Its subgradients are as good a test.
            let has_no_prox = residual.is_nan() && self.system.form.is_minimisation && self.best.is_defined();
            self.judged = Some(if has_no_prox { self.system.own_residual(self.best) } else { residual });
        }
        self.judged.unwrap_or(0.0)
    }

    /// Completes the evidence about the best point, and grades it.
    pub fn grade(&mut self, mut evidence: Evidence, is_final: bool) -> Option<Grade> {
        if evidence.balances(self.tol()) && (is_final || evidence.is_noise || evidence.error <= self.tol()) {
            evidence.residual = self.judge();
        }
        self.evidence = Some(evidence);
        evidence.grade(self.tol(), is_final)
    }

    /// Gives each unknown and equation its own unit, if the best point calls for that. Returns whether it did.
    pub fn equilibrate(&mut self, linear: &mut Linear, workspace: &mut MethodMemory, is_forced: bool) -> bool {
        // With constraints, units for the unknowns and for the multipliers can drift apart at every fit.
        let is_spent = self.system.form.multipliers() > 0 && self.unit_changes >= 2;
        let is_current = !is_forced && self.system.balanced == Some(self.system.version);
        if self.system.form.is_affine && (is_spent || is_current) {
            return false;
        }
        let (length, has_changed) = (norm(&self.best.y), equilibrate(self, linear, workspace, is_forced));
        if has_changed {
            self.adapt_to_units(length, workspace);
        }
        self.system.balanced = Some(self.system.version);
        has_changed
    }

    /// Goes back to the problem's own units.
    pub fn restore_units(&mut self, workspace: &mut MethodMemory) {
        let length = norm(&self.best.y);
        restore_units(self, workspace);
        self.adapt_to_units(length, workspace);
    }

    /// `length` is the best point's in the units before.
    fn adapt_to_units(&mut self, length: f64, workspace: &mut MethodMemory) {
        self.unit_changes += 1;
        self.system.rescale(self.best, workspace.spare());
        self.foothold = (self.best.measure, self.system.own_size(&self.best.y));
        let now = norm(&self.best.y).max(self.best.measure);
        // How far the iterates have run is worth remembering; what seemed not monotone may have been the units.
        self.extent = if length > self.extent { now * self.extent / length } else { now };
        self.is_monotone |= !self.is_inner() && self.descends;
    }

    /// Whether `y` is so many `times` the problem's first length that it has run off. In poor units that length
    /// can be far too short.
    pub fn is_far(&self, y: &[f64], times: f64) -> bool {
        norm(&y[..self.system.form.unknowns]) > times * self.extent && self.system.own_size(y) > LEAST_RUNAWAY
    }

    /// What a round must improve on: the measure, and the residual in case the units change.
    pub fn residual_to_beat(&self) -> (u64, f64, f64) {
        (self.unit_changes, self.best.measure, self.residual)
    }

    pub fn has_beaten(&self, (unit_changes, measure, residual): (u64, f64, f64)) -> bool {
        if unit_changes == self.unit_changes {
            self.best.measure < 0.8 * measure
        } else {
            self.residual < 0.8 * residual
        }
    }

    pub fn begin(&mut self) {
        self.start = self.start.max(self.system.own_size(&self.best.y));
        self.extent = norm(&self.best.y).max(self.best.measure);
        self.estimate_residual();
        self.marks = [(0, self.residual); 2];
    }

    /// To be called when the best point has changed.
    pub fn estimate_residual(&mut self) {
        self.judged = None;
        if !self.is_inner() {
            self.residual = self.system.own_residual(self.best);
        }
    }

    /// The factor by which an iteration shrank the residual, over the later part of the run.
    pub fn rate(&self, residual: f64) -> Option<f64> {
        let (then, earlier) = self.marks[0];
        let rate = (residual / earlier).powf(1.0 / (self.iterations - then) as f64);
        (self.iterations > 1 && rate.is_finite()).then_some(rate)
    }

    /// The best point's measure, in units of what rounding alone would cause.
    pub fn roundings(&self) -> f64 {
        let rounding = f64::EPSILON * (self.system.magnitude(self.best) + f64::EPSILON * self.extent);
        self.best.measure / rounding.max(f64::MIN_POSITIVE)
    }

    /// Whether a method that has ceased to gain should blame rounding.
    pub fn is_near_rounding(&self) -> bool {
        self.roundings() <= 200.0
    }

    /// The error that an inner solve may leave, if it can be proved.
    fn allowed_error(&self) -> f64 {
        let form = &self.system.form;
        match self.goal {
            _ if self.system.oracle.units.is_on => 0.0,
            Goal::Exact { absolute, relative, from } if form.size() == form.primary && relative > 0.0 => {
                absolute.max(relative * distance(&self.best.y, from))
            }
            Goal::Exact { absolute, .. } if form.size() == form.primary => absolute,
            _ => 0.0,
        }
    }

    /// About how small the measure must become.
    pub fn wanted(&self) -> f64 {
        let unit = self.system.unit;
        let asked = match self.goal {
            Goal::Residual { tol, .. } => self.strictness * tol / unit.max(1.0),
            Goal::Exact { .. } => self.allowed_error() / unit,
        };
        asked.max(f64::EPSILON * self.system.magnitude(self.best))
    }

    /// Whether the best point seems good enough, when a method puts its distance from a solution at `error`.
    pub fn is_met(&mut self, error: f64) -> bool {
        if let Goal::Residual { tol, .. } = self.goal {
            return self.best.measure.max(self.residual).max(error) <= self.strictness * tol || self.roundings() <= 0.3;
        }
        self.roundings() <= 3.0 || self.is_certified()
    }

    pub fn is_certified(&mut self) -> bool {
        let allowed = self.allowed_error();
        allowed > 0.0 && self.system.least_value(self.best) <= allowed
    }

    pub fn is_at_limit(&self) -> bool {
        self.iterations >= if let Goal::Residual { limit, .. } = self.goal { limit } else { INNER_LIMIT }
    }

    /// Ends an iteration that reached `point`.
    pub fn offer(&mut self, point: &Point, phase: StepKind, error: f64) -> Onward {
        let mut is_better = point.measure <= self.best.measure;
        if is_better && point.measure > 0.0 && matches!(phase, StepKind::Newton | StepKind::Interior) {
            // These can leap far out onto a plateau of the residual, from which the way back is long.
            let growth = norm(&point.y) / (3.0 * norm(&self.best.y).max(self.extent));
            is_better = point.measure * growth.sqrt() <= self.best.measure;
        }
        if is_better && self.system.form.can_fade && self.system.oracle.units.is_on {
            // Units from slopes that had all but faded let any method cross a plateau in one step.
            let size = self.system.own_size(&point.y);
            if point.measure <= 0.5 * self.foothold.0 {
                self.foothold = (point.measure, size);
            }
            is_better = size <= MOST_IDLE_GROWTH * self.foothold.1.max(1.0);
        }
        if is_better {
            self.best.copy_from(point);
            self.estimate_residual();
        }
        self.count(phase)?;
        if (is_better || phase == StepKind::Proximal) && self.is_met(error) {
            return Break(Cause::Met);
        }
        if self.is_at_limit() { Break(Cause::Limit) } else { Continue(()) }
    }

    /// Counts an iteration, and shows the best point.
    pub fn count(&mut self, phase: StepKind) -> Onward {
        self.iterations += 1;
        self.steps[phase as usize] += 1;
        if self.iterations.is_power_of_two() {
            self.marks = [self.marks[1], (self.iterations, self.residual)];
        }
        let System { evaluations, ref frame, ref mut oracle, .. } = self.system;
        if oracle.is_broken() {
            return Break(Cause::Broken);
        }
        match &mut self.goal {
            Goal::Residual { watch, .. } => {
                let unknowns = oracle.units.own(&self.best.y[..frame.form.unknowns]);
                watch(self.iterations, evaluations, self.residual, unknowns).map_break(|()| Cause::Interrupted)?;
            }
            // With constraints the operator need be monotone only where they hold.
            Goal::Exact { .. } if !self.is_monotone && frame.form.multipliers() == 0 => {
                return Break(Cause::NotMonotone);
            }
            Goal::Exact { .. } => {}
        }
        Continue(())
    }

    /// What a method returns when it can do no more.
    pub fn give_up(&mut self) -> Onward {
        if self.is_met(0.0) || self.is_near_rounding() { Break(Cause::Met) } else { Continue(()) }
    }

    /// Notes whether two points contradict monotonicity, by more than rounding can.
    pub fn compare(&mut self, a: &Point, b: &Point) {
        let product = dot_of_differences([&a.g, &b.g], [&a.y, &b.y]);
        if product < 0.0 && a.is_defined() && b.is_defined() {
            let (length, size) = (distance(&a.y, &b.y), norm(&a.y) + norm(&b.y));
            let noise = 1e-11 * (self.system.unit * size + norm(&a.g)) + 1e-7 * distance(&a.g, &b.g);
            self.is_monotone &= length <= 1e-6 * size || -product <= noise * length;
        }
    }
}
