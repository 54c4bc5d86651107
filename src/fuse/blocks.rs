//! Divides a loop into chunks for threads and blocks for the cache. Nothing here depends on the machine.

use super::{BlockKernel, FusedLoop, Stage, Stretch, pieces_from};

/// Blocks start on cache lines.
pub const LINE: usize = 8;
/// The entries of all of a loop's temporaries together, if that leaves blocks of `SHORTEST_BLOCK`.
pub const LONGEST_BLOCK: usize = 1024;
const SHORTEST_BLOCK: usize = 256;
/// Blocks are shorter still if the temporaries would otherwise have more entries than this.
const MOST_TEMPORARY_ENTRIES: usize = 1 << 16;
/// A shorter piece of a window is cheaper to copy than to give blocks of its own.
const SHORTEST_SPAN: usize = 256;
/// The least work in a chunk, in additions of one entry: about two microseconds.
const CHUNK_COST: usize = 100_000;
/// Less work than this many chunks does not pay for waking a thread.
const FEWEST_CHUNKS: usize = 4;
const MOST_CHUNKS: usize = 64;
/// Each chunk of a transposed product walks down the whole matrix, which in narrower strips wastes cache lines.
const STRIP_COLUMNS: usize = 64;

/// `cost` is that of one entry.
pub fn divide(body: &mut FusedLoop, cost: usize) {
    let mut windows = Vec::new();
    let (mut cycles, mut granule) = (0, LINE);
    for stage in &body.stages {
        match stage {
            Stage::Window { pieces, .. } => windows.push(&pieces[..]),
            Stage::Cycle { .. } => cycles += 1,
            Stage::Collapse { times, inner, .. } => granule = common_multiple(granule, times * inner),
            Stage::Kernel { kernel: BlockKernel::Dense { transposed: true, .. }, .. } => {
                granule = common_multiple(granule, STRIP_COLUMNS);
            }
            Stage::Segment { .. } | Stage::Kernel { .. } => {}
        }
    }
    let chunks = body.len.saturating_mul(cost) / CHUNK_COST;
    let chunks = if chunks < FEWEST_CHUNKS { 1 } else { 1 << chunks.min(MOST_CHUNKS).ilog2() };
    body.chunk = body.len.div_ceil(chunks).next_multiple_of(granule);

    let written = body.temporaries - windows.len() - cycles;
    let share = (LONGEST_BLOCK / written.max(1)).max(SHORTEST_BLOCK);
    let share = share.min(MOST_TEMPORARY_ENTRIES / body.temporaries.max(1)).max(LINE);
    body.block = (1 << share.ilog2()).min(body.len.next_multiple_of(LINE));

    let mut cuts = vec![0, body.len];
    for (piece, _) in windows.iter().copied().flatten().filter(|(piece, _)| piece.end - piece.start >= SHORTEST_SPAN) {
        let end = if piece.end == body.len { piece.end } else { piece.end / LINE * LINE };
        cuts.extend([piece.start.next_multiple_of(LINE), end]);
    }
    cuts.sort_unstable();
    cuts.dedup();
    let span = |&[start, end]: &[usize; 2]| {
        let is_in_place =
            |pieces| pieces_from(pieces, start).first().is_some_and(|(first, _)| first.holding(start, end).is_some());
        let is_unblocked = written + cycles == 0 && windows.iter().copied().all(is_in_place);
        Stretch { end, block: if is_unblocked { body.len } else { body.block } }
    };
    body.spans = cuts.array_windows().map(span).collect();
}

pub fn common_multiple(a: usize, b: usize) -> usize {
    let (mut divisor, mut rest) = (a, b);
    while rest != 0 {
        (divisor, rest) = (rest, divisor % rest);
    }
    a / divisor * b
}
