//! Runs a .mono file through the command, and checks the `#?` lines in it.
//!
//! ```text
//! #? command check            run `monoc check --json` instead of `monoc run --json`
//! #? args --set n=3           more arguments
//! #? exit == 2                the exit code, 0 unless stated
//! #? output has "empty"       stdout and stderr contain this, in any letter case; also `lacks`
//! #? show.p ~ [1, 2] 1e-9     a top-level value, of this shape, within an absolute tolerance
//! #? a.status == "solved"     a field of the solve named a; a[1] is its second run
//! #? a.show.error <= 1e-6     in every entry; also >=, and `in` with a list
//! #? verdicts == ["proved"]   those of the `assume`s, in order, which `command check` must state
//! ```
//!
//! A line `#---` separates programs that share a file.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};

pub const MONOC: &str = env!("CARGO_BIN_EXE_monoc");

/// The files with this extension under a folder of the project.
pub fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let (mut found, mut pending) = (Vec::new(), vec![Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)]);
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|own| own == extension) {
            found.push(path);
        }
    }
    found.sort();
    assert!(!found.is_empty(), "{folder} has no .{extension} file");
    found
}

/// Checks every program under `folder`, and panics with all that is wrong.
pub fn check_folder(folder: &str, backend: &str) {
    let mut all = Vec::new();
    for file in files(folder, "mono") {
        let text = String::from_utf8_lossy(&std::fs::read(&file).unwrap()).into_owned();
        let (scratch, mut line) = (tempfile::tempdir().unwrap(), 1);
        for program in text.split("#---\n") {
            let path = if program == text { file.clone() } else { scratch.path().join("case.mono") };
            if path != file {
                std::fs::write(&path, program).unwrap();
            }
            let found = if program.contains("#? ") {
                faults(&path, program, backend)
            } else {
                vec!["it checks nothing".into()]
            };
            all.extend(found.into_iter().map(|fault| format!("{}:{line}: {fault}", file.display())));
            line += program.lines().count() + 1;
        }
    }
    assert!(all.is_empty(), "on {backend}:\n{}", all.join("\n"));
}

pub fn faults(file: &Path, text: &str, backend: &str) -> Vec<String> {
    let lines: Vec<(&str, &str)> =
        text.lines().filter_map(|line| line.trim().strip_prefix("#? ")?.split_once(' ')).collect();
    let option = |name| lines.iter().find(|(key, _)| *key == name).map(|(_, rest)| *rest);
    let mut command = Command::new(MONOC);
    match option("command") {
        Some(other) => command.arg(other).arg(file).arg("--json"),
        None => command.arg("run").arg(file).args(["--json", "--backend", backend]),
    };
    let output = command.args(option("args").unwrap_or_default().split_whitespace()).output().unwrap();
    let said =
        String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).replace(&*file.to_string_lossy(), "");
    // A diagnostic quotes the source, which must not satisfy `output has`.
    let is_quoted =
        |line: &&str| line.split_once(['│', '|']).is_some_and(|(number, _)| number.trim().parse::<u32>().is_ok());
    let words = said
        .lines()
        .filter(|line| !is_quoted(line))
        .flat_map(str::split_whitespace)
        .filter(|word| !["│", "|"].contains(word));
    let mut result: Value = serde_json::from_slice(&output.stdout).unwrap_or(json!({}));
    result["exit"] = json!(output.status.code());
    result["output"] = json!(words.collect::<Vec<_>>().join(" "));
    let verdicts = result["findings"].as_array().into_iter().flatten().map(|finding| &finding["verdict"]);
    result["verdicts"] = verdicts.filter(|&verdict| verdict != "estimate").cloned().collect();
    if result["verdicts"] != json!([]) && option("verdicts").is_none() {
        return vec![format!("it does not state its verdicts, which are {}", result["verdicts"])];
    }

    let defaults = [("exit", "== 0"), ("output", "lacks \"internal error\"")];
    let checks = lines.iter().filter(|(key, _)| !["command", "args"].contains(key));
    let checks = checks.chain(&defaults[usize::from(option("exit").is_some())..]);
    let fault = |&(path, claim): &(&str, &str)| {
        let got = lookup(&result, path);
        let shown = if path == "exit" { &result["output"] } else { got };
        (!holds(got, claim)).then(|| format!("{path} {claim:.90}, but got {:.400}", shown.to_string()))
    };
    checks.filter_map(fault).collect()
}

