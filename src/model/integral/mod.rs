//! Integrals over an interval whose ends are constants or the coordinate of the result.

pub mod diagonal;
pub mod resolution;

use std::sync::Arc;

use super::space::grid::{Grid, Panels};
use crate::ir::{Graph, Node, Reduction, Shape};
use crate::kernels::check_entries;
use crate::kernels::quadrature::{AtNodes, ORDER};
use crate::source::{Diagnostic, Result};
use diagonal::{on_one_side, order_at_diagonal};
use resolution::{Quadrature, RowRule, sampled};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    At(f64),
    /// The coordinate of the outer grid.
    Outer,
}

/// Where an integrand is wanted.
#[derive(Clone, Copy, Debug)]
pub enum Abscissae {
    /// One vector of points for all outer points.
    Shared(Node),
    /// A table with `each` points for every outer point.
    PerOuter { points: Node, each: usize },
}

/// A row of values for each of `outer` points; one row if they do not depend on the outer point.
#[derive(Clone, Copy, Debug)]
pub struct Tabulated {
    pub node: Node,
    pub outer: usize,
}

/// A value for each outer point, or one for all; and how they are computed, unless they are plainly 0.
pub struct Integral {
    pub node: Node,
    pub quadrature: Option<Quadrature>,
}

type Tabulate<'a> = dyn FnMut(Abscissae) -> Result<Tabulated> + 'a;

