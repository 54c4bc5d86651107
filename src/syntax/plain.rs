//! Respells a source text in the few characters that the grammar knows, and remembers where each came from.

use crate::source::{Diagnostic, FileId, Result, Span};

/// A source text without comments, with empty strings, and with ASCII for everything but the letters of names.
pub struct Plain<'a> {
    pub source: &'a str,
    pub text: String,
    /// The `##` lines, each with its place in the source.
    pub docs: Vec<(u32, &'a str)>,
    /// For each byte of `text`, where its character starts in `source`.
    origins: Vec<u32>,
    file: FileId,
}

impl<'a> Plain<'a> {
    pub fn new(source: &'a str, file: FileId) -> Result<Self> {
        let (text, origins) = (String::with_capacity(source.len()), Vec::with_capacity(source.len()));
        let mut plain = Self { source, text, docs: Vec::new(), origins, file };
        let mut at = 0;
        while let Some(c) = source[at..].chars().next() {
            at = match c {
                '#' => plain.comment(at),
                '\'' | '’' if plain.text.ends_with(ends_operand) => plain.respell("'", at, c),
                _ if is_quote(c) => plain.string(at, c)?,
                '%' | '/' if c == '%' || source[at..].starts_with("//") || source[at..].starts_with("/*") => {
                    return Err(plain.foreign_comment(at, c));
                }
                ' '..='~' | '\n' => plain.keep(c, at, c),
                _ => plain.unusual(at, c)?,
            };
        }
        Ok(plain)
    }

    /// The place in the source of the bytes `start..end` of the plain text.
    pub fn span(&self, start: usize, end: usize) -> Span {
        let after =
            |origin: u32| origin as usize + self.source[origin as usize..].chars().next().map_or(0, char::len_utf8);
        let end = end.min(self.origins.len());
        let to = end.checked_sub(1).map_or(0, |last| after(self.origins[last]));
        self.source_span(if start < end { self.origins[start] as usize } else { to }, to)
    }

    /// What the user wrote at `span`.
    pub fn written(&self, span: Span) -> &'a str {
        &self.source[span.start as usize..span.end as usize]
    }

    fn source_span(&self, start: usize, end: usize) -> Span {
        Span { file: self.file, start: start as u32, end: end as u32 }
    }

    /// Writes `spelling` for the character `original` at `at`, and returns where the source goes on.
    fn respell(&mut self, spelling: &str, at: usize, original: char) -> usize {
        self.text.push_str(spelling);
        self.origins.resize(self.text.len(), at as u32);
        at + original.len_utf8()
    }

    fn keep(&mut self, c: char, at: usize, original: char) -> usize {
        self.text.push(c);
        self.respell("", at, original)
    }

    fn comment(&mut self, at: usize) -> usize {
        let line = self.source[at..].split(is_line_break).next().unwrap_or_default();
        let before = self.text.trim_end_matches(' ');
        if let Some(doc) = line.strip_prefix("##")
            && (before.is_empty() || before.ends_with('\n'))
            && !doc.starts_with('#')
        {
            self.docs.push((at as u32, doc.strip_prefix([' ', '\t', '\u{a0}']).unwrap_or(doc).trim_end()));
        }
        at + line.len()
    }

    fn foreign_comment(&self, at: usize, c: char) -> Diagnostic {
        let (length, other) =
            if c == '%' { (1, "a remainder is `mod(a, b)`") } else { (2, "a whole quotient is `floor(a / b)`") };
        Diagnostic::error(format!("`{}` has no meaning here", &self.source[at..at + length]))
            .at(self.source_span(at, at + length))
            .with_hint(format!("a comment starts with `#`; {other}"))
    }

    fn string(&mut self, at: usize, opener: char) -> Result<usize> {
        let is_single = |c| matches!(c, '\'' | '‘' | '’');
        let closes =
            |c| if opener == '"' { c == '"' || c == '”' } else { is_quote(c) && is_single(c) == is_single(opener) };
        let inside = self.respell("\"", at, opener);
        match self.source[inside..].char_indices().find(|&(_, c)| closes(c) || is_line_break(c)) {
            Some((length, closer)) if closes(closer) => Ok(self.respell("\"", inside + length, closer)),
            _ => Err(Diagnostic::error("this quotation mark is not closed on its line")
                .at(self.source_span(at, inside))
                .with_hint("text is written `\"data.csv\"`, and a transpose `M'` with no space")),
        }
    }

    /// Any character but printable ASCII.
    fn unusual(&mut self, at: usize, c: char) -> Result<usize> {
        if superscript(c).is_some() {
            return Ok(self.exponent(at));
        }
        let rest = &self.source[at + c.len_utf8()..];
        let letter = plain_letter(c).unwrap_or(c);
        if letter == 'π'
            && !self.text.ends_with(|c: char| is_name_part(c) && !c.is_ascii_digit())
            && !rest.starts_with(|c: char| (is_letter(c) || c == '_') && sign(c).is_none())
        {
            return Ok(self.respell("pi", at, c));
        }
        match sign(c) {
            Some(spelling) => Ok(self.respell(spelling, at, c)),
            None if c == '\r' && rest.starts_with('\n') => Ok(at + 1),
            None if is_line_break(c) => Ok(self.keep('\n', at, c)),
            None if c.is_whitespace() => Ok(self.keep(' ', at, c)),
            None if is_letter(letter) || letter.is_ascii_graphic() => Ok(self.keep(letter, at, c)),
            None => Err(unknown_sign(c).at(self.source_span(at, at + c.len_utf8()))),
        }
    }

    /// `x⁻¹` becomes `x^(-1)`.
    fn exponent(&mut self, start: usize) -> usize {
        let (mut at, mut last) = (start, start);
        self.respell("^(", start, ' ');
        for (original, c) in self.source[start..].chars().map_while(|c| Some((c, superscript(c)?))) {
            last = at;
            at = self.keep(c, at, original);
        }
        self.respell(")", last, ' ');
        at
    }
}

