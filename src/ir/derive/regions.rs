//! Derivatives of branches and loops. Each is a region of the same kind, built on the body and its leaves.
//!
//! The transposed derivative of a loop runs it forward, keeps of each step what the way back needs, and then takes the
//! steps in reverse. Where that tape would be too long the loop is first cut into blocks, each of which is run again.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Seed;
use crate::ir::{Carried, Control, Graph, If, Loop, Node};
use crate::source::Result;

/// The most entries in a tape; and for a loop that may stop early, which seldom fills it.
const TAPE: usize = 1 << 25;
const DOUBTFUL_TAPE: usize = 1 << 12;
/// However large its state, a block has this many steps.
const SHORTEST_BLOCK: usize = 32;

/// By the position of the result.
type Cotangents = FxHashMap<usize, Node>;

impl Graph {
    /// The tangent of each result, given those of the arguments that move.
    pub(super) fn push_region(
        &self,
        node: Node,
        tangent: &dyn Fn(Node) -> Option<Node>,
        heeds_zeros: bool,
    ) -> Result<Vec<Node>> {
        let (control, bindings) = (self.region(node).control.clone(), self.bindings(node));
        let mut seeds: Vec<(Node, Node)> =
            bindings.iter().filter_map(|&(leaf, arg)| Some((leaf, tangent(arg)?))).collect();
        let (sources, given): (Vec<Node>, Vec<Node>) = seeds.iter().copied().unzip();
        let reached = control.reached(self, &sources);
        let tangents = match control {
            Control::If(If { condition, arms: [a, b] }) => {
                let arms = [self.forward(&a, &seeds, heeds_zeros)?, self.forward(&b, &seeds, heeds_zeros)?];
                self.branch(If { condition, arms }, &given)
            }
            Control::Loop(mut body) => {
                let (count, plain) = (body.carried.len(), body.carried.len() + body.last.len());
                let firsts =
                    self.forward(&body.carried.iter().map(|own| own.first).collect::<Vec<_>>(), &seeds, heeds_zeros)?;
                let leaves: Vec<Node> = body.carried.iter().map(|own| self.input(self.shape(own.leaf))).collect();
                let pairs = body.carried.iter().map(|own| own.leaf).zip(leaves.iter().copied());
                seeds.extend(pairs.filter(|pair| reached.contains(&pair.0)));
                let outputs = self.forward(&body.outputs(), &seeds, heeds_zeros)?;
                let next = |k: usize| if reached.contains(&body.carried[k].leaf) { outputs[k] } else { leaves[k] };
                let tangents: Vec<_> =
                    (0..count).map(|k| Carried { leaf: leaves[k], first: firsts[k], next: next(k) }).collect();
                body.carried.extend(tangents);
                (body.last, body.stacked) = (outputs[count..plain].to_vec(), outputs[plain..].to_vec());
                self.closed_loop(body).split_off(count)
            }
        };
        Ok(self.substitute(&tangents, &bindings))
    }

    /// Each of `totals` is a leaf and what its argument has had so far; to that the region's share is added.
    pub(super) fn pull_region(
        &self,
        node: Node,
        cotangents: &Cotangents,
        totals: &[(Node, Node)],
    ) -> Result<Vec<Node>> {
        let totals = match self.region(node).control.clone() {
            Control::If(If { condition, arms }) => {
                let (sources, mut outside): (Vec<Node>, Vec<Node>) = totals.iter().copied().unzip();
                outside.extend(cotangents.values());
                let [a, b] = arms.map(|arm| {
                    let seed =
                        |(&k, &cotangent): (&usize, &Node)| Seed { output: arm[k], cotangent, has_exact_zeros: true };
                    self.backward(&cotangents.iter().map(seed).collect::<Vec<_>>(), &sources, totals)
                });
                self.branch(If { condition, arms: [a?, b?] }, &outside)
            }
            Control::Loop(body) => self.pull_loop(body, cotangents, totals)?,
        };
        Ok(self.substitute(&totals, &self.bindings(node)))
    }

