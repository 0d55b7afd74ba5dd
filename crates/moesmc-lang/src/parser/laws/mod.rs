//! The law of an expression that holds draws: an observation's, a prior's, or that in
//! `log_density`.

mod measure;
mod recognise;

pub use recognise::Recogniser;

use crate::graph::{Draw, Id};

/// The law of one number. Every [`Id`] in it is a known value.
pub enum Observed {
    Value(Id),
    Draw(Draw),
    /// The first law with this chance, and otherwise the second. A known condition is a chance of
    /// 0 or 1.
    Either {
        chance: Id,
        is_drawn: bool,
        laws: Box<[Observed; 2]>,
    },
    /// `shift` + `scale` · X.
    Affine {
        shift: Id,
        scale: Id,
        inner: Box<Observed>,
    },
    /// The whole number k, for an X between k − `below` and k − `below` + 1.
    Rounded {
        below: f64,
        inner: Box<Observed>,
    },
    /// The larger of `bound` and X.
    AtLeast {
        bound: Id,
        inner: Box<Observed>,
    },
    /// X, with `floor` added to its likelihood.
    Floored {
        floor: Id,
        inner: Box<Observed>,
    },
}

impl Observed {
    /// Itself, and all the laws that it is made of.
    pub fn parts(&self) -> Vec<&Observed> {
        let inner = match self {
            Observed::Value(_) | Observed::Draw(_) => Vec::new(),
            Observed::Either { laws, .. } => laws.iter().flat_map(Observed::parts).collect(),
            Observed::Affine { inner, .. }
            | Observed::Rounded { inner, .. }
            | Observed::AtLeast { inner, .. }
            | Observed::Floored { inner, .. } => inner.parts(),
        };
        [vec![self], inner].concat()
    }
}
