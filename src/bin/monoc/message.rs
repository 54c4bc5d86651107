//! Errors and warnings as the user sees them.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::collections::HashSet;
use std::io::{self, IsTerminal};
use std::ops::Range;
use std::panic::PanicHookInfo;

use miette::{GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, NamedSource, Severity};
use monoc::{Diagnostic, Kind, Program};

use crate::console;

/// Different warnings printed in full; a sweep can raise one for each of its runs.
const WARNINGS_SHOWN: usize = 10;
/// Bytes of a long line kept on each side of a label's ends.
const MARGIN: usize = 60;
/// A line longer than this is cut down to its labels.
const LONG_LINE: usize = 240;
/// Lines of one label that are quoted.
const LABEL_LINES: usize = 6;

pub type Result<T> = std::result::Result<T, Error>;

/// A diagnostic apart from its source text, which makes it cheap to keep and to send to another rank.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub struct Message {
    is_warning: bool,
    pub text: String,
    hint: Option<String>,
    labels: Vec<(Range<usize>, Option<String>)>,
    /// The name of the file that they point into.
    file: Option<String>,
}

/// What ends the command with exit code 2.
#[derive(Debug)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub struct Error {
    message: Box<Message>,
    /// The file's name and text.
    source: Option<(String, String)>,
}

impl Error {
    pub fn new(text: impl Into<String>) -> Self {
        let message = Message { is_warning: false, text: text.into(), hint: None, labels: Vec::new(), file: None };
        Self { message: Box::new(message), source: None }
    }

    pub fn io(action: impl std::fmt::Display, cause: &io::Error) -> Self {
        let cause = cause.to_string().to_lowercase();
        Self::new(format!("{action}: {}", cause.split(" (os error").next().unwrap_or_default()))
    }

    pub fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.message.hint = Some(hint.into());
        self
    }

    pub fn print(&self) {
        self.message.print(self.source.as_ref().map(|(name, text)| (name.as_str(), text.as_str())));
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Self {
        let source = diagnostic.file().map(|(name, text)| (name.to_owned(), text.to_owned()));
        Self { message: Box::new(Message::from(&diagnostic)), source }
    }
}

impl From<&Diagnostic> for Message {
    fn from(diagnostic: &Diagnostic) -> Self {
        let labels = miette::Diagnostic::labels(diagnostic).into_iter().flatten();
        Self {
            is_warning: diagnostic.kind() == Kind::Warning,
            text: diagnostic.message().into(),
            hint: diagnostic.hint().map(Into::into),
            file: diagnostic.file().map(|(name, _)| name.to_owned()),
            labels: labels.map(|at| (at.offset()..at.offset() + at.len(), at.label().map(Into::into))).collect(),
        }
    }
}

impl Message {
    fn print(&self, source: Option<(&str, &str)>) {
        let wants_colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|v| v.is_empty());
        let theme = if wants_colour { GraphicalTheme::unicode() } else { GraphicalTheme::unicode_nocolor() };
        console::say(self.render(source, theme).trim_end());
    }

    fn render(&self, source: Option<(&str, &str)>, mut theme: GraphicalTheme) -> String {
        theme.characters.error = "error:".into();
        theme.characters.warning = "warning:".into();
        let mut diagnostic = MietteDiagnostic::new(printable(&self.text));
        diagnostic.severity = Some(if self.is_warning { Severity::Warning } else { Severity::Error });
        diagnostic.help = self.hint.as_deref().map(printable);
        let mut quoted = None;
        if let (Some((name, text)), Some((first, _))) = (source, self.labels.first()) {
            let (excerpt, ranges) = excerpt(text, self.labels.iter().map(|(range, _)| range.clone()));
            let labels = ranges.into_iter().zip(&self.labels);
            diagnostic.labels =
                Some(labels.map(|(range, (_, text))| LabeledSpan::new_with_span(text.clone(), range)).collect());
            // The place is named here because the excerpt's columns are not the file's.
            let before = &text[..text.floor_char_boundary(first.start)];
            let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
            let place = format!("{}:{}:{column}", printable(name), before.matches('\n').count() + 1);
            quoted = Some(NamedSource::new(place, excerpt));
        }
        let mut report = miette::Report::new(diagnostic);
        if let Some(quoted) = quoted {
            report = report.with_source_code(quoted);
        }
        let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false).without_primary_span_start();
        let mut rendered = String::new();
        match handler.render_report(&mut rendered, report.as_ref()) {
            Ok(()) => rendered.trim_start().into(),
            Err(_) => self.text.clone(),
        }
    }
}

/// Reports a panic as what it is, a fault of ours.
pub fn own_fault(panic: &PanicHookInfo) {
    let place = panic.location().map(|place| format!(" ({place})")).unwrap_or_default();
    let error = Error::new(format!("internal error: {}{place}", panic.payload_as_str().unwrap_or("a panic")));
    error.with_hint("this is a fault in monoc, not in your file; please report it").print();
    let backtrace = Backtrace::capture();
    if backtrace.status() == BacktraceStatus::Captured {
        console::say(&backtrace.to_string());
    }
}

