//! Branches and loops. A region is closed: its body reads only constants and its own leaves, and what it needs from
//! outside are the arguments of its node. So the rest of the graph sees it as one operation.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::{Changes, Graph, Node, Op, Shape};

/// Branches with no more entries than this in all are both computed, if that cannot show.
const CHEAP_ENTRIES: usize = 256;

pub struct Region {
    /// What stands in the body for each argument.
    pub leaves: Vec<Node>,
    pub control: Control,
}

#[derive(Clone)]
pub enum Control {
    If(If),
    Loop(Loop),
}

/// Only one arm runs: the first where the scalar condition is not 0. Their results have the same shapes.
#[derive(Clone)]
pub struct If {
    pub condition: Node,
    pub arms: [Vec<Node>; 2],
}

/// Takes steps 0, 1, ... until one has `stop`, and `most` at most; so at least one. Its results are the final
/// `carried`, then `last`, then `stacked`. One that only stacks is a map.
#[derive(Clone)]
pub struct Loop {
    pub index: Node,
    pub most: usize,
    pub carried: Vec<Carried>,
    /// As the last step computed them.
    pub last: Vec<Node>,
    /// A row from each step. The rows of steps not taken hold any numbers.
    pub stacked: Vec<Node>,
    pub stop: Node,
}

/// A leaf of the body, with its value in the first step and in the next.
#[derive(Clone, Copy)]
pub struct Carried {
    pub leaf: Node,
    pub first: Node,
    pub next: Node,
}

impl Loop {
    pub fn new(g: &Graph, index: Node, most: usize) -> Self {
        Self { index, most, carried: Vec::new(), last: Vec::new(), stacked: Vec::new(), stop: g.number(0.0) }
    }

    pub fn is_map(&self, g: &Graph) -> bool {
        self.carried.is_empty() && self.last.is_empty() && g.is_zero(self.stop)
    }

    /// The leaves that change from step to step.
    pub fn own_leaves(&self) -> Vec<Node> {
        self.carried.iter().map(|own| own.leaf).chain([self.index]).collect()
    }

    /// What a step computes for each result.
    pub fn outputs(&self) -> Vec<Node> {
        self.carried.iter().map(|own| own.next).chain(self.last.iter().chain(&self.stacked).copied()).collect()
    }
}

impl Control {
    /// Replaces every node that it computes, in the order of `roots`.
    fn change_roots(&mut self, change: &mut dyn FnMut(Node) -> Node) {
        let roots: Vec<&mut Node> = match self {
            Control::If(If { condition, arms }) => [condition].into_iter().chain(arms.iter_mut().flatten()).collect(),
            Control::Loop(Loop { carried, last, stacked, stop, .. }) => {
                let carried = carried.iter_mut().flat_map(|own| [&mut own.first, &mut own.next]);
                carried.chain(last).chain(stacked).chain([stop]).collect()
            }
        };
        roots.into_iter().for_each(|root| *root = change(*root));
    }

    pub fn roots(&self) -> Vec<Node> {
        let mut roots = Vec::new();
        self.clone().change_roots(&mut |root| {
            roots.push(root);
            root
        });
        roots
    }

    pub fn with_roots(mut self, roots: &[Node]) -> Self {
        let mut roots = roots.iter();
        self.change_roots(&mut |root| roots.next().copied().unwrap_or(root));
        self
    }

    pub fn substituted(self, g: &Graph, pairs: &[(Node, Node)]) -> Self {
        let roots = g.substitute(&self.roots(), pairs);
        self.with_roots(&roots)
    }

    fn shapes(&self, g: &Graph) -> Vec<Shape> {
        match self {
            Control::If(branch) => branch.arms[0].iter().map(|&result| g.shape(result)).collect(),
            Control::Loop(body) => {
                let plain = body.carried.iter().map(|own| &own.leaf).chain(&body.last).map(|&node| g.shape(node));
                plain.chain(body.stacked.iter().map(|&row| Shape::Vector(body.most * g.len(row)))).collect()
            }
        }
    }

