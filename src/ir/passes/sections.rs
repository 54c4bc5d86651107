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
const DEEPEST_INDEX: usize = 12;

pub fn sections(g: &Graph, roots: &[Node]) -> Vec<Node> {
    rewrite(g, &g.varying(roots), roots, |node, image| {
        let table = image(*g.args(node).first().filter(|&&table| g.len(table) >= 2 * SHORTEST_SECTION)?);
        match g.op(node) {
            Op::Collapse { by, times, inner } => written_out(g, by, table, times, inner).or_else(|| {
                let (width, columns) = coordinates(g, table, inner)?;
                let totals: Vec<Node> = columns.iter().map(|&own| g.collapse(by, own, times, inner / width)).collect();
                Some(g.transpose(g.concat(&totals), width))
            }),
            Op::Scatter => scattered(g, table, g.args(node)[1], g.len(node)),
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
    if let Op::Collapse { by: own, times: within, inner: 1 } = g.op(table)
        && (own, inner) == (by, 1)
    {
        return written_out(g, by, g.args(table)[0], times * within, 1);
    }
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

/// The gradient of taps that wrap around or stop at an edge: the transpose of each one's views.
fn scattered(g: &Graph, table: Node, index: Node, len: usize) -> Option<Node> {
    let (times, leaf) = (last_axis(g, table).filter(|_| g.is_constant(index))?, g.input(Shape::Vector(len)));
    let reads = split(g, g.gather(leaf, index), times, 1)?;
    let parts = split(g, table, times, 1)?.into_iter().zip(reads).map(|(part, read)| g.vjp(read, leaf, part).ok());
    parts.reduce(|a, b| Some(g.add(a?, b?)))?
}

fn last_axis(g: &Graph, table: Node) -> Option<usize> {
    let last = |node| g.as_view(node)?.1.axes().last().map(|axis| axis.len);
    formula(g, table, 1)?.into_iter().filter_map(last).min().filter(|&len| g.len(table).is_multiple_of(len))
}

/// The table's sections along a short last axis that divides `inner`, and their number.
fn coordinates(g: &Graph, table: Node, inner: usize) -> Option<(usize, Vec<Node>)> {
    let width = last_axis(g, table)?;
    (width <= MOST_COORDINATES && inner.is_multiple_of(width)).then(|| Some((width, split(g, table, width, 1)?)))?
}

fn split(g: &Graph, table: Node, times: usize, inner: usize) -> Option<Vec<Node>> {
    let is_short = times <= MOST_SECTIONS && g.len(table) >= SHORTEST_SECTION * times;
    let nodes = is_short.then(|| formula(g, table, times))??;
    (0..times).map(|position| through(g, &nodes, &Layout::section(g.len(table), times, inner, position))).collect()
}

/// The vectors in a table's pointwise formula, ending with itself, if it is short enough to write so many times and
/// all that varies in it is views and lookups.
pub fn formula(g: &Graph, table: Node, times: usize) -> Option<Vec<Node>> {
    let (is_inner, mut seen) = (|node| g.op(node).is_pointwise() && !g.is_constant(node), 0);
    let mut nodes = g.reachable_through(&[table], |node| {
        seen += 1;
        seen * times <= MOST_OPERATIONS && g.shape(node) != Shape::Scalar && is_inner(node)
    });
    nodes.retain(|&node| g.shape(node) != Shape::Scalar);
    let is_fit =
        |&node: &Node| is_inner(node) || g.is_constant(node) || matches!(g.op(node), Op::View(_)) || is_lookup(g, node);
    (seen * times <= MOST_OPERATIONS && nodes.iter().all(is_fit)).then_some(nodes)
}

fn is_lookup(g: &Graph, node: Node) -> bool {
    g.op(node) == Op::Gather && !g.is_constant(node) && g.is_constant(g.args(node)[1])
}

/// A view of a constant index, in a form whose pieces can be read off.
fn index_part(g: &Graph, index: Node, layout: &Layout, depth: usize) -> Option<Node> {
    if g.shape(index) == Shape::Scalar {
        return Some(g.number(g.peek(index)?[0]));
    }
    if !g.op(index).is_pointwise() {
        let part = g.view(index, layout.clone());
        return if g.op(part) == Op::Splat { index_part(g, part, layout, depth) } else { Some(part) };
    }
    let args = g.args(index).into_iter().map(|arg| index_part(g, arg, layout, depth.checked_sub(1)?));
    Some(g.build(g.op(index), &args.collect::<Option<Args>>()?, Shape::Vector(layout.len())))
}

/// A view of a formula as the formula of views, if a loop can read each of those in runs.
pub fn through(g: &Graph, nodes: &[Node], layout: &Layout) -> Option<Node> {
    let mut images = FxHashMap::default();
    for &node in nodes {
        let image = if g.op(node).is_pointwise() && !g.is_constant(node) {
            // An evaluation is counted where it stands.
            let args: Args = g.args(node).iter().map(|arg| *images.get(arg).unwrap_or(arg)).collect();
            (g.op(node) != Op::Evaluated).then(|| g.build(g.op(node), &args, Shape::Vector(layout.len())))?
        } else if is_lookup(g, node) {
            let [source, index] = g.args(node)[..] else { return None };
            let part = g.gather(source, index_part(g, index, layout, DEEPEST_INDEX)?);
            (g.op(part) != Op::Gather).then_some(part)?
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
