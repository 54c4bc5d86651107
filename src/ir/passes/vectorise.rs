//! Turns a formula for one step of a loop into operations on tables that hold all steps at once.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{Args, Binary, Graph, Layout, Node, Op, Reduction, Shape};

/// Where a table has the axis of the steps.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Order {
    /// Each step's entries lie together.
    Outer,
    /// Each entry's steps lie together.
    Inner,
}

impl Graph {
    /// The table of `body` when `leaf` takes the values in `table`. None if an operation has no form for that.
    pub fn vectorise(&self, leaf: Node, table: Node, body: Node, order: Order) -> Option<Node> {
        let nodes = self.between(&[leaf], &[body]);
        // A scalar's table is the same in both orders, and a sum does better along rows.
        let order_of = |node, order| if self.shape(node) == Shape::Scalar { Order::Outer } else { order };
        let mut wanted = FxHashSet::from_iter([(body, order_of(body, order))]);
        for &node in nodes.iter().rev() {
            for order in [Order::Outer, Order::Inner] {
                if wanted.contains(&(node, order)) {
                    wanted.extend(self.args(node).into_iter().map(|arg| (arg, order_of(arg, order))));
                }
            }
        }
        let count = self.len(table) / self.len(leaf);
        let mut steps = Vectoriser { g: self, count, order, tables: FxHashMap::default() };
        let by_step = if order == Order::Inner { self.transpose(table, self.len(leaf)) } else { table };
        steps.tables.extend([((leaf, Order::Outer), by_step), ((leaf, order), table)]);
        for &node in nodes.iter().filter(|&&node| node != leaf) {
            for order in [Order::Outer, Order::Inner].into_iter().filter(|&order| wanted.contains(&(node, order))) {
                steps.order = order;
                let table = self.broadcast(steps.operation(node)?, Shape::Vector(count * self.len(node)));
                steps.tables.insert((node, order), table);
            }
        }
        steps.order = order;
        Some(steps.table(body))
    }
}

struct Vectoriser<'a> {
    g: &'a Graph,
    count: usize,
    order: Order,
    tables: FxHashMap<(Node, Order), Node>,
}

