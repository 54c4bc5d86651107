//! Lists, and sums and the like over them.

use super::arithmetic::Keeps;
use crate::eval::Checker;
use crate::eval::control::counters::{Counter, Counts, steps_within_limit};
use crate::eval::convert::not_whole;
use crate::eval::value::{Env, Form, Num, Value};
use crate::ir::{Changes, Fold, Node, Op, Reduction, Shape};
use crate::kernels::check_entries;
use crate::limits;
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::{Expr, ExprKind, Name};

/// A sum this short is written out, which turns a stencil into shifted reads.
const SHORT_FOLD: usize = 4;

/// A fold, and whether it takes its terms as truth values, as `any` and `all` do.
#[derive(Clone, Copy)]
pub struct Aggregate {
    fold: Fold,
    of_truths: bool,
}

impl Aggregate {
    pub fn named(name: &str) -> Option<Self> {
        let fold = match name {
            "sum" => Fold::By(Reduction::Sum),
            "max" | "any" => Fold::By(Reduction::Max),
            "min" | "all" => Fold::By(Reduction::Min),
            "prod" => Fold::Product,
            _ => return None,
        };
        Some(Self { fold, of_truths: matches!(name, "any" | "all") })
    }

    fn identity(self) -> f64 {
        if self.of_truths { f64::from(self.fold == Fold::By(Reduction::Min)) } else { self.fold.identity() }
    }
}

/// What a loop runs over.
pub struct Domain {
    values: Values,
    pub steps: Steps,
}

enum Values {
    From(Node),
    Entries(Num),
    Listed(Vec<Value>),
}

#[derive(Clone, Copy)]
pub enum Steps {
    Fixed(usize),
    /// Of `most` steps only those up to `end` count, or those from it on; `end` varies with an outer loop.
    Ragged {
        most: usize,
        end: Node,
        reversed: bool,
    },
    /// As many as a run finds.
    Open(Node),
}

impl Domain {
    /// Only a list of any kind of value needs its steps while compiling.
    pub fn is_listed(&self) -> bool {
        matches!(self.values, Values::Listed(_))
    }
}

