//! What there is to say about a solve's runs, in sentences.

use std::collections::HashMap;

use monoc::{Run, Status};

use super::names::SolveRuns;

/// Different remarks printed for one solve.
const SHOWN: usize = 20;
/// Runs named before one remark; more are counted.
const NAMED: usize = 3;

/// Each remark once, with the runs that it is about.
pub fn remarks(solve: &SolveRuns) -> Vec<String> {
    let mut positions = HashMap::new();
    let mut remarks: Vec<(String, Vec<usize>)> = Vec::new();
    for (index, run) in solve.runs.iter().enumerate() {
        for sentence in sentences(run) {
            let position = *positions.entry(sentence.clone()).or_insert(remarks.len());
            if position == remarks.len() {
                remarks.push((sentence, Vec::new()));
            }
            remarks[position].1.push(index);
        }
    }
    let address = |(sentence, runs): &(String, Vec<usize>)| match runs.len() {
        _ if solve.runs.len() == 1 => sentence.clone(),
        count if count == solve.runs.len() => format!("Every run: {sentence}"),
        ..=NAMED => format!("{}: {sentence}", runs.iter().map(|&run| solve.title(run)).collect::<Vec<_>>().join("; ")),
        count => format!("{count} runs, the first being {}: {sentence}", solve.title(runs[0])),
    };
    let mut lines: Vec<String> = remarks.iter().take(SHOWN).map(address).collect();
    if remarks.len() > SHOWN {
        lines.push(format!("… and {} more remarks; --json has them all.", remarks.len() - SHOWN));
    }
    lines
}

/// A status other than `solved`: its mark in a table, and what it means.
pub struct Flag {
    pub status: Status,
    pub mark: char,
    pub meaning: &'static str,
}

const FLAGS: [Flag; 5] = [
    Flag {
        status: Status::Stopped,
        mark: '*',
        meaning: "the stop rule was met with the residual above tol, so not solved",
    },
    Flag { status: Status::Limit, mark: '†', meaning: "out of iterations or time, or stalled, short of a solution" },
    Flag { status: Status::Diverged, mark: '‡', meaning: "a NaN or an infinity appeared, or the iterates ran off" },
    Flag { status: Status::Failed, mark: '§', meaning: "a step could not be done" },
    Flag { status: Status::Interrupted, mark: '¶', meaning: "the result is the last iterate" },
];

impl Flag {
    /// The flags that some of the runs carry.
    pub fn among(runs: &[Run]) -> impl Iterator<Item = &'static Flag> {
        FLAGS.iter().filter(|flag| runs.iter().any(|run| run.outcome.status == flag.status))
    }

    pub fn explanation(&self) -> String {
        format!("{}: {}", self.status, self.meaning)
    }
}

fn sentences(run: &Run) -> impl Iterator<Item = String> {
    let mentions_stall = run.notes.iter().any(|note| note.to_lowercase().contains("stall"));
    let stalled = (run.outcome.stalled && !mentions_stall).then_some("stalled: the residual had ceased to fall");
    stalled.into_iter().chain(run.notes.iter().map(String::as_str)).map(sentence)
}

/// With a capital and a full stop.
fn sentence(text: &str) -> String {
    let mut text = text.trim().to_owned();
    let first_word = text.split([' ', ':', ',']).next().unwrap_or_default();
    // A first word such as `x` or `step_size` may be a name from the file.
    if first_word.len() > 1 && first_word.bytes().all(|byte| byte.is_ascii_lowercase()) {
        text[..1].make_ascii_uppercase();
    }
    if !text.ends_with(['.', '?']) {
        text.push('.');
    }
    text
}
