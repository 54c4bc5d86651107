//! Adds up a large table that is 0 outside a triangle or a band, as sums over pairs i < j are, in strips that follow it.

use std::ops::Range;
use std::time::Instant;

use rustc_hash::FxHashMap;

use super::rewrite;
use super::sections::{formula, through};
use crate::ir::{Binary, Graph, Layout, Node, Op, Reduction, Unary};

const STRIPS: usize = 8;
/// A table with a shorter side is added up whole.
const SHORTEST_SIDE: usize = 256;

/// Some rows, and the columns outside which they are 0.
type Strip = (Range<usize>, Range<usize>);

pub fn bands(g: &Graph, roots: &[Node]) -> Vec<Node> {
    rewrite(g, &g.varying(roots), roots, |node, image| {
        let op = g.op(node);
        let is_sum = matches!(op, Op::Reduce(Reduction::Sum) | Op::Collapse { by: Reduction::Sum, .. });
        let table = image(*g.args(node).first().filter(|&&table| is_sum && g.len(table) >= SHORTEST_SIDE.pow(2))?);
        let nodes = formula(g, table, STRIPS)?;
        let masks = masks(g, &nodes)?;
        let cols = nodes.iter().find_map(|&node| Some(g.as_view(node)?.1.axes().get(1)?.len))?;
        let rows = g.len(table) / cols;
        let sums = |part: Node, (down, across): &Strip| match op {
            Op::Reduce(_) => Some(g.sum(part)),
            Op::Collapse { by, times, inner: 1 } if times == cols => {
                Some(g.shift(g.collapse(by, part, across.len(), 1), -(down.start as isize), rows))
            }
            Op::Collapse { by, times, inner } if (times, inner) == (rows, cols) => {
                Some(g.shift(g.collapse(by, part, down.len(), across.len()), -(across.start as isize), cols))
            }
            _ => None,
        };
        strips(g, &masks, rows, cols)?.iter().try_fold(g.zeros(g.shape(node)), |total, strip @ (down, across)| {
            let layout = Layout::new(
                (down.start * cols + across.start) as isize,
                [(down.len(), cols as isize), (across.len(), 1)],
            );
            Some(g.add(total, sums(through(g, &nodes, &layout)?, strip)?))
        })
    })
}

/// Constants such that the formula is 0 wherever all of them are.
fn masks(g: &Graph, nodes: &[Node]) -> Option<Vec<Node>> {
    let mut masks: FxHashMap<Node, Vec<Node>> = FxHashMap::default();
    for &node in nodes {
        let args = g.args(node);
        let own = match g.op(node) {
            _ if g.is_constant(node) => Some(vec![node]),
            Op::Select if g.is_constant(args[0]) && g.is_zero(args[2]) => masks.get(&args[0]).cloned(),
            // Zero times what is not masked could be NaN.
            Op::Unary(Unary::Neg) | Op::Binary(Binary::Add | Binary::Sub | Binary::Mul | Binary::Gated) => {
                let is_factor = |arg: &&Node| {
                    g.op(node) == Op::Binary(Binary::Mul) && g.as_number(**arg).is_some_and(f64::is_finite)
                };
                let parts: Option<Vec<_>> =
                    args.iter().filter(|arg| !is_factor(arg)).map(|arg| masks.get(arg).cloned()).collect();
                parts.map(|parts| parts.concat())
            }
            _ => None,
        };
        if let Some(mut own) = own {
            own.sort_unstable();
            own.dedup();
            masks.insert(node, own);
        }
    }
    masks.remove(nodes.last()?)
}

/// None unless they leave out a third of the table.
fn strips(g: &Graph, masks: &[Node], rows: usize, cols: usize) -> Option<Vec<Strip>> {
    let is_large = rows.min(cols) >= SHORTEST_SIDE && masks.iter().all(|&mask| g.len(mask) == rows * cols);
    let masks: Vec<_> = is_large.then(|| masks.iter().map(|&mask| g.peek(mask)).collect::<Option<_>>())??;
    let (began, height) = (Instant::now(), rows.div_ceil(STRIPS));
    let strip = |first: usize| {
        let down = first..rows.min(first + height);
        let own = || masks.iter().flat_map(|mask| mask[down.start * cols..down.end * cols].chunks(cols));
        let start = own().filter_map(|row| row.iter().position(|&entry| entry != 0.0)).min()?;
        let end = own().filter_map(|row| row.iter().rposition(|&entry| entry != 0.0)).max()?;
        Some((down, start..end + 1))
    };
    let strips: Vec<Strip> = (0..rows).step_by(height).filter_map(strip).collect();
    g.add_data_time(began.elapsed());
    let entries: usize = strips.iter().map(|(down, across)| down.len() * across.len()).sum();
    (3 * entries <= 2 * rows * cols).then_some(strips)
}
