//! A model of your own, filtered with a learned proposal.

use moesmc::{AdditiveGaussian, Context, Dynamics, Filter, Normal, Settings, math::log_normal};

/// A random walk in the plane, seen only through its distance from the origin.
struct Range;

impl Dynamics for Range {
    fn mean(&self, _: Context, previous: &[f64], mean: &mut [f64]) {
        mean.copy_from_slice(previous);
    }

    fn log_likelihood(&self, _: Context, x: &[f64], y: &[f64]) -> f64 {
        log_normal(y[0], (x[0] * x[0] + x[1] * x[1]).sqrt(), 0.1)
    }
}

fn main() -> moesmc::Result<()> {
    let start = Normal::independent(&[0.7, 0.7], &[0.5, 0.5])?;
    let noise = Normal::independent(&[0.0, 0.0], &[1.0, 1.0])?;
    let model = AdditiveGaussian::new(Range, start, noise)?;
    let mut filter = Filter::new(model, &Settings::new().particles(100_000).seed(1))?;
    for y in [1.9, 1.3, 1.6, 3.1] {
        println!("ESS {:.0}%", 100.0 * filter.step(&[y])?.relative_ess);
    }
    println!("log-likelihood {:.3}", filter.log_likelihood());
    Ok(())
}
