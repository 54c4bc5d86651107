//! Writes a problem for the general solver: a smooth operator, one term with a resolvent, and constraints.

mod helpers;

use super::subproblem::Subproblem;
use crate::ir::{Graph, Node, Shape};
use crate::model::form::kinks::{Kink, has_kinks};
use crate::model::form::terms::{Atom, AtomSum, has_domain, total, within_domain};
use crate::model::guard::replace;
use crate::model::inclusion::{Accuracy, Constraint, Inclusion, Term};
use crate::model::set::piece::{Bounds, Intersection, SetPiece};
use crate::model::space::{Space, split, unweighted};
use crate::source::{Diagnostic, Result};

/// Solves by the general inner solver.
pub fn solve(problem: &Subproblem) -> Result<Node> {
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
pub fn inclusion(problem: &Subproblem) -> Result<Inclusion> {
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
fn closed(g: &Graph, space: &Space, region: Intersection, convex: Option<(Node, Node, Node)>) -> Result<Option<Term>> {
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
    fn hold(&mut self, space: &Space, region: &Intersection, x: Node) -> Result<Term> {
        let (g, is_alone) = (self.g, region.others.len() == 1 && region.bounds.is_none(self.g));
        if let (true, [SetPiece::Product(parts)]) = (is_alone, &region.others[..]) {
            let points = split(g, x, parts.iter().map(|part| part.space.len()));
            let terms =
                parts.iter().zip(points).map(|(part, x)| Ok((self.hold(&part.space, &part.region(g)?, x)?, g.len(x))));
            return Ok(product(g, &terms.collect::<Result<Vec<_>>>()?));
        }
        if region.has_cuts()
            && let Some(term) = closed(g, &space.hilbert(), region.clone(), None)?.filter(|_| {
                space.is_hilbert()
                    || !region.others.iter().any(|piece| matches!(piece, SetPiece::Ball { .. } | SetPiece::Custom(_)))
            })
        {
            return Ok(term);
        }
        let mut bounds = region.bounds;
        for piece in &region.others {
            let described = piece.described(g, space, x)?;
            let is_linear = |(_, rows): &(Bounds, Vec<Constraint>)| rows.iter().all(|row| g.is_affine(row.value, x));
            let alone = || Intersection { bounds: Bounds::none(g), others: vec![piece.clone()] };
            let keeps_meaning = space.is_hilbert()
                || !matches!(piece, SetPiece::Ball { .. } | SetPiece::Custom(_) | SetPiece::Product(_));
            // Many small curved sets suit interior-point steps, for as long as those can be factorised.
            let is_many = matches!(piece, SetPiece::Blocks(_))
                && (100..=200_000).contains(&space.len())
                && described.as_ref().is_some_and(|(_, rows)| rows.iter().all(|row| !has_kinks(g, row.value, x)));
            if is_alone
                && !is_many
                && keeps_meaning
                && !matches!(piece, SetPiece::Convex(_))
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
                SetPiece::Product(_) => (space.clone(), Some(self.hold(space, &alone(), copy)?)),
                SetPiece::Custom(_) if !space.is_hilbert() => (space.clone(), None),
                SetPiece::Custom(_) => (space.clone(), closed(g, space, alone(), None)?),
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
        let AtomSum { atoms, affine } = AtomSum::of(g, self.objective, y)?;
        let (kinked, smooth): (Vec<Atom>, Vec<Atom>) = atoms.iter().partition(|atom| has_kinks(g, atom.node, y));
        // Among constraints, helper variables let the solver treat everything alike.
        let is_switch = |atom: &Atom| matches!(Kink::of(g, atom.node, &[y]), Some(Kink::Switch));
        if kinked.is_empty() || !(self.constraints.is_empty() || kinked.iter().any(is_switch)) {
            return Ok(());
        }
        let (region, convex) = (Intersection { bounds, others: Vec::new() }, (y, total(g, &kinked), problem.step));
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

    /// Each variable's part of step·A.
    fn operators(&self, problem: &Subproblem) -> Result<Vec<Node>> {
        let g = self.g;
        let slopes = g.vjp_each(self.objective, &self.leaves(), g.number(1.0))?;
        let oriented = |(variable, slope): (&Variable, Node)| {
            unweighted(g, variable.weights, if variable.ascends { g.neg(slope) } else { slope })
        };
        let mut operators: Vec<Node> = self.variables.iter().zip(slopes).map(oriented).collect();
        let own = g.sided(operators[0], problem.y, problem.region.outer_bounds(g));
        let own = within_domain(g, self.objective, own, problem.y);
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
            is_minimisation: false,
            may_have_saddles: false,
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
