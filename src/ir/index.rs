//! Indices as formulas: their strides, and the views that they read and write.

use super::{Binary, Graph, Layout, Node, Op, Reduction, Shape, Unary};

/// A table is taken a section at a time along an axis up to this long, if each section is this long.
pub(super) const MOST_SECTIONS: usize = 128;
pub(super) const SHORTEST_SECTION: usize = 256;

/// How many operations of an index are looked into.
const MOST_OPERATIONS: usize = 64;
/// Larger offsets and strides could overflow, and lie in no array.
const LARGEST: f64 = 1e9;

/// A constant plus multiples of nodes that are no sums or multiples themselves.
#[derive(Default)]
pub struct Combination {
    pub constant: f64,
    pub terms: Vec<(Node, f64)>,
}

impl Graph {
    pub fn combination(&self, node: Node) -> Combination {
        let (mut sum, mut pending, mut left) = (Combination::default(), vec![(node, 1.0)], MOST_OPERATIONS);
        while let Some((node, factor)) = pending.pop() {
            let args = self.args(node);
            left = left.saturating_sub(1);
            match (self.op(node), args.last().and_then(|&last| self.as_number(last))) {
                (Op::Const(bits), _) => sum.constant += factor * f64::from_bits(bits),
                (Op::Splat, _) => pending.push((args[0], factor)),
                (Op::Unary(Unary::Neg), _) if left > 0 => pending.push((args[0], -factor)),
                (Op::Binary(Binary::Add), _) if left > 0 => pending.extend([(args[0], factor), (args[1], factor)]),
                (Op::Binary(Binary::Sub), _) if left > 0 => pending.extend([(args[0], factor), (args[1], -factor)]),
                (Op::Binary(Binary::Mul), Some(by)) if left > 0 && by.fract() == 0.0 => {
                    pending.push((args[0], factor * by))
                }
                _ => match sum.terms.iter_mut().find(|term| term.0 == node) {
                    Some(term) => term.1 += factor,
                    None => sum.terms.push((node, factor)),
                },
            }
        }
        sum.terms.retain(|term| term.1 != 0.0);
        sum
    }

    /// The scalar that an index counts up from, if its entries are consecutive.
    pub fn run_start(&self, index: Node) -> Option<Node> {
        let Combination { constant, mut terms } = self.combination(index);
        terms.remove(terms.iter().position(|&(node, factor)| self.op(node) == Op::Iota && factor == 1.0)?);
        terms.into_iter().try_fold(self.number(constant), |sum, (node, factor)| {
            (self.shape(node) == Shape::Scalar).then(|| self.add(sum, self.mul(node, self.number(factor))))
        })
    }

    /// Whether the entries of an index rise or fall by equal steps, and so are distinct.
    pub fn is_progression(&self, index: Node) -> bool {
        let terms = self.combination(index).terms;
        let mut vectors = terms.iter().filter(|term| self.shape(term.0) != Shape::Scalar);
        vectors.next().is_some_and(|term| self.op(term.0) == Op::Iota) && vectors.next().is_none()
    }

    /// An index into `len` entries as a layout, if its formula shows that it is one and that it cannot fail.
    pub(super) fn strides(&self, index: Node, len: usize) -> Option<Layout> {
        if !self.is_constant(index) || self.len(index) == 0 {
            return None;
        }
        self.positions(index, &mut { MOST_OPERATIONS }, None)
            .filter(|layout| layout.is_within(len))
            .or_else(|| self.positions(index, &mut { MOST_OPERATIONS }, Some(len)).filter(|_| self.is_marked(index)))
    }

    fn is_marked(&self, index: Node) -> bool {
        let source = self.as_view(index).map_or(index, |view| view.0);
        self.op(source) == Op::Binary(Binary::Within)
    }

    /// It looks through a mark for `marked` entries.
    fn positions(&self, node: Node, budget: &mut usize, marked: Option<usize>) -> Option<Layout> {
        *budget = budget.checked_sub(1)?;
        let (len, args) = (self.len(node), self.args(node));
        if let Some((source, layout)) = self.as_view(node) {
            return layout.of(&self.positions(source, budget, marked)?);
        }
        match self.op(node) {
            Op::Iota => return Some(Layout::run(0, len)),
            Op::Binary(Binary::Within) if marked.is_some_and(|len| self.as_number(args[1]) == Some(len as f64)) => {
                return self.positions(args[0], budget, None);
            }
            _ => {}
        }
        let whole = |number: f64| (number.fract() == 0.0 && number.abs() <= LARGEST).then_some(number as isize);
        let Combination { constant, terms } = self.combination(node);
        terms.into_iter().try_fold(Layout::new(whole(constant)?, [(len, 0)]), |sum, (term, factor)| {
            let own =
                self.positions(Some(term).filter(|&term| term != node && self.len(term) == len)?, budget, None)?;
            let largest = own.pairs().map(|axis| axis.1).chain([own.offset]).map(isize::abs).max()?;
            sum.plus(&own.scaled(whole(factor * largest as f64).and(whole(factor))?))
        })
    }

