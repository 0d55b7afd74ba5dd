//! One HTML page that needs nothing else: no script, font or request.

use super::trace::Trace;
use crate::plot::chart::{Chart, MOST_SERIES};
use crate::plot::draw::figure;
use moesmc::jobs::internal::{Names, Wording, message};
use moesmc::jobs::{JobResult, Message};

const STYLE: &str = "\
    body{font:15px/1.5 system-ui,sans-serif;color:#222;max-width:960px;margin:2em auto;padding:0 \
     1em}svg{width:100%;height:auto;display:block;margin:.6em \
     0}table{border-collapse:collapse;margin:1em 0}th,td{text-align:left;padding:.15em 1.4em \
     .15em 0;vertical-align:top;overflow-wrap:anywhere}th{white-space:nowrap}pre{background:#\
     f3f3f3;padding:.8em;white-space:pre-wrap;overflow-wrap:anywhere}.warning{background:#fff4e0;\
     border-left:4px solid #d55e00;padding:.4em .8em}";

/// What a page shows, in order.
#[derive(Default)]
pub struct Report {
    pub title: String,
    pub facts: Vec<(&'static str, String)>,
    /// Rows of cells, the first of them headings.
    pub table: Vec<Vec<String>>,
    /// Whether standard output has the whole of that, so that a summary leaves it out.
    pub is_table_printed: bool,
    pub warnings: Vec<String>,
    pub remarks: Vec<Message>,
    /// Rows of charts.
    pub charts: Vec<Vec<Chart>>,
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace(char::is_control, " ")
}

fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{}>", escape(text), tag.split(' ').next().unwrap_or(tag))
}

impl Report {
    /// That of a `job`, with only its facts so far.
    pub fn new(job: &str, facts: Vec<(&'static str, String)>) -> Self {
        Self { title: format!("moesmc {job}"), facts, ..Self::default() }
    }

    /// Adds a row for each of the `charts`.
    pub fn add_rows(&mut self, charts: impl IntoIterator<Item = Chart>) {
        self.charts.extend(charts.into_iter().map(|chart| vec![chart]));
    }

    /// Adds the charts of a run's series, each with its name, under a `band` of this meaning.
    pub fn add_traces<'a>(
        &mut self,
        traces: impl Iterator<Item = (&'a str, &'a Trace)>,
        names: &Names,
        states: &[String],
        band: &str,
    ) {
        let observations = &names.observations;
        for (name, trace) in traces.take(MOST_SERIES) {
            let charts = trace.charts(&names.label, observations, states, band);
            self.add_rows(charts.into_iter().map(|chart| chart.of_series(name)));
            let of_series =
                |text: String| if name.is_empty() { text } else { format!("{name}: {text}") };
            self.warnings.extend(trace.ranks.warnings(observations).into_iter().map(of_series));
            let calibration = trace.ranks.remarks(observations).into_iter().map(of_series);
            self.remarks.extend(calibration.map(Message::from));
            self.remarks.extend(trace.remarks(states.len().max(observations.len())));
            self.remarks.dedup();
        }
    }

    /// Says so if not all of this many series are drawn.
    pub fn count_series(&mut self, count: usize) {
        let remark =
            message!("Only the first {} series are drawn; `out` has them all.", MOST_SERIES);
        self.remarks.extend((count > MOST_SERIES).then_some(remark));
    }

    /// The page, which ends in the `command` that repeats the run if there is one.
    pub fn html(&self, wording: &dyn Wording, command: Option<String>) -> JobResult<String> {
        let mut page = vec![
            "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta \
             name=\"viewport\" content=\"width=device-width\">"
                .to_owned(),
            format!(
                "{}<style>{STYLE}</style></head><body>{}<table>",
                element("title", &self.title),
                element("h1", &self.title)
            ),
        ];
        page.extend(self.facts.iter().map(|(name, value)| {
            format!("<tr>{}{}</tr>", element("th", name), element("td", value))
        }));
        page.push("</table><table>".into());
        for (index, row) in self.table.iter().enumerate() {
            page.push(format!(
                "<tr>{}</tr>",
                row.iter()
                    .map(|cell| element(if index == 0 { "th" } else { "td" }, cell))
                    .collect::<String>()
            ));
        }
        page.push("</table>".into());
        page.extend(
            self.warnings
                .iter()
                .map(|warning| element("p class=\"warning\"", &format!("Warning: {warning}"))),
        );
        page.extend(self.remarks.iter().map(|remark| element("p", &wording.say(remark))));
        for charts in &self.charts {
            page.push(figure(charts, charts.len(), (960 / charts.len() as u32, 250))?);
        }
        let version =
            format!("With moesmc {}, on any number of threads:", env!("CARGO_PKG_VERSION"));
        let repeat = |command: String| {
            format!(
                "<h2>To repeat this run</h2>{}{}",
                element("p", &version),
                element("pre", &command)
            )
        };
        page.push(command.map(repeat).unwrap_or_default() + "</body></html>\n");
        Ok(page.join("\n"))
    }
}
