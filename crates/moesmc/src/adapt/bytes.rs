//! A mixture as checkpoints hold it.

use super::settings::Adaptation;
use moesmc_core::codec::{Decoder, Encoder};
use moesmc_core::experts::{Frame, Mixture};

pub fn write_mixture(encoder: &mut Encoder, mixture: &Mixture) {
    for frame in [&mixture.regressor_frame, &mixture.state_frame] {
        encoder.floats(&frame.centre);
        encoder.floats(&frame.scale);
    }
    encoder.list(&mixture.experts, |encoder, expert| {
        encoder.floats(expert.regression());
        encoder.floats(expert.factor());
    });
    encoder.floats(&mixture.gate);
    encoder.float(mixture.even_share);
}

pub fn read_mixture(
    decoder: &mut Decoder,
    regressors: usize,
    adaptation: &Adaptation,
) -> Option<Mixture> {
    let mut frame = || Frame::checked(decoder.floats()?, decoder.floats()?);
    let frames = [frame().filter(|frame| frame.dim() == regressors)?, frame()?];
    let experts = decoder.list(|decoder| Some((decoder.floats()?, decoder.floats()?)))?;
    Mixture::checked(
        frames,
        adaptation.family.clone(),
        experts,
        decoder.floats()?,
        decoder.float()?,
    )
}
