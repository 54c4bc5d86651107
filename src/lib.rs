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

mod fuse;

mod backend;

mod engine;

pub use diagnostic::{Diagnostic, Kind, Result};
pub use engine::hypotheses::{Finding, Verdict};
pub use engine::{Label, Outcome, Progress, Run, Sample, Status, Value};
