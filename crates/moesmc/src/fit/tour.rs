//! Choosing among a run of jumps all at once.
//!
//! The chain's point and the jumps lie round a circle, each on an arc as long as its weight. The
//! chain is at a uniform place in its own arc, and each iteration moves it on by a fixed share of
//! the circle. A rotation keeps a uniform place uniform, so every draw is exact. Each jump then
//! gets its due number of draws to within one, where Metropolis's choices would add noise to that
//! number. With one jump, the two rules are the same. With many, this one is [worth](crate::tuning)
//! 1.25×.

/// The share of the circle that a tour leaves out. A heavy point would otherwise end the tour that
/// it began, and keep the chain. The jumps in that share are wasted.
const LEFT_OUT: f64 = 1.0 / 6.0;

/// Where the chain is after each iteration, as places in `log_weights`. Its own point is the first.
pub(super) fn tour(log_weights: &[f64], uniform: f64) -> Vec<usize> {
    let top = log_weights.iter().copied().fold(f64::MIN, f64::max);
    let mut length = 0.0;
    let end_of = |log: &f64| {
        length += libm::exp(log - top);
        length
    };
    let ends: Vec<f64> = log_weights.iter().map(end_of).collect();
    let jumps = ends.len() - 1;
    let left_out = LEFT_OUT.max(1.0 / ends.len() as f64);
    let (start, stride) = (uniform * ends[0], length * (1.0 - left_out) / jumps as f64);
    let arc_after = |iterations: usize| {
        let place = (start + iterations as f64 * stride) % length;
        ends.partition_point(|&end| end <= place)
    };
    (1..=jumps).map(arc_after).collect()
}
