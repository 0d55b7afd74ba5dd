//! The moments of a standard normal law times a likelihood, along one line.
//!
//! The trapezium rule is exact to rounding for a bell that its grid covers and resolves. So the
//! grid moves until it does, however far off or narrow the likelihood is.

use crate::tuning::tuning;
use moesmc_core::kernels::elementary::exp;
use moesmc_core::special::HALF_LN_2PI;

pub(super) const NODES: usize = 32;

tuning! {
    /// When a grid is good enough.
    const GRID;

    /// A grid reaches this many sds to either side.
    reach: f64 = 9.0,
    /// It covers the mass if the log of the integrand has fallen by this at both ends.
    covering_fall: f64 = 20.0,
    /// It resolves it if the sd is at least this share of its spacing. Below the second share, the
    /// mass may lie anywhere between the next nodes.
    resolved: f64 = 0.9,
    unseen: f64 = 0.25,
    most_grids: usize = 40,
}

/// The law in proportion to the normal times the likelihood.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tilted {
    pub log_mass: f64,
    pub mean: f64,
    pub sd: f64,
    /// The variance under it of the log of its ratio to the normal law of the same moments.
    pub misfit: f64,
}

/// For the `log_likelihoods` at some places. `None` if it finds no mass.
pub(super) fn tilt(
    mut log_likelihoods: impl FnMut(&[f64; NODES]) -> Option<Vec<f64>>,
) -> Option<Tilted> {
    let (mut centre, mut reach, mut is_covered) = (0.0, GRID.reach, false);
    for _ in 0..GRID.most_grids {
        let spacing = 2.0 * reach / (NODES - 1) as f64;
        let nodes = std::array::from_fn(|k| centre - reach + spacing * k as f64);
        let mut logs = log_likelihoods(&nodes)?;
        logs.iter_mut().zip(nodes).for_each(|(log, node)| *log -= 0.5 * node * node + HALF_LN_2PI);
        let top = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let [is_low_open, is_high_open] =
            [logs[0], logs[NODES - 1]].map(|it| it >= top - GRID.covering_fall);
        is_covered |= !is_low_open && !is_high_open;
        if !is_covered {
            // It doubles, towards the open end.
            centre += reach * (f64::from(is_high_open) - f64::from(is_low_open));
            reach *= 2.0;
            continue;
        }
        let tilted = moments(&nodes, &logs, top, spacing);
        if tilted.sd >= GRID.resolved * spacing {
            return Some(tilted);
        }
        tilted.mean.is_finite().then_some(())?;
        (centre, reach) = (tilted.mean, (GRID.reach + 1.0) * tilted.sd.max(GRID.unseen * spacing));
    }
    None
}

fn moments(nodes: &[f64; NODES], logs: &[f64], top: f64, spacing: f64) -> Tilted {
    let mut weights: [f64; NODES] = std::array::from_fn(|k| logs[k] - top);
    exp(&mut weights);
    let total: f64 = weights.iter().sum();
    let average = |of: &dyn Fn(usize) -> f64| {
        (0..NODES).filter(|&k| weights[k] > 0.0).map(|k| weights[k] * of(k)).sum::<f64>() / total
    };
    let mean = average(&|k| nodes[k]);
    let variance = average(&|k| (nodes[k] - mean).powi(2));
    let log_ratio = |k: usize| logs[k] - top + 0.5 * (nodes[k] - mean).powi(2) / variance;
    let mean_ratio = average(&log_ratio);
    Tilted {
        log_mass: top + libm::log(total * spacing),
        mean,
        sd: variance.sqrt(),
        misfit: average(&|k| (log_ratio(k) - mean_ratio).powi(2)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::log_normal;

    fn under(log_likelihood: impl Fn(f64) -> f64) -> Option<Tilted> {
        tilt(|nodes| Some(nodes.map(&log_likelihood).to_vec()))
    }

    #[test]
    fn a_normal_likelihood_is_exact_wherever_it_lies_and_however_narrow() {
        for (seen, sd) in [(0.3, 2.0), (1.0, 1e-7), (-80.0, 0.5), (4000.0, 0.01), (7.0, 1.0)] {
            let (tilted, variance) = (under(|x| log_normal(seen, x, sd)).unwrap(), 1.0 + sd * sd);
            let exact = log_normal(seen, 0.0, variance.sqrt());
            assert!((tilted.log_mass - exact).abs() < 1e-6, "{seen} {sd}: {tilted:?}");
            assert!((tilted.mean - seen / variance).abs() < 1e-5 * tilted.sd);
            assert!((tilted.sd * variance.sqrt() / sd - 1.0).abs() < 1e-5 && tilted.misfit < 1e-9);
        }
    }

    #[test]
    fn two_modes_fit_badly_and_no_mass_is_none() {
        assert!(under(|x| log_normal(4.0, x * x, 1.0)).unwrap().misfit > 0.3);
        assert!(under(|_| f64::NEG_INFINITY).is_none());
    }
}
