//! Writes a problem for the general solver, with helper variables in place of its kinks.
//!
//! A kink with a fixed factor becomes the largest of a family of smooth terms, as |a| is the largest
//! z·a with |z| ≤ 1. Any other becomes a variable that is at least the kink. Both are exact.

use rustc_hash::FxHashSet;

use super::guard::{always, is_zero, replace};
use super::kinks::{Kink, has_kinks, is_affine_in, outermost, squares_in};
use super::piece::{Bounds, Piece, Region};
use super::signs::Signs;
use super::space::{split, unweighted, weighted};
use super::subproblem::Subproblem;
use super::terms::{Atom, Noise, Terms, has_domain, total, within_domain};
use super::{Accuracy, Constraint, Inclusion, Space, Term, level};
use crate::diagnostic::{Diagnostic, Result};
use crate::ir::{Graph, Node, Op, Shape};

/// Solves by the general inner solver.
pub(super) fn solve(problem: &Subproblem) -> Result<Node> {
    let Subproblem { g, y, ref space, .. } = *problem;
    let lifted = Lifted::of(problem)?;
    let mut operators = lifted.operators(problem)?;
    operators[0] = g.add(g.sub(space.duality(g, y), problem.target), operators[0]);

    let mut guess = problem.region.bounds.clamp(g, problem.origin);
    if problem.single.into_iter().chain(problem.convex).any(|value| has_domain(g, value, y)) {
        let own =
            problem.convex.into_iter().chain(problem.single).fold(g.number(0.0), |sum, value| g.add(sum, g.sum(value)));
        for other in [g.add(g.abs(guess), g.number(1e-3)), g.number(0.5 / space.len() as f64)] {
            guess = g.select(g.is_finite(replace(g, own, y, guess)), guess, problem.region.bounds.clamp(g, other));
        }
        // A point that is not a number must stay so.
        guess = g.select(g.is_finite(problem.origin), guess, problem.origin);
    }
    let guesses = lifted
        .variables
        .iter()
        .map(|variable| replace(g, g.broadcast(variable.guess, g.shape(variable.leaf)), y, guess));
    let guess = g.concat(&guesses.collect::<Vec<_>>());

    // In l^p with p < 2, J is strongly monotone with modulus p − 1, which makes a residual a bound.
    let modulus = match space.exponent().map(|exponent| exponent.value()) {
        _ if space.is_hilbert() => Some(1.0),
        Some(p) if p < 2.0 && space.grid().is_none() => Some(p - 1.0),
        _ => None,
    };
    let scaled = |bound: Option<Node>| Some(g.mul(bound?, g.number(modulus?)));
    let accuracy =
        Accuracy { absolute: scaled(problem.accuracy.absolute), relative: scaled(problem.accuracy.relative) };
    let what = match (problem.single, problem.convex) {
        (None, None) => "the projection",
        (None, Some(_)) => "the prox",
        _ => "the resolvent",
    };
    lifted.joined(operators).solve_inner(g, guess, what, accuracy, problem.origin)
}

/// The inclusion 0 ∈ A(y) + N(y), without the problem's J and target.
pub(super) fn inclusion(problem: &Subproblem) -> Result<Inclusion> {
    let lifted = Lifted::of(problem)?;
    Ok(lifted.joined(lifted.operators(problem)?))
}

struct Variable {
    leaf: Node,
    weights: Option<Node>,
    term: Term,
    /// Whether it maximises the objective, which the others minimise.
    ascends: bool,
    /// A function of the first variable.
    guess: Node,
}

struct Lifted<'a> {
    g: &'a Graph,
    /// The problem's own unknown comes first.
    variables: Vec<Variable>,
    objective: Node,
    constraints: Vec<Constraint>,
    nonnegative: Vec<Node>,
}

fn boxed(g: &Graph, bounds: Bounds, len: usize) -> Term {
    let Bounds { lower, upper } = bounds.map(|bound| g.broadcast(bound, Shape::Vector(len)));
    if bounds.is_none(g) { Term::None } else { Term::Box { lower, upper } }
}

/// The resolvent of `scale`·∂`convex` + N in a Hilbert space, if it needs no inner solver.
fn closed(g: &Graph, space: &Space, region: Region, convex: Option<(Node, Node, Node)>) -> Result<Option<Term>> {
    let (step, point) = (g.input(Shape::Scalar), g.input(space.shape()));
    let mut problem = Subproblem::projection(g, space, region, point);
    if let Some((y, value, scale)) = convex {
        (problem.y, problem.convex, problem.step) = (y, Some(value), g.mul(step, scale));
    }
    Ok(problem.direct()?.map(|value| Term::Resolvent { step, point, value }))
}

