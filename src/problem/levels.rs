//! The solutions of a bilevel problem's lower level, as a set.

use std::rc::Rc;

use crate::eval::Checker;
use crate::eval::value::Problem;
use crate::ir::Map;
use crate::kernels::random::noise;
use crate::model::{Accuracy, Set};
use crate::source::Result;

/// The step of the resolvent, times the operator's slope. A longer one loses more to rounding than it gains.
const LONG_STEP: f64 = 1e5;

impl Checker<'_> {
    /// Unless they are sets already, the projection is an estimate. As c grows, resolvent(A, c, x) tends to the nearest
    /// zero of A (Bruck, 1974). Two steps cancel the error's term in 1/c, and a third brings the point closer to the zeros.
    pub(super) fn solutions(&mut self, lower: &Problem) -> Result<Rc<Set>> {
        let (g, space) = (self.g, &lower.space);
        if let Some(set) = lower.as_set(g)? {
            return Ok(set);
        }
        let (zeros, feasible) = (self.as_zeros(lower)?.monotone(g)?, lower.constraint());
        let confined = |x| feasible.as_ref().map_or(Ok(x), |set| set.project(g, x));
        let probe = |number| confined(g.data(&(0..space.len()).map(|i| noise(number, i)).collect::<Vec<_>>()));
        let (a, b) = (probe(0)?, probe(1)?);
        let change = zeros.single.map(|map| space.dual().norm(g, g.sub(map.apply(g, a), map.apply(g, b))));
        let slope = change.and_then(|change| Some(g.peek(g.div(change, space.norm(g, g.sub(a, b))))?[0]));
        let step = LONG_STEP / slope.filter(|slope| slope.is_normal()).unwrap_or(1.0);
        let resolvent = |step, x| zeros.resolvent(g, g.number(step), x, Accuracy::default());
        let projection = Map::build(g, space.shape(), |x| {
            let (near, nearer) = (resolvent(step, x)?, resolvent(2.0 * step, x)?);
            resolvent(step, g.add(nearer, g.sub(nearer, near)))
        })?;
        Set::custom(g, space, projection).map(Rc::new)
    }
}
