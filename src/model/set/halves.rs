//! The nearest point of one or two half-spaces of a Hilbert space, as formulas.

use super::piece::Half;
use crate::ir::{Graph, Node};
use crate::model::guard::{inverse, refuse};
use crate::model::space::Space;
use crate::source::Result;

/// The squared sine below which two normals differ only by rounding.
const PARALLEL: f64 = 1e-29;
/// The squared sine below which rounding in the offsets would move the corner far.
const NARROW: f64 = 1e-8;

/// A half-space with a normal of length 1, or 0 for the whole space.
struct UnitHalf {
    normal: Node,
    offset: Node,
    /// How far the point is outside.
    excess: Node,
}

impl UnitHalf {
    fn new(g: &Graph, space: &Space, half: &Half, x: Node) -> UnitHalf {
        let scale = inverse(g, space.norm(g, half.normal));
        let excess = g.gated(half.excess(g, space, x), scale);
        UnitHalf { normal: g.mul(half.normal, scale), offset: g.gated(half.offset, scale), excess }
    }
}

pub fn onto_one(g: &Graph, space: &Space, half: &Half, x: Node) -> Node {
    let UnitHalf { normal, excess, .. } = UnitHalf::new(g, space, half, x);
    g.sub(x, g.mul(if half.equality { excess } else { g.max(excess, g.number(0.0)) }, normal))
}

/// Moves along the first normal and along the part of the second that is orthogonal to it, so that
/// nearly parallel normals cancel nothing.
pub fn onto_two(g: &Graph, space: &Space, first: &Half, second: &Half, x: Node) -> Result<Node> {
    if second.equality && !first.equality {
        return onto_two(g, space, second, first, x);
    }
    let (zero, a, b) = (g.number(0.0), UnitHalf::new(g, space, first, x), UnitHalf::new(g, space, second, x));
    let rough = space.dot(g, a.normal, b.normal);
    let across = g.sub(b.normal, g.mul(rough, a.normal));
    let left_over = space.dot(g, across, a.normal);
    let cosine = g.add(rough, left_over);
    let sine_squared = g.sub(space.dot(g, across, across), g.mul(left_over, left_over));

    // The second excess once x is on the first plane. Where the two face each other, rounding alone
    // must not close the gap between them.
    let remaining = g.sub(b.excess, g.gated(cosine, a.excess));
    let can_clash = if first.equality { g.number(1.0) } else { g.less(cosine, zero) };
    let size = g.add(space.norm(g, x), g.add(g.abs(a.offset), g.abs(b.offset)));
    let is_noise = g.less_or_equal(g.abs(remaining), g.mul(size, g.number(16.0 * f64::EPSILON)));
    let is_narrow = g.and(can_clash, g.less(sine_squared, g.number(NARROW)));
    let remaining = g.select(g.and(is_narrow, is_noise), zero, remaining);
    let is_violated = g.less(zero, if second.equality { g.abs(remaining) } else { remaining });
    let clash = g.and(g.and(can_clash, is_violated), g.less(sine_squared, g.number(PARALLEL)));
    let remaining =
        refuse(g, clash, remaining, "the set is empty: two of its constraints are parallel and have no common point")?;

    let at_corner = g.div(remaining, g.max(sine_squared, g.number(PARALLEL)));
    let multiplier = if first.equality {
        at_corner
    } else {
        g.select(can_clash, g.max(b.excess, at_corner), g.min(b.excess, at_corner))
    };
    let multiplier = if second.equality { multiplier } else { g.max(multiplier, zero) };
    let along = if first.equality { a.excess } else { g.max(a.excess, g.mul(cosine, multiplier)) };
    let along = g.sub(along, g.mul(multiplier, left_over));
    Ok(g.sub(x, g.add(g.mul(along, a.normal), g.mul(multiplier, across))))
}
