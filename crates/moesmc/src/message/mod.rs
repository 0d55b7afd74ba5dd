//! What a job has to say, as data that each front end words in its own terms.

pub(crate) mod error;
pub(crate) mod lists;
pub(crate) mod numbers;
pub(crate) mod text;
pub(crate) mod warning;
