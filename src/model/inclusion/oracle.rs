//! Turns an inclusion into the functions that a solver calls, and their machines into its oracle.
//!
//! The solver works in Euclidean space, on the unknowns times the roots of their weights.

use std::ops::Range;
use std::sync::Arc;

use super::{Inclusion, Term, domain};
use crate::ir::{Binary, Dependence, Failure, Graph, Machine, Node, Op, Shape, Unary};
use crate::kernels::{Buffer, Pattern};
use crate::solvers::{Oracle, Structure, TermKind};
use crate::source::Result;

/// A function's slots and its value.
pub type SlotsAndValue = (Vec<Node>, Node);

/// All that is known of an inclusion once the graph is gone. Functions are named by position; G is the first.
pub struct Lowered {
    pub form: Structure,
    /// Whether the operator includes the problem's own, whose evaluations are reported.
    pub is_counted: bool,
    /// The name of each constraint and the place of its multipliers, in the order given.
    pub groups: Vec<(String, Range<usize>)>,
    roots: Option<Arc<Buffer>>,
    derivative: Option<usize>,
    /// The size of G's terms, which is needed only to judge a point.
    terms: Option<usize>,
    /// The move towards the domain of G, which is needed only for a start or a step outside it.
    pub way_in: Option<usize>,
    /// The resolvent, or the bounds if they are not constant.
    term: Option<usize>,
    term_derivative: Option<usize>,
    constant_bounds: [Option<BoxSide>; 2],
    operator_dependence: Dependence,
    resolvent_dependence: Option<Dependence>,
}

enum BoxSide {
    Everywhere(f64),
    Entries(Arc<Buffer>),
}

