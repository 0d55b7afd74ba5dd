//! Saving a filter, and resuming it with the bits of an unbroken run.
//!
//! After its [envelope], a file has the particles and their CRC-32.

pub(crate) mod bookmark;
pub(crate) mod envelope;
pub(crate) mod header;
pub(crate) mod learning;
pub(crate) mod saver;

use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::filter::settings::Settings;
use crate::filter::state::State;
use crate::identity::{read_entry, read_mismatch};
use crate::interface::model::Model;
use crate::ranks::{check_alike, together};
use crate::sample::Sample;
use envelope::{FILTER, Refusal, damaged, malformed, take};
use moesmc_core::BLOCK;
use moesmc_core::codec::Decoder;
use moesmc_core::hash::Hash;
use moesmc_engine::Cloud;
use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::Path;

const MISMATCH: &str = "its particles' checksum does not match";

impl<M: Model> Filter<M> {
    /// Saves the filter to `path`, with a `note` of your own that [`Filter::resume`] gives back.
    ///
    /// The file is written beside `path` and then renamed, so a crash or a full disk leaves any
    /// earlier checkpoint whole. It keeps that one's permissions, and goes through any link. Of
    /// several [ranks](crate::ranks), the first writes it.
    ///
    /// ```
    /// use moesmc::{Filter, Settings, models};
    ///
    /// # let folder = std::env::temp_dir().join(format!("moesmc-{}", std::process::id()));
    /// # std::fs::create_dir_all(&folder).unwrap();
    /// let (model, settings) = (models::build("local-level", &[])?, Settings::new());
    /// let path = folder.join("nile.ckpt");
    /// let mut filter = Filter::new(&model, &settings)?;
    /// filter.step(&[1120.0])?;
    /// filter.save(&path, b"")?;
    ///
    /// let (mut resumed, _note) = Filter::resume(&model, &settings, &path)?;
    /// resumed.check_data([([1120.0], [])])?;
    /// assert_eq!(resumed.step(&[1160.0])?, filter.step(&[1160.0])?);
    /// # std::fs::remove_dir_all(&folder).unwrap();
    /// # Ok::<(), moesmc::Error>(())
    /// ```
    pub fn save(&self, path: impl AsRef<Path>, note: &[u8]) -> Result<()> {
        let header = header::write(&self.state, note);
        let (ranks, mut has_sent) = (&self.state.settings.ranks, false);
        let write = |writer: &mut dyn Write| {
            has_sent = true;
            write_particles(&self.state, writer)
        };
        let saved =
            if ranks.is_leader() { FILTER.save(path.as_ref(), &header, write) } else { Ok(()) };
        // The ranks send their particles even if the leader has no file for them.
        if ranks.are_many() && !has_sent {
            let _ = write_particles(&self.state, &mut io::sink());
        }
        together(ranks, saved)
    }

    /// Opens a checkpoint, on any number of threads or ranks, and returns the filter and the saved
    /// note.
    ///
    /// It refuses a damaged file, other settings, and a model with another dimension or
    /// [identity](crate::Description::new). [`Filter::check_data`] checks the data.
    pub fn resume(
        model: M,
        settings: &Settings,
        path: impl AsRef<Path>,
    ) -> Result<(Self, Vec<u8>)> {
        let mut filter = Filter::new(model, settings)?;
        let state = &mut filter.state;
        let opened = FILTER.open(path.as_ref(), |version, header, rest| {
            let note = read_header(state, version, header)?;
            Ok((note, read_particles(state, rest)?))
        });
        let (note, checksums) = together(&settings.ranks, opened)?;
        check_alike(&settings.ranks, || {
            Ok(vec![("checkpoint's checksum", checksums.stored.to_string())])
        })?;
        check_particles(state, checksums)?;
        Ok((filter, note))
    }

    /// Fails unless `rows`, of observations and covariates, start with those that the filter has
    /// seen. It takes just that many from them, so an iterator is left at the first new row.
    pub fn check_data(
        &self,
        rows: impl IntoIterator<Item = (impl AsRef<[f64]>, impl AsRef<[f64]>)>,
    ) -> Result<()> {
        let add = |(count, hash), (observation, covariates): (_, _)| {
            (
                count + 1,
                self.state.shape.hash_row(
                    hash,
                    AsRef::as_ref(&observation),
                    AsRef::as_ref(&covariates),
                ),
            )
        };
        let (count, hash) = rows.into_iter().take(self.time()).fold((0, Hash::default()), add);
        let reason = match self.time() {
            seen if count < seen => format!(
                "it was made with other data: it has seen {seen} rows, and there are only {count}"
            ),
            seen if hash != self.state.data_hash => format!(
                "it was made with other data: the first {seen} rows differ from those it has seen"
            ),
            _ => return Ok(()),
        };
        Err(Error::Checkpoint { reason })
    }
}

