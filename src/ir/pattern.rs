//! Which entries of an input each entry of an output depends on: the sparsity of a Jacobian.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Binary, Control, Graph, If, Layout, Loop, Node, Op};
use crate::kernels::{Buffer, Pattern, Sparse};

/// The most entries that a pattern may have before it is given up as too dense.
const MOST_ENTRIES: usize = 25_000_000;

/// The operations from an input to an output. It holds no graph, so the pattern can wait until it is wanted.
pub struct Dependence {
    width: usize,
    rows: usize,
    /// The first is the input. Empty if the output does not depend on it.
    steps: Vec<Link>,
}

struct Link {
    op: Op,
    len: usize,
    args: Vec<LinkArgument>,
    sparse: Option<Arc<Sparse>>,
    layout: Option<Layout>,
}

struct LinkArgument {
    /// The step that computes it, if it depends on the input.
    step: Option<usize>,
    len: usize,
    /// Its value, if that is constant and shapes the pattern: an index, a condition or a factor.
    value: Option<Arc<Buffer>>,
}

impl Graph {
    pub fn dependence(&self, output: Node, input: Node) -> Dependence {
        let output = self.without_regions(&[output], &[input])[0];
        let nodes = self.between(&[input], &[output]);
        let steps: FxHashMap<Node, usize> = nodes.iter().copied().zip(0..).collect();
        let link = |&node: &Node| {
            let inst = self.inst(node);
            let argument = |(position, &arg): (usize, &Node)| {
                let matters = match inst.op {
                    Op::Select | Op::MatVec { .. } => position == 0,
                    Op::Gather | Op::Scatter => position == 1,
                    Op::Update { .. } => position == 2,
                    op => matches!(op, Op::Binary(Binary::Mul | Binary::Gated)) && self.len(arg) > 1,
                };
                let value = (matters && self.is_constant(arg)).then(|| self.peek(arg)).flatten();
                LinkArgument { step: steps.get(&arg).copied(), len: self.len(arg), value }
            };
            let sparse = if let Op::SparseVec(id) = inst.op { Some(self.sparse(id)) } else { None };
            Link {
                op: inst.op,
                len: inst.shape.len(),
                args: inst.args.iter().enumerate().map(argument).collect(),
                sparse,
                layout: if let Op::View(id) | Op::Place(id) = inst.op { Some(self.layout(id)) } else { None },
            }
        };
        Dependence { width: self.len(input), rows: self.len(output), steps: nodes.iter().map(link).collect() }
    }

    /// Formulas that depend on every entry of `inputs` that `roots` do, and on few more. A region whose form gives no
    /// such formula stays, and depends on all that it captures.
    fn without_regions(&self, roots: &[Node], inputs: &[Node]) -> Vec<Node> {
        let mut pairs = Vec::new();
        for node in self.between(inputs, roots).into_iter().filter(|&node| matches!(self.op(node), Op::Region(_))) {
            let region = self.region(node);
            let results = match &region.control {
                Control::If(If { arms: [a, b], .. }) => Some(self.without_regions(
                    &a.iter().zip(b).map(|(&a, &b)| self.add(a, b)).collect::<Vec<_>>(),
                    &region.leaves,
                )),
                Control::Loop(body) if body.is_map(self) => self.by_rows(body, &region.leaves),
                Control::Loop(body) => self.by_entries(body, &region.leaves),
            };
            let Some(results) = results else { continue };
            let args = self.substitute(&self.args(node), &pairs);
            let results = self.substitute(&results, &region.leaves.iter().copied().zip(args).collect::<Vec<_>>());
            pairs.extend(self.results(node).into_iter().zip(results));
        }
        self.substitute(roots, &pairs)
    }

    /// A row of a map depends on all that its step gathers, and on what it reads whole.
    fn by_rows(&self, body: &Loop, leaves: &[Node]) -> Option<Vec<Node>> {
        let is_read = |node: Node| self.op(node) == Op::Gather && leaves.contains(&self.args(node)[0]);
        let rows = |&row: &Node| {
            let mut read = self.reachable_through(&[row], |node| !is_read(node) && !self.is_constant(node));
            read.retain(|node| is_read(*node) || leaves.contains(node));
            let all = read.into_iter().fold(self.number(0.0), |sum, node| self.add(sum, self.sum(node)));
            self.vectorise(body.index, self.iota(body.most), self.broadcast(all, self.shape(row)), super::Order::Outer)
        };
        body.stacked.iter().map(rows).collect()
    }

