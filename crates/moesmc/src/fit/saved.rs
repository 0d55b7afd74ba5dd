//! A fit's checkpoint, which is all in the header of its envelope.
//!
//! It holds no stream, since those are keyed by the iteration, and no plan, since those are learned
//! again from their anchors.

use super::chain::{Chain, Point};
use super::jump::{self, Jumper};
use super::sampler::{Sampler, Warmup};
use super::walk::Walk;
use crate::adapt::bytes::{read_mixture, write_mixture};
use crate::checkpoint::envelope::{FIT, Refusal, malformed};
use crate::error::{Error, Result};
use crate::identity::{Identity, read_mismatch, write_identity};
use crate::likelihood::estimator::Estimator;
use crate::ranks::check_alike;
use moesmc_core::codec::{Decoder, Encoder};
use moesmc_core::experts::Frame;
use moesmc_core::linalg::triangle;
use std::path::Path;

/// The first version that ends with the number of strayed runs.
const COUNTS_STRAYS: u32 = 2;

fn write_point(encoder: &mut Encoder, point: &Point) {
    encoder.floats(&point.position);
    encoder.float(point.log_likelihood);
    encoder.word(point.replicate);
}

fn write_chain(encoder: &mut Encoder, Chain { current, walk, levels, draws }: &Chain) {
    write_point(encoder, current);
    encoder.floats(&walk.first_steps);
    encoder.floats(&walk.factor);
    encoder.float(walk.scale);
    encoder.word(walk.shaped.into());
    encoder.list(&walk.visited, |encoder, position| encoder.floats(position));
    encoder.floats(levels);
    encoder.list(draws, |encoder, (point, moved)| {
        write_point(encoder, point);
        encoder.word((*moved).into());
    });
}

fn write_warmup(encoder: &mut Encoder, warmup: &Warmup) {
    encoder.count(warmup.next_review);
    encoder.word(warmup.is_pooled.into());
    encoder.floats(&warmup.jump_chances);
    encoder.list(&warmup.tuned_for, |encoder, frame| {
        encoder.floats(&frame.centre);
        encoder.floats(&frame.scale);
    });
}

