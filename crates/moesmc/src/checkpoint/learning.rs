//! What learning carries from step to step, as a checkpoint's header has it.
//!
//! The format has three slots that nothing reads: a habit, a single expert and a flag for pruning.
//! They are written empty, and passed over.

use crate::adapt::bytes::{read_mixture, write_mixture};
use crate::adapt::noise::Noise;
use crate::adapt::warm::WarmStart;
use crate::filter::foresight::Scout;
use crate::filter::ledger::{Ledger, Mean, Record};
use crate::filter::state::State;
use crate::sample::Sample;
use moesmc_core::codec::{Decoder, Encoder};
use moesmc_core::learning::Coupling;
use ndarray::{ArrayView1, ArrayView2};

/// A false flag, or an empty list.
const EMPTY: u64 = 0;

fn write_ledger(encoder: &mut Encoder, ledger: &Ledger) {
    let [regression, mixture] = ledger.records;
    encoder.floats(&[
        ledger.rows,
        ledger.spent_variance,
        ledger.spent_cost,
        regression.cost,
        mixture.cost,
    ]);
    for mean in
        [ledger.bootstrap, ledger.sharpness, ledger.selection, regression.left, mixture.left]
    {
        encoder.floats(&[mean.total, mean.weight]);
    }
    encoder.word(EMPTY);
}

fn read_ledger(decoder: &mut Decoder) -> Option<Ledger> {
    let [rows, spent_variance, spent_cost, first_cost, second_cost] = decoder.array()?;
    let mut mean = || {
        decoder.array().map(|[total, weight]| Mean { total, weight }).filter(|it| it.weight > 0.0)
    };
    let (bootstrap, sharpness, selection) = (mean()?, mean()?, mean()?);
    let records =
        [Record { left: mean()?, cost: first_cost }, Record { left: mean()?, cost: second_cost }];
    let _habit = decoder.flag()?;
    Some(Ledger { rows, spent_variance, spent_cost, bootstrap, sharpness, selection, records })
}

fn write_noise(encoder: &mut Encoder, noise: &Noise) {
    encoder.list([noise.initial, noise.draws, noise.orders, noise.coins], Encoder::count);
    encoder.word(noise.centred.into());
    encoder.list(noise.logged.iter().map(|&logged| logged.into()), Encoder::word);
}

fn read_noise(decoder: &mut Decoder, state: &State) -> Option<Noise> {
    let [initial, draws, orders, coins] = decoder.list(Decoder::count)?.try_into().ok()?;

    let noise = Noise {
        initial,
        draws,
        orders,
        coins,
        centred: decoder.flag()?,
        logged: decoder.list(Decoder::flag)?,
        ..Noise::default()
    };
    noise.is_valid(state.current.dim()).then_some(noise)
}

fn write_scout(encoder: &mut Encoder, Scout(cloud): &Scout) {
    let state = |k: usize| cloud.state(k / cloud.dim(), k % cloud.dim());
    encoder.list((0..cloud.count() * cloud.dim()).map(state), Encoder::float);
    encoder.list((0..cloud.count()).map(|index| cloud.log_weight(index)), Encoder::float);
}

fn read_scout(decoder: &mut Decoder, state: &State) -> Option<Scout> {
    let states = decoder.floats()?;
    let log_weights = decoder.list(|decoder| decoder.word().map(f64::from_bits))?;
    let dim = if state.time == 0 { 0 } else { state.current.dim() };
    let states = ArrayView2::from_shape((log_weights.len(), dim), &states).ok()?;
    Some(Scout(Sample::new(states, ArrayView1::from(&log_weights)).ok()?.0))
}

pub fn write(encoder: &mut Encoder, state: &State) {
    write_ledger(encoder, &state.ledger);
    encoder.word(EMPTY);
    encoder.list(&state.warm.several, write_mixture);
    encoder.word(EMPTY);
    encoder.word((state.warm.lessons.coupling == Coupling::Full).into());
    encoder.word(state.warm.lessons.is_rugged.into());
    encoder.word(state.warm.lessons.was_exact.into());
    encoder.list(&state.warm.noise, write_noise);
    encoder.list(&state.scout, write_scout);
}

fn read_mixtures(decoder: &mut Decoder, state: &State) -> Option<WarmStart> {
    let mut mixture = || {
        decoder.optional(|decoder| {
            read_mixture(decoder, state.current.dim(), &state.settings.adaptation)
        })
    };
    let (_single, several) = (mixture()?, mixture()?);
    let _prunes = decoder.flag()?;
    Some(WarmStart { several, ..WarmStart::default() })
}

pub fn read(decoder: &mut Decoder, state: &mut State) -> Option<()> {
    state.ledger = read_ledger(decoder)?;
    state.warm = read_mixtures(decoder, state)?;
    state.warm.lessons.coupling = if decoder.flag()? { Coupling::Full } else { Coupling::Diagonal };
    state.warm.lessons.is_rugged = decoder.flag()?;
    state.warm.lessons.was_exact = decoder.flag()?;
    state.warm.noise = decoder.optional(|decoder| read_noise(decoder, state))?;
    state.scout = decoder.optional(|decoder| read_scout(decoder, state))?;
    Some(())
}

/// Version 1 kept sums for eleven thresholds of χ², and had no regression, noise or scout. What it
/// had spent and seen carries over, and the learners are yet to be tried.
pub fn read_version_1(decoder: &mut Decoder, state: &mut State) -> Option<()> {
    const THRESHOLDS: usize = 11;
    let [rows, sharpness, _adapted_variance, _adapted_cost] = decoder.array()?;
    let [spent_variance, spent_cost] = decoder.array()?;
    let _adapted_rows: [f64; THRESHOLDS] = decoder.array()?;
    let [.., bootstrap]: [f64; THRESHOLDS] = decoder.array()?;
    if rows > 0.0 {
        let [bootstrap, sharpness] =
            [bootstrap, sharpness].map(|total| Mean { total, weight: rows });
        state.ledger =
            Ledger { rows, spent_variance, spent_cost, bootstrap, sharpness, ..Ledger::default() };
    }
    state.warm = read_mixtures(decoder, state)?;
    state.scout.take_if(|_| state.time > 0);
    Some(())
}