/// The term of a product, from each part's term and length.
fn product(g: &Graph, parts: &[(Term, usize)]) -> Term {
    let bounds = |(term, len): &(Term, usize)| match *term {
        Term::None => Some((Bounds::none(g), *len)),
        Term::Box { lower, upper } => Some((Bounds { lower, upper }, *len)),
        Term::Resolvent { .. } => None,
    };
    let len = parts.iter().map(|part| part.1).sum();
    if let Some(bounds) = parts.iter().map(bounds).collect::<Option<Vec<_>>>() {
        return boxed(g, Bounds::joined(g, &bounds), len);
    }
    let (step, point) = (g.input(Shape::Scalar), g.input(Shape::Vector(len)));
    let values =
        parts.iter().zip(split(g, point, parts.iter().map(|part| part.1))).map(|((term, _), part)| match *term {
            Term::None => part,
            Term::Box { lower, upper } => Bounds { lower, upper }.clamp(g, part),
            Term::Resolvent { step: own, point, value } => g.substitute(&[value], &[(own, step), (point, part)])[0],
        });
    Term::Resolvent { step, point, value: g.concat(&values.collect::<Vec<_>>()) }
}

impl<'a> Lifted<'a> {
    fn of(problem: &Subproblem<'a>) -> Result<Self> {
        let Subproblem { g, y, ref space, .. } = *problem;
        let own = Variable { leaf: y, weights: space.weights(g), term: Term::None, ascends: false, guess: y };
        let objective = problem.convex.unwrap_or_else(|| g.number(0.0));
        let mut lifted =
            Lifted { g, variables: vec![own], objective, constraints: Vec::new(), nonnegative: Vec::new() };
        lifted.variables[0].term = lifted.hold(space, &problem.region, y)?;
        lifted.use_closed_prox(problem)?;
        lifted.remove_kinks()?;
        Ok(lifted)
    }

    /// Keeps `x` in a region, by the term that is returned and by constraints.
    fn hold(&mut self, space: &Space, region: &Region, x: Node) -> Result<Term> {
        let (g, is_alone) = (self.g, region.others.len() == 1 && region.bounds.is_none(self.g));
        if let (true, [Piece::Product(parts)]) = (is_alone, &region.others[..]) {
            let points = split(g, x, parts.iter().map(|part| part.space.len()));
            let terms =
                parts.iter().zip(points).map(|(part, x)| Ok((self.hold(&part.space, &part.region(g)?, x)?, g.len(x))));
            return Ok(product(g, &terms.collect::<Result<Vec<_>>>()?));
        }
        let mut bounds = region.bounds;
        for piece in &region.others {
            let described = piece.described(g, space, x)?;
            let is_linear = |(_, rows): &(Bounds, Vec<Constraint>)| rows.iter().all(|row| g.is_affine(row.value, x));
            let alone = || Region { bounds: Bounds::none(g), others: vec![piece.clone()] };
            let keeps_meaning =
                space.is_hilbert() || !matches!(piece, Piece::Ball { .. } | Piece::Custom(_) | Piece::Product(_));
            if is_alone
                && keeps_meaning
                && !matches!(piece, Piece::Convex(_))
                && !described.as_ref().is_some_and(is_linear)
                && let Some(term) = closed(g, &space.hilbert(), alone(), None)?
            {
                return Ok(term);
            }
            if let Some((own, constraints)) = described {
                bounds = own.meet(g, &bounds)?;
                self.constraints.extend(constraints);
                continue;
            }
            // A copy of x lies in the piece, in a space where that is simple.
            let copy = g.input(space.shape());
            let (home, term) = match piece {
                Piece::Product(_) => (space.clone(), Some(self.hold(space, &alone(), copy)?)),
                Piece::Custom(_) if !space.is_hilbert() => (space.clone(), None),
                Piece::Custom(_) => (space.clone(), closed(g, space, alone(), None)?),
                _ => (Space::euclidean(space.len()), closed(g, &Space::euclidean(space.len()), alone(), None)?),
            };
            let term = term.ok_or_else(|| {
                Diagnostic::error(format!("in {space}, a set known only by its projection can only be projected onto"))
                    .with_hint("name a method that projects, such as `extragradient`")
            })?;
            self.variables.push(Variable { leaf: copy, weights: home.weights(g), term, ascends: false, guess: x });
            self.constrain(g.sub(x, copy), true);
        }
        Ok(boxed(g, bounds, space.len()))
    }

