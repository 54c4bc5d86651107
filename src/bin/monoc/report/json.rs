//! The JSON of docs/command.md. Numbers round-trip, and one that is not finite is `null`.

use std::collections::HashMap;
use std::io::{self, Write};

use monoc::{Run, Sample, Value};
use serde_json::{Value as Json, json};

use super::{Results, shown_numbers};

pub const FORMAT: u32 = 1;
/// A solution with more entries than this is `null`.
const LONGEST: usize = 10_000;

/// The role and name of each file that holds something of a run.
pub type SavedFiles = Vec<(&'static str, String)>;

/// Writes a run on each line, so that memory does not grow with their number. `files` is empty or has an entry for each.
pub fn write(out: &mut dyn Write, study: &Results, with_traces: bool, files: &[SavedFiles]) -> io::Result<()> {
    let (seconds, shows, warnings) = (json!(study.compile_seconds), object(study.shows, value), json!(study.warnings));
    write!(out, r#"{{"format":{FORMAT},"compile_seconds":{seconds},"show":{shows},"warnings":{warnings},"runs":["#)?;
    let mut line = Vec::new();
    for (position, (run, warnings)) in study.runs.iter().zip(&study.run_warnings).enumerate() {
        let mut fields = fields(run, warnings);
        if with_traces {
            fields["trace"] = trace(run);
        }
        if let Some(files) = files.get(position) {
            fields["files"] = object(files, |name| json!(name));
        }
        line.clear();
        line.extend(if position == 0 { "\n" } else { ",\n" }.bytes());
        serde_json::to_writer(&mut line, &fields)?;
        out.write_all(&line)?;
    }
    writeln!(out, "]}}")
}

fn fields(run: &Run, warnings: &[String]) -> Json {
    let short = |values: &Vec<f64>| if values.len() <= LONGEST { Json::from(&values[..]) } else { Json::Null };
    let (label, outcome) = (&run.label, &run.outcome);
    let mut fields = Json::from_iter([
        ("solve", json!(label.solve)),
        ("case", json!(label.case)),
        ("method", json!(label.method)),
        ("arguments", object(&label.arguments, value)),
        ("settings", object(&label.settings, value)),
        ("status", json!(outcome.status.to_string())),
        ("iterations", json!(outcome.iterations)),
        ("evaluations", json!(outcome.evaluations)),
        ("residual", json!(outcome.residual)),
        ("seconds", json!(outcome.seconds)),
        ("rate", json!(outcome.rate)),
        ("stalled", json!(outcome.stalled)),
        ("x", short(&run.x)),
        ("nodes", run.nodes.as_ref().map_or(Json::Null, short)),
        ("show", object(&run.show, value)),
        ("multipliers", object(&run.multipliers, short)),
        ("discretisation_error", json!(run.discretisation_error)),
        ("notes", json!(run.notes)),
        ("warnings", json!(warnings)),
    ]);
    if let Some(label) = &label.label {
        fields["label"] = json!(label);
    }
    if run.shape.len() > 1 {
        fields["shape"] = json!(run.shape);
    }
    fields
}

fn trace(run: &Run) -> Json {
    let column = |entry: &dyn Fn(&Sample) -> Json| run.trace.iter().map(entry).collect::<Json>();
    let shown =
        shown_numbers(run).enumerate().map(|(k, (name, _))| (name, column(&|sample| json!(sample.show.get(k)))));
    Json::from_iter([
        ("iteration", column(&|sample| json!(sample.iteration))),
        ("evaluations", column(&|sample| json!(sample.evaluations))),
        ("seconds", column(&|sample| json!(sample.seconds))),
        ("residual", column(&|sample| json!(sample.residual))),
        ("show", shown.collect()),
    ])
}

/// A name that repeats keeps its key the first time, and then becomes `name #2`, `name #3`, ...
pub fn object<T>(entries: &[(impl AsRef<str>, T)], convert: impl Fn(&T) -> Json) -> Json {
    let (mut object, mut counts) = (serde_json::Map::new(), HashMap::new());
    for (name, entry) in entries {
        let (name, count) = (name.as_ref(), counts.entry(name.as_ref()).or_insert(1));
        let mut key = name.to_owned();
        while object.contains_key(&key) {
            *count += 1;
            key = format!("{name} #{count}");
        }
        object.insert(key, convert(entry));
    }
    object.into()
}

fn value(value: &Value) -> Json {
    match value {
        Value::Number(number) => json!(number),
        Value::Vector(values) => json!(values),
        Value::Matrix(rows) => json!(rows),
        Value::Stack(matrices) => json!(matrices),
        Value::Text(text) => json!(text),
        _ => Json::Null,
    }
}
