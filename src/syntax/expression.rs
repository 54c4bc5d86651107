//! Builds expressions from the grammar's flat runs of operands and operators, by precedence.

use super::tree::{Argument, Comparison, Expr, ExprKind, Name, Operator};
use super::{Builder, Depth, Pair, Parts, Rule, too_deep};
use crate::limits;
use crate::source::{Diagnostic, Result, Span};

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Any,
    Or,
    And,
    Comparison,
    Range,
    Intersection,
    Sum,
    Product,
    Power,
}

#[derive(Clone, Copy)]
enum Infix {
    Chain(Operator),
    Compare(Comparison),
    Range,
}

fn infix(text: &str) -> (Level, Infix) {
    match text {
        "or" => (Level::Or, Infix::Chain(Operator::Or)),
        "and" => (Level::And, Infix::Chain(Operator::And)),
        "<" => (Level::Comparison, Infix::Compare(Comparison::Less)),
        "<=" => (Level::Comparison, Infix::Compare(Comparison::LessOrEqual)),
        ">" => (Level::Comparison, Infix::Compare(Comparison::Greater)),
        ">=" => (Level::Comparison, Infix::Compare(Comparison::GreaterOrEqual)),
        "==" => (Level::Comparison, Infix::Compare(Comparison::Equal)),
        "!=" => (Level::Comparison, Infix::Compare(Comparison::NotEqual)),
        ".." => (Level::Range, Infix::Range),
        "&" => (Level::Intersection, Infix::Chain(Operator::Intersect)),
        "+" => (Level::Sum, Infix::Chain(Operator::Add)),
        "-" => (Level::Sum, Infix::Chain(Operator::Subtract)),
        "*" => (Level::Product, Infix::Chain(Operator::Multiply)),
        ".*" => (Level::Product, Infix::Chain(Operator::PointwiseMultiply)),
        "/" | "./" => (Level::Product, Infix::Chain(Operator::Divide)),
        ".^" => (Level::Power, Infix::Chain(Operator::PointwisePower)),
        _ => (Level::Power, Infix::Chain(Operator::Power)),
    }
}

impl Depth {
    pub(super) fn deeper(self, levels: usize, span: Span) -> Result<Self> {
        let nesting = self.nesting + levels;
        if nesting > limits::NESTING { Err(too_deep().at(span)) } else { Ok(Self { nesting, ..self }) }
    }

    pub(super) fn branched(self, span: Span) -> Result<Self> {
        if self.branches == limits::BRANCHES {
            return Err(Diagnostic::limit("this chain of `else if`", format!("{} branches", limits::BRANCHES))
                .at(span)
                .with_hint("put the values in a vector and index it"));
        }
        Ok(Self { branches: self.branches + 1, ..self })
    }
}

