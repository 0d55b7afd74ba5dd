//! Seeing how uneven the bootstrap's weights would be at a row, before choosing its proposal.

use super::ledger::Ledger;
use crate::tuning::tuning;
use moesmc_core::strip::GROUP;
use moesmc_engine::resample::Resampling;
use moesmc_engine::{Buffers, Cloud, Fault, Key, Proposer, Purpose, Stage, Target};

/// The rows that the scout runs for.
pub(crate) const SCOUTED_ROWS: usize = 3;

tuning! {
    /// Probes are worth 1.8×. The scout is worth 2.8×, and still 100× on growth at N = 1000 if
    /// probes take its place. The probe in danger is worth up to 100× on the tracking models there.
    /// The second probe is worth 2.4× on bessel at N = 10,000, where the first one's bad luck
    /// would buy a mixture that does not pay.
    const PROBE;

    /// A probe, or the scout, has one draw for this many particles, which costs a few percent of a
    /// step.
    particles_per_probe: usize = 32,
    least_probe: usize = 64,
    most_probe: usize = 2048,
    /// With too few particles to afford a probe, there is one only while the typical χ² is above
    /// this, where a row may well leave none of them.
    dangerous: f64 = 20.0,
    /// A probe with a lower ESS than this shows too little. A second one is this much larger.
    telling_ess: f64 = 2.5,
    second_probe_factor: usize = 8,
    /// Where none shows enough, χ² is taken to be this many times the last one's draws.
    unseen_factor: f64 = 4.0,
}

fn probe_size(particles: usize) -> usize {
    (particles / PROBE.particles_per_probe)
        .clamp(PROBE.least_probe, PROBE.most_probe)
        .next_multiple_of(GROUP)
}

/// Whether a probe may repay its cost. Otherwise the rows so far must stand for this one.
pub(super) fn is_worth_probing(ledger: &Ledger, particles: usize) -> bool {
    particles >= PROBE.particles_per_probe * PROBE.least_probe
        || ledger.is_typically_above(PROBE.dangerous)
}

/// The bootstrap's χ² at this row, from a few draws.
pub(super) fn probe(stage: &mut Stage, ledger: &Ledger, particles: usize) -> Result<f64, Fault> {
    let mut draws = probe_size(particles);
    let mut seen = variance_shown(stage, draws)?;
    // Among hard rows one more is no surprise. With few particles, the probe would cost too much.
    if seen.is_none() && draws > PROBE.least_probe && !ledger.is_typically_above(PROBE.dangerous) {
        draws *= PROBE.second_probe_factor;
        seen = variance_shown(stage, draws)?;
    }
    Ok(seen.unwrap_or(PROBE.unseen_factor * draws as f64))
}

/// The χ² of so many `draws`, unless too few of them count.
fn variance_shown(stage: &mut Stage, draws: usize) -> Result<Option<f64>, Fault> {
    let relative_ess = stage.probe(draws)?;
    Ok((relative_ess * draws as f64 >= PROBE.telling_ess).then(|| 1.0 / relative_ess - 1.0))
}

/// A small bootstrap filter that runs over the first rows, with the same random numbers for every
/// seed.
///
/// Those rows settle whether a run adapts. If seeds differed on that, their average would have the
/// error of those that do not and the time of those that do.
#[derive(Clone, Debug)]
pub(crate) struct Scout(pub Cloud);

impl Scout {
    pub fn new() -> Self {
        Self(Cloud::origin())
    }

    /// Takes the row at `time`, and gives its χ². `None` if it fails, which the filter's own draws
    /// will report if they do too.
    pub fn step(
        &self,
        target: &dyn Target,
        time: usize,
        particles: usize,
        buffers: &mut Buffers,
    ) -> Option<(Self, f64)> {
        let mut next = Cloud::new(target.dim(), probe_size(particles)).ok()?;
        let stage =
            Stage::new(target, &self.0, buffers, Key::new(0, 0).at(time).to(Purpose::Scout));
        stage.propagate(Proposer::Prior, Some(Resampling::Systematic), &mut next, None).ok()?;
        let variance = next.count() as f64 / next.summary.weights.ess() - 1.0;
        variance.is_finite().then_some((Self(next), variance.max(0.0)))
    }
}
