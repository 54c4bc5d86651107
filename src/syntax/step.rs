//! Builds the steps of methods and blocks.

use super::tree::{Assignment, Expr, Step};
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
        Ok(Step::Store(name, indices, self.operand_of(&mut parts, depth)?))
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
            Rule::STATE => Step::State(self.name(parts.next()?), self.operand_of(&mut parts, depth)?),
            Rule::NEXT => Step::Next(
                self.name(parts.next()?),
                parts.take(Rule::index).map_or(Ok(Vec::new()), |index| self.expressions(index.into_inner(), depth))?,
                self.operand_of(&mut parts, depth)?,
            ),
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
        "backtrack" => "a search in a block is written `for j in 1..100 { s = s / 2 } until condition`",
        _ => "a block keeps nothing between calls; write `y = ...`, which may give a name a new value",
    };
    Diagnostic::error(format!("`{keyword}` is a step of a method, and cannot stand in a block"))
        .at(span)
        .with_hint(hint)
}
