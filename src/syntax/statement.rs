//! Builds statements and the clauses of solves.

use super::tree::{
    Binding, Clause, Definition, Expr, Indexing, Method, Name, Parameter, Solve, Statement, StatementKind,
};
use super::{Builder, Depth, Pair, Pairs, Parts, Rule};
use crate::source::{Diagnostic, Result};

impl Builder<'_> {
    pub(super) fn file(&self, pairs: Pairs) -> Result<Vec<Statement>> {
        let docs_before = |place: u32| self.plain.docs.partition_point(|(at, _)| *at < place);
        let mut statements = Vec::new();
        for pair in pairs.filter(|pair| pair.as_rule() == Rule::statement) {
            let span = self.span(&pair);
            let after_last = statements.last().map_or(0, |last: &Statement| last.span.end);
            let above = &self.plain.docs[docs_before(after_last)..docs_before(span.start)];
            let doc = above.iter().map(|(_, line)| *line).collect::<Vec<_>>().join("\n");
            statements.push(Statement { kind: self.statement(Parts::of(pair).next()?)?, doc, span });
        }
        Ok(statements)
    }

    fn statement(&self, pair: Pair) -> Result<StatementKind> {
        let rule = pair.as_rule();
        let mut parts = Parts::of(pair);
        let keyword = parts.next()?.as_rule();
        Ok(match rule {
            Rule::declaration => {
                let name = self.name(parts.next()?);
                let (index, space) =
                    (parts.take(Rule::family), self.optional(&mut parts, Rule::annotation, Depth::default())?);
                let binding = Binding { name, space, value: self.value(&mut parts)? };
                match keyword {
                    _ if let Some(indexing) = self.indexing(index, &mut parts)? => {
                        if matches!(keyword, Rule::PARAM | Rule::SPACE) {
                            return Err(Diagnostic::error("a `param` or a `space` cannot be a family")
                                .at(indexing.name.span)
                                .with_hint("a `param` may be a vector, and `param n = each(10, 100)` varies a size"));
                        }
                        StatementKind::Family(binding, indexing)
                    }
                    Rule::LET => StatementKind::Let(binding),
                    Rule::PARAM => StatementKind::Param(binding),
                    Rule::SPACE => StatementKind::Space(binding),
                    Rule::SET => StatementKind::Set(binding),
                    Rule::PROBLEM => StatementKind::Problem(binding),
                    _ => StatementKind::Operator(binding),
                }
            }
            Rule::definition => {
                let (name, family) = (self.name(parts.next()?), parts.take(Rule::family));
                StatementKind::Definition(Definition {
                    is_operator: keyword == Rule::OPERATOR,
                    name,
                    parameters: self.parameters(parts.next()?)?,
                    result: self.optional(&mut parts, Rule::result, Depth::default())?,
                    body: self.value(&mut parts)?,
                    index: self.indexing(family, &mut parts)?,
                })
            }
            Rule::extern_operator => StatementKind::ExternOperator {
                name: self.name(parts.find(Rule::name)?),
                parameters: self.parameters(parts.next()?)?,
                result: self.optional(&mut parts, Rule::result, Depth::default())?,
            },
            Rule::extern_value => {
                let is_set = parts.next()?.as_rule() == Rule::SET;
                let name = self.name(parts.next()?);
                let space = self.value(&mut Parts::of(parts.next()?))?;
                if is_set {
                    StatementKind::ExternSet { name, space }
                } else {
                    StatementKind::ExternArray { name, space }
                }
            }
            Rule::method => StatementKind::Method(Method {
                name: self.name(parts.next()?),
                parameters: parts.take(Rule::parameters).map_or(Ok(Vec::new()), |list| self.parameters(list))?,
                class: self.value(&mut parts)?,
                hilbert_only: parts.take(Rule::IN).is_some(),
                body: self.steps(parts.find(Rule::steps)?, Depth::default())?,
            }),
            Rule::solve => StatementKind::Solve(Solve {
                name: parts.take(Rule::name).map(|name| self.name(name)),
                problem: self.value(&mut parts)?,
                methods: parts.take(Rule::methods).map_or(Ok(Vec::new()), |list| self.methods(list))?,
                clauses: parts.take(Rule::clauses).map_or(Ok(Vec::new()), |list| self.clauses(list))?,
            }),
            Rule::import => StatementKind::Import(self.text(&parts.next()?)),
            Rule::show => StatementKind::Show(self.binding(parts)?),
            _ => StatementKind::Assume {
                claim: self.value(&mut parts)?,
                on: parts.take(Rule::ON).map(|_| self.value(&mut parts)).transpose()?,
            },
        })
    }

    /// The `[i]` of a declaration, with the loop that may end it.
    fn indexing(&self, family: Option<Pair>, parts: &mut Parts) -> Result<Option<Indexing>> {
        let name = family.and_then(|family| family.into_inner().next()).map(|index| self.name(index));
        let Some(loops) = parts.take(Rule::loops) else { return Ok(name.map(|name| Indexing { name, over: None })) };
        let (index, over) = self.family_loop(loops, Depth::default())?;
        match name.filter(|name| name.text == index.text) {
            Some(name) => Ok(Some(Indexing { name, over: Some(over) })),
            None => Err(Diagnostic::error(format!("`{}` is not the index of what is declared", index.text))
                .at(index.span)
                .with_hint("a family is written `set C[i] = ... for i in 1..m`, and a vector `[... for i in 1..m]`")),
        }
    }

    fn methods(&self, list: Pair) -> Result<Vec<(Expr, Option<String>)>> {
        let (mut parts, mut methods) = (Parts::of(list), Vec::new());
        while parts.0.peek().is_some() {
            let method = self.value(&mut parts)?;
            methods
                .push((method, parts.take(Rule::AS).and_then(|_| parts.take(Rule::text)).map(|text| self.text(&text))));
        }
        Ok(methods)
    }

    /// The next expression among a statement's parts.
    fn value(&self, parts: &mut Parts) -> Result<Expr> {
        self.expression(parts.find(Rule::expression)?, Depth::default())
    }

    /// The expression inside the next part, if that is of this rule.
    fn optional(&self, parts: &mut Parts, rule: Rule, depth: Depth) -> Result<Option<Expr>> {
        parts.take(rule).map(|pair| self.expression(Parts::of(pair).find(Rule::expression)?, depth)).transpose()
    }

    fn binding(&self, mut parts: Parts) -> Result<Binding> {
        let name = parts.take(Rule::name).map(|name| self.name(name));
        let space = self.optional(&mut parts, Rule::annotation, Depth::default())?;
        let pair = parts.find(Rule::expression)?;
        let name = name.unwrap_or_else(|| {
            let span = self.span(&pair);
            Name { text: self.plain.written(span).split_whitespace().collect::<Vec<_>>().join(" "), span }
        });
        Ok(Binding { name, space, value: self.expression(pair, Depth::default())? })
    }

    fn parameters(&self, list: Pair) -> Result<Vec<Parameter>> {
        list.into_inner().map(|parameter| self.parameter(parameter, Depth::default())).collect()
    }

    pub(super) fn parameter(&self, pair: Pair, depth: Depth) -> Result<Parameter> {
        if pair.as_rule() == Rule::name {
            return Ok(Parameter { name: self.name(pair), space: None, default: None });
        }
        let mut parts = Parts::of(pair);
        Ok(Parameter {
            name: self.name(parts.next()?),
            space: self.optional(&mut parts, Rule::annotation, depth)?,
            default: parts.take(Rule::equals).map(|_| self.value(&mut parts)).transpose()?,
        })
    }

    fn clauses(&self, list: Pair) -> Result<Vec<Clause>> {
        list.into_inner().map(|clause| self.clause(Parts::of(clause).next()?)).collect()
    }

    fn clause(&self, pair: Pair) -> Result<Clause> {
        let mut parts = Parts::of(pair);
        let first = parts.next()?;
        Ok(match first.as_rule() {
            Rule::UNTIL => Clause::Until(self.value(&mut parts)?),
            Rule::SHOW => Clause::Show(self.binding(parts)?),
            Rule::CASE => {
                let label = parts.next()?;
                let name = match label.as_rule() {
                    Rule::text => Name { text: self.text(&label), span: self.span(&label) },
                    _ => self.name(label),
                };
                Clause::Case(name, self.clauses(parts.next()?)?)
            }
            _ => Clause::Setting(self.name(first), self.value(&mut parts)?),
        })
    }
}
