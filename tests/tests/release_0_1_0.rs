//! A program written against release 0.1.0, which uses every public item that it had.
//!
//! It must build and pass in every later release. Never change it to make it do so.

use moesmc::adapt::{Adaptation, AdaptedProposal, Adjustment, Expert, Family, Gates, Gaussian};
use moesmc::adapt::{Kernel, Moved, StepSize, StudentT, Update};
use moesmc::fit::{Fit, Marginal, Posterior, Prior, Progress};
use moesmc::math::{exp, ln, ln_normal_cdf, log_normal};
use moesmc::ndarray::{Array1, Array2, array};
use moesmc::ndarray_rand::rand_distr::{Distribution, StandardNormal};
use moesmc::*;
use std::ops::ControlFlow;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

const DATA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/data/release_0_1_0");
const ROWS: [f64; 3] = [0.4, f64::NAN, 1.1];

/// The log-likelihood of [`ROWS`] for a standard random walk under unit noise.
fn exact() -> f64 {
    log_normal(0.4, 0.0, 2f64.sqrt()) + log_normal(1.1, 0.2, 3.5f64.sqrt())
}

fn series() -> Series {
    Series::from(ROWS.to_vec())
}

/// That walk, with every method of every trait.
struct Walk;

impl Model for Walk {
    fn dim(&self) -> usize {
        1
    }
    fn sample_initial(&self, _: Context, rng: &mut Rng, x: &mut [f64]) {
        x[0] = StandardNormal.sample(rng);
    }
    fn sample_transition(&self, _: Context, previous: &[f64], rng: &mut Rng, x: &mut [f64]) {
        x[0] = previous[0] + rng.normal();
    }
    fn log_likelihood(&self, _: Context, x: &[f64], y: &[f64]) -> f64 {
        log_normal(y[0], x[0], 1.0)
    }
    fn density(&self) -> Option<&dyn Density> {
        Some(self)
    }
    fn transition_mean(&self) -> Option<&dyn TransitionMean> {
        Some(self)
    }
    fn guide(&self) -> Option<&dyn Guide> {
        Some(self)
    }
    fn multipliers(&self) -> Option<&dyn Multipliers> {
        Some(self)
    }
    fn observer(&self) -> Option<&dyn Observer> {
        Some(self)
    }
    fn describe(&self) -> Description {
        Description::new("walk").states(["x"]).observations(["y"]).covariates([""; 0])
    }
    fn cost(&self) -> f64 {
        2.0
    }
    fn sample_initial_block(&self, _: Context, rng: &mut Rng, states: &mut BlockMut) {
        assert!(states.count() <= Block::CAPACITY && states.dim() == 1);
        rng.fill_normal(states.coordinate_mut(0));
    }
    fn sample_transition_block(
        &self,
        at: Context,
        ancestors: Ancestors,
        rng: &mut Rng,
        states: &mut BlockMut,
    ) {
        self.sample_initial_block(at, rng, states);
        let means = ancestors.means().unwrap_or(ancestors.states());
        states
            .coordinate_mut(0)
            .iter_mut()
            .zip(means.coordinate(0))
            .for_each(|(x, mean)| *x += mean);
    }
    fn log_likelihood_block(&self, at: Context, states: Block, y: &[f64], out: &mut [f64]) {
        assert!(states.count() == out.len() && states.dim() == 1);
        for (out, &x) in out.iter_mut().zip(states.coordinate(0)) {
            *out = self.log_likelihood(at, &[x], y);
        }
    }
}

impl Density for Walk {
    fn log_initial(&self, _: Context, x: &[f64]) -> f64 {
        log_normal(x[0], 0.0, 1.0)
    }
    fn log_transition(&self, _: Context, previous: &[f64], x: &[f64]) -> f64 {
        log_normal(x[0], previous[0], 1.0)
    }
    fn covers_initial(&self) -> bool {
        true
    }
    fn log_initial_block(&self, at: Context, states: Block, out: &mut [f64]) {
        out.iter_mut()
            .zip(states.coordinate(0))
            .for_each(|(out, &x)| *out = self.log_initial(at, &[x]));
    }
    fn log_transition_block(&self, at: Context, from: Ancestors, to: Block, out: &mut [f64]) {
        for (lane, out) in out.iter_mut().enumerate() {
            *out = self.log_transition(
                at,
                &from.states().coordinate(0)[lane..],
                &to.coordinate(0)[lane..],
            );
        }
    }
}

