//! Walks over the tree, and sees how names are used.

use crate::syntax::tree::{Expr, ExprKind, FamilyKind, Method, Parameter, Statement, StatementKind, Step};

/// The expressions directly inside `expr`.
pub(super) fn children(expr: &Expr) -> Vec<&Expr> {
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
            Step::Require(expr) | Step::State(_, expr) | Step::Stop(expr) | Step::Return(expr) => vec![expr],
            Step::Family(family) => vec![&family.over, &family.subscript, &family.value],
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

pub fn mentions(expr: &Expr, name: &str) -> bool {
    descendants(expr).into_iter().any(|expr| name_of(expr) == Some(name))
}

/// Whether a step after the first gives `name` more members, so that `name[0] = ...` may start a family.
pub fn becomes_family(name: &str, later: &[Step], by_stores: bool) -> bool {
    later.iter().skip(1).any(|step| match step {
        Step::Family(own) => own.role == FamilyKind::Plain && own.name.text == name,
        Step::Store(own, indices, _) => {
            by_stores && own.text == name && matches!(indices[..], [Expr { kind: ExprKind::Number(_), .. }])
        }
        _ => false,
    })
}

/// Whether a method's body calls `name`, or passes it first to one of `takers`.
pub fn is_called(method: &Method, name: &str, takers: &[&str]) -> bool {
    expressions(&method.body).into_iter().any(|expr| calls(expr, name, takers))
}

/// The same for an expression.
pub fn calls(expr: &Expr, name: &str, takers: &[&str]) -> bool {
    descendants(expr).into_iter().any(|expr| {
        let ExprKind::Call(callee, arguments) = &expr.kind else { return false };
        let is_first = arguments.first().is_some_and(|first| name_of(&first.value) == Some(name));
        name_of(callee).is_some_and(|callee| callee == name || (is_first && takers.contains(&callee)))
    })
}

/// The name that a statement declares, and what it stands for.
fn declared(statement: &Statement) -> Option<(&str, &Expr)> {
    use StatementKind::*;
    match &statement.kind {
        Param(binding)
        | Let(binding)
        | Space(binding)
        | Set(binding)
        | Problem(binding)
        | Operator(binding)
        | Family(binding, _) => Some((&binding.name.text, &binding.value)),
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
