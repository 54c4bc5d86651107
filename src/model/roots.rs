//! Solves increasing equations in one number each, a whole vector of them at a time.

use std::sync::Arc;

use super::guard::inverse;
use crate::ir::{Body, Call, Callbacks, Failure, Graph, Kernel, Node, Op, Shape, Worker};
use crate::kernels::projections::{Advice, Evaluation, RootSearch};
use crate::source::Result;

/// More probes than halving through every magnitude and digit can take.
const MOST_PROBES: usize = 1_000;
/// Where to look for the function's domain, when the start lies outside it.
const OTHER_STARTS: [f64; 9] = [1.0, 0.5, -1.0, -0.5, 0.0, 1e-8, 1e4, -1e4, 1e12];

/// Entry i of `value` depends on entry i of the leaf `unknown` alone, and does not fall as that grows.
pub(super) struct Equation {
    pub unknown: Node,
    pub value: Node,
    /// The size of the terms of `value`.
    pub size: Node,
    /// Where to start if there is no last root. The root is NaN where this is not finite.
    pub start: Node,
    pub lower: Node,
    pub upper: Node,
    /// A scalar that ends the search early when it is not 0.
    pub close_enough: Node,
    /// Whether a value that is nowhere defined is a failure. If not, it comes from data that are NaN, and so is the root.
    pub must_be_defined: bool,
    /// What it means that there is no root.
    pub failure: &'static str,
}

impl Equation {
    /// The scalar equation value = 0 on the whole line, from 0 or the last root.
    pub fn scalar(g: &Graph, unknown: Node, value: Node, size: Node, failure: &'static str) -> Self {
        let (zero, far) = (g.number(0.0), g.number(f64::INFINITY));
        Equation {
            unknown,
            value,
            size,
            start: zero,
            lower: g.neg(far),
            upper: far,
            close_enough: zero,
            must_be_defined: false,
            failure,
        }
    }

    /// Where each entry crosses 0, or the bound or edge of the domain that comes first.
    pub fn root(self, g: &Graph) -> Node {
        let shape = g.shape(self.unknown);
        let slope = g.jvp(self.value, self.unknown, g.number(1.0)).ok();
        let parts =
            [self.value, slope.unwrap_or_else(|| g.number(f64::NAN)), self.size].map(|part| g.broadcast(part, shape));
        let probe = g.concat(&[parts[0], parts[1], parts[2], self.close_enough]);
        let counts = g.operations(&[self.unknown], &[self.value]).contains(&Op::Evaluated);
        let kernel = Roots {
            shape,
            has_slope: slope.is_some(),
            counts,
            must_be_defined: self.must_be_defined,
            failure: self.failure,
        };
        let arguments = [self.start, self.lower, self.upper];
        g.call_kernel(Arc::new(kernel), &arguments, &[(vec![self.unknown], probe)], shape)
    }
}

#[derive(Clone, Copy)]
struct Roots {
    shape: Shape,
    has_slope: bool,
    /// Whether a probe evaluates the problem's operator.
    counts: bool,
    must_be_defined: bool,
    failure: &'static str,
}

impl Kernel for Roots {
    fn name(&self) -> &str {
        "a root search"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        let len = self.shape.len();
        Ok(Box::new(RootFinder {
            roots: *self,
            open: Vec::with_capacity(len),
            probes: vec![0.0; 3 * len + 1],
            last: vec![f64::NAN; len],
        }))
    }

    /// By the implicit function theorem. A root at a jump stays put, and one at a bound follows it.
    fn model(&self, g: &Graph, call: &Call, node: Node, moved: &[Node]) -> Option<Node> {
        let (routine, args, len) = (&call.routines[0], g.args(node), self.shape.len());
        let (Body::Value(probe), true) = (&routine.body, self.has_slope) else { return None };
        let part = |position: usize, args: &[Node]| {
            let part =
                if self.shape == Shape::Scalar { g.at(*probe, position) } else { g.slice(*probe, position * len, len) };
            let captures = routine.fixed.iter().copied().zip(args[3..].iter().copied());
            g.substitute(&[part], &captures.chain([(routine.slots[0], node)]).collect::<Vec<_>>())[0]
        };
        let is_root = g.less_or_equal(g.abs(part(0, &args)), g.mul(part(2, &args), g.number(1e-7)));
        let rate = g.select(is_root, g.neg(inverse(g, part(1, &args))), g.number(0.0));
        let free = g.gated(part(0, moved), rate);
        let at_bound = |position: usize, other| g.select(g.equal(node, args[position]), moved[position], other);
        Some(at_bound(1, at_bound(2, free)))
    }
}

struct RootFinder {
    roots: Roots,
    /// The searches under way: the entry, its search, and how many other starts it has tried.
    open: Vec<(u32, RootSearch, u8)>,
    probes: Vec<f64>,
    last: Vec<f64>,
}

impl Worker for RootFinder {
    fn run(&mut self, arguments: &[&[f64]], routines: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        let len = out.len();
        let given = |position: usize, i: usize| arguments[position][if arguments[position].len() == 1 { 0 } else { i }];
        let search_from = |start, i| RootSearch::new(start, given(1, i), given(2, i));
        self.open.clear();
        for (i, out) in out.iter_mut().enumerate() {
            let start = given(0, i);
            // From anywhere else, a multiple root at 0 would be approached slowly and never reached.
            let is_warm = self.last[i].is_finite() && !(self.roots.must_be_defined && start == 0.0);
            let search = search_from(if is_warm { self.last[i] } else { start }, i);
            *out = if start.is_finite() { search.point } else { f64::NAN };
            self.open.extend(start.is_finite().then_some((i as u32, search, 0)));
        }
        self.last.fill(f64::NAN);
        for _ in 0..MOST_PROBES {
            let machine = &mut routines.machines[0];
            let before = machine.evaluations();
            machine.call(&[out], &mut self.probes)?;
            routines.evaluations += (machine.evaluations() - before).max(u64::from(self.roots.counts));
            if self.probes[3 * len] != 0.0 {
                self.open.clear();
            }
            let mut has_failed = false;
            self.open.retain_mut(|(i, search, restarts)| {
                let i = *i as usize;
                let probe =
                    Evaluation { value: self.probes[i], slope: self.probes[len + i], size: self.probes[2 * len + i] };
                let mut verdict = search.advance(probe, 1.0);
                if verdict == Advice::Undefined {
                    let next = [given(0, i)].into_iter().chain(OTHER_STARTS).nth(*restarts as usize);
                    *restarts += 1;
                    match next {
                        Some(start) => (*search, verdict) = (search_from(start, i), Advice::Continue),
                        None if self.roots.must_be_defined => has_failed = true,
                        None => search.point = f64::NAN,
                    }
                }
                has_failed |= verdict == Advice::NoRoot;
                out[i] = search.point;
                verdict == Advice::Continue
            });
            if has_failed {
                break;
            }
            if self.open.is_empty() {
                self.last.iter_mut().zip(out).for_each(|(last, root)| *last = *root);
                return Ok(());
            }
        }
        Err(Failure::step(self.roots.failure))
    }

    fn reset(&mut self) {
        self.last.fill(f64::NAN);
    }
}