    /// `sources` with the carried leaves that they reach in any step.
    pub fn reached(&self, g: &Graph, sources: &[Node]) -> Vec<Node> {
        let (mut reached, Control::Loop(body)) = (sources.to_vec(), self) else { return sources.to_vec() };
        loop {
            let moving: FxHashSet<Node> = g.between(&reached, &self.roots()).into_iter().collect();
            let is_new = |own: &&Carried| {
                !reached.contains(&own.leaf) && (moving.contains(&own.first) || moving.contains(&own.next))
            };
            let new: Vec<Node> = body.carried.iter().filter(is_new).map(|own| own.leaf).collect();
            if new.is_empty() {
                return reached;
            }
            reached.extend(new);
        }
    }
}

impl Graph {
    /// The region of an `Op::Region` node.
    pub fn region(&self, node: Node) -> Rc<Region> {
        let Op::Region(id) = self.op(node) else { unreachable!("only a region has results") };
        self.0.borrow().regions[id as usize].clone()
    }

    pub(super) fn result_shapes(&self, region: Node) -> Vec<Shape> {
        self.region(region).control.shapes(self)
    }

    pub fn results(&self, region: Node) -> Vec<Node> {
        let shapes = self.result_shapes(region).into_iter().enumerate();
        shapes.map(|(position, shape)| self.build(Op::Result(position), &[region], shape)).collect()
    }

    /// Each leaf of a region with its argument.
    pub fn bindings(&self, region: Node) -> Vec<(Node, Node)> {
        self.region(region).leaves.iter().copied().zip(self.args(region)).collect()
    }

    /// The result of a branch whose condition has become a number.
    pub(super) fn settled_result(&self, region: Node, position: usize) -> Option<Node> {
        let Control::If(If { condition, arms }) = &self.region(region).control else { return None };
        let pairs = self.bindings(region);
        let truth = self.as_number(pairs.iter().find(|pair| pair.0 == *condition)?.1)?;
        Some(self.substitute(&[arms[usize::from(truth == 0.0)][position]], &pairs)[0])
    }

    /// The results of a branch. What `outside` is computed from is computed whichever arm runs.
    pub fn branch(&self, If { condition, arms }: If, outside: &[Node]) -> Vec<Node> {
        if let Some(truth) = self.is_constant(condition).then(|| self.peek(condition)).flatten() {
            return arms[usize::from(truth[0] == 0.0)].clone();
        }
        let is_free = |node| self.changes(node) == Changes::Freely;
        let (same, differing): (Vec<usize>, Vec<usize>) = (0..arms[0].len()).partition(|&k| arms[0][k] == arms[1][k]);
        let roots: Vec<Node> = same.iter().map(|&k| arms[0][k]).chain([condition]).chain(outside.to_vec()).collect();
        let computed: FxHashSet<Node> = self.reachable_through(&roots, is_free).into_iter().collect();
        let is_inside = |node: Node| match self.op(node) {
            Op::Input(_) => false,
            Op::Result(_) => is_free(node) && !computed.contains(&self.args(node)[0]),
            _ => is_free(node) && !computed.contains(&node),
        };
        let own = arms.clone().map(|arm| differing.iter().map(|&k| arm[k]).collect::<Vec<_>>());
        let mut inside = self.reachable_through(&own.concat(), is_inside);
        inside.retain(|&node| is_inside(node));
        let shows = |&node: &Node| self.op(node).can_fail() || self.op(node) == Op::Evaluated;
        let entries: usize = inside
            .iter()
            .chain(&own[0])
            .flat_map(|&node| self.args(node).into_iter().chain([node]))
            .map(|node| self.len(node))
            .sum();
        // An infinite arm is a constraint, which closed forms look for among choices.
        let is_fence = own.iter().flatten().any(|&result| self.as_number(result).is_some_and(f64::is_infinite));
        let results = match (entries <= CHEAP_ENTRIES || is_fence) && !inside.iter().any(shows) {
            true => own[0].iter().zip(&own[1]).map(|(&a, &b)| self.select(condition, a, b)).collect(),
            false => self.close(Control::If(If { condition, arms: own }), &inside),
        };
        let [mut all, _] = arms;
        differing.into_iter().zip(results).for_each(|(k, result)| all[k] = result);
        all
    }

