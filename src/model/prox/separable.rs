//! Resolvents of operators that treat each entry alone: formulas where they are piecewise affine.

use super::subproblem::Subproblem;
use crate::ir::{Graph, Node};
use crate::model::form::kinks::Kink;
use crate::model::form::terms::{Atom, Straight, is_diagonal, is_quadratic, within_domain};
use crate::model::guard::{always, as_scalar, is_zero, refuse, somewhere};
use crate::model::roots::Equation;
use crate::model::set::piece::Bounds;
use crate::model::set::project::at_own_norm;
use crate::model::space::unweighted;
use crate::source::Result;

/// Each kink doubles the formula.
const MOST_JUMPS: usize = 3;

pub const NOT_CONVEX: &str = "the function of this prox is not convex, so the prox is not defined";
const NOT_MONOTONE: &str = "the operator of this resolvent is not monotone, so the resolvent is not defined";
const NO_SOLUTION: &str =
    "a prox or resolvent has no solution: its function falls too fast, is not convex, or is not defined anywhere near";

/// A term that is `left` below `at` and `right` above it.
#[derive(Clone, Copy)]
struct Stair {
    at: Node,
    left: Node,
    right: Node,
}

/// An operator that is a line plus jumps.
pub struct Staircase {
    line: Straight,
    jumps: Vec<Stair>,
    refusal: &'static str,
}

impl Staircase {
    /// The sum of `problem.single` and the subdifferential of `atoms`.
    pub fn of(problem: &Subproblem, atoms: &[Atom]) -> Option<Staircase> {
        let Subproblem { g, y, .. } = *problem;
        let (zero, weights) = (g.number(0.0), problem.space.weights(g));
        let (mut smooth, mut jumps) = (problem.single.unwrap_or(zero), Vec::new());
        for &Atom { node, weight } in atoms {
            if !is_diagonal(g, node, y) {
                return None;
            }
            let scale = unweighted(g, weights, weight);
            let scale = as_scalar(g, scale).unwrap_or(scale);
            let (line, left, right) = match Kink::of(g, node, &[y]) {
                Some(Kink::Abs(a)) => {
                    let line = Straight::of(g, a, y)?;
                    (line, g.neg(g.abs(line.slope)), g.abs(line.slope))
                }
                Some(Kink::Pair { a, b, sign }) => {
                    let (gap, base) =
                        (Straight::of(g, g.sub(a, b), y)?, Straight::of(g, g.broadcast(b, g.shape(y)), y)?.slope);
                    let (less, more) = (g.add(base, g.min(gap.slope, zero)), g.add(base, g.max(gap.slope, zero)));
                    if sign > 0.0 { (gap, less, more) } else { (gap, more, less) }
                }
                Some(_) => return None,
                None => {
                    let slope = g.vjp(node, y, scale).ok().filter(|_| is_quadratic(g, node, y))?;
                    smooth = g.add(smooth, slope);
                    continue;
                }
            };
            let jump = Stair { at: line.root(g), left: g.mul(scale, left), right: g.mul(scale, right) };
            // A concave kink may lie outside the set, or be outweighed: that is for the search to judge.
            if g.peek(g.less(jump.right, jump.left)).is_some_and(|falls| falls.contains(&1.0)) {
                return None;
            }
            jumps.push(jump);
        }
        let line = Straight::of(g, g.broadcast(smooth, g.shape(y)), y).filter(|_| jumps.len() <= MOST_JUMPS)?;
        let line = Straight { slope: as_scalar(g, line.slope).unwrap_or(line.slope), ..line };
        let refusal = if problem.single.is_some() { NOT_MONOTONE } else { NOT_CONVEX };
        (!problem.is_outweighed(line.slope)).then_some(Staircase { line, jumps, refusal })
    }

    /// Whether its resolvent commutes with scaling: it jumps only at 0.
    pub fn jumps_at_zero(&self, g: &Graph) -> bool {
        self.jumps.iter().all(|jump| is_zero(g, jump.at))
    }

    pub fn is_flat(&self, g: &Graph) -> bool {
        is_zero(g, self.line.slope)
    }

