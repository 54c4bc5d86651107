//! Products with a sparse matrix, laid out once in slices of eight rows, one row to a lane.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::kernels::Sparse;
use crate::kernels::lanes::{Cpu, Lanes, Vectorised};

const HEIGHT: usize = 8;
/// The fewest entries in an average step for which each layout beats the next.
const FEWEST_PER_DIAGONAL: usize = 4;
const FEWEST_PER_GATHER: usize = 4;

/// A sparse matrix made ready for many products. An entry of x reaches only the rows that store its column.
#[derive(Debug)]
pub struct SparseProduct {
    matrix: Arc<Sparse>,
    level: Cpu,
    slices: Vec<Slice>,
    diagonals: Vec<Diagonal>,
    gathers: Vec<Gather>,
}

#[derive(Clone, Debug)]
enum Slice {
    /// Slices that are shifted copies of each other, as a stencil's are, share their diagonals.
    Diagonals(Range<u32>),
    Gathers(Range<u32>),
    /// Rows of very different lengths stay in the matrix.
    Ragged,
}

/// Entries in consecutive columns, so that one load of x serves them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Diagonal {
    /// As bits, and zero in the lanes that store nothing.
    values: [u64; HEIGHT],
    /// Column minus row.
    offset: isize,
    lanes: u32,
}

/// The next entry of each row. A lane with none left has value 0, and columns that differ, since additions to one
/// would wait for each other.
#[derive(Clone, Copy, Debug)]
struct Gather {
    values: [f64; HEIGHT],
    columns: [u32; HEIGHT],
    lanes: u32,
}

impl SparseProduct {
    pub fn new(matrix: Arc<Sparse>) -> Self {
        Self::at(Cpu::best(), matrix)
    }

    pub(super) fn at(level: Cpu, matrix: Arc<Sparse>) -> Self {
        let mut product = Self { matrix, level, slices: Vec::new(), diagonals: Vec::new(), gathers: Vec::new() };
        if !level.is_plain() {
            let mut known = FxHashMap::default();
            let firsts = (0..product.matrix.rows()).step_by(HEIGHT);
            product.slices = firsts.map(|first| product.lay_out(first, &mut known)).collect();
        }
        product
    }

    /// Entries `first_row..` of the product with x.
    pub fn rows(&self, x: &[f64], first_row: usize, out: &mut [f64]) {
        assert!(x.len() == self.matrix.cols() && first_row.strict_add(out.len()) <= self.matrix.rows());
        self.level.run(SparseRows { product: self, x, first_row, out });
    }

    /// Adds to `out` the rows from `first_row` on, each times its entry of x.
    pub fn add_rows(&self, x: &[f64], first_row: usize, out: &mut [f64]) {
        assert!(out.len() == self.matrix.cols() && first_row.strict_add(x.len()) <= self.matrix.rows());
        self.level.run(AddedRows { product: self, x, first_row, out });
    }

