//! Of a long array of which only a few entries are read, computes only those.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::rewrite;
use crate::ir::{Args, Callbacks, Failure, Graph, Kernel, Node, Op, Reduction, Shape, Worker, checked_index};
use crate::kernels::{Sparse, vector};
use crate::source::Result;

/// An array is computed whole unless it has this many times the entries that are read, and is this long.
const SHARE: usize = 8;
const SHORTEST: usize = 64;
/// The most separate reads of one array, and the longest chain of arrays that are narrowed.
const MOST_READS: usize = 16;
const DEEPEST: usize = 100;

pub fn narrow(g: &Graph, roots: &[Node]) -> Vec<Node> {
    let nodes = g.varying(roots);
    let mut whole: FxHashSet<Node> = roots.iter().copied().collect();
    // The indices at which each array is read, and how deep it lies below a read.
    let mut reads: FxHashMap<Node, (Vec<Node>, usize)> = FxHashMap::default();
    let mut narrowed = FxHashSet::default();
    for &node in nodes.iter().rev() {
        let (indices, depth) = reads.remove(&node).unwrap_or_default();
        let is_little = !whole.contains(&node)
            && g.len(node) >= SHORTEST.max(SHARE * indices.iter().map(|&index| g.len(index)).sum::<usize>())
            && indices.len() <= MOST_READS
            && depth < DEEPEST;
        let mut read = Vec::new();
        let mut note = |source: Node, index: Node| {
            read.push((source, index));
            g.input(g.shape(index))
        };
        let is_narrowed =
            is_little && indices.iter().all(|&index| entries(g, node, index, &|arg| arg, &mut note).is_some());
        let others = match (is_narrowed, selection(g, node, &|arg| arg)) {
            (true, _) => {
                narrowed.insert(node);
                g.args(node).into_iter().filter(|arg| read.iter().all(|own| own.0 != *arg)).collect()
            }
            (false, Some(index)) => {
                read = vec![(g.args(node)[0], index)];
                Args::from_slice(&g.args(node)[1..])
            }
            (false, None) => g.args(node),
        };
        whole.extend(others);
        for (source, index) in read {
            let (indices, deepest) = reads.entry(source).or_default();
            *deepest = if is_narrowed { (*deepest).max(depth + 1) } else { *deepest };
            if indices.len() <= MOST_READS && !indices.contains(&index) {
                indices.push(index);
            }
        }
    }
    if narrowed.is_empty() {
        return roots.to_vec();
    }
    let mut reader = Narrower { g, narrowed: &narrowed, known: FxHashMap::default(), counted: FxHashSet::default() };
    rewrite(g, &nodes, roots, |node, image| {
        let source = g.args(node).first().copied().filter(|source| narrowed.contains(source));
        if narrowed.contains(&node) {
            return Some(node);
        }
        let (source, index) = source.zip(selection(g, node, image))?;
        let is_good = g.reduce(Reduction::Min, g.equal(index, g.within(index, g.number(g.len(source) as f64))));
        let checked = g.ensure(is_good, g.number(1.0), format!("an index is not one of 1..{}", g.len(source)));
        Some(g.mul(reader.read(source, index, image), checked))
    })
}

/// The index at which a short `node` reads its first argument, if that is all it does.
fn selection(g: &Graph, node: Node, image: &dyn Fn(Node) -> Node) -> Option<Node> {
    let source = g.len(*g.args(node).first()?);
    match g.op(node) {
        _ if source < SHORTEST.max(SHARE * g.len(node)) || g.len(node) == 0 => None,
        Op::Gather => Some(image(g.args(node)[1])),
        Op::At(index) => Some(g.number(index as f64)),
        Op::Shift(offset @ 0..) if offset as usize + g.len(node) <= source => {
            Some(g.add(g.iota(g.len(node)), g.number(offset as f64)))
        }
        _ => None,
    }
}

struct Narrower<'a> {
    g: &'a Graph,
    narrowed: &'a FxHashSet<Node>,
    known: FxHashMap<(Node, Node), Node>,
    /// An evaluation counts once, however often it is read.
    counted: FxHashSet<Node>,
}

impl Narrower<'_> {
    fn read(&mut self, node: Node, index: Node, image: &dyn Fn(Node) -> Node) -> Node {
        let g = self.g;
        if !self.narrowed.contains(&node) {
            return g.gather(image(node), index);
        }
        if let Some(&known) = self.known.get(&(node, index)) {
            return known;
        }
        let value = match g.op(node) == Op::Evaluated && !self.counted.insert(node) {
            true => self.read(g.args(node)[0], index, image),
            false => entries(g, node, index, image, &mut |source, index| self.read(source, index, image))
                .expect("only what can be narrowed is"),
        };
        self.known.insert((node, index), value);
        value
    }
}