impl TransitionMean for Walk {
    fn mean(&self, _: Context, previous: &[f64], mean: &mut [f64]) {
        mean[0] = previous[0];
    }
    fn mean_block(&self, _: Context, previous: Block, means: &mut BlockMut) {
        means.coordinate_mut(0).copy_from_slice(previous.coordinate(0));
    }
}

impl Guide for Walk {
    fn propose(
        &self,
        _: Context,
        previous: Option<&[f64]>,
        y: &[f64],
        rng: &mut Rng,
        x: &mut [f64],
    ) -> f64 {
        let mean = 0.5 * (previous.map_or(0.0, |previous| previous[0]) + y[0]);
        x[0] = mean + rng.normal();
        log_normal(x[0], mean, 1.0)
    }
}

impl Multipliers for Walk {
    fn log_multiplier(&self, _: Context, previous: &[f64], y: &[f64]) -> f64 {
        log_normal(y[0], previous[0], 2.0)
    }
}

impl Observer for Walk {
    fn sample_observation(&self, _: Context, x: &[f64], rng: &mut Rng) -> Vec<f64> {
        vec![x[0] + rng.normal()]
    }
}

/// The same walk as dynamics, with the required methods alone.
struct Bare;

impl Dynamics for Bare {
    fn mean(&self, at: Context, previous: &[f64], mean: &mut [f64]) {
        let Context { time, covariates, .. } = at;
        assert!(time > 0 && covariates.is_empty());
        mean[0] = previous[0];
    }
    fn log_likelihood(&self, _: Context, x: &[f64], y: &[f64]) -> f64 {
        log_normal(y[0], x[0], 1.0)
    }
}

/// And with all of them.
struct Full;

impl Dynamics for Full {
    fn mean(&self, at: Context, previous: &[f64], mean: &mut [f64]) {
        Bare.mean(at, previous, mean);
    }
    fn log_likelihood(&self, at: Context, x: &[f64], y: &[f64]) -> f64 {
        Bare.log_likelihood(at, x, y)
    }
    fn guide(&self) -> Option<&dyn Guide> {
        Some(&Walk)
    }
    fn multipliers(&self) -> Option<&dyn Multipliers> {
        Some(&Walk)
    }
    fn observer(&self) -> Option<&dyn Observer> {
        Some(&Walk)
    }
    fn describe(&self) -> Description {
        Walk.describe()
    }
    fn cost(&self) -> f64 {
        4.0
    }
    fn mean_block(&self, at: Context, previous: Block, means: &mut BlockMut) {
        Walk.mean_block(at, previous, means);
    }
    fn log_likelihood_block(&self, at: Context, states: Block, y: &[f64], out: &mut [f64]) {
        Walk.log_likelihood_block(at, states, y, out);
    }
}

#[derive(Debug)]
struct OwnFamily;

impl Family for OwnFamily {
    fn name(&self) -> String {
        "own".into()
    }
    fn sample_precision(&self, _: &mut Rng) -> f64 {
        1.0
    }
    fn log_density(&self, dim: usize, distance: f64) -> f64 {
        Gaussian.log_density(dim, distance)
    }
    fn expected_precision(&self, _: usize, _: f64) -> f64 {
        1.0
    }
    fn log_densities(&self, dim: usize, distances: &mut [f64]) {
        Gaussian.log_densities(dim, distances);
    }
    fn is_gaussian(&self) -> bool {
        false
    }
}

impl Kernel for Walk {
    fn dim(&self) -> usize {
        1
    }
    fn sample_prior(&self, _: &[f64], rng: &mut Rng, x: &mut [f64]) {
        x[0] = rng.normal();
    }
    fn log_prior(&self, _: &[f64], x: &[f64]) -> f64 {
        log_normal(x[0], 0.0, 1.0)
    }
    fn log_kernel(&self, _: &[f64], x: &[f64]) -> f64 {
        log_normal(x[0], 1.0, 0.3)
    }
}

const FILE: &str = "[parameters]\nsd = 2\n[initial]\nx = 'normal(0, 1)'\n[transition]\nx = \
                    'normal(x, sd)'\n[observation]\ny = 'normal(x, 1)'";

