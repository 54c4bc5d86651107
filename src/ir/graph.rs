//! The arena of nodes, the tables they refer to, and walks over them.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Args, Call, Code, Element, Inst, Layout, Node, Op, Region, Routine, Shape};
use crate::kernels::{Buffer, Sparse};
use crate::source::Result;

/// Equal operations on equal arguments are one node, which is all that common subexpressions need.
/// Builders take `&self` so that calls nest like the formulas they build.
#[derive(Default)]
pub struct Graph(pub(super) RefCell<Arena>);

#[derive(Default)]
pub(super) struct Arena {
    pub insts: Vec<Inst>,
    pub changes: Vec<Changes>,
    pub elements: Vec<Element>,
    interned: FxHashMap<Inst, Node>,
    /// Data, the present values of parameters, and what has been computed from them.
    pub values: FxHashMap<Node, Arc<Buffer>>,
    small_data: FxHashMap<Vec<u64>, Node>,
    sparse: Vec<Arc<Sparse>>,
    transposes: FxHashMap<u32, u32>,
    pub calls: Vec<Call>,
    pub regions: Vec<Rc<Region>>,
    layouts: Vec<Layout>,
    layout_ids: FxHashMap<Layout, u32>,
    messages: Vec<String>,
    remembered: FxHashMap<(u64, Node), Node>,
    pub data_time: Duration,
    /// What computes a constant that takes a long loop, if not the interpreter.
    pub compiler: Option<ConstantCompiler>,
}

pub(super) type ConstantCompiler = Rc<dyn Fn(&Graph, &Routine) -> Result<Arc<dyn Code>>>;

/// How often a value can change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Changes {
    Never,
    /// When the host sets a parameter.
    WithParameters,
    Freely,
}

/// A function of one leaf.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Map {
    pub input: Node,
    pub output: Node,
}

impl Map {
    /// The function that `body` computes from a fresh leaf.
    pub fn build<E>(g: &Graph, shape: Shape, body: impl FnOnce(Node) -> Result<Node, E>) -> Result<Map, E> {
        let input = g.input(shape);
        Ok(Map { input, output: body(input)? })
    }

    pub fn apply(&self, g: &Graph, x: Node) -> Node {
        g.substitute(&[self.output], &[(self.input, x)])[0]
    }
}

/// Data this short is shared by content.
const SMALL_DATA: usize = 64;

impl Graph {
    pub fn inst(&self, node: Node) -> Inst {
        self.0.borrow().insts[node.index()].clone()
    }

    pub fn op(&self, node: Node) -> Op {
        self.0.borrow().insts[node.index()].op
    }

    pub fn args(&self, node: Node) -> Args {
        self.0.borrow().insts[node.index()].args.clone()
    }

    pub fn shape(&self, node: Node) -> Shape {
        self.0.borrow().insts[node.index()].shape
    }

    pub fn len(&self, node: Node) -> usize {
        self.shape(node).len()
    }

    /// The number of nodes.
    pub fn size(&self) -> usize {
        self.0.borrow().insts.len()
    }

    pub fn changes(&self, node: Node) -> Changes {
        self.0.borrow().changes[node.index()]
    }

    pub fn is_constant(&self, node: Node) -> bool {
        self.changes(node) == Changes::Never
    }

    /// Adds a node as it stands, without simplifying.
    pub(super) fn intern(&self, op: Op, args: &[Node], shape: Shape) -> Node {
        let inst = Inst { op, args: Args::from_slice(args), shape };
        if let Some(&node) = self.0.borrow().interned.get(&inst) {
            return node;
        }
        let element = self.element_of(op, args);
        let arena = &mut *self.0.borrow_mut();
        arena.elements.push(element);
        let changes = match op {
            Op::Input(_) => Changes::Freely,
            _ => args.iter().map(|arg| arena.changes[arg.index()]).max().unwrap_or(Changes::Never),
        };
        let node = Node(arena.insts.len() as u32);
        arena.insts.push(inst.clone());
        arena.changes.push(changes);
        arena.interned.insert(inst, node);
        node
    }

    fn fresh_id(&self) -> u32 {
        self.size() as u32
    }

    pub fn input(&self, shape: Shape) -> Node {
        self.intern(Op::Input(self.fresh_id()), &[], shape)
    }

    /// An input that only the host changes, with its present value.
    pub fn parameter(&self, value: Arc<Buffer>, shape: Shape) -> Node {
        let node = self.input(shape);
        let mut arena = self.0.borrow_mut();
        arena.changes[node.index()] = Changes::WithParameters;
        arena.values.insert(node, value);
        node
    }

    /// An input that is a whole number, such as the index of a loop.
    pub fn counter(&self) -> Node {
        let node = self.input(Shape::Scalar);
        self.0.borrow_mut().elements[node.index()] = Element::Index;
        node
    }

    pub fn element(&self, node: Node) -> Element {
        self.0.borrow().elements[node.index()]
    }

    pub fn layout(&self, id: u32) -> Layout {
        self.0.borrow().layouts[id as usize].clone()
    }

    pub(super) fn layout_id(&self, layout: Layout) -> u32 {
        let Arena { layouts, layout_ids, .. } = &mut *self.0.borrow_mut();
        *layout_ids.entry(layout).or_insert_with_key(|layout| {
            layouts.push(layout.clone());
            layouts.len() as u32 - 1
        })
    }

    /// A constant vector. For a length that the user chose, allocate a buffer and use `shared_data`.
    pub fn data(&self, values: &[f64]) -> Node {
        let copy = || Arc::new(Buffer::from_vec(values.to_vec()));
        if values.len() > SMALL_DATA {
            return self.shared_data(copy());
        }
        let bits: Vec<u64> = values.iter().map(|value| value.to_bits()).collect();
        let known = self.0.borrow().small_data.get(&bits).copied();
        known.unwrap_or_else(|| {
            let node = self.shared_data(copy());
            self.0.borrow_mut().small_data.insert(bits, node);
            node
        })
    }

