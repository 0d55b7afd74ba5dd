//! Uneven times, sub-steps, totals, and covariates with times of their own.

use crate::support::{assert_close, assert_refused, bootstrap, build, column, experts, scratch};
use moesmc::math::log_normal;
use moesmc::{
    BackwardSmoother, Choice, Context, Description, Filter, Model, ModelFile, Replicates, Rng,
    Series, Simulator, Timeline,
};
use moesmc_tests::assert_unbiased;

/// Counts its sub-steps, and adds up their lengths and their starts.
fn counter(time: &str) -> String {
    format!(
        "[time]\ncolumn = 'day'\n{time}\n[initial]\nn = 0\nlength = 0\nstarts = \
         'time'\n[transition]\nn = 'n + 1'\nlength = 'length + dt'\nstarts = 'starts + \
         time'\n[observation]\ny = 'normal(time + 100 * t, 1e-9)'"
    )
}

/// The states at each of `times`, which the filter and the simulator must agree on.
fn states(model: &dyn Model, times: &[f64]) -> Vec<Vec<f64>> {
    let (mut filter, mut simulator) =
        (Filter::new(model, &bootstrap(300)).unwrap(), Simulator::new(model, 1).unwrap());
    let row = |&time: &f64| {
        let (state, _) = simulator.step(&[time]).unwrap();
        filter.step_with(&[f64::NAN], &[time]).unwrap();
        assert_eq!(filter.particles().unwrap().states().row(299).to_vec(), state);
        state
    };
    times.iter().map(row).collect()
}

#[test]
fn a_gap_is_cut_into_equal_sub_steps() {
    let model = build(&counter("start = 1\nstep = 0.4\nreset = ['n']")).unwrap();
    let found = states(&model, &[2.0, 2.0, 2.5, 2.6]);
    let expected = [[3.0, 1.0, 5.0], [0.0, 1.0, 5.0], [2.0, 1.5, 9.25], [1.0, 1.6, 11.75]];
    for (found, expected) in found.concat().into_iter().zip(expected.concat()) {
        assert_close(found, expected, 1e-12);
    }
    let mut simulator = Simulator::new(&model, 1).unwrap();
    simulator.step(&[2.0]).unwrap();
    assert_close(simulator.step(&[3.5]).unwrap().1[0], 103.5, 1e-7);

    // Without a step a gap is one move, and without a start the first row has none.
    assert_eq!(
        states(&build(&counter("")).unwrap(), &[5.0, 9.0]),
        [[0.0, 0.0, 5.0], [1.0, 4.0, 10.0]]
    );
}

#[test]
fn the_count_of_sub_steps_allows_for_rounding() {
    let count =
        |step: f64, from: f64, to: f64| Timeline::new("t").step(step).sub_steps(from, to).ok();
    for parts in 1..400 {
        assert_eq!(count(1.0 / f64::from(parts), 2001.0, 2002.0), Some(parts as usize));
    }
    assert_eq!(count(0.1, 0.1, 0.4), Some(3));
    assert_eq!(count(0.1, 1.7e9 + 0.1, 1.7e9 + 0.4), Some(3));
    assert_eq!(count(1.0, 0.0, 1.000_001), Some(2));
    assert_eq!(count(1.0, 0.0, 1e-300), Some(1));
    assert_eq!(count(1e-6, 0.0, 1.0), Some(1_000_000));
    assert_eq!(
        [count(1e-6, 0.0, 1.01), count(1.0, 1.0, 0.9), count(1.0, 0.0, f64::NAN)],
        [None; 3]
    );
}

#[test]
fn a_bad_time_is_refused_and_changes_nothing() {
    let mut filter =
        Filter::new(build(&counter("start = 0\nstep = 1")).unwrap(), &bootstrap(10)).unwrap();
    let mut refusal =
        |time: f64| filter.step_with(&[f64::NAN], &[time]).err().map(|it| it.to_string());
    assert!(refusal(-1.0).unwrap().contains("start"));
    assert_eq!(refusal(3.0), None);
    for (time, cause) in [(2.0, "backwards"), (f64::NAN, "missing"), (1e12, "million")] {
        assert!(
            refusal(time)
                .is_some_and(|message| message.contains(cause) && message.contains("step 1"))
        );
    }
    assert_eq!(refusal(4.0), None);
    assert_eq!(filter.particles().unwrap().mean()[0], 4.0);
}

#[test]
fn mistakes_in_time_have_a_place_and_a_remedy() {
    for (setting, advice) in [
        ("step = 0", "positive"),
        ("step = 'n'", "parameters"),
        ("stpe = 1", "did you mean 'step'?"),
        ("reset = ['lenght']", "did you mean 'length'?"),
        ("unit = 'fortnights'", "weeks"),
    ] {
        assert_refused(&counter(setting), 3, advice);
    }
    assert_refused(&counter("").replace("column = 'day'", ""), 1, "column = ");
    assert_refused(&counter("").replace("100 * t", "dt"), 13, "only [transition]");
    assert_refused(&(counter("") + "\n[parameters]\ndt = 1"), 15, "choose another name");
}

#[test]
fn without_a_time_section_its_names_are_free() {
    let text = "[parameters]\ndt = 2\n[initial]\ntime = 1\nsum = 0\n[transition]\ntime = 'time + \
                dt'\nsum = 'sum + time * size'\n[observation]\ntime = 'normal(time, \
                1e-9)'\n'y[1]' = 'normal(time + sum, 1e-9)'";
    let mut simulator = Simulator::new(build(text).unwrap(), 0).unwrap();
    simulator.step(&[10.0]).unwrap();
    let (state, observation) = simulator.step(&[10.0]).unwrap();
    assert_eq!(state, [3.0, 10.0]);
    assert_close(observation[1], 13.0, 1e-7);
}

