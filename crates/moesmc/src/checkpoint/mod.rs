//! Saving a filter, and resuming it with the bits of an unbroken run.
//!
//! A file is: 8 magic bytes, the format version (u32), the header's length (u64), the header, its
//! CRC-32, the particles, and their CRC-32. Numbers are little-endian.

mod codec;
mod header;
mod learning;

use crate::filter::State;
use crate::{Error, Filter, Model, Result, Sample, Settings};
use codec::Decoder;
use moesmc_core::BLOCK;
use moesmc_core::hash::Hash;
use moesmc_engine::Cloud;
use moesmc_engine::staged::StagedFile;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::Path;

const MAGIC: &[u8; 8] = b"MOESMCCP";
const FORMAT_VERSION: u32 = 2;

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
        let path = path.as_ref();
        save(&self.state, path, note).map_err(|source| Error::Io { path: path.to_owned(), source })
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
        let (mut filter, path) = (Filter::new(model, settings)?, path.as_ref());
        let file =
            File::open(path).map_err(|source| Error::Io { path: path.to_owned(), source })?;
        match read(&mut filter.state, &mut BufReader::new(file)) {
            Ok(note) => Ok((filter, note)),
            Err(Refusal::Reason(reason)) => Err(Error::Checkpoint { reason }),
            Err(Refusal::Io(error)) if error.kind() == io::ErrorKind::UnexpectedEof => {
                Err(Error::Checkpoint { reason: "it is damaged: it ends too soon".into() })
            }
            Err(Refusal::Io(source)) => Err(Error::Io { path: path.to_owned(), source }),
        }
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

fn save(state: &State, path: &Path, note: &[u8]) -> io::Result<()> {
    let staged = StagedFile::wait_for(path)?;
    let mut writer = BufWriter::new(staged.file());
    staged.cut_to(0)?;
    write(state, note, &mut writer)?;
    writer.into_inner()?;
    staged.commit()
}

/// The length of each block that a checkpoint holds: none before the first step.
fn block_lengths(cloud: &Cloud, time: usize) -> impl Iterator<Item = usize> + use<> {
    let count = if time == 0 { 0 } else { cloud.count() };
    (0..count).step_by(BLOCK).map(move |first| BLOCK.min(count - first))
}

fn write(state: &State, note: &[u8], writer: &mut impl Write) -> io::Result<()> {
    let header = header::write(state, note);
    for part in [
        MAGIC,
        &FORMAT_VERSION.to_le_bytes()[..],
        &(header.len() as u64).to_le_bytes(),
        &header,
        &crc32fast::hash(&header).to_le_bytes(),
    ] {
        writer.write_all(part)?;
    }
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

enum Refusal {
    Reason(String),
    Io(io::Error),
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        Refusal::Io(error)
    }
}

fn damaged(detail: &str) -> Refusal {
    Refusal::Reason(format!("it is damaged: {detail}"))
}

fn take<const N: usize>(reader: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    reader.read_exact(&mut bytes).map(|()| bytes)
}

fn read(state: &mut State, reader: &mut impl Read) -> Result<Vec<u8>, Refusal> {
    if take(reader)? != *MAGIC {
        return Err(Refusal::Reason(
            "it is not a moesmc checkpoint, or its start is damaged".into(),
        ));
    }
    let version = u32::from_le_bytes(take(reader)?);
    if !(1..=FORMAT_VERSION).contains(&version) {
        return Err(Refusal::Reason(format!(
            "it has format version {version}, and this moesmc reads {FORMAT_VERSION}: it is \
             damaged, or needs a newer moesmc"
        )));
    }
    let (len, mut bytes) = (u64::from_le_bytes(take(reader)?), Vec::new());
    reader.by_ref().take(len).read_to_end(&mut bytes)?;
    if u32::from_le_bytes(take(reader)?) != crc32fast::hash(&bytes) {
        return Err(damaged("its header's checksum does not match"));
    }
    let (decoder, malformed) = (&mut Decoder(&bytes), || damaged("its header is malformed"));
    if let Some(reason) = header::read_mismatch(decoder, state).ok_or_else(malformed)? {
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
