//! `--mpi`: the ranks that share a command. Each runs all of it, and only the leader prints or
//! writes.

#[cfg(feature = "mpi")]
mod world;
#[cfg(feature = "mpi")]
pub use world::World;

use crate::arguments::Job;
use crate::arguments::typed::Typed;
use moesmc::jobs::internal::{fail, message};
use moesmc::jobs::{JobResult, Message};
use moesmc::ranks::Communicator;
use moesmc_engine::Ranks;
use moesmc_io::front::Input;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

/// Without the feature there is none.
#[cfg(not(feature = "mpi"))]
pub enum World {}

#[cfg(not(feature = "mpi"))]
impl World {
    pub fn join() -> JobResult<(Self, Arc<dyn Communicator>)> {
        fail!(
            "this moesmc was built without MPI; install an MPI library and libclang (on Debian, \
             libopenmpi-dev and libclang-dev), and build it with --features mpi",
        )
    }

    pub fn leave(self, _: JobResult<()>) -> u8 {
        match self {}
    }
}

/// Fails if Slurm has started several tasks, and each takes itself for the only rank. They would
/// all run the whole job, and write the same files.
pub fn check_launch(communicator: &dyn Communicator) -> JobResult<()> {
    let count = |name: &str| std::env::var(name).ok()?.parse::<usize>().ok();
    // Under mpirun, Slurm's count is only that of the allocation.
    let by_mpirun = count("OMPI_COMM_WORLD_SIZE");
    match by_mpirun.or(count("SLURM_STEP_NUM_TASKS")).or(count("SLURM_NTASKS")) {
        Some(tasks @ 2..) if communicator.size() == 1 => fail!(
            "SLURM_NTASKS is {}, but MPI sees one rank, so each task would run the whole job; \
             give srun --mpi=pmix, or launch with mpirun",
            tasks
        ),
        _ => Ok(()),
    }
}

/// Warns if any rank has more `threads` than cores to run them on.
pub fn crowding(communicator: &Arc<dyn Communicator>, threads: Option<usize>) -> Option<Message> {
    let cores = std::thread::available_parallelism().map_or(usize::MAX, usize::from);
    let all = Ranks::new(communicator.clone()).gather("cores", (threads.unwrap_or(cores), cores));
    let (rank, (threads, cores)) = all.into_iter().enumerate().find(|(_, it)| it.0 > it.1)?;
    Some(message!(
        "rank {} has {} threads and may use only {} core(s); give mpirun --bind-to none or srun \
         --cpus-per-task, or lower `threads`",
        rank,
        threads,
        cores
    ))
}

/// Fails unless every rank has the same version, flags and files.
pub fn check_alike(
    communicator: &Arc<dyn Communicator>,
    job: &Job,
    typed: &Typed,
) -> JobResult<()> {
    if Input::Path(job.data.clone()).streams() {
        return fail!("with `mpi` every rank reads the data, so it must be a file");
    }
    let (ranks, model) = (Ranks::new(communicator.clone()), Path::new(&job.model.model));
    let files = [Some(&*job.data), Some(model), job.model.covariate_table.as_deref()];
    let [data, model_file, table] = files.map(|path| path.map(fingerprint).unwrap_or_default());
    let own = [
        ("another version of moesmc", env!("CARGO_PKG_VERSION").to_owned()),
        ("other data", data),
        ("another model", model_file),
        ("another table of covariates", table),
        ("other flags", flags(typed, &files)),
    ];
    for (difference, value) in own {
        let values = ranks.gather("jobs", value);
        if let Some(rank) = values.iter().position(|value| *value != values[0]) {
            return fail!(
                "rank {} has {} than rank 0; give each the same command and files",
                rank,
                difference
            );
        }
    }
    Ok(())
}

/// A checksum of the file at `path`, or else its name, as for a built-in model.
fn fingerprint(path: &Path) -> String {
    const BUFFER: usize = 1 << 16;
    let Ok(mut file) = std::fs::File::open(path) else { return path.display().to_string() };
    let (mut checksum, mut buffer) = (crc32fast::Hasher::new(), vec![0; BUFFER]);
    while let Ok(count @ 1..) = file.read(&mut buffer) {
        checksum.update(&buffer[..count]);
    }
    checksum.finalize().to_string()
}

/// The command line, without the paths of its `files`, which may differ between ranks.
fn flags(typed: &Typed, files: &[Option<&Path>]) -> String {
    let kept: Vec<_> =
        typed.0.iter().filter(|word| !files.contains(&Some(Path::new(word)))).collect();
    format!("{kept:?}")
}
