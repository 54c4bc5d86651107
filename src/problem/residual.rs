//! A problem's own residual, and the one inclusion that `auto` solves for it.

use super::view::sum;
use crate::eval::Checker;
use crate::eval::value::{Every, Mapping, Maps, Problem, ProblemKind, Wording};
use crate::ir::{Binary, Fold, Graph, Map, Node, Op, Reduction};
use crate::model::{Accuracy, Set, Space, prox};
use crate::source::{Diagnostic, Result};

#[derive(Clone, Copy)]
pub struct Residual {
    pub plain: Node,
    /// Also not a number where a projection has hidden that the operator is undefined, and no smaller
    /// than what rounding may have hidden.
    pub strict: Node,
}

impl Residual {
    fn exact(node: Node) -> Self {
        Self { plain: node, strict: node }
    }

    /// The largest for `leaf` = 0, 1, ...
    fn over(self, g: &Graph, leaf: Node, count: usize) -> Self {
        let largest = |term| g.fold(Fold::By(Reduction::Max), leaf, count, term);
        Self { plain: largest(g.with_plain_norms(self.plain)), strict: largest(self.strict) }
    }

    fn largest(g: &Graph, parts: &[Residual]) -> Self {
        let largest = |nodes: Vec<Node>| g.reduce(Reduction::Max, g.concat(&nodes));
        match parts {
            [only] => *only,
            _ => Self {
                plain: largest(parts.iter().map(|part| part.plain).collect()),
                strict: largest(parts.iter().map(|part| part.strict).collect()),
            },
        }
    }
}

