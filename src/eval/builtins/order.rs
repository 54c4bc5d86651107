//! Functions of the order of an array's entries, and their smooth counterparts.

use super::{Builtin, builtin};
use crate::eval::Checker;
use crate::eval::arguments::Arguments;
use crate::eval::arrays::comprehension::Steps;
use crate::eval::value::{Env, Num, Value};
use crate::ir::{Node, Reduction};
use crate::model::special::sorted;
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::{Expr, Name};

pub const ALL: &[Builtin] = &[
    builtin("sort", "x", |checker, arguments| {
        let x = arguments.take(checker, 0, Checker::vector)?;
        Ok(Num::vector(sorted(checker.g, x.node)).into())
    }),
    builtin("median", "x", |checker, arguments| {
        let (g, x) = (checker.g, arguments.take(checker, 0, entries)?);
        let (order, len) = (sorted(g, x), g.len(x));
        let half = |position| g.mul(g.at(order, position), g.number(0.5));
        let middle = if len % 2 == 1 { g.at(order, len / 2) } else { g.add(half(len / 2 - 1), half(len / 2)) };
        Ok(Value::scalar(g.where_defined(middle, &[g.at(order, len - 1)])))
    }),
    builtin("logsumexp", "x", |checker, arguments| {
        let (g, x) = (checker.g, arguments.take(checker, 0, entries)?);
        Ok(Value::scalar(g.log(g.sum(g.exp(x)))))
    }),
    builtin("softmax", "x", |checker, arguments| {
        let (g, x) = (checker.g, arguments.take(checker, 0, Checker::num)?);
        Ok(x.with_node(g.div(g.exp(x.node), g.sum(g.exp(x.node)))).loosened().into())
    }),
    builtin("argmax", "v", |checker, arguments| best_entry(checker, &arguments, Reduction::Max)),
];

/// All entries, of which there must be one.
fn entries(checker: &mut Checker, value: &Value) -> Result<Node> {
    let node = checker.num(value)?.node;
    if checker.g.len(node) == 0 {
        Err(Diagnostic::error("this array has no entry"))
    } else {
        Ok(checker.g.concat(&[node]))
    }
}

pub fn best_entry(checker: &mut Checker, arguments: &Arguments, by: Reduction) -> Result<Value> {
    let (g, v) = (checker.g, arguments.take(checker, 0, Checker::vector)?);
    let position = g.position_of(by, arguments.take(checker, 0, entries)?);
    Ok(Value::scalar(g.add(position, g.number(v.indices(g).0))))
}

impl Checker<'_> {
    /// `argmax(body for i in ...)`: the i of the first step with the best value.
    pub(super) fn best_step(&mut self, is_max: bool, body: &Expr, loops: &[(Name, Expr)], env: Env) -> Result<Value> {
        let [(_, over)] = loops else { return Err(Diagnostic::error("`argmax` and `argmin` take one loop")) };
        let values = self.comprehension(body, loops, env)?;
        let values = self.vector(&values).and_then(|values| entries(self, &values.into())).map_err(|error| {
            error.at(body.span).with_hint("each step gives one number, as in `argmax(norm(y[i]) for i in 1..m)`")
        })?;
        let position = self.g.position_of(if is_max { Reduction::Max } else { Reduction::Min }, values);
        let domain = self.eval_as(over, env, |checker, over| match over {
            Value::Tuple(_) => checker.num(over).and_then(|all| checker.domain(&all.into(), true)),
            _ => checker.domain(over, true),
        })?;
        match domain.steps {
            Steps::Fixed(count) if count == self.g.len(values) => Ok(self.variable(&domain, position)),
            Steps::Fixed(_) => Err(Diagnostic::error("each step must give one number").at(body.span)),
            _ => Ok(Value::scalar(self.g.add(position, self.eval_as(over, env, Self::run_of)?.0))),
        }
    }
}
