//! Walks over the tree: finds undeclared names in code that may never be evaluated, and sees how names are used.

use super::value::Env;
use super::{Checker, builtins};
use crate::source::Result;
use crate::syntax::tree::{Expr, ExprKind, Method, Parameter, Statement, StatementKind, Step};

/// The expressions directly inside `expr`.
fn children(expr: &Expr) -> Vec<&Expr> {
    use ExprKind::*;
    fn annotations(parameters: &[Parameter]) -> impl Iterator<Item = &Expr> {
        parameters.iter().flat_map(|parameter| parameter.space.iter().chain(&parameter.default))
    }
    match &expr.kind {
        Number(_) | Text(_) | Name(_) | Whole => Vec::new(),
        Negate(only) | Not(only) | Transpose(only) | In(_, only) => vec![only],
        Chain(first, rest) => [&**first].into_iter().chain(rest.iter().map(|(_, expr)| expr)).collect(),
        Compare(first, rest) => [&**first].into_iter().chain(rest.iter().map(|(_, expr)| expr)).collect(),
        Range(first, last) => vec![first, last],
        If { condition, then, otherwise } => vec![condition, then, otherwise],
        Call(callee, arguments) => [&**callee].into_iter().chain(arguments.iter().map(|given| &given.value)).collect(),
        Index(target, indices) => [&**target].into_iter().chain(indices).collect(),
        List(items) | Tuple(items) => items.iter().collect(),
        Comprehension { body, loops } => loops.iter().map(|(_, over)| over).chain([&**body]).collect(),
        Block(steps, last) => expressions(steps).into_iter().chain([&**last]).collect(),
        Lambda(parameters, body) => annotations(parameters).chain([&**body]).collect(),
        SetBuilder { parameters, constraints } => annotations(parameters).chain(constraints).collect(),
    }
}

/// `expr` and all inside it, in the order written.
pub fn descendants(expr: &Expr) -> Vec<&Expr> {
    let (mut found, mut pending) = (Vec::new(), vec![expr]);
    while let Some(expr) = pending.pop() {
        found.push(expr);
        pending.extend(children(expr).into_iter().rev());
    }
    found
}

pub fn name_of(expr: &Expr) -> Option<&str> {
    if let ExprKind::Name(name) = &expr.kind { Some(name) } else { None }
}

fn expressions(steps: &[Step]) -> Vec<&Expr> {
    fn own(step: &Step) -> Vec<&Expr> {
        match step {
            Step::Assign(assignment) => vec![&assignment.value],
            Step::Require(expr) | Step::State(_, expr) => vec![expr],
            Step::Next(_, indices, value) | Step::Store(_, indices, value) => indices.iter().chain([value]).collect(),
            Step::For { over, body, until, .. } => [over].into_iter().chain(expressions(body)).chain(until).collect(),
            Step::If { condition, then, otherwise } => {
                [vec![condition], expressions(then), expressions(otherwise)].concat()
            }
            Step::Backtrack { first, factor, body, until, .. } => {
                [vec![first, factor, until], expressions(body)].concat()
            }
        }
    }
    steps.iter().flat_map(own).collect()
}

/// Whether a method's body calls `name`, or passes it first to one of `takers`.
pub fn is_called(method: &Method, name: &str, takers: &[&str]) -> bool {
    expressions(&method.body).into_iter().flat_map(descendants).any(|expr| {
        let ExprKind::Call(callee, arguments) = &expr.kind else { return false };
        let is_first = arguments.first().is_some_and(|first| name_of(&first.value) == Some(name));
        name_of(callee).is_some_and(|callee| callee == name || (is_first && takers.contains(&callee)))
    })
}

/// The name that a statement declares, and what it stands for.
fn declared(statement: &Statement) -> Option<(&str, &Expr)> {
    use StatementKind::*;
    match &statement.kind {
        Param(binding) | Let(binding) | Space(binding) | Set(binding) | Problem(binding) | Operator(binding) => {
            Some((&binding.name.text, &binding.value))
        }
        Definition(definition) => Some((&definition.name.text, &definition.body)),
        _ => None,
    }
}

pub fn is_declared_in(statements: &[Statement], name: &str) -> bool {
    statements.iter().filter_map(declared).any(|(own, _)| own == name)
}

/// Whether `expr`, or a declaration that it rests on, mentions one of `names`.
pub fn rests_on<'e>(statements: &'e [Statement], expr: &'e Expr, names: &[&str]) -> bool {
    let names_in = |expr: &'e Expr| descendants(expr).into_iter().filter_map(name_of);
    let mut used: rustc_hash::FxHashSet<&str> = names_in(expr).collect();
    for (name, value) in statements.iter().rev().filter_map(declared) {
        if used.contains(name) {
            used.extend(names_in(value));
        }
    }
    names.iter().any(|name| used.contains(name))
}

