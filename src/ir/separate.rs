//! Sums along the rows of a table, without making the table anew each time.
//!
//! A table k(t, s)·u(s) becomes a product with the tabulated kernel, and a separable kernel needs no table.

use super::{Binary, Changes, Graph, Node, Op, Reduction, Shape, Unary};
use crate::kernels::vector::largest;

/// The most products that a separated table may be the sum of.
const LARGEST_RANK: usize = 16;
/// How deep into a table's formula to look.
const DEEPEST: usize = 12;
/// How much larger than the table its separated terms may be, before cancellation costs too many digits.
const MOST_CANCELLATION: f64 = 1e3;
/// exp(a + b) splits only while neither factor can overflow.
const LARGEST_EXPONENT: f64 = 300.0;

/// Pairs of a value along the rows and a value along the columns; either may be a scalar.
type Terms = Vec<(Node, Node)>;

/// A table as `by_row[i] * table[i, j] * by_column[j]`. A factor that is absent is the scalar 1.
struct Factors {
    by_row: Node,
    table: Node,
    by_column: Node,
}

#[derive(Clone, Copy)]
struct Table<'a> {
    g: &'a Graph,
    rows: usize,
    cols: usize,
}

impl Graph {
    /// An `outer` by `inner` table as a short sum of products of a vector of each length.
    pub fn separate(&self, node: Node, outer: usize, inner: usize) -> Option<Vec<(Node, Node)>> {
        let terms = Table { g: self, rows: outer, cols: inner }.terms(node, DEEPEST)?;
        let widen = |(a, b)| (self.broadcast(a, Shape::Vector(outer)), self.broadcast(b, Shape::Vector(inner)));
        Some(terms.into_iter().map(widen).collect())
    }

    pub(super) fn row_sums(&self, node: Node, rows: usize, cols: usize) -> Option<Node> {
        if rows == 1 {
            return Some(self.splat(self.sum(node), 1));
        }
        if rows == 0 { None } else { Table { g: self, rows, cols }.sums(node, DEEPEST) }
    }
}