impl Vectoriser<'_> {
    fn varying(&self, node: Node) -> Option<Node> {
        let order = if self.g.shape(node) == Shape::Scalar { Order::Outer } else { self.order };
        self.tables.get(&(node, order)).copied()
    }

    fn table(&self, node: Node) -> Node {
        let (g, len) = (self.g, self.g.len(node));
        let inner = if self.order == Order::Outer { len } else { 1 };
        self.varying(node).unwrap_or_else(|| g.repeat(g.broadcast(node, Shape::Vector(len)), self.count, inner))
    }

    /// A table of scalars as one of `len` equal entries each.
    fn widened(&self, table: Node, len: usize) -> Node {
        self.g.repeat(table, len, if self.order == Order::Outer { 1 } else { self.count })
    }

    /// The distance in a table between entries that are neighbours in one step.
    fn spacing(&self) -> usize {
        if self.order == Order::Outer { 1 } else { self.count }
    }

    /// A layout in an array of `len` entries, for every step at once.
    fn layout(&self, layout: &Layout, len: usize) -> Layout {
        let spaced = layout.scaled(self.spacing() as isize);
        match self.order {
            Order::Outer => Layout::new(spaced.offset, [(self.count, len as isize)].into_iter().chain(spaced.pairs())),
            Order::Inner => Layout::new(spaced.offset, spaced.pairs().chain([(self.count, 1)])),
        }
    }

    fn view(&self, source: Node, layout: &Layout) -> Node {
        let (g, len) = (self.g, self.g.len(source));
        let entries = g.view(self.table(source), self.layout(layout, len));
        // Past the end of one step's entries lie the next's.
        let is_inside = self.table(g.view(g.filled(1.0, Shape::Vector(len)), layout.clone()));
        g.select(is_inside, entries, g.number(0.0))
    }

    fn collapse(&self, by: Reduction, table: Node, times: usize, inner: usize) -> Node {
        self.g.collapse(by, table, times, inner * self.spacing())
    }

    /// An index into `len` entries as one into their table. A bad one stays bad.
    fn index(&self, index: Node, len: usize) -> Node {
        let (g, number) = (self.g, |number: usize| self.g.number(number as f64));
        let is_marked = g.op(index) == Op::Binary(Binary::Within) && g.args(index)[1] == number(len);
        let own = self.table(if is_marked { g.args(index)[0] } else { index });
        let starts = g.mul(g.iota(self.count), number(if self.order == Order::Outer { len } else { 1 }));
        let flat = g.add(g.mul(own, number(self.spacing())), self.widened(starts, g.len(index)));
        match is_marked {
            true => g.within(flat, number(len * self.count)),
            false => g.select(g.equal(own, g.within(own, number(len))), flat, g.number(-1.0)),
        }
    }

    /// The product of a matrix of `rows` by `inner` with one of `inner` by `cols`, given the strides of the first.
    fn product(&self, [a, b]: [Node; 2], [rows, inner, cols]: [usize; 3], [down, across]: [usize; 2]) -> Node {
        let left = self.view(a, &Layout::new(0, [(rows, down as isize), (cols, 0), (inner, across as isize)]));
        let right = self.view(b, &Layout::new(0, [(rows, 0), (cols, 1), (inner, cols as isize)]));
        self.collapse(Reduction::Sum, self.g.mul(left, right), inner, 1)
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn operation(&self, node: Node) -> Option<Node> {
        let (g, count) = (self.g, self.count);
        let (inst, len) = (g.inst(node), g.len(node));
        let (first, last) = (*inst.args.first()?, *inst.args.last()?);
        let (all, is_outer) = (Shape::Vector(count * len), self.order == Order::Outer);
        if len == 0 || inst.args.iter().any(|&arg| g.len(arg) == 0) {
            return None;
        }
        Some(match inst.op {
            Op::Splat => self.widened(self.table(first), len),
            Op::Unary(_) | Op::Binary(_) | Op::Select | Op::Frozen => {
                let wide = |&arg: &Node| match g.shape(arg) {
                    Shape::Scalar => self.varying(arg).map_or(arg, |table| self.widened(table, len)),
                    Shape::Vector(_) => self.table(arg),
                };
                g.build(inst.op, &inst.args.iter().map(wide).collect::<Args>(), all)
            }
            Op::Ensure(_) => {
                let holds = g.reduce(Reduction::Min, g.not_equal(self.table(first), g.number(0.0)));
                g.mul(self.table(last), g.build(inst.op, &[holds, g.number(1.0)], Shape::Scalar))
            }
            Op::Reduce(by) => self.collapse(by, self.table(first), g.len(first), 1),
            Op::Norm => g.sqrt(self.table(first)),
            Op::Collapse { by, times, inner } => self.collapse(by, self.table(first), times, inner),
            Op::At(index) => self.view(first, &Layout::run(index as isize, 1)),
            Op::Shift(_) | Op::View(_) => self.view(first, &g.as_view(node)?.1),
            Op::Place(id) if g.layout(id).is_within(len) => {
                g.place(self.table(first), &self.layout(&g.layout(id), len), all.len())
            }
            Op::Concat => {
                let turned = |table, rows| if is_outer { g.transpose(table, rows) } else { table };
                turned(g.concat(&inst.args.iter().map(|&part| turned(self.table(part), count)).collect::<Args>()), len)
            }
            Op::Gather if self.varying(first).is_none() => g.gather(first, self.table(last)),
            Op::Gather => g.gather(self.table(first), self.index(last, g.len(first))),
            Op::Scatter => g.scatter(self.table(first), self.index(last, len), all.len()),
            Op::Update { adds } => g.update(self.table(first), self.table(inst.args[1]), self.index(last, len), adds),
            Op::MatVec { transposed } if self.varying(first).is_none() => {
                let inner = g.len(last);
                let matrix = if transposed == is_outer {
                    first
                } else {
                    g.transpose(first, if transposed { inner } else { len })
                };
                if is_outer {
                    g.matmul(self.table(last), matrix, inner)
                } else {
                    g.matmul(matrix, self.table(last), inner)
                }
            }
            Op::MatVec { transposed } => {
                let inner = g.len(last);
                self.product([first, last], [len, inner, 1], if transposed { [1, len] } else { [inner, 1] })
            }
            Op::MatMul { inner } if (count * len) as f64 * inner as f64 <= crate::limits::ARRAY_ENTRIES as f64 => {
                self.product([first, last], [g.len(first) / inner, inner, g.len(last) / inner], [inner, 1])
            }
            Op::Call(id) if g.call(id).kernel.is_pointwise() => {
                let fixed = &inst.args[..inst.args.len() - 1];
                fixed
                    .iter()
                    .all(|&arg| self.varying(arg).is_none())
                    .then(|| g.build(inst.op, &[fixed, &[self.table(last)]].concat(), all))?
            }
            // Each step's evaluation must be counted, and the others need loops of their own.
            Op::Evaluated | Op::Place(_) | Op::MatMul { .. } | Op::SparseVec(_) | Op::Cumsum { .. } | Op::Call(_) => {
                return None;
            }
            Op::Region(_) | Op::Result(_) | Op::Const(_) | Op::Data(_) | Op::Input(_) | Op::Iota => return None,
        })
    }
}
