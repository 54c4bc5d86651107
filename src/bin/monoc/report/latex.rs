//! Tables in LaTeX, which need only the booktabs package and compile with any engine.

use std::io::{self, Write};

use super::Results;
use super::table::{ResultTable, TableCell, TableRow, length};

/// Characters of \footnotesize across the text of the article class, and the points that one takes.
const WIDTH: usize = 84;
const POINTS: usize = 4;
/// Characters left to a name that has to be wrapped, however many figures there are.
const NARROWEST: usize = 40;
/// Lines of one float, which must fit on a page.
const LINES: usize = 42;
/// LaTeX holds only so many floats that wait for their page.
const WAITING_FLOATS: usize = 12;

pub fn write(out: &mut dyn Write, study: &Results) -> io::Result<()> {
    writeln!(out, "% Needs \\usepackage{{booktabs}}.")?;
    let mut written = 0;
    for solve in study.solves() {
        let table = ResultTable::new(&solve, WIDTH);
        let room = room_for_names(&table);
        let lines = table.rows.iter().flat_map(|row| row.names.last()).map(|name| length(name).div_ceil(room)).max();
        for (position, rows) in table.rows.chunks((LINES / lines.unwrap_or(1)).max(1)).enumerate() {
            let caption = escape(solve.name) + if position == 0 { "" } else { " (continued)" };
            write_float(out, &table, &caption, rows, room)?;
            written += 1;
            if written % WAITING_FLOATS == 0 {
                writeln!(out, "\\clearpage")?;
            }
        }
    }
    Ok(())
}

/// The characters that the last column of names may take.
fn room_for_names(table: &ResultTable) -> usize {
    let figures = table.figures_width(table.rows.iter().flat_map(|row| row.cells.chunks(table.figures.len())));
    let cases = table.rows.iter().filter(|row| row.opens_case()).map(|row| length(&row.names[0])).max();
    WIDTH.saturating_sub(figures * table.groups.len().max(1) + cases.unwrap_or(0)).max(NARROWEST)
}

fn write_float(
    out: &mut dyn Write,
    table: &ResultTable,
    caption: &str,
    rows: &[TableRow],
    room: usize,
) -> io::Result<()> {
    writeln!(out, "\n\\begin{{table}}[htbp]\n\\centering\n\\caption{{{caption}}}")?;
    writeln!(out, "\\smallskip\\footnotesize\\setlength{{\\tabcolsep}}{{4pt}}")?;
    // Marks hang to the right of each run's first figure.
    let figures = format!("r@{{\\hspace{{12pt}}}}{}", "r".repeat(table.figures.len() - 1));
    let columns = "l".repeat(table.corners.len()) + &figures.repeat(table.groups.len().max(1));
    // The box centres a table that is wider than the text.
    writeln!(out, "\\makebox[\\linewidth]{{\\begin{{tabular}}{{{columns}}}\n\\toprule")?;
    if !table.groups.is_empty() {
        let span = table.figures.len();
        for group in &table.groups {
            write!(out, " & \\multicolumn{{{span}}}{{c}}{{{}}}", escape(group))?;
        }
        writeln!(out, " \\\\")?;
        for first in (0..table.groups.len()).map(|group| 2 + group * span) {
            write!(out, "\\cmidrule(lr){{{first}-{}}}", first + span - 1)?;
        }
        writeln!(out)?;
    }
    let headings: String = table.headings().map(|figure| format!(" & {}", escape(figure))).collect();
    writeln!(out, "{}{headings} \\\\\n\\midrule", table.corners.join(" & "))?;
    let name = |name: &String| match length(name) <= room {
        true => escape(name),
        false => format!(
            "\\parbox[t]{{{}pt}}{{\\raggedright\\hangindent=1em {}\\strut}}",
            room * POINTS,
            escape(name).replacen('(', "\\allowbreak(", 1)
        ),
    };
    for (position, row) in rows.iter().enumerate() {
        let cells: Vec<String> = row.names.iter().map(name).chain(row.cells.iter().map(number)).collect();
        let space = if position > 0 && row.opens_case() { "\\addlinespace\n" } else { "" };
        writeln!(out, "{space}{} \\\\", cells.join(" & "))?;
    }
    writeln!(out, "\\bottomrule\n\\end{{tabular}}}}")?;
    for (symbol, meaning) in &table.footnotes {
        writeln!(out, "\\par\\smallskip {} {}", mark(*symbol), escape(meaning))?;
    }
    writeln!(out, "\\end{{table}}")
}

