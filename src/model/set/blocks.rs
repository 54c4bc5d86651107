//! Applies a formula for one short vector to every block of a long one.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Set;
use super::piece::Bounds;
use crate::ir::{Callbacks, Failure, Graph, Kernel, Map, Node, Op, Reduction, Shape, Worker};
use crate::model::inclusion::Constraint;
use crate::source::Result;

/// Each block's Euclidean projection onto `inner`.
pub fn onto_blocks(g: &Graph, inner: &Set, x: Node) -> Result<Node> {
    let one = Map::build(g, inner.space.shape(), |block| inner.project(g, block))?;
    Ok(across_blocks(g, &one, x).unwrap_or_else(|| {
        g.call_kernel(Arc::new(EachBlock(inner.space.len())), &[x], &[(vec![one.input], one.output)], g.shape(x))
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
    let count = g.len(x) / g.len(map.input);
    let mut images = FxHashMap::from_iter([(map.input, x)]);
    let wide = |images: &FxHashMap<Node, Node>, node: Node| {
        let len = g.len(node);
        images.get(&node).copied().unwrap_or_else(|| g.repeat(g.broadcast(node, Shape::Vector(len)), count, len))
    };
    // For blocks of `stride` entries, where `positions` lie in each.
    let in_each = |positions: Node, stride: usize| {
        let (len, starts) = (g.len(positions), g.mul(g.iota(count), g.number(stride as f64)));
        g.add(g.repeat(starts, len, 1), g.repeat(g.broadcast(positions, Shape::Vector(len)), count, len))
    };
    for node in g.between(&[map.input], &[map.output]).into_iter().filter(|&node| node != map.input) {
        let (inst, len) = (g.inst(node), g.len(node));
        let last = *inst.args.last()?;
        let (v, each) = (wide(&images, last), g.len(last));
        let is_fixed = |position: usize| !images.contains_key(&inst.args[position]);
        let image = match inst.op {
            _ if len == 0 || each == 0 => return None,
            Op::Splat => g.repeat(v, len, 1),
            op if op.is_pointwise() => {
                let widen = |&arg: &Node| match g.shape(arg) {
                    Shape::Scalar => images.get(&arg).map_or(arg, |&image| g.repeat(image, len, 1)),
                    Shape::Vector(_) => wide(&images, arg),
                };
                g.build(op, &inst.args.iter().map(widen).collect::<Vec<_>>(), Shape::Vector(count * len))
            }
            Op::Reduce(by) => g.collapse(by, v, each, 1),
            Op::Norm => g.sqrt(g.collapse(Reduction::Sum, g.mul(v, v), each, 1)),
            Op::At(index) => g.gather(v, in_each(g.number(index as f64), each)),
            Op::Shift(offset) if offset >= 0 && offset as usize + len <= each => {
                g.gather(v, in_each(g.add(g.iota(len), g.number(offset as f64)), each))
            }
            Op::Gather if is_fixed(1) => g.gather(wide(&images, inst.args[0]), in_each(last, g.len(inst.args[0]))),
            Op::MatVec { transposed } if is_fixed(0) => {
                g.matmul(v, if transposed { inst.args[0] } else { g.transpose(inst.args[0], len) }, each)
            }
            _ => return None,
        };
        images.insert(node, image);
    }
    Some(wide(&images, map.output))
}

#[derive(Clone, Copy)]
struct EachBlock(usize);

impl Kernel for EachBlock {
    fn name(&self) -> &str {
        "the projection of each block"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        Ok(Box::new(*self))
    }
}

impl Worker for EachBlock {
    fn run(&mut self, arguments: &[&[f64]], routines: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        let mut blocks = arguments[0].chunks(self.0).zip(out.chunks_mut(self.0));
        blocks.try_for_each(|(block, out)| routines.machines[0].call(&[block], out))
    }
}
