//! A model file's text, which gives each mistake its line.

use crate::error::Error;
use moesmc_lang::{Document, Problem};

#[derive(Debug)]
pub(super) struct Written {
    pub name: String,
    pub text: String,
    pub document: Document,
}

pub(super) fn locate(name: &str, text: &str, problem: Problem) -> Error {
    let (line, column) = problem.position(text);
    Error::ModelFile { file: name.to_owned(), line, column, message: problem.message }
}

impl Written {
    pub fn locate(&self, problem: Problem) -> Error {
        locate(&self.name, &self.text, problem)
    }
}
