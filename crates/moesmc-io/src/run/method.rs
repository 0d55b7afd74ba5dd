//! The options that choose how a filter runs, and the settings that they amount to.

use moesmc::Settings;
use moesmc::adapt::{Adaptation, Adjustment, Gates, StepSize, StudentT};
use moesmc::jobs::internal::fail;
use moesmc::jobs::{JobError, JobResult, Message};

#[derive(Clone, Copy, Default, PartialEq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum Proposal {
    /// Experts where they repay their cost
    #[default]
    Auto,
    /// A mixture of experts, fitted at every step
    Experts,
    /// The model's transition
    Bootstrap,
}

impl Proposal {
    pub(super) fn name(self) -> &'static str {
        match self {
            Proposal::Auto => "auto",
            Proposal::Experts => "experts",
            Proposal::Bootstrap => "bootstrap",
        }
    }
}

#[derive(Clone, Copy, Default)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum Resampling {
    #[default]
    Systematic,
    Stratified,
    Residual,
    Multinomial,
}

/// Each field is the option of its name.
#[derive(Clone, Default)]
pub struct Method {
    pub proposal: Proposal,
    pub quasi: bool,
    pub experts: Option<usize>,
    pub student: Option<f64>,
    pub constant_weights: bool,
    pub pooled_covariance: bool,
    pub em_iterations: Option<usize>,
    pub em_draws: Option<(usize, usize)>,
    pub step_size: Option<StepSize>,
    pub no_multipliers: bool,
    pub resampling: Resampling,
    pub resample_below: Option<f64>,
    pub standard_errors: bool,
}

impl Method {
    fn adaptation(&self) -> JobResult<Adaptation> {
        let of_experts = [
            ("experts", self.experts.is_some()),
            ("student", self.student.is_some()),
            ("constant_weights", self.constant_weights),
            ("pooled_covariance", self.pooled_covariance),
            ("em_iterations", self.em_iterations.is_some()),
            ("em_draws", self.em_draws.is_some()),
            ("step_size", self.step_size.is_some()),
        ];
        let is_bootstrap = self.proposal == Proposal::Bootstrap;
        if let Some((option, _)) = of_experts.iter().find(|(_, is_given)| *is_given && is_bootstrap)
        {
            return fail!(
                "`proposal bootstrap` uses no experts; drop {}, or choose `proposal experts`",
                Message::option(option)
            );
        }
        let mut adaptation = Adaptation::new()
            .multipliers(if self.no_multipliers { Adjustment::None } else { Adjustment::Learned })
            .gates(if self.constant_weights { Gates::Constant } else { Gates::Logistic })
            .pooled_covariance(self.pooled_covariance)
            .step_size(self.step_size.unwrap_or_default());
        adaptation = self.experts.into_iter().fold(adaptation, Adaptation::experts);
        adaptation = self.em_iterations.into_iter().fold(adaptation, Adaptation::iterations);
        if let Some((first, each)) = self.em_draws {
            adaptation = adaptation.draws(first, each);
        }
        let family = self.student.map(StudentT::new).transpose();
        let family = family.map_err(|it| JobError::from(it).at(Message::option("student")))?;
        Ok(family.into_iter().fold(adaptation, Adaptation::family))
    }

    pub(super) fn settings(&self) -> JobResult<Settings> {
        let settings = Settings::new()
            .adaptation(self.adaptation()?)
            .quasi(self.quasi)
            .standard_errors(self.standard_errors)
            .proposal(match self.proposal {
                Proposal::Auto => moesmc::Proposal::Auto,
                Proposal::Experts => moesmc::Proposal::Experts,
                Proposal::Bootstrap => moesmc::Proposal::Bootstrap,
            })
            .resampling(match self.resampling {
                Resampling::Systematic => moesmc::Resampling::Systematic,
                Resampling::Stratified => moesmc::Resampling::Stratified,
                Resampling::Residual => moesmc::Resampling::Residual,
                Resampling::Multinomial => moesmc::Resampling::Multinomial,
            });
        Ok(self.resample_below.into_iter().fold(settings, Settings::resample_below))
    }
}
