//! The reasons to doubt a fit.

use crate::fit::posterior::{Marginal, Mode, Obstacle, Posterior};
use crate::message::lists::listed;
use crate::message::numbers::significant;
use crate::message::text::{Message, message};
use crate::message::warning::{JobWarning, WarningKind};

/// Chains disagree above this R̂. By chance alone it is about 1 + 4/ESS, so the 1.01 of Vehtari and
/// others would doubt every other sound fit with 400 effective draws.
const MOST_R_HAT: f64 = 1.02;
/// Fewer effective draws than this, in the bulk or the tails, give no summary worth reading.
const LEAST_ESS: f64 = 100.0;
/// Chains stick above this variance of the log-likelihood.
const MOST_VARIANCE: f64 = 4.0;

/// One warning for all the `parameters` whose chains disagree, and one for the others that have few
/// effective draws. Each has its name, its R̂ and its least ESS. The first gives any `cause`.
fn mixing_warnings(
    parameters: Vec<(&str, f64, f64)>,
    mut cause: Option<Message>,
) -> impl Iterator<Item = JobWarning> {
    let (mut apart, mut few): (Vec<_>, Vec<_>) =
        parameters.into_iter().partition(|&(_, r_hat, _)| r_hat > MOST_R_HAT);
    few.retain(|&(_, _, ess)| ess < LEAST_ESS);
    apart.sort_by(|a, b| b.1.total_cmp(&a.1));
    few.sort_by(|a, b| a.2.total_cmp(&b.2));
    let disagreeing = apart.first().map(|&(worst, ..)| {
        let figures = apart.iter().map(|it| format!("{} (R-hat {:.3})", it.0, it.1));
        let remedy = cause.take().unwrap_or(message!("raise `iterations`, or narrow the priors"));
        let message = message!("the chains disagree on {}; {}", listed(figures), remedy);
        JobWarning::new(WarningKind::ChainsDisagree, message).about(worst)
    });
    let short = few.first().map(|&(worst, ..)| {
        let figures = few.iter().map(|it| format!("{} (ESS {:.0})", it.0, it.2));
        let remedy = cause.unwrap_or(message!("raise `iterations`"));
        let message = message!("there are few effective draws of {}; {}", listed(figures), remedy);
        JobWarning::new(WarningKind::FewDraws, message).about(worst)
    });
    disagreeing.into_iter().chain(short)
}

/// Why the chains of a `posterior` could not mix, and what to change.
fn cause(posterior: &Posterior) -> Option<Message> {
    Some(match posterior.obstacle? {
        Obstacle::NoSurvey => message!(
            "the posterior could not be learned first, which needs a warm-up and a model whose \
             twin follows all its noise, so the chains could only walk; that is slow with many \
             parameters, so fix some with `set`, or raise `iterations` and `warmup` tenfold"
        ),
        Obstacle::Shape => message!(
            "the posterior is too far from any mixture for the chains to jump, as on a curved \
             ridge; see the report's pairs, and then narrow those priors or fix one with `set`"
        ),
    })
}

/// The warning of several modes, with the parameter that best tells the first two apart.
fn of_modes(posterior: &Posterior, marginals: &[Marginal]) -> Option<JobWarning> {
    let [first, second, ..] = &posterior.modes[..] else { return None };
    let gap = |&k: &usize| (first.means[k] - second.means[k]).abs() / marginals[k].sd;
    let k =
        (0..marginals.len()).filter(|k| gap(k) > 0.0).max_by(|a, b| gap(a).total_cmp(&gap(b)))?;
    let name = &posterior.names[k];
    let told = |mode: &Mode| {
        format!(
            "{}% near {name} = {}",
            significant(100.0 * mode.mass, 2),
            significant(mode.means[k], 3)
        )
    };
    let message = message!(
        "the posterior has {} modes: {}; each summary spans them all",
        posterior.modes.len(),
        listed(posterior.modes.iter().map(told))
    );
    Some(JobWarning::new(WarningKind::SeveralModes, message).about(name))
}

pub(super) fn warnings(posterior: &Posterior, marginals: &[Marginal]) -> Vec<JobWarning> {
    let variance = posterior.log_likelihood_variance.filter(|&it| it > MOST_VARIANCE);
    let named = posterior.names.iter().zip(marginals);
    let mixing = mixing_warnings(
        named.map(|(name, it)| (&**name, it.r_hat, it.ess.min(it.tail_ess))).collect(),
        cause(posterior).filter(|_| variance.is_none()),
    );
    let strayed = (posterior.strayed > 0).then(|| {
        let message = message!(
            "in {} runs, adapted draws took the model out of range, which can bias the posterior; \
             keep its expressions in range, or choose `proposal bootstrap`",
            posterior.strayed
        );
        JobWarning::new(WarningKind::Strayed, message)
    });
    let noisy = variance.map(|variance| {
        let message = message!(
            "the log-likelihood is so noisy (variance {}) that the chains stick; raise `particles`",
            significant(variance, 2)
        );
        JobWarning::new(WarningKind::NoisyLikelihood, message)
    });
    let refused = posterior.refusal.as_ref().map(|refusal| {
        let message = message!(
            "{} proposals were rejected because the model failed there, as in: {}",
            posterior.refused,
            refusal
        );
        JobWarning::new(WarningKind::Refused, message)
    });
    mixing
        .chain(of_modes(posterior, marginals))
        .chain(noisy)
        .chain(refused)
        .chain(strayed)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn disagreement_is_told_before_few_draws() {
        let kinds = |r_hat, ess| -> Vec<_> {
            mixing_warnings(vec![("rho", r_hat, ess)], None).map(|warning| warning.kind()).collect()
        };
        assert_eq!(kinds(1.015, 400.0), []);
        assert_eq!(kinds(1.015, 90.0), [WarningKind::FewDraws]);
        assert_eq!(kinds(f64::INFINITY, 90.0), [WarningKind::ChainsDisagree]);
    }

    #[test]
    fn forty_parameters_make_one_warning_that_starts_with_the_worst() {
        let mut parameters = vec![("b", 1.1, 50.0); 40];
        parameters[17] = ("worst", 1.5, 50.0);
        let warnings: Vec<JobWarning> = mixing_warnings(parameters, None).collect();
        assert_eq!((warnings.len(), warnings[0].subject()), (1, Some("worst")));
        let text = warnings[0].to_string();
        assert!(
            text.contains("on worst (R-hat 1.500), b") && text.contains("and 34 more"),
            "{text}"
        );
    }
}
