//! Refuses a prox or a set whose function is not convex: a stationary point would pass for the answer.
//!
//! Where the form of a function does not prove it convex, a seeded search looks for a counterexample.

use std::sync::Arc;

use super::lift;
use super::separable::{NOT_CONVEX, Staircase};
use super::subproblem::Subproblem;
use crate::ir::{Binary, Callbacks, Changes, Failure, Graph, Kernel, Map, Node, Op, Shape, Unary, Worker};
use crate::kernels::random::Random;
use crate::kernels::vector::dot;
use crate::model::form::kinks::{Kink, has_kinks, is_affine_in};
use crate::model::form::signs::Signs;
use crate::model::form::terms::{Atom, AtomSum, has_domain, is_diagonal, squared, total};
use crate::model::guard::replace;
use crate::model::set::piece::SetPiece;
use crate::model::space::unweighted;
use crate::source::Result;

const NOT_A_CONVEX_SET: &str = "a constraint of this set is not convex: write it as a convex function <= a concave one";

/// How deep into a formula to look for a proof.
const DEEPEST: usize = 8;
/// The distances between the points that are compared.
const SCALES: [f64; 9] = [1e-4, 1e-3, 1e-2, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0];
/// Steps of the conjugate gradient method, which finds a direction of negative curvature.
const CURVATURE_STEPS: usize = 40;
/// A function that keeps changing is searched again after this many times as many calls.
const SPACING: u64 = 8;

/// Makes the problem fail if its function or one of its constraints is found not to be convex.
pub fn guard(problem: &mut Subproblem) -> Result<()> {
    let Subproblem { g, y, .. } = *problem;
    let clamped = problem.region.bounds.clamp(g, y);
    for piece in &mut problem.region.others {
        if let SetPiece::Convex(condition) = piece
            && let value = condition.value.apply(g, y)
            && !is_plainly_convex(g, value, y, DEEPEST)
        {
            let one = searched(g, value, y, g.zeros(g.shape(y)), clamped, Tested::Constraint)?;
            *condition = condition.with(g.mul(condition.value.output, one));
        }
    }
    let Some(convex) = problem.convex.filter(|&convex| !is_plainly_convex(g, convex, y, DEEPEST)) else {
        return Ok(());
    };
    let (space, AtomSum { mut atoms, affine }) = (problem.space.clone(), AtomSum::of(g, convex, y)?);
    let free = g.less(problem.region.bounds.lower, problem.region.bounds.upper);
    // The formula has exact checks of its own, on any set with an interior.
    let has_formula = space.is_hilbert()
        && Staircase::of(problem, &atoms).is_some_and(|stairs| !stairs.is_borderline(g, problem.step, free));
    let is_entrywise = space.is_hilbert() && atoms.iter().all(|atom| is_diagonal(g, atom.node, y));
    let hull = if is_entrywise && problem.region.others.is_empty() { None } else { problem.region.hull(g, &space)? };
    if has_formula && hull.is_none() {
        return Ok(());
    }
    let onto = |space, region| {
        let projection = Subproblem::projection(g, space, region, space.duality(g, y));
        projection.clone().direct()?.map_or_else(|| lift::solve(&projection), Ok)
    };
    let inside = onto(&space, problem.region.clone()).unwrap_or(clamped);
    let mut value = minimised(problem, &atoms, is_entrywise);
    match hull {
        // Formulas and the solver look across the set too. There a function is made constant, which changes no answer.
        Some(hull) if bends_in_trial(problem, value, if is_entrywise { inside } else { clamped }) => {
            let flat = onto(&space.hilbert(), hull)?;
            for atom in atoms.iter_mut().filter(|atom| !has_domain(g, atom.node, y) && !has_kinks(g, atom.node, y)) {
                atom.node = replace(g, atom.node, y, flat);
            }
            problem.convex = Some(g.add(affine, total(g, &atoms)));
            value = minimised(problem, &atoms, false);
        }
        _ => {}
    }
    problem.step = g.mul(problem.step, searched(g, value, y, problem.origin, inside, Tested::Prox)?);
    problem.is_searched = true;
    Ok(())
}

/// What the prox minimises, less its affine part: the prox is well defined as long as this is convex.
fn minimised(problem: &Subproblem, atoms: &[Atom], by_entries: bool) -> Node {
    let Subproblem { g, y, ref space, .. } = *problem;
    let (own, square) = if by_entries {
        let entries = |atom: &Atom| g.mul(unweighted(g, space.weights(g), atom.weight), atom.node);
        (atoms.iter().map(entries).fold(g.number(0.0), |sum, term| g.add(sum, term)), g.mul(y, y))
    } else {
        (total(g, atoms), g.mul(space.norm(g, y), space.norm(g, y)))
    };
    g.add(g.mul(problem.step, own), g.mul(square, g.number(0.5)))
}

