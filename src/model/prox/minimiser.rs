//! The minimiser of a convex function on a set: as a prox if the function holds a squared norm, by a formula if it is
//! linear or an entropy, and otherwise by a search.

use super::convexity::unless_concave;
use super::subproblem::Subproblem;
use super::{Monotone, prox};
use crate::ir::{Graph, Map, Node, Op, Reduction, Unary};
use crate::model::form::terms::{
    Atom, AtomSum, Straight, has_domain, is_diagonal, is_quadratic, squared, total, within_domain,
};
use crate::model::guard::{as_scalar, inverse, is_zero, refuse, replace, somewhere};
use crate::model::inclusion::Accuracy;
use crate::model::roots::Equation;
use crate::model::set::Set;
use crate::model::set::fence::EffectiveDomain;
use crate::model::set::piece::{Bounds, Intersection, SetPiece};
use crate::model::space::{Space, split, unweighted, weighted};
use crate::source::Result;

const NO_MINIMUM: &str = "the function of this `argmin` has no minimum: it falls without end, or is not convex";
/// An entropy's minimiser is kept above this, since at 0 the next step's slope would be undefined.
const LEAST_MASS: f64 = 1e-280;

struct Minimisation<'a> {
    g: &'a Graph,
    space: &'a Space,
    f: Map,
    set: Set,
    region: Intersection,
    terms: AtomSum,
}

pub fn minimiser(g: &Graph, space: &Space, f: &Map, set: Option<&Set>) -> Result<Node> {
    let (mut f, mut set) = (Map { output: g.sum(f.output), ..*f }, set.cloned().unwrap_or_else(|| Set::whole(space)));
    if let Some(domain) = EffectiveDomain::of(g, space, &f)? {
        (f, set) = (domain.finite, domain.within(g, &set)?);
    }
    let problem = Minimisation { g, space, f, region: set.region(g)?, set, terms: AtomSum::of(g, f.output, f.input)? };
    let linear = || {
        if problem.terms.atoms.is_empty() {
            lowest_point(g, space, &problem.region, problem.slope()?)
        } else {
            Ok(None)
        }
    };
    for way in [&linear as &dyn Fn() -> _, &|| problem.as_prox(), &|| problem.by_entropy()] {
        if let Some(point) = way()? {
            return Ok(point);
        }
    }
    problem.searched()
}

impl Minimisation<'_> {
    fn slope(&self) -> Result<Node> {
        Ok(self.g.broadcast(self.space.slope(self.g, self.f.output, self.f.input)?, self.space.shape()))
    }

    /// The function is κ/2·‖y‖² + ⟨c, y⟩ + rest.
    fn as_prox(&self) -> Result<Option<Node>> {
        let (g, y, space) = (self.g, self.f.input, self.space);
        let (squares, rest): (Vec<Atom>, Vec<Atom>) =
            self.terms.atoms.iter().partition(|atom| match space.is_hilbert() {
                true => is_quadratic(g, atom.node, y) && is_diagonal(g, atom.node, y),
                false => squared(g, atom.node) == Some(space.norm(g, y)),
            });
        let (curvature, slope) = match squares[..] {
            [] => return Ok(None),
            [square] if !space.is_hilbert() => {
                (g.add(square.weight, square.weight), space.slope(g, self.terms.affine, y)?)
            }
            _ => {
                let slope = space.slope(g, g.add(self.terms.affine, total(g, &squares)), y)?;
                let Some(line) = Straight::of(g, slope, y) else { return Ok(None) };
                let Some(curvature) = as_scalar(g, line.slope) else { return Ok(None) };
                (curvature, line.intercept)
            }
        };
        if somewhere(g, curvature, |curvature| curvature <= 0.0) {
            return Ok(None);
        }
        let curvature = refuse(g, g.less_or_equal(curvature, g.number(0.0)), curvature, NO_MINIMUM)?;
        let w = space.primal(g, g.broadcast(g.div(g.neg(slope), curvature), space.shape()));
        let rest = Map { input: y, output: total(g, &rest) };
        prox(g, space, &rest, g.div(g.number(1.0), curvature), w, Some(&self.set), Accuracy::default()).map(Some)
    }

    /// The α of a function whose slope is α·log(y) + β, by its form.
    fn entropy_weight(&self) -> Option<Node> {
        let (g, y) = (self.g, self.f.input);
        let mut weight = g.number(0.0);
        for atom in &self.terms.atoms {
            let mut logs = g.between(&[y], &[atom.node]);
            logs.retain(|&node| g.op(node) == Op::Unary(Unary::Log));
            let (&[log], leaf) = (&logs[..], g.input(g.shape(y))) else { return None };
            Straight::of(g, g.args(log)[0], y)
                .filter(|line| is_zero(g, line.intercept) && is_diagonal(g, atom.node, y))?;
            let factor = Straight::of(g, replace(g, atom.node, log, leaf), leaf)
                .filter(|line| g.is_affine(line.intercept, y))?
                .slope;
            let factor = Straight::of(g, factor, y).filter(|line| is_zero(g, line.intercept))?;
            weight = g.add(weight, g.mul(atom.weight, factor.slope));
        }
        (!self.terms.atoms.is_empty()).then(|| unweighted(g, self.space.weights(g), weight))
    }

    fn by_entropy(&self) -> Result<Option<Node>> {
        let (g, space, Some(weight)) = (self.g, self.space, self.entropy_weight()) else { return Ok(None) };
        let is_even = as_scalar(g, weight).is_some();
        let weight = refuse(g, g.less_or_equal(weight, g.number(0.0)), weight, NO_MINIMUM)?;
        let logs = g.div(g.neg(replace(g, self.slope()?, self.f.input, g.number(1.0))), weight);
        if !is_even && !self.region.others.is_empty() {
            return Ok(None);
        }
        exponentiated(g, space, &self.region, logs)
    }

    fn searched(&self) -> Result<Node> {
        let (g, space, Map { input: y, output }, bounds) = (self.g, self.space, self.f, self.region.bounds);
        let projection = Subproblem::projection(g, &space.hilbert(), self.region.clone(), y).solve();
        let inside = projection.unwrap_or(bounds.clamp(g, y));
        let one = unless_concave(g, &self.f, inside)?;
        let start = if has_domain(g, output, y) { 1.0 / space.len() as f64 } else { 0.0 };
        let start = g.mul(bounds.clamp(g, g.filled(start, space.shape())), one);
        if !self.region.others.is_empty() || !self.terms.atoms.iter().all(|atom| is_diagonal(g, atom.node, y)) {
            let operator =
                Monotone { space: space.clone(), single: None, convex: Some(self.f), cone: Some(self.set.clone()) };
            let inclusion = operator.inclusion(g)?;
            let guess = g.shift(start, 0, g.len(inclusion.unknown));
            return inclusion.solve_inner(g, guess, "`argmin`", Accuracy::default(), guess);
        }
        let mut value = space.slope(g, self.terms.affine, y)?;
        let mut size = g.abs(value);
        for atom in &self.terms.atoms {
            let slope = g.vjp(atom.node, y, unweighted(g, space.weights(g), atom.weight))?;
            let slope = within_domain(g, atom.node, g.sided(slope, y, [bounds.lower, bounds.upper]), y);
            (value, size) = (g.add(value, slope), g.add(size, g.abs(slope)));
        }
        let Bounds { lower, upper } = bounds;
        Ok(Equation { start, lower, upper, must_be_defined: true, ..Equation::scalar(g, y, value, size, NO_MINIMUM) }
            .root(g))
    }
}

