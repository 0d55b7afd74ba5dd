//! From a CSV file to a fit and a forecast. Run it from the repository's root.

use moesmc::jobs::{self, FitOptions, ForecastOptions, JobResult, Problem};
use moesmc_io::{ReadOptions, read_data, write_csv};

fn main() -> JobResult<()> {
    let model = Problem::open("local-level")?
        .set("init_mean", 1100.0)?
        .prior("obs_var", "uniform(1e3, 5e4)")?
        .prior("state_var", "uniform(10, 1e4)")?;
    let problem = read_data(model, "examples/nile.csv", &ReadOptions::default(), &())?;

    let fit = jobs::fit(&problem, &FitOptions::default(), &())?;
    if let Some(noise) = fit.marginal("obs_var") {
        println!("obs_var is {:.0} ± {:.0}", noise.mean, noise.sd);
    }

    let mut options = ForecastOptions::default();
    options.steps = Some(5);
    options.draws = Some((&fit.posterior).into());
    let forecast = jobs::forecast(&problem, &options, &())?;
    for warning in fit.warnings.iter().chain(&forecast.warnings) {
        eprintln!("warning: {warning}");
    }
    write_csv(&forecast.table, "-")
}
