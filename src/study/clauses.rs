//! The clauses of a solve, sorted by kind and by case.

use super::variation::Assigned;
use crate::source::{Diagnostic, Result};
use crate::syntax::tree::{Binding, Clause, Expr};

pub const SETTINGS: [&str; 5] = ["seed", "start", "previous", "tol", "limit"];

/// What one case runs with. A case's own clauses replace the solve's, and its shows are added.
#[derive(Clone, Default)]
pub struct Clauses<'e> {
    pub case: Option<&'e str>,
    /// In the order of `SETTINGS`.
    pub settings: [Option<&'e Expr>; 5],
    pub params: Vec<Assigned<'e>>,
    pub until: Option<&'e Expr>,
    pub shows: Vec<&'e Binding>,
}

impl<'e> Clauses<'e> {
    /// One set for each case, or one alone if there is no case.
    pub fn by_case(clauses: &'e [Clause], params: &[&str]) -> Result<Vec<Self>> {
        let shared = Self::default().with(clauses, params)?;
        let mut cases: Vec<Self> = Vec::new();
        let mut names = rustc_hash::FxHashSet::default();
        for clause in clauses {
            let Clause::Case(name, own) = clause else { continue };
            if !names.insert(&name.text) {
                return Err(Diagnostic::error(format!("two cases are named `{}`", name.text)).at(name.span));
            }
            if let Some(Clause::Case(inner, _)) = own.iter().find(|clause| matches!(clause, Clause::Case(..))) {
                return Err(Diagnostic::error("one case cannot lie inside another")
                    .at(inner.span)
                    .with_hint("vary a clause with `each`"));
            }
            cases.push(Self { case: Some(&name.text), ..shared.clone() }.with(own, params)?);
        }
        Ok(if cases.is_empty() { vec![shared] } else { cases })
    }

    fn with(mut self, clauses: &'e [Clause], params: &[&str]) -> Result<Self> {
        let mut seen = Vec::new();
        for clause in clauses {
            let (name, span) = match clause {
                // Only `seed` is both a setting and a parameter, if the file has one of that name.
                Clause::Setting(name, value)
                    if params.contains(&name.text.as_str()) && !SETTINGS[1..].contains(&name.text.as_str()) =>
                {
                    self.params.retain(|known| known.0.text != name.text);
                    self.params.push((name, value));
                    (name.text.clone(), name.span)
                }
                Clause::Setting(name, value) => {
                    let position = SETTINGS.iter().position(|known| *known == name.text).ok_or_else(|| {
                        Diagnostic::error(format!("a solve has no setting `{}`", name.text))
                            .at(name.span)
                            .with_hint("the settings are `start`, `previous`, `tol`, `limit`, `seed` and the file's `param`s; a method's arguments follow its name")
                            .suggesting(&name.text, SETTINGS.into_iter().chain(params.iter().copied()))
                    })?;
                    self.settings[position] = Some(value);
                    (name.text.clone(), name.span)
                }
                Clause::Until(rule) => {
                    self.until = Some(rule);
                    ("until".into(), rule.span)
                }
                Clause::Show(binding) => {
                    self.shows.retain(|known| known.name.text != binding.name.text);
                    self.shows.push(binding);
                    (format!("show {}", binding.name.text), binding.name.span)
                }
                Clause::Case(..) => continue,
            };
            if seen.contains(&name) {
                let error = Diagnostic::error(format!("`{name}` is given twice")).at(span);
                return Err(if name == "until" { error.with_hint("join the conditions with `or`") } else { error });
            }
            seen.push(name);
        }
        Ok(self)
    }

    pub fn has_seed(&self) -> bool {
        self.settings[0].is_some() || self.params.iter().any(|own| own.0.text == "seed")
    }

    /// The expressions that are compiled with the method.
    pub fn compiled(&self) -> impl Iterator<Item = &'e Expr> {
        self.until.into_iter().chain(self.shows.iter().map(|show| &show.value))
    }
}
