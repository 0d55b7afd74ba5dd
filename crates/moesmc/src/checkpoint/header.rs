//! Everything in a checkpoint but the particles.

use super::learning::{self, write_mixture};
use crate::adapt::{AdaptedProposal, Adjustment, Draws, StepSize};
use crate::filter::{Genealogy, Generation, State};
use crate::interface::Shape;
use crate::{Description, Model, Proposal, Resampling, Result, Series, Settings};
use moesmc_core::codec::{Decoder, Encoder};

use moesmc_core::hash::Hash;

pub type Identity = Vec<(&'static str, String)>;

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

fn write_genealogy(encoder: &mut Encoder, genealogy: &Genealogy) {
    encoder.float(genealogy.settled);
    encoder.word(genealogy.degenerate.into());
    encoder.list(&genealogy.generations, |encoder, generation| {
        encoder.count(generation.born);
        encoder.float(generation.correction);
        encoder.list(generation.bounds.iter().copied(), Encoder::count);
    });
}

fn read_genealogy(decoder: &mut Decoder, state: &State) -> Option<Genealogy> {
    let read_generation = |decoder: &mut Decoder| {
        let (born, correction) = (decoder.count()?, decoder.float()?);
        let bounds = decoder.list(Decoder::count)?;
        let covers = bounds.first() == Some(&0) && bounds.last() == Some(&state.settings.particles);
        let valid = covers && bounds.is_sorted() && born <= state.time;
        valid.then_some(Generation { born, correction, bounds })
    };
    let (settled, degenerate) = (decoder.float()?, decoder.word()? != 0);
    let generations = decoder.list(read_generation)?;
    (1..=2).contains(&generations.len()).then_some(Genealogy { settled, degenerate, generations })
}

/// What runs of `model` on the whole `series` depend on.
pub fn identity_on(model: &dyn Model, series: &Series, settings: &Settings) -> Result<Identity> {
    let (shape, mut data) = (Shape::of(model)?, Hash::default());
    for part in 0..series.part_count() {
        let add = |hash, (observed, known)| shape.hash_row(hash, observed, known);
        data = series.rows_of(part).fold(data.word(part as u64), add);
    }
    let mut identity = identity(&shape.description, model.dim(), settings);
    identity.push(("data", format!("{} rows, {:016x}", series.len(), data.0)));
    Ok(identity)
}

pub fn identity_of(state: &State) -> Identity {
    identity(&state.shape.description, state.current.dim(), &state.settings)
}

pub fn write_identity(encoder: &mut Encoder, identity: Identity) {
    encoder.list(identity, |encoder, (name, value)| {
        encoder.bytes(name.as_bytes());
        encoder.bytes(value.as_bytes());
    });
}

pub fn write(state: &State, note: &[u8]) -> Vec<u8> {
    let mut encoder = Encoder::default();
    write_identity(&mut encoder, identity_of(state));
    encoder.bytes(note);
    encoder.count(state.time);
    encoder.float(state.log_likelihood);
    encoder.word(state.data_hash.0);

    learning::write(&mut encoder, state);
    encoder.list(&state.genealogy, write_genealogy);
    if state.shape.is_timed() {
        encoder.list(state.now, Encoder::float);
    }
    encoder.0
}

/// Why the header's run is not the one with this `identity`, if it is not.
pub fn read_mismatch(decoder: &mut Decoder, identity: Identity) -> Option<Option<String>> {
    let saved = decoder.list(|decoder| Some((decoder.text()?, decoder.text()?)))?;
    for (name, now) in identity {
        let then = saved.iter().find(|entry| entry.0 == name)?.1;
        if then != now {
            let kind = match name {
                "model" | "state dimension" => "another model",
                "data" => "other data",
                _ => "other settings",
            };
            return Some(Some(format!(
                "it was made with {kind}: its {name} is '{then}', and this run's is '{now}'"
            )));
        }
    }
    Some(None)
}

/// Reads the rest of the header into `state`, and returns the note.
pub fn read(decoder: &mut Decoder, state: &mut State, version: u32) -> Option<Vec<u8>> {
    let note = decoder.bytes()?.to_vec();
    state.time = decoder.count().filter(|&time| time < usize::MAX / 2)?;
    // Finite increments can add up to −∞.
    state.log_likelihood = decoder.log()?;
    state.data_hash = Hash(decoder.word()?);

    if version == 1 {
        learning::read_version_1(decoder, state)?
    } else {
        learning::read(decoder, state)?
    };
    let genealogy = decoder.optional(|decoder| read_genealogy(decoder, state))?;
    if genealogy.is_some() != state.genealogy.is_some() {
        return None;
    }
    state.genealogy = genealogy;
    if state.shape.is_timed() {
        let now = decoder.optional(Decoder::float)?;
        state.now = (now.is_some() == (state.time > 0)).then_some(now)?;
    }
    decoder.0.is_empty().then_some(note)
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
    }
    crc32fast::hash(&encoder.0)
}
