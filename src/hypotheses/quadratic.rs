//! Decides an inequality whose sides are quadratic, as those of an affine operator are: it holds everywhere exactly
//! when the matrix of their difference is positive semidefinite.
//!
//! Each row is measured against the terms of its own diagonal entry, so the units of the unknowns do not matter.
//! Rounding gets the benefit of the doubt only where it is negligible beside those, and counts against a proof elsewhere.

use rustc_hash::FxHashMap;

use super::Inquiry;
use super::claim::{Inequality, Property};
use super::constants::rounding_with_constants;
use super::probe::CONSTANT_ACCURACY;
use super::rounding::UNIT;
use super::sampling::Sampler;
use super::spectrum::Symmetric;
use crate::ir::{Graph, Linearity, Node, Shape};
use crate::kernels::vector::{is_finite, largest};
use crate::source::Result;

/// The most operations to spend on finding the entries of the matrix.
const MOST_WORK: f64 = 4e9;
/// A refutation grants each operation 16 units in the last place. A proof may use this share of that: one unit.
const LEEWAY: f64 = 1.0 / 16.0;
/// An error this small only stands for underflow, and says nothing of an entry's size.
const UNDERFLOWED: f64 = 1e-190;

pub enum Decision {
    /// Up to the rounding of the matrix's entries.
    Holds,
    /// It is not proved on the whole space. If it fails, it does so at one of these pairs or at multiples of them.
    Fails {
        hints: Vec<(Vec<f64>, Vec<f64>)>,
        /// Whether it fails by more than rounding.
        is_clear: bool,
    },
    TooLarge,
    NotQuadratic,
}

pub fn decide(context: &Inquiry, inequality: &Inequality) -> Result<Decision> {
    let g = context.g;
    let Inequality { x, y, choice, fixed, .. } = *inequality;
    let gap = g.sub(inequality.large.value, inequality.small.value);
    if g.depends_on(gap, &[choice]) || !is_quadratic(g, gap, &[x, y]) {
        return Ok(Decision::NotQuadratic);
    }
    // The squares of both sides would underflow, and look equal.
    if let Property::Lipschitz(constant) = context.claim.property
        && (f64::MIN_POSITIVE..UNDERFLOWED.sqrt()).contains(&context.evaluate(constant, &[])?[0])
    {
        return Ok(Decision::NotQuadratic);
    }
    let n = g.len(y);
    // A fixed point has been checked, so that the gap has no constant or linear term around it.
    let is_centred = inequality.is_shift_invariant || fixed.is_some();
    let z = g.input(Shape::Vector(if is_centred { n } else { 2 * n }));
    let zero = g.zeros(g.shape(z));
    let points = if is_centred { [zero, z] } else { [g.slice(z, 0, n), g.slice(z, n, n)] };
    let gap = g.substitute(&[gap], &[(x, points[0]), (y, points[1])])[0];
    let gradient = g.vjp(gap, z, g.number(1.0))?;
    let at_zero = |node| g.substitute(&[node], &[(z, zero)])[0];
    let v = g.input(Shape::Vector(g.len(z) + usize::from(!is_centred)));
    let head = g.slice(v, 0, g.len(z));
    let mut image = at_zero(g.jvp(gradient, z, head)?);
    if !is_centred {
        // One more variable, standing for 1, makes the constant and linear terms quadratic too.
        let (one, slope) = (g.at(v, 2 * n), at_zero(gradient));
        let last = g.add(g.dot(slope, head), g.mul(g.mul(g.number(2.0), at_zero(gap)), one));
        image = g.concat(&[g.add(image, g.mul(slope, one)), last]);
    }
    // A constant that is not finite has dropped out of the matrix, but leaves nothing to be proved.
    if !context.evaluate(at_zero(gap), &[])?[0].is_finite() {
        return Ok(Decision::NotQuadratic);
    }
    decide_matrix(context, image, v, n)
}

