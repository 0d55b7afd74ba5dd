//! The stored form of a proposal.

use super::noise::Noise;
use super::noise::tosses::Tosses;
use super::proposal::AdaptedProposal;
use super::student::StudentT;
use moesmc_core::experts::{Family, Gaussian};
use moesmc_core::experts::{Features, Frame, Mixture, Multiplier, Term};
use moesmc_core::linalg::Matrix;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::sync::Arc;

/// Version 2 adds `noise` and `further_terms`, which version 1 ends before. Version 3 adds
/// the fields from `offsets` on in the same way.
const FORMAT_VERSION: u32 = 3;

/// Its fields are fixed for good: a change needs a new version and a migration.
#[derive(Serialize, Deserialize)]
struct Saved {
    #[serde(deserialize_with = "known_version")]
    format_version: u32,
    family: String,
    regresses_on_mean: bool,
    defensive_share: f64,
    even_share: f64,
    regressors: SavedFrame,
    states: SavedFrame,
    experts: Vec<SavedExpert>,
    gate: Vec<f64>,
    multiplier: Option<SavedMultiplier>,
    #[serde(default)]
    noise: Option<SavedNoise>,
    /// The terms of the multiplier after its first. Their bounds repeat its own.
    #[serde(default)]
    further_terms: Vec<SavedMultiplier>,
    /// Those of the noise. The directions lie end to end.
    #[serde(default)]
    offsets: Vec<f64>,
    #[serde(default)]
    bounds: Vec<[f64; 2]>,
    #[serde(default)]
    directions: Vec<f64>,
    #[serde(default)]
    tosses: Option<Tosses>,
}

#[derive(Serialize, Deserialize)]
struct SavedNoise {
    initial: usize,
    draws: usize,
    orders: usize,
    coins: usize,
    logged: Vec<bool>,
}