/// Whether `value` is found not convex while compiling. What is not known yet is taken as 1, and a step as long.
fn bends_in_trial(problem: &Subproblem, value: Node, inside: Node) -> bool {
    const LONG_STEP: f64 = 1e6;
    let Subproblem { g, y, step, .. } = *problem;
    let is_unknown = |&node: &Node| g.changes(node) == Changes::Freely && node != y;
    let mut leaves = g.reachable_through(&[value, inside], |node| is_unknown(&node));
    leaves.retain(|node| is_unknown(node) && matches!(g.op(*node), Op::Input(_)) && *node != step);
    let mut pairs: Vec<_> = leaves.into_iter().map(|leaf| (leaf, g.filled(1.0, g.shape(leaf)))).collect();
    pairs.extend(is_unknown(&step).then(|| (step, g.number(LONG_STEP))));
    let known = g.substitute(&[value, inside], &pairs);
    searched(g, known[0], y, g.zeros(g.shape(y)), known[1], Tested::Prox)
        .is_err_and(|error| error.message() == NOT_CONVEX)
}

#[derive(Clone, Copy, PartialEq)]
enum Tested {
    Constraint,
    /// The function has half the squared norm among its terms.
    Prox,
    Minimised,
}

/// The scalar 1, or a failure if the function that `argmin` is given is not convex on the points that `inside` gives.
pub(super) fn unless_concave(g: &Graph, f: &Map, inside: Node) -> Result<Node> {
    if is_known_convex(g, f) {
        return Ok(g.number(1.0));
    }
    searched(g, f.output, f.input, g.zeros(g.shape(f.input)), inside, Tested::Minimised)
}

/// Whether the form of `f` proves it convex.
pub fn is_known_convex(g: &Graph, f: &Map) -> bool {
    is_plainly_convex(g, f.output, f.input, DEEPEST)
}

/// Whether every entry is convex by the rules for sums, maxima, norms, squares and powers.
fn is_plainly_convex(g: &Graph, value: Node, y: Node, depth: usize) -> bool {
    if g.is_affine(value, y) {
        return true;
    }
    // A cotangent of unknown sizes keeps the weights of different entries from cancelling.
    let cotangent = g.input(g.shape(value));
    let (Some(depth), Ok(terms)) = (depth.checked_sub(1), AtomSum::of(g, g.dot(cotangent, value), y)) else {
        return false;
    };
    let is_convex = |node| is_plainly_convex(g, node, y, depth);
    let has_convex_size = |node| is_affine_in(g, node, &[y]) || (!Signs::of(g, node, &[]).negative && is_convex(node));
    terms.atoms.iter().all(|&Atom { node, weight }| {
        let (signs, args) = (Signs::of(g, weight, &[cotangent]), g.args(node));
        let is_settled = g.reachable(&[weight]).into_iter().all(|used| g.changes(used) != Changes::WithParameters);
        is_settled
            && match (Kink::of(g, node, &[y]), g.op(node)) {
                (_, Op::Unary(Unary::Log)) => !signs.positive && g.is_affine(args[0], y),
                _ if signs.negative => false,
                (Some(Kink::Abs(v) | Kink::Norm(v) | Kink::PowerNorm { v, .. }), _) => has_convex_size(v),
                (Some(Kink::Pair { a, b, sign }), _) => sign > 0.0 && is_convex(a) && is_convex(b),
                (Some(Kink::Extreme { v, sign }), _) => sign > 0.0 && is_convex(v),
                (Some(Kink::Root(_)), _) => true,
                (_, Op::Unary(Unary::Exp | Unary::Softplus)) => is_convex(args[0]),
                (_, Op::Unary(Unary::Cosh | Unary::LogCosh)) => has_convex_size(args[0]),
                (_, Op::Binary(Binary::Pow)) => {
                    g.as_number(args[1]).is_some_and(|power| power >= 1.0)
                        && has_convex_size(args[0])
                        && !Signs::of(g, args[0], &[]).negative
                }
                _ => squared(g, node).is_some_and(has_convex_size),
            }
    })
}

