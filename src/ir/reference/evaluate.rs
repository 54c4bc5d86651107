//! Evaluates a node once, freeing each array after its last use. Constants are computed this way.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::interpret::{Operation, interpret};
use crate::ir::{Body, Changes, Code, Control, Failure, Graph, Loop, Node, Op, Routine};
use crate::kernels::Buffer;
use crate::source::Result;

/// Intermediate values this short are kept, so that asking along a long chain stays linear.
const KEPT_ENTRIES: usize = 512;
/// A region with more entries than this is worth compiling to run it once.
const INTERPRETED_ENTRIES: f64 = 1e6;

impl Graph {
    /// The value of a node that depends on no input but the parameters, at their values in the file.
    pub fn constant(&self, node: Node) -> Result<Arc<Buffer>, Failure> {
        self.evaluate(node, &[])
    }

    /// Like `constant`, for a node that may have no such value.
    pub fn peek(&self, node: Node) -> Option<Arc<Buffer>> {
        if self.changes(node) == Changes::Freely { None } else { self.constant(node).ok() }
    }

    /// The time spent computing and loading data, which is no part of compiling.
    pub fn data_time(&self) -> Duration {
        self.0.borrow().data_time
    }

    pub fn add_data_time(&self, time: Duration) {
        self.0.borrow_mut().data_time += time;
    }

    /// Lets `compiler` compute the constants that take long loops.
    pub fn compile_constants_with(&self, compiler: impl Fn(&Graph, &Routine) -> Result<Arc<dyn Code>> + 'static) {
        self.0.borrow_mut().compiler = Some(Rc::new(compiler));
    }

    /// A region's results, end to end.
    fn run_region(&self, node: Node, args: &[&[f64]], out: &mut [f64]) -> Result<(), Failure> {
        let (region, never) = (self.region(node), self.counter());
        let (slots, results) = match region.control.clone() {
            // A stop that never comes keeps a loop that captures nothing from being a constant again.
            Control::Loop(body) if region.leaves.is_empty() => {
                (Vec::new(), self.closed_loop(Loop { stop: self.select(never, never, body.stop), ..body }))
            }
            _ => (region.leaves.clone(), self.results(self.build(self.op(node), &region.leaves, self.shape(node)))),
        };
        let routine = Routine { fixed: vec![never], slots, body: Body::Value(self.concat(&results)) };
        let compiler =
            self.0.borrow().compiler.clone().filter(|_| self.interpreted_entries(node) > INTERPRETED_ENTRIES);
        let code = compiler.map_or_else(|| interpret(self, &routine), |compile| compile(self, &routine))?;
        code.machine()?.call(args, out)
    }

    /// The value of `root` when the given inputs have the given values.
    pub fn evaluate(&self, root: Node, inputs: &[(Node, Arc<Buffer>)]) -> Result<Arc<Buffer>, Failure> {
        let least_given = inputs.iter().map(|input| self.changes(input.0)).min().unwrap_or(Changes::Freely);
        let lasts = |node| self.changes(node) < least_given;
        let known = |node: Node| {
            let given = inputs.iter().find(|input| input.0 == node).map(|input| input.1.clone());
            let arena = self.0.borrow();
            let is_leaf = arena.insts[node.index()].args.is_empty();
            given.or_else(|| arena.values.get(&node).filter(|_| is_leaf || lasts(node)).cloned())
        };
        if let Some(value) = known(root) {
            return Ok(value);
        }
        let (began, earlier) = (Instant::now(), self.data_time());
        let mut values = FxHashMap::default();
        let mut nodes = self.reachable_through(&[root], |node| {
            values.extend(known(node).map(|value| (node, value)));
            !values.contains_key(&node)
        });
        nodes.retain(|node| !values.contains_key(node));
        let last_use: FxHashMap<Node, Node> =
            nodes.iter().flat_map(|&node| self.args(node).into_iter().map(move |arg| (arg, node))).collect();
        for node in nodes {
            let args = self.args(node);
            let mut out = Buffer::zeros(self.len(node))?;
            let slices: Vec<&[f64]> = args.iter().map(|arg| &values[arg][..]).collect();
            let is_region = matches!(self.op(node), Op::Region(_));
            match is_region {
                true => self.run_region(node, &slices, &mut out)?,
                false => Operation::of(self, node)?.start()?.run(&slices, &mut out)?,
            }
            for arg in args.iter().filter(|arg| last_use[arg] == node) {
                values.remove(arg);
            }
            let out = Arc::new(out);
            if lasts(node) && (node == root || is_region || out.len() <= KEPT_ENTRIES) {
                self.0.borrow_mut().values.insert(node, out.clone());
            }
            values.insert(node, out);
        }
        self.0.borrow_mut().data_time = earlier + began.elapsed();
        Ok(values[&root].clone())
    }
}
