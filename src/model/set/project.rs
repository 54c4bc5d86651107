//! Projections that have a formula, or a formula in one searched number.

use super::piece::{Bounds, Intersection, SetPiece};
use super::{blocks, halves, polyhedron, simplex};
use crate::ir::{Graph, Node};
use crate::model::guard::{inverse, is_zero};
use crate::model::roots::Equation;
use crate::model::space::{Space, split};
use crate::source::Result;

const NO_SCALE: &str = "a projection in a Banach space did not converge";

/// The projection of Jinv(u).
pub fn closed_form(g: &Graph, space: &Space, region: &Intersection, u: Node) -> Result<Option<Node>> {
    let is_free = region.bounds.is_none(g);
    match &region.others[..] {
        [] => Ok(Some(onto_box(g, space, region.bounds, u))),
        [piece] if is_free && !matches!(piece, SetPiece::Rows(_) | SetPiece::Cuts(_)) => onto_piece(g, space, piece, u),
        _ if !space.is_hilbert() => Ok(None),
        [SetPiece::Half(a), SetPiece::Half(b)] if is_free => halves::onto_two(g, space, a, b, u).map(Some),
        [SetPiece::Half(_) | SetPiece::Simplex { groups: None, .. }] => Ok(None),
        [SetPiece::Ball { center, radius, .. }] if is_zero(g, *center) && region.bounds.is_cone(g) => {
            Ok(Some(onto_ball(g, space, *center, *radius, region.bounds.clamp(g, u))))
        }
        _ => polyhedron::onto_polyhedron(g, space, region, u),
    }
}

fn onto_piece(g: &Graph, space: &Space, piece: &SetPiece, u: Node) -> Result<Option<Node>> {
    let x = space.primal(g, u);
    Ok(Some(match *piece {
        SetPiece::Ball { center, radius, .. } if space.is_hilbert() || is_zero(g, center) => {
            onto_ball(g, space, center, radius, x)
        }
        SetPiece::Segment(a, b) => onto_segment(g, space, a, b, u),
        SetPiece::Custom(projection) => projection.apply(g, x),
        SetPiece::Product(ref parts) => {
            let points = split(g, u, parts.iter().map(|part| part.space.len()));
            let nearest = parts.iter().zip(points).map(|(part, u)| part.project_dual(g, u));
            g.concat(&nearest.collect::<Result<Vec<_>>>()?)
        }
        _ if !space.is_hilbert() => return Ok(None),
        SetPiece::Half(ref half) => halves::onto_one(g, space, half, x),
        SetPiece::Simplex { totals, groups } => simplex::onto_simplex(g, space.weights(g), totals, groups, x)?,
        SetPiece::L1Ball(radius) => simplex::onto_l1_ball(g, space.weights(g), radius, x)?,
        SetPiece::Cone if space.is_euclidean() => onto_cone(g, x),
        SetPiece::Blocks(ref inner) if space.is_euclidean() => blocks::onto_blocks(g, inner, x)?,
        _ => return Ok(None),
    }))
}

pub fn onto_ball(g: &Graph, space: &Space, center: Node, radius: Node, x: Node) -> Node {
    let is_centred = is_zero(g, center);
    let offset = if is_centred { x } else { g.sub(x, center) };
    let distance = space.norm(g, offset);
    let (is_outside, ratio) = (g.less(radius, distance), g.div(radius, distance));
    if is_centred {
        return g.mul(x, g.select(is_outside, ratio, g.number(1.0)));
    }
    g.select(is_outside, g.add(center, g.mul(offset, ratio)), x)
}

fn onto_cone(g: &Graph, x: Node) -> Node {
    let (last, zero) = (g.len(x) - 1, g.number(0.0));
    let (height, width) = (g.at(x, last), g.norm(g.slice(x, 0, last)));
    let edge = g.max(g.mul(g.add(height, width), g.number(0.5)), zero);
    let is_last = g.equal(g.iota(last + 1), g.number(last as f64));
    g.select(g.less_or_equal(width, height), x, g.select(is_last, edge, g.mul(x, g.mul(edge, inverse(g, width)))))
}

fn onto_segment(g: &Graph, space: &Space, a: Node, b: Node, u: Node) -> Node {
    let (zero, one, d) = (g.number(0.0), g.number(1.0), g.sub(b, a));
    let scale = inverse(g, space.hilbert().norm(g, d));
    let along = |v| g.mul(space.dot(g, g.mul(d, scale), v), scale);
    let at = |place| g.add(a, g.mul(place, d));
    let place = if space.is_hilbert() {
        g.min(g.max(along(g.sub(u, a)), zero), one)
    } else {
        let place = g.input(g.shape(zero));
        let ju = space.duality(g, at(place));
        let size = g.mul(space.dot(g, g.abs(g.mul(d, scale)), g.add(g.abs(ju), g.abs(u))), scale);
        Equation { lower: zero, upper: one, ..Equation::scalar(g, place, along(g.sub(ju, u)), size, NO_SCALE) }.root(g)
    };
    g.select(g.equal(place, one), b, at(place))
}

fn onto_box(g: &Graph, space: &Space, bounds: Bounds, u: Node) -> Node {
    if space.is_hilbert() || bounds.is_cone(g) {
        return space.primal(g, bounds.clamp(g, u));
    }
    let Some(exponent) = space.exponent() else {
        let parts = space.parts();
        let cut = |v| split(g, v, parts.iter().map(Space::len));
        let (lower, upper, u) = (cut(bounds.lower), cut(bounds.upper), cut(u));
        let each = |(i, part)| onto_box(g, part, Bounds { lower: lower[i], upper: upper[i] }, u[i]);
        return g.concat(&parts.iter().enumerate().map(each).collect::<Vec<_>>());
    };
    // A free entry of y is that of x times (‖y‖/‖x‖)^k, so only the ratio of the norms is unknown.
    let (x, k) = (space.primal(g, u), (exponent.value() - 2.0) / (exponent.value() - 1.0));
    at_own_norm(g, space, space.norm(g, x), |growth| bounds.clamp(g, g.mul(x, g.exp(g.mul(growth, g.number(k))))))
}

/// The y = `of(t)` whose norm is `unit`·e^t, for a y that grows more slowly than that.
pub fn at_own_norm(g: &Graph, space: &Space, unit: Node, of: impl Fn(Node) -> Node) -> Node {
    let (growth, one) = (g.input(g.shape(unit)), g.number(1.0));
    let (norm, unit) = (space.norm(g, of(growth)), g.select(g.not(unit), one, unit));
    let value = g.sub(growth, g.select(g.not(norm), g.number(0.0), g.log(g.div(norm, unit))));
    let size = g.add(g.number(2.0), g.abs(growth));
    of(Equation::scalar(g, growth, value, size, NO_SCALE).root(g))
}
