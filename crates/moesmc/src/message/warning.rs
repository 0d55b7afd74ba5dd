//! Reasons to doubt a job's results.

use super::text::Message;
use moesmc_core::codec::{Decoder, Encoder};
use moesmc_core::wire::Wire;
use std::fmt;

/// Declares the kinds, each with the name that checkpoints store it by.
macro_rules! kinds {
    ($($(#[$doc:meta])* $Kind:ident = $name:literal,)*) => {
        /// What a warning is about.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum WarningKind {
            $($(#[$doc])* $Kind,)*
        }

        impl WarningKind {
            /// A stable name in lower case, such as `lost-diversity`.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$Kind => $name,)*
                }
            }

            #[doc(hidden)]
            pub fn named(name: &str) -> Self {
                match name {
                    $($name => Self::$Kind,)*
                    _ => Self::Other,
                }
            }
        }
    };
}

kinds! {
    /// The data may not mean what the model takes it to.
    Data = "data",
    /// A handful of particles carry the weight.
    Collapsed = "collapsed",
    /// A state's values come from a handful of ancestors.
    LostDiversity = "lost-diversity",
    /// The particles foresaw none of a run of rows.
    Surprised = "surprised",
    /// The particles of a random model were long all on one path.
    Alike = "alike",
    /// Adapted draws took the model where it fails, which can bias the likelihood.
    Strayed = "strayed",
    /// The estimates of the likelihood vary too much for what rests on them.
    NoisyLikelihood = "noisy-likelihood",
    /// Few distinct paths stand behind a smoothed row.
    FewPaths = "few-paths",
    /// A fit's chains disagree.
    ChainsDisagree = "chains-disagree",
    /// A fit has few effective draws.
    FewDraws = "few-draws",
    /// The model failed at some of a fit's proposals.
    Refused = "refused",
    /// The data do not settle some parameters.
    Flat = "flat",
    /// A search may have missed the highest place.
    UncertainMaximum = "uncertain-maximum",
    /// An estimate is on its bound.
    OnBound = "on-bound",
    /// Anything else.
    Other = "other",
    /// A posterior has several modes.
    SeveralModes = "several-modes",
}

/// A reason to doubt a job's results.
#[derive(Clone, Debug, PartialEq)]
pub struct JobWarning {
    kind: WarningKind,
    message: Message,
    /// The series, and the row within it.
    place: Option<(usize, usize)>,
    subject: Option<String>,
}

impl JobWarning {
    /// What it is about.
    pub fn kind(&self) -> WarningKind {
        self.kind
    }

    /// The cause, and any [remedy](Message::remedy).
    pub fn message(&self) -> &Message {
        &self.message
    }

    /// The series that it belongs to, from 0.
    pub fn series(&self) -> Option<usize> {
        self.place.map(|place| place.0)
    }

    /// The row of that series, from 0.
    pub fn row(&self) -> Option<usize> {
        self.place.map(|place| place.1)
    }

    /// The name of the state or the parameter that it belongs to.
    pub fn subject(&self) -> Option<&str> {
        self.subject.as_deref()
    }
}

#[doc(hidden)]
impl JobWarning {
    pub fn new(kind: WarningKind, message: Message) -> Self {
        Self { kind, message, place: None, subject: None }
    }

    pub fn in_row(self, place: (usize, usize)) -> Self {
        Self { place: Some(place), ..self }
    }

    pub fn about(self, subject: &str) -> Self {
        Self { subject: Some(subject.to_owned()), ..self }
    }
}

impl fmt::Display for JobWarning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.message.fmt(f)
    }
}

impl Wire for WarningKind {
    fn put(&self, encoder: &mut Encoder) {
        self.name().to_owned().put(encoder);
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        decoder.text().map(Self::named)
    }
}

moesmc_core::wire_struct!(JobWarning { kind, message, place, subject });
