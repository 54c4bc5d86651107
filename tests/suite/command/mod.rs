//! The `monoc` command, as a user runs it.

#[cfg(target_os = "linux")]
mod faults;
mod importing;
mod printing;
#[cfg(feature = "mpi")]
mod ranks;
mod reports;
mod saving;
#[cfg(target_os = "linux")]
mod stopping;

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

const MONOC: &str = env!("CARGO_BIN_EXE_monoc");

/// An iteration multiplies the distance to [1, 2] by 1 - step, and that distance is the residual.
const HALVING: &str = "
param rate = 0.5
param most = 1000
space X = R^2
operator A(x: X) = x - [1, 2]
set C: X = whole
solve a: vi(A, C) with projected_gradient(step = rate) { start = [4, 6]; limit = most; show total = sum(x) }
";

/// Two methods from two starts, on the same problem.
const STUDY: &str = "
space X = R^2
operator A(x: X) = x - [1, 2]
set C: X = whole
solve study: vi(A, C) with projected_gradient(step = 0.5), extragradient(step = 0.5) {
    case near { start = [1, 3] }
    case far { start = [1, 1026] }
    show error = norm(x - [1, 2])
}
";

/// A temporary folder that holds `a.mono`.
struct Folder(TempDir);

struct Done {
    code: i32,
    out: String,
    err: String,
}

impl Folder {
    fn with(source: &str) -> Self {
        let folder = Self(TempDir::new().unwrap());
        fs::write(folder.path("a.mono"), source).unwrap();
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// Every name in a subfolder, hidden ones too.
    fn names(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    fn command(&self, program: &str, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).args(arguments.split_whitespace());
        command
    }

    fn monoc(&self, arguments: &str) -> Done {
        self.command(MONOC, arguments).output().unwrap().into()
    }

    fn run(&self, flags: &str) -> Done {
        self.monoc(&format!("run a.mono {flags}"))
    }
}

impl From<Output> for Done {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            code: output.status.code().expect("no signal ends it"),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }
}

impl Done {
    #[track_caller]
    fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{}{}", self.out, self.err);
        assert!(!self.err.contains("internal error"), "{}", self.err);
        self
    }

    #[track_caller]
    fn prints(self, text: &str) -> Self {
        assert!(self.out.contains(text), "`{text}` is not in:\n{}", self.out);
        self
    }

    #[track_caller]
    fn says(self, text: &str) -> Self {
        assert!(self.err.contains(text), "`{text}` is not in:\n{}", self.err);
        self
    }

    #[track_caller]
    fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|error| panic!("{error}:\n{}{}", self.out, self.err))
    }

    /// The runs without their times, which never repeat.
    fn timeless_runs(&self) -> Vec<Value> {
        let mut runs = self.json()["runs"].as_array().unwrap().clone();
        for run in &mut runs {
            run["seconds"].take();
            run.pointer_mut("/trace/seconds").map(Value::take);
        }
        runs
    }
}
