//! What one cell of a table holds.

use super::quoted;

/// The mark before the fraction. The other of the two may group thousands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Decimal {
    Point,
    Comma,
}

impl Decimal {
    pub fn other(self) -> Decimal {
        if self == Decimal::Point { Decimal::Comma } else { Decimal::Point }
    }

    pub fn mark(self) -> char {
        if self == Decimal::Point { '.' } else { ',' }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    Empty,
    /// With one decimal mark or the other.
    Number,
    /// A word or a date, which can name a row or a column.
    Name,
    /// A mark for a missing value, or a number that something has spoilt.
    Fault,
}

pub fn content(text: &str) -> Content {
    let starts_word = |c: char| c.is_alphabetic() || c == '_' || !(c.is_ascii() || "£¥€−–—±≈".contains(c));
    if text.is_empty() {
        Content::Empty
    } else if parse(text, Decimal::Point).or_else(|| parse(text, Decimal::Comma)).is_some() {
        Content::Number
    } else if is_missing(text) {
        Content::Fault
    } else if text.starts_with(starts_word) || is_date(text) || !text.contains(char::is_numeric) {
        Content::Name
    } else {
        Content::Fault
    }
}

/// A number as programs write it: with a decimal point, no grouping, and perhaps Fortran's `D` exponent.
pub fn parse_plain(text: &str) -> Option<f64> {
    let value: f64 = text.parse().ok().or_else(|| text.replacen(['d', 'D'], "e", 1).parse().ok())?;
    let overflowed = value.is_infinite() && text.ends_with(|c: char| c.is_ascii_digit());
    (!value.is_nan() && !overflowed).then_some(value)
}

/// A number as people and spreadsheets write it too. It is never NaN.
pub fn parse(text: &str, decimal: Decimal) -> Option<f64> {
    if (decimal == Decimal::Point || !text.contains('.'))
        && let Ok(value) = text.parse::<f64>()
        && value.is_finite()
    {
        return Some(value);
    }
    const LONGEST: usize = 1200;
    if text.len() > LONGEST {
        return None;
    }
    if let Some(truth) = ["false", "true"].iter().position(|word| word.eq_ignore_ascii_case(text)) {
        return Some(truth as f64);
    }
    let text: String = text.chars().map(ordinary).collect();
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(&text);
    let sign = &text[..text.len() - unsigned.len()];
    if unsigned == "∞" {
        return parse_plain(&format!("{sign}inf"));
    }
    let groups = [decimal.other().mark(), ' ', '\''];
    let end = unsigned.find(|c: char| !c.is_ascii_digit() && !groups.contains(&c)).unwrap_or(unsigned.len());
    let (whole, rest) = unsigned.split_at(end);
    let bare_mark = decimal == Decimal::Comma && rest.starts_with(',') && !rest[1..].starts_with(char::is_numeric);
    if bare_mark || rest.contains(groups) || !groups.iter().all(|&mark| is_grouped(whole, mark)) {
        return None;
    }
    parse_plain(&format!("{sign}{}{}", whole.replace(groups, ""), rest.replace(',', ".")))
}

fn ordinary(c: char) -> char {
    match c {
        '−' | '–' | '‐' | '‑' => '-',
        '\u{a0}' | '\u{2009}' | '\u{202f}' => ' ',
        '’' => '\'',
        '＋'..='ｚ' => char::from((c as u32 - 0xfee0) as u8),
        _ => c,
    }
}

/// Whether `mark` is absent, or parts the digits into thousands.
fn is_grouped(whole: &str, mark: char) -> bool {
    let is_run = |run: &str| run.bytes().all(|byte| byte.is_ascii_digit());
    whole.split_once(mark).is_none_or(|(first, rest)| {
        matches!(first.len(), 1..=3)
            && is_run(first)
            && !first.starts_with('0')
            && rest.split(mark).all(|run| run.len() == 3 && is_run(run))
    })
}

fn is_date(text: &str) -> bool {
    let year_first = text.get(..4).is_some_and(|year| year.bytes().all(|byte| byte.is_ascii_digit()));
    let with_period = year_first && text[4..].starts_with(['-', '/', 'Q', 'M', 'W']) && text.len() > 5;
    let in_three = |mark: char| text.split(mark).count() == 3 && text.split(mark).all(|part| !part.is_empty());
    text.starts_with(|c: char| c.is_ascii_digit())
        && !text.ends_with(['i', 'j'])
        && (with_period || text.contains(':') || in_three('/') || in_three('-') || in_three('.'))
}

/// `#N/A`, `#DIV/0!` and their translations, at the start of `text`. They are not comments.
pub fn starts_with_sheet_error(text: &str) -> bool {
    let Some(rest) = text.strip_prefix('#') else { return false };
    let end = rest.find(|c: char| !(c.is_uppercase() || "/0¡¿".contains(c))).unwrap_or(rest.len());
    end > 1 && (rest[end..].starts_with(['!', '?']) || matches!(&rest[..end], "N/A" | "NV" | "N/D" | "N/B" | "Н/Д"))
}

fn is_missing(text: &str) -> bool {
    const MARKS: [&str; 13] =
        ["nan", "-nan", "+nan", "na", "n/a", "<na>", "null", "none", "missing", "-", "--", ".", "?"];
    MARKS.iter().any(|mark| mark.eq_ignore_ascii_case(text)) || starts_with_sheet_error(text)
}

/// Why `text` is not a number, and what to do about it.
pub fn fault(text: &str) -> (String, &'static str) {
    const FILL: &str = "every cell needs a number: fill it in, or remove the row";
    let shown = quoted(text);
    let is_numeric = text.contains(|c: char| c.is_ascii_digit());
    if text.is_empty() {
        ("is empty".to_owned(), FILL)
    } else if is_missing(text) {
        (format!("is {shown}, a missing value"), FILL)
    } else if text.parse::<f64>().is_ok() {
        (format!("is {shown}, which is too large"), "the largest number is about 1.8e308; infinity is written `inf`")
    } else if is_numeric && text.trim_end_matches(')').ends_with(['i', 'j']) {
        (format!("is {shown}, which is not a real number"), "save the real and imaginary parts as two files")
    } else if text.starts_with('"') {
        (format!("is {shown}, whose quotation marks do not match"), "the file may be cut short")
    } else if text.starts_with('[') || text.ends_with(']') {
        (
            format!("is {shown}, which is not a number"),
            "a table has no brackets: one row a line, as `numpy.savetxt` writes",
        )
    } else {
        (format!("is {shown}, which is not a number"), "a cell holds a plain number, without units, `%` or a currency")
    }
}
