//! Builds loops, lists and folds from a body that has been evaluated once: written out if they are short, as
//! operations on tables if their steps are independent, and as regions otherwise.

use rustc_hash::FxHashSet;

use super::{Binary, Carried, Control, Element, Graph, If, Loop, Node, Op, Order, Reduction, Shape};
use crate::limits;

/// A loop is written out, where that helps, within these steps and operations. Closed forms then see all of it.
const WRITTEN_STEPS: usize = 64;
const WRITTEN_OPERATIONS: usize = 2_000;
/// Longer arrays are added up one after another, since their table would not stay in cache.
const LONGEST_TABLED_TERM: usize = 256;
/// How deep into a term its factors are looked for.
const DEEPEST: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Fold {
    By(Reduction),
    Product,
}

impl Fold {
    pub fn identity(self) -> f64 {
        if let Fold::By(reduction) = self { reduction.identity() } else { 1.0 }
    }

    pub fn combine(self, g: &Graph, total: Node, term: Node) -> Node {
        match self {
            Fold::Product => g.mul(total, term),
            Fold::By(Reduction::Sum) => g.add(total, term),
            Fold::By(Reduction::Max) => g.extreme(Binary::Max, total, term),
            Fold::By(Reduction::Min) => g.extreme(Binary::Min, total, term),
        }
    }
}

impl Graph {
    /// The results of a loop.
    pub fn looped(&self, body: Loop) -> Vec<Node> {
        let inside = self.between(&body.own_leaves(), &body.outputs());
        // The steps of a loop in a loop would multiply.
        let is_flat = inside.iter().all(|&node| !matches!(self.op(node), Op::Region(_)));
        let is_short = body.most <= WRITTEN_STEPS && body.most * inside.len() <= WRITTEN_OPERATIONS && is_flat;
        if body.most > 1 && !(is_short && self.is_zero(body.stop)) {
            return self.closed_loop(body);
        }
        let (outputs, plain) = (body.outputs(), body.carried.len() + body.last.len());
        let mut steps = vec![body.carried.iter().map(|own| own.first).collect::<Vec<_>>()];
        for step in 0..body.most {
            let carried = body.carried.iter().map(|own| own.leaf).zip(steps[step].clone());
            steps.push(
                self.substitute(&outputs, &carried.chain([(body.index, self.number(step as f64))]).collect::<Vec<_>>()),
            );
        }
        let rows = |k: usize| self.concat(&steps[1..].iter().map(|step| step[k]).collect::<Vec<_>>());
        steps[body.most][..plain].iter().copied().chain((plain..outputs.len()).map(rows)).collect()
    }

    /// The final values of a loop that stacks nothing, and has a scalar `count` of steps that may be 0 or less.
    /// What `outside` is computed from is computed even then.
    pub fn repeated(&self, mut body: Loop, count: Node, outside: &[Node]) -> Vec<Node> {
        let firsts: Vec<Node> = body.carried.iter().map(|own| own.first).collect();
        if let Some(count) = self.as_number(count) {
            return if count >= 1.0 { self.looped(Loop { most: count as usize, ..body }) } else { firsts };
        }
        let limit = self.number(limits::LOOP_STEPS as f64);
        let is_whole = if self.element(count) == Element::Number {
            self.equal(self.floor(count), count)
        } else {
            self.number(1.0)
        };
        let is_fine = self.and(is_whole, self.less_or_equal(count, limit));
        let message = format!("a loop's number of steps must be a whole number, and at most {}", limits::LOOP_STEPS);
        let count = self.ensure(is_fine, count, message);
        body.stop = self.or(body.stop, self.less_or_equal(count, self.add(body.index, self.number(1.0))));
        let outside = [outside, &firsts].concat();
        let arms = [self.looped(Loop { most: limits::LOOP_STEPS, ..body }), firsts];
        self.branch(If { condition: self.less(self.number(0.0), count), arms }, &outside)
    }

    /// The first of `first`, `first`·`factor`, ... for which `accepted` holds, where `trial` stands for it.
    pub fn search(&self, trial: Node, first: Node, factor: Node, accepted: Node) -> Node {
        let (index, leaf) = (self.counter(), self.input(Shape::Scalar));
        let has_trials = self.less(index, self.number(limits::SEARCH_TRIALS as f64));
        let is_usable = self.and(self.and(self.is_finite(leaf), self.not_equal(leaf, self.number(0.0))), has_trials);
        let usable = self.ensure(is_usable, leaf, "`backtrack` found no step that meets its condition");
        self.looped(Loop {
            carried: vec![Carried { leaf, first, next: self.mul(leaf, factor) }],
            last: vec![usable],
            stop: self.substitute(&[accepted], &[(trial, usable)])[0],
            ..Loop::new(self, index, limits::SEARCH_TRIALS + 1)
        })[1]
    }

    /// The nodes that say outside a search what its last step has computed, each with that node of its body.
    pub fn known_after(&self, region: Node) -> Vec<(Node, Node)> {
        let Op::Region(_) = self.op(region) else { return Vec::new() };
        let Control::Loop(body) = &self.region(region).control else { return Vec::new() };
        let mut nodes = self.between(&body.last, &[body.stop]);
        let others = self.reachable_through(&[body.stop], |node| !body.last.contains(&node) && !self.is_constant(node));
        if nodes.is_empty() || body.own_leaves().iter().any(|leaf| others.contains(leaf)) {
            return Vec::new();
        }
        nodes.extend(nodes.iter().flat_map(|&inner| self.known_after(inner)).map(|known| known.0).collect::<Vec<_>>());
        nodes.sort_unstable();
        nodes.dedup();
        let is_work = |op| !matches!(op, Op::Splat | Op::Shift(_) | Op::View(_) | Op::Update { .. } | Op::Region(_));
        nodes.retain(|node| is_work(self.op(*node)) && !body.last.contains(node));
        let lasts = body.last.iter().copied().zip(self.results(region).split_off(body.carried.len()));
        self.substitute(&nodes, &lasts.chain(self.bindings(region)).collect::<Vec<_>>())
            .into_iter()
            .zip(nodes)
            .collect()
    }