#[test]
fn every_kind_of_model_filters_under_every_setting() -> Result<()> {
    let unit = || Normal::independent(&[0.0], &[1.0]);
    let file = ModelFile::parse("walk.toml", FILE)?;
    file.check_columns(&["y"]).and(file.check_covariates(&[]))?;
    assert_eq!((file.parameters(), file.why_no_density()), (&[("sd".into(), 2.0)][..], None));
    let level = [("init_mean", 0.0), ("init_var", 1.0), ("state_var", 1.0), ("obs_var", 1.0)];
    let models: [Box<dyn Model>; 5] = [
        Box::new(Arc::new(&Walk)),
        Box::new(AdditiveGaussian::new(Full, unit()?, unit()?)?),
        Box::new(AdditiveGaussian::new(Bare, unit()?, Normal::new(&[0.0], array![[1.0]].view())?)?),
        file.build(&[("sd", 1.0)])?,
        models::build("local-level", &level)?,
    ];
    let paper = Adaptation::default().experts(2).iterations(3).draws(500, 200).starts(2);
    let paper =
        paper.step_size(StepSize::Constant(0.5)).gates(Gates::Constant).pooled_covariance(true);
    let other = Adaptation::new()
        .draws_as_share(0.5)
        .step_size(StepSize::Decreasing)
        .gates(Gates::Logistic);
    let experts = Settings::new().proposal(Proposal::Experts);
    let settings = [
        Settings::default().seed(1).replicate(2).proposal(Proposal::Auto).adapt_at([2]),
        Settings::new().proposal(Proposal::Bootstrap).resampling(Resampling::Residual),
        experts.clone().adaptation(paper.family(StudentT::new(5.0)?).multipliers(Adjustment::None)),
        experts.clone().adaptation(other.family(OwnFamily).defensive_share(0.1)),
        experts
            .adaptation(Adaptation::new().step_size(StepSize::Auto).multipliers(Adjustment::Own)),
        Settings::new()
            .proposal(Proposal::Own)
            .resampling(Resampling::Stratified)
            .resample_below(1.0),
    ];
    for (index, model) in models.iter().enumerate() {
        for settings in &settings[..if index < 2 { 6 } else { 4 }] {
            let run: Run =
                Filter::new(model, &settings.clone().particles(20_000))?.run(&series())?;
            assert!(run.impossible_at.is_none() && run.steps[1].choice.name().len() > 2);
            assert!((run.log_likelihood - exact()).abs() < 0.05, "model {index}: {settings:?}");
        }
    }
    Ok(())
}

#[test]
fn steps_samples_and_errors_have_their_fields() -> Result<()> {
    let mut filter = Filter::new(Walk, &Settings::new().standard_errors(true))?;
    filter.set_proposal(Proposal::Experts)?;
    let step: Step = filter.step_with(&[0.4], &[])?;
    let _: [f64; 4] = [step.ess, step.relative_ess, step.entropy, step.coefficient_of_variation];
    let _: [usize; 4] = [step.time, step.experts, step.adaptation_draws, step.iterations];
    let _: [bool; 2] = [step.resampled, step.learned_multipliers];
    assert!(
        step.choice == Choice::Experts && step.log_likelihood_increment == filter.log_likelihood()
    );
    assert!(filter.time() == 1 && filter.proposal().is_some() && filter.model().cost() == 2.0);
    let StandardErrors { log_likelihood, mean, .. } = filter.standard_errors();
    let _: (Result<f64, NoEstimate>, Result<Array1<f64>, NoEstimate>) = (log_likelihood, mean);

    let sample = Sample::new(array![[0.0], [2.0]].view(), array![0.0, 0.0].view())?;
    assert_eq!(sample.mean(), Sample::unweighted(sample.states().view())?.mean());
    assert_eq!((sample.count(), sample.dim(), sample.iter().len(), sample.ess()), (2, 1, 2, 2.0));
    assert_eq!(
        (sample.variance()[0], sample.covariance(), sample.weights()[0]),
        (1.0, array![[1.0]], 0.5)
    );
    assert!(
        sample.entropy() > sample.coefficient_of_variation()
            && sample.quantiles(&[1.0])? == array![[2.0]]
    );

    let error = filter.step(&[f64::INFINITY]).unwrap_err();
    assert_eq!((error.step(), Error::invalid("a", "b").to_string()), (Some(1), "a b".into()));
    match error {
        Error::Data { step: 1, reason: _, .. } => Ok(()),
        Error::Invalid { name: _, reason: _, .. }
        | Error::Unsupported { job: _, ability: _, .. }
        | Error::Impossible { step: _, .. }
        | Error::NotFinite { step: _, particle: _, method: _, value: _, .. }
        | Error::Panicked { step: _, particle: _, method: _, message: _, .. }
        | Error::ModelFile { file: _, line: _, column: _, message: _, .. }
        | Error::Checkpoint { reason: _, .. }
        | Error::Io { path: _, source: _, .. }
        | Error::OutOfMemory { needed: _, available: _, remedy: _, .. } => Err(error),
        _ => unreachable!(),
    }
}

