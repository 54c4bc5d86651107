//! Proxes of norms, sums of norms over disjoint groups, and largest entries.

use super::subproblem::Subproblem;
use crate::ir::{Graph, Node, Shape};
use crate::kernels::random::Random;
use crate::model::form::kinks::Kink;
use crate::model::form::terms::{Atom, Straight};
use crate::model::guard::{always, as_scalar, inverse, is_zero, refuse_negative, replace, uniform};
use crate::model::inclusion::Accuracy;
use crate::model::roots::Equation;
use crate::model::set::simplex::{onto_l1_ball, onto_simplex};
use crate::model::space::power::{Exponent, PowerSum};
use crate::model::space::{unweighted, weighted};
use crate::source::Result;

const NOT_CONVEX: &str = "the function of this prox is not convex: a norm or a maximum in it has a negative factor";
const NO_LENGTH: &str = "the prox of a norm did not converge";

/// A prox, and whether it only scales groups of entries towards 0, which keeps their signs.
pub struct Shrunk {
    pub point: Node,
    pub is_radial: bool,
}

/// The prox of `step` times the atoms, without constraints, at the primal point `x`.
pub fn shrink(problem: &Subproblem, atoms: &[Atom], step: Node, x: Node) -> Result<Option<Shrunk>> {
    let Subproblem { g, y, ref space, .. } = *problem;
    let &[Atom { node, weight }] = atoms else { return by_groups(problem, atoms, step, x) };
    let Some(kink) = Kink::of(g, node, &[y]).filter(|_| g.shape(node) == Shape::Scalar) else {
        return by_groups(problem, atoms, step, x);
    };
    let reach = || Ok(g.mul(step, refuse_negative(g, g.mul(weight, g.number(kink.curvature())), NOT_CONVEX)?));
    let radial = |center: Node, reach: Result<Node>| {
        let offset = if is_zero(g, center) { x } else { g.sub(x, center) };
        let point = g.add(center, g.mul(offset, kept(g, space.norm(g, offset), reach?)));
        Ok(Some(Shrunk { point, is_radial: is_zero(g, center) }))
    };
    if node == space.norm(g, y) {
        return radial(g.number(0.0), reach());
    }
    if !space.is_hilbert() {
        return Ok(None);
    }
    // A multiple of y − centre, entry by entry, once `scales` are taken out.
    let scaled = |v: Node, scales: Option<Node>| {
        let line = Straight::of(g, v, y).filter(|_| g.shape(v) == g.shape(y))?;
        let slope = as_scalar(g, unweighted(g, scales, line.slope))?;
        Some((slope, line.root(g))).filter(|_| uniform(g, slope).is_some_and(|slope| slope != 0.0))
    };
    match kink {
        Kink::Norm(v) => match scaled(v, space.weights(g).map(|weights| g.sqrt(weights))) {
            Some((slope, center)) => radial(center, reach().map(|reach| g.mul(reach, g.abs(slope)))),
            None => by_groups(problem, atoms, step, x),
        },
        // By Moreau's identity, x less its projection onto the set that the function supports.
        Kink::Extreme { v, sign } => {
            let inner = if let Some(Kink::Abs(inner)) = Kink::of(g, v, &[y]) { Some(inner) } else { None };
            let Some((slope, center)) = scaled(inner.unwrap_or(v), None) else { return Ok(None) };
            let (reach, turn) = (g.mul(reach()?, g.abs(slope)), g.mul(g.sign(slope), g.number(sign)));
            let offset = g.mul(g.sub(x, center), turn);
            let taken = match inner {
                Some(_) if sign < 0.0 => return Ok(None),
                Some(_) => onto_l1_ball(g, space.weights(g), reach, offset)?,
                None => onto_simplex(g, space.weights(g), reach, None, offset)?,
            };
            Ok(Some(Shrunk { point: g.sub(x, g.mul(taken, turn)), is_radial: false }))
        }
        _ => by_groups(problem, atoms, step, x),
    }
}

