//! Arrays of numbers that start on a cache line.

use std::ops::{Deref, DerefMut};

use crate::limits;
use crate::source::{Diagnostic, Result};

const LINE_BYTES: usize = 64;
const LINE_ENTRIES: usize = LINE_BYTES / size_of::<f64>();

/// A fixed-length array aligned for the widest vector loads. Its pages cost no memory until written.
#[derive(Debug, Default)]
pub struct Buffer {
    storage: Vec<f64>,
    start: usize,
    len: usize,
}

impl Buffer {
    /// Refuses, instead of aborting, when the memory is not to be had.
    pub fn zeros(len: usize) -> Result<Self> {
        check_entries(len as f64)?;
        let capacity = len + LINE_ENTRIES - 1;
        let layout = std::alloc::Layout::array::<f64>(capacity).map_err(|_| out_of_memory(len))?;
        // SAFETY: the layout is not empty, since `capacity` is at least 7.
        let pointer = unsafe { std::alloc::alloc_zeroed(layout) }.cast::<f64>();
        if pointer.is_null() {
            return Err(out_of_memory(len));
        }
        prefer_huge_pages(pointer, layout.size());
        // SAFETY: the global allocator gave `capacity` entries with a Vec's layout, and zero bits are 0.0.
        let storage = unsafe { Vec::from_raw_parts(pointer, capacity, capacity) };
        Ok(Self { storage, start: entries_to_line(pointer), len })
    }

    /// Takes over the vector's memory, and moves its entries up to a cache line.
    pub fn from_vec(mut storage: Vec<f64>) -> Self {
        let len = storage.len();
        storage.reserve_exact(LINE_ENTRIES - 1);
        storage.resize(len + LINE_ENTRIES - 1, 0.0);
        let start = entries_to_line(storage.as_ptr());
        storage.copy_within(..len, start);
        Self { storage, start, len }
    }

    pub fn copy_of(values: &[f64]) -> Result<Self> {
        let mut buffer = Self::zeros(values.len())?;
        buffer.copy_from_slice(values);
        Ok(buffer)
    }
}

/// Large arrays are faster to fill and to stream through in huge pages, which Linux often gives only on request.
#[cfg(target_os = "linux")]
fn prefer_huge_pages(start: *mut f64, bytes: usize) {
    const HUGE_PAGE: usize = 2 << 20;
    const MADV_HUGEPAGE: std::ffi::c_int = 14;
    let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
    let whole = bytes.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if whole > 0 {
        unsafe extern "C" {
            fn madvise(start: *mut std::ffi::c_void, bytes: usize, advice: std::ffi::c_int) -> std::ffi::c_int;
        }
        // SAFETY: the pages lie within the allocation, and the advice changes no contents. A refusal does no harm.
        unsafe { madvise(start.byte_add(skipped).cast(), whole, MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages(_: *mut f64, _: usize) {}

fn entries_to_line(pointer: *const f64) -> usize {
    (pointer as usize).wrapping_neg() % LINE_BYTES / size_of::<f64>()
}

/// Refuses an array past the limit. The count is a float so that a product of sizes cannot wrap.
pub fn check_entries(entries: f64) -> Result<()> {
    if entries <= limits::ARRAY_ENTRIES as f64 {
        return Ok(());
    }
    Err(Diagnostic::limit(format!("an array of {entries:e} entries"), format!("{} entries", limits::ARRAY_ENTRIES)))
}

/// Refuses `what` unless there is memory for this many numbers, ahead of work whose own allocations would abort.
pub fn check_memory(numbers: usize, what: &str) -> Result<()> {
    let mut trial = Vec::<f64>::new();
    let outcome = trial.try_reserve_exact(numbers);
    std::hint::black_box(&trial);
    outcome.map_err(|_| no_memory(what))
}

pub(super) fn no_memory(what: &str) -> Diagnostic {
    Diagnostic::limit(what, "the memory that this process may use")
}

fn out_of_memory(len: usize) -> Diagnostic {
    no_memory(&format!("an array of {len} entries"))
}

impl Deref for Buffer {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.storage[self.start..self.start + self.len]
    }
}

impl DerefMut for Buffer {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.storage[self.start..self.start + self.len]
    }
}
