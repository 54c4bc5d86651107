//! Spaces, and their pairings, norms and duality maps.

use super::{Builtin, builtin};
use crate::eval::Checker;
use crate::eval::arguments::{Arguments, Given};
use crate::eval::arrays::arithmetic::Keeps;
use crate::eval::arrays::integral::DEFAULT_NODES;
use crate::eval::arrays::origin::Needs;
use crate::eval::value::{Env, Form, Num, Value};
use crate::model::{Grid, Space};
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{Argument, Expr, Name};

pub const ALL: &[Builtin] = &[
    builtin("lp", "n p", |checker, arguments| {
        let len = arguments.take(checker, 0, |checker, n| checker.count(n, "a dimension"))?;
        if len == 0 {
            return Err(Diagnostic::error("a space needs at least one dimension"));
        }
        arguments.take(checker, 1, |checker, p| Space::lp(len, checker.constant(p, "an exponent")?)).map(Value::Space)
    }),
    builtin("L2", "interval nodes?", |checker, arguments| functions(checker, &arguments, 2.0, 1)),
    builtin("Lp", "interval p nodes?", |checker, arguments| {
        let p = arguments.take(checker, 1, |checker, p| checker.constant(p, "an exponent"))?;
        functions(checker, &arguments, p, 2)
    }),
    builtin("dual", "X", |checker, arguments| {
        arguments.take(checker, 0, |checker, x| Ok(Value::Space(checker.space(x)?.dual())))
    }),
    builtin("integral", "u", |checker, arguments| {
        arguments.take(checker, 0, |checker, u| checker.whole_integral(u, arguments.span))
    }),
    builtin("dot", "x y", dot),
    builtin("norm", "x p?", norm),
    builtin("J", "x q?", |checker, arguments| gauged(checker, &arguments, false)),
    builtin("Jinv", "y q?", |checker, arguments| gauged(checker, &arguments, true)),
    builtin("phi", "x y", |checker, arguments| {
        let space = checker.space_of(&[&arguments[0], &arguments[1]])?;
        arguments.values().for_each(|x| checker.check_origin(x, &space, Needs::Norm, arguments.span));
        let mut element = |position| arguments.take(checker, position, |checker, x| checker.element(x, &space));
        let (x, y) = (element(0)?, element(1)?);
        Ok(Value::scalar(space.phi(checker.g, x, y)))
    }),
];

fn functions(checker: &mut Checker, arguments: &Arguments, p: f64, nodes_at: usize) -> Result<Value> {
    let ends = arguments.take(checker, 0, |checker, interval| match checker.vector(interval) {
        Ok(ends) if checker.g.len(ends.node) == 2 => checker.known(ends.node, "the interval of a space"),
        _ => Err(checker.mismatch("an interval, as in `t in [0, 1]`", interval)),
    })?;
    let nodes = arguments.optional(checker, nodes_at, |checker, nodes| checker.count(nodes, "the number of nodes"))?;
    let coarse = Grid::new(ends[0], ends[1], nodes.unwrap_or(DEFAULT_NODES))?;
    let grid =
        if checker.input.refinement > 1 { Grid::new(ends[0], ends[1], checker.nodes(coarse.len()))? } else { coarse };
    Space::functions(grid, p).map(Value::Space)
}

impl Checker<'_> {
    /// `L2(coordinate in limits, ...)`. The statement around it then declares the coordinate.
    pub(super) fn function_space(
        &mut self,
        builtin: &Builtin,
        coordinate: &Name,
        limits: &Expr,
        rest: &[Argument],
        span: Span,
        env: Env,
    ) -> Result<Value> {
        let ends = self.interval(limits, env)?.map(Value::Num);
        let mut given = vec![Given::unnamed(self.stacked(&ends, &|_| limits.span)?, limits.span)];
        for Argument { name, value } in rest {
            given.push(Given { name: name.clone(), value: self.eval(value, env)?, span: value.span });
        }
        let value = self.call_builtin(builtin, given, span)?;
        let entry = (coordinate.text.clone(), self.space(&value)?);
        self.scopes.coordinates.retain(|known| *known != entry);
        self.scopes.coordinates.push(entry.clone());
        self.scopes.new_coordinates.push(entry);
        Ok(value)
    }
}

