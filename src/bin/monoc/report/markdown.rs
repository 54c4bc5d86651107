//! Tables in Markdown.

use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

use super::Results;
use super::table::ResultTable;

/// Characters across a page.
const WIDTH: usize = 110;

pub fn write(out: &mut dyn Write, study: &Results) -> io::Result<()> {
    for (position, solve) in study.solves().enumerate() {
        let table = ResultTable::new(&solve, WIDTH);
        writeln!(out, "{}## {}", if position == 0 { "" } else { "\n" }, escape(solve.name))?;
        writeln!(out)?;
        write_table(out, &table)?;
        for (mark, meaning) in &table.footnotes {
            writeln!(out, "\n{}", escape(&format!("{mark} {meaning}")))?;
        }
    }
    Ok(())
}

fn write_table(out: &mut dyn Write, table: &ResultTable) -> io::Result<()> {
    // Markdown has no heading that spans columns, so a group's name goes before its first figure's.
    let span = table.figures.len();
    let headings = table.headings().enumerate().map(|(k, figure)| match table.groups.get(k / span) {
        Some(group) if k % span == 0 => format!("{group}: {figure}"),
        _ => figure.clone(),
    });
    let mut rows: Vec<Vec<String>> = vec![table.corners.iter().map(|&corner| corner.into()).chain(headings).collect()];
    for row in &table.rows {
        let cells = row.cells.iter().map(|cell| cell.number.chars().chain(cell.mark).collect());
        rows.push(row.names.iter().cloned().chain(cells).collect());
    }
    rows.iter_mut().flatten().for_each(|text| *text = escape(text));
    let names = table.corners.len();
    let widths: Vec<usize> =
        (0..rows[0].len()).map(|k| rows.iter().map(|row| row[k].width()).fold(3, usize::max)).collect();
    let rule = widths.iter().enumerate().map(|(k, &width)| "-".repeat(width - 1) + if k < names { "-" } else { ":" });
    rows.insert(1, rule.collect());
    for row in rows {
        for (k, (cell, width)) in row.iter().zip(&widths).enumerate() {
            let padding = " ".repeat(width - cell.width());
            if k < names { write!(out, "| {cell}{padding} ") } else { write!(out, "| {padding}{cell} ") }?;
        }
        writeln!(out, "|")?;
    }
    Ok(())
}

fn escape(text: &str) -> String {
    let chars: Vec<char> = text.chars().collect();
    let is_letter = |at: usize| chars.get(at).is_some_and(|c| c.is_alphanumeric());
    let mut escaped = String::new();
    for (at, &c) in chars.iter().enumerate() {
        // An underscore inside a word means nothing to Markdown.
        let is_markup = "\\`*[]<>|&~$".contains(c) || (c == '_' && !(at > 0 && is_letter(at - 1) && is_letter(at + 1)));
        escaped.extend(is_markup.then_some('\\').into_iter().chain([c]));
    }
    escaped
}
