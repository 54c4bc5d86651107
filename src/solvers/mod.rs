//! Solves 0 ∈ G(z) + B(z) in Euclidean space, knowing G and the resolvent of B only through an [`Oracle`].
//!
//! z holds the unknowns, then the multipliers of the inequalities, then those of the equalities. With
//! the operator F and the constraints c, G(u, λ) = (F(u) + c′(u)ᵀλ, −c(u)), which is monotone if F is.

pub mod certificate;
mod checks;
pub mod descent;
mod driver;
mod linear;
mod methods;
mod problem;
mod rounds;

pub use certificate::Cause;
pub use driver::{InclusionSolver, Report};
pub use linear::Algebra;
pub use linear::jacobian::Jacobian;
pub use methods::search::{Goal, StepKind, Watch};

use crate::kernels::Pattern;

/// Past this size a first-order method may finish before a factorisation would.
const LARGE: usize = 1_000;

/// The functions of a problem. Each fills `out` with NaN where it is not defined.
pub trait Oracle {
    /// G(z).
    fn operator(&mut self, z: &[f64], out: &mut [f64]);

    /// G′(z) · `direction`; false if there is no formula for it.
    fn derivative(&mut self, z: &[f64], direction: &[f64], out: &mut [f64]) -> bool;

    /// The size of the terms of each entry of G(z), when those of z have `sizes`; false if there is no formula.
    fn terms(&mut self, z: &[f64], sizes: &[f64], out: &mut [f64]) -> bool;

    /// A move from z towards where G's roots and logarithms are defined; not finite if none of them is at fault.
    /// False if there is no formula for it.
    fn way_into_domain(&mut self, z: &[f64], out: &mut [f64]) -> bool;

    /// The bounds of the unknowns, if the term is a box.
    fn bounds(&mut self, lower: &mut [f64], upper: &mut [f64]);

    /// On the unknowns alone, if the term is a resolvent.
    fn resolvent(&mut self, step: f64, point: &[f64], out: &mut [f64]);

    /// False if there is no formula for it.
    fn resolvent_derivative(&mut self, step: f64, point: &[f64], direction: &[f64], out: &mut [f64]) -> bool;

    /// For each unknown's row of G′, where it may be other than 0. None if nearly everywhere.
    fn operator_pattern(&self) -> Option<Pattern>;

    /// The same for the resolvent.
    fn resolvent_pattern(&self) -> Option<Pattern>;

    /// The residual that decides whether the unknowns meet a [`Goal::Residual`].
    fn residual(&mut self, unknowns: &[f64]) -> f64;

    /// Whether something went so wrong that the solve must end.
    fn is_broken(&self) -> bool;
}

/// What B is on the unknowns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TermKind {
    None,
    Box,
    Resolvent,
}

/// What is known of a problem before it is evaluated.
#[derive(Clone, Copy, Debug)]
pub struct Structure {
    pub unknowns: usize,
    /// How many of the first unknowns are the answer; the rest are helpers.
    pub primary: usize,
    pub inequalities: usize,
    pub equalities: usize,
    pub term: TermKind,
    /// Whether G only balances several parts, each of which must hold too.
    pub has_parts: bool,
    /// Whether G and the size of its terms are formulas, with no kernel in them.
    pub is_formula: bool,
    /// Whether G holds a function that can tend to a constant without reaching it.
    pub can_fade: bool,
    /// Whether G is affine.
    pub is_affine: bool,
    /// Whether G is strongly monotone in the primary unknowns.
    pub is_strong: bool,
    /// Whether G is the gradient of a function to be minimised, and of one that is not known to be convex.
    pub is_minimisation: bool,
    pub may_have_saddles: bool,
    /// About how many arithmetic operations one evaluation of G and of the resolvent takes.
    pub cost: f64,
}

impl Structure {
    pub fn multipliers(&self) -> usize {
        self.inequalities + self.equalities
    }

    /// Whether the problem is a system of linear equations.
    pub fn is_linear(&self) -> bool {
        self.is_affine && self.term == TermKind::None && self.inequalities == 0
    }

    /// The length of z.
    pub fn size(&self) -> usize {
        self.unknowns + self.multipliers()
    }
}
