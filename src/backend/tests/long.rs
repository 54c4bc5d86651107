//! Random routines on arrays long enough for the forms that only those get: waves, grids, rows and shared sums.
//!
//! As in `generator`, values are whole numbers, which a clamp keeps small.

use std::sync::Arc;

use crate::ir::*;
use crate::kernels::Sparse;
use crate::kernels::random::Random;

/// Grids with one to three axes.
const GRIDS: [&[usize]; 7] = [&[16_390], &[70_001], &[131, 129], &[70, 401], &[300, 170], &[1000, 17], &[40, 23, 29]];

struct Forms<'a> {
    g: &'a Graph,
    random: &'a mut Random,
    axes: &'static [usize],
    /// Arrays over the whole grid.
    arrays: Vec<Node>,
    totals: Vec<Node>,
}

pub fn routine(g: &Graph, random: &mut Random, _: bool) -> Routine {
    let axes = random.pick(&GRIDS);
    let inputs = [(); 3].map(|()| g.input(Shape::Vector(axes.iter().product())));
    let mut forms = Forms { g, random, axes, arrays: inputs.to_vec(), totals: vec![g.number(0.0)] };
    for _ in 0..1 + forms.random.below(5) {
        let array = match forms.random.below(13) {
            0..3 => forms.shifted(),
            3..6 => forms.stencil(),
            6 => forms.table(),
            7 => forms.products(),
            8 => forms.edges(),
            9 => forms.matrices(),
            10 => forms.taps(),
            11 => forms.points(),
            _ => forms.masked(),
        };
        let array = forms.small(array);
        forms.arrays.push(array);
    }
    let last = forms.arrays[forms.arrays.len() - 1];
    let total = forms.totals.iter().fold(g.number(0.0), |sum, &total| g.add(sum, total));
    let (fixed, mut slots) = (vec![inputs[0]], inputs[1..].to_vec());
    if forms.random.one_in(4) {
        return Routine { fixed, slots, body: Body::Value(g.concat(&[last, total])) };
    }
    slots.push(g.input(Shape::Scalar));
    let updates = vec![(0, last), (1, forms.random.pick(&forms.arrays)), (2, total)];
    Routine { fixed, slots, body: Body::Step(StepBody { updates, stop: g.number(0.0) }) }
}