    /// The results of a loop as one region. What does not change from step to step is computed before it.
    pub fn closed_loop(&self, mut body: Loop) -> Vec<Node> {
        let still: Vec<_> =
            body.carried.iter().map(|own| (own.next == own.leaf).then_some((own.leaf, own.first))).collect();
        body.carried.retain(|own| own.next != own.leaf);
        let leaves = body.own_leaves();
        let control = Control::Loop(body).substituted(self, &still.iter().flatten().copied().collect::<Vec<_>>());
        let inside = self.between(&leaves, &control.roots());
        let mut results = self.close(control, &inside).into_iter();
        let carried: Vec<Node> =
            still.into_iter().filter_map(|own| own.map(|own| own.1).or_else(|| results.next())).collect();
        carried.into_iter().chain(results).collect()
    }

    /// `inside` ascends.
    fn close(&self, control: Control, inside: &[Node]) -> Vec<Node> {
        let mut captures: Vec<Node> = inside.iter().flat_map(|&node| self.args(node)).chain(control.roots()).collect();
        captures.retain(|node| inside.binary_search(node).is_err() && !self.is_constant(*node));
        captures.sort_unstable();
        captures.dedup();
        let leaves: Vec<Node> = captures.iter().map(|&capture| self.input(self.shape(capture))).collect();
        let control = control.substituted(self, &captures.iter().copied().zip(leaves.clone()).collect::<Vec<_>>());
        let len = control.shapes(self).into_iter().map(Shape::len).sum();
        let id = self.0.borrow().regions.len() as u32;
        self.0.borrow_mut().regions.push(Rc::new(Region { leaves, control }));
        self.results(self.build(Op::Region(id), &captures, Shape::Vector(len)))
    }

    /// The leaves of a region, carried ones too, that change with those of its arguments that `move`.
    pub fn moving_leaves(&self, region: Node, moves: impl Fn(Node) -> bool) -> Vec<Node> {
        let leaves: Vec<Node> =
            self.bindings(region).into_iter().filter(|pair| moves(pair.1)).map(|pair| pair.0).collect();
        self.region(region).control.reached(self, &leaves)
    }

    /// Whether a result of a region is affine in those of its arguments that are `moving`, by its form.
    pub(super) fn is_affine_result(&self, result: Node, moving: &FxHashSet<Node>) -> bool {
        let (region, control) = (self.args(result)[0], &self.region(self.args(result)[0]).control);
        let sources = self.moving_leaves(region, |arg| moving.contains(&arg));
        let nodes = self.between(&sources, &control.roots());
        let moving: FxHashSet<Node> = nodes.iter().copied().collect();
        let steering = match control {
            Control::If(branch) => branch.condition,
            Control::Loop(body) => body.stop,
        };
        !moving.contains(&steering) && nodes.iter().all(|&node| self.is_affine_step(node, &moving))
    }

    /// The operations from `sources` to `roots`, with those on the way through regions.
    pub fn operations(&self, sources: &[Node], roots: &[Node]) -> Vec<Op> {
        let nodes = self.between(sources, roots);
        let own = |&node: &Node| match self.op(node) {
            Op::Region(_) => {
                let leaves = self.moving_leaves(node, |arg| nodes.binary_search(&arg).is_ok());
                self.operations(&leaves, &self.region(node).control.roots())
            }
            op => vec![op],
        };
        nodes.iter().flat_map(own).collect()
    }

    /// About how many entries the interpreter writes for a node, with an operation's own cost counted as some more.
    pub fn interpreted_entries(&self, node: Node) -> f64 {
        const OPERATION: f64 = 100.0;
        let Op::Region(_) = self.op(node) else { return self.len(node) as f64 };
        let control = &self.region(node).control;
        let steps = if let Control::Loop(body) = control { body.most } else { 1 };
        steps as f64
            * self
                .varying(&control.roots())
                .into_iter()
                .map(|node| OPERATION + self.interpreted_entries(node))
                .sum::<f64>()
    }

    /// Whether computing `roots` may fail once `known` have been computed.
    pub fn can_fail(&self, roots: &[Node], known: &[Node]) -> bool {
        let known = self.varying(known);
        self.varying(roots).into_iter().any(|node| self.op(node).can_fail() && known.binary_search(&node).is_err())
    }

    /// What `roots` compute, with the bodies of regions and without constants.
    pub fn all_varying(&self, roots: &[Node]) -> Vec<Node> {
        let nodes = self.varying(roots);
        let regions = nodes.iter().filter(|&&node| matches!(self.op(node), Op::Region(_)));
        let inner: Vec<Node> = regions.flat_map(|&node| self.all_varying(&self.region(node).control.roots())).collect();
        [nodes, inner].concat()
    }
}
