//! Finds from a table's first rows how it is laid out: its separator, title, header and index column.

use super::cells::{BLANKS, TextCell, TextRow, TextRows};
use super::number::{Content, content};
use super::{LoadOptions, Origin, counted, quoted};
use crate::source::Result;

/// How much of a table is looked at.
const SAMPLE_ROWS: usize = 200;
const SAMPLE_CELLS: usize = 200;
const SAMPLE_BYTES: usize = 1 << 16;

pub struct TableLayout<'a> {
    /// What follows the header, or else from the first row of numbers on.
    pub rows: TextRows<'a>,
    pub header: Option<TextRow<'a>>,
    /// Empty columns to the left of the table.
    pub margin: usize,
    pub has_index: bool,
    /// The cells of a row, with the margin and the index.
    pub width: usize,
}

/// The separator under which most rows are rows of numbers.
pub fn separator(mut rows: TextRows, has_decimal_comma: bool) -> u8 {
    rows.skip_comments();
    rows.rest = &rows.rest[..rows.rest.floor_char_boundary(SAMPLE_BYTES)];
    let score = |&separator: &u8| {
        let (mut fit, mut numbers, mut is_used) = (0, 0, separator == BLANKS);
        for row in (TextRows { separator, ..rows.clone() }).filled().take(SAMPLE_ROWS) {
            let line = RowStart::new(row, 0);
            let count = line.count(Content::Number);
            numbers += count;
            fit += 2 * usize::from(line.is_numbers(0)) + usize::from(line.is_named_numbers());
            // A tab after the only cell may just be a blank.
            is_used |= count > 0 && if separator == b'\t' { line.width > 1 } else { row.cells().nth(1).is_some() };
        }
        (is_used, fit, if fit == 0 { numbers } else { 0 })
    };
    // Of equals, the last wins.
    let candidates = [BLANKS, b',', b'|', b'\t', b';'].into_iter();
    candidates.filter(|&separator| separator != b',' || !has_decimal_comma).max_by_key(score).unwrap_or(BLANKS)
}

/// The first cells of a row after the margin, with what each holds.
struct RowStart<'a> {
    row: TextRow<'a>,
    cells: Vec<(TextCell<'a>, Content)>,
    width: usize,
}

impl<'a> RowStart<'a> {
    fn new(row: TextRow<'a>, margin: usize) -> Self {
        let width = row.width().saturating_sub(margin);
        let classify = |cell: TextCell<'a>| match content(cell.text) {
            // Between commas, `5 234` is the end of one number and the start of the next.
            Content::Number if row.is_split_by(b',') && !cell.is_quoted && cell.text.contains(' ') => Content::Fault,
            content => content,
        };
        let cells = row.cells().skip(margin).take(width.clamp(1, SAMPLE_CELLS));
        Self { row, width, cells: cells.map(|cell| (cell, classify(cell))).collect() }
    }

    fn first(&self) -> (TextCell<'a>, Content) {
        self.cells.first().copied().unwrap_or((TextCell::default(), Content::Empty))
    }

    fn count(&self, content: Content) -> usize {
        self.cells.iter().filter(|cell| cell.1 == content).count()
    }

    /// Whether there are numbers and nothing else from the cell `start` on.
    fn is_numbers(&self, start: usize) -> bool {
        let rest = || self.cells.iter().skip(start).map(|cell| cell.1);
        rest().any(|content| content == Content::Number)
            && rest().all(|content| matches!(content, Content::Number | Content::Empty))
    }

    fn is_named_numbers(&self) -> bool {
        self.first().1 == Content::Name && self.is_numbers(1)
    }

    fn is_text(&self) -> bool {
        self.count(Content::Number) == 0 && self.count(Content::Name) > 0
    }

    fn texts(&self) -> impl Iterator<Item = &'a str> + Clone {
        self.cells.iter().map(|cell| cell.0.text)
    }
}