/// Prints the warnings that compiling raised.
pub fn warn_about(program: &Program) {
    warn(program, &of_program(program));
}

pub fn of_program(program: &Program) -> Vec<Message> {
    program.warnings().iter().map(Message::from).collect()
}

/// Prints each different warning once.
pub fn warn<'a>(program: &Program, warnings: impl IntoIterator<Item = &'a Message>) {
    let mut seen = HashSet::new();
    for warning in warnings {
        let place = warning.labels.first().map(|(range, _)| range);
        if seen.insert((&warning.text, place)) && seen.len() <= WARNINGS_SHOWN {
            warning.print(program.sources().find(|(name, _)| warning.file.as_deref() == Some(name)));
        }
    }
    if seen.len() > WARNINGS_SHOWN {
        console::say(&format!("... and {} more warnings; --json lists them all.", seen.len() - WARNINGS_SHOWN));
    }
}

/// A file's control characters must not reach the terminal.
fn printable_char(c: char) -> char {
    if c.is_control() && !matches!(c, '\n' | '\t') { char::REPLACEMENT_CHARACTER } else { c }
}

fn printable(text: &str) -> String {
    text.chars().map(printable_char).collect()
}

/// The text up to the last label with its long lines cut, and where the labels lie in that. Line numbers are kept.
fn excerpt(text: &str, labels: impl Iterator<Item = Range<usize>>) -> (String, Vec<Range<usize>>) {
    let shorten = |range: Range<usize>| {
        let start = text.floor_char_boundary(range.start);
        let end = text.floor_char_boundary(range.end).max(start);
        let mut breaks = text[start..end].match_indices('\n');
        [start, breaks.nth(LABEL_LINES - 1).map_or(end, |(offset, _)| start + offset)]
    };
    let ends: Vec<usize> = labels.flat_map(shorten).collect();
    let last = ends.iter().copied().max().unwrap_or(0);
    let mut moved = vec![None; ends.len()];
    let mut kept = String::new();
    let mut line_start = 0;
    for line in text.split_inclusive('\n') {
        let span = line_start..=line_start + line.len();
        let mut anchors: Vec<usize> = ends.iter().copied().filter(|end| span.contains(end)).collect();
        if anchors.is_empty() {
            anchors.push(line_start);
        }
        let mut is_cutting = false;
        for (offset, c) in line.char_indices() {
            let at = line_start + offset;
            for (_, place) in ends.iter().zip(&mut moved).filter(|(end, _)| **end == at) {
                *place = Some(kept.len());
            }
            let is_kept = c == '\n' || line.len() <= LONG_LINE || anchors.iter().any(|a| a.abs_diff(at) <= MARGIN);
            if is_kept && c != '\r' {
                kept.push(printable_char(c));
            } else if !is_kept && !is_cutting {
                kept.push('…');
            }
            is_cutting = !is_kept;
        }
        if line_start > last {
            break;
        }
        line_start += line.len();
    }
    // A label at the very end points just after the last thing written, where miette can draw it.
    let end = kept.trim_end().len();
    if moved.chunks(2).any(|label| label[0].is_none()) {
        kept.truncate(end);
        kept.push(' ');
    }
    let place = |moved: Option<usize>| moved.unwrap_or(end).min(kept.len());
    let ranges = moved.chunks(2).map(|label| place(label[0])..place(label[1]).max(place(label[0]))).collect();
    (kept, ranges)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rendered(text: &str, range: Range<usize>) -> String {
        let labels = vec![(range, Some("here".into()))];
        let message = Message { is_warning: false, text: "wrong".into(), hint: None, labels, file: None };
        message.render(Some(("a b/c.mono", text)), GraphicalTheme::unicode_nocolor())
    }

    #[test]
    fn a_huge_line_is_cut_around_the_label_and_keeps_its_true_column() {
        let text = format!("let a = 1\nshow s = {}oops{}\n", "λ + ".repeat(50_000), " + 1".repeat(50_000));
        let start = text.find("oops").unwrap();
        let output = rendered(&text, start..start + 4);
        assert!(output.len() < 1000, "{output}");
        assert!(output.contains("a b/c.mono:2:200010") && output.contains("λ + oops + 1"), "{output}");
    }

    #[test]
    fn every_range_of_an_awkward_text_is_drawn() {
        let text = "λ\u{1b}[2J = (\r\n\n\t1 +\n\n";
        for start in 0..text.len() + 2 {
            for end in start..text.len() + 2 {
                let output = rendered(text, start..end);
                assert!(output.contains("c.mono:") && !output.contains('\u{1b}'), "{start}..{end}: {output}");
            }
        }
    }
}
