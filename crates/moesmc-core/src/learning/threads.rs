//! The threads that a caller lends to a pass over stored draws.

/// A way to run tasks side by side. Their results come back in order, so the bits never depend on
/// it.
pub trait Threads: Copy + Sync {
    /// `work` for each of some `tasks`, which make this many vector `operations` on values in all.
    fn map<T: Send>(
        self,
        tasks: usize,
        operations: usize,
        work: impl Fn(usize) -> T + Sync,
    ) -> Vec<T>;
}

/// An exponential takes about this many operations.
pub(super) const EXPONENTIAL: usize = 8;
