//! Models as people write them, each with a simulated series and its exact log-likelihood.

use crate::model_file;
use moesmc::ndarray::{Array2, s};
use moesmc::{Model, Series};

/// Every model's name.
pub const NAMES: [&str; 18] = [
    "tracking_correlated",
    "tracking_singular",
    "tracking_velocity",
    "seasonal",
    "ar2",
    "gompertz",
    "jumps",
    "regimes",
    "ricker",
    "leverage",
    "sir",
    "sir_substeps",
    "diffusion",
    "accumulator",
    "heading",
    "outliers",
    "zero_inflated",
    "two_sensors",
];

/// One model of `tests/data/zoo`.
pub struct Specimen {
    /// At its defaults.
    pub model: Box<dyn Model>,
    /// Its series, with the times if it has a timeline.
    pub series: Series,
    /// By Kalman filter, or by the forward algorithm on a grid.
    pub exact: f64,
}

/// A number, or the days from an early origin to a date such as 2024-02-10.
fn value(cell: &str) -> f64 {
    cell.parse().unwrap_or_else(|_| {
        let parts: Vec<i32> = cell.split('-').map(|part| part.parse().unwrap()).collect();
        // Years start in March, so that a leap day comes last.
        let (year, month) = (parts[0] - i32::from(parts[1] < 3), (parts[1] + 9) % 12);
        f64::from(
            365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + parts[2],
        )
    })
}

/// One of the models as a file, to build at other parameters.
pub fn file(name: &str) -> moesmc::ModelFile {
    moesmc::ModelFile::load(format!("{}/data/zoo/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// The model called `name`.
pub fn specimen(name: &str) -> Specimen {
    let read = |file: &str| {
        std::fs::read_to_string(format!("{}/data/zoo/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap()
    };
    let cell = |cell: &str| if cell.is_empty() { f64::NAN } else { value(cell) };
    let table = read(&format!("{name}.csv"));
    let rows: Vec<Vec<f64>> =
        table.lines().skip(1).map(|line| line.split(',').map(cell).collect()).collect();
    let table =
        Array2::from_shape_fn((rows.len(), rows[0].len()), |(row, column)| rows[row][column]);

    let model = model_file(&format!("tests/data/zoo/{name}"));
    let times = usize::from(model.describe().timing().is_some());
    let series =
        Series::new(table.slice(s![.., 1..])).with_covariates(table.slice(s![.., ..times]));
    let answers = read("exact.json");
    let answer =
        answers.lines().find_map(|line| line.trim().strip_prefix(&format!("\"{name}\": ")));
    Specimen {
        model,
        series: series.unwrap(),
        exact: answer.unwrap().trim_end_matches(',').parse().unwrap(),
    }
}
