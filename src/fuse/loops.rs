//! A fused loop, as a back end runs it: chunks for threads, blocks for the cache, and the stages of each block.

use std::ops::Range;
use std::sync::Arc;

use crate::ir::{Layout, Reduction, Unary};
use crate::kernels::products::Operands;
use crate::kernels::{Places, Tally};

pub struct FusedLoop {
    pub len: usize,
    /// The last is over the loop's own entries. Those before it compute what later ones read at nearby entries.
    pub waves: Vec<Wave>,
    /// The waves take turns, each going on by this many entries.
    pub tile: usize,
    pub lines: Vec<Line>,
    pub overlap: Option<Overlap>,
    /// The entries in a temporary.
    pub block: usize,
    /// The entries in a chunk, the unit of work for threads. Each chunk has its own partial totals and sums.
    pub chunk: usize,
    pub temporaries: usize,
    /// (how, cell of the result)
    pub totals: Vec<(Total, usize)>,
    /// (array, its length), for those that every chunk adds to.
    pub sums: Vec<(usize, usize)>,
}

/// Stages that run one after another on each block of entries, so that what passes between them stays in cache.
#[derive(Default)]
pub struct Wave {
    pub len: usize,
    pub stages: Vec<Stage>,
    /// Ascending, up to `len`. A block lies within one span and one chunk.
    pub spans: Vec<Stretch>,
    /// It also lies within one row of each of these lengths.
    pub rows: Vec<usize>,
    pub reach: Margins,
}

/// A segment that does the work of one from each of the last two waves, so that one runs while the other waits for its
/// divisions. The earlier waves are then a tile further ahead.
pub struct Overlap {
    /// The stage in the last wave, and that in the wave before it. Vectors, scalars and totals come in this order.
    pub stages: [usize; 2],
    pub segment: usize,
    pub scalars: usize,
}

/// How far before and after a chunk a wave must go. Outside the chunk it only fills its lines.
#[derive(Clone, Copy, Default)]
pub struct Margins {
    pub behind: usize,
    pub ahead: usize,
}

/// The latest entries of a vector that one wave writes and later ones read. The vector is never whole in memory.
pub struct Line {
    pub wave: usize,
    /// How many of the entries before a turn are still wanted.
    pub kept: usize,
    /// Once a turn would pass this many entries, those move to the front.
    pub room: usize,
    /// Its place among the entries of all the loop's lines.
    pub storage: Range<usize>,
}

/// The most entries that a temporary has past its block.
pub const MOST_EXTRA: usize = 128;

impl FusedLoop {
    /// Where a temporary lies in a thread's storage. The lines come after the last.
    pub fn offset_of(&self, temporary: usize) -> usize {
        temporary * (self.block + MOST_EXTRA)
    }

    /// How much further ahead than they must the earlier waves run.
    pub fn lead(&self) -> usize {
        // A load would wait for a store that lies a whole number of pages away.
        if self.overlap.is_some() { self.tile + 264 } else { 0 }
    }

    pub fn chunks(&self) -> usize {
        self.len.div_ceil(self.chunk)
    }
}

#[derive(Clone, Copy)]
pub struct Stretch {
    pub end: usize,
    /// The most entries in a block. It passes `FusedLoop::block` only where no temporary is written.
    pub block: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Total {
    Reduce(Reduction),
    Norm,
}

/// The current block of a vector.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    /// Of an array as long as the loop.
    Array(usize),
    Temporary(usize),
    /// A temporary, from so many entries on.
    Shifted(usize, usize),
    Line(usize),
    /// Of one of the loop's sums, which is as long as a row.
    Sum(usize),
}

/// The entries of a vector, less those of another if there is one.
pub type Difference = (Operand, Option<Operand>);

