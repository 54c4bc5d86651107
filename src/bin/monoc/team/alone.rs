//! A build without MPI: one process does everything.

use super::Finished;
use crate::console;
use crate::message::Result;

pub struct Team;

impl Team {
    pub fn join() -> Self {
        if super::launched_rank().is_some_and(|rank| rank == "1") {
            console::say("warning: this monoc was built without the `mpi` feature, so every rank does every run");
        }
        Self
    }

    pub fn is_leader(&self) -> bool {
        true
    }

    pub fn share(&self, runs: usize) -> Vec<usize> {
        (0..runs).collect()
    }

    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        result
    }

    pub fn collect(&self, finished: Result<Vec<Finished>>) -> Result<Vec<Finished>> {
        finished
    }
}
