//! Closed convex sets: how each is made, and what can be asked of it.

mod blocks;
mod comparisons;
pub mod cuts;
mod derived;
pub mod fence;
mod halves;
pub mod level;
pub mod piece;
mod polyhedron;
pub mod project;
pub mod simplex;

use super::guard::{always, finite, is_zero, numbers, refuse, refuse_negative};
use super::inclusion::Constraint;
use super::prox::subproblem::Subproblem;
use super::space::{Space, split};
use crate::ir::{Changes, Failure, Graph, Map, Node, Shape};
use crate::limits;
use crate::source::{Diagnostic, Result};
pub use piece::Set;
use piece::{Bounds, Condition, Half, Intersection, SetPiece};

/// Up to this many entries, a set that may be empty is tried while compiling.
const TRIED_ENTRIES: usize = 200;

impl Set {
    pub fn whole(space: &Space) -> Set {
        Set::of(space, [])
    }

    pub fn orthant(g: &Graph, space: &Space) -> Result<Set> {
        Ok(Set::of(space, [SetPiece::Box(Bounds::from(g, 0.0))]))
    }

    pub fn boxed(g: &Graph, space: &Space, lo: Node, hi: Node) -> Result<Set> {
        let bounds = Bounds::checked(g, numbers(g, lo, "a lower bound")?, numbers(g, hi, "an upper bound")?)?;
        Ok(if bounds.is_none(g) { Set::whole(space) } else { Set::of(space, [SetPiece::Box(bounds)]) })
    }

    pub fn point(g: &Graph, space: &Space, a: Node) -> Result<Set> {
        let a = finite(g, a, "a point")?;
        Ok(Set::of(space, [SetPiece::Box(Bounds { lower: a, upper: a })]))
    }

    pub fn ball(g: &Graph, space: &Space, center: Node, radius: Node) -> Result<Set> {
        let (center, radius) = (finite(g, center, "the centre of a ball")?, checked_radius(g, radius)?);
        if always(g, radius, f64::is_infinite) {
            return Ok(Set::whole(space));
        }
        if is_zero(g, radius) {
            Set::point(g, space, center)
        } else {
            Ok(Set::of(space, [SetPiece::Ball { center, radius, written: None }]))
        }
    }

    pub fn l1_ball(g: &Graph, space: &Space, radius: Node) -> Result<Set> {
        let radius = checked_radius(g, radius)?;
        Ok(if always(g, radius, f64::is_infinite) {
            Set::whole(space)
        } else {
            Set::of(space, [SetPiece::L1Ball(radius)])
        })
    }

    pub fn halfspace(g: &Graph, space: &Space, a: Node, b: Node) -> Result<Set> {
        Set::half(g, space, "halfspace", a, numbers(g, b, "the offset of a half-space")?, false)
    }

    pub fn hyperplane(g: &Graph, space: &Space, a: Node, b: Node) -> Result<Set> {
        Set::half(g, space, "hyperplane", a, finite(g, b, "the offset of a hyperplane")?, true)
    }

    fn half(g: &Graph, space: &Space, name: &str, a: Node, offset: Node, equality: bool) -> Result<Set> {
        let normal = g.broadcast(finite(g, a, "an entry of the normal")?, space.shape());
        Ok(Set::of(space, [SetPiece::Half(Half { name: name.into(), normal, offset, equality }.checked(g, space)?)]))
    }

    pub fn affine(g: &Graph, space: &Space, m: &Map, b: Node) -> Result<Set> {
        Set::rows(g, space, "affine", m, finite(g, b, "an entry of the right-hand side")?, true)
    }

    pub fn polyhedron(g: &Graph, space: &Space, m: &Map, b: Node) -> Result<Set> {
        Set::rows(g, space, "polyhedron", m, numbers(g, b, "an entry of the right-hand side")?, false)
    }

    fn rows(g: &Graph, space: &Space, name: &str, m: &Map, b: Node, equality: bool) -> Result<Set> {
        if !g.is_affine(m.output, m.input) {
            return Err(Diagnostic::error(format!("`{name}` needs a matrix or a linear operator"))
                .with_hint("write other constraints in braces, as in `{ x: X | g(x) <= 0 }`"));
        }
        finite(g, m.apply(g, g.filled(1.0, g.shape(m.input))), "an entry of the matrix")?;
        let condition = Condition { name: name.into(), value: Map { output: g.sub(m.output, b), ..*m }, equality };
        Set::of(space, level::linear(g, space, &condition)?).tried(g)
    }