/// `each` of the parts of a region that is a product, and of `v`. None if one of them is.
fn by_parts(
    g: &Graph,
    parts: &[Set],
    v: Node,
    each: fn(&Graph, &Space, &Intersection, Node) -> Result<Option<Node>>,
) -> Result<Option<Node>> {
    let own = parts.iter().zip(split(g, v, parts.iter().map(|part| part.space.len())));
    let points = own.map(|(part, v)| each(g, &part.space, &part.region(g)?, v)).collect::<Result<Option<Vec<_>>>>()?;
    Ok(points.map(|points| g.concat(&points)))
}

/// The minimiser of the entropy whose free minimiser is exp(`logs`).
fn exponentiated(g: &Graph, space: &Space, region: &Intersection, logs: Node) -> Result<Option<Node>> {
    let (is_free, positive) = (region.bounds.is_none(g), |v| g.max(v, g.number(LEAST_MASS)));
    Ok(match &region.others[..] {
        [] => Some(region.bounds.clamp(g, positive(g.exp(logs)))),
        [SetPiece::Product(parts)] if is_free => by_parts(g, parts, logs, exponentiated)?,
        &[SetPiece::Simplex { totals, groups }] if is_free => {
            let (count, len) = (g.len(totals), space.len());
            let each = |v| groups.map_or(v, |groups| g.gather(v, groups));
            let largest = match groups {
                None => g.reduce(Reduction::Max, logs),
                Some(groups)
                    if len.is_multiple_of(count)
                        && is_zero(g, g.sub(groups, g.repeat(g.iota(count), len / count, 1))) =>
                {
                    g.collapse(Reduction::Max, logs, len / count, 1)
                }
                Some(groups) => {
                    let index = g.counter();
                    let own = g.select(g.equal(groups, index), logs, g.number(f64::NEG_INFINITY));
                    g.map(index, count, g.reduce(Reduction::Max, own))
                }
            };
            let masses = g.exp(g.sub(logs, each(g.frozen(largest))));
            let measured = weighted(g, space.weights(g), masses);
            let sums = groups.map_or_else(|| g.sum(measured), |groups| g.scatter(measured, groups, count));
            Some(positive(g.mul(masses, each(g.div(totals, sums)))))
        }
        _ => None,
    })
}

/// A point of the region at which ⟨`slope`, ·⟩ is least. The first entry wins a tie.
fn lowest_point(g: &Graph, space: &Space, region: &Intersection, slope: Node) -> Result<Option<Node>> {
    let (zero, bounds) = (g.number(0.0), region.bounds);
    let vertex = |costs, height| {
        let is_first = g.equal(g.iota(space.len()), g.position_of(Reduction::Min, costs));
        g.where_defined(g.select(is_first, unweighted(g, space.weights(g), height), zero), &[g.sum(g.abs(costs))])
    };
    Ok(Some(match region.others[..] {
        [] => {
            let corner = g.select(g.less(slope, zero), bounds.upper, bounds.clamp(g, zero));
            let corner = g.select(g.less(zero, slope), bounds.lower, corner);
            g.where_defined(refuse(g, g.not(g.is_finite(corner)), corner, NO_MINIMUM)?, &[slope])
        }
        _ if !bounds.is_none(g) => return Ok(None),
        [SetPiece::Product(ref parts)] => return by_parts(g, parts, slope, lowest_point),
        [SetPiece::Simplex { totals, groups: None }] => vertex(slope, totals),
        [SetPiece::L1Ball(radius)] => vertex(g.neg(g.abs(slope)), g.neg(g.mul(radius, g.sign(slope)))),
        [SetPiece::Ball { center, radius, .. }] => {
            g.sub(center, g.mul(space.primal(g, slope), g.mul(radius, inverse(g, space.dual().norm(g, slope)))))
        }
        [SetPiece::Segment(a, b)] => g.select(g.less(space.dot(g, slope, g.sub(b, a)), zero), b, a),
        _ => return Ok(None),
    }))
}
