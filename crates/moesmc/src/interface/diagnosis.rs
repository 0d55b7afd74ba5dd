//! Finding the value, the setting or the line behind a step that has failed.

use super::abilities::Internal;
use super::context::Context;
use super::transition::Transition;
use crate::error::Error;
use moesmc_engine::{Cloud, Key, Purpose};

/// The ancestors that are moved again, in search of a NaN.
const TRIED: usize = 256;

impl Transition<'_> {
    /// The `error` of this step from these `ancestors`, with whatever more can be said of it.
    pub fn diagnose(&self, mut error: Error, ancestors: &Cloud) -> Error {
        match &mut error {
            Error::Impossible { cause, .. } => {
                *cause = self.value_out_of_range().or_else(|| self.total_without_start());
            }
            Error::NotFinite { line, .. } => *line = self.broken_line(ancestors).map(Box::new),
            _ => {}
        }
        error
    }

    fn value_out_of_range(&self) -> Option<String> {
        let names = self.shape.description.observation_names();
        let ranges = self.model.lines(Internal)?.ranges().to_vec();
        let refuse = |((name, &value), range): ((&String, &f64), Option<moesmc_lang::Range>)| {
            let range = range.filter(|range| !value.is_nan() && !range.holds(value))?;
            Some(format!("'{name}' is {value}, and its law gives only {range}"))
        };
        names.iter().zip(self.observation).zip(ranges).find_map(refuse)
    }

    fn total_without_start(&self) -> Option<String> {
        let description = &self.shape.description;
        description.timing().filter(|it| self.is_first() && it.start_time().is_none())?;
        let total = description.state_names().get(*self.shape.reset().first()?)?;
        Some(format!(
            "[time] has no start, so '{total}' has had no time to add up by the first row, and \
             needs a start one gap before it"
        ))
    }

    /// The first line of a model file that is not a number, on the way from some `ancestors`.
    fn broken_line(&self, ancestors: &Cloud) -> Option<Error> {
        let lines = self.model.lines(Internal)?;
        let few = if self.is_first() { None } else { Some(ancestors.thinned(TRIED).ok()?) };
        let (dim, mut rng) = (self.model.dim(), Key::new(0, 0).to(Purpose::Watch).stream());
        let [mut now, mut next] = [(); 2].map(|()| vec![0.0; dim]);
        (0..few.as_ref().map_or(TRIED, Cloud::count)).find_map(|index| {
            let read = |cloud: &Cloud| (0..dim).map(|d| cloud.state(index, d)).collect();
            let (ancestor, mut found): (Vec<f64>, _) =
                (few.as_ref().map_or(Vec::new(), read), None);
            let draw = |at: Context, previous: Option<&[f64]>, state: &mut [f64]| {
                found = found.take().or(lines.draw(at, previous, &mut rng, state));
            };
            let state = self.cross((&ancestor, 0.0), [&mut now, &mut next], draw);
            found.or_else(|| self.observing(|at| lines.observe(at, state, self.observation)))
        })
    }
}