impl Sampler<'_> {
    /// What the fit depends on, but for the model and the data.
    fn own_identity(&self) -> Identity {
        let (lengths, priors) = (self.lengths, self.problem.priors);
        let or_auto = |count: Option<usize>| count.map_or("auto".into(), |count| count.to_string());
        vec![
            ("list of priors", priors.identity()),
            ("number of chains", lengths.chains.to_string()),
            ("number of draws", lengths.iterations.to_string()),
            ("warm-up", or_auto((!lengths.may_hurry).then_some(lengths.warmup))),
            ("number of particles", or_auto(self.problem.likelihood.fixed_particles())),
        ]
    }

    /// The model at the first chain's point, which stands for them all, and the data.
    fn model_identity(&self) -> Result<Identity> {
        self.problem.likelihood.identity(&self.chains[0].current.values)
    }

    /// Fails unless every rank has the same fit. Its chains' likelihoods tell apart even models
    /// that have no identity.
    pub fn check_ranks(&self) -> Result<()> {
        let logs =
            || self.chains.iter().map(|chain| chain.current.log_likelihood).collect::<Vec<f64>>();
        check_alike(self.problem.likelihood.ranks(), || {
            let points = vec![("likelihood of the chains", format!("{:?}", logs()))];
            Ok([self.own_identity(), self.model_identity()?, points].concat())
        })
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        let encoder = &mut Encoder::default();
        write_identity(encoder, self.own_identity());
        encoder.list(
            [self.done, self.estimator.particles, self.jumps_per_walk, self.refused],
            Encoder::count,
        );
        encoder.list(&self.chains, write_chain);
        self.estimator.write(encoder);
        encoder.list(self.variance, Encoder::float);
        encoder.list(&self.jumper, |encoder, jumper| write_mixture(encoder, &jumper.0));
        encoder.list(&self.warmup, write_warmup);
        encoder.floats(&self.log_weights);
        encoder.list(&self.refusal, |encoder, text| encoder.bytes(text.as_bytes()));
        write_identity(encoder, self.model_identity()?);
        encoder.count(self.strayed);
        FIT.save(path, &encoder.0, |_| Ok(()))
    }

    /// Takes on the state in the checkpoint at `path`.
    pub fn resumed(mut self, path: &Path) -> Result<Self> {
        FIT.open(path, |version, header, _| {
            let decoder = &mut Decoder(header);
            let compare = |decoder: &mut Decoder, identity: Identity| {
                read_mismatch(decoder, identity)
                    .ok_or_else(malformed)?
                    .map_or(Ok(()), |reason| Err(Refusal::Reason(reason)))
            };
            compare(decoder, self.own_identity())?;
            self.read(decoder).filter(|()| self.is_consistent()).ok_or_else(malformed)?;
            let other =
                |error: Error| Refusal::Reason(format!("it was made with another model: {error}"));
            compare(decoder, self.model_identity().map_err(other)?)?;
            if version >= COUNTS_STRAYS {
                self.strayed = decoder.count().ok_or_else(malformed)?;
            }
            Ok(())
        })?;
        self.estimator = self.problem.likelihood.restore(self.estimator)?;
        Ok(self)
    }

    fn read(&mut self, decoder: &mut Decoder) -> Option<()> {
        [self.done, self.estimator.particles, self.jumps_per_walk, self.refused] =
            decoder.list(Decoder::count)?.try_into().ok()?;
        self.chains = decoder.list(|decoder| self.read_chain(decoder))?;
        self.estimator =
            Estimator::read(decoder, self.estimator.particles, self.problem.priors.len())?;
        self.variance = decoder.optional(Decoder::float)?;
        let dim = self.problem.priors.len();
        let mixture = |decoder: &mut Decoder| {
            read_mixture(decoder, 0, &jump::adaptation()).filter(|it| it.dim() == dim)
        };
        self.jumper = decoder.optional(mixture)?.map(Jumper);
        self.warmup = decoder.optional(|decoder| self.read_warmup(decoder))?;
        self.log_weights = decoder.list(Decoder::log)?;
        self.refusal = decoder.optional(|decoder| decoder.text().map(str::to_owned))?;
        Some(())
    }

    fn is_consistent(&self) -> bool {
        let (warmup, kept) = (self.lengths.warmup, self.done.saturating_sub(self.lengths.warmup));
        let is_on_time = self
            .warmup
            .as_ref()
            .map_or(self.done >= warmup, |it| (self.done..=warmup).contains(&it.next_review));
        is_on_time
            && self.done <= self.total()
            && self.jumps_per_walk < usize::MAX
            && self.chains.len() == self.lengths.chains
            && self.chains.iter().all(|chain| chain.draws.len() == kept)
    }

    /// A number for each parameter.
    fn read_vector(&self, decoder: &mut Decoder) -> Option<Vec<f64>> {
        decoder.floats().filter(|vector| vector.len() == self.problem.priors.len())
    }

    fn read_point(&self, decoder: &mut Decoder) -> Option<Point> {
        let (position, log_likelihood) = (self.read_vector(decoder)?, decoder.float()?);
        Some(Point { log_likelihood, ..self.problem.point(position, decoder.word()?) })
    }

    fn read_chain(&self, decoder: &mut Decoder) -> Option<Chain> {
        Some(Chain {
            current: self.read_point(decoder)?,
            walk: Walk {
                first_steps: self.read_vector(decoder)?,
                factor: decoder
                    .floats()
                    .filter(|it| it.len() == triangle(self.problem.priors.len()))?,
                scale: decoder.float()?,
                shaped: decoder.flag()?,
                visited: decoder.list(|decoder| self.read_vector(decoder))?,
            },
            levels: decoder.floats()?,
            draws: decoder.list(|decoder| Some((self.read_point(decoder)?, decoder.flag()?)))?,
        })
    }

    fn read_warmup(&self, decoder: &mut Decoder) -> Option<Warmup> {
        let frame =
            |decoder: &mut Decoder| Frame::checked(self.read_vector(decoder)?, decoder.floats()?);
        Some(Warmup {
            next_review: decoder.count()?,
            is_pooled: decoder.flag()?,
            jump_chances: decoder.floats()?,
            tuned_for: decoder.optional(frame)?,
        })
    }
}
