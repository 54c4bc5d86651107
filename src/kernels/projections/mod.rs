//! The searches behind projections and proxes that have no formula.

mod polyhedron;
mod root;
mod threshold;

pub use polyhedron::{Infeasible, Polyhedron, Sides};
pub use root::{Advice, Evaluation, RootSearch};
pub use threshold::{simplex_threshold, slice_threshold};
