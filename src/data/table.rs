//! Reads CSV, TSV and other text with one row of numbers a line.

use super::cells::{BLANKS, TextRow, TextRows};
use super::layout::{self, TableLayout};
use super::number::{self, Content, Decimal};
use super::{DataArray, LoadOptions, Origin, counted, quoted};
use crate::source::{Diagnostic, Result};

pub fn read(text: &str, options: &LoadOptions, origin: &mut Origin) -> Result<DataArray> {
    refuse_octave_structures(text, origin)?;
    let given_decimal = options.decimal.as_deref().map(decimal_option).transpose()?;
    let mut rows = TextRows { rest: text, line: 1, separator: BLANKS };
    let declared = declared_separator(text);
    for _ in 0..options.skip.unwrap_or(0).max(usize::from(declared.is_some())).min(text.len()) {
        rows.skip_line();
    }
    let given_separator = options.separator.as_deref().map(separator_option).transpose()?.or(declared);
    rows.separator =
        given_separator.unwrap_or_else(|| layout::separator(rows.clone(), given_decimal == Some(Decimal::Comma)));
    let layout = layout::find(rows.clone(), options, origin)?;
    if rows.separator == b',' && given_separator.is_none() && given_decimal.is_none() {
        doubt_commas(&layout, rows, origin)?;
    }
    let decimal = given_decimal.map_or_else(|| decimal_mark(&layout, origin), Ok)?;
    numbers(&layout, decimal, origin)
}

fn decimal_option(text: &str) -> Result<Decimal> {
    match text {
        "." => Ok(Decimal::Point),
        "," => Ok(Decimal::Comma),
        _ => Err(Diagnostic::error(format!("`decimal` must be \".\" or \",\", not {}", quoted(text)))),
    }
}

fn separator_option(text: &str) -> Result<u8> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(BLANKS),
        &[byte @ (b'\t' | BLANKS)] => Ok(byte),
        &[byte] if byte.is_ascii_punctuation() && !b"\".+-".contains(&byte) => Ok(byte),
        _ => Err(Diagnostic::error(format!("{} cannot be a separator", quoted(text)))
            .with_hint("it is one character, such as \",\", \";\" or \"\\t\"; \" \" stands for any run of blanks")),
    }
}

/// Excel's first line `sep=;`.
fn declared_separator(text: &str) -> Option<u8> {
    separator_option(text.lines().next()?.trim_matches('"').strip_prefix("sep=")?).ok()
}

/// Octave's text format is a table under comments only while it holds one full matrix.
fn refuse_octave_structures(text: &str, origin: &Origin) -> Result<()> {
    if !text.starts_with("# Created by Octave") {
        return Ok(());
    }
    let kinds = text.lines().zip(1..).filter(|(line, _)| line.starts_with("# type: ") || line.starts_with("# ndims: "));
    let is_table = |line: &str| matches!(line.trim_end(), "# type: matrix" | "# type: scalar");
    match kinds.enumerate().find(|(earlier, (line, _))| *earlier > 0 || !is_table(line)) {
        Some((_, (_, line))) => Err(origin
            .error_at(line, "this Octave file holds something other than one full matrix")
            .with_hint("write each matrix to a file of its own with `save -ascii -double`")),
        None => Ok(()),
    }
}

/// `1,5` on every line is two columns, or one column with decimal commas.
fn doubt_commas(layout: &TableLayout, whole: TextRows, origin: &mut Origin) -> Result<()> {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let mut first_pair = None;
    // A title of one cell may be the name of one column.
    let mut is_suspect = whole.filled().next().is_some_and(|top| top.line < layout.rows.line);
    for row in layout.rows.clone().filled() {
        // What looks like a name may be a name and numbers with blanks between them.
        let words = || row.text.split(' ').skip(usize::from(layout.has_index)).filter(|word| !word.is_empty());
        let are_numbers = words().all(|word| number::parse(word, Decimal::Comma).is_some());
        let Some(last) =
            words().last().filter(|_| are_numbers && layout.header.is_none_or(|header| header.width() == 1))
        else {
            return Ok(());
        };
        let (whole, fraction) = last.split_once(',').unwrap_or((last, ""));
        is_suspect |= words().count() > 1;
        is_suspect |= whole == "-0" || !is_digits(fraction) || (fraction.len() > 1 && fraction.starts_with('0'));
        first_pair = first_pair.or(Some(row).filter(|_| !fraction.is_empty()));
    }
    let Some(row) = first_pair else { return Ok(()) };
    let hint = "say `decimal = \",\"` for one column, or `separator = \",\"` for two";
    if is_suspect {
        let cause = format!("{} is ambiguous: it could be two cells, or one with a decimal comma", quoted(row.text));
        return Err(origin.error_at(row.line, cause).with_hint(hint));
    }
    origin.note(format!("{} was read as two cells, not as a decimal comma; {hint}", quoted(row.text)));
    Ok(())
}