#[derive(Serialize, Deserialize)]
struct SavedFrame {
    centre: Vec<f64>,
    scale: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
struct SavedExpert {
    regression: Vec<f64>,
    factor: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
struct SavedMultiplier {
    regressors: SavedFrame,
    cross_terms: bool,
    gate: Vec<f64>,
    coefficients: Vec<f64>,
    floor: f64,
    cap: f64,
}

/// Checked as it is read, so that a later format is named as such and not by its first new field.
fn known_version<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
    match u32::deserialize(deserializer)? {
        known @ 1..=FORMAT_VERSION => Ok(known),
        other => Err(D::Error::custom(format!(
            "the proposal has format version {other}, and this moesmc reads {FORMAT_VERSION}; \
             upgrade it"
        ))),
    }
}

impl From<&Frame> for SavedFrame {
    fn from(frame: &Frame) -> Self {
        Self { centre: frame.centre.clone(), scale: frame.scale.clone() }
    }
}

impl SavedFrame {
    fn open(self) -> Option<Frame> {
        Frame::checked(self.centre, self.scale)
    }
}

impl SavedMultiplier {
    fn open(self, regressors: usize) -> Option<Multiplier> {
        let Self { coefficients, floor, cap, .. } = self;
        let features = Features {
            frame: self.regressors.open()?,
            cross_terms: self.cross_terms,
            gate: self.gate,
        };
        let finite =
            coefficients.iter().chain(&features.gate).chain([&floor, &cap]).all(|x| x.is_finite());
        let shaped = features.frame.dim() == regressors
            && features.gate.len().is_multiple_of(regressors + 1);
        (finite && shaped && coefficients.len() == features.count() + 1).then(|| Multiplier {
            terms: vec![Term { features, coefficients }],
            floor,
            cap,
        })
    }
}

impl Saved {
    fn open<E: serde::de::Error>(self, family: Arc<dyn Family>) -> Result<AdaptedProposal, E> {
        if family.name() != self.family {
            return Err(E::custom(format!(
                "the proposal's family is {}; read it with \
                 AdaptedProposal::deserialize_with_family",
                self.family
            )));
        }
        let open = || {
            let experts =
                self.experts.into_iter().map(|expert| (expert.regression, expert.factor)).collect();
            let mixture = Mixture::checked(
                [self.regressors.open()?, self.states.open()?],
                family,
                experts,
                self.gate,
                self.even_share,
            )?;
            let mut multiplier = self
                .multiplier
                .map_or(Some(None), |saved| saved.open(mixture.regressors()).map(Some))?;
            for saved in self.further_terms {
                multiplier.as_mut()?.terms.extend(saved.open(mixture.regressors())?.terms);
            }
            let open_noise = |SavedNoise { initial, draws, orders, coins, logged }| {
                let directions = match self.directions.len().checked_div(mixture.dim())? {
                    0 => None,
                    width => Some(Matrix::from_values(width, self.directions)?),
                };
                let noise = Noise {
                    initial,
                    draws,
                    orders,
                    coins,
                    logged,
                    centred: self.regresses_on_mean,
                    offsets: self.offsets,
                    bounds: self.bounds,
                    directions,
                    tosses: self.tosses,
                };
                (noise.is_valid(mixture.regressors()) && noise.dim() == mixture.dim())
                    .then_some(noise)
            };
            let noise = self.noise.map_or(Some(None), |saved| open_noise(saved).map(Some))?;
            let proposal = AdaptedProposal {
                noise,
                mixture,
                share: self.defensive_share,
                multiplier,
                on_means: self.regresses_on_mean,
            };
            (0.0..1.0).contains(&proposal.share).then_some(proposal)
        };
        open().ok_or_else(|| {
            E::custom("the proposal is damaged: its sizes disagree, or a value is out of range")
        })
    }
}

impl Serialize for AdaptedProposal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mixture = &self.mixture;
        let experts = mixture.experts.iter().map(|expert| SavedExpert {
            regression: expert.regression().to_vec(),
            factor: expert.factor().to_vec(),
        });
        let mut terms = self.multiplier.iter().flat_map(|Multiplier { terms, floor, cap }| {
            terms.iter().map(|Term { features, coefficients }| SavedMultiplier {
                regressors: (&features.frame).into(),
                cross_terms: features.cross_terms,
                gate: features.gate.clone(),
                coefficients: coefficients.clone(),
                floor: *floor,
                cap: *cap,
            })
        });
        let noise =
            self.noise.clone().map(|Noise { initial, draws, orders, coins, logged, .. }| {
                SavedNoise { initial, draws, orders, coins, logged }
            });
        let directions = self.noise.as_ref().and_then(|noise| noise.directions.as_ref());
        Saved {
            format_version: FORMAT_VERSION,
            noise,
            family: mixture.family.name(),
            regresses_on_mean: self.on_means,
            defensive_share: self.share,
            even_share: mixture.even_share,
            regressors: (&mixture.regressor_frame).into(),
            states: (&mixture.state_frame).into(),
            experts: experts.collect(),
            gate: mixture.gate.clone(),
            multiplier: terms.next(),
            further_terms: terms.collect(),
            offsets: self.noise.as_ref().map_or(Vec::new(), |noise| noise.offsets.clone()),
            bounds: self.noise.as_ref().map_or(Vec::new(), |noise| noise.bounds.clone()),
            directions: directions.map_or(Vec::new(), |it| it.values().to_vec()),
            tosses: self.noise.as_ref().and_then(|noise| noise.tosses.clone()),
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for AdaptedProposal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let saved = Saved::deserialize(deserializer)?;
        let degrees = || saved.family.strip_prefix("student-t(")?.strip_suffix(')')?.parse().ok();
        match degrees().and_then(|degrees| StudentT::new(degrees).ok()) {
            Some(student) => saved.open(Arc::new(student)),
            None => saved.open(Arc::new(Gaussian)),
        }
    }
}

impl AdaptedProposal {
    /// Reads a proposal whose experts are of your own `family`, which must have the saved name.
    pub fn deserialize_with_family<'de, D: Deserializer<'de>>(
        deserializer: D,
        family: impl Family + 'static,
    ) -> Result<Self, D::Error> {
        Saved::deserialize(deserializer)?.open(Arc::new(family))
    }
}
