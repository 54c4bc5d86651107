//! `import`: puts the declarations of other files among a program's own.

use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use crate::limits;
use crate::source::{Diagnostic, FileId, Files, Result};
use crate::syntax::parse;
use crate::syntax::tree::{Statement, StatementKind};

struct Importer<'f> {
    files: &'f mut Files,
    is_allowed: bool,
    statements: Vec<Statement>,
    folders: FxHashMap<FileId, PathBuf>,
    /// Each file that was read, and whether it is still being read.
    seen: Vec<(PathBuf, bool)>,
    bytes: usize,
}

/// The statements of the program at `path`, if it has one, and the folder of each of its files.
pub fn gather(
    files: &mut Files,
    path: Option<&Path>,
    is_allowed: bool,
) -> Result<(Vec<Statement>, FxHashMap<FileId, PathBuf>)> {
    let seen = path.and_then(|path| path.canonicalize().ok()).map(|path| (path, true)).into_iter().collect();
    let mut importer =
        Importer { files, is_allowed, statements: Vec::new(), folders: FxHashMap::default(), seen, bytes: 0 };
    importer.read(FileId::default(), path.and_then(Path::parent).unwrap_or(Path::new("")))?;
    Ok((importer.statements, importer.folders))
}

impl Importer<'_> {
    fn read(&mut self, file: FileId, folder: &Path) -> Result<()> {
        self.folders.insert(file, folder.to_owned());
        for statement in parse(self.files.whole(file), file)? {
            match &statement.kind {
                StatementKind::Import(name) => {
                    self.import(&folder.join(name)).map_err(|error| error.at(statement.span))?
                }
                // A library may try its own methods.
                StatementKind::Solve(_) | StatementKind::Show(_) if file != FileId::default() => {}
                _ => self.statements.push(statement),
            }
        }
        Ok(())
    }

    fn import(&mut self, path: &Path) -> Result<()> {
        if !self.is_allowed {
            return Err(Diagnostic::error("`import` is not allowed here")
                .with_hint("the host program has forbidden reading files"));
        }
        let identity = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        if let Some(first) = self.seen.iter().position(|known| known.0 == identity) {
            if !self.seen[first].1 {
                return Ok(());
            }
            let cycle = self.seen[first..].iter().filter(|known| known.1).chain([&self.seen[first]]);
            let names: Vec<_> = cycle.map(|known| known.0.file_name().unwrap_or_default().to_string_lossy()).collect();
            return Err(Diagnostic::error(format!("these imports form a cycle: {}", names.join(" → ")))
                .with_hint("move what the files share into one that imports none of them"));
        }
        if path.metadata().is_ok_and(|own| !own.is_file() && !own.is_dir()) {
            return Err(Diagnostic::error(format!(
                "cannot import {}: it is a device or a pipe, not a file",
                path.display()
            )));
        }
        let text = crate::data::read_source(path)?;
        self.bytes += text.len();
        if self.seen.len() > limits::IMPORTS || self.bytes > limits::SOURCE_BYTES {
            return Err(Diagnostic::limit(
                "what is imported",
                format!("{} files and {} bytes", limits::IMPORTS, limits::SOURCE_BYTES),
            ));
        }
        let (file, position) = (self.files.add(&path.display().to_string(), text), self.seen.len());
        self.seen.push((identity, true));
        self.read(file, path.parent().unwrap_or(Path::new("")))?;
        self.seen[position].1 = false;
        Ok(())
    }
}
