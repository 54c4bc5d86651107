//! Writing files so that each appears whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::message::{Error, Result};

/// Files that are written out of sight and then moved into their folder together.
pub struct StagedFiles {
    folder: PathBuf,
    staging: TempDir,
    names: Vec<PathBuf>,
}

impl StagedFiles {
    pub fn new(folder: &Path) -> Result<Self> {
        let staging = tempfile::Builder::new()
            .prefix(".monoc-")
            .tempdir_in(folder)
            .map_err(|cause| Error::io(format!("cannot write in the folder {}", folder.display()), &cause))?;
        Ok(Self { folder: folder.into(), staging, names: Vec::new() })
    }

    pub fn add(
        &mut self,
        name: impl Into<PathBuf>,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let name = name.into();
        let destination = self.folder.join(&name);
        let earlier = replaceable(&destination)?;
        let staged = || {
            let mut out = BufWriter::new(File::create(self.staging.path().join(&name))?);
            write(&mut out)?;
            let file = out.into_inner().map_err(io::IntoInnerError::into_error)?;
            earlier.map_or(Ok(()), |earlier| file.set_permissions(earlier.permissions()))
        };
        staged().map_err(|cause| cannot_write(&destination, &cause))?;
        self.names.push(name);
        Ok(())
    }

    pub fn commit(self) -> Result<()> {
        self.names.iter().try_for_each(|name| {
            let destination = self.folder.join(name);
            fs::rename(self.staging.path().join(name), &destination).map_err(|cause| cannot_write(&destination, &cause))
        })
    }
}

/// Writes one file; through a symbolic link, the file that it points to.
pub fn write(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let (folder, name) = locate(path);
    let mut batch = StagedFiles::new(&folder)?;
    batch.add(name, write)?;
    batch.commit()
}

/// Fails now if [`write`] is bound to fail later.
pub fn check_writable(path: &Path) -> Result<()> {
    let (folder, _) = locate(path);
    if !folder.is_dir() {
        return Err(Error::new(format!("cannot write {}: there is no folder {}", path.display(), folder.display())));
    }
    replaceable(path)?;
    StagedFiles::new(&folder).map(drop)
}

/// Makes the folder if need be, and fails now if it cannot be written.
pub fn prepare_folder(folder: &Path) -> Result<()> {
    if folder.exists() && !folder.is_dir() {
        return Err(Error::new(format!("cannot save in {}: it is a file, not a folder", folder.display())));
    }
    fs::create_dir_all(folder)
        .map_err(|cause| Error::io(format!("cannot make the folder {}", folder.display()), &cause))?;
    StagedFiles::new(folder).map(drop)
}

fn locate(path: &Path) -> (PathBuf, PathBuf) {
    let target = path.is_symlink().then(|| path.canonicalize().ok()).flatten();
    let path = target.as_deref().unwrap_or(path);
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    (folder.into(), path.file_name().unwrap_or_default().into())
}

/// The file that is there now, if any, provided that it may be replaced.
fn replaceable(path: &Path) -> Result<Option<fs::Metadata>> {
    let refuse = |reason: &str| Err(Error::new(format!("cannot write {}: {reason}", path.display())));
    match fs::metadata(path) {
        Ok(found) if found.is_dir() => refuse("it is a folder"),
        Ok(found) if !found.is_file() => refuse("it is not an ordinary file"),
        Ok(found) if found.permissions().readonly() => refuse("it is read-only"),
        Ok(found) => Ok(Some(found)),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(cause) => Err(cannot_write(path, &cause)),
    }
}

fn cannot_write(path: &Path, cause: &io::Error) -> Error {
    Error::io(format!("cannot write {}", path.strip_prefix(".").unwrap_or(path).display()), cause)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_that_runs_out_of_space_changes_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let first = folder.path().join("first");
        fs::write(&first, "earlier").unwrap();
        let mut batch = StagedFiles::new(folder.path()).unwrap();
        batch.add("first", |out| out.write_all(b"later")).unwrap();
        let half = |out: &mut dyn Write| out.write_all(b"half").and(Err(io::ErrorKind::StorageFull.into()));
        assert!(batch.add("second", half).is_err());
        drop(batch);
        assert_eq!(fs::read_to_string(first).unwrap(), "earlier");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
