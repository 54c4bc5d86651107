//! The iterations that look for a solution, and what they share while they do.

pub mod dual;
pub mod equilibrate;
pub mod first_order;
pub mod interior;
pub mod newton;
pub mod search;
pub mod start;
