//! What every operation means, written to be read. Back ends are tested against it, and constants are computed by it.

mod apply;
mod evaluate;
mod interpret;

pub use apply::{apply, checked_index, update};
pub use interpret::interpret;
