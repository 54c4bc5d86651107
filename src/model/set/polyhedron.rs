//! Hands a polyhedron of moderate size to the active-set method.

use std::sync::Arc;

use super::cuts::CutReader;
use super::piece::{Bounds, Intersection, SetPiece};
use crate::ir::{Call, Callbacks, Failure, Graph, Kernel, Node, Op, Shape, Worker};
use crate::kernels::projections::{Infeasible, Polyhedron, Sides};
use crate::model::guard::replace;
use crate::model::inclusion::Constraint;
use crate::model::space::{Space, unweighted, weighted};
use crate::source::Result;

/// The most work, as entries times active faces squared, of finding the faces from nothing.
const MOST_WORK: f64 = 1e8;
/// With a dense matrix, it may also cost this many of the general solver's factorisations.
const DENSE_FACTORISATIONS: f64 = 200.0;
/// The most entries of the matrix, zeros included, or of the active normals.
const MOST_ENTRIES: f64 = 1e7;

/// The nearest point to `x` in a Hilbert space, if the region is a polyhedron and not too large.
pub fn onto_polyhedron(g: &Graph, space: &Space, region: &Intersection, x: Node) -> Result<Option<Node>> {
    // The method works in coordinates in which the norm is Euclidean.
    let (scales, z) = (space.weights(g).map(|weights| g.sqrt(weights)), g.input(space.shape()));
    let mut region = region.clone();
    let cuts =
        region.others.iter().position(|piece| matches!(piece, SetPiece::Cuts(_))).map(|at| region.others.remove(at));
    let cuts = if let Some(SetPiece::Cuts(cuts)) = cuts { Some(cuts) } else { None };
    let Some((bounds, mut constraints)) = region.described(g, space, unweighted(g, scales, z))? else {
        return Ok(None);
    };
    // The matrix has at least one row.
    constraints.extend(constraints.is_empty().then(|| Constraint {
        name: String::new(),
        value: g.number(0.0),
        equality: false,
    }));
    constraints.sort_by_key(|constraint| !constraint.equality);
    let values = g.concat(&constraints.iter().map(|constraint| constraint.value).collect::<Vec<_>>());
    let count = |constraint: &Constraint| if constraint.equality { g.len(constraint.value) } else { 0 };
    let (len, rows, equations) = (space.len(), g.len(values), constraints.iter().map(count).sum());
    let capacity = if bounds.is_none(g) { rows.min(len) } else { len };
    let (n, m) = (len as f64, rows as f64);
    let is_dense = g.between(&[z], &[values]).into_iter().any(|node| matches!(g.op(node), Op::MatVec { .. }));
    let allowed = MOST_WORK + if is_dense { DENSE_FACTORISATIONS * n * m * m.min(n) } else { 0.0 };
    let is_small = n * (capacity as f64).powi(2) <= allowed && n * m.max(capacity as f64) <= MOST_ENTRIES;
    if !is_small || !g.is_affine(values, z) {
        return Ok(None);
    }
    let unit = g.input(Shape::Vector(rows.min(len)));
    let line = if rows <= len { g.vjp(values, z, unit)? } else { g.jvp(values, z, unit)? };
    let Bounds { lower, upper } = bounds.map(|bound| g.broadcast(weighted(g, scales, bound), space.shape()));
    let mut arguments = vec![weighted(g, scales, x), g.neg(replace(g, values, z, g.number(0.0))), lower, upper];
    arguments.extend(cuts.as_ref().map(|cuts| cuts.handle));
    let cuts = cuts.map(|cuts| CutReader::new(&cuts, scales.and_then(|scales| Some(g.peek(scales)?[..].into()))));
    let kernel = Arc::new(ActiveSet { len, rows, equations, capacity, cuts, is_tangent: false });
    let nearest = g.call_kernel(kernel, &arguments, &[(vec![unit], line)], space.shape());
    Ok(Some(if scales.is_some() { bounds.clamp(g, unweighted(g, scales, nearest)) } else { nearest }))
}

/// Its routine gives a row of the matrix, or a column if there are fewer of those.
#[derive(Clone)]
struct ActiveSet {
    len: usize,
    rows: usize,
    equations: usize,
    capacity: usize,
    cuts: Option<CutReader>,
    /// Whether it takes a direction first, and gives its part along the faces that the projection lies on.
    is_tangent: bool,
}

impl Kernel for ActiveSet {
    fn name(&self) -> &str {
        "the projection onto a polyhedron"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        Ok(Box::new(Projector {
            polyhedron: Polyhedron::new(self.len, self.rows, self.equations, self.capacity)?,
            cuts: self.cuts.clone(),
            is_tangent: self.is_tangent,
            by_rows: self.rows <= self.len,
            unit: vec![0.0; self.rows.min(self.len)],
            line: vec![0.0; self.rows.max(self.len)],
        }))
    }

    fn symmetric_derivative(&self, g: &Graph, call: &Call, node: Node, change: Node) -> Option<Node> {
        let held: Vec<Node> = g.args(node)[usize::from(self.is_tangent)..].iter().map(|&arg| g.frozen(arg)).collect();
        let ((own, captures), routine) = (held.split_at(held.len() - call.captures), &call.routines[0]);
        let captures: Vec<_> = routine.fixed.iter().copied().zip(captures.iter().copied()).collect();
        let line = (routine.slots.clone(), g.substitute(&routine.roots(), &captures)[0]);
        let kernel = Arc::new(ActiveSet { is_tangent: true, ..self.clone() });
        Some(g.call_kernel(kernel, &[&[change], own].concat(), &[line], g.shape(node)))
    }
}

struct Projector {
    polyhedron: Polyhedron,
    cuts: Option<CutReader>,
    is_tangent: bool,
    by_rows: bool,
    unit: Vec<f64>,
    line: Vec<f64>,
}

impl Worker for Projector {
    fn run(&mut self, arguments: &[&[f64]], routines: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        let own = &arguments[usize::from(self.is_tangent)..];
        if let Some(cuts) = &mut self.cuts {
            cuts.update(own[4], out.len(), &mut self.polyhedron)?;
        }
        if routines.changed[0] {
            self.polyhedron.set_matrix(|set| {
                (0..self.unit.len()).try_for_each(|i| {
                    self.unit[i] = 1.0;
                    let read = routines.machines[0].call(&[&self.unit], &mut self.line);
                    self.unit[i] = 0.0;
                    for (j, &value) in self.line.iter().enumerate() {
                        if self.by_rows { set(i, j, value) } else { set(j, i, value) }
                    }
                    read
                })
            })?;
        }
        let sides = Sides { rows: own[1], lower: own[2], upper: own[3] };
        self.polyhedron.project(own[0], sides, out).map_err(|reason| match reason {
            Infeasible::Empty => Failure::step("the set is empty: its linear constraints have no common point"),
            Infeasible::Memory => {
                Failure::step("the faces of a polyhedron do not fit in the memory that this process may use")
            }
            Infeasible::Cycling => {
                Failure::step("the constraints of a polyhedron are too nearly dependent to project onto it")
            }
        })?;
        if self.is_tangent {
            out.copy_from_slice(arguments[0]);
            self.polyhedron.keep_along_faces(out);
        }
        Ok(())
    }

    fn reset(&mut self) {
        self.polyhedron.forget();
        self.cuts.iter_mut().for_each(|cuts| cuts.reset(&mut self.polyhedron));
    }
}
