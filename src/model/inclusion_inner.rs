//! Inner solves.

use super::{Accuracy, Inclusion};
use crate::diagnostic::{Diagnostic, Result};
use crate::ir::{Graph, Node};

impl Inclusion {
    pub fn solve_inner(&self, _: &Graph, _guess: Node, what: &str, _: Accuracy, _distance_from: Node) -> Result<Node> {
        Err(Diagnostic::bug(format!("{what} needs an inner solver, and there is none yet")))
    }
}
