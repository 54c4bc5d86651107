//! `require`: the conditions of a method's theorem.

use super::method::Application;
use crate::eval::Checker;
use crate::eval::maps::constants::is_constant_name;
use crate::eval::names::{descendants, name_of};
use crate::eval::value::{Env, Form, MethodDefinition, Num, Value};
use crate::ir::{Changes, Node, Reduction};
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::{Expr, ExprKind};

#[derive(Default)]
pub struct Conditions {
    /// Those that only a run can decide, with the warning for each.
    pub open: Vec<(Node, Diagnostic)>,
    pub broken: Vec<Diagnostic>,
}

impl Conditions {
    pub fn require(
        &mut self,
        checker: &mut Checker,
        application: &Application,
        condition: &Expr,
        env: Env,
    ) -> Result<()> {
        let g = checker.g;
        let Ok(holds) = checker.if_assumed(|checker| checker.eval_as(condition, env, Checker::num)) else {
            return Ok(());
        };
        let holds = g.reduce(Reduction::Min, g.not_equal(holds?.node, g.number(0.0)));
        let is_constant = g.changes(holds) == Changes::Never;
        if is_constant && g.constant(holds)?[0] != 0.0 {
            return Ok(());
        }
        let Application { method, span, .. } = application;
        let message = format!("`{}` requires `{}`", method.tree.name.text, checker.text(condition.span));
        let values = checker.constants_in(condition, env, method)?;
        let warning = |message| {
            Diagnostic::warning(message)
                .at(*span)
                .with_hint("the run goes ahead, but the method's theorem does not cover it")
        };
        match is_constant {
            true if values.is_empty() => self.broken.push(warning(format!("{message}, which is false"))),
            true => self.broken.push(warning(format!("{message}, but {}", values.join(" and ")))),
            false => self.open.push((holds, warning(message))),
        }
        Ok(())
    }
}

impl Checker<'_> {
    /// The arguments and assumed constants in a condition, as `name = value`.
    fn constants_in(&mut self, condition: &Expr, env: Env, method: &MethodDefinition) -> Result<Vec<String>> {
        let is_argument = |name: &str| method.tree.parameters.iter().any(|parameter| parameter.name.text == name);
        let mut found = Vec::new();
        for expr in descendants(condition) {
            let is_wanted = match &expr.kind {
                ExprKind::Call(callee, _) => name_of(callee).is_some_and(is_constant_name),
                _ => name_of(expr).is_some_and(is_argument),
            };
            let value = if is_wanted { self.eval(expr, env).ok() } else { None };
            if let Some(Value::Num(Num { node, form: Form::Scalar, .. })) = value
                && self.g.is_constant(node)
            {
                let text = format!("{} = {}", self.text(expr.span), self.g.constant(node)?[0]);
                if !found.contains(&text) {
                    found.push(text);
                }
            }
        }
        Ok(found)
    }
}