    /// What a shift or a view reads, and where.
    pub fn as_view(&self, node: Node) -> Option<(Node, Layout)> {
        match self.op(node) {
            Op::Shift(offset) if self.len(node) > 0 => Some((self.args(node)[0], Layout::run(offset, self.len(node)))),
            Op::View(id) => Some((self.args(node)[0], self.layout(id))),
            _ => None,
        }
    }

    /// The vector that `node` repeats, with the `times` and `inner` of `Graph::repeat`.
    pub fn as_repeat(&self, node: Node) -> Option<(Node, usize, usize)> {
        let Op::View(id) = self.op(node) else { return None };
        let (times, inner) = self.layout(id).repeats()?;
        Some((self.unrepeated(node, times, inner)?, times, inner))
    }

    /// The vector that `node` repeats in just this way.
    pub fn unrepeated(&self, node: Node, times: usize, inner: usize) -> Option<Node> {
        let (source, layout) = self.as_view(node)?;
        Some(self.view(source, layout.without_repeats(times, inner)?))
    }

    /// The matrix of `rows` rows whose transpose `node` is.
    pub fn untransposed(&self, node: Node, rows: usize) -> Option<Node> {
        let (source, layout) = self.as_view(node).filter(|view| !view.1.is_run())?;
        let cols = layout.len().checked_div(rows)?;
        (layout == Layout::new(layout.offset, [(cols, 1), (rows, cols as isize)]))
            .then(|| self.shift(source, layout.offset, layout.len()))
    }

    /// A long layout that overlaps itself along a short axis, as a convolution's does, is placed a section at a time.
    fn placed_in_turn(&self, values: Node, layout: &Layout, len: usize) -> Option<Node> {
        let axes = layout.axes();
        let (short, axis) = axes.iter().enumerate().rev().min_by_key(|axis| axis.1.len)?;
        let taps: usize = axes.iter().map(|axis| axis.len).filter(|&len| len <= axis.len).product();
        if taps > MOST_SECTIONS || layout.len() < SHORTEST_SECTION * taps {
            return None;
        }
        let inner = axes[short + 1..].iter().map(|axis| axis.len).product();
        let others = || layout.pairs().enumerate().filter(|own| own.0 != short).map(|own| own.1);
        let placed = (0..axis.len).map(|position| {
            let section = self.view(values, Layout::section(layout.len(), axis.len, inner, position));
            self.place(section, &Layout::new(layout.offset + position as isize * axis.stride, others()), len)
        });
        placed.reduce(|a, b| self.add(a, b))
    }

    /// `len` zeros, with each of `values` added at its position in `layout`: the transpose of a view.
    pub fn place(&self, values: Node, layout: &Layout, len: usize) -> Node {
        if let Some((times, inner)) = layout.repeats()
            && let Some(rest) = layout.without_repeats(times, inner)
        {
            return self.place(self.collapse(Reduction::Sum, values, times, inner), &rest, len);
        }
        // Each axis with its stride among the values, turned and sorted so that positions ascend.
        let (mut offset, mut first, mut weight, mut axes) = (layout.offset, 0, 1, Vec::new());
        for axis in layout.axes().iter().rev() {
            if axis.stride < 0 {
                offset += axis.stride * (axis.len as isize - 1);
                first += weight * (axis.len as isize - 1);
            }
            axes.push((axis.len, axis.stride.abs(), weight * axis.stride.signum()));
            weight *= axis.len as isize;
        }
        axes.sort_by_key(|axis| -axis.1);
        let sorted = Layout::new(offset, axes.iter().map(|axis| (axis.0, axis.1)));
        if !sorted.ascends()
            && let Some(total) = self.placed_in_turn(values, layout, len)
        {
            return total;
        }
        if !sorted.ascends() {
            let index =
                self.sub(self.view(self.add(self.iota(len), self.number(1.0)), layout.clone()), self.number(1.0));
            let inside = self.select(self.less(index, self.number(0.0)), self.number(0.0), values);
            let values = if layout.is_within(len) { values } else { inside };
            return self.scatter(values, self.max(index, self.number(0.0)), len);
        }
        let values = self.view(values, Layout::new(first, axes.iter().map(|axis| (axis.0, axis.2))));
        match sorted.is_run() {
            true => self.shift(values, -offset, len),
            false => self.build(Op::Place(self.layout_id(sorted)), &[values], Shape::Vector(len)),
        }
    }
}
