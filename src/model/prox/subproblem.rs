//! The one problem behind every projection, prox and resolvent.

use crate::ir::{Graph, Node, Reduction};
use crate::model::form::terms::{Atom, AtomSum, total};
use crate::model::guard::somewhere;
use crate::model::inclusion::Accuracy;
use crate::model::set::piece::Intersection;
use crate::model::space::Space;
use crate::source::Result;

/// Find the y in `region` with `target` ∈ Jy + step·(single + ∂convex)(y) + the normal cone at y.
#[derive(Clone)]
pub struct Subproblem<'a> {
    pub g: &'a Graph,
    pub space: Space,
    /// The leaf that `single` and `convex` are functions of. In a section of one entry it is a scalar.
    pub y: Node,
    pub single: Option<Node>,
    pub convex: Option<Node>,
    pub region: Intersection,
    pub step: Node,
    pub target: Node,
    pub accuracy: Accuracy,
    /// The point that a relative error is measured from.
    pub origin: Node,
    /// The searches for multipliers that this problem lies inside.
    pub depth: usize,
    /// The largest entry of the target that was given, which rounding in the answer is relative to.
    pub reach: Node,
    /// Whether a search judges the convexity of the whole, so that a concave term is no reason to refuse it.
    pub is_searched: bool,
}

impl<'a> Subproblem<'a> {
    pub fn projection(g: &'a Graph, space: &Space, region: Intersection, target: Node) -> Self {
        let (y, step, origin) = (g.input(space.shape()), g.number(1.0), space.primal(g, target));
        let accuracy = Accuracy::default();
        Self {
            g,
            space: space.clone(),
            y,
            single: None,
            convex: None,
            region,
            step,
            target,
            accuracy,
            origin,
            depth: 0,
            reach: g.reduce(Reduction::Max, g.abs(target)),
            is_searched: false,
        }
    }

    /// The error that `accuracy` allows in the answer `y`.
    pub fn allowed_error(&self, y: Node) -> Option<Node> {
        let g = self.g;
        let relative = self.accuracy.relative.map(|share| g.mul(share, self.space.norm(g, g.sub(y, self.origin))));
        self.accuracy.absolute.into_iter().chain(relative).reduce(|a, b| g.max(a, b))
    }

    /// Whether a term with this curvature may outweigh the squared distance, and yet be made up for by the rest.
    pub fn is_outweighed(&self, curvature: Node) -> bool {
        let (g, stiffness) = (self.g, self.g.add(self.g.number(1.0), self.g.mul(self.step, curvature)));
        self.is_searched
            && somewhere(g, curvature, |curvature| curvature < 0.0)
            && !g.peek(stiffness).is_some_and(|known| known.iter().all(|&stiffness| stiffness > 0.0))
    }

    /// Moves the constant part of the operator into the target, and gives the atoms that are left.
    pub fn take_atoms(&mut self) -> Result<Vec<Atom>> {
        let g = self.g;
        if let Some(constant) = self.single.take_if(|single| !g.depends_on(*single, &[self.y])) {
            self.target = g.sub(self.target, g.mul(self.step, constant));
        }
        let Some(convex) = self.convex else { return Ok(Vec::new()) };
        let AtomSum { atoms, affine } = AtomSum::of(g, convex, self.y)?;
        self.target = g.sub(self.target, g.mul(self.step, self.space.slope(g, affine, self.y)?));
        self.convex = (!atoms.is_empty()).then(|| total(g, &atoms));
        Ok(atoms)
    }
}