    /// Whether it cancels the squared distance in some entry, and outweighs it in none that is `free`. The formula
    /// then fails, although the problem is convex.
    pub fn is_borderline(&self, g: &Graph, step: Node, free: Node) -> bool {
        let stiffness = g.add(g.number(1.0), g.mul(step, self.line.slope));
        somewhere(g, stiffness, |own| own <= 0.0)
            && always(g, g.select(free, stiffness, g.number(0.0)), |own| own >= 0.0)
    }

    /// 1 + step·slope, which divides the resolvent.
    pub fn stiffness(&self, g: &Graph, step: Node) -> Result<Node> {
        let stiffness = g.add(g.number(1.0), g.mul(step, self.line.slope));
        if always(g, self.line.slope, |slope| slope >= 0.0) {
            return Ok(stiffness);
        }
        refuse(g, g.less_or_equal(stiffness, g.number(0.0)), stiffness, self.refusal)
    }

    /// The y with u ∈ y + step·A(y).
    pub fn resolvent(&self, g: &Graph, step: Node, u: Node) -> Result<Node> {
        self.past(g, &self.jumps, step, self.stiffness(g, step)?, g.sub(u, g.mul(step, self.line.intercept)))
    }

    /// The answer is the one with a jump's right value if that lies to its right, and likewise on the left.
    fn past(&self, g: &Graph, jumps: &[Stair], step: Node, stiffness: Node, u: Node) -> Result<Node> {
        let Some((jump, rest)) = jumps.split_first() else { return Ok(g.div(u, stiffness)) };
        let step = refuse(g, g.less(jump.right, jump.left), step, NOT_CONVEX)?;
        let side = |value| self.past(g, rest, step, stiffness, g.sub(u, g.mul(step, value)));
        Ok(g.max(side(jump.right)?, g.min(side(jump.left)?, jump.at)))
    }
}

/// Solves a problem over a box whose operator treats each entry alone.
pub fn solve(problem: &Subproblem, atoms: &[Atom]) -> Result<Option<Node>> {
    let Subproblem { g, y, step, target, ref space, .. } = *problem;
    let (bounds, zero) = (problem.region.bounds, g.number(0.0));
    if let Some(stairs) = Staircase::of(problem, atoms) {
        // J keeps the signs of entries, which is all that jumps at 0 and a cone look at.
        if space.is_hilbert() || (stairs.is_flat(g) && stairs.jumps_at_zero(g) && bounds.is_cone(g)) {
            return Ok(Some(space.primal(g, bounds.clamp(g, stairs.resolvent(g, step, target)?))));
        }
    }
    if !atoms.iter().map(|atom| atom.node).chain(problem.single).all(|node| is_diagonal(g, node, y)) {
        return Ok(None);
    }
    let mut operator = problem.single.unwrap_or(zero);
    for atom in atoms {
        let slope = g.vjp(atom.node, y, unweighted(g, space.weights(g), atom.weight))?;
        let slope = g.sided(slope, y, [bounds.lower, bounds.upper]);
        operator = g.add(operator, within_domain(g, atom.node, slope, y));
    }
    let search = |jy: Node, close_enough: &dyn Fn(Node) -> Node| {
        let pull = g.mul(step, operator);
        let (value, size) = (g.add(g.sub(jy, target), pull), g.add(g.abs(target), g.add(g.abs(jy), g.abs(pull))));
        let (start, Bounds { lower, upper }, close_enough) = (space.primal(g, target), bounds, close_enough(value));
        Equation {
            unknown: y,
            value,
            size,
            start,
            lower,
            upper,
            close_enough,
            must_be_defined: true,
            failure: NO_SOLUTION,
        }
        .root(g)
    };
    if space.is_hilbert() {
        // The equation's slope is at least 1, so its value bounds the distance to the root.
        let allowed = problem.allowed_error(y);
        return Ok(Some(search(y, &|value| {
            allowed.map_or(zero, |allowed| g.less_or_equal(space.norm(g, value), allowed))
        })));
    }
    // Given the norm of y, J too treats each entry alone.
    let Some(exponent) = space.exponent() else { return Ok(None) };
    let unit = space.dual().norm(g, target);
    let unit = g.select(g.not(unit), g.number(1.0), unit);
    Ok(Some(at_own_norm(g, space, unit, |growth| {
        let norm = g.mul(unit, g.exp(growth));
        search(g.mul(norm, exponent.signed_power(g, g.div(y, norm))), &|_| zero)
    })))
}
