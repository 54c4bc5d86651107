//! Damages the examples and the test cases. Whatever comes of them must run or be refused.

use std::path::Path;
use std::time::Duration;

use monoc::Backend;

use super::{Random, compile, fuzz, refusal, run_briefly};

const SIGNS: &str = "( ) [ ] { } , ; : | & = == < <= -> .. ... . + - * / ^ .* ' \" # ## % \n \r \t \\ 1 1. .5 1e 1_0 x if then \
    else for in and not let show with case until next − × ≤ π ∞ ² ⁻ ᵀ ∈ θ ‖ “ ” ’ \u{feff} \u{a0} \u{301} \u{2028} 𝑥 😀 \0";
const NUMBERS: &str = "0 1 2 3 7 17 (-1) 0.5 1.5 1e15 1e308 1e-320 inf (-inf) (0/0) true [] [1] [1,2] (1,2) [[1,2],[3,4]] \
    1..0 1..3 1..inf each(1,2) each([]) \"a\" (n->n) iter x t";
const NAMES: &str = "sum max min norm dot abs sqrt floor mod clamp cumsum concat length rows cols zeros ones eye diag opnorm \
    linsolve rand integral grad subdiff adjoint normal_cone yosida resolvent prox project outer J Jinv phi dual lp L2 \
    whole orthant box ball halfspace hyperplane affine polyhedron simplex l1_ball second_order_cone segment blocks vi \
    inclusion minimize equilibrium fixed_point hammerstein common split each auto previous start residual change";

/// The sources, with their sizes cut down.
fn corpus(folder: &Path, sources: &mut Vec<String>) {
    let mut paths: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    for path in paths {
        if path.is_dir() {
            corpus(&path, sources);
        } else if path.extension().is_some_and(|extension| extension == "mono") {
            let text = String::from_utf8_lossy(&std::fs::read(path).unwrap()).replace("000", "").replace("_ ", " ");
            for program in text.split("#---\n") {
                let lines: Vec<&str> = program.lines().filter(|line| !line.trim_start().starts_with('#')).collect();
                sources.extend(Some(lines.join("\n")).filter(|text| (1..4000).contains(&text.len())));
            }
        }
    }
}

fn sources() -> Vec<String> {
    let mut sources = Vec::new();
    for folder in ["examples", "tests/cases"] {
        corpus(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder), &mut sources);
    }
    sources
}

/// Names, numbers and single signs, which together are the text.
fn pieces(text: &str) -> Vec<String> {
    let mut pieces: Vec<String> = Vec::new();
    for c in text.chars() {
        let is_word = |c: char| c.is_alphanumeric() || c == '_';
        match pieces.last_mut() {
            Some(last) if is_word(c) && last.starts_with(is_word) => last.push(c),
            _ => pieces.push(c.into()),
        }
    }
    pieces
}

fn damage_text(text: &str, random: &mut Random) -> String {
    let mut pieces = pieces(text);
    for _ in 0..=random.below(4) {
        let at = random.below(pieces.len() + 1);
        let end = (at + random.below(8)).min(pieces.len());
        match random.below(8) {
            0 => pieces.truncate(at),
            1 => drop(pieces.drain(at..end)),
            2 => drop(pieces.splice(at..at, vec![pieces[at..end].concat(); random.pick(&[1, 2, 60, 400])])),
            _ => drop(pieces.splice(at..end.min(at + random.below(2)), [random.word(SIGNS).to_owned()])),
        }
    }
    pieces.concat()
}

/// Exchanges like for like, so that most of the results get past the parser.
fn damage_meaning(text: &str, other: &str, random: &mut Random) -> String {
    let mut pieces = pieces(text);
    let is_number = |piece: &String| piece.starts_with(|c: char| c.is_ascii_digit());
    let is_name = |piece: &String| piece.starts_with(char::is_alphabetic);
    let is_operator = |piece: &String| "+-*/^".contains(piece.as_str());
    for _ in 0..=random.below(2) {
        let kind = random.below(7);
        let is_kind = |&at: &usize| match kind {
            0 | 1 => is_number(&pieces[at]),
            2 => is_operator(&pieces[at]),
            3 => pieces[at] == "\n",
            _ => is_name(&pieces[at]) && at > 0 && pieces[at - 1] != "\n",
        };
        let places: Vec<usize> = (0..pieces.len()).filter(is_kind).collect();
        if places.is_empty() {
            continue;
        }
        let at = random.pick(&places);
        pieces[at] = match kind {
            0 | 1 => random.word(NUMBERS).to_owned(),
            2 => random.word("+ - * / ^ .* & .. < ==").to_owned(),
            3 => format!("\n{}\n", random.pick(&other.lines().collect::<Vec<_>>())),
            4 => pieces[random.pick(&places)].clone(),
            5 => random.word(NAMES).to_owned(),
            _ => random
                .word("@' @[1] @[0] @[2..3] @[1,1] @(1) (-@) (@,@) [@,@] sum(@) J(@) grad(@) @[@]")
                .replace('@', &pieces[at]),
        };
    }
    pieces.concat()
}

#[test]
fn damaged_text_is_parsed_or_refused_with_a_place() {
    let sources = sources();
    // An unknown name in the first line ends the work once all of the text has been parsed.
    const FIRST: &str = "show parsed_to_the_end\n";
    let make = |random: &mut Random| {
        let soup: String =
            (0..random.below(30)).map(|_| random.word(SIGNS).to_owned() + random.pick(&["", " "])).collect();
        FIRST.to_owned()
            + &if random.one_in(4) { format!("let a = {soup}") } else { damage_text(&random.pick(&sources), random) }
    };
    fuzz(3000, 50, make, |source| match compile(source, Backend::Interp) {
        Err(error) if error.position().is_none() => Err(format!("this has no place: {error}")),
        Err(error) if error.message().contains("parsed_to_the_end") => Ok(true),
        result => refusal(result).map(|_| false),
    });
}

#[test]
fn damaged_programs_run_or_are_refused() {
    let sources = sources();
    let make = |random: &mut Random| damage_meaning(&random.pick(&sources), &random.pick(&sources), random);
    fuzz(150, 20, make, |source| {
        let Some(program) = refusal(compile(source, Backend::Jit))? else { return Ok(false) };
        if source.contains("assume") {
            refusal(program.check())?;
        }
        Ok(refusal(run_briefly(&program, Duration::from_millis(5)))?.is_some())
    });
}