pub enum Stage {
    Segment {
        segment: usize,
        vectors: Vec<Operand>,
        /// The first cell of its scalars.
        scalars: usize,
        /// Its reductions, as positions in the loop's totals.
        totals: Range<usize>,
        /// The reductions after those: (how, entries in a row, array with an entry for each row).
        row_totals: Vec<(Reduction, usize, usize)>,
        /// For each reduction that is a norm's sum of squares, the entries: they are added up again if need be.
        entries: Vec<Option<Difference>>,
    },
    /// Makes a temporary stand for pieces of arrays and lines, with zeros between; it copies only at their edges.
    Window {
        pieces: Vec<(Piece, Operand)>,
        /// The entries that it has past the block, for `Operand::Shifted`.
        extra: usize,
        temporary: usize,
    },
    /// Makes a temporary stand for part of a cycle's array.
    Cycle {
        array: usize,
        cycle: Cycle,
        temporary: usize,
    },
    /// Makes a temporary stand for part of a row of a view: consecutive entries, or one that only `Lane::First` reads.
    Row {
        source: usize,
        layout: Layout,
        temporary: usize,
    },
    /// Copies a line to its array.
    Save {
        line: usize,
        out: usize,
    },
    /// Adds the block's share to one of the loop's sums.
    Add {
        terms: Addends,
        of: Operand,
        sum: usize,
    },
    /// `BlockKernel::Dense` and `Addends::Dense` at once.
    Products {
        matrix: usize,
        x: usize,
        out: Operand,
        factors: Operand,
        sum: usize,
    },
    Kernel {
        kernel: BlockKernel,
        out: Operand,
    },
    /// Folds blocks into the array `out`, as `Op::Collapse` does. A chunk holds whole groups of `times` runs.
    Collapse {
        by: Reduction,
        times: usize,
        inner: usize,
        of: Operand,
        out: usize,
    },
}

/// A vector that repeats. Its array holds one period, and the longest block more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cycle {
    pub period: usize,
    pub block: usize,
    /// Whether it is a mask with few gaps, whose array goes on as `Segment::edges` says.
    pub has_edges: bool,
}

/// What a block adds to a sum.
#[derive(Clone, Copy)]
pub enum Addends {
    /// Its entries, seen as rows as long as the sum.
    Own,
    /// The rows of this array, each times its entry.
    Dense(usize),
    /// Likewise, with a position in `Plan::matrices`.
    Sparse(usize),
}

/// Entries `start..end` of a window are those of an array from `from` on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Piece {
    pub start: usize,
    pub end: usize,
    pub from: usize,
}

impl Piece {
    /// Where a window of `len` entries meets an array that it reads `offset` further on. It may be empty.
    pub fn of_shift(offset: isize, source_len: usize, len: usize) -> Self {
        let inside = |place: isize| place.saturating_sub(offset).clamp(0, len as isize) as usize;
        Self { start: inside(0), end: inside(source_len as isize), from: inside(0).wrapping_add_signed(offset) }
    }

    pub fn within(self, range: &Range<usize>) -> Option<Self> {
        let (start, end) = (self.start.max(range.start), self.end.min(range.end));
        (start < end).then(|| Self { start, end, from: self.from + start - self.start })
    }

    /// Where the array has the window's entry `start`, if this piece holds all of `start..end`.
    pub fn holding(self, start: usize, end: usize) -> Option<usize> {
        (self.start <= start && end <= self.end).then(|| self.from + start - self.start)
    }
}

/// The pieces of a window that end after `start`.
pub fn pieces_from(pieces: &[(Piece, Operand)], start: usize) -> &[(Piece, Operand)] {
    &pieces[pieces.partition_point(|(piece, _)| piece.end <= start)..]
}

/// A stage written in Rust. A bare `usize` is an array, read whole, unless it says otherwise.
pub enum BlockKernel {
    Function(Unary, Operand),
    Pow(Operand, Operand),
    /// The exponent is in a cell.
    PowScalar(Operand, usize),
    Gather {
        table: usize,
        index: Operand,
    },
    /// A gather whose indices are constant, and known to lie in the table.
    Lookup {
        table: usize,
        places: Arc<Places>,
    },
    /// A scatter whose indices are constant.
    Tally {
        values: usize,
        tally: Arc<Tally>,
    },
    /// Its blocks are whole rows.
    Product {
        left: usize,
        right: usize,
        sizes: Operands,
    },
    MatMul {
        left: usize,
        right: usize,
        inner: usize,
    },
    View {
        source: usize,
        layout: Layout,
    },
    Place {
        source: usize,
        layout: Layout,
    },
    /// The cell `start` has the index of the first entry.
    Slice {
        source: usize,
        start: usize,
    },
    Dense {
        matrix: usize,
        x: usize,
        transposed: bool,
    },
    /// `matrix` is a position in `Plan::matrices`.
    Sparse {
        matrix: usize,
        x: usize,
    },
}
