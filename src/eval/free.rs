//! The names that a statement takes from outside it, in code that may never be evaluated too.

use rustc_hash::FxHashMap;

use super::names::{becomes_family, children, descendants, name_of};
use super::value::Env;
use super::{Checker, builtins};
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{
    Binding, Clause, Expr, ExprKind, FamilyKind, Indexing, Name, Parameter, Statement, StatementKind, Step,
};

/// The names that every method's body is given.
pub const GIVEN_NAMES: [&str; 4] = ["x", "previous", "start", "iter"];

/// Is given a free name, its place, and the names that are bound there.
type Visit<'e, 'v> = &'v mut dyn FnMut(&'e str, Span, &[&str]) -> Result<()>;

struct Walk<'e, 'v> {
    bound: Vec<&'e str>,
    counts: FxHashMap<&'e str, usize>,
    visit: Visit<'e, 'v>,
}

pub fn free_names(statement: &StatementKind) -> Vec<&str> {
    let mut names = Vec::new();
    let visit = &mut |name, _, _: &[&str]| {
        names.push(name);
        Ok(())
    };
    // Evaluating the statement reports what is wrong with it.
    drop(Walk::new(visit).statement(statement));
    names
}

impl Checker<'_> {
    /// Refuses a statement that uses a name which nothing declares.
    pub fn resolve(&mut self, statement: &Statement, env: Env) -> Result<()> {
        let visit = &mut |name: &str, span, bound: &[&str]| {
            let is_known = self.scopes.get(env, name).is_some()
                || builtins::find(self.g, name).is_some()
                || self.shared_step(name)?.is_some();
            if is_known { Ok(()) } else { Err(self.unknown(name, env, bound).at(span)) }
        };
        Walk::new(visit).statement(&statement.kind)
    }
}

impl<'e, 'v> Walk<'e, 'v> {
    fn new(visit: Visit<'e, 'v>) -> Self {
        Self { bound: Vec::new(), counts: FxHashMap::default(), visit }
    }

    fn bind(&mut self, name: &'e str) {
        self.bound.push(name);
        *self.counts.entry(name).or_default() += 1;
    }

    fn unbind(&mut self, len: usize) {
        self.bound.drain(len..).for_each(|name| *self.counts.entry(name).or_insert(1) -= 1);
    }

    fn name(&mut self, name: &'e str, span: Span) -> Result<()> {
        if self.counts.get(name).is_some_and(|&count| count > 0) {
            Ok(())
        } else {
            (self.visit)(name, span, &self.bound)
        }
    }

    fn all(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) -> Result<()> {
        exprs.into_iter().try_for_each(|expr| self.expression(expr))
    }

    fn binding(&mut self, binding: &'e Binding) -> Result<()> {
        self.all(binding.space.iter().chain([&binding.value]))
    }

    fn indexing(&mut self, indexing: &'e Indexing) -> Result<()> {
        self.all(&indexing.over).map(|()| self.bind(&indexing.name.text))
    }

    fn statement(&mut self, statement: &'e StatementKind) -> Result<()> {
        use StatementKind::*;
        match statement {
            Param(own) | Let(own) | Space(own) | Set(own) | Problem(own) | Operator(own) | Show(own) => {
                self.binding(own)
            }
            Family(binding, indexing) => self.indexing(indexing).and_then(|()| self.binding(binding)),
            Definition(own) => {
                own.index.iter().try_for_each(|index| self.indexing(index))?;
                self.parameters(&own.parameters)?;
                self.all(own.result.iter().chain([&own.body]))
            }
            ExternOperator { parameters, result, .. } => self.parameters(parameters).and_then(|()| self.all(result)),
            ExternSet { space, .. } | ExternArray { space, .. } => self.expression(space),
            Method(method) => {
                let parts = descendants(&method.class).into_iter().filter_map(name_of);
                parts.chain(GIVEN_NAMES).for_each(|name| self.bind(name));
                self.parameters(&method.parameters).and_then(|()| self.steps(&method.body))
            }
            Solve(solve) => {
                self.all(solve.methods.iter().map(|method| &method.0).chain([&solve.problem]))?;
                self.clauses(&solve.clauses)
            }
            Assume { claim, on } => self.all(on.iter().chain([claim])),
            Import(_) => Ok(()),
        }
    }

