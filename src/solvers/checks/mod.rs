//! Gathers the evidence that the certificate grades, and looks for reasons to overrule it.

pub mod convexity;
mod emptiness;
pub mod evidence;
pub mod fade;
pub mod refine;
pub mod saddle;
