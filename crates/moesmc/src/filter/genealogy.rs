//! Monte Carlo standard errors from one run.
//!
//! The particles at some time are cut into families, which evolve nearly independently. The spread
//! of the families' total weights S then measures the likelihood's relative variance,
//! V = 1 − c (1 − Σ S²) (Chan and Lai; Lee and Whiteley). The factor c takes out the spread that
//! resampling adds, which moves weight between families and not the total.
//!
//! Families die out, so they are founded anew from time to time, and two generations overlap
//! (Olsson and Douc's fixed lag). The older one's V less the younger one's is the variance added
//! between their births.
//!
//! Ancestors are picked in order, so a family stays a run of particles, and only its ends are kept.

use crate::tuning::tuning;
use moesmc_engine::{Cloud, Table};
use ndarray::Array1;

tuning! {
    /// It changes only the standard errors, which are checked by their coverage.
    const LINEAGE;

    /// Families in a generation: enough for a steady estimate, at a cost that is free of N.
    families: usize = 1024,
    /// A generation gets a successor when it is down to this many effective families, and has lived
    /// this many steps. An earlier one misses variance that lasts, and a later one is noisy.
    thin_families: f64 = 150.0,
    least_age: usize = 25,
    /// Down to this many, it gets one whatever its age.
    dying_families: f64 = 20.0,

    /// Fewer effective families than this give no estimate.
    least_families: f64 = 6.0,
}

/// A variance this far below zero is rounding, as equal weights throughout give.
const ROUNDING: f64 = 1e-12;

/// Why there is no standard error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NoEstimate {
    /// [`Settings::standard_errors`](crate::Settings::standard_errors) is off.
    #[error("standard errors were not asked for")]
    NotRequested,
    /// The estimator needs ancestors in order, which residual resampling does not give.
    #[error("the estimator does not apply to residual resampling; choose another scheme")]
    NotApplicable,
    /// Too few lineages are left to measure a spread.
    #[error("the particles descend from too few ancestors; use more particles, or replicates")]
    Degenerate,
    /// Quasi-random particles are not independent enough for one run to show its error.
    #[error("quasi-random draws show their error only between runs; use replicates")]
    Quasi,
}

/// Monte Carlo standard errors of a filter's estimates, from the genealogy of its particles.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct StandardErrors {
    /// Of the log-likelihood so far.
    pub log_likelihood: Result<f64, NoEstimate>,
    /// Of each coordinate of the last step's mean.
    pub mean: Result<Array1<f64>, NoEstimate>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Generation {
    pub born: usize,
    /// c.
    pub correction: f64,
    /// The first particle of each family, and then N.
    pub bounds: Vec<usize>,
}

/// Σ S² over the gaps between running sums of S.
fn concentration(running: impl Iterator<Item = f64>) -> f64 {
    let (mut total, mut before) = (0.0, 0.0);
    for after in running {
        total += (after - before) * (after - before);
        before = after;
    }
    total
}

/// How unevenly a generation's families share the weight.
#[derive(Clone, Copy)]
struct Spread {
    /// Σ S², the inverse of the effective number of families.
    concentration: f64,
    /// V.
    variance: f64,
}

impl Generation {
    fn new(born: usize, particles: usize) -> Self {
        let families = LINEAGE.families.min(particles);
        let mut generation = Self {
            born,
            correction: 1.0,
            bounds: (0..=families).map(|k| k * particles / families).collect(),
        };
        generation.discount(0.0, particles);
        generation
    }

    fn particles(&self) -> usize {
        self.bounds[self.bounds.len() - 1]
    }

    /// Takes out of V what resampling changed Σ S² by, from `before` to its value now.
    fn discount(&mut self, before: f64, particles: usize) {
        let after = concentration(self.bounds.iter().map(|&bound| bound as f64 / particles as f64));
        if after < 1.0 {
            self.correction *= (1.0 - before) / (1.0 - after);
        }
    }

    /// Moves the families' bounds to their offspring, and returns Σ S² and V as they were.
    fn resample(&mut self, table: &Table, ancestors: &[u32]) -> Spread {
        let concentration = concentration(table.shares_before(&self.bounds).into_iter());
        let before = Spread { concentration, variance: self.variance(concentration) };
        let offspring_before =
            |&bound: &usize| ancestors.partition_point(|&ancestor| (ancestor as usize) < bound);
        let own: Vec<usize> = self.bounds.iter().map(offspring_before).collect();
        let of_ranks = table.ranks().gather("offspring", own);
        self.bounds = (0..self.bounds.len())
            .map(|family| of_ranks.iter().map(|own| own[family]).sum())
            .collect();
        self.bounds.dedup();
        self.discount(concentration, self.particles());
        before
    }

    fn variance(&self, concentration: f64) -> f64 {
        1.0 - self.correction * (1.0 - concentration)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Genealogy {
    /// The variance added before the older generation was born.
    pub settled: f64,
    /// Whether that rests on too few families.
    pub degenerate: bool,
    /// One or two, the older first.
    pub generations: Vec<Generation>,
}

impl Genealogy {
    pub fn new(particles: usize) -> Self {
        Self { settled: 0.0, degenerate: false, generations: vec![Generation::new(0, particles)] }
    }

    /// Follows the resampling at step `time`, which picked this rank's `ancestors` from `table`.
    pub fn resample(&mut self, time: usize, table: &Table, ancestors: &[u32]) {
        let older = self.generations[0].resample(table, ancestors);
        let younger = self.generations.get_mut(1).map(|own| own.resample(table, ancestors));
        let families = 1.0 / younger.unwrap_or(older).concentration;
        let age = time - self.generations[self.generations.len() - 1].born;
        if (families < LINEAGE.thin_families && age >= LINEAGE.least_age)
            || families < LINEAGE.dying_families
        {
            if let Some(younger) = younger {
                self.settled += older.variance - younger.variance;
                self.degenerate |= 1.0 / older.concentration < LINEAGE.least_families;
                self.generations.remove(0);
            }
            self.generations.push(Generation::new(time, self.generations[0].particles()));
        }
    }

    /// The log-likelihood's variance at `cloud`, even if too few families are left to measure it.
    /// It is then likely to be more.
    pub fn least_variance(&self, cloud: &Cloud) -> f64 {
        let (oldest, width) = (&self.generations[0], cloud.dim() + 1);
        let totals = cloud.running_sums(&oldest.bounds).into_iter().step_by(width);
        self.settled + oldest.variance(concentration(totals))
    }

    /// The standard errors at `cloud`. It takes a pass over the particles.
    pub fn estimate(&self, cloud: &Cloud) -> StandardErrors {
        let (oldest, width) = (&self.generations[0], cloud.dim() + 1);
        let sums = cloud.running_sums(&oldest.bounds);
        let column = |k: usize| concentration(sums.iter().skip(k).step_by(width).copied());
        let spread = column(0);
        let (enough, variance) =
            (1.0 / spread >= LINEAGE.least_families, self.settled + oldest.variance(spread));

        let usable = enough && !self.degenerate && variance > -ROUNDING;
        StandardErrors {
            log_likelihood: if usable {
                Ok(variance.max(0.0).sqrt())
            } else {
                Err(NoEstimate::Degenerate)
            },
            mean: if enough {
                Ok((1..width).map(|k| (column(k) / (1.0 - spread)).sqrt()).collect())
            } else {
                Err(NoEstimate::Degenerate)
            },
        }
    }
}
