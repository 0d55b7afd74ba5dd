//! The identity of a filter's run.

use super::settings::{Proposal, Settings};
use crate::adapt::bytes::write_mixture;
use crate::adapt::proposal::AdaptedProposal;
use crate::adapt::settings::{Adjustment, Draws, StepSize};
use crate::error::Result;
use crate::identity::Identity;
use crate::interface::description::Description;
use crate::interface::model::Model;
use crate::interface::shape::Shape;
use crate::interface::units::of_series;
use crate::series::Series;
use moesmc_core::codec::Encoder;
use moesmc_core::hash::Hash;
use moesmc_engine::resample::Resampling;

/// What a run depends on, as names and values. The spellings are part of the format.
pub fn identity(description: &Description, dim: usize, settings: &Settings) -> Identity {
    let adaptation = &settings.adaptation;
    let or_auto = |value: Option<String>| value.unwrap_or_else(|| "auto".into());
    let count = |value: Option<usize>| or_auto(value.map(|value| value.to_string()));
    let proposal = match &settings.proposal {
        Proposal::Auto => "auto".into(),
        Proposal::Experts => "experts".into(),
        Proposal::Bootstrap => "bootstrap".into(),
        Proposal::Own => "own".into(),
        Proposal::Fixed(proposal) => {
            format!("fixed {} {:08x}", proposal.family_name(), checksum([&**proposal]))
        }
        Proposal::Planned(plan) => format!("planned {:08x}", checksum(plan.proposals())),
    };
    let resampling = match settings.resampling {
        Resampling::Systematic if settings.quasi => "quasi-random",
        Resampling::Systematic => "systematic",
        Resampling::Stratified => "stratified",
        Resampling::Residual => "residual",
        _ => "multinomial",
    };
    let draws = match adaptation.draws {
        Draws::Auto => None,
        Draws::Fixed { first, each } => Some(format!("{first} then {each}")),
        Draws::Share(share) => Some(format!("share {share}")),
    };
    let step_size = match adaptation.step_size {
        StepSize::Auto => None,
        StepSize::Constant(step) => Some(step.to_string()),
        StepSize::Decreasing => Some("decreasing".into()),
    };
    let multipliers = match adaptation.multipliers {
        Adjustment::Learned => "learned",
        Adjustment::None => "none",
        Adjustment::Own => "own",
    };
    let replicate = match settings.part {
        0 => settings.replicate.to_string(),
        part => format!("{} of series {part}", settings.replicate),
    };
    let steps = settings.adapt_at.as_ref().map(|steps| {
        format!(
            "{:016x}",
            steps.iter().fold(Hash::default(), |hash, &step| hash.word(step as u64)).0
        )
    });
    vec![
        ("model", description.identity().to_owned()),
        ("state dimension", dim.to_string()),
        ("particles", settings.particles.to_string()),
        ("seed", settings.seed.to_string()),
        ("replicate", replicate),
        ("proposal", proposal),
        ("resampling", resampling.into()),
        (
            "resampling threshold",
            or_auto(settings.resample_below.map(|fraction| fraction.to_string())),
        ),
        ("standard errors", settings.standard_errors.to_string()),
        ("adapted steps", or_auto(steps)),
        ("experts", count(adaptation.experts)),
        ("iterations", count(adaptation.iterations)),
        ("starts", count(adaptation.starts)),
        ("draws", or_auto(draws)),
        ("step size", or_auto(step_size)),
        ("logistic gates", adaptation.structure.logistic.to_string()),
        ("pooled covariance", adaptation.structure.pooled.to_string()),
        ("family", adaptation.family.name()),
        ("defensive share", or_auto(adaptation.defensive_share.map(|share| share.to_string()))),
        ("multipliers", multipliers.into()),
    ]
}

/// What runs of `model` on the whole `series` depend on.
pub fn identity_on(model: &dyn Model, series: &Series, settings: &Settings) -> Result<Identity> {
    let mut data = Hash::default();
    for part in 0..series.part_count() {
        let shape = Shape::of(of_series(model, part, series.part_count())?)?;
        let add = |hash, (observed, known)| shape.hash_row(hash, observed, known);
        data = series.rows_of(part).fold(data.word(part as u64), add);
    }
    let mut identity = identity(&model.describe(), model.dim(), settings);
    identity.push(("data", format!("{} rows, {:016x}", series.len(), data.0)));
    Ok(identity)
}

/// What tells some proposals from others.
fn checksum<'a>(proposals: impl IntoIterator<Item = &'a AdaptedProposal>) -> u32 {
    let mut encoder = Encoder::default();
    for proposal in proposals {
        write_mixture(&mut encoder, &proposal.mixture);
        encoder.float(proposal.share);
        encoder.list(&proposal.multiplier, |encoder, multiplier| {
            multiplier.terms.iter().for_each(|term| encoder.floats(&term.coefficients))
        });
        let tosses = proposal.noise.iter().flat_map(|noise| &noise.tosses);
        tosses.flat_map(|it| &it.entries).for_each(|it| encoder.floats(&it.running_chances));
    }
    crc32fast::hash(&encoder.0)
}
