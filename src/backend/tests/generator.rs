//! Random routines of every operation.
//!
//! Their values are small whole numbers, infinities and NaNs, so neither a fused product nor the order
//! of a sum changes any result, and back ends must agree exactly.

use std::sync::Arc;

use crate::ir::*;
use crate::kernels::Sparse;
use crate::kernels::random::Random;
use crate::source::Result;

/// Around the limits of tiny vectors, registers, unrolled loops, spans, blocks and chunks.
const LENGTHS: [usize; 22] =
    [0, 1, 2, 3, 5, 6, 15, 16, 17, 18, 24, 31, 33, 63, 100, 257, 300, 1000, 1025, 2100, 9001, 20_004];
/// A value that may be larger is brought back by a remainder.
const LARGEST: f64 = 1e4;
const REMAINDER: f64 = 17.0;

impl Random {
    pub fn values(&mut self, len: usize, with_specials: bool) -> Vec<f64> {
        let mut values: Vec<f64> = (0..len).map(|_| self.below(17) as f64 - 8.0).collect();
        if with_specials && len > 0 && self.one_in(2) {
            let place = [0, len - 1, self.below(len)];
            values[self.pick(&place)] = self.pick(&[f64::NAN, f64::INFINITY, f64::NEG_INFINITY]);
        }
        values
    }
}

/// A node, and a bound on its finite entries.
type Known = (Node, f64);

pub struct Generator<'a> {
    g: &'a Graph,
    random: &'a mut Random,
    lengths: Vec<usize>,
    known: Vec<Known>,
    /// Values that are added into the results at the end, so that many are alive at once.
    kept: Vec<Known>,
    depth: usize,
    /// Whether the inputs will hold infinities and NaNs.
    with_specials: bool,
}

pub fn routine(g: &Graph, random: &mut Random, with_specials: bool) -> Routine {
    let operations = random.pick(&[3, 6, 10, 10, 20, 20, 40, 150]);
    let choices = if operations > 40 { &LENGTHS[..17] } else { &LENGTHS };
    let lengths = (0..1 + random.below(3)).map(|_| random.pick(choices)).collect();
    Generator { g, random, lengths, known: Vec::new(), kept: Vec::new(), depth: 0, with_specials }.routine(operations)
}

