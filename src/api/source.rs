//! A parsed file with its options, which can be checked again for each thing that the host asks of it.

use std::num::NonZero;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::Options;
use crate::backend::Settings;
use crate::engine::Toolchain;
use crate::eval::{Checker, Document, Host, Override, Written};
use crate::kernels::Buffer;
use crate::source::{Diagnostic, Files, Result};
use crate::study::{check, gather};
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
    on_own_stack(work).map_err(|error| error.with_source(files))
}

fn on_own_stack<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work);
        let thread =
            thread.map_err(|error| Diagnostic::error(format!("cannot start the compiler's thread: {error}")))?;
        thread.join().unwrap_or_else(|_| Err(Diagnostic::bug("the compiler panicked")))
    })
}

impl ParsedSource {
    /// Parses `text`, which was read from `path` if it has one, and what it imports.
    pub fn new(text: String, path: Option<&Path>, options: &Options) -> Result<Self> {
        let mut files = crate::methods::files();
        files.add(&path.map_or("<source>".into(), |path| path.display().to_string()), text);
        let parsed = on_own_stack(|| {
            let parse = |(name, text): &(String, String)| {
                let file = files.add(&format!("<{name}>"), text.clone());
                (name.clone(), Override::parse(&files, file))
            };
            Ok((options.params.iter().map(parse).collect::<Vec<_>>(), gather(&mut files, path, options.allow_load)?))
        });
        let (expressions, (statements, folders)) = parsed.map_err(|error| error.with_source(&files))?;
        let arrays = options
            .arrays
            .iter()
            .map(|(name, values)| Ok((name.clone(), Override::Numbers(Arc::new(Buffer::copy_of(values)?)))));
        let overrides = expressions.into_iter().map(Ok).chain(arrays).collect::<Result<_>>()?;
        Ok(Self {
            statements,
            files: Arc::new(files),
            host: Host {
                overrides,
                functions: options.functions.clone(),
                allow_load: options.allow_load,
                folders,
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
