//! Matches brackets, bounds their nesting before the grammar recurses, and finds the line breaks that end nothing.

use super::plain::{Plain, is_name_part};
use super::too_deep;
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::limits;

pub const RESERVED: [&str; 8] = ["if", "then", "else", "and", "or", "not", "for", "in"];
const CONDITIONAL: &str = "a choice is written `if a > 0 then b else c`, and always has both values";

/// A word, a run of digits, a string or one sign of the plain text. Spaces are not tokens; line breaks are.
#[derive(Clone, Copy, Default)]
pub struct Token<'a> {
    pub text: &'a str,
    pub start: usize,
}

impl Token<'_> {
    pub fn end(self) -> usize {
        self.start + self.text.len()
    }

    pub fn span(self, plain: &Plain) -> Span {
        plain.span(self.start, self.end())
    }

    pub fn is_number(self) -> bool {
        self.text.starts_with(|c: char| c.is_ascii_digit())
    }

    pub fn is_name(self) -> bool {
        self.text.starts_with(is_name_part) && !self.is_number() && !RESERVED.contains(&self.text)
    }

    pub fn ends_operand(self) -> bool {
        self.is_name() || self.is_number() || matches!(self.text, ")" | "]" | "}" | "'" | "\"\"")
    }

    /// Whether a statement that has this token last on a line must go on.
    fn wants_more(self) -> bool {
        !self.ends_operand() && !matches!(self.text, "" | "\n" | ";" | "{" | ".")
    }
}

/// The tokens of `text` from the byte `at` on.
pub fn tokens(text: &str, mut at: usize) -> impl Iterator<Item = Token<'_>> {
    const PAIRS: [&[u8]; 16] = [
        b"\"\"", b"..", b"->", b"==", b"<=", b">=", b"!=", b"~=", b"<>", b"**", b"&&", b"||", b":=", b"=>", b"+=",
        b"-=",
    ];
    std::iter::from_fn(move || {
        let rest = text[at..].trim_start_matches(' ');
        let first = rest.chars().next()?;
        let length = match first {
            '0'..='9' => rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()),
            _ if is_name_part(first) => rest.find(|c| !is_name_part(c)).unwrap_or(rest.len()),
            _ => 1 + usize::from(rest.as_bytes().get(..2).is_some_and(|pair| PAIRS.contains(&pair))),
        };
        let token = Token { text: &rest[..length], start: text.len() - rest.len() };
        at = token.end();
        Some(token)
    })
}

/// The plain text with a space for each line break inside `( )`, `[ ]` or `if ... else`, or after an operator.
pub fn join_lines(plain: &Plain) -> Result<String> {
    let mut joined = plain.text.clone();
    // Brackets, and each `if` up to its `else`.
    let mut open: Vec<Token> = Vec::new();
    let mut previous = Token::default();
    let mut end_is_a_name = false;
    for (count, token) in tokens(&plain.text, 0).enumerate() {
        if count == limits::SOURCE_TOKENS {
            return Err(Diagnostic::limit("the source text", format!("{} words and signs", limits::SOURCE_TOKENS))
                .with_hint("keep large arrays in data files and `load` them"));
        }
        let inside = open.last().map_or("", |opener| opener.text);
        if let Some(error) = habit(plain, previous, token, inside) {
            return Err(error.at(token.span(plain)));
        }
        match token.text {
            "\n" if previous.wants_more() || !matches!(inside, "" | "{") => {
                joined.replace_range(token.start..token.end(), " ");
                continue;
            }
            "(" | "[" | "{" | "if" if open.len() == limits::NESTING => return Err(too_deep().at(token.span(plain))),
            "(" | "[" | "{" | "if" => open.push(token),
            "then" if inside == "if" => open.last_mut().into_iter().for_each(|opener| opener.text = "then"),
            "else" if inside == "then" => drop(open.pop()),
            ")" | "]" | "}" if closer(inside) == token.text => drop(open.pop()),
            "then" | "else" | ")" | "]" | "}" => return Err(mismatch(plain, &open, token)),
            "end" if !end_is_a_name && (inside == "[" || previous.text == "\n") && !is_assigned(plain, token) => {
                return Err(Diagnostic::error("`end` is not part of the language")
                    .at(token.span(plain))
                    .with_hint("the last entry is `x[length(x)]`, and a block is written in `{ }`"));
            }
            "end" => end_is_a_name = true,
            _ => {}
        }
        previous = token;
    }
    open.last().map_or(Ok(joined), |&opener| Err(unclosed(plain, opener)))
}

