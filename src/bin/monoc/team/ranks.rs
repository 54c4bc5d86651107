//! The ranks of an MPI job. Every rank makes the same calls in the same order, whether or not it has
//! met an error, so that none is left waiting.

use std::time::Duration;

use mpi::Threading;
use mpi::collective::SystemOperation;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Finished;
use crate::message::{Error, Result};

/// Bytes in one message; MPI counts them in 32 bits.
const PIECE: usize = 1 << 28;

/// Without a launcher MPI is never started, which would take longer than most solves.
pub struct Team(Option<Universe>);

impl Team {
    pub fn join() -> Self {
        let started = super::launched_rank().and_then(|_| mpi::initialize_with_threading(Threading::Funneled));
        Self(started.map(|(universe, _)| universe))
    }

    fn world(&self) -> Option<SimpleCommunicator> {
        self.0.as_ref().map(Universe::world)
    }

    pub fn is_leader(&self) -> bool {
        self.world().is_none_or(|world| world.rank() == 0)
    }

    /// The positions of this rank's runs.
    pub fn share(&self, runs: usize) -> Vec<usize> {
        let (rank, size) = self.world().map_or((0, 1), |world| (world.rank() as usize, world.size() as usize));
        (0..runs).filter(|&run| owner(run, size) == rank).collect()
    }

    /// An error on every rank if there is one on any; the leader gets the lowest rank's.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        let Some(world) = self.world() else { return result };
        let mut first = 0;
        let mine = if result.is_err() { world.rank() } else { i32::MAX };
        world.all_reduce_into(&mine, &mut first, SystemOperation::min());
        match result {
            Err(error) if first == world.rank() && first != 0 => send(&world, &error).and(Err(error)),
            Ok(_) if first != i32::MAX && world.rank() == 0 => Err(receive(&world, first)?),
            Ok(_) if first != i32::MAX => Err(Error::new(format!("rank {first} met an error"))),
            result => result,
        }
    }

    /// Every rank's runs in the file's order for the leader, and nothing for the others.
    pub fn collect(&self, finished: Result<Vec<Finished>>) -> Result<Vec<Finished>> {
        let Some(world) = self.world() else { return finished };
        if world.rank() != 0 {
            return send(&world, &finished).map(|()| Vec::new());
        }
        let mut shares = vec![finished];
        shares.extend((1..world.size()).map(|rank| receive::<Result<_>>(&world, rank)?));
        let mut all: Vec<Finished> = shares.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
        all.sort_by_key(|(run, _)| run.index);
        Ok(all)
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        // An orderly end would wait for ranks that are waiting for this one.
        if let Some(world) = self.world().filter(|_| std::thread::panicking()) {
            world.abort(101);
        }
    }
}

/// The sum of the run's digits in base `size`. Like dealing in turn it gives each rank one of every `size` runs,
/// but it has no period, so that no rank gets all the runs of the slowest method.
fn owner(mut run: usize, size: usize) -> usize {
    let mut sum = 0;
    while run > 0 && size > 1 {
        sum += run % size;
        run /= size;
    }
    sum % size
}

/// Sends a value to the leader in pieces, and then an empty piece.
fn send(world: &SimpleCommunicator, value: &impl Serialize) -> Result<()> {
    let bytes = postcard::to_stdvec(value);
    for piece in bytes.as_deref().unwrap_or_default().chunks(PIECE).chain([&[][..]]) {
        world.process_at_rank(0).send(piece);
    }
    bytes.map(drop).map_err(|cause| Error::new(format!("cannot send this rank's results: {cause}")))
}

fn receive<T: DeserializeOwned>(world: &SimpleCommunicator, rank: i32) -> Result<T> {
    let sender = world.process_at_rank(rank);
    // A blocking receive spins, and may take the core from the rank that it waits for.
    while sender.immediate_probe().is_none() {
        std::thread::sleep(Duration::from_millis(1));
    }
    let mut bytes = Vec::new();
    loop {
        let (piece, _) = sender.receive_vec::<u8>();
        if piece.is_empty() {
            break;
        }
        bytes.extend(piece);
    }
    postcard::from_bytes(&bytes).map_err(|cause| {
        Error::new(format!("cannot read what rank {rank} sent: {cause}"))
            .with_hint("every rank must run the same monoc")
    })
}

#[cfg(test)]
mod tests {
    use super::owner;

    #[test]
    fn each_rank_gets_one_of_every_round_and_a_fair_part_of_each_method() {
        for size in 1..6 {
            for round in 0..50 {
                let mut owners: Vec<_> = (0..size).map(|k| owner(round * size + k, size)).collect();
                owners.sort_unstable();
                assert_eq!(owners, (0..size).collect::<Vec<_>>());
            }
        }
        assert_eq!((0..64).step_by(2).filter(|&run| owner(run, 2) == 0).count(), 16);
    }
}
