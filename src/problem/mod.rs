//! What a problem means: the classes that it can be seen as, its residual, and what is claimed of its parts.

mod assume;
mod class;
mod levels;
mod parts;
mod residual;
pub mod scrutiny;
mod sums;
mod view;

pub use class::{Class, MAP_TAKERS};
pub use residual::Residual;
pub use scrutiny::Objective;
pub use view::Bindings;