impl Checker<'_> {
    pub fn residual(&mut self, problem: &Problem, x: Node) -> Result<Residual> {
        let (g, space) = (self.g, &problem.space);
        let distance = |y| Residual::exact(space.norm(g, g.sub(x, y)));
        let moved = |image| {
            let plain = distance(image).plain;
            let Some(shift) = shift(g, image, x, 4) else { return Residual::exact(plain) };
            let lost = g.select(g.equal(image, x), shift, g.number(0.0));
            Residual { plain, strict: g.extreme(Binary::Max, plain, space.norm(g, lost)) }
        };
        Ok(match &problem.kind {
            ProblemKind::Vi(operator, set) => inclusion_residual(g, &[operator.clone(), Mapping::normal_cone(set)], x)?,
            ProblemKind::Inclusion(operators) => inclusion_residual(g, operators, x)?,
            ProblemKind::Quasi(operator, leaf, set) if let Some(gap) = moving_gap(g, operator, *leaf, set)? => {
                let forward = operator.value(g, x)?;
                guarded(g, space, space.norm(g, gap.apply(g, x)), x, forward, false)
            }
            ProblemKind::Quasi(operator, leaf, set) => {
                let set = set.substitute(g, &[(*leaf, x)]).into();
                inclusion_residual(g, &[operator.clone(), Mapping::normal_cone(&set)], x)?
            }
            ProblemKind::Bilevel(upper, lower) => {
                let own = [upper.clone(), Mapping::normal_cone(&self.solutions(lower)?)];
                Residual::largest(g, &[self.residual(lower, x)?, inclusion_residual(g, &own, x)?])
            }
            ProblemKind::Every(Every { leaf, count, part, .. }) => self.residual(part, x)?.over(g, *leaf, *count),
            ProblemKind::Equilibrium(f, set) if matches!(problem.wording, Wording::Game(_)) => {
                inclusion_residual(g, &[f.subdifferential(g, set)?, Mapping::normal_cone(set)], x)?
            }
            ProblemKind::Equilibrium(f, set) => {
                let nearest = prox(g, space, &f.at(g, x), g.number(1.0), x, Some(set), Accuracy::default())?;
                let slope = space.gradient(g, &f.at(g, x)).map(|slope| slope.apply(g, x));
                slope.map_or(distance(nearest), |slope| {
                    guarded(g, space, distance(nearest).plain, x, slope, set.is_whole())
                })
            }
            ProblemKind::FixedPoint(Maps::One(map)) => moved(map.value(g, x)?),
            ProblemKind::FixedPoint(Maps::Family(family)) => {
                let used = family.used.get().filter(|_| family.last.is_infinite());
                let last = used.map_or_else(|| self.default_last(family), Ok)?;
                if let Some(any) = self.any_map(family, last)? {
                    return Ok(moved(any.value.value(g, x)?).over(g, any.leaf, any.count));
                }
                let mut images =
                    self.maps(family, last)?.iter().map(|map| map.value(g, x)).collect::<Result<Vec<_>>>()?;
                images.dedup();
                Residual::largest(g, &images.into_iter().map(moved).collect::<Vec<_>>())
            }
            ProblemKind::Hammerstein { k, f, right } => distance(g.sub(*right, k.apply(g, f.apply(g, x)))),
            ProblemKind::Common(parts) => {
                Residual::largest(g, &parts.iter().map(|part| self.residual(part, x)).collect::<Result<Vec<_>>>()?)
            }
            ProblemKind::Split(first, link, second) => {
                Residual::largest(g, &[self.residual(first, x)?, self.residual(second, link.value(g, x)?)?])
            }
        })
    }

    /// An operator whose zeros are the problem's solutions, if it has any.
    pub fn as_zeros(&mut self, problem: &Problem) -> Result<Mapping> {
        let (g, space) = (self.g, &problem.space);
        match &problem.kind {
            ProblemKind::Equilibrium(f, set) => f.subdifferential(g, set)?.plus(g, &Mapping::normal_cone(set)),
            // Written as x plus a step, T keeps a step that x would round away.
            ProblemKind::FixedPoint(Maps::One(map))
                if let Some(Map { input, output }) = map.single.filter(|_| space.is_hilbert())
                    && let Some(step) = shift(g, output, input, 4) =>
            {
                let output = g.evaluated(g.broadcast(g.neg(step), space.shape()));
                Ok(Mapping::of_map(&map.name, space, &space.dual(), Map { input, output }))
            }
            ProblemKind::Hammerstein { k, f, right } => {
                let output = g.sub(g.add(f.input, k.apply(g, f.output)), *right);
                Ok(Mapping::of_map("the equation", space, &space.dual(), Map { input: f.input, output }))
            }
            // Where the parts have a common solution, the others' gaps vanish at every zero of this sum.
            ProblemKind::Common(parts) => {
                let lead = parts.iter().position(|part| !matches!(part.kind, ProblemKind::FixedPoint(_))).unwrap_or(0);
                let mut terms = vec![self.as_zeros(&parts[lead])?];
                for (_, part) in parts.iter().enumerate().filter(|(position, _)| *position != lead) {
                    terms.push(self.gap(part)?);
                }
                sum(g, &terms)
            }
            ProblemKind::Quasi(operator, leaf, set) if let Some(gap) = moving_gap(g, operator, *leaf, set)? => {
                Ok(Mapping::of_map(&operator.name, space, &space.dual(), gap))
            }
            ProblemKind::Every(_) => self.gap(problem),
            ProblemKind::Split(first, link, second) => self.as_zeros(first)?.plus(g, &self.pulled_back(link, second)?),
            _ => self
                .as_inclusion(problem, 1)?
                .and_then(|mut only| only.pop())
                .ok_or_else(|| Diagnostic::bug("a problem has no view")),
        }
    }

    /// I − T for a map T whose fixed points are the solutions.
    fn gap(&mut self, problem: &Problem) -> Result<Mapping> {
        let (g, dual) = (self.g, problem.space.dual());
        match &problem.kind {
            ProblemKind::FixedPoint(_) | ProblemKind::Quasi(..) => self.as_zeros(problem),
            ProblemKind::Every(Every { leaf, count, part, .. }) => {
                let mean =
                    |_, own| g.div(g.fold(Fold::By(Reduction::Sum), *leaf, *count, own), g.number(*count as f64));
                self.gap(part)?.changed(g, &dual, mean)
            }
            ProblemKind::Common(parts) => sum(g, &parts.iter().map(|part| self.gap(part)).collect::<Result<Vec<_>>>()?),
            ProblemKind::Split(first, link, second) => self.gap(first)?.plus(g, &self.pulled_back(link, second)?),
            _ => {
                let zeros = self.as_zeros(problem)?;
                let minus = |x, image| g.sub(problem.space.duality(g, x), problem.space.duality(g, image));
                zeros.resolvent(g, g.number(1.0))?.changed(g, &dual, minus)
            }
        }
    }

    /// D* ∘ gap ∘ D
    fn pulled_back(&mut self, link: &Mapping, problem: &Problem) -> Result<Mapping> {
        let g = self.g;
        let (map, gap) = (link.map(g)?, self.gap(problem)?);
        let pairing = link.to.dot(g, map.output, g.frozen(gap.value(g, map.output)?));
        let output = match link.adjoint(g) {
            Ok(adjoint) => adjoint.value(g, gap.value(g, map.output)?)?,
            Err(_) => link.from.gradient(g, &Map { output: pairing, ..map })?.output,
        };
        Ok(Mapping::of_map(&link.name, &link.from, &link.from.dual(), Map { output, ..map }))
    }
}

