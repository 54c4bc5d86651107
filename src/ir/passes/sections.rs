//! Writes out the short axes of a long table that is made of views, so that loops run along its long ones.
//!
//! A sum of 31 taps at each of many points becomes 31 shifts, and a table of pairs of points one for each coordinate.

use rustc_hash::FxHashMap;

use super::rewrite;
use crate::ir::index::{MOST_SECTIONS, SHORTEST_SECTION};
use crate::ir::{Args, Binary, Graph, Layout, Node, Op, Reduction, Shape};

/// The most operations that one table becomes.
const MOST_OPERATIONS: usize = 2048;
/// A last axis up to this long is coordinates.
const MOST_COORDINATES: usize = 8;
/// Scattered entries are worth a copy if the table repeats them this often.
const FEWEST_REPEATS: usize = 8;

pub fn sections(g: &Graph, roots: &[Node]) -> Vec<Node> {
    rewrite(g, &g.varying(roots), roots, |node, image| {
        let table = image(*g.args(node).first().filter(|&&table| g.len(table) >= 2 * SHORTEST_SECTION)?);
        match g.op(node) {
            Op::Collapse { by, times, inner } => written_out(g, by, table, times, inner).or_else(|| {
                let (width, columns) = coordinates(g, table, inner)?;
                let totals: Vec<Node> = columns.iter().map(|&own| g.collapse(by, own, times, inner / width)).collect();
                Some(g.transpose(g.concat(&totals), width))
            }),
            Op::View(_) | Op::Shift(_) if g.op(table).is_pointwise() && g.len(node) >= SHORTEST_SECTION => {
                let layout = g.as_view(node)?.1;
                let is_part = 2 * layout.len() <= g.len(table) && layout.is_within(g.len(table));
                is_part.then(|| through(g, &formula(g, table, 1)?, &layout))?
            }
            _ => None,
        }
    })
}

fn written_out(g: &Graph, by: Reduction, table: Node, times: usize, inner: usize) -> Option<Node> {
    let mut parts = split(g, table, times, inner)?;
    let join = |a, b| match by {
        Reduction::Sum => g.add(a, b),
        Reduction::Max => g.extreme(Binary::Max, a, b),
        Reduction::Min => g.extreme(Binary::Min, a, b),
    };
    // Two chains, since one would wait for itself.
    let second = parts.split_off(times / 2);
    [parts, second].into_iter().filter_map(|half| half.into_iter().reduce(join)).reduce(join)
}

/// The table's sections along a short last axis that divides `inner`, and their number.
fn coordinates(g: &Graph, table: Node, inner: usize) -> Option<(usize, Vec<Node>)> {
    let last = |node| g.as_view(node)?.1.axes().last().map(|axis| axis.len);
    let width = formula(g, table, 1)?.into_iter().filter_map(last).min()?;
    (width <= MOST_COORDINATES && inner.is_multiple_of(width)).then(|| Some((width, split(g, table, width, 1)?)))?
}

fn split(g: &Graph, table: Node, times: usize, inner: usize) -> Option<Vec<Node>> {
    let is_short = times <= MOST_SECTIONS && g.len(table) >= SHORTEST_SECTION * times;
    let nodes = is_short.then(|| formula(g, table, times))??;
    (0..times).map(|position| through(g, &nodes, &Layout::section(g.len(table), times, inner, position))).collect()
}

/// The vectors in a table's pointwise formula, ending with itself, if it is short enough to write so many times and
/// all that varies in it is views.
pub fn formula(g: &Graph, table: Node, times: usize) -> Option<Vec<Node>> {
    let (is_inner, mut seen) = (|node| g.op(node).is_pointwise() && !g.is_constant(node), 0);
    let mut nodes = g.reachable_through(&[table], |node| {
        seen += 1;
        seen * times <= MOST_OPERATIONS && g.shape(node) != Shape::Scalar && is_inner(node)
    });
    nodes.retain(|&node| g.shape(node) != Shape::Scalar);
    let is_fit = |&node: &Node| is_inner(node) || g.is_constant(node) || matches!(g.op(node), Op::View(_));
    (seen * times <= MOST_OPERATIONS && nodes.iter().all(is_fit)).then_some(nodes)
}

/// A view of a formula as the formula of views, if a loop can read each of those in runs.
pub fn through(g: &Graph, nodes: &[Node], layout: &Layout) -> Option<Node> {
    let mut images = FxHashMap::default();
    for &node in nodes {
        let image = if g.op(node).is_pointwise() && !g.is_constant(node) {
            // An evaluation is counted where it stands.
            let args: Args = g.args(node).iter().map(|arg| *images.get(arg).unwrap_or(arg)).collect();
            (g.op(node) != Op::Evaluated).then(|| g.build(g.op(node), &args, Shape::Vector(layout.len())))?
        } else {
            let part = g.view(node, layout.clone());
            match g.as_view(part) {
                // It is computed once, and not for each section.
                Some((source, _)) if g.is_constant(source) => _ = g.peek(source),
                Some((source, own)) => {
                    let is_in_runs = own.axes().last().is_none_or(|axis| matches!(axis.stride, 0 | 1));
                    let is_repeated = own.compacted().is_some_and(|own| own.0.len() * FEWEST_REPEATS <= layout.len());
                    (source != node && (is_in_runs || is_repeated)).then_some(())?
                }
                None => {}
            }
            part
        };
        images.insert(node, image);
    }
    images.get(nodes.last()?).copied()
}
