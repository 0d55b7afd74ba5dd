//! A twin's row as one Gaussian expert, with its multiplier.

use super::gaussian::{Factor, Law, sum};
use super::linear::Linear;
use super::scales::Scales;
use crate::adapt::learner::bounds::NO_FLOOR;
use crate::adapt::noise::Noise;
use crate::adapt::noise::tosses::Tosses;
use crate::adapt::proposal::AdaptedProposal;
use crate::interface::transition::Transition;
use moesmc_core::experts::{Expert, Features, Frame, Gaussian, Mixture, Multiplier, Term};
use moesmc_core::linalg::{Matrix, lower_entries};
use moesmc_engine::Target;
use std::sync::Arc;

/// A curved step's regressors are held within this many sds of the ancestors.
const REACH: f64 = 10.0;

/// A step, and the twin's view of its kernel.
pub(super) struct Kernel<'a> {
    pub step: &'a Transition<'a>,
    pub scales: &'a Scales,
    pub linear: &'a Linear,
    /// The factor on the new state.
    pub ahead: &'a Factor,
    /// Where the ancestors that matter lie.
    pub centre: &'a [f64],
    /// The law of them all.
    pub ancestors: &'a Law,
}

/// The law `mean` + `slopes` (w − the centre) + z `root`, given the regressors w.
struct Regressed {
    mean: Vec<f64>,
    slopes: Matrix,
    root: Matrix,
}

impl Kernel<'_> {
    /// Without a defensive share. `None` if its numbers are out of range.
    pub fn proposal(&self) -> Option<AdaptedProposal> {
        let (step, scales) = (self.step, self.scales);
        let is_normal = match step.is_first() {
            true => scales.starts_normal,
            false => scales.adds_normal_noise && step.has_means(),
        };
        let takes_state = step.has_density() && scales.is_plain && is_normal;
        takes_state.then(|| self.in_state()).flatten().or_else(|| self.in_noise())
    }

    /// The line from the transition's mean, where the new coordinates are that plus noise. On it an
    /// expert and a multiplier are right however curved the transition is.
    fn on_means(&self) -> Linear {
        let Linear { noise, directions, .. } = self.linear.clone();
        let to = self.linear.mean_at(self.centre);
        let from = if self.step.is_first() { Vec::new() } else { to.clone() };
        let slopes = Matrix::from_fn(from.len(), to.len(), |i, j| f64::from(i == j));
        let residual = Matrix::zeros(0, to.len());
        Linear { from, to, slopes, directions, noise, residual }
    }

    fn in_state(&self) -> Option<AdaptedProposal> {
        let line = self.on_means();
        let (steering, behind) = line.steer(self.ahead);
        let through_noise = line.noise.transposed().times(&steering.gain);
        let state = Regressed {
            mean: sum(&line.to, &line.noise.combine(&steering.shift)),
            slopes: line.slopes.transposed().plus(1.0, &through_noise),
            root: steering.spread.transposed().times(&line.noise),
        };
        let proposal = state.into_proposal(&line.from, &behind)?;
        Some(AdaptedProposal { on_means: !self.step.is_first(), ..proposal })
    }

    /// The log of a state that has been cut off at 0 is very far away. A line would then ask for so
    /// much noise that the model overflows.
    fn bounds(&self) -> Vec<[f64; 2]> {
        let range = |(d, (&mean, &centre)): (usize, (&f64, &f64))| {
            let reach = REACH * self.ancestors.sd(d);
            [mean.min(centre) - reach, mean.max(centre) + reach]
        };
        self.ancestors.mean.iter().zip(self.centre).enumerate().map(range).collect()
    }

    fn in_noise(&self) -> Option<AdaptedProposal> {
        // The mean costs another run of the model, which a straight transition can do without.
        let is_curved = !self.step.is_first() && self.linear.residual.height() > 0;
        let on_means = (is_curved && self.scales.adds_normal_noise).then(|| self.on_means());
        let (line, centre) =
            on_means.as_ref().map_or((self.linear, self.centre), |it| (it, &it.from));
        let (steering, behind) = line.steer(self.ahead);
        let (directions, centred) = (steering.directions.clone(), on_means.is_some());
        let bounds =
            if is_curved && !centred && !self.scales.is_plain { self.bounds() } else { Vec::new() };
        let mut noise = Noise { directions, centred, bounds, ..self.scales.noise(self.step) };
        let mut steered = Regressed {
            mean: steering.mean_at(centre),
            slopes: steering.gain,
            root: steering.spread.transposed(),
        };
        // A step without noise still has its multiplier, beside a coordinate that it ignores.
        if noise.dim() == 0 {
            noise.initial = 1;
            steered = Regressed::standard(centre.len());
        }
        Some(steered.into_proposal(centre, &behind)?.in_noise(Some(noise)))
    }
}

