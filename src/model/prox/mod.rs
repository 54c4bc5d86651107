//! Maximal monotone operators, their resolvents, and proxes.

mod choice;
pub mod convexity;
mod lift;
pub mod minimiser;
mod multiplier;
mod separable;
mod shrink;
pub mod subproblem;

use super::guard::refuse_negative;
use super::inclusion::{Accuracy, Inclusion};
use super::set::Set;
use super::set::fence::EffectiveDomain;
use super::space::Space;
use crate::ir::{Graph, Map, Node};
use crate::source::Result;
use subproblem::Subproblem;

/// The sum of a single-valued map into the dual, the subdifferential of a scalar function, and a normal cone.
#[derive(Clone, Debug)]
pub struct Monotone {
    pub space: Space,
    pub single: Option<Map>,
    pub convex: Option<Map>,
    pub cone: Option<Set>,
}

impl Monotone {
    fn subproblem<'a>(&self, g: &'a Graph, target: Node) -> Result<Subproblem<'a>> {
        let (mut convex, mut set) = (self.convex, self.cone.clone().unwrap_or_else(|| Set::whole(&self.space)));
        if let Some(domain) = convex.map_or(Ok(None), |f| EffectiveDomain::of(g, &self.space, &f))? {
            (convex, set) = (Some(domain.finite), domain.within(g, &set)?);
        }
        let region = set.region(g)?;
        let mut problem = Subproblem::projection(g, &self.space, region, target);
        let y = problem.y;
        problem.single = self.single.map(|single| g.broadcast(single.apply(g, y), self.space.shape()));
        problem.convex = convex.map(|convex| g.sum(convex.apply(g, y)));
        Ok(problem)
    }

    /// The y with Jw ∈ Jy + c·A(y).
    pub fn resolvent(&self, g: &Graph, c: Node, w: Node, accuracy: Accuracy) -> Result<Node> {
        let mut problem = self.subproblem(g, self.space.duality(g, g.broadcast(w, self.space.shape())))?;
        problem.step = refuse_negative(g, c, "the step of a prox or resolvent is negative")?;
        problem.accuracy = accuracy;
        problem.solve()
    }

    /// The problem 0 ∈ A(x), in the Hilbert space with the same pairing.
    pub fn inclusion(&self, g: &Graph) -> Result<Inclusion> {
        lift::inclusion(&self.subproblem(g, g.zeros(self.space.shape()))?)
    }
}

/// The minimiser of c·f + ½φ(·, w) over `set`.
pub fn prox(
    g: &Graph,
    space: &Space,
    f: &Map,
    c: Node,
    w: Node,
    set: Option<&Set>,
    accuracy: Accuracy,
) -> Result<Node> {
    Monotone { space: space.clone(), single: None, convex: Some(*f), cone: set.cloned() }.resolvent(g, c, w, accuracy)
}
