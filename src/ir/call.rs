//! Makes `Call` nodes: closes the functions that a kernel calls back over what they use from outside.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::{Body, Call, Graph, Kernel, Node, Op, Routine, Shape};

impl Graph {
    /// Whether any kernel calls back, as one does that stands in for a closed form.
    pub fn has_inner_solves(&self) -> bool {
        self.0.borrow().calls.iter().any(|call| !call.routines.is_empty())
    }

    /// Calls `kernel` on `arguments`. Each function is its slots and its value. Whatever a function
    /// uses that no slot reaches is computed once per call, outside it.
    pub fn call_kernel(
        &self,
        kernel: Arc<dyn Kernel>,
        arguments: &[Node],
        functions: &[(Vec<Node>, Node)],
        shape: Shape,
    ) -> Node {
        let mut captures = Vec::new();
        for (slots, value) in functions {
            let inside = self.between(slots, &[*value]);
            let is_inside: FxHashSet<Node> = inside.iter().copied().collect();
            let used = inside.iter().flat_map(|&node| self.args(node)).chain([*value]);
            captures.extend(used.filter(|node| !is_inside.contains(node) && !self.is_constant(*node)));
        }
        captures.sort_unstable();
        captures.dedup();
        let fixed: Vec<Node> = captures.iter().map(|&capture| self.input(self.shape(capture))).collect();
        let pairs: Vec<(Node, Node)> = captures.iter().copied().zip(fixed.iter().copied()).collect();
        let routine = |(slots, value): &(Vec<Node>, Node)| {
            // Another function may capture what is a slot of this one.
            let own: Vec<_> = pairs.iter().copied().filter(|pair| !self.depends_on(pair.0, slots)).collect();
            Routine {
                fixed: fixed.clone(),
                slots: slots.clone(),
                body: Body::Value(self.substitute(&[*value], &own)[0]),
            }
        };
        let call = Call { kernel, routines: functions.iter().map(routine).collect(), captures: captures.len() };
        let id = {
            let calls = &mut self.0.borrow_mut().calls;
            calls.push(call);
            calls.len() as u32 - 1
        };
        self.build(Op::Call(id), &[arguments, &captures].concat(), shape)
    }
}