/// The scalar 1, or a failure if an entry of `value` is not convex on the points that `inside` gives.
fn searched(g: &Graph, value: Node, y: Node, center: Node, inside: Node, role: Tested) -> Result<Node> {
    let direction = g.input(g.shape(y));
    let (Ok(slopes), Ok(gradient)) = (g.jvp(value, y, direction), g.vjp(value, y, g.number(1.0))) else {
        return Ok(g.number(1.0));
    };
    let can_jump = |node| match g.op(node) {
        Op::Binary(op) => op.is_logical(),
        op => matches!(op, Op::Unary(Unary::Sign | Unary::Floor)),
    };
    let can_jump = g.between(&[y], &[value]).into_iter().any(can_jump);
    let search =
        ConvexityTest { len: g.len(y), entries: g.len(value), can_jump, is_coupled: !is_diagonal(g, value, y), role };
    let functions = [(vec![y, direction], g.concat(&[value, slopes])), (vec![y], gradient), (vec![y], inside)];
    let one = g.call_kernel(Arc::new(search), &[center], &functions, Shape::Scalar);
    if g.changes(one) != Changes::Freely {
        g.constant(one)?;
    }
    Ok(if g.is_constant(one) { g.number(1.0) } else { g.frozen(one) })
}

#[derive(Clone, Copy)]
struct ConvexityTest {
    len: usize,
    entries: usize,
    /// Whether values must be compared too, since slopes do not show a jump.
    can_jump: bool,
    is_coupled: bool,
    role: Tested,
}

impl Kernel for ConvexityTest {
    fn name(&self) -> &str {
        "a test of convexity"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        let vectors = |len| std::array::from_fn(|_| vec![0.0; len]);
        let pair = Chord {
            ends: vectors(self.len),
            probes: vectors(2 * self.entries),
            gap: vec![0.0; self.len],
            steepest: vec![0.0; self.entries],
        };
        let krylov = std::array::from_fn(|_| vec![0.0; if self.is_coupled { self.len } else { 0 }]);
        Ok(Box::new(ConvexityTester { search: *self, pair, krylov, nearest: vec![0.0; self.len], changes: 0, next: 1 }))
    }
}

/// Two points, and the values and slopes at them along the line that joins them.
struct Chord {
    ends: [Vec<f64>; 2],
    probes: [Vec<f64>; 2],
    gap: Vec<f64>,
    /// The largest slope of each entry so far, which rounding is measured against.
    steepest: Vec<f64>,
}

impl Chord {
    /// `starts_on_center` says that the first end may sit on a kink, where its slope is not to be trusted.
    fn bends_down(
        &mut self,
        search: ConvexityTest,
        routines: &mut Callbacks,
        starts_on_center: bool,
    ) -> Result<bool, Failure> {
        self.gap.iter_mut().enumerate().for_each(|(i, gap)| *gap = self.ends[1][i] - self.ends[0][i]);
        for (end, probe) in self.ends.iter().zip(&mut self.probes) {
            routines.machines[0].call(&[end, &self.gap], probe)?;
        }
        let (length, mut bends) = (dot(&self.gap, &self.gap).sqrt(), false);
        // Where the function cancels the squared norm, their slopes are all rounding.
        let cancelled =
            self.ends.iter().filter(|_| search.role == Tested::Prox).map(|end| 1e-13 * dot(end, end).sqrt());
        let cancelled: f64 = cancelled.sum();
        for (i, steepest) in self.steepest.iter_mut().enumerate() {
            let [(first, before), (second, after)] =
                [0, 1].map(|end| (self.probes[end][i], self.probes[end][search.entries + i]));
            if length > 0.0 && (first + second + before + after).is_finite() {
                *steepest = steepest.max(before.abs().max(after.abs()) / length);
                let rounding = (1e-9 * *steepest + cancelled) * length;
                bends |= !starts_on_center && after < before - rounding;
                bends |=
                    search.can_jump && first < second - after - rounding - 1e-9 * (1.0 + first.abs() + second.abs());
            }
        }
        Ok(bends)
    }

    /// Only what still bends once it is moved into the set counts.
    fn test(&mut self, search: ConvexityTest, routines: &mut Callbacks, starts_on_center: bool) -> Result<(), Failure> {
        if !self.bends_down(search, routines, starts_on_center)? {
            return Ok(());
        }
        for end in &mut self.ends {
            routines.machines[2].call(&[end], &mut self.gap)?;
            end.copy_from_slice(&self.gap);
        }
        let [first, second] = &mut self.ends;
        for (a, b) in first.iter_mut().zip(second).filter(|_| !starts_on_center) {
            (*a, *b) = (*a + 0.01 * (*b - *a), *b + 0.01 * (*a - *b));
        }
        let message = match search.role {
            Tested::Prox => NOT_CONVEX,
            Tested::Constraint => NOT_A_CONVEX_SET,
            Tested::Minimised => "the function of this `argmin` is not convex",
        };
        if self.bends_down(search, routines, starts_on_center)? { Err(Failure::step(message)) } else { Ok(()) }
    }
}

