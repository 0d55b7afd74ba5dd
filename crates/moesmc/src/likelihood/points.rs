//! Summaries of some points in the space of the parameters.

use moesmc_core::experts::Frame;

/// The mean of at least one point.
pub(crate) fn mean(points: &[impl AsRef<[f64]>]) -> Vec<f64> {
    let of =
        |d: usize| points.iter().map(|point| point.as_ref()[d]).sum::<f64>() / points.len() as f64;
    (0..points[0].as_ref().len()).map(of).collect()
}

/// The means and standard deviations of at least one point. A constant gets a scale of 1.
pub(crate) fn frame(points: &[Vec<f64>]) -> Frame {
    let centre = mean(points);
    let scale = |d: usize| {
        let squares: f64 = points.iter().map(|point| (point[d] - centre[d]).powi(2)).sum();
        if squares.is_normal() { (squares / points.len() as f64).sqrt() } else { 1.0 }
    };
    Frame { scale: (0..centre.len()).map(scale).collect(), centre }
}

/// `count` evenly spaced items, which repeat if there are fewer.
pub(crate) fn evenly<T>(items: &[T], count: usize) -> impl Iterator<Item = &T> {
    (0..count).map(move |k| &items[(2 * k + 1) * items.len() / (2 * count)])
}
