//! The processes that share a job, and the few operations that they make together.

use moesmc_core::codec::{Decoder, Encoder};
use moesmc_core::hash::Hash;
use moesmc_core::wire::Wire;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

/// A way for some processes, the *ranks*, to send each other bytes.
///
/// Every rank makes the same calls in the same order, one at a time, but from any of its threads.
/// A call returns once this rank has all of its messages. If a rank is lost, it must end the
/// process.
pub trait Communicator: Send + Sync {
    /// This process's number, from 0.
    fn rank(&self) -> usize;

    /// The number of ranks, at least 1.
    fn size(&self) -> usize;

    /// Sends message k to rank k, this one included, and returns what each rank sent here. A
    /// message may be empty, or of any length.
    fn exchange(&self, messages: Vec<Vec<u8>>) -> Vec<Vec<u8>>;

    /// Sends `message` to every rank, and returns each rank's.
    fn gather(&self, message: Vec<u8>) -> Vec<Vec<u8>> {
        self.exchange(vec![message; self.size()])
    }
}

/// The ranks of a job. By default it is one process, for which nothing is written or sent.
#[derive(Clone, Default)]
pub struct Ranks(Option<Arc<AssertUnwindSafe<Arc<dyn Communicator>>>>);

/// What is gathered is named, so that a rank which has strayed cannot be misread.
fn encode(purpose: &str, value: &impl Wire) -> Vec<u8> {
    let mut encoder = Encoder::default();
    encoder.word(tag(purpose));
    value.put(&mut encoder);
    encoder.0
}

fn decode<T: Wire>(purpose: &str, message: &[u8]) -> T {
    let mut decoder = Decoder(message);
    let value =
        decoder.word().filter(|&word| word == tag(purpose)).and_then(|_| T::take(&mut decoder));
    // Only a program whose ranks make different calls comes here, and no answer would be right.
    value.unwrap_or_else(|| {
        panic!("the ranks are out of step at '{purpose}'; each must make the same calls")
    })
}

fn tag(purpose: &str) -> u64 {
    purpose.bytes().fold(Hash::default(), |hash, byte| hash.word(byte.into())).0
}

impl Ranks {
    /// Those of `communicator`.
    pub fn new(communicator: Arc<dyn Communicator>) -> Self {
        Self((communicator.size() > 1).then(|| Arc::new(AssertUnwindSafe(communicator))))
    }

    /// Whether there is more than one.
    pub fn are_many(&self) -> bool {
        self.0.is_some()
    }

    /// This process's number.
    pub fn own(&self) -> usize {
        self.0.as_ref().map_or(0, |all| all.rank())
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.0.as_ref().map_or(1, |all| all.size())
    }

    /// Whether this is the one that writes results.
    pub fn is_leader(&self) -> bool {
        self.own() == 0
    }

    /// Every rank's `value`, in their order.
    pub fn gather<T: Wire>(&self, purpose: &str, value: T) -> Vec<T> {
        let Some(all) = &self.0 else { return vec![value] };
        let messages = all.gather(encode(purpose, &value));
        messages.into_iter().map(|message| decode(purpose, &message)).collect()
    }

    /// Every rank's `values`, end to end.
    pub fn concatenate<T: Wire>(&self, purpose: &str, values: Vec<T>) -> Vec<T> {
        if self.are_many() {
            self.gather(purpose, values).into_iter().flatten().collect()
        } else {
            values
        }
    }

    /// Sends list k to rank k, and returns the lists that were sent here, end to end.
    pub fn exchange<T: Wire>(&self, purpose: &str, lists: Vec<Vec<T>>) -> Vec<T> {
        let Some(all) = &self.0 else { return lists.into_iter().flatten().collect() };
        let message =
            |list: Vec<T>| if list.is_empty() { Vec::new() } else { encode(purpose, &list) };
        let messages = all.exchange(lists.into_iter().map(message).collect());
        let sent = messages.into_iter().filter(|message| !message.is_empty());
        sent.flat_map(|message| decode::<Vec<T>>(purpose, &message)).collect()
    }

    /// Whether it `holds` on any rank.
    pub fn any(&self, purpose: &str, holds: bool) -> bool {
        if self.are_many() { self.gather(purpose, holds).contains(&true) } else { holds }
    }

    /// The error of the first rank that has one.
    pub fn first_error<E: Wire>(&self, purpose: &str, outcome: Result<(), E>) -> Result<(), E> {
        if self.are_many() { self.gather(purpose, outcome).into_iter().collect() } else { outcome }
    }

    /// Whether task number `index` of a list is this rank's. They are dealt in turn.
    pub fn is_dealt(&self, index: usize) -> bool {
        index % self.count() == self.own()
    }

    /// The results of all the tasks that were [dealt](Self::is_dealt), in order, from this rank's.
    pub fn collect_dealt<T: Wire>(&self, purpose: &str, own: Vec<T>) -> Vec<T> {
        if !self.are_many() {
            return own;
        }
        let mut hands: Vec<_> = self.gather(purpose, own).into_iter().map(Vec::into_iter).collect();
        (0..self.count()).cycle().map_while(|rank| hands[rank].next()).collect()
    }
}

impl fmt::Debug for Ranks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "rank {} of {}", self.own(), self.count())
    }
}
