//! State-space models.

pub(crate) mod abilities;
pub(crate) mod additive;
pub(crate) mod block;
pub(crate) mod context;
pub(crate) mod curve;
pub(crate) mod description;
mod diagnosis;
pub(crate) mod file;
pub(crate) mod model;
pub(crate) mod normal;
pub(crate) mod shape;
pub(crate) mod simulator;
pub(crate) mod timeline;
pub(crate) mod transition;
pub(crate) mod units;
