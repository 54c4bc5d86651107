//! The tests that use monoc from outside: through the command, and through the public interface.
#![cfg(feature = "cli")]

mod auto;
mod command;
mod docs;
mod embedding;
mod expect;
mod fuzz;
mod hypotheses;
mod input;
mod integrals;
mod layout;
mod limits;
mod programs;
mod random;
mod trust;
mod work;