/// The names bound around an expression that is being walked.
#[derive(Default)]
pub struct Locals<'e> {
    order: Vec<&'e str>,
    counts: rustc_hash::FxHashMap<&'e str, usize>,
}

impl<'e> Locals<'e> {
    pub fn push(&mut self, name: &'e str) {
        self.order.push(name);
        *self.counts.entry(name).or_default() += 1;
    }

    fn truncate(&mut self, len: usize) {
        self.order.drain(len..).for_each(|name| *self.counts.entry(name).or_insert(1) -= 1);
    }
}

impl Checker<'_> {
    pub fn resolve_function<'e>(
        &mut self,
        parameters: &'e [Parameter],
        bodies: &[&'e Expr],
        locals: &mut Locals<'e>,
        env: Env,
    ) -> Result<()> {
        for (position, parameter) in parameters.iter().enumerate() {
            if parameters[..position].iter().take(64).any(|earlier| earlier.name.text == parameter.name.text) {
                let message = format!("two parameters are named `{}`", parameter.name.text);
                return Err(crate::source::Diagnostic::error(message).at(parameter.name.span));
            }
            parameter.space.iter().chain(&parameter.default).try_for_each(|expr| self.resolve(expr, locals, env))?;
            locals.push(&parameter.name.text);
        }
        bodies.iter().try_for_each(|body| self.resolve(body, locals, env))
    }

    fn resolve_name(&mut self, name: &str, locals: &Locals, env: Env) -> Result<()> {
        let is_known = locals.counts.get(name).is_some_and(|&count| count > 0)
            || self.scopes.get(env, name).is_some()
            || builtins::find(self.g, name).is_some()
            || self.shared_step(name)?.is_some();
        if is_known { Ok(()) } else { Err(self.unknown(name, env, &locals.order)) }
    }

    pub fn resolve<'e>(&mut self, expr: &'e Expr, locals: &mut Locals<'e>, env: Env) -> Result<()> {
        let outer = locals.order.len();
        match &expr.kind {
            ExprKind::Name(name) => self.resolve_name(name, locals, env).map_err(|error| error.at(expr.span))?,
            ExprKind::Comprehension { body, loops } => {
                for (name, over) in loops {
                    self.resolve(over, locals, env)?;
                    locals.push(&name.text);
                }
                self.resolve(body, locals, env)?;
            }
            ExprKind::Block(steps, last) => {
                self.resolve_steps(steps, locals, env)?;
                self.resolve(last, locals, env)?;
            }
            ExprKind::Lambda(parameters, body) => self.resolve_function(parameters, &[body], locals, env)?,
            ExprKind::SetBuilder { parameters, constraints } => {
                self.resolve_function(parameters, &constraints.iter().collect::<Vec<_>>(), locals, env)?;
            }
            _ => {
                for child in children(expr) {
                    self.resolve(child, locals, env)?;
                    if let ExprKind::In(name, _) = &child.kind {
                        locals.push(&name.text);
                    }
                }
            }
        }
        locals.truncate(outer);
        Ok(())
    }

    pub fn resolve_steps<'e>(&mut self, steps: &'e [Step], locals: &mut Locals<'e>, env: Env) -> Result<()> {
        for step in steps {
            match step {
                Step::Assign(assignment) => {
                    self.resolve(&assignment.value, locals, env)?;
                    assignment.names.iter().for_each(|name| locals.push(&name.text));
                }
                Step::Require(expr) => self.resolve(expr, locals, env)?,
                Step::Next(_, indices, value) => {
                    indices.iter().chain([value]).try_for_each(|expr| self.resolve(expr, locals, env))?;
                }
                Step::Store(name, indices, value) => {
                    self.resolve_name(&name.text, locals, env).map_err(|error| error.at(name.span))?;
                    indices.iter().chain([value]).try_for_each(|expr| self.resolve(expr, locals, env))?;
                }
                Step::For { name, over, body, until } => {
                    self.resolve(over, locals, env)?;
                    locals.push(&name.text);
                    self.resolve_steps(body, locals, env)?;
                    until.iter().try_for_each(|expr| self.resolve(expr, locals, env))?;
                }
                Step::If { condition, then, otherwise } => {
                    self.resolve(condition, locals, env)?;
                    self.resolve_steps(then, locals, env)?;
                    self.resolve_steps(otherwise, locals, env)?;
                }
                Step::State(name, first) => {
                    self.resolve(first, locals, env)?;
                    locals.push(&name.text);
                }
                Step::Backtrack { name, first, factor, body, until } => {
                    [first, factor].into_iter().try_for_each(|expr| self.resolve(expr, locals, env))?;
                    locals.push(&name.text);
                    self.resolve_steps(body, locals, env)?;
                    self.resolve(until, locals, env)?;
                }
            }
        }
        Ok(())
    }
}
