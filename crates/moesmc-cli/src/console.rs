//! Standard output and error, and progress. Of several ranks, only the leader is heard. A
//! [host](crate::host) gets the messages and the progress instead.

use crate::failure::{Failure, Result};
use crate::host::{self, Message};
use crate::ranks;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use std::fmt::Display;
use std::io::Write;

/// Writes results to standard output.
pub fn print(text: &str) -> Result<()> {
    if !ranks::all().is_leader() {
        return Ok(());
    }
    let mut out = std::io::stdout().lock();
    out.write_all(text.as_bytes())
        .and_then(|()| out.flush())
        .map_err(|error| Failure::printing(&error))
}

pub fn print_json(value: &serde_json::Value) -> Result<()> {
    print(&format!("{value:#}\n"))
}

/// The fields of two JSON objects, in order.
pub fn joined(first: serde_json::Value, second: serde_json::Value) -> serde_json::Value {
    let objects = [first, second].into_iter().filter_map(|value| value.as_object().cloned());
    serde_json::Value::Object(objects.flatten().collect())
}

/// Writes a line to standard error, without the control characters of a user's text.
pub fn note(text: impl Display) {
    match host::current() {
        Some(host) => host.received().messages.push(Message::Note(text.to_string())),
        None if ranks::all().is_leader() => say(text),
        None => {}
    }
}

/// The same on any rank.
pub fn say(text: impl Display) {
    let text = text.to_string().replace(|c: char| c.is_control() && c != '\n', " ");
    // There is nowhere to report that standard error is closed.
    let _ = writeln!(std::io::stderr(), "{text}");
}

pub fn warn(text: impl Display) {
    match host::current() {
        Some(host) => host.received().messages.push(Message::Warning(text.to_string())),
        None => note(format!("warning: {text}")),
    }
}

/// Hides a `bar` that counts `unit`s, unless this process is to draw it.
fn heard(bar: ProgressBar, unit: &str) -> ProgressBar {
    let host = host::current();
    if host.is_some() || !ranks::all().is_leader() {
        bar.set_draw_target(ProgressDrawTarget::hidden());
    }
    if let Some(host) = host {
        host.received().bar = Some((bar.downgrade(), unit.to_owned()));
    }
    bar
}

/// A bar on standard error if that is a terminal, which is gone when it is dropped.
pub fn progress(total: Option<usize>, unit: &str) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (
            ProgressBar::new(total as u64),
            format!("{{wide_bar}} {{pos}}/{{len}} {unit}, {{eta}} left {{msg}}"),
        ),
        None => (ProgressBar::no_length(), format!("{{spinner}} {{pos}} {unit}")),
    };
    heard(bar, unit)
        .with_style(
            ProgressStyle::with_template(&template)
                .unwrap_or_else(|_| ProgressStyle::default_bar()),
        )
        .with_finish(ProgressFinish::AndClear)
}

/// A number to about `digits` significant digits.
pub fn significant(value: f64, digits: i32) -> String {
    match value.abs() {
        0.0 => "0".into(),
        1e-4..1e12 => {
            format!("{value:.*}", (digits - 1 - value.abs().log10().floor() as i32).max(0) as usize)
        }
        _ => format!("{value:.*e}", (digits - 1) as usize),
    }
}

/// Rows of cells as aligned text: the first column to the left, and the rest to the right.
pub fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let cell = |(column, (cell, &width)): (usize, (&String, &usize))| {
        if column == 0 { format!("{cell:<width$}") } else { format!("  {cell:>width$}") }
    };
    rows.iter()
        .map(|row| {
            row.iter().zip(&widths).enumerate().map(cell).collect::<String>().trim_end().to_owned()
                + "\n"
        })
        .collect()
}

/// Names and values as two aligned columns.
pub fn facts(facts: &[(&str, String)]) -> String {
    let width = facts.iter().map(|fact| fact.0.len()).max().unwrap_or(0);
    facts
        .iter()
        .map(|(name, value)| format!("{name:<width$}  {}\n", value.replace(char::is_control, " ")))
        .collect()
}

/// Shows `message` until the result is dropped, for work of unknown length.
pub fn waiting(message: &'static str) -> ProgressBar {
    const TICK: std::time::Duration = std::time::Duration::from_millis(200);
    let spinner = heard(ProgressBar::new_spinner(), "")
        .with_message(message)
        .with_finish(indicatif::ProgressFinish::AndClear);
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(TICK);
    }
    spinner
}
