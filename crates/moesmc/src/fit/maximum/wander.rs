//! A gradient from filters whose parameters wander. One run shows all the colours, so it takes a
//! fraction of the work of differences.

use super::curvature::Frame;
use super::heights::{heights_of, mean, variance_of, variance_of_mean};
use super::scores::{Findings, Products};
use super::terrain::{Runs, Terrain};
use crate::error::Result;
use crate::likelihood::Likelihood;
use crate::likelihood::rowwise::Rows;
use crate::likelihood::wandering::{Spread, Wandered};
use moesmc_core::linalg::Matrix;

/// About a `centre`, with parameters that wander by these `widths` of each colour of a `frame`.
/// `None` if they cannot.
pub(super) fn survey(
    terrain: &Terrain,
    runs: &Runs,
    centre: &[f64],
    (frame, widths): (&Frame, &[f64]),
) -> Result<Option<Findings>> {
    let layout = &frame.layout;
    let Some(all) = run(terrain, runs, centre, (frame, widths))? else { return Ok(None) };
    // For each run, the scores of a group's rows along a colour.
    let scores = |group: usize, colour: usize| -> Vec<Vec<f64>> {
        let k = layout.local_colours(group).partition_point(|&it| it < colour);
        let of_run = |parts: &Vec<Wandered>| {
            let own = if layout.groups() == 1 { &parts[..] } else { &parts[group..=group] };
            own.iter().flat_map(|part| &part.scores[k]).map(|it| it / widths[colour]).collect()
        };
        all.iter().map(of_run).collect()
    };
    let (mut gradient, mut noise) = (vec![0.0; layout.dim], 0.0);
    for colour in 0..layout.colours() {
        for member in layout.members(colour) {
            let mut slopes = vec![0.0; all.len()];
            for group in member.group.map_or(0..layout.groups(), |group| group..group + 1) {
                let sums = scores(group, colour).into_iter().map(|rows| rows.iter().sum::<f64>());
                slopes.iter_mut().zip(sums).for_each(|(slope, sum)| *slope += sum);
            }
            gradient[member.index] = mean(&slopes);
            noise += variance_of_mean(&slopes);
        }
    }
    let work: f64 = all.iter().flatten().map(|part| part.work).sum();
    // Wandering parameters can fit the data far better than fixed ones, so a height needs its own.
    let plain = terrain.on_model((runs, layout), &[centre.to_vec()], Rows::summed)?.remove(0);
    let plain_work: f64 = plain.iter().flatten().map(|rows| rows.work).sum();
    Ok(Some(Findings {
        height: heights_of(&plain, layout.groups()).iter().sum(),
        variance: variance_of(&plain),
        gradient,
        noise,
        bends: Vec::new(),
        products: Products::of(layout, widths, scores),
        work: work + plain_work,
        particle_work: plain_work / runs.particles as f64,
    }))
}

/// Each series of each run.
fn run(
    terrain: &Terrain,
    runs: &Runs,
    centre: &[f64],
    (frame, widths): (&Frame, &[f64]),
) -> Result<Option<Vec<Vec<Wandered>>>> {
    let (layout, series) = (&frame.layout, terrain.likelihood.lengths().len());
    let (values, (particles, count)) = (terrain.values(centre), terrain.sizes(runs));
    let value = |index: usize, z: f64| terrain.axes[index].value(z);
    let of_task = |&task: &usize| {
        let (part, key) = (task % series, runs.key.at(task));
        let group = if layout.groups() == 1 { 0 } else { part };
        let (indices, colours) = (layout.local(group), layout.local_colours(group));
        let inverse = frame.local_inverse(group);
        let root = Matrix::from_fn(indices.len(), indices.len(), |i, j| {
            inverse[(i, j)] * widths[colours[j]]
        });
        let centre = indices.iter().map(|&d| centre[d]).collect();
        let spread = Spread { indices, centre, root, value: &value };
        terrain.likelihood.wander((&values, &spread), part, (particles, key))
    };
    terrain.likelihood.check_ranks_go_on()?;
    let (tasks, likelihood): (Vec<usize>, &dyn Likelihood) =
        ((0..count * series).collect(), terrain.likelihood);
    let mut all = likelihood.run_all(particles, &tasks, of_task)?.into_iter();
    Ok((0..count).map(|_| all.by_ref().take(series).collect()).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::filter::settings::Settings;
    use crate::fit::maximum::free::Free;
    use crate::fit::maximum::layout::Layout;
    use crate::fit::maximum::space::Axis;
    use crate::interface::file::ModelFile;
    use crate::likelihood::particles::Particles;
    use crate::likelihood::wandering::Lanes;
    use crate::problem::Problem;
    use crate::series::Series;
    use moesmc_engine::Key;

    /// Each of two units has four rows about `shared` + its `own`, with a variance of 2.
    #[test]
    fn a_panels_own_and_shared_parameters_get_their_gradients() {
        let text = "parameters = { shared = 0, own = 0 }\n[initial]\nx = 'normal(own, 1)'\n\
                    [transition]\nx = 'normal(own, 1)'\n[observation]\ny = 'normal(shared + x, 1)'";
        let series = Series::panel(&[2.0, -0.5].map(|y| Series::from(vec![y; 4]))).unwrap();
        let problem = Problem::from(ModelFile::parse("m", text).unwrap());
        let problem = problem.per_unit("own").unwrap().data(series.clone());
        let (positions, settings) = ([0, 1, 2], Settings::new());
        let build = |values: &[f64]| problem.model_at(&positions, values);
        let by_lane =
            |it: &[f64], unit, lanes: Lanes| problem.model_by_lane((&positions, it), unit, lanes);
        let mut likelihood = Particles::new(build, &series, &settings, None);
        likelihood.by_lane = Some(&by_lane);

        let terrain =
            Terrain { likelihood: &likelihood, axes: vec![Axis::of(&Free::new("", 0.0)); 3] };
        let frame = Frame::upright(&Layout::new(&problem.owners(), 2), &[100.0; 3]);
        let runs = Runs {
            plan: None,
            plans_each: false,
            particles: 1 << 19,
            least: 64,
            key: Key::new(1, 0),
        };
        let found = survey(&terrain, &runs, &[0.0; 3], (&frame, &[1.0; 2])).unwrap().unwrap();
        // Each unit's wander of 0.1 in both takes about 3% off its gradient, by following the rows.
        let tolerance = 4.0 * 10.0 * (found.noise / 3.0).sqrt();
        for (found, exact) in frame.gradient(&found.gradient).into_iter().zip([3.0, 4.0, -1.0]) {
            assert!(
                (found - 0.97 * exact).abs() < tolerance && tolerance < 0.6,
                "{found} {tolerance}"
            );
        }
    }
}
