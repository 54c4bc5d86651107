//! A solver that lasts from one solve to the next, and its report of each.

use super::certificate::{Cause, Evidence, Grade};
use super::checks::convexity::Convexity;
use super::descent::FEW;
use super::linear::{Algebra, Linear};
use super::methods::interior::Interior;
use super::methods::search::{Goal, MethodMemory, Search, StepKind};
use super::problem::system::{Lasting, Linearisation, Point, System};
use super::problem::units::{ScaledOracle, Units};
use super::rounds::{Methods, SMALL};
use super::{Oracle, Structure, TermKind};
use crate::kernels::Pattern;
use crate::source::Result;

/// What a solve did.
#[derive(Clone, Copy, Debug)]
pub struct Report {
    pub end: Cause,
    pub iterations: u64,
    pub evaluations: u64,
    /// Iterations, in the order of `StepKind::ALL`.
    pub steps: [u64; StepKind::ALL.len()],
    /// The oracle's residual; NaN for an inner solve.
    pub residual: f64,
    /// From the last test of a point, and how well a solution is known.
    pub evidence: Option<Evidence>,
    pub grade: Option<Grade>,
    pub rate: Option<f64>,
    pub algebra: Option<Algebra>,
    pub is_monotone: bool,
    pub is_symmetric: bool,
    /// Whether a function that may have had saddles is a quadratic that showed no negative curvature.
    pub is_convex: bool,
    pub used_differences: bool,
    /// Whether the operator was undefined at the start, so that another had to be found.
    pub moved_start: bool,
}

impl Report {
    /// Whether the methods ended of their own accord at no solution, though the problem may have one.
    pub fn is_astray(&self) -> bool {
        matches!(self.end, Cause::Runaway { .. } | Cause::Faded | Cause::Rounding | Cause::Stalled)
    }

    /// The report of two solves, when this one went on from a point below where `earlier` ended.
    pub fn after(self, earlier: &Report) -> Report {
        Report {
            iterations: earlier.iterations + self.iterations,
            evaluations: earlier.evaluations + self.evaluations,
            steps: std::array::from_fn(|phase| earlier.steps[phase] + self.steps[phase]),
            algebra: self.algebra.or(earlier.algebra),
            is_monotone: earlier.is_monotone && self.is_monotone,
            moved_start: earlier.moved_start,
            ..self
        }
    }
}

pub struct InclusionSolver {
    frame: Lasting,
    units: Units,
    best: Point,
    methods: Methods,
    /// Whether `best` is a solution from which the next solve may start.
    is_warm: bool,
    has_bounds: bool,
    knows_term: bool,
}

impl InclusionSolver {
    pub fn new(form: Structure) -> Result<Self> {
        let methods = Methods {
            linear: Linear::new(&form)?,
            workspace: MethodMemory::new(&form)?,
            interior: Interior::new(&form)?,
            convexity: Convexity::new(&form)?,
            scaled: 0,
            is_beside_minimum: false,
        };
        let (frame, units, best) = (Lasting::new(form)?, Units::new(&form)?, Point::new(&form)?);
        Ok(Self { frame, units, best, methods, is_warm: false, has_bounds: false, knows_term: false })
    }

    /// Makes the next solve independent of those before.
    pub fn forget(&mut self) {
        self.is_warm = false;
    }

    /// Tells that the next start lies beside a minimum, which the solve should not leave.
    pub fn expect_minimum(&mut self) {
        self.methods.is_beside_minimum = true;
    }

    pub fn derivative_changed(&mut self) {
        self.frame.operator_changed();
    }

    pub fn bounds_changed(&mut self) {
        self.has_bounds = false;
    }

    pub fn is_warm(&self) -> bool {
        self.is_warm
    }

    /// The best point of the last solve.
    pub fn unknowns(&mut self) -> &[f64] {
        self.units.own(&self.best.y[..self.frame.form.unknowns])
    }

    /// Lets `change` move that point, from which the next solve starts.
    pub fn place(&mut self, change: impl FnOnce(&mut [f64])) {
        let (y, units) = (&mut self.best.y[..self.frame.form.unknowns], &mut self.units);
        if !units.is_on {
            return change(y);
        }
        y.iter_mut().enumerate().for_each(|(i, y)| *y *= units.column(i));
        change(y);
        if !self.is_warm {
            units.is_on = false;
            self.frame.lower[..y.len()].fill(f64::NEG_INFINITY);
            self.frame.upper[..y.len()].fill(f64::INFINITY);
            self.has_bounds = false;
        }
        y.iter_mut().enumerate().for_each(|(i, y)| *y /= units.column(i));
    }

