//! The library's tests, as one binary so that they link once.

mod adaptation;
mod ahead;
mod arrays;
mod checkpoints;
mod doubts;
mod exact_answers;
mod experts;
mod fitting;
mod functions;
mod hard_inputs;
mod kernels;
mod model_files;
mod models;
mod noise;
mod observations;
mod panels;
mod reproducibility;
mod resampling;
mod samplers;
mod smoothing;
mod standard_errors;
mod support;
mod timelines;
mod unkind_data;
mod zoo;
