//! The solutions of a bilevel problem's lower level, as a set.

use std::rc::Rc;

use crate::eval::Checker;
use crate::eval::value::Problem;
use crate::ir::{Carried, Graph, Loop, Map, Node};
use crate::kernels::random::noise;
use crate::model::{Accuracy, Monotone, Set};
use crate::source::Result;

/// The first step of the resolvent, times the operator's slope; the factor between steps; and how many there may be.
const FIRST_STEP: f64 = 1e4;
const GROWTH: f64 = 10.0;
const MOST_STEPS: usize = 11;
/// Two estimates agree if they differ by no more than the step makes of rounding, nor by more than this share.
const ROUNDING: f64 = 100.0 * f64::EPSILON;
const COARSEST: f64 = 1e-5;

const UNSETTLED: &str =
    "the solutions of the lower level cannot be located: it has none, or is degenerate or too ill-conditioned";

impl Checker<'_> {
    /// Unless they are sets already, the projection onto them is an estimate.
    pub(super) fn solutions(&mut self, lower: &Problem) -> Result<Rc<Set>> {
        let (g, space) = (self.g, &lower.space);
        if let Some(set) = lower.as_set(g)? {
            return Ok(set);
        }
        let (zeros, feasible) = (self.as_zeros(lower)?.monotone(g)?, lower.constraint());
        let confined = |x| feasible.as_ref().map_or(Ok(x), |set| set.project(g, x));
        let probe = |number| confined(g.data(&(0..space.len()).map(|i| noise(number, i)).collect::<Vec<_>>()));
        let probes = [probe(0)?, probe(1)?];
        let projection = Map::build(g, space.shape(), |x| nearest_zero(g, &zeros, slope(g, &zeros, probes, x), x))?;
        Set::custom(g, space, projection).map(Rc::new)
    }
}

/// How fast the operator changes between two points; for a constant one, its size over that of `x`.
fn slope(g: &Graph, operator: &Monotone, [a, b]: [Node; 2], x: Node) -> Node {
    let (space, Some(map)) = (&operator.space, operator.single) else { return g.number(1.0) };
    let known =
        |node| g.peek(node).map(|value| value[0]).filter(|value| value.is_normal()).map(|value| g.number(value));
    let change = space.dual().norm(g, g.sub(map.apply(g, a), map.apply(g, b)));
    let by_size = || {
        let size = g.max(space.norm(g, x), known(space.norm(g, a)).unwrap_or(g.number(1.0)));
        Some(g.div(known(space.dual().norm(g, map.apply(g, a)))?, size))
    };
    known(g.div(change, space.norm(g, g.sub(a, b)))).or_else(by_size).unwrap_or(g.number(1.0))
}

/// As c grows, resolvent(A, c, x) tends to the zero of A that is nearest to x (Bruck, 1974). Two steps cancel the
/// error's term in 1 / c, and they grow until two such estimates agree.
fn nearest_zero(g: &Graph, operator: &Monotone, slope: Node, x: Node) -> Result<Node> {
    let (space, index) = (&operator.space, g.counter());
    let [last_point, last_estimate] = [(); 2].map(|()| g.input(space.shape()));
    let step = g.mul(g.number(FIRST_STEP), g.pow(g.number(GROWTH), index));
    let point = operator.resolvent(g, g.div(step, slope), x, Accuracy::default())?;
    let estimate = g.add(point, g.div(g.sub(point, last_point), g.number(GROWTH - 1.0)));
    let allowed = g.min(g.mul(step, g.number(ROUNDING)), g.number(COARSEST));
    let size = g.add(space.norm(g, x), space.norm(g, point));
    let agree = g.less_or_equal(space.norm(g, g.sub(estimate, last_estimate)), g.mul(allowed, size));
    let first = g.filled(f64::NAN, space.shape());
    let carried =
        vec![Carried { leaf: last_estimate, first, next: estimate }, Carried { leaf: last_point, first, next: point }];
    let results = g.looped(Loop { carried, last: vec![agree], stop: agree, ..Loop::new(g, index, MOST_STEPS) });
    let is_fine = g.or(g.surely(results[2]), g.not(g.is_finite(space.norm(g, x))));
    Ok(g.mul(results[0], g.ensure(is_fine, g.number(1.0), UNSETTLED)))
}
