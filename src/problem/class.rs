//! The classes of problems that a method can be written for.

use crate::eval::names::name_of;
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::{Expr, ExprKind};

/// What follows a method's `for`: a form, and the method's names for its parts.
#[derive(Clone, Debug)]
pub enum Class {
    Vi([String; 2]),
    Complementarity(String),
    Inclusion(Vec<String>),
    Equilibrium([String; 2]),
    FixedPoint(String),
    Hammerstein(Vec<String>),
    Common(Vec<Class>),
    Split(Box<Class>, String, Box<Class>),
}

impl Class {
    pub fn read(expr: &Expr) -> Result<Class> {
        let wrong = || {
            Diagnostic::error("this is not a class of problems that a method can be written for").at(expr.span).with_hint(
                "write vi(A, C), inclusion(A), inclusion(A, B), equilibrium(f, C), fixed_point(T), hammerstein(K, F), \
                 or a common(...) or split(..., D, ...) of them",
            )
        };
        let ExprKind::Call(form, parts) = &expr.kind else { return Err(wrong()) };
        let name = |position: usize| name_of(&parts[position].value).map(String::from).ok_or_else(wrong);
        let names = || (0..parts.len()).map(name).collect::<Result<Vec<_>>>();
        let inner = |position: usize| match Class::read(&parts[position].value)? {
            Class::Hammerstein(_) => Err(wrong()),
            class => Ok(class),
        };
        Ok(match (name_of(form), parts.len()) {
            (Some("vi"), 2) => Class::Vi([name(0)?, name(1)?]),
            (Some("complementarity"), 1) => Class::Complementarity(name(0)?),
            (Some("inclusion"), 1..=3) => Class::Inclusion(names()?),
            (Some("equilibrium"), 2) => Class::Equilibrium([name(0)?, name(1)?]),
            (Some("fixed_point"), 1) => Class::FixedPoint(name(0)?),
            (Some("hammerstein"), 2..=3) => Class::Hammerstein(names()?),
            (Some("common"), 2..) => Class::Common((0..parts.len()).map(inner).collect::<Result<_>>()?),
            (Some("split"), 3) => Class::Split(Box::new(inner(0)?), name(1)?, Box::new(inner(2)?)),
            _ => return Err(wrong()),
        })
    }

    pub fn names(&self) -> Vec<&str> {
        match self {
            Class::Vi(names) | Class::Equilibrium(names) => names.iter().map(String::as_str).collect(),
            Class::Inclusion(names) | Class::Hammerstein(names) => names.iter().map(String::as_str).collect(),
            Class::Complementarity(name) | Class::FixedPoint(name) => vec![name],
            Class::Common(parts) => parts.iter().flat_map(Class::names).collect(),
            Class::Split(first, link, second) => [first.names(), vec![link], second.names()].concat(),
        }
    }
}
