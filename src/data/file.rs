//! Opens and reads files within the limits, and recognises the formats that are not ours.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use super::Origin;
use crate::limits;
use crate::source::{Diagnostic, Result};

/// A source may come from a pipe, so its size is known only by reading it.
pub fn read_source(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limits::SOURCE_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| unreadable(path, &error))?;
    if bytes.len() > limits::SOURCE_BYTES {
        let what = format!("the size of {}", path.display());
        return Err(Diagnostic::limit(what, format!("{} bytes in a source file", limits::SOURCE_BYTES))
            .with_hint("keep large arrays in data files and `load` them"));
    }
    Ok(bytes)
}

pub fn open_data(path: &Path) -> Result<(BufReader<File>, u64)> {
    // Before opening it, which for a pipe would wait for a writer.
    let metadata = path.metadata().map_err(|error| unreadable(path, &error))?;
    if !metadata.is_file() {
        let kind = if metadata.is_dir() { "a folder" } else { "a device or a pipe" };
        return Err(Diagnostic::error(format!("cannot read {}: it is {kind}, not a file", path.display())));
    }
    if metadata.len() > limits::DATA_BYTES {
        let what = format!("the size of {}, {} bytes,", path.display(), metadata.len());
        return Err(Diagnostic::limit(what, format!("{} bytes in a data file", limits::DATA_BYTES)));
    }
    let file = File::open(path).map_err(|error| unreadable(path, &error))?;
    Ok((BufReader::with_capacity(1 << 16, file), metadata.len()))
}

pub fn read_all(reader: impl Read, size: u64, origin: &Origin) -> Result<Vec<u8>> {
    let mut bytes = origin.room(usize::try_from(size).map_err(|_| origin.out_of_memory())?)?;
    reader.take(size).read_to_end(&mut bytes).map_err(|error| origin.error(error))?;
    Ok(bytes)
}

fn unreadable(path: &Path, error: &io::Error) -> Diagnostic {
    let cause = match error.kind() {
        io::ErrorKind::NotFound => "there is no such file".to_owned(),
        io::ErrorKind::IsADirectory => "it is a folder, not a file".to_owned(),
        _ => error.to_string(),
    };
    let diagnostic = Diagnostic::error(format!("cannot read {}: {cause}", path.display()));
    if error.kind() != io::ErrorKind::NotFound {
        return diagnostic;
    }
    let name = Origin::of(path).name;
    if name.contains('\\') {
        return diagnostic.with_hint("separate folders with `/`, which works on every system");
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let neighbours = folder.read_dir().into_iter().flatten().flatten().take(10_000);
    let names: Vec<String> = neighbours.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    diagnostic.suggesting(&name, names.iter().map(String::as_str))
}

/// Names a format that people have their data in, and says how to get a readable file from it.
pub fn refuse_other_formats(start: &[u8], origin: &Origin) -> Result<()> {
    const AS_CSV: &str = "save the sheet as CSV";
    const EXPORT: &str = "export the array as CSV, .npy or Matrix Market";
    let (format, hint) = match start {
        [b'P', b'K', 3, 4, ..] if origin.has_extension("npz") => {
            ("an archive of NumPy arrays", "write each with `numpy.save`, or a sparse one with `scipy.io.mmwrite`")
        }
        [b'P', b'K', 3, 4, ..] => ("a workbook or a zip archive", "save the sheet as CSV, or unpack the archive"),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => ("an Excel workbook", AS_CSV),
        [0x1f, 0x8b, ..] | [0xfd, b'7', b'z', ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [b'B', b'Z', b'h', _, b'1', ..] => {
            ("a compressed file", "unpack it first; from R, use `write.csv`")
        }
        [0x89, b'H', b'D', b'F', ..] => ("an HDF5 file", EXPORT),
        [b'P', b'A', b'R', b'1', 0x15, ..] => ("a Parquet file", EXPORT),
        [0x80, 2..=5, ..] => ("a Python pickle", EXPORT),
        _ if start.starts_with(b"MATLAB ") && start.get(10..19) == Some(b" MAT-file") => {
            ("a MAT-file", "write the matrix with `writematrix` or `save -ascii -double`")
        }
        _ if start.starts_with(b"version https://git-lfs") => {
            ("a Git LFS pointer", "fetch the data with `git lfs pull`")
        }
        _ => return Ok(()),
    };
    Err(origin.error(format!("this is {format}, which `load` does not read")).with_hint(hint))
}
