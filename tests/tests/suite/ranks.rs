//! Any number of ranks gives the bits of one process.

use crate::support::{bootstrap, build, column, experts, run, scratch};
use moesmc::adapt::Adaptation;
use moesmc::fit::{Fit, Free, Maximise, Prior};
use moesmc::ndarray::Array2;
use moesmc::ranks::Communicator;
use moesmc::{
    BackwardSmoother, Error, Filter, Model, Plan, Proposal, Replicates, Resampling, Series,
    Settings, models,
};
use moesmc_tests::ranks::on_ranks;
use moesmc_tests::zoo::specimen;
use moesmc_tests::{example, head, model};
use std::fmt::Debug;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Asserts that every rank gets from `work` what one process does.
#[track_caller]
fn assert_alike<T: PartialEq + Debug + Send>(
    counts: &[usize],
    settings: &Settings,
    work: impl Fn(Settings) -> T + Sync,
) {
    let alone = work(settings.clone());
    for &count in counts {
        for shared in on_ranks(count, |ranks| work(settings.clone().ranks(ranks))) {
            assert_eq!(shared, alone, "on {count} ranks");
        }
    }
}

/// All that a filter can tell of a few rows.
fn everything(model: &dyn Model, series: &Series, rows: usize, settings: Settings) -> String {
    let mut filter = Filter::new(model, &settings.standard_errors(true)).unwrap();
    let step = |(observation, covariates)| {
        let step = filter.step_with(observation, covariates).unwrap();
        let (errors, sample) = (filter.standard_errors(), filter.particles().unwrap());
        let quantiles = sample.quantiles(&[0.0, 0.3, 1.0]).unwrap();
        format!(
            "{:?}",
            (step, errors, sample.mean(), sample.covariance(), quantiles, filter.digest())
        )
    };
    series.rows().take(rows).map(step).collect()
}

#[test]
fn a_filter_is_the_same_at_awkward_sizes_and_under_every_scheme() {
    use Resampling::*;
    let (bessel, series) = (model("bessel", &[]), Series::from(example("bessel")));
    for (particles, scheme) in
        [(1, Systematic), (300, Residual), (4097, Systematic), (70_001, Systematic)]
            .into_iter()
            .chain([Stratified, Residual, Multinomial].map(|scheme| (25_000, scheme)))
    {
        assert_alike(&[2, 3, 5], &bootstrap(particles).resampling(scheme), |settings| {
            everything(&bessel, &series, 4, settings)
        });
    }
}

#[test]
fn adapted_and_planned_filters_are_the_same() {
    let many = Adaptation::new().experts(24).starts(1).draws(2000, 9000).iterations(2);
    let ring = Series::from(column(&[1.0, 3.0, 5.0, 6.0]));
    let (bessel, growth) = (model("bessel", &[]), model("growth", &[]));
    assert_alike(&[3], &experts(20_000).adaptation(many), |it| everything(&bessel, &ring, 4, it));
    let series = Series::from(example("growth"));
    assert_alike(&[2, 5], &Settings::new().particles(30_000), |it| {
        everything(&growth, &series, 6, it)
    });
    // Means that are stored, noise with sub-steps, coins, and an angle.
    let (lorenz, costly) = (
        model("lorenz96", &[]),
        Series::from(moesmc_tests::simulate(&model("lorenz96", &[]), 3, 1)),
    );
    assert_alike(&[3], &experts(13_000), |it| everything(&lorenz, &costly, 3, it));
    for name in ["sir_substeps", "regimes", "heading"] {
        let own = specimen(name);
        assert_alike(&[3], &experts(13_000), |it| everything(&own.model, &own.series, 5, it));
    }
    let short = Series::from(head(&example("growth"), 5));
    assert_alike(&[2], &Settings::new().particles(9000), |settings| {
        let plan = Plan::learn(&growth, &short, &settings).unwrap();
        everything(&growth, &short, 5, settings.proposal(Proposal::Planned(plan)))
    });
}

#[test]
fn a_particle_with_all_the_weight_is_sent_once_for_each_task() {
    const N: usize = 200_000;
    let needle = "[initial]\nx = 'normal(0, 1)'\n[transition]\nx = 'normal(x, 1)'\n\
                  [observation]\ny = 'normal(x, 1e-9)'\n";
    let (needle, data) = (build(needle).unwrap(), column(&[0.3, 0.1, 0.2]));
    for scheme in [Resampling::Systematic, Resampling::Multinomial] {
        let settings = bootstrap(N).resampling(scheme);
        let alone = run(&needle, &data, &settings).0.digest();
        for (digest, bytes) in on_ranks(4, |ranks| {
            let digest = run(&needle, &data, &settings.clone().ranks(ranks.clone())).0.digest();
            (digest, ranks.bytes.load(Ordering::Relaxed))
        }) {
            // A rank's own particles would be 4 N bytes a step.
            assert!(digest == alone && bytes < N / 2, "{bytes} bytes");
        }
    }
}