    /// In a loop that treats each entry alone, an entry depends on that of each capture.
    fn by_entries(&self, body: &Loop, leaves: &[Node]) -> Option<Vec<Node>> {
        let sources = [leaves, &body.own_leaves()].concat();
        let outputs = self.without_regions(&body.outputs(), &sources);
        let is_alone = |node: &Node| sources.contains(node) || self.op(*node).is_pointwise();
        let all = |&output: &Node| {
            let fitting = leaves.iter().filter(|&&leaf| self.len(leaf) == 1 || self.shape(leaf) == self.shape(output));
            let each = |&leaf: &Node| if self.len(leaf) == 1 { self.sum(leaf) } else { leaf };
            fitting.map(each).fold(self.zeros(self.shape(output)), |sum, leaf| self.add(sum, leaf))
        };
        (body.stacked.is_empty() && self.between(&sources, &outputs).iter().all(is_alone))
            .then(|| outputs.iter().map(all).collect())
    }

    /// About how many arithmetic operations `output` takes when `input` changes.
    pub fn cost(&self, output: Node, input: Node) -> f64 {
        self.between(&[input], &[output]).into_iter().map(|node| self.own_cost(node)).sum()
    }

    pub fn own_cost(&self, node: Node) -> f64 {
        /// The steps that a loop which may stop early is taken to need.
        const LIKELY_STEPS: usize = 100;
        let (inst, len) = (self.inst(node), self.len(node) as f64);
        let read: f64 = inst.args.iter().map(|&arg| self.len(arg) as f64).sum();
        match inst.op {
            Op::SparseVec(id) => 2.0 * self.sparse(id).stored() as f64,
            Op::MatMul { inner } => 0.3 * len * inner as f64,
            Op::Call(_) => 100.0 * read,
            Op::Input(_) | Op::Result(_) => 0.0,
            Op::Update { .. } => self.len(inst.args[1]) as f64,
            op if op.is_selection() => 0.3 * len,
            Op::Binary(Binary::Pow) => 8.0 * len,
            Op::Region(_) => {
                let control = &self.region(node).control;
                let steps = match control {
                    Control::Loop(body) if self.is_zero(body.stop) => body.most,
                    Control::Loop(body) => body.most.min(LIKELY_STEPS),
                    Control::If(_) => 1,
                };
                steps as f64 * self.varying(&control.roots()).into_iter().map(|node| self.own_cost(node)).sum::<f64>()
            }
            _ => 0.3 * read.max(len),
        }
    }
}

impl Dependence {
    /// One line for each entry of the output. None if it is dense, or was on the way.
    pub fn pattern(&self) -> Option<Pattern> {
        let most = (self.width.saturating_mul(self.width) / 2).clamp(10_000, MOST_ENTRIES);
        let mut start = Pattern::new(self.width);
        if self.steps.is_empty() {
            (0..self.rows).for_each(|_| start.push([]));
            return Some(start);
        }
        (0..self.width as u32).for_each(|i| start.push([i]));
        let mut last_use = vec![0; self.steps.len()];
        for (position, link) in self.steps.iter().enumerate() {
            link.moving().for_each(|step| last_use[step] = position);
        }
        let mut patterns = vec![Some(Rc::new(start))];
        for (position, link) in self.steps.iter().enumerate().skip(1) {
            patterns.push(Some(link.pattern(&patterns, self.width, most)?));
            link.moving().filter(|&step| last_use[step] == position).for_each(|step| patterns[step] = None);
        }
        patterns.pop()?.map(Rc::unwrap_or_clone)
    }
}