    fn pull_loop(&self, body: Loop, cotangents: &Cotangents, totals: &[(Node, Node)]) -> Result<Vec<Node>> {
        let (one, zero, back) = (self.number(1.0), self.number(0.0), self.counter());
        let sources: Vec<Node> = totals.iter().map(|total| total.0).collect();
        let active = self.active(&body, &sources, cotangents);
        let inputs: Vec<Node> = active.iter().map(|&k| body.carried[k].leaf).chain(sources.iter().copied()).collect();
        let leaves: Vec<Node> = inputs.iter().map(|&input| self.input(self.shape(input))).collect();

        // A zero that one step hands to the next was computed, and cancels no infinite slope.
        let handed = |(&k, &cotangent): (&usize, &Node)| Seed {
            output: body.carried[k].next,
            cotangent,
            has_exact_zeros: false,
        };
        let mut seeds: Vec<Seed> = active.iter().zip(&leaves).map(handed).collect();
        for (k, output) in body.outputs().into_iter().enumerate().skip(body.carried.len()) {
            let cotangent = match cotangents.get(&k) {
                Some(&whole) if k < body.carried.len() + body.last.len() => self.select(back, zero, whole),
                Some(&rows) => self.row(rows, body.index, self.shape(output)),
                None => continue,
            };
            seeds.push(Seed { output, cotangent, has_exact_zeros: true });
        }
        let so_far: Vec<_> = sources.iter().copied().zip(leaves[active.len()..].iter().copied()).collect();
        let nexts = self.backward(&seeds, &inputs, &so_far)?;

        let taped = self.taped(&body, &nexts, &[&leaves[..], &[back]].concat());
        let (width, is_counted) = (taped.iter().map(|&node| self.len(node)).sum::<usize>(), self.is_zero(body.stop));
        let block = (if is_counted { TAPE } else { DOUBTFUL_TAPE } / width.max(1)).max(SHORTEST_BLOCK);
        if width > 0 && body.most > block {
            let (plain, blocks) = (body.carried.len() + body.last.len(), self.in_blocks(body, block));
            let padded = |(&k, &own): (&usize, &Node)| match k.checked_sub(plain) {
                Some(stack) => (k, self.slice(own, 0, blocks.most * self.len(blocks.stacked[stack]))),
                None => (k, own),
            };
            return self.pull_loop(blocks.clone(), &cotangents.iter().map(padded).collect(), totals);
        }
        let recorded = Loop { last: vec![self.add(body.index, one)], stacked: taped.clone(), ..body.clone() };
        let tape = self.closed_loop(recorded).split_off(body.carried.len());
        let count = if is_counted { self.number(body.most as f64) } else { tape[0] };
        let index = self.sub(self.sub(count, one), back);
        let reads = taped.iter().zip(&tape[1..]).map(|(&node, &rows)| (node, self.row(rows, index, self.shape(node))));
        let nexts = self.substitute(&nexts, &reads.chain([(body.index, index)]).collect::<Vec<_>>());

        let given =
            |&k: &usize| cotangents.get(&k).copied().unwrap_or_else(|| self.zeros(self.shape(body.carried[k].leaf)));
        let firsts = active.iter().map(given).chain(totals.iter().map(|total| total.1));
        let carried = firsts.enumerate().map(|(k, first)| Carried { leaf: leaves[k], first, next: nexts[k] }).collect();
        let stop = if is_counted { zero } else { self.less(index, one) };
        let finals = self.closed_loop(Loop { carried, stop, ..Loop::new(self, back, body.most) });
        let first = |(&k, &cotangent): (&usize, &Node)| Seed {
            output: body.carried[k].first,
            cotangent,
            has_exact_zeros: false,
        };
        let so_far: Vec<_> = sources.iter().copied().zip(finals[active.len()..].iter().copied()).collect();
        self.backward(&active.iter().zip(&finals).map(first).collect::<Vec<_>>(), &sources, &so_far)
    }

    /// The carried values that both move with `sources` and matter to a result that has a cotangent.
    fn active(&self, body: &Loop, sources: &[Node], cotangents: &Cotangents) -> Vec<usize> {
        let (outputs, reached) = (body.outputs(), Control::Loop(body.clone()).reached(self, sources));
        let mut matters: Vec<usize> = cotangents.keys().copied().collect();
        loop {
            let read = self.leaves(&matters.iter().map(|&k| outputs[k]).collect::<Vec<_>>());
            let (known, carried) = (matters.len(), body.carried.iter().enumerate());
            let new = carried.filter(|(k, own)| !matters.contains(k) && read.contains(&own.leaf)).map(|(k, _)| k);
            matters.extend(new.collect::<Vec<_>>());
            if matters.len() == known {
                return (0..body.carried.len())
                    .filter(|k| matters.contains(k) && reached.contains(&body.carried[*k].leaf))
                    .collect();
            }
        }
    }

    /// What `nexts` need of a forward step: its state, or if that is longer the values that they read of it.
    fn taped(&self, body: &Loop, nexts: &[Node], own_leaves: &[Node]) -> Vec<Node> {
        let mut state: Vec<Node> = body.carried.iter().map(|own| own.leaf).collect();
        let (forward, backward) = (self.between(&state, nexts), self.between(own_leaves, nexts));
        let read: FxHashSet<Node> = backward.iter().flat_map(|&node| self.args(node)).chain(nexts.to_vec()).collect();
        let is_read = |node: &Node| read.contains(node) && backward.binary_search(node).is_err();
        let values: Vec<Node> = forward.iter().copied().filter(is_read).collect();
        state.retain(|leaf| forward.binary_search(leaf).is_ok());
        let width = |nodes: &[Node]| nodes.iter().map(|&node| self.len(node)).sum::<usize>();
        if width(&values) < width(&state) { values } else { state }
    }

    /// The same steps as a loop over loops of `block` steps.
    fn in_blocks(&self, body: Loop, block: usize) -> Loop {
        let (outer, inner) = (self.counter(), self.counter());
        let index = self.add(self.mul(outer, self.number(block as f64)), inner);
        let is_last = self.less_or_equal(self.number(body.most as f64 - 1.0), index);
        let (most, is_counted) = (body.most.div_ceil(block), self.is_zero(body.stop));
        let Control::Loop(mut steps) = Control::Loop(body.clone()).substituted(self, &[(body.index, index)]) else {
            return body;
        };
        let leaves: Vec<Node> = body.carried.iter().map(|own| self.input(self.shape(own.leaf))).collect();
        steps.carried.iter_mut().zip(&leaves).for_each(|(own, &leaf)| own.first = leaf);
        steps.last.push(steps.stop);
        let stop = self.or(self.not_equal(steps.stop, self.number(0.0)), is_last);
        let mut results = self.closed_loop(Loop { index: inner, most: block, stop, ..steps });
        let stacked = results.split_off(body.carried.len() + body.last.len() + 1);
        let stop = results.pop().filter(|_| !is_counted).unwrap_or(body.stop);
        let last = results.split_off(body.carried.len());
        let carried = |(k, own): (usize, &Carried)| Carried { leaf: leaves[k], first: own.first, next: results[k] };
        Loop {
            index: outer,
            most,
            carried: body.carried.iter().enumerate().map(carried).collect(),
            last,
            stacked,
            stop,
        }
    }
}
