//! The memory that a loop works in: the machine's arrays, and each thread's temporaries and lines.

use std::ops::Range;
use std::ptr::{null_mut, slice_from_raw_parts_mut};

use super::machine::Executable;
use crate::fuse::{FusedLoop, Stage};
use crate::kernels::Buffer;
use crate::source::Result;

/// Entries left unused after what a thread writes often, so that no other thread writes to its cache lines.
pub const PADDING: usize = 16;

/// Where a machine's cells and arrays are.
#[derive(Clone, Copy)]
pub struct Memory<'a> {
    pub executable: &'a Executable,
    pub frame: *mut f64,
    pub pointers: &'a [*mut f64],
}

impl Memory<'_> {
    pub fn array(self, array: usize) -> *mut [f64] {
        slice_from_raw_parts_mut(self.pointers[array], self.executable.plan.arrays[array].len)
    }
}

/// What one thread needs to run any of some loops.
pub struct Scratch {
    _buffer: Buffer,
    /// The blocks of the temporaries, and then the lines.
    pub storage: *mut f64,
    /// Where each temporary's block is: in the storage or, for a window, in an array.
    pub temporaries: Vec<*mut f64>,
    /// The entry of its vector that each line starts with.
    line_starts: Vec<usize>,
    /// The arguments of a segment.
    pub vectors: Vec<*mut f64>,
    pub totals: Vec<f64>,
}

// SAFETY: the storage is its own, and the other pointers are set anew before each use.
unsafe impl Send for Scratch {}

impl Scratch {
    pub fn new(loops: &[&FusedLoop]) -> Result<Self> {
        let most =
            |count: &dyn Fn(&FusedLoop) -> usize| loops.iter().map(|body| count(body)).fold(0, usize::max) + PADDING;
        let of_segments = |count: fn(usize, usize) -> usize| {
            let of_stage = |stage: &Stage| match stage {
                Stage::Segment { vectors, totals, row_totals, .. } => {
                    count(vectors.len(), totals.len() + row_totals.len())
                }
                _ => 0,
            };
            // Two segments may overlap.
            2 * most(&|body| body.waves.iter().flat_map(|wave| &wave.stages).map(of_stage).fold(0, usize::max))
        };
        let lines = |body: &FusedLoop| body.lines.last().map_or(0, |line| line.storage.end);
        let mut buffer = Buffer::zeros(most(&|body| body.offset_of(body.temporaries) + lines(body)))?;
        Ok(Self {
            storage: buffer.as_mut_ptr(),
            _buffer: buffer,
            temporaries: vec![null_mut(); most(&|body| body.temporaries)],
            line_starts: vec![0; most(&|body| body.lines.len())],
            vectors: vec![null_mut(); of_segments(|vectors, _| vectors)],
            totals: vec![0.0; of_segments(|_, totals| totals)],
        })
    }

    /// Gets ready for a chunk that begins at `start`.
    pub fn begin(&mut self, body: &FusedLoop, start: usize) {
        for (position, temporary) in self.temporaries[..body.temporaries].iter_mut().enumerate() {
            *temporary = self.storage.wrapping_add(body.offset_of(position));
        }
        for (first, line) in self.line_starts.iter_mut().zip(&body.lines) {
            *first = start.saturating_sub(body.waves[line.wave].reach.behind);
        }
    }

    /// Where a line has `len` entries of its vector from `start` on. Panics if it has no room for them.
    #[inline(always)]
    pub fn line(&self, body: &FusedLoop, line: usize, start: usize, len: usize) -> *mut f64 {
        let (storage, skipped) = (&body.lines[line].storage, start.strict_sub(self.line_starts[line]));
        assert!(skipped + len <= storage.len());
        self.storage.wrapping_add(body.offset_of(body.temporaries) + storage.start + skipped)
    }

    /// Lets the lines of a wave forget what no later turn reads.
    pub fn make_room(&mut self, body: &FusedLoop, wave: usize, turn: &Range<usize>) {
        for (position, line) in body.lines.iter().enumerate().filter(|line| line.1.wave == wave && !turn.is_empty()) {
            let old = self.line_starts[position];
            let first = turn.start.saturating_sub(line.kept).max(old);
            if turn.end - old > line.room {
                let count = turn.start - first;
                let (from, to) = (self.line(body, position, first, count), self.line(body, position, old, count));
                // SAFETY: the line has both stretches.
                unsafe { to.copy_from(from, count) };
                self.line_starts[position] = first;
            }
        }
    }
}
