//! The problem as the methods see it: in units and scales of their own.

pub mod scaling;
pub mod system;
pub mod units;
