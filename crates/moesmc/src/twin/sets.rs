//! The twins of one model at many sets of parameters.

use super::chain::Chain;
use super::scales::Scales;
use super::series::Twin;
use crate::error::{Result, in_order};
use crate::interface::model::Model;
use crate::interface::shape::Shape;
use crate::interface::transition::Transition;
use crate::interface::units::of_series;
use crate::series::Series;
use rayon::prelude::*;

/// For each of the `models`, its twin's approximation to the log-likelihood of each row given the
/// earlier ones, or `None` if it has no twin.
///
/// They run side by side, on the same points and in the scales of the first. So the numbers are
/// smooth in the parameters, and their differences give each row's score.
pub fn twin_increments(models: &[&dyn Model], series: &Series) -> Result<Vec<Option<Vec<f64>>>> {
    let mut all = vec![Some(Vec::new()); models.len()];
    let Some(&first) = models.first() else { return Ok(all) };
    for part in 0..series.part_count() {
        let steps = steps_of(first, series, part)?;
        let scales = Scales::of_series(&steps);
        let of_model = |&model: &&dyn Model| {
            let steps = steps_of(model, series, part)?;
            if let Some(chain) = Chain::follow(&steps, &|| false) {
                return Ok(Some(chain.increments()));
            }
            let twin = scales.clone().and_then(|it| Twin::filter_in(it, &steps, &|| false));
            Ok(twin.map(|twin| twin.increments().collect::<Vec<f64>>()))
        };
        for (so_far, own) in all.iter_mut().zip(in_order(models.par_iter().map(of_model))?) {
            *so_far = so_far.take().zip(own).map(|(so_far, own)| [so_far, own].concat());
        }
    }
    Ok(all)
}

fn steps_of<'a>(
    model: &'a dyn Model,
    series: &'a Series,
    part: usize,
) -> Result<Vec<Transition<'a>>> {
    let model = of_series(model, part, series.part_count())?;
    Shape::of(model)?.transitions(model, series.rows_of(part))
}
