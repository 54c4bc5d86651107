//! The texts of a program, places in them, and what is reported about those places.

mod diagnostic;
mod files;

pub use diagnostic::{Diagnostic, Kind, Result};
pub use files::{FileId, Files, Span};
