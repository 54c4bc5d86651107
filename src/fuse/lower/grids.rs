//! Computes on part of a grid as if on whole rows of it, and masks the edges.
//!
//! The views of a stencil then become shifts, which a loop reads where they lie, and so does putting its results back.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Lowering, Storage};
use crate::fuse::Total;
use crate::fuse::flow::{Id, Work};
use crate::ir::{Axis, Graph, Inst, Layout, Node, Op, Reduction};

/// A shorter view is cheap to copy.
const SHORTEST: usize = 64;

/// The entries from a grid's first to its last.
fn span(grid: &Layout) -> usize {
    grid.position(grid.len() - 1) as usize + 1
}

/// The layout from 0, if it is most of the entries of some rows, planes and so on.
fn as_grid(layout: &Layout) -> Option<Layout> {
    let grid = Layout::new(0, layout.pairs());
    let is_nested =
        grid.ascends() && grid.axes().array_windows().all(|[outer, inner]| outer.stride % inner.stride == 0);
    let is_grid = is_nested && grid.axes().len() > 1 && grid.axes().last()?.stride == 1 && grid.len() >= SHORTEST;
    (is_grid && 3 * grid.len() >= 2 * span(&grid)).then_some(grid)
}

fn viewed(g: &Graph, node: Node) -> Option<Layout> {
    as_grid(&g.as_view(node)?.1)
}

/// The pointwise nodes that come from views of one grid, and go only to its places and to totals.
pub fn find(g: &Graph, nodes: &[Node], roots: &[Node]) -> FxHashMap<Node, Layout> {
    let mut grids: FxHashMap<Node, Layout> = FxHashMap::default();
    let own: FxHashSet<Node> = nodes.iter().copied().collect();
    let (mut spoilt, mut neighbours) = (roots.to_vec(), FxHashMap::<Node, Vec<Node>>::default());
    for &node in nodes {
        let (op, mut vectors) = (g.op(node), g.args(node));
        vectors.retain(|&mut arg| g.len(arg) > 1 && own.contains(&arg));
        let of = |arg: &Node| grids.get(arg).cloned().or_else(|| viewed(g, *arg));
        let grid = vectors.first().and_then(of).filter(|grid| vectors.iter().all(|arg| of(arg).as_ref() == Some(grid)));
        match (op, grid) {
            (Op::Reduce(Reduction::Sum) | Op::Norm, _) => {}
            (Op::Place(id), Some(grid)) if as_grid(&g.layout(id)).as_ref() == Some(&grid) => {}
            (op, Some(grid)) if op.is_pointwise() => {
                for &arg in vectors.iter().filter(|arg| grids.contains_key(arg)) {
                    neighbours.entry(arg).or_default().push(node);
                    neighbours.entry(node).or_default().push(arg);
                }
                grids.insert(node, grid);
            }
            _ => spoilt.extend(vectors),
        }
    }
    while let Some(node) = spoilt.pop() {
        grids.remove(&node);
        spoilt.extend(neighbours.remove(&node).unwrap_or_default());
    }
    grids
}

impl Lowering<'_> {
    /// A node that lies on a grid, or reads one that does.
    pub(super) fn on_grid(&mut self, node: Node, inst: &Inst) -> Option<Storage> {
        if let Some(grid) = self.grids.get(&node).cloned() {
            let args: Vec<Id> = inst.args.iter().map(|&arg| self.spread(arg, &grid)).collect();
            return Some(Storage::Long(match inst.op {
                Op::Unary(op) => self.flow.unary(op, args[0]),
                Op::Binary(op) => self.flow.binary(op, args[0], args[1]),
                Op::Select => self.flow.select(args[0], args[1], args[2]),
                _ => args[0],
            }));
        }
        let of = *inst.args.last()?;
        let grid = match inst.op {
            Op::Place(id) if !self.grids.contains_key(&of) => {
                as_grid(&self.graph.layout(id)).filter(|grid| viewed(self.graph, of).as_ref() == Some(grid))?
            }
            _ => self.grids.get(&of)?.clone(),
        };
        let is_inside = |entry: usize| {
            let is_filled =
                |[outer, inner]: &[Axis; 2]| entry % (outer.stride as usize) < inner.len * inner.stride as usize;
            grid.axes().array_windows().all(is_filled)
        };
        let (wide, keeps) =
            (self.spread(of, &grid), self.examine(|| (0..grid.axes()[0].stride as usize).map(is_inside).collect()));
        let trimmed = self.kept(wide, keeps, span(&grid));
        let total = match inst.op {
            Op::Place(id) => return Some(self.shifted(trimmed, -self.graph.layout(id).offset, inst.shape.len())),
            Op::Norm => Total::Norm,
            _ => Total::Reduce(Reduction::Sum),
        };
        Some(Storage::Entries(vec![self.flow.add(Work::Total(total), &[trimmed], None)]))
    }

    /// An operand with its entries at their positions on the grid, and anything between them.
    fn spread(&mut self, node: Node, grid: &Layout) -> Id {
        let (g, len) = (self.graph, span(grid));
        if g.len(node) == 1 || self.grids.contains_key(&node) {
            return self.item(node);
        }
        let view = g.as_view(node).filter(|(source, _)| g.is_constant(*source) || self.forms.contains_key(source));
        let form = match view.filter(|_| viewed(g, node).as_ref() == Some(grid)) {
            Some((source, layout)) => self.shift(source, layout.offset, len),
            None if g.is_constant(node) => return self.operand(g.place(node, grid, len)),
            None => self.place(node, grid.clone(), len),
        };
        match form {
            Storage::Long(id) => id,
            Storage::Entries(_) => unreachable!("a grid is longer than a tiny vector"),
        }
    }
}
