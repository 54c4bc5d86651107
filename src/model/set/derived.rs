//! What follows from a set's projection and its constraints: its nearest point in a Banach space, its preimage, and more.

use super::Set;
use super::piece::{Bounds, Intersection, SetPiece};
use super::project::onto_ball;
use crate::ir::{Carried, Graph, Loop, Map, Node, Reduction};
use crate::model::guard::{inverse, is_zero};
use crate::model::inclusion::Constraint;
use crate::model::space::{Space, split};
use crate::source::{Diagnostic, Result};

/// A point that misses a set by this share of its size is there but for the rounding of a projection.
const NEAR: f64 = 1e-10;
/// Steps of the search for the best value of a set-valued operator.
const SELECTION_STEPS: usize = 500;

impl Bounds {
    /// The same as constraints on `x`. An infinite bound becomes 0 ≤ 1.
    pub(super) fn constraints(&self, g: &Graph, x: Node) -> Vec<Constraint> {
        let named = |value, equality| Constraint { name: "bounds".into(), value, equality };
        if self.lower == self.upper {
            return vec![named(g.sub(x, self.lower), true)];
        }
        let side = |bound, sign: f64| {
            let is_finite = g.is_finite(bound);
            let offset = g.select(is_finite, g.mul(bound, g.number(sign)), g.number(1.0));
            named(g.sub(g.mul(x, g.mul(is_finite, g.number(sign))), offset), false)
        };
        let lower = self.has_lower(g).then(|| side(self.lower, -1.0));
        lower.into_iter().chain(self.has_upper(g).then(|| side(self.upper, 1.0))).collect()
    }
}

impl Set {
    /// Constraints that say that `x` lies in it.
    fn constraints(&self, g: &Graph, x: Node) -> Result<Vec<Constraint>> {
        let (mut region, last) = (self.region(g)?, self.space.len() - 1);
        let cones = region.others.extract_if(.., |piece| matches!(piece, SetPiece::Cone)).map(|_| Constraint {
            name: "second_order_cone".into(),
            value: g.sub(g.norm(g.slice(x, 0, last)), g.at(x, last)),
            equality: false,
        });
        let cones: Vec<Constraint> = cones.collect();
        let (bounds, constraints) = region.described(g, &self.space, x)?.ok_or_else(|| {
            Diagnostic::error("this needs the constraints of a set that is known only by its projection")
                .with_hint("write the set in braces, as in `{ x: X | g(x) <= 0 }`")
        })?;
        Ok([bounds.constraints(g, x), constraints, cones].concat())
    }

    /// The points of `from` that the affine `map` takes into it.
    pub fn preimage(&self, g: &Graph, from: &Space, map: &Map) -> Result<Set> {
        Set::level(g, from, map.input, self.constraints(g, map.output)?)
    }

    /// Whether `x` meets its constraints exactly, which is how a solver reads a function's domain.
    pub fn is_met(&self, g: &Graph, x: Node) -> Result<Node> {
        let zero = g.number(0.0);
        let holds =
            |own: Constraint| if own.equality { g.equal(own.value, zero) } else { g.less_or_equal(own.value, zero) };
        let each = self.constraints(g, x)?.into_iter().map(|own| g.reduce(Reduction::Min, holds(own)));
        Ok(each.fold(g.number(1.0), |all, own| g.and(all, own)))
    }

    /// Whether `x` lies in it: exactly for a box, and to the rounding of a projection for any other set.
    pub fn holds(&self, g: &Graph, x: Node) -> Result<Node> {
        let (Intersection { bounds, others }, space) = (self.region(g)?, &self.space);
        if others.is_empty() {
            let inside = g.and(g.less_or_equal(bounds.lower, x), g.less_or_equal(x, bounds.upper));
            return Ok(g.reduce(Reduction::Min, inside));
        }
        Ok(g.less_or_equal(space.norm(g, g.sub(x, self.project(g, x)?)), g.mul(space.norm(g, x), g.number(NEAR))))
    }