const FORCED: &str = "[time]\ncolumn = 'day'\nstep = 1\n[covariates]\nrain = 'held'\nheat = \
                      'linear'\n[initial]\nwet = 0\nhot = 'heat'\n[transition]\nwet = 'wet + rain \
                      * dt'\nhot = 'hot + heat * dt'\n[observation]\ny = 'normal(heat + wet, 1)'";

fn forced(heat: &[(f64, f64)]) -> Box<dyn Model> {
    let mut file = ModelFile::parse("", FORCED).unwrap();
    file.set_table("rain", &[(0.0, 1.0), (1.0, f64::NAN), (2.0, 10.0)]).unwrap();
    file.set_table("heat", heat).unwrap();
    file.build(&[]).unwrap()
}

#[test]
fn tabled_covariates_are_read_at_each_sub_step() {
    let model = forced(&[(0.0, 2.0), (4.0, 10.0)]);
    assert_eq!(states(&model, &[0.0, 3.0, 4.0]), [[0.0, 2.0], [12.0, 14.0], [22.0, 22.0]]);
    let mut filter = Filter::new(&model, &bootstrap(10)).unwrap();
    let step = filter.step_with(&[0.0], &[1.0]).unwrap();
    assert_close(step.log_likelihood_increment, log_normal(0.0, 4.0, 1.0), 1e-12);
    assert!(filter.step_with(&[0.0], &[4.5]).unwrap_err().to_string().contains("extend the table"));
    assert!(
        Filter::new(build(FORCED).unwrap(), &bootstrap(10))
            .is_err_and(|error| error.to_string().contains("table"))
    );
}

#[test]
fn a_checkpoint_keeps_its_time_and_takes_a_longer_table_but_not_another() {
    let ((_folder, path), rows) = (scratch("timed.ckpt"), [([1.0], [0.0]), ([5.0], [2.5])]);
    let mut filter = Filter::new(forced(&[(0.0, 2.0), (4.0, 10.0)]), &bootstrap(10)).unwrap();
    rows.iter().for_each(|(y, time)| _ = filter.step_with(y, time).unwrap());
    filter.save(&path, b"").unwrap();
    let resume =
        |heat: &[(f64, f64)]| Filter::resume(forced(heat), &bootstrap(10), &path).unwrap().0;
    let mut longer = resume(&[(0.0, 2.0), (4.0, 10.0), (9.0, 0.0)]);
    longer.check_data(rows).unwrap();
    assert_eq!(
        longer.step_with(&[9.0], &[4.0]).unwrap(),
        filter.step_with(&[9.0], &[4.0]).unwrap()
    );
    assert!(resume(&[(0.0, 2.0), (1.0, 9.0), (2.0, 6.0), (4.0, 10.0)]).check_data(rows).is_err());
}

/// A random walk in continuous time.
struct Brownian;

impl Model for Brownian {
    fn dim(&self) -> usize {
        1
    }

    fn sample_initial(&self, _: Context, rng: &mut Rng, x: &mut [f64]) {
        x[0] = rng.normal();
    }

    fn sample_transition(&self, at: Context, previous: &[f64], rng: &mut Rng, x: &mut [f64]) {
        x[0] = previous[0] + at.dt.sqrt() * rng.normal();
    }

    fn log_likelihood(&self, _: Context, x: &[f64], y: &[f64]) -> f64 {
        log_normal(y[0], x[0], 0.5)
    }

    fn describe(&self) -> Description {
        Description::new("")
            .covariates(["time"])
            .timeline(Timeline::new("time").start(-1.0).step(0.3))
    }
}

#[test]
fn files_and_rust_models_agree_with_the_kalman_filter_at_uneven_times() {
    let (times, values) = ([0.0, 0.1, 0.1, 3.0, 3.7], [0.4, 1.0, 0.7, -1.5, -0.2]);
    let (mut mean, mut variance, mut last, mut exact) = (0.0, 1.0, -1.0, 0.0);
    for (time, y) in times.into_iter().zip(values) {
        variance += time - std::mem::replace(&mut last, time);
        exact += log_normal(y, mean, f64::sqrt(variance + 0.25));
        let gain = variance / (variance + 0.25);
        (mean, variance) = (mean + gain * (y - mean), (1.0 - gain) * variance);
    }
    let series =
        Series::new(column(&values).view()).with_covariates(column(&times).view()).unwrap();
    let file = build(
        "[time]\ncolumn = 'at'\nstart = -1\n[initial]\nx = 'normal(0, 1)'\n[transition]\nx = \
         'normal(x, sqrt(dt))'\n[observation]\ny = 'normal(x, 0.5)'",
    )
    .unwrap();
    for (model, settings) in [
        (&Brownian as &dyn Model, bootstrap(2000)),
        (&file, bootstrap(2000)),
        (&file, experts(2000)),
    ] {
        assert_unbiased(
            Replicates::run(model, &series, &settings, 100).unwrap().log_likelihoods(),
            exact,
            "brownian",
        );
    }
    let run = Filter::new(&file, &experts(2000)).unwrap().run(&series).unwrap();
    assert_eq!(run.steps[3].choice, Choice::Experts);

    let mut smoother = BackwardSmoother::new(&file, &bootstrap(500), 5).unwrap();
    series.rows().for_each(|(y, time)| _ = smoother.step(y, time).unwrap());
    let samples: Vec<_> = smoother.backward().map(|drawn| drawn.unwrap().1.states()).collect();
    assert_eq!(samples[2], samples[3], "two rows at one time have one state");
}
