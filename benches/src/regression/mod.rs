//! Accuracy for the counted work, as scores that depend on the code and its seeds alone.

pub mod cases;
pub mod score;
