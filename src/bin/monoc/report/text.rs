//! What `monoc run` prints by default.

use std::io::{self, Write};

use monoc::{Run, Value};
use unicode_width::UnicodeWidthStr;

use super::names::SolveRuns;
use super::remarks::{Flag, remarks};
use super::{Results, number, shown_numbers};

/// Entries of a vector that is printed in full.
const ENTRIES: usize = 12;
/// Columns of a matrix that is printed by rows.
const COLUMNS: usize = 8;
/// Entries along each axis of any other matrix or stack.
const CORNERS: usize = 3;
const DIGITS: usize = 6;
/// Digits of a top-level `show`, which the file asked for by name.
const SHOW_DIGITS: usize = 10;
/// A solve with more runs than this prints only their table.
const DETAILED_RUNS: usize = 12;
/// A solve with more runs than this leaves out their solutions.
const COMPARED_RUNS: usize = 4;

pub fn write(out: &mut dyn Write, study: &Results) -> io::Result<()> {
    if study.shows.is_empty() && study.labels.is_empty() {
        return writeln!(out, "Nothing to do: the file has no `solve` and no `show`.");
    }
    for line in shows(study) {
        writeln!(out, "{line}")?;
    }
    for (position, solve) in study.solves().enumerate() {
        if position > 0 || !study.shows.is_empty() {
            writeln!(out)?;
        }
        writeln!(out, "{}", solve.name)?;
        write_table(out, &solve)?;
        for line in
            details(&solve).into_iter().chain(Flag::among(solve.runs).map(Flag::explanation)).chain(remarks(&solve))
        {
            writeln!(out, "  {line}")?;
        }
    }
    Ok(())
}

/// The top-level values, one on a line.
pub(super) fn shows(study: &Results) -> impl Iterator<Item = String> {
    study.shows.iter().map(|(name, value)| format!("{name} = {}", number::value(value, 2 * ENTRIES, SHOW_DIGITS)))
}

struct Column {
    cells: Vec<String>,
    is_text: bool,
}

fn write_table(out: &mut dyn Write, solve: &SolveRuns) -> io::Result<()> {
    let mut columns = Vec::new();
    // A column in which no run has anything is left out.
    let mut add = |heading: &str, is_text, cell: &dyn Fn(usize, &Run) -> Option<String>| {
        let cells = solve.runs.iter().enumerate().map(|(index, run)| cell(index, run).unwrap_or_default());
        let cells: Vec<String> = [heading.to_owned()].into_iter().chain(cells).collect();
        if cells[1..].iter().any(|cell| !cell.is_empty()) {
            columns.push(Column { cells, is_text });
        }
    };
    add("case", true, &|index, _| Some(solve.cases[index].clone()));
    add("method", true, &|index, _| Some(solve.methods[index].clone()));
    add("status", true, &|_, run| Some(run.outcome.status.to_string()));
    add("iterations", false, &|_, run| Some(run.outcome.iterations.to_string()));
    add("evaluations", false, &|_, run| Some(run.outcome.evaluations.to_string()));
    add("residual", false, &|_, run| Some(number::scientific(run.outcome.residual, 2)));
    add("rate", false, &|_, run| run.outcome.rate.map(number::rate));
    add("time", false, &|_, run| Some(number::time(run.outcome.seconds)));
    add("discretisation error", false, &|_, run| run.discretisation_error.map(|error| number::scientific(error, 2)));
    for name in solve.shown() {
        let shown = |run: &Run| shown_numbers(run).find(|(shown, _)| *shown == name).map(|(_, value)| value);
        add(name, false, &|_, run| shown(run).map(|value| number::general(value, DIGITS)));
    }
    let widths: Vec<usize> =
        columns.iter().map(|c| c.cells.iter().map(|cell| cell.width()).max().unwrap_or(0)).collect();
    let mut line = String::new();
    for row in 0..=solve.runs.len() {
        line.clear();
        for (column, width) in columns.iter().zip(&widths) {
            let cell = column.cells[row].as_str();
            let padding = " ".repeat(width - cell.width());
            line.extend(if column.is_text { ["  ", cell, &padding] } else { ["  ", &padding, cell] });
        }
        writeln!(out, "{}", line.trim_end())?;
    }
    Ok(())
}

/// A small matrix has a line for each row, and anything else one line.
fn solution(run: &Run) -> Vec<String> {
    let (rows, cols) = match run.shape[..] {
        [rows @ ..=ENTRIES, cols @ ..=COLUMNS] => (rows, cols),
        [_, _, ..] => return vec![format!("x = {}", number::array(&run.x, &run.shape, CORNERS, DIGITS))],
        _ => return vec![format!("x = {}", number::vector(&run.x, ENTRIES, DIGITS))],
    };
    let cells: Vec<String> = run.x.iter().map(|&entry| number::general(entry, DIGITS)).collect();
    let width = |col: usize| cells.iter().skip(col).step_by(cols).map(String::len).max().unwrap_or(0);
    let line = |(row, cells): (usize, &[String])| {
        let padded: Vec<String> =
            cells.iter().enumerate().map(|(col, cell)| format!("{cell:>0$}", width(col))).collect();
        format!(
            "{}[{}]{}",
            if row == 0 { "x = [" } else { "     " },
            padded.join(", "),
            if row + 1 == rows { "]" } else { "," }
        )
    };
    cells.chunks(cols).enumerate().map(line).collect()
}

/// What does not fit in a table: solutions, shown arrays and multipliers.
pub(super) fn details(solve: &SolveRuns) -> Vec<String> {
    let mut lines = Vec::new();
    if solve.runs.len() > DETAILED_RUNS {
        return lines;
    }
    for (index, run) in solve.runs.iter().enumerate() {
        let mut values = Vec::new();
        if run.nodes.is_none() && solve.runs.len() <= if run.x.len() <= ENTRIES { COMPARED_RUNS } else { 1 } {
            values.extend(solution(run));
        }
        for (name, value) in run.show.iter().filter(|(_, value)| !matches!(value, Value::Number(_))) {
            values.push(format!("{name} = {}", number::value(value, 2 * ENTRIES, DIGITS)));
        }
        for (name, multipliers) in &run.multipliers {
            values.push(format!("multipliers of {name} = {}", number::vector(multipliers, ENTRIES, DIGITS)));
        }
        match solve.runs.len() {
            1 => lines.extend(values),
            _ => lines.extend(values.iter().map(|value| format!("{}: {value}", solve.title(index)))),
        }
    }
    lines
}