/// The checksum that a file has for all its particles, and that of this rank's, with their bytes.
struct Checksums {
    stored: u32,
    own: (u32, u64),
}

/// A checkpoint has none before the first step.
fn write_particles(state: &State, writer: &mut dyn Write) -> io::Result<()> {
    let (mut checksum, mut written) = (crc32fast::Hasher::new(), Ok(()));
    if state.time > 0 {
        state.current.0.show_leader(|states, log_weights, len| {
            for strip in states.iter().chain([log_weights]) {
                let words = strip.0.map(f64::to_le_bytes);
                checksum.update(words[..len].as_flattened());
                if written.is_ok() {
                    written = writer.write_all(words[..len].as_flattened());
                }
            }
        });
    }
    written.and_then(|()| writer.write_all(&checksum.finalize().to_le_bytes()))
}

/// The first version whose plans are learned as they are today.
const PLANS_BY_TWIN_FROM: u32 = 3;

/// Returns the note.
fn read_header(state: &mut State, version: u32, header: &[u8]) -> Result<Vec<u8>, Refusal> {
    let decoder = &mut Decoder(header);
    let mut identity = header::identity_of(state);
    if version < PLANS_BY_TWIN_FROM {
        // Its plan can no longer be learned, and any other is as unbiased.
        let is_plan = |text: &str| text.starts_with("planned ");
        let stored = read_entry(Decoder(header), "proposal").filter(|it| is_plan(it));
        let own = identity.iter_mut().find(|entry| entry.0 == "proposal" && is_plan(&entry.1));
        own.zip(stored).into_iter().for_each(|(own, stored)| own.1 = stored.into());
    }
    match read_mismatch(decoder, identity).ok_or_else(malformed)? {
        Some(reason) => Err(Refusal::Reason(reason)),
        None => header::read(decoder, state, version).ok_or_else(malformed),
    }
}

/// Reads this rank's particles, and passes over the others'.
fn read_particles(state: &mut State, reader: &mut BufReader<File>) -> Result<Checksums, Refusal> {
    let (cloud, mut checksum, mut words) =
        (&mut state.current.0, crc32fast::Hasher::new(), [[0; 8]; BLOCK]);
    let (own, count) = if state.time == 0 { (0..0, 0) } else { (cloud.own(), cloud.count()) };
    let dim = cloud.dim();
    let bytes_of = |particles: usize| (particles * (dim + 1) * size_of::<f64>()) as i64;
    reader.seek_relative(bytes_of(own.start))?;
    for (block, first) in own.clone().step_by(BLOCK).enumerate() {
        let words = &mut words[..BLOCK.min(own.end - first)];
        for strip in
            cloud.states[block * dim..][..dim].iter_mut().chain([&mut cloud.log_weights[block]])
        {
            reader.read_exact(words.as_flattened_mut())?;
            checksum.update(words.as_flattened());
            strip
                .iter_mut()
                .zip(&*words)
                .for_each(|(value, &word)| *value = f64::from_le_bytes(word));
        }
    }
    reader.seek_relative(bytes_of(count - own.end))?;
    let stored = u32::from_le_bytes(take(reader)?);
    if reader.read(&mut [0])? > 0 {
        return Err(damaged(MISMATCH));
    }
    Ok(Checksums { stored, own: (checksum.finalize(), bytes_of(own.len()) as u64) })
}

/// Checks and summarises the particles that were read.
fn check_particles(state: &mut State, Checksums { stored, own }: Checksums) -> Result<()> {
    let refuse = |detail: &str| Error::Checkpoint { reason: format!("it is damaged: {detail}") };
    let mut whole = crc32fast::Hasher::new();
    for (checksum, bytes) in state.settings.ranks.gather("checksums", own) {
        whole.combine(&crc32fast::Hasher::new_with_initial_len(checksum, bytes));
    }
    if whole.finalize() != stored {
        return Err(refuse(MISMATCH));
    }
    if state.time > 0 {
        let cloud = std::mem::replace(&mut state.current.0, Cloud::origin());
        state.current = Sample::checked(cloud).map_err(|error| refuse(&error.to_string()))?;
    }
    Ok(())
}
