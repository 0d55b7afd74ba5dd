//! The general step, the settings of the paper's algorithms, and saved proposals.

use crate::support::{assert_close, bootstrap, experts, run};
use moesmc::adapt::{
    Adaptation, AdaptedProposal, Adjustment, Family, Gates, Kernel, StepSize, StudentT, Update,
};
use moesmc::math::log_normal;
use moesmc::ndarray::{Array1, Array2};
use moesmc::{Choice, Context, Filter, Proposal, Rng, Sample, Settings};
use moesmc_tests::{assert_unbiased, example, head, median, model, replicates};
use rayon::prelude::*;

const DRAWS: usize = 100_000;

/// The paper's examples: model, observation and log-normaliser.
const SWITCHING: (&str, &[f64], f64) = ("switching", &[1.0, 0.0], -1.325);
const BESSEL: (&str, &[f64], f64) = ("bessel", &[1.0], -0.965);
const TOBIT: (&str, &[f64], f64) = ("tobit", &[0.0], -1.053);

/// Adapts one update of 20,000 ancestors, checks its normaliser, and returns its divergence.
fn one_step(
    (name, y, log_normaliser): (&str, &[f64], f64),
    settings: &Adaptation,
    seed: u64,
) -> (f64, AdaptedProposal) {
    let model = model(name, &[]);
    let filter =
        run(&model, &Array2::from_elem((1, y.len()), f64::NAN), &bootstrap(20_000).seed(seed)).0;
    let mut update =
        Update::of_model(filter.particles().unwrap(), &*model, Context::new(1, &[]), y)
            .unwrap()
            .seed(seed);
    let proposal = update.adapt(settings).unwrap();
    let moved = update.particles(DRAWS).propagate(Some(&proposal)).unwrap();
    // The ancestors add a variance of at most 1/20,000.
    let error = (moved.sample.coefficient_of_variation().powi(2) / DRAWS as f64 + 5e-5).sqrt();
    assert_close(moved.log_normaliser, log_normaliser, 4.5 * error + 1e-3);
    ((DRAWS as f64).ln() - moved.sample.entropy(), proposal)
}

fn paper(experts: usize, first: usize, each: usize, iterations: usize) -> Adaptation {
    let sizes = Adaptation::new().experts(experts).draws(first, each).iterations(iterations);
    sizes.step_size(StepSize::Decreasing).defensive_share(0.002).multipliers(Adjustment::None)
}

#[test]
fn the_papers_examples_reach_their_divergences_and_no_seed_breaks_down() {
    for (example, settings, target, prior) in [
        (SWITCHING, paper(2, 1000, 500, 20), 0.085, 1.121),
        (BESSEL, paper(8, 1000, 200, 30), 0.14, 1.854),
        (TOBIT, paper(4, 2000, 2000, 10), 0.64, 0.979),
    ] {
        let divergences: Vec<f64> =
            (0..100).into_par_iter().map(|seed| one_step(example, &settings, seed).0).collect();
        assert!(
            divergences.chunks(5).all(|five| median(five.to_vec()) <= target),
            "{}: {divergences:?}",
            example.0
        );
        assert!(
            divergences.iter().all(|&divergence| divergence < target + 0.2 * (prior - target)),
            "{}: {divergences:?}",
            example.0
        );
    }
}

#[test]
fn learned_multipliers_go_below_the_optimal_kernel_with_one_setting_for_all() {
    let settings = Adaptation::new()
        .draws(4500, 400)
        .iterations(25)
        .step_size(StepSize::Decreasing)
        .defensive_share(0.002)
        .starts(32);
    for (example, target) in [(SWITCHING, 0.045), (BESSEL, 0.055), (TOBIT, 0.08)] {
        let divergences: Vec<f64> =
            (0..15).into_par_iter().map(|seed| one_step(example, &settings, seed).0).collect();
        assert!(
            divergences.chunks(5).all(|five| median(five.to_vec()) <= target),
            "{}: {divergences:?}",
            example.0
        );
    }
}

#[test]
fn two_experts_recover_the_switching_examples_optimal_kernel() {
    // From (x₁, ±1 + e) it is N((1 + x₁/2, e/2), 0.05 I).
    let mut experts = one_step(SWITCHING, &paper(2, 4000, 4000, 30), 1).1.experts();
    experts.sort_by(|a, b| a.intercept[1].total_cmp(&b.intercept[1]));
    for (expert, intercept) in experts.iter().zip([-0.5, 0.5]) {
        let expected = [1.0, intercept, 0.5, 0.0, 0.0, 0.5];
        expert
            .intercept
            .iter()
            .chain(&expert.slopes)
            .zip(expected)
            .for_each(|(value, expected)| assert_close(*value, expected, 0.04));
        expert
            .covariance
            .iter()
            .zip([0.05, 0.0, 0.0, 0.05])
            .for_each(|(value, expected)| assert_close(*value, expected, 0.004));
    }
    assert!(experts[0].gate_slopes[1] - experts[1].gate_slopes[1] > 4.0);
}

