//! The draws of a fit, as a summary, charts and JSON.

use crate::plot::chart::{BLUE, Chart, Layer, MOST_POINTS, ORANGE, PALETTE, Points};
use moesmc::fit::{Marginal, Mode, Posterior};
use moesmc::jobs::internal::significant;
use moesmc::ndarray::{ArrayView1, ArrayView2, Axis};
use serde_json::json;

const QUANTILES: [f64; 5] = [0.025, 0.05, 0.5, 0.95, 0.975];
const HISTOGRAM_BINS: usize = 40;
/// The most draws of a chain that a trace shows.
const TRACED: usize = 500;
/// The pairs of parameters that are drawn, and how many go side by side.
const PAIRS: usize = 4;
const PAIRS_ABREAST: usize = 2;

/// For each parameter, a trace, and a histogram beside the curve of its prior.
pub fn charts(
    posterior: &Posterior,
    marginals: &[Marginal],
    priors: Vec<Points>,
) -> Vec<Vec<Chart>> {
    let parameter = |((k, name), prior): ((usize, &String), Points)| {
        let draws = posterior.draws.index_axis(Axis(2), k);
        let trace = draws.outer_iter().zip(PALETTE).enumerate().map(|(chain, (draws, colour))| {
            let points = (1..)
                .map(f64::from)
                .zip(draws.iter().copied())
                .step_by(draws.len().div_ceil(TRACED));
            Layer::hairline(&format!("chain {}", chain + 1), colour, points.collect())
        });
        let (values, range): (Vec<f64>, _) = (
            draws.iter().copied().collect(),
            (marginals[k].quantile(0.0), marginals[k].quantile(1.0)),
        );
        let histogram = Chart::new(&format!("Posterior of {name}"), name, "density")
            .with(Layer::histogram("", BLUE, &values, range, HISTOGRAM_BINS))
            .with(Layer::line("prior", ORANGE, prior));
        vec![
            trace.fold(Chart::new(&format!("Trace of {name}"), "draw", name), Chart::with),
            histogram,
        ]
    };
    posterior.names.iter().enumerate().zip(priors).map(parameter).collect()
}

/// The draws of the most correlated pairs.
pub fn pair_charts(posterior: &Posterior) -> Vec<Vec<Chart>> {
    let thinned = |draws: ArrayView2<f64>| -> Vec<f64> {
        draws.iter().copied().step_by(draws.len().div_ceil(MOST_POINTS)).collect()
    };
    let draws: Vec<Vec<f64>> = posterior.draws.axis_iter(Axis(2)).map(thinned).collect();
    let standard = |values: &Vec<f64>| {
        let values = ArrayView1::from(&values[..]);
        (&values - values.mean().unwrap_or(0.0)) / values.std(0.0)
    };
    let standard: Vec<_> = draws.iter().map(standard).collect();
    let pair =
        |(a, b): (usize, usize)| (a, b, standard[a].dot(&standard[b]) / draws[a].len() as f64);
    let all = (0..draws.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
    let mut pairs: Vec<_> = all.map(pair).filter(|it| it.2.is_finite()).collect();
    pairs.sort_by(|a, b| b.2.abs().total_cmp(&a.2.abs()));
    pairs.truncate(PAIRS);
    let chart = |&(a, b, correlation): &(usize, usize, f64)| {
        let (x, y) = (&posterior.names[a], &posterior.names[b]);
        let points = draws[a].iter().copied().zip(draws[b].iter().copied()).collect();
        Chart::new(&format!("{y} against {x}: correlation {correlation:.2}"), x, y)
            .with(Layer::dots("", BLUE, points))
    };
    pairs.chunks(PAIRS_ABREAST).map(|row| row.iter().map(chart).collect()).collect()
}

pub fn table(posterior: &Posterior, marginals: &[Marginal]) -> Vec<Vec<String>> {
    let row = |(name, marginal): (&String, &Marginal)| {
        let values = [
            marginal.mean,
            marginal.sd,
            marginal.quantile(0.025),
            marginal.quantile(0.5),
            marginal.quantile(0.975),
        ];
        let diagnostics = [
            format!("{:.0}", marginal.ess),
            format!("{:.0}", marginal.tail_ess),
            format!("{:.3}", marginal.r_hat),
        ];
        [name.clone()]
            .into_iter()
            .chain(values.map(|value| significant(value, 4)))
            .chain(diagnostics)
            .collect()
    };
    let header = ["parameter", "mean", "sd", "2.5%", "50%", "97.5%", "ESS", "tail ESS", "R-hat"]
        .map(String::from)
        .to_vec();
    [header].into_iter().chain(posterior.names.iter().zip(marginals).map(row)).collect()
}

pub fn to_json(posterior: &Posterior, marginals: &[Marginal]) -> serde_json::Value {
    let parameter = |(name, marginal): (&String, &Marginal)| {
        let quantiles: serde_json::Map<_, _> =
            QUANTILES.iter().map(|&p| (p.to_string(), marginal.quantile(p).into())).collect();
        let summary = json!({
            "mean": marginal.mean,
            "sd": marginal.sd,
            "ess": marginal.ess,
            "tail_ess": marginal.tail_ess,
            "r_hat": marginal.r_hat,
            "quantiles": quantiles,
        });
        (name.clone(), summary)
    };
    let parameters: serde_json::Map<_, _> =
        posterior.names.iter().zip(marginals).map(parameter).collect();
    let mode = |mode: &Mode| {
        let means: serde_json::Map<_, _> =
            posterior.names.iter().cloned().zip(mode.means.iter().map(|&it| it.into())).collect();
        json!({ "mass": mode.mass, "log_evidence": mode.log_evidence, "means": means })
    };
    json!({
        "parameters": parameters,
        "modes": posterior.modes.iter().map(mode).collect::<Vec<_>>(),
        "chains": posterior.draws.dim().0,
        "iterations": posterior.draws.dim().1,
        "particles": posterior.particles,
        "looks_ahead": posterior.looks_ahead,
        "log_evidence": posterior.log_evidence,
        "log_evidence_standard_error": posterior.log_evidence_standard_error,
        "acceptance_rate": posterior.acceptance_rate,
        "log_likelihood_variance": posterior.log_likelihood_variance,
    })
}
