//! A parsed file with its options, which can be checked again for each thing that the host asks of it.

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use super::Options;
use crate::backend::Settings;
use crate::engine::Toolchain;
use crate::eval::{Checker, Document, Host, Override, Written};
use crate::kernels::Buffer;
use crate::source::{Diagnostic, FileId, Files, Result};
use crate::study::check;
use crate::syntax::parse;
use crate::syntax::tree::Statement;

/// Room for the deepest tree and the deepest calls that the limits allow, in a debug build too.
const STACK_BYTES: usize = 128 << 20;

pub struct ParsedSource {
    pub files: Arc<Files>,
    statements: Vec<Statement>,
    pub host: Host,
    pub target: Toolchain,
    threads: Option<usize>,
    cores: OnceLock<usize>,
}

/// Runs the compiler where it has stack enough, and where a fault in it cannot take the host down.
pub fn on_own_thread<T: Send>(files: &Files, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let result = std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work);
        let thread =
            thread.map_err(|error| Diagnostic::error(format!("cannot start the compiler's thread: {error}")))?;
        thread.join().unwrap_or_else(|_| Err(Diagnostic::bug("the compiler panicked")))
    });
    result.map_err(|error| error.with_source(files))
}

impl ParsedSource {
    /// `values` are the texts of the options' parameters.
    pub fn new(files: Arc<Files>, values: &[FileId], folder: PathBuf, options: &Options) -> Result<Self> {
        let expressions = options
            .params
            .iter()
            .zip(values)
            .map(|((name, _), &file)| Ok((name.clone(), Override::parse(&files, file))));
        let arrays = options
            .arrays
            .iter()
            .map(|(name, values)| Ok((name.clone(), Override::Numbers(Arc::new(Buffer::copy_of(values)?)))));
        let overrides = expressions.chain(arrays).collect::<Result<_>>()?;
        Ok(Self {
            statements: parse(files.whole(FileId::default()), FileId::default())?,
            files,
            host: Host {
                overrides,
                functions: options.functions.clone(),
                allow_load: options.allow_load,
                folder,
                ..Host::default()
            },
            target: Toolchain { backend: options.backend, settings: Settings { simd: options.simd } },
            threads: options.threads,
            cores: OnceLock::new(),
        })
    }

    /// The file with its parameters built in.
    pub fn input(&self) -> Document<'_> {
        Document {
            files: &self.files,
            statements: &self.statements,
            host: &self.host,
            live: false,
            pinned: &[],
            written: Written::Short,
            refinement: 1,
        }
    }

    /// The same for its solves, whose lists of small arrays stay loops where they can.
    pub fn input_for_runs(&self) -> Document<'_> {
        Document { written: Written::Fewest, ..self.input() }
    }

    pub fn checked<T: Send>(&self, input: Document, then: impl Fn(&mut Checker) -> Result<T> + Send) -> Result<T> {
        let target = self.target;
        on_own_thread(&self.files, move || check(input, || target.graph(), then))
    }

    /// More threads than cores would only wait for one another.
    pub fn threads(&self) -> usize {
        match self.threads {
            Some(0 | 1) => 1,
            wanted => wanted
                .unwrap_or(usize::MAX)
                .min(*self.cores.get_or_init(|| std::thread::available_parallelism().map_or(1, NonZero::get))),
        }
    }

    /// The threads for a routine's large loops, if there is more than one to be had.
    pub fn pool(&self) -> Option<rayon::ThreadPool> {
        (self.threads() > 1).then(|| rayon::ThreadPoolBuilder::new().num_threads(self.threads()).build().ok())?
    }
}