    /// Moves the atoms with kinks into the term, if their prox is in closed form.
    fn use_closed_prox(&mut self, problem: &Subproblem) -> Result<()> {
        let Subproblem { g, y, .. } = *problem;
        let bounds = match self.variables[0].term {
            Term::None => Bounds::none(g),
            Term::Box { lower, upper } => Bounds { lower, upper },
            Term::Resolvent { .. } => return Ok(()),
        };
        let Terms { atoms, affine } = Terms::of(g, self.objective, y)?;
        let (kinked, smooth): (Vec<Atom>, Vec<Atom>) = atoms.iter().partition(|atom| has_kinks(g, atom.node, y));
        // Among constraints, helper variables let the solver treat everything alike.
        let is_switch = |atom: &Atom| matches!(Kink::of(g, atom.node, &[y]), Some(Kink::Switch));
        if kinked.is_empty() || !(self.constraints.is_empty() || kinked.iter().any(is_switch)) {
            return Ok(());
        }
        let (region, convex) = (Region { bounds, others: Vec::new() }, (y, total(g, &kinked), problem.step));
        if let Some(term) = closed(g, &problem.space.hilbert(), region, Some(convex))? {
            self.variables[0].term = term;
            self.objective = g.add(affine, total(g, &smooth));
        }
        Ok(())
    }

    fn leaves(&self) -> Vec<Node> {
        self.variables.iter().map(|variable| variable.leaf).collect()
    }

    /// A helper's constraint has no name, and so no multiplier to report.
    fn constrain(&mut self, value: Node, equality: bool) {
        self.constraints.push(Constraint { name: String::new(), value, equality });
    }

    fn helper(&mut self, shape: Shape, bounds: Bounds, ascends: bool, guess: Node) -> Node {
        let leaf = self.g.input(shape);
        if always(self.g, bounds.lower, |bound| bound >= 0.0) {
            self.nonnegative.push(leaf);
        }
        self.variables.push(Variable { leaf, weights: None, term: boxed(self.g, bounds, shape.len()), ascends, guess });
        leaf
    }

    fn remove_kinks(&mut self) -> Result<()> {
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

    /// By Cauchy and Schwarz, if no square is counted in two entries.
    fn as_largest_root(&mut self, sum: Node) -> Result<Option<Node>> {
        let (g, zero, one) = (self.g, self.g.number(0.0), self.g.number(1.0));
        let Some((squares, rest)) = squares_in(g, sum, &self.leaves()) else { return Ok(None) };
        let tags = if g.shape(sum) == Shape::Scalar { one } else { g.data(&Noise(3).vector(g.len(sum))) };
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
            (Space::euclidean(len + 1), Region { bounds: Bounds::none(g), others: vec![Piece::Cone] });
        let term = closed(g, &space, region, None)?.ok_or_else(|| Diagnostic::bug("a cone has no projection"))?;
        let leaf = g.input(space.shape());
        self.variables.push(Variable { leaf, weights: None, term, ascends: false, guess: g.concat(&[v, norm]) });
        self.constrain(g.sub(g.slice(leaf, 0, len), v), true);
        self.nonnegative.push(g.at(leaf, len));
        Ok(g.at(leaf, len))
    }

    /// Each variable's part of step·A.
    fn operators(&self, problem: &Subproblem) -> Result<Vec<Node>> {
        let g = self.g;
        let slopes = g.vjp_each(self.objective, &self.leaves(), g.number(1.0))?;
        let oriented = |(variable, slope): (&Variable, Node)| {
            unweighted(g, variable.weights, if variable.ascends { g.neg(slope) } else { slope })
        };
        let mut operators: Vec<Node> = self.variables.iter().zip(slopes).map(oriented).collect();
        let own = within_domain(g, self.objective, operators[0], problem.y);
        operators[0] = problem.single.map_or(own, |single| g.add(single, own));
        Ok(operators.into_iter().map(|operator| g.mul(problem.step, operator)).collect())
    }

    /// All variables as one vector.
    fn joined(&self, operators: Vec<Node>) -> Inclusion {
        let g = self.g;
        let lens: Vec<usize> = self.variables.iter().map(|variable| g.len(variable.leaf)).collect();
        let unknown = g.input(Shape::Vector(lens.iter().sum()));
        let part =
            |(leaf, part): (Node, Node)| (leaf, if g.shape(leaf) == Shape::Scalar { g.at(part, 0) } else { part });
        let pairs: Vec<_> = self.leaves().into_iter().zip(split(g, unknown, lens.iter().copied())).map(part).collect();
        let values = self.constraints.iter().map(|constraint| constraint.value);
        let roots = g.substitute(&[g.concat(&operators)].into_iter().chain(values).collect::<Vec<_>>(), &pairs);
        let weights = self
            .variables
            .iter()
            .map(|variable| variable.weights.unwrap_or_else(|| g.filled(1.0, g.shape(variable.leaf))));
        let weights = g.concat(&weights.collect::<Vec<_>>());
        let terms: Vec<_> =
            self.variables.iter().map(|variable| variable.term.clone()).zip(lens.iter().copied()).collect();
        Inclusion {
            unknown,
            primary: lens[0],
            weights: Some(weights).filter(|_| self.variables.iter().any(|variable| variable.weights.is_some())),
            operator: roots[0],
            term: product(g, &terms),
            constraints: self
                .constraints
                .iter()
                .zip(&roots[1..])
                .map(|(own, &value)| Constraint { value, ..own.clone() })
                .collect(),
        }
    }
}
