//! Splits the text of a table into rows and cells, without copying any of it.

use super::number::starts_with_sheet_error;

/// The separator that stands for any run of blanks.
pub const BLANKS: u8 = b' ';

#[derive(Clone, Copy, Default)]
pub struct TextCell<'a> {
    /// Without its quotation marks and the blanks around it.
    pub text: &'a str,
    pub is_quoted: bool,
}

#[derive(Clone, Copy)]
pub struct TextRow<'a> {
    pub line: usize,
    pub text: &'a str,
    separator: u8,
}

impl<'a> TextRow<'a> {
    pub fn cells(self) -> TextCells<'a> {
        TextCells { rest: self.text, separator: self.separator, ended: false }
    }

    pub fn is_split_by(self, separator: u8) -> bool {
        self.separator == separator
    }

    /// The number of cells up to the last that is not empty.
    pub fn width(self) -> usize {
        self.cells().zip(1..).filter(|(cell, _)| !cell.text.is_empty()).last().map_or(0, |(_, count)| count)
    }

    /// Whether no cell holds anything, though there may be separators.
    pub fn is_empty(self) -> bool {
        self.cells().all(|cell| cell.text.is_empty())
    }
}

/// The rows that are not comments.
#[derive(Clone)]
pub struct TextRows<'a> {
    pub rest: &'a str,
    /// The number of the next line.
    pub line: usize,
    /// An ASCII character.
    pub separator: u8,
}

impl<'a> TextRows<'a> {
    pub fn filled(self) -> impl Iterator<Item = TextRow<'a>> + Clone {
        self.filter(|row| !row.is_empty())
    }

    /// Passes over one line, whatever it holds.
    pub fn skip_line(&mut self) {
        self.rest = self.rest.split_once('\n').map_or("", |(_, rest)| rest);
        self.line += 1;
    }

    pub fn skip_comments(&mut self) {
        while is_comment(self.rest) {
            self.skip_line();
        }
    }
}

impl<'a> Iterator for TextRows<'a> {
    type Item = TextRow<'a>;

    fn next(&mut self) -> Option<TextRow<'a>> {
        self.skip_comments();
        if self.rest.is_empty() {
            return None;
        }
        let line = self.line;
        let mut text = self.rest.split_once('\n').map_or(self.rest, |(first, _)| first);
        let mut length = text.len();
        if text.contains('"') {
            // A quoted cell may hold line ends.
            let mut cells = TextCells { rest: self.rest, separator: self.separator, ended: false };
            cells.by_ref().for_each(drop);
            length = self.rest.len() - cells.rest.len();
            text = &self.rest[..length];
            self.line += text.matches('\n').count();
        } else if text.contains('#') {
            text = text.split_once(" # ").map_or(text, |(before, _)| before);
        }
        self.rest = &self.rest[length..];
        self.skip_line();
        Some(TextRow { line, text, separator: self.separator })
    }
}

/// Whether the line at the start of `text` is a comment, or the fence of a pasted block.
fn is_comment(text: &str) -> bool {
    let text = text.trim_start_matches([' ', '\t']);
    match text.as_bytes() {
        // A first column that is named by the sign alone.
        [b'#' | b'%', b',' | b';', ..] => false,
        [b'#', ..] => !starts_with_sheet_error(text),
        [b'%', ..] | [b'/', b'/', ..] | [b'`', b'`', b'`', ..] => true,
        _ => false,
    }
}

/// The cells up to the end of a line.
#[derive(Clone)]
pub struct TextCells<'a> {
    rest: &'a str,
    separator: u8,
    ended: bool,
}

fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}')
}

impl<'a> TextCells<'a> {
    fn ends_cell(&self, byte: u8) -> bool {
        byte == self.separator || byte == b'\n' || (self.separator == BLANKS && byte == b'\t')
    }

    fn after_padding(&self, text: &'a str) -> &'a str {
        text.trim_start_matches(|c| is_blank(c) && c != '\n' && (c != '\t' || self.separator != b'\t'))
    }

    /// The inside of the quotation at the start of the rest and what follows it, if it is a whole cell.
    fn quotation(&self) -> Option<(&'a str, &'a str)> {
        let inside = self.rest.strip_prefix('"')?;
        let mut end = inside.find('"')?;
        while inside[end + 1..].starts_with('"') {
            end += 2 + inside[end + 2..].find('"')?;
        }
        let after = &inside[end + 1..];
        let after = if self.separator == BLANKS { after } else { self.after_padding(after) };
        after.bytes().next().is_none_or(|byte| self.ends_cell(byte)).then_some((&inside[..end], after))
    }
}

impl<'a> Iterator for TextCells<'a> {
    type Item = TextCell<'a>;

    fn next(&mut self) -> Option<TextCell<'a>> {
        self.rest = self.after_padding(self.rest);
        let at_line_end = |rest: &str| rest.bytes().next().is_none_or(|byte| byte == b'\n');
        if self.ended || (self.separator == BLANKS && at_line_end(self.rest)) {
            return None;
        }
        let quotation = self.quotation();
        let (text, after) = quotation.unwrap_or_else(|| {
            self.rest.split_at(self.rest.bytes().position(|byte| self.ends_cell(byte)).unwrap_or(self.rest.len()))
        });
        self.ended = at_line_end(after);
        self.rest = if self.ended { after } else { &after[1..] };
        Some(TextCell { text: text.trim_matches(is_blank), is_quoted: quotation.is_some() })
    }
}
