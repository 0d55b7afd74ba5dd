//! What a front end gets back.

use moesmc::jobs::{Columns, Message};
use serde_json::Value;
use std::time::Duration;

#[derive(Default)]
pub struct Conclusion {
    /// The results, as a JSON object and for people.
    pub fields: Value,
    pub summary: String,
    pub elapsed: Duration,
    /// Whether a table or a report has gone to standard output.
    pub has_printed: bool,
    /// If the job was stopped early, what the results still hold.
    pub interruption: Option<Message>,
    /// The tables that are held: `table`, `states`, `paths`, and the data as `observed`.
    pub tables: Vec<(&'static str, Columns)>,
}

impl Conclusion {
    pub(super) fn holding(
        self,
        tables: impl IntoIterator<Item = (&'static str, Option<Columns>)>,
    ) -> Self {
        let held = tables.into_iter().filter_map(|(name, table)| Some((name, table?)));
        Self { tables: held.collect(), ..self }
    }
}
