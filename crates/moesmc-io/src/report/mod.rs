//! Reports: what they gather from a run, and the page that shows it.

pub mod fans;
pub mod maximum;
pub mod page;
mod ranks;
pub mod trace;
