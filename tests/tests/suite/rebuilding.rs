//! A model file that is built again at other parameters, without compiling it again.

use moesmc::{Filter, ModelFile, Rng, Series, Settings};
use moesmc_tests::zoo::{self, NAMES};

/// The digest of a few rows, or the error.
fn outcome(file: &ModelFile, parameters: &[(&str, f64)], series: &Series) -> Result<u64, String> {
    let run = || {
        let mut filter = Filter::new(file.build(parameters)?, &Settings::new().particles(64))?;
        for (observation, covariates) in series.rows().take(3) {
            filter.step_with(observation, covariates)?;
        }
        Ok(filter.digest() ^ filter.model().cost().to_bits())
    };
    run().map_err(|error: moesmc::Error| error.to_string())
}

#[test]
fn a_build_does_not_depend_on_the_builds_before_it() {
    // These change what is compiled, or are out of range.
    const TELLING: [f64; 7] = [0.0, 0.5, 1.0, 2.0, 3.0, -0.3, 1e300];
    let mut rng = Rng::new(1);
    for name in NAMES {
        let (used, series) = (zoo::file(name), zoo::specimen(name).series);
        for round in 0..24 {
            let mut parameters: Vec<(&str, f64)> = (used.parameters().iter())
                .map(|(name, value)| (name.as_str(), value * (1.0 - 0.1 * rng.uniform())))
                .collect();
            let mut any = |count: usize| (rng.uniform() * count as f64) as usize;
            let [a, b] = [any(parameters.len()), any(parameters.len())];
            match round % 6 {
                _ if parameters.is_empty() => {}
                2 => parameters[a].1 = TELLING[any(TELLING.len())],
                5 => parameters[a].1 = parameters[b].1,
                _ => {}
            }
            let [again, fresh] =
                [&used, &zoo::file(name)].map(|file| outcome(file, &parameters, &series));
            assert_eq!(again, fresh, "{name} at {parameters:?}");
        }
    }
}

#[test]
fn a_parameter_may_be_a_subscript_or_a_step() {
    let text = "[sizes]\ni = 7\n[parameters]\nk = 5\nh = 0.3\n[time]\ncolumn = 'day'\nstep = 'h'\n\
                [initial]\n'v[i]' = '10 * i'\nx = 'v[k]'\n[transition]\nx = 'x + 1'\n\
                [observation]\ny = 'normal(x, 1)'\n";
    let file = ModelFile::parse("subscript.toml", text).unwrap();
    for (k, step, expected) in [(5.0, 0.3, 54.0), (6.0, 0.3, 64.0), (6.0, 0.11, 70.0)] {
        let model = file.build(&[("k", k), ("h", step)]).unwrap();
        let mut filter = Filter::new(model, &Settings::new().particles(1)).unwrap();
        for day in [0.0, 1.0] {
            filter.step_with(&[f64::NAN], &[day]).unwrap();
        }
        assert_eq!(filter.particles().unwrap().mean()[0], expected);
    }
}
