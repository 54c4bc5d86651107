//! Decides an inequality whose sides are quadratic, as those of an affine operator are: it holds everywhere exactly
//! when the matrix of their difference is positive semidefinite.

use rustc_hash::FxHashMap;

use super::Context;
use super::rounding::{Rounding, UNIT};
use super::sampling::Sampler;
use super::spectrum::Symmetric;
use crate::diagnostic::Result;
use crate::ir::{Binary, Graph, Node, Op, Reduction, Shape, Unary};
use crate::model::Inequality;

/// The most operations to spend on finding the entries of the matrix.
const MOST_WORK: f64 = 4e9;

pub enum Decision {
    /// Up to the rounding of the matrix's entries.
    Holds,
    /// It fails on the whole space: at these x and y, or at multiples of them.
    Fails(Vec<f64>, Vec<f64>),
    TooLarge,
    NotQuadratic,
}

pub fn decide(context: &Context, inequality: &Inequality) -> Result<Decision> {
    let g = context.g;
    let Inequality { x, y, choice, fixed, .. } = *inequality;
    let gap = g.sub(inequality.large.value, inequality.small.value);
    if g.depends_on(gap, &[choice]) || !is_quadratic(g, gap, &[x, y]) {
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
fn decide_matrix(context: &Context, image: Node, v: Node, n: usize) -> Result<Decision> {
    let g = context.g;
    let size = g.len(v);
    // The errors of a product with ones bound those of each row's entries, added up.
    let errors = Rounding::new(g, &[image], &[(v, g.number(UNIT))]).of(image);
    let errors = context.evaluate(errors, &[(v, &vec![1.0; size])])?;
    let slack: Vec<f64> = errors.iter().map(|error| error + 1e-200).collect();
    let most_products = (MOST_WORK / (g.cost(image, v) + size as f64)) as usize;
    let mut machine = context.machine(vec![v], image)?;
    let mut product = |v: &[f64], out: &mut [f64]| machine.call(&[v], out).unwrap_or_else(|_| out.fill(f64::NAN));
    let pattern = g.dependence(image, v).pattern();
    let Some(mut matrix) = Symmetric::from_products(size, pattern, most_products, &mut product) else {
        return Ok(Decision::TooLarge);
    };
    if !matrix.is_finite() || !errors.iter().all(|error| error.is_finite()) {
        return Ok(Decision::NotQuadratic);
    }
    if matrix.is_definite_with(&slack) {
        return Ok(Decision::Holds);
    }
    let Some(mut d) = matrix.negative_direction(&slack, Sampler::new(size).noise()) else {
        return Ok(Decision::NotQuadratic);
    };
    if size == n {
        return Ok(Decision::Fails(vec![0.0; n], d));
    }
    let one = d[2 * n].abs().max(1e-4).copysign(d[2 * n]);
    d.iter_mut().for_each(|entry| *entry /= one);
    Ok(Decision::Fails(d[..n].to_vec(), d[n..2 * n].to_vec()))
}

/// Whether `root` is a polynomial of at most the second degree in the `leaves`, by its form alone.
fn is_quadratic(g: &Graph, root: Node, leaves: &[Node]) -> bool {
    const OTHER: u8 = 3;
    let mut degrees: FxHashMap<Node, u8> = leaves.iter().map(|&leaf| (leaf, 1)).collect();
    for node in g.between(leaves, &[root]).into_iter().filter(|node| !leaves.contains(node)) {
        let inst = g.inst(node);
        let degree = |position: usize| degrees.get(&inst.args[position]).copied().unwrap_or(0);
        let highest = (0..inst.args.len()).map(degree).max().unwrap_or(0);
        let own = match inst.op {
            Op::Binary(Binary::Mul | Binary::Gated) | Op::MatVec { .. } | Op::MatMul { .. } => degree(0) + degree(1),
            Op::Binary(Binary::Div) | Op::Gather | Op::Scatter if degree(1) > 0 => OTHER,
            Op::Select | Op::Ensure(_) if degree(0) > 0 => OTHER,
            Op::Binary(Binary::Add | Binary::Sub | Binary::Div) | Op::Unary(Unary::Neg) => highest,
            Op::Reduce(by) | Op::Collapse { by, .. } if by != Reduction::Sum => OTHER,
            Op::Binary(_) | Op::Unary(_) | Op::Norm | Op::Call(_) | Op::Frozen | Op::Trial(_) => OTHER,
            _ => highest,
        };
        if own >= OTHER {
            return false;
        }
        degrees.insert(node, own);
    }
    true
}