/// A third scale mixture, defined out here: U is 1, or 1/9 with chance 0.1.
#[derive(Debug)]
struct Contaminated;

impl Contaminated {
    fn parts(dim: usize, distance: f64) -> [f64; 2] {
        [(0.9f64, 1.0f64), (0.1, 1.0 / 9.0)].map(|(chance, u)| {
            chance.ln() + 0.5 * dim as f64 * (u / std::f64::consts::TAU).ln() - 0.5 * u * distance
        })
    }
}

impl Family for Contaminated {
    fn name(&self) -> String {
        "contaminated".into()
    }

    fn sample_precision(&self, rng: &mut Rng) -> f64 {
        if rng.uniform() < 0.1 { 1.0 / 9.0 } else { 1.0 }
    }

    fn log_density(&self, dim: usize, distance: f64) -> f64 {
        let [narrow, wide] = Self::parts(dim, distance);
        wide + (narrow - wide).exp().ln_1p()
    }

    fn expected_precision(&self, dim: usize, distance: f64) -> f64 {
        let [narrow, wide] = Self::parts(dim, distance);
        1.0 - 8.0 / 9.0 / (1.0 + (narrow - wide).exp())
    }
}

#[test]
fn every_variant_of_the_method_beats_the_prior_and_keeps_the_normaliser() {
    let base = || paper(8, 1000, 400, 20).defensive_share(0.02);
    let divergence = |settings: Adaptation| one_step(BESSEL, &settings, 2);
    let gated = divergence(base()).0;
    let (constant, proposal) = divergence(base().gates(Gates::Constant));
    assert!(
        gated + 0.05 < constant
            && constant < 0.6
            && proposal
                .experts()
                .iter()
                .all(|expert| expert.gate_slopes.iter().all(|&slope| slope == 0.0))
    );
    let (pooled, proposal) = divergence(base().pooled_covariance(true));
    assert!(
        (0.35..0.6).contains(&pooled)
            && proposal
                .experts()
                .iter()
                .all(|expert| expert.covariance == proposal.experts()[0].covariance)
    );
    for settings in [
        base().step_size(StepSize::Constant(0.1)),
        base().draws_as_share(0.5),
        base().family(StudentT::new(5.0).unwrap()),
        base().family(Contaminated),
    ] {
        assert!(divergence(settings).0 < 0.25);
    }
}

#[test]
fn a_share_of_n_and_fixed_sizes_spend_what_they_say() {
    let (level, data) = (model("local-level", &[]), head(&example("nile"), 2));
    let draws = |adaptation: Adaptation| {
        run(&level, &data, &experts(64_000).adaptation(adaptation.experts(1))).1.steps[1]
    };
    // Beside the fit's own draws there is a probe of N/32, and a check as large as the start.
    let fixed = draws(Adaptation::new().draws(900, 100).iterations(7));
    assert_eq!((fixed.iterations, fixed.adaptation_draws), (7, 2000 + 900 + 700 + 900));
    assert_eq!(
        draws(Adaptation::new().draws_as_share(0.25).iterations(5)).adaptation_draws,
        2000 + 16_000 + 6000
    );
}

#[test]
fn the_filter_adapts_only_at_the_steps_picked() {
    let steps =
        run(model("bessel", &[]), &head(&example("bessel"), 5), &experts(2000).adapt_at([0, 3]))
            .1
            .steps;
    assert_eq!(
        steps.iter().map(|step| step.choice == Choice::Experts).collect::<Vec<_>>(),
        [true, false, false, true, false]
    );
    assert!(steps[0].relative_ess > 0.5 && steps[1].adaptation_draws == 0);
}

#[test]
fn the_default_adapts_where_it_pays_and_not_elsewhere() {
    let adapted = |name, file| {
        let steps =
            run(model(name, &[]), &head(&example(file), 30), &Settings::new().particles(100_000))
                .1
                .steps;
        steps.iter().filter(|step| step.choice == Choice::Experts).count()
    };
    assert!(
        adapted("growth", "growth") >= 27 && adapted("stochastic-volatility", "volatility") <= 1
    );
}

/// From three dimensions to one: l(x, x̃) = N(x̃; x₁ − 2x₃, 0.01) · exp(x₂).
struct Projection;

impl Kernel for Projection {
    fn dim(&self) -> usize {
        1
    }

    fn sample_prior(&self, _: &[f64], rng: &mut Rng, state: &mut [f64]) {
        state[0] = 5.0 * rng.normal();
    }

    fn log_prior(&self, _: &[f64], state: &[f64]) -> f64 {
        log_normal(state[0], 0.0, 5.0)
    }

    fn log_kernel(&self, x: &[f64], state: &[f64]) -> f64 {
        log_normal(state[0], x[0] - 2.0 * x[2], 0.1) + x[1]
    }
}

