//! Replacing a file whole: it is written as `NAME.partial`, and renamed when it is complete.

use std::fs::{self, File, Metadata, TryLockError};
use std::io::{self, Seek, SeekFrom};
use std::path::{Path, PathBuf};

/// The most symbolic links that are followed, as in Linux.
const MOST_LINKS: usize = 40;

/// The one name of a file, through any links, even if it does not exist yet.
pub fn resolve(path: &Path) -> PathBuf {
    let mut path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    for _ in 0..MOST_LINKS {
        let Ok(target) = path.read_link() else { break };
        path = path.parent().unwrap_or(&path).join(target);
    }
    let in_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_folder).unwrap_or(path)
}

/// The name that `path` is written under until it is whole.
pub fn partial_name(path: &Path) -> PathBuf {
    let mut name = resolve(path).into_os_string();
    name.push(".partial");
    name.into()
}

/// Whether two files are one, where the system can tell.
pub fn is_same_file(a: &Metadata, b: &Metadata) -> Option<bool> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        Some((a.dev(), a.ino()) == (b.dev(), b.ino()))
    }
    #[cfg(not(unix))]
    {
        let _ = (a, b);
        None
    }
}

/// An ordinary file that only this value may write, until it is dropped.
///
/// Dropped without a [commit](StagedFile::commit), it leaves any earlier file as it was.
#[derive(Debug)]
pub struct StagedFile {
    /// The locked `NAME.partial`.
    staging: File,
    /// The target itself, once it is written in place.
    in_place: Option<File>,
    partial: PathBuf,
    target: PathBuf,
    /// Whether the partial file outlives this value.
    kept: bool,
}

impl StagedFile {
    /// Opens the partial file of `path`, with what it holds. It fails with
    /// [`io::ErrorKind::ResourceBusy`] while another run has it.
    pub fn claim(path: &Path) -> io::Result<Self> {
        Self::open(path, |file| match file.try_lock() {
            Err(TryLockError::WouldBlock) => {
                Err(io::Error::new(io::ErrorKind::ResourceBusy, "another run is writing it"))
            }
            // A file system without locks is still worth writing to.
            Ok(()) | Err(TryLockError::Error(_)) => Ok(()),
        })
    }

    /// [`StagedFile::claim`], but it waits for its turn.
    pub fn wait_for(path: &Path) -> io::Result<Self> {
        Self::open(path, |file| {
            while file.lock().is_err_and(|error| error.kind() == io::ErrorKind::Interrupted) {}
            Ok(())
        })
    }

    fn open(path: &Path, lock: impl Fn(&File) -> io::Result<()>) -> io::Result<Self> {
        let (target, partial) = (resolve(path), partial_name(path));
        let earlier = target.metadata().ok();
        if earlier.as_ref().is_some_and(|earlier| !earlier.is_file()) {
            return Err(io::Error::other("it is not an ordinary file"));
        }
        let staging = loop {
            let file = open_to_write(&partial)?;
            lock(&file)?;
            // The last holder may have renamed it between the opening and the lock.
            let own = file.metadata()?;
            if partial.metadata().is_ok_and(|named| is_same_file(&own, &named) != Some(false)) {
                break file;
            }
        };
        if let Some(earlier) = earlier {
            inherit_access(&staging, &earlier);
        }
        Ok(Self { staging, in_place: None, partial, target, kept: false })
    }

    /// From here on, writes go to the target itself, where readers see them at once.
    pub fn write_in_place(&mut self) -> io::Result<()> {
        self.in_place = Some(open_to_write(&self.target)?);
        Ok(())
    }

    /// The file to write to.
    pub fn file(&self) -> &File {
        self.in_place.as_ref().unwrap_or(&self.staging)
    }

    /// The partial file, with whatever an earlier run left in it.
    pub fn partial(&self) -> &File {
        &self.staging
    }

    /// Keeps the first `len` bytes, and writes after them.
    pub fn cut_to(&self, len: u64) -> io::Result<()> {
        self.file().set_len(len)?;
        self.file().seek(SeekFrom::Start(len)).map(drop)
    }

    /// Whether the partial file stays when this is dropped, for a later run to continue.
    pub fn keep(&mut self, kept: bool) {
        self.kept = kept;
    }

    /// Puts the file on the disk under its own name.
    pub fn commit(mut self) -> io::Result<()> {
        if self.in_place.is_some() {
            self.kept = false;
            return self.file().sync_all();
        }
        if let Ok(earlier) = self.target.metadata() {
            // Some file systems have no permissions to set.
            let _ = self.staging.set_permissions(earlier.permissions());
        }
        self.staging.sync_all()?;
        fs::rename(&self.partial, &self.target)?;
        // The partial name is now free for another run, whose file must not be removed.
        self.kept = true;
        // Until its folder is synced, a crash can undo the rename. Not every system can sync one.
        let _ = self.target.parent().map(|folder| File::open(folder)?.sync_all());
        Ok(())
    }
}

impl Drop for StagedFile {
    fn drop(&mut self) {
        if !self.kept {
            let _ = fs::remove_file(&self.partial);
        }
    }
}

/// Never to append: Windows refuses to shorten a file that is opened so.
fn open_to_write(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).create(true).truncate(false).open(path)
}

/// Gives a new file the owner and the readers of the one that it will replace, as far as allowed,
/// before anything is in it.
fn inherit_access(file: &File, earlier: &Metadata) {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
        /// A broken run must be able to open it again.
        const OWNER_READS_AND_WRITES: u32 = 0o600;
        let _ = fchown(file, None, Some(earlier.gid()));
        let _ = fchown(file, Some(earlier.uid()), None);
        let mode = earlier.mode() | OWNER_READS_AND_WRITES;
        let _ = file.set_permissions(fs::Permissions::from_mode(mode));
    }
    #[cfg(not(unix))]
    let _ = (file, earlier);
}
