//! How `auto` minimises: it solves for a stationary point, and lets the function's values overrule it.

use std::ops::ControlFlow;

use super::{Auto, AutoRequest, Try};
use crate::engine::terrain::Terrain;
use crate::kernels::vector::largest;
use crate::solvers::certificate::Grade;
use crate::solvers::descent::{Landscape, is_below};
use crate::solvers::{Cause, Report, Watch};
use crate::source::Result;

/// How often a minimisation begins again from a lower point.
const MOST_DESCENTS: usize = 40;
/// How often it may then find its way back, each time after four times the gradient steps.
const MOST_RETURNS: u32 = 5;
const GRADIENT_STEPS: usize = 20;
/// A point that is this small beside its start is 0.
const APEX: f64 = 1e-12;

impl Auto {
    /// Solves, and solves again from further down for as long as the function's values show a way.
    pub(super) fn minimise(
        &mut self,
        x: &mut [f64],
        request: AutoRequest,
        terrain: &mut Terrain,
        watch: &mut Watch,
    ) -> Result<Try> {
        terrain.start.copy_from_slice(x);
        terrain.machines.evaluations = 0;
        let (mut report, mut failure) = self.attempt(x, request, None, watch)?;
        let cold = AutoRequest { warm: false, ..request };
        if report.is_astray() && report.iterations < request.limit && !terrain.is_bottomless() {
            let mut start = std::mem::take(&mut terrain.start);
            let second = self.retry_by_values(&mut start, cold, (report, terrain.machines.value(x)), terrain, watch);
            if let Ok(Some(second)) = &second {
                (report, failure) = second.clone();
                x.copy_from_slice(&start);
            }
            terrain.start = start;
            second?;
        }
        let (mut returns, mut lowest) = (0, [f64::INFINITY, 0.0]);
        for descents in 0.. {
            if report.end != Cause::Met
                || report.is_convex
                || !terrain.descends(x, report.residual, request.warm && descents == 0)
            {
                break;
            }
            // At an apex such as that of sqrt(x[1] * x[2]) the function falls all the way to 0, which x is to rounding.
            let start = if report.moved_start { 1.0 } else { largest(&terrain.start).min(1.0) };
            let is_at_origin = largest(x).max(largest(terrain.descent.lower())) < APEX * start;
            if is_at_origin && terrain.descent.is_finite_at_origin(&mut terrain.machines) {
                break;
            }
            let height = terrain.machines.value(x);
            if is_below(height, lowest, 0.0) {
                lowest = height;
            } else if terrain.is_misled() {
                break;
            } else {
                returns += 1;
            }
            if descents == MOST_DESCENTS || returns > MOST_RETURNS || report.iterations >= request.limit {
                self.solver.forget();
                report.end = Cause::Descends;
                break;
            }
            x.copy_from_slice(terrain.descent.lower());
            terrain.go_down(x, GRADIENT_STEPS << (2 * returns));
            self.solver.expect_minimum();
            (report, failure) = self.attempt(x, cold, Some(report), watch)?;
        }
        if (report.is_astray() || matches!(report.end, Cause::Limit | Cause::Descends)) && terrain.is_bottomless() {
            report.end = Cause::Bottomless;
        }
        if terrain.has_underflowed() && report.end == Cause::Met {
            self.solver.forget();
            report.end = Cause::Faded;
        }
        report.evaluations += terrain.machines.evaluations;
        Ok((report, failure))
    }

    /// After a solve that went astray to some `height`: goes downhill from `start`, and solves from there.
    /// None if that fails too.
    fn retry_by_values(
        &mut self,
        start: &mut [f64],
        request: AutoRequest,
        (first, height): (Report, [f64; 2]),
        terrain: &mut Terrain,
        watch: &mut Watch,
    ) -> Result<Option<Try>> {
        if first.moved_start {
            // With no iterations allowed, it only finds where the first solve began.
            self.attempt(
                start,
                AutoRequest { limit: 0, ..request },
                None,
                &mut |_, _, _, _| ControlFlow::Continue(()),
            )?;
        }
        if !terrain.go_down(start, 25 * GRADIENT_STEPS) {
            self.solver.forget();
            return Ok(None);
        }
        self.solver.expect_minimum();
        let second = self.attempt(start, request, Some(first), watch)?;
        // Where the first solve saw the operator fade, a point that nothing determines may be on the same plateau.
        let is_lower = is_below(terrain.machines.value(start), height, 1e-6 * height[1]);
        let is_solved = second.0.grade.is_some_and(|grade| grade != Grade::Undetermined || is_lower);
        let is_better = is_solved || second.0.end == Cause::Interrupted;
        if !is_better {
            self.solver.forget();
        }
        Ok(is_better.then_some(second))
    }
}