#[test]
fn the_other_jobs_run() -> Result<()> {
    let settings = Settings::new().particles(2000).resampling(Resampling::Multinomial);
    let replicates = Replicates::run(&Walk, &series(), &settings, 20)?;
    assert!((replicates.log_mean() - exact()).abs() < 5.0 * replicates.standard_error().unwrap());
    assert_eq!(Replicates::new(replicates.log_likelihoods().to_vec())?, replicates);

    let mut backward = BackwardSmoother::new(Walk, &settings, 3)?;
    let mut lagged = FixedLagSmoother::new(Walk, &settings, 2)?;
    let table = Series::new(Array2::from_shape_fn((3, 1), |(row, _)| ROWS[row]).view());
    let table = table.with_covariates(Array2::zeros((3, 0)).view())?;
    for (observation, covariates) in table.rows() {
        assert_eq!(backward.step(observation, covariates)?, lagged.step(observation, covariates)?);
    }
    let (time, first) = backward.backward().last().unwrap()?;
    assert!(
        table.len() == 3
            && !table.is_empty()
            && backward.filter().digest() == lagged.filter().digest()
    );
    assert!((first.mean()[0] - lagged.smoothed(time)?.mean()[0]).abs() < 0.15);

    let folder = tempfile::tempdir().unwrap();
    lagged.filter().save(folder.path().join("walk.ckpt"), b"note")?;
    let (resumed, note) = Filter::resume(Walk, &settings, folder.path().join("walk.ckpt"))?;
    resumed.check_data(table.rows())?;
    assert_eq!((resumed.digest(), note), (lagged.filter().digest(), b"note".to_vec()));

    let (state, observation): (Vec<f64>, Vec<f64>) = Simulator::new(Walk, 1)?.step(&[])?;
    assert_ne!(state, observation);
    let description = ModelFile::load(format!("{DATA}/bearings.toml"))?.build(&[])?.describe();
    assert_eq!(description.covariate_names(), ["dt", "own_north", "own_east"]);
    assert!(
        description.identity().starts_with("model file") && description.state_names().len() == 4
    );
    assert_eq!(description.observation_names(), ["bearing"]);
    let models::Entry { name, equations, parameters, .. } = &models::catalogue()[0];
    assert!(*name == "local-level" && !equations.is_empty() && parameters.len() == 4);

    let mut values = [0.0];
    Rng::new(0).fill_uniform(&mut values);
    assert_eq!(values[0], Rng::new(0).uniform());
    [ln, exp, ln_normal_cdf].iter().for_each(|function: &fn(&mut [f64])| function(&mut values));
    assert!((-0.7..-0.17).contains(&values[0]));
    Ok(())
}

#[test]
fn a_fit_runs_and_is_summarised() -> Result<()> {
    let file = ModelFile::parse("walk.toml", FILE)?;
    let priors = [Prior::new("sd", "uniform(0, 3)")?.start(1.0)];
    let build = |values: &[f64]| file.build(&[(priors[0].name(), values[0])]);
    let filter = Settings::new().proposal(Proposal::Bootstrap);
    let fit = Fit::default().iterations(50).warmup(20).chains(2).particles(50).filter(filter);
    let watch = |Progress { done, total, particles, .. }| {
        assert!(done < total && particles == 50);
        ControlFlow::Continue(())
    };
    let posterior: Posterior = fit.run_watching(build, &priors, &series(), watch)?;
    assert_eq!(posterior, Fit::run(&fit, build, &priors, &series())?);
    assert_eq!((posterior.draws.dim(), posterior.log_likelihoods.dim()), ((2, 50, 1), (2, 50)));
    assert!(
        posterior.names == ["sd"] && posterior.acceptance_rate > 0.0 && posterior.particles == 50
    );
    assert!(
        posterior.log_likelihood_variance.is_some()
            && posterior.refused == 0
            && posterior.refusal.is_none()
    );
    let marginal = &posterior.marginals().unwrap()[0];
    let Marginal { mean, sd, ess, r_hat, .. } = *marginal;
    assert!(mean < marginal.quantile(1.0) && sd > 0.0 && ess > 0.0 && r_hat > 0.9);
    assert!(Marginal::new(Array2::zeros((1, 3)).view()).is_none());
    Ok(())
}

