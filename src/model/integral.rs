//! Integrals over an interval whose ends are constants or the coordinate of the result.

use std::sync::Arc;

use super::Grid;
use super::diagonal::{on_one_side, order_at_diagonal};
use crate::diagnostic::{Diagnostic, Result};
use crate::ir::{Graph, Node, Reduction, Shape};
use crate::kernels::check_entries;
use crate::kernels::quadrature::ORDER;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    At(f64),
    /// The coordinate of the outer grid.
    Outer,
}

/// Where an integrand is wanted.
#[derive(Clone, Copy, Debug)]
pub enum Points {
    /// One vector of points for all outer points.
    Shared(Node),
    /// A table with `each` points for every outer point.
    PerOuter { points: Node, each: usize },
}

/// A row of values for each of `outer` points; one row if they do not depend on the outer point.
#[derive(Clone, Copy, Debug)]
pub struct Table {
    pub node: Node,
    pub outer: usize,
}

type Integrand<'a> = dyn FnMut(Points) -> Result<Table> + 'a;

/// The integral of `integrand` from `lower` to `upper`, by the panels of `grid`.
pub fn integrate(
    g: &Graph,
    grid: &Arc<Grid>,
    lower: Limit,
    upper: Limit,
    outer: Option<&Arc<Grid>>,
    integrand: &mut Integrand,
) -> Result<Table> {
    if [lower, upper].iter().any(|limit| matches!(limit, Limit::At(end) if !end.is_finite())) {
        return Err(Diagnostic::error("the limits of an integral must be finite"));
    }
    let (fixed, sign) = match (lower, upper) {
        (Limit::At(from), Limit::At(to)) => return between_constants(g, grid, from, to, integrand),
        (Limit::Outer, Limit::Outer) => return Ok(Table { node: g.zeros(Shape::Vector(1)), outer: 1 }),
        (Limit::At(fixed), Limit::Outer) => (fixed, 1.0),
        (Limit::Outer, Limit::At(fixed)) => (fixed, -1.0),
    };
    let outer = outer.ok_or_else(|| Diagnostic::bug("a running integral has no outer grid"))?;
    if !grid.reach().contains(&outer.lo()) || !grid.reach().contains(&outer.hi()) {
        let (lo, hi) = (grid.lo(), grid.hi());
        return Err(Diagnostic::error(format!("the limit of this integral leaves the domain [{lo}, {hi}]")));
    }
    // A kernel may be defined on one side of the diagonal only, so the side as written is kept.
    let from_end = fixed >= grid.hi() || (fixed > grid.lo() && sign < 0.0);
    let running = Running { g, grid, outer, from_end }.integrate(integrand)?;
    let (end, running) = if from_end { (grid.hi(), g.neg(running)) } else { (grid.lo(), running) };
    let mut total = running;
    if fixed != end {
        let rest = between_constants(g, grid, fixed, end, integrand)?;
        total = g.add(total, if rest.outer == 1 { g.at(rest.node, 0) } else { rest.node });
    }
    Ok(Table { node: g.mul(total, g.number(sign)), outer: outer.len() })
}

/// Refuses a kernel's table that is too large to make.
pub fn check_table(entries: usize) -> Result<()> {
    let hint = "this kernel is not a short sum of products a(t) * b(s), so it is tabulated; take fewer `nodes`";
    check_entries(entries as f64).map_err(|error| error.with_hint(hint))
}

/// The sums along the rows of `table` times `weights`, which has the size of a row or of the table.
fn weighted_rows(g: &Graph, table: Node, weights: Node, each: usize) -> Node {
    g.collapse(Reduction::Sum, g.mul(table, g.repeat(weights, g.len(table) / g.len(weights), each)), each, 1)
}

fn between_constants(g: &Graph, grid: &Grid, from: f64, to: f64, integrand: &mut Integrand) -> Result<Table> {
    let (lo, hi) = (from.min(to), from.max(to));
    let (points, weights) = if (lo, hi) == (grid.lo(), grid.hi()) {
        (grid.coordinate(g), grid.weights_node(g))
    } else {
        let (mut points, mut weights) = (Vec::new(), Vec::new());
        for piece in breaks(grid, lo, hi).windows(2) {
            points.extend(grid.rule.nodes.map(|node| piece[0] + (piece[1] - piece[0]) * node));
            weights.extend(grid.rule.weights.map(|weight| (piece[1] - piece[0]) * weight));
        }
        (g.data(&points), g.data(&weights))
    };
    let table = integrand(Points::Shared(points))?;
    let sums = if from == to {
        g.zeros(Shape::Vector(table.outer))
    } else {
        weighted_rows(g, table.node, weights, g.len(points))
    };
    Ok(Table { node: if from > to { g.neg(sums) } else { sums }, outer: table.outer })
}