    /// `body` for `index` = 0, 1, ..., end to end.
    pub fn map(&self, index: Node, count: usize, body: Node) -> Node {
        if count == 0 || self.len(body) == 0 {
            return self.zeros(Shape::Vector(0));
        }
        self.tabled(index, count, body)
            .unwrap_or_else(|| self.looped(Loop { stacked: vec![body], ..Loop::new(self, index, count) })[0])
    }

    fn tabled(&self, index: Node, count: usize, body: Node) -> Option<Node> {
        let longest = self.between(&[index], &[body]).into_iter().chain([body]).map(|node| self.len(node)).max()?;
        (longest as f64 * count as f64 <= limits::ARRAY_ENTRIES as f64)
            .then(|| self.vectorise(index, self.iota(count), body, Order::Outer))?
    }

    /// `term` for `index` = 0, 1, ..., folded entry by entry. `count` must not be 0.
    pub fn fold(&self, fold: Fold, index: Node, count: usize, term: Node) -> Node {
        let (shape, len) = (self.shape(term), self.len(term));
        let is_tabled = match shape {
            Shape::Scalar => fold != Fold::Product || count > WRITTEN_STEPS,
            Shape::Vector(_) => fold != Fold::Product && (1..=LONGEST_TABLED_TERM).contains(&len),
        };
        match (is_tabled.then(|| self.tabled(index, count, term)).flatten(), fold) {
            (Some(table), Fold::Product) => self.product(table),
            (Some(table), Fold::By(by)) if shape == Shape::Scalar => self.reduce(by, table),
            (Some(table), Fold::By(by)) => self.collapse(by, table, count, len),
            (None, _) => self.looped(self.accumulation(fold, index, count, term))[0],
        }
    }

    /// The loop that folds `term` one step after another.
    pub fn accumulation(&self, fold: Fold, index: Node, count: usize, term: Node) -> Loop {
        let (leaf, first) = (self.input(self.shape(term)), self.filled(fold.identity(), self.shape(term)));
        Loop {
            carried: vec![Carried { leaf, first, next: fold.combine(self, leaf, term) }],
            ..Loop::new(self, index, count)
        }
    }

    /// The product of a vector's entries.
    pub fn product(&self, v: Node) -> Node {
        let index = self.counter();
        match self.len(v) {
            0 => self.number(1.0),
            len => self.looped(self.accumulation(Fold::Product, index, len, self.gather(v, index)))[0],
        }
    }

    /// One of the rows, each of `shape`, that lie end to end.
    pub fn row(&self, rows: Node, index: Node, shape: Shape) -> Node {
        let Shape::Vector(len) = shape else { return self.gather(rows, index) };
        self.gather(rows, self.add(self.iota(len), self.mul(index, self.number(len as f64))))
    }

    /// v[index], where that is known to exist wherever it is used.
    pub fn entry(&self, v: Node, index: Node) -> Node {
        self.gather(v, self.within(index, self.number(self.len(v) as f64)))
    }

    /// The sum of a scalar `term` over `index` from 0 to `end`, or if `reversed` from `end` to `count` − 1, where `end`
    /// varies with the `outer` leaves. None unless running sums give that: the term must separate into such factors.
    pub fn running_sum(
        &self,
        term: Node,
        (index, count): (Node, usize),
        end: Node,
        reversed: bool,
        outer: &[Node],
    ) -> Option<Node> {
        let [inner, others] = [&[index][..], outer].map(|leaves| FxHashSet::from_iter(self.between(leaves, &[term])));
        let is_empty = self.or(self.less(end, self.number(0.0)), self.less_or_equal(self.number(count as f64), end));
        let total = self
            .separated(term, [&inner, &others], DEEPEST)?
            .into_iter()
            .map(|(own, factor)| self.mul(factor, self.entry(self.cumsum(self.map(index, count, own), reversed), end)));
        Some(self.select(is_empty, self.number(0.0), total.reduce(|a, b| self.add(a, b))?))
    }

    /// `node` as a sum of products of a factor that is not among `others` and one that is not among `inner`.
    fn separated(
        &self,
        node: Node,
        sets @ [inner, others]: [&FxHashSet<Node>; 2],
        depth: usize,
    ) -> Option<Vec<(Node, Node)>> {
        let (one, args) = (self.number(1.0), self.args(node));
        let side = |position: usize| self.separated(args[position], sets, depth.checked_sub(1)?);
        match self.op(node) {
            _ if !others.contains(&node) => Some(vec![(node, one)]),
            _ if !inner.contains(&node) => Some(vec![(one, node)]),
            Op::Unary(super::Unary::Neg) => Some(side(0)?.into_iter().map(|(a, b)| (a, self.neg(b))).collect()),
            // A difference is left alone: its two running sums could cancel.
            Op::Binary(Binary::Add) => Some([side(0)?, side(1)?].concat()),
            Op::Binary(op @ (Binary::Mul | Binary::Div)) => match (&side(0)?[..], &side(1)?[..]) {
                (terms, &[(c, d)]) => {
                    Some(terms.iter().map(|&(a, b)| (self.binary(op, a, c), self.binary(op, b, d))).collect())
                }
                (&[(a, b)], terms) if op == Binary::Mul => {
                    Some(terms.iter().map(|&(c, d)| (self.mul(a, c), self.mul(b, d))).collect())
                }
                _ => None,
            },
            _ => None,
        }
    }
}
