//! Recognises bounds, half-spaces, polyhedra and balls in the conditions of a set in braces.

use super::piece::{Bounds, Condition, Half, Intersection, SetPiece};
use crate::ir::{Graph, Map, Node, Op, Shape};
use crate::kernels::random::Random;
use crate::model::form::kinks::Kink;
use crate::model::form::terms::{Atom, AtomSum, Straight, is_diagonal, is_quadratic, squared};
use crate::model::guard::{always, as_scalar, is_zero, refuse, replace};
use crate::model::space::{Space, unweighted, weighted};
use crate::source::{Diagnostic, Result};

/// So few rows stay rows even if they are bounds, so that `auto` reports their multipliers by name.
const FEW_ROWS: usize = 2;
/// About how many entries the probes for hidden coefficients may have in all.
const MOST_PROBED: usize = 1 << 18;

const NO_POINT: &str = "the set is empty: no point meets one of its constraints";

pub fn recognised(g: &Graph, space: &Space, mut written: Vec<Condition>) -> Result<SetPiece> {
    let mut pieces = Vec::new();
    for condition in &mut written {
        let (y, value) = (condition.value.input, condition.value.output);
        match affine_form(g, value, y)? {
            Some(affine) => {
                *condition = condition.with(affine);
                pieces.extend(linear(g, space, condition)?);
            }
            None if condition.equality => {
                return Err(Diagnostic::error("an equation that is not affine does not define a convex set")
                    .with_hint("if the set is meant to be the region inside, write `<=`"));
            }
            None => pieces.extend(inequality(g, space, condition)?),
        }
    }
    Ok(SetPiece::Level { written, pieces })
}

/// The half-spaces g(w) + ⟨∂g(w), · − w⟩ ≤ 0 of a condition.
pub fn linearised(g: &Graph, space: &Space, condition: &Condition, w: Node) -> Result<Vec<SetPiece>> {
    let (y, value) = (condition.value.input, condition.value.output);
    if g.is_affine(value, y) {
        return linear(g, space, condition);
    }
    let fresh = g.input(space.shape());
    let tangent = g.add(value, g.linear_jvp(value, y, g.sub(fresh, y))?);
    let value = Map { input: fresh, output: replace(g, tangent, y, w) };
    linear(g, space, &Condition { value, ..condition.clone() })
}

/// An affine function with the sign of `value`, if its curved terms cancel, as in ‖y − a‖ ≤ ‖y − b‖.
fn affine_form(g: &Graph, value: Node, y: Node) -> Result<Option<Node>> {
    if g.is_affine(value, y) || g.shape(value) != Shape::Scalar {
        return Ok(g.is_affine(value, y).then_some(value));
    }
    let AtomSum { atoms, affine } = AtomSum::of(g, value, y)?;
    if atoms.is_empty() {
        return Ok(Some(affine));
    }
    if let Some(squares) = compared_norms(g, &atoms, affine) {
        return affine_form(g, squares, y);
    }
    if let Some(product) = difference_of_squares(g, &atoms, y) {
        return Ok(Some(g.add(product, affine)));
    }
    let slope = g.vjp(value, y, g.number(1.0)).ok();
    let Some(line) = slope.and_then(|slope| Straight::of(g, slope, y)) else { return Ok(None) };
    let is_flat = is_zero(g, line.slope) && atoms.iter().all(|atom| is_quadratic(g, atom.node, y));
    Ok(is_flat.then(|| g.add(g.dot(line.intercept, y), replace(g, value, y, g.number(0.0)))))
}

/// Σ a² − b² as Σ (a − b)(a + b), if a − b is fixed. It stays accurate as the two centres draw together.
fn difference_of_squares(g: &Graph, atoms: &[Atom], y: Node) -> Option<Node> {
    let [first, second] = atoms else { return None };
    let (a, b) = squared(g, first.node).zip(squared(g, second.node)).filter(|&(a, b)| g.shape(a) == g.shape(b))?;
    let gap = Straight::of(g, g.sub(a, b), y).filter(|gap| is_zero(g, gap.slope))?;
    is_zero(g, g.add(first.weight, second.weight)).then(|| g.dot(g.mul(first.weight, gap.intercept), g.add(a, b)))
}