/// Cuts [lo, hi] where the grid's panels meet, and what lies outside its domain as finely.
fn breaks(grid: &Grid, lo: f64, hi: f64) -> Vec<f64> {
    let evenly = |from: f64, to: f64| {
        let pieces = (((to - from) / grid.width()).ceil() as usize).min(grid.panels().max(1 << 10));
        (1..pieces).map(move |piece| from + (to - from) * piece as f64 / pieces as f64)
    };
    let edges = (0..=grid.panels()).map(|panel| grid.edge(panel)).filter(|&edge| lo < edge && edge < hi);
    let inside = evenly(lo, hi.min(grid.lo())).chain(edges).chain(evenly(lo.max(grid.hi()), hi));
    [lo].into_iter().chain(inside).chain([hi]).collect()
}

/// The integral from the start of `grid` to each point of `outer`, or from each point to the end.
struct Running<'a> {
    g: &'a Graph,
    grid: &'a Grid,
    outer: &'a Grid,
    from_end: bool,
}

impl Running<'_> {
    fn integrate(&self, integrand: &mut Integrand) -> Result<Node> {
        let g = self.g;
        let table = integrand(Points::Shared(self.grid.coordinate(g)))?;
        if table.outer == 1 {
            return self.of_function(table.node);
        }
        let table = on_one_side(g, table.node, self.outer, self.grid, if self.from_end { -1.0 } else { 1.0 });
        match g.separate(table, self.outer.len(), self.grid.len()) {
            Some(terms) => {
                terms.into_iter().try_fold(g.zeros(Shape::Vector(self.outer.len())), |sum, (outer, inner)| {
                    Ok(g.add(sum, g.mul(outer, self.of_function(inner)?)))
                })
            }
            None => Ok(g.add(
                self.far_panels(table)?,
                self.near_panels(order_at_diagonal(g, table, self.outer, self.grid), integrand)?,
            )),
        }
    }

    /// The panel of each outer point.
    fn own_panels(&self) -> Node {
        self.g.data(&self.outer.nodes().iter().map(|&t| self.grid.locate(t).0 as f64).collect::<Vec<_>>())
    }

    /// A running sum of whole panels, and the integral of the polynomial on the last.
    fn of_function(&self, f: Node) -> Result<Node> {
        let (g, grid) = (self.g, self.grid);
        let totals = g.collapse(Reduction::Sum, g.mul(f, grid.weights_node(g)), ORDER, 1);
        let earlier = g.shift(g.cumsum(totals, self.from_end), if self.from_end { 1 } else { -1 }, grid.panels());
        let partial = |place: f64| {
            let row = if self.from_end { grid.rule.integrals(place, 1.0) } else { grid.rule.integrals(0.0, place) };
            row.map(|weight| weight * grid.width())
        };
        if grid != self.outer {
            let matrix = grid.panel_matrix(g, self.outer.nodes(), partial)?;
            return Ok(g.add(g.gather(earlier, self.own_panels()), g.sparse_vec(matrix, f)));
        }
        let matrix = g.transpose(g.data(grid.rule.nodes.map(partial).as_flattened()), ORDER);
        Ok(g.add(g.repeat(earlier, ORDER, 1), g.matmul(f, matrix, ORDER)))
    }

    /// The whole panels that are at least one panel away from the outer point.
    fn far_panels(&self, table: Node) -> Result<Node> {
        let (g, rows, cols) = (self.g, self.outer.len(), self.grid.len());
        check_table(rows * cols)?;
        let own = g.repeat(self.own_panels(), cols, 1);
        let panel = g.floor(g.div(g.iota(cols), g.number(ORDER as f64)));
        let beside = g.repeat(g.add(panel, g.number(if self.from_end { -1.0 } else { 1.0 })), rows, cols);
        let is_far = if self.from_end { g.less(own, beside) } else { g.less(beside, own) };
        Ok(weighted_rows(g, g.select(is_far, table, g.number(0.0)), self.grid.weights_node(g), cols))
    }

    /// The outer point's own panel and the one beside it, for a kernel that behaves as |t − s|^order.
    fn near_panels(&self, order: f64, integrand: &mut Integrand) -> Result<Node> {
        let (g, grid) = (self.g, self.grid);
        let (mut points, mut weights) = (Vec::new(), Vec::new());
        let direction = if self.from_end { 1.0 } else { -1.0 };
        for &t in self.outer.nodes() {
            let panel = grid.locate(t).0;
            let edges = if self.from_end {
                [panel + 1, grid.panels().min(panel + 2)]
            } else {
                [panel, panel.saturating_sub(1)]
            };
            let [near, far] = edges.map(|edge| (t - grid.edge(edge)).abs());
            // With no panel beside it, its own is cut in two.
            let near = if edges[0] == edges[1] { far / 4.0 } else { near };
            for (distance, weight) in grid.rule.beside_singularity(order, near, far) {
                points.push(t + direction * distance);
                weights.push(weight);
            }
        }
        let table = integrand(Points::PerOuter { points: g.data(&points), each: 2 * ORDER })?;
        Ok(g.collapse(Reduction::Sum, g.mul(table.node, g.data(&weights)), 2 * ORDER, 1))
    }
}