    fn clauses(&mut self, clauses: &'e [Clause]) -> Result<()> {
        clauses.iter().try_for_each(|clause| match clause {
            Clause::Setting(_, expr) | Clause::Until(expr) => self.expression(expr),
            Clause::Show(binding) => self.binding(binding),
            Clause::Case(_, own) => self.clauses(own),
        })
    }

    fn parameters(&mut self, parameters: &'e [Parameter]) -> Result<()> {
        for (position, Parameter { name, space, default }) in parameters.iter().enumerate() {
            if parameters[..position].iter().take(64).any(|earlier| earlier.name.text == name.text) {
                return Err(Diagnostic::error(format!("two parameters are named `{}`", name.text)).at(name.span));
            }
            self.all(space.iter().chain(default))?;
            self.bind(&name.text);
        }
        Ok(())
    }

    fn looped(&mut self, name: &'e Name, over: &'e Expr) -> Result<()> {
        self.expression(over).map(|()| self.bind(&name.text))
    }

    fn expression(&mut self, expr: &'e Expr) -> Result<()> {
        let outer = self.bound.len();
        match &expr.kind {
            ExprKind::Name(name) => self.name(name, expr.span)?,
            ExprKind::Comprehension { body, loops } => {
                loops.iter().try_for_each(|(name, over)| self.looped(name, over))?;
                self.expression(body)?;
            }
            ExprKind::Block(steps, last) => self.steps(steps).and_then(|()| self.expression(last))?,
            ExprKind::Lambda(parameters, body) => self.parameters(parameters).and_then(|()| self.expression(body))?,
            ExprKind::SetBuilder { parameters, constraints } => {
                self.parameters(parameters).and_then(|()| self.all(constraints))?
            }
            _ => {
                for child in children(expr) {
                    self.expression(child)?;
                    if let ExprKind::In(name, _) = &child.kind {
                        self.bind(&name.text);
                    }
                }
            }
        }
        self.unbind(outer);
        Ok(())
    }

    fn steps(&mut self, steps: &'e [Step]) -> Result<()> {
        for (position, step) in steps.iter().enumerate() {
            match step {
                Step::Assign(assignment) => {
                    self.expression(&assignment.value)?;
                    assignment.names.iter().for_each(|name| self.bind(&name.text));
                }
                Step::Require(expr) | Step::Stop(expr) | Step::Return(expr) => self.expression(expr)?,
                Step::Next(_, indices, value) => self.all(indices.iter().chain([value]))?,
                Step::Store(name, indices, value) => {
                    let as_family = |error: Diagnostic| match error.hint() {
                        Some(_) => error,
                        None => error.with_hint(format!("a family is written `{}[i] = ... for i in 1..m`", name.text)),
                    };
                    self.all(indices).map_err(as_family).and_then(|()| self.expression(value))?;
                    if becomes_family(&name.text, &steps[position..], false) {
                        self.bind(&name.text);
                    }
                    // It may start a family, or change a copy of one of the file's arrays.
                    let is_first = becomes_family(&name.text, &steps[position..], true);
                    self.name(&name.text, name.span)
                        .or_else(|error| if is_first { Ok(()) } else { Err(as_family(error)) })?;
                    self.bind(&name.text);
                }
                Step::Family(family) => {
                    let outer = self.bound.len();
                    self.looped(&family.index, &family.over)?;
                    self.all([&family.subscript, &family.value])?;
                    self.unbind(outer);
                    if family.role != FamilyKind::Next {
                        self.bind(&family.name.text);
                    }
                }
                Step::For { name, over, body, until } => {
                    self.looped(name, over)?;
                    self.steps(body).and_then(|()| self.all(until))?;
                }
                Step::If { condition, then, otherwise } => {
                    self.expression(condition)?;
                    self.steps(then).and_then(|()| self.steps(otherwise))?;
                }
                Step::State(name, first) => self.looped(name, first)?,
                Step::Backtrack { name, first, factor, body, until } => {
                    self.expression(first).and_then(|()| self.looped(name, factor))?;
                    self.steps(body).and_then(|()| self.expression(until))?;
                }
            }
        }
        Ok(())
    }
}
