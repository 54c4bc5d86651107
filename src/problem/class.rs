//! The classes of problems that a method can be written for.

use crate::eval::names::{is_called, name_of};
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::{Expr, ExprKind, Method};

/// The built-in functions whose first argument is a map or a function.
pub const MAP_TAKERS: [&str; 11] = [
    "resolvent",
    "prox",
    "grad",
    "subdiff",
    "adjoint",
    "yosida",
    "lipschitz",
    "cocoercive",
    "opnorm",
    "conjugate",
    "bregman",
];
const SET_TAKERS: [&str; 5] = ["project", "metric_project", "distance", "normal_cone", "outer"];

/// What follows a method's `for`: a form, and the method's names for its parts.
#[derive(Clone, Debug)]
pub enum Class {
    Vi([String; 2]),
    /// `vi(A, g, C)`
    Mixed(TermNames),
    Bilevel(String, Box<Class>),
    Quasi([String; 2]),
    Complementarity(String),
    Inclusion(Vec<String>),
    Minimize(TermNames),
    Equilibrium([String; 2]),
    /// The players' functions, or one family of them, and the set.
    Nash(Vec<String>, String),
    FixedPoint(String),
    Hammerstein(Vec<String>),
    /// A bare name among the parts of another class.
    Set(String),
    Common(Vec<Class>),
    /// `common(p)`, whose names are families.
    Family(Box<Class>),
    Split(Box<Class>, String, Box<Class>),
    Equality(Box<[(Class, String); 2]>),
}

/// The names for the terms of a sum.
#[derive(Clone, Debug, Default)]
pub struct TermNames {
    pub first: String,
    pub function: Option<String>,
    pub set: Option<String>,
    /// h and L.
    pub composed: Option<[String; 2]>,
}

impl Class {
    pub fn of(method: &Method) -> Result<Class> {
        Class::read(&method.class, method)
    }

    fn read(expr: &Expr, method: &Method) -> Result<Class> {
        let wrong = || {
            Diagnostic::error("this is not a class of problems that a method can be written for")
                .at(expr.span)
                .with_hint(
                    "write vi(A, C), vi(A, g, C), qvi(A, K), inclusion(A, B), minimize(f, C), minimize(f, g, h, L), \
                 equilibrium(f, C), nash(f1, f2, C), fixed_point(T), hammerstein(K, F), split(C, A, Q), \
                 split_equality(C, A, Q, B), or a common(...), split(..., D, ...) or vi(F, ...) of them",
                )
        };
        let ExprKind::Call(form, parts) = &expr.kind else { return Err(wrong()) };
        let name = |position: usize| name_of(&parts[position].value).map(String::from).ok_or_else(wrong);
        let names = || (0..parts.len()).map(name).collect::<Result<Vec<_>>>();
        let inner = |position: usize| match name(position)
            .map(Class::Set)
            .or_else(|_| Class::read(&parts[position].value, method))?
        {
            Class::Hammerstein(_) => Err(wrong()),
            class => Ok(class),
        };
        // The body shows whether a name is for a function or a set. Where it does not, a small letter is a function's.
        let is_function = |name: &str, by_letter: bool| {
            is_called(method, name, &MAP_TAKERS)
                || (by_letter && name.starts_with(char::is_lowercase) && !is_called(method, name, &SET_TAKERS))
        };
        let terms = |function: Option<usize>, set: Option<usize>, composed: Option<usize>| {
            let composed = composed.map(|at| Ok::<_, Diagnostic>([name(at)?, name(at + 1)?])).transpose()?;
            Ok::<_, Diagnostic>(TermNames {
                first: name(0)?,
                function: function.map(name).transpose()?,
                set: set.map(name).transpose()?,
                composed,
            })
        };
        Ok(match (name_of(form), parts.len()) {
            (Some("vi"), 2) if name(1).is_err() => Class::Bilevel(name(0)?, Box::new(inner(1)?)),
            (Some("vi"), 2) if is_function(&name(1)?, false) => Class::Mixed(terms(Some(1), None, None)?),
            (Some("vi"), 2) => Class::Vi([name(0)?, name(1)?]),
            (Some("vi"), 3) => Class::Mixed(terms(Some(1), Some(2), None)?),
            (Some("qvi"), 2) => Class::Quasi([name(0)?, name(1)?]),
            (Some("complementarity"), 1) => Class::Complementarity(name(0)?),
            (Some("inclusion"), 1..=3) => Class::Inclusion(names()?),
            (Some("minimize"), 1) => Class::Minimize(terms(None, None, None)?),
            (Some("minimize"), 2) if is_function(&name(1)?, true) => Class::Minimize(terms(Some(1), None, None)?),
            (Some("minimize"), 2) => Class::Minimize(terms(None, Some(1), None)?),
            (Some("minimize"), 3) if is_function(&name(2)?, false) => Class::Minimize(terms(None, None, Some(1))?),
            (Some("minimize"), 3) => Class::Minimize(terms(Some(1), Some(2), None)?),
            (Some("minimize"), 4) => Class::Minimize(terms(Some(1), None, Some(2))?),
            (Some("equilibrium"), 2) => Class::Equilibrium([name(0)?, name(1)?]),
            (Some("nash"), count @ 2..) => {
                Class::Nash((0..count - 1).map(name).collect::<Result<_>>()?, name(count - 1)?)
            }
            (Some("fixed_point"), 1) => Class::FixedPoint(name(0)?),
            (Some("hammerstein"), 2..=3) => Class::Hammerstein(names()?),
            (Some("common"), 1) => Class::Family(Box::new(inner(0)?)),
            (Some("common"), 2..) => Class::Common((0..parts.len()).map(inner).collect::<Result<_>>()?),
            (Some("split"), 3) => Class::Split(Box::new(inner(0)?), name(1)?, Box::new(inner(2)?)),
            (Some("split_equality"), 4) => Class::Equality(Box::new([(inner(0)?, name(1)?), (inner(2)?, name(3)?)])),
            _ => return Err(wrong()),
        })
    }
}
