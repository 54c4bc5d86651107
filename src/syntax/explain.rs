//! Says in the user's words why the grammar stopped where it did.

use pest::error::{Error, ErrorVariant, InputLocation};

use super::Rule;
use super::layout::{CONDITIONAL, RESERVED, Token, tokens};
use super::plain::Plain;
use super::too_deep;
use crate::source::Diagnostic;

const STATEMENTS: [&str; 13] = [
    "let", "param", "space", "set", "operator", "function", "problem", "method", "solve", "show", "assume", "extern",
    "import",
];
const INNER_KEYWORDS: [&str; 8] = ["next", "state", "require", "backtrack", "until", "show", "case", "let"];
const MATRIX: &str = "a vector is written `[1, 2]` and a matrix `[[1, 2], [3, 4]]`";

/// What may be missing, most telling first: the rule, its description, and an example of the whole form.
const WANTED: [(Rule, &str, &str); 17] = [
    (Rule::expression, "a value", "a value is a number, a name, a call or something in brackets"),
    (Rule::number, "a value", "an operator needs a value on each side"),
    (Rule::argument, "a value", "a call is written `f(a, b)` or `f(a, name = b)`"),
    (Rule::FROM, "`from`", BACKTRACK),
    (Rule::BY, "`by`", BACKTRACK),
    (Rule::UNTIL, "`until`", BACKTRACK),
    (Rule::HILBERT, "`hilbert`", "write `for vi(A, C) in hilbert {`"),
    (Rule::steps, "`{`", METHOD),
    (
        Rule::step,
        "a step of the method",
        "a step is `y = ...`, or starts with `next`, `state`, `require`, `backtrack`, `for`, `if`, `stop if` or `return`",
    ),
    (Rule::clause, "a clause", "a clause is a setting such as `start = 1`, or starts with `until`, `show` or `case`"),
    (Rule::label, "the case's name", "write `case first { start = 1 }`"),
    (Rule::text, "a text in quotes", "write `import \"library.mono\"`, or `with mine as \"Algorithm 1\"`"),
    (Rule::equals, "`=`", "a name gets its value as in `let a = 1`, `operator A(x: X) = 2 * x` or `start = 1`"),
    (Rule::name, "a name", "a name starts with a letter"),
    (Rule::parameter, "a name", "parameters are written `(x: X, y: Y)`"),
    (Rule::parameters, "`(`", "parameters are written as in `function f(x: X) = ...`"),
    (Rule::OPERATOR, "`operator`, `set` or `let`", "write `extern operator F(x: X)`"),
];
const BACKTRACK: &str = "a search is written `backtrack s from 1 by 0.5 { ... } until condition`";
const LOOP: &str = "a loop is written `for j in 1..k { ... }`, and `until condition` after it leaves early";
const METHOD: &str = "a method is written `method name(step) for vi(A, C) { ... }`";

/// The surroundings of the place where the grammar stopped.
struct Stop<'a> {
    plain: &'a Plain<'a>,
    expected: &'a [Rule],
    /// Empty at the end of the text.
    found: Token<'a>,
    next: Token<'a>,
    previous: Token<'a>,
    /// The first token of the statement, step or clause.
    first: Token<'a>,
    /// The innermost open bracket, or nothing.
    inside: &'a str,
    /// The first token of the statement or step that the bracket is part of.
    owner: &'a str,
}

pub fn explain(plain: &Plain, error: &Error<Rule>) -> Diagnostic {
    let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
    let ErrorVariant::ParsingError { positives, .. } = &error.variant else {
        // pest's own guard of the stack.
        return too_deep().at(plain.span(at, at + 1));
    };
    let stop = Stop::new(plain, positives, at);
    let place = if stop.is_line_end() { stop.previous } else { stop.found };
    (stop.unfinished_line())
        .or_else(|| stop.bad_start())
        .or_else(|| stop.misspelt_keyword())
        .or_else(|| stop.bad_step())
        .or_else(|| stop.habit())
        .unwrap_or_else(|| stop.missing())
        .at(place.span(plain))
}