    pub fn simplex(g: &Graph, space: &Space, totals: Node, groups: Option<Node>) -> Result<Set> {
        let totals = finite(g, totals, "the total of a simplex")?;
        let totals = refuse_negative(g, totals, "the set is empty: the total of a simplex is negative")?;
        let Some(groups) = groups else {
            if g.len(totals) != 1 {
                return Err(Diagnostic::error(format!("one simplex has one total, not {}", g.len(totals)))
                    .with_hint("say which simplex each entry belongs to, as in `simplex(totals, groups = g)`"));
            }
            return Ok(Set::of(space, [SetPiece::Simplex { totals: g.sum(totals), groups: None }]));
        };
        let groups = g.broadcast(groups, space.shape());
        let listed = g.peek(groups).filter(|_| g.is_constant(groups));
        let listed = listed.ok_or_else(|| Diagnostic::error("the groups of a simplex must be constants"))?;
        let count = match g.shape(totals) {
            Shape::Scalar => listed.iter().fold(1, |most, &group| most.max(group as usize)).min(space.len()),
            Shape::Vector(count) => count,
        };
        let mut unused = vec![1.0; count];
        for &group in listed.iter() {
            if group.fract() != 0.0 || !(1.0..=count as f64).contains(&group) {
                return Err(Diagnostic::error(format!("group {group} is not one of 1..{count}")));
            }
            unused[group as usize - 1] = 0.0;
        }
        let totals = g.broadcast(totals, Shape::Vector(count));
        let starved = g.and(g.data(&unused), g.less(g.number(0.0), totals));
        let totals = refuse(g, starved, totals, "the set is empty: a simplex with a positive total has no entries")?;
        Ok(Set::of(space, [SetPiece::Simplex { totals, groups: Some(g.sub(groups, g.number(1.0))) }]))
    }

    pub fn second_order_cone(g: &Graph, space: &Space) -> Result<Set> {
        if space.len() < 2 { Set::orthant(g, space) } else { Ok(Set::of(space, [SetPiece::Cone])) }
    }

    pub fn segment(g: &Graph, space: &Space, a: Node, b: Node) -> Result<Set> {
        let end = |end| finite(g, g.broadcast(end, space.shape()), "an end of a segment");
        Ok(Set::of(space, [SetPiece::Segment(end(a)?, end(b)?)]))
    }

    pub fn blocks(g: &Graph, space: &Space, k: usize, inner: &Set) -> Result<Set> {
        if k == 0 || !space.len().is_multiple_of(k) {
            return Err(Diagnostic::error(format!("{} entries do not divide into blocks of {k}", space.len())));
        }
        let Intersection { bounds, others } = inner.region(g)?;
        let tiled = |bound| g.repeat(g.broadcast(bound, Shape::Vector(k)), space.len() / k, k);
        Ok(match &others[..] {
            _ if inner.is_whole() => Set::whole(space),
            [] => Set::of(space, [SetPiece::Box(bounds.map(tiled))]),
            [SetPiece::Simplex { totals, groups: None }] if bounds.is_none(g) && space.weights(g).is_none() => {
                let groups = Some(g.repeat(g.iota(space.len() / k), k, 1));
                Set::of(space, [SetPiece::Simplex { totals: g.splat(*totals, space.len() / k), groups }])
            }
            _ => Set::of(space, [SetPiece::Blocks(inner.clone())]),
        })
    }

    /// The points at which every constraint on `unknown` holds.
    pub fn level(g: &Graph, space: &Space, unknown: Node, constraints: Vec<Constraint>) -> Result<Set> {
        let constraints = fence::opened(g, unknown, constraints)?;
        let written = constraints.into_iter().map(|constraint| Condition::of(constraint, unknown)).collect();
        Set::of(space, [level::recognised(g, space, written)?]).tried(g)
    }

    /// The set that the host's `projection` projects onto.
    pub fn custom(_: &Graph, space: &Space, projection: Map) -> Result<Set> {
        Ok(Set::of(space, [SetPiece::Custom(projection)]))
    }

    pub fn intersection(g: &Graph, a: &Set, b: &Set) -> Result<Set> {
        if a.space != b.space {
            return Err(Diagnostic::error(format!("a set in {} cannot meet one in {}", a.space, b.space)));
        }
        if a.count() + b.count() > limits::INTERSECTED {
            return Err(Diagnostic::limit("this intersection", format!("{} sets", limits::INTERSECTED))
                .with_hint("write many half-spaces as one `polyhedron(M, b)`"));
        }
        Set::of(&a.space, [&a.pieces[..], &b.pieces[..]].concat()).tried(g)
    }

    /// The pieces, with those of the sets inside them.
    fn count(&self) -> usize {
        let count = |piece: &SetPiece| match piece {
            SetPiece::Blocks(inner) => inner.count(),
            SetPiece::Product(parts) => parts.iter().map(Set::count).sum(),
            _ => 1,
        };
        self.pieces.iter().map(count).sum()
    }

