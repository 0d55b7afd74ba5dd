//! Models that only toss coins and have few states, whose plans are exact.

use crate::problems::{estimated, fault, panel_fault, smoothed};
use crate::support::{assert_close, bootstrap, build};
use moesmc::jobs::Problem;
use moesmc::math::log_normal;
use moesmc::ndarray_rand::rand::Rng as _;
use moesmc::{Context, Model, Plan, Proposal, Replicates, Rng, Series, Settings, twin_increments};
use moesmc_tests::{assert_unbiased, table};

/// The columns of the smoothed means and sds in a file of exact moments, after its first.
const SMOOTHED_MEAN: usize = 1;
const SMOOTHED_SD: usize = 2;

#[test]
fn sticky_regimes_and_a_rare_fault_are_smoothed_rightly_at_every_row() {
    for (name, log_likelihood) in [("sticky_regimes", -381.6972), ("rare_fault_smooth", -221.2485)]
    {
        let result = smoothed(&fault(name), 1);
        assert_close(result.log_likelihood, log_likelihood, 1e-4);
        assert!(result.warnings.is_empty() && result.distinct_paths.unwrap().0 > 6000);
        let exact = table(&format!("tests/data/faults/{name}_exact.csv"));
        for (&mean, exact) in result.table.numbers("mean_s").unwrap().iter().zip(exact.rows()) {
            // There are 5,000 effective paths, and a rare state has a few of them or none.
            assert_close(mean, exact[SMOOTHED_MEAN], 0.07 * exact[SMOOTHED_SD] + 1e-3);
        }
    }
}

#[test]
fn a_panel_of_recaptures_has_its_exact_likelihood() {
    let problem = panel_fault("recaptures", "unit");
    let problem = problem.set("phi", 0.7388).unwrap().set("p", 0.5258).unwrap();
    let result = estimated(&problem, Settings::new(), 3);
    assert!(result.exact);
    assert_close(result.log_likelihood, -268.4920, 1e-4);
}

/// A switch that flips with this chance, by our coins or by draws that no script reaches.
struct Switch {
    flip: f64,
    is_scripted: bool,
}

const SEEN: [f64; 8] = [0.1, -0.3, 1.2, 0.8, 1.1, 0.4, 0.9, -0.2];

impl Switch {
    fn exact(&self) -> f64 {
        let (mut on, mut total) = (0.0, 0.0);
        for y in SEEN {
            on += self.flip * (1.0 - 2.0 * on);
            let masses = [(0.0, 1.0 - on), (1.0, on)].map(|(x, p)| p * log_normal(y, x, 0.4).exp());
            total += (masses[0] + masses[1]).ln();
            on = masses[1] / (masses[0] + masses[1]);
        }
        total
    }
}

impl Model for Switch {
    fn dim(&self) -> usize {
        1
    }

    fn sample_initial(&self, at: Context, rng: &mut Rng, x: &mut [f64]) {
        self.sample_transition(at, &[0.0], rng, x);
    }

    fn sample_transition(&self, _: Context, previous: &[f64], rng: &mut Rng, x: &mut [f64]) {
        let flips =
            if self.is_scripted { rng.bernoulli(self.flip) } else { rng.random_bool(self.flip) };
        x[0] = if flips { 1.0 - previous[0] } else { previous[0] };
    }

    fn log_likelihood(&self, _: Context, x: &[f64], y: &[f64]) -> f64 {
        log_normal(y[0], x[0], 0.4)
    }
}

#[test]
fn a_rust_model_is_exact_only_if_all_its_draws_are_our_coins() {
    for is_scripted in [true, false] {
        let switch = move || Switch { flip: 0.05, is_scripted };
        let problem = Problem::new("switch", &[], move |_| Ok(switch()));
        let result = estimated(&problem.data(Series::from(SEEN.to_vec())), Settings::new(), 20);
        assert_eq!(result.exact, is_scripted);
        let tolerance = 4.5 * result.standard_error.unwrap() + 1e-12;
        assert_close(result.log_likelihood, switch().exact(), tolerance);
    }
}

#[test]
fn its_rows_are_the_forward_algorithms() {
    let switch = Switch { flip: 1e-9, is_scripted: true };
    let rows = twin_increments(&[&switch], &SEEN.to_vec().into()).remove(0).unwrap();
    assert_close(rows.iter().sum(), switch.exact(), 1e-9);
}

#[test]
fn a_plan_is_unbiased_where_other_parameters_reach_states_that_it_never_saw() {
    let (series, settings) = (Series::from(SEEN.to_vec()), Settings::new().particles(20_000));
    let [stuck, loose] = [0.0, 0.2].map(|flip| Switch { flip, is_scripted: true });
    let adaptation = moesmc::adapt::Adaptation::new().defensive_share(0.3);
    let plan = Plan::learn(&stuck, &series, &settings.clone().adaptation(adaptation)).unwrap();
    assert_eq!(plan.planned_rows(), SEEN.len());
    let runs = Replicates::run(&loose, &series, &settings.proposal(Proposal::Planned(plan)), 40);
    assert_unbiased(runs.unwrap().log_likelihoods(), loose.exact(), "loosened");
}

#[test]
fn states_that_only_multiply_are_left_to_particles() {
    let text = "initial.x = 0\ntransition.x = '0.9 * x + bernoulli(0.5)'\n\
                observation.y = 'normal(x, 1)'";
    let series = Series::from(moesmc_tests::simulate(&build(text).unwrap(), 30, 1));
    let problem = Problem::from(moesmc::ModelFile::parse("tree", text).unwrap()).data(series);
    let [own, plain] = [Settings::new(), bootstrap(10_000)].map(|it| estimated(&problem, it, 20));
    let error = own.standard_error.unwrap().hypot(plain.standard_error.unwrap());
    assert!(!own.exact);
    assert_close(own.log_likelihood, plain.log_likelihood, 4.5 * error);
}