impl Inclusion {
    /// `is_strong` says that the operator is strongly monotone in the primary entries. That bounds the error, so
    /// the size of its terms is then not worth compiling.
    pub fn lower(&self, g: &Graph, is_strong: bool) -> Result<(Lowered, Vec<SlotsAndValue>)> {
        let n = g.len(self.unknown);
        let vector = |node| g.broadcast(node, Shape::Vector(n));
        let root = self.weights.map(|weights| vector(g.sqrt(weights)));
        let scaled = |node| root.map_or(vector(node), |root| g.mul(node, root));
        let unscaled = |node| root.map_or(node, |root| g.div(node, root));

        let count = |equality| self.constraints.iter().filter(|c| c.equality == equality).map(|c| g.len(c.value)).sum();
        let (inequalities, equalities): (usize, usize) = (count(false), count(true));
        let z = g.input(Shape::Vector(n + inequalities + equalities));
        let (mut next, mut groups) = ([0, inequalities], Vec::new());
        let (mut upper_rows, mut lower_rows) = (vector(self.operator), [Vec::new(), Vec::new()]);
        for constraint in &self.constraints {
            let (kind, len) = (usize::from(constraint.equality), g.len(constraint.value));
            let first = next[kind];
            next[kind] += len;
            let multipliers = if g.shape(constraint.value) == Shape::Scalar {
                g.at(z, n + first)
            } else {
                g.slice(z, n + first, len)
            };
            let pull = g.vjp(constraint.value, self.unknown, multipliers)?;
            upper_rows = g.add(upper_rows, self.weights.map_or(pull, |weights| g.div(pull, weights)));
            lower_rows[kind].push(g.neg(constraint.value));
            groups.push((constraint.name.clone(), first..first + len));
        }
        let whole = g.concat(&[vec![scaled(upper_rows)], lower_rows.concat()].concat());
        let operator = g.substitute(&[whole], &[(self.unknown, unscaled(g.slice(z, 0, n)))])[0];

        let mut functions = vec![(vec![z], operator)];
        let mut add = |function: SlotsAndValue| {
            functions.push(function);
            functions.len() - 1
        };
        // A derivative's form shows the sparsity better than the function's, through a call above all.
        let differentiate = |value: Node, point: Node| {
            let direction = g.input(g.shape(point));
            let slope = g.jvp(value, point, direction).ok();
            let (output, input) = slope.map_or((value, point), |slope| (slope, direction));
            (slope.map(|slope| (direction, slope)), g.dependence(g.slice(output, 0, n), input))
        };
        let (slope, operator_dependence) = differentiate(operator, z);
        let derivative = slope.map(|(direction, slope)| add((vec![z, direction], slope)));
        let sizes = g.input(g.shape(z));
        let terms = (!is_strong).then(|| add((vec![z, sizes], g.magnitude(operator, z, sizes))));
        let way_in = (!is_strong).then(|| domain::way_in(g, operator, z)).flatten().map(|way| add((vec![z], way)));
        let (mut term, mut term_derivative, mut resolvent_dependence) = (None, None, None);
        let (mut constant_bounds, mut cost) = ([None, None], g.cost(operator, z));
        let kind = match self.term {
            Term::None => TermKind::None,
            Term::Box { lower, upper } => {
                let bounds = [lower, upper].map(scaled);
                if bounds.iter().all(|&bound| g.is_constant(bound)) {
                    for (constant, bound) in constant_bounds.iter_mut().zip(bounds) {
                        *constant = Some(match g.as_number(bound) {
                            Some(value) => BoxSide::Everywhere(value),
                            None => BoxSide::Entries(g.constant(bound)?),
                        });
                    }
                } else {
                    term = Some(add((Vec::new(), g.concat(&bounds))));
                }
                TermKind::Box
            }
            Term::Resolvent { step, point, value } => {
                let source = g.input(Shape::Vector(n));
                let value = scaled(g.substitute(&[value], &[(point, unscaled(source))])[0]);
                term = Some(add((vec![step, source], value)));
                let (slope, dependence) = differentiate(value, source);
                term_derivative = slope.map(|(direction, slope)| add((vec![step, source, direction], slope)));
                resolvent_dependence = Some(dependence);
                cost += 2.0 * g.cost(value, source);
                TermKind::Resolvent
            }
        };
        let is_affine = g.is_affine(operator, z);
        let operations = g.operations(&[z], &[operator]);
        let lowered = Lowered {
            form: Structure {
                unknowns: n,
                primary: self.primary,
                inequalities,
                equalities,
                term: kind,
                has_parts: false,
                is_minimisation: self.is_minimisation,
                is_formula: !is_strong && !operations.iter().any(|op| matches!(op, Op::Call(_))),
                can_fade: !is_affine && !is_strong && operations.iter().copied().any(can_fade),
                is_affine,
                is_strong,
                may_have_saddles: self.may_have_saddles,
                cost,
            },
            is_counted: operations.contains(&Op::Evaluated),
            groups,
            roots: root.map(|root| g.constant(root)).transpose()?,
            derivative,
            terms,
            way_in,
            term,
            term_derivative,
            constant_bounds,
            operator_dependence,
            resolvent_dependence,
        };
        Ok((lowered, functions))
    }
}

/// Whether an operation can tend to a constant without reaching it.
fn can_fade(op: Op) -> bool {
    use Unary::{Atan, Exp, Softplus, Tanh};
    matches!(op, Op::Unary(Atan | Exp | Softplus | Tanh) | Op::Binary(Binary::Div | Binary::Pow) | Op::Call(_))
}

impl Lowered {
    /// Copies the first entries of the problem's unknown into the solver's.
    pub fn to_solver(&self, x: &[f64], out: &mut [f64]) {
        out[..x.len()].copy_from_slice(x);
        if let Some(roots) = &self.roots {
            out[..x.len()].iter_mut().zip(roots.iter()).for_each(|(out, root)| *out *= root);
        }
    }

    pub fn to_problem(&self, unknowns: &[f64], out: &mut [f64]) {
        out.copy_from_slice(&unknowns[..out.len()]);
        if let Some(roots) = &self.roots {
            out.iter_mut().zip(roots.iter()).for_each(|(out, root)| *out /= root);
        }
    }

    /// The same, but it fills `room` only if the numbers differ.
    pub fn as_problem<'a>(&self, unknowns: &'a [f64], room: &'a mut [f64]) -> &'a [f64] {
        if self.roots.is_none() {
            return &unknowns[..room.len()];
        }
        self.to_problem(unknowns, room);
        room
    }

