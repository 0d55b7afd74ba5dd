//! Telling which names are one file, so that no output overwrites an input or another output.

use moesmc::jobs::internal::fail;
use moesmc::jobs::{JobResult, Message};
use moesmc_engine::staged::{is_same_file, partial_name, resolve};
use std::fs::{File, Metadata};
use std::path::{Path, PathBuf};

/// Where the files that a shell has opened appear.
const DESCRIPTORS: [&str; 4] = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"];

/// Whether `path` stands for standard input or output.
pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

fn is_descriptor(path: &Path) -> bool {
    DESCRIPTORS.iter().any(|prefix| path.starts_with(prefix))
}

/// Whether `path` is an ordinary file, or would become one. A file that the shell has opened is
/// not ours to replace, and does not count.
pub fn is_ordinary(path: &Path) -> bool {
    let is_stream = is_standard(path) || is_descriptor(path);
    !is_stream && path.metadata().map_or(true, |it| it.is_file())
}

/// One of the process's standard streams.
#[derive(Clone, Copy)]
pub(super) enum Stream {
    Input,
    Output,
    Error,
}

impl Stream {
    #[cfg(unix)]
    fn metadata(self) -> Option<Metadata> {
        use std::os::fd::AsFd;
        let descriptor = match self {
            Stream::Input => std::io::stdin().as_fd().try_clone_to_owned(),
            Stream::Output => std::io::stdout().as_fd().try_clone_to_owned(),
            Stream::Error => std::io::stderr().as_fd().try_clone_to_owned(),
        };
        File::from(descriptor.ok()?).metadata().ok()
    }

    #[cfg(not(unix))]
    fn metadata(self) -> Option<Metadata> {
        None
    }

    /// Whether `path` is another name for it. A shared device such as /dev/null is not.
    pub fn is_at(self, path: &Path) -> bool {
        let (Some(own), Ok(named)) = (self.metadata(), path.metadata()) else { return false };
        let is_alias = named.is_file() || is_descriptor(path) || path.is_symlink();
        is_alias && is_same_file(&own, &named) == Some(true)
    }
}

/// An output's path as it was given, or `-` for any other name of standard output.
pub fn output_path(path: PathBuf) -> PathBuf {
    if Stream::Output.is_at(&path) { "-".into() } else { path }
}

/// What an input is, or the option that names an output; and its path if it is in use.
pub type Named<'a> = (&'a str, Option<&'a Path>);

/// A file that is read or written.
struct Taken {
    by: Message,
    name: PathBuf,
    metadata: Option<Metadata>,
}

impl Taken {
    fn new(by: Message, path: &Path) -> Self {
        Self { by, name: resolve(path), metadata: path.metadata().ok() }
    }

    fn input(by: &str, path: &Path) -> Option<Self> {
        let by = by.into();
        let taken = match is_standard(path) {
            true => Self { by, name: PathBuf::new(), metadata: Stream::Input.metadata() },
            false => Self::new(by, path),
        };
        taken.metadata.as_ref().is_some_and(Metadata::is_file).then_some(taken)
    }

    fn is(&self, other: &Self) -> bool {
        match (&self.metadata, &other.metadata) {
            (Some(a), Some(b)) => {
                a.is_file() && is_same_file(a, b).unwrap_or(self.name == other.name)
            }
            _ => self.name == other.name,
        }
    }
}

/// Fails if an output, or the partial file that it is written as, would overwrite an input or
/// another output.
pub fn check_distinct<'a>(
    inputs: impl IntoIterator<Item = Named<'a>>,
    outputs: impl IntoIterator<Item = Named<'a>>,
) -> JobResult<()> {
    let mut taken: Vec<Taken> =
        inputs.into_iter().filter_map(|(by, path)| Taken::input(by, path?)).collect();
    for (option, path) in outputs.into_iter().filter_map(|(option, path)| Some((option, path?))) {
        let partial = is_ordinary(path).then(|| partial_name(path));
        for name in [path].into_iter().chain(partial.as_deref()) {
            let own = Taken::new(Message::option(option), name);
            if let Some(other) = taken.iter().find(|other| other.is(&own)) {
                let how =
                    if name == path { "" } else { ", since it is written as NAME.partial first" };
                let own = Message::valued(option, path.display());
                return fail!(
                    "{} would overwrite {}{}; choose another name",
                    own,
                    other.by.clone(),
                    how
                );
            }
            taken.push(own);
        }
    }
    Ok(())
}