#[test]
fn the_general_step_learns_a_kernel_between_different_dimensions() {
    let mut rng = Rng::new(1);
    let (states, log_weights) = (
        Array2::from_shape_fn((5000, 3), |_| rng.normal()),
        Array1::from_shape_fn(5000, |_| rng.normal()),
    );
    let ancestors = Sample::new(states.view(), log_weights.view()).unwrap();
    let mut update = Update::new(&ancestors, &Projection).unwrap().particles(50_000);
    let proposal = update.adapt(&Adaptation::new()).unwrap();
    let moved = update.propagate(Some(&proposal)).unwrap();
    assert!(
        moved.sample.ess() > 45_000.0
            && proposal.has_multipliers()
            && !proposal.regresses_on_mean()
    );
    assert_close(
        moved.log_normaliser,
        ancestors.weights().dot(&states.column(1).exp()).ln(),
        4.5 * moved.sample.coefficient_of_variation() / 50_000f64.sqrt(),
    );
    proposal.experts()[0]
        .slopes
        .iter()
        .zip([1.0, 0.0, -2.0])
        .for_each(|(slope, expected)| assert_close(*slope, expected, 0.02));
    assert_close(
        proposal.log_multiplier(&[0.0, 1.5, 0.0]).unwrap()
            - proposal.log_multiplier(&[0.0, 0.5, 0.0]).unwrap(),
        1.0,
        0.1,
    );
    let expert = &proposal.experts()[0];
    let (mean, sd) =
        (expert.intercept[0] + expert.slopes[[0, 0]], expert.covariance[[0, 0]].sqrt());
    assert_close(sd, 0.1, 0.015);
    assert_close(
        proposal.log_density(&[1.0, 0.0, 0.0], &[1.1]).unwrap(),
        log_normal(1.1, mean, sd),
        1e-9,
    );
    assert!(
        Update::new(&Sample::origin(), &Projection).unwrap().propagate(Some(&proposal)).is_err()
    );
}

#[test]
fn a_saved_proposal_gives_the_same_bits_when_it_is_read_back() {
    let (tobit, data) = (model("tobit", &[]), head(&example("tobit"), 4));
    let digest = |proposal: &AdaptedProposal| {
        run(&tobit, &data, &bootstrap(1000).proposal(Proposal::Fixed(Box::new(proposal.clone()))))
            .0
            .digest()
    };
    let learned = || paper(3, 1000, 500, 3).multipliers(Adjustment::Learned);
    for settings in [learned(), learned().family(StudentT::new(4.5).unwrap())] {
        let proposal = one_step(TOBIT, &settings, 1).1;
        assert_eq!(
            digest(&serde_json::from_str(&serde_json::to_string(&proposal).unwrap()).unwrap()),
            digest(&proposal)
        );
    }
    let own = one_step(TOBIT, &learned().family(Contaminated), 1).1;
    let saved = serde_json::to_value(&own).unwrap();
    assert!(
        serde_json::from_value::<AdaptedProposal>(saved.clone())
            .unwrap_err()
            .to_string()
            .contains("deserialize_with_family")
    );
    assert_eq!(
        digest(&AdaptedProposal::deserialize_with_family(saved, Contaminated).unwrap()),
        digest(&own)
    );
    assert!(
        Filter::new(
            model("growth", &[]),
            &Settings::new().proposal(Proposal::Fixed(Box::new(own)))
        )
        .is_err()
    );
}

const PROPOSAL_V1: &str = include_str!("../../data/proposal_v1.json");

#[test]
fn a_version_1_proposal_opens_whole_and_still_fits_its_step() {
    let proposal: AdaptedProposal = serde_json::from_str(PROPOSAL_V1).unwrap();
    assert!(
        proposal.experts().len() == 3 && proposal.has_multipliers() && proposal.regresses_on_mean()
    );
    let (tobit, data) = (model("tobit", &[]), crate::support::column(&[f64::NAN, 0.0]));
    let settings =
        Settings::new().proposal(Proposal::Fixed(Box::new(proposal))).resample_below(1.0);
    assert!(run(&tobit, &data, &settings).1.steps[1].relative_ess > 0.7);
    assert_unbiased(
        &replicates(&*tobit, &data, &settings, 30),
        moesmc_tests::exact::log_likelihood("tobit", &[], &data),
        "saved",
    );
}

#[test]
fn a_damaged_or_newer_proposal_is_refused() {
    let damages: [(&str, serde_json::Value, &str); 5] = [
        ("/format_version", 4.into(), "version 4"),
        ("/gate", vec![1.0].into(), "damaged"),
        ("/experts/0/factor/0", 0.0.into(), "damaged"),
        ("/states/scale/1", (-1.0).into(), "damaged"),
        ("/multiplier/coefficients", vec![0.0].into(), "damaged"),
    ];
    for (pointer, value, reason) in damages {
        let mut saved: serde_json::Value = serde_json::from_str(PROPOSAL_V1).unwrap();
        *saved.pointer_mut(pointer).unwrap() = value;
        assert!(
            serde_json::from_value::<AdaptedProposal>(saved)
                .unwrap_err()
                .to_string()
                .contains(reason),
            "{pointer}"
        );
    }
}
