//! One climb on the twin's posterior.
//!
//! It takes its curvature from the products of its terms' scores (Berndt, Hall, Hall and Hausman),
//! at a cost that is linear in the coordinates. Where the terms are too few for that, and at the
//! top, it takes Newton's steps, which need every *pair* of coordinates.

use crate::fit::hill::Hill;
use crate::fit::point::{Height, level};
use crate::tuning::tuning;
use moesmc_core::linalg::{Cholesky, dot};

tuning! {
    /// Ending a climb in a known mode's body is worth 1.13×.
    const CLIMB;

    /// The multiples of a step that are tried. It is first cut to so many of the prior's first
    /// steps.
    multiples: [f64; 6] = [0.03, 0.2, 0.5, 1.0, 2.5, 10.0],
    longest_step: f64 = 5.0,
    /// So are these multiples of a step that leaves out the correlations.
    upright_multiples: [f64; 2] = [0.1, 0.7],
    /// Differences are an sd wide. The first are this share of the prior's first steps, and none is
    /// wider than this many. Where they leave the posterior, they shrink by this factor.
    first_width: f64 = 0.1,
    most_width: f64 = 2.0,
    shrinking: f64 = 0.4,
    /// No direction has less than this share of the curvature along an axis.
    least_curvature: f64 = 1e-7,
    /// The most coordinates whose pairs are taken.
    most_paired: usize = 64,
    /// A climb ends when a step gains less than this many nats, or Newton's promises less than
    /// this.
    least_gain: f64 = 0.05,
    settled_gain: f64 = 0.3,
    /// A climb has arrived at a mode within this many squared sds for each coordinate.
    body: f64 = 3.0,
}

/// A normal law about the top of a climb, and the log of the posterior there.
#[derive(Clone)]
pub(super) struct Peak {
    pub hill: Hill,
    pub level: f64,
}

impl Peak {
    /// Laplace's, up to a constant.
    pub fn log_mass(&self) -> f64 {
        self.level + self.hill.log_volume
    }

    /// The test of whether another lies among this one's usual draws, and no higher than they do.
    pub fn body(&self) -> Option<impl Fn(&Self) -> bool> {
        let (covariance, dim) = (self.hill.covariance(), self.hill.dim());
        let root = Cholesky::new(dim, |a, b| covariance[(a, b)])?;
        Some(move |other: &Self| {
            let way = self.hill.way_to(&other.hill.centre, |_| f64::MAX);
            let squares = dot(&way, &root.solve(&way));
            squares < CLIMB.body * dim as f64 && other.level < self.level - 0.25 * squares
        })
    }
}

pub(super) struct Climb<'a> {
    pub peak: Peak,
    /// The prior's first step for each coordinate.
    steps: &'a [f64],
    /// Those of its differences along the axes; none if it takes pairs.
    widths: Option<Vec<f64>>,
    /// Whether the last pairs found the width about right, and whether they found the top too.
    fits: [bool; 2],
    pub is_over: bool,
}

impl<'a> Climb<'a> {
    /// From a `start` that has this `height`.
    pub fn new(start: Vec<f64>, height: Option<Height>, steps: &'a [f64]) -> Option<Self> {
        let (terms, dim) = (height.as_ref()?.terms.len(), start.len());
        let widths: Vec<f64> = steps.iter().map(|step| CLIMB.first_width * step).collect();
        let peak = Peak { hill: Hill::upright(start, &widths), level: level(&height) };
        let widths = (terms > dim || dim > CLIMB.most_paired).then_some(widths);
        Some(Self { peak, steps, widths, fits: [true, false], is_over: false })
    }

    /// One that gives a `peak` the posterior's own curvature, if it can.
    pub fn polishing(peak: Peak, steps: &'a [f64]) -> Self {
        let is_over = peak.hill.dim() > CLIMB.most_paired;
        Self { peak, steps, widths: None, fits: [true, false], is_over }
    }

    /// The points whose heights its next step needs.
    pub fn probes(&self) -> Vec<Vec<f64>> {
        match &self.widths {
            Some(widths) => Hill::upright(self.peak.hill.centre.clone(), widths).star(),
            None => self.peak.hill.stencil(),
        }
    }

    /// The points to try, given the `heights` of those.
    pub fn trials(&mut self, heights: &[Option<Height>]) -> Vec<Vec<f64>> {
        match self.widths.clone() {
            Some(widths) => self.by_scores(heights, &widths),
            None => self.by_pairs(heights),
        }
        .unwrap_or_default()
    }

