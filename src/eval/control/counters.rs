//! The loops and integrals around an expression. A body is evaluated once, with a leaf for the step that it is in.
//! Only one that needs the step while compiling, as a size does, is evaluated again for each.

use crate::eval::Checker;
use crate::eval::demands::{Wish, Written};
use crate::eval::value::Num;
use crate::ir::{Changes, Element, Fold, Node, Op, Reduction};
use crate::limits;
use crate::source::{Diagnostic, Result};

/// Closed forms see more of arrays and sets that are written out. A list of them is, within these steps and evaluations.
const SHORT_LIST: usize = 512;
const SHORT_LIST_EVALUATIONS: usize = 50_000;
/// Arrays of unknowns are within these, unless something looks for a closed form and finds none.
const SHORTEST_LIST: usize = 32;
/// And within these steps, if the file has no meaning otherwise.
const LONGEST_WRITTEN_LIST: usize = 20_000;
/// A value is worked out for every step only if that makes no more entries than this.
const MOST_FORESEEN: f64 = (1 << 26) as f64;

#[derive(Clone, Copy)]
pub struct Counter {
    pub leaf: Node,
    /// The most steps that it takes.
    pub count: usize,
    pub counts: Counts,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Counts {
    /// The steps of a list or a sum, from 0.
    List,
    /// Those of a `for` statement that takes them all.
    Statement,
    /// Those of a loop whose end only a run can tell.
    Open,
    /// The leaf is the variable of an integral, and this its points.
    Points(Node),
}

impl Counter {
    pub fn is_foreseen(&self) -> bool {
        matches!(self.counts, Counts::List | Counts::Statement)
    }
}

pub fn steps_within_limit(count: f64) -> Result<usize> {
    if count > limits::LOOP_STEPS as f64 {
        return Err(Diagnostic::limit(format!("a loop of {count:e} steps"), format!("{} steps", limits::LOOP_STEPS)));
    }
    Ok(count as usize)
}

impl Checker<'_> {
    /// What `body` gives for any step of `counter`. None if it needed the step, and so must be written out.
    pub fn once<T>(&mut self, counter: Counter, body: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        let (warnings, fuel) = (self.declared.warnings.len(), self.budget.fuel);
        let result = self.within(|context| context.counters.push(counter), body);
        let (wish, is_pinned) = (self.demands.wished.remove(&counter.leaf), self.demands.pinned.remove(&counter.leaf));
        // A table of pairs is long even where its sides are short.
        let is_side = |leaf| wish == Some(Wish::Unknowns) && self.demands.wished.get(&leaf) == Some(&Wish::Unknowns);
        let around = self.context.counters.iter().filter(|own| is_side(own.leaf));
        let (around, steps): (Vec<Node>, Vec<usize>) = around.map(|own| (own.leaf, own.count)).unzip();
        let steps = steps.into_iter().fold(counter.count, usize::saturating_mul);
        let needed = wish.filter(|_| counter.count <= LONGEST_WRITTEN_LIST).map(|wish| match steps {
            _ if steps > SHORT_LIST || counter.count * (fuel - self.budget.fuel) > SHORT_LIST_EVALUATIONS => {
                Written::Long
            }
            _ if steps > SHORTEST_LIST && wish == Wish::Unknowns => Written::Short,
            _ => Written::Fewest,
        });
        if is_pinned || needed.is_some_and(|needed| needed <= self.input.written || result.is_err()) {
            self.declared.warnings.truncate(warnings);
            return Ok(None);
        }
        if needed.is_some() {
            self.demands.unmet = self.demands.unmet.into_iter().chain(needed).min();
            self.demands.wished.retain(|leaf, _| !around.contains(leaf));
        }
        result.map(Some)
    }

    /// The counters that `node` depends on, outermost first.
    pub fn counters_of(&self, node: Node) -> Vec<Counter> {
        let leaves: Vec<Node> = self.context.counters.iter().map(|own| own.leaf).collect();
        let reached = self.g.between(&leaves, &[node]);
        self.context.counters.iter().copied().filter(|own| reached.binary_search(&own.leaf).is_ok()).collect()
    }

