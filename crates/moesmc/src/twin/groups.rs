//! Which states an observation reads, and which of those it reads together.
//!
//! A log-likelihood is mostly a sum of terms that each read a few states. Each such group needs
//! only a quadrature of its own. The model is a black box, so its terms are found by probing.

use super::gaussian::Law;
use super::reader::{Change, Reader};

/// A state is moved by these multiples of its sd, to see if it is read.
const MOVES: [f64; 4] = [-3.0, -1.0, 1.0, 3.0];
/// A sum of log-likelihoods is 0 below this share of their sizes.
const ROUNDING: f64 = 1e-12;

/// What has been found so far. Groups only ever grow and join.
#[derive(Clone, Default)]
pub(super) struct Groups(Vec<Vec<usize>>);

fn is_nil(terms: &[f64]) -> bool {
    let size: f64 = terms.iter().map(|term| term.abs()).sum();
    size.is_finite() && terms.iter().sum::<f64>().abs() <= ROUNDING * size
}

impl Groups {
    /// The groups of the states that vary under `law`, at the row `time`.
    pub fn at(&mut self, reader: &mut Reader, law: &Law, time: usize) -> Option<Vec<Vec<usize>>> {
        let live = law.live();
        let known = self.0.len();
        self.find_states(reader, law, &live)?;
        // A term may be missing at one row, so pairs are tried again, ever more rarely.
        if self.0.len() > 1 && (self.0.len() > known || time.is_power_of_two()) {
            self.find_pairs(reader, law)?;
        }
        let live_part =
            |group: &Vec<usize>| group.iter().copied().filter(|d| live.contains(d)).collect();
        Some(self.0.iter().map(live_part).filter(|group: &Vec<usize>| !group.is_empty()).collect())
    }

    fn find_states(&mut self, reader: &mut Reader, law: &Law, live: &[usize]) -> Option<()> {
        let is_unread = |d: &usize| !self.0.iter().any(|group| group.contains(d));
        let unread: Vec<usize> = live.iter().copied().filter(is_unread).collect();
        if unread.is_empty() {
            return Some(());
        }
        let change = |point: usize| {
            let (state, sds) = (unread[point / MOVES.len()], MOVES[point % MOVES.len()]);
            Change {
                point,
                state,
                value: reader.nearest(state, law.mean[state] + sds * law.sd(state)),
            }
        };
        let changes: Vec<Change> = (0..unread.len() * MOVES.len()).map(change).collect();
        let logs = reader.changed(changes.len() + 1, &changes)?;
        let base = logs[changes.len()];
        for (&state, logs) in unread.iter().zip(logs.chunks(MOVES.len())) {
            if logs.iter().any(|&log| log != base && !is_nil(&[log, -base])) {
                self.0.push(vec![state]);
            }
        }
        Some(())
    }

    /// Joins the groups of two states if moving both is not the sum of moving each.
    fn find_pairs(&mut self, reader: &mut Reader, law: &Law) -> Option<()> {
        let states = self.0.concat();
        let moved = |&d: &usize| reader.nearest(d, law.mean[d] + law.sd(d));
        let values: Vec<f64> = states.iter().map(moved).collect();
        for last in 1..states.len() {
            // Each earlier state is moved alone, and then with the last. Point 2 · last is the
            // base.
            let change = |point, member: usize| Change {
                point,
                state: states[member],
                value: values[member],
            };
            let earlier = (0..2 * last).map(|point| change(point, point / 2));
            let with_last = (0..=last).map(|pair| change(2 * pair + 1, last));
            let logs =
                reader.changed(2 * last + 2, &earlier.chain(with_last).collect::<Vec<_>>())?;
            let (base, alone) = (logs[2 * last], logs[2 * last + 1]);
            for (other, pair) in logs.chunks(2).take(last).enumerate() {
                if !is_nil(&[pair[1], -pair[0], -alone, base]) {
                    self.join(states[other], states[last]);
                }
            }
        }
        Some(())
    }

    fn join(&mut self, first: usize, second: usize) {
        let has_either = |group: &mut Vec<usize>| group.contains(&first) || group.contains(&second);
        let joined = self.0.extract_if(.., has_either).flatten().collect();
        self.0.push(joined);
    }
}
