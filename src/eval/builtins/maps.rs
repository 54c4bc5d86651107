//! Functions of operators and functions: derivatives, resolvents, proxes, constants.

use std::rc::Rc;

use super::{Builtin, builtin};
use crate::eval::Checker;
use crate::eval::arguments::Arguments;
use crate::eval::maps::constants::Constant;
use crate::eval::value::{Convex, Mapping, Num, Value};
use crate::ir::{Body, Map, Node, Routine, Shape, interpret};
use crate::kernels::largest_eigenvalue;
use crate::model::{Accuracy, Set, Space};
use crate::source::{Diagnostic, Result};

pub const ALL: &[Builtin] = &[
    builtin("identity", "x", |_, arguments| Ok(arguments[0].clone())),
    builtin("grad", "f x?", |checker, arguments| derivative(checker, &arguments, false)),
    builtin("subdiff", "f x?", |checker, arguments| derivative(checker, &arguments, true)),
    builtin("normal_cone", "C", |checker, arguments| match &arguments[0] {
        set @ Value::Sketch(_) if checker.context.ambient.is_none() => Ok(Value::Cone(Rc::new(set.clone()))),
        _ => {
            Ok(Mapping::normal_cone(&arguments.take(checker, 0, |checker, set| checker.placed_set(set, None))?).into())
        }
    }),
    builtin("adjoint", "D", |checker, arguments| Ok(operator(checker, &arguments, None)?.adjoint(checker.g)?.into())),
    builtin("yosida", "A c", yosida),
    builtin("resolvent", "A c w? abs_error? rel_error? C?", resolvent),
    builtin("prox", "g c w? C?", proximal),
    builtin("opnorm", "M", opnorm),
    builtin("members", "S weight?", members),
    builtin("lipschitz", "A", |checker, arguments| checker.assumed_constant(Constant::Lipschitz, &arguments)),
    builtin("cocoercive", "A", |checker, arguments| checker.assumed_constant(Constant::Cocoercive, &arguments)),
    builtin("strongly_monotone", "A", |checker, arguments| {
        checker.assumed_constant(Constant::StronglyMonotone, &arguments)
    }),
    builtin("demicontractive", "T", |checker, arguments| {
        checker.assumed_constant(Constant::Demicontractive, &arguments)
    }),
];

/// The space of the point at `position`, or else the ambient space.
fn nearby_space(checker: &mut Checker, arguments: &Arguments, position: usize) -> Result<Option<Space>> {
    let own = arguments.optional(checker, position, |checker, point| checker.space_of(&[point]))?;
    Ok(own.or(checker.context.ambient.clone()))
}

fn operator(checker: &mut Checker, arguments: &Arguments, space: Option<&Space>) -> Result<Rc<Mapping>> {
    arguments.take(checker, 0, |checker, value| checker.operator(value, space, arguments.span_of(0)))
}

fn function(checker: &mut Checker, arguments: &Arguments, space: Option<&Space>) -> Result<Convex> {
    arguments.take(checker, 0, |checker, value| match value.is_callable() {
        true => checker.convex(value, space, arguments.span_of(0)),
        false => Err(checker.mismatch("a function", value)),
    })
}

fn derivative(checker: &mut Checker, arguments: &Arguments, is_set_valued: bool) -> Result<Value> {
    let nearby = nearby_space(checker, arguments, 1)?;
    let (g, f) = (checker.g, function(checker, arguments, nearby.as_ref())?);
    let operator = Value::from(if is_set_valued { f.subdifferential(g)? } else { f.gradient(g)? });
    arguments
        .get(1)
        .map_or(Ok(operator.clone()), |x| checker.apply(&operator, std::slice::from_ref(x), arguments.span_of(1)))
}

/// (J − J·resolvent) / c
fn yosida(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    let own = operator(checker, &arguments, checker.context.ambient.clone().as_ref())?;
    let step = arguments.take(checker, 1, Checker::scalar)?;
    if g.peek(step).is_some_and(|step| step[0] <= 0.0 || step[0].is_nan()) {
        return Err(Diagnostic::error("the parameter of `yosida` must be positive").at(arguments.span_of(1)));
    }
    let space = &own.from;
    let difference = |x, y| g.div(g.sub(space.duality(g, x), space.duality(g, y)), step);
    Ok(Mapping {
        name: "the Yosida approximation".into(),
        ..own.resolvent(g, step)?.changed(g, &space.dual(), difference)?
    }
    .into())
}

