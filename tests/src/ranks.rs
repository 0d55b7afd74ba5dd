//! Ranks that are threads of one process.

use moesmc::ranks::Communicator;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};

/// One of them, which counts what it receives from the others.
pub struct Thread {
    rank: usize,
    to: Vec<Sender<Vec<u8>>>,
    from: Mutex<Vec<Receiver<Vec<u8>>>>,
    /// Its collective operations so far.
    pub operations: AtomicUsize,
    /// The bytes that they brought it.
    pub bytes: AtomicUsize,
}

impl Communicator for Thread {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.to.len()
    }

    fn exchange(&self, messages: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        // A rank that has gone is noticed on receiving.
        self.to.iter().zip(messages).for_each(|(to, message)| _ = to.send(message));
        let from = self.from.lock().unwrap();
        let received: Vec<Vec<u8>> = from.iter().map(|from| from.recv().unwrap()).collect();
        let bytes = received.iter().map(Vec::len).sum::<usize>() - received[self.rank].len();
        self.operations.fetch_add(1, Ordering::Relaxed);
        self.bytes.fetch_add(bytes, Ordering::Relaxed);
        received
    }
}

/// What `work` gives on each of `count` ranks, which have one or two threads each.
pub fn on_ranks<T: Send>(count: usize, work: impl Fn(Arc<Thread>) -> T + Sync) -> Vec<T> {
    let mut senders = vec![Vec::new(); count];
    let inbox = |_| {
        let link = |to: &mut Vec<Sender<Vec<u8>>>| {
            let (sender, receiver) = channel();
            to.push(sender);
            receiver
        };
        senders.iter_mut().map(link).collect()
    };
    let inboxes: Vec<Vec<_>> = (0..count).map(inbox).collect();
    std::thread::scope(|scope| {
        let start = |(rank, (to, from))| {
            let (operations, bytes) = Default::default();
            let (own, work) =
                (Thread { rank, to, from: Mutex::new(from), operations, bytes }, &work);
            scope.spawn(move || crate::on_threads(1 + rank % 2, || work(Arc::new(own))))
        };
        let ranks: Vec<_> = senders.into_iter().zip(inboxes).enumerate().map(start).collect();
        ranks.into_iter().map(|rank| rank.join().unwrap()).collect()
    })
}