    /// Tells `solver` what a change of the fixed inputs of function number `function` means.
    pub fn note_change(&self, function: usize, solver: &mut crate::solvers::InclusionSolver) {
        if function == self.derivative.unwrap_or(0) {
            solver.derivative_changed();
        } else if Some(function) == self.term && self.form.term == TermKind::Box {
            solver.bounds_changed();
        }
    }
}

/// The machines of a lowered inclusion, followed by that of the problem's residual if it has one.
pub struct Machines<'a> {
    pub lowered: &'a Lowered,
    pub machines: &'a mut [Box<dyn Machine>],
    /// Room for both bounds if they are not constant, and for the primary entries if there is a residual.
    pub scratch: &'a mut [f64],
    /// The last failure. A failed step only makes the point undefined; an error ends the solve.
    pub failure: Option<Failure>,
}

impl Machines<'_> {
    pub fn scratch(lowered: &Lowered) -> Result<Buffer> {
        Buffer::zeros(2 * lowered.form.unknowns)
    }

    fn call(&mut self, function: Option<usize>, arguments: &[&[f64]], out: &mut [f64]) -> bool {
        let Some(function) = function else { return false };
        if self.is_broken() {
            out.fill(f64::NAN);
        } else if let Err(failure) = self.machines[function].call(arguments, out) {
            self.failure = Some(failure);
            out.fill(f64::NAN);
        }
        true
    }
}

impl Oracle for Machines<'_> {
    fn operator(&mut self, z: &[f64], out: &mut [f64]) {
        self.call(Some(0), &[z], out);
    }

    fn derivative(&mut self, z: &[f64], direction: &[f64], out: &mut [f64]) -> bool {
        self.call(self.lowered.derivative, &[z, direction], out)
    }

    fn terms(&mut self, z: &[f64], sizes: &[f64], out: &mut [f64]) -> bool {
        self.call(self.lowered.terms, &[z, sizes], out)
    }

    fn way_into_domain(&mut self, z: &[f64], out: &mut [f64]) -> bool {
        self.call(self.lowered.way_in, &[z], out)
    }

    fn bounds(&mut self, lower: &mut [f64], upper: &mut [f64]) {
        let both = std::mem::take(&mut self.scratch);
        self.call(self.lowered.term, &[], both);
        for ((out, constant), computed) in
            [lower, upper].into_iter().zip(&self.lowered.constant_bounds).zip([0, both.len() / 2])
        {
            match constant {
                Some(BoxSide::Everywhere(value)) => out.fill(*value),
                Some(BoxSide::Entries(values)) => out.copy_from_slice(values),
                None => out.copy_from_slice(&both[computed..][..both.len() / 2]),
            }
        }
        self.scratch = both;
    }

    fn resolvent(&mut self, step: f64, point: &[f64], out: &mut [f64]) {
        self.call(self.lowered.term, &[&[step], point], out);
    }

    fn resolvent_derivative(&mut self, step: f64, point: &[f64], direction: &[f64], out: &mut [f64]) -> bool {
        self.call(self.lowered.term_derivative, &[&[step], point, direction], out)
    }

    fn operator_pattern(&self) -> Option<Pattern> {
        self.lowered.operator_dependence.pattern()
    }

    fn resolvent_pattern(&self) -> Option<Pattern> {
        self.lowered.resolvent_dependence.as_ref()?.pattern()
    }

    fn residual(&mut self, unknowns: &[f64]) -> f64 {
        let (room, mut residual) = (std::mem::take(&mut self.scratch), [f64::NAN]);
        let x = &mut room[..self.lowered.form.primary];
        self.lowered.to_problem(unknowns, x);
        self.call(Some(self.machines.len() - 1), &[x], &mut residual);
        self.scratch = room;
        residual[0]
    }

    fn is_broken(&self) -> bool {
        matches!(self.failure, Some(Failure::Error(_)))
    }
}
