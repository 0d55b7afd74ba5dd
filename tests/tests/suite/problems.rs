//! Problems from the tests' own files, and jobs on them.

use moesmc::Settings;
use moesmc::jobs::*;
use moesmc_io::{ReadOptions, read_data};

pub const DATA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/data");

fn open(model: &str, data: &str, options: &ReadOptions) -> Problem {
    let model = Problem::open(&format!("{DATA}/{model}.toml")).unwrap();
    read_data(model, format!("{DATA}/{data}.csv"), options, &()).unwrap()
}

pub fn fault(name: &str) -> Problem {
    let stem = format!("faults/{name}");
    open(&stem, &stem, &ReadOptions::default())
}

/// One whose series are named in the column `by`.
pub fn panel_fault(name: &str, by: &str) -> Problem {
    let (stem, mut options) = (format!("faults/{name}"), ReadOptions::default());
    options.by = Some(by.into());
    open(&stem, &stem, &options)
}

pub fn of_zoo(name: &str) -> Problem {
    let stem = format!("zoo/{name}");
    open(&stem, &stem, &ReadOptions::default())
}

pub fn epidemic(name: &str, data: &str) -> Problem {
    let mut options = ReadOptions::default();
    options.covariate_table = Some(format!("{DATA}/epidemics/{name}_covariates.csv").into());
    open(&format!("epidemics/{name}"), &format!("epidemics/{data}"), &options)
}

pub fn smoothed(problem: &Problem, seed: u64) -> SmoothResult {
    let mut options = SmoothOptions::default();
    options.settings = Settings::new().seed(seed);
    smooth(problem, &options, &()).unwrap()
}

pub fn estimated(problem: &Problem, settings: Settings, replicates: usize) -> LikelihoodResult {
    let mut options = LikelihoodOptions::default();
    (options.settings, options.replicates) = (settings, replicates);
    likelihood(problem, &options, &()).unwrap()
}
