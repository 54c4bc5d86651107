//! Divides a loop into chunks for threads and blocks for the cache. Nothing here depends on the machine.

use super::{Addends, BlockKernel, FusedLoop, Operand, Stage, Stretch, Wave, pieces_from};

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

/// Each chunk of a product of matrices copies the second one, so it has at least this many rows.
const PANEL_ROWS: usize = 128;
/// A chunk does at least this many times the work of clearing and joining its sums, and of its waves' margins.
const SUM_SHARE: usize = 128;
const MARGIN_SHARE: usize = 64;
/// The entries of a matrix that a block's two products share: what a first cache holds.
const SHARED_ENTRIES: usize = 1 << 12;
/// Waves that overlap gain from a short tile, which keeps their lines in the nearer caches.
const TILE: usize = 4096;
const OVERLAPPED_TILE: usize = 2048;
/// A line has this many times what it keeps to spare, so that little of it is ever moved.
const SPARE: usize = 6;

/// What a loop does for one entry.
#[derive(Default)]
pub struct EntryWork {
    /// Its time, where an addition in the widest registers takes 1.
    pub cost: usize,
    /// The numbers that it reads for the loop's sums.
    pub terms: usize,
}

pub fn divide(body: &mut FusedLoop, work: &EntryWork) {
    body.chunk = chunk(body, work);
    let stages = || body.waves.iter().flat_map(|wave| &wave.stages);
    let written = body.temporaries - stages().filter(|stage| borrows(stage)).count();
    // Scattered reads go through the first cache anyway, and gain from being many at a time.
    let scatters = |stage: &Stage| {
        matches!(stage, Stage::Kernel { kernel: BlockKernel::Lookup { .. } | BlockKernel::Tally { .. }, .. })
    };
    let share =
        (LONGEST_BLOCK / written.max(1)).max(if stages().any(scatters) { LONGEST_BLOCK } else { SHORTEST_BLOCK });
    let share = share.min(MOST_TEMPORARY_ENTRIES / body.temporaries.max(1)).max(LINE);
    let has_matrix =
        stages().any(|stage| matches!(stage, Stage::Add { terms: Addends::Dense(_) | Addends::Sparse(_), .. }));
    let share = if has_matrix { share.min(SHARED_ENTRIES / work.terms.max(1)).max(LINE) } else { share };
    body.block = (1 << share.ilog2()).min(body.len.next_multiple_of(LINE));
    for wave in &mut body.waves {
        wave.spans = spans(wave, body.block, !has_matrix && !writes_temporary(wave));
        for stage in &wave.stages {
            match stage {
                Stage::Row { layout, .. } => wave.rows.extend(layout.axes().last().map(|axis| axis.len)),
                Stage::Segment { row_totals, vectors, .. } => {
                    let sum =
                        |vector: &Operand| if let Operand::Sum(sum) = *vector { Some(body.sums[sum].1) } else { None };
                    wave.rows.extend(row_totals.iter().map(|total| total.1).chain(vectors.iter().filter_map(sum)));
                }
                _ => {}
            }
        }
        wave.rows.sort_unstable();
        wave.rows.dedup();
    }
    let tile = if body.overlap.is_some() { OVERLAPPED_TILE } else { TILE };
    body.tile = if body.lines.is_empty() { body.len } else { tile };
    let (mut end, lead) = (0, body.lead());
    for line in &mut body.lines {
        let reach = body.waves[line.wave].reach;
        line.kept += lead;
        line.room = tile + line.kept + SPARE * line.kept;
        line.storage = end..end + line.room.max(tile + lead + reach.behind + reach.ahead);
        end = line.storage.end;
    }
}

fn borrows(stage: &Stage) -> bool {
    matches!(stage, Stage::Window { .. } | Stage::Cycle { .. } | Stage::Row { .. })
}

