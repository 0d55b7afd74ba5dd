//! What the engine asks of a problem, and what it reports when the answer is unusable.

use moesmc_core::codec::{Decoder, Encoder};
use moesmc_core::kernels::linear::first_invalid;
use moesmc_core::strip::pad_with_first;
use moesmc_core::wire::Wire;
use moesmc_core::{Rng, Strip};
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// The ancestors of a block.
#[derive(Clone, Copy, Debug)]
pub struct Parents<'a> {
    /// One strip per coordinate.
    pub states: &'a [Strip],
    /// The transition's mean at each, where it is already known.
    pub means: Option<&'a [Strip]>,
    /// How many there are.
    pub len: usize,
}

impl<'a> Parents<'a> {
    /// What experts regress on: the means if there are any, or else the states.
    pub fn regressors(&self) -> &'a [Strip] {
        self.means.unwrap_or(self.states)
    }
}

/// An unnormalised kernel l(x, x̃) = prior(x, x̃) · potential(x, x̃), a block at a time.
///
/// The caller asks only for what the problem can do, so the optional methods may be left undone.
pub trait Target: Sync {
    /// The dimension of x̃.
    fn dim(&self) -> usize;
    /// Draws from the prior.
    fn sample_prior(&self, parents: Parents, rng: &mut Rng, out: &mut [Strip]);
    /// The same, made as far as it can be from a strip of standard `normals` for each coordinate.
    /// It adds to `log_factors` for any draw whose law is then not quite the prior's.
    fn sample_prior_from(
        &self,
        parents: Parents,
        _normals: &[Strip],
        rng: &mut Rng,
        out: &mut [Strip],
        _log_factors: &mut Strip,
    ) {
        self.sample_prior(parents, rng, out);
    }
    /// The log of the prior's density.
    fn log_prior(&self, parents: Parents, states: &[Strip], out: &mut Strip);
    /// The log of the potential.
    fn log_potential(&self, parents: Parents, states: &[Strip], out: &mut Strip);
    /// How many of the last coordinates stand only for an outcome, by their sign.
    fn coins(&self) -> usize {
        0
    }

    /// The dimension of the new state, if what is drawn is only the noise behind it.
    fn realised_dim(&self) -> Option<usize> {
        None
    }

    /// Turns `noise` into states, which are what the potential is then shown. It writes the log of
    /// a further factor of the potential.
    fn realise(
        &self,
        _parents: Parents,
        _noise: &[Strip],
        _rng: &mut Rng,
        _states: &mut [Strip],
        _log_factors: &mut Strip,
    ) {
    }

    /// The time that a draw takes, relative to one of a simple model of the same dimension.
    fn cost(&self) -> f64 {
        1.0
    }
    /// Whether [`Target::means`] works.
    fn has_means(&self) -> bool {
        false
    }
    /// Whether they are so dear as to be worth storing for every ancestor.
    fn stores_means(&self) -> bool {
        self.has_means() && self.cost() >= crate::cost::WORTH_STORING_MEANS
    }

    /// What experts regress on in place of each ancestor, such as the prior's mean there.
    fn means(&self, _parents: Parents, _out: &mut [Strip]) {}
    /// Draws from the problem's own proposal, and writes the log-density of each draw.
    fn sample_guide(
        &self,
        _parents: Parents,
        _rng: &mut Rng,
        _out: &mut [Strip],
        _log_density: &mut Strip,
    ) {
    }
    /// The log of the problem's own multipliers.
    fn log_multipliers(&self, _parents: Parents, _out: &mut Strip) {}
}

/// The user's code that was running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    /// [`Target::means`].
    Mean,
    /// [`Target::sample_prior`].
    SamplePrior,
    /// [`Target::log_prior`].
    LogPrior,
    /// [`Target::log_potential`].
    LogPotential,
    /// [`Target::sample_guide`].
    Guide,
    /// [`Target::log_multipliers`].
    Multiplier,
    /// The experts' family.
    Family,
}

