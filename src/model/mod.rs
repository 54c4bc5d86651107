//! Spaces, sets, proxes, resolvents and integrals, as builders of graphs.

mod inclusion;
mod inclusion_inner;

pub use inclusion::{Accuracy, Constraint, Inclusion, Term};