/// The first number that only one mark can explain decides.
fn decimal_mark(layout: &TableLayout, origin: &mut Origin) -> Result<Decimal> {
    let mut doubtful = None;
    for row in layout.rows.clone() {
        let cells = row.cells().skip(layout.margin + usize::from(layout.has_index));
        for text in cells.map(|cell| cell.text).filter(|text| text.contains(['.', ',', '．', '，'])) {
            match (number::parse(text, Decimal::Point), number::parse(text, Decimal::Comma)) {
                (Some(_), None) => return Ok(Decimal::Point),
                (None, Some(_)) => return Ok(Decimal::Comma),
                // Only where semicolons separate is `1.234` likely to be a thousand and more.
                (Some(_), Some(_)) if text.contains(',') || row.is_split_by(b';') => {
                    doubtful.get_or_insert((row.line, text));
                }
                _ => {}
            }
        }
    }
    let Some((line, text)) = doubtful else { return Ok(Decimal::Point) };
    let mark = if text.contains(',') { "comma" } else { "point" };
    let cause = format!("{} is ambiguous: its {mark} could be a decimal mark or could group thousands", quoted(text));
    Err(origin.error_at(line, cause).with_hint("say `decimal = \".\"` or `decimal = \",\"`"))
}

fn numbers(layout: &TableLayout, decimal: Decimal, origin: &mut Origin) -> Result<DataArray> {
    let first = layout.margin + usize::from(layout.has_index);
    let cols = layout.width.saturating_sub(first);
    if cols == 0 {
        return Err(origin.error_at(layout.rows.line, "there is nothing beside the index column"));
    }
    // Every number takes two bytes, so a wide first row cannot ask for more than the file could hold.
    let lines = layout.rows.rest.lines().filter(|line| !line.is_empty()).count();
    let most = lines.saturating_mul(cols).min(layout.rows.rest.len() / 2 + 1);
    origin.check_entries(most as f64)?;
    let mut values = origin.room(most)?;
    let (mut gap, mut first_gap, mut last) = (None, None, None);
    for row in layout.rows.clone() {
        if row.is_empty() {
            if cols == 1 && row.text.contains('"') {
                return Err(bad_cell(row, first, "", layout, decimal, origin));
            }
            gap = gap.or(Some(row.line).filter(|_| cols == 1 || !row.text.trim().is_empty()));
            continue;
        }
        (first_gap, last) = (first_gap.or(gap), Some(row));
        let mut count = 0;
        for (column, cell) in row.cells().enumerate() {
            count = column + 1;
            if (first..layout.width).contains(&column) {
                let value = number::parse(cell.text, decimal);
                values.push(value.ok_or_else(|| bad_cell(row, column, cell.text, layout, decimal, origin))?);
            } else if !cell.text.is_empty() && !(layout.margin..first).contains(&column) {
                return Err(ragged(row, layout, origin));
            }
        }
        if count < layout.width {
            return Err(ragged(row, layout, origin));
        }
    }
    if let Some(line) = first_gap {
        origin.note(format!("empty rows between the numbers were skipped, the first at line {line}"));
    }
    if let Some(row) = last.filter(|row| layout.has_index && is_summary(*row, layout)) {
        origin.note(format!("line {} was read as data, though it looks like a summary", row.line));
    }
    Ok(DataArray::Dense { rows: values.len() / cols, cols, values })
}

fn is_summary(row: TextRow, layout: &TableLayout) -> bool {
    let name = row.cells().nth(layout.margin).unwrap_or_default().text;
    ["total", "totals", "grand total", "sum", "mean", "average"].iter().any(|word| word.eq_ignore_ascii_case(name))
}

fn ragged(row: TextRow, layout: &TableLayout, origin: &Origin) -> Diagnostic {
    let top = layout.rows.clone().filled().next().map_or(row.line, |top| top.line);
    let found = counted(row.width().saturating_sub(layout.margin), "cell");
    let cause = format!("this row has {found}, but line {top} has {}", layout.width - layout.margin);
    let is_second = layout.rows.clone().filled().nth(1).is_some_and(|second| second.line == row.line);
    origin.error_at(row.line, cause).with_hint(if is_second {
        format!("every row needs the same number of cells; if line {top} is not data, pass it over with `skip = {top}`")
    } else {
        "every row needs the same number of cells; the file may be cut short".to_owned()
    })
}

fn bad_cell(
    row: TextRow,
    column: usize,
    text: &str,
    layout: &TableLayout,
    decimal: Decimal,
    origin: &Origin,
) -> Diagnostic {
    let (mut cause, mut hint) = number::fault(text);
    let is_top = layout.header.is_none() && layout.rows.clone().filled().next().is_some_and(|top| top.line == row.line);
    match number::content(text) {
        Content::Number => {
            cause = format!("is {}, but the file's decimal mark is `{}`", quoted(text), decimal.mark());
            hint = "write every number with the same mark; `decimal = \",\"` or `decimal = \".\"` says which";
        }
        Content::Name if is_top => {
            hint = "if this row names the columns, say `header = true`; `skip` passes over lines"
        }
        Content::Name | Content::Fault
            if column == layout.margin && layout.width > column + 1 && text.contains(char::is_alphabetic) =>
        {
            hint = "correct the cell or remove the row; if this column names the rows, say `index = true`";
        }
        Content::Name => hint = "only the header and the first column may hold text; remove the rest",
        Content::Empty if row.is_split_by(b'\t') => {
            hint = "every cell needs a number; if the tabs only align the columns, say `separator = \" \"`";
        }
        _ => {}
    }
    origin.error_at(row.line, format!("cell {} {cause}", column + 1)).with_hint(hint)
}
