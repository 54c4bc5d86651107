//! How a program is compiled and run.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use ndarray::{AsArray, Dimension};

use crate::backend::Simd;
use crate::engine::Backend;
use crate::eval::HostFunction;

/// How to compile a program, and what the host supplies to it.
///
/// ```
/// let mut options = monoc::Options::default().param("n", 3);
/// options.allow_load = false;
/// let program = monoc::Program::compile("param n = 1; show total = sum(1..n)", &options)?;
/// assert_eq!(program.shows()[0].1, monoc::Value::Number(6.0));
/// # Ok::<(), monoc::Diagnostic>(())
/// ```
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// Machine code, or the reference interpreter.
    pub backend: Backend,
    /// The vector instructions that the machine code may use.
    pub simd: Simd,
    /// The most threads to use; by default one for each core. Results do not depend on it.
    pub threads: Option<usize>,
    /// Values for the file's `param`s, by name. Each is the text of an expression.
    pub params: Vec<(String, String)>,
    /// The solves to compile, by name; all of them when empty.
    pub solves: Vec<String>,
    /// Whether the file may read files with `load` and `import`; by default it may.
    pub allow_load: bool,
    /// Whether each run in a function space is repeated on twice the nodes, to estimate the discretisation error.
    pub refine: bool,
    pub(super) arrays: Vec<(String, Vec<f64>)>,
    pub(super) functions: Vec<(String, HostFunction)>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            backend: Backend::default(),
            simd: Simd::default(),
            threads: None,
            params: Vec::new(),
            solves: Vec::new(),
            allow_load: true,
            refine: false,
            arrays: Vec::new(),
            functions: Vec::new(),
        }
    }
}

impl Options {
    /// Overrides a `param` with a number, or with the text of an expression.
    #[must_use]
    pub fn param(mut self, name: &str, value: impl fmt::Display) -> Self {
        self.params.push((name.into(), value.to_string()));
        self
    }

    /// Supplies an `extern let`, or overrides a `param` that is an array. A matrix is read by rows.
    ///
    /// ```
    /// let options = monoc::Options::default().array("b", &[3.0, 4.0]);
    /// let program = monoc::Program::compile("extern let b: R^2; show size = norm(b)", &options)?;
    /// assert_eq!(program.shows()[0].1, monoc::Value::Number(5.0));
    /// # Ok::<(), monoc::Diagnostic>(())
    /// ```
    #[must_use]
    pub fn array<'a, D: Dimension>(mut self, name: &str, values: impl AsArray<'a, f64, D>) -> Self {
        self.arrays.push((name.into(), values.into().iter().copied().collect()));
        self
    }

    /// Supplies an `extern operator`, or the projection onto an `extern set`. The closure writes the image of its
    /// first argument to its second. A panic in it comes back as an error.
    ///
    /// ```
    /// let options = monoc::Options::default().function("A", |x, out| out[0] = x[0].powi(3) - 8.0);
    /// let program = monoc::Program::compile("extern operator A(x: R^1); solve inclusion(A)", &options)?;
    /// assert!((program.run_all()?[0].x[0] - 2.0).abs() < 1e-8);
    /// # Ok::<(), monoc::Diagnostic>(())
    /// ```
    #[must_use]
    pub fn function(mut self, name: &str, function: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'static) -> Self {
        self.functions.push((name.into(), Arc::new(function)));
        self
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("backend", &self.backend)
            .field("simd", &self.simd)
            .field("threads", &self.threads)
            .field("params", &self.params)
            .field("solves", &self.solves)
            .field("allow_load", &self.allow_load)
            .field("refine", &self.refine)
            .finish_non_exhaustive()
    }
}

/// How to run a program's solves.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// Whether each run keeps its history, thinned to about 2,000 samples.
    pub trace: bool,
    /// The time for all the runs together. A run that is out of time ends as [`Status::Limit`](crate::Status::Limit).
    pub timeout: Option<Duration>,
    /// Setting it ends the runs as interrupted. Unlike a callback it reaches inside a long iteration, as `timeout` does.
    pub interrupt: Option<Arc<AtomicBool>>,
}
