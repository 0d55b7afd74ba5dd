//! Data files as people save them, and tables in memory, read a row at a time.
//!
//! A file's bytes become [`lines`], whose [`layout`] gives the cells of each [`record`]. A
//! [`frame`] has its records already. The [`parser`] gives the columns their [`roles`], and makes
//! the [`rows`].

mod cadence;
pub mod calendar;
mod cells;
mod dates;
mod doubts;
pub mod frame;
pub mod input;
mod layout;
mod lines;
pub mod pacing;
mod parser;
mod record;
mod roles;
pub mod rows;
mod spacing;
mod text;
pub mod times;
mod tracks;
mod units;
pub mod wanted;
