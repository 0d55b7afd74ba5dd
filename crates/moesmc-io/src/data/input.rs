//! Where a table is read from.

use super::frame::Frame;
use crate::output::paths::is_standard;
use moesmc::jobs::internal::Origin;
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[derive(Clone)]
pub enum Input {
    /// A file, or `-` for standard input.
    Path(PathBuf),
    Frame(Arc<Frame>),
}

impl Input {
    pub(crate) fn path(&self) -> Option<&Path> {
        match self {
            Input::Path(path) => Some(path),
            Input::Frame(_) => None,
        }
    }

    pub(crate) fn origin(&self) -> Origin {
        let name = match self {
            Input::Frame(frame) => return Origin::held(&frame.name),
            Input::Path(path) if is_standard(path) => "standard input".into(),
            Input::Path(path) => path.display().to_string(),
        };
        Origin { name, is_file: true }
    }

    /// Whether it can be read only once, as a pipe can.
    pub fn streams(&self) -> bool {
        let is_special = |path: &Path| path.metadata().is_ok_and(|it| !it.is_file());
        self.path().is_some_and(|path| is_standard(path) || is_special(path))
    }
}