    /// `known` finds earlier runs of diagonals by their hash.
    fn lay_out(&mut self, first: usize, known: &mut FxHashMap<u64, Range<u32>>) -> Slice {
        let matrix = &*self.matrix;
        let rows: [_; HEIGHT] =
            std::array::from_fn(|lane| if first + lane < matrix.rows() { matrix.row(first + lane) } else { NO_ROW });
        let stored: usize = rows.iter().map(|row| row.0.len()).sum();
        let longest = rows.iter().map(|row| row.0.len()).fold(0, usize::max);

        let start = self.diagonals.len();
        self.diagonals.extend(diagonals_of(rows, first).take(stored / FEWEST_PER_DIAGONAL + 1));
        let new = &self.diagonals[start..];
        if new.len() <= stored / FEWEST_PER_DIAGONAL {
            let range = start as u32..self.diagonals.len() as u32;
            let earlier = known.entry(FxBuildHasher.hash_one(new)).or_insert(range.clone());
            if *earlier == range || part(&self.diagonals, earlier) != new {
                return Slice::Diagonals(range);
            }
            self.diagonals.truncate(start);
            return Slice::Diagonals(earlier.clone());
        }
        self.diagonals.truncate(start);
        if longest > stored / FEWEST_PER_GATHER {
            return Slice::Ragged;
        }
        let start = self.gathers.len();
        let idle = |step| std::array::from_fn(|lane| ((step * HEIGHT + lane) % matrix.cols()) as u32);
        self.gathers.extend((0..longest).map(|step| Gather { values: [0.0; HEIGHT], columns: idle(step), lanes: 0 }));
        for (lane, (columns, values)) in rows.into_iter().enumerate() {
            for ((gather, &column), &value) in self.gathers[start..].iter_mut().zip(columns).zip(values) {
                (gather.columns[lane], gather.values[lane]) = (column, value);
                gather.lanes |= 1 << lane;
            }
        }
        Slice::Gathers(start as u32..self.gathers.len() as u32)
    }

    /// The products of the rows of one slice. x must be as long as the matrix is wide.
    #[inline(always)]
    fn slice<V: Lanes>(&self, index: usize, x: &[f64]) -> V {
        const { assert!(V::LANES == HEIGHT) };
        let first = index * HEIGHT;
        let mut sum = V::splat(0.0);
        match &self.slices[index] {
            Slice::Diagonals(range) => {
                let origin = x.as_ptr().wrapping_add(first);
                for diagonal in part(&self.diagonals, range) {
                    // SAFETY: each lane that is set stands for a stored entry, whose column x has.
                    let entries = unsafe { V::read_some(origin.wrapping_offset(diagonal.offset), diagonal.lanes) };
                    // SAFETY: there are eight values, and any bits are a number.
                    sum = unsafe { V::read(diagonal.values.as_ptr().cast()) }.mul_add(entries, sum);
                }
            }
            Slice::Gathers(range) => {
                for gather in part(&self.gathers, range) {
                    // SAFETY: the columns are the matrix's.
                    let entries = unsafe { V::gather(x.as_ptr(), gather.columns.as_ptr()) };
                    sum = V::load(&gather.values).mul_add(entries.keep(gather.lanes), sum);
                }
            }
            Slice::Ragged => {
                let mut sums = [0.0; HEIGHT];
                for (sum, row) in sums.iter_mut().zip(first..self.matrix.rows()) {
                    *sum = row_product(self.matrix.row(row), x);
                }
                sum = V::load(&sums);
            }
        }
        sum
    }
}

/// Columns and values.
type SparseRow<'a> = (&'a [u32], &'a [f64]);
const NO_ROW: SparseRow = (&[], &[]);

#[inline(always)]
fn part<'a, T>(all: &'a [T], range: &Range<u32>) -> &'a [T] {
    &all[range.start as usize..range.end as usize]
}

