//! Runs as text, JSON, tables, plots and a web page. Nothing here opens a file.

pub mod csv;
pub mod html;
pub mod json;
mod latex;
mod markdown;
mod names;
pub mod number;
mod plot;
mod remarks;
mod table;
pub mod text;

use std::io::{self, Write};

use monoc::{Label, Run, Value};

pub use plot::{Abscissa, PlotFormat, Plotted};

/// Everything that one `monoc run` produced.
pub struct Results<'a> {
    pub file: &'a str,
    pub source: &'a str,
    /// What `--set` changed.
    pub params: &'a [(String, String)],
    pub compile_seconds: f64,
    pub shows: &'a [(String, Value)],
    /// Every run that was asked for; an interrupted study has fewer `runs`.
    pub labels: &'a [Label],
    pub runs: &'a [Run],
    pub warnings: Vec<String>,
    /// In the order of `runs`.
    pub run_warnings: Vec<Vec<String>>,
}

impl<'a> Results<'a> {
    fn solves(&self) -> impl Iterator<Item = names::SolveRuns<'a>> {
        self.runs.chunk_by(|a, b| a.label.solve == b.label.solve).map(names::SolveRuns::new)
    }
}

#[derive(Clone, Copy)]
pub enum TableFormat {
    Markdown,
    Csv,
    Latex,
}

impl TableFormat {
    pub fn write(self, out: &mut dyn Write, study: &Results) -> io::Result<()> {
        match self {
            TableFormat::Markdown => markdown::write(out, study),
            TableFormat::Csv => csv::write_runs(out, study),
            TableFormat::Latex => latex::write(out, study),
        }
    }
}

/// "1 run", "2 runs".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The names and values of a run's shown numbers, in the order of its samples' `show`.
fn shown_numbers(run: &Run) -> impl Iterator<Item = (&str, f64)> {
    run.show.iter().filter_map(|(name, value)| match value {
        Value::Number(number) => Some((name.as_str(), *number)),
        _ => None,
    })
}

/// Text as it must stand in HTML or SVG.
fn escape_xml(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\r' => {}
            '\n' | '\t' => escaped.push(c),
            '\0'..='\u{1f}' | '\u{fffe}' | '\u{ffff}' => escaped.push(char::REPLACEMENT_CHARACTER),
            _ => escaped.push(c),
        }
    }
    escaped
}
