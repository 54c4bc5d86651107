//! Matches the arguments of a call with the parameters of what is called.

use super::Checker;
use super::value::Value;
use crate::source::{Diagnostic, Result, Span};
use crate::syntax::tree::Name;

/// An argument as written, or its value.
#[derive(Clone)]
pub struct Given<T = Value> {
    pub name: Option<Name>,
    pub value: T,
    pub span: Span,
}

impl Given {
    pub fn unnamed(value: Value, span: Span) -> Self {
        Self { name: None, value, span }
    }
}

/// The argument for each parameter, if there is one.
pub fn by_parameter<T>(callee: &str, parameters: &[&str], arguments: Vec<Given<T>>) -> Result<Vec<Option<Given<T>>>> {
    let mut matched: Vec<Option<Given<T>>> = parameters.iter().map(|_| None).collect();
    let count = arguments.len();
    for (position, argument) in arguments.into_iter().enumerate() {
        let position = match &argument.name {
            Some(name) => parameters.iter().position(|known| *known == name.text).ok_or_else(|| {
                Diagnostic::error(format!("{callee} has no argument `{}`", name.text))
                    .at(name.span)
                    .with_hint(takes(parameters))
                    .suggesting(&name.text, parameters.iter().copied())
            })?,
            None if position < parameters.len() => position,
            None => {
                let error = Diagnostic::error(format!("{callee} is given {count} arguments, which is too many"));
                return Err(error.at(argument.span).with_hint(takes(parameters)));
            }
        };
        if matched[position].is_some() {
            return Err(Diagnostic::error(format!("`{}` is given twice", parameters[position])).at(argument.span));
        }
        matched[position] = Some(argument);
    }
    Ok(matched)
}

fn takes(parameters: &[&str]) -> String {
    if parameters.is_empty() { "it takes none".into() } else { format!("it takes ({})", parameters.join(", ")) }
}

pub fn missing(callee: &str, parameter: &str, parameters: &[&str]) -> Diagnostic {
    Diagnostic::error(format!("{callee} needs its argument `{parameter}`")).with_hint(takes(parameters))
}

/// The arguments of a built-in function by position. The required ones are there.
pub struct Arguments {
    pub given: Vec<Option<Given>>,
    pub span: Span,
}

impl std::ops::Index<usize> for Arguments {
    type Output = Value;

    fn index(&self, position: usize) -> &Value {
        self.get(position).expect("a built-in function reads only its required arguments this way")
    }
}

impl Arguments {
    pub fn get(&self, position: usize) -> Option<&Value> {
        self.given.get(position)?.as_ref().map(|given| &given.value)
    }

    pub fn values(&self) -> impl Iterator<Item = &Value> {
        self.given.iter().flatten().map(|given| &given.value)
    }

    pub fn span_of(&self, position: usize) -> Span {
        self.given.get(position).and_then(Option::as_ref).map_or(self.span, |given| given.span)
    }

    /// Converts a required argument, with errors placed at it.
    pub fn take<'a, T>(
        &self,
        checker: &mut Checker<'a>,
        position: usize,
        convert: impl FnOnce(&mut Checker<'a>, &Value) -> Result<T>,
    ) -> Result<T> {
        convert(checker, &self[position]).map_err(|error| error.at(self.span_of(position)))
    }

    pub fn optional<'a, T>(
        &self,
        checker: &mut Checker<'a>,
        position: usize,
        convert: impl FnOnce(&mut Checker<'a>, &Value) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(position).map(|_| self.take(checker, position, convert)).transpose()
    }
}