/// The proposal that only follows these `tosses`.
pub(super) fn for_tosses(tosses: Tosses) -> Option<AdaptedProposal> {
    let origin = vec![0.0; tosses.entries.first()?.state.len()];
    let mut proposal =
        Regressed::standard(origin.len()).into_proposal(&origin, &Factor::flat(origin.clone()))?;
    // The first regressor is the log of the multiplier.
    proposal.multiplier.iter_mut().for_each(|it| it.terms[0].coefficients[1] = 1.0);
    let logged = vec![false; origin.len()];
    Some(proposal.in_noise(Some(Noise {
        initial: 1,
        logged,
        tosses: Some(tosses),
        ..Noise::default()
    })))
}

fn frame_at(centre: &[f64]) -> Option<Frame> {
    Frame::checked(centre.to_vec(), vec![1.0; centre.len()])
}

impl Regressed {
    /// One standard normal coordinate, whatever so many `regressors` are.
    fn standard(regressors: usize) -> Self {
        Self { mean: vec![0.0], slopes: Matrix::zeros(1, regressors), root: Matrix::identity(1) }
    }

    fn into_proposal(self, centre: &[f64], behind: &Factor) -> Option<AdaptedProposal> {
        let (dim, upper) = (self.mean.len(), self.root.triangular());
        (upper.height() == dim).then_some(())?;
        let regression = self.slopes.rows().flat_map(|row| [&[0.0], row].concat()).collect();
        let factor = lower_entries(dim).map(|(i, j)| upper[(j, i)]).collect();
        let mixture = Mixture {
            regressor_frame: frame_at(centre)?,
            state_frame: frame_at(&self.mean)?,
            family: Arc::new(Gaussian),
            experts: vec![Expert::new(dim, regression, factor)?],
            gate: vec![0.0; 1 + centre.len()],
            even_share: 0.0,
        };
        let multiplier = if centre.is_empty() { None } else { Some(multiplier(behind, centre)?) };
        Some(AdaptedProposal { mixture, share: 0.0, multiplier, on_means: false, noise: None })
    }
}

/// A `factor` as a quadratic, scaled to 1 at the `centre`.
fn multiplier(factor: &Factor, centre: &[f64]) -> Option<Multiplier> {
    let precision = factor.rows.transposed().times(&factor.rows);
    let product = |(a, b)| precision[(a, b)] * if a == b { -0.5 } else { -1.0 };
    let mut coefficients = vec![0.0];
    coefficients.extend(factor.rows.combine(&factor.targets_about(centre)));
    coefficients.extend(lower_entries(centre.len()).map(product));
    coefficients.iter().all(|it| it.is_finite()).then_some(())?;
    let features = Features { frame: frame_at(centre)?, cross_terms: true, gate: Vec::new() };
    Some(Multiplier {
        terms: vec![Term { features, coefficients }],
        floor: NO_FLOOR,
        cap: -NO_FLOOR,
    })
}
