//! Runs a loop chunk by chunk, on one thread or several.
//!
//! Each chunk has its own totals and sums, which are joined in order at the end. So neither who runs a chunk
//! nor when changes any result.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::chunks::Chunk;
use super::crew::{Crew, threads_at_hand};
use super::scratch::{Memory, PADDING, Scratch};
use super::totals::Subtotal;
use crate::fuse::{FusedLoop, Plan, Task};
use crate::ir::Failure;
use crate::kernels::{Buffer, runs};
use crate::source::Result;

/// All that a plan's loops need beside their arrays.
pub struct Workspace {
    /// As many as the most chunks in a loop. Each has room for the loops with more chunks than its position.
    workers: Vec<Hand>,
    /// How many chunks of each worker's share have been taken.
    taken: Vec<ChunkCounter>,
    /// The totals of each chunk in turn.
    partials: Vec<Subtotal>,
    /// The sums of each chunk but the first.
    sums: Buffer,
    /// Loops take turns at going backwards, and so begin with what the one before left in cache.
    backwards: bool,
    pub crew: Arc<Crew>,
}

#[repr(align(128))]
struct Hand {
    scratch: Scratch,
    /// The earliest of its chunks that failed.
    failure: Option<(usize, Failure)>,
}

#[derive(Default)]
#[repr(align(128))]
struct ChunkCounter(AtomicUsize);

impl Workspace {
    pub fn new(plan: &Plan) -> Result<Self> {
        let loops = plan.tasks.iter().filter_map(|task| if let Task::Loop(body) = task { Some(body) } else { None });
        let loops: Vec<&FusedLoop> = loops.collect();
        let most = |count: fn(&FusedLoop) -> usize| loops.iter().map(|body| count(body)).fold(0, usize::max);
        let worker = |position| {
            let own: Vec<&FusedLoop> = loops.iter().copied().filter(|body| body.chunks() > position).collect();
            Ok(Hand { scratch: Scratch::new(&own)?, failure: None })
        };
        Ok(Self {
            workers: (0..most(FusedLoop::chunks)).map(worker).collect::<Result<_>>()?,
            taken: (0..most(FusedLoop::chunks)).map(|_| ChunkCounter::default()).collect(),
            partials: vec![Subtotal::default(); most(|body| body.chunks() * body.totals.len())],
            sums: Buffer::zeros(most(|body| (body.chunks() - 1) * sums_stride(body)))?,
            backwards: false,
            crew: Arc::default(),
        })
    }

    /// The most threads that any loop can use.
    pub fn most_threads(&self) -> usize {
        self.workers.len()
    }

    /// Room for the temporaries of any loop, free while none is running.
    pub fn temporaries(&self) -> *mut f64 {
        self.workers.first().map_or(std::ptr::null_mut(), |worker| worker.scratch.storage)
    }

    /// # Safety
    /// The loop must be one of the plan of both this and `memory`, whose arrays must be as long as it says.
    pub unsafe fn run(&mut self, memory: Memory, body: &FusedLoop) -> Result<(), Failure> {
        let chunks = body.chunks();
        if chunks == 1 {
            let mut chunk = Chunk { memory, body, partials: &mut self.partials[..body.totals.len()], sums: None };
            // SAFETY: as the caller promises.
            unsafe { chunk.run(&mut self.workers[0].scratch, 0..body.len)? };
        } else {
            let threads = threads_at_hand().min(chunks);
            self.backwards = !self.backwards;
            let (workers, taken) = (&mut self.workers[..threads], &mut self.taken[..threads]);
            taken.iter_mut().for_each(|counter| *counter.0.get_mut() = 0);
            let partials = self.partials[..chunks * body.totals.len()].as_mut_ptr();
            let (sums, backwards) = (self.sums[..(chunks - 1) * sums_stride(body)].as_mut_ptr(), self.backwards);
            let job = LoopRun { memory, body, taken, workers: workers.as_mut_ptr(), partials, sums, backwards };
            self.crew.share(threads, &|position| job.work(position));
            let failures = workers.iter_mut().filter_map(|worker| worker.failure.take());
            if let Some((_, failure)) = failures.min_by_key(|failure| failure.0) {
                return Err(failure);
            }
        }
        for chunk in 1..if body.sums.is_empty() { 0 } else { chunks } {
            let mut shares = &self.sums[(chunk - 1) * sums_stride(body)..];
            for &(array, len) in &body.sums {
                // SAFETY: the array is one of the plan's, and the chunks are done.
                runs::add_runs(&shares[..len], 0, unsafe { &mut *memory.array(array) });
                shares = &shares[len..];
            }
        }
        for (position, &(total, cell)) in body.totals.iter().enumerate() {
            let of_chunk = |chunk: usize| self.partials[chunk * body.totals.len() + position];
            let joined = (1..chunks).fold(of_chunk(0), |joined, chunk| joined.join(total, of_chunk(chunk)));
            // SAFETY: the cell is one of the plan's.
            unsafe { memory.frame.add(cell).write(joined.result(total)) };
        }
        Ok(())
    }
}

/// The entries from one chunk's sums to the next one's.
fn sums_stride(body: &FusedLoop) -> usize {
    body.sums.iter().map(|sum| sum.1).sum::<usize>().next_multiple_of(PADDING)
}

/// One run of a loop, made only by `Workspace::run`.
struct LoopRun<'a> {
    memory: Memory<'a>,
    body: &'a FusedLoop,
    taken: &'a [ChunkCounter],
    /// As many as `taken`.
    workers: *mut Hand,
    partials: *mut Subtotal,
    sums: *mut f64,
    backwards: bool,
}

// SAFETY: each chunk is taken once, and writes only its own totals, sums and entries that no other chunk touches.
unsafe impl Sync for LoopRun<'_> {}

impl LoopRun<'_> {
    /// A worker starts on its own share, which its cache may still hold, and then helps with the others.
    fn work(&self, position: usize) {
        // SAFETY: the crew gives each position below the number of threads to one thread at most.
        let worker = unsafe { &mut *self.workers.add(position) };
        let (threads, chunks) = (self.taken.len(), self.body.chunks());
        for owner in (position..threads).chain(0..position) {
            let share = owner * chunks / threads..(owner + 1) * chunks / threads;
            while let Some(chunk) = self.take(owner, share.clone()) {
                let (entries, totals) =
                    (chunk * self.body.chunk..(chunk + 1) * self.body.chunk, self.body.totals.len());
                // SAFETY: the caller of `Workspace::run` vouches for the memory, and the chunk is this worker's alone.
                let outcome = unsafe {
                    let partials = std::slice::from_raw_parts_mut(self.partials.add(chunk * totals), totals);
                    let sums = chunk.checked_sub(1).map(|earlier| self.sums.add(earlier * sums_stride(self.body)));
                    let mut own = Chunk { memory: self.memory, body: self.body, partials, sums };
                    own.run(&mut worker.scratch, entries.start..entries.end.min(self.body.len))
                };
                if let Err(failure) = outcome
                    && worker.failure.as_ref().is_none_or(|earlier| chunk < earlier.0)
                {
                    worker.failure = Some((chunk, failure));
                }
            }
        }
    }

    fn take(&self, owner: usize, mut share: Range<usize>) -> Option<usize> {
        let taken = self.taken[owner].0.fetch_add(1, Ordering::Relaxed);
        if self.backwards { share.nth_back(taken) } else { share.nth(taken) }
    }
}