fn writes_temporary(wave: &Wave) -> bool {
    let is_temporary = |operand: &Operand| matches!(operand, Operand::Temporary(_));
    let borrowed = |operand: &Operand| {
        wave.stages.iter().any(|stage| match *stage {
            Stage::Window { temporary, .. } | Stage::Row { temporary, .. } | Stage::Cycle { temporary, .. } => {
                *operand == Operand::Temporary(temporary)
            }
            _ => false,
        })
    };
    wave.stages.iter().any(|stage| match stage {
        Stage::Segment { vectors, .. } => vectors.iter().any(|vector| is_temporary(vector) && !borrowed(vector)),
        Stage::Kernel { out, .. } | Stage::Products { out, .. } => is_temporary(out),
        _ => false,
    })
}

fn chunk(body: &FusedLoop, work: &EntryWork) -> usize {
    let (mut granule, mut most) = (LINE, MOST_CHUNKS);
    for stage in body.waves.iter().flat_map(|wave| &wave.stages) {
        match stage {
            Stage::Collapse { times, inner, .. } => granule = common_multiple(granule, times * inner),
            Stage::Segment { row_totals, .. } => {
                granule = row_totals.iter().fold(granule, |granule, total| common_multiple(granule, total.1));
            }
            Stage::Kernel { kernel: BlockKernel::Dense { transposed: true, .. }, .. } => {
                granule = common_multiple(granule, STRIP_COLUMNS);
            }
            Stage::Kernel { kernel: BlockKernel::Product { sizes, .. }, .. } => {
                (granule, most) = (sizes.cols, most.min(sizes.rows / PANEL_ROWS));
            }
            _ => {}
        }
    }
    let margins = body.waves.iter().map(|wave| wave.reach.behind + wave.reach.ahead).fold(0, usize::max);
    // The lead of a chunk is not computed twice, but overlaps nothing.
    let margins = margins + body.overlap.as_ref().map_or(0, |_| OVERLAPPED_TILE / 8);
    let summed: usize = body.sums.iter().map(|sum| sum.1).sum();
    let bounds = [
        body.len.checked_div(MARGIN_SHARE * margins),
        body.len.saturating_mul(work.terms).checked_div(SUM_SHARE * summed),
    ];
    // A second thread is worth any of these costs.
    let most = bounds.into_iter().flatten().fold(most, usize::min).max(2);
    let chunks = body.len.saturating_mul(work.cost) / CHUNK_COST;
    let chunks = if chunks < FEWEST_CHUNKS { 1 } else { 1 << chunks.min(most).ilog2() };
    body.len.div_ceil(chunks).next_multiple_of(granule)
}

/// `is_free` if only a cycle, or a window that is copied, could limit its blocks.
fn spans(wave: &Wave, block: usize, is_free: bool) -> Vec<Stretch> {
    let windows = || {
        let window =
            |stage| if let &Stage::Window { ref pieces, extra, .. } = stage { Some((pieces, extra)) } else { None };
        wave.stages.iter().filter_map(window)
    };
    let mut cuts = vec![0, wave.len];
    for (pieces, extra) in windows() {
        for (piece, _) in pieces.iter().filter(|(piece, _)| piece.end - piece.start >= SHORTEST_SPAN) {
            let end = if piece.end - extra == wave.len { wave.len } else { (piece.end - extra) / LINE * LINE };
            cuts.extend([piece.start.next_multiple_of(LINE).min(end), end]);
        }
    }
    cuts.sort_unstable();
    cuts.dedup();
    let of_cycle = |stage: &Stage| if let Stage::Cycle { cycle, .. } = stage { Some(cycle.block) } else { None };
    let longest = wave.stages.iter().filter_map(of_cycle).fold(wave.len, usize::min);
    let span = |&[start, end]: &[usize; 2]| {
        let is_in_place = |(pieces, extra): (&Vec<_>, usize)| {
            pieces_from(pieces, start).first().is_some_and(|(first, _)| first.holding(start, end + extra).is_some())
        };
        Stretch { end, block: if is_free && windows().all(is_in_place) { longest } else { block } }
    };
    cuts.array_windows().map(span).collect()
}

pub fn common_multiple(a: usize, b: usize) -> usize {
    let (mut divisor, mut rest) = (a, b);
    while rest != 0 {
        (divisor, rest) = (rest, divisor % rest);
    }
    a / divisor * b
}