/// Whether a character of the plain text can be in a name.
pub fn is_name_part(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || !c.is_ascii()
}

fn ends_operand(c: char) -> bool {
    is_name_part(c) || matches!(c, ')' | ']' | '}' | '\'' | '.')
}

fn is_quote(c: char) -> bool {
    matches!(c, '"' | '“' | '”' | '„' | '\'' | '‘' | '’')
}

fn is_line_break(c: char) -> bool {
    matches!(c, '\n' | '\r' | '\u{85}' | '\u{2028}' | '\u{2029}')
}

/// Letters, digits and subscripts, and the accents that combine with them.
fn is_letter(c: char) -> bool {
    (c.is_alphabetic() && superscript(c).is_none())
        || matches!(c, '0'..='9' | '₀'..='₉' | '\u{300}'..='\u{36f}' | '\u{20d0}'..='\u{20ef}')
}

fn superscript(c: char) -> Option<char> {
    "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ".chars().zip("0123456789+-n".chars()).find(|pair| pair.0 == c).map(|pair| pair.1)
}

/// The ordinary character for a mathematical italic or a full-width one.
fn plain_letter(c: char) -> Option<char> {
    let moved = |from: char, to: char| char::from_u32(c as u32 - from as u32 + to as u32);
    match c {
        '𝐴'..='𝑍' => moved('𝐴', 'A'),
        '𝑎'..='𝑧' => moved('𝑎', 'a'),
        '𝛼'..='𝜔' => moved('𝛼', 'α'),
        '（'..='～' => moved('（', '('),
        'ℎ' => Some('h'),
        'ℝ' => Some('R'),
        '\u{b5}' => Some('μ'),
        _ => None,
    }
}

/// Our spelling of a typographic sign; empty for a character that is invisible.
fn sign(c: char) -> Option<&'static str> {
    Some(match c {
        '−' | '–' | '—' | '‐' | '‑' | '‒' => "-",
        '×' | '·' | '⋅' | '∙' | '∗' | '\u{2062}' => "*",
        '÷' | '∕' | '⁄' => "/",
        '≤' | '⩽' | '≦' => "<=",
        '≥' | '⩾' | '≧' => ">=",
        '≠' => "!=",
        '∞' => " inf ",
        '∈' | '∊' => " in ",
        '∧' => " and ",
        '∨' => " or ",
        '¬' => " not ",
        '→' | '↦' | '⟶' | '⟼' => "->",
        '∩' => "&",
        '∣' => "|",
        'ˆ' => "^",
        '′' | 'ᵀ' => "'",
        'ﬀ' => "ff",
        'ﬁ' => "fi",
        'ﬂ' => "fl",
        'ﬃ' => "ffi",
        'ﬄ' => "ffl",
        'ﬅ' | 'ﬆ' => "st",
        '\u{1a}' | '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{2061}' | '\u{feff}' => "",
        _ => return None,
    })
}

fn unknown_sign(c: char) -> Diagnostic {
    let hint = match c {
        '‖' | '∥' => "a norm is written `norm(x)`",
        '⟨' | '⟩' | '\u{2329}' | '\u{232a}' | '\u{3008}' | '\u{3009}' => "an inner product is written `dot(x, y)`",
        '√' => "a root is written `sqrt(x)`",
        '∑' => "a sum is written `sum(x[i] for i in 1..n)`",
        '∫' => "an integral is written `integral(s in [0, t], u(s))`",
        '∇' => "a gradient is written `grad(f)`",
        '∂' => "a subdifferential is written `subdiff(f)`",
        '∘' => "a composition is written `A(B(x))`",
        '…' | '⋯' => "a range is written `1..n`",
        '≔' => "a definition is written with `=`",
        '¼'..='¾' | '⅐'..='⅞' => "a fraction is written `1 / 2`",
        '\u{fffd}' => "the file's encoding lost this character; type it again and save the file as UTF-8",
        _ => "remove it, or put it in a comment after `#`",
    };
    let shown = if c.is_control() || c.escape_debug().len() > 1 { String::new() } else { format!("`{c}` ") };
    Diagnostic::error(format!("the character {shown}(U+{:04X}) has no meaning here", c as u32)).with_hint(hint)
}