impl Builder<'_> {
    pub(super) fn expression(&self, pair: Pair, depth: Depth) -> Result<Expr> {
        self.tighter_than(Level::Any, &mut Parts::of(pair), depth)
    }

    /// Takes an operand and every following operator that binds tighter than `floor`.
    fn tighter_than(&self, floor: Level, parts: &mut Parts, depth: Depth) -> Result<Expr> {
        let mut left = self.operand(parts, depth)?;
        let mut last_level = Level::Any;
        while let Some(sign) = parts.0.peek() {
            let (level, operator) = infix(sign.as_str());
            if level <= floor {
                break;
            }
            parts.next()?;
            let right = match level {
                Level::Power => self.tighter_than(Level::Product, parts, depth.deeper(1, self.span(&sign))?)?,
                _ => self.tighter_than(level, parts, depth)?,
            };
            left = join(left, operator, right, level == last_level)?;
            last_level = level;
        }
        Ok(left)
    }

    fn operand(&self, parts: &mut Parts, depth: Depth) -> Result<Expr> {
        let first = parts.next()?;
        match first.as_rule() {
            Rule::branch => self.ladder(first, parts, depth),
            Rule::sign | Rule::NOT | Rule::lambda => self.prefixed(first, parts, depth),
            _ => self.postfixed(first, parts, depth),
        }
    }

    #[inline(never)] // Here and below: keeps the frames of the recursion small.
    fn prefixed(&self, prefix: Pair, parts: &mut Parts, depth: Depth) -> Result<Expr> {
        let start = self.span(&prefix);
        let depth = depth.deeper(1, start)?;
        let floor = match prefix.as_rule() {
            Rule::sign => Level::Product,
            Rule::NOT => Level::And,
            _ => Level::Any,
        };
        let inner = self.tighter_than(floor, parts, depth)?;
        let span = start.to(inner.span);
        let kind = match prefix.as_rule() {
            Rule::sign if prefix.as_str() == "+" => inner.kind,
            Rule::sign => ExprKind::Negate(Box::new(inner)),
            Rule::NOT => ExprKind::Not(Box::new(inner)),
            _ => {
                let parameters = prefix.into_inner().map(|variable| self.parameter(variable, depth));
                ExprKind::Lambda(parameters.collect::<Result<_>>()?, Box::new(inner))
            }
        };
        Ok(Expr { kind, span })
    }

    /// `if ... else if ... else ...`, in a loop because a table of cases may be long.
    #[inline(never)]
    fn ladder(&self, first: Pair, parts: &mut Parts, depth: Depth) -> Result<Expr> {
        let mut depth = depth.deeper(1, self.span(&first))?;
        let mut rungs = Vec::new();
        for branch in std::iter::once(first).chain(std::iter::from_fn(|| parts.take(Rule::branch))) {
            let span = self.span(&branch);
            depth = depth.branched(span)?;
            let mut inner = Parts::of(branch);
            let condition = Box::new(self.expression(inner.find(Rule::expression)?, depth)?);
            rungs.push((span, condition, Box::new(self.expression(inner.find(Rule::expression)?, depth)?)));
        }
        let last = self.tighter_than(Level::Any, parts, depth)?;
        Ok(rungs.into_iter().rfold(last, |otherwise, (start, condition, then)| Expr {
            span: start.to(otherwise.span),
            kind: ExprKind::If { condition, then, otherwise: Box::new(otherwise) },
        }))
    }

    #[inline(never)]
    fn postfixed(&self, primary: Pair, parts: &mut Parts, depth: Depth) -> Result<Expr> {
        let count = parts.0.clone().take_while(|pair| pair.as_rule() != Rule::infix).count();
        let depth = depth.deeper(count, self.span(&primary))?;
        let mut value = self.primary(primary, depth)?;
        for postfix in parts.0.by_ref().take(count) {
            let span = value.span.to(self.span(&postfix));
            let kind = match postfix.as_rule() {
                Rule::call if matches!(value.kind, ExprKind::Number(_)) => return Err(called_number(span)),
                Rule::call => ExprKind::Call(Box::new(value), self.arguments(postfix, depth)?),
                Rule::index => ExprKind::Index(Box::new(value), self.expressions(postfix.into_inner(), depth)?),
                _ => ExprKind::Transpose(Box::new(value)),
            };
            value = Expr { kind, span };
        }
        Ok(value)
    }

    pub(super) fn expressions<'a>(&self, pairs: impl Iterator<Item = Pair<'a>>, depth: Depth) -> Result<Vec<Expr>> {
        let mut values = Vec::with_capacity(pairs.size_hint().0);
        for pair in pairs {
            values.push(match pair.as_rule() {
                Rule::whole => Expr { kind: ExprKind::Whole, span: self.span(&pair) },
                _ => self.expression(pair, depth)?,
            });
        }
        Ok(values)
    }

    fn primary(&self, pair: Pair, depth: Depth) -> Result<Expr> {
        let span = self.span(&pair);
        let kind = match pair.as_rule() {
            Rule::name => ExprKind::Name(pair.as_str().to_owned()),
            Rule::number => ExprKind::Number(number(pair.as_str()).map_err(|error| error.at(span))?),
            Rule::text => ExprKind::Text(self.text(&pair)),
            Rule::group | Rule::list => self.bracketed(pair, depth.deeper(1, span)?)?,
            _ => self.braced(pair, depth.deeper(1, span)?)?,
        };
        Ok(Expr { kind, span })
    }

    /// A string has no escapes, so that a Windows path means itself. Only `"\t"` alone is a tab.
    pub(super) fn text(&self, pair: &Pair) -> String {
        let mut characters = self.plain.written(self.span(pair)).chars();
        characters.next();
        characters.next_back();
        if characters.as_str() == "\\t" { "\t" } else { characters.as_str() }.to_owned()
    }

    #[inline(never)]
    fn bracketed(&self, pair: Pair, depth: Depth) -> Result<ExprKind> {
        let is_list = pair.as_rule() == Rule::list;
        let items = pair.into_inner();
        if let Some(loops) = items.clone().nth(1).filter(|second| second.as_rule() == Rule::loops) {
            return self.comprehension(self.expression(Parts(items).next()?, depth)?, loops, depth);
        }
        if is_list {
            items.clone().try_for_each(|item| self.refuse_spaced_entries(item, items.len() == 1))?;
        }
        let mut values = self.expressions(items, depth)?;
        Ok(match values.len() {
            _ if is_list => ExprKind::List(values),
            1 => values.remove(0).kind,
            _ => ExprKind::Tuple(values),
        })
    }

    /// `[1 -2]` is two entries in MATLAB and would be one here. In a list with commas, only numbers are in doubt.
    #[inline(never)]
    fn refuse_spaced_entries(&self, item: Pair, is_alone: bool) -> Result<()> {
        let mut parts = item.into_inner().peekable();
        let mut only_numbers = true;
        while let Some(part) = parts.next() {
            let (start, end) = (part.as_span().start(), part.as_span().end());
            if part.as_rule() == Rule::infix
                && matches!(part.as_str(), "+" | "-")
                && self.plain.text[..start].ends_with(' ')
                && !self.plain.text[end..].starts_with(' ')
                && (is_alone || only_numbers && parts.peek().is_some_and(|next| next.as_rule() == Rule::number))
            {
                let sign = part.as_str();
                return Err(Diagnostic::error(format!("this `{sign}` could start a new entry or continue the last"))
                    .at(self.span(&part))
                    .with_hint(format!("write `[1, {sign}2]` for two entries, or `[1 {sign} 2]` for one")));
            }
            only_numbers &= matches!(part.as_rule(), Rule::number | Rule::sign);
        }
        Ok(())
    }

    #[inline(never)]
    fn comprehension(&self, body: Expr, pair: Pair, depth: Depth) -> Result<ExprKind> {
        Ok(ExprKind::Comprehension { body: Box::new(body), loops: self.loops(pair, depth)? })
    }

    /// The one loop of a family.
    pub(super) fn family_loop(&self, pair: Pair, depth: Depth) -> Result<(Name, Expr)> {
        let span = self.span(&pair);
        <[_; 1]>::try_from(self.loops(pair, depth)?).map(|[only]| only).map_err(|_| {
            Diagnostic::error("a family has one index")
                .at(span)
                .with_hint("a table is written `M = [i + j for i in 1..m, j in 1..n]`")
        })
    }

    fn loops(&self, pair: Pair, depth: Depth) -> Result<Vec<(Name, Expr)>> {
        let mut parts = Parts::of(pair);
        let mut loops = Vec::new();
        let mut depth = depth;
        while parts.0.peek().is_some() {
            let name = self.name(parts.find(Rule::name)?);
            let range = self.expression(parts.find(Rule::expression)?, depth)?;
            depth = depth.deeper(usize::from(!loops.is_empty()), name.span)?;
            loops.push((name, range));
        }
        Ok(loops)
    }

    #[inline(never)]
    fn braced(&self, pair: Pair, depth: Depth) -> Result<ExprKind> {
        let mut parts = Parts::of(pair);
        let (mut parameters, mut steps) = (Vec::new(), Vec::new());
        while let Some(variable) = parts.take(Rule::variable) {
            parameters.push(self.parameter(variable, depth)?);
        }
        if parts.take(Rule::such_that).is_some() {
            return Ok(ExprKind::SetBuilder { parameters, constraints: self.expressions(parts.0, depth)? });
        }
        while let Some(step) = parts.take(Rule::step) {
            steps.push(self.step(step, Depth { in_block: true, ..depth })?);
        }
        Ok(ExprKind::Block(steps, Box::new(self.expression(parts.next()?, depth)?)))
    }

    #[inline(never)]
    fn arguments(&self, call: Pair, depth: Depth) -> Result<Vec<Argument>> {
        let mut arguments = Vec::new();
        for argument in call.into_inner() {
            let span = self.span(&argument);
            let mut parts = Parts::of(argument);
            let mut name: Option<Name> = parts.take(Rule::name).map(|name| self.name(name));
            let is_domain = parts.take(Rule::IN).is_some();
            let mut value = self.expression(parts.find(Rule::expression)?, depth)?;
            if let Some(loops) = parts.take(Rule::loops) {
                value = Expr { span: value.span.to(span), kind: self.comprehension(value, loops, depth)? };
            }
            if let Some(variable) = name.take_if(|_| is_domain) {
                value = Expr { kind: ExprKind::In(variable, Box::new(value)), span };
            }
            arguments.push(Argument { name, value });
        }
        Ok(arguments)
    }
}

