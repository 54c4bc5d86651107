//! A flag that ends long loops and inner solves. Code reads that of the thread which it runs on.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Why a step failed when it found the flag raised.
pub const HALTED: &str = "the run was cut short";

static NEVER: AtomicBool = AtomicBool::new(false);

thread_local! {
    static FLAG: Cell<*const AtomicBool> = const { Cell::new(&raw const NEVER) };
}

/// Runs `body` with `flag`, or with none.
pub fn watching<T>(flag: Option<&Arc<AtomicBool>>, body: impl FnOnce() -> T) -> T {
    struct Restore(*const AtomicBool);
    impl Drop for Restore {
        fn drop(&mut self) {
            FLAG.set(self.0);
        }
    }
    let _outer = Restore(FLAG.replace(flag.map_or(&raw const NEVER, Arc::as_ptr)));
    body()
}

/// It is good until the innermost `watching` returns.
pub fn flag() -> *const AtomicBool {
    FLAG.get()
}

pub fn is_raised() -> bool {
    // SAFETY: `watching` borrows the flag for as long as the thread points to it.
    unsafe { (*flag()).load(Relaxed) }
}

/// Lowers the flag, and says whether it was raised.
pub fn lower() -> bool {
    // SAFETY: as in `is_raised`.
    is_raised() && unsafe { (*flag()).swap(false, Relaxed) }
}
