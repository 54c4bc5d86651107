//! Spaces, sets, proxes, resolvents and integrals, as builders of graphs.

mod blocks;
mod claim;
mod convexity;
mod diagonal;
mod grid;
mod guard;
mod halves;
mod inclusion;
mod inclusion_inner;
pub mod inclusion_oracle;
mod integral;
mod kinks;
mod level;
mod lift;
mod monotone;
mod multiplier;
mod piece;
mod polyhedron;
mod power;
mod project;
mod resolution;
mod roots;
mod separable;
mod set;
mod shrink;
mod signs;
mod simplex;
mod space;
mod subproblem;
mod terms;
#[cfg(test)]
mod tests;

pub use claim::{Claim, Inequality, Property, Side, Subject};
pub use convexity::is_known_convex;
pub use diagonal::switches_on_diagonal;
pub use grid::Grid;
pub use inclusion::{Accuracy, Constraint, Inclusion, Term};
pub use integral::{Integral, Limit, Points, Table, check_table, integrate};
pub use kinks::is_smooth;
pub use monotone::{Monotone, prox};
pub use resolution::{Flaw, Pole, Quadrature};
pub use set::Set;
pub use space::{Space, adjoint};
pub use terms::Noise;
