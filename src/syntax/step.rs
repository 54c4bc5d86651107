//! Builds the steps of methods and blocks.

use super::tree::{Assignment, Expr, FamilyKind, FamilyStep, Name, Step};
use super::{Builder, Depth, Pair, Parts, Rule};
use crate::source::{Diagnostic, Result, Span};

impl Builder<'_> {
    pub(super) fn steps(&self, list: Pair, depth: Depth) -> Result<Vec<Step>> {
        let mut steps = Vec::new();
        for step in list.into_inner() {
            steps.push(self.step(step, depth)?);
        }
        Ok(steps)
    }

    pub(super) fn step(&self, step: Pair, depth: Depth) -> Result<Step> {
        let pair = Parts::of(step).next()?;
        let (rule, span) = (pair.as_rule(), self.span(&pair));
        let parts = Parts::of(pair);
        match rule {
            Rule::assignment => self.assignment(parts, depth),
            Rule::store => self.store(parts, depth),
            Rule::repeat => self.repeat(parts, depth.deeper(1, span)?),
            Rule::choice => self.choice(parts, depth.deeper(1, span)?),
            _ => self.method_step(parts, depth),
        }
    }

    fn operand_of(&self, parts: &mut Parts, depth: Depth) -> Result<Expr> {
        self.expression(parts.find(Rule::expression)?, depth)
    }

    #[inline(never)] // Here and below: keeps the frames of the recursion small.
    fn assignment(&self, mut parts: Parts, depth: Depth) -> Result<Step> {
        parts.take(Rule::LET);
        let names = std::iter::from_fn(|| parts.take(Rule::name)).map(|name| self.name(name)).collect();
        Ok(Step::Assign(Assignment { names, value: self.operand_of(&mut parts, depth)? }))
    }

    #[inline(never)]
    fn store(&self, mut parts: Parts, depth: Depth) -> Result<Step> {
        let name = self.name(parts.next()?);
        let indices = self.expressions(parts.next()?.into_inner(), depth)?;
        self.entries(FamilyKind::Plain, name, indices, parts, depth)
    }

    /// What follows `y[indices]`, `state y[indices]` or `next y[indices]`. There may be no indices.
    fn entries(
        &self,
        role: FamilyKind,
        name: Name,
        mut indices: Vec<Expr>,
        mut parts: Parts,
        depth: Depth,
    ) -> Result<Step> {
        let value = self.operand_of(&mut parts, depth)?;
        let family = parts.take(Rule::loops).map(|loops| self.family_loop(loops, depth)).transpose()?;
        Ok(match (role, family, indices.len()) {
            (_, Some((index, over)), 1) => {
                Step::Family(FamilyStep { role, name, subscript: indices.remove(0), value, index, over })
            }
            (FamilyKind::Plain, None, _) => Step::Store(name, indices, value),
            (FamilyKind::Next, None, _) => Step::Next(name, indices, value),
            (FamilyKind::State, None, 0) => Step::State(name, value),
            _ => {
                return Err(Diagnostic::error("a family has one index, and a loop over it")
                    .at(name.span)
                    .with_hint(format!("write `{}[i] = ... for i in 1..m`", name.text)));
            }
        })
    }

    #[inline(never)]
    fn repeat(&self, mut parts: Parts, depth: Depth) -> Result<Step> {
        Ok(Step::For {
            name: self.name(parts.find(Rule::name)?),
            over: self.operand_of(&mut parts, depth)?,
            body: self.steps(parts.next()?, depth)?,
            until: parts.take(Rule::until).map(|until| self.operand_of(&mut Parts::of(until), depth)).transpose()?,
        })
    }

    /// In a loop, because a chain of `else if` may be long.
    #[inline(never)]
    fn choice(&self, parts: Parts, mut depth: Depth) -> Result<Step> {
        let (mut rungs, mut last) = (Vec::new(), Vec::new());
        for part in parts.0 {
            match part.as_rule() {
                Rule::guarded => {
                    depth = depth.branched(self.span(&part))?;
                    let mut inner = Parts::of(part);
                    rungs.push((self.operand_of(&mut inner, depth)?, self.steps(inner.next()?, depth)?));
                }
                Rule::steps => last = self.steps(part, depth)?,
                _ => {}
            }
        }
        let mut chain =
            rungs.into_iter().rfold(last, |otherwise, (condition, then)| vec![Step::If { condition, then, otherwise }]);
        chain.pop().ok_or_else(|| Diagnostic::bug("an `if` has no branch"))
    }

    #[inline(never)]
    fn method_step(&self, mut parts: Parts, depth: Depth) -> Result<Step> {
        let keyword = parts.next()?;
        if depth.in_block {
            return Err(outside_method(keyword.as_str(), self.span(&keyword)));
        }
        Ok(match keyword.as_rule() {
            Rule::REQUIRE => Step::Require(self.operand_of(&mut parts, depth)?),
            Rule::STOP => Step::Stop(self.operand_of(&mut parts, depth)?),
            Rule::RETURN => Step::Return(self.operand_of(&mut parts, depth)?),
            rule @ (Rule::STATE | Rule::NEXT) => {
                let (role, name) =
                    (if rule == Rule::STATE { FamilyKind::State } else { FamilyKind::Next }, self.name(parts.next()?));
                let indices = parts.take(Rule::index).map(|index| self.expressions(index.into_inner(), depth));
                self.entries(role, name, indices.transpose()?.unwrap_or_default(), parts, depth)?
            }
            _ => Step::Backtrack {
                name: self.name(parts.next()?),
                first: self.operand_of(&mut parts, depth)?,
                factor: self.operand_of(&mut parts, depth)?,
                body: self.steps(parts.next()?, depth)?,
                until: self.operand_of(&mut Parts::of(parts.next()?), depth)?,
            },
        })
    }
}

fn outside_method(keyword: &str, span: Span) -> Diagnostic {
    let hint = match keyword {
        "require" => "state the condition in the method's own braces, or with `assume` at the top of the file",
        "stop" => "a loop leaves early with `for j in 1..k { ... } until condition`",
        "return" => "the last line of a block is its value; leave `return` out",
        "backtrack" => "a search in a block is written `for j in 1..100 { s = s / 2 } until condition`",
        _ => "a block keeps nothing between calls; write `y = ...`, which may give a name a new value",
    };
    Diagnostic::error(format!("`{keyword}` is a step of a method, and cannot stand in a block"))
        .at(span)
        .with_hint(hint)
}