    pub fn is_counted(&self, node: Node) -> bool {
        !self.counters_of(node).is_empty()
    }

    /// Whether `node` varies with the variable of an integral.
    pub fn is_integrated(&self, node: Node) -> bool {
        let variables = self.context.counters.iter().filter(|own| matches!(own.counts, Counts::Points(_)));
        self.g.depends_on(node, &variables.map(|own| own.leaf).collect::<Vec<_>>())
    }

    /// Whether it stands for one number. In an integrand so does a function, such as `t - s`, at each of its points.
    pub fn is_pointwise(&self, num: &Num) -> bool {
        num.is_number() || (num.is_function() && self.is_integrated(num.node))
    }

    /// Whether every value that `node` takes could be worked out while compiling.
    pub fn is_foreseen(&self, node: Node) -> bool {
        let is_counter = |leaf| self.context.counters.iter().any(|own| own.leaf == leaf && own.is_foreseen());
        self.g
            .leaves(&[node])
            .into_iter()
            .all(|leaf| self.g.changes(leaf) == Changes::WithParameters || is_counter(leaf))
    }

    /// Wishes the lists that `node` varies with, or all of them, written out.
    pub fn wish_written_out(&mut self, node: Option<Node>, wish: Wish) {
        let counters = node.map_or_else(|| self.context.counters.clone(), |node| self.counters_of(node));
        for own in counters.into_iter().filter(|own| own.counts == Counts::List) {
            let known = self.demands.wished.entry(own.leaf).or_insert(wish);
            *known = wish.max(*known);
        }
    }

    /// Whether a foreseen condition holds in few steps.
    pub fn is_rare(&mut self, condition: Node) -> Result<bool> {
        let steps: f64 = self.counters_of(condition).iter().map(|own| own.count as f64).product();
        Ok(self.is_foreseen(condition)
            && self.over_steps(Reduction::Sum, condition)?.is_some_and(|count| 4.0 * count < steps))
    }

    /// The least and the greatest entry of a node over all steps, if its formula shows them and that they are whole.
    pub fn whole_bounds(&self, node: Node) -> Option<[f64; 2]> {
        let (g, sum) = (self.g, self.g.combination(node));
        sum.terms
            .iter()
            .try_fold([sum.constant; 2], |[least, most], &(term, factor)| {
                let counter = self.context.counters.iter().find(|own| own.leaf == term && own.is_foreseen());
                let count = counter.map(|own| own.count).or((g.op(term) == Op::Iota).then(|| g.len(term)))?;
                let reach = factor * (count as f64 - 1.0);
                Some([least + reach.min(0.0), most + reach.max(0.0)])
            })
            .filter(|_| g.element(node) != Element::Number || sum.constant.fract() == 0.0)
    }

    /// The entries of a foreseen node over all steps, reduced. None if there are too many.
    pub fn over_steps(&mut self, by: Reduction, node: Node) -> Result<Option<f64>> {
        let (g, node) = (self.g, self.without_parameters(node)?);
        let counters = self.counters_of(node);
        if let Some([least, most]) = self.whole_bounds(node).filter(|_| by != Reduction::Sum) {
            return Ok(Some(if by == Reduction::Min { least } else { most }));
        }
        if !counters.is_empty()
            && counters.iter().map(|own| own.count as f64).product::<f64>() * g.len(node) as f64 > MOST_FORESEEN
        {
            return Ok(None);
        }
        let folded =
            counters.iter().rev().fold(g.reduce(by, node), |term, own| g.fold(Fold::By(by), own.leaf, own.count, term));
        Ok(Some(g.constant(folded)?[0]))
    }

    /// One of the entries of `values` where `holds` does, over all steps: none if there is none, or too many to tell.
    pub fn example(&mut self, holds: Node, values: Node) -> Result<Option<Option<f64>>> {
        let g = self.g;
        let Some(found) = self.over_steps(Reduction::Max, holds)? else { return Ok(None) };
        let least =
            (found > 0.0).then(|| self.over_steps(Reduction::Min, g.select(holds, values, g.number(f64::INFINITY))));
        Ok(Some(least.transpose()?.flatten()))
    }
}
