//! Integrals, and the values of functions at points.

use std::sync::Arc;

use super::arithmetic::Keeps;
use crate::eval::Checker;
use crate::eval::control::counters::{Counter, Counts};
use crate::eval::demands::Wish;
use crate::eval::value::{Env, Form, Num, Value};
use crate::ir::{Changes, Kernel, Node, Op, Order, Shape, Worker};
use crate::kernels::check_entries;
use crate::model::{
    Abscissae, Flaw, Grid, Integral, Limit, Pole, Quadrature, Space, Tabulated, check_table, integrate,
    switches_on_diagonal,
};
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{Expr, ExprKind, Name, Operator};

pub const DEFAULT_NODES: usize = 256;
/// An integral with moving limits takes fewer nodes where its table would have more points than this.
const MOST_POINTS: usize = 1 << 18;
const FEWEST_NODES: usize = 32;

/// An integrand and its variable.
#[derive(Clone, Copy)]
struct Integrand<'e> {
    variable: &'e Name,
    body: &'e Expr,
    env: Env,
    /// Of the whole integral.
    span: Span,
}

/// The value of an integral, and how its parts are computed.
type Integrated = (Num, Vec<Quadrature>);

/// The value of a function at a point that varies with an integral. It stands in until all points are known, when the
/// value becomes one product with a sparse matrix, or the function itself.
struct Awaited;

impl Kernel for Awaited {
    fn name(&self) -> &str {
        "the value of a function at the variable of an integral"
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        Err(Diagnostic::error("the variable of an integral cannot be used here")
            .with_hint("an integrand is made of pointwise operations, values such as `u(s)`, sums and integrals"))
    }

    fn is_pointwise(&self) -> bool {
        true
    }
}

