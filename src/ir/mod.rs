//! A typed graph of array operations, with its simplifications, derivatives and reference interpreter.

mod apply;
mod build;
mod call;
mod defined;
mod derive;
mod evaluate;
mod graph;
mod interpret;
mod linsolve;
mod magnitude;
mod op;
mod partial;
mod pattern;
mod routine;
mod separate;
mod sided;
mod simplify;
mod stable;

pub use apply::{apply, checked_index};
pub use graph::{Changes, Graph, Map};
pub use interpret::interpret;
pub use op::*;
pub use pattern::Dependence;
pub use routine::*;
