//! Takes a derivative on the edge of a box from the inside, where a switch lies on that edge.

use rustc_hash::FxHashSet;

use super::partial::is_steep_root;
use crate::ir::{Graph, Node, Op, Reduction};

/// How far inside a bound the switches are read: this multiple of its size, and this much more.
const RELATIVE: f64 = 1e-14;
const ABSOLUTE: f64 = 1e-100;
/// An infinite slope counts as this multiple of the largest other.
const STEEP: f64 = 100.0;

impl Graph {
    /// `value`, with the switches of the derivatives in it read just inside the bounds of `x`. At 0 the function
    /// `if x > 0 then x^2 - 2x else 0` then has the slope −2 on x ≥ 0, and not that of a branch which is never
    /// taken again. Only switches on single entries are moved, since those cost nothing to compute twice.
    pub fn sided(&self, value: Node, x: Node, [lower, upper]: [Node; 2]) -> Node {
        if self.are_absent([lower, upper]) {
            return value;
        }
        let (mut local, mut moving, mut switches) = (FxHashSet::from_iter([x]), FxHashSet::from_iter([x]), Vec::new());
        for node in self.between(&[x], &[value]) {
            let (op, args) = (self.op(node), self.args(node));
            let is_local = (op.is_pointwise() || op.is_selection())
                && args.iter().all(|arg| local.contains(arg) || !moving.contains(arg));
            moving.insert(node);
            if is_local {
                local.insert(node);
                switches.extend((op == Op::Frozen).then_some(node));
            }
        }
        let margin = |bound| {
            let size = self.select(self.is_finite(bound), self.abs(bound), self.number(0.0));
            self.add(self.mul(size, self.number(RELATIVE)), self.number(ABSOLUTE))
        };
        let raised = self.select(self.equal(x, lower), self.add(lower, margin(lower)), x);
        let inside = self.select(self.equal(x, upper), self.sub(upper, margin(upper)), raised);
        let moved = self.substitute(&switches, &[(x, inside)]);
        self.substitute(&[value], &switches.into_iter().zip(moved).collect::<Vec<_>>())[0]
    }

    /// The `slope` of `f`, but merely steep where it presses `x` against a bound without limit and f is finite,
    /// as that of sqrt(x) does at 0. A point that the lesser slope holds there, the true one holds too.
    pub fn walled(&self, slope: Node, f: Node, x: Node, [lower, upper]: [Node; 2]) -> Node {
        if self.are_absent([lower, upper]) || !self.all_varying(&[f]).into_iter().any(|node| is_steep_root(self, node))
        {
            return slope;
        }
        let presses = |bound, far| self.and(self.equal(x, bound), self.equal(slope, self.number(far)));
        let is_wall = self.or(presses(lower, f64::INFINITY), presses(upper, f64::NEG_INFINITY));
        let others = self.reduce(Reduction::Max, self.select(is_wall, self.number(0.0), self.abs(slope)));
        let steep = self.add(self.mul(others, self.number(STEEP)), self.number(1.0));
        self.select(self.and(is_wall, self.is_finite(f)), self.frozen(self.copysign(steep, slope)), slope)
    }

    fn are_absent(&self, bounds: [Node; 2]) -> bool {
        bounds.into_iter().all(|bound| self.as_number(bound).is_some_and(f64::is_infinite))
    }
}
