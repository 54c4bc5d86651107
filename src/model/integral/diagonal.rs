//! Kernels such as min(t, s) and |t − s|, which are smooth on each side of the diagonal but not across it.

use rustc_hash::FxHashMap;

use crate::ir::{Binary, Graph, Node, Op, Shape, Unary};
use crate::model::guard::{is_zero, replace};
use crate::model::space::grid::Grid;

/// Rows and columns of a table that are compared with the diagonal.
const SAMPLES: usize = 48;

/// A table over the nodes of `rows` and `columns` with each switch at t = s set as it is on one side,
/// where t − s has the sign of `side`.
pub fn on_one_side(g: &Graph, mut table: Node, rows: &Grid, columns: &Grid, side: f64) -> Node {
    loop {
        let parts = g.reachable_through(&[table], |node| g.len(node) == g.len(table));
        let simpler = |node| settled(g, node, rows, columns, side).or_else(|| without_dead_branch(g, node));
        match parts.into_iter().find_map(|node| Some((node, simpler(node)?))) {
            Some((switch, value)) => table = replace(g, table, switch, value),
            None => return table,
        }
    }
}

/// `min` and `max` test for NaN, and that test would keep a table from being separated.
fn without_dead_branch(g: &Graph, node: Node) -> Option<Node> {
    let args = Some(g.args(node)).filter(|_| g.op(node) == Op::Select)?;
    is_zero(g, g.as_repeat(args[0])?.0).then_some(args[2])
}

/// The α of the factors of a table that behave as |t − s|^α beside the diagonal.
pub fn order_at_diagonal(g: &Graph, table: Node, rows: &Grid, columns: &Grid) -> f64 {
    let mut orders = FxHashMap::default();
    for node in g.reachable_through(&[table], |node| g.len(node) == g.len(table)) {
        let args = g.args(node);
        let of = |position: usize| orders.get(&args[position]).copied().unwrap_or(0.0);
        let order: f64 = match g.op(node) {
            _ if g.len(node) != g.len(table) => continue,
            Op::Binary(Binary::Mul) => of(0) + of(1),
            Op::Binary(Binary::Div) => of(0) - of(1),
            Op::Binary(Binary::Pow) if g.shape(args[1]) == Shape::Scalar => {
                of(0) * g.peek(args[1]).map_or(0.0, |power| power[0])
            }
            Op::Unary(Unary::Sqrt) => of(0) / 2.0,
            Op::Unary(Unary::Neg | Unary::Abs) => of(0),
            Op::Binary(Binary::Add | Binary::Sub)
                if g.is_constant(node) && orientation(g, node, rows, columns).is_some() =>
            {
                1.0
            }
            _ => continue,
        };
        orders.insert(node, order);
    }
    orders.get(&table).copied().unwrap_or(0.0)
}

/// Whether the kernel of an integral switches at t = s, so that the integral is best split there.
pub fn switches_on_diagonal(g: &Graph, integral: Node, rows: &Grid, columns: &Grid) -> bool {
    g.reachable(&[integral]).into_iter().any(|node| settled(g, node, rows, columns, 1.0).is_some())
}

/// The value of a switch on one side, if `node` is one.
fn settled(g: &Graph, node: Node, rows: &Grid, columns: &Grid, side: f64) -> Option<Node> {
    let (op, args) = (g.op(node), g.args(node));
    let gap = match op {
        _ if g.len(node) != rows.len() * columns.len() || !g.is_constant(node) => return None,
        Op::Unary(Unary::Abs | Unary::Sign) => args[0],
        Op::Binary(Binary::Min | Binary::Max | Binary::Less | Binary::LessOrEqual) => g.sub(args[0], args[1]),
        _ => return None,
    };
    let sign = side * orientation(g, gap, rows, columns)?;
    let (smaller, larger) = if sign < 0.0 { (0, 1) } else { (1, 0) };
    Some(match op {
        Op::Unary(Unary::Abs) => g.mul(gap, g.number(sign)),
        Op::Unary(_) => g.number(sign),
        Op::Binary(Binary::Min) => args[smaller],
        Op::Binary(Binary::Max) => args[larger],
        _ => g.number(f64::from(sign < 0.0)),
    })
}

/// 1 if a constant table has the sign of t − s, and −1 if the opposite, by a sample that includes the
/// neighbours of the diagonal.
fn orientation(g: &Graph, table: Node, rows: &Grid, columns: &Grid) -> Option<f64> {
    let terms = g.separate(table, rows.len(), columns.len())?;
    let terms = terms.into_iter().map(|(a, b)| g.peek(a).zip(g.peek(b))).collect::<Option<Vec<_>>>()?;
    let spread = |len: usize| (0..SAMPLES).map(move |k| k * (len - 1) / (SAMPLES - 1));
    let mut signs = Vec::new();
    for i in spread(rows.len()) {
        let t = rows.nodes()[i];
        let next = columns.nodes().partition_point(|&s| s < t);
        for j in spread(columns.len()).chain(next.saturating_sub(1)..columns.len().min(next + 2)) {
            let (gap, value) = (t - columns.nodes()[j], terms.iter().map(|(a, b)| a[i] * b[j]).sum::<f64>());
            let size = terms.iter().map(|(a, b)| (a[i] * b[j]).abs()).sum::<f64>();
            if gap == 0.0 && value.abs() > 8.0 * f64::EPSILON * size {
                return None;
            }
            signs.extend((gap != 0.0).then_some(value * gap));
        }
    }
    [1.0, -1.0].into_iter().find(|sign| signs.iter().all(|product| product * sign > 0.0))
}