    pub fn product(g: &Graph, parts: &[Set]) -> Result<Set> {
        let space = Space::product(&parts.iter().map(|part| part.space.clone()).collect::<Vec<_>>());
        if parts.iter().all(Set::is_whole) {
            return Ok(Set::whole(&space));
        }
        if !parts.iter().flat_map(|part| part.pieces.iter()).all(|piece| matches!(piece, SetPiece::Box(_))) {
            return Ok(Set::of(&space, [SetPiece::Product(parts.to_vec())]));
        }
        let bounds = parts.iter().map(|part| Ok((part.region(g)?.bounds, part.space.len())));
        Ok(Set::of(&space, [SetPiece::Box(Bounds::joined(g, &bounds.collect::<Result<Vec<_>>>()?))]))
    }

    /// Refuses a small set of known data if projecting onto it shows it to be empty.
    fn tried(self, g: &Graph) -> Result<Set> {
        let region = self.region(g)?;
        let is_opaque = region
            .others
            .iter()
            .any(|piece| matches!(piece, SetPiece::Custom(_) | SetPiece::Convex(_) | SetPiece::Cuts(_)));
        if is_opaque || region.others.is_empty() || self.space.len() > TRIED_ENTRIES {
            return Ok(self);
        }
        let nearest = Subproblem::projection(g, &self.space, region, g.zeros(self.space.shape())).direct()?;
        match nearest.filter(|&nearest| g.changes(nearest) != Changes::Freely).map(|nearest| g.constant(nearest)) {
            Some(Err(Failure::Step(message))) if message.contains("empty") => Err(Diagnostic::error(message)),
            _ => Ok(self),
        }
    }

    pub fn space(&self) -> &Space {
        &self.space
    }

    pub fn is_whole(&self) -> bool {
        self.pieces.is_empty()
    }

    /// Lower and upper bounds that the set's form puts on each entry.
    pub fn bounds(&self, g: &Graph) -> Result<[Node; 2]> {
        Ok(self.region(g)?.outer_bounds(g))
    }

    pub fn is_box(&self, g: &Graph) -> bool {
        self.region(g).is_ok_and(|region| region.others.is_empty())
    }

    pub fn substitute(&self, g: &Graph, pairs: &[(Node, Node)]) -> Set {
        self.map(&|node| g.substitute(&[node], pairs)[0])
    }

    /// The point of the set that minimises φ(·, x), which in a Hilbert space is the nearest.
    pub fn project(&self, g: &Graph, x: Node) -> Result<Node> {
        self.project_dual(g, self.space.duality(g, g.broadcast(x, self.space.shape())))
    }

    /// The projection of Jinv(u).
    pub(super) fn project_dual(&self, g: &Graph, u: Node) -> Result<Node> {
        Subproblem::projection(g, &self.space, self.region(g)?, u).solve()
    }

    /// The set with each inequality written in braces replaced by its linearisation at `w`.
    pub fn outer(&self, g: &Graph, w: Node) -> Result<Set> {
        let (w, mut pieces) = (g.broadcast(w, self.space.shape()), Vec::new());
        for piece in self.pieces.iter() {
            match piece {
                SetPiece::Level { written, .. } => {
                    for condition in written {
                        pieces.extend(level::linearised(g, &self.space, condition, w)?);
                    }
                }
                SetPiece::Product(parts) => {
                    let points = split(g, w, parts.iter().map(|part| part.space.len()));
                    let parts = parts.iter().zip(points).map(|(part, w)| part.outer(g, w));
                    pieces.push(SetPiece::Product(parts.collect::<Result<_>>()?));
                }
                other => pieces.push(other.clone()),
            }
        }
        Ok(Set::of(&self.space, pieces))
    }

    /// ‖x − Π Jinv(Jx − ax)‖, in such a way that a huge x does not round `ax` away.
    pub fn residual(&self, g: &Graph, x: Node, ax: Node) -> Result<Node> {
        let (space, Intersection { bounds, others }) = (&self.space, self.region(g)?);
        let ax = g.broadcast(ax, space.shape());
        if space.is_hilbert() && others.is_empty() {
            let gap = if bounds.has_upper(g) { g.max(ax, g.sub(x, bounds.upper)) } else { ax };
            return Ok(space.norm(g, if bounds.has_lower(g) { g.min(gap, g.sub(x, bounds.lower)) } else { gap }));
        }
        let jx = space.duality(g, x);
        let moved = g.sub(jx, ax);
        let lost = g.select(g.equal(moved, jx), ax, g.number(0.0));
        Ok(g.add(space.norm(g, g.sub(x, self.project_dual(g, moved)?)), space.hilbert().norm(g, lost)))
    }
}

fn checked_radius(g: &Graph, radius: Node) -> Result<Node> {
    refuse_negative(
        g,
        numbers(g, radius, "the radius of a ball")?,
        "the set is empty: the radius of a ball is negative",
    )
}
