//! Spreading a few coordinates over many sub-steps.
//!
//! A draw's noise over n sub-steps is a standard normal vector. Its coordinates along the first
//! orthonormal polynomials Q (its sum, its trend and its bend) are the proposal's v, and the rest
//! is fresh: ε = z + Q (v − Qᵀz). The fresh z are drawn twice over, so that none is stored. A
//! twin learns its own Q, over all of a gap's noise at once.

use crate::interface::block::with_strips;
use moesmc_core::Rng;
use moesmc_core::Strip;
use moesmc_core::kernels::linear::{affine, map, update};
use moesmc_core::linalg::Matrix;
use moesmc_core::strip::padded;
use ndarray_rand::rand::RngCore;

/// The most polynomials. A state's response to its noise is smooth in time, so these carry nearly
/// all of it.
pub(super) const MOST_ORDERS: usize = 3;

/// Gram's polynomials at point `index` of `count`. Those of degree `count` or more are 0.
fn polynomials(index: usize, count: usize) -> [f64; MOST_ORDERS] {
    let (n, mut values) = (count as f64, [0.0; MOST_ORDERS]);
    let place = index as f64 - 0.5 * (n - 1.0);
    let link =
        |degree: f64| degree * ((n * n - degree * degree) / (16.0 * degree * degree - 4.0)).sqrt();
    values[0] = 1.0 / n.sqrt();
    for degree in 1..MOST_ORDERS.min(count) {
        let earlier = if degree > 1 { link(degree as f64 - 1.0) * values[degree - 2] } else { 0.0 };
        values[degree] = (place * values[degree - 1] - earlier) / link(degree as f64);
    }
    values
}

/// Writes standard normal noise whose `coordinates` along these `directions` are the given ones.
pub(super) fn complete(
    (directions, coordinates): (&Matrix, &[Strip]),
    len: usize,
    rng: &mut Rng,
    noise: &mut [Strip],
) {
    noise.iter_mut().for_each(|z| rng.fill_normal(&mut z[..padded(len)]));
    with_strips(directions.height() + 1, |strips| {
        let [change, shifts @ ..] = strips else { return };
        for ((shift, direction), wanted) in
            shifts.iter_mut().zip(directions.rows()).zip(coordinates)
        {
            affine(0.0, direction, noise, len, shift);
            update(shift, wanted, len, |drawn, wanted| wanted - drawn);
        }
        for (z, loadings) in noise.iter_mut().zip(directions.transposed().rows()) {
            affine(0.0, loadings, shifts, len, change);
            update(z, change, len, |z, change| z + change);
        }
    });
}

/// The noise of a block's sub-steps, in turn.
pub(super) struct Bridge<'a> {
    /// v − Qᵀz: a strip for each draw, order by order.
    shifts: &'a [Strip],
    /// The source of z, unless v leaves nothing to it.
    fresh: Option<Box<Rng>>,
    /// Whether the coordinates are the noise itself, sub-step by sub-step.
    is_direct: bool,
    sub_steps: usize,
    done: usize,
    len: usize,
}

impl<'a> Bridge<'a> {
    /// From `coordinates` v for `draws` draws, which it overwrites.
    pub fn new(
        coordinates: &'a mut [Strip],
        draws: usize,
        sub_steps: usize,
        len: usize,
        rng: &mut Rng,
    ) -> Self {
        let is_partial = coordinates.len() < draws * sub_steps;
        let fresh = is_partial.then(|| Box::new(Rng::new(rng.next_u64())));
        let is_direct = coordinates.len() > draws * MOST_ORDERS;
        if let Some(mut fresh) = fresh.clone().filter(|_| !is_direct) {
            let mut z = Strip::ZERO;
            for index in 0..sub_steps {
                let loadings = polynomials(index, sub_steps);
                for draw in 0..draws {
                    fresh.fill_normal(&mut z[..padded(len)]);
                    for (shift, q) in coordinates[draw..].iter_mut().step_by(draws).zip(loadings) {
                        update(shift, &z, len, |shift, z| shift - q * z);
                    }
                }
            }
        }
        Self { shifts: coordinates, fresh, is_direct, sub_steps, done: 0, len }
    }

    /// Writes the next sub-step's noise, a strip for each draw.
    pub fn advance(&mut self, out: &mut [Strip]) {
        let (draws, loadings) = (out.len(), polynomials(self.done, self.sub_steps));
        for (draw, noise) in out.iter_mut().enumerate() {
            let own = self.shifts.get(self.done * draws + draw).filter(|_| self.is_direct);
            if let Some(own) = own {
                map(noise, own, self.len, |value| value);
                continue;
            }
            match &mut self.fresh {
                Some(fresh) => fresh.fill_normal(&mut noise[..padded(self.len)]),
                None => noise[..padded(self.len)].fill(0.0),
            }
            let shifts = if self.is_direct { &[] } else { self.shifts };
            for (shift, q) in shifts.iter().skip(draw).step_by(draws).zip(loadings) {
                update(noise, shift, self.len, |noise, shift| noise + q * shift);
            }
        }
        self.done += 1;
    }
}