/// (κ‖a‖)² − (λ‖b‖)², for the difference κ‖a‖ − λ‖b‖.
fn compared_norms(g: &Graph, atoms: &[Atom], rest: Node) -> Option<Node> {
    let [a, b] = atoms else { return None };
    let is_norm = |atom: &Atom| g.op(atom.node) == Op::Norm;
    let square = |atom: &Atom| g.mul(g.mul(atom.weight, g.abs(atom.weight)), g.mul(atom.node, atom.node));
    let are_opposed = always(g, g.mul(a.weight, b.weight), |product| product < 0.0);
    (is_norm(a) && is_norm(b) && is_zero(g, rest) && are_opposed).then(|| g.add(square(a), square(b)))
}

/// The pieces of an affine condition.
pub fn linear(g: &Graph, space: &Space, condition: &Condition) -> Result<Vec<SetPiece>> {
    let (y, value) = (condition.value.input, condition.value.output);
    let at_zero = replace(g, value, y, g.number(0.0));
    if g.len(value) == 0 {
        return Ok(Vec::new());
    }
    if g.shape(value) == g.shape(y)
        && let Some(line) = Straight::of(g, value, y)
    {
        return Ok(vec![SetPiece::Box(bounds(g, line, condition.equality)?)]);
    }
    if g.len(value) > FEW_ROWS
        && let Some(line) = entrywise(g, value, y, at_zero)?
    {
        return Ok(vec![SetPiece::Box(bounds(g, line, condition.equality)?)]);
    }
    if g.len(value) > 1 {
        return Ok(vec![SetPiece::Rows(condition.clone())]);
    }
    let (normal, offset) = (space.slope(g, g.sum(value), y)?, g.sub(g.number(0.0), g.sum(at_zero)));
    let half = Half { name: condition.name.clone(), normal, offset, equality: condition.equality };
    Ok(vec![SetPiece::Half(half.checked(g, space)?)])
}

/// The region with its rows that bound one entry each as bounds, which a projection handles best.
pub fn with_bounds_found(g: &Graph, space: &Space, region: &Intersection) -> Result<Intersection> {
    let (y, mut found) = (g.input(space.shape()), Intersection { bounds: region.bounds, others: Vec::new() });
    for piece in &region.others {
        let row = match piece {
            SetPiece::Half(half) => Some((half.excess(g, space, y), half.equality)),
            SetPiece::Rows(rows) if g.len(rows.value.output) <= FEW_ROWS => {
                Some((rows.value.apply(g, y), rows.equality))
            }
            _ => None,
        };
        let Some((value, equality)) = row else {
            found.others.push(piece.clone());
            continue;
        };
        match entrywise(g, g.concat(&[value]), y, g.concat(&[replace(g, value, y, g.number(0.0))]))? {
            Some(line) => found.add(g, &SetPiece::Box(bounds(g, line, equality)?))?,
            None => found.others.push(piece.clone()),
        }
    }
    Ok(found)
}

/// The box on which a line is ≤ 0, or = 0.
fn bounds(g: &Graph, line: Straight, equality: bool) -> Result<Bounds> {
    let (zero, none) = (g.number(0.0), Bounds::none(g));
    let Straight { slope, intercept } = line;
    let misses = g.less(zero, if equality { g.abs(intercept) } else { intercept });
    let root = refuse(g, g.and(g.not(slope), misses), line.root(g), NO_POINT)?;
    let (rises, falls) = (g.less(zero, slope), g.less(slope, zero));
    let (rises, falls) = if equality { (g.or(rises, falls), g.or(rises, falls)) } else { (rises, falls) };
    let side = |holds, free| g.select(as_scalar(g, holds).unwrap_or(holds), root, free);
    Bounds::checked(g, side(falls, none.lower), side(rises, none.upper))
}

