//! Decides whether a point may be called a solution, and how a run has ended. It does so for `auto`, for inner
//! solves and for named methods, each of which only gathers the evidence.

/// A residual up to this multiple of its equation's terms may be rounding.
pub const ROUNDING: f64 = 200.0 * f64::EPSILON;
/// The same for an operator that holds a solve of its own, or that has no derivative.
pub const ROUGH_ROUNDING: f64 = 1e-11;
/// The relative error that is accepted when rounding allows no better.
pub const COARSEST: f64 = 1e-4;
/// A named method's answer is in doubt when its relative residual is above both this and `tol` by this factor.
const DOUBTFUL: f64 = 1e-6;
const DOUBTFUL_FACTOR: f64 = 1e3;

/// Why a method, a solve or a run ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    /// From a method: the best point deserves the test. From a solve or a run: it passed.
    Met,
    Limit,
    Interrupted,
    /// The file's own rule held at a point that did not pass.
    Rule,
    /// The oracle is broken, or a step failed.
    Broken,
    /// No point was found at which the operator is defined, or a method left such points.
    Undefined,
    /// No point within this distance of the last one meets the constraints.
    Empty(f64),
    /// This entry ran off, and had reached this value, while the residual did not fall or only faded.
    Runaway {
        entry: usize,
        value: f64,
    },
    /// An equation has underflowed, with all of its terms.
    Faded,
    /// A part of the problem is met only because its units are small.
    Apart,
    /// The function that is minimised is −∞ at a feasible point.
    Bottomless,
    /// The operator of an inner solve is not monotone.
    NotMonotone,
    /// The residual is small, but the function is lower nearby.
    Descends,
    /// The residual is as small as rounding lets it be, and that is not enough.
    Rounding,
    Stalled,
}

/// What is known of a point, in terms that do not depend on units.
#[derive(Clone, Copy, Debug)]
pub struct Evidence {
    /// The largest residual of an equation beside its own terms.
    pub relative: f64,
    /// The value of that which may be rounding.
    pub rounding: f64,
    /// The largest error of an unknown beside its own size, as a Newton step estimates it.
    pub error: f64,
    /// Whether the derivative is singular to rounding along that step.
    pub is_flat: bool,
    /// Whether that step answered only to rounding, and `error` leaves out its part along a line of solutions.
    pub is_noise: bool,
    /// The problem's own residual. NaN until the rest warrants computing it.
    pub residual: f64,
    /// Whether that takes an inner solve, with its coarser rounding.
    pub has_rough_residual: bool,
    /// The norm of all terms, in the problem's own units.
    pub terms: f64,
    /// Whether the equations only balance several parts, each of which must hold too.
    pub has_parts: bool,
}

/// How well a solution is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Grade {
    /// To `tol`.
    Sharp,
    /// Rounding alone keeps the residual or the error above `tol`.
    Rounded,
    /// To rounding it is one of many, and nothing tells them apart.
    Undetermined,
}

impl Evidence {
    pub fn is_at_rounding(&self) -> bool {
        self.relative <= self.rounding
    }

    /// Whether the equations hold well enough for the problem's residual to matter.
    pub fn balances(&self, tol: f64) -> bool {
        self.relative <= tol.max(self.rounding)
    }

    /// Whether the point is a compromise between parts, some of which it is far from solving.
    pub fn is_compromise(&self, tol: f64) -> bool {
        self.has_parts
            && self.balances(tol)
            && self.residual > (10.0 * tol * self.terms.min(1.0)).max(1e3 * self.rounding * self.terms)
    }

    /// None if the point is no solution. `is_final` says that further steps gain nothing.
    pub fn grade(&self, tol: f64, is_final: bool) -> Option<Grade> {
        let allowed = if self.has_parts { tol * self.terms.min(1.0) } else { tol };
        if self.relative <= tol && self.error <= tol && self.residual <= allowed && !self.is_noise {
            return Some(Grade::Sharp);
        }
        let rounding = if self.has_rough_residual { ROUGH_ROUNDING } else { self.rounding };
        let is_explained = self.residual <= allowed.max(5.0 * rounding * self.terms);
        match () {
            () if !((is_final || self.is_noise) && self.is_at_rounding() && is_explained) => None,
            () if self.is_noise || (self.is_flat && self.residual <= allowed) => Some(Grade::Undetermined),
            () if self.error <= tol.max(COARSEST) => Some(Grade::Rounded),
            () => self.is_flat.then_some(Grade::Undetermined),
        }
    }
}

/// What is known when a named method has stopped. It keeps its own rule, so no error is estimated.
pub struct MethodStop {
    /// What stopped it.
    pub cause: Cause,
    pub residual: f64,
    pub has_failed: bool,
}

impl MethodStop {
    /// `descends` looks for a lower point nearby, if that is still in question.
    pub fn end(&self, tol: f64, descends: impl FnOnce() -> bool) -> Cause {
        match self.cause {
            Cause::Interrupted | Cause::Undefined => self.cause,
            _ if self.residual <= tol => {
                if descends() {
                    Cause::Descends
                } else {
                    Cause::Met
                }
            }
            _ if self.has_failed => Cause::Broken,
            _ if !self.residual.is_finite() => Cause::Undefined,
            Cause::Rule => Cause::Rule,
            _ => Cause::Limit,
        }
    }
}

/// Whether a residual below `tol` owes that to its units, when beside its own terms it is `relative`.
pub fn is_small_by_units(relative: f64, tol: f64) -> bool {
    relative > DOUBTFUL.max(DOUBTFUL_FACTOR * tol)
}
