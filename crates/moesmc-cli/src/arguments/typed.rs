//! The command line as it was typed. The process's own may start with an interpreter.

use std::ffi::OsString;
use std::sync::OnceLock;

static TYPED: OnceLock<Vec<OsString>> = OnceLock::new();

/// Keeps the `words` after the program's name, but for those that only say where the work runs.
pub fn remember(words: &[OsString]) {
    let (mut words, mut kept) = (words.iter().skip(1), Vec::new());
    while let Some(word) = words.next() {
        if word == "--threads" {
            words.next();
        } else if word != "--mpi" && !word.to_string_lossy().starts_with("--threads=") {
            kept.push(word.clone());
        }
    }
    TYPED.get_or_init(|| kept);
}

/// Those words; none for a host, which has no command line.
pub fn words() -> Option<&'static [OsString]> {
    TYPED.get().map(Vec::as_slice).filter(|_| crate::host::current().is_none())
}
