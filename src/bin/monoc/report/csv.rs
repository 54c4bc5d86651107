//! CSV for other programs: a row for each run or sample, at full precision.

use std::io::{self, Write};

use monoc::{Run, Value};

use super::names::distinct;
use super::number::{self, exact};
use super::{Results, shown_numbers};

/// Entries of a vector that a cell spells out.
const ENTRIES: usize = 100;

pub fn write_runs(out: &mut dyn Write, study: &Results) -> io::Result<()> {
    type Part = fn(&Run) -> &[(String, Value)];
    let parts: [(&str, Part); 3] =
        [("argument", |run| &run.label.arguments), ("setting", |run| &run.label.settings), ("show", |run| &run.show)];
    let own = ["solve", "case", "method", "status", "iterations", "evaluations", "residual", "seconds", "rate"];
    let mut headings: Vec<String> = own.map(Into::into).into();
    let is_refined = study.runs.iter().any(|run| run.discretisation_error.is_some());
    headings.extend(is_refined.then(|| "discretisation_error".into()));
    let has_labels = study.runs.iter().any(|run| run.label.label.is_some());
    headings.extend(has_labels.then(|| "label".into()));
    let mut columns = Vec::new();
    for (prefix, part) in parts {
        for name in distinct(study.runs.iter().flat_map(part).map(|(name, _)| name.as_str())) {
            add_heading(&mut headings, prefix, name);
            columns.push((part, name));
        }
    }
    let rows = study.runs.iter().map(|run| {
        let (label, outcome) = (&run.label, &run.outcome);
        let mut row = vec![text(&label.solve), text(label.case.as_deref().unwrap_or_default()), text(&label.method)];
        row.extend([outcome.status.to_string(), outcome.iterations.to_string(), outcome.evaluations.to_string()]);
        row.extend([exact(outcome.residual), exact(outcome.seconds), outcome.rate.map(exact).unwrap_or_default()]);
        row.extend(is_refined.then(|| run.discretisation_error.map(exact).unwrap_or_default()));
        row.extend(has_labels.then(|| text(label.label.as_deref().unwrap_or_default())));
        row.extend(columns.iter().map(|(part, name)| match part(run).iter().find(|(known, _)| known == name) {
            Some((_, Value::Number(number))) => exact(*number),
            Some((_, other)) => text(&number::value(other, ENTRIES, 17)),
            None => String::new(),
        }));
        row
    });
    write(out, headings, rows)
}

pub fn write_trace(out: &mut dyn Write, run: &Run) -> io::Result<()> {
    let mut headings: Vec<String> = ["iteration", "evaluations", "seconds", "residual"].map(Into::into).into();
    shown_numbers(run).for_each(|(name, _)| add_heading(&mut headings, "show", name));
    let shown = shown_numbers(run).count();
    let rows = run.trace.iter().map(|sample| {
        let own = [
            sample.iteration.to_string(),
            sample.evaluations.to_string(),
            exact(sample.seconds),
            exact(sample.residual),
        ];
        own.into_iter().chain((0..shown).map(|k| sample.show.get(k).copied().map(exact).unwrap_or_default())).collect()
    });
    write(out, headings, rows)
}

fn write(out: &mut dyn Write, headings: Vec<String>, rows: impl Iterator<Item = Vec<String>>) -> io::Result<()> {
    let mut writer = ::csv::Writer::from_writer(out);
    for row in [headings].into_iter().chain(rows) {
        writer.write_record(row)?;
    }
    writer.flush()
}

/// The user's name as a heading, prefixed if another column has it.
fn add_heading(headings: &mut Vec<String>, prefix: &str, name: &str) {
    headings.push(if headings.iter().any(|known| known == name) { format!("{prefix}.{name}") } else { text(name) });
}

/// A spreadsheet would run a cell that begins like a formula; a leading apostrophe keeps it text.
fn text(text: &str) -> String {
    if text.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{text}") } else { text.into() }
}
