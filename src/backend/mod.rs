//! Turns loops into callable code. Only this stage knows Cranelift.
//!
//! `program` and `segment` write Cranelift IR, `wide` writes AVX2 and AVX-512, and `compiler` installs
//! them. A `machine` owns the memory that the code works on, and `loops` runs what it hands back to Rust.
#![allow(unsafe_code)]

mod arithmetic;
mod chunks;
mod compiler;
mod crew;
mod loops;
mod machine;
mod program;
mod runtime;
mod scratch;
mod segment;
mod stages;
mod target;
#[cfg(test)]
pub(crate) mod tests;
mod totals;
mod wide;

use std::sync::Arc;

pub use target::Simd;

use crate::ir::{Code, Graph, Routine};
use crate::source::Result;
use compiler::Compiler;

#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    pub simd: Simd,
}

/// A stage of compilation, to be shown as text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Listing {
    /// The fused loops and the buffers that they use.
    Loops,
    /// Cranelift's intermediate representation.
    Clif,
    /// The machine code.
    Asm,
    /// The typed graph of array operations, before it is fused.
    Graph,
}

/// The code of each routine. Its memory is freed with the last of the codes and their machines.
pub fn compile(g: &Graph, routines: &[Routine], settings: Settings) -> Result<Vec<Arc<dyn Code>>> {
    let mut compiler = Compiler::new(g, settings, None)?;
    let units = routines.iter().map(|routine| compiler.routine(routine)).collect::<Result<Vec<_>>>()?;
    let codes = compiler.finish()?;
    Ok(units.into_iter().map(|unit| codes[unit].clone()).collect())
}

/// The routines, each followed by those that its calls use.
pub fn listing(g: &Graph, routines: &[Routine], settings: Settings, listing: Listing) -> Result<String> {
    let mut compiler = Compiler::new(g, settings, Some(listing))?;
    for routine in routines {
        compiler.routine(routine)?;
    }
    Ok(compiler.text)
}
