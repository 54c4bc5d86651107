//! Spaces, sets, proxes, resolvents and integrals, as builders of graphs.

pub mod chance;
mod form;
mod guard;
pub mod inclusion;
mod integral;
mod prox;
mod roots;
mod set;
mod space;
pub mod special;
#[cfg(test)]
mod tests;

pub use form::composite::{Composite, smooth_part};
pub use form::kinks::is_smooth;
pub use inclusion::{Accuracy, Constraint, Inclusion};
pub use integral::diagonal::switches_on_diagonal;
pub use integral::resolution::{Flaw, Pole, Quadrature};
pub use integral::{Abscissae, Integral, Limit, Tabulated, check_table, integrate};
pub use prox::convexity::is_known_convex;
pub use prox::minimiser::minimiser;
pub use prox::{Monotone, prox};
pub use set::Set;
pub use set::cuts::GrowingSet;
pub use set::fence::{EffectiveDomain, unfenced_bifunction};
pub use space::grid::Grid;
pub use space::{Space, adjoint};