#[test]
fn a_fault_on_one_rank_is_every_ranks_error_and_changes_nothing() {
    let rare = "[initial]\nx = 'normal(0, 1)'\n[transition]\nx = 'normal(x, 1)'\n\
                [observation]\ny = 'normal(x, if(t == 1, sqrt(5.3 - x), 10))'\n";
    let rare = build(rare).unwrap();
    assert_alike(&[2, 5], &bootstrap(60_000), |settings| {
        let mut filter = Filter::new(&rare, &settings).unwrap();
        filter.step(&[0.0]).unwrap();
        let error = filter.step(&[0.0]).unwrap_err();
        assert!(matches!(error, Error::NotFinite { .. }));
        let of_runs = Replicates::run(&rare, &vec![0.0; 2].into(), &settings.particles(5000), 12);
        (error.to_string(), filter.digest(), format!("{:?}", of_runs.unwrap_err()))
    });
}

#[test]
fn a_checkpoint_and_a_forecast_are_those_of_one_process() {
    let (bessel, data, settings) =
        (model("bessel", &[]), example("bessel"), experts(18_000).standard_errors(true));
    let ((_one, alone), (_other, shared)) = (scratch("alone.ckpt"), scratch("shared.ckpt"));
    run(&bessel, &head(&data, 2), &settings).0.save(&alone, b"note").unwrap();
    on_ranks(3, |ranks| {
        let filter = run(&bessel, &head(&data, 2), &settings.clone().ranks(ranks)).0;
        assert!(filter.save(shared.join("no such folder"), b"").is_err());
        filter.save(&shared, b"note").unwrap();
    });
    let mut bytes = std::fs::read(&shared).unwrap();
    assert!(bytes == std::fs::read(&alone).unwrap());
    assert_alike(&[2, 7], &settings, |settings| {
        let mut filter = Filter::resume(&bessel, &settings, &shared).unwrap().0;
        filter.step(&[data[[2, 0]]]).unwrap();
        (filter.digest(), filter.forecast(Array2::zeros((2, 0)).view(), 500).unwrap())
    });

    let last = bytes.len() - 100;
    bytes[last] ^= 1;
    std::fs::write(&shared, bytes).unwrap();
    assert_alike(&[3], &settings, |it| {
        Filter::resume(&bessel, &it, &shared).map(drop).unwrap_err().to_string()
    });
}

#[test]
fn replicates_panels_fits_and_maxima_are_those_of_one_process() {
    let (nile, series) = (model("local-level", &[]), Series::from(head(&example("nile"), 8)));
    let panel = Series::panel(&vec![series.clone(); 4]).unwrap();
    assert_alike(&[3], &Settings::new().particles(9000), |settings| {
        let runs =
            [(&series, 2, false), (&series, 2, true), (&series, 7, false), (&panel, 2, false)];
        runs.map(|(series, count, quasi)| {
            Replicates::run(&nile, series, &settings.clone().quasi(quasi), count).unwrap()
        })
    });
    let with = |values: &[f64]| models::build("local-level", &[("obs_var", values[0])]);
    assert_alike(&[3], &Settings::new(), |settings| {
        let fit = Fit::new().iterations(100).warmup(200).paths(5).filter(settings.clone());
        let posterior =
            fit.run(with, &[Prior::new("obs_var", "lognormal(9, 1)").unwrap()], &series);
        let search = Maximise::new().starts(2).particles(64).profile("obs_var").filter(settings);
        (
            posterior.unwrap(),
            search.run(with, &[Free::new("obs_var", 1e4).within(10.0, 1e6)], &series).unwrap(),
        )
    });
}

#[test]
fn ranks_that_differ_are_refused_and_one_that_is_stopped_stops_all() {
    let nile = model("local-level", &[]);
    on_ranks(3, |ranks| {
        let (is_odd, settings) = (ranks.rank() == 2, bootstrap(9000).ranks(ranks));
        let refused = |outcome: moesmc::Result<()>, cause: &str| {
            let message = outcome.unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        };
        let own = model("local-level", &[("obs_var", 1e4 + f64::from(is_odd))]);
        refused(Filter::new(&own, &settings).map(drop), "on rank 2, the model");
        refused(Filter::new(&nile, &settings.clone().seed(is_odd.into())).map(drop), "seed");
        refused(Filter::new(&nile, &settings.clone().quasi(true)).map(drop), "sort");
        refused(BackwardSmoother::new(&nile, &settings, 3).map(drop), "one process");
        let series = Series::from(vec![1e3 + f64::from(is_odd)]);
        refused(Replicates::run(&nile, &series, &settings, 4).map(drop), "data");

        let flag = Arc::new(AtomicBool::new(false));
        let mut filter = Filter::new(&nile, &settings.stop_when(flag.clone())).unwrap();
        refused(filter.run(&series).map(drop), "rank 2 has other data");
        flag.store(is_odd, Ordering::Relaxed);
        refused(filter.step(&[1e3]).map(drop), "stopped");
    });
}
