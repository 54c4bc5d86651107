//! The points at which a function on an interval is held.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use crate::ir::{Graph, Node, Reduction, Shape};
use crate::kernels::quadrature::{AtNodes, ORDER, Rule};
use crate::kernels::{Buffer, Sparse, check_entries};
use crate::model::guard::refuse;
use crate::source::{Diagnostic, Result};

/// Equal panels of Gauss-Legendre nodes. Between the nodes a function is its panel's polynomial.
#[derive(Debug)]
pub struct Grid {
    lo: f64,
    hi: f64,
    pub rule: Rule,
    nodes: Arc<Buffer>,
    weights: Arc<Buffer>,
}

/// Panels of any widths, and the node that holds the rule's points on each of them.
#[derive(Clone)]
pub struct Panels {
    pub points: Node,
    pub edges: Rc<[f64]>,
}

/// Keys under which an interpolation matrix is remembered with its points, and with its grid's name.
const INTERPOLATED_AT: u64 = 0xa0;
const INTERPOLATED_ON: u64 = 0xa1;

/// The points at which the sparse matrix `id` evaluates a function, and that function's panels, if it does so.
pub fn interpolated(g: &Graph, id: u32) -> Option<(Node, Panels)> {
    let id = g.number(f64::from(id));
    let name = g.peek(g.recall(INTERPOLATED_ON, id)?)?;
    Some((g.recall(INTERPOLATED_AT, id)?, Grid::new(name[0], name[1], name[2] as usize).ok()?.panels_at(g)))
}

impl PartialEq for Grid {
    fn eq(&self, other: &Self) -> bool {
        (self.lo, self.hi, self.len()) == (other.lo, other.hi, other.len())
    }
}