/// Merges the rows from `first` on into diagonals, left to right.
fn diagonals_of(mut rows: [SparseRow<'_>; HEIGHT], first: usize) -> impl Iterator<Item = Diagonal> {
    std::iter::from_fn(move || {
        let offsets: [_; HEIGHT] = std::array::from_fn(|lane| {
            rows[lane].0.first().map_or(isize::MAX, |&column| column as isize - (first + lane) as isize)
        });
        let offset = offsets.into_iter().min().filter(|&offset| offset != isize::MAX)?;
        let mut diagonal = Diagonal { values: [0; HEIGHT], offset, lanes: 0 };
        for (lane, row) in rows.iter_mut().enumerate().filter(|(lane, _)| offsets[*lane] == offset) {
            diagonal.values[lane] = row.1[0].to_bits();
            diagonal.lanes |= 1 << lane;
            *row = (&row.0[1..], &row.1[1..]);
        }
        Some(diagonal)
    })
}

/// Four sums take turns, since in a long row one would wait for itself.
#[inline(always)]
fn row_product((columns, values): SparseRow, x: &[f64]) -> f64 {
    let ((column_fours, columns), (value_fours, values)) = (columns.as_chunks::<4>(), values.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (columns, values) in column_fours.iter().zip(value_fours) {
        for lane in 0..4 {
            sums[lane] += values[lane] * x[columns[lane] as usize];
        }
    }
    let sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    columns.iter().zip(values).fold(sum, |sum, (&column, value)| sum + value * x[column as usize])
}

struct SparseRows<'a> {
    product: &'a SparseProduct,
    x: &'a [f64],
    first_row: usize,
    out: &'a mut [f64],
}

impl Vectorised for SparseRows<'_> {
    #[inline(always)]
    fn vectorised<Eight: Lanes, Many: Lanes>(self) {
        let Self { product, x, first_row, out } = self;
        let (head, out) = out.split_at_mut((first_row.wrapping_neg() % HEIGHT).min(out.len()));
        if !head.is_empty() {
            let mut sums = [0.0; HEIGHT];
            product.slice::<Eight>(first_row / HEIGHT, x).store(&mut sums);
            head.copy_from_slice(&sums[first_row % HEIGHT..][..head.len()]);
        }
        for (out, index) in out.chunks_mut(HEIGHT).zip(first_row.div_ceil(HEIGHT)..) {
            product.slice::<Eight>(index, x).store(out);
        }
    }

    fn plain(self) {
        for (out, row) in self.out.iter_mut().zip(self.first_row..) {
            *out = row_product(self.product.matrix.row(row), self.x);
        }
    }
}

/// `out` is as long as the matrix is wide.
struct AddedRows<'a> {
    product: &'a SparseProduct,
    x: &'a [f64],
    first_row: usize,
    out: &'a mut [f64],
}

impl Vectorised for AddedRows<'_> {
    /// It reads the slices, which a product with the same rows has left in cache.
    #[inline(always)]
    fn vectorised<Eight: Lanes, Many: Lanes>(self) {
        let Self { product, x, first_row, out } = self;
        let (head, x) = x.split_at((first_row.wrapping_neg() % HEIGHT).min(x.len()));
        AddedRows { product, x: head, first_row, out }.plain();
        for (x, index) in x.chunks(HEIGHT).zip(first_row.div_ceil(HEIGHT)..) {
            let factors = Eight::load(x);
            match &product.slices[index] {
                Slice::Diagonals(range) if x.len() == HEIGHT => {
                    for Diagonal { values, offset, lanes } in part(&product.diagonals, range) {
                        let to = out.as_mut_ptr().wrapping_add(index * HEIGHT).wrapping_offset(*offset);
                        // SAFETY: there are eight values, and each lane that is set has a column of the matrix.
                        unsafe {
                            let sums =
                                Eight::read(values.as_ptr().cast()).mul_add(factors, Eight::read_some(to, *lanes));
                            sums.write_some(to, *lanes);
                        }
                    }
                }
                Slice::Gathers(range) if x.len() == HEIGHT => {
                    for gather in part(&product.gathers, range) {
                        let mut terms = [0.0; HEIGHT];
                        Eight::load(&gather.values).mul(factors).keep(gather.lanes).store(&mut terms);
                        for (&column, term) in gather.columns.iter().zip(terms) {
                            // SAFETY: the column is one of the matrix's.
                            unsafe { *out.get_unchecked_mut(column as usize) += term };
                        }
                    }
                }
                _ => AddedRows { product, x, first_row: index * HEIGHT, out }.plain(),
            }
        }
    }

    #[inline(always)]
    fn plain(self) {
        for (x, row) in self.x.iter().zip(self.first_row..) {
            let (columns, values) = self.product.matrix.row(row);
            columns.iter().zip(values).for_each(|(&column, value)| self.out[column as usize] += value * x);
        }
    }
}