/// The integral of `integrand` from `lower` to `upper`, by the panels of `grid`.
pub fn integrate(
    g: &Graph,
    grid: &Arc<Grid>,
    lower: Limit,
    upper: Limit,
    outer: Option<&Arc<Grid>>,
    integrand: &mut Tabulate,
) -> Result<Integral> {
    if [lower, upper].iter().any(|limit| matches!(limit, Limit::At(end) if !end.is_finite())) {
        return Err(Diagnostic::error("the limits of an integral must be finite"));
    }
    let (fixed, sign) = match (lower, upper) {
        (Limit::At(from), Limit::At(to)) => return between_constants(g, grid, from, to, integrand),
        (Limit::Outer, Limit::Outer) => return Ok(Integral { node: g.zeros(Shape::Vector(1)), quadrature: None }),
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
    let (running, mut quadrature) = Running { g, grid, outer, from_end }.integrate(integrand)?;
    let (end, running) = if from_end { (grid.hi(), g.neg(running)) } else { (grid.lo(), running) };
    let mut total = running;
    if fixed != end {
        let rest = between_constants(g, grid, fixed, end, integrand)?.node;
        total = g.add(total, if g.len(rest) == 1 { g.at(rest, 0) } else { rest });
        for sum in &mut quadrature.samples {
            sum.limits[usize::from(from_end)] = fixed;
            sum.stretches.push(if from_end { [end, fixed] } else { [fixed, end] });
        }
    }
    Ok(Integral { node: g.mul(total, g.number(sign)), quadrature: Some(quadrature) })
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

fn between_constants(g: &Graph, grid: &Arc<Grid>, from: f64, to: f64, integrand: &mut Tabulate) -> Result<Integral> {
    let (lo, hi) = (from.min(to), from.max(to));
    let edges = grid.breaks(lo, hi);
    let (points, weights) = if (lo, hi) == (grid.lo(), grid.hi()) {
        (grid.coordinate(g), grid.weights_node(g))
    } else {
        let (mut points, mut weights) = (Vec::new(), Vec::new());
        for piece in edges.windows(2) {
            points.extend(grid.rule.nodes.map(|node| piece[0] + (piece[1] - piece[0]) * node));
            weights.extend(grid.rule.weights.map(|weight| (piece[1] - piece[0]) * weight));
        }
        (g.data(&points), g.data(&weights))
    };
    let table = integrand(Abscissae::Shared(points))?;
    let sums = if from == to {
        g.zeros(Shape::Vector(table.outer))
    } else {
        weighted_rows(g, table.node, weights, g.len(points))
    };
    let quadrature =
        Quadrature::between(grid, table.node, Panels { points, edges: edges.into() }, table.outer, [lo, hi]);
    Ok(Integral { node: if from > to { g.neg(sums) } else { sums }, quadrature: Some(quadrature) })
}

/// The integral from the start of `grid` to each point of `outer`, or from each point to the end.
struct Running<'a> {
    g: &'a Graph,
    grid: &'a Arc<Grid>,
    outer: &'a Grid,
    from_end: bool,
}

impl Running<'_> {
    fn integrate(&self, integrand: &mut Tabulate) -> Result<(Node, Quadrature)> {
        let g = self.g;
        let whole = integrand(Abscissae::Shared(self.grid.coordinate(g)))?;
        if whole.outer == 1 {
            return Ok((self.of_function(whole.node)?, self.quadrature(whole, whole.node, None)));
        }
        let table = on_one_side(g, whole.node, self.outer, self.grid, if self.from_end { -1.0 } else { 1.0 });
        if let Some(terms) = g.separate(table, self.outer.len(), self.grid.len()) {
            let sum = terms.into_iter().try_fold(g.zeros(Shape::Vector(self.outer.len())), |sum, (outer, inner)| {
                self.of_function(inner).map(|running| g.add(sum, g.mul(outer, running)))
            })?;
            return Ok((sum, self.quadrature(whole, table, None)));
        }
        let order = order_at_diagonal(g, table, self.outer, self.grid);
        let sum = g.add(self.far_panels(table)?, self.near_panels(order, integrand)?);
        Ok((sum, self.quadrature(whole, whole.node, Some(order))))
    }

    /// The rule of `of_function`, or with an order that of `far_panels` and `near_panels`.
    fn quadrature(&self, table: Tabulated, near_table: Node, order: Option<f64>) -> Quadrature {
        let grid = self.grid;
        let up_to = |point: f64| if self.from_end { [point, grid.hi()] } else { [grid.lo(), point] };
        let sum = |row: usize| {
            let t = self.outer.nodes()[row];
            let (panel, place) = grid.locate(t);
            let others = match order {
                Some(order) => self.near_rule(t, order).collect(),
                None => grid.nodes()[panel * ORDER..].iter().copied().zip(self.partial(place)).collect(),
            };
            let stretches = vec![up_to(grid.edge(self.edges_beside(t)[usize::from(order.is_some())]))];
            RowRule { row: if table.outer == 1 { 0 } else { row }, limits: up_to(t), stretches, others }
        };
        let samples = sampled(self.outer.len()).into_iter().map(sum).collect();
        Quadrature { grid: grid.clone(), table: table.node, near_table, panels: grid.panels_at(self.g), samples }
    }

    /// The weights for the part of a panel up to `place`, or on from it.
    fn partial(&self, place: f64) -> AtNodes {
        let rule = &self.grid.rule;
        let row = if self.from_end { rule.integrals(place, 1.0) } else { rule.integrals(0.0, place) };
        row.map(|weight| weight * self.grid.width())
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
        let partial = |place| self.partial(place);
        if **grid != *self.outer {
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

    /// The edges at which the panel of `t` ends, and the one beside it, on the side that is integrated.
    fn edges_beside(&self, t: f64) -> [usize; 2] {
        let panel = self.grid.locate(t).0;
        if self.from_end { [panel + 1, self.grid.panels().min(panel + 2)] } else { [panel, panel.saturating_sub(1)] }
    }

    /// Points and weights on those two panels, for a kernel that behaves as |t − s|^order.
    fn near_rule(&self, t: f64, order: f64) -> impl Iterator<Item = (f64, f64)> {
        let (edges, direction) = (self.edges_beside(t), if self.from_end { 1.0 } else { -1.0 });
        let [near, far] = edges.map(|edge| (t - self.grid.edge(edge)).abs());
        // With no panel beside it, its own is cut in two.
        let near = if edges[0] == edges[1] { far / 4.0 } else { near };
        self.grid
            .rule
            .beside_singularity(order, near, far)
            .map(move |(distance, weight)| (t + direction * distance, weight))
    }

    fn near_panels(&self, order: f64, integrand: &mut Tabulate) -> Result<Node> {
        let g = self.g;
        let (points, weights): (Vec<_>, Vec<_>) =
            self.outer.nodes().iter().flat_map(|&t| self.near_rule(t, order)).unzip();
        let table = integrand(Abscissae::PerOuter { points: g.data(&points), each: 2 * ORDER })?;
        Ok(g.collapse(Reduction::Sum, g.mul(table.node, g.data(&weights)), 2 * ORDER, 1))
    }
}