fn number(cell: &TableCell) -> String {
    let number = match cell.parts() {
        ("", _) => "--".into(),
        ("NaN", _) => "NaN".into(),
        (mantissa, Some(power)) => format!("${mantissa}{{\\times}}10^{{{power}}}$"),
        (plain, None) => format!("${}$", plain.replace("inf", "\\infty")),
    };
    cell.mark.map_or(number.clone(), |symbol| format!("{number}\\rlap{{{}}}", mark(symbol)))
}

fn mark(symbol: char) -> &'static str {
    match symbol {
        '†' => "$^\\dagger$",
        '‡' => "$^\\ddagger$",
        '§' => "$^\\mathsection$",
        '¶' => "$^\\mathparagraph$",
        _ => "$^*$",
    }
}

/// Letters and signs that LaTeX has only in mathematics.
const MATHEMATICS: &str = r"α\alpha β\beta γ\gamma δ\delta ε\varepsilon ϵ\epsilon ζ\zeta η\eta θ\theta ϑ\vartheta ι\iota
    κ\kappa λ\lambda μ\mu µ\mu ν\nu ξ\xi οo π\pi ϖ\varpi ρ\rho ϱ\varrho σ\sigma ς\varsigma τ\tau υ\upsilon φ\varphi ϕ\phi
    χ\chi ψ\psi ω\omega Γ\Gamma Δ\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma Υ\Upsilon Φ\Phi Ψ\Psi Ω\Omega ΑA ΒB ΕE ΖZ ΗH ΙI
    ΚK ΜM ΝN ΟO ΡP ΤT ΧX ℓ\ell ∞\infty ×\times ·\cdot ≤\le ≥\ge ≠\ne →\to −- -- << >> || ** …\ldots \\backslash ~\sim
    ₀{}_0 ₁{}_1 ₂{}_2 ₃{}_3 ₄{}_4 ₅{}_5 ₆{}_6 ₇{}_7 ₈{}_8 ₉{}_9 ¹{}^1 ²{}^2 ³{}^3";

/// The user's text as LaTeX that prints it. A letter that the standard fonts lack is printed as its code point.
fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for c in text.replace("->", "→").chars() {
        match c {
            '#' | '$' | '%' | '&' | '_' => escaped.extend(['\\', c]),
            '{' | '}' => escaped += &format!("$\\{c}$"),
            // At the start of a row, a bracket would be read as an argument of the `\\` before it.
            '[' | ']' | '`' | '\'' => escaped.extend(['{', c, '}']),
            '^' => escaped += "\\textasciicircum{}",
            '"' => escaped += "{''}",
            _ if c.is_ascii_alphanumeric() || " ()+,./:;=?!@".contains(c) => escaped.push(c),
            'À'..='ÿ' if c.is_alphabetic() && !"ÐðÞþ".contains(c) => escaped.push(c),
            _ => match MATHEMATICS.split_whitespace().find_map(|entry| entry.strip_prefix(c)) {
                Some(command) => escaped += &format!("${command}$"),
                None => escaped += &format!("{{[U+{:04X}]}}", u32::from(c)),
            },
        }
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::escape;

    #[test]
    fn the_users_text_stays_text() {
        assert_eq!(escape("λ_1 é 市"), r"$\lambda$\_1 é {[U+5E02]}");
        assert_eq!(escape(r"\input{x} 5% #"), r"$\backslash$input$\{$x$\}$ 5\% \#");
        assert_eq!(escape("n -> n^-2"), r"n $\to$ n\textasciicircum{}$-$2");
    }
}