/// The prox of any one norm of d·(y − centre), with no entry of d zero and no constraints.
///
/// ‖v‖ is the least of s·(Σ|v/s|^p + p − 1)/p over s, and for a given s that treats each entry alone.
pub fn by_length(problem: &Subproblem, atoms: &[Atom]) -> Result<Option<Node>> {
    let Subproblem { g, y, target, ref space, .. } = *problem;
    let &[Atom { node, weight }] = atoms else { return Ok(None) };
    let (v, p, weights) = match Kink::of(g, node, &[y]) {
        Some(Kink::Norm(v)) => (v, 2.0, None),
        Some(Kink::PowerNorm { v, p, weights }) => (v, p, weights),
        _ => return Ok(None),
    };
    let line =
        Straight::of(g, v, y).filter(|line| g.shape(v) == g.shape(y) && always(g, line.slope, |slope| slope != 0.0));
    let Some(line) = line else { return Ok(None) };
    let (center, weight) = (g.broadcast(line.root(g), g.shape(y)), refuse_negative(g, weight, NOT_CONVEX)?);

    // The answer is the centre if what pulls it away is no longer, in the dual norm, than the step.
    let pull = weighted(g, space.weights(g), g.sub(target, space.duality(g, center)));
    let pull =
        PowerSum::new(g, g.div(pull, weighted(g, weights, line.slope)), Exponent::new(p)?.conjugate(), weights).norm();
    let stays = g.less_or_equal(pull, g.mul(problem.step, weight));

    let (growth, one) = (g.input(Shape::Scalar), g.number(1.0));
    let unit = g.select(stays, one, replace(g, node, y, space.primal(g, target)));
    let length = g.mul(unit, g.exp(growth));
    let powers = g.sum(weighted(g, weights, g.pow(g.abs(g.div(v, length)), g.number(p))));
    let convex = Some(g.mul(g.div(g.mul(weight, length), g.number(p)), powers));
    let Some(path) = Subproblem { convex, accuracy: Accuracy::default(), ..problem.clone() }.direct()? else {
        return Ok(None);
    };
    let value = g.sub(growth, g.select(stays, g.number(0.0), g.log(g.div(replace(g, node, y, path), unit))));
    let equation = Equation::scalar(g, growth, value, g.add(g.number(2.0), g.abs(growth)), NO_LENGTH);
    let root = Equation { lower: g.number(f64::EPSILON.ln()), ..equation }.root(g);
    Ok(Some(g.select(stays, center, replace(g, path, growth, root))))
}

/// The share of a vector of length `norm` that is left when `reach` is taken off.
fn kept(g: &Graph, norm: Node, reach: Node) -> Node {
    g.select(g.less(norm, reach), g.number(0.0), g.sub(g.number(1.0), g.mul(reach, inverse(g, norm))))
}

fn by_groups(problem: &Subproblem, atoms: &[Atom], step: Node, x: Node) -> Result<Option<Shrunk>> {
    let Subproblem { g, y, ref space, .. } = *problem;
    let squares_of = |atom: &Atom| match Kink::of(g, atom.node, &[y])? {
        Kink::Norm(v) if g.is_affine(v, y) => Some(g.mul(atom.node, atom.node)),
        Kink::Root(squares) => Some(squares),
        _ => None,
    };
    let squares = atoms.iter().map(squares_of).collect::<Option<Vec<_>>>();
    let Some(squares) = squares.filter(|_| space.is_hilbert() && g.shape(y) != Shape::Scalar) else { return Ok(None) };
    let Some((groups, scales)) = groups_in(problem, g.concat(&squares))? else { return Ok(None) };
    // Entries in no group make one more, which is not shrunk.
    let factors = g.concat(&atoms.iter().map(|atom| atom.weight).chain([g.number(0.0)]).collect::<Vec<_>>());
    let reach = g.mul(step, g.mul(refuse_negative(g, factors, NOT_CONVEX)?, scales));
    let norms = g.sqrt(g.scatter(weighted(g, space.weights(g), g.mul(x, x)), groups, g.len(reach)));
    Ok(Some(Shrunk { point: g.mul(x, g.gather(kept(g, norms, reach), groups)), is_radial: true }))
}

/// For constant quadratics that are each scale²·‖y on a group‖², every entry's group and every group's scale.
fn groups_in(problem: &Subproblem, squares: Node) -> Result<Option<(Node, Node)>> {
    let Subproblem { g, y, .. } = *problem;
    let (count, weights) = (g.len(squares), problem.space.weights(g));
    let at = |value, point| replace(g, value, y, point);
    if !is_zero(g, at(squares, g.number(0.0))) {
        return Ok(None);
    }
    let pulled = |cotangent| Ok(unweighted(g, weights, at(g.vjp(squares, y, cotangent)?, g.number(0.5))));
    let (shares, tags): (Result<Node>, Result<Node>) = (pulled(g.number(1.0)), pulled(g.iota(count)));
    let (shares, tags) = (shares?, tags?);
    if !g.is_constant(shares) {
        return Ok(None);
    }
    let (mut groups, mut scales) = (Vec::new(), vec![0.0; count + 1]);
    for (&share, &tag) in g.constant(shares)?.iter().zip(g.constant(tags)?.iter()) {
        let group = if share > 0.0 { ((tag / share).round() as usize).min(count) } else { count };
        groups.push(group as f64);
        scales[group] = share.max(0.0).sqrt();
    }
    // Two quadratics that agree at a point with no structure are the same.
    let (groups, scales, probe) = (g.data(&groups), g.data(&scales), g.data(&Random(2).signed_vector(g.len(y))));
    let guessed = g.mul(g.mul(scales, scales), g.scatter(weighted(g, weights, g.mul(probe, probe)), groups, count + 1));
    let (guessed, actual) = (g.constant(guessed)?, g.constant(at(squares, probe))?);
    let agree = guessed.iter().zip(actual.iter()).all(|(a, b)| (a - b).abs() <= 1e-13 * b.abs());
    Ok(agree.then_some((groups, scales)))
}
