//! Runs the stages of a loop on each block of a chunk.

use std::ops::Range;

use super::chunks::Chunk;
use super::scratch::Scratch;
use super::totals::rescaled_norm;
use crate::fuse::{Addends, BlockKernel, LONGEST_BLOCK, MOST_EXTRA, Operand, Piece, Stage, pieces_from};
use crate::ir::{Failure, Reduction, Unary, checked_index};
use crate::kernels::{maths, products, runs};
use crate::source::Result;

/// A window where it has no piece. Nothing writes to a window.
static ZEROS: [f64; LONGEST_BLOCK + MOST_EXTRA] = [0.0; _];

/// Some entries of a loop. Only `Chunk::run` makes one, so its memory is sound, and the plan sees to it
/// that what a stage writes overlaps nothing that it reads, except as a segment allows.
pub struct Block<'a, 'c> {
    pub chunk: &'a mut Chunk<'c>,
    pub scratch: &'a mut Scratch,
    pub start: usize,
    pub len: usize,
    /// Whether it is the chunk's own, and not computed again beside it.
    pub is_own: bool,
    /// Its place in the first of the wave's rows, which spares its stages a division each.
    pub place: RowPlace,
}

#[derive(Clone, Copy, Default)]
pub struct RowPlace {
    pub len: usize,
    pub row: usize,
    pub column: usize,
}

