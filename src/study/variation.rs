//! The file under other values of its `param`s: those that a case sets, and those of an `each`.
//!
//! The declarations that lie between such a parameter and a statement are evaluated again. All others keep their values.

use std::mem::{replace, take};

use rustc_hash::FxHashSet;

use crate::eval::free::free_names;
use crate::eval::names::{descendants, name_of};
use crate::eval::value::{Env, Shown, Value};
use crate::eval::{Checker, Override};
use crate::limits;
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::{Binding, Expr, ExprKind, Name, StatementKind};

/// A `param` with the expression that a solve gives it.
pub type Assigned<'e> = (&'e Name, &'e Expr);

pub struct Variation {
    /// The names that the statement sees, and those of earlier shows.
    pub env: Env,
    shown: Env,
    /// The value of each parameter that is swept.
    pub labels: Vec<(String, Shown)>,
    /// Whether anything differs from the file as it was declared.
    pub is_changed: bool,
}

/// For each `each` that has been met, its choice and its length.
type Odometer = Vec<(usize, usize)>;

fn has_each(expr: &Expr) -> bool {
    descendants(expr)
        .into_iter()
        .any(|expr| matches!(&expr.kind, ExprKind::Call(callee, _) if name_of(callee) == Some("each")))
}

impl<'a> Checker<'a> {
    /// The expression that a `param` has from the file or the host, if an `each` is in it.
    pub(super) fn swept_expression<'e>(&self, binding: &'e Binding) -> Option<&'e Expr>
    where
        'a: 'e,
    {
        match self.input.host.overrides.iter().rev().find(|own| own.0 == binding.name.text).map(|own| &own.1) {
            Some(Override::Expression(_, expr)) => Some(expr),
            Some(_) => None,
            None => Some(&binding.value),
        }
        .filter(|expr| has_each(expr))
    }

    pub(super) fn params(&self) -> impl Iterator<Item = &'a Binding> + use<'a> {
        self.input
            .statements
            .iter()
            .filter_map(|own| if let StatementKind::Param(binding) = &own.kind { Some(binding) } else { None })
    }

    /// Which statements the one at `target` rests on. A solve also rests on what is assumed of its operators.
    fn needed(&self, target: usize) -> Vec<bool> {
        let (statements, effects) = (self.input.statements, &self.declared.effects);
        let is_solve = matches!(statements[target].kind, StatementKind::Solve(_));
        let mut names: FxHashSet<&str> = free_names(&statements[target].kind).into_iter().collect();
        let (mut needed, mut has_grown) = (vec![false; statements.len()], true);
        while take(&mut has_grown) {
            for (position, statement) in statements.iter().enumerate().rev() {
                let is_named = || effects[position].names.iter().any(|own| names.contains(own.0.as_str()));
                let is_needed = match &statement.kind {
                    _ if needed[position] => false,
                    StatementKind::Assume { claim: Expr { kind: ExprKind::Call(_, arguments), .. }, .. } => {
                        let subject = arguments
                            .first()
                            .into_iter()
                            .flat_map(|first| descendants(&first.value))
                            .filter_map(name_of);
                        let is_map = |name: &&str| {
                            self.scopes
                                .get(self.scopes.globals, name)
                                .is_some_and(|own| own.is_callable() || own.size(self.g).is_some())
                        };
                        is_solve && subject.filter(is_map).any(|name| names.contains(name))
                    }
                    StatementKind::Show(_) => {
                        position < target && matches!(statements[target].kind, StatementKind::Show(_)) && is_named()
                    }
                    _ => is_named(),
                };
                if is_needed {
                    (needed[position], has_grown) = (true, true);
                    names.extend(free_names(&statement.kind));
                    if let StatementKind::Param(binding) = &statement.kind {
                        names.extend(
                            self.swept_expression(binding).into_iter().flat_map(descendants).filter_map(name_of),
                        );
                    }
                }
            }
        }
        needed
    }

    /// Runs `body` for each combination of the swept parameters that the statement at `target`, which sees `env`,
    /// rests on.
    pub(super) fn vary(
        &mut self,
        (target, env): (usize, Env),
        assigned: &[Assigned],
        body: &mut dyn FnMut(&mut Self, &Variation) -> Result<()>,
    ) -> Result<()> {
        if assigned.is_empty() && self.params().all(|binding| self.swept_expression(binding).is_none()) {
            return body(self, &Variation { env, shown: env, labels: Vec::new(), is_changed: false });
        }
        let needed = self.needed(target);
        for (name, _) in assigned.iter().filter(|own| own.0.text != "seed") {
            let is_it = |position: usize| self.declared.effects[position].names.iter().any(|own| own.0 == name.text);
            if !(0..needed.len()).any(|position| needed[position] && is_it(position)) {
                self.warn(
                    Diagnostic::warning(format!(
                        "this solve does not depend on `{}`, so setting it changes nothing",
                        name.text
                    ))
                    .at(name.span),
                );
            }
        }
        let mut odometer = Odometer::new();
        for _ in 0..limits::VARIATIONS {
            let root = self.scopes.root();
            let (globals, assumed) = (replace(&mut self.scopes.globals, root), take(&mut self.declared.assumed));
            let result = self.redeclare((target, env), &needed, assigned, &mut odometer).and_then(|variation| {
                if odometer.iter().map(|wheel| wheel.1 as f64).product::<f64>() > limits::VARIATIONS as f64 {
                    return Err(too_many());
                }
                body(self, &variation)
            });
            (self.scopes.globals, self.declared.assumed) = (globals, assumed);
            result?;
            while odometer.pop_if(|(pick, len)| *pick + 1 == *len).is_some() {}
            let Some(last) = odometer.last_mut() else { return Ok(()) };
            last.0 += 1;
        }
        Err(too_many())
    }

    fn redeclare(
        &mut self,
        (target, base): (usize, Env),
        needed: &[bool],
        assigned: &[Assigned],
        odometer: &mut Odometer,
    ) -> Result<Variation> {
        let (statements, sites) = (self.input.statements, self.memory.draws.sites);
        let (shows, claims) = (self.declared.shows.len(), self.declared.claims.len());
        let mut variation = Variation { env: base, shown: self.scopes.root(), labels: Vec::new(), is_changed: false };
        let (mut changed, mut wheels) = (FxHashSet::<String>::default(), 0);
        self.budget.fuel = limits::EVALUATIONS;
        for (position, statement) in statements.iter().enumerate() {
            if position == target {
                variation.env = self.scopes.globals;
            }
            let effect = self.declared.effects[position].clone();
            self.memory.draws.sites = effect.earlier_draws;
            let mut is_stale =
                needed[position] && free_names(&statement.kind).iter().any(|name| changed.contains(*name));
            let mut new = None;
            if let StatementKind::Param(binding) = &statement.kind {
                let given = assigned.iter().find(|own| own.0.text == binding.name.text).map(|own| own.1);
                let host =
                    self.input.host.overrides.iter().rev().find(|own| own.0 == binding.name.text).map(|own| &own.1);
                let expr = match (given, host) {
                    (Some(expr), _) | (_, Some(Override::Expression(_, expr))) => Some(expr),
                    (_, host) => host.is_none().then_some(&binding.value),
                };
                let is_varied = |expr: &&Expr| {
                    let mut names = descendants(expr).into_iter().filter_map(name_of);
                    given.is_some()
                        || (needed[position] && (has_each(expr) || names.any(|name| changed.contains(name))))
                };
                is_stale = false;
                if let Some(expr) = expr.filter(is_varied) {
                    let env = self.scopes.inside_with_fallback(self.scopes.globals, base);
                    let sites = self.sites(expr, env)?;
                    odometer.resize(odometer.len().max(wheels + sites.len()), (0, 0));
                    odometer[wheels..].iter_mut().zip(&sites).for_each(|(wheel, site)| wheel.1 = site.len());
                    let picks: Vec<usize> = odometer[wheels..][..sites.len()].iter().map(|wheel| wheel.0).collect();
                    wheels += sites.len();
                    self.pick(&sites, &picks);
                    let value = self.annotated(&Binding { value: expr.clone(), ..binding.clone() }, env)?;
                    variation.labels.extend(
                        (!sites.is_empty())
                            .then(|| (binding.name.text.clone(), self.label(expr, Some(&value), &sites, &picks))),
                    );
                    is_stale = given.is_some() || !changed.is_empty() || picks.iter().any(|&pick| pick > 0);
                    new = Some(value);
                }
            }
            let is_assumption = needed[position] && matches!(statement.kind, StatementKind::Assume { .. });
            if is_stale || is_assumption {
                let declare = |checker: &mut Self| {
                    new.map_or_else(|| checker.declare(statement, &mut variation.shown), |new| Ok(Some(new)))
                };
                changed.extend(self.enact(statement, declare)?.names.into_iter().map(|own| own.0));
                continue;
            }
            for (name, value) in effect.names {
                match statement.kind {
                    StatementKind::Show(_) if !matches!(value, Value::Coordinate(_)) => {
                        self.scopes.bind(&mut variation.shown, &name, value)
                    }
                    _ => self.scopes.bind_global(&name, value),
                }
            }
        }
        self.declared.shows.truncate(shows);
        self.declared.claims.truncate(claims);
        self.memory.draws.sites = sites;
        Ok(Variation { is_changed: !changed.is_empty(), ..variation })
    }

    /// Repeats each `show` and `assume` for the values of the swept parameters that it rests on.
    pub(super) fn vary_reports(&mut self) -> Result<()> {
        if self.params().all(|binding| self.swept_expression(binding).is_none()) {
            return Ok(());
        }
        for (position, statement) in self.input.statements.iter().enumerate().rev() {
            if !matches!(statement.kind, StatementKind::Show(_) | StatementKind::Assume { .. }) {
                continue;
            }
            let (effect, mut shows, mut claims) = (self.declared.effects[position].clone(), Vec::new(), Vec::new());
            self.vary((position, self.scopes.globals), &[], &mut |checker, variation| {
                if variation.labels.is_empty() {
                    return Ok(());
                }
                let (earlier_shows, earlier_claims) = (checker.declared.shows.len(), checker.declared.claims.len());
                let mut shown = variation.shown;
                (checker.scopes.globals, checker.memory.draws.sites) = (variation.env, effect.earlier_draws);
                checker.declare(statement, &mut shown).map_err(|error| error.at(statement.span))?;
                let suffix: String = variation
                    .labels
                    .iter()
                    .map(|(name, value)| format!(", {name} = {}", checker.spelt(value)))
                    .collect();
                shows.extend(
                    checker
                        .declared
                        .shows
                        .drain(earlier_shows..)
                        .map(|(name, value, span)| (name + &suffix, value, span)),
                );
                claims.extend(checker.declared.claims.drain(earlier_claims..).map(|(mut claim, span)| {
                    claim.text += &suffix;
                    (claim, span)
                }));
                Ok(())
            })?;
            if !shows.is_empty() {
                self.declared.shows.splice(effect.shows, shows);
            } else if !claims.is_empty() {
                self.declared.claims.splice(effect.claims, claims);
            }
        }
        Ok(())
    }

    fn spelt(&self, value: &Shown) -> String {
        match (value, value.node().and_then(|node| self.g.peek(node))) {
            (Shown::Text(text), _) => text.clone(),
            (Shown::Number(_), Some(number)) => number[0].to_string(),
            (_, numbers) => format!("{:?}", numbers.as_ref().map_or(&[][..], |numbers| numbers)),
        }
    }
}

fn too_many() -> Diagnostic {
    Diagnostic::limit("this sweep of parameters", format!("{} combinations", limits::VARIATIONS))
        .with_hint("each is compiled by itself; an `each` in a method's argument or a clause is not")
}
