//! Whether the nodes resolve an integral: a few of its values, by its own rule and by one that adapts.

mod formula;
mod reference;

use std::sync::Arc;

use crate::ir::{Graph, Node};
use crate::kernels::quadrature::ORDER;
use crate::model::space::grid::{Grid, Panels};
use formula::Formula;
use reference::Estimate;
pub use reference::Pole;

/// The error that passes, as a share of the integral of the integrand's absolute value.
const ALLOWED: f64 = 1e-6;

/// How an integral is computed from a table of its integrand.
#[derive(Clone)]
pub struct Quadrature {
    pub grid: Arc<Grid>,
    /// A row holds the integrand at the points of `panels`.
    pub table: Node,
    /// What the points of `RowRule::others` read instead.
    pub near_table: Node,
    pub panels: Panels,
    pub samples: Vec<RowRule>,
}

/// The rule for one value of an integral.
#[derive(Clone)]
pub struct RowRule {
    pub row: usize,
    pub limits: [f64; 2],
    /// Each is cut where the grid's panels meet, and integrated by their rule.
    pub stretches: Vec<[f64; 2]>,
    /// Further points, with their weights.
    pub others: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, Debug)]
pub enum Flaw {
    /// The error, as a share of the integral's size.
    Unresolved(f64),
    /// At a fixed point, where a factor that is not known by a formula may vanish.
    MayDiverge(Pole),
    Diverges(Pole),
    /// At a point that moves with the coordinate.
    DivergesThroughout(Pole),
}

/// The values that are judged, out of `count`.
pub fn sampled(count: usize) -> Vec<usize> {
    match count {
        ..=ORDER => (0..count).collect(),
        _ => [0.0, 0.19, 0.43, 0.71, 1.0].map(|share| (share * (count - 1) as f64) as usize).into(),
    }
}

impl Quadrature {
    /// Of a function over its whole interval.
    pub fn whole(g: &Graph, grid: &Arc<Grid>, u: Node) -> Self {
        Self::between(grid, u, grid.panels_at(g), 1, [grid.lo(), grid.hi()])
    }

    pub fn between(grid: &Arc<Grid>, table: Node, panels: Panels, rows: usize, limits: [f64; 2]) -> Self {
        let sum = |row| RowRule { row, limits, stretches: vec![limits], others: Vec::new() };
        let samples = sampled(rows).into_iter().map(sum).collect();
        Self { grid: grid.clone(), table, near_table: table, panels, samples }
    }

    fn formula(&self, g: &Graph, table: Node, row: usize, interpolates: bool) -> Option<Formula<'_>> {
        Formula::of_row(g, &self.grid.rule, table, &self.panels, row, interpolates)
    }

    /// Whether the integrand is a formula in known numbers.
    pub fn is_explicit(&self, g: &Graph) -> bool {
        self.formula(g, self.table, 0, false).is_some_and(|formula| formula.is_explicit)
    }

    pub fn flaw(&self, g: &Graph) -> Option<Flaw> {
        let (mut poles, mut is_explicit) = (Vec::<Pole>::new(), true);
        let (mut size, mut error) = (0.0f64, 0.0f64);
        let edges = &self.panels.edges;
        let is_same = |a: f64, b: f64| (a - b).abs() <= 1e-7 * (edges[edges.len() - 1] - edges[0]);
        for sum in &self.samples {
            let ([from, to], Some(mut formula)) = (sum.limits, self.formula(g, self.table, sum.row, false)) else {
                continue;
            };
            if from == to || formula.is_exact() {
                continue;
            }
            let Some(own) = self.by_own_rule(g, sum) else { continue };
            let edges = self.grid.breaks(from.min(to), from.max(to));
            match reference::integral(&mut formula, &self.grid.rule, &edges, own.size) {
                Err(pole) => {
                    // Rounding can move a double zero off the limit.
                    let at = [from, to].into_iter().find(|&limit| is_same(limit, pole.at)).unwrap_or(pole.at);
                    poles.push(Pole { at, ..pole });
                    is_explicit &= formula.is_explicit;
                }
                // An undefined value shows by itself.
                Ok(exact) if (exact.size + own.size).is_finite() && !formula.is_speculative => {
                    let miss = (own.value - (to - from).signum() * exact.value).abs() - exact.doubt;
                    size = size.max(exact.size);
                    error = error.max(miss.max(exact.unresolved));
                }
                Ok(_) => {}
            }
        }
        match poles[..] {
            [] => (error > ALLOWED * size).then(|| Flaw::Unresolved(error / size)),
            [.., last] if poles.iter().any(|pole| !is_same(pole.at, last.at)) => Some(Flaw::DivergesThroughout(last)),
            [.., last] => Some(if is_explicit { Flaw::Diverges(last) } else { Flaw::MayDiverge(last) }),
        }
    }

    fn by_own_rule(&self, g: &Graph, sum: &RowRule) -> Option<Estimate> {
        let (rule, mut total) = (&self.grid.rule, Estimate::default());
        let mut add = |term: f64| total += Estimate { value: term, size: term.abs(), ..Estimate::default() };
        let mut formula = self.formula(g, self.table, sum.row, true)?;
        for &[from, to] in sum.stretches.iter().filter(|[from, to]| from != to) {
            for panel in self.grid.breaks(from.min(to), from.max(to)).windows(2) {
                let width = panel[1] - panel[0];
                let values = formula.at(&rule.nodes.map(|node| panel[0] + width * node));
                values
                    .iter()
                    .zip(rule.weights)
                    .for_each(|(value, weight)| add(value * weight * width.copysign(to - from)));
            }
        }
        let mut formula = self.formula(g, self.near_table, sum.row, true)?;
        for run in sum.others.as_chunks::<ORDER>().0 {
            formula
                .at(&run.map(|(point, _)| point))
                .iter()
                .zip(run)
                .for_each(|(value, (_, weight))| add(value * weight));
        }
        Some(total)
    }
}