impl<'a> Block<'a, '_> {
    /// The row and the column of its first entry, in rows of this length.
    #[inline(always)]
    fn in_rows(&self, len: usize) -> (usize, usize) {
        if len == self.place.len { (self.place.row, self.place.column) } else { (self.start / len, self.start % len) }
    }

    /// `len` entries of an array or a line.
    #[inline(always)]
    fn stretch(&self, source: Operand, from: usize, len: usize) -> &'a [f64] {
        match source {
            // SAFETY: the line has the entries, and only an earlier wave writes to it.
            Operand::Line(line) => unsafe {
                std::slice::from_raw_parts(self.scratch.line(self.chunk.body, line, from, len), len)
            },
            Operand::Array(array) => &self.whole(array)[from..][..len],
            Operand::Temporary(_) | Operand::Shifted(..) | Operand::Sum(_) => {
                unreachable!("these have only the block's entries")
            }
        }
    }

    fn write(&self, operand: Operand) -> &'a mut [f64] {
        // SAFETY: an operand has all of the block's entries, and a stage that writes it reads none of them otherwise.
        unsafe { std::slice::from_raw_parts_mut(self.pointer(operand), self.len) }
    }

    #[inline(always)]
    fn pointer(&self, operand: Operand) -> *mut f64 {
        match operand {
            Operand::Array(array) => {
                debug_assert!(self.start + self.len <= self.chunk.memory.array(array).len());
                self.chunk.memory.pointers[array].wrapping_add(self.start)
            }
            Operand::Temporary(temporary) => self.scratch.temporaries[temporary],
            Operand::Line(line) => self.scratch.line(self.chunk.body, line, self.start, self.len),
            Operand::Shifted(temporary, by) => self.scratch.temporaries[temporary].wrapping_add(by),
            Operand::Sum(sum) => {
                let (first, len) = (self.in_rows(self.chunk.body.sums[sum].1).1, self.chunk.body.sums[sum].1);
                assert!(first + self.len <= len);
                self.chunk.sum(sum).cast::<f64>().wrapping_add(first)
            }
        }
    }

    fn read(&self, operand: Operand) -> &'a [f64] {
        // SAFETY: an operand has all of the block's entries, and this stage does not write to it.
        unsafe { std::slice::from_raw_parts(self.pointer(operand), self.len) }
    }

    fn whole(&self, array: usize) -> &'a [f64] {
        // SAFETY: no stage writes to an array that its loop reads whole.
        unsafe { &*self.chunk.memory.array(array) }
    }

    pub fn stages(&mut self, stages: &[Stage]) -> Result<(), Failure> {
        stages.iter().try_for_each(|stage| self.stage(stage))
    }

    /// Puts a segment's vectors among the arguments from `first` on, and says how many they are.
    #[inline(always)]
    pub fn hand_vectors(&mut self, stage: &Stage, first: usize) -> usize {
        let Stage::Segment { vectors, .. } = stage else { return 0 };
        for (position, &vector) in (first..).zip(vectors) {
            self.scratch.vectors[position] = self.pointer(vector);
        }
        vectors.len()
    }

    /// Runs a segment whose vectors have been handed over.
    #[inline(always)]
    pub fn call(&mut self, segment: usize, scalars: usize) {
        let (function, frame) = (self.chunk.memory.executable.segments[segment], self.chunk.memory.frame);
        let (vectors, totals) = (self.scratch.vectors.as_ptr(), self.scratch.totals.as_mut_ptr());
        // SAFETY: these are the vectors and scalars that the segment was planned with, and there is room for its totals.
        unsafe { function(vectors, frame.wrapping_add(scalars), self.len, totals) };
    }

    /// Takes in a segment's totals from `first` on, and says how many they are.
    #[inline(always)]
    pub fn take_totals(&mut self, stage: &Stage, first: usize) -> usize {
        let Stage::Segment { totals, row_totals, entries, .. } = stage else { return 0 };
        let values = &self.scratch.totals[first..];
        for ((position, &value), entries) in totals.clone().zip(values).zip(entries).filter(|_| self.is_own) {
            let (total, mut partial) = (self.chunk.body.totals[position].0, self.chunk.partials[position]);
            partial.add_block(total, value, || {
                let (own, other) = entries.expect("a norm has its entries");
                rescaled_norm(self.read(own), other.map(|other| self.read(other)), value)
            });
            self.chunk.partials[position] = partial;
        }
        for (&(by, times, out), &value) in row_totals.iter().zip(&values[totals.len()..]) {
            let (row, column) = self.in_rows(times);
            let total = &mut self.folded(out, row, 1)[0];
            *total = if column == 0 { value } else { by.combine(*total, value) };
        }
        totals.len() + row_totals.len()
    }

    #[inline(always)]
    fn stage(&mut self, stage: &Stage) -> Result<(), Failure> {
        match *stage {
            Stage::Segment { segment, scalars, .. } => {
                self.hand_vectors(stage, 0);
                self.call(segment, scalars);
                self.take_totals(stage, 0);
            }
            Stage::Products { matrix, x, out, factors, sum } => {
                let (matrix, x, factors, out) =
                    (self.whole(matrix), self.whole(x), self.read(factors), self.write(out));
                products::dense_both(matrix, x, factors, self.start, out, self.sum(sum));
            }
            Stage::Row { source, ref layout, temporary } => {
                let (position, stride) = match *layout.axes() {
                    [outer, last] => {
                        let (row, column) = self.in_rows(last.len);
                        (layout.offset + row as isize * outer.stride + column as isize * last.stride, last.stride)
                    }
                    _ => (layout.position(self.start), layout.step()),
                };
                let row = &self.whole(source)[position as usize..][..if stride == 0 { 1 } else { self.len }];
                self.scratch.temporaries[temporary] = row.as_ptr().cast_mut();
            }
            Stage::Save { line, out } if self.is_own => {
                self.write(Operand::Array(out)).copy_from_slice(self.read(Operand::Line(line)));
            }
            Stage::Save { .. } => {}
            Stage::Add { terms, of, sum } => self.add(terms, self.read(of), sum),
            Stage::Window { ref pieces, extra, temporary } => {
                self.scratch.temporaries[temporary] =
                    self.window(pieces_from(pieces, self.start), self.len + extra, temporary);
            }
            Stage::Cycle { array, cycle, temporary } => {
                self.scratch.temporaries[temporary] = self.whole(array)[..cycle.period + cycle.block]
                    [self.start % cycle.period..][..self.len]
                    .as_ptr()
                    .cast_mut();
            }
            Stage::Kernel { ref kernel, out } => self.kernel(kernel, self.write(out))?,
            Stage::Collapse { by, times, inner, of, out } => self.collapse(by, times, inner, self.read(of), out),
        }
        Ok(())
    }

    /// Where `len` entries are, from the block's first on.
    fn window(&self, pieces: &[(Piece, Operand)], len: usize, temporary: usize) -> *mut f64 {
        let (start, end) = (self.start, self.start + len);
        if let Some(&(piece, array)) = pieces.first()
            && let Some(from) = piece.holding(start, end)
        {
            return self.stretch(array, from, len).as_ptr().cast_mut();
        }
        if pieces.first().is_none_or(|(piece, _)| piece.start >= end) {
            return ZEROS[..len].as_ptr().cast_mut();
        }
        assert!(len <= self.chunk.body.offset_of(1));
        let own = self.scratch.storage.wrapping_add(self.chunk.body.offset_of(temporary));
        // SAFETY: the temporary has so many entries of the storage to itself.
        let out = unsafe { std::slice::from_raw_parts_mut(own, len) };
        let mut done = 0;
        for &(piece, array) in pieces.iter().take_while(|(piece, _)| piece.start < end) {
            let (first, last) = (piece.start.max(start), piece.end.min(end));
            out[done..first - start].fill(0.0);
            done = last - start;
            out[first - start..done].copy_from_slice(self.stretch(
                array,
                piece.from + first - piece.start,
                last - first,
            ));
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
                maths::pow_scalar(self.read(x), unsafe { *self.chunk.memory.frame.add(cell) }, out)
            }
            BlockKernel::Gather { table, index } => {
                let table = self.whole(table);
                for (out, &index) in out.iter_mut().zip(self.read(index)) {
                    *out = table[checked_index(index, table.len())?];
                }
            }
            BlockKernel::Lookup { table, ref places } => places.read(self.whole(table), self.start, out),
            BlockKernel::Tally { values, ref tally } => tally.sums(self.whole(values), self.start, out),
            BlockKernel::Product { left, right, sizes } => {
                products::blocked_rows(sizes, self.whole(left), self.whole(right), self.start, out);
            }
            BlockKernel::View { source, ref layout } => layout.read(self.whole(source), self.start, out),
            BlockKernel::Place { source, ref layout } => layout.write(self.whole(source), self.start, out),
            BlockKernel::Slice { source, start } => {
                // SAFETY: the cell is one of the plan's.
                let start = unsafe { *self.chunk.memory.frame.add(start) } as usize;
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
                self.chunk.memory.executable.products[matrix].rows(self.whole(x), self.start, out)
            }
        }
        Ok(())
    }

    fn sum(&self, sum: usize) -> &'a mut [f64] {
        // SAFETY: the sum is this chunk's, and no stage reads it while another adds to it.
        unsafe { &mut *self.chunk.sum(sum) }
    }

    fn add(&self, terms: Addends, entries: &[f64], sum: usize) {
        match terms {
            Addends::Dense(matrix) => products::add_dense_rows(self.whole(matrix), entries, self.start, self.sum(sum)),
            Addends::Sparse(matrix) => {
                self.chunk.memory.executable.products[matrix].add_rows(entries, self.start, self.sum(sum));
            }
            Addends::Own => runs::add_runs(entries, self.start, self.sum(sum)),
        }
    }

    /// Some entries of an array that the loop folds into.
    fn folded(&self, out: usize, first: usize, count: usize) -> &'a mut [f64] {
        let out = self.chunk.memory.array(out);
        assert!(first + count <= out.len());
        // SAFETY: the entries exist, their groups lie in this chunk, and the loop does not read the array.
        unsafe { std::slice::from_raw_parts_mut(out.cast::<f64>().add(first), count) }
    }

    fn collapse(&self, by: Reduction, times: usize, inner: usize, entries: &[f64], out: usize) {
        let totals = |first: usize, count: usize| self.folded(out, first, count);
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