fn lookup<'a>(result: &'a Value, path: &str) -> &'a Value {
    let mut fields = path.split('.');
    let head = fields.next().unwrap();
    let (name, index) = head.trim_end_matches(']').split_once('[').unwrap_or((head, "0"));
    let mut runs = result["runs"].as_array().into_iter().flatten().filter(|run| run["solve"] == name);
    let first = if ["exit", "output", "show", "verdicts"].contains(&head) {
        Some(&result[head])
    } else {
        runs.nth(index.parse().unwrap())
    };
    fields.fold(first.unwrap_or(&Value::Null), |value, field| &value[field])
}

/// Whether `test` holds of each number in `got` and its counterpart in `want`, which has the same shape. If it may
/// `spread`, one number stands for all of an array, which must not be empty.
fn all(got: &Value, want: &Value, spread: bool, test: &dyn Fn(f64, f64) -> bool) -> bool {
    match (got, want) {
        (Value::Array(got), Value::Array(want)) => {
            got.len() == want.len() && got.iter().zip(want).all(|(got, want)| all(got, want, spread, test))
        }
        (Value::Array(got), _) => spread && !got.is_empty() && got.iter().all(|got| all(got, want, spread, test)),
        _ => got.as_f64().zip(want.as_f64()).is_some_and(|(got, want)| test(got, want)),
    }
}

fn holds(got: &Value, claim: &str) -> bool {
    let (relation, rest) = claim.split_once(' ').unwrap();
    let values: Vec<Value> = serde_json::Deserializer::from_str(rest).into_iter().map(Result::unwrap).collect();
    let equal = |want: &Value| got == want || got.as_f64().is_some_and(|got| Some(got) == want.as_f64());
    let has = || got.to_string().to_lowercase().contains(&values[0].as_str().unwrap().to_lowercase());
    match relation {
        "==" => equal(&values[0]),
        "in" => values[0].as_array().unwrap().iter().any(equal),
        "<=" => all(got, &values[0], true, &|got, want| got <= want),
        ">=" => all(got, &values[0], true, &|got, want| got >= want),
        "has" => has(),
        "lacks" => !has(),
        "~" => all(got, &values[0], false, &|got, want| (got - want).abs() <= values[1].as_f64().unwrap()),
        _ => panic!("`{relation}` is not a relation"),
    }
}

#[test]
fn relations_see_shapes_and_every_entry() {
    let (matrix, vector) = (json!([[1, 2], [3, 4]]), json!([1, 5]));
    assert!(holds(&matrix, "~ [[1, 2], [3, 4.1]] 0.2") && holds(&matrix, "<= 4") && holds(&vector, ">= [1, 4]"));
    for (got, claim) in [
        (&matrix, "~ [1, 2, 3, 4] 1"),
        (&json!([1]), "~ 1 1"),
        (&json!(1), "~ [1] 1"),
        (&vector, "<= 2"),
        (&json!([5, 1]), ">= 2"),
        (&json!([]), "<= 2"),
        (&json!([1, null]), "<= 2"),
    ] {
        assert!(!holds(got, claim), "{got} {claim}");
    }
}

#[test]
fn a_false_expectation_is_reported() {
    let folder = tempfile::tempdir().unwrap();
    let text = "show v = 1 # quoted\n#? show.v ~ 2 0.5\n#? show.w <= 1\n#? output has \"quoted\"\n#? exit == 1\n#? show.v == 1\n";
    std::fs::write(folder.path().join("a.mono"), text).unwrap();
    assert_eq!(faults(&folder.path().join("a.mono"), text, "jit").len(), 4);
}
