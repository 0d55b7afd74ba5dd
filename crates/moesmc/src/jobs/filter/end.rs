//! How one series ended.

use crate::filter::genealogy::NoEstimate;
use crate::jobs::estimates::Summary;
use moesmc_core::codec::{Decoder, Encoder};
use moesmc_core::wire::Wire;

/// One series, filtered to its end.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SeriesEnd {
    /// Empty outside a panel.
    pub name: String,
    /// Its number of rows.
    pub rows: usize,
    /// That of the first replicate.
    pub log_likelihood: f64,
    /// Its standard error from that one run, or why there is none.
    pub standard_error: Result<f64, NoEstimate>,
    /// The mean over its rows of the ESS as a share of N.
    pub mean_relative_ess: f64,
    /// The last row's label.
    pub label: String,
    /// The states at the last row.
    pub states: Summary,
    /// The standard errors of their means, if there are any.
    pub mean_errors: Option<Vec<f64>>,
    pub(super) digest: u64,
}

moesmc_core::wire_struct!(SeriesEnd {
    name,
    rows,
    log_likelihood,
    standard_error,
    mean_relative_ess,
    label,
    states,
    mean_errors,
    digest
});

impl Wire for NoEstimate {
    fn put(&self, encoder: &mut Encoder) {
        (*self as usize).put(encoder);
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        use NoEstimate::*;
        let (reasons, number) =
            ([NotRequested, NotApplicable, Degenerate, Quasi], usize::take(decoder)?);
        reasons.into_iter().find(|&reason| reason as usize == number)
    }
}
