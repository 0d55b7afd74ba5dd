//! A fit's checkpoint, which is all in the header of its envelope.
//!
//! It holds no stream, since those are keyed by the iteration, and no plan, since each run
//! makes its own.

use super::chain::Chain;
use super::chart::{Chart, Whitening, term_count};
use super::hill::Hill;
use super::imitation::{self, Imitation};
use super::jump::Jumper;
use super::panel::Panel;
use super::point::Point;
use super::sampler::{Phase, Sampler, Warmup};
use super::walk::Walk;
use crate::adapt::bytes::{read_mixture, write_mixture};
use crate::checkpoint::envelope::{FIT, Refusal, malformed};
use crate::error::{Error, Result};
use crate::identity::{Identity, read_mismatch, write_identity};
use crate::likelihood::estimator::{Estimator, Way};
use crate::ranks::check_alike;
use moesmc_core::codec::{Decoder, Encoder};
use moesmc_core::experts::Frame;
use moesmc_core::linalg::{Matrix, triangle};
use std::path::Path;
use std::sync::Arc;

/// The first version that ends with the number of strayed runs.
const COUNTS_STRAYS: u32 = 2;
/// The first with a survey, a panel's units, and a plan for each run.
const SURVEYS: u32 = 3;
/// The first with the work of a run, and whose modes have charts.
const CHARTS: u32 = 4;

/// A point of a panel has values that do not follow from its position.
fn write_point(encoder: &mut Encoder, point: &Point) {
    encoder.floats(&point.position);
    encoder.float(point.log_likelihood);
    point.replicates.iter().for_each(|&replicate| encoder.word(replicate));
    if point.values.len() > point.position.len() {
        encoder.floats(&point.values);
    }
}

fn write_hill(encoder: &mut Encoder, hill: &Hill) {
    encoder.floats(&hill.centre);
    encoder.floats(hill.axes.values());
    encoder.float(hill.log_volume);
}

fn read_matrix(decoder: &mut Decoder, height: usize, width: usize) -> Option<Matrix> {
    let values = decoder.floats().filter(|it| it.len() == height * width)?;
    Some(Matrix::from_fn(height, width, |a, b| values[a * width + b]))
}

fn read_hill(decoder: &mut Decoder, dim: usize) -> Option<Hill> {
    let centre = decoder.floats().filter(|it| it.len() == dim)?;
    Some(Hill { centre, axes: read_matrix(decoder, dim, dim)?, log_volume: decoder.float()? })
}

fn write_chart(encoder: &mut Encoder, Chart { whitening, coefficients }: &Chart) {
    encoder.list(&whitening.are_logits, |encoder, &is_logit| encoder.word(is_logit.into()));
    write_hill(encoder, &whitening.hill);
    encoder.floats(whitening.readings.values());
    encoder.floats(coefficients.values());
}