impl Checker<'_> {
    /// `u(points)`
    pub fn value_at(&mut self, u: &Num, points: &Num) -> Result<Num> {
        let g = self.g;
        let space = u.home(g);
        let grid = space.grid().ok_or_else(|| self.mismatch("a function of a coordinate", &u.clone().into()))?;
        let is_inside = |points: &[f64]| points.iter().all(|point| (grid.lo()..=grid.hi()).contains(point));
        let is_safe = self.context.guards.is_empty() || {
            let table = |node, own: &Counter| {
                let steps = if let Counts::Points(table) = own.counts { table } else { g.iota(own.count) };
                g.vectorise(own.leaf, steps, node, Order::Inner).filter(|table| g.len(*table) <= MOST_POINTS << 6)
            };
            let all = self.counters_of(points.node).iter().rev().try_fold(points.node, table);
            all.filter(|&all| g.is_constant(all))
                .map(|all| g.constant(all))
                .transpose()?
                .is_some_and(|all| is_inside(&all))
        };
        let points = if is_safe { points.clone() } else { self.guarded(points, grid.lo())? };
        if !self.is_integrated(points.node) {
            self.wish_written_out(Some(points.node), Wish::Other);
            return Ok(points.with_node(grid.evaluate(g, u.node, points.node)?).loosened());
        }
        let awaited = |node| g.call_kernel(Arc::new(Awaited), &[u.node, node], &[], g.shape(node));
        let known = self.memory.awaited.iter().find(|own| own.1 == grid).map(|own| Op::Call(*own.0));
        let value =
            known.map_or_else(|| awaited(points.node), |op| g.build(op, &[u.node, points.node], g.shape(points.node)));
        if let Op::Call(id) = g.op(value) {
            self.memory.awaited.insert(id, grid.clone());
        }
        Ok(points.with_node(value).loosened())
    }

    /// `node` with the awaited values of functions worked out: all, or those whose points are now known.
    fn with_values(&mut self, mut node: Node, all: bool) -> Result<Node> {
        let g = self.g;
        loop {
            let due = |own: Node| {
                let Op::Call(id) = g.op(own) else { return None };
                Some((own, self.memory.awaited.get(&id).filter(|_| all || !self.is_integrated(g.args(own)[1]))?))
            };
            let Some((own, grid)) = g.reachable(&[node]).into_iter().find_map(due) else { return Ok(node) };
            node = g.substitute(&[node], &[(own, grid.evaluate(g, g.args(own)[0], g.args(own)[1])?)])[0];
        }
    }

    /// In `integral(t in [0, 1], t * u)`, `u` is `u(t)`.
    pub fn in_integrand(&mut self, num: &Num) -> Result<Num> {
        let grid =
            num.space.as_ref().and_then(Space::grid).filter(|_| num.is_function() && !self.is_integrated(num.node));
        match self.context.integrated.iter().rev().find(|own| Some(&own.0) == grid).cloned() {
            Some((_, variable)) => self.value_at(num, &variable),
            None => Ok(num.clone()),
        }
    }

    /// The two ends of `[a, b]`.
    pub fn interval(&mut self, expr: &Expr, env: Env) -> Result<[Num; 2]> {
        let end = |checker: &mut Self, value: &Value| match value {
            Value::Num(num) if num.is_function() => Ok(num.clone()),
            _ => checker.number(value),
        };
        if let ExprKind::List(ends) = &expr.kind
            && let [lower, upper] = &ends[..]
        {
            return Ok([self.eval_as(lower, env, end)?, self.eval_as(upper, env, end)?]);
        }
        match self.eval(expr, env)? {
            Value::Range(ends) => Ok((*ends).clone()),
            Value::Num(ends) if ends.form == Form::Vector && self.g.len(ends.node) == 2 => {
                Ok([0, 1].map(|index| Num::scalar(self.g.at(ends.node, index))))
            }
            other => Err(self.mismatch("an interval such as `[0, 1]`", &other).at(expr.span)),
        }
    }

    /// `integral(u)`
    pub fn whole_integral(&mut self, value: &Value, span: Span) -> Result<Value> {
        let space = self.space_of(&[value])?;
        if space.grid().is_none() {
            let hint = "use `sum` for a vector, or give the limits as in `integral(s in [0, 1], ...)`";
            return Err(self.mismatch("an element of a function space", value).with_hint(hint));
        }
        let u = self.reshaped(value, &space)?;
        self.judge_integral(&space, u, span)?;
        Ok(Value::scalar(space.dot(self.g, u, self.g.splat(self.g.number(1.0), space.len()))))
    }

    /// `integral(variable in limits, body)`
    pub fn integral(&mut self, variable: &Name, limits: &Expr, body: &Expr, span: Span, env: Env) -> Result<Value> {
        let ends = self.interval(limits, env)?;
        ends.iter().for_each(|end| self.wish_written_out(Some(end.node), Wish::Other));
        let (g, value) = (self.g, self.between(&ends, Integrand { variable, body, env, span })?);
        check_table(g.reachable(&[value.node]).into_iter().map(|node| g.len(node)).fold(0, usize::max))?;
        Ok(value.into())
    }

    fn between(&mut self, ends: &[Num; 2], integrand: Integrand) -> Result<Num> {
        if let (Some(lower), Some(upper)) = (self.limit(&ends[0])?, self.limit(&ends[1])?) {
            let outer = ends.iter().find_map(|end| end.space.clone());
            let grid = self.grid_for(lower, upper, outer.as_ref().and_then(Space::grid))?;
            if let Some(whole) = self.by_panels(&grid, [lower, upper], outer, integrand, &|_, points| Ok(points))? {
                let (value, parts) =
                    self.split_at_diagonal(&whole.0, &grid, [lower, upper], integrand)?.unwrap_or(whole);
                let flaw = self.flaw_of(&parts, integrand.span);
                return self.report(flaw, integrand.span).map(|()| value);
            }
        }
        self.with_moving_limits(ends, integrand)
    }

    /// The integral `whole` again, up to the coordinate and on from it, if its kernel switches there.
    fn split_at_diagonal(
        &mut self,
        whole: &Num,
        grid: &Arc<Grid>,
        limits: [Limit; 2],
        integrand: Integrand,
    ) -> Result<Option<Integrated>> {
        let is_full = limits == [Limit::At(grid.lo()), Limit::At(grid.hi())] && whole.form == Form::Vector;
        let outer = whole
            .space
            .as_ref()
            .and_then(Space::grid)
            .filter(|outer| grid.lo() <= outer.lo() && outer.hi() <= grid.hi());
        if !outer.is_some_and(|outer| is_full && switches_on_diagonal(self.g, whole.node, outer, grid)) {
            return Ok(None);
        }
        let mut side = |limits| self.by_panels(grid, limits, whole.space.clone(), integrand, &|_, points| Ok(points));
        let sides = side([limits[0], Limit::Outer])?.zip(side([Limit::Outer, limits[1]])?);
        Ok(sides.map(|((before, mut parts), (after, later))| {
            parts.extend(later);
            (whole.with_node(self.g.add(before.node, after.node)), parts)
        }))
    }

    /// A limit that is a constant or the coordinate.
    fn limit(&mut self, end: &Num) -> Result<Option<Limit>> {
        if end.form == Form::Scalar && self.g.changes(end.node) != Changes::Freely {
            return Ok(Some(Limit::At(self.known(end.node, "the limit of an integral")?[0])));
        }
        let grid = end.space.as_ref().and_then(Space::grid).filter(|_| end.form == Form::Vector);
        Ok(grid.is_some_and(|grid| grid.coordinate(self.g) == end.node).then_some(Limit::Outer))
    }

    /// The panels of the functions that the integrand is most likely to evaluate.
    fn grid_for(&self, lower: Limit, upper: Limit, outer: Option<&Arc<Grid>>) -> Result<Arc<Grid>> {
        let reach = |limit| match (limit, outer) {
            (Limit::At(end), _) => [end; 2],
            (Limit::Outer, outer) => outer.map_or([0.0; 2], |grid| [grid.lo(), grid.hi()]),
        };
        let (lower, upper) = (reach(lower), reach(upper));
        let (lo, hi) = (lower[0].min(upper[0]), lower[1].max(upper[1]));
        let nearby = [&self.context.domain, &self.context.ambient].into_iter().flatten().flat_map(Space::parts);
        let declared = self.scopes.coordinates.iter().rev().map(|(_, space)| space.clone());
        let mut grids = nearby.chain(declared).filter_map(|space| space.grid().cloned());
        match grids.find(|grid| grid.lo() <= lo && hi <= grid.hi()).or_else(|| outer.cloned()) {
            Some(grid) => Ok(grid),
            None if lo < hi && (hi - lo).is_finite() => Grid::new(lo, hi, self.nodes(DEFAULT_NODES)),
            None => Grid::new(0.0, 1.0, 1),
        }
    }

    pub fn nodes(&self, count: usize) -> usize {
        self.input.refinement * count
    }

    /// Integrates by `grid`, with the variable at `place` of its points. Gives none if a limit is the
    /// coordinate and the integrand varies with anything else.
    fn by_panels(
        &mut self,
        grid: &Arc<Grid>,
        [lower, upper]: [Limit; 2],
        mut space: Option<Space>,
        integrand: Integrand,
        place: &dyn Fn(&mut Self, Num) -> Result<Num>,
    ) -> Result<Option<Integrated>> {
        let g = self.g;
        let outer = space.as_ref().and_then(Space::grid).cloned();
        let (mut is_too_varied, mut rows) = (false, outer.as_ref().map(|grid| grid.len()));
        let total = integrate(g, grid, lower, upper, outer.as_ref(), &mut |points| {
            let (points, count, variable) = match points {
                Abscissae::Shared(points) => (points, g.len(points), Num::scalar(g.input(Shape::Scalar))),
                Abscissae::PerOuter { points, each } => (
                    points,
                    each,
                    Num { space: space.clone(), ..Num::vector(g.input(Shape::Vector(g.len(points) / each))) },
                ),
            };
            let counter = Counter { leaf: variable.node, count, counts: Counts::Points(points) };
            let value = self.within(
                |context| context.counters.push(counter),
                |checker| {
                    let variable = place(checker, variable)?;
                    let value = checker.integrand_at(integrand, variable.clone())?;
                    checker.pointwise([&value, &variable], Keeps::Nothing, |[value, _]| value)
                },
            )?;
            let other_grid = value.space.as_ref().is_some_and(|own| own.grid() != outer.as_ref());
            if outer.is_some() && (other_grid || self.is_integrated(value.node)) {
                is_too_varied = true;
                return Err(Diagnostic::bug("a running integral varies with another"));
            }
            rows = rows.or(value.is_function().then(|| g.len(value.node)));
            space = value.space.or(space.take());
            Ok(Tabulated { node: self.tabled(counter, points, value.node)?, outer: g.len(value.node) })
        });
        if is_too_varied {
            return Ok(None);
        }
        let Integral { node, quadrature } = total?;
        let value = match rows {
            Some(rows) => {
                Num { space, ..Num::vector(if g.len(node) == rows { node } else { g.splat(g.at(node, 0), rows) }) }
            }
            None => Num::scalar(g.sum(node)),
        };
        Ok(Some((value, quadrature.into_iter().collect())))
    }

    /// An integrand at all `points`, with a row for each of its own entries.
    fn tabled(&mut self, Counter { leaf, count, .. }: Counter, points: Node, value: Node) -> Result<Node> {
        let g = self.g;
        if let Some(table) = g.vectorise(leaf, points, value, Order::Inner) {
            return self.with_values(table, false);
        }
        check_entries(count as f64 * g.len(value) as f64)?;
        let (step, value) = (g.counter(), self.with_values(value, true)?);
        let point = g.row(g.transpose(points, g.len(leaf)), step, g.shape(leaf));
        Ok(g.transpose(g.map(step, count, g.substitute(&[value], &[(leaf, point)])[0]), count))
    }

    fn integrand_at(&mut self, Integrand { variable, body, env, .. }: Integrand, points: Num) -> Result<Num> {
        let is_own = |space: &Space| {
            self.scopes.coordinates.iter().all(|(name, other)| other.grid() != space.grid() || *name == variable.text)
        };
        let own = self.scopes.coordinates.iter().filter(|(_, space)| is_own(space));
        let rebound: Vec<_> = own.filter_map(|(_, space)| Some((space.grid()?.clone(), points.clone()))).collect();
        let env = self.scopes.with(env, &variable.text, points.into());
        self.within(
            |context| context.integrated.extend(rebound),
            |checker| {
                checker.eval_as(body, env, |checker, value| match checker.num(value)? {
                    num if num.is_number() || num.is_function() => checker.in_integrand(&num),
                    _ => Err(checker.mismatch("a number as the integrand", value)),
                })
            },
        )
    }

    /// The integral over [0, 1] after a change of variable, for limits of any form.
    fn with_moving_limits(&mut self, [lower, upper]: &[Num; 2], integrand: Integrand) -> Result<Num> {
        let width = self.entrywise(Operator::Subtract, upper, lower)?;
        let counts = self.counters_of(width.node).into_iter().map(|own| own.count.max(1));
        let rows = counts.fold(self.g.len(width.node).max(1), usize::saturating_mul);
        let grid = Grid::new(0.0, 1.0, self.nodes((MOST_POINTS / rows).clamp(FEWEST_NODES, DEFAULT_NODES)))?;
        let place = |checker: &mut Self, share: Num| {
            let offset = checker.entrywise(Operator::Multiply, &share, &width)?;
            checker.entrywise(Operator::Add, &offset, lower)
        };
        let mean = self.by_panels(&grid, [Limit::At(0.0), Limit::At(1.0)], None, integrand, &place)?;
        let (mean, parts) = mean.ok_or_else(|| Diagnostic::bug("an integral between constants was refused"))?;
        // A pole's place is a share of the width, and is fixed only at a limit that is.
        let flaw = self.flaw_of(&parts, integrand.span).map(|flaw| {
            let (Flaw::MayDiverge(pole) | Flaw::Diverges(pole)) = flaw else { return flaw };
            let end = [(0.0, lower), (1.0, upper)]
                .into_iter()
                .find(|(share, end)| pole.at == *share && end.form == Form::Scalar);
            match (end.and_then(|(_, end)| self.g.peek(end.node)), flaw) {
                (Some(end), Flaw::MayDiverge(_)) => Flaw::MayDiverge(Pole { at: end[0], ..pole }),
                (Some(end), _) => Flaw::Diverges(Pole { at: end[0], ..pole }),
                (None, _) => Flaw::DivergesThroughout(pole),
            }
        });
        self.report(flaw, integrand.span)?;
        self.entrywise(Operator::Multiply, &mean, &width)
    }
}
