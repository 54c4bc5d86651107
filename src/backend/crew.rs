//! Threads of the caller's rayon pool that wait, awake, for the next loop of an iteration.
//!
//! Waking a sleeping thread takes longer than many a loop. A helper that has waited in vain for a while
//! goes back to the pool, so that a busy or single core loses little.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};

/// Looks between two offers of the core to another thread: about a microsecond.
const SPINS: usize = 64;
/// Offers of the core before a helper gives up.
const PATIENCE: usize = 200;

/// Work for the threads at positions below a bound. Any one of them, left alone, must do it all.
type Errand<'a> = (usize, &'a (dyn Fn(usize) + Sync));

#[derive(Default)]
#[repr(align(128))]
pub struct Crew {
    /// Odd while `job` is on offer.
    round: AtomicUsize,
    job: AtomicPtr<()>,
    /// Helpers that may be using `job`.
    busy: AtomicUsize,
    /// Helpers that are busy or waiting.
    present: AtomicUsize,
    is_dismissed: AtomicBool,
    has_panicked: AtomicBool,
}

/// Outside a pool this is 1: asking rayon would start its global pool.
pub fn threads_at_hand() -> usize {
    rayon::current_thread_index().map_or(1, |_| rayon::current_num_threads())
}

impl Crew {
    /// Runs `lead` while the others of `threads` threads wait for it to `share`.
    pub fn standing_by<T: Send>(&self, threads: usize, lead: impl FnOnce() -> T + Send) -> T {
        self.is_dismissed.store(false, SeqCst);
        let lead = || {
            let result = lead();
            self.is_dismissed.store(true, SeqCst);
            result
        };
        rayon::join(lead, || each(1..threads, &|position| self.help(position))).0
    }

    /// Runs `work` at position 0, and at most once at each other position below `threads`.
    pub fn share(&self, threads: usize, work: &(dyn Fn(usize) + Sync)) {
        if threads == 1 || self.present.load(SeqCst) == 0 {
            return each(0..threads, work);
        }
        let job: Errand = (threads, work);
        self.job.store((&raw const job).cast_mut().cast(), SeqCst);
        self.round.fetch_add(1, SeqCst);
        self.work_on(job, 0);
        self.round.fetch_add(1, SeqCst);
        while !wait_until(|| self.busy.load(SeqCst) == 0) {}
        assert!(!self.has_panicked.load(SeqCst), "a loop panicked");
    }

    fn help(&self, position: usize) {
        self.present.fetch_add(1, SeqCst);
        let mut seen = 0;
        while wait_until(|| self.round.load(SeqCst) != seen || self.is_dismissed.load(SeqCst))
            && !self.is_dismissed.load(SeqCst)
        {
            seen = self.round.load(SeqCst);
            if seen % 2 == 1 {
                self.busy.fetch_add(1, SeqCst);
                if self.round.load(SeqCst) == seen {
                    // SAFETY: the job was still on offer after this helper said it was busy, so `share` waits for it.
                    self.work_on(unsafe { self.job.load(SeqCst).cast::<Errand>().read() }, position);
                }
                self.busy.fetch_sub(1, SeqCst);
            }
        }
        self.present.fetch_sub(1, SeqCst);
    }

    /// Unwinding would free the job while others work on it, or leave them waiting.
    fn work_on(&self, (threads, work): Errand, position: usize) {
        if position < threads && catch_unwind(AssertUnwindSafe(|| work(position))).is_err() {
            self.has_panicked.store(true, SeqCst);
        }
    }
}

/// False if it gave up.
fn wait_until(condition: impl Fn() -> bool) -> bool {
    for _ in 0..PATIENCE {
        for _ in 0..SPINS {
            if condition() {
                return true;
            }
            std::hint::spin_loop();
        }
        std::thread::yield_now();
    }
    false
}

fn each(positions: Range<usize>, work: &(dyn Fn(usize) + Sync)) {
    if positions.len() == 1 {
        return work(positions.start);
    }
    let middle = positions.start.midpoint(positions.end);
    rayon::join(|| each(positions.start..middle, work), || each(middle..positions.end, work));
}
