//! How the library's own filters differ from a user's.

/// What a job asks of its filter beside the user's settings. None of it biases the likelihood.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Conduct {
    /// Whether a step that resamples leaves its ancestors for a smoother.
    pub keeps_ancestors: bool,
    /// Whether it spends nothing on EM unless the settings ask for it.
    pub avoids_em: bool,
    /// Whether, with a plan, it skips the audit of a density, which learning that plan has made.
    pub trusts_planned_density: bool,
    /// Whether it spends anything on what only a reader needs: doubts, and the line of a NaN.
    pub is_watched: bool,
}

impl Conduct {
    pub const ORDINARY: Self = Self {
        keeps_ancestors: false,
        avoids_em: false,
        trusts_planned_density: false,
        is_watched: true,
    };
    pub const UNWATCHED: Self = Self { is_watched: false, ..Self::ORDINARY };
}