/// The same condition as a line, if each row of a constant matrix reads one entry and no two the same.
fn entrywise(g: &Graph, value: Node, y: Node, at_zero: Node) -> Result<Option<Straight>> {
    let len = g.len(y);
    let slopes = g.jvp(value, y, g.number(1.0))?;
    if !g.is_constant(slopes) || g.len(value) > len {
        return Ok(None);
    }
    let probe = Random(1).signed_vector(len);
    let along = |direction| -> Result<_> { Ok(g.constant(g.jvp(value, y, direction)?)?) };
    let (sums, moments, probed) = (g.constant(slopes)?, along(g.iota(len))?, along(g.data(&probe))?);
    let (mut is_taken, mut entries) = (vec![false; len], Vec::new());
    for (row, &slope) in sums.iter().enumerate() {
        let entry = (moments[row] / slope).round() as usize;
        let is_alone = entry < len && slope != 0.0 && (probed[row] - slope * probe[entry]).abs() <= 1e-15 * slope.abs();
        if !is_alone || std::mem::replace(&mut is_taken[entry], true) {
            return Ok(None);
        }
        entries.push(entry);
    }
    // Rounding hides a coefficient in much smaller units, unless the row's own entry is held at 0.
    let bits = (len.next_power_of_two().ilog2() as usize).min(MOST_PROBED.div_ceil(len));
    for (bit, side) in (0..bits).flat_map(|bit| [(bit, 0), (bit, 1)]) {
        let is_moved = |entry: usize| (entry >> bit) & 1 == side;
        let masked: Vec<f64> = (0..len).map(|entry| if is_moved(entry) { probe[entry] } else { 0.0 }).collect();
        if along(g.data(&masked))?.iter().zip(&entries).any(|(&change, &entry)| change != 0.0 && !is_moved(entry)) {
            return Ok(None);
        }
    }
    let entries = g.data(&entries.iter().map(|&entry| entry as f64).collect::<Vec<_>>());
    Ok(Some(Straight { slope: g.scatter(slopes, entries, len), intercept: g.scatter(at_zero, entries, len) }))
}

/// The pieces of an inequality that may not be affine.
fn inequality(g: &Graph, space: &Space, condition: &Condition) -> Result<Vec<SetPiece>> {
    let (y, value) = (condition.value.input, condition.value.output);
    if g.is_affine(value, y) {
        return linear(g, space, condition);
    }
    let AtomSum { atoms, affine } = AtomSum::of(g, value, y)?;
    let values = without_kink(g, value, y)?;
    if values != [value] {
        let parts = values.into_iter().map(|value| inequality(g, space, &condition.with(value)));
        return Ok(parts.collect::<Result<Vec<_>>>()?.concat());
    }
    if g.shape(value) != Shape::Scalar {
        return Ok(vec![SetPiece::Convex(condition.clone())]);
    }
    if let Some((center, radius)) = quadratic_ball(g, space, value, y, &atoms)? {
        return Ok(vec![SetPiece::Ball { center, radius, written: Some(condition.clone()) }]);
    }
    let is_positive = |weight| g.peek(weight).is_some_and(|values| values.iter().all(|&weight| weight > 0.0));
    match atoms[..] {
        [atom] if is_positive(atom.weight) && !g.depends_on(affine, &[y]) => {
            Ok(vec![bounded_atom(g, space, condition, atom, g.sub(g.number(0.0), affine))?])
        }
        _ => Ok(vec![SetPiece::Convex(condition.clone())]),
    }
}

/// Inequalities that say `value` ≤ 0 without the one absolute value or maximum that it grows with.
pub fn without_kink(g: &Graph, value: Node, y: Node) -> Result<Vec<Node>> {
    Ok(opened(g, value, y, &AtomSum::of(g, value, y)?.atoms).unwrap_or_else(|| vec![value]))
}