struct ConvexityTester {
    search: ConvexityTest,
    pair: Chord,
    krylov: [Vec<f64>; 4],
    nearest: Vec<f64>,
    changes: u64,
    next: u64,
}

impl ConvexityTester {
    fn sample(&mut self, center: &[f64], routines: &mut Callbacks) -> Result<(), Failure> {
        let (search, mut noise) = (self.search, Random(self.changes));
        let size = center.iter().fold(1.0, |size: f64, entry| size.max(entry.abs()));
        self.pair.steepest.fill(0.0);
        // Short vectors get more trials, since each tries fewer entries and costs less.
        let rounds = (64 / search.len).clamp(1, 6);
        for scale in SCALES {
            for trial in 0..4 * rounds {
                let (is_local, is_opposed) = (trial % 4 == 0, trial % 4 == 3);
                for (i, &given) in center.iter().enumerate() {
                    let (a, b) = (scale * noise.signed(), scale * noise.signed());
                    (self.pair.ends[0][i], self.pair.ends[1][i]) = match trial % 4 {
                        _ if is_local => (given + size * a, given + size * b),
                        _ if is_opposed => (a, a * (1.0 + trial as f64).sin()),
                        1 => (a, b),
                        _ => (a.abs(), b.abs()),
                    };
                }
                self.pair.test(search, routines, false)?;
                if search.can_jump && trial % 4 == 1 {
                    self.pair.ends[0].fill(0.0);
                    self.pair.test(search, routines, true)?;
                }
            }
            if scale == 1.0 && search.is_coupled {
                self.follow_curvature(center, 1e-2 * size, &mut noise, routines)?;
            }
        }
        Ok(())
    }

    /// Conjugate gradients on differences of gradients, which meet a direction that curves down if there is one.
    fn follow_curvature(
        &mut self,
        center: &[f64],
        length: f64,
        noise: &mut Random,
        routines: &mut Callbacks,
    ) -> Result<(), Failure> {
        let [residual, direction, here, there] = &mut self.krylov;
        self.pair.ends[0].iter_mut().zip(center).for_each(|(end, given)| *end = given + length * noise.signed());
        routines.machines[1].call(&[&self.pair.ends[0]], here)?;
        residual.fill_with(|| noise.signed());
        direction.copy_from_slice(residual);
        for _ in 0..CURVATURE_STEPS.min(2 * center.len()) {
            let (step, before) = (length / dot(direction, direction).sqrt(), dot(residual, residual));
            let [start, end] = &mut self.pair.ends;
            end.iter_mut().enumerate().for_each(|(i, end)| *end = start[i] + step * direction[i]);
            routines.machines[1].call(&[end], there)?;
            there.iter_mut().zip(here.iter()).for_each(|(there, here)| *there = (*there - here) / step);
            let curvature = dot(direction, there);
            if curvature <= 0.0 || curvature.is_nan() {
                return self.pair.test(self.search, routines, false);
            }
            residual
                .iter_mut()
                .zip(there.iter())
                .for_each(|(residual, product)| *residual -= before / curvature * product);
            let ratio = dot(residual, residual) / before;
            direction
                .iter_mut()
                .zip(residual.iter())
                .for_each(|(direction, residual)| *direction = residual + ratio * *direction);
        }
        Ok(())
    }
}

impl Worker for ConvexityTester {
    fn run(&mut self, arguments: &[&[f64]], routines: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        out[0] = 1.0;
        self.changes += u64::from(routines.changed[0]);
        if self.changes >= self.next && arguments[0].iter().all(|entry| entry.is_finite()) {
            self.sample(arguments[0], routines)?;
            // Points far from the set all project to about the same one.
            let mut nearest = std::mem::take(&mut self.nearest);
            let is_apart = routines.machines[2].call(&[arguments[0]], &mut nearest).is_ok() && nearest != arguments[0];
            let outcome = if is_apart { self.sample(&nearest, routines) } else { Ok(()) };
            self.nearest = nearest;
            outcome?;
            self.next = self.changes * SPACING;
        }
        Ok(())
    }

    fn reset(&mut self) {
        (self.changes, self.next) = (0, 1);
    }
}