    /// The set with `moved` for each point among its data, if it is made of boxes, balls and segments.
    pub fn translated(&self, g: &Graph, moved: &dyn Fn(Node) -> Node) -> Option<Set> {
        let Intersection { bounds, others } = self.region(g).ok()?;
        let bound = |bound, is_there: bool| if is_there { moved(bound) } else { bound };
        let bounds =
            Bounds { lower: bound(bounds.lower, bounds.has_lower(g)), upper: bound(bounds.upper, bounds.has_upper(g)) };
        let piece = |piece: &SetPiece| match *piece {
            SetPiece::Ball { center, radius, .. } => {
                Some(SetPiece::Ball { center: moved(center), radius, written: None })
            }
            SetPiece::Segment(a, b) => Some(SetPiece::Segment(moved(a), moved(b))),
            _ => None,
        };
        let pieces = others.iter().map(piece).chain([Some(SetPiece::Box(bounds))]).collect::<Option<Vec<_>>>()?;
        Some(Set::of(&self.space, pieces))
    }

    /// Whether it is a simplex, or a product of them.
    pub fn is_simplex(&self, g: &Graph) -> bool {
        self.region(g).is_ok_and(|region| match &region.others[..] {
            [SetPiece::Simplex { totals, .. }] => region.bounds.is_none(g) && !is_zero(g, *totals),
            [SetPiece::Product(parts)] => region.bounds.is_none(g) && parts.iter().all(|part| part.is_simplex(g)),
            _ => false,
        })
    }

    /// The nearest point in the space's own norm.
    pub fn nearest(&self, g: &Graph, x: Node) -> Result<Node> {
        let (space, Intersection { bounds, others }) = (&self.space, self.region(g)?);
        if space.is_hilbert() {
            return self.project(g, x);
        }
        // The projection of 0 minimises the norm, so that onto the set less x is the step to the nearest point.
        let step = |moved: Set| Ok(g.add(x, moved.project(g, g.zeros(space.shape()))?));
        match &others[..] {
            [] => Ok(bounds.clamp(g, x)),
            [piece]
                if bounds.is_none(g)
                    && let Some(nearest) = nearest_in(g, space, piece, x)? =>
            {
                Ok(nearest)
            }
            _ => step(self.preimage(g, space, &Map::build(g, space.shape(), |d| Ok::<_, Diagnostic>(g.add(x, d)))?)?),
        }
    }

    /// The point w of this set that brings x − w nearest to solving a vi on `feasible`. Projected gradient steps on the
    /// regularised gap of Fukushima (1992) find it; wherever they end, a residual of 0 with this w shows a solution.
    pub fn best_slope(&self, g: &Graph, feasible: &Set, x: Node) -> Result<Node> {
        let (space, first) = (&self.space, self.project(g, g.zeros(self.space.shape()))?);
        if feasible.is_whole() {
            return Ok(first);
        }
        let leaf = g.input(space.shape());
        let next = self.project(g, g.sub(leaf, g.sub(x, feasible.project(g, g.sub(x, leaf))?)))?;
        let rounding = g.mul(g.add(space.norm(g, x), space.norm(g, leaf)), g.number(4.0 * f64::EPSILON));
        let stop = g.not(g.less(rounding, space.norm(g, g.sub(next, leaf))));
        let carried = vec![Carried { leaf, first, next }];
        Ok(g.looped(Loop { carried, stop, ..Loop::new(g, g.counter(), SELECTION_STEPS) })[0])
    }
}

/// The nearest point of a piece that needs no constraints for it.
fn nearest_in(g: &Graph, space: &Space, piece: &SetPiece, x: Node) -> Result<Option<Node>> {
    Ok(Some(match piece {
        SetPiece::Ball { center, radius, .. } => onto_ball(g, space, *center, *radius, x),
        SetPiece::Half(half) => {
            let (excess, scale) = (half.excess(g, space, x), inverse(g, space.dual().norm(g, half.normal)));
            let excess = if half.equality { excess } else { g.max(excess, g.number(0.0)) };
            g.sub(x, g.mul(g.mul(space.primal(g, half.normal), scale), g.gated(excess, scale)))
        }
        SetPiece::Segment(a, b) => {
            g.add(x, Set::segment(g, space, g.sub(*a, x), g.sub(*b, x))?.project(g, g.zeros(space.shape()))?)
        }
        SetPiece::Product(parts) => {
            let own = parts.iter().zip(split(g, x, parts.iter().map(|part| part.space.len())));
            g.concat(&own.map(|(part, x)| part.nearest(g, x)).collect::<Result<Vec<_>>>()?)
        }
        _ => return Ok(None),
    }))
}
