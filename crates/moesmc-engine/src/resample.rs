//! The resampling schemes. Each span finds the ancestors of its own outputs.

use crate::cloud::OutOfMemory;
use crate::table::Reach;
use crate::{Cloud, Key, Partition, Span, Table};
use moesmc_core::kernels::elementary::{exp, ln};
use moesmc_core::random::gamma_draw;
use moesmc_core::{BLOCK, Strip};
use rayon::prelude::*;
use std::convert::Infallible;

/// How ancestors are picked. Under every scheme, particle i has N·Wᵢ offspring on average.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Resampling {
    /// One uniform shifts an even grid. The fastest, and usually the least noisy.
    #[default]
    Systematic,
    /// One uniform in each cell of an even grid.
    Stratified,
    /// ⌊N·Wᵢ⌋ copies of each particle, and the rest multinomially.
    Residual,
    /// Independent draws.
    Multinomial,
}

/// An expected count this little below a whole number, relatively, is rounding error. Without
/// it, equal weights would give 0.999… and no certain offspring.
const WHOLE_TOLERANCE: f64 = 1e-11;

/// What resampling needs beside the table of weights.
#[derive(Clone, Debug, Default)]
pub struct Resampler {
    scheme: Resampling,
    outputs: usize,
    key: Option<Key>,
    /// The certain offspring of residual resampling, and their number.
    whole: Table,
    certain: usize,
    /// The sorted multinomial point at the end of each span.
    bounds: Vec<f64>,
}

impl Resampler {
    /// Prepares to pick the items of `partition` from `table`.
    ///
    /// Residual resampling reads each block's log-weights again through `log_weights`, and leaves
    /// the residual weights in `table`.
    pub fn prepare(
        &mut self,
        scheme: Resampling,
        partition: &Partition,
        key: Key,
        table: &mut Table,
        sources: &Cloud,
        log_weights: impl Fn(usize, usize) -> Strip + Sync,
    ) -> Result<(), OutOfMemory> {
        (self.scheme, self.outputs, self.key, self.certain) =
            (scheme, partition.items(), Some(key), 0);
        if scheme == Resampling::Residual {
            self.split_whole(table, sources, log_weights)?;
        }
        if matches!(scheme, Resampling::Residual | Resampling::Multinomial) {
            // Sorted uniforms are normalised sums of exponentials, so a span's share is a gamma.
            let (mut rng, mut total) = (key.stream(), 0.0);
            self.bounds.clear();
            self.bounds.push(0.0);
            for span in (0..partition.spans()).map(|index| partition.span(index)) {
                let random = span.items().end.saturating_sub(self.certain).min(span.len);
                total += if random > 0 { gamma_draw(&mut rng, random as f64) } else { 0.0 };
                self.bounds.push(total);
            }
            total += gamma_draw(&mut rng, 1.0);
            self.bounds.iter_mut().for_each(|bound| *bound /= total);
        }
        Ok(())
    }

    fn split_whole(
        &mut self,
        table: &mut Table,
        sources: &Cloud,
        log_weights: impl Fn(usize, usize) -> Strip + Sync,
    ) -> Result<(), OutOfMemory> {
        self.whole.reserve(sources)?;
        let sources = &sources.partition();
        let (log_total, outputs) = (table.log_total(), self.outputs as f64);
        let parts = (self.whole.parts(sources), table.parts(sources)).into_par_iter();
        let Ok(()) = sources.for_each(parts, |span, (mut whole, mut residual)| {
            let mut counts = Strip::ZERO;
            for (offset, len) in span.blocks() {
                let mut rest = log_weights(span.first + offset, len);
                rest[..len].iter_mut().for_each(|log| *log -= log_total);
                exp(&mut rest[..len]);
                for (count, rest) in counts.iter_mut().zip(&mut rest[..len]) {
                    *count = (outputs * *rest * (1.0 + WHOLE_TOLERANCE)).floor();
                    *rest = (outputs * *rest - *count).max(0.0);
                }
                whole.enter_counts(offset / BLOCK, &counts, len);
                ln(&mut rest[..len]);
                residual.enter(offset / BLOCK, &rest, len, &mut counts, &[]);
            }
            Ok::<(), Infallible>(())
        });
        table.finish();
        // Rounding can leave outputs to fill and no residual weight to fill them from.
        let counted = self.whole.finish_counts();
        self.certain = if table.ess() == 0.0 { self.outputs } else { counted.min(self.outputs) };
        Ok(())
    }

    /// Where the ancestors of these consecutive `spans` lie, unless that is in both tables.
    pub fn reach<'a>(&'a self, table: &'a Table, [first, last]: [Span; 2]) -> Option<Reach<'a>> {
        // Far more than the rounding of a share.
        const MARGIN: f64 = 1e-12;
        let outputs = first.first..last.items().end;
        if matches!(self.scheme, Resampling::Systematic | Resampling::Stratified) {
            Some(Reach::of_grid(table, self.outputs, outputs))
        } else if outputs.end <= self.certain {
            Some(Reach::of_grid(&self.whole, self.certain, outputs))
        } else {
            let shares = [self.bounds[first.index] - MARGIN, self.bounds[last.index + 1] + MARGIN];
            (outputs.start >= self.certain).then_some(Reach { table, shares })
        }
    }

    /// Writes the ancestors of `span`. They ascend, except under residual resampling.
    pub fn pick(&self, table: &Table, span: Span, out: &mut Vec<u32>, points: &mut Vec<f64>) {
        let Some(key) = self.key else { return };
        if self.scheme == Resampling::Systematic {
            return table.systematic(key.uniform(), self.outputs, span.items(), out);
        }
        out.clear();
        if span.first < self.certain {
            self.whole.systematic(
                0.5,
                self.certain,
                span.first..span.items().end.min(self.certain),
                out,
            );
        }
        points.resize(span.len - out.len(), 0.0);
        key.at(span.index).stream().fill_uniform(points);
        if self.scheme == Resampling::Stratified {
            for (cell, point) in span.items().zip(points.iter_mut()) {
                *point = (cell as f64 + *point) / self.outputs as f64;
            }
        } else {
            ln(points);
            let mut total = 0.0;
            for point in points.iter_mut() {
                total += *point;
                *point = total;
            }
            let (low, high) = (self.bounds[span.index], self.bounds[span.index + 1]);
            points
                .iter_mut()
                .for_each(|point| *point = (low + (high - low) * (*point / total)).min(high));
        }
        let mut block = 0;
        out.extend(points.iter().map(|&point| table.locate(point, &mut block)));
    }
}
