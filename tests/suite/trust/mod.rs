//! Generated problems whose answers are known apart from monoc, so that a wrong `solved` is found.

mod algebra;
mod metamorphic;
mod objectives;
mod planted;
mod units;

use monoc::{Run, Status};

enum Fault {
    Wrong(String),
    /// A problem with a solution that was not found, and not claimed either.
    Unsolved(String),
}

impl Fault {
    /// The fault of `run`, given whether its point `is_right`.
    fn of(run: &Run, is_right: bool, detail: impl Fn() -> String) -> Option<Fault> {
        let text = || format!("{:?}, {:?}, {}", run.outcome, run.notes, detail());
        match run.outcome.status {
            Status::Solved => (!is_right).then(|| Fault::Wrong(text())),
            _ => Some(Fault::Unsolved(text())),
        }
    }
}

/// Tries the first `count` seeds, or as many times more as `MONOC_EFFORT` says. No answer may be wrong, and one
/// problem in a hundred may go unsolved.
fn assert_trusty(count: u64, fault: impl Fn(u64) -> Option<Fault>) {
    let count = count * std::env::var("MONOC_EFFORT").map_or(1, |effort| effort.parse().unwrap());
    let (mut wrong, mut unsolved) = (Vec::new(), Vec::new());
    for seed in 0..count {
        match fault(seed) {
            Some(Fault::Wrong(text)) => wrong.push(format!("seed {seed}: {text}")),
            Some(Fault::Unsolved(text)) => unsolved.push(format!("seed {seed}: {text}")),
            None => {}
        }
    }
    let report = format!("{} wrong and {} unsolved of {count} problems:", wrong.len(), unsolved.len());
    let is_trusty = wrong.is_empty() && 100 * unsolved.len() as u64 <= count;
    println!("{report}\n{}", [wrong, unsolved].concat().join("\n"));
    assert!(is_trusty, "{report}");
}
