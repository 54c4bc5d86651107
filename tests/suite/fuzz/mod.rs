//! Seeded fuzzers. Each tries a few cases; `MONOC_FUZZ_SECONDS=600` makes it go on for that long, from the seed in
//! `MONOC_FUZZ_SEED`. What they have found is kept in tests/cases.

mod data;
mod generated;
mod mutated;
mod untyped;

use std::collections::BTreeMap;
use std::io::Write;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use monoc::{Backend, Diagnostic, Kind, Options, Program, Run, RunOptions};

use crate::random::Random;

/// A case that takes this long has hung.
const PATIENCE: Duration = Duration::from_secs(120);

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|value| value.parse().expect("a whole number"))
}

/// Makes and checks cases, and fails with the shortest case of each fault. `check` says whether the case was
/// accepted; at least one in `accepted_odds` must be, or the fuzzer is not reaching what it should.
fn fuzz<Case: AsRef<[u8]>>(
    quick_cases: u64,
    accepted_odds: u64,
    mut make: impl FnMut(&mut Random) -> Case,
    check: impl Fn(&Case) -> Result<bool, String>,
) {
    let duration = setting("MONOC_FUZZ_SECONDS").map(Duration::from_secs);
    let (first, began) = (setting("MONOC_FUZZ_SEED").unwrap_or(0), Instant::now());
    // A crash or a hang ends the process, and leaves its case in this file.
    let latest = tempfile::Builder::new().prefix("monoc-fuzz-").tempfile().unwrap();
    let (alive, watch) = channel::<()>();
    let path = latest.path().to_owned();
    std::thread::spawn(move || {
        if std::iter::repeat_with(|| watch.recv_timeout(PATIENCE)).find_map(Result::err)
            == Some(RecvTimeoutError::Timeout)
        {
            // The harness would keep what `eprintln!` says, and lose it in the abort.
            _ = writeln!(std::io::stderr(), "the case in {} hangs", path.display());
            std::process::abort();
        }
    });
    let (mut cases, mut accepted, mut faults) = (0, 0, BTreeMap::<String, String>::new());
    while duration.map_or(cases < quick_cases, |duration| began.elapsed() < duration) {
        let seed = first + cases;
        let case = make(&mut Random(seed));
        std::fs::write(latest.path(), case.as_ref()).unwrap();
        alive.send(()).unwrap();
        let outcome = catch_unwind(AssertUnwindSafe(|| check(&case))).unwrap_or_else(|panic| {
            Err(format!(
                "panic: {:?}",
                panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied())
            ))
        });
        cases += 1;
        accepted += u64::from(outcome == Ok(true));
        if let Err(fault) = outcome {
            let report = format!("seed {seed}: {fault}\n{}", String::from_utf8_lossy(case.as_ref()));
            let kind = fault.chars().take_while(|&c| c != '\n').filter(|c| !c.is_ascii_digit()).collect();
            faults
                .entry(kind)
                .and_modify(|known| {
                    if report.len() < known.len() {
                        known.clone_from(&report)
                    }
                })
                .or_insert(report);
        }
    }
    println!("{cases} cases in {:.0?}, {accepted} accepted", began.elapsed());
    assert!(faults.is_empty(), "{}", faults.into_values().collect::<Vec<_>>().join("\n========\n"));
    assert!(accepted * accepted_odds >= cases, "only {accepted} of {cases} cases were accepted");
}

/// A refusal is fine, unless it is of our own fault or cannot be shown.
fn refusal<T>(result: Result<T, Diagnostic>) -> Result<Option<T>, String> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(error) if error.kind() == Kind::Bug => Err(error.to_string()),
        Err(error) => {
            let mut shown = String::new();
            let rendered = miette::NarratableReportHandler::new().render_report(&mut shown, &error);
            rendered.map(|()| None).map_err(|_| format!("this cannot be shown: {error}"))
        }
    }
}

fn compile(source: &str, backend: Backend) -> Result<Program, Diagnostic> {
    let mut options = Options::default();
    options.backend = backend;
    options.threads = Some(1);
    Program::compile(source, &options)
}

/// The first few runs, each for a few iterations or a moment.
fn run_briefly(program: &Program, timeout: Duration) -> Result<Vec<Run>, Diagnostic> {
    let mut options = RunOptions::default();
    options.timeout = Some(timeout);
    let count = program.labels().len();
    let chosen: Vec<usize> = (0..count).step_by(count.div_ceil(3).max(1)).collect();
    program.run(&chosen, &options, &|_| ControlFlow::Continue(()))
}
