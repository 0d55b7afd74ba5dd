//! The command line as it was typed. The process's own may start with an interpreter.

use std::ffi::OsString;

/// The words after the program's name, but for those that only say where the work runs.
pub struct Typed(pub Vec<OsString>);

impl Typed {
    pub fn new(words: &[OsString]) -> Self {
        let (mut words, mut kept) = (words.iter().skip(1), Vec::new());
        while let Some(word) = words.next() {
            if word == "--threads" {
                words.next();
            } else if word != "--mpi" && !word.to_string_lossy().starts_with("--threads=") {
                kept.push(word.clone());
            }
        }
        Self(kept)
    }

    /// The whole command, for a POSIX shell.
    pub fn quoted(&self) -> String {
        let quote = |word: &OsString| {
            let word = word.to_string_lossy();
            let is_plain = |c: char| c.is_alphanumeric() || "-_./=,:+".contains(c);
            if !word.is_empty() && word.chars().all(is_plain) {
                format!(" {word}")
            } else {
                format!(" '{}'", word.replace('\'', r"'\''"))
            }
        };
        "moesmc".to_owned() + &self.0.iter().map(quote).collect::<String>()
    }
}