fn resolvent(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    let nearby = nearby_space(checker, &arguments, 2)?;
    // A bifunction has its set in the place of the errors.
    let set_at = [5, 3]
        .into_iter()
        .find(|&at| arguments.get(at).is_some_and(|set| at == 5 || set.is_set() || matches!(set, Value::Space(_))));
    let own = match &arguments[0] {
        f if f.is_bifunction(g) => {
            let f = arguments
                .take(checker, 0, |checker, f| checker.bifunction(f, nearby.as_ref(), arguments.span_of(0)))?;
            let set = set_at
                .map(|at| arguments.take(checker, at, |checker, set| checker.set_in(set, &f.space)))
                .transpose()?;
            let set = set.unwrap_or_else(|| Rc::new(Set::whole(&f.space)));
            Rc::new(f.subdifferential(g, &set)?.plus(g, &Mapping::normal_cone(&set))?)
        }
        _ if let Some(at) = set_at => {
            return Err(Diagnostic::error("only the resolvent of a bifunction takes a set")
                .at(arguments.span_of(at))
                .with_hint("write `resolvent(A + normal_cone(C), c, w)`"));
        }
        _ => operator(checker, &arguments, nearby.as_ref())?,
    };
    let step = arguments.take(checker, 1, Checker::scalar)?;
    let Some(w) = arguments.optional(checker, 2, |checker, w| checker.element(w, &own.from))? else {
        return Ok(own.resolvent(g, step)?.into());
    };
    let absolute = if set_at == Some(3) { None } else { arguments.optional(checker, 3, Checker::scalar)? };
    let bounds = [absolute, arguments.optional(checker, 4, Checker::scalar)?];
    let [absolute, relative] = bounds.map(|bound| bound.filter(|&bound| !g.is_zero(bound)));
    let key: Vec<Node> =
        [step, w].into_iter().chain([absolute, relative].map(|bound| bound.unwrap_or(g.number(0.0)))).collect();
    let solve = |_: &mut Checker| {
        Ok(Value::element(own.monotone(g)?.resolvent(g, step, w, Accuracy { absolute, relative })?, &own.from))
    };
    checker.remembered(
        &Value::Operator(own.clone()),
        Rc::as_ptr(&own) as usize,
        key.into_iter().map(Num::vector).collect(),
        solve,
    )
}

fn proximal(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    let placed = if let Some(Value::Set(set)) = arguments.get(3) { Some(set.space().clone()) } else { None };
    let nearby = placed.or(nearby_space(checker, &arguments, 2)?);
    let f = function(checker, &arguments, nearby.as_ref())?;
    let (space, step) = (f.space(), arguments.take(checker, 1, Checker::scalar)?);
    let set = arguments.optional(checker, 3, |checker, set| checker.set_in(set, &space))?;
    let f = if set.is_some() { f.plus(g, &Convex::new(&space, None, set))? } else { f };
    let at = |w| f.prox(g, step, w);
    Ok(match arguments.optional(checker, 2, |checker, w| checker.element(w, &space))? {
        Some(w) => Value::element(at(w)?, &space),
        None => Mapping::of_map("the prox", &space, &space, Map::build(g, Shape::Vector(space.len()), at)?).into(),
    })
}

/// The norm of a matrix, or of a linear operator between Hilbert spaces.
fn opnorm(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    if let Value::Num(num) = &arguments[0]
        && arguments[0].size(g).is_none_or(|(rows, cols)| rows * cols == 0)
    {
        return Ok(Value::scalar(g.norm(checker.num(&num.clone().into())?.node)));
    }
    let own = operator(checker, &arguments, None)?;
    if !own.from.is_hilbert() || !own.to.is_hilbert() {
        return Err(Diagnostic::error("`opnorm` needs an operator between Hilbert spaces"));
    }
    let x = g.input(Shape::Vector(own.from.len()));
    let root = own.from.weights(g).map_or(g.number(1.0), |weights| g.sqrt(weights));
    let image = own.value(g, g.div(x, root))?;
    let used = g.reachable_through(&[image], |node| g.depends_on(node, &[x]));
    used.into_iter()
        .filter(|&node| !g.is_constant(node) && !g.depends_on(node, &[x]))
        .try_for_each(|node| checker.known(node, "the argument of `opnorm`").map(drop))?;
    // Scaling the image keeps the squares of very large or small entries in range.
    let scale = g.input(Shape::Scalar);
    let normal = g.mul(root, own.adjoint(g)?.value(g, g.div(image, scale))?);
    let body = Body::Value(checker.built_in_values(g.div(normal, scale))?);
    let mut machine = interpret(g, &Routine { fixed: Vec::new(), slots: vec![x, scale], body })?.machine()?;
    let probe = g.unary(
        crate::ir::Unary::Sin,
        g.mul(g.add(g.iota(own.from.len()), g.number(1.0)), g.add(g.iota(own.from.len()), g.number(2.0))),
    );
    let size = g.constant(g.reduce(crate::ir::Reduction::Max, g.abs(g.substitute(&[image], &[(x, probe)])[0])))?[0];
    let size = if size > 0.0 && size.is_finite() { size.log2().round().exp2() } else { 1.0 };
    let largest = largest_eigenvalue(own.from.len(), |x, out| Ok(machine.call(&[x, &[size]], out)?))?;
    Ok(Value::scalar(g.number(largest.sqrt() * size)))
}

/// The range of a family's members that count under `weight`.
fn members(checker: &mut Checker, arguments: Arguments) -> Result<Value> {
    let g = checker.g;
    let range = |first, last| Value::Range(Rc::new([Num::scalar(g.number(first)), Num::scalar(g.number(last))]));
    let family = match &arguments[0] {
        Value::Family(family) if family.has_range() => family,
        Value::Num(values @ Num { member: Some(_), .. }) => {
            let (first, len) = values.indices(g);
            return Ok(range(first, first + len as f64 - 1.0));
        }
        Value::Operator(_) => return Ok(range(1.0, 1.0)),
        other => return Err(checker.mismatch("a family with a range", other)),
    };
    let last = checker.last_member(family, |checker, index| match arguments.get(1) {
        Some(weight) => {
            let weight = checker.apply(weight, &[Value::scalar(g.number(index))], arguments.span_of(1))?;
            checker.constant(&weight, "the weight of a member")
        }
        None => Ok(Checker::default_weight(family, index)),
    })?;
    Ok(range(family.first, last))
}
