//! A whole request of a front end: read its tables, call the job, and write what it asks for.
//!
//! Each job has a module here that computes nothing. It turns the job's result into a summary, the
//! JSON and a report, which the command and the Python package therefore share.

pub mod conclusion;
mod desk;
mod facts;
pub mod filter;
mod filtered;
pub mod fit;
pub mod forecast;
pub mod likelihood;
pub mod limits;
pub mod maximise;
pub mod method;
mod notes;
pub mod online;
mod posterior;
mod recorder;
pub mod request;
pub mod simulate;
pub mod smooth;
pub mod threads;
