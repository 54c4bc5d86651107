//! Files to arrays and to source text. Only this stage knows the file formats.
//!
//! `file` reads bytes within the limits and `encoding` makes text of them. `npy`, `market` and `table` each read one
//! format; a table's `cells` are arranged by `layout` and read by `number`.

mod cells;
mod encoding;
mod file;
mod layout;
mod market;
mod npy;
mod number;
mod table;
#[cfg(test)]
mod tests;

use std::path::Path;

use crate::limits;
use crate::source::{Diagnostic, Result};

/// What a caller of `load` says about a table. Whatever is left out is detected.
#[derive(Default, Clone, Debug)]
pub struct LoadOptions {
    /// One character; a space stands for any run of blanks.
    pub separator: Option<String>,
    /// `.` or `,`.
    pub decimal: Option<String>,
    /// Whether the first row holds the columns' names.
    pub header: Option<bool>,
    /// Whether the first column holds the rows' names.
    pub index: Option<bool>,
    /// Lines to pass over before anything else.
    pub skip: Option<usize>,
    pub encoding: Option<String>,
}

#[derive(Debug)]
pub struct Dataset {
    pub array: DataArray,
    /// What was left out or assumed, for the user to see.
    pub notes: Vec<String>,
}

/// Never empty, and without a NaN.
#[derive(Debug, PartialEq)]
pub enum DataArray {
    /// By rows.
    Dense { rows: usize, cols: usize, values: Vec<f64> },
    /// Counted from 0; repeated entries add up.
    Sparse { rows: usize, cols: usize, entries: Vec<(u32, u32, f64)> },
    /// Matrices one after another, each by rows.
    Stack { dims: [usize; 3], values: Vec<f64> },
}

/// The text of a source file, with `\n` for every line end.
pub fn read_source(path: &Path) -> Result<String> {
    let bytes = file::read_source(path)?;
    encoding::decode(bytes, None, &Origin::of(path))
}

/// Reads a table, a Matrix Market file or a NumPy array. The content decides which.
pub fn load(path: &Path, options: &LoadOptions) -> Result<Dataset> {
    let (reader, size) = file::open_data(path)?;
    read(reader, size, Origin::of(path), options)
}

/// Reads the `size` bytes of a data file.
fn read(mut reader: impl std::io::BufRead, size: u64, mut origin: Origin, options: &LoadOptions) -> Result<Dataset> {
    let start = reader.fill_buf().map_err(|error| origin.error(error))?;
    file::refuse_other_formats(start, &origin)?;
    let array = if start.starts_with(npy::MAGIC) {
        options.refuse_for("a NumPy array", &origin)?;
        npy::read(reader, size, &mut origin)?
    } else if origin.has_extension("npy") {
        return Err(origin.error("this is not a NumPy array").with_hint("write it with `numpy.save`"));
    } else {
        let bytes = file::read_all(reader, size, &origin)?;
        let text = encoding::decode(bytes, options.encoding.as_deref(), &origin)?;
        if market::has_banner(&text) || origin.has_extension("mtx") {
            options.refuse_for("a Matrix Market file", &origin)?;
            market::read(&text, &origin)?
        } else {
            table::read(&text, options, &mut origin)?
        }
    };
    Ok(Dataset { array, notes: origin.notes })
}

impl LoadOptions {
    fn refuse_for(&self, format: &str, origin: &Origin) -> Result<()> {
        let given = [
            ("separator", self.separator.is_some()),
            ("decimal", self.decimal.is_some()),
            ("header", self.header.is_some()),
            ("index", self.index.is_some()),
            ("skip", self.skip.is_some()),
        ];
        match given.into_iter().find(|option| option.1) {
            Some((name, _)) => Err(origin
                .error(format!("`{name}` is an option for tables, and this is {format}"))
                .with_hint("leave it out")),
            None => Ok(()),
        }
    }
}

/// The file being read, which every message names.
struct Origin {
    name: String,
    notes: Vec<String>,
}

impl Origin {
    fn of(path: &Path) -> Self {
        Self { name: path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned(), notes: Vec::new() }
    }

    fn has_extension(&self, extension: &str) -> bool {
        Path::new(&self.name).extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
    }

    fn error(&self, cause: impl std::fmt::Display) -> Diagnostic {
        Diagnostic::error(format!("{}: {cause}", self.name))
    }

    fn error_at(&self, line: usize, cause: impl std::fmt::Display) -> Diagnostic {
        Diagnostic::error(format!("{}, line {line}: {cause}", self.name))
    }

    fn note(&mut self, note: impl std::fmt::Display) {
        self.notes.push(format!("{}: {note}", self.name));
    }

    /// The count is a float so that a product of sizes cannot wrap.
    fn check_entries(&self, entries: f64) -> Result<()> {
        if entries <= limits::ARRAY_ENTRIES as f64 {
            return Ok(());
        }
        let what = format!("{}: an array of {entries:e} entries", self.name);
        Err(Diagnostic::limit(what, format!("{} entries", limits::ARRAY_ENTRIES)))
    }

    fn out_of_memory(&self) -> Diagnostic {
        Diagnostic::limit(format!("reading {}", self.name), "the memory that this process may use")
    }

    /// An empty vector with room for `entries`, and for the few more with which a buffer aligns them.
    fn room<T>(&self, entries: usize) -> Result<Vec<T>> {
        let mut room = Vec::new();
        room.try_reserve_exact(entries.saturating_add(8)).map_err(|_| self.out_of_memory())?;
        Ok(room)
    }

    fn zeros(&self, entries: usize) -> Result<Vec<f64>> {
        let mut zeros = self.room(entries)?;
        zeros.resize(entries, 0.0);
        Ok(zeros)
    }
}

/// A piece of a file, short and printable, in backticks.
fn quoted(text: &str) -> String {
    const SHOWN: usize = 40;
    let shown: String = text.chars().take(SHOWN).map(|c| if c.is_control() { ' ' } else { c }).collect();
    format!("`{shown}{}`", if text.chars().nth(SHOWN).is_some() { "…" } else { "" })
}

/// As in "1 cell" and "2 cells".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
