//! The twins of one model at many sets of parameters.

use super::chain::Chain;
use super::scales::Scales;
use super::series::Twin;
use crate::interface::model::Model;
use crate::interface::shape::Shape;
use crate::interface::transition::Transition;
use crate::interface::units::of_series;
use crate::series::Series;
use moesmc_engine::threads;

/// The log of each row's likelihood given the earlier ones.
#[derive(Clone, Debug)]
pub(crate) struct Rows {
    /// A list for each series.
    pub parts: Vec<Vec<f64>>,
    /// Whether they are a twin's that seems to be the model itself.
    pub is_exact: bool,
    /// The counted work that they took.
    pub work: f64,
}

moesmc_core::wire_struct!(Rows { parts, is_exact, work });

impl Rows {
    pub fn total_of(&self, part: usize) -> f64 {
        self.parts[part].iter().sum()
    }

    pub fn total(&self) -> f64 {
        (0..self.parts.len()).map(|part| self.total_of(part)).sum()
    }

    /// The same, with each series as one row.
    pub fn summed(self) -> Self {
        Self {
            parts: (0..self.parts.len()).map(|part| vec![self.total_of(part)]).collect(),
            ..self
        }
    }
}

/// The twin that one series has.
enum Kind {
    Chain,
    Gaussian(Box<Scales>),
}

/// What the twins near one set of parameters share: the kind of each series', and its scales. They
/// also run on the same points. So their numbers are smooth in the parameters, and their
/// differences give each row's score. It is empty if the model has no twin.
#[derive(Default)]
pub(crate) struct Likeness(Vec<Kind>);

impl Likeness {
    pub fn of(model: &dyn Model, series: &Series) -> Self {
        let kind = |part: usize| {
            let steps = steps_of(model, series, part)?;
            match Chain::follow(&steps, &|| false) {
                Some(_) => Some(Kind::Chain),
                None => Some(Kind::Gaussian(Box::new(Scales::of_series(&steps)?))),
            }
        };
        let kinds: Option<_> = threads::map(0..series.part_count(), kind).into_iter().collect();
        Self(kinds.unwrap_or_default())
    }

    /// Whether the model tosses coins that its twin does not follow.
    pub fn has_coins(&self) -> bool {
        self.0.iter().any(|kind| matches!(kind, Kind::Gaussian(scales) if scales.has_coins))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether every series has a chain, which is the model itself.
    pub fn is_chain(&self) -> bool {
        !self.is_empty() && self.0.iter().all(|kind| matches!(kind, Kind::Chain))
    }

    /// Those of series number `part`, if its twin is Gaussian.
    pub(super) fn scales(&self, part: usize) -> Option<&Scales> {
        let Kind::Gaussian(scales) = self.0.get(part)? else { return None };
        Some(scales)
    }

    /// Those of a `model` nearby. `None` if it has no twin, or that fails.
    pub fn rows(
        &self,
        model: &dyn Model,
        series: &Series,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Option<Rows> {
        let of_part = |(part, kind): (usize, &Kind)| {
            let steps = steps_of(model, series, part)?;
            let Kind::Gaussian(scales) = kind else {
                let chain = Chain::follow(&steps, is_stopped)?;
                return Some((chain.increments(), true, chain.work));
            };
            Twin::increments((**scales).clone(), &steps, is_stopped)
        };
        let each: Vec<_> =
            threads::map(self.0.iter().enumerate(), of_part).into_iter().collect::<Option<_>>()?;
        let (is_exact, work) = (each.iter().all(|it| it.1), each.iter().map(|it| it.2).sum());
        let parts: Vec<Vec<f64>> = each.into_iter().map(|it| it.0).collect();
        (!parts.is_empty()).then_some(Rows { parts, is_exact, work })
    }
}

/// For each of the `models`, its twin's approximation to the log-likelihood of each row given the
/// earlier ones, in the likeness of the first. It is `None` for one that has no twin.
pub fn twin_increments(models: &[&dyn Model], series: &Series) -> Vec<Option<Vec<f64>>> {
    let likeness = models.first().map_or(Likeness::default(), |&first| Likeness::of(first, series));
    let of_model =
        |&model: &&dyn Model| Some(likeness.rows(model, series, &|| false)?.parts.concat());
    threads::map(models, of_model)
}

fn steps_of<'a>(
    model: &'a dyn Model,
    series: &'a Series,
    part: usize,
) -> Option<Vec<Transition<'a>>> {
    let model = of_series(model, part, series.part_count()).ok()?;
    Shape::of(model).ok()?.transitions(model, series.rows_of(part)).ok()
}
