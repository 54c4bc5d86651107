//! The processes that share a file's runs: one, or the ranks of an MPI job. Only the leader writes anything.

#[cfg(not(feature = "mpi"))]
mod alone;
#[cfg(feature = "mpi")]
mod ranks;

#[cfg(not(feature = "mpi"))]
pub use alone::Team;
#[cfg(feature = "mpi")]
pub use ranks::Team;

/// A run, and its warnings in a form that can be sent.
pub type Finished = (monoc::Run, Vec<crate::message::Message>);

/// This process's rank, if an MPI launcher started it.
fn launched_rank() -> Option<String> {
    ["OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK"].into_iter().find_map(|name| std::env::var(name).ok())
}