/// The first operator's single-valued part takes a forward step, and all the rest a backward one.
fn inclusion_residual(g: &Graph, operators: &[Mapping], x: Node) -> Result<Residual> {
    let space = &operators[0].from;
    let forward = Mapping { convex: None, cone: None, ..operators[0].clone() }.value(g, x)?;
    let backward = operators[1..]
        .iter()
        .try_fold(Mapping { single: None, image: None, ..operators[0].clone() }, |sum, other| sum.plus(g, other))?;
    if backward.single.is_none() && backward.convex.is_none() {
        return Ok(match &backward.cone {
            Some(set) => guarded(g, space, set.residual(g, x, forward)?, x, forward, false),
            None => Residual::exact(space.dual().norm(g, forward)),
        });
    }
    let moved = space.dual().duality(g, g.sub(space.duality(g, x), forward));
    let image = backward.monotone(g)?.resolvent(g, g.number(1.0), moved, Accuracy::default())?;
    Ok(guarded(g, space, space.norm(g, g.sub(x, image)), x, forward, true))
}

/// x − project(K(x), x − Ax) for a K whose data are written as x plus other terms, which a huge x would round away.
fn moving_gap(g: &Graph, operator: &Mapping, x: Node, set: &Set) -> Result<Option<Map>> {
    // A bound that is checked is a multiple of itself by 1.
    let less_x = |node: Node| match (g.op(node), &g.args(node)[..]) {
        (Op::Binary(Binary::Mul), &[a, b])
            if let Some(&(own, check)) = [(a, b), (b, a)].iter().find(|pair| is_check(g, pair.1)) =>
        {
            g.mul(shift(g, own, x, 4).unwrap_or_else(|| g.sub(own, x)), check)
        }
        _ => shift(g, node, x, 4).unwrap_or_else(|| g.sub(node, x)),
    };
    let Some(moves) = set.translated(g, &less_x).filter(|_| operator.from.is_hilbert()) else { return Ok(None) };
    Ok(Some(Map { input: x, output: g.neg(moves.project(g, g.neg(operator.value(g, x)?))?) }))
}

fn is_check(g: &Graph, node: Node) -> bool {
    matches!(g.op(node), Op::Ensure(_)) && g.as_number(g.args(node)[1]) == Some(1.0)
}

/// `may_round` says that the residual was computed from x − `forward`, which a huge x can round back to x.
fn guarded(g: &Graph, space: &Space, plain: Node, x: Node, forward: Node, may_round: bool) -> Residual {
    let lost = g.select(g.equal(g.sub(x, forward), x), forward, g.number(0.0));
    let floored = if may_round { g.extreme(Binary::Max, plain, space.dual().norm(g, lost)) } else { plain };
    let is_defined = g.is_finite(g.reduce(Reduction::Max, g.abs(forward)));
    Residual { plain, strict: g.select(is_defined, floored, g.number(f64::NAN)) }
}

/// `image` − x, if `image` is written as x plus other terms, which a huge x can round away.
fn shift(g: &Graph, image: Node, x: Node, depth: usize) -> Option<Node> {
    if image == x {
        return Some(g.number(0.0));
    }
    let (args, depth) = (g.args(image), depth.checked_sub(1)?);
    match g.op(image) {
        Op::Evaluated => shift(g, args[0], x, depth + 1),
        Op::Binary(Binary::Sub) => Some(g.sub(shift(g, args[0], x, depth)?, args[1])),
        Op::Binary(Binary::Add) => (0..2).find_map(|own| Some(g.add(shift(g, args[own], x, depth)?, args[1 - own]))),
        _ => None,
    }
}