    /// Moves to the best of the points that were `tried`, each with its level.
    pub fn choose(&mut self, tried: impl Iterator<Item = (Vec<f64>, f64)>) {
        let best = tried.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|it| it.1 > self.peak.level);
        let gain = best.as_ref().map_or(0.0, |it| it.1 - self.peak.level);
        let [fits_width, fits_top] = self.fits;
        self.is_over = fits_width && (fits_top || gain < CLIMB.least_gain);
        if let Some(best) = best {
            (self.peak.hill.centre, self.peak.level) = best;
        }
    }

    /// Some `multiples` of the way to a `goal`.
    fn towards(&self, goal: &[f64], multiples: &[f64]) -> Vec<Vec<f64>> {
        let way = self.peak.hill.way_to(goal, |d| CLIMB.longest_step * self.steps[d]);
        multiples.iter().map(|&multiple| self.peak.hill.along(&way, multiple)).collect()
    }

    fn by_pairs(&mut self, heights: &[Option<Height>]) -> Option<Vec<Vec<f64>>> {
        let old = &self.peak.hill;
        let Some((new, gain)) = old.newton(&heights.iter().map(level).collect::<Vec<_>>()) else {
            (self.peak.hill, self.fits) = (old.scaled(CLIMB.shrinking), [false; 2]);
            return None;
        };
        let change = (new.log_volume - old.log_volume).abs();
        self.fits = [change < 0.5 * (new.dim() as f64).sqrt(), gain < CLIMB.settled_gain];
        let trials = self.towards(&new.centre, &CLIMB.multiples);
        self.peak.hill = Hill { centre: old.centre.clone(), ..new };
        Some(trials)
    }

    fn by_scores(&mut self, heights: &[Option<Height>], widths: &[f64]) -> Option<Vec<Vec<f64>>> {
        let here = heights[0].as_ref()?;
        let arms: Vec<Arm> =
            heights[1..].as_chunks().0.iter().map(|it| Arm::of(here, it)).collect();
        // In these units every axis has a curvature of 1.
        let units: Vec<f64> = arms.iter().map(|arm| 1.0 / arm.curvature.sqrt()).collect();
        let sds: Vec<f64> = widths.iter().zip(&units).map(|(width, unit)| width * unit).collect();
        let most = |d: usize| match arms[d].is_whole {
            true => CLIMB.most_width * self.steps[d],
            false => CLIMB.shrinking * widths[d],
        };
        self.widths = Some(sds.iter().enumerate().map(|(d, sd)| sd.min(most(d))).collect());

        let upright = Hill::upright(self.peak.hill.centre.clone(), &sds);
        let slope: Vec<f64> = arms.iter().zip(&units).map(|(arm, unit)| arm.slope * unit).collect();
        let curvature = |a: usize, b: usize| {
            if a == b { 1.0 } else { dot(&arms[a].scores, &arms[b].scores) * units[a] * units[b] }
        };
        let (new, _) = upright.reshaped(&slope, curvature, CLIMB.least_curvature)?;
        let mut trials = self.towards(&new.centre, &CLIMB.multiples);
        trials.extend(self.towards(&upright.at(&slope), &CLIMB.upright_multiples));
        self.peak.hill = Hill { centre: upright.centre, ..new };
        Some(trials)
    }
}

/// What the differences along one axis show, in units of their width.
struct Arm {
    scores: Vec<f64>,
    slope: f64,
    curvature: f64,
    /// Whether the posterior is there on both sides.
    is_whole: bool,
}

impl Arm {
    fn of(here: &Height, [up, down]: &[Option<Height>; 2]) -> Self {
        /// An axis along which nothing changes still has this curvature.
        const LEAST: f64 = 1e-4;
        let is_whole = up.is_some() && down.is_some();
        let (up, down) = (up.as_ref().unwrap_or(here), down.as_ref().unwrap_or(here));
        let span = if is_whole { 2.0 } else { 1.0 };
        let scores: Vec<f64> =
            up.terms.iter().zip(&down.terms).map(|(a, b)| (a - b) / span).collect();
        let slope: f64 = scores.iter().sum();
        // Far from the top every term pulls the same way, which is no curvature.
        let shared = slope / scores.len() as f64;
        let scores: Vec<f64> = scores.iter().map(|score| score - shared).collect();
        let fall = |of: fn(&Height) -> f64| {
            if is_whole { (2.0 * of(here) - of(up) - of(down)).max(0.0) } else { 0.0 }
        };
        // The products miss the curvature where there are few terms.
        let curvature = dot(&scores, &scores).max(fall(|it| it.terms.iter().sum()));
        Self {
            slope: slope + (up.log_prior - down.log_prior) / span,
            curvature: (curvature + fall(|it| it.log_prior)).max(LEAST),
            scores,
            is_whole,
        }
    }
}
