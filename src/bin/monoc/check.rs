//! `monoc check`.

use std::io::{self, Write};

use monoc::{Finding, Program, Verdict};
use serde_json::json;

use crate::arguments::CheckArgs;
use crate::message::{self, Result};
use crate::report::{counted, json, number};
use crate::stop::{Activity, Deadline};
use crate::{Exit, console};

/// Entries of a witness that are printed; `--json` has them all.
const WITNESS_ENTRIES: usize = 12;

pub fn check(arguments: &CheckArgs) -> Result<Exit> {
    let deadline = Deadline::after(arguments.timeout);
    let program = Program::from_file(&arguments.input.file, &arguments.input.options())?;
    message::warn_about(&program);
    deadline.enter(Activity::Checking);
    let findings = program.check()?;
    deadline.enter(Activity::Reporting);
    console::print(|out| {
        if arguments.json { write_json(out, &program, &findings) } else { write(out, &program, &findings) }
    })?;
    Ok(if findings.iter().any(is_refuted) { Exit::Unsuccessful } else { Exit::Success })
}

fn is_refuted(finding: &Finding) -> bool {
    finding.verdict == Verdict::Counterexample
}

fn verdict(finding: &Finding) -> &'static str {
    match finding.verdict {
        Verdict::Proved => "proved",
        Verdict::Counterexample => "counterexample",
        Verdict::Estimate => "estimate",
        _ => "no counterexample found",
    }
}

fn write(out: &mut dyn Write, program: &Program, findings: &[Finding]) -> io::Result<()> {
    writeln!(out, "{}: names, types and shapes agree; {}.", program.name(), counted(program.labels().len(), "run"))?;
    for finding in findings {
        writeln!(out, "\n{}: {}", finding.claim, verdict(finding))?;
        for line in finding.detail.lines() {
            writeln!(out, "  {line}")?;
        }
        for (name, point) in &finding.witness {
            writeln!(out, "  {name} = {}", witness(point))?;
        }
    }
    let assumed = findings.iter().filter(|finding| finding.verdict != Verdict::Estimate).count();
    match findings.iter().filter(|finding| is_refuted(finding)).count() {
        0 => Ok(()),
        refuted => writeln!(out, "\nFalse: {refuted} of {}.", counted(assumed, "assumption")),
    }
}

/// A short point in full, so that it can be pasted into a file; a long one by its ends and its largest entry.
fn witness(point: &[f64]) -> String {
    if point.len() <= WITNESS_ENTRIES {
        return format!("[{}]", point.iter().map(|&entry| number::exact(entry)).collect::<Vec<_>>().join(", "));
    }
    if point.iter().all(|&entry| entry == point[0]) {
        return format!("{} in all {} entries", number::exact(point[0]), point.len());
    }
    let largest = (0..point.len()).max_by(|&a, &b| point[a].abs().total_cmp(&point[b].abs())).unwrap_or(0);
    let value = number::general(point[largest], 6);
    format!("{}; entry {} is the largest in size, {value}; --json has all", number::vector(point, 6, 4), largest + 1)
}

fn write_json(out: &mut dyn Write, program: &Program, findings: &[Finding]) -> io::Result<()> {
    let finding = |finding: &Finding| {
        let witness = json::object(&finding.witness, |point| json!(point));
        json!({"claim": finding.claim, "verdict": verdict(finding), "detail": finding.detail, "witness": witness})
    };
    let object = json!({
        "format": json::FORMAT,
        "findings": findings.iter().map(finding).collect::<Vec<_>>(),
        "warnings": program.warnings().iter().map(|warning| warning.message()).collect::<Vec<_>>(),
    });
    writeln!(out, "{object}")
}
