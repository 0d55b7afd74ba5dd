//! Writing results without ever leaving half a file under its final name.

pub mod file;
pub mod npy;
pub mod paths;
pub mod table;