impl<'a> Stop<'a> {
    fn new(plain: &'a Plain, expected: &'a [Rule], at: usize) -> Self {
        let mut ahead = tokens(&plain.text, at);
        let found = ahead.next().unwrap_or(Token { text: "", start: plain.text.len() });
        let (mut open, mut previous, mut first) = (Vec::new(), Token::default(), None);
        for token in tokens(&plain.text[..at], 0) {
            first.get_or_insert(token);
            match token.text {
                "(" | "[" | "{" => open.push((token.text, first)),
                ")" | "]" | "}" => first = open.pop().and_then(|(_, first)| first),
                _ => {}
            }
            if matches!(token.text, "\n" | ";" | "{") {
                first = None;
            }
            if token.text != "\n" {
                previous = token;
            }
        }
        let inside = open.last().map_or("", |(bracket, _)| bracket);
        let owner = open.last().and_then(|(_, first)| *first).map_or("", |first| first.text);
        Self {
            owner,
            plain,
            expected,
            found,
            next: ahead.next().unwrap_or_default(),
            previous,
            first: first.unwrap_or(found),
            inside,
        }
    }

    fn expects(&self, rule: Rule) -> bool {
        self.expected.contains(&rule)
    }

    fn is_line_end(&self) -> bool {
        matches!(self.found.text, "" | "\n")
    }

    fn starts_statement(&self) -> bool {
        self.first.start == self.found.start
    }

    fn quoted(&self, token: Token) -> String {
        match token.text {
            "" => "the end of the text".to_owned(),
            "\n" => "the end of the line".to_owned(),
            _ => format!("`{}`", self.plain.written(token.span(self.plain)).chars().take(40).collect::<String>()),
        }
    }

    fn unexpected(&self, hint: impl Into<String>) -> Option<Diagnostic> {
        Some(Diagnostic::error(format!("{} is not expected here", self.quoted(self.found))).with_hint(hint))
    }

    /// A line ended in an operator, so the keyword of the next statement was taken for its operand.
    fn unfinished_line(&self) -> Option<Diagnostic> {
        let keyword = self.previous;
        let is_keyword = STATEMENTS.contains(&keyword.text) || INNER_KEYWORDS.contains(&keyword.text);
        let last = tokens(&self.plain.text[..keyword.start], 0).last()?;
        let between = self.plain.written(self.plain.span(last.start, keyword.end()));
        (is_keyword && last.text != "\n" && between.contains(['\n', '\r'])).then(|| {
            Diagnostic::error(format!("expected a value after {}", self.quoted(last)))
                .at(last.span(self.plain))
                .with_hint("a statement goes on after a line that ends in an operator, a comma or `=`")
        })
    }

    fn bad_start(&self) -> Option<Diagnostic> {
        let word = self.found.text;
        if !self.starts_statement() || self.is_line_end() {
            return None;
        }
        let is_operator =
            word.starts_with(['+', '-', '*', '/', '^', '<', '>', '=', '&', '.']) || word == "and" || word == "or";
        if is_operator && self.plain.text[..self.found.start].trim_end_matches(' ').ends_with('\n') {
            return Some(Diagnostic::error(format!("a line cannot start with {}", self.quoted(self.found))).with_hint(
                "to continue a statement, end the line above with the operator, or put `( )` around it all",
            ));
        }
        if !self.expects(Rule::statement) && !self.expects(Rule::file) {
            return None;
        }
        let error = Diagnostic::error(format!("a statement cannot start with {}", self.quoted(self.found)));
        let general = format!("a statement starts with one of `{}`", STATEMENTS.join("`, `"));
        Some(match (word, self.next.text) {
            ("start" | "previous" | "tol" | "limit", "=") | ("until" | "case", _) => {
                error.with_hint("this belongs in the braces of a solve: `solve p { ... }`; `let` defines a name")
            }
            (_, "=" | "<") if self.found.is_name() => error.with_hint(format!("write `let {word} = ...`")),
            ("next" | "state" | "require" | "backtrack", _) => error.with_hint(METHOD),
            ("print" | "println" | "disp" | "display", _) => error.with_hint("write `show name = value`"),
            ("const" | "var", _) => error.with_hint("write `let name = value`"),
            ("def" | "fn" | "func", _) => error.with_hint("write `function f(x) = ...`"),
            ("for" | "while", _) => error.with_hint(
                "a vector is built as `[i^2 for i in 1..n]`; a loop stands in a `method`, or in a block: \
                 `let a = { y = 1; for j in 1..k { y = y / 2 }; y }`",
            ),
            ("if", _) => error.with_hint("write `let a = if c then 1 else 2`; `if c { ... }` stands in a method or block"),
            (_, "(") if self.found.is_name() => error.with_hint(format!(
                "to define it, write `function {word}(...) = ...` or `operator {word}(...) = ...`; `show` prints a value"
            )),
            _ => error.with_hint(general).suggesting(word, STATEMENTS),
        })
    }

