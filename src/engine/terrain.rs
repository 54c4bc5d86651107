//! The function and the set of a minimisation as machines, for the search for a lower point.

use std::sync::Arc;

use super::plan::Toolchain;
use crate::ir::{Body, Code, Graph, Machine, Node, Routine};
use crate::kernels::Buffer;
use crate::problem::Objective;
use crate::solvers::descent::valley::{self, Valley};
use crate::solvers::descent::{Descent, Landscape};
use crate::source::Result;

/// The routines or the codes of the value with its terms, the gradient, the projection and perhaps the curvature.
#[derive(Clone)]
pub struct TerrainPlan<T> {
    parts: Vec<T>,
    cost: f64,
    traits: Traits,
}

#[derive(Clone, Copy)]
struct Traits {
    is_convex: bool,
    is_box: bool,
    /// Whether a solution can stop being one while its slope stays 0, as the parameters change.
    has_switches: bool,
}

const HEIGHT: usize = 0;
const GRADIENT: usize = 1;
const PROJECTION: usize = 2;
const CURVATURE: usize = 3;

impl TerrainPlan<Routine> {
    /// Only `auto` goes on from a lower point, and so `descends` far enough to need the curvature.
    pub fn new(g: &Graph, objective: &Objective, fixed: &[Node], descends: bool) -> Self {
        let Objective { x, value, gradient, projection, is_convex, is_box, has_switches } = *objective;
        let height = g.concat(&[value, g.magnitude(value, x, g.abs(x))]);
        let routine = |slots, value| Routine { fixed: fixed.to_vec(), slots, body: Body::Value(value) };
        let mut parts: Vec<_> = [height, gradient, projection].map(|value| routine(vec![x], value)).into();
        if descends && g.len(x) <= valley::MOST_UNKNOWNS {
            let direction = g.input(g.shape(x));
            parts.extend(g.jvp(gradient, x, direction).ok().map(|change| routine(vec![x, direction], change)));
        }
        let cost = g.cost(gradient, x) + g.cost(projection, x) + 10.0 * g.len(x) as f64;
        Self { parts, cost, traits: Traits { is_convex, is_box, has_switches } }
    }

    pub fn compile(&self, g: &Graph, target: Toolchain) -> Result<TerrainPlan<Arc<dyn Code>>> {
        let parts = self.parts.iter().map(|routine| target.compile_rare(g, routine)).collect::<Result<_>>()?;
        Ok(TerrainPlan { parts, cost: self.cost, traits: self.traits })
    }
}

pub struct Terrain {
    pub machines: Heights,
    pub descent: Descent,
    valley: Option<Valley>,
    /// The start of the solve at hand, and later a point on the way down from it.
    pub start: Buffer,
    traits: Traits,
}

pub struct Heights {
    parts: Vec<Box<dyn Machine>>,
    /// Calls of the gradient.
    pub evaluations: u64,
}

impl Terrain {
    pub fn new(plan: &TerrainPlan<Arc<dyn Code>>, len: usize) -> Result<Self> {
        let parts = plan.parts.iter().map(|code| code.machine()).collect::<Result<_>>()?;
        Ok(Self {
            machines: Heights { parts, evaluations: 0 },
            descent: Descent::new(len, plan.cost)?,
            valley: plan.parts.get(CURVATURE).map(|_| Valley::new(len, plan.cost)).transpose()?,
            start: Buffer::zeros(len)?,
            traits: plan.traits,
        })
    }

    pub fn fix(&mut self, position: usize, value: &[f64]) {
        self.machines.parts.iter_mut().for_each(|machine| _ = machine.fix(position, value));
    }

    /// Whether the function is lower near `x`. After a `warm` solve only a switch is suspected.
    pub fn descends(&mut self, x: &[f64], residual: f64, warm: bool) -> bool {
        !self.traits.is_convex
            && (!warm || self.traits.has_switches)
            && self.descent.finds_lower(&mut self.machines, x, residual)
    }

    /// After `descends` found nothing: whether that is only because the function has underflowed all around.
    pub fn has_underflowed(&mut self) -> bool {
        std::mem::take(&mut self.descent.has_underflowed) && !self.traits.has_switches
    }

    /// Whether the last lower point, from which a solve has come back, may lie outside the set.
    pub fn is_misled(&mut self) -> bool {
        !self.traits.is_box && self.descent.may_be_outside(&mut self.machines)
    }

    /// Whether the function is −∞ at `start`, once that is projected.
    pub fn is_bottomless(&mut self) -> bool {
        self.descent.confine(&mut self.machines, &mut self.start);
        self.machines.value(&self.start)[0] == f64::NEG_INFINITY
    }

    /// Moves `x` downhill: by Newton steps, and by up to `steps` gradient steps, which can follow any set.
    /// False if it found no end to the fall.
    pub fn go_down(&mut self, x: &mut [f64], steps: usize) -> bool {
        let Self { machines, descent, valley, .. } = self;
        descent.confine(machines, x);
        let is_settled = valley.as_mut().is_none_or(|valley| valley.settle(machines, x));
        descent.go_on(machines, x, steps);
        is_settled
    }
}

impl Heights {
    fn call(&mut self, part: usize, arguments: &[&[f64]], out: &mut [f64]) {
        if self.parts[part].call(arguments, out).is_err() {
            out.fill(f64::NAN);
        }
    }
}

impl Landscape for Heights {
    fn value(&mut self, x: &[f64]) -> [f64; 2] {
        let mut height = [0.0; 2];
        self.call(HEIGHT, &[x], &mut height);
        height
    }

    fn gradient(&mut self, x: &[f64], out: &mut [f64]) {
        self.evaluations += 1;
        self.call(GRADIENT, &[x], out);
    }

    fn curvature(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) {
        self.call(CURVATURE, &[x, direction], out);
    }

    fn project(&mut self, x: &[f64], out: &mut [f64]) {
        self.call(PROJECTION, &[x], out);
    }
}
