//! Fits with many parameters, several modes or a hierarchy, against exact posteriors.

use crate::fitting::assert_moments;
use crate::searches::{of_text, open};
use crate::support::{Still, assert_close, column, scratch};
use moesmc::fit::{Fit, Marginal, Posterior, Prior, Progress};
use moesmc::jobs::{FitOptions, FitResult, Problem, WarningKind, fit};
use moesmc::math::log_normal;
use moesmc::ndarray::{Array2, Axis, s};
use moesmc::{ModelFile, Rng, Series};
use moesmc_tests::on_threads;
use std::ops::ControlFlow;
use std::time::Duration;

fn fitted(problem: Problem, priors: &[(&str, &str)], iterations: usize) -> FitResult {
    let with_prior = |problem: Problem, &(name, law): &(_, _)| problem.prior(name, law).unwrap();
    let mut options = FitOptions::default();
    options.iterations = iterations;
    fit(&priors.iter().fold(problem, with_prior), &options, &()).unwrap()
}

#[track_caller]
fn assert_evidence(posterior: &Posterior, exact: f64) {
    let error = posterior.log_evidence_standard_error.unwrap();
    assert_close(posterior.log_evidence.unwrap(), exact, 4.0 * error + 0.002);
}

/// Each parameter is seen as the last plus a standard normal step, under priors that hardly matter.
#[test]
fn thirty_correlated_parameters_have_their_moments() {
    let priors: Vec<Prior> =
        (0..30).map(|k| Prior::new(format!("b{k}"), "normal(0, 1000)").unwrap()).collect();
    let build = |values: &[f64]| {
        let steps = values.windows(2).map(|pair| log_normal(pair[1], pair[0] + 1.0, 1.0));
        let log = log_normal(values[0], 1.0, 1.0) + steps.sum::<f64>();
        Ok(Still(move |_, _, _| log))
    };
    let posterior = Fit::new().run(build, &priors, &column(&[0.0]).into()).unwrap();
    for (steps, marginal) in (1..).map(f64::from).zip(posterior.marginals().unwrap()) {
        // The priors move the last mean by 0.01.
        assert_moments(&marginal, steps, steps.sqrt());
    }
    assert!(posterior.modes.is_empty() && posterior.acceptance_rate > 0.4);
}

const BOW_WIDTH: f64 = 0.1;

/// A fit, until iteration `stop`, in which a is a standard normal, b and c lie close to bows about
/// it, and the likelihood says nothing of d.
fn on_a_curved_ridge(fit: &Fit, stop: usize) -> Posterior {
    let vague = "normal(0, 100)";
    let priors = [("a", vague), ("b", vague), ("c", vague), ("d", "uniform(0, 1)")];
    let priors = priors.map(|(name, law)| Prior::new(name, law).unwrap());
    let build = |values: &[f64]| {
        let near = |value: f64, bow: f64| log_normal(value, bow, BOW_WIDTH);
        let (a, bend) = (values[0], 0.2 * values[0] * values[0]);
        let log = log_normal(a, 0.0, 1.0) + near(values[1], a + bend) + near(values[2], a - bend);
        Ok(Still(move |_, _, _| log))
    };
    fit.run_watching(build, &priors, &column(&[0.0]).into(), until(stop)).unwrap()
}

