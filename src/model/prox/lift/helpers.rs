//! Puts helper variables in place of kinks.
//!
//! A kink with a fixed factor becomes the largest of a family of smooth terms, as |a| is the largest
//! z·a with |z| ≤ 1. Any other becomes a variable that is at least the kink. Both are exact.

use rustc_hash::FxHashSet;

use super::{Lifted, Variable, boxed, closed};
use crate::ir::{Node, Op, Shape};
use crate::kernels::random::Random;
use crate::model::form::kinks::{Kink, is_affine_in, outermost, squares_in};
use crate::model::form::signs::Signs;
use crate::model::guard::{always, is_zero, replace};
use crate::model::set::level;
use crate::model::set::piece::{Bounds, Intersection, SetPiece};
use crate::model::space::power::{Exponent, PowerSum};
use crate::model::space::{Space, weighted};
use crate::source::{Diagnostic, Result};

impl Lifted<'_> {
    fn helper(&mut self, shape: Shape, bounds: Bounds, ascends: bool, guess: Node) -> Node {
        let leaf = self.g.input(shape);
        if always(self.g, bounds.lower, |bound| bound >= 0.0) {
            self.nonnegative.push(leaf);
        }
        self.variables.push(Variable { leaf, weights: None, term: boxed(self.g, bounds, shape.len()), ascends, guess });
        leaf
    }

    pub(super) fn remove_kinks(&mut self) -> Result<()> {
        let (g, mut passed) = (self.g, FxHashSet::default());
        loop {
            let (mut lagrangian, leaves) = (self.objective, self.leaves());
            let (mut multipliers, mut roots) = (Vec::new(), vec![self.objective]);
            for constraint in &self.constraints {
                multipliers.push(g.input(g.shape(constraint.value)));
                lagrangian = g.add(lagrangian, g.dot(multipliers[multipliers.len() - 1], constraint.value));
                roots.push(constraint.value);
            }
            let kinks = outermost(g, &roots, &leaves, &passed);
            if kinks.is_empty() {
                return Ok(());
            }
            let nodes: Vec<Node> = kinks.iter().map(|kink| kink.0).collect();
            let slopes = g.vjp_each(lagrangian, &nodes, g.number(1.0))?;
            let (moving, nonnegative) =
                ([&leaves[..], &multipliers].concat(), [&self.nonnegative[..], &multipliers].concat());
            let mut pairs = Vec::new();
            for ((node, kink), slope) in kinks.into_iter().zip(slopes) {
                let factor = g.mul(slope, g.number(kink.curvature()));
                let is_right = !Signs::of(g, factor, &nonnegative).negative;
                let is_fixed = !g.depends_on(slope, &moving) && (is_right || g.peek(factor).is_none());
                let mut stand_in = if is_fixed { self.as_largest(node, kink, factor)? } else { None };
                if stand_in.is_none() && (is_right || is_fixed) && !kink.is_smoothed(g, node, slope, &leaves) {
                    stand_in = self.as_bound(node, kink, !is_fixed)?;
                }
                match stand_in {
                    Some(stand_in) => pairs.push((node, g.broadcast(stand_in, g.shape(node)))),
                    None => drop(passed.insert(node)),
                }
            }
            let values = self.constraints.iter().map(|constraint| constraint.value);
            let changed = g.substitute(&[self.objective].into_iter().chain(values).collect::<Vec<_>>(), &pairs);
            self.objective = changed[0];
            self.constraints.iter_mut().zip(&changed[1..]).for_each(|(constraint, &value)| constraint.value = value);
        }
    }

    /// The kink as a term that is linear in new variables, which rise to make it the largest.
    fn as_largest(&mut self, node: Node, kink: Kink, factor: Node) -> Result<Option<Node>> {
        let (g, leaves) = (self.g, self.leaves());
        let (zero, one) = (g.number(0.0), g.number(1.0));
        let mut share = |lower: f64| {
            let z = self.helper(
                g.shape(node),
                Bounds { lower: g.number(lower), upper: one },
                true,
                g.number(lower.midpoint(1.0)),
            );
            let last = self.variables.len() - 1;
            self.variables[last].weights = Some(factor).filter(|&factor| always(g, factor, |factor| factor > 0.0));
            z
        };
        let (v, p, weights) = match kink {
            Kink::Abs(a) if is_affine_in(g, a, &leaves) => return Ok(Some(g.mul(share(-1.0), a))),
            Kink::Pair { a, b, .. } => {
                let z = share(0.0);
                let rest = g.sub(one, z);
                self.nonnegative.push(rest);
                return Ok(Some(g.add(g.mul(z, a), g.mul(rest, b))));
            }
            Kink::Root(squares) => return self.as_largest_root(squares),
            Kink::Form(form) => {
                let (y, half) = (leaves[0], g.number(0.5));
                let z = self.helper(g.shape(y), Bounds::none(g), true, zero);
                self.constrain(g.mul(g.sub(replace(g, form, y, z), one), half), false);
                return Ok(Some(g.mul(g.jvp(form, y, z)?, half)));
            }
            Kink::Norm(v) if g.op(v) == Op::Concat && !is_affine_in(g, v, &leaves) => {
                return Ok(self.as_largest_product(v));
            }
            Kink::Norm(v) => (v, 2.0, None),
            Kink::PowerNorm { v, p, weights } => (v, p, weights),
            _ => return Ok(None),
        };
        let bounds = match is_affine_in(g, v, &leaves) {
            true => Bounds::none(g),
            false if !Signs::of(g, v, &self.nonnegative).negative => Bounds::from(g, 0.0),
            false => return Ok(None),
        };
        let (z, q) = (self.helper(g.shape(v), bounds, true, zero), g.number(p / (p - 1.0)));
        let power = if p == 2.0 { g.mul(z, z) } else { g.pow(g.abs(z), q) };
        self.constrain(g.div(g.sub(g.sum(weighted(g, weights, power)), one), q), false);
        Ok(Some(g.dot(weighted(g, weights, z), v)))
    }

    /// The norm of a product of spaces, from the norms of its parts.
    fn as_largest_product(&mut self, norms: Node) -> Option<Node> {
        let (g, leaves, zero) = (self.g, self.leaves(), self.g.number(0.0));
        let part = |&norm: &Node| match Kink::of(g, norm, &leaves)? {
            Kink::Norm(v) if is_affine_in(g, v, &leaves) => Some((v, Exponent::TWO, None)),
            Kink::PowerNorm { v, p, weights } if is_affine_in(g, v, &leaves) => {
                Some((v, Exponent::new(p).ok()?, weights))
            }
            _ => None,
        };
        let (mut term, mut excess) = (zero, g.number(-1.0));
        for (v, exponent, weights) in g.args(norms).iter().map(part).collect::<Option<Vec<_>>>()? {
            let z = self.helper(g.shape(v), Bounds::none(g), true, zero);
            let norm =
                if exponent.is_two() { g.norm(z) } else { PowerSum::new(g, z, exponent.conjugate(), weights).norm() };
            (term, excess) = (g.add(term, g.dot(weighted(g, weights, z), v)), g.add(excess, g.mul(norm, norm)));
        }
        self.constrain(g.mul(excess, g.number(0.5)), false);
        Some(term)
    }

    /// By Cauchy and Schwarz, if no square is counted in two entries.
    fn as_largest_root(&mut self, sum: Node) -> Result<Option<Node>> {
        let (g, zero, one) = (self.g, self.g.number(0.0), self.g.number(1.0));
        let Some((squares, rest)) = squares_in(g, sum, &self.leaves()) else { return Ok(None) };
        let tags = if g.shape(sum) == Shape::Scalar { one } else { g.data(&Random(3).signed_vector(g.len(sum))) };
        let [counts, firsts, seconds] = [one, tags, g.mul(tags, tags)].map(|tags| g.vjp_each(sum, &squares, tags));
        let (counts, firsts, seconds) = (counts?, firsts?, seconds?);
        let is_unshared = |k: usize| {
            let spread = g.sub(g.mul(counts[k], seconds[k]), g.mul(firsts[k], firsts[k]));
            let is_shared = g.less(g.mul(g.mul(counts[k], counts[k]), g.number(1e-13)), spread);
            g.peek(is_shared).is_some_and(|shared| !shared.contains(&1.0))
        };
        if !(0..squares.len()).all(is_unshared) {
            return Ok(None);
        }
        let (mut products, mut own_squares) = (Vec::new(), Vec::new());
        for (&square, &count) in squares.iter().zip(&counts) {
            let bounds = Bounds::none(g).map(|far| g.select(g.not(count), zero, far));
            let z = self.helper(g.shape(square), bounds, true, zero);
            products.push((square, g.mul(z, g.args(square)[0])));
            own_squares.push((square, g.mul(z, z)));
        }
        let (mut term, mut length) = (g.substitute(&[sum], &products)[0], g.substitute(&[sum], &own_squares)[0]);
        if !is_zero(g, rest) {
            let z = self.helper(g.shape(sum), Bounds::none(g), true, zero);
            (term, length) =
                (g.add(g.sub(term, rest), g.mul(z, g.sqrt(rest))), g.add(g.sub(length, rest), g.mul(z, z)));
        }
        self.constrain(g.mul(g.sub(length, one), g.number(0.5)), false);
        Ok(Some(term))
    }

    /// A new variable that the kink bounds. A formula around it may rely on its sign, if `keeps_sign`.
    fn as_bound(&mut self, node: Node, kink: Kink, keeps_sign: bool) -> Result<Option<Node>> {
        let (g, y) = (self.g, self.variables[0].leaf);
        let is_floored = keeps_sign && !Signs::of(g, node, &[]).negative;
        let bounds = if is_floored { Bounds::from(g, 0.0) } else { Bounds::none(g) };
        let below = match kink {
            Kink::Abs(a) => vec![a, g.neg(a)],
            Kink::Pair { a, b, .. } => vec![a, b],
            Kink::Extreme { v, .. } => vec![v],
            Kink::Norm(v) if is_affine_in(g, v, &self.leaves()) => return self.as_cone(node, v).map(Some),
            Kink::Root(sum) if g.shape(sum) == Shape::Scalar => {
                let Some((squares, rest)) = squares_in(g, sum, &self.leaves()) else { return Ok(None) };
                let factors = g.vjp_each(sum, &squares, g.number(1.0))?;
                let parts =
                    squares.iter().zip(factors).map(|(&square, factor)| g.mul(g.sqrt(factor), g.args(square)[0]));
                return self.as_cone(node, g.concat(&parts.chain([g.sqrt(rest)]).collect::<Vec<_>>())).map(Some);
            }
            _ => return Ok(None),
        };
        let bound = self.helper(g.shape(node), bounds, false, node);
        let spread =
            if let Op::Collapse { times, inner, .. } = g.op(node) { g.repeat(bound, times, inner) } else { bound };
        for value in below {
            let excess = if kink.curvature() > 0.0 { g.sub(value, spread) } else { g.sub(spread, value) };
            level::without_kink(g, excess, y)?.into_iter().for_each(|excess| self.constrain(excess, false));
        }
        Ok(Some(bound))
    }

    /// A bound on ‖v‖, as the last entry of a point of the second-order cone whose others are v.
    fn as_cone(&mut self, norm: Node, v: Node) -> Result<Node> {
        let (g, len) = (self.g, self.g.len(v));
        let (space, region) =
            (Space::euclidean(len + 1), Intersection { bounds: Bounds::none(g), others: vec![SetPiece::Cone] });
        let term = closed(g, &space, region, None)?.ok_or_else(|| Diagnostic::bug("a cone has no projection"))?;
        let leaf = g.input(space.shape());
        self.variables.push(Variable { leaf, weights: None, term, ascends: false, guess: g.concat(&[v, norm]) });
        self.constrain(g.sub(g.slice(leaf, 0, len), v), true);
        self.nonnegative.push(g.at(leaf, len));
        Ok(g.at(leaf, len))
    }
}