impl Forms<'_> {
    fn len(&self) -> usize {
        self.axes.iter().product()
    }

    fn small(&self, v: Node) -> Node {
        self.g.min(self.g.max(v, self.g.number(-30.0)), self.g.number(30.0))
    }

    fn array(&mut self) -> Node {
        if self.random.one_in(3) { self.random.pick(&self.arrays) } else { self.arrays[self.arrays.len() - 1] }
    }

    fn data(&mut self, len: usize) -> Node {
        self.g.data(&self.random.values(len, false))
    }

    fn mixed(&mut self, a: Node, b: Node) -> Node {
        let v = self.g.binary(self.random.pick(&[Binary::Add, Binary::Sub, Binary::Mul, Binary::Max]), a, b);
        if self.random.one_in(4) {
            let total = self.g.reduce(self.reduction(), v);
            self.totals.push(total);
        }
        // A root of a square is exact, and makes the waves overlap.
        let v = if self.random.one_in(5) { self.g.sqrt(self.g.mul(v, v)) } else { v };
        self.small(v)
    }

    fn offset(&mut self) -> isize {
        self.random.pick(&[0, 1, -1, 2, -7, 8, 130, -401, 900, -900])
    }

    fn shifted(&mut self) -> Node {
        let (g, len) = (self.g, self.len());
        let inner = len.wrapping_add_signed(self.offset());
        let [a, b] = [(); 2].map(|()| g.shift(self.array(), self.offset(), inner));
        let between = self.mixed(a, b);
        let [a, b] = [(); 2].map(|()| g.shift(between, self.offset(), len));
        self.mixed(a, b)
    }

    fn stencil(&mut self) -> Node {
        let (g, len) = (self.g, self.len());
        let stride = |axis: usize| self.axes[axis + 1..].iter().product::<usize>() as isize;
        let margins: Vec<usize> = self.axes.iter().map(|_| self.random.pick(&[1, 1, 2, 5, 0])).collect();
        let axes: Vec<_> = (0..margins.len()).map(|axis| (self.axes[axis] - margins[axis], stride(axis))).collect();
        let corner = |random: &mut Random| {
            let offset = margins.iter().zip(&axes).map(|(&margin, axis)| random.below(margin + 1) as isize * axis.1);
            Layout::new(offset.sum(), axes.clone())
        };
        let [a, b, c] = [(); 3].map(|()| g.view(self.array(), corner(self.random)));
        let c = if self.random.one_in(3) { self.data(g.len(c)) } else { c };
        let first = self.mixed(a, b);
        let second = self.mixed(first, c);
        let [a, b] = [first, second].map(|values| g.place(values, &corner(self.random), len));
        let (placed, own) = (g.sub(a, b), self.array());
        self.mixed(placed, own)
    }

    /// A few entries from the start of an array.
    fn short(&mut self, len: usize) -> Node {
        self.g.slice(self.array(), self.random.below(9), len)
    }

    fn padded(&mut self, parts: &[Node]) -> Node {
        let (joined, own) = (self.g.shift(self.g.concat(parts), 0, self.len()), self.array());
        self.g.add(joined, own)
    }

    fn table(&mut self) -> Node {
        let (g, [rows, cols]) = (self.g, [(); 2].map(|()| self.random.pick(&[2, 3, 70, 161, 300, 1100])));
        let rows = rows.min(100_000 / cols);
        let (down, across) = (g.repeat(self.short(rows), cols, 1), g.repeat(self.short(cols), rows, cols));
        let (table, by) = (self.mixed(down, across), self.reduction());
        self.padded(&[g.collapse(by, table, cols, 1), g.collapse(by, table, rows, cols)])
    }

    /// A convolution, and its transpose.
    fn taps(&mut self) -> Node {
        let (g, len, taps) = (self.g, self.len(), self.random.pick(&[2, 5, 9]));
        let spacing = self.random.pick(&[1, 1, 20, 131]);
        let layout = Layout::new(0, [(len - taps * spacing, 1), (taps, spacing as isize)]);
        // A weight of 0 is dropped with its tap, whatever that reads.
        let weights = g.repeat(g.add(g.abs(self.data(taps)), g.number(1.0)), layout.len() / taps, taps);
        let source = self.array();
        let (ahead, period) = (g.add(g.view(g.iota(len), layout.clone()), g.number(700.0)), g.number(len as f64));
        let wrapped = self.random.one_in(3).then(|| g.sub(ahead, g.mul(period, g.floor(g.div(ahead, period)))));
        let entries = wrapped.map_or_else(|| g.view(source, layout.clone()), |index| g.gather(source, index));
        let guard =
            g.less(g.sub(ahead, g.mul(g.number(131.0), g.floor(g.div(ahead, g.number(131.0))))), g.number(130.0));
        let is_guarded = self.random.one_in(3);
        let mask = |v| if is_guarded { g.select(guard, v, g.number(0.0)) } else { v };
        let sums = g.collapse(self.reduction(), mask(g.mul(weights, entries)), taps, 1);
        let shares = g.mul(weights, mask(g.repeat(self.small(sums), taps, 1)));
        wrapped.map_or_else(|| g.place(shares, &layout, len), |index| g.scatter(shares, index, len))
    }

    /// Pairs of points, all of them or a triangle.
    fn points(&mut self) -> Node {
        let (g, count, width) = (self.g, self.random.pick(&[30, 257]), self.random.pick(&[1, 2, 3]));
        let (first, second) = (self.short(count * width), self.short(count * width));
        let mut table = self.mixed(g.repeat(first, count, width), g.repeat(second, count, count * width));
        if self.random.one_in(2) {
            let is_kept = g.less(g.repeat(g.iota(count), count, 1), g.repeat(g.iota(count), count, count));
            table = g.neg(g.select(g.repeat(is_kept, width, 1), table, g.number(0.0)));
        }
        self.totals.push(g.sum(table));
        self.padded(&[width, count * width].map(|inner| g.collapse(Reduction::Sum, table, count, inner)))
    }

    /// A shift under a mask that repeats.
    fn masked(&mut self) -> Node {
        let (g, period) = (self.g, self.random.pick(&[7, 64, 131, 1000]));
        let gap = self.random.below(period);
        let mask: Vec<f64> = (0..self.len()).map(|entry| f64::from(entry % period != gap)).collect();
        let (shifted, own) = (g.shift(self.array(), self.offset(), self.len()), self.array());
        self.mixed(g.select(g.data(&mask), shifted, g.number(0.0)), own)
    }

    fn reduction(&mut self) -> Reduction {
        self.random.pick(&[Reduction::Sum, Reduction::Sum, Reduction::Sum, Reduction::Max, Reduction::Min])
    }

    fn products(&mut self) -> Node {
        let (g, rows, cols) = (self.g, self.random.pick(&[64, 203, 700]), self.random.pick(&[3, 30, 64, 203]));
        let times: Box<dyn Fn(Node, bool) -> Node> = if self.random.one_in(2) {
            let matrix = self.data(rows * cols);
            Box::new(move |v, transposed| g.matvec(matrix, v, transposed))
        } else {
            let entry =
                |_| (self.random.below(rows) as u32, self.random.below(cols) as u32, self.random.below(3) as f64 + 1.0);
            let id = g.add_sparse(Arc::new(Sparse::from_entries(rows, cols, (0..60_000).map(entry).collect())));
            Box::new(move |v, transposed| g.sparse_vec(if transposed { g.sparse_transpose(id) } else { id }, v))
        };
        let [x, own] = [cols, rows].map(|len| self.short(len));
        let product = times(self.small(x), false);
        let factors = if self.random.one_in(2) { self.mixed(product, own) } else { own };
        self.padded(&[times(factors, true), product])
    }

    fn edges(&mut self) -> Node {
        let (g, len) = (self.g, self.len());
        let (count, ends) = (self.random.pick(&[len, len, 3 * len, len / 3]), self.random.pick(&[len, len, 100]));
        let [tail, head] = [(); 2].map(|()| {
            let turn = self.random.one_in(2).then(|| self.random.below(ends));
            let end = |edge| turn.map_or_else(|| self.random.below(ends), |turn| (edge + turn) % ends) as f64;
            g.data(&(0..count).map(end).collect::<Vec<_>>())
        });
        let [a, b] = [tail, head].map(|index| g.gather(self.array(), index));
        let pull = self.mixed(a, b);
        g.add(g.scatter(pull, tail, len), g.scatter(g.neg(pull), head, len))
    }

    fn matrices(&mut self) -> Node {
        let (g, [rows, inner, cols]) = (self.g, [(); 3].map(|()| self.random.pick(&[1, 5, 37, 60])));
        let rows = self.random.pick(&[rows, 270]);
        let [left, right] = [(rows, inner), (inner, cols)].map(|(rows, cols)| {
            let entries = self.short(rows * cols);
            if self.random.one_in(2) { g.transpose(entries, cols) } else { entries }
        });
        self.padded(&[g.matmul(left, right, inner)])
    }
}
