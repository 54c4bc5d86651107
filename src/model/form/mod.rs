//! What the form of a function shows: its terms, its signs and its kinks.

pub mod composite;
pub mod kinks;
pub mod signs;
pub mod terms;