/// The entries of `node` at `index`, from those of its arguments that `read` gives, and the `image` of the others.
fn entries(
    g: &Graph,
    node: Node,
    index: Node,
    image: &dyn Fn(Node) -> Node,
    read: &mut dyn FnMut(Node, Node) -> Node,
) -> Option<Node> {
    let (inst, shape, number) = (g.inst(node), g.shape(index), |number: usize| g.number(number as f64));
    let mut padded = |source: Node, position: Node| {
        let inside = g.within(position, number(g.len(source)));
        let value = if g.shape(source) == Shape::Scalar { image(source) } else { read(source, inside) };
        g.select(g.equal(inside, position), value, number(0))
    };
    let rows = |rows: Rows| {
        g.call_kernel(
            Arc::new(rows),
            &inst.args.iter().map(|&arg| image(arg)).chain([index]).collect::<Args>(),
            &[],
            shape,
        )
    };
    let value = match inst.op {
        _ if inst.args.iter().any(|&arg| g.len(arg) == 0) => return None,
        Op::Splat => image(inst.args[0]),
        op if op.is_pointwise() => {
            let each = |&arg: &Node| if g.shape(arg) == Shape::Scalar { image(arg) } else { read(arg, index) };
            g.build(op, &inst.args.iter().map(each).collect::<Args>(), shape)
        }
        Op::Shift(_) | Op::View(_) => {
            let (source, layout) = g.as_view(node)?;
            let (mut position, mut rest) = (g.number(layout.offset as f64), index);
            for (k, axis) in layout.axes().iter().enumerate().rev() {
                let outer = if k == 0 { number(0) } else { g.floor(g.div(rest, number(axis.len))) };
                let digit = g.sub(rest, g.mul(outer, number(axis.len)));
                (position, rest) = (g.add(position, g.mul(digit, g.number(axis.stride as f64))), outer);
            }
            padded(source, g.broadcast(position, shape))
        }
        Op::Concat if inst.args.len() <= MOST_READS => {
            let starts = inst.args.iter().scan(0, |end, &part| Some(std::mem::replace(end, *end + g.len(part))));
            let parts = inst.args.iter().zip(starts).map(|(&part, start)| padded(part, g.sub(index, number(start))));
            parts.reduce(|a, b| g.add(a, b))?
        }
        Op::Update { adds } if g.len(inst.args[2]) <= MOST_READS => {
            // Adding zeros that are read at its places keeps those checked.
            let (values, places) = (image(inst.args[1]), image(inst.args[2]));
            let places = g.add(places, g.gather(g.zeros(inst.shape), places));
            let entry = |v, k| if g.shape(v) == Shape::Scalar { v } else { g.at(v, k) };
            (0..g.len(places)).fold(read(inst.args[0], index), |old, k| {
                let new = if adds { g.add(old, entry(values, k)) } else { entry(values, k) };
                g.select(g.equal(index, entry(places, k)), new, old)
            })
        }
        Op::MatVec { transposed } => rows(Rows::Dense { transposed }),
        Op::SparseVec(id) => rows(Rows::Sparse(g.sparse(id))),
        _ => return None,
    };
    Some(g.broadcast(value, shape))
}

/// Some entries of a matrix times a vector.
#[derive(Clone)]
enum Rows {
    Dense { transposed: bool },
    Sparse(Arc<Sparse>),
}

impl Kernel for Rows {
    fn name(&self) -> &str {
        "some rows of a product"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        Ok(Box::new(self.clone()))
    }
}

impl Worker for Rows {
    fn run(&mut self, arguments: &[&[f64]], _: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        let [.., x, index] = *arguments else { unreachable!("a product has a vector and an index") };
        for (out, &index) in out.iter_mut().zip(index) {
            *out = match self {
                Rows::Sparse(matrix) => {
                    let (columns, values) = matrix.row(checked_index(index, matrix.rows())?);
                    columns.iter().zip(values).fold(0.0, |sum, (&j, value)| sum + value * x[j as usize])
                }
                Rows::Dense { transposed } => {
                    let (matrix, rows) = (arguments[0], arguments[0].len() / x.len());
                    match (checked_index(index, rows)?, transposed) {
                        (i, true) => matrix[i..].iter().step_by(rows).zip(x).fold(0.0, |sum, (a, b)| sum + a * b),
                        (i, false) => vector::dot(&matrix[i * x.len()..][..x.len()], x),
                    }
                }
            };
        }
        Ok(())
    }
}