fn dot(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    let (x, y) = (arguments.take(checker, 0, Checker::num)?, arguments.take(checker, 1, Checker::num)?);
    let product = checker.pointwise([&x, &y], Keeps::Nothing, |[x, y]| g.mul(x, y))?;
    let whole = |num: &Num| g.broadcast(num.node, g.shape(product.node));
    if checker.is_pointwise(&product) {
        return Ok(product.into());
    }
    let space = product.home(g);
    checker.check_origin(&product.clone().into(), &space, Needs::Weights, arguments.span);
    checker.judge_formula(&space, || product.node, arguments.span)?;
    Ok(Value::scalar(space.dot(g, whole(&x), whole(&y))))
}

fn norm(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    let x = match &arguments[0] {
        // Only the stored entries count, and the dense form may not fit.
        Value::Sparse(matrix) => {
            let stored: Vec<f64> = g.sparse(matrix.id).entries().map(|(.., value)| value).chain([0.0]).collect();
            Num::vector(g.mul(g.data(&stored), matrix.scale))
        }
        _ => arguments.take(checker, 0, Checker::num)?,
    };
    if checker.is_pointwise(&x) {
        return Ok(x.with_node(g.abs(x.node)).into());
    }
    let space = x.home(g);
    let with_exponent = |checker: &mut Checker, p: &Value| {
        let p = checker.constant(p, "an exponent")?;
        Ok((space.norm_p(g, x.node, g.number(p))?, p))
    };
    let given = arguments.optional(checker, 1, with_exponent)?;
    let needs = if given.is_some() { Needs::Weights } else { Needs::Norm };
    let p = given.map(|(_, p)| p).or(space.p());
    if p != Some(f64::INFINITY) {
        checker.check_origin(&x.clone().into(), &space, needs, arguments.span);
        let power = || g.pow(g.abs(x.node), g.number(p.unwrap_or(2.0)));
        checker.judge_formula(&space, power, arguments.span)?;
    }
    Ok(Value::scalar(given.map_or_else(|| space.norm(g, x.node), |(norm, _)| norm)))
}

/// The duality map with the gauge t^(q − 1) is ‖x‖^(q − 2) times the normalised one; its inverse has the conjugate q.
fn gauged(checker: &mut Checker, arguments: &Arguments, is_inverse: bool) -> Result<Value> {
    let (g, image) = (checker.g, duality(checker, arguments, is_inverse)?);
    let Some(q) = arguments.optional(checker, 1, |checker, q| checker.constant(q, "the exponent of a gauge"))? else {
        return Ok(image);
    };
    if !(q > 1.0 && q.is_finite()) {
        return Err(Diagnostic::error(format!("q must lie strictly between 1 and inf, and here it is {q}"))
            .at(arguments.span_of(1)));
    }
    let image = checker.num(&image)?;
    let (norm, power) = (image.home(g).norm(g, image.node), if is_inverse { (2.0 - q) / (q - 1.0) } else { q - 2.0 });
    let base = if power < 0.0 { g.select(g.not(norm), g.number(1.0), norm) } else { norm };
    Ok(image.with_node(g.mul(image.node, g.pow(base, g.number(power)))).into())
}

fn duality(checker: &mut Checker, arguments: &Arguments, is_inverse: bool) -> Result<Value> {
    let g = checker.g;
    let x = arguments.take(checker, 0, Checker::num)?;
    let mut space = checker.space_of(&[&arguments[0]])?;
    if x.form == Form::Scalar && space.is_hilbert() {
        return Ok(x.into());
    }
    if x.left.as_ref().is_some_and(|left| !left.is_hilbert()) {
        checker.check_origin(&arguments[0], &space, Needs::Norm, arguments.span);
    }
    let is_certain = x.is_firm && !checker.context.shapes_only;
    let is_ambient = checker.context.ambient.as_ref() == Some(&space);
    let is_primal = !space.is_hilbert() && space.parts().iter().all(|part| !part.is_dual());
    if is_inverse && is_primal && checker.context.ambient != Some(space.dual()) {
        if is_certain {
            return Err(Diagnostic::error(format!("`Jinv` takes an element of the dual, but this lies in {space}"))
                .at(arguments.span_of(0))
                .with_hint("`J` maps a space to its dual, and `Jinv` maps back"));
        }
        space = space.dual();
    } else if is_inverse && !x.is_firm && is_ambient && !space.is_dual() {
        space = space.dual();
    }
    let node = arguments.take(checker, 0, |checker, x| checker.reshaped(x, &space))?;
    Ok(Value::element(space.duality(g, node), &space.dual()))
}
