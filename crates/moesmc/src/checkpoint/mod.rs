//! Saving a filter, and resuming it with the bits of an unbroken run.
//!
//! After its [envelope], a file has the particles and their CRC-32.

pub(crate) mod codec;
pub(crate) mod envelope;
pub(crate) mod header;
pub(crate) mod learning;

use crate::filter::State;
use crate::{Error, Filter, Model, Result, Sample, Settings};
use codec::Decoder;
use envelope::{FILTER, Refusal, damaged, malformed, take};
use moesmc_core::BLOCK;
use moesmc_core::hash::Hash;
use moesmc_engine::Cloud;
use std::io::{self, Read, Write};
use std::path::Path;

impl<M: Model> Filter<M> {
    /// Saves the filter to `path`, with a `note` of your own that [`Filter::resume`] gives back.
    ///
    /// The file is written beside `path` and then renamed, so a crash or a full disk leaves any
    /// earlier checkpoint whole. It keeps that one's permissions, and goes through any link.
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
        FILTER.save(path.as_ref(), &header, |writer| write_particles(&self.state, writer))
    }

    /// Opens a checkpoint, on any number of threads, and returns the filter and the saved note.
    ///
    /// It refuses a damaged file, other settings, and a model with another dimension or
    /// [identity](crate::Description::new). [`Filter::check_data`] checks the data.
    pub fn resume(
        model: M,
        settings: &Settings,
        path: impl AsRef<Path>,
    ) -> Result<(Self, Vec<u8>)> {
        let mut filter = Filter::new(model, settings)?;
        let note = FILTER.open(path.as_ref(), |version, header, rest| {
            read(&mut filter.state, version, header, rest)
        })?;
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

/// The length of each block that a checkpoint holds: none before the first step.
fn block_lengths(cloud: &Cloud, time: usize) -> impl Iterator<Item = usize> + use<> {
    let count = if time == 0 { 0 } else { cloud.count() };
    (0..count).step_by(BLOCK).map(move |first| BLOCK.min(count - first))
}

fn write_particles(state: &State, writer: &mut dyn Write) -> io::Result<()> {
    let (cloud, mut checksum) = (&state.current.0, crc32fast::Hasher::new());
    for (block, len) in block_lengths(cloud, state.time).enumerate() {
        for strip in cloud.block(block * BLOCK).iter().chain([&cloud.log_weights[block]]) {
            let words = strip.0.map(f64::to_le_bytes);
            checksum.update(words[..len].as_flattened());
            writer.write_all(words[..len].as_flattened())?;
        }
    }
    writer.write_all(&checksum.finalize().to_le_bytes())
}

fn read(
    state: &mut State,
    version: u32,
    header: &[u8],
    reader: &mut impl Read,
) -> Result<Vec<u8>, Refusal> {
    let decoder = &mut Decoder(header);
    if let Some(reason) =
        header::read_mismatch(decoder, header::identity_of(state)).ok_or_else(malformed)?
    {
        return Err(Refusal::Reason(reason));
    }
    let note = header::read(decoder, state, version).ok_or_else(malformed)?;

    let mut cloud = std::mem::replace(&mut state.current.0, Cloud::origin());
    let (dim, mut checksum, mut words) = (cloud.dim(), crc32fast::Hasher::new(), [[0; 8]; BLOCK]);
    for (block, len) in block_lengths(&cloud, state.time).enumerate() {
        for strip in
            cloud.states[block * dim..][..dim].iter_mut().chain([&mut cloud.log_weights[block]])
        {
            reader.read_exact(words[..len].as_flattened_mut())?;
            checksum.update(words[..len].as_flattened());
            strip
                .iter_mut()
                .zip(&words[..len])
                .for_each(|(value, &word)| *value = f64::from_le_bytes(word));
        }
    }
    if u32::from_le_bytes(take(reader)?) != checksum.finalize() || reader.read(&mut [0])? > 0 {
        return Err(damaged("its particles' checksum does not match"));
    }
    state.current = if state.time == 0 {
        Sample(cloud)
    } else {
        Sample::checked(cloud).map_err(|error| damaged(&error.to_string()))?
    };
    Ok(note)
}
