//! Serving a model chosen numbers in place of its random ones.
//!
//! A simulator is a function F(x, ε) of standard normal noise. While an [`Rng`](crate::Rng) follows
//! a script, each particle's k-th draw is made from its k-th scripted ε, and any further draws are
//! fresh. A proposal can so choose ε, whatever the model does with it.

use crate::strip::{BLOCK, Strip, scratch_strips};

/// The values that a script has for one kind of draw.
#[derive(Clone, Debug, Default)]
pub struct Slots {
    /// One strip for each slot, and perhaps more.
    strips: Vec<Strip>,
    count: usize,
    /// How many the present particle, or block, has asked for.
    asked: usize,
    most_asked: usize,
}

impl Slots {
    /// Starts again with `count` slots, and returns their strips to fill.
    pub fn reset(&mut self, count: usize) -> &mut [Strip] {
        (self.count, self.most_asked) = (count, 0);
        scratch_strips(&mut self.strips, count)
    }

    /// The most that any particle has asked for since then.
    pub fn most_asked(&self) -> usize {
        self.most_asked
    }

    /// Counts a request, and returns its strip if it has one.
    fn next(&mut self) -> Option<&Strip> {
        self.asked += 1;
        self.most_asked = self.most_asked.max(self.asked);
        self.strips[..self.count].get(self.asked - 1)
    }
}

/// The numbers for one call of a model's sampler on a block.
#[derive(Clone, Debug, Default)]
pub struct Script {
    /// The ε of every draw but the Bernoulli ones.
    pub normals: Slots,
    /// The outcomes of Bernoulli draws: 1 above zero, 0 below it, and the likelier one at zero.
    pub coins: Slots,
    /// The log of what each particle's weight must be multiplied by, for the draws whose law is
    /// not quite the model's.
    pub log_factors: Strip,
    /// Whether a count is a smooth function of its noise, with the right mean and variance, and not
    /// a whole number. That is no draw from the model.
    pub is_smooth: bool,
    len: usize,
    /// The particle being drawn, unless each call draws once for every particle.
    lane: Option<usize>,
}

/// A kind of slot.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Normal,
    Coin,
}

impl Script {
    /// Starts a call that draws for all of `len` particles at once.
    pub fn begin_block(&mut self, len: usize) {
        (self.len, self.lane, self.normals.asked, self.coins.asked) = (len, None, 0, 0);
    }

    /// Starts a call that draws for one particle.
    pub fn begin_lane(&mut self, lane: usize) {
        (self.lane, self.normals.asked, self.coins.asked) = (Some(lane), 0, 0);
    }

    /// Fills the start of `out` from the next slots, and returns how much of it.
    pub(crate) fn serve(&mut self, kind: Kind, out: &mut [f64]) -> usize {
        let slots = match kind {
            Kind::Normal => &mut self.normals,
            Kind::Coin => &mut self.coins,
        };
        match self.lane {
            Some(lane) => {
                let mut served = |value: &mut f64| slots.next().map(|strip| *value = strip[lane]);
                out.iter_mut().filter_map(&mut served).count()
            }
            None if (self.len..=BLOCK).contains(&out.len()) => slots.next().map_or(0, |strip| {
                out.copy_from_slice(&strip[..out.len()]);
                out.len()
            }),
            None => 0,
        }
    }

    /// Takes the log-factors of the draws that were just served.
    pub(crate) fn weigh(&mut self, logs: &[f64]) {
        match self.lane {
            Some(lane) => self.log_factors[lane] += logs.iter().sum::<f64>(),
            None => self.log_factors.iter_mut().zip(logs).for_each(|(total, log)| *total += log),
        }
    }
}
