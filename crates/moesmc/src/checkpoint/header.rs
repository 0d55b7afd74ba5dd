//! Everything in a checkpoint but the particles.

use super::learning;
use crate::filter::genealogy::{Genealogy, Generation};
use crate::filter::identity::identity;
use crate::filter::state::State;
use crate::identity::{Identity, write_identity};
use moesmc_core::codec::{Decoder, Encoder};
use moesmc_core::hash::Hash;
use moesmc_core::wire::Wire;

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

pub fn identity_of(state: &State) -> Identity {
    identity(&state.shape.description, state.current.dim(), &state.settings)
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
    state.watch.put(&mut encoder);
    encoder.0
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
    if version >= 3 {
        state.watch = Wire::take(decoder)?;
    }
    decoder.0.is_empty().then_some(note)
}
