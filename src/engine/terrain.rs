//! The function and the set of a minimisation as machines, for the search for a lower point.

use std::sync::Arc;

use super::plan::Target;
use crate::check::Objective;
use crate::diagnostic::Result;
use crate::ir::{Body, Code, Graph, Machine, Node, Routine};
use crate::solvers::descent::{Descent, Landscape};

/// The routines or the codes of the value with its terms, the gradient and the projection.
#[derive(Clone)]
pub struct TerrainPlan<T> {
    parts: [T; 3],
    cost: f64,
    has_switches: bool,
}

impl TerrainPlan<Routine> {
    pub fn new(g: &Graph, objective: &Objective, fixed: &[Node]) -> Self {
        let Objective { x, value, gradient, projection, has_switches } = *objective;
        let height = g.concat(&[value, g.magnitude(value, x, g.abs(x))]);
        let routine = |value| Routine { fixed: fixed.to_vec(), slots: vec![x], body: Body::Value(value) };
        let cost = g.cost(gradient, x) + g.cost(projection, x) + 10.0 * g.len(x) as f64;
        Self { parts: [height, gradient, projection].map(routine), cost, has_switches }
    }

    pub fn compile(&self, g: &Graph, target: Target) -> Result<TerrainPlan<Arc<dyn Code>>> {
        let [height, gradient, projection] = self.parts.each_ref().map(|routine| target.compile_cold(g, routine));
        Ok(TerrainPlan { parts: [height?, gradient?, projection?], cost: self.cost, has_switches: self.has_switches })
    }
}

pub struct Terrain {
    pub machines: Heights,
    pub descent: Descent,
    /// Whether a solution can stop being one while its slope stays 0, as the parameters change.
    has_switches: bool,
}

pub struct Heights([Box<dyn Machine>; 3]);

impl Terrain {
    pub fn new(plan: &TerrainPlan<Arc<dyn Code>>, len: usize) -> Result<Self> {
        let [height, gradient, projection] = plan.parts.each_ref().map(|code| code.machine());
        let machines = Heights([height?, gradient?, projection?]);
        Ok(Self { machines, descent: Descent::new(len, plan.cost)?, has_switches: plan.has_switches })
    }

    pub fn fix(&mut self, position: usize, value: &[f64]) {
        self.machines.0.iter_mut().for_each(|machine| _ = machine.fix(position, value));
    }

    /// Whether the function is lower near `x`. After a `warm` solve only a switch is suspected.
    pub fn descends(&mut self, x: &[f64], residual: f64, warm: bool) -> bool {
        (!warm || self.has_switches) && self.descent.finds_lower(&mut self.machines, x, residual)
    }
}

impl Heights {
    fn call(&mut self, part: usize, x: &[f64], out: &mut [f64]) {
        if self.0[part].call(&[x], out).is_err() {
            out.fill(f64::NAN);
        }
    }
}

impl Landscape for Heights {
    fn value(&mut self, x: &[f64]) -> [f64; 2] {
        let mut height = [0.0; 2];
        self.call(0, x, &mut height);
        height
    }

    fn gradient(&mut self, x: &[f64], out: &mut [f64]) {
        self.call(1, x, out);
    }

    fn project(&mut self, x: &[f64], out: &mut [f64]) {
        self.call(2, x, out);
    }
}