    pub fn shared_data(&self, values: Arc<Buffer>) -> Node {
        let node = self.intern(Op::Data(self.fresh_id()), &[], Shape::Vector(values.len()));
        self.0.borrow_mut().values.insert(node, values);
        node
    }

    /// Registers a matrix for `Op::SparseVec`.
    pub fn add_sparse(&self, matrix: Arc<Sparse>) -> u32 {
        let mut arena = self.0.borrow_mut();
        arena.sparse.push(matrix);
        arena.sparse.len() as u32 - 1
    }

    pub fn sparse(&self, id: u32) -> Arc<Sparse> {
        self.0.borrow().sparse[id as usize].clone()
    }

    pub fn known_transpose(&self, id: u32) -> Option<u32> {
        self.0.borrow().transposes.get(&id).copied()
    }

    /// The transpose is made once, and a symmetric matrix is its own.
    pub fn sparse_transpose(&self, id: u32) -> u32 {
        if let Some(known) = self.known_transpose(id) {
            return known;
        }
        let matrix = self.sparse(id);
        let transposed = matrix.transposed();
        let other = if transposed == *matrix { id } else { self.add_sparse(Arc::new(transposed)) };
        self.0.borrow_mut().transposes.extend([(id, other), (other, id)]);
        other
    }

    pub fn call(&self, id: u32) -> Call {
        self.0.borrow().calls[id as usize].clone()
    }

    pub fn message(&self, id: u32) -> String {
        self.0.borrow().messages[id as usize].clone()
    }

    /// The scalar `value`, but a failure with `message` when the scalar `condition` is 0.
    pub fn ensure(&self, condition: Node, value: Node, message: impl Into<String>) -> Node {
        let message = message.into();
        let id = {
            let messages = &mut self.0.borrow_mut().messages;
            messages.iter().position(|known| *known == message).unwrap_or_else(|| {
                messages.push(message);
                messages.len() - 1
            })
        };
        self.build(Op::Ensure(id as u32), &[condition, value], Shape::Scalar)
    }

    /// Notes a fact about `node` for a later builder, such as what it is the duality map of.
    pub fn remember(&self, key: u64, node: Node, other: Node) {
        self.0.borrow_mut().remembered.insert((key, node), other);
    }

    pub fn recall(&self, key: u64, node: Node) -> Option<Node> {
        self.0.borrow().remembered.get(&(key, node)).copied()
    }

    /// The roots and all that they use, arguments first.
    pub fn reachable(&self, roots: &[Node]) -> Vec<Node> {
        self.reachable_through(roots, |_| true)
    }

    /// Like `reachable`, but the arguments of a node are visited only if `enter` says so.
    pub fn reachable_through(&self, roots: &[Node], mut enter: impl FnMut(Node) -> bool) -> Vec<Node> {
        let mut seen = FxHashSet::default();
        let mut pending = roots.to_vec();
        let mut found = Vec::new();
        while let Some(node) = pending.pop() {
            if seen.insert(node) {
                found.push(node);
                if enter(node) {
                    pending.extend_from_slice(&self.0.borrow().insts[node.index()].args);
                }
            }
        }
        found.sort_unstable();
        found
    }

    /// The nodes on a path from one of `sources` to one of `roots`, ends included, arguments first.
    pub fn between(&self, sources: &[Node], roots: &[Node]) -> Vec<Node> {
        let Some(&first) = sources.iter().min() else { return Vec::new() };
        let least = sources.iter().map(|&source| self.changes(source)).min().unwrap_or(Changes::Never);
        let mut reached: FxHashSet<Node> = sources.iter().copied().collect();
        let mut nodes = self
            .reachable_through(roots, |node| node > first && self.changes(node) >= least && !reached.contains(&node));
        let arena = self.0.borrow();
        nodes.retain(|&node| {
            if arena.insts[node.index()].args.iter().any(|arg| reached.contains(arg)) {
                reached.insert(node);
            }
            reached.contains(&node)
        });
        nodes
    }

    /// The inputs that `roots` depend on.
    pub fn leaves(&self, roots: &[Node]) -> Vec<Node> {
        let mut nodes = self.varying(roots);
        nodes.retain(|&node| matches!(self.op(node), Op::Input(_)));
        nodes
    }

    /// The roots and all that they use, without constants.
    pub fn varying(&self, roots: &[Node]) -> Vec<Node> {
        let mut nodes = self.reachable_through(roots, |node| !self.is_constant(node));
        nodes.retain(|&node| !self.is_constant(node));
        nodes
    }

    pub fn depends_on(&self, node: Node, leaves: &[Node]) -> bool {
        !self.between(leaves, &[node]).is_empty()
    }

    /// The roots with each `from` replaced by its `to`, all at once, and simplified anew.
    pub fn substitute(&self, roots: &[Node], pairs: &[(Node, Node)]) -> Vec<Node> {
        debug_assert!(pairs.iter().all(|&(from, to)| self.shape(from) == self.shape(to)));
        let sources: Vec<Node> = pairs.iter().map(|pair| pair.0).collect();
        let mut images: FxHashMap<Node, Node> = pairs.iter().copied().collect();
        for node in self.between(&sources, roots) {
            if !images.contains_key(&node) {
                let inst = self.inst(node);
                let args: Args = inst.args.iter().map(|arg| *images.get(arg).unwrap_or(arg)).collect();
                images.insert(node, self.build(inst.op, &args, inst.shape));
            }
        }
        roots.iter().map(|root| *images.get(root).unwrap_or(root)).collect()
    }
}