impl Generator<'_> {
    fn routine(mut self, operations: usize) -> Routine {
        let (fixed, slots) = (self.inputs(0), self.inputs(1));
        self.grow(operations / 2);
        if self.random.one_in(30) {
            self.bulk();
        }
        if self.random.one_in(4) {
            self.grow(operations / 2);
            let shape = self.shape();
            return Routine { fixed, slots, body: Body::Value(self.result(shape)) };
        }
        self.searches(operations / 4);
        self.grow(operations / 2);
        let mut updates = Vec::new();
        for (position, &slot) in slots.iter().enumerate() {
            let other = self.random.pick(&slots);
            if self.g.shape(other) == self.g.shape(slot) && self.random.one_in(2) {
                updates.push((position, other));
            } else if !self.random.one_in(6) {
                updates.push((position, self.result(self.g.shape(slot))));
            }
        }
        let stop = self.g.equal(self.any(Shape::Scalar).0, self.g.number(3.0));
        Routine { fixed, slots, body: Body::Step(StepBody { updates, stop }) }
    }

    /// So much work on short vectors that, if it is used, they are not written out as scalars.
    fn bulk(&mut self) {
        let (g, (first, bound)) = (self.g, self.any(Shape::Scalar));
        let turned = (0..400).fold(g.add(first, g.iota(16)), |v, _| g.sub(g.number(1.0), v));
        let sum = self.bounded((g.sum(turned), 16.0 * (bound + 16.0)));
        self.known.push(sum);
        self.kept.push(sum);
    }

    fn inputs(&mut self, fewest: usize) -> Vec<Node> {
        let inputs: Vec<Node> = (0..fewest + self.random.below(5)).map(|_| self.g.input(self.shape())).collect();
        self.known.extend(inputs.iter().map(|&input| (input, REMAINDER)));
        inputs
    }

    fn result(&mut self, shape: Shape) -> Node {
        let mut result = self.any(shape);
        while !self.random.one_in(30)
            && let Some(kept) = self.kept.pop()
        {
            let term = if self.g.shape(kept.0) == shape { kept } else { self.reduced(kept) };
            result = self.bounded((self.g.add(result.0, term.0), result.1 + term.1));
        }
        if result.1 <= REMAINDER { result.0 } else { self.remainder(result.0, REMAINDER) }
    }

    fn searches(&mut self, operations: usize) {
        let g = self.g;
        while self.random.one_in(4) {
            let (first, trial) =
                (g.select(self.condition(Shape::Scalar), g.number(8.0), g.number(2.0)), g.input(Shape::Scalar));
            let shape = self.shape();
            let moved = self.any(shape);
            let moved = self.bounded((g.mul(trial, moved.0), 8.0 * moved.1));
            self.known.extend([(trial, 8.0), moved]);
            self.grow(operations);
            let accepted = g.or(self.condition(Shape::Scalar), g.equal(trial, g.number(1.0)));
            let found = g.search(trial, first, g.number(0.5), accepted);
            for own in self.known.iter_mut().chain(&mut self.kept) {
                own.0 = g.substitute(&[own.0], &[(trial, found)])[0];
            }
        }
    }

    fn grow(&mut self, operations: usize) {
        for _ in 0..operations {
            let shape = self.shape();
            let value = match shape {
                _ if self.depth < 2 && self.random.one_in(12) => self.region(shape),
                _ if self.random.one_in(40) => self.call(shape),
                _ if !self.random.one_in(3) => self.pointwise(shape),
                Shape::Scalar => self.scalar(),
                Shape::Vector(len) => self.vector(len),
            };
            let value = self.bounded(value);
            self.known.push(value);
            if self.random.one_in(3) {
                self.kept.push(value);
            }
        }
    }

    fn len(&mut self) -> usize {
        self.random.pick(&self.lengths)
    }

    fn shape(&mut self) -> Shape {
        if self.random.one_in(4) { Shape::Scalar } else { Shape::Vector(self.len()) }
    }

    /// Usually a recent value.
    fn any(&mut self, shape: Shape) -> Known {
        let mut fitting = self.known.iter().rev().copied().filter(|known| self.g.shape(known.0) == shape);
        let count = fitting.clone().count();
        if count > 0 && !self.random.one_in(12) {
            let reach = if self.random.one_in(3) { count } else { count.min(3) };
            return fitting.nth(self.random.below(reach)).unwrap();
        }
        let values = self.random.values(shape.len(), false);
        match shape {
            Shape::Scalar => (self.g.number(values[0]), 8.0),
            Shape::Vector(len) if self.random.one_in(4) => {
                let (each, bound) = self.any(Shape::Scalar);
                (self.g.splat(each, len), bound)
            }
            Shape::Vector(len) if self.random.one_in(2) => {
                let (source, bound) = self.any_vector();
                (self.g.add(self.g.shift(source, 0, len), self.g.data(&values)), bound + 8.0)
            }
            Shape::Vector(_) => (self.g.data(&values), 8.0),
        }
    }

    fn any_vector(&mut self) -> Known {
        let len = self.len();
        self.any(Shape::Vector(len))
    }

    fn operand(&mut self, shape: Shape) -> Known {
        let shape = if self.random.one_in(5) { Shape::Scalar } else { shape };
        self.any(shape)
    }

    fn remainder(&self, value: Node, divisor: f64) -> Node {
        let (g, divisor) = (self.g, self.g.number(divisor));
        g.sub(value, g.mul(divisor, g.floor(g.div(value, divisor))))
    }

    fn bounded(&self, value: Known) -> Known {
        if value.1 <= LARGEST { value } else { (self.remainder(value.0, REMAINDER), REMAINDER) }
    }

    /// A rounded result made whole; it is next to impossible that rounding errors decide which way.
    fn whole(&self, value: Node) -> Known {
        let g = self.g;
        let limited = g.min(g.max(value, g.number(-100.0)), g.number(100.0));
        (g.floor(g.add(g.mul(limited, g.number(16.0)), g.number(0.371_234_567))), 1601.0)
    }

    fn condition(&mut self, shape: Shape) -> Node {
        use Binary::*;
        let test = self.random.pick(&[Less, LessOrEqual, Equal, NotEqual, And, Or]);
        let [a, b] = match test {
            And | Or => [self.condition(shape), self.condition(shape)],
            _ => [self.any(shape).0, self.operand(shape).0],
        };
        self.g.binary(test, a, b)
    }

    fn pointwise(&mut self, shape: Shape) -> Known {
        use {Binary::*, Unary::*};
        let g = self.g;
        let ((a, first), (b, second)) = (self.any(shape), self.operand(shape));
        let (left, right) = if self.random.one_in(2) { (a, b) } else { (b, a) };
        let larger = first.max(second);
        match self.random.below(19) {
            0..=3 => (self.sum(left, right), first + second),
            16 if first.max(second) < 100.0 => {
                (self.sum(g.mul(a, b), g.pow(a, g.number(3.0))), first * second + first.powi(3))
            }
            17 if let Shape::Vector(len) = shape => {
                let mask = self.pattern(len, 2.0);
                let (a, zero) = (g.shift(a, self.random.pick(&[-1, 0, 3]), len), g.number(0.0));
                (if self.random.one_in(2) { g.select(mask, a, zero) } else { g.select(mask, zero, a) }, first)
            }
            18 if let Shape::Vector(len) = shape => {
                let period = self.random.pick(&[1.0, 3.0, 16.0, 701.0]);
                (g.add(a, self.pattern(len, period)), first + period)
            }
            4..=6 => (g.binary(self.random.pick(&[Mul, Mul, Mul, Gated]), left, right), first * second),
            7 => (g.binary(self.random.pick(&[Min, Max]), left, right), larger),
            8 => (g.unary(self.random.pick(&[Neg, Abs, Sign]), a), first.max(1.0)),
            // The signs of zeros and of NaNs are not specified.
            9 => {
                (g.copysign(left, g.select(g.equal(right, right), g.add(right, g.number(0.5)), g.number(1.0))), larger)
            }
            10 => (self.condition(shape), 1.0),
            11 => {
                let condition = if self.random.one_in(3) { self.operand(shape).0 } else { self.condition(shape) };
                (g.select(condition, left, right), larger)
            }
            12 => self.whole(g.div(left, g.add(right, g.number(0.5)))),
            13 => {
                let function =
                    self.random.pick(&[Sqrt, Exp, Log, Sin, Cos, Tan, Tanh, Sinh, Cosh, Atan, Softplus, LogCosh]);
                let argument = if matches!(function, Sqrt | Log) { g.abs(a) } else { a };
                self.whole(g.unary(function, g.mul(argument, g.number(0.25))))
            }
            14 => self.whole(g.pow(g.abs(left), g.mul(right, g.number(0.125)))),
            _ => (if self.random.one_in(2) { g.evaluated(a) } else { g.frozen(a) }, first),
        }
    }

    /// Where a common factor is infinite, taking it out may turn a NaN into an infinity.
    fn sum(&mut self, a: Node, b: Node) -> Node {
        let may_factor = [a, b].iter().all(|&term| self.g.op(self.unmarked(term)) == Op::Binary(Binary::Mul));
        let choices =
            if may_factor && self.with_specials { [Binary::Min, Binary::Max] } else { [Binary::Add, Binary::Sub] };
        self.g.binary(self.random.pick(&choices), a, b)
    }

    fn unmarked(&self, node: Node) -> Node {
        if matches!(self.g.op(node), Op::Evaluated | Op::Frozen) { self.unmarked(self.g.args(node)[0]) } else { node }
    }

    /// A constant that counts up to `period` again and again, by single entries or by long runs.
    fn pattern(&mut self, len: usize, period: f64) -> Node {
        let (g, run) = (self.g, self.random.pick(&[1, 1, 5, 1 + len / 3]));
        self.remainder(g.floor(g.div(g.iota(len), g.number(run as f64))), period)
    }

    fn reduction(&mut self) -> Reduction {
        self.random.pick(&[Reduction::Sum, Reduction::Sum, Reduction::Max, Reduction::Min])
    }

    fn reduced(&mut self, (v, bound): Known) -> Known {
        let by = if self.g.len(v) == 0 { Reduction::Sum } else { self.reduction() };
        self.bounded((self.g.reduce(by, v), bound * self.g.len(v) as f64))
    }

    fn scalar(&mut self) -> Known {
        let g = self.g;
        let (v, bound) = self.any_vector();
        match self.random.below(12) {
            0 | 1 if g.len(v) > 0 => (g.at(v, self.random.below(g.len(v))), bound),
            2 if g.len(v) > 0 => (g.gather(v, self.index(Shape::Scalar, g.len(v))), bound),
            3..=5 => {
                let scale = self.random.pick(&[1.0, 1.0, 2f64.powi(-700), 2f64.powi(700)]);
                self.whole(g.log(g.add(g.div(g.norm(g.mul(v, g.number(scale))), g.number(scale)), g.number(1.0))))
            }
            6 => {
                let (tested, (value, bound)) = (self.any(Shape::Scalar).0, self.any(Shape::Scalar));
                (g.ensure(g.not_equal(tested, g.number(5.0)), value, "it is 5"), bound)
            }
            _ => self.reduced((v, bound)),
        }
    }

    /// Indices into `len` entries, rarely with a bad one.
    fn index(&mut self, shape: Shape, len: usize) -> Node {
        let g = self.g;
        let source = match (shape, self.random.below(5)) {
            (Shape::Vector(count @ 1..), 4) if count <= len => {
                let start = self.index(Shape::Scalar, len - count + 1);
                return g.add(g.iota(count), start);
            }
            (Shape::Vector(count), 2) => {
                g.max(g.sub(g.iota(count), g.number(self.random.below(40) as f64)), g.number(0.0))
            }
            (Shape::Vector(count), 0) => g.add(g.iota(count), g.number(self.random.below(len) as f64)),
            (Shape::Vector(count), 1) => g.mul(g.iota(count), g.number(7.0)),
            _ => self.any(shape).0,
        };
        if self.random.one_in(20) { source } else { self.remainder(source, len as f64) }
    }

    fn divisor(&mut self, of: usize) -> usize {
        let divisors: Vec<usize> = (1..=of).filter(|&divisor| of.is_multiple_of(divisor)).collect();
        self.random.pick(&divisors)
    }

    fn vector(&mut self, len: usize) -> Known {
        let g = self.g;
        let (v, bound) = self.any_vector();
        let (count, of_len) = (g.len(v), |this: &mut Self, len: usize| this.any(Shape::Vector(len)));
        let is_small = len * count <= 100_000;
        match self.random.below(17) {
            _ if len == 0 || count == 0 => (g.shift(v, 1, len), bound),
            0 => (g.shift(v, self.random.below(len + count) as isize - len as isize, len), bound),
            1 | 11 => {
                let halves = self.random.one_in(2);
                let (mut parts, mut left, mut largest) = (Vec::new(), len, bound);
                while left > 0 {
                    let size = [1, left, 1 + self.random.below(left), self.len().min(left)];
                    let size = if halves { left.min(len.div_ceil(2)) } else { self.random.pick(&size) };
                    let (part, bound) = self.any(if size == 1 { Shape::Scalar } else { Shape::Vector(size) });
                    parts.push(part);
                    (left, largest) = (left - size, largest.max(bound));
                }
                (g.concat(&parts), largest)
            }
            2 => (g.gather(v, self.index(Shape::Vector(len), count)), bound),
            3 => (g.scatter(v, self.index(Shape::Vector(count), len), len), bound * count as f64),
            4 => {
                let short = self.divisor(len);
                let inner = if self.random.one_in(2) { short } else { self.divisor(short) };
                let (source, bound) =
                    if self.random.one_in(3) { (self.pattern(short, 5.0), 5.0) } else { of_len(self, short) };
                (g.repeat(source, len / short, inner), bound)
            }
            5 if is_small => {
                let (row, size) = of_len(self, len);
                let (inner, by) = (if self.random.one_in(2) { 1 } else { self.divisor(len) }, self.reduction());
                let table = g.abs(g.sub(g.repeat(row, count, inner), g.repeat(v, len, count)));
                (g.collapse(by, table, count, inner), (bound + size) * count as f64)
            }
            6 => {
                let (matrix, bound) = of_len(self, len);
                (g.transpose(matrix, self.divisor(len)), bound)
            }
            7 if is_small => {
                let (matrix, size) = of_len(self, len * count);
                (g.matvec(matrix, v, self.random.one_in(2)), bound * size * count as f64)
            }
            8 => {
                let mut entry = |_| {
                    (self.random.below(len) as u32, self.random.below(count) as u32, self.random.pick(&[1.0, -2.0]))
                };
                let matrix = Sparse::from_entries(len, count, (0..3 * len).map(&mut entry).collect());
                (g.sparse_vec(g.add_sparse(Arc::new(matrix)), v), bound * 6.0 * len as f64)
            }
            9 => {
                let (rows, inner) = (self.divisor(len), 1 + self.random.below(4));
                let ((a, first), (b, second)) = (of_len(self, rows * inner), of_len(self, len / rows * inner));
                (g.matmul(a, b, inner), first * second * inner as f64)
            }
            10 => {
                let (terms, bound) = of_len(self, len);
                (g.cumsum(terms, self.random.one_in(2)), bound * len as f64)
            }
            12 => (g.view(v, self.layout(len, count)), bound),
            13 => (g.place(v, &self.layout(count, len), len), bound * count as f64),
            14 | 15 => {
                let shape = match self.random.below(3) {
                    0 => Shape::Scalar,
                    _ => Shape::Vector(self.random.pick(&[1, 3, 17, count]).min(len)),
                };
                let ((old, first), (values, second)) = (of_len(self, len), self.operand(shape));
                let index = self.index(shape, len);
                (g.update(old, values, index, self.random.one_in(2)), first + second * shape.len() as f64)
            }
            _ => (g.shift(v, self.random.pick(&[-1, 1, -9, 2]), len), bound),
        }
    }

    /// `len` positions, mostly among `size`.
    fn layout(&mut self, len: usize, size: usize) -> Layout {
        let (outer, mut axes) = (self.divisor(len), Vec::new());
        let middle = self.divisor(len / outer);
        for own in [outer, middle, len / outer / middle] {
            let widest = (size / own) as isize;
            axes.push((own, self.random.pick(&[0, 1, 1, -1, 2, widest, widest / 2, (len / own) as isize])));
        }
        Layout::new(self.random.pick(&[0, 0, 1, -1, size as isize / 2]), axes)
    }

    /// What `body` gives with these leaves at hand. Nothing that it makes is used after it.
    fn inside<T>(&mut self, leaves: &[Node], body: impl FnOnce(&mut Self) -> T) -> T {
        let (known, kept) = (self.known.len(), std::mem::take(&mut self.kept));
        self.known.extend(leaves.iter().map(|&leaf| (leaf, LARGEST / 100.0)));
        self.depth += 1;
        self.grow(5);
        let value = body(self);
        self.depth -= 1;
        self.known.truncate(known);
        self.kept = kept;
        value
    }

    /// A branch, a loop or a map. Its other results are at hand afterwards too.
    fn region(&mut self, shape: Shape) -> Known {
        let (g, index) = (self.g, self.g.counter());
        let shapes = [shape, shape, self.shape()];
        let results = match (self.random.below(4), shape) {
            (0, Shape::Vector(len @ 1..=2100)) => {
                let count = self.divisor(len);
                let row = self.inside(&[], |this| {
                    this.known.push((this.remainder(index, REMAINDER), REMAINDER));
                    this.grow(8);
                    this.result(Shape::Vector(len / count))
                });
                vec![g.map(index, count, row)]
            }
            (1, _) => {
                let (condition, outside) =
                    (self.condition(Shape::Scalar), self.known.iter().map(|own| own.0).collect::<Vec<_>>());
                let arms = [(); 2].map(|()| self.inside(&[], |this| shapes.map(|shape| this.result(shape)).to_vec()));
                g.branch(If { condition, arms }, &outside)
            }
            _ => {
                let (leaves, firsts) = (shapes.map(|shape| g.input(shape)), shapes.map(|shape| self.result(shape)));
                let mut body = Loop::new(g, index, self.random.pick(&[1, 2, 3, 5, 70]));
                self.inside(&[&leaves[..], &[index]].concat(), |this| {
                    for k in 0..3 {
                        let next = if k < 2 && this.random.one_in(4) {
                            leaves[this.random.below(2)]
                        } else {
                            this.result(shapes[k])
                        };
                        body.carried.push(Carried { leaf: leaves[k], first: firsts[k], next });
                    }
                    body.last.push(if this.random.one_in(3) { leaves[0] } else { this.result(shape) });
                    if this.random.one_in(2) {
                        body.stop = g.or(this.condition(Shape::Scalar), g.equal(index, g.number(6.0)));
                    } else if shape.len() < 100 {
                        body.stacked.push(this.result(shape));
                    }
                });
                if self.random.one_in(2) { g.looped(body) } else { g.closed_loop(body) }
            }
        };
        self.known.extend(results.iter().map(|&result| (result, REMAINDER)));
        self.kept.extend(results[1..].iter().map(|&result| (result, REMAINDER)));
        (results[0], REMAINDER)
    }

    fn call(&mut self, shape: Shape) -> Known {
        let given = self.shape();
        let ((argument, bound), slot) = (self.any(given), self.g.input(given));
        let (value, bound) = self.inside(&[], |this| {
            this.known.push((slot, bound));
            this.grow(3);
            this.any(shape)
        });
        (self.g.call_kernel(Arc::new(Forward), &[argument], &[(vec![slot], value)], shape), bound)
    }
}

/// Calls its one routine.
struct Forward;

impl Kernel for Forward {
    fn name(&self) -> &str {
        "forward"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        Ok(Box::new(Forward))
    }
}

impl Worker for Forward {
    fn run(&mut self, arguments: &[&[f64]], routines: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        routines.machines[0].call(arguments, out)
    }
}
