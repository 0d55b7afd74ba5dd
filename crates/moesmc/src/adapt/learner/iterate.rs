//! Online EM: the paper's Algorithms 1 and 2.

use super::{Learner, MIXTURE, Watcher};
use crate::adapt::settings::StepSize;
use crate::tuning::tuning;
use moesmc_core::experts::Mixture;
use moesmc_core::learning::{Averages, Statistics};
use moesmc_engine::Fault;

tuning! {
    /// EM as a whole is worth 4.9× to a filter, and 160× on growth.
    const EM;

    /// The most iterations, unless the user sets them.
    most_iterations: usize = 12,
    /// EM goes on while an iteration lowers the divergence by this many nats and this share of it.
    least_fall: f64 = 0.01,
    least_relative_fall: f64 = 0.1,
    /// What an automatic step size keeps of the earlier iterations' ESS. More averages out noise,
    /// and holds on to draws from poorer mixtures.
    memory: f64 = 0.4,
    /// The power of ℓ in [`StepSize::Decreasing`].
    decay: f64 = -0.6,
    /// The work of the gate's Newton step, for each entry of its Hessian.
    hessian_work: f64 = 2.0,
}

impl Learner<'_, '_> {
    /// Iterates from `mixture`, and from the `averages` of its start if it has any.
    pub(super) fn iterate(
        &mut self,
        mut mixture: Mixture,
        mut averages: Option<Averages>,
        watcher: &mut Watcher,
    ) -> Result<Mixture, Fault> {
        self.budget.experts = mixture.experts.len();
        let (structure, draws) = (self.settings.structure, self.budget.iteration());
        let (mut last_divergence, mut log_tilt) = (f64::INFINITY, 0.0);
        for _ in 0..self.budget.iterations().unwrap_or(EM.most_iterations) {
            let statistics =
                self.stage.statistics(&mixture, self.share, structure.logistic, draws)?;
            self.iterations += 1;
            self.work += m_step_work(&mixture);
            if statistics.weights.sum > 0.0 {
                let averages = self.absorb(&mut averages, &statistics, &mixture, &mut log_tilt);
                mixture = averages.maximise(&mixture, structure).unwrap_or(mixture);
            }
            self.show(&mixture, watcher);

            let divergence = statistics.weights.divergence(draws);
            let hoped = last_divergence - EM.least_fall - EM.least_relative_fall * divergence;
            if self.budget.iterations().is_none() && divergence > hoped {
                break;
            }
            last_divergence = divergence;
        }
        Ok(mixture)
    }

    /// Takes an iteration's statistics into the running averages, with this iteration's step size.
    /// `log_tilt` is the log of the mean multiplier that the averages were last scaled to.
    fn absorb<'v>(
        &self,
        averages: &'v mut Option<Averages>,
        statistics: &Statistics,
        mixture: &Mixture,
        log_tilt: &mut f64,
    ) -> &'v Averages {
        let ess = statistics.weights.ess();
        let old_tilt = std::mem::replace(log_tilt, self.stage.log_mean_multiplier());
        let Some(averages) = averages else {
            let log_constant = statistics.log_mean_weight();
            return averages.insert(Averages::new(statistics, mixture, log_constant, ess));
        };
        // The running constant is a mean weight, so it follows the scale of the multipliers.
        averages.log_constant += old_tilt - *log_tilt;
        let step = match self.settings.step_size {
            StepSize::Auto => ess / (ess + EM.memory * averages.ess()),
            StepSize::Constant(step) => step,
            StepSize::Decreasing => libm::pow((self.iterations + 1) as f64, EM.decay),
        };
        averages.update(statistics, mixture, step);
        averages
    }
}

fn m_step_work(mixture: &Mixture) -> f64 {
    MIXTURE.expert_work * mixture.experts.len() as f64
        + EM.hessian_work * mixture.gate.len().pow(2) as f64
}
