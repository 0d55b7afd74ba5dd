//! Joining MPI's world, and leaving it together.

use crate::console;
use moesmc::jobs::JobResult;
use moesmc::jobs::internal::fail;
use moesmc::ranks::mpi::environment::Universe;
use moesmc::ranks::mpi::traits::{Communicator, CommunicatorCollectives};
use moesmc::ranks::{Mpi, mpi};
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A rank that has failed waits this long for the others to end too. If they do not, they are
/// waiting for it.
const PATIENCE: Duration = Duration::from_secs(3);
const POLLING: Duration = Duration::from_millis(1);

/// Finalising waits for every rank, so a panic must not do it.
pub struct World(ManuallyDrop<Universe>);

impl World {
    pub fn join() -> JobResult<(Self, Arc<dyn moesmc::ranks::Communicator>)> {
        let Some((universe, _)) = mpi::initialize_with_threading(mpi::Threading::Serialized) else {
            return fail!("MPI could not be started; run moesmc under mpirun or srun");
        };
        let ranks = Arc::new(Mpi::new(&universe.world())?);
        Ok((Self(ManuallyDrop::new(universe)), ranks))
    }

    /// Ends the job with this rank's `outcome`, and returns its exit status. The first rank that
    /// has failed says why.
    pub fn leave(self, outcome: JobResult<()>) -> u8 {
        let world = self.0.world();
        let own = outcome.as_ref().map_or_else(console::status, |()| 0);
        let (mut statuses, started) = (vec![0u8; world.size() as usize], Instant::now());
        mpi::request::scope(|scope| {
            let mut request = world.immediate_all_gather_into(scope, &own, &mut statuses[..]);
            while let Err(pending) = request.test() {
                if let Some(failure) =
                    outcome.as_ref().err().filter(|_| started.elapsed() > PATIENCE)
                {
                    console::report(failure);
                    world.abort(own.into());
                }
                std::thread::sleep(POLLING);
                request = pending;
            }
        });
        let first = statuses.iter().position(|&status| status != 0);
        if let Some(failure) =
            outcome.as_ref().err().filter(|_| first == Some(world.rank() as usize))
        {
            console::report(failure);
        }
        drop(ManuallyDrop::into_inner(self.0));
        first.map_or(0, |rank| statuses[rank])
    }
}
