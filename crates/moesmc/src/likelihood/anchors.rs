//! The points of the parameters at which plans are learned.

use super::points::{evenly, frame, mean};

/// Rounds of moving each anchor to the mean of the points that are nearest to it.
const LLOYD_ROUNDS: usize = 8;
/// A positive coordinate is taken in logs if its values span this factor.
const LOGGED_FROM: f64 = 5.0;

/// Some points, and the unit of distance in each coordinate.
#[derive(Clone, Default)]
pub(crate) struct Anchors {
    pub points: Vec<Vec<f64>>,
    pub scales: Vec<f64>,
    /// The coordinates in which distance is between logs.
    pub logged: Vec<bool>,
}

impl Anchors {
    /// Up to `count` anchors among `points`, by k-means.
    pub fn among(points: &[Vec<f64>], count: usize) -> Self {
        let is_wide = |d: usize| {
            let [low, high] = [f64::min, f64::max]
                .map(|pick| points.iter().map(|it| it[d]).fold(points[0][d], pick));
            low > 0.0 && high > LOGGED_FROM * low
        };
        let mut anchors =
            Self { logged: (0..points[0].len()).map(is_wide).collect(), ..Self::default() };
        let places: Vec<Vec<f64>> =
            points.iter().map(|point| anchors.mapped(point, libm::log)).collect();
        (anchors.points, anchors.scales) =
            (evenly(points, count).cloned().collect(), frame(&places).scale);
        for _ in 0..LLOYD_ROUNDS {
            let mut members = vec![Vec::new(); anchors.points.len()];
            for (point, place) in points.iter().zip(&places) {
                members[anchors.nearest(point).unwrap_or(0)].push(place);
            }
            members.retain(|own| !own.is_empty());
            anchors.points =
                members.iter().map(|own| anchors.mapped(&mean(own), libm::exp)).collect();
        }
        anchors
    }

    /// `point`, with `map` applied to the logged coordinates.
    fn mapped(&self, point: &[f64], map: fn(f64) -> f64) -> Vec<f64> {
        point
            .iter()
            .zip(&self.logged)
            .map(|(&x, &is_logged)| if is_logged { map(x) } else { x })
            .collect()
    }

    /// The index of the first of the nearest.
    pub fn nearest(&self, point: &[f64]) -> Option<usize> {
        let place = |point: &[f64]| self.mapped(point, |x| libm::log(x.max(f64::MIN_POSITIVE)));
        let own = place(point);
        let distance = |anchor: &Vec<f64>| -> f64 {
            let gaps = place(anchor).into_iter().zip(&own).map(|(a, b)| a - b);
            gaps.zip(&self.scales).map(|(gap, unit)| (gap / unit).powi(2)).sum()
        };
        Some(self.points.iter().map(distance).enumerate().min_by(|a, b| a.1.total_cmp(&b.1))?.0)
    }
}