    fn misspelt_keyword(&self) -> Option<Diagnostic> {
        let suggest = |token: Token, keywords: &[&'static str]| {
            let error = Diagnostic::error(format!("{} is not a keyword", self.quoted(token)))
                .at(token.span(self.plain))
                .suggesting(token.text, keywords.iter().copied());
            (token.is_name() && !keywords.contains(&token.text) && error.hint().is_some()).then_some(error)
        };
        let follows_first = self.previous.start == self.first.start && self.inside == "{";
        let keywords = [
            (Rule::WITH, "with"),
            (Rule::FOR, "for"),
            (Rule::FROM, "from"),
            (Rule::UNTIL, "until"),
            (Rule::HILBERT, "hilbert"),
            (Rule::OPERATOR, "operator"),
            (Rule::infix, "and"),
        ];
        let possible: Vec<_> = keywords.iter().filter(|(rule, _)| self.expects(*rule)).map(|(_, word)| *word).collect();
        follows_first.then(|| suggest(self.first, &INNER_KEYWORDS)).flatten().or_else(|| suggest(self.found, &possible))
    }

    /// Mistakes in and around `for` and `if`.
    fn bad_step(&self) -> Option<Diagnostic> {
        if self.inside != "{" {
            return None;
        }
        let expected = |what: &str, hint: &str| {
            Some(Diagnostic::error(format!("expected {what}, found {}", self.quoted(self.found))).with_hint(hint))
        };
        if self.first.text == "stop" && self.previous.start == self.first.start {
            return expected("`if` after `stop`", "a method ends its run with `stop if condition`");
        }
        let wants_step = self.expects(Rule::step) && !self.expects(Rule::expression);
        match self.first.text {
            "while" | "break" | "continue" if !self.expects(Rule::infix) || self.previous.start == self.first.start => {
                Some(
                    Diagnostic::error(format!("`{}` is not part of the language", self.first.text))
                        .at(self.first.span(self.plain))
                        .with_hint(LOOP),
                )
            }
            "for" if self.starts_statement() => None,
            "for" | "if" | "else" if self.previous.text == "}" && self.found.text == "}" => Some(self.no_value()),
            "for" if self.found.text != ":" && self.expects(Rule::steps) => expected("`{`", LOOP),
            "for" if self.expects(Rule::IN) => expected("`in`", LOOP),
            "if" | "else" if self.previous.text == "else" && self.expects(Rule::steps) => {
                expected("`{` or `if` with braces", CONDITIONAL)
            }
            "if" if wants_step => expected("a step", CONDITIONAL),
            _ if wants_step && matches!(self.owner, "if" | "else") => expected("a step", CONDITIONAL),
            _ => None,
        }
    }

    fn habit(&self) -> Option<Diagnostic> {
        let after_value = self.expects(Rule::infix) && !self.starts_statement();
        let starts_value = self.found.is_name() || self.found.is_number();
        let wants_keyword = [Rule::BY, Rule::steps].iter().any(|&rule| self.expects(rule));
        match self.found.text {
            "|" => self.unexpected("write `abs(x)` or `norm(x)` for a size, `or` between conditions, and a set as `{ x: X | ... }`"),
            ";" if self.inside == "[" => self.unexpected(MATRIX),
            ":" if self.inside == "{" && self.previous.start == self.first.start => {
                self.unexpected(format!("write `{} = ...`", self.previous.text))
            }
            ":" if after_value || self.inside == "[" => self.unexpected("a range is written `1..n`, a slice `x[2..5]`, and a whole column `M[:, j]`"),
            "<" if !after_value && self.next.text == "-" => self.unexpected("write `=`"),
            "<" if !after_value => self.unexpected("an inner product is written `dot(x, y)`"),
            "=" if self.expects(Rule::IN) && !after_value => self.unexpected("a loop is written `for i in 1..n`"),
            "=" if after_value && self.inside == "{" && !self.is_condition() => self.unexpected(
                "only a name or its entries can be given a value, as in `y = ...`, `M[i, j] = ...` or `f = v -> ...`; a comparison is written `==`",
            ),
            "=" if after_value => self.unexpected("a comparison is written `==`"),
            "," if after_value && self.previous.is_number() && self.next.is_number() => {
                self.unexpected("a decimal number is written `1.5`, and a vector `[1, 5]`")
            }
            "." if after_value && self.next.text == "T" => self.unexpected("a transpose is written `M'`"),
            "." if after_value && self.next.is_name() => {
                self.unexpected(format!("a function is called by its name alone: `{}(x)`", self.next.text))
            }
            "\n" | ";" if after_value && self.inside == "{" && !wants_keyword && !self.expects(Rule::UNTIL) => {
                Some(self.early_value())
            }
            "}" if self.expects(Rule::expression) && self.previous.ends_operand() => Some(self.no_value()),
            "}" if after_value && !self.expects(Rule::expression) && !wants_keyword => Some(self.no_value()),
            word if RESERVED.contains(&word) && self.expects(Rule::name) && !self.expects(Rule::number) => Some(
                Diagnostic::error(format!("`{word}` is a reserved word")).with_hint("choose another name"),
            ),
            _ if self.starts_statement() && self.inside == "{" && self.expected.is_empty() => None,
            _ if after_value && starts_value && !wants_keyword => Some(self.side_by_side()),
            _ => None,
        }
    }

