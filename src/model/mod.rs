//! Spaces, sets, proxes, resolvents and integrals, as builders of graphs.

mod inclusion;

pub use inclusion::{Accuracy, Constraint, Inclusion, Term};