/// `image` is the product of the matrix with `v`.
fn decide_matrix(context: &Inquiry, image: Node, v: Node, n: usize) -> Result<Decision> {
    let (g, size, share) = (context.g, context.g.len(v), context.effort.share());
    let most_products = (share * MOST_WORK / (g.cost(image, v) + size as f64)) as usize;
    // A sparse matrix too costs some tens of products to order and factorise.
    if most_products < size.min(32) {
        return Ok(Decision::TooLarge);
    }
    let product_of = |node| -> Result<_> {
        let mut machine = context.machine(vec![v], node)?;
        Ok(move |v: &[f64], out: &mut [f64]| machine.call(&[v], out).unwrap_or_else(|_| out.fill(f64::NAN)))
    };
    let pattern = g.dependence(image, v).pattern();
    let matrix = Symmetric::from_products(size, pattern, (most_products, share), &mut product_of(image)?);
    let Some(mut matrix) = matrix else { return Ok(Decision::TooLarge) };
    // The errors of a product with a unit vector are those of a column's entries.
    let bounds = rounding_with_constants(g, &[image], &[(v, g.number(0.0))]).of(image);
    let Some(errors) = matrix.values_of(&mut product_of(bounds)?) else { return Ok(Decision::TooLarge) };
    if !is_finite(&matrix.values) || !is_finite(&errors) {
        return Ok(Decision::NotQuadratic);
    }

    let diagonal: Vec<usize> = (0..size).filter_map(|j| Some(matrix.column(j).find(|entry| entry.0 == j)?.1)).collect();
    let terms: Vec<f64> = diagonal.iter().map(|&slot| errors[slot] / UNIT).collect();
    let claimed = claimed_margins(context)?;
    let claimed = |j: usize| claimed.as_ref().filter(|_| j < 2 * n).map_or(f64::INFINITY, |claimed| claimed[j % n]);
    let negligible: Vec<f64> = (0..size).map(|j| CONSTANT_ACCURACY * terms[j].min(claimed(j))).collect();
    // The row of a multiplier is all rounding, and has no diagonal to be measured against.
    let is_null = |j: usize| {
        LEEWAY * errors[diagonal[j]] <= negligible[j]
            && matrix.column(j).all(|(_, slot)| matrix.values[slot].abs() <= LEEWAY * errors[slot])
    };
    let scales = equilibrating(&matrix, &terms, is_null);
    let depth = |j: usize| -matrix.values[diagonal[j]] / errors[diagonal[j]];
    let deepest = (0..size).filter(|&j| depth(j) > 1.0).max_by(|&a, &b| depth(a).total_cmp(&depth(b)));
    let (mut slack, mut shift) = (vec![1.0; size], vec![1.0; size]);
    for j in (0..size).filter(|&j| scales[j] > 0.0) {
        slack[j] = matrix.column(j).map(|(i, slot)| errors[slot] * scales[i] * scales[j]).sum::<f64>() + UNDERFLOWED;
        shift[j] = (LEEWAY * slack[j]).min(negligible[j] * scales[j] * scales[j] - LEEWAY * slack[j]);
    }
    matrix.scale(&scales);
    if matrix.is_definite_with(&shift) {
        return Ok(Decision::Holds);
    }

    // Along one axis, the rounding of the other entries does not enter.
    let axis = deepest.map(|axis| (0..size).map(|j| f64::from(j == axis)).collect());
    let least = matrix.negative_direction(&slack, Sampler::new(size).noise());
    let least = least.map(|d| d.iter().zip(&scales).map(|(entry, scale)| entry * scale).collect());
    let pair = |mut d: Vec<f64>| {
        if size == n {
            return (vec![0.0; n], d);
        }
        let one = if d[2 * n] == 0.0 { largest(&d) } else { d[2 * n] };
        d.iter_mut().for_each(|entry| *entry /= one);
        (d[..n].to_vec(), d[n..2 * n].to_vec())
    };
    let is_clear = deepest.is_some() || !matrix.is_definite_with(&slack);
    Ok(Decision::Fails { hints: axis.into_iter().chain(least).map(pair).collect(), is_clear })
}

/// What a claim of strong monotonicity takes off each diagonal entry. Lost in rounding, it would pass for monotonicity.
fn claimed_margins(context: &Inquiry) -> Result<Option<Vec<f64>>> {
    let (g, space) = (context.g, context.claim.subject.space());
    let Property::StronglyMonotone(r) = context.claim.property else { return Ok(None) };
    let weights = space.weights(g).unwrap_or_else(|| g.splat(g.number(1.0), space.len()));
    Ok(Some(context.evaluate(g.mul(g.add(r, r), weights), &[])?).filter(|margins| margins[0] > 0.0))
}

/// Powers of two that bring the `terms` of each diagonal entry near 1, and 0 for a row that is null.
fn equilibrating(matrix: &Symmetric, terms: &[f64], is_null: impl Fn(usize) -> bool) -> Vec<f64> {
    let own = |j: usize| (terms[j] > UNDERFLOWED / UNIT).then(|| 1.0 / terms[j].sqrt());
    // With nothing on its diagonal a row is indefinite in any units, and most plainly so when its largest entry is 1.
    let borrowed = |j: usize| {
        let scaled = |(i, slot): (usize, usize)| {
            let entry = matrix.values[slot].abs();
            own(i).map_or(entry.sqrt(), |scale| entry * scale)
        };
        1.0 / matrix.column(j).map(scaled).fold(1e-150, f64::max)
    };
    let scale = |j: usize| if is_null(j) { 0.0 } else { own(j).unwrap_or_else(|| borrowed(j)).log2().round().exp2() };
    (0..terms.len()).map(scale).collect()
}

/// Whether `root` is a polynomial of at most the second degree in the `leaves`, by its form alone.
fn is_quadratic(g: &Graph, root: Node, leaves: &[Node]) -> bool {
    const OTHER: u8 = 3;
    let mut degrees: FxHashMap<Node, u8> = leaves.iter().map(|&leaf| (leaf, 1)).collect();
    for node in g.between(leaves, &[root]).into_iter().filter(|node| !leaves.contains(node)) {
        let inst = g.inst(node);
        let degree = |position: usize| degrees.get(&inst.args[position]).copied().unwrap_or(0);
        let highest = (0..inst.args.len()).map(degree).max().unwrap_or(0);
        let own = match inst.op.linearity() {
            Linearity::Product => degree(0) + degree(1),
            Linearity::SteeredBy(position) if degree(position) > 0 => OTHER,
            Linearity::Linear | Linearity::SteeredBy(_) => highest,
            Linearity::OfBody if g.is_affine_step(node, &degrees.keys().copied().collect()) => highest,
            Linearity::Curved | Linearity::Flat | Linearity::OfBody => OTHER,
        };
        if own >= OTHER {
            return false;
        }
        degrees.insert(node, own);
    }
    true
}