impl Grid {
    /// `nodes` is rounded up to whole panels.
    pub fn new(lo: f64, hi: f64, nodes: usize) -> Result<Arc<Grid>> {
        if !(lo < hi && (hi - lo).is_finite()) {
            return Err(Diagnostic::error(format!("[{lo}, {hi}] is not an interval of finite, positive length")));
        }
        if nodes == 0 {
            return Err(Diagnostic::error("a function space needs at least one node"));
        }
        check_entries(nodes as f64)?;
        let panels = nodes.div_ceil(ORDER);
        let (rule, width) = (Rule::new(), (hi - lo) / panels as f64);
        let (mut nodes, mut weights) = (Buffer::zeros(panels * ORDER)?, Buffer::zeros(panels * ORDER)?);
        for i in 0..panels * ORDER {
            nodes[i] = lo + width * ((i / ORDER) as f64 + rule.nodes[i % ORDER]);
            weights[i] = width * rule.weights[i % ORDER];
        }
        if !nodes.is_sorted_by(|a, b| a < b) {
            return Err(Diagnostic::error(format!("[{lo}, {hi}] is too short to hold {} distinct nodes", nodes.len())));
        }
        Ok(Arc::new(Grid { lo, hi, rule, nodes: Arc::new(nodes), weights: Arc::new(weights) }))
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn lo(&self) -> f64 {
        self.lo
    }

    pub fn hi(&self) -> f64 {
        self.hi
    }

    pub fn nodes(&self) -> &[f64] {
        &self.nodes
    }

    #[cfg(test)]
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    pub fn panels(&self) -> usize {
        self.len() / ORDER
    }

    pub fn width(&self) -> f64 {
        (self.hi - self.lo) / self.panels() as f64
    }

    /// Where a panel starts.
    pub fn edge(&self, panel: usize) -> f64 {
        if panel == self.panels() { self.hi } else { self.lo + self.width() * panel as f64 }
    }

    pub fn panels_at(&self, g: &Graph) -> Panels {
        Panels { points: self.coordinate(g), edges: (0..=self.panels()).map(|panel| self.edge(panel)).collect() }
    }

    /// Cuts [lo, hi] where the panels meet, and what lies outside the domain as finely.
    pub fn breaks(&self, lo: f64, hi: f64) -> Vec<f64> {
        let evenly = |from: f64, to: f64| {
            let pieces = (((to - from) / self.width()).ceil() as usize).min(self.panels().max(1 << 10));
            (1..pieces).map(move |piece| from + (to - from) * piece as f64 / pieces as f64)
        };
        let edges = (0..=self.panels()).map(|panel| self.edge(panel)).filter(|&edge| lo < edge && edge < hi);
        let inside = evenly(lo, hi.min(self.lo)).chain(edges).chain(evenly(lo.max(self.hi), hi));
        [lo].into_iter().chain(inside).chain([hi]).collect()
    }

    /// The panel that holds a point of the domain, and the point's place in it from 0 to 1.
    pub fn locate(&self, point: f64) -> (usize, f64) {
        let position = (point - self.lo) / self.width();
        let panel = (position as usize).min(self.panels() - 1);
        (panel, position - panel as f64)
    }

    /// The domain, widened by what rounding adds to a point meant to be its end.
    pub fn reach(&self) -> Range<f64> {
        let slack = 8.0 * f64::EPSILON * self.lo.abs().max(self.hi.abs());
        self.lo - slack..self.hi + slack
    }

    /// The identity function.
    pub fn coordinate(&self, g: &Graph) -> Node {
        self.once(g, 0, &self.nodes)
    }

    pub fn weights_node(&self, g: &Graph) -> Node {
        self.once(g, 1, &self.weights)
    }

    fn name(&self, g: &Graph) -> Node {
        g.data(&[self.lo, self.hi, self.len() as f64])
    }

    /// Equal grids give the same node, so that what is computed from them is shared.
    fn once(&self, g: &Graph, role: u64, values: &Arc<Buffer>) -> Node {
        let name = self.name(g);
        g.recall(role, name).unwrap_or_else(|| {
            let node = g.shared_data(values.clone());
            g.remember(role, name, node);
            node
        })
    }

    /// The matrix that has, for each point, `row` of its place in its panel.
    pub fn panel_matrix(&self, g: &Graph, points: &[f64], row: impl Fn(f64) -> AtNodes) -> Result<u32> {
        check_entries((points.len() * ORDER) as f64)?;
        let entries = points.iter().enumerate().flat_map(|(i, &point)| {
            let (panel, place) = self.locate(point);
            row(place).into_iter().enumerate().map(move |(j, value)| (i as u32, (panel * ORDER + j) as u32, value))
        });
        Ok(g.add_sparse(Arc::new(Sparse::from_entries(points.len(), self.len(), entries.collect()))))
    }

    /// The function `u` at a point, or at each of a vector of points.
    pub fn evaluate(&self, g: &Graph, u: Node, points: Node) -> Result<Node> {
        if points == self.coordinate(g) {
            return Ok(u);
        }
        let listed = g.broadcast(points, Shape::Vector(g.len(points)));
        let values =
            if g.is_constant(points) { self.at_constants(g, u, listed)? } else { self.at_variables(g, u, listed)? };
        Ok(if g.shape(points) == Shape::Scalar { g.at(values, 0) } else { values })
    }

    fn domain(&self) -> String {
        format!("its domain [{}, {}]", self.lo, self.hi)
    }

    fn at_constants(&self, g: &Graph, u: Node, points: Node) -> Result<Node> {
        const INTERPOLATION: u64 = 2;
        let places = g.constant(points)?;
        if let Some(point) = places.iter().find(|point| !self.reach().contains(point)) {
            return Err(Diagnostic::error(format!("a function is evaluated at {point}, outside {}", self.domain())));
        }
        if **places == **self.nodes {
            return Ok(u);
        }
        let key = INTERPOLATION + ((self.coordinate(g).index() as u64) << 8);
        let matrix = match g.recall(key, points).and_then(|id| g.as_number(id)) {
            Some(id) => id as u32,
            None => self.panel_matrix(g, &places, |place| self.rule.basis(place))?,
        };
        let id = g.number(f64::from(matrix));
        g.remember(key, points, id);
        g.remember(INTERPOLATED_AT, id, points);
        g.remember(INTERPOLATED_ON, id, self.name(g));
        Ok(g.sparse_vec(matrix, u))
    }

    /// The Lagrange form as a table of points by nodes, which has a derivative in both.
    fn at_variables(&self, g: &Graph, u: Node, points: Node) -> Result<Node> {
        let (count, reach) = (g.len(points), self.reach());
        check_entries((count * ORDER) as f64)?;
        let outside = g.or(g.less(points, g.number(reach.start)), g.less(g.number(reach.end), points));
        let points = refuse(g, outside, points, &format!("a function is evaluated outside {}", self.domain()))?;
        let position = g.div(g.sub(points, g.number(self.lo)), g.number(self.width()));
        let panel = g.min(g.max(g.number(0.0), g.floor(position)), g.number((self.panels() - 1) as f64));
        let by_point = |v| g.repeat(v, ORDER, 1);
        let by_node = |v| g.repeat(v, count, ORDER);
        let nodes = &self.rule.nodes;
        let basis = (1..ORDER).fold(g.number(1.0), |product, step| {
            let other: AtNodes = std::array::from_fn(|j| nodes[(j + step) % ORDER]);
            let scale: AtNodes = std::array::from_fn(|j| 1.0 / (nodes[j] - other[j]));
            let gap = g.sub(by_point(g.sub(position, panel)), by_node(g.data(&other)));
            g.mul(product, g.mul(gap, by_node(g.data(&scale))))
        });
        let values = g.gather(u, g.add(by_point(g.mul(panel, g.number(ORDER as f64))), by_node(g.iota(ORDER))));
        Ok(g.collapse(Reduction::Sum, g.mul(basis, values), ORDER, 1))
    }
}
