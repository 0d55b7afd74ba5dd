//! How large a model file may be. Past these, it is refused before much time or memory is spent.

/// The largest model file.
pub const MAX_BYTES: usize = 1 << 20;
/// The most lines in a section.
pub const MAX_LINES: usize = 1000;
/// The most values in a section, counting each element of an array.
pub const MAX_VALUES: usize = 10_000;
/// The most indices of an array.
pub const MAX_RANK: usize = 4;
/// The longest name of an array, which each of its elements repeats.
pub const MAX_ARRAY_NAME: usize = 100;
/// The most coordinates of an `mvnormal`, whose operations grow as their cube.
pub const MAX_JOINT: usize = 64;
/// The most values of a `multinomial` or a `dirichlet`, whose terms grow as their square.
pub const MAX_OUTCOMES: usize = 256;
/// The deepest nesting of brackets, calls, signs and powers.
pub const MAX_DEPTH: usize = 64;
/// The most operations in a model, counting those inside its distributions.
pub const MAX_NODES: usize = 400_000;
/// The most terms that are read, counting a term again for each value of an index. Sums of
/// constants take time and leave no operations.
pub const MAX_TERMS: usize = 5_000_000;
