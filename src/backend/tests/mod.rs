//! Generated code against the interpreter, and against known values, at every width that this CPU has.

mod differential;
mod generator;
mod known;
mod long;
mod resources;

pub use resources::allocations;

use std::io::Write;
use std::sync::{Arc, Once};

use super::{Settings, Simd, compile};
use crate::ir::{Code, Graph, Routine};

fn at_every_width(g: &Graph, routine: &Routine) -> Vec<(Simd, Arc<dyn Code>)> {
    let widths = [Simd::Avx512, Simd::Avx2, Simd::Portable, Simd::Baseline];
    let (available, lacking): (Vec<_>, Vec<_>) =
        widths.into_iter().partition(|&simd| super::target::Target::new(simd).is_ok());
    // Written past the test harness, which hides what a passing test prints.
    static TOLD: Once = Once::new();
    TOLD.call_once(|| {
        lacking.iter().for_each(|simd| _ = writeln!(std::io::stderr(), "skipped: this processor lacks {simd:?}"))
    });
    available
        .into_iter()
        .map(|simd| (simd, compile(g, std::slice::from_ref(routine), Settings { simd }).unwrap().remove(0)))
        .collect()
}

fn pool(threads: usize) -> rayon::ThreadPool {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap()
}
