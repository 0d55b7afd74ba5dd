//! From anywhere to near a maximum: the lone walks of a fit's warm-up, under vague priors.

use super::free::Free;
use super::polish::{Peak, Range};
use crate::error::{Error, Result};
use crate::fit::chain::{Chain, PRIORS, Problem};
use crate::fit::sampler::{Lengths, Sampler};
use crate::likelihood::Likelihood;
use crate::likelihood::points::frame;
use crate::prior::Prior;
use crate::prior::joint::Priors;
use crate::ranks::together;
use ndarray::{Array1, Array2};

/// The longest that the chains climb.
const MOST_ITERATIONS: usize = 2000;
/// The sd of the log of a start's distance from its one bound, or from 0.
const LOG_SPREAD: f64 = 2.0;
/// Without bounds, a value moves on a log scale down to this share of its start, and then evenly
/// through 0.
const EVEN_BELOW: f64 = 0.03;
/// An open range counts as this many times as wide as its values are large.
const OPEN_WIDTHS: f64 = 1e4;
/// The first points around a chain's end have this share of the sd of its last values.
const FIRST_SPREAD: f64 = 0.3;

impl Free {
    /// Its own start, or a value inside its bounds.
    fn inner_start(&self) -> f64 {
        match self.bounds {
            [low, high] if low < self.start && self.start < high => self.start,
            [low, high] if (high - low).is_finite() => 0.5 * (low + high),
            [low, _] if low.is_finite() => low + low.abs().max(1.0),
            [_, high] => high - high.abs().max(1.0),
        }
    }

    /// Its value, from that of its prior. With one bound, the prior is of the distance from it.
    fn value(&self, drawn: f64) -> f64 {
        match self.bounds.map(f64::is_finite) {
            [true, false] => self.bounds[0] + drawn,
            [false, true] => self.bounds[1] - drawn,
            [false, false] => EVEN_BELOW * self.size() * libm::sinh(drawn),
            [true, true] => drawn,
        }
    }

    fn size(&self) -> f64 {
        if self.inner_start() == 0.0 { 1.0 } else { self.inner_start().abs() }
    }

    fn vague_prior(&self) -> Result<Prior> {
        let ([low, high], start) = (self.bounds, self.inner_start());
        let (law, start) = match self.bounds.map(f64::is_finite) {
            [true, true] => (format!("uniform({low:e}, {high:e})"), start),
            [false, false] => {
                let centre = libm::asinh(start / (EVEN_BELOW * self.size()));
                (format!("normal({centre:e}, {})", 2.0 * LOG_SPREAD), centre)
            }
            _ => {
                let distance = (start - low).min(high - start);
                (format!("lognormal({:e}, {LOG_SPREAD})", libm::log(distance)), distance)
            }
        };
        Ok(Prior::new(&self.name, &law)?.start(start))
    }

    fn range(&self, value: f64) -> Range {
        let width = self.bounds[1] - self.bounds[0];
        let open = OPEN_WIDTHS * self.size().max(value.abs());
        Range { ends: self.bounds, width: if width.is_finite() { width } else { open } }
    }
}

/// Where each of `starts` chains has climbed to, the highest first.
pub(super) fn climb(
    likelihood: &dyn Likelihood,
    free: &[Free],
    starts: usize,
) -> Result<Vec<Peak>> {
    let priors = free.iter().map(Free::vague_prior).collect::<Result<Vec<Prior>>>()?;
    let priors = Priors::new(&priors)?;
    let values = |drawn: &[f64]| -> Vec<f64> {
        free.iter().zip(drawn).map(|(free, &it)| free.value(it)).collect()
    };
    let of_priors = likelihood.through(&values);
    let lengths =
        Lengths { chains: starts, warmup: 2 * MOST_ITERATIONS, may_hurry: true, iterations: 0 };
    let started =
        Sampler::new(Problem { likelihood: &*of_priors, priors: &priors }, lengths).started(1);
    let mut sampler = together(likelihood.ranks(), started).map_err(|error| match error {
        Error::Invalid { name, reason } if name == PRIORS => Error::invalid("the bounds", reason),
        other => other,
    })?;
    sampler.check_ranks()?;
    while !sampler.has_climbed() {
        sampler.review_if_due()?;
        sampler.advance(sampler.next_batch()?);
    }

    let peak = |chain: &Chain| {
        let recent = sampler.recent_values(std::slice::from_ref(chain));
        let spread = frame(&recent.iter().map(|drawn| values(drawn)).collect::<Vec<_>>());
        let values = values(&chain.current.values);
        let ranges: Vec<Range> =
            free.iter().zip(&values).map(|(free, &value)| free.range(value)).collect();
        let sd = |d: usize| {
            (FIRST_SPREAD * spread.scale[d])
                .min(FIRST_SPREAD * ranges[d].width.min(free[d].size().max(values[d].abs())))
        };
        let precision = Array2::from_diag(&Array1::from_shape_fn(free.len(), |d| sd(d).powi(-2)));
        let log_likelihood = chain.current.log_likelihood;
        Peak {
            values,
            ranges,
            information: precision.clone(),
            precision,
            log_likelihood,
            has_arrived: false,
            is_doubtful: true,
        }
    };
    let mut peaks: Vec<Peak> = sampler.chains.iter().map(peak).collect();
    peaks.sort_by(|a, b| b.log_likelihood.total_cmp(&a.log_likelihood));
    Ok(peaks)
}
