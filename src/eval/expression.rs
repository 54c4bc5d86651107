//! Evaluates an expression by its kind.

use std::rc::Rc;

use super::arrays::arithmetic::Keeps;
use super::control::InBlock;
use super::value::{Chosen, Closure, Env, Form, Num, Value};
use super::{Checker, builtins};
use crate::eval::demands::Wish;
use crate::ir::{Binary, If, Node, Op, Shape};
use crate::limits;
use crate::model::Space;
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::{Assignment, Binding, Comparison, Expr, ExprKind, Operator};

impl Checker<'_> {
    pub fn eval(&mut self, expr: &Expr, env: Env) -> Result<Value> {
        self.spend().map_err(|error| error.at(expr.span))?;
        self.budget.depth += 1;
        let eval = |checker: &mut Self| checker.eval_kind(expr, env);
        let result = self.hearing(|demands| &mut demands.space, eval);
        let result = result.unwrap_or_else(|space| self.in_space(&space, |checker| checker.strictly(eval)));
        self.budget.depth -= 1;
        if let (Ok(Value::Num(array)), [_, ..]) = (&result, &self.context.counters[..])
            && !array.is_number()
        {
            let wish = match array.is_function() || self.is_integrated(array.node) {
                true => Wish::Other,
                false if self.is_foreseen(array.node) => Wish::Constants,
                false => Wish::Unknowns,
            };
            self.wish_written_out(Some(array.node), wish);
        }
        result.map_err(|error| error.at(expr.span))
    }

    pub fn spend(&mut self) -> Result<()> {
        if self.budget.depth >= limits::CALL_DEPTH {
            return Err(Diagnostic::limit("the depth of calls here", format!("{} levels", limits::CALL_DEPTH)));
        }
        if self.budget.fuel == 0 || self.g.size() > limits::EXPANSION {
            let limit = format!("{} operations or {} evaluations", limits::EXPANSION, limits::EVALUATIONS);
            return Err(Diagnostic::limit("the expansion of this program by inlining", limit).with_hint(
                "a loop is written out if a size or a member of a family depends on its variable; work on whole arrays",
            ));
        }
        self.budget.fuel -= 1;
        Ok(())
    }

    /// Evaluates `expr`, and converts its value with errors placed at it.
    pub fn eval_as<T>(
        &mut self,
        expr: &Expr,
        env: Env,
        convert: impl FnOnce(&mut Self, &Value) -> Result<T>,
    ) -> Result<T> {
        let value = self.eval(expr, env)?;
        convert(self, &value).map_err(|error| error.at(expr.span))
    }

    pub fn eval_space(&mut self, expr: &Expr, env: Env) -> Result<Space> {
        self.eval_as(expr, env, |checker, value| checker.space(value))
    }

    pub fn eval_element(&mut self, expr: &Expr, env: Env, space: &Space) -> Result<Node> {
        self.in_space(space, |checker| checker.eval_as(expr, env, |checker, value| checker.element(value, space)))
    }

    /// A scalar truth value. An undefined condition does not hold.
    pub fn eval_condition(&mut self, expr: &Expr, env: Env) -> Result<Node> {
        let hint = "a condition compares single numbers; use `norm`, `max` or `min` to get one from an array";
        let node = self.eval_as(expr, env, |checker, value| checker.scalar(value).map_err(|e| e.with_hint(hint)))?;
        Ok(self.g.surely(node))
    }

    fn eval_kind(&mut self, expr: &Expr, env: Env) -> Result<Value> {
        let g = self.g;
        match &expr.kind {
            ExprKind::Number(value) => Ok(Value::scalar(g.number(*value))),
            ExprKind::Text(text) => Ok(Value::Text(text.as_str().into())),
            ExprKind::Name(name) => self.lookup(name, env),
            ExprKind::Negate(operand) => {
                let operand = self.eval(operand, env)?;
                self.binary(Operator::Multiply, &Value::scalar(g.number(-1.0)), &operand)
            }
            ExprKind::Not(operand) => {
                let operand = self.eval_as(operand, env, Self::num)?;
                Ok(operand.with_node(g.negation(operand.node)).loosened().into())
            }
            ExprKind::Transpose(operand) => self.eval_as(operand, env, Self::transposed),
            ExprKind::Chain(first, rest) => self.chain(first, rest, env),
            ExprKind::Compare(first, rest) => self.comparisons(first, rest, env),
            ExprKind::Range(first, last) => {
                let mut end = |expr| self.eval_as(expr, env, Self::number);
                Ok(Value::Range(Rc::new([end(first)?, end(last)?])))
            }
            ExprKind::If { condition, then, otherwise } => self.branch(condition, then, otherwise, env),
            ExprKind::Call(callee, arguments) => self.call_expression(callee, arguments, expr.span, env),
            ExprKind::Index(target, indices) => self.index_expression(target, indices, env),
            ExprKind::List(items) => {
                let values = items.iter().map(|item| self.eval(item, env)).collect::<Result<Vec<_>>>()?;
                self.stacked(&values, &|position| items[position].span)
            }
            ExprKind::Tuple(items) => self.tuple(items, env),
            ExprKind::Comprehension { body, loops } => self.comprehension(body, loops, env),
            ExprKind::In(..) => Err(Diagnostic::error("`name in [a, b]` belongs in `integral`, `L2` or `Lp`")),
            ExprKind::Whole => Err(Diagnostic::error("`:` stands for all the indices of a vector or matrix")),
            ExprKind::Block(steps, last) => {
                let mut env = self.scopes.inside(env);
                self.steps(steps, &mut env, &mut InBlock)?;
                self.eval(last, env)
            }
            ExprKind::Lambda(parameters, body) => self.define(Closure {
                name: "this function".into(),
                parameters: parameters.clone(),
                result: None,
                body: (**body).clone(),
                env,
                is_operator: false,
                iteration: None,
            }),
            ExprKind::SetBuilder { parameters, constraints } => {
                self.wish_written_out(None, Wish::Other);
                self.set_builder(parameters, constraints, env)
            }
        }
    }

    pub fn number(&mut self, value: &Value) -> Result<Num> {
        match value {
            Value::Num(num) if self.is_pointwise(num) => Ok(num.clone()),
            _ => self.scalar(value).map(Num::scalar),
        }
    }

    pub fn lookup(&mut self, name: &str, env: Env) -> Result<Value> {
        match self.scopes.get(env, name).or_else(|| self.scopes.fallback(env, name)).cloned() {
            Some(Value::Coordinate(latest)) => Ok(self.coordinate(name, &latest).into()),
            Some(value) => Ok(value),
            None => self.built_in(name)?.ok_or_else(|| self.unknown(name, env, &[])),
        }
    }

    /// What a name means when the file does not declare it.
    pub fn built_in(&mut self, name: &str) -> Result<Option<Value>> {
        builtins::find(self.g, name).map_or_else(|| self.shared_step(name), |value| Ok(Some(value)))
    }

    pub fn unknown(&self, name: &str, env: Env, locals: &[&str]) -> Diagnostic {
        let error = Diagnostic::error(format!("`{name}` is not declared"));
        if self.scopes.get(env, &super::control::lost(name)).is_some() {
            return error.with_hint("it has a value only inside a branch or a loop; give it one before that");
        }
        if super::names::is_declared_in(self.input.statements, name) {
            return error.with_hint("a name must be declared before it is used, and a function cannot call itself");
        }
        if let Some(hint) = builtins::spelling(name) {
            return error.with_hint(hint);
        }
        let known = self.scopes.names(env).into_iter().chain(locals.iter().copied());
        let known = known.filter(|name| !name.contains(' '));
        error.suggesting(name, known.chain(builtins::names().map(|name| -> &str { name })))
    }

    /// The identity function of the space that the expression belongs to.
    fn coordinate(&self, name: &str, latest: &Space) -> Num {
        let named = |space: &Space| {
            self.scopes
                .coordinates
                .iter()
                .any(|(known, own)| known == name && space.grid().is_some() && own.grid() == space.grid())
        };
        let nearby = [&self.context.ambient, &self.context.domain].into_iter().flatten().flat_map(Space::parts);
        let space = nearby.into_iter().find(named).unwrap_or_else(|| latest.clone());
        let node = space.grid().map_or_else(|| self.g.iota(space.len()), |grid| grid.coordinate(self.g));
        Num::element(node, &space).loosened()
    }

    /// The value of a binding, in its space if it names one.
    pub fn annotated(&mut self, binding: &Binding, env: Env) -> Result<Value> {
        let Some(annotation) = &binding.space else { return self.eval(&binding.value, env) };
        let is_number = matches!(self.eval(annotation, env)?, Value::Reals);
        let space = self.eval_space(annotation, env)?;
        // The annotation may itself have made the space.
        let mut env = self.scopes.inside(env);
        for (name, space) in self.scopes.new_coordinates.clone() {
            self.scopes.bind(&mut env, &name, Value::Coordinate(space));
        }
        self.in_space(&space, |checker| {
            checker.eval_as(&binding.value, env, |checker, value| match value {
                _ if value.is_set() || matches!(value, Value::Space(_)) => {
                    Ok(Value::Set(checker.set_in(value, &space)?))
                }
                _ if value.is_callable() => {
                    Ok(Value::Operator(checker.operator(value, Some(&space), binding.value.span)?))
                }
                Value::Problem(_) => Ok(value.clone()),
                _ if is_number => Ok(Value::scalar(checker.scalar(value)?)),
                _ => Ok(Value::element(checker.reshaped(value, &space)?, &space)),
            })
        })
    }

    pub fn assign(&mut self, assignment: &Assignment, env: &mut Env) -> Result<()> {
        let values = match assignment.names.len() {
            1 => vec![self.eval(&assignment.value, *env)?],
            count => self.eval_as(&assignment.value, *env, |checker, value| checker.taken_apart(value, count))?,
        };
        assignment.names.iter().zip(values).for_each(|(name, value)| self.scopes.bind(env, &name.text, value));
        Ok(())
    }

    fn tuple(&mut self, items: &[Expr], env: Env) -> Result<Value> {
        let factors = self.context.ambient.as_ref().map(Space::parts).filter(|parts| parts.len() == items.len());
        let part = |(position, item)| match &factors {
            Some(factors) => self.in_space(&factors[position], |checker| checker.eval(item, env)),
            None => self.eval(item, env),
        };
        let tuple = Value::Tuple(items.iter().enumerate().map(part).collect::<Result<_>>()?);
        if tuple.leaves() > limits::FACTORS {
            return Err(Diagnostic::limit("this tuple", format!("{} parts", limits::FACTORS))
                .with_hint("a vector is written in `[ ]`"));
        }
        Ok(tuple)
    }

    fn chain(&mut self, first: &Expr, rest: &[(Operator, Expr)], env: Env) -> Result<Value> {
        let mut left = self.eval(first, env)?;
        for (operator, operand) in rest {
            let right = match operator {
                Operator::And | Operator::Or => {
                    let so_far = self.num(&left).map_err(|error| error.at(first.span))?;
                    let is_and = *operator == Operator::And;
                    if self.settled(&so_far)?.is_some_and(|truth| truth != is_and) {
                        left = Value::scalar(self.g.number(f64::from(!is_and)));
                        continue;
                    }
                    self.eval_if(&so_far, is_and, operand, env)?
                }
                _ => self.eval(operand, env)?,
            };
            self.check_pairing(*operator, &left, &right, first.span.to(operand.span));
            left = self.binary(*operator, &left, &right).map_err(|error| error.at(first.span.to(operand.span)))?;
        }
        Ok(left)
    }

    fn comparisons(&mut self, first: &Expr, rest: &[(Comparison, Expr)], env: Env) -> Result<Value> {
        let g = self.g;
        let mut left = self.eval_as(first, env, Self::num)?;
        let mut all = Num::scalar(g.number(1.0));
        for (comparison, operand) in rest {
            let right = self.eval_as(operand, env, Self::num)?;
            all = self.pointwise([&all, &left, &right], Keeps::Nothing, |[all, a, b]| {
                let holds = match comparison {
                    Comparison::Less => g.less(a, b),
                    Comparison::LessOrEqual => g.less_or_equal(a, b),
                    Comparison::Greater => g.less(b, a),
                    Comparison::GreaterOrEqual => g.less_or_equal(b, a),
                    Comparison::Equal => g.equal(a, b),
                    Comparison::NotEqual => g.not_equal(a, b),
                };
                // A comparison of a value with itself asks whether it is a number.
                let holds = if a == b { holds } else { g.where_defined(holds, &[a, b]) };
                g.connective(Binary::And, holds, all)
            })?;
            left = right;
        }
        Ok(all.into())
    }

    /// The truth of a condition that is a constant number.
    pub fn settled(&self, condition: &Num) -> Result<Option<bool>> {
        if self.g.is_constant(condition.node) { self.present_truth(condition) } else { Ok(None) }
    }

    pub fn present_truth(&self, condition: &Num) -> Result<Option<bool>> {
        if condition.form != Form::Scalar {
            return Ok(None);
        }
        let value =
            self.g.as_number(condition.node).map_or_else(|| self.g.constant(condition.node).map(|v| v[0]), Ok)?;
        Ok((!value.is_nan()).then_some(value != 0.0))
    }

    /// Evaluates what is used only where `condition` is `truth`.
    fn eval_if(&mut self, condition: &Num, truth: bool, expr: &Expr, env: Env) -> Result<Value> {
        let (g, zero) = (self.g, self.g.number(0.0));
        let holds = if truth { g.not_equal(condition.node, zero) } else { g.equal(condition.node, zero) };
        let guard = condition.with_node(holds).loosened();
        self.within(|context| context.guards.push(guard), |checker| checker.eval(expr, env))
    }

    fn branch(&mut self, condition: &Expr, then: &Expr, otherwise: &Expr, env: Env) -> Result<Value> {
        let written = condition;
        let condition = self.eval_as(condition, env, Self::num)?.loosened();
        if let Some(truth) = self.settled(&condition)? {
            return self.eval(if truth { then } else { otherwise }, env);
        }
        let (g, earlier) = (self.g, self.g.size());
        let then = self.eval_if(&condition, true, then, env);
        if then.is_err() && !self.is_foreseen(condition.node) {
            return then;
        }
        let otherwise = self.eval_if(&condition, false, otherwise, env);
        if let (Ok(Value::Num(a)), Ok(Value::Num(b))) = (&then, &otherwise)
            && a.form != b.form
        {
            self.wish_written_out(Some(condition.node), Wish::Other);
        }
        if let (Ok(Value::Num(a)), Ok(Value::Num(b))) = (&then, &otherwise)
            && a.is_number()
            && b.is_number()
        {
            self.doubt_comparison(written, &condition);
        }
        let chosen = then.clone().and_then(|then| self.select(&condition, &then, &otherwise.clone()?, earlier));
        if chosen.is_ok() {
            return chosen;
        }
        // With parameters built in and loops written out, only the branch that holds has to make sense.
        let present = self.at_present(condition.node)?.unwrap_or(g.number(f64::NAN));
        self.present_truth(&condition.with_node(present))?.map_or(chosen, |truth| if truth { then } else { otherwise })
    }

    /// A loop in a branch runs only if that is taken. In a list so does what could fail, or is costly and seldom wanted.
    fn choose(&mut self, [condition, a, b]: [Node; 3], earlier: usize) -> Result<Node> {
        const COSTLY_LENGTH: usize = 64;
        let (g, is_new) = (self.g, |node: Node| node.index() >= earlier);
        let has = |arm, test: &dyn Fn(Node) -> bool| {
            g.reachable_through(&[arm], is_new)
                .into_iter()
                .any(|node| is_new(node) && !g.is_constant(node) && test(node))
        };
        let (is_one, truth) = (g.shape(condition) == Shape::Scalar, g.unguarded(condition));
        let is_listed = is_one && self.is_counted(condition) && !self.is_integrated(condition);
        let mut is_lazy = false;
        for (arm, taken) in [(a, g.not_equal(truth, g.number(0.0))), (b, g.not(truth))] {
            is_lazy |= (is_one && has(arm, &|node| matches!(g.op(node), Op::Region(_))))
                || (is_listed && has(arm, &|node| matches!(g.op(node), Op::Call(_) | Op::Ensure(_))))
                || (is_listed && has(arm, &|node| g.len(node) >= COSTLY_LENGTH) && self.is_rare(taken)?);
        }
        if !is_lazy {
            return Ok(g.choose(condition, a, b));
        }
        let mut older = g.reachable_through(&[a, b], is_new);
        older.retain(|&node| !is_new(node));
        let arms = [(a, b), (b, a)].map(|(own, other)| vec![g.broadcast(own, g.shape(other))]);
        Ok(g.where_defined(g.branch(If { condition: truth, arms }, &older)[0], &[condition]))
    }

    fn select(&mut self, condition: &Num, then: &Value, otherwise: &Value, earlier: usize) -> Result<Value> {
        if let (Value::Tuple(a), Value::Tuple(b)) = (then, otherwise)
            && a.len() == b.len()
        {
            let parts = a.iter().zip(b.iter()).map(|(a, b)| self.select(condition, a, b, earlier));
            return Ok(Value::Tuple(parts.collect::<Result<_>>()?));
        }
        if !matches!((then, otherwise), (Value::Num(_), Value::Num(_))) {
            self.wish_written_out(Some(condition.node), Wish::Other);
        }
        let is_whole = |value: &Value| match value {
            Value::Closure(closure) => closure.iteration.is_none(),
            _ => {
                value.is_set()
                    || matches!(value, Value::Operator(_) | Value::Template(_) | Value::Convex(_) | Value::Chosen(_))
            }
        };
        if is_whole(then) && is_whole(otherwise) && condition.is_number() && !self.is_foreseen(condition.node) {
            let options = vec![otherwise.clone(), then.clone()];
            return Ok(Value::Chosen(Rc::new(Chosen { position: self.g.surely(condition.node), options })));
        }
        let hint = "when its condition is not a constant, `if` chooses between numbers or arrays";
        let mut num = |value| self.num(value).map_err(|error| error.with_hint(hint));
        let (then, otherwise) = (num(then)?, num(otherwise)?);
        let mut operands = [condition.node; 3];
        let chosen = self.pointwise([condition, &then, &otherwise], Keeps::Side, |own| {
            operands = own;
            own[1]
        })?;
        Ok(chosen.with_node(self.g.broadcast(self.choose(operands, earlier)?, self.g.shape(chosen.node))).into())
    }
}
