//! Generated code against the interpreter, and against known values, at every width that this CPU has.

mod differential;
mod generator;
mod known;
mod resources;

pub use resources::allocations;

use std::sync::Arc;

use super::{Settings, Simd, compile};
use crate::ir::{Code, Graph, Routine};

fn at_every_width(g: &Graph, routine: &Routine) -> Vec<(Simd, Arc<dyn Code>)> {
    let widths = [Simd::Avx512, Simd::Avx2, Simd::Portable, Simd::Baseline];
    let available = widths.into_iter().filter(|&simd| super::target::Target::new(simd).is_ok());
    available
        .map(|simd| (simd, compile(g, std::slice::from_ref(routine), Settings { simd }).unwrap().remove(0)))
        .collect()
}

fn pool(threads: usize) -> rayon::ThreadPool {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap()
}
