//! Exact smoothing of linear-Gaussian models, whose noise may be singular.
//!
//! Every state is an affine form in the standard normals behind the whole path. Each observation
//! conditions those by one rank-one update, so nothing is inverted.

use moesmc::ndarray::{Array1, Array2, Axis};
use std::f64::consts::PI;

/// A constant, and then a loading on each normal.
type Form = Array1<f64>;

/// Hands out the path's normals.
struct Normals {
    count: usize,
    used: usize,
}

impl Normals {
    fn next(&mut self, mean: f64, sd: f64) -> Form {
        self.used += 1;
        let mut form = Form::zeros(1 + self.count);
        (form[0], form[self.used]) = (mean, sd);
        form
    }
}

/// The law of every state given a whole series.
pub struct Smoothed {
    /// That of the series.
    pub log_likelihood: f64,
    /// By row and state.
    pub means: Array2<f64>,
    /// The same.
    pub sds: Array2<f64>,
}

/// `seen` gives the mean of each column of `data` from a row's states.
fn smooth(
    path: &[Vec<Form>],
    seen: impl Fn(&[Form], usize) -> Form,
    sd: f64,
    data: &Array2<f64>,
) -> Smoothed {
    let size = path[0][0].len();
    let (mut mean, mut covariance) = (Form::zeros(size), Array2::eye(size));
    (mean[0], covariance[[0, 0]]) = (1.0, 0.0);
    let mut log_likelihood = 0.0;
    for ((row, column), y) in data.indexed_iter().filter(|(_, y)| !y.is_nan()) {
        let form = seen(&path[row], column);
        let pull = covariance.dot(&form);
        let (error, variance) = (y - form.dot(&mean), form.dot(&pull) + sd * sd);
        log_likelihood -= 0.5 * ((2.0 * PI * variance).ln() + error * error / variance);
        mean += &(&pull * (error / variance));
        covariance -= &(&pull.view().insert_axis(Axis(1)) * &pull / variance);
    }
    let table = |of: &dyn Fn(&Form) -> f64| {
        Array2::from_shape_fn((path.len(), path[0].len()), |(row, d)| of(&path[row][d]))
    };
    let sds = table(&|form| form.dot(&covariance.dot(form)).sqrt());
    Smoothed { log_likelihood, means: table(&|form| form.dot(&mean)), sds }
}

/// For the zoo's `tracking_velocity`.
pub fn tracking_velocity(data: &Array2<f64>) -> Smoothed {
    let mut normals = Normals { count: 2 + 2 * data.nrows(), used: 0 };
    let mut path = vec![[0.0, 1.0, 0.0, 1.0].map(|mean| normals.next(mean, 1.0)).to_vec()];
    for row in 1..data.nrows() {
        let axes = path[row - 1].chunks(2);
        let next = axes
            .flat_map(|axis| [&axis[0] + &axis[1], &axis[1] + normals.next(0.0, 1.0)])
            .collect();
        path.push(next);
    }
    smooth(&path, |states, column| states[2 * column].clone(), 0.05, data)
}

/// For the zoo's `seasonal`.
pub fn seasonal(data: &Array2<f64>) -> Smoothed {
    let mut normals = Normals { count: 10 + 2 * data.nrows(), used: 0 };
    let mut path = vec![(0..12).map(|_| normals.next(0.0, 1.0)).collect::<Vec<Form>>()];
    for row in 1..data.nrows() {
        let last = &path[row - 1];
        let season = last[1..].iter().fold(normals.next(0.0, 0.05), |rest, other| rest - other);
        let next = [&[&last[0] + normals.next(0.0, 0.2), season], &last[1..11]].concat();
        path.push(next);
    }
    smooth(&path, |states, _| &states[0] + &states[1], 0.3, data)
}
