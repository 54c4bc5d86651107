//! What a small residual is checked against: the function's own values, and the size of the problem's terms.

use std::rc::Rc;

use super::view::sum;
use crate::eval::Checker;
use crate::eval::value::{Bifunction, Mapping, Problem, ProblemKind};
use crate::ir::{Binary, Graph, Map, Node, Op, Reduction, Unary};
use crate::model::{Set, is_known_convex};
use crate::solvers::descent::valley;
use crate::source::Result;

/// How far into a sum its constants are looked for.
const DEEPEST: usize = 12;
/// Past these sizes an operator's terms are estimated from its values.
const MOST_OPERATIONS: usize = 10_000;
const MOST_ENTRIES: usize = 200_000;

/// A function to be minimised.
#[derive(Clone, Copy)]
pub struct Objective {
    /// The leaf that the others are functions of.
    pub x: Node,
    pub value: Node,
    pub gradient: Node,
    /// Onto the feasible set.
    pub projection: Node,
    /// By its form, so that a stationary point is the answer.
    pub is_convex: bool,
    pub is_box: bool,
    pub has_switches: bool,
}

/// The same problem with its derivatives taken from inside its bounds, if it has any.
pub fn sided(g: &Graph, problem: &Problem) -> Result<Option<Problem>> {
    let inside = |operator: &Mapping, set: &Set| -> Result<Mapping> {
        let bounds = set.bounds(g)?;
        let single = operator.single.map(|Map { input, output }| {
            let sided = g.sided(output, input, bounds);
            // In a minimisation, only the objective's gradient is single-valued.
            let walled = |f: Map| g.walled(sided, g.sum(f.apply(g, input)), input, bounds);
            Map { input, output: problem.objective.map_or(sided, walled) }
        });
        Ok(Mapping { single, ..operator.clone() })
    };
    let kind = match &problem.kind {
        ProblemKind::Vi(operator, set) => ProblemKind::Vi(inside(operator, set)?, Rc::clone(set)),
        ProblemKind::Inclusion(operators) => match sum(g, operators)?.cone {
            Some(set) => ProblemKind::Inclusion(operators.iter().map(|own| inside(own, &set)).collect::<Result<_>>()?),
            None => return Ok(None),
        },
        ProblemKind::Equilibrium(f, set) => {
            let value = g.sided(f.value, f.u, set.bounds(g)?);
            ProblemKind::Equilibrium(Bifunction { value, ..f.clone() }, Rc::clone(set))
        }
        ProblemKind::Common(parts) => {
            let own = |part: &Rc<Problem>| Ok(sided(g, part)?.map_or_else(|| Rc::clone(part), Rc::new));
            ProblemKind::Common(parts.iter().map(own).collect::<Result<_>>()?)
        }
        _ => return Ok(None),
    };
    Ok(Some(Problem {
        objective: problem.objective,
        wording: problem.wording.clone(),
        ..Problem::new(problem.class, &problem.space, kind)
    }))
}

/// The whole function of a minimisation, if its values can tell anything: where its form does not prove it convex,
/// or where `auto` could fall back on them.
pub fn objective(g: &Graph, problem: &Problem, is_auto: bool) -> Result<Option<Objective>> {
    let (Some(first), ProblemKind::Inclusion(operators)) = (problem.objective, &problem.kind) else {
        return Ok(None);
    };
    let (space, x) = (&problem.space, g.input(problem.space.shape()));
    let functions = [first].into_iter().chain(operators[1..].iter().filter_map(|operator| operator.convex));
    let value = functions.fold(g.number(0.0), |total, f| g.add(total, g.sum(f.apply(g, x))));
    let value = without_constants(g, value, x, DEEPEST);
    let f = Map { input: x, output: value };
    let is_convex = is_known_convex(g, &f);
    if is_convex && !(is_auto && space.len() <= valley::MOST_UNKNOWNS) {
        return Ok(None);
    }
    let set = sum(g, operators)?.cone;
    let is_box = set.as_ref().is_none_or(|set| set.is_box(g));
    let projection = set.map_or(Ok(x), |set| set.project(g, x))?;
    let gradient = space.gradient(g, &f).map_or(g.zeros(space.shape()), |gradient| gradient.apply(g, x));
    let has_switches = g.operations(&[x], &[value]).into_iter().any(Op::is_switch);
    Ok(Some(Objective { x, value, gradient, projection, is_convex, is_box, has_switches }))
}

/// `value` without the constants that are added to it, beside which its changes could be lost.
fn without_constants(g: &Graph, value: Node, x: Node, depth: usize) -> Node {
    let args = g.args(value);
    let part = |position: usize| without_constants(g, args[position], x, depth - 1);
    match g.op(value) {
        _ if !g.depends_on(value, &[x]) => g.zeros(g.shape(value)),
        _ if depth == 0 => value,
        Op::Binary(op @ (Binary::Add | Binary::Sub)) => g.binary(op, part(0), part(1)),
        Op::Unary(Unary::Neg) => g.neg(part(0)),
        Op::Reduce(Reduction::Sum) => g.sum(g.broadcast(part(0), g.shape(args[0]))),
        _ => value,
    }
}

