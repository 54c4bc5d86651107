//! Applies a formula for one short vector to every block of a long one.

use super::Set;
use super::piece::Bounds;
use crate::ir::{Graph, Loop, Map, Node, Order};
use crate::model::inclusion::Constraint;
use crate::source::Result;

/// Each block's Euclidean projection onto `inner`.
pub fn onto_blocks(g: &Graph, inner: &Set, x: Node) -> Result<Node> {
    let one = Map::build(g, inner.space.shape(), |block| inner.project(g, block))?;
    Ok(across_blocks(g, &one, x).unwrap_or_else(|| {
        let (index, len) = (g.counter(), inner.space.len());
        let block = one.apply(g, g.row(x, index, inner.space.shape()));
        g.looped(Loop { stacked: vec![block], ..Loop::new(g, index, g.len(x) / len) })[0]
    }))
}

pub fn described(g: &Graph, inner: &Set, x: Node) -> Result<Option<(Bounds, Vec<Constraint>)>> {
    let (shape, k) = (inner.space.shape(), inner.space.len());
    let input = g.input(shape);
    let Some((bounds, constraints)) = inner.region(g)?.described(g, &inner.space, input)? else { return Ok(None) };
    let widen =
        |one: Constraint| Some(Constraint { value: across_blocks(g, &Map { input, output: one.value }, x)?, ..one });
    let bounds = bounds.map(|bound| g.repeat(g.broadcast(bound, shape), g.len(x) / k, k));
    Ok(constraints.into_iter().map(widen).collect::<Option<_>>().map(|constraints| (bounds, constraints)))
}

/// The values of `map` on the blocks of `x`, end to end, if each of its operations has such a form.
fn across_blocks(g: &Graph, map: &Map, x: Node) -> Option<Node> {
    g.vectorise(map.input, x, map.output, Order::Outer)
}