impl Link {
    fn moving(&self) -> impl Iterator<Item = usize> + '_ {
        self.args.iter().filter_map(|arg| arg.step)
    }

    fn pattern(&self, patterns: &[Option<Rc<Pattern>>], width: usize, most: usize) -> Option<Rc<Pattern>> {
        let given: Vec<Option<&Rc<Pattern>>> = self.args.iter().map(|arg| patterns[arg.step?].as_ref()).collect();
        let first = given.iter().flatten().next()?;
        let is_masked = self
            .args
            .iter()
            .any(|arg| arg.value.as_ref().is_some_and(|value| self.op == Op::Select || value.contains(&0.0)));
        if self.op.is_pointwise()
            && !is_masked
            && first.lines() == self.len
            && given.iter().flatten().all(|other| Rc::ptr_eq(first, other))
        {
            return Some(Rc::clone(first));
        }
        let table = self.table();
        let line = |arg: usize, entry: usize| given[arg].map_or(&[][..], |pattern| pattern.line(entry));
        // Counting first keeps a dense pattern from being built at all.
        let mut count = 0;
        for i in 0..self.len {
            self.reads(i, &table, &mut |arg, entry| count += line(arg, entry).len());
            if count > most {
                return None;
            }
        }
        let (mut pattern, mut union) = (Pattern::new(width), Vec::new());
        for i in 0..self.len {
            self.reads(i, &table, &mut |arg, entry| union.extend_from_slice(line(arg, entry)));
            union.sort_unstable();
            union.dedup();
            pattern.push(union.drain(..));
        }
        Some(Rc::new(pattern))
    }

    /// For an operation that writes, the entries that go to each place; for a concatenation, the part and entry of each place.
    fn table(&self) -> Pattern {
        let mut table = Pattern::new(self.len);
        match (self.op, &self.args[..]) {
            (Op::Place(_), [values]) if let Some(layout) = &self.layout => {
                let places = (0..values.len).map(|entry| layout.position(entry) as usize);
                places.for_each(|place| table.push((place < self.len).then_some(place as u32)));
                return table.transposed();
            }
            (Op::Scatter | Op::Update { .. }, [.., LinkArgument { value: Some(index), .. }]) => {
                index.iter().for_each(|&place| table.push(((place as usize) < self.len).then_some(place as u32)));
                return table.transposed();
            }
            (Op::Concat, parts) => {
                for (part, arg) in (0..).zip(parts) {
                    (0..arg.len as u32).for_each(|entry| table.push([part, entry]));
                }
            }
            _ => {}
        }
        table
    }

    /// Tells each argument and entry that entry `i` of the result reads.
    fn reads(&self, i: usize, table: &Pattern, read: &mut dyn FnMut(usize, usize)) {
        let args = &self.args;
        let known = |arg: usize, entry: usize| args[arg].value.as_ref().map(|value| value[entry.min(value.len() - 1)]);
        let mut each = |arg: usize, entries: &mut dyn Iterator<Item = usize>| {
            if args[arg].step.is_some() {
                entries.filter(|&entry| entry < args[arg].len).for_each(|entry| read(arg, entry));
            }
        };
        let mut one = |arg: usize, entry: usize| each(arg, &mut [entry].into_iter());
        let aligned = |arg: usize| if args[arg].len == 1 { 0 } else { i };
        match self.op {
            Op::Frozen => {}
            Op::Select => {
                let is_possible = |arg: &usize| known(0, i).is_none_or(|condition| (condition != 0.0) == (*arg == 1));
                [1, 2].into_iter().filter(is_possible).for_each(|arg| one(arg, aligned(arg)));
            }
            op if op.is_pointwise() => {
                if (0..args.len()).all(|arg| known(arg, i) != Some(0.0)) {
                    (0..args.len()).for_each(|arg| one(arg, aligned(arg)));
                }
            }
            Op::At(index) => one(0, index),
            Op::Concat => one(table.line(i)[0] as usize, table.line(i)[1] as usize),
            Op::Shift(offset) => one(0, i.wrapping_add_signed(offset)),
            Op::Gather if args[1].value.is_some() => known(1, i).into_iter().for_each(|index| one(0, index as usize)),
            Op::Scatter if args[1].value.is_some() => each(0, &mut table.line(i).iter().map(|&entry| entry as usize)),
            Op::Place(_) => each(0, &mut table.line(i).iter().map(|&entry| entry as usize)),
            Op::Update { adds } if args[2].value.is_some() => {
                let written = table.line(i);
                each(0, &mut (adds || written.is_empty()).then_some(i).into_iter());
                each(1, &mut written.iter().map(|&entry| entry as usize));
            }
            Op::Update { .. } => {
                one(0, i);
                each(1, &mut (0..args[1].len));
            }
            Op::View(_) => self.layout.iter().for_each(|layout| one(0, layout.position(i) as usize)),
            Op::Collapse { times, inner, .. } => {
                each(0, &mut (0..times).map(|k| (i / inner * times + k) * inner + i % inner))
            }
            Op::Cumsum { reversed } => each(0, &mut if reversed { i..self.len } else { 0..i + 1 }),
            Op::SparseVec(_) => {
                each(0, &mut self.sparse.iter().flat_map(|matrix| matrix.row(i).0).map(|&j| j as usize))
            }
            Op::MatVec { transposed } => {
                let slot = |j: usize| if transposed { j * self.len + i } else { i * args[1].len + j };
                each(0, &mut (0..args[1].len).map(slot));
                each(1, &mut (0..args[1].len).filter(|&j| known(0, slot(j)) != Some(0.0)));
            }
            Op::MatMul { inner } => {
                let cols = args[1].len / inner;
                each(0, &mut (0..inner).map(|k| i / cols * inner + k));
                each(1, &mut (0..inner).map(|k| k * cols + i % cols));
            }
            _ => (0..args.len()).for_each(|arg| each(arg, &mut (0..args[arg].len))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{Reduction, Shape};

    /// With positive coefficients nothing cancels, so the pattern is exactly where unit vectors have an effect.
    #[test]
    fn is_exactly_where_a_positive_linear_map_has_entries() {
        let g = Graph::default();
        let x = g.input(Shape::Vector(6));
        let index = g.data(&[5.0, 0.0, 0.0, 2.0, 3.0, 3.0]);
        let mask = g.data(&[1.0, 0.0, 2.0, 0.0, 0.0, 1.0]);
        let matrix = g.data(&[1.0, 0.0, 0.0, 2.0, 0.0, 0.0, 0.0, 0.0, 3.0, 0.0, 0.0, 1.0]);
        let sparse = g.add_sparse(Arc::new(Sparse::from_entries(2, 6, vec![(0, 4, 1.0), (1, 1, 2.0), (1, 2, 1.0)])));
        let outputs = [
            g.add(g.shift(x, -2, 6), g.mul(mask, x)),
            g.select(mask, g.gather(x, index), g.splat(g.at(x, 4), 6)),
            g.concat(&[g.scatter(x, index, 7), g.sum(g.slice(x, 1, 2)), mask]),
            g.repeat(g.collapse(Reduction::Sum, x, 3, 2), 2, 1),
            g.cumsum(g.transpose(x, 2), true),
            g.matvec(matrix, g.sparse_vec(sparse, x), true),
            g.matvec(matrix, x, false),
            g.matmul(x, g.data(&[1.0; 6]), 3),
            mask,
        ];
        for output in outputs {
            let columns = g.dependence(output, x).pattern().unwrap().transposed();
            let at =
                |x_value: &[f64]| g.evaluate(output, &[(x, Arc::new(Buffer::from_vec(x_value.to_vec())))]).unwrap();
            for j in 0..6 {
                let (base, moved) = (at(&[0.0; 6]), at(&std::array::from_fn::<_, 6, _>(|i| f64::from(i == j))));
                let expected: Vec<u32> = (0..base.len()).filter(|&i| base[i] != moved[i]).map(|i| i as u32).collect();
                assert_eq!(columns.line(j), expected, "column {j} of {:?}", g.op(output));
            }
        }
    }

    #[test]
    fn gives_up_on_a_dense_pattern_before_building_it() {
        let g = Graph::default();
        let x = g.input(Shape::Vector(100_000));
        assert!(g.dependence(g.add(x, g.sum(x)), x).pattern().is_none());
    }
}