impl Checker<'_> {
    /// For each `split` in a problem, its second part's residual beside the terms of the image, which has units of
    /// its own. So has a lower level.
    pub fn relative_gaps(&mut self, problem: &Problem, point @ [x, start, size]: [Node; 3]) -> Result<Vec<Node>> {
        let (g, sizes) = (self.g, self.g.broadcast(size, problem.space.shape()));
        match &problem.kind {
            ProblemKind::Bilevel(upper, lower) => {
                // A solution that is 0 is known only beside the step that is projected onto it.
                let step = upper.single.map_or(g.number(0.0), |map| g.reduce(Reduction::Max, g.abs(map.apply(g, x))));
                let (size, residual) = (g.max(size, g.min(step, g.number(1.0))), self.residual(lower, x)?.plain);
                Ok([
                    vec![self.relative_residual(lower, [x, start, size, residual])?],
                    self.relative_gaps(lower, [x, start, size])?,
                ]
                .concat())
            }
            ProblemKind::Split(first, link, second) => {
                let (map, mut gaps) = (link.map(g)?, self.relative_gaps(first, point)?);
                let terms = Map { output: g.magnitude(map.output, map.input, sizes), ..map }.apply(g, x);
                let size = second.space.norm(g, g.broadcast(terms, second.space.shape()));
                let gap = g.div(self.residual(second, map.apply(g, x))?.plain, size);
                gaps.push(g.select(g.is_finite(gap), gap, g.number(0.0)));
                Ok(gaps)
            }
            ProblemKind::Common(parts) => {
                Ok(parts.iter().map(|part| self.relative_gaps(part, point)).collect::<Result<Vec<_>>>()?.concat())
            }
            _ => Ok(Vec::new()),
        }
    }

    /// The `residual` at `x` beside the terms that it is made of, which no choice of units changes.
    /// The start lends its size to a solution that is 0: `size` is the largest entry of either.
    pub fn relative_residual(&mut self, problem: &Problem, [x, start, size, residual]: [Node; 4]) -> Result<Node> {
        let (g, space, zero) = (self.g, &problem.space, self.g.number(0.0));
        let largest = |v| g.reduce(Reduction::Max, g.abs(v));
        let ratio = |part, whole| g.select(g.less(zero, part), g.div(part, whole), zero);
        let sizes = g.broadcast(size, space.shape());
        let beside = |norm| g.select(g.less(zero, norm), g.div(residual, norm), zero);
        let by_length = beside(space.norm(g, sizes));
        let whole = if problem.has_parts() { None } else { self.as_zeros(problem).ok() };
        let Some((whole, map)) = whole.and_then(|whole| whole.single.map(|map| (whole, map))) else {
            return Ok(by_length);
        };
        let nodes = g.between(&[map.input], &[map.output]);
        let value = g.broadcast(map.apply(g, x), space.shape());
        let is_short = nodes.len() <= MOST_OPERATIONS && space.len() <= MOST_ENTRIES && matches!(g.op(x), Op::Input(_));
        // A host's function or an inner solve need not take any other point.
        let has_call = nodes.into_iter().any(|node| matches!(g.op(node), Op::Call(_)));
        // The terms of a formula take several times its code and memory, so a long one shows its size by its values.
        // So does one in a part of the iterate, which the graph may read past.
        let terms = if is_short || has_call {
            g.magnitude(value, x, sizes)
        } else {
            g.add(g.abs(value), g.abs(map.apply(g, g.add(sizes, sizes))))
        };
        let is_box = whole.convex.is_none() && whole.cone.as_ref().is_none_or(|set| set.is_box(g));
        if !is_short || !is_box || space.grid().is_some() {
            return Ok(g.max(by_length, beside(space.dual().norm(g, terms))));
        }
        // Only an equation with a constant in it gives its unknowns sizes of their own.
        let origin = g.zeros(space.shape());
        let constants =
            if has_call { origin } else { Map { input: x, output: g.magnitude(value, x, origin) }.apply(g, origin) };
        let is_homogeneous = g.less(constants, g.number(f64::MIN_POSITIVE.sqrt()));
        let terms = g.select(is_homogeneous, terms, g.magnitude(value, x, g.max(g.abs(x), g.abs(start))));
        let [lower, upper] = whole.cone.map_or_else(|| Set::whole(space).bounds(g), |set| set.bounds(g))?;
        let bound = g.select(g.less(zero, value), lower, upper);
        let length = g.select(g.and(g.is_finite(bound), g.not_equal(bound, zero)), g.abs(bound), size);
        Ok(largest(g.min(ratio(g.abs(value), terms), ratio(g.abs(g.sub(x, bound)), length))))
    }
}