    pub fn multipliers(&self) -> impl Iterator<Item = f64> + '_ {
        self.frame.multipliers(&self.best)
    }

    /// The element of B at the best point that balances the operator.
    pub fn normal(&self) -> impl Iterator<Item = f64> + '_ {
        (0..self.frame.form.unknowns).map(|i| self.frame.normal(&self.best, i) / self.units.row(i))
    }

    /// Whether any primary unknown has a lower bound, and whether any has an upper one.
    pub fn bounded_sides(&self) -> [bool; 2] {
        [&self.frame.lower, &self.frame.upper]
            .map(|side| side[..self.frame.form.primary].iter().any(|bound| bound.is_finite()))
    }

    pub fn solve(&mut self, oracle: &mut dyn Oracle, goal: Goal) -> Report {
        let Self { frame, units, best, methods, .. } = self;
        let mut oracle = ScaledOracle { own: oracle, units };
        let (form, is_warm) = (frame.form, self.is_warm);
        if form.term == TermKind::Box && !self.has_bounds {
            oracle.bounds(&mut frame.lower[..form.unknowns], &mut frame.upper[..form.unknowns]);
            self.has_bounds = frame.lower.iter().zip(&*frame.upper).all(|(lower, upper)| lower <= upper);
        }
        let is_empty = form.term == TermKind::Box && !self.has_bounds;
        if !is_warm {
            frame.forget_scaling();
            methods.linear.restart(&form);
            best.y[form.unknowns..].fill(0.0);
        }
        if form.term == TermKind::Resolvent && !std::mem::replace(&mut self.knows_term, true) {
            let is_diagonal = |rows: Pattern| (0..rows.lines()).all(|i| rows.line(i).iter().all(|&j| j as usize == i));
            frame.is_separable = oracle.own.resolvent_pattern().is_some_and(is_diagonal);
        }
        methods.interior.restart();
        let system = System { frame, oracle, evaluations: 0, used_differences: false, follows_edges: false, work: 0.0 };
        if form.size() <= SMALL {
            // All memory is taken now, so that no later solve allocates.
            methods.linear.direct_cost(&system);
        }
        let mut search = Search::new(system, best, goal);
        let start = if is_empty { None } else { methods.start(&mut search, is_warm) };
        let mut end = match start {
            Some(_) if form.may_have_saddles && !is_warm => methods.rounds_past_saddles(&mut search),
            Some(_) => methods.rounds(&mut search, is_warm),
            None if is_empty && search.system.lower.iter().all(|bound| !bound.is_nan()) => Cause::Empty(f64::MAX),
            None => Cause::Undefined,
        };
        if search.is_inner() && start.is_some() && !matches!(end, Cause::Empty(_) | Cause::Broken) {
            let Methods { linear, workspace, convexity, .. } = methods;
            if !convexity.holds(&mut search, linear, workspace, !is_warm || end != Cause::Met) {
                end = Cause::NotMonotone;
            }
        }
        let residual = if search.is_inner() || matches!(end, Cause::Empty(_)) { f64::NAN } else { search.judge() };
        // Past a few unknowns, that tells more than a search by values could.
        let is_convex =
            end == Cause::Met && form.may_have_saddles && form.is_affine && form.primary > FEW && !is_warm && {
                let (unit, Search { system, best, .. }) = (search.system.unit, &mut search);
                let site = Linearisation { at: best, source: &[], stiffness: unit };
                form.unknowns == form.primary && methods.linear.negative_curvature(system, site, 1e-9 * unit).is_none()
            };
        if search.system.oracle.is_broken() {
            end = Cause::Broken;
        }
        self.is_warm = end == Cause::Met;
        Report {
            end,
            iterations: search.iterations,
            evaluations: search.system.evaluations,
            steps: search.steps,
            residual,
            evidence: search.evidence,
            grade: search.grade.filter(|_| end == Cause::Met),
            rate: search.rate(search.residual),
            algebra: methods.linear.algebra,
            is_monotone: search.is_monotone,
            is_symmetric: search.system.symmetric == Some(true),
            is_convex: is_convex && search.system.symmetric == Some(true) && form.term != TermKind::Resolvent,
            used_differences: search.system.used_differences,
            moved_start: start == Some(true),
        }
    }
}
