//! A communicator over MPI.

use crate::error::{Error, Result};
use moesmc_engine::Communicator;
use mpi::datatype::PartitionMut;
use mpi::environment::{Threading, threading_support};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as _, CommunicatorCollectives, Destination, Source};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// MPI counts in 31 bits, so a longer message goes in pieces of this many bytes.
const PIECE: usize = 1 << 22;
/// Up to this many bytes in all, a gathering is one call of MPI's.
const MOST_GATHERED: u64 = 1 << 30;

/// The ranks of an MPI communicator, such as the world. It needs the `mpi` feature.
///
/// ```no_run
/// use moesmc::ranks::{Mpi, mpi};
/// use moesmc::{Filter, Settings, models};
/// use std::sync::Arc;
///
/// let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Serialized).unwrap();
/// let ranks = Arc::new(Mpi::new(&universe.world())?);
/// let settings = Settings::new().particles(1_000_000_000).ranks(ranks);
/// let mut filter = Filter::new(models::build("local-level", &[])?, &settings)?;
/// filter.step(&[1120.0])?;
/// # Ok::<(), moesmc::Error>(())
/// ```
pub struct Mpi {
    handle: Mutex<Handle>,
    rank: usize,
    size: usize,
}

struct Handle(SimpleCommunicator);

// SAFETY: a handle is not tied to a thread once MPI allows serialised calls, which `Mpi::new`
// checks, and the lock around it keeps our calls apart.
#[allow(unsafe_code)]
unsafe impl Send for Handle {}

impl Mpi {
    /// Takes a copy of `communicator`, so that no message meets one of yours. All its ranks must
    /// call this, and drop the result before MPI is finalised.
    ///
    /// MPI must allow `Threading::Serialized` at least, since moesmc calls it from rayon's threads.
    /// Below `Threading::Multiple`, make no MPI call of your own while a call of moesmc's is
    /// running.
    pub fn new(communicator: &impl mpi::traits::Communicator) -> Result<Self> {
        if threading_support() < Threading::Serialized {
            return Err(Error::invalid(
                "MPI",
                "must be initialised for serialised calls from several threads",
            ));
        }
        let own = communicator.duplicate();
        Ok(Self {
            rank: own.rank() as usize,
            size: own.size() as usize,
            handle: Mutex::new(Handle(own)),
        })
    }

    fn lock(&self) -> MutexGuard<'_, Handle> {
        self.handle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Sends each rank its message, and receives messages of these `lengths`.
fn send_in_pieces<'m>(
    world: &SimpleCommunicator,
    messages: impl Iterator<Item = &'m [u8]>,
    lengths: &[u64],
) -> Vec<Vec<u8>> {
    let mut received: Vec<Vec<u8>> = lengths.iter().map(|&len| vec![0; len as usize]).collect();
    mpi::request::scope(|scope| {
        let mut requests = Vec::new();
        for (rank, message) in (0..).zip(&mut received) {
            let source = world.process_at_rank(rank);
            requests.extend(
                message.chunks_mut(PIECE).map(|piece| source.immediate_receive_into(scope, piece)),
            );
        }
        for (rank, message) in (0..).zip(messages) {
            let destination = world.process_at_rank(rank);
            requests.extend(
                message.chunks(PIECE).map(|piece| destination.immediate_send(scope, piece)),
            );
        }
        requests.into_iter().for_each(|request| request.wait_without_status());
    });
    received
}

impl Communicator for Mpi {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn exchange(&self, messages: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        let (handle, mut lengths) = (self.lock(), vec![0u64; self.size]);
        let own: Vec<u64> = messages.iter().map(|message| message.len() as u64).collect();
        handle.0.all_to_all_into(&own[..], &mut lengths[..]);
        send_in_pieces(&handle.0, messages.iter().map(Vec::as_slice), &lengths)
    }

    fn gather(&self, message: Vec<u8>) -> Vec<Vec<u8>> {
        let (handle, mut lengths) = (self.lock(), vec![0u64; self.size]);
        handle.0.all_gather_into(&(message.len() as u64), &mut lengths[..]);
        let total: u64 = lengths.iter().sum();
        if total > MOST_GATHERED {
            return send_in_pieces(
                &handle.0,
                std::iter::repeat_n(&message[..], self.size),
                &lengths,
            );
        }
        let counts: Vec<i32> = lengths.iter().map(|&len| len as i32).collect();
        let start_of = |end: &mut i32, &count: &i32| Some(std::mem::replace(end, *end + count));
        let starts: Vec<i32> = counts.iter().scan(0, start_of).collect();
        let mut all = vec![0u8; total as usize];
        handle.0.all_gather_varcount_into(
            &message[..],
            &mut PartitionMut::new(&mut all[..], &counts[..], &starts[..]),
        );
        starts
            .iter()
            .zip(lengths)
            .map(|(&start, len)| all[start as usize..][..len as usize].to_vec())
            .collect()
    }
}

impl std::fmt::Debug for Mpi {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "MPI rank {} of {}", self.rank, self.size)
    }
}