fn opened(g: &Graph, value: Node, y: Node, atoms: &[Atom]) -> Option<Vec<Node>> {
    let &[Atom { node, weight }] = atoms else { return None };
    let kink = Kink::of(g, node, &[y])?;
    let grows = g.peek(weight)?.iter().all(|weight| weight * kink.curvature() >= 0.0);
    if !grows || !is_diagonal(g, value, node) {
        return None;
    }
    match kink {
        Kink::Abs(a) => Some(vec![replace(g, value, node, a), replace(g, value, node, g.neg(a))]),
        Kink::Pair { a, b, .. } => Some(vec![replace(g, value, node, a), replace(g, value, node, b)]),
        Kink::Extreme { v, .. } if g.shape(value) == Shape::Scalar => {
            Some(vec![g.add(g.mul(weight, v), replace(g, value, node, g.number(0.0)))])
        }
        _ => None,
    }
}

/// The centre and radius for a quadratic that curves alike in every direction of a Hilbert space.
fn quadratic_ball(g: &Graph, space: &Space, value: Node, y: Node, atoms: &[Atom]) -> Result<Option<(Node, Node)>> {
    if !space.is_hilbert() || !atoms.iter().all(|atom| is_quadratic(g, atom.node, y)) {
        return Ok(None);
    }
    let Some(line) = Straight::of(g, space.slope(g, value, y)?, y) else { return Ok(None) };
    let curvature = as_scalar(g, line.slope).filter(|&curvature| always(g, curvature, |curvature| curvature > 0.0));
    let Some(curvature) = curvature else { return Ok(None) };
    let center = g.broadcast(line.root(g), space.shape());
    let depth = g.div(g.mul(g.number(-2.0), replace(g, value, y, center)), curvature);
    let rounding = g.mul(g.number(-1e-14), space.dot(g, center, center));
    let depth = refuse(g, g.less(depth, rounding), depth, NO_POINT)?;
    Ok(Some((center, g.sqrt(g.max(depth, g.number(0.0))))))
}

/// The piece on which one weighted atom is at most `most`.
fn bounded_atom(g: &Graph, space: &Space, condition: &Condition, atom: Atom, most: Node) -> Result<SetPiece> {
    let y = condition.value.input;
    let level = |weight| refuse(g, g.less(most, g.number(0.0)), g.div(most, weight), NO_POINT);
    let base = squared(g, atom.node).filter(|&base| g.shape(base) == Shape::Scalar).unwrap_or(atom.node);
    let kink = Kink::of(g, base, &[y]);
    let (power, p) = match kink {
        Some(Kink::Abs(a)) if a == y => {
            return Ok(match as_scalar(g, unweighted(g, space.weights(g), atom.weight)) {
                Some(weight) => SetPiece::L1Ball(level(weight)?),
                None => SetPiece::Convex(condition.clone()),
            });
        }
        Some(Kink::Norm(_)) => (g.mul(base, base), 2.0),
        Some(Kink::Root(squares) | Kink::Form(squares)) if g.shape(squares) == Shape::Scalar => (squares, 2.0),
        Some(Kink::PowerNorm { v, p, weights }) => (g.sum(weighted(g, weights, g.pow(g.abs(v), g.number(p)))), p),
        _ => return Ok(SetPiece::Convex(condition.clone())),
    };
    // A power of a norm is smooth, and this multiple of it has the multiplier of what was written.
    let radius = if base == atom.node { level(atom.weight)? } else { g.sqrt(level(atom.weight)?) };
    let slope = if base == atom.node { atom.weight } else { g.mul(atom.weight, g.add(radius, radius)) };
    let scale = g.div(slope, g.mul(g.number(p), g.pow(radius, g.number(p - 1.0))));
    let excess = g.sub(power, g.pow(radius, g.number(p)));
    let smooth = condition.with(g.mul(excess, g.select(g.not(radius), g.number(1.0), scale)));
    let ball = match kink {
        Some(Kink::PowerNorm { v, .. }) if g.shape(v) == g.shape(y) && space.norm(g, v) == base => {
            let line = Straight::of(g, v, y).filter(|line| always(g, line.slope, |slope| slope.abs() == 1.0));
            line.map(|line| (line.root(g), radius))
        }
        _ => quadratic_ball(g, space, excess, y, &AtomSum::of(g, excess, y)?.atoms)?,
    };
    Ok(match ball {
        Some((center, radius)) => SetPiece::Ball { center, radius, written: Some(smooth) },
        None => SetPiece::Convex(smooth),
    })
}
