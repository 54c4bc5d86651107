//! A typed graph of array operations and regions, with its simplifications, derivatives and reference interpreter.

mod build;
mod call;
mod defined;
mod derive;
mod graph;
mod index;
mod layout;
mod linsolve;
mod listing;
mod loops;
mod op;
mod passes;
mod pattern;
mod pieces;
mod reference;
mod region;
mod routine;
mod rules;
mod separate;
mod simplify;
mod stable;
#[cfg(test)]
mod tests;

pub use graph::{Changes, Graph, Map};
pub use index::Combination;
pub use layout::{Axis, Layout};
pub use loops::Fold;
pub use op::*;
pub use passes::Order;
pub use pattern::Dependence;
pub use reference::{apply, checked_index, interpret, update};
pub use region::{Carried, Control, If, Loop, Region};
pub use routine::*;
pub use rules::{Element, Linearity};
