//! Halts an iteration that goes on long after its run should have ended.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

/// A run has this long to end by itself. After a halt it has as long again for each thing that it reports.
const GRACE: Duration = Duration::from_millis(150);
const POLL: Duration = Duration::from_millis(20);

/// Runs `body` with a flag that is raised once `is_due` has held for a while, and again after each time it is lowered.
pub fn with_watchdog<T>(is_due: &(dyn Fn() -> bool + Sync), body: impl FnOnce(&Arc<AtomicBool>) -> T) -> T {
    let flag = &Arc::new(AtomicBool::new(false));
    std::thread::scope(|scope| {
        let (_alive, ended) = mpsc::channel::<()>();
        // Without the thread, a run still ends between iterations.
        drop(std::thread::Builder::new().spawn_scoped(scope, move || {
            let mut since = Instant::now();
            while ended.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                if !is_due() || flag.load(Relaxed) {
                    since = Instant::now();
                } else if since.elapsed() >= GRACE {
                    flag.store(true, Relaxed);
                }
            }
        }));
        body(flag)
    })
}
