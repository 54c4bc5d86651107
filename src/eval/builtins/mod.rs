//! The built-in names, and the calls among them that read their arguments as written.

mod arrays;
mod data;
mod entries;
mod games;
mod geometry;
mod maps;
mod minimize;
mod order;
mod parts;
mod problems;
mod random;
mod sets;
mod spaces;

use super::Checker;
use super::arguments::{Arguments, Given, by_parameter, missing};
use super::arrays::comprehension::Aggregate;
use super::arrays::origin::REARRANGING;
use super::value::{Env, Form, Num, Pick, Value};
use crate::eval::demands::Wish;
use crate::ir::Graph;
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{Argument, ExprKind};

pub struct Builtin {
    pub name: &'static str,
    /// Separated by spaces. `?` marks the optional ones, and `...` allows any number more.
    parameters: &'static str,
    run: fn(&mut Checker, Arguments) -> Result<Value>,
}

const fn builtin(
    name: &'static str,
    parameters: &'static str,
    run: fn(&mut Checker, Arguments) -> Result<Value>,
) -> Builtin {
    Builtin { name, parameters, run }
}

const CONSTANTS: [(&str, f64); 5] =
    [("pi", std::f64::consts::PI), ("π", std::f64::consts::PI), ("inf", f64::INFINITY), ("true", 1.0), ("false", 0.0)];

fn functions() -> impl Iterator<Item = &'static Builtin> {
    [entries::ALL, arrays::ALL, order::ALL, data::ALL, random::ALL, spaces::ALL]
        .into_iter()
        .flatten()
        .chain(modelling())
}

/// Those that look at the form of their arguments.
fn modelling() -> impl Iterator<Item = &'static Builtin> {
    [sets::ALL, maps::ALL, geometry::ALL, problems::ALL, minimize::ALL, parts::ALL, games::ALL].into_iter().flatten()
}

pub fn names() -> impl Iterator<Item = &'static str> {
    functions()
        .map(|builtin| builtin.name)
        .chain(CONSTANTS.map(|(name, _)| name))
        .chain(sets::BARE.map(|(name, _)| name))
}

pub fn find(g: &Graph, name: &str) -> Option<Value> {
    if let Some((_, value)) = CONSTANTS.iter().find(|(known, _)| *known == name) {
        return Some(Value::scalar(g.number(*value)));
    }
    if matches!(name, "R" | "ℝ") {
        return Some(Value::Reals);
    }
    functions().find(|builtin| builtin.name == name).map(Value::Builtin).or_else(|| sets::bare(name))
}

/// How we spell a name from another language.
pub fn spelling(name: &str) -> Option<&'static str> {
    Some(match name {
        "e" => "write `exp(1)`, or `exp(x)` for a power of e",
        "ln" => "the natural logarithm is `log`",
        "Inf" | "infinity" | "Infinity" => "write `inf`",
        "True" | "False" => "write `true` or `false`",
        "len" | "numel" | "size" | "shape" => "write `length(x)`, `rows(M)` or `cols(M)`",
        "end" => "the last entry is `x[length(x)]`",
        "I" => "the identity matrix is `eye(n)`, and the identity map `identity`",
        "inv" | "solve" => "solve a linear system with `linsolve(M, b)`",
        "transpose" => "transpose with `'`, as in `M'`",
        "pow" | "power" => "write a power as `x^y`",
        "proj" | "P_C" => "write `project(C, x)`",
        "clip" => "write `clamp(x, lo, hi)`",
        "maximum" | "minimum" => "write `max` or `min`",
        "inner" => "the pairing is `dot(x, y)`",
        "t" => "a coordinate comes with a function space, as in `space H = L2(t in [0, 1])`",
        _ => return None,
    })
}