impl Checker<'_> {
    /// With `may_mask`, a range whose length varies with outer loops takes its longest length.
    pub fn domain(&mut self, value: &Value, may_mask: bool) -> Result<Domain> {
        let (values, len) = match value {
            Value::Range(ends) if ends.iter().any(|end| self.g.changes(end.node) == Changes::Freely) => {
                let ends = [self.scalar(&ends[0].clone().into())?, self.scalar(&ends[1].clone().into())?];
                return self.varying_range(ends, may_mask);
            }
            Value::Range(_) => self.range(value).map(|(first, len)| (Values::From(self.g.number(first)), len))?,
            Value::Tuple(parts) => (Values::Listed(parts.to_vec()), parts.len() as f64),
            Value::Num(vector @ Num { form: Form::Vector, .. }) => {
                (Values::Entries(vector.clone()), self.g.len(vector.node) as f64)
            }
            _ => return Err(self.mismatch("a range such as `1..n`, or a vector", value)),
        };
        if len.is_infinite() {
            return Err(Diagnostic::error("this loop never ends")
                .with_hint("only the family in `fixed_point(S[i] for i in 1..inf)` may be infinite"));
        }
        if may_mask {
            check_entries(len)?;
        }
        Ok(Domain { values, steps: Steps::Fixed(steps_within_limit(len)?) })
    }

    fn varying_range(&mut self, [first, last]: [Node; 2], may_mask: bool) -> Result<Domain> {
        let (g, span) = (self.g, self.g.sub(last, first));
        let open = Domain { values: Values::From(first), steps: Steps::Open(g.add(span, g.number(1.0))) };
        let fixed = |span: f64| {
            Ok(Domain { values: Values::From(first), steps: Steps::Fixed(steps_within_limit(span + 1.0)?) })
        };
        if !self.is_foreseen(span) || !self.is_foreseen(first) {
            let span = g.combination(span);
            return if span.terms.is_empty() && span.constant.fract() == 0.0 { fixed(span.constant) } else { Ok(open) };
        }
        for end in [first, last] {
            if self.whole_bounds(end).is_none()
                && let Some(Some(end)) = self.example(g.not_equal(g.sub(end, g.floor(end)), g.number(0.0)), end)?
            {
                return Err(not_whole("an end of a range", end));
            }
        }
        let Some((shortest, longest)) =
            self.over_steps(Reduction::Min, span)?.zip(self.over_steps(Reduction::Max, span)?)
        else {
            return Ok(open);
        };
        if shortest == longest || longest < 0.0 {
            return fixed(longest);
        }
        if !may_mask {
            return Ok(open);
        }
        check_entries(longest + 1.0)?;
        // Counting from a fixed number keeps the body free of the outer loop, so that running sums can serve.
        let reversed = !self.is_counted(last);
        let start = if reversed { g.sub(self.without_parameters(last)?, g.number(longest)) } else { first };
        let end = if reversed { g.sub(first, start) } else { span };
        Ok(Domain { values: Values::From(start), steps: Steps::Ragged { most: longest as usize + 1, end, reversed } })
    }

    /// The loop's variable in a step.
    pub fn variable(&self, domain: &Domain, step: Node) -> Value {
        match &domain.values {
            Values::From(first) => Value::scalar(self.g.add(step, *first)),
            Values::Entries(vector) => Value::scalar(self.g.gather(vector.node, step)).taken_from(vector.origin()),
            Values::Listed(values) => values[self.g.as_number(step).unwrap_or(0.0) as usize].clone(),
        }
    }

    /// `sum(body for ...)` and the like.
    pub fn folded(&mut self, total: Aggregate, body: &Expr, loops: &[(Name, Expr)], env: Env) -> Result<Num> {
        let (g, nothing) = (self.g, self.g.number(total.identity()));
        let Some(((name, over), inner)) = loops.split_first() else {
            return self.eval_as(body, env, |checker, value| match total.fold {
                Fold::By(by) if total.of_truths => checker.truth(by, value),
                _ => checker.num(value),
            });
        };
        let domain = self.eval_as(over, env, |checker, value| checker.domain(value, true))?;
        let counts = |step| match domain.steps {
            Steps::Ragged { end, reversed: true, .. } => Some(g.less_or_equal(end, step)),
            Steps::Ragged { end, .. } => Some(g.less_or_equal(step, end)),
            _ => None,
        };
        let masked = |step, term| counts(step).map_or(term, |counts| g.select(counts, term, nothing));
        let term = |checker: &mut Self, step: Node| {
            let env = checker.scopes.with(env, &name.text, checker.variable(&domain, step));
            let guard = counts(step).map(Num::scalar);
            checker.budget.depth += 1;
            let term = checker.spend().and_then(|()| {
                checker
                    .within(|context| context.guards.extend(guard), |checker| checker.folded(total, body, inner, env))
            });
            checker.budget.depth -= 1;
            term
        };
        let (count, kind) = match domain.steps {
            Steps::Fixed(0) => return Ok(Num::scalar(nothing)),
            Steps::Fixed(most) | Steps::Ragged { most, .. } => (most, Counts::List),
            Steps::Open(_) => (0, Counts::Open),
        };
        let (index, earlier) = (g.counter(), self.scopes.nodes(env));
        let counter = Counter { leaf: index, count, counts: kind };
        if let Some(term) = if domain.is_listed() || (1..=SHORT_FOLD).contains(&count) {
            None
        } else {
            self.once(counter, |checker| term(checker, index))?
        } {
            let outer: Vec<Node> = self.context.counters.iter().map(|own| own.leaf).collect();
            let node = match domain.steps {
                Steps::Open(steps) => {
                    let mut body = g.accumulation(total.fold, index, 0, term.node);
                    body.carried[0].first = g.broadcast(nothing, g.shape(term.node));
                    Some(g.repeated(body, steps, &earlier)[0])
                }
                Steps::Ragged { end, reversed, .. } if total.fold == Fold::By(Reduction::Sum) && term.is_number() => {
                    g.running_sum(term.node, (index, count), end, reversed, &outer)
                }
                _ => None,
            };
            let folded =
                term.with_node(node.unwrap_or_else(|| g.fold(total.fold, index, count, masked(index, term.node))));
            self.check_work(folded.node)?;
            return Ok(if total.fold == Fold::By(Reduction::Sum) { folded } else { folded.loosened() });
        }
        let (keeps, mut so_far) =
            (if total.fold == Fold::By(Reduction::Sum) { Keeps::Side } else { Keeps::Nothing }, None);
        for step in (0..count).map(|step| g.number(step as f64)) {
            let term = term(self, step)?;
            let term = term.with_node(masked(step, term.node));
            so_far = Some(match &so_far {
                Some(so_far) => self.pointwise([so_far, &term], keeps, |[a, b]| total.fold.combine(g, a, b))?,
                None => term,
            });
        }
        Ok(so_far.unwrap_or(Num::scalar(nothing)))
    }

    /// Refuses loops inside loops that would seem never to end.
    fn check_work(&self, value: Node) -> Result<Node> {
        let work = if let Op::Result(_) = self.g.op(value) { self.g.own_cost(self.g.args(value)[0]) } else { 0.0 };
        if work > limits::LIST_OPERATIONS {
            let limit = format!("{:e} operations", limits::LIST_OPERATIONS);
            return Err(Diagnostic::limit(format!("a loop of about {work:.0e} operations"), limit));
        }
        Ok(value)
    }

    /// `sum(v[a..b])` and the like as a loop, where the length of the slice varies.
    pub fn folded_slice(
        &mut self,
        total: Aggregate,
        target: &Expr,
        indices: &[Expr],
        env: Env,
    ) -> Result<Option<Value>> {
        let [range @ Expr { kind: ExprKind::Range(..), span }] = indices else { return Ok(None) };
        let Value::Range(ends) = self.eval(range, env)? else { return Ok(None) };
        let length = self.g.combination(self.g.sub(ends[1].node, ends[0].node));
        let varies = length.terms.iter().any(|term| self.g.changes(term.0) == Changes::Freely);
        if !varies || !matches!(self.eval(target, env)?, Value::Num(Num { form: Form::Vector | Form::Row, .. })) {
            return Ok(None);
        }
        let name = Name { text: "the index".into(), span: *span };
        let index = Expr { kind: ExprKind::Name(name.text.clone()), span: *span };
        let body = Expr { kind: ExprKind::Index(Box::new(target.clone()), vec![index]), span: target.span };
        Ok(Some(self.folded(total, &body, &[(name, range.clone())], env)?.into()))
    }

    /// Whether any entry is true, by `Max`, or all are, by `Min`. An undefined entry makes that undefined.
    pub fn truth(&mut self, by: Reduction, value: &Value) -> Result<Num> {
        let (g, num) = (self.g, self.num(value)?);
        let truths = g.where_defined(g.not_equal(g.unguarded(num.node), g.number(0.0)), &[num.node]);
        Ok(Num::scalar(if g.len(truths) == 0 {
            g.number(f64::from(by == Reduction::Min))
        } else {
            g.reduce(by, truths)
        }))
    }

    pub fn comprehension(&mut self, body: &Expr, loops: &[(Name, Expr)], env: Env) -> Result<Value> {
        let g = self.g;
        let Some(((name, over), inner)) = loops.split_first() else { return self.eval(body, env) };
        if let Some((third, _)) = loops.get(2) {
            return Err(Diagnostic::error("a list has one loop, and a matrix two").at(third.span).with_hint(
                "a stack is a list of matrices, as in `[[i + j + k for j in 1..2, k in 1..2] for i in 1..2]`",
            ));
        }
        let (domain, count) = self.eval_as(over, env, |checker, value| {
            let domain = checker.domain(value, true)?;
            match domain.steps {
                Steps::Fixed(count) => Ok((domain, count)),
                _ => checker
                    .run_of(value)
                    .map(|(first, len)| (Domain { values: Values::From(first), ..domain }, len as usize)),
            }
        })?;
        if count == 0 {
            return Ok(Num::vector(g.zeros(Shape::Vector(0))).into());
        }
        let item = |checker: &mut Self, step: Node| {
            let env = checker.scopes.with(env, &name.text, checker.variable(&domain, step));
            checker.comprehension(body, inner, env)
        };
        let counter = Counter { leaf: g.counter(), count, counts: Counts::List };
        let one =
            |checker: &mut Self| item(checker, counter.leaf).and_then(|item| checker.stacked(&[item], &|_| body.span));
        if let Some(Value::Num(one)) = if domain.is_listed() { None } else { self.once(counter, one)? } {
            check_entries(count as f64 * g.len(one.node) as f64)?;
            let mut dims = one.form.dims().unwrap_or(vec![1]);
            dims[0] = count;
            let each = if dims.len() == 1 { g.at(one.node, 0) } else { one.node };
            return Ok(
                Num { node: self.check_work(g.map(counter.leaf, count, each))?, form: Form::of(&dims), ..one }.into()
            );
        }
        let items = (0..count).map(|step| item(self, g.number(step as f64))).collect::<Result<Vec<_>>>()?;
        self.stacked(&items, &|_| body.span)
    }
}
