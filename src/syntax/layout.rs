//! Matches brackets, bounds their nesting before the grammar recurses, and finds the line breaks that end nothing.

use super::plain::{Plain, is_name_part};
use super::too_deep;
use crate::limits;
use crate::source::{Diagnostic, Result, Span};

pub const RESERVED: [&str; 8] = ["if", "then", "else", "and", "or", "not", "for", "in"];
pub const CONDITIONAL: &str = "a choice is written `if a > 0 then b else c`, and always has both values; \
    as a step of a method or block, it is `if a > 0 { y = b } else { y = c }`";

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

pub struct LineJoiner {
    /// The plain text with a space for each line break inside `( )`, `[ ]` or `if ... else`, or after an operator.
    pub joined: String,
    /// The same, with a mark on each step that begins like an expression, so that the grammar need not read it twice.
    pub marked: String,
}

/// A bracket, or an `if` up to its `else` or its `{`.
#[derive(Clone, Copy)]
struct Opener<'a> {
    token: Token<'a>,
    /// For an `if` or the `[` after a name, that it starts a step. For a `{`, that an `else` may follow its `}`.
    is_step: bool,
}

pub fn settle(plain: &Plain) -> Result<LineJoiner> {
    let mut joined = plain.text.clone();
    let mut marks: Vec<(usize, &str)> = Vec::new();
    let mut open: Vec<Opener> = Vec::new();
    let mut previous = Token::default();
    let (mut end_is_a_name, mut previous_is_first) = (false, false);
    // Whether the last token ended a branch of an `if` step, or was the `else` after one.
    let mut in_choice = false;
    for (count, token) in tokens(&plain.text, 0).enumerate() {
        if count == limits::SOURCE_TOKENS {
            return Err(Diagnostic::limit("the source text", format!("{} words and signs", limits::SOURCE_TOKENS))
                .with_hint("keep large arrays in data files and `load` them"));
        }
        let inside = open.last().map_or("", |opener| opener.token.text);
        if let Some(error) = habit(plain, previous, token, inside, in_choice) {
            return Err(error.at(token.span(plain)));
        }
        let is_first = matches!(inside, "" | "{") && matches!(previous.text, "" | "\n" | ";" | "{");
        let follows_branch = in_choice && previous.text != "else";
        let follows_else = in_choice && previous.text == "else";
        in_choice &= token.text == "\n";
        match token.text {
            "\n" if previous.wants_more() || !matches!(inside, "" | "{") => {
                joined.replace_range(token.start..token.end(), " ");
                continue;
            }
            "{" if inside == "if" && !previous.wants_more() => match open.pop() {
                Some(keyword) if !keyword.is_step => return Err(unclosed(plain, keyword.token)),
                keyword => {
                    marks.extend(keyword.map(|keyword| (keyword.token.start, "??")));
                    open.push(Opener { token, is_step: true });
                }
            },
            "(" | "[" | "{" | "if" if open.len() == limits::NESTING => return Err(too_deep().at(token.span(plain))),
            "(" | "{" => open.push(Opener { token, is_step: false }),
            "[" => open.push(Opener { token, is_step: previous_is_first && previous.is_name() }),
            "if" if previous.text == "stop" && previous_is_first => {}
            "if" => open.push(Opener { token, is_step: is_first || follows_else }),
            "then" if inside == "if" => open.last_mut().into_iter().for_each(|opener| opener.token.text = "then"),
            "else" if inside == "then" => drop(open.pop()),
            "else" if follows_branch => in_choice = true,
            ")" | "]" | "}" if closer(inside) == token.text => match open.pop().filter(|opener| opener.is_step) {
                Some(_) if inside == "{" => in_choice = true,
                Some(bracket) if is_assigned(plain, token) => marks.push((bracket.token.start, "@")),
                _ => {}
            },
            "then" | "else" | ")" | "]" | "}" => return Err(mismatch(plain, &open, token)),
            "end" if !end_is_a_name && (inside == "[" || previous.text == "\n") && !is_assigned(plain, token) => {
                return Err(Diagnostic::error("`end` is not part of the language")
                    .at(token.span(plain))
                    .with_hint("the last entry is `x[length(x)]`, and a block is written in `{ }`"));
            }
            "end" => end_is_a_name = true,
            _ => {}
        }
        (previous, previous_is_first) = (token, is_first);
    }
    if let Some(opener) = open.last() {
        return Err(unclosed(plain, opener.token));
    }
    let mut marked = joined.clone();
    marks.into_iter().for_each(|(at, mark)| marked.replace_range(at..at + mark.len(), mark));
    Ok(LineJoiner { joined, marked })
}

fn is_assigned(plain: &Plain, target: Token) -> bool {
    tokens(&plain.text, target.end()).next().is_some_and(|next| next.text == "=")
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

fn mismatch(plain: &Plain, open: &[Opener], token: Token) -> Diagnostic {
    let is_word = matches!(token.text, "then" | "else");
    let has_partner = !is_word || open.iter().any(|opener| matches!(opener.token.text, "if" | "then"));
    match open.last() {
        Some(opener) if has_partner => {
            unclosed(plain, opener.token).with_label(token.span(plain), format!("this `{}` comes first", token.text))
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
fn habit(plain: &Plain, previous: Token, token: Token, inside: &str, in_choice: bool) -> Option<Diagnostic> {
    let hint = match token.text {
        "**" => "a power is written `x^2`",
        "&&" => "write `and`",
        "||" => "a norm is written `norm(x)`, and either of two conditions `a or b`",
        "~=" | "<>" => "write `!=`",
        "!" | "~" => "write `not`",
        ":=" => "write `=`",
        "=>" => "a function is written `n -> 1 / n`, and a comparison `>=`",
        "+=" | "-=" => "write it out, as in `a = a + 1`",
        "@" => "a matrix product is written `M * x`, and a function `n -> 1 / n`",
        "\\" => "a line goes on by itself after an operator or inside `( )`; `linsolve(M, b)` solves a system",
        "?" => CONDITIONAL,
        "elif" | "elseif" if inside == "then" || (in_choice && !is_assigned(plain, token)) => "write `else if`",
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