fn is_assigned(plain: &Plain, name: Token) -> bool {
    tokens(&plain.text, name.end()).next().is_some_and(|next| next.text == "=")
}

fn closer(opener: &str) -> &'static str {
    match opener {
        "(" => ")",
        "[" => "]",
        "{" => "}",
        _ => "",
    }
}

fn unclosed(plain: &Plain, opener: Token) -> Diagnostic {
    let keyword = Token { text: "if", ..opener };
    match opener.text {
        "if" => Diagnostic::error("this `if` has no `then`").at(keyword.span(plain)).with_hint(CONDITIONAL),
        "then" => Diagnostic::error("this `if` has no `else`").at(keyword.span(plain)).with_hint(CONDITIONAL),
        bracket => Diagnostic::error(format!("this `{bracket}` is never closed"))
            .at(opener.span(plain))
            .with_hint(format!("add the matching `{}`", closer(bracket))),
    }
}

fn mismatch(plain: &Plain, open: &[Token], token: Token) -> Diagnostic {
    let is_word = matches!(token.text, "then" | "else");
    let has_partner = !is_word || open.iter().any(|opener| matches!(opener.text, "if" | "then"));
    match open.last() {
        Some(&opener) if has_partner => {
            unclosed(plain, opener).with_label(token.span(plain), format!("this `{}` comes first", token.text))
        }
        _ if is_word => {
            Diagnostic::error(format!("this `{}` has no `if`", token.text)).at(token.span(plain)).with_hint(CONDITIONAL)
        }
        _ => Diagnostic::error(format!("this `{}` closes nothing", token.text))
            .at(token.span(plain))
            .with_hint("remove it, or add the bracket that it should close"),
    }
}

/// Spellings of other languages that the grammar would misread, or refuse for a less helpful reason.
fn habit(plain: &Plain, previous: Token, token: Token, inside: &str) -> Option<Diagnostic> {
    let hint = match token.text {
        "**" => "a power is written `x^2`",
        "&&" => "write `and`",
        "||" => "a norm is written `norm(x)`, and either of two conditions `a or b`",
        "~=" | "<>" => "write `!=`",
        "!" | "~" => "write `not`",
        ":=" => "write `=`",
        "=>" => "a function is written `n -> 1 / n`, and a comparison `>=`",
        "+=" | "-=" => "a value never changes; give the new one a name, as in `b = a + 1`",
        "@" => "a matrix product is written `M * x`, and a function `n -> 1 / n`",
        "\\" => "a line goes on by itself after an operator or inside `( )`; `linsolve(M, b)` solves a system",
        "?" => CONDITIONAL,
        "elif" | "elseif" if inside == "then" => "write `else if`",
        ".." if plain.text[token.end()..].starts_with('.') => {
            return Some(
                Diagnostic::error("`...` is not part of the language")
                    .with_hint("a range is written `1..n`; a line goes on by itself after an operator or inside `( )`"),
            );
        }
        "[" if inside == "[" && previous.text == "]" && previous.end() < token.start => {
            return Some(
                Diagnostic::error("a comma is missing before this row")
                    .with_hint("a matrix is written `[[1, 2], [3, 4]]`"),
            );
        }
        _ => return None,
    };
    Some(Diagnostic::error(format!("`{}` is not part of the language", token.text)).with_hint(hint))
}
