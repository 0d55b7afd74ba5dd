//! The draws of a fit, as a summary, charts and JSON.

use crate::plot::chart::{BLUE, Chart, Layer, PALETTE};
use moesmc::fit::{Marginal, Posterior};
use moesmc::jobs::internal::significant;
use moesmc::ndarray::Axis;
use serde_json::json;

const QUANTILES: [f64; 5] = [0.025, 0.05, 0.5, 0.95, 0.975];
const HISTOGRAM_BINS: usize = 40;
/// The most draws of a chain that a trace shows.
const TRACED: usize = 500;

/// A trace and a histogram for each parameter.
pub fn charts(posterior: &Posterior, marginals: &[Marginal]) -> Vec<Vec<Chart>> {
    let parameter = |(k, name): (usize, &String)| {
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
            .with(Layer::histogram("", BLUE, &values, range, HISTOGRAM_BINS));
        vec![
            trace.fold(Chart::new(&format!("Trace of {name}"), "draw", name), Chart::with),
            histogram,
        ]
    };
    posterior.names.iter().enumerate().map(parameter).collect()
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
    json!({
        "parameters": parameters,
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
