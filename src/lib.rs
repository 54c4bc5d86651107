//! A compiler for operator problems.
#![deny(unsafe_code)]
#![warn(missing_docs)]
#![allow(dead_code, unused_imports)]

mod diagnostic;
mod limits;

mod data;
mod kernels;

mod solvers;

mod syntax;

mod ir;

mod model;

mod check;

mod fuse;

mod backend;

mod engine;

mod api;

pub use ndarray;

pub use api::{Function, Options, Program, RunOptions, Solver};
pub use backend::{Listing, Simd};
pub use check::{MethodInfo, methods};
pub use diagnostic::{Diagnostic, Kind, Result};
pub use engine::hypotheses::{Finding, Verdict};
pub use engine::{Backend, Label, Outcome, Progress, Run, Sample, Status, Value};
