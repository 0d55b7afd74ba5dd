//! A user's test of a model's density.

use crate::adapt::audit::{Look, audit};
use crate::error::{Error, Result, require};
use crate::filter::Filter;
use crate::filter::settings::{Proposal, Settings};
use crate::interface::context::Context;
use crate::interface::model::Model;
use crate::interface::shape::Shape;
use crate::sample::Sample;
use crate::series::Series;
use moesmc_engine::Key;

/// Checks that a model's [`Density`](crate::Density) is that of its samplers. Call it in your
/// tests.
///
/// It filters `series`, and at each row compares the two at the states that the filter reaches. It
/// fails with [`Error::WrongDensity`] on a missing constant or a wrong scale of a few percent, and
/// practically never on a right density. Each row takes a few milliseconds.
///
/// ```
/// let model = moesmc::models::build("switching", &[])?;
/// moesmc::check_density(&model, &moesmc::ndarray::array![[0.1, 0.9], [1.2, 0.1]].into())?;
/// # Ok::<(), moesmc::Error>(())
/// ```
pub fn check_density(model: &dyn Model, series: &Series) -> Result<()> {
    let job = "checking a density";
    model.density().ok_or(Error::Unsupported { job, ability: "a transition density" })?;
    require(series.len() >= 2, "the number of rows", "at least 2", series.len())?;
    series.check_single()?;
    let (shape, origin) = (Shape::of(model)?, Sample::origin());
    let mut filter = Filter::new(model, &Settings::new().proposal(Proposal::Bootstrap))?;
    for (time, (observation, covariates)) in series.rows().enumerate() {
        let at = Context::new(time, covariates);
        let transition = shape.transition(model, at, filter.state.now, observation)?;
        if transition.has_density() {
            let ancestors = filter.particles().unwrap_or(&origin);
            audit(&transition, &ancestors.0, Key::new(0, 0).at(time), Look::CLOSE)
                .map_err(|fault| shape.explain(transition.at, Error::from_fault(fault, time)))?;
        }
        filter.step_with(observation, covariates)?;
    }
    Ok(())
}
