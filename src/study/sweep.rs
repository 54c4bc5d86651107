//! `each`: the values of a sweep, and the one that the run at hand has.

use crate::eval::Checker;
use crate::eval::names::{descendants, name_of};
use crate::eval::value::{Env, Form, Num, Pick, Shown, Value};
use crate::limits;
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::{Argument, Expr, ExprKind};

/// One `each` in a solve.
pub struct Each<'e> {
    pub span: Span,
    pub arguments: &'e [Argument],
    /// Its values, if all are constant numbers.
    pub numbers: Option<Vec<f64>>,
}

impl Each<'_> {
    pub fn len(&self) -> usize {
        self.numbers.as_ref().map_or(self.arguments.len(), Vec::len)
    }
}

/// Every choice of one value from each site; the last site changes fastest.
pub fn combinations(sites: &[Each]) -> impl Iterator<Item = Vec<usize>> + use<> {
    let lengths: Vec<usize> = sites.iter().map(Each::len).collect();
    (0..lengths.iter().product::<usize>()).map(move |mut number| {
        let mut picks = vec![0; lengths.len()];
        for (pick, len) in picks.iter_mut().zip(&lengths).rev() {
            (*pick, number) = (number % len, number / len);
        }
        picks
    })
}

pub fn too_many_runs(count: f64) -> Diagnostic {
    Diagnostic::limit(format!("a sweep of {count} runs"), format!("{} runs", limits::RUNS))
}

impl Checker<'_> {
    pub(super) fn sites<'e>(&mut self, expr: &'e Expr, env: Env) -> Result<Vec<Each<'e>>> {
        let mut sites: Vec<Each> = Vec::new();
        for expr in descendants(expr) {
            let ExprKind::Call(callee, arguments) = &expr.kind else { continue };
            if name_of(callee) != Some("each") || arguments.is_empty() || self.scopes.get(env, "each").is_some() {
                continue;
            }
            let inner = Each { span: expr.span, arguments, numbers: None };
            if sites.iter().any(|outer| inner.span.lies_in(outer.span)) {
                return Err(Diagnostic::error("one `each` cannot lie inside another").at(expr.span));
            }
            sites
                .push(Each { numbers: self.numbers_of(arguments, env).map_err(|error| error.at(expr.span))?, ..inner });
        }
        Ok(sites)
    }

    fn numbers_of(&mut self, arguments: &[Argument], env: Env) -> Result<Option<Vec<f64>>> {
        let g = self.g;
        let mut numbers = Vec::new();
        for argument in arguments {
            // It may use a name that only its place gives, such as a sequence's `n`.
            let value = match self.eval(&argument.value, env) {
                Ok(value) => value,
                Err(error) if error.kind() == crate::source::Kind::Limit => return Err(error),
                Err(_) => return Ok(None),
            };
            match &value {
                Value::Num(Num { form: Form::Scalar, .. }) => numbers.push(self.constant(&value, "a value of `each`")?),
                Value::Range(_) | Value::Num(Num { form: Form::Vector, space: None, .. }) if arguments.len() == 1 => {
                    let count = if let Value::Range(_) = value {
                        self.range(&value)?.1
                    } else {
                        g.len(self.num(&value)?.node) as f64
                    };
                    if count > limits::RUNS as f64 {
                        return Err(too_many_runs(count));
                    }
                    let node = self.num(&value)?.node;
                    numbers.extend_from_slice(&self.known(node, "a value of `each`")?);
                }
                _ => return Ok(None),
            }
        }
        if numbers.is_empty() { Err(Diagnostic::error("this `each` has no value")) } else { Ok(Some(numbers)) }
    }

    pub(super) fn pick(&mut self, sites: &[Each], picks: &[usize]) {
        for (site, &position) in sites.iter().zip(picks) {
            let pick = site
                .numbers
                .as_ref()
                .map_or(Pick::Argument(position), |numbers| Pick::Number(self.g.number(numbers[position])));
            self.scopes.picks.insert(site.span, pick);
        }
    }

    /// An argument or a clause as this run has it: its numbers if it is a few, else its text.
    pub(super) fn label(&mut self, expr: &Expr, value: Option<&Value>, sites: &[Each], picks: &[usize]) -> Shown {
        const MOST_ENTRIES: usize = 16;
        match value {
            _ if matches!(&expr.kind, ExprKind::Name(name) if name == "true" || name == "false") => {}
            Some(Value::Num(Num { form: Form::Scalar, node, .. })) => return Shown::Number(*node),
            Some(Value::Num(num @ Num { form: Form::Vector, node, .. }))
                if !num.is_function() && self.g.len(*node) <= MOST_ENTRIES =>
            {
                return Shown::Vector(*node);
            }
            _ => {}
        }
        let (mut text, mut rest) = (String::new(), expr.span);
        let piece = |span| self.input.files.text(span);
        for (site, &position) in sites.iter().zip(picks).filter(|(site, _)| site.span.lies_in(expr.span)) {
            text += piece(Span { end: site.span.start, ..rest });
            text += &site
                .numbers
                .as_ref()
                .map_or_else(|| piece(site.arguments[position].value.span).into(), |all| all[position].to_string());
            rest.start = site.span.end;
        }
        Shown::Text((text + piece(rest)).split_whitespace().collect::<Vec<_>>().join(" "))
    }
}