/// Whether the texts are `from`, `from + 1`, ... in plain digits.
fn counts<'a>(texts: impl Iterator<Item = &'a str>, from: usize) -> bool {
    texts.zip(from..).all(|(text, number)| text == number.to_string())
}

fn first_column_counts(lines: &[RowStart], from: usize) -> bool {
    counts(lines.iter().map(|line| line.first().0.text), from)
}

fn first_column_is_names(lines: &[RowStart]) -> bool {
    // A few names may look like numbers or like missing values, but then they might be just that.
    lines.iter().all(|line| line.first().1 == Content::Name) && lines.iter().any(|line| line.width > 1)
}

pub fn find<'a>(mut rows: TextRows<'a>, options: &LoadOptions, origin: &mut Origin) -> Result<TableLayout<'a>> {
    let sample: Vec<TextRow> = rows.clone().filled().take(SAMPLE_ROWS).collect();
    let indent = |row: &TextRow| row.cells().take_while(|cell| cell.text.is_empty()).count();
    let margin = sample.iter().map(indent).min().unwrap_or(0);
    let lines: Vec<RowStart> = sample.iter().map(|&row| RowStart::new(row, margin)).collect();
    let mut start = if options.header == Some(false) { 0 } else { text_lines(&lines) };
    let is_headed = |start: usize| start > 0 && lines.get(start).is_some_and(|first| names(&lines[start - 1], first));
    if !is_headed(start) && start < lines.len() {
        start += usize::from(options.header.map_or_else(|| is_numbered_header(&lines[start..], origin), Ok)?);
    }
    let (above, body) = lines.split_at(start);
    let Some(first) = body.first() else {
        return Err(origin.error(if above.is_empty() {
            "the file holds no data"
        } else {
            "there is no row of numbers"
        }));
    };
    let header =
        above.last().filter(|last| options.header == Some(true) || last.width >= first.width || names(last, first));
    let header = header.filter(|last| rows.separator != BLANKS || last.width <= first.width);
    let has_index = options.index.unwrap_or_else(|| is_indexed(header, body));
    if let Some(header) = header.filter(|header| header.width > first.width) {
        let (named, found) = (counted(header.width, "column"), counted(first.width, "cell"));
        return Err(origin
            .error_at(first.row.line, format!("this row has {found}, but line {} names {named}", header.row.line))
            .with_hint(format!("if that line is a title, pass it over with `skip = {}`", header.row.line)));
    }
    if options.header.is_none()
        && let (Some(top), Some(last)) = (above.first(), above.last())
    {
        let what = if header.is_some() { "the header" } else { "the title" };
        origin.note(match above.len() {
            1 => format!("line {} was skipped as {what}: {}", top.row.line, quoted(top.row.text)),
            _ => format!("lines {} to {} were skipped as {what}", top.row.line, last.row.line),
        });
    }
    if options.index.is_none() {
        note_index(has_index, body, origin);
    }
    let end = header.map_or(first.row.line, |header| header.row.line + 1);
    while rows.clone().next().is_some_and(|row| row.line < end) {
        rows.next();
    }
    // A first row whose last cell is empty must not set the width.
    let written = first.row.cells().count().saturating_sub(margin);
    let width = body.iter().map(|line| line.width).filter(|&width| width <= written).max().unwrap_or(first.width);
    Ok(TableLayout { rows, header: header.map(|header| header.row), margin, has_index, width: margin + width })
}

/// Whether `above` has a name for each column of `first`. R gives none to the column of row names.
fn names(above: &RowStart, first: &RowStart) -> bool {
    let may_be_short = above.width > 1 || above.first().0.is_quoted;
    above.is_text() && (above.width == first.width || (may_be_short && above.width + 1 == first.width))
}

