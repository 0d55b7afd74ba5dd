//! One HTML page that needs nothing else: no script, font or request.

use super::{OutputFile, Trace};
use crate::arguments::typed;
use crate::data::Data;
use crate::failure::Result;
use crate::plot::{Chart, figure};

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
    pub warnings: Vec<String>,
    pub remarks: Vec<String>,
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

/// The command as it was typed, quoted for a POSIX shell.
fn command() -> Option<String> {
    let quote = |word: &std::ffi::OsString| {
        let word = word.to_string_lossy();
        let plain =
            !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "-_./=,:+".contains(c));
        if plain { format!(" {word}") } else { format!(" '{}'", word.replace('\'', r"'\''")) }
    };
    Some("moesmc".to_owned() + &typed::words()?.iter().map(quote).collect::<String>())
}

impl Report {
    /// Adds the charts of a run's series, each with its name, under a `band` of this meaning.
    pub fn with_traces<'a>(
        mut self,
        traces: impl Iterator<Item = (&'a str, &'a Trace)>,
        data: &Data,
        states: &[String],
        band: &str,
    ) -> Self {
        for (place, (name, trace)) in traces.enumerate() {
            if place == Trace::MOST_DRAWN {
                self.remarks
                    .push(format!("Only the first {place} series are drawn; --out has them all."));
                break;
            }
            let charts = trace.charts(&data.label_name, &data.observation_names, states, band);
            self.charts.extend(charts.into_iter().map(|chart| vec![chart.of_series(name)]));
            let of_series =
                |text: String| if name.is_empty() { text } else { format!("{name}: {text}") };
            self.warnings
                .extend(trace.ranks.warnings(&data.observation_names).into_iter().map(of_series));
            self.remarks
                .extend(trace.ranks.remarks(&data.observation_names).into_iter().map(of_series));
            self.remarks.extend(trace.remarks(states.len().max(data.observation_names.len())));
            self.remarks.dedup();
        }
        self
    }

    pub fn write(&self, file: OutputFile) -> Result<()> {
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
        page.extend(self.remarks.iter().map(|remark| element("p", remark)));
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
        page.push(command().map(repeat).unwrap_or_default() + "</body></html>\n");
        file.finish_with(page.join("\n").as_bytes())
    }
}
