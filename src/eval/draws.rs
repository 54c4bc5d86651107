//! Random numbers without a seed. A draw is a pure function of a key, which is made of the number of its site and of
//! counters: the run's seed, the iteration, and the steps of the loops around it.

use std::mem::{replace, take};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Checker;
use super::control::counters::Counts;
use super::value::Value;
use crate::ir::{Graph, Node};
use crate::kernels::Buffer;
use crate::model::chance::mixed;

/// The sites that are not counted among the file's first count from here.
const LATER_SITES: u64 = 1 << 40;

/// How many sites there have been. Those that a declaration evaluates for the first time are counted apart, so that
/// their numbers do not depend on the others.
#[derive(Clone, Copy, Default)]
pub struct Sites {
    first: u64,
    later: u64,
}

type CallKey = (usize, Vec<Node>);

#[derive(Default)]
pub struct Draws {
    pub sites: Sites,
    /// What the draws at hand depend on, beside the loops of the context from `skipped` on.
    stream: Vec<Node>,
    skipped: usize,
    /// The calls that have drawn, and whether one of them is being repeated.
    calls: FxHashSet<CallKey>,
    is_repeat: bool,
    /// The sites of the function that is being defined, with their numbers.
    open: Option<Vec<(Node, u64)>>,
    /// Those of finished functions, which each call replaces. The first call outside a run takes the number.
    closed: FxHashMap<Node, Option<u64>>,
}

impl Draws {
    fn next_site(&mut self, is_first: bool) -> u64 {
        let count = if is_first { &mut self.sites.first } else { &mut self.sites.later };
        *count += 1;
        *count + if is_first { 0 } else { LATER_SITES }
    }

    /// The sites of functions that `node` draws from.
    pub fn sites_in(&self, g: &Graph, node: Node) -> Vec<Node> {
        let mut found = g.between(&self.closed.keys().copied().collect::<Vec<_>>(), &[node]);
        found.retain(|site| self.closed.contains_key(site));
        found
    }
}

impl Checker<'_> {
    /// With `lists`, the steps of lists and sums count too.
    fn draw_counters(&self, lists: bool) -> Vec<Node> {
        let counts = |counts| matches!(counts, Counts::Statement | Counts::Open) || (lists && counts == Counts::List);
        let loops = self.context.counters.iter().skip(self.memory.draws.skipped).filter(|own| counts(own.counts));
        self.memory.draws.stream.iter().copied().chain(loops.map(|own| own.leaf)).collect()
    }

    fn key_of(&mut self, number: u64, counters: &[Node]) -> Node {
        let site = self.g.shared_data(Arc::new(Buffer::from_vec(vec![number as f64])));
        self.memory.draws.open.iter_mut().for_each(|open| open.push((site, number)));
        if counters.is_empty() { site } else { mixed(self.g, &[&[site], counters].concat()) }
    }

    /// The key of a new draw, and whether it is final. All steps of the lists around it share one.
    pub fn draw_key(&mut self) -> (Node, bool) {
        let (counters, draws) = (self.draw_counters(false), &mut self.memory.draws);
        let number = draws.next_site(!draws.is_repeat && draws.stream.is_empty());
        (self.key_of(number, &counters), self.memory.draws.open.is_none())
    }

    /// The position of the step at hand among those of the lists around a draw, and how many there are.
    pub fn list_step(&self) -> (Node, f64) {
        let (g, lists) = (self.g, self.context.counters.iter().skip(self.memory.draws.skipped));
        lists.filter(|own| own.counts == Counts::List).fold((g.number(0.0), 1.0), |(step, steps), own| {
            (g.add(g.mul(step, g.number(own.count as f64)), own.leaf), steps * own.count as f64)
        })
    }

    /// `node`, which calling a function gave, with new draws for that function's.
    pub fn drawn_anew(&mut self, node: Node) -> Node {
        let (sites, counters) = (self.memory.draws.sites_in(self.g, node), self.draw_counters(true));
        let mut pairs = Vec::new();
        for site in sites {
            let draws = &mut self.memory.draws;
            let own = draws.closed.get_mut(&site).filter(|_| counters.is_empty()).and_then(Option::take);
            let number = own.unwrap_or_else(|| draws.next_site(false));
            pairs.push((site, self.key_of(number, &counters)));
        }
        self.g.substitute(&[node], &pairs)[0]
    }

    pub fn with_new_draws(&mut self, value: &Value) -> Value {
        value.map_parts(&mut |num| {
            let node = self.drawn_anew(num.node);
            num.with_node(node)
        })
    }

    /// Runs `body`, which evaluates a function once for all of its calls.
    pub fn defining<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.memory.draws.open.replace(Vec::new());
        let result = body(self);
        let sites = replace(&mut self.memory.draws.open, outer).unwrap_or_default();
        self.memory.draws.closed.extend(sites.into_iter().map(|(site, number)| (site, Some(number))));
        result
    }

    /// What `body` gives for a call, and whether it drew.
    pub fn noting_draws<T>(&mut self, call: &CallKey, body: impl FnOnce(&mut Self) -> T) -> (T, bool) {
        let draws = &mut self.memory.draws;
        let (before, outer) = (draws.sites.first + draws.sites.later, draws.is_repeat);
        draws.is_repeat |= draws.calls.contains(call);
        let result = body(self);
        let draws = &mut self.memory.draws;
        let has_drawn = draws.sites.first + draws.sites.later != before;
        draws.is_repeat = outer;
        draws.calls.extend(has_drawn.then(|| call.clone()));
        (result, has_drawn)
    }

    /// A stream that no other has.
    pub fn own_stream(&mut self) -> Vec<Node> {
        let number = self.memory.draws.next_site(false);
        [self.draw_counters(true), vec![self.g.number(number as f64)]].concat()
    }

    /// Runs `body` so that its draws depend on `stream` and on nothing around it.
    pub fn in_stream<T>(&mut self, stream: Vec<Node>, body: impl FnOnce(&mut Self) -> T) -> T {
        let (loops, draws) = (self.context.counters.len(), &mut self.memory.draws);
        let outer = (
            replace(&mut draws.stream, stream),
            replace(&mut draws.skipped, loops),
            take(&mut draws.sites),
            draws.open.take(),
        );
        let result = body(self);
        let draws = &mut self.memory.draws;
        (draws.stream, draws.skipped, draws.sites, draws.open) = outer;
        result
    }
}