    fn is_condition(&self) -> bool {
        let before = &self.plain.text[self.first.start..self.found.start];
        tokens(before, 0).any(|token| matches!(token.text, "until" | "require" | "if" | "|"))
    }

    fn early_value(&self) -> Diagnostic {
        let hint = match self.first.text {
            "+" | "-" => "to continue a statement, end the line above with the operator, or put `( )` around it all",
            _ => "give it a name, as in `a = ...`, or remove it",
        };
        Diagnostic::error("only the last line of a block is a value without a name")
            .at(self.first.span(self.plain))
            .with_hint(hint)
    }

    fn no_value(&self) -> Diagnostic {
        Diagnostic::error("this block ends without a value")
            .with_hint("its last line is its value, as in `{ a = 2; a + 1 }`")
    }

    /// Two values with nothing between them.
    fn side_by_side(&self) -> Diagnostic {
        let (left, right) = (self.previous, self.found);
        let touching = left.end() == right.start;
        let error = Diagnostic::error(format!("expected an operator before {}", self.quoted(right)));
        error.with_hint(match self.inside {
            "[" if !touching => format!("entries are separated by commas: {MATRIX}"),
            _ if STATEMENTS.contains(&right.text) || INNER_KEYWORDS.contains(&right.text) => {
                "each statement goes on its own line, or after `;`".to_owned()
            }
            _ if self.expects(Rule::WITH) => {
                "methods are named after `with`: `solve p with extragradient(step = 0.1)`".to_owned()
            }
            _ if left.text == "return" => "the last line of a block is its value; leave `return` out".to_owned(),
            _ if left.is_name() => {
                format!(
                    "a product is written `{0} * {1}`, a call `{0}({1})`, and a list with commas",
                    left.text, right.text
                )
            }
            _ if touching && left.is_number() => {
                let before = &self.plain.text[..left.end()];
                let is_digit = |c: char| c.is_ascii_digit() || c == '.';
                let rest = before.trim_end_matches(is_digit);
                let mantissa =
                    rest.trim_end_matches(['+', '-']).strip_suffix(['e', 'E']).filter(|rest| rest.ends_with(is_digit));
                let number = &before[mantissa.unwrap_or(rest).trim_end_matches(is_digit).len()..];
                format!("a product is written with `*`: `{number} * {}`", right.text)
            }
            _ => "a product is written with `*`, as in `2 * t`, and a list with commas".to_owned(),
        })
    }

    fn missing(&self) -> Diagnostic {
        let found = self.quoted(self.found);
        let expected =
            |what: &str, hint: &str| Diagnostic::error(format!("expected {what}, found {found}")).with_hint(hint);
        if self.first.text == "method" && self.expects(Rule::FOR) && self.inside.is_empty() {
            return expected("`for` and the class of problem", METHOD);
        }
        // The `until` of a loop may be left out.
        let is_loop = self.first.text == "for" || self.expects(Rule::step);
        let is_wanted = |rule| self.expects(rule) && !(rule == Rule::UNTIL && is_loop);
        if let Some((_, what, hint)) = WANTED.iter().find(|(rule, ..)| is_wanted(*rule)) {
            return expected(what, hint);
        }
        match self.inside {
            _ if self.expects(Rule::annotation) => expected("`:` and a space", "write `name: X`"),
            _ if self.expects(Rule::IN) => expected("`in`", "a loop is written `for i in 1..n`"),
            "(" => expected("`,` or `)`", "arguments are separated by commas"),
            "[" => expected("`,` or `]`", MATRIX),
            _ => expected("the end of the statement", "each statement goes on its own line, or after `;`"),
        }
    }
}