/// How many lines at the top are titles and headers. One with numbers in it counts only if it cannot be a row.
fn text_lines(lines: &[RowStart]) -> usize {
    let before_numbers = lines.iter().take_while(|line| !line.is_numbers(0)).count();
    let is_named = before_numbers == lines.len();
    let typical = lines.get(before_numbers).or_else(|| lines.iter().rfind(|line| !line.is_text()));
    let Some(width) = typical.map(|line| line.width) else { return lines.len() };
    let is_remark = |line: &RowStart| line.first().1 == Content::Name && line.width != width;
    let top = lines.iter().take_while(|line| line.is_text() || is_remark(line)).count();
    // Below a header, or among rows with names, an odd line is a faulty row and no remark.
    let after_text = lines[..top].iter().rposition(RowStart::is_text).map_or(0, |last| last + 1);
    let is_headed = after_text > 0 && lines[after_text - 1].width == width;
    if is_named || is_headed { after_text } else { top }
}

/// Whether the first of these lines names the columns by numbers, as pandas does by default and R does in quotes.
fn is_numbered_header(lines: &[RowStart], origin: &mut Origin) -> Result<bool> {
    let [top, body @ ..] = lines else { return Ok(false) };
    let Some(next) = body.first().filter(|next| next.width == top.width) else { return Ok(false) };
    let needs_quotes = |text: &str| text.contains([',', ' ']);
    let is_quoted = |line: &RowStart| line.cells.iter().all(|(cell, _)| cell.is_quoted && !needs_quotes(cell.text));
    if is_quoted(top) && next.cells.iter().any(|(cell, _)| !cell.is_quoted) {
        return Ok(true);
    }
    if top.first().1 == Content::Empty {
        let is_default = counts(top.texts().skip(1), 0) && (top.width > 2 || first_column_counts(body, 0));
        return Ok(is_default || first_column_is_names(body));
    }
    if !counts(top.texts(), 0) {
        return Ok(false);
    }
    // A program that writes `2.0` below would have written `0.0` in the first row too.
    let is_float_column = |column: usize| {
        let texts = || body.iter().filter_map(move |line| line.texts().nth(column));
        texts().all(|text| text.contains(['.', 'e'])) && texts().any(|text| text.ends_with(".0"))
    };
    if (0..top.cells.len()).any(is_float_column) {
        return Ok(true);
    }
    let doubt = format!("{} could be the numbers that pandas gives to columns", quoted(top.row.text));
    let hint = "say `header = true` to skip it, or `header = false` to keep it";
    if top.width > 2 && body.iter().flat_map(RowStart::texts).any(|text| text.contains(['.', ','])) {
        return Err(origin.error_at(top.row.line, format!("this row is ambiguous: {doubt}")).with_hint(hint));
    }
    origin.note(format!("line {} was read as data, though {doubt}; {hint}", top.row.line));
    Ok(false)
}

fn is_indexed(header: Option<&RowStart>, body: &[RowStart]) -> bool {
    let is_counter = first_column_counts(body, 0) || first_column_counts(body, 1);
    let is_quoted_alone = |line: &RowStart| {
        matches!(&line.cells[..], [(first, _), rest @ ..]
            if first.is_quoted && !first.text.contains([',', '.']) && rest.iter().any(|cell| !cell.0.is_quoted))
    };
    let has_no_name = |header: &RowStart| matches!(header.first().0.text, "" | "Unnamed: 0");
    let is_short = |header: &RowStart| header.width + 1 == body[0].width;
    first_column_is_names(body)
        || (body.iter().all(is_quoted_alone) && (is_counter || header.is_some_and(is_short)))
        || header.is_some_and(|header| has_no_name(header) && header.width > 1)
        || header.is_some_and(|header| is_short(header) && is_counter && body.len() > 1)
}

fn note_index(has_index: bool, body: &[RowStart], origin: &mut Origin) {
    let is_counter =
        (body.len() > 1 && first_column_counts(body, 0)) || (body.len() > 3 && first_column_counts(body, 1));
    if has_index {
        origin.note(format!("the first column ({}, …) was skipped as the index", quoted(body[0].first().0.text)));
    } else if is_counter && body[0].width > 1 {
        origin.note(
            "the first column counts the rows, and was read as data; \
             say `index = true` to skip it, or `index = false` to keep it",
        );
    }
}