fn until(stop: usize) -> impl Fn(Progress) -> ControlFlow<()> {
    move |now| if now.done == stop { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

#[track_caller]
fn check_curved_ridge(posterior: &Posterior) {
    let bowed = (1.0 + 2.0 * 0.2 * 0.2 + BOW_WIDTH * BOW_WIDTH).sqrt();
    let exact = [(0.0, 1.0), (0.2, bowed), (-0.2, bowed), (0.5, 12f64.sqrt().recip())];
    for (marginal, (mean, sd)) in posterior.marginals().unwrap().iter().zip(exact) {
        assert_moments(marginal, mean, sd);
    }
    assert_evidence(posterior, 3.0 * log_normal(0.0, 0.0, 100.0));
    assert!(posterior.acceptance_rate > 0.5, "{}", posterior.acceptance_rate);
}

#[test]
fn jumps_follow_a_curved_ridge_and_resume_with_their_bits() {
    let (whole, (_folder, path)) = (on_a_curved_ridge(&short_fit(), usize::MAX), scratch("fit"));
    check_curved_ridge(&whole);
    let saving = short_fit().checkpoint(&path, Duration::MAX);
    on_threads(3, || on_a_curved_ridge(&saving, 128));
    assert_eq!(on_a_curved_ridge(&saving.resume(&path), usize::MAX), whole);
}

/// The file was saved after 64 draws, and is never made again.
#[test]
fn a_fit_with_a_chart_saved_at_format_version_4_opens_whole() {
    let resuming = short_fit().resume(format!("{}/data/fit_4.ckpt", env!("CARGO_MANIFEST_DIR")));
    let [saved, whole] = [128, usize::MAX].map(|stop| on_a_curved_ridge(&resuming, stop));
    assert_eq!(saved.draws, whole.draws.slice(s![.., ..64, ..]));
    check_curved_ridge(&whole);
}

/// A sharp sensor that drops the sign, and so leaves two narrow modes at every row. A twin follows
/// only one of them.
struct Folded {
    /// At the value of the one parameter, the mean and the sd of the first state, and of the rest.
    laws: fn(f64) -> [(f64, f64); 2],
}

impl Folded {
    const SENSOR: f64 = 0.01;

    fn data() -> Vec<f64> {
        (0..16).map(|row| 0.2 + 0.1 * f64::from(7 * row % 16)).collect()
    }

    fn fit(&self, fit: &Fit, stop: usize) -> Posterior {
        let text = format!(
            "parameters = {{ m0 = 0, s0 = 1, m = 0, s = 1 }}\ninitial.x = 'normal(m0, s0)'\n\
             transition.x = 'normal(m, s)'\nobservation.y = 'normal(abs(x), {})'",
            Self::SENSOR
        );
        let file = ModelFile::parse("folded", &text).unwrap();
        let build = |values: &[f64]| {
            let [(m0, s0), (m, s)] = (self.laws)(values[0]);
            file.build(&[("m0", m0), ("s0", s0), ("m", m), ("s", s)])
        };
        let priors = [Prior::new("value", "uniform(0, 2)").unwrap()];
        fit.run_watching(build, &priors, &Self::data().into(), until(stop)).unwrap()
    }

    #[track_caller]
    fn check(&self, posterior: &Posterior) {
        let likelihood = |value: f64| -> f64 {
            let of_row = |(row, &y): (usize, &f64)| {
                let (mu, sd) = (self.laws)(value)[row.min(1)];
                [y, -y].map(|x| log_normal(x, mu, sd.hypot(Self::SENSOR)).exp()).iter().sum::<f64>()
            };
            Self::data().iter().enumerate().map(of_row).product()
        };
        let grid = || (0..200).map(|k| 0.01 * (f64::from(k) + 0.5));
        let moment = |power: i32| grid().map(|it| it.powi(power) * likelihood(it)).sum::<f64>();
        let mean = moment(1) / moment(0);
        let sd = (moment(2) / moment(0) - mean * mean).sqrt();
        assert_moments(&posterior.marginals().unwrap()[0], mean, sd);
        assert_evidence(posterior, (moment(0) / 200.0).ln());
    }
}

#[test]
fn a_twin_that_follows_one_of_two_modes_without_variance_is_refused() {
    let folded = Folded { laws: |value| [(value, 1.0); 2] };
    folded.check(&folded.fit(&Fit::new().iterations(300).warmup(64), usize::MAX));
}

#[test]
fn runs_share_one_learned_plan_where_the_twin_is_no_good_and_resume_with_their_bits() {
    let folded = Folded { laws: |value| [(0.0, 1.0), (0.5, 0.4 + value)] };
    let fit = Fit::new().iterations(300).warmup(64);
    let whole = folded.fit(&fit, usize::MAX);
    folded.check(&whole);
    // Without a plan, N would be in the thousands.
    assert!(whole.looks_ahead && whole.particles < 200, "{} particles", whole.particles);
    let (_folder, path) = scratch("fit");
    let saving = fit.checkpoint(&path, Duration::MAX);
    on_threads(3, || folded.fit(&saving, 128));
    assert_eq!(folded.fit(&saving.resume(&path), usize::MAX), whole);
}

/// The likelihood cannot tell the loading's sign, and the start is in the lesser mode.
#[test]
fn two_modes_get_their_masses_and_a_warning() {
    let text = "parameters = { load = -2 }\n[initial]\nf = 'normal(0, 1)'\n[transition]\n\
                f = 'normal(0, 1)'\n[observation]\ny = 'normal(load * f, 1)'";
    let mut rng = Rng::new(1);
    let data: Vec<f64> = (0..60).map(|_| 2.3 * rng.normal()).collect();
    let mass_of = |sign: f64| -> f64 {
        let density = |load: f64| {
            let logs = data.iter().map(|&y| log_normal(y, 0.0, load.hypot(1.0)));
            (logs.sum::<f64>() + log_normal(load, 0.6, 1.0)).exp()
        };
        (0..600).map(|k| 0.01 * density(sign * 0.01 * f64::from(k))).sum()
    };
    let (major, minor) = (mass_of(1.0), mass_of(-1.0));

    let problem = of_text(text).data(Series::from(data.clone()));
    let FitResult { posterior, marginals, warnings, .. } =
        fitted(problem, &[("load", "normal(0.6, 1)")], 1000);
    let [first, second] = &posterior.modes[..] else { panic!("{:?}", posterior.modes) };
    let share = minor / (major + minor);
    let error = (share * (1.0 - share) / marginals[0].ess).sqrt();
    assert_close(second.mass, share, 4.0 * error);
    assert_close(second.log_evidence.unwrap(), minor.ln(), 4.0 * error / share);
    assert!(first.means[0] > 1.0 && second.means[0] < -1.0);
    assert_evidence(&posterior, (major + minor).ln());
    assert!(warnings.len() == 1 && warnings[0].kind() == WarningKind::SeveralModes);
}

/// The evidence is by importance sampling on Hamilton's filter.
#[test]
fn regimes_that_can_swap_their_labels_have_half_of_the_mass_each() {
    let (stays, level) = ("beta(4, 1.5)", "normal(5, 5)");
    let priors = [
        ("low_stays", stays),
        ("high_stays", stays),
        ("low", level),
        ("high", level),
        ("sigma", "lognormal(0.6931, 1)"),
    ];
    let FitResult { posterior, marginals, .. } = fitted(open("fits/switching"), &priors, 300);
    assert_eq!(posterior.modes.len(), 2);
    assert_close(posterior.modes[0].mass, 0.5, 2.0 / marginals[2].ess.sqrt());
    assert_evidence(&posterior, -522.745);
}

/// Eight units of three rows, each about its own level with a variance of 2. The levels differ so
/// little that their spread may be near 0, which makes a funnel.
struct Schools(Vec<[f64; 3]>);

impl Schools {
    const TEXT: &str = "[initial]\nx = 'normal(0, 1)'\n[transition]\nx = 'normal(0, 1)'\n\
                        [observation]\ny = 'normal(LEVEL + x, 1)'";
    const PRIORS: [(&str, &str); 2] = [("mu", "normal(0, 2)"), ("tau", "lognormal(-1, 1)")];

    fn new() -> Self {
        let mut rng = Rng::new(2);
        let rows = |unit: i32| [0; 3].map(|_| 0.3 * f64::from(unit) + 2f64.sqrt() * rng.normal());
        Self((0..8).map(rows).collect())
    }

    /// With each row's unit as its covariate, if it `is_numbered`.
    fn series(&self, is_numbered: bool) -> Series {
        let of_unit = |(unit, rows): (usize, &[f64; 3])| {
            let numbers = Array2::from_elem((3, usize::from(is_numbered)), unit as f64);
            Series::from(rows.to_vec()).with_covariates(numbers.view()).unwrap()
        };
        Series::panel(&Vec::from_iter(self.0.iter().enumerate().map(of_unit))).unwrap()
    }

    /// By quadrature: the log of the evidence, and the means and sds of ln tau and the first level.
    fn exact(&self) -> (f64, [[f64; 2]; 2]) {
        let (noise, mut sums) = (2.0 / 3.0, [0.0; 5]);
        let means: Vec<f64> = self.0.iter().map(|rows| rows.iter().sum::<f64>() / 3.0).collect();
        let within = |(rows, &mean): (&[f64; 3], &f64)| {
            rows.iter().map(|&y| log_normal(y, mean, 2f64.sqrt())).sum::<f64>()
                - log_normal(0.0, 0.0, f64::sqrt(noise))
        };
        let within: f64 = self.0.iter().zip(&means).map(within).sum();
        let grid = || (-160..160).map(|k| 0.05 * f64::from(k));
        for (mu, z) in grid().flat_map(|mu| grid().map(move |z| (mu, z))) {
            let spread = (2.0 * z).exp();
            let between = means.iter().map(|&mean| log_normal(mean, mu, (spread + noise).sqrt()));
            let prior = log_normal(mu, 0.0, 2.0) + log_normal(z, -1.0, 1.0);
            let (mass, kept) = ((prior + between.sum::<f64>()).exp(), spread / (spread + noise));
            let level = mu + kept * (means[0] - mu);
            let terms = [1.0, z, z * z, level, level * level + kept * noise];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += 0.05 * 0.05 * mass * term);
        }
        let moments = |k: usize| {
            let mean = sums[k] / sums[0];
            [mean, (sums[k + 1] / sums[0] - mean * mean).sqrt()]
        };
        (within + sums[0].ln(), [moments(1), moments(3)])
    }

    /// Holds to those a `posterior` of mu, tau and the units' own, whose first `level` gives.
    #[track_caller]
    fn check(&self, posterior: &Posterior, level: fn(f64, f64, f64) -> f64) {
        let (evidence, moments) = self.exact();
        let draws = |of: &dyn Fn(f64, f64, f64) -> f64| {
            posterior.draws.map_axis(Axis(2), |it| of(it[0], it[1], it[2]))
        };
        for (draws, [mean, sd]) in [draws(&|_, tau, _| tau.ln()), draws(&level)].iter().zip(moments)
        {
            assert_moments(&Marginal::new(draws.view()).unwrap(), mean, sd);
        }
        assert_evidence(posterior, evidence);
    }

    /// A fit of a model that picks each unit's parameter by a covariate, until iteration `stop`.
    fn picked(&self, fit: &Fit, stop: usize) -> Posterior {
        let names: Vec<String> = (0..8).map(|unit| format!("z{unit}")).collect();
        let pick = |rest: String, unit: usize| format!("if(unit == {unit}, z{unit}, {rest})");
        let level = format!("mu + tau * {}", (1..8).fold("z0".to_owned(), pick));
        let text = format!("[parameters]\nmu = 0\ntau = 1\n{} = 0\n", names.join(" = 0\n"));
        let file =
            ModelFile::parse("picked", &(text + &Self::TEXT.replace("LEVEL", &level))).unwrap();
        let own = names.iter().map(|name| (&**name, "normal(0, 1)"));
        let priors: Vec<Prior> =
            Self::PRIORS.into_iter().chain(own).map(|it| Prior::new(it.0, it.1).unwrap()).collect();
        let build = |values: &[f64]| {
            file.build(&Vec::from_iter(priors.iter().map(Prior::name).zip(values.iter().copied())))
        };
        fit.run_watching(build, &priors, &self.series(true), until(stop)).unwrap()
    }
}

#[test]
fn a_hierarchy_of_units_is_sampled_through_its_funnel() {
    let (schools, text) = (Schools::new(), Schools::TEXT.replace("LEVEL", "a"));
    let problem = of_text(&format!("parameters = {{ mu = 0, tau = 1, a = 0 }}\n{text}"));
    let problem = problem.per_unit("a").unwrap().data(schools.series(false));
    let priors = [&Schools::PRIORS[..], &[("a", "normal(mu, tau)")]].concat();
    let result = fitted(problem, &priors, 600);
    schools.check(&result.posterior, |_, _, a| a);
    assert!(result.warnings.is_empty() && result.marginals.iter().all(|it| it.ess > 600.0));
}

fn short_fit() -> Fit {
    Fit::new().chains(2).iterations(400).warmup(64)
}

#[test]
fn units_that_a_covariate_picks_are_found_and_their_fit_resumes_with_its_bits() {
    let (schools, (_folder, path)) = (Schools::new(), scratch("fit.ckpt"));
    let whole = schools.picked(&short_fit(), usize::MAX);
    schools.check(&whole, |mu, tau, z| mu + tau * z);
    let saving = short_fit().checkpoint(&path, Duration::MAX);
    on_threads(3, || schools.picked(&saving, 141));
    assert_eq!(schools.picked(&saving.resume(&path), usize::MAX), whole);
}

/// The file was saved after 64 draws, and is never made again.
#[test]
fn a_panels_fit_saved_at_format_version_3_opens_whole() {
    let path = format!("{}/data/fit_3.ckpt", env!("CARGO_MANIFEST_DIR"));
    let (schools, resuming) = (Schools::new(), short_fit().resume(path));
    let [saved, whole] = [128, usize::MAX].map(|stop| schools.picked(&resuming, stop));
    assert_eq!(saved.draws, whole.draws.slice(s![.., ..64, ..]));
    schools.check(&whole, |mu, tau, z| mu + tau * z);
}
