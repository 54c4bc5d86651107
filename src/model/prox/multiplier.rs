//! Drops one scalar constraint, and searches for the multiplier at which the rest of the problem meets it.

use super::subproblem::Subproblem;
use crate::ir::{Graph, Node, Reduction, Shape};
use crate::model::guard::{inverse, is_zero, refuse, replace};
use crate::model::inclusion::Accuracy;
use crate::model::roots::Equation;
use crate::model::set::piece::SetPiece;
use crate::model::space::Space;
use crate::source::Result;

/// Searches for multipliers nest, and each costs about five solves of what is inside it.
const MOST_MULTIPLIERS: usize = 2;
/// A constraint that is missed by more than this share of its terms was not met at all.
const MOST_MISSED: f64 = 1e-8;
/// Two multipliers this much larger than the answer cancel, and their constraints meet only by rounding.
const MOST_CANCELLATION: f64 = 1e14;

const NO_COMMON_POINT: &str = "the set is empty: its constraints have no common point";

pub fn solve(mut problem: Subproblem) -> Result<Option<Node>> {
    let Subproblem { g, y, step, target, .. } = problem;
    let (space, zero, one) = (problem.space.clone(), g.number(0.0), g.number(1.0));
    let piece = take_constraint(g, &mut problem.region.others).filter(|_| problem.depth < MOST_MULTIPLIERS);
    let Some(piece) = piece else { return Ok(None) };
    let Some((bounds, constraints)) = piece.described(g, &space, y)? else { return Ok(None) };
    let (mut excess, equality) = (g.sum(constraints[0].value), constraints[0].equality);
    problem.region.bounds = bounds.meet(g, &problem.region.bounds)?;

    let (multiplier, is_affine) = (g.input(Shape::Scalar), g.is_affine(excess, y));
    let mut inner = Subproblem { depth: problem.depth + 1, accuracy: Accuracy::default(), ..problem.clone() };
    let mut pull = zero;
    match piece {
        SetPiece::Ball { center, .. } if space.is_hilbert() || is_zero(g, center) => {
            let stiffness = g.add(one, multiplier);
            inner.target = g.div(g.add(target, g.mul(multiplier, center)), stiffness);
            inner.step = g.div(step, stiffness);
        }
        // With a unit normal the multiplier is a distance, and stays a good guess when the normal changes.
        _ if is_affine => {
            let normal = space.slope(g, excess, y)?;
            let scale = inverse(g, space.hilbert().norm(g, normal));
            inner.target = g.sub(target, g.mul(multiplier, g.mul(normal, scale)));
            excess = g.gated(excess, scale);
            pull = if problem.region.others.is_empty() { zero } else { g.gated(g.abs(multiplier), g.sign(scale)) };
        }
        _ => {
            let own = problem.convex.map_or(zero, |convex| g.mul(step, convex));
            inner.convex = Some(g.add(own, g.mul(multiplier, excess)));
            inner.single = problem.single.map(|single| g.mul(step, single));
            inner.step = one;
        }
    }
    let (Some(path), Ok(slope)) = (inner.direct()?, g.vjp(excess, y, one)) else { return Ok(None) };

    let at = |value, point| replace(g, value, y, point);
    let size = |reach| g.add(g.sum(g.gated(g.abs(slope), reach)), g.abs(g.sub(excess, g.sum(g.gated(slope, y)))));
    let equation = Equation::scalar(g, multiplier, g.neg(at(excess, path)), at(size(g.abs(y)), path), NO_COMMON_POINT);
    let least = if equality { equation.lower } else { zero };
    let root = Equation { lower: least, ..equation }.root(g);
    let point = if is_steep(&space) {
        // Neighbouring multipliers give points far apart, and the answer lies between them.
        let spacing = g.frozen(g.mul(g.abs(root), g.number(16.0 * f64::EPSILON)));
        let [before, after] = [g.sub(root, spacing), g.add(root, spacing)].map(|at| replace(g, path, multiplier, at));
        let share = g.mul(at(excess, before), inverse(g, g.sub(at(excess, before), at(excess, after))));
        g.add(before, g.mul(g.frozen(g.min(g.max(share, zero), one)), g.sub(after, before)))
    } else {
        replace(g, path, multiplier, root)
    };
    // Far out, rounding can fake a root.
    let slack = g.mul(g.number(MOST_MISSED), size(g.add(g.abs(y), problem.reach)));
    let is_missed = g.less(slack, if equality { g.abs(excess) } else { excess });
    let visible = g.mul(g.add(g.reduce(Reduction::Max, g.abs(y)), problem.reach), g.number(MOST_CANCELLATION));
    let is_missed = g.or(is_missed, g.less(visible, replace(g, pull, multiplier, root)));
    refuse(g, at(is_missed, point), point, NO_COMMON_POINT).map(Some)
}

/// Whether Jinv has an infinite slope where an entry is 0.
fn is_steep(space: &Space) -> bool {
    space.parts().iter().any(|part| part.exponent().is_some_and(|exponent| exponent.value() > 2.0))
}

/// Removes the piece of one constraint whose loss leaves the simplest set.
fn take_constraint(g: &Graph, pieces: &mut Vec<SetPiece>) -> Option<SetPiece> {
    let rows_apart = |piece: SetPiece| match piece {
        SetPiece::Rows(rows) if (2..=MOST_MULTIPLIERS).contains(&g.len(rows.value.output)) => {
            (0..g.len(rows.value.output)).map(|row| SetPiece::Rows(rows.with(g.at(rows.value.output, row)))).collect()
        }
        other => vec![other],
    };
    *pieces = pieces.drain(..).flat_map(rows_apart).collect();
    let rank = |piece: &SetPiece| match piece {
        SetPiece::Half(_) => Some(0),
        SetPiece::Rows(condition) if g.len(condition.value.output) == 1 => Some(0),
        SetPiece::Ball { .. } => Some(1),
        SetPiece::Convex(condition) if g.len(condition.value.output) == 1 => Some(2),
        SetPiece::Simplex { groups: None, .. } => Some(3),
        SetPiece::L1Ball(_) => Some(4),
        _ => None,
    };
    let ranked = pieces.iter().enumerate().filter_map(|(position, piece)| Some((rank(piece)?, position)));
    ranked.min().map(|(_, position)| pieces.remove(position))
}
