//! Runs the stages of a loop on each block of a chunk.

use std::ops::Range;
use std::ptr::{null_mut, slice_from_raw_parts_mut};

use super::machine::Executable;
use super::totals::Subtotal;
use crate::fuse::{BlockKernel, FusedLoop, Operand, Piece, Stage, pieces_from};
use crate::ir::{Failure, Reduction, Unary, checked_index};
use crate::kernels::{Buffer, maths, products, runs};
use crate::source::Result;

/// Entries left unused after what a thread writes often, so that no other thread writes to its cache lines.
const PADDING: usize = 16;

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

/// What one thread needs to run any of a plan's loops.
pub struct Scratch {
    _storage: Buffer,
    storage: *mut f64,
    /// Where each temporary's block is: in the storage or, for a window, in an array.
    temporaries: Vec<*mut f64>,
    /// The arguments of a segment.
    vectors: Vec<*mut f64>,
    totals: Vec<f64>,
}

// SAFETY: the storage is its own, and the other pointers are set anew before each use.
unsafe impl Send for Scratch {}

impl Scratch {
    pub fn new(loops: &[&FusedLoop]) -> Result<Self> {
        let most = |count: fn(&FusedLoop) -> usize| loops.iter().map(|body| count(body)).fold(0, usize::max) + PADDING;
        let mut storage = Buffer::zeros(most(|body| body.temporaries * body.block))?;
        let vectors = |body: &FusedLoop| {
            let count = |stage: &Stage| if let Stage::Segment { vectors, .. } = stage { vectors.len() } else { 0 };
            body.stages.iter().map(count).fold(0, usize::max)
        };
        Ok(Self {
            storage: storage.as_mut_ptr(),
            _storage: storage,
            temporaries: vec![null_mut(); most(|body| body.temporaries)],
            vectors: vec![null_mut(); most(vectors)],
            totals: vec![0.0; most(|body| body.totals.len())],
        })
    }

    pub fn temporaries(&self) -> *mut f64 {
        self.storage
    }

    /// Computes the entries of one chunk, and its totals.
    ///
    /// # Safety
    /// The loop must be one of the plan of both this and `memory`, whose arrays must be as long as it says.
    /// No other thread may run the same chunk.
    pub unsafe fn run(
        &mut self,
        memory: Memory,
        body: &FusedLoop,
        chunk: Range<usize>,
        partials: &mut [Subtotal],
    ) -> Result<(), Failure> {
        for (partial, &(total, _)) in partials.iter_mut().zip(&body.totals) {
            *partial = Subtotal::empty(total);
        }
        for (position, temporary) in self.temporaries[..body.temporaries].iter_mut().enumerate() {
            *temporary = self.storage.wrapping_add(position * body.block);
        }
        let mut start = chunk.start;
        for span in &body.spans[body.spans.partition_point(|span| span.end <= chunk.start)..] {
            while start < span.end.min(chunk.end) {
                let end = (start + span.block).min(span.end).min(chunk.end);
                let mut block = Block { memory, body, scratch: self, start, len: end - start };
                body.stages.iter().try_for_each(|stage| block.stage(stage, partials))?;
                start = end;
            }
        }
        Ok(())
    }
}

/// Some entries of a loop. Only `Scratch::run` makes one, so its memory is sound, and the plan sees to it
/// that what a stage writes overlaps nothing that it reads, except as a segment allows.
struct Block<'a> {
    memory: Memory<'a>,
    body: &'a FusedLoop,
    scratch: &'a mut Scratch,
    start: usize,
    len: usize,
}

impl<'a> Block<'a> {
    fn pointer(&self, operand: Operand) -> *mut f64 {
        match operand {
            Operand::Array(array) => {
                debug_assert_eq!(self.memory.array(array).len(), self.body.len);
                self.memory.pointers[array].wrapping_add(self.start)
            }
            Operand::Temporary(temporary) => self.scratch.temporaries[temporary],
        }
    }

