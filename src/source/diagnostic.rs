//! Errors and warnings, kept structured until the edge prints them.

use std::fmt;
use std::sync::Arc;

use super::{Files, Span};

/// What kind of thing a [`Diagnostic`] reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// A mistake in the program, its data or a call.
    Mistake,
    /// One of the documented limits was passed.
    Limit,
    /// A fault in monoc itself.
    Bug,
    /// Something doubtful that does not stop the program.
    Warning,
}

/// An error or a warning, with its place in the source and a hint where there is one.
#[derive(Clone, Debug)]
pub struct Diagnostic(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: Kind,
    message: String,
    hint: Option<String>,
    labels: Vec<(Span, Option<String>)>,
    source: Option<Arc<miette::NamedSource<String>>>,
}

/// The result of anything that can be set up wrongly. Not converging is a status, not an error.
pub type Result<T, E = Diagnostic> = std::result::Result<T, E>;

impl Diagnostic {
    fn new(kind: Kind, message: String) -> Self {
        Self(Box::new(Details { kind, message, hint: None, labels: Vec::new(), source: None }))
    }

    pub(crate) fn error(message: impl Into<String>) -> Self {
        Self::new(Kind::Mistake, message.into())
    }

    pub(crate) fn warning(message: impl Into<String>) -> Self {
        Self::new(Kind::Warning, message.into())
    }

    /// `what` is past `limit`, as in "an array of 1e15 entries" and "268435456 entries".
    pub(crate) fn limit(what: impl fmt::Display, limit: impl fmt::Display) -> Self {
        Self::new(Kind::Limit, format!("{what} is past the limit of {limit}"))
    }

    pub(crate) fn bug(message: impl fmt::Display) -> Self {
        Self::new(Kind::Bug, format!("internal error: {message}"))
            .with_hint("this is a fault in monoc, not in your file; please report it")
    }

    /// Places the diagnostic, unless it has a place already.
    pub(crate) fn at(mut self, span: Span) -> Self {
        if self.0.labels.is_empty() {
            self.0.labels.push((span, None));
        }
        self
    }

    pub(crate) fn with_label(mut self, span: Span, text: impl Into<String>) -> Self {
        self.0.labels.push((span, Some(text.into())));
        self
    }

    pub(crate) fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    /// Hints at the candidate that `name` is most likely a misspelling of, if any is close.
    pub(crate) fn suggesting<'a>(self, name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Self {
        let allowed = (name.chars().count() / 3).max(1);
        let distance = |other: &str| strsim::damerau_levenshtein(&name.to_lowercase(), &other.to_lowercase());
        // A distance takes the product of the lengths to find.
        let is_comparable = |other: &&str| name.len().max(other.len()) <= 256;
        let nearest = candidates.into_iter().filter(is_comparable).map(|other| (distance(other), other)).min();
        match nearest {
            Some((edits, other)) if edits <= allowed && edits < name.chars().count() => {
                self.with_hint(format!("did you mean `{other}`?"))
            }
            _ => self,
        }
    }

    /// Moves a diagnostic that points into a standard method to the user's own text.
    pub(crate) fn out_of_standard(mut self, span: Span, label: impl Into<String>) -> Self {
        self.0.labels.retain(|(span, _)| !span.is_standard());
        self.with_label(span, label)
    }

    /// Points at the call too, when the fault lies in the body of what was called.
    pub(crate) fn called_from(self, span: Span) -> Self {
        match self.0.labels[..] {
            _ if span.is_standard() || span == Span::default() => self,
            [(own, _)] if !own.lies_in(span) => self.with_label(span, "in this call"),
            _ => self,
        }
    }

    /// Moves a diagnostic whose places lie in another text.
    pub(crate) fn moved(mut self, span: Span, label: impl Into<String>) -> Self {
        self.0.labels.clear();
        self.with_label(span, label)
    }

    pub(crate) fn continued(mut self, text: impl AsRef<str>) -> Self {
        self.0.message += text.as_ref();
        self
    }

    pub(crate) fn is_at(&self, span: Span) -> bool {
        self.0.labels.first().is_some_and(|label| label.0 == span)
    }

    pub(crate) fn is_in_standard(&self) -> bool {
        self.0.labels.iter().any(|(span, _)| span.is_standard())
    }

    /// Attaches the first of the user's files that it points into. Its places in any other go into the hint.
    pub(crate) fn with_source(mut self, files: &Files) -> Self {
        let own = || self.0.labels.iter().filter(|(span, _)| !span.is_standard());
        let file = own().next().map(|(span, _)| span.file).unwrap_or_default();
        let elsewhere = own().filter(|(span, _)| span.file != file).map(|(span, label)| {
            let line = files.text(Span { start: 0, end: span.start, ..*span }).matches('\n').count() + 1;
            format!("{}: {}:{line}", label.as_deref().unwrap_or("see"), files.named(span.file).name())
        });
        self.0.hint = self.0.hint.iter().cloned().chain(elsewhere).reduce(|hint, place| format!("{hint}; {place}"));
        self.0.labels.retain(|(span, _)| span.file == file);
        self.0.source.get_or_insert_with(|| files.named(file).clone());
        self
    }

    /// Whether this is a mistake, a limit, a bug or a warning.
    pub fn kind(&self) -> Kind {
        self.0.kind
    }

    /// What is wrong, in one sentence.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// How to put it right.
    pub fn hint(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }

    /// The name and the text of the source that it points into.
    pub fn file(&self) -> Option<(&str, &str)> {
        self.0.source.as_ref().map(|source| (source.name(), source.inner().as_str()))
    }

    /// The line and column in the source, both counted from 1.
    pub fn position(&self) -> Option<(usize, usize)> {
        let start = self.0.labels.first()?.0.start as usize;
        let before = self.0.source.as_ref()?.inner().get(..start)?;
        let line = before.rsplit('\n').next().unwrap_or_default();
        Some((before.matches('\n').count() + 1, line.chars().count() + 1))
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Diagnostic {}

impl miette::Diagnostic for Diagnostic {
    fn severity(&self) -> Option<miette::Severity> {
        Some(if self.0.kind == Kind::Warning { miette::Severity::Warning } else { miette::Severity::Error })
    }

    fn help<'a>(&'a self) -> Option<Box<dyn fmt::Display + 'a>> {
        self.0.hint.as_ref().map(|hint| Box::new(hint) as _)
    }

    fn source_code(&self) -> Option<&dyn miette::SourceCode> {
        self.0.source.as_ref().map(|source| source.as_ref() as _)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = miette::LabeledSpan> + '_>> {
        self.0.source.as_ref()?;
        Some(Box::new(self.0.labels.iter().map(|(span, text)| {
            miette::LabeledSpan::new(text.clone(), span.start as usize, span.end.saturating_sub(span.start) as usize)
        })))
    }
}
