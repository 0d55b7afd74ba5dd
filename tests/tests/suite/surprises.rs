//! Series that lead particles astray at a healthy ESS: each result is right, or warned of.

use crate::problems::{epidemic, fault, smoothed};
use crate::support::assert_close;
use moesmc::jobs::*;
use moesmc::math::log_normal;
use moesmc::{Filter, ModelFile, Proposal, Rng, Series, Settings};
use moesmc_tests::{mean_and_sd, median, model, simulate, table};

/// The columns of the smoothed means and sds in a file of exact moments, after its first.
const SMOOTHED_MEAN: usize = 1;
const SMOOTHED_SD: usize = 2;

fn written(text: &str, series: Vec<f64>) -> Problem {
    Problem::from(ModelFile::parse("walk.toml", text).unwrap()).data(Series::from(series))
}

fn filtered(problem: &Problem, settings: Settings) -> FilterResult {
    let mut options = FilterOptions::default();
    options.settings = settings;
    filter(problem, &options, &()).unwrap()
}

fn has(warnings: &[JobWarning], kind: WarningKind) -> bool {
    warnings.iter().any(|warning| warning.kind() == kind)
}

#[track_caller]
fn assert_likelihood(problem: &Problem, exact: f64) {
    let mut options = LikelihoodOptions::default();
    options.settings = Settings::new().particles(2000);
    let result = likelihood(problem, &options, &()).unwrap();
    let error = result.standard_error.unwrap();
    // The exact values have four decimals.
    assert_close(result.log_likelihood, exact, 5.0 * error + 1e-3);
    assert!(error < 0.15 && result.warnings.is_empty(), "{error} {:?}", result.warnings);
}

#[test]
fn a_level_shift_is_found_after_a_pilot_that_fails() {
    let (problem, mut options) = (fault("level_shift_smooth"), LikelihoodOptions::default());
    options.replicates = 8;
    // The first pilots of these seeds give no plan for the stand-in.
    for seed in [0, 15] {
        options.settings = Settings::new().particles(300).seed(seed);
        assert_close(likelihood(&problem, &options, &()).unwrap().log_likelihood, -66.7685, 2.0);
    }
}

#[test]
fn a_level_shift_is_warned_of_online_and_found_by_looking_ahead() {
    for (name, exact) in [("level_shift_smooth", -66.7685), ("level_shift_filter", -161.9812)] {
        let problem = fault(name);
        assert!(has(&filtered(&problem, Settings::new()).warnings, WarningKind::Surprised));
        let mut options = ForecastOptions::default();
        options.steps = Some(1);
        let ahead = forecast(&problem, &options, &()).unwrap();

        assert_likelihood(&problem, exact);
        let results = [0, 1, 2].map(|seed| smoothed(&problem, seed));
        let exact = table(&format!("tests/data/faults/{name}_exact.csv"));
        let (last, next) =
            (exact.row(exact.nrows() - 1), ahead.table.numbers("mean_x").unwrap()[0]);
        assert_close(next, last[SMOOTHED_MEAN], 0.15 * last[SMOOTHED_SD]);
        // A thousand effective paths give each mean to 0.03 sd. One heavy weight spoils about one
        // run in ten, so this is the middle one of three.
        for (row, exact) in exact.rows().into_iter().enumerate() {
            let means = results.iter().map(|it| it.table.numbers("mean_x").unwrap()[row]);
            assert_close(median(means.collect()), exact[SMOOTHED_MEAN], 0.15 * exact[SMOOTHED_SD]);
        }
        assert!(results.iter().all(|it| it.warnings.is_empty()), "{name}");
    }
}

/// Student's t about `x`, by its degrees of freedom and its scale. With ∞ it is normal.
#[derive(Clone, Copy)]
struct Law(f64, f64);

impl Law {
    fn text(self) -> String {
        match self {
            Law(f64::INFINITY, sd) => format!("normal(x, {sd})"),
            Law(df, scale) => format!("student_t({df}, x, {scale})"),
        }
    }

    fn density(self, off: f64) -> f64 {
        match self {
            Law(f64::INFINITY, sd) => log_normal(off, 0.0, sd).exp(),
            Law(df, scale) => {
                let gammas = (libm::lgamma((df + 1.0) / 2.0) - libm::lgamma(df / 2.0)).exp();
                let peak = gammas / (scale * (df * std::f64::consts::PI).sqrt());
                peak * (1.0 + (off / scale).powi(2) / df).powf(-(df + 1.0) / 2.0)
            }
        }
    }
}

