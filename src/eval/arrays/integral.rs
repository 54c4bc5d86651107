//! Integrals, and the values of functions at points.

use std::sync::Arc;

use super::arithmetic::{shape_of, union};
use crate::eval::Checker;
use crate::eval::value::{Axes, Axis, COORDINATE_AXIS, Env, Form, Num, Value};
use crate::ir::{Changes, Shape};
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

impl Checker<'_> {
    /// `u(points)`
    pub fn value_at(&mut self, u: &Num, points: &Num) -> Result<Num> {
        let g = self.g;
        let space = u.home(g);
        let grid = space.grid().ok_or_else(|| self.mismatch("a function of a coordinate", &u.clone().into()))?;
        let is_inside = |points: &[f64]| points.iter().all(|point| (grid.lo()..=grid.hi()).contains(point));
        let is_safe =
            self.context.guards.is_empty() || (g.is_constant(points.node) && is_inside(&g.constant(points.node)?));
        let points = if is_safe { points.clone() } else { self.guarded(points, grid.lo())? };
        Ok(points.with_node(grid.evaluate(g, u.node, points.node)?).loosened())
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
        let along = outer.as_ref().map(|grid| Axis { id: COORDINATE_AXIS, len: grid.len() });
        let (mut rest, mut is_too_varied) = (Axes::new(), false);
        let total = integrate(g, grid, lower, upper, outer.as_ref(), &mut |points| {
            let (node, axis, shared) = match points {
                Abscissae::Shared(node) => (node, self.new_axis(g.len(node)), None),
                Abscissae::PerOuter { points, each } => (points, self.new_axis(each), along),
            };
            let own: Axes = shared.into_iter().chain([axis]).collect();
            let variable = place(self, Num::lanes(g, node, own.clone(), space.clone()))?;
            let table = self.integrand_at(integrand, variable)?;
            rest = union([table.axes(), &own].into_iter())?;
            let node = g.broadcast(self.spread(&table, &rest), shape_of(&rest));
            rest.pop();
            let other_grid = table.space.as_ref().is_some_and(|own| own.grid() != outer.as_ref());
            if along.is_some() && (other_grid || rest.iter().any(|&axis| Some(axis) != along)) {
                is_too_varied = true;
                return Err(Diagnostic::bug("a running integral varies with a loop"));
            }
            space = table.space.or(space.take());
            Ok(Tabulated { node, outer: shape_of(&rest).len() })
        });
        if is_too_varied {
            return Ok(None);
        }
        let axes = along.map_or(rest, |axis| Axes::from_slice(&[axis]));
        let (Integral { node, quadrature }, shape) = (total?, shape_of(&axes));
        let node = if g.len(node) == shape.len() { node } else { g.broadcast(g.at(node, 0), shape) };
        Ok(Some((Num::lanes(g, node, axes, space), quadrature.into_iter().collect())))
    }

    fn integrand_at(&mut self, Integrand { variable, body, env, .. }: Integrand, points: Num) -> Result<Num> {
        // In `integral(t in [0, 1], t * u)`, `u` is `u(t)`.
        let is_own = |space: &Space| {
            self.scopes.coordinates.iter().all(|(name, other)| other.grid() != space.grid() || *name == variable.text)
        };
        let own = self.scopes.coordinates.iter().filter(|(_, space)| is_own(space));
        let rebound: Vec<_> = own.filter_map(|(_, space)| Some((space.grid()?.clone(), points.clone()))).collect();
        let env = self.scopes.with(env, &variable.text, points.into());
        self.within(
            |context| context.integrated.extend(rebound),
            |checker| {
                checker.eval_as(body, env, |checker, value| {
                    let num = checker.num(value)?;
                    checker.as_table(&num)?.ok_or_else(|| checker.mismatch("a number as the integrand", value))
                })
            },
        )
    }

    /// The integral over [0, 1] after a change of variable, for limits of any form.
    fn with_moving_limits(&mut self, [lower, upper]: &[Num; 2], integrand: Integrand) -> Result<Num> {
        let width = self.entrywise(Operator::Subtract, upper, lower)?;
        let rows = if let Shape::Vector(len) = self.g.shape(width.node) { len.max(1) } else { 1 };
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
