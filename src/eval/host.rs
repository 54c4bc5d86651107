//! What the program that compiles a file supplies to it: parameters, arrays, functions and data files.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashMap;

use crate::data::{self, DataArray, LoadOptions};
use crate::ir::{Callbacks, Failure, Kernel, Worker};
use crate::kernels::{Buffer, Sparse, check_memory};
use crate::source::{Diagnostic, FileId, Files, Result};
use crate::syntax::parse_expression;
use crate::syntax::tree::{Expr, Name, Statement, StatementKind};

/// Writes the image of its first argument to its second.
pub type HostFunction = Arc<dyn Fn(&[f64], &mut [f64]) + Send + Sync>;

#[derive(Clone)]
pub enum Override {
    Expression(String, Expr),
    /// What is no expression can still be a text, such as a file's name.
    Text(String, Diagnostic),
    Numbers(Arc<Buffer>),
}

impl Override {
    pub fn parse(files: &Files, file: FileId) -> Self {
        let text = files.whole(file);
        parse_expression(text, file)
            .map_or_else(|error| Override::Text(text.into(), error), |expr| Override::Expression(text.into(), expr))
    }
}

#[derive(Clone)]
pub enum LoadedTable {
    Dense { rows: usize, cols: usize, values: Arc<Buffer> },
    Stack { dims: [usize; 3], values: Arc<Buffer> },
    Sparse(Arc<Sparse>),
}

type Loaded = (LoadedTable, Vec<String>);

#[derive(Clone, Default)]
pub struct Host {
    /// By name; a later one wins.
    pub overrides: Vec<(String, Override)>,
    pub functions: Vec<(String, HostFunction)>,
    pub allow_load: bool,
    /// What `load` is relative to in each file.
    pub folders: FxHashMap<FileId, PathBuf>,
    /// A file is read once, however often the program is checked.
    pub loaded: Arc<Mutex<FxHashMap<String, Loaded>>>,
}

impl Host {
    pub fn numbers(&self, name: &str) -> Option<Arc<Buffer>> {
        match self.overrides.iter().rev().find(|(known, _)| known == name)? {
            (_, Override::Numbers(numbers)) => Some(numbers.clone()),
            _ => None,
        }
    }

    pub fn function(&self, name: &Name) -> Result<HostFunction> {
        let found = self.functions.iter().rev().find(|(known, _)| *known == name.text);
        found.map(|(_, function)| function.clone()).ok_or_else(|| not_supplied(name, "function"))
    }

    /// Refuses a name that the file does not have, and an extern array that the host does not supply.
    pub fn check_names(&self, statements: &[Statement]) -> Result<()> {
        let (mut values, mut functions) = (Vec::new(), Vec::new());
        for statement in statements {
            match &statement.kind {
                StatementKind::Param(binding) => values.push(binding.name.text.as_str()),
                StatementKind::ExternArray { name, .. } if self.numbers(&name.text).is_none() => {
                    return Err(not_supplied(name, "array"));
                }
                StatementKind::ExternArray { name, .. } => values.push(&name.text),
                StatementKind::ExternOperator { name, .. } | StatementKind::ExternSet { name, .. } => {
                    functions.push(name.text.as_str())
                }
                _ => {}
            }
        }
        if let Some((name, _)) = self.overrides.iter().find(|(name, _)| !values.contains(&name.as_str())) {
            return Err(no_parameter(name, &values));
        }
        match self.functions.iter().find(|(name, _)| !functions.contains(&name.as_str())) {
            Some((name, _)) => Err(Diagnostic::error(format!("the file has no extern operator or set `{name}`"))
                .suggesting(name, functions)),
            None => Ok(()),
        }
    }

    /// A text that is no file counts as part of the program's own.
    pub fn folder(&self, file: FileId) -> &Path {
        self.folders.get(&file).or(self.folders.get(&FileId::default())).map_or(Path::new(""), PathBuf::as_path)
    }

    pub fn load(&self, key: &str, path: &Path, options: &LoadOptions) -> Result<Loaded> {
        let mut loaded = self.loaded.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = loaded.get(key) {
            return Ok(known.clone());
        }
        let data::Dataset { array, notes } = data::load(path, options)?;
        let table = match array {
            DataArray::Dense { rows, cols, values } => {
                LoadedTable::Dense { rows, cols, values: Arc::new(Buffer::from_vec(values)) }
            }
            DataArray::Stack { dims, values } => {
                LoadedTable::Stack { dims, values: Arc::new(Buffer::from_vec(values)) }
            }
            DataArray::Sparse { rows, cols, entries } if rows == 1 || cols == 1 => {
                let mut values = Buffer::zeros(rows * cols)?;
                entries.into_iter().for_each(|(row, col, value)| values[(row + col) as usize] += value);
                LoadedTable::Dense { rows, cols, values: Arc::new(values) }
            }
            DataArray::Sparse { rows, cols, entries } => {
                // Room to sort the entries, and for the transpose too.
                check_memory(rows + cols + 4 * entries.len(), "this sparse matrix")?;
                LoadedTable::Sparse(Arc::new(Sparse::from_entries(rows, cols, entries)))
            }
        };
        Ok(loaded.entry(key.into()).or_insert((table, notes)).clone())
    }
}

pub fn no_parameter(name: &str, known: &[&str]) -> Diagnostic {
    let hint = match known {
        [] => "the file has none; declare one with `param` in place of `let`".into(),
        _ => format!("its parameters are: {}", known.join(", ")),
    };
    Diagnostic::error(format!("the file has no parameter `{name}`"))
        .with_hint(hint)
        .suggesting(name, known.iter().copied())
}

fn not_supplied(name: &Name, what: &str) -> Diagnostic {
    Diagnostic::error(format!("the host has not supplied `{}`", name.text))
        .at(name.span)
        .with_hint(format!("a Rust program that embeds this file gives it with `Options::{what}`"))
}

/// A host's function as an operation of the graph.
#[derive(Clone)]
pub struct HostCall {
    pub name: String,
    pub function: HostFunction,
}

impl Kernel for HostCall {
    fn name(&self) -> &str {
        &self.name
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        Ok(Box::new(self.clone()))
    }
}

impl Worker for HostCall {
    fn run(&mut self, arguments: &[&[f64]], _: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        out.fill(0.0);
        catch_unwind(AssertUnwindSafe(|| (self.function)(arguments[0], out))).map_err(|panic| {
            let message = panic.downcast_ref::<&str>().copied().or(panic.downcast_ref::<String>().map(String::as_str));
            Failure::Error(Diagnostic::error(format!("{} panicked: {}", self.name, message.unwrap_or("no message"))))
        })
    }
}
