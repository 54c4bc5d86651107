//! `--out`: a study's solutions, histories and JSON in one folder.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::{self, BufReader, Write};
use std::path::Path;

use monoc::Label;
use ndarray::ArrayViewD;
use ndarray_npy::{WriteNpyError, WriteNpyExt};

use crate::console;
use crate::files::{self, StagedFiles};
use crate::message::Result;
use crate::report::{self, Results};

/// The name that keeps a worse result apart from an earlier one.
pub const ASIDE: &str = "unfinished";
const RESULTS: &str = "results.json";
/// Bytes of each name that go into a file's name, which file systems hold to 255.
const NAME_BYTES: usize = 60;

pub fn save(folder: &Path, study: &Results, with_traces: bool) -> Result<()> {
    let stems = stems(study.labels);
    if !is_setback(folder, study, &stems) {
        return write(folder, study, &stems, with_traces);
    }
    let aside = folder.join(ASIDE);
    files::prepare_folder(&aside)?;
    write(&aside, study, &stems, with_traces)?;
    console::say(&format!("Kept the better results in {}; this study's are in {}.", folder.display(), aside.display()));
    Ok(())
}

fn write(folder: &Path, study: &Results, stems: &[String], with_traces: bool) -> Result<()> {
    let mut batch = StagedFiles::new(folder)?;
    let mut listing = Vec::new();
    for run in study.runs {
        let mut saved = Vec::new();
        let mut add = |role, ending: &str, write: &dyn Fn(&mut dyn Write) -> io::Result<()>| {
            let name = format!("{}.{ending}", stems[run.index]);
            saved.push((role, name.clone()));
            batch.add(name, write)
        };
        add("x", "npy", &|out| npy(out, &run.x, &run.shape))?;
        if let Some(nodes) = &run.nodes {
            add("nodes", "nodes.npy", &|out| npy(out, nodes, &[nodes.len()]))?;
        }
        if with_traces {
            add("trace", "trace.csv", &|out| report::csv::write_trace(out, run))?;
        }
        listing.push(saved);
    }
    batch.add(RESULTS, |out| report::json::write(out, study, false, &listing))?;
    batch.commit()
}

fn npy(out: &mut dyn Write, values: &[f64], shape: &[usize]) -> io::Result<()> {
    ArrayViewD::from_shape(shape, values).map_err(io::Error::other)?.write_npy(out).map_err(|error| match error {
        WriteNpyError::Io(cause) => cause,
        other => io::Error::other(other),
    })
}

/// How much an iterate is worth keeping.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Worth {
    Broken,
    Partial,
    Finished,
}

impl Worth {
    fn of(status: &str) -> Self {
        match status {
            "diverged" | "failed" => Worth::Broken,
            "limit" | "interrupted" => Worth::Partial,
            _ => Worth::Finished,
        }
    }
}

/// Whether saving in `folder` would replace something with a worse thing. A file of unknown origin counts as finished.
fn is_setback(folder: &Path, study: &Results, stems: &[String]) -> bool {
    let now: Vec<Worth> = study.runs.iter().map(|run| Worth::of(&run.outcome.status.to_string())).collect();
    if now.len() == study.labels.len() && now.iter().all(|&worth| worth == Worth::Finished) {
        return false;
    }
    let earlier = earlier_results(folder).unwrap_or_default();
    let mut now_by_file = vec![Worth::Broken; stems.len()];
    for (run, &worth) in study.runs.iter().zip(&now) {
        now_by_file[run.index] = worth;
    }
    let loses = |(stem, worth): (&String, Worth)| {
        let name = format!("{stem}.npy");
        worth < earlier.get(&name).copied().unwrap_or(Worth::Finished) && folder.join(name).exists()
    };
    now.iter().max() < earlier.values().max() || stems.iter().zip(now_by_file).any(loses)
}

fn earlier_results(folder: &Path) -> Option<HashMap<String, Worth>> {
    let file = BufReader::new(File::open(folder.join(RESULTS)).ok()?);
    let results: serde_json::Value = serde_json::from_reader(file).ok()?;
    let entry =
        |run: &serde_json::Value| Some((run["files"]["x"].as_str()?.into(), Worth::of(run["status"].as_str()?)));
    Some(results["runs"].as_array()?.iter().filter_map(entry).collect())
}

/// A name for each run's files: `solve`, or `solve-case-method-2` as far as it takes to tell a solve's runs apart.
fn stems(labels: &[Label]) -> Vec<String> {
    let mut taken = HashSet::new();
    let mut stems = Vec::with_capacity(labels.len());
    for solve in labels.chunk_by(|a, b| a.solve == b.solve) {
        let has_several_methods = solve.iter().any(|label| label.method != solve[0].method);
        let base = |label: &Label| {
            let parts = [Some(&label.solve), label.case.as_ref(), has_several_methods.then_some(&label.method)];
            parts.into_iter().flatten().map(|part| safe(part)).collect::<Vec<_>>().join("-")
        };
        let bases: Vec<String> = solve.iter().map(base).collect();
        let mut counts: HashMap<&str, (usize, usize)> = HashMap::new();
        bases.iter().for_each(|base| counts.entry(base).or_default().1 += 1);
        for base in &bases {
            let (seen, total) = counts.entry(base).or_default();
            *seen += 1;
            let mut stem = if *total == 1 { base.clone() } else { format!("{base}-{seen}") };
            // Some file systems ignore letter case.
            if !taken.insert(stem.to_lowercase()) {
                stem = format!("{stem}+{}", stems.len() + 1);
            }
            stems.push(stem);
        }
    }
    stems
}

fn safe(name: &str) -> String {
    let name = &name[..name.floor_char_boundary(NAME_BYTES)];
    let name: String = name.chars().map(|c| if c.is_alphanumeric() { c } else { '_' }).collect();
    let is_windows_device = matches!(
        name.to_lowercase().as_bytes(),
        b"con" | b"prn" | b"aux" | b"nul" | [b'c', b'o', b'm', b'1'..=b'9'] | [b'l', b'p', b't', b'1'..=b'9']
    );
    if is_windows_device || name.is_empty() { name + "_" } else { name }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_safe_and_distinct_whatever_the_letter_case() {
        let label = |solve: &str, case: Option<&str>, method: &str| {
            let mut label = Label::default();
            (label.solve, label.case, label.method) = (solve.into(), case.map(Into::into), method.into());
            label
        };
        let labels = [
            label("a", None, "m"),
            label("A", None, "m"),
            label("nul", None, "m"),
            label("λ", Some("../up"), "m"),
            label("λ", Some("../up"), "m"),
            label("λ", Some("../up"), "k"),
        ];
        let expected = ["a", "A+2", "nul_", "λ-___up-m-1", "λ-___up-m-2", "λ-___up-k"];
        assert_eq!(stems(&labels), expected);
    }
}