fn read_chart(decoder: &mut Decoder, dim: usize) -> Option<Chart> {
    let are_logits = decoder.list(Decoder::flag).filter(|it| it.len() == dim)?;
    let (hill, readings) = (read_hill(decoder, dim)?, read_matrix(decoder, dim, dim)?);
    Chart::new(
        Whitening { are_logits, hill, readings },
        read_matrix(decoder, dim, term_count(dim))?,
    )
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
    match warmup.phase {
        Phase::Alone => encoder.word(0),
        Phase::Pooled => encoder.word(1),
        Phase::Modes => encoder.word(2),
        Phase::OnTwin => encoder.word(3),
        Phase::OnRuns(efficiency) => {
            encoder.word(4);
            encoder.float(efficiency);
        }
    }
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
        encoder.count(self.lengths.warmup);
        encoder.list(&self.problem.panel, |encoder, panel| {
            encoder.list(&panel.owners, |encoder, &owner| encoder.list(owner, Encoder::count));
            panel.starts.iter().for_each(|hill| write_hill(encoder, hill));
        });
        encoder.list(&self.chains, write_chain);
        self.estimator.write(encoder);
        encoder.list(self.variance, Encoder::float);
        encoder.float(self.run_work);
        let history = self.jumper.as_ref().and_then(|it| it.history.as_ref());
        encoder.list(history.map(|it| &it.mixture), write_mixture);
        encoder.list(self.jumper.as_ref().map_or(&[][..], |it| &it.modes), |encoder, mode| {
            encoder.float(mode.0);
            write_mixture(encoder, &mode.1.mixture);
            encoder.list(&mode.1.chart, write_chart);
        });
        encoder.list(&self.warmup, write_warmup);
        encoder.floats(&self.log_weights);
        encoder.list(&self.refusal, |encoder, text| encoder.bytes(text.as_bytes()));
        write_identity(encoder, self.model_identity()?);
        encoder.count(self.strayed);
        FIT.save(path, &encoder.0, |_| Ok(()))
    }

    /// Takes on the state in the checkpoint at `path`.
    pub fn resumed(mut self, path: &Path) -> Result<Self> {
        let version = FIT.open(path, |version, header, _| {
            let decoder = &mut Decoder(header);
            let compare = |decoder: &mut Decoder, identity: Identity| {
                read_mismatch(decoder, identity)
                    .ok_or_else(malformed)?
                    .map_or(Ok(()), |reason| Err(Refusal::Reason(reason)))
            };
            compare(decoder, self.own_identity())?;
            self.read(decoder, version).filter(|()| self.is_consistent()).ok_or_else(malformed)?;
            let other =
                |error: Error| Refusal::Reason(format!("it was made with another model: {error}"));
            compare(decoder, self.model_identity().map_err(other)?)?;
            if version >= COUNTS_STRAYS {
                self.strayed = decoder.count().ok_or_else(malformed)?;
            }
            Ok(version)
        })?;
        if version < SURVEYS {
            self.estimator.twins.reference.clone_from(&self.chains[0].current.values);
        }
        self.estimator.twins = self.problem.likelihood.twins_at(&self.estimator.twins.reference);
        if self.estimator.way == Way::Anchored {
            self.estimator.anchor =
                self.problem.likelihood.anchor_at(&self.estimator.anchor.values)?;
        }
        if version < SURVEYS && self.estimator.looks_ahead() && self.done < self.total() {
            // Its N was chosen for plans of another kind.
            self.tune_for_history(true)?;
        }
        self.restore_units()?;
        Ok(self)
    }

    /// Makes each chain's run again, for what it showed of each unit of a panel.
    fn restore_units(&mut self) -> Result<()> {
        if self.problem.panel.is_none() {
            return Ok(());
        }
        let wanted = |it: &Chain| (it.current.position.clone(), it.current.replicates.clone());
        let points =
            self.problem.points(&self.estimator.twins, self.chains.iter().map(wanted).collect())?;
        let points = self.problem.estimate(&self.estimator, points, |_| false)?;
        self.chains.iter_mut().zip(points).for_each(|(chain, it)| chain.current = it.0);
        Ok(())
    }

    fn read(&mut self, decoder: &mut Decoder, version: u32) -> Option<()> {
        [self.done, self.estimator.particles, self.jumps_per_walk, self.refused] =
            decoder.list(Decoder::count)?.try_into().ok()?;
        let surveys = version >= SURVEYS;
        if surveys {
            self.lengths.warmup = decoder.count().filter(|&it| it < usize::MAX / 4)?;
            self.problem.panel = decoder.optional(|it| self.read_panel(it))?.map(Arc::new);
        }
        self.chains = decoder.list(|decoder| self.read_chain(decoder))?;
        self.estimator = match surveys {
            true => Estimator::read(decoder, self.estimator.particles, version >= CHARTS)
                .filter(|it| it.has_parameters(self.problem.priors.len()))?,
            false => Estimator::read_with_many_anchors(decoder, self.estimator.particles)?,
        };
        self.variance = decoder.optional(Decoder::float)?;
        self.run_work = if version >= CHARTS { decoder.float()? } else { 0.0 };
        let dim = self.problem.dim();
        let mixture = |decoder: &mut Decoder| {
            read_mixture(decoder, 0, &imitation::adaptation(dim)).filter(|it| it.dim() == dim)
        };
        let history = decoder.optional(mixture)?.map(Imitation::plain);
        let mode = |decoder: &mut Decoder| {
            let (share, mixture) = (decoder.float().filter(|&it| it > 0.0)?, mixture(decoder)?);
            let has_charts = version >= CHARTS;
            let chart = if has_charts { decoder.optional(|it| read_chart(it, dim))? } else { None };
            Some((share, Imitation { chart, mixture }))
        };
        let modes = if surveys { decoder.list(mode)? } else { Vec::new() };
        self.jumper = (history.is_some() || !modes.is_empty()).then_some(Jumper { modes, history });
        self.warmup = decoder.optional(|decoder| self.read_warmup(decoder))?;
        self.log_weights = decoder.list(Decoder::log)?;
        self.refusal = decoder.optional(|decoder| decoder.text().map(str::to_owned))?;
        Some(())
    }

    fn read_panel(&self, decoder: &mut Decoder) -> Option<Panel> {
        let series = self.problem.likelihood.lengths().len();
        let owner = |decoder: &mut Decoder| decoder.count().filter(|&owner| owner < series);
        let owners = decoder.list(|decoder| decoder.optional(owner))?;
        let mut panel = Panel::of(self.problem.priors, &owners, series)?;
        for hill in &mut panel.starts {
            *hill = read_hill(decoder, hill.dim())?;
        }
        Some(panel)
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

    /// A number for each coordinate of a position.
    fn read_vector(&self, decoder: &mut Decoder) -> Option<Vec<f64>> {
        decoder.floats().filter(|vector| vector.len() == self.problem.dim())
    }

    fn read_point(&self, decoder: &mut Decoder) -> Option<Point> {
        let (position, log_likelihood) = (self.read_vector(decoder)?, decoder.float()?);
        let Some(panel) = &self.problem.panel else {
            return Some(Point {
                log_likelihood,
                ..self.problem.point(position, vec![decoder.word()?])
            });
        };
        let replicates = (0..panel.len()).map(|_| decoder.word()).collect::<Option<_>>()?;
        let values = decoder.floats().filter(|it| it.len() == self.problem.priors.len())?;
        // Only the present point needs the rest, and it is made again.
        Some(Point {
            position,
            values,
            log_prior: 0.0,
            log_likelihood,
            replicates,
            units: Vec::new(),
        })
    }

    fn read_chain(&self, decoder: &mut Decoder) -> Option<Chain> {
        Some(Chain {
            current: self.read_point(decoder)?,
            walk: Walk {
                first_steps: self.read_vector(decoder)?,
                factor: decoder.floats().filter(|it| it.len() == triangle(self.problem.dim()))?,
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
            phase: match decoder.word()? {
                0 => Phase::Alone,
                1 => Phase::Pooled,
                2 => Phase::Modes,
                3 => Phase::OnTwin,
                4 => Phase::OnRuns(decoder.float()?),
                _ => return None,
            },
            jump_chances: decoder.floats()?,
            tuned_for: decoder.optional(frame)?,
        })
    }
}
