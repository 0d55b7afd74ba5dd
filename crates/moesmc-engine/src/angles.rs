//! Keeping angles away from the cut.

use crate::Cloud;
use moesmc_core::kernels::linear::{inner, transform};
use moesmc_core::kernels::trigonometry::{cos, sin};
use moesmc_core::strip::padded;
use rayon::prelude::*;
use std::convert::Infallible;
use std::f64::consts::TAU;

impl Cloud {
    /// Moves each of the coordinates `angles` to the turn that is centred on its circular mean.
    /// Plain means, spreads and quantiles then describe it.
    pub fn centre_angles(&mut self, angles: &[usize]) {
        if angles.is_empty() {
            return;
        }
        let (centres, partition, dim) = (self.circular_means(angles), self.partition(), self.dim());
        let spans = self.states.par_chunks_mut(partition.span_blocks() * dim);
        let Ok(()) = partition.for_each(spans, |span, strips| {
            for ((_, len), block) in span.blocks().zip(strips.chunks_mut(dim)) {
                for (&d, &centre) in angles.iter().zip(&centres) {
                    transform(&mut block[d], len, |x| {
                        x - TAU * ((x - centre) / TAU).round_ties_even()
                    });
                }
            }
            Ok::<(), Infallible>(())
        });
        self.summarise();
    }

    fn circular_means(&self, angles: &[usize]) -> Vec<f64> {
        let add = |sums: &mut Vec<[f64; 2]>, first: usize, len: usize| {
            let weights = self.weights(first, len);
            for (&d, sums) in angles.iter().zip(sums) {
                for (sum, function) in sums.iter_mut().zip([sin, cos]) {
                    let mut values = self.block(first)[d];
                    function(&mut values[..padded(len)]);
                    *sum += inner(&weights, &values, len);
                }
            }
        };
        let merge = |left: Vec<[f64; 2]>, right: Vec<[f64; 2]>| {
            left.iter().zip(right).map(|(a, b)| [a[0] + b[0], a[1] + b[1]]).collect()
        };
        let sums = self.fold(|| vec![[0.0; 2]; angles.len()], add, merge);
        sums.into_iter().map(|[sine, cosine]| libm::atan2(sine, cosine)).collect()
    }
}
