//! Text to tree. Only this stage knows pest.
//!
//! `plain` respells the text and `layout` settles its brackets and line breaks; the grammar reads what they leave.
//! `statement`, `step` and `expression` build the tree, and `explain` words the grammar's failures.

mod explain;
mod expression;
mod layout;
mod plain;
mod statement;
mod step;
#[cfg(test)]
mod tests;
pub mod tree;

use pest::Parser;

use crate::limits;
use crate::source::{Diagnostic, FileId, Result};
use grammar::{Grammar, Rule};
use plain::Plain;
use tree::{Expr, Name, Statement};

mod grammar {
    // Keywords are rules in capitals.
    #![allow(clippy::upper_case_acronyms)]

    #[derive(pest_derive::Parser)]
    #[grammar = "../grammar/mono.pest"]
    pub struct Grammar;
}

type Pair<'a> = pest::iterators::Pair<'a, Rule>;
type Pairs<'a> = pest::iterators::Pairs<'a, Rule>;

/// Parses a file.
pub fn parse(text: &str, file: FileId) -> Result<Vec<Statement>> {
    let (plain, marked) = prepare(text, file)?;
    Builder { plain: &plain }.file(read(Rule::file, &plain, &marked)?)
}

/// Parses one expression, such as the value of a `--set`.
pub fn parse_expression(text: &str, file: FileId) -> Result<Expr> {
    let (plain, marked) = prepare(text, file)?;
    let expression = Parts(read(Rule::lone_expression, &plain, &marked)?).next()?;
    Builder { plain: &plain }.expression(expression, Depth::default())
}

/// The plain text, and a copy with the marks that the grammar needs.
fn prepare(text: &str, file: FileId) -> Result<(Plain<'_>, String)> {
    if text.len() > limits::SOURCE_BYTES {
        let what = format!("a source text of {} bytes", text.len());
        return Err(Diagnostic::limit(what, format!("{} bytes", limits::SOURCE_BYTES))
            .with_hint("keep large arrays in data files and `load` them"));
    }
    let mut plain = Plain::new(text, file)?;
    let layout::LineJoiner { joined, marked } = layout::settle(&plain)?;
    plain.text = joined;
    Ok((plain, marked))
}

fn read<'a>(rule: Rule, plain: &Plain, marked: &'a str) -> Result<Pairs<'a>> {
    Grammar::parse(rule, marked).map_err(|error| explain::explain(plain, &error))
}

/// Turns the grammar's pairs into the tree.
struct Builder<'a> {
    plain: &'a Plain<'a>,
}

impl Builder<'_> {
    fn span(&self, pair: &Pair) -> crate::source::Span {
        let span = pair.as_span();
        self.plain.span(span.start(), span.start() + span.as_str().trim_ascii_end().len())
    }

    fn name(&self, pair: Pair) -> Name {
        Name { text: pair.as_str().to_owned(), span: self.span(&pair) }
    }
}

/// How deep in the tree a node lies. Bounding it lets every later stage recurse.
#[derive(Clone, Copy, Default)]
struct Depth {
    nesting: usize,
    /// The `else if`s passed on the way, which have a larger allowance.
    branches: usize,
    /// Whether a block encloses it, where a method's own steps have no meaning.
    in_block: bool,
}

/// The children of a pair, taken in the grammar's order.
struct Parts<'a>(Pairs<'a>);

impl<'a> Parts<'a> {
    fn of(pair: Pair<'a>) -> Self {
        Self(pair.into_inner())
    }

    fn next(&mut self) -> Result<Pair<'a>> {
        self.0.next().ok_or_else(|| Diagnostic::bug("the grammar and the tree builder disagree"))
    }

    /// The next child, if it is of this rule.
    fn take(&mut self, rule: Rule) -> Option<Pair<'a>> {
        self.0.peek().filter(|pair| pair.as_rule() == rule).and_then(|_| self.0.next())
    }

    /// The next child of this rule, passing over keywords and punctuation.
    fn find(&mut self, rule: Rule) -> Result<Pair<'a>> {
        loop {
            let pair = self.next()?;
            if pair.as_rule() == rule {
                return Ok(pair);
            }
        }
    }
}

fn too_deep() -> Diagnostic {
    Diagnostic::limit("the nesting here", format!("{} levels", limits::NESTING))
        .with_hint("give some of the inner parts names of their own")
}