/// The log-likelihood of a walk from N(0, 1), by the forward algorithm on a grid.
fn on_grid(walk: Law, noise: Law, series: &[f64]) -> f64 {
    let width = walk.1 / 4.0;
    let low = series.iter().fold(0.0, |a: f64, &b| a.min(b)) - 8.0;
    let high = series.iter().fold(0.0, |a: f64, &b| a.max(b)) + 8.0;
    let grid: Vec<f64> =
        (0..((high - low) / width) as usize).map(|k| low + k as f64 * width).collect();
    let moves: Vec<f64> = grid.iter().map(|x| width * walk.density(x - low)).collect();
    let mut chances: Vec<f64> =
        grid.iter().map(|&x| width * log_normal(x, 0.0, 1.0).exp()).collect();
    let mut log_likelihood = 0.0;
    for y in series {
        chances.iter_mut().zip(&grid).for_each(|(chance, x)| *chance *= noise.density(y - x));
        let total: f64 = chances.iter().sum();
        log_likelihood += total.ln();
        let into = |to: usize| {
            chances.iter().enumerate().map(|(from, p)| p * moves[from.abs_diff(to)]).sum::<f64>()
        };
        chances = (0..grid.len()).map(|to| into(to) / total).collect();
    }
    log_likelihood
}

#[test]
fn so_are_shifts_of_other_sizes_at_other_rows_and_under_other_laws() {
    const NORMAL: f64 = f64::INFINITY;
    let cases = [
        (Law(3.0, 0.1), Law(4.0, 0.3), vec![(20, 5.0)]),
        (Law(3.0, 0.1), Law(4.0, 0.3), vec![(44, -25.0)]),
        (Law(NORMAL, 0.1), Law(1.0, 0.3), vec![(12, 3.0)]),
        (Law(NORMAL, 0.2), Law(8.0, 0.3), vec![(25, -8.0)]),
        (Law(1.0, 0.1), Law(2.0, 0.3), vec![(3, 15.0)]),
        // Away and back, and then away for good.
        (Law(3.0, 0.1), Law(4.0, 0.3), vec![(8, 10.0), (11, -10.0), (35, 8.0)]),
    ];
    for (seed, (walk, noise, shifts)) in cases.into_iter().enumerate() {
        let (mut rng, mut level) = (Rng::new(seed as u64), 0.0);
        let observe = |row: usize| {
            level +=
                walk.1 * rng.normal() + shifts.iter().find(|it| it.0 == row).map_or(0.0, |it| it.1);
            level + noise.1 * rng.normal()
        };
        let series: Vec<f64> = (0..50).map(observe).collect();
        let text = format!(
            "[initial]\nx = 'normal(0, 1)'\n[transition]\nx = '{}'\n[observation]\ny = '{}'",
            walk.text(),
            noise.text()
        );
        let exact = on_grid(walk, noise, &series);
        let problem = written(&text, series);
        assert_likelihood(&problem, exact);
        for seed in 0..4 {
            let result = filtered(&problem, Settings::new().particles(2000).seed(seed));
            let is_right = (result.log_likelihood - exact).abs() < 3.0;
            assert!(is_right || !result.warnings.is_empty(), "{shifts:?}, seed {seed}");
        }
    }
}

#[test]
fn true_outliers_raise_no_alarm() {
    let text = "[initial]\nx = 'normal(0, 1)'\n[transition]\nx = 'normal(x, 0.1)'\n\
                [observation]\ny = 'student_t(3, x, 0.3)'";
    let mut series = simulate(&*crate::support::build(text).unwrap(), 300, 1).column(0).to_vec();
    for row in [40, 130, 250] {
        series[row] += 30.0;
    }
    let exact = on_grid(Law(f64::INFINITY, 0.1), Law(3.0, 0.3), &series);
    let problem = written(text, series);
    assert!(filtered(&problem, Settings::new()).warnings.is_empty());
    assert_likelihood(&problem, exact);
}

#[test]
fn sound_runs_of_measles_have_no_warning() {
    for town in ["london", "halesworth"] {
        let problem = epidemic(town, town);
        for seed in 0..3 {
            let result = filtered(&problem, Settings::new().seed(seed));
            assert!(result.warnings.is_empty(), "{town}: {:?}", result.warnings);
        }
    }
}

/// Far from that row's mass the likelihood is at its floor, where a regression seems exact.
#[test]
fn the_default_is_no_worse_than_the_bootstrap_at_one_hard_row_of_cholera() {
    let problem = epidemic("dhaka", "dhaka_outbreak");
    let [default, bootstrap] = [Proposal::Auto, Proposal::Bootstrap].map(|proposal| {
        let settings = Settings::new().particles(4000).proposal(proposal);
        let run = |seed| filtered(&problem, settings.clone().seed(seed)).log_likelihood;
        mean_and_sd(&(0..32).map(run).collect::<Vec<f64>>()).1
    });
    // The ratio of two sds of 32 runs has a relative error of 0.18.
    assert!(default < 1.5 * bootstrap, "{default} {bootstrap}");
}

#[test]
fn a_default_that_goes_on_to_adapt_does_so_from_the_first_row() {
    let bessel = model("bessel", &[]);
    for seed in [77, 78, 82] {
        let mut filter = Filter::new(&*bessel, &Settings::new().particles(100_000)).unwrap();
        for &y in &simulate(&*bessel, 5, seed) {
            assert!(filter.step(&[y]).unwrap().experts > 0, "{seed}");
        }
    }
}