#[test]
fn the_general_step_adapts_and_its_proposal_is_saved() -> Result<()> {
    let (origin, settings) = (Sample::origin(), Adaptation::new().family(OwnFamily));
    let mut update =
        Update::new(&origin, &Walk)?.particles(20_000).seed(1).resampling(Resampling::Systematic);
    let proposal = update.adapt_watching(&settings, |_: usize, _: &AdaptedProposal| ())?;
    let proposal = update.refine(&proposal, &settings)?;
    let Moved { sample, ancestors, log_normaliser, .. } = update.propagate(Some(&proposal))?;
    assert!(log_normaliser.abs() < 0.01 && ancestors == vec![0; 20_000]);
    let saved = serde_json::to_value(&proposal).unwrap();
    assert_eq!(
        AdaptedProposal::deserialize_with_family(saved, OwnFamily).unwrap().family_name(),
        "own"
    );

    let mut update = Update::of_model(&sample, &Walk, Context::new(1, &[]), &[3.0])?;
    let saved = serde_json::to_string(&update.adapt(&Adaptation::new().experts(1))?).unwrap();
    let proposal: AdaptedProposal = serde_json::from_str(&saved).unwrap();
    let Expert { intercept, slopes, covariance, gate_intercept, gate_slopes, .. } =
        proposal.experts().remove(0);
    assert!(
        (intercept[0] + slopes[[0, 0]] - 2.0).abs() < 0.15
            && (covariance[[0, 0]] - 0.5).abs() < 0.15
    );
    assert!(gate_intercept.is_finite() && gate_slopes.len() == 1 && proposal.regresses_on_mean());
    assert!(proposal.log_density(&[1.0], &[2.0])? < 0.0 && proposal.defensive_share() > 0.0);
    assert_eq!(proposal.log_multiplier(&[2.0])? != 0.0, proposal.has_multipliers());
    let fixed = Settings::new().proposal(Proposal::Fixed(Box::new(proposal)));
    assert_eq!(Filter::new(Walk, &fixed)?.run(&series())?.steps[2].experts, 1);
    Ok(())
}

#[test]
fn types_keep_their_traits_and_variants() {
    fn shared<T: Clone + std::fmt::Debug + Send + Sync + Unpin>() {}
    fn value<T: Clone + PartialEq + Send + Sync + UnwindSafe + RefUnwindSafe>() {}
    fn plain<T: Copy + PartialEq>() {}
    fn error<T: std::error::Error + Send + Sync + 'static>() {}
    shared::<(Settings, Proposal, Adaptation, AdaptedProposal, Filter<Arc<Sample>>, Sample)>();
    shared::<(ModelFile, Fit, Prior, Progress, Moved, Rng, Context, Gaussian, StudentT)>();
    value::<(Series, Description, Normal, Run, Replicates, StandardErrors, Posterior, Marginal)>();
    plain::<(Step, Choice, NoEstimate, Resampling, Gates, StepSize, Adjustment)>();
    error::<Error>();
    error::<NoEstimate>();
    use Choice::*;
    let choices =
        [Experts, Own, Bootstrap, Unobserved, NoDensity, NotWorthAdapting, FitNoBetter, FitFailed];
    let names =
        "experts own bootstrap unobserved no-density not-worth-adapting fit-no-better fit-failed";
    assert_eq!(choices.map(Choice::name).join(" "), names);
    let reasons = [NoEstimate::NotRequested, NoEstimate::NotApplicable, NoEstimate::Degenerate];
    assert!(reasons[0] != reasons[1] && Adjustment::default() == Adjustment::Learned);
}
