//! A compiler for variational inequalities, monotone inclusions, and equilibrium, fixed-point, split and
//! Hammerstein problems.
//!
//! A [`Program`] is a compiled `.mono` text. It runs the text's solves, and makes a [`Solver`] to solve one again
//! and again, or a [`Function`] to call one operator.
//!
//! ```
//! use monoc::{Options, Program, Status};
//!
//! let source = "
//!     param target = 3
//!     operator A(x: R^2) = x - [target, 4]
//!     solve nearest: vi(A, ball(0, 1))
//! ";
//! let mut solver = Program::compile(source, &Options::default())?.solver("nearest")?;
//! assert_eq!(solver.solve()?.status, Status::Solved);
//! assert!((solver.x()[0] - 0.6).abs() < 1e-8);
//!
//! solver.set("target", 0.0)?;
//! solver.solve()?;
//! assert!((solver.x()[1] - 1.0).abs() < 1e-8);
//! # Ok::<(), monoc::Diagnostic>(())
//! ```
//!
//! The language and the guide to embedding are in the `docs` folder of the package.
#![deny(unsafe_code)]
#![warn(missing_docs)]

mod limits;
mod source;

mod data;
mod kernels;

mod solvers;

mod syntax;

mod ir;

mod model;

mod hypotheses;

mod methods;

mod eval;

mod problem;

mod study;

mod fuse;

mod backend;

mod engine;

mod api;

pub use ndarray;

pub use api::{Function, Options, Program, RunOptions, Solver};
pub use backend::{Listing, Simd};
pub use engine::{Backend, Label, Outcome, Progress, Run, Sample, Status, Value};
pub use hypotheses::{Finding, Verdict};
pub use methods::{MethodInfo, methods};
pub use source::{Diagnostic, Kind, Result};

#[cfg(doctest)]
#[doc = include_str!("../docs/embedding.md")]
struct EmbeddingGuide;