/// Why a pass failed.
#[derive(Clone, Debug)]
pub enum Fault {
    /// The user's code gave this value for this particle.
    Value(Call, usize, f64),
    /// The user's code panicked at this particle, with this message.
    Panic(Call, usize, String),
    /// Every ancestor's multiplier is zero.
    NoAncestor,
    /// The prior's density is not that of its sampler.
    WrongDensity,
    /// The allocator refused this many bytes.
    Memory(u64),
}

impl Wire for Call {
    fn put(&self, encoder: &mut Encoder) {
        encoder.count(*self as usize);
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        use Call::*;
        let number = decoder.count()?;
        [Mean, SamplePrior, LogPrior, LogPotential, Guide, Multiplier, Family]
            .into_iter()
            .find(|&call| call as usize == number)
    }
}

impl Wire for Fault {
    fn put(&self, encoder: &mut Encoder) {
        match self.clone() {
            Fault::Value(call, particle, value) => (0u32, (call, (particle, value))).put(encoder),
            Fault::Panic(call, particle, message) => {
                (1u32, (call, (particle, message))).put(encoder)
            }
            Fault::NoAncestor => 2u32.put(encoder),
            Fault::WrongDensity => 3u32.put(encoder),
            Fault::Memory(bytes) => (4u32, bytes).put(encoder),
        }
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        Some(match decoder.word()? {
            0 => Fault::Value(Call::take(decoder)?, decoder.count()?, f64::take(decoder)?),
            1 => Fault::Panic(Call::take(decoder)?, decoder.count()?, String::take(decoder)?),
            2 => Fault::NoAncestor,
            3 => Fault::WrongDensity,
            _ => Fault::Memory(decoder.word()?),
        })
    }
}

impl From<crate::OutOfMemory> for Fault {
    fn from(error: crate::OutOfMemory) -> Self {
        Fault::Memory(error.0)
    }
}

impl Fault {
    /// Renumbers the particle, from its lane in a block to its place in a larger whole.
    #[must_use]
    pub fn renumber(mut self, place: impl FnOnce(usize) -> usize) -> Self {
        if let Fault::Value(_, particle, _) | Fault::Panic(_, particle, _) = &mut self {
            *particle = place(*particle);
        }
        self
    }
}

thread_local! {
    static UNWOUND_AT: Cell<usize> = const { Cell::new(0) };
}

/// Runs `work` on lanes 0 to `len`, so that a panic in it is reported with its lane.
#[inline(always)]
pub fn each_lane(len: usize, mut work: impl FnMut(usize)) {
    struct Marker(usize);
    impl Drop for Marker {
        fn drop(&mut self) {
            UNWOUND_AT.set(self.0);
        }
    }
    for lane in 0..len.min(moesmc_core::BLOCK) {
        let marker = Marker(lane);
        work(lane);
        std::mem::forget(marker);
    }
}

/// Runs the user's code, and turns a panic into a fault.
pub fn guard<T>(call: Call, work: impl FnOnce() -> T) -> Result<T, Fault> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|payload| {
        let text = payload
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(payload.downcast_ref::<&str>().copied());
        Fault::Panic(call, UNWOUND_AT.take(), text.unwrap_or("no message").to_owned())
    })
}

/// Runs code that writes states, checks that they are finite, and pads them.
pub fn checked_states(
    call: Call,
    out: &mut [Strip],
    len: usize,
    write: impl FnOnce(&mut [Strip]),
) -> Result<(), Fault> {
    guard(call, || write(out))?;
    pad_with_first(out, len);
    let invalid = out
        .iter()
        .filter_map(|strip| first_invalid(strip, len, f64::MIN).map(|lane| (lane, strip[lane])));
    invalid
        .min_by_key(|&(lane, _)| lane)
        .map_or(Ok(()), |(lane, value)| Err(Fault::Value(call, lane, value)))
}

/// Runs code that writes logs, checks that none is NaN or +∞, and pads them with −∞.
pub fn checked_logs(
    call: Call,
    out: &mut Strip,
    len: usize,
    write: impl FnOnce(&mut Strip),
) -> Result<(), Fault> {
    guard(call, || write(out))?;
    out.pad(len, f64::NEG_INFINITY);
    first_invalid(out, len, f64::NEG_INFINITY)
        .map_or(Ok(()), |lane| Err(Fault::Value(call, lane, out[lane])))
}