impl Table<'_> {
    fn sums(self, node: Node, depth: usize) -> Option<Node> {
        let g = self.g;
        if let Some(terms) = g.separate(node, self.rows, self.cols) {
            return terms.into_iter().map(|(a, b)| g.mul(a, g.sum(b))).reduce(|a, b| g.add(a, b));
        }
        if g.changes(node) != Changes::Freely || depth == 0 {
            return None;
        }
        let Factors { by_row, table, by_column } = self.factors(node, depth);
        if g.changes(table) != Changes::Freely {
            let table = g.broadcast(table, g.shape(node));
            return Some(g.mul(by_row, g.matvec(table, g.broadcast(by_column, Shape::Vector(self.cols)), false)));
        }
        let Op::Binary(op @ (Binary::Add | Binary::Sub)) = g.op(table) else { return None };
        let weights = g.repeat(g.broadcast(by_column, Shape::Vector(self.cols)), self.rows, self.cols);
        let side = |position: usize| {
            let side = g.mul(g.args(table)[position], weights);
            match g.changes(side) {
                Changes::Freely => self.sums(side, depth / 2),
                _ => Some(g.collapse(Reduction::Sum, side, self.cols, 1)),
            }
        };
        Some(g.mul(by_row, g.binary(op, side(0)?, side(1)?)))
    }

    /// `node` as a product of its parts that vary by row, both ways, and by column.
    fn factors(self, node: Node, depth: usize) -> Factors {
        let (g, one) = (self.g, self.g.number(1.0));
        if let Some((by_row, by_column)) = self.one_way(node) {
            return Factors { by_row, table: one, by_column };
        }
        let whole = Factors { by_row: one, table: node, by_column: one };
        if depth == 0 || g.changes(node) != Changes::Freely {
            return whole;
        }
        let args = g.args(node);
        match g.op(node) {
            Op::Unary(Unary::Neg) => {
                let inside = self.factors(args[0], depth - 1);
                Factors { by_row: g.neg(inside.by_row), ..inside }
            }
            Op::Binary(op @ (Binary::Mul | Binary::Div)) => {
                let (a, b) = (self.factors(args[0], depth - 1), self.factors(args[1], depth - 1));
                Factors {
                    by_row: g.binary(op, a.by_row, b.by_row),
                    table: g.binary(op, a.table, b.table),
                    by_column: g.binary(op, a.by_column, b.by_column),
                }
            }
            Op::Select if g.is_zero(args[2]) && g.changes(args[0]) != Changes::Freely => {
                // A row or column that the mask drops whole may be undefined, so it is zeroed too.
                let mask = g.broadcast(g.not_equal(args[0], args[2]), g.shape(node));
                let keep =
                    |value, times, inner| g.select(g.collapse(Reduction::Max, mask, times, inner), value, args[2]);
                let inside = self.factors(args[1], depth - 1);
                Factors {
                    by_row: keep(inside.by_row, self.cols, 1),
                    table: g.select(mask, inside.table, args[2]),
                    by_column: keep(inside.by_column, self.rows, self.cols),
                }
            }
            _ => whole,
        }
    }

    /// A value that varies along only the rows or only the columns.
    fn one_way(self, node: Node) -> Option<(Node, Node)> {
        let (g, one) = (self.g, self.g.number(1.0));
        match g.op(node) {
            _ if g.shape(node) == Shape::Scalar => Some((node, one)),
            Op::Splat => Some((g.args(node)[0], one)),
            Op::View(_) if let Some(by_row) = g.unrepeated(node, self.cols, 1) => Some((by_row, one)),
            Op::View(_) if let Some(by_column) = g.unrepeated(node, self.rows, self.cols) => Some((one, by_column)),
            _ if self.rows == 1 => Some((one, node)),
            _ => None,
        }
    }

    fn terms(self, node: Node, depth: usize) -> Option<Terms> {
        if let Some(term) = self.one_way(node) {
            return Some(vec![term]);
        }
        let (g, args, depth) = (self.g, self.g.args(node), depth.checked_sub(1)?);
        let side = |position: usize| self.terms(args[position], depth);
        let negated = |terms: Terms| terms.into_iter().map(|(a, b)| (g.neg(a), b)).collect::<Terms>();
        let terms = match g.op(node) {
            Op::Unary(Unary::Neg) => negated(side(0)?),
            Op::Binary(Binary::Add) => [side(0)?, side(1)?].concat(),
            Op::Binary(Binary::Sub) => [side(0)?, negated(side(1)?)].concat(),
            Op::Binary(op @ (Binary::Mul | Binary::Div)) => {
                let (left, right) = (side(0)?, side(1)?);
                // Products of sums cancel, and only for known values can we tell how badly.
                let cancels = left.len() > 1 && right.len() > 1 && g.changes(node) == Changes::Freely;
                if cancels || (op == Binary::Div && right.len() > 1) || left.len() * right.len() > 4 * LARGEST_RANK {
                    return None;
                }
                let times =
                    |&(a, b): &(Node, Node)| right.iter().map(move |&(c, d)| (g.binary(op, a, c), g.binary(op, b, d)));
                left.iter().flat_map(times).collect()
            }
            Op::Unary(op @ (Unary::Exp | Unary::Sin | Unary::Cos)) => self.addition_formula(op, side(0)?)?,
            _ => return None,
        };
        let terms = self.merged(terms);
        (terms.len() <= LARGEST_RANK && !self.cancels_badly(&terms)).then_some(terms)
    }

    /// exp, sin or cos of a(t) + b(s).
    fn addition_formula(self, op: Unary, argument: Terms) -> Option<Terms> {
        let g = self.g;
        let (mut a, mut b) = (g.number(0.0), g.number(0.0));
        for (by_row, by_column) in argument {
            let sum = match (g.shape(by_row), g.shape(by_column)) {
                (_, Shape::Scalar) => &mut a,
                (Shape::Scalar, _) => &mut b,
                _ => return None,
            };
            *sum = g.add(*sum, g.mul(by_row, by_column));
        }
        let (sin, cos) = (|v| g.unary(Unary::Sin, v), |v| g.unary(Unary::Cos, v));
        let is_moderate = |v| g.is_constant(v) && g.peek(v).is_some_and(|values| largest(&values) < LARGEST_EXPONENT);
        match op {
            Unary::Sin => Some(vec![(sin(a), cos(b)), (cos(a), sin(b))]),
            Unary::Cos => Some(vec![(cos(a), cos(b)), (g.neg(sin(a)), sin(b))]),
            _ => (is_moderate(a) && is_moderate(b)).then(|| vec![(g.exp(a), g.exp(b))]),
        }
    }

    fn merged(self, terms: Terms) -> Terms {
        let mut merged = Terms::new();
        for (a, b) in terms {
            match merged.iter_mut().find(|known| known.1 == b) {
                Some(known) => known.0 = self.g.add(known.0, a),
                None => merged.push((a, b)),
            }
        }
        merged
    }

    /// Compares the terms' sizes with the table's, on a sample of its entries.
    fn cancels_badly(self, terms: &Terms) -> bool {
        const SAMPLES: usize = 8;
        if terms.len() < 2 {
            return false;
        }
        let known = terms.iter().map(|&(a, b)| self.g.peek(a).zip(self.g.peek(b))).collect::<Option<Vec<_>>>();
        let Some(values) = known else { return false };
        let sample = |values: &[f64], step: usize| values[step * (values.len() - 1) / (SAMPLES - 1)];
        let entries: Vec<f64> = (0..SAMPLES * SAMPLES)
            .map(|k| values.iter().map(|(a, b)| sample(a, k / SAMPLES) * sample(b, k % SAMPLES)).sum())
            .collect();
        values.iter().map(|(a, b)| largest(a) * largest(b)).sum::<f64>() > MOST_CANCELLATION * largest(&entries)
    }
}
