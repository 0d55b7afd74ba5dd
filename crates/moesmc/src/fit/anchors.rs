//! The points of the parameters at which plans are learned.

use moesmc_core::experts::Frame;

/// Rounds of moving each anchor to the mean of the points that are nearest to it.
const LLOYD_ROUNDS: usize = 8;

/// Some points, and the unit of distance in each coordinate.
#[derive(Clone, Default)]
pub(super) struct Anchors {
    pub points: Vec<Vec<f64>>,
    pub scales: Vec<f64>,
}

/// The mean of at least one point.
pub(super) fn mean(points: &[impl AsRef<[f64]>]) -> Vec<f64> {
    let of =
        |d: usize| points.iter().map(|point| point.as_ref()[d]).sum::<f64>() / points.len() as f64;
    (0..points[0].as_ref().len()).map(of).collect()
}

/// The means and standard deviations of at least one point. A constant gets a scale of 1.
pub(super) fn frame(points: &[Vec<f64>]) -> Frame {
    let centre = mean(points);
    let scale = |d: usize| {
        let squares: f64 = points.iter().map(|point| (point[d] - centre[d]).powi(2)).sum();
        if squares.is_normal() { (squares / points.len() as f64).sqrt() } else { 1.0 }
    };
    Frame { scale: (0..centre.len()).map(scale).collect(), centre }
}

/// `count` evenly spaced items, which repeat if there are fewer.
pub(super) fn evenly<T>(items: &[T], count: usize) -> impl Iterator<Item = &T> {
    (0..count).map(move |k| &items[(2 * k + 1) * items.len() / (2 * count)])
}

impl Anchors {
    /// Up to `count` anchors among `points`, by k-means.
    pub fn among(points: &[Vec<f64>], count: usize) -> Self {
        let mut anchors =
            Self { points: evenly(points, count).cloned().collect(), scales: frame(points).scale };
        for _ in 0..LLOYD_ROUNDS {
            let mut members = vec![Vec::new(); anchors.points.len()];
            points
                .iter()
                .for_each(|point| members[anchors.nearest(point).unwrap_or(0)].push(point));
            anchors.points =
                members.iter().filter(|own| !own.is_empty()).map(|own| mean(own)).collect();
        }
        anchors
    }

    /// The index of the first of the nearest.
    pub fn nearest(&self, point: &[f64]) -> Option<usize> {
        let distance = |anchor: &Vec<f64>| -> f64 {
            anchor
                .iter()
                .zip(point)
                .zip(&self.scales)
                .map(|((a, b), unit)| ((a - b) / unit).powi(2))
                .sum()
        };
        Some(self.points.iter().map(distance).enumerate().min_by(|a, b| a.1.total_cmp(&b.1))?.0)
    }
}