    fn read(&self, operand: Operand) -> &'a [f64] {
        // SAFETY: an operand has all of the block's entries, and this stage does not write to it.
        unsafe { std::slice::from_raw_parts(self.pointer(operand), self.len) }
    }

    fn whole(&self, array: usize) -> &'a [f64] {
        // SAFETY: no stage writes to an array that its loop reads whole.
        unsafe { &*self.memory.array(array) }
    }

    #[inline]
    fn stage(&mut self, stage: &Stage, partials: &mut [Subtotal]) -> Result<(), Failure> {
        match *stage {
            Stage::Segment { segment, ref vectors, scalars, ref totals, ref entries } => {
                for (position, &vector) in vectors.iter().enumerate() {
                    self.scratch.vectors[position] = self.pointer(vector);
                }
                let (function, scalars) =
                    (self.memory.executable.segments[segment], self.memory.frame.wrapping_add(scalars));
                // SAFETY: these are the vectors and scalars that the segment was planned with, and there is room for its totals.
                unsafe { function(self.scratch.vectors.as_ptr(), scalars, self.len, self.scratch.totals.as_mut_ptr()) };
                for ((position, &value), entries) in totals.clone().zip(&self.scratch.totals).zip(entries) {
                    let entries = || entries.map_or(&[][..], |entries| self.read(entries));
                    partials[position].add_block(self.body.totals[position].0, value, entries);
                }
            }
            Stage::Window { ref pieces, temporary } => {
                self.scratch.temporaries[temporary] = self.window(pieces_from(pieces, self.start), temporary);
            }
            Stage::Cycle { array, period, temporary } => {
                self.scratch.temporaries[temporary] =
                    self.whole(array)[self.start % period..][..self.len].as_ptr().cast_mut();
            }
            Stage::Kernel { ref kernel, out } => {
                // SAFETY: the operand has all of the block's entries, and the kernel reads none of them.
                self.kernel(kernel, unsafe { std::slice::from_raw_parts_mut(self.pointer(out), self.len) })?;
            }
            Stage::Collapse { by, times, inner, of, out } => self.collapse(by, times, inner, self.read(of), out),
        }
        Ok(())
    }

    /// Where the block's entries are.
    fn window(&self, pieces: &[(Piece, usize)], temporary: usize) -> *mut f64 {
        let (start, end) = (self.start, self.start + self.len);
        if let Some(&(piece, array)) = pieces.first()
            && let Some(from) = piece.holding(start, end)
        {
            return self.whole(array)[from..][..self.len].as_ptr().cast_mut();
        }
        assert!(self.len <= self.body.block);
        // SAFETY: the temporary has `block` entries of the storage to itself.
        let out =
            unsafe { std::slice::from_raw_parts_mut(self.scratch.storage.add(temporary * self.body.block), self.len) };
        let mut done = 0;
        for &(piece, array) in pieces.iter().take_while(|(piece, _)| piece.start < end) {
            let (first, last) = (piece.start.max(start), piece.end.min(end));
            out[done..first - start].fill(0.0);
            done = last - start;
            out[first - start..done]
                .copy_from_slice(&self.whole(array)[piece.from + first - piece.start..][..last - first]);
        }
        out[done..].fill(0.0);
        out.as_mut_ptr()
    }

    fn kernel(&self, kernel: &BlockKernel, out: &mut [f64]) -> Result<(), Failure> {
        match *kernel {
            BlockKernel::Function(function, x) => elementary(function, self.read(x), out),
            BlockKernel::Pow(x, y) => maths::pow(self.read(x), self.read(y), out),
            BlockKernel::PowScalar(x, cell) => {
                // SAFETY: the cell is one of the plan's.
                maths::pow_scalar(self.read(x), unsafe { *self.memory.frame.add(cell) }, out)
            }
            BlockKernel::Gather { table, index } => {
                let table = self.whole(table);
                for (out, &index) in out.iter_mut().zip(self.read(index)) {
                    *out = table[checked_index(index, table.len())?];
                }
            }
            BlockKernel::Lookup { table, ref places } => {
                let table = self.whole(table);
                out.iter_mut().zip(&places[self.start..]).for_each(|(out, &place)| *out = table[place as usize]);
            }
            BlockKernel::View { source, ref layout } => layout.read(self.whole(source), self.start, out),
            BlockKernel::Place { source, ref layout } => layout.write(self.whole(source), self.start, out),
            BlockKernel::Slice { source, start } => {
                // SAFETY: the cell is one of the plan's.
                let start = unsafe { *self.memory.frame.add(start) } as usize;
                out.copy_from_slice(&self.whole(source)[start..][self.start..self.start + self.len]);
            }
            BlockKernel::MatMul { left, right, inner } => {
                products::matrix_entries(self.whole(left), self.whole(right), inner, self.start, out);
            }
            BlockKernel::Dense { matrix, x, transposed } => {
                let product = if transposed { products::dense_columns } else { products::dense_rows };
                product(self.whole(matrix), self.whole(x), self.start, out);
            }
            BlockKernel::Sparse { matrix, x } => {
                self.memory.executable.products[matrix].rows(self.whole(x), self.start, out)
            }
        }
        Ok(())
    }

    fn collapse(&self, by: Reduction, times: usize, inner: usize, entries: &[f64], out: usize) {
        let totals = |first: usize, count: usize| {
            let out = self.memory.array(out);
            assert!(first + count <= out.len());
            // SAFETY: the entries exist, their groups lie in this chunk, and the loop does not read the array.
            unsafe { std::slice::from_raw_parts_mut(out.cast::<f64>().add(first), count) }
        };
        if inner == 1 {
            for (rows, within) in self.stretches(times) {
                let (totals, goes_on) =
                    (totals(rows.start, rows.len()), rows.start * times < self.start + within.start);
                let (earlier, entries) = (totals[0], &entries[within]);
                if by == Reduction::Sum {
                    runs::sums(entries, totals);
                } else {
                    let fold = |row: &[f64]| row.iter().fold(by.identity(), |total, &entry| by.combine(total, entry));
                    totals.iter_mut().zip(entries.chunks(times)).for_each(|(total, row)| *total = fold(row));
                }
                if goes_on {
                    totals[0] = by.combine(earlier, totals[0]);
                }
            }
            return;
        }
        for (run, first, within) in self.runs(inner) {
            let (totals, entries) = (totals(run / times * inner + first, within.len()), &entries[within]);
            match by {
                _ if run % times == 0 => totals.copy_from_slice(entries),
                Reduction::Sum => totals.iter_mut().zip(entries).for_each(|(total, entry)| *total += entry),
                _ => totals.iter_mut().zip(entries).for_each(|(total, &entry)| *total = by.combine(*total, entry)),
            }
        }
    }

    /// Like `runs`, but with all whole runs together: their numbers, and the block's entries in them.
    fn stretches(&self, len: usize) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        let head = (self.start.next_multiple_of(len) - self.start).min(self.len);
        let (next, whole) = (self.start.div_ceil(len), (self.len - head) / len);
        let (last, tail) = (next + whole, head + whole * len);
        let stretches =
            [(next.saturating_sub(1)..next, 0..head), (next..last, head..tail), (last..last + 1, tail..self.len)];
        stretches.into_iter().filter(|(_, within)| !within.is_empty())
    }

    /// With the loop cut into runs of `len` entries, those that meet the block: the run's number, the
    /// first of its entries in the block, and the block's entries in it.
    fn runs(&self, len: usize) -> impl Iterator<Item = (usize, usize, Range<usize>)> {
        let (mut run, mut first, mut done) = (self.start / len, self.start % len, 0);
        std::iter::from_fn(move || {
            let end = self.len.min(done + len - first);
            let item = (done < end).then_some((run, first, done..end));
            (run, first, done) = (run + 1, 0, end);
            item
        })
    }
}

fn elementary(function: Unary, x: &[f64], out: &mut [f64]) {
    match function {
        Unary::Exp => maths::exp(x, out),
        Unary::Log => maths::log(x, out),
        Unary::Sin => maths::sin(x, out),
        Unary::Cos => maths::cos(x, out),
        Unary::Tan => maths::tan(x, out),
        Unary::Atan => maths::atan(x, out),
        Unary::Sinh => maths::sinh(x, out),
        Unary::Cosh => maths::cosh(x, out),
        Unary::Tanh => maths::tanh(x, out),
        _ => out.iter_mut().zip(x).for_each(|(out, &x)| *out = function.apply(x)),
    }
}
