//! What every checkpoint starts with: 8 magic bytes, the format version (u32), the header's length
//! (u64), the header, and its CRC-32. Numbers are little-endian.

use crate::error::{Error, Result};
use moesmc_engine::staged::StagedFile;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::Path;

/// One kind of checkpoint.
pub struct Kind {
    magic: &'static [u8; 8],
    /// The newest format version. Every earlier one is read too.
    pub version: u32,
    owner: &'static str,
}

pub const FILTER: Kind = Kind { magic: b"MOESMCCP", version: 3, owner: "a filter" };
pub const FIT: Kind = Kind { magic: b"MOESMCFT", version: 4, owner: "a fit" };
pub const SEARCH: Kind = Kind { magic: b"MOESMCMX", version: 1, owner: "a search for a maximum" };

/// Why a checkpoint was not opened.
pub enum Refusal {
    Reason(String),
    Io(io::Error),
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        Refusal::Io(error)
    }
}

pub fn damaged(detail: &str) -> Refusal {
    Refusal::Reason(format!("it is damaged: {detail}"))
}

pub fn malformed() -> Refusal {
    damaged("its header is malformed")
}

pub fn take<const N: usize>(reader: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    reader.read_exact(&mut bytes).map(|()| bytes)
}

impl Kind {
    /// Replaces the file at `path`, whole, by the `header` and what `rest` writes.
    pub fn save(
        &self,
        path: &Path,
        header: &[u8],
        rest: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let write = || {
            let staged = StagedFile::wait_for(path)?;
            let mut writer = BufWriter::new(staged.file());
            staged.cut_to(0)?;
            let (len, checksum) =
                ((header.len() as u64).to_le_bytes(), crc32fast::hash(header).to_le_bytes());
            for part in [self.magic, &self.version.to_le_bytes()[..], &len, header, &checksum] {
                writer.write_all(part)?;
            }
            rest(&mut writer)?;
            writer.into_inner()?;
            staged.commit()
        };
        write().map_err(|source| Error::Io { path: path.to_owned(), source })
    }

    /// Hands `read` the format version, the header and the rest of the file at `path`.
    pub fn open<T>(
        &self,
        path: &Path,
        read: impl FnOnce(u32, &[u8], &mut BufReader<File>) -> Result<T, Refusal>,
    ) -> Result<T> {
        let open = || {
            let mut reader = BufReader::new(File::open(path)?);
            let (version, header) = self.read_header(&mut reader)?;
            read(version, &header, &mut reader)
        };
        open().map_err(|refusal| match refusal {
            Refusal::Reason(reason) => Error::Checkpoint { reason },
            Refusal::Io(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                Error::Checkpoint { reason: "it is damaged: it ends too soon".into() }
            }
            Refusal::Io(source) => Error::Io { path: path.to_owned(), source },
        })
    }

    fn read_header(&self, reader: &mut impl Read) -> Result<(u32, Vec<u8>), Refusal> {
        let magic = take(reader)?;
        if magic != *self.magic {
            return Err(Refusal::Reason(
                match [FILTER, FIT, SEARCH].iter().find(|kind| *kind.magic == magic) {
                    Some(kind) => {
                        format!("it is that of {}, and this is {}", kind.owner, self.owner)
                    }
                    None => "it is not a moesmc checkpoint, or its start is damaged".into(),
                },
            ));
        }
        let (version, newest) = (u32::from_le_bytes(take(reader)?), self.version);
        if !(1..=newest).contains(&version) {
            return Err(Refusal::Reason(format!(
                "it has format version {version}, and this moesmc reads {newest}: it is damaged, \
                 or needs a newer moesmc"
            )));
        }
        let (len, mut header) = (u64::from_le_bytes(take(reader)?), Vec::new());
        reader.by_ref().take(len).read_to_end(&mut header)?;
        if u32::from_le_bytes(take(reader)?) != crc32fast::hash(&header) {
            return Err(damaged("its header's checksum does not match"));
        }
        Ok((version, header))
    }
}
