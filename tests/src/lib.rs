//! What the tests and the benchmarks share: data, exact answers and statistics.

pub mod exact;
pub mod linear;
pub mod ranks;
pub mod rings;
pub mod zoo;

use moesmc::ndarray::{Array2, s};
use moesmc::{Filter, Model, ModelFile, Series, Settings, Simulator};
use rayon::prelude::*;

/// The values of a CSV file under the workspace root, without its header and first column.
pub fn table(path: &str) -> Array2<f64> {
    let path = format!("{}/../{path}", env!("CARGO_MANIFEST_DIR"));
    let text = std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{path}: {error}"));
    let cell = |cell: &str| if cell.is_empty() { f64::NAN } else { cell.parse().unwrap() };
    let rows: Vec<Vec<f64>> =
        text.lines().skip(1).map(|line| line.split(',').skip(1).map(cell).collect()).collect();
    Array2::from_shape_fn((rows.len(), rows[0].len()), |(row, column)| rows[row][column])
}

/// The series in `examples/NAME.csv`.
pub fn example(name: &str) -> Array2<f64> {
    table(&format!("examples/{name}.csv"))
}

/// The first `rows` rows of a series.
pub fn head(data: &Array2<f64>, rows: usize) -> Array2<f64> {
    data.slice(s![..rows, ..]).to_owned()
}

/// A built-in model.
pub fn model(name: &str, parameters: &[(&str, f64)]) -> Box<dyn Model> {
    moesmc::models::build(name, parameters).unwrap()
}

/// The model file at `path` under the workspace root, at its defaults.
pub fn model_file(path: &str) -> Box<dyn Model> {
    let path = format!("{}/../{path}.toml", env!("CARGO_MANIFEST_DIR"));
    ModelFile::load(path).unwrap().build(&[]).unwrap()
}

/// Observations drawn from a model.
pub fn simulate(model: &dyn Model, steps: usize, seed: u64) -> Array2<f64> {
    let mut simulator = Simulator::new(model, seed).unwrap();
    let rows: Vec<Vec<f64>> = (0..steps).map(|_| simulator.step(&[]).unwrap().1).collect();
    Array2::from_shape_fn((steps, rows[0].len()), |(row, column)| rows[row][column])
}

/// The log-likelihoods of independent runs.
pub fn replicates(
    model: &dyn Model,
    data: &Array2<f64>,
    settings: &Settings,
    count: u64,
) -> Vec<f64> {
    let series = Series::new(data.view());
    let run = |replicate| {
        Filter::new(model, &settings.clone().replicate(replicate)).unwrap().run(&series).unwrap()
    };
    (0..count).into_par_iter().map(|replicate| run(replicate).log_likelihood).collect()
}

/// The mean and the standard deviation.
pub fn mean_and_sd(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    (mean, (values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (count - 1.0)).sqrt())
}

/// The root mean square of the differences from `exact`.
pub fn rmse(values: &[f64], exact: f64) -> f64 {
    (values.iter().map(|x| (x - exact).powi(2)).sum::<f64>() / values.len() as f64).sqrt()
}

/// The middle value.
pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    0.5 * (values[(values.len() - 1) / 2] + values[values.len() / 2])
}

/// Asserts that the mean of independent `values` is within 4.5 standard errors of `expected`.
#[track_caller]
pub fn assert_mean(values: &[f64], expected: f64, what: &str) {
    let (mean, sd) = mean_and_sd(values);
    let error = sd / (values.len() as f64).sqrt();
    assert!(
        (mean - expected).abs() <= 4.5 * error + 1e-9 * expected.abs(),
        "{what}: {mean} ± {error}, expected {expected}"
    );
}

/// Asserts that estimated over exact likelihood has mean 1, with a spread that makes that telling.
#[track_caller]
pub fn assert_unbiased(log_likelihoods: &[f64], exact: f64, what: &str) {
    let ratios: Vec<f64> = log_likelihoods.iter().map(|log| (log - exact).exp()).collect();
    let error = mean_and_sd(&ratios).1 / (ratios.len() as f64).sqrt();
    assert!(error < 0.15, "{what}: a standard error of {error} shows nothing");
    assert_mean(&ratios, 1.0, what);
}

/// Runs `work` in a pool of its own.
pub fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}

/// The share of 200 seeds whose nominal 95% interval, from one run, covers `exact`. A run without
/// a standard error covers nothing.
pub fn coverage(model: &dyn Model, data: &Array2<f64>, settings: &Settings, exact: f64) -> f64 {
    let series = Series::new(data.view());
    let covers = |&seed: &u64| {
        let mut filter =
            Filter::new(model, &settings.clone().seed(seed).standard_errors(true)).unwrap();
        let estimate = filter.run(&series).unwrap().log_likelihood;
        filter
            .standard_errors()
            .log_likelihood
            .is_ok_and(|error| (estimate - exact).abs() <= 1.96 * error)
    };
    (0..200).into_par_iter().filter(covers).count() as f64 / 200.0
}
