//! Standard output and standard error, without the panics of `println!`.

use std::io::{self, BufWriter, Write};

use crate::message::{Error, Result};

/// Writes to standard output; a closed pipe or a full disk is an error.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    write(&mut out).and_then(|()| out.flush()).map_err(|cause| Error::io("cannot write to standard output", &cause))
}

/// Writes a line to standard error. If that fails there is nowhere left to say so.
pub fn say(line: &str) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}