impl Checker<'_> {
    pub fn call_builtin(&mut self, builtin: &Builtin, mut given: Vec<Given>, span: Span) -> Result<Value> {
        let callee = format!("`{}`", builtin.name);
        let declared: Vec<&str> = builtin.parameters.split_whitespace().filter(|&name| name != "...").collect();
        let names: Vec<&str> = declared.iter().map(|name| name.trim_end_matches('?')).collect();
        let has_more = builtin.parameters.ends_with("...") && given.iter().all(|given| given.name.is_none());
        let more = if has_more { given.split_off(names.len().min(given.len())) } else { Vec::new() };
        let mut given = by_parameter(&callee, &names, given)?;
        if let Some(position) = (0..names.len()).find(|&at| given[at].is_none() && !declared[at].ends_with('?')) {
            return Err(missing(&callee, names[position], &names));
        }
        given.extend(more.into_iter().map(Some));
        let arguments = Arguments { given, span };
        if let (Some(Value::Num(Num { member: Some(_), form: Form::Matrix { .. } | Form::Stack { .. }, .. })), 1) =
            (arguments.get(0), arguments.given.len())
            && matches!(builtin.name, "sum" | "mean" | "prod" | "max" | "min")
        {
            return Err(Diagnostic::error(format!(
                "{callee} of a family of arrays could be over its members or over their entries"
            ))
            .with_hint("name the members, as in `sum(y[i] for i in 1..m)`"));
        }
        if !self.context.counters.is_empty() && modelling().any(|own| own.name == builtin.name) {
            for value in
                arguments.values().filter(|value| !matches!(value, Value::Set(_) | Value::Sketch(_) | Value::Space(_)))
            {
                let parts = value.parts().map_or(vec![None], |parts| parts.iter().map(|num| Some(num.node)).collect());
                parts.into_iter().for_each(|node| self.wish_written_out(node, Wish::Other));
            }
        }
        let origin = arguments.values().filter(|_| REARRANGING.contains(&builtin.name)).find_map(Value::origin);
        Ok((builtin.run)(self, arguments)?.taken_from(origin))
    }

    /// The calls that bind a name, or do not evaluate all of their arguments.
    pub fn special_form(
        &mut self,
        builtin: &Builtin,
        arguments: &[Argument],
        span: Span,
        env: Env,
    ) -> Result<Option<Value>> {
        let Some(first) = arguments.first() else { return Ok(None) };
        Ok(Some(match (builtin.name, &first.value.kind, &arguments[1..]) {
            ("each", ..) => self.picked(arguments, span, env)?,
            ("integral", ExprKind::In(variable, limits), [body]) => {
                self.integral(variable, limits, &body.value, span, env)?
            }
            ("integral", ExprKind::In(..), _) | ("integral", _, [_, ..]) => {
                return Err(Diagnostic::error(
                    "an integral is written `integral(s in [a, b], integrand)` or `integral(u)`",
                ));
            }
            ("L2" | "Lp", ExprKind::In(coordinate, limits), rest) => {
                self.function_space(builtin, coordinate, limits, rest, span, env)?
            }
            ("fixed_point" | "common" | "nash" | "split" | "split_equality" | "vi" | "minimize", ..) => {
                self.problem_call(builtin, arguments, span, env)?
            }
            (name @ ("argmax" | "argmin"), ExprKind::Comprehension { body, loops }, []) => {
                self.best_step(name == "argmax", body, loops, env)?
            }
            (name, ExprKind::Comprehension { body, loops }, []) if let Some(total) = Aggregate::named(name) => {
                self.folded(total, body, loops, env)?.into()
            }
            (name, ExprKind::Index(target, indices), []) if let Some(total) = Aggregate::named(name) => {
                return self.folded_slice(total, target, indices, env);
            }
            _ => return Ok(None),
        }))
    }

    /// The value of the `each` at `span`.
    fn picked(&mut self, arguments: &[Argument], span: Span, env: Env) -> Result<Value> {
        match self.scopes.picks.get(&span) {
            Some(&Pick::Number(node)) => Ok(Value::scalar(node)),
            Some(&Pick::Argument(position)) => self.eval(&arguments[position].value, env),
            None => Err(Diagnostic::error(
                "`each` belongs in a solve, in a method's argument or in a clause; or in a `param`",
            )
            .with_hint("to vary the problem, write `param n = each(10, 100)`")),
        }
    }
}