/// `left operator right`. `continues` says that `left` is a run of operators of the same level, which grows.
#[inline(never)]
fn join(mut left: Expr, operator: Infix, right: Expr, continues: bool) -> Result<Expr> {
    let span = left.span.to(right.span);
    match (operator, &mut left.kind) {
        (Infix::Chain(operator), ExprKind::Chain(_, rest)) if continues => rest.push((operator, right)),
        (Infix::Compare(comparison), ExprKind::Compare(_, rest)) if continues => rest.push((comparison, right)),
        (Infix::Range, _) if continues => {
            return Err(Diagnostic::error("a range has only two ends")
                .at(span)
                .with_hint("for other steps, write `[2 * i for i in 1..n]`"));
        }
        (Infix::Chain(operator), _) => {
            return Ok(Expr { kind: ExprKind::Chain(Box::new(left), vec![(operator, right)]), span });
        }
        (Infix::Compare(comparison), _) => {
            return Ok(Expr { kind: ExprKind::Compare(Box::new(left), vec![(comparison, right)]), span });
        }
        (Infix::Range, _) => return Ok(Expr { kind: ExprKind::Range(Box::new(left), Box::new(right)), span }),
    }
    Ok(Expr { kind: left.kind, span })
}

fn number(text: &str) -> Result<f64> {
    let value = if text.contains('_') { text.replace('_', "").parse() } else { text.parse::<f64>() };
    value.ok().filter(|value| value.is_finite()).ok_or_else(|| {
        Diagnostic::error("this number is too large")
            .with_hint("the largest is about 1.8e308; infinity is written `inf`")
    })
}

fn called_number(span: Span) -> Diagnostic {
    Diagnostic::error("expected an operator between the number and `(`")
        .at(span)
        .with_hint("a product is written with `*`: `2 * (x + 1)`")
}
