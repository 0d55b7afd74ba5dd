//! Deciding which column is the label, and which are observations and covariates.

use super::cells::{Kind, kind, number};
use super::layout::Layout;
use crate::arguments::Decimal;
use crate::failure::{Result, fail};
use crate::model::Source;
use moesmc::Description;
use moesmc_lang::suggest;

/// What R and pandas call the index that they save.
const INDEX_NAMES: [&str; 5] = ["", "unnamed: 0", "...1", "index", "row"];
const TIME_NAMES: [&str; 14] = [
    "t",
    "time",
    "year",
    "quarter",
    "month",
    "week",
    "day",
    "hour",
    "date",
    "datetime",
    "timestamp",
    "period",
    "step",
    "id",
];

/// What the model needs of the data.
pub struct Wanted<'a> {
    pub source: &'a Source,
    pub description: &'a Description,
    /// From `--column`.
    pub chosen: &'a [String],
    /// False if only the covariates are needed.
    pub observed: bool,
}

/// The columns in use, by position.
#[derive(Clone, Debug)]
pub struct Columns {
    /// Of every column; its number from 1 where there is no header.
    pub names: Vec<String>,
    pub label: Option<usize>,
    pub label_name: String,
    pub observations: Vec<usize>,
    pub covariates: Vec<usize>,
}

/// The columns of a file, with its first rows to judge them by.
struct Table<'a> {
    names: Vec<String>,
    has_header: bool,
    rows: &'a [Vec<String>],
    missing: &'a [String],
    file: &'a str,
}

impl Table<'_> {
    fn cells(&self, column: usize) -> impl Iterator<Item = &str> {
        self.rows.iter().filter_map(move |row| row.get(column)).map(String::as_str)
    }

    fn is_named(&self, column: usize, names: &[&str]) -> bool {
        self.has_header && names.contains(&self.names[column].to_lowercase().as_str())
    }

    fn has_words(&self, column: usize) -> bool {
        let count = |kinds: &[Kind]| {
            self.cells(column).filter(|cell| kinds.contains(&kind(cell, self.missing))).count()
        };
        count(&[Kind::Date, Kind::Text]) > count(&[Kind::Number])
    }

    fn counts_evenly(&self, column: usize) -> bool {
        let values: Option<Vec<f64>> =
            self.cells(column).map(|cell| number(cell, Decimal::Point)).collect();
        values.is_some_and(|x| {
            x.len() >= 3
                && x[1] > x[0]
                && x.windows(2).all(|pair| ((pair[1] - pair[0]) / (x[1] - x[0]) - 1.0).abs() < 1e-6)
        })
    }

    fn find(&self, name: &str) -> Result<usize> {
        let mut matches = (0..self.names.len()).filter(|&column| self.names[column] == name);
        let by_number = name
            .parse()
            .ok()
            .filter(|number| (1..=self.names.len()).contains(number))
            .map(|number: usize| number - 1);
        match (matches.next().or(by_number), matches.next()) {
            (Some(column), None) => Ok(column),
            (Some(first), Some(second)) => fail(format!(
                "columns {} and {} of {} are both named '{name}'; rename one",
                first + 1,
                second + 1,
                self.file
            )),
            (None, _) => fail(format!(
                "{} has no column '{name}'; {}",
                self.file,
                suggest(name, self.names.iter().map(String::as_str))
            )),
        }
    }

    fn find_all(&self, names: &[String]) -> Result<Vec<usize>> {
        names.iter().map(|name| self.find(name)).collect()
    }

    fn miscount<T>(&self, wanted: &Wanted, columns: &[usize]) -> Result<T> {
        let names: Vec<&str> = columns.iter().map(|&column| self.names[column].as_str()).collect();
        let (needed, model) = (wanted.description.observation_names().len(), &wanted.source.name);
        let resize = if wanted.source.position("dim").is_ok() {
            format!(", or pass --set dim={}", columns.len())
        } else {
            String::new()
        };
        let commas = if !self.has_header && columns.len() == 2 * needed {
            ", or pass --decimal comma if the commas are decimal marks"
        } else {
            ""
        };
        let found = if wanted.chosen.is_empty() {
            format!("{} has", self.file)
        } else {
            "--column picks".into()
        };
        fail(format!(
            "{model} observes {needed} value(s) a row, and {found} {} column(s) of values ({}); pick each with --column NAME{resize}{commas}",
            columns.len(),
            names.join(", ")
        ))
    }
}

impl Columns {
    /// Adds to `notes` whatever it had to infer.
    pub fn choose(
        file: &str,
        layout: &Layout,
        rows: &[Vec<String>],
        missing: &[String],
        wanted: &Wanted,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let names = layout
            .names
            .clone()
            .unwrap_or_else(|| (1..=layout.width).map(|number| number.to_string()).collect());
        let table = Table { names, has_header: layout.names.is_some(), rows, missing, file };
        let (description, needed) =
            (wanted.description, wanted.description.observation_names().len());
        let by_name = wanted.observed
            && wanted.chosen.is_empty()
            && table.has_header
            && wanted.source.file.is_some();
        if let Some(model) = &wanted.source.file {
            let names: Vec<&str> = table.names.iter().map(String::as_str).collect();
            if by_name { model.check_columns(&names)? } else { model.check_covariates(&names)? }
        }
        let covariates = table.find_all(description.covariate_names())?;

        // A delimiter at the end of each line makes a column of nothing.
        let is_filler = |column: usize| {
            (!table.has_header || table.names[column].is_empty())
                && table.cells(column).all(str::is_empty)
        };
        let width = (needed + 1..layout.width)
            .rev()
            .take_while(|&column| is_filler(column))
            .last()
            .unwrap_or(layout.width);
        let is_label = |column: usize| {
            let saved_twice =
                table.is_named(column, &["x"]) && table.is_named(column + 1, &TIME_NAMES);
            table.is_named(column, &INDEX_NAMES)
                || table.is_named(column, &TIME_NAMES)
                || table.has_words(column)
                || saved_twice
        };
        let mut labels = (0..width - 1).take_while(|&column| is_label(column)).count();
        let mut time = None;
        let observations = if !wanted.observed {
            Vec::new()
        } else if by_name {
            table.find_all(description.observation_names())?
        } else if !wanted.chosen.is_empty() {
            table.find_all(wanted.chosen)?
        } else {
            let mut rest: Vec<usize> =
                (labels..width).filter(|column| !covariates.contains(column)).collect();
            // `simulate --states` writes the states beside the observations.
            if description.observation_names().iter().all(|name| table.names.contains(name)) {
                rest.retain(|&column| !description.state_names().contains(&table.names[column]));
            }
            let is_aside =
                |column: usize| table.is_named(column, &TIME_NAMES) || table.has_words(column);
            if rest.iter().filter(|&&column| !is_aside(column)).count() == needed {
                time = rest.iter().copied().find(|&column| table.is_named(column, &TIME_NAMES));
                rest.retain(|&column| !is_aside(column));
            } else if rest.len() == 1 && table.is_named(rest[0], &TIME_NAMES) {
                return fail(format!(
                    "{file} has only the column '{}', which is a time; add the observations, or observe it with --column",
                    table.names[rest[0]]
                ));
            }
            if rest.len() == needed + 1 && table.counts_evenly(rest[0]) {
                notes.push(format!(
                    "column '{}' rises evenly, so it labels the rows; --column overrules that",
                    table.names[rest[0]]
                ));
                labels = rest.remove(0) + 1;
            } else if let (true, Some(&first)) =
                (rest.len() == needed && labels == 0 && needed > 1, rest.first())
                && table.counts_evenly(first)
            {
                notes.push(format!(
                    "column '{}' rises evenly like a time, but is taken as an observation",
                    table.names[first]
                ));
            }
            rest
        };
        if wanted.observed && observations.len() != needed {
            return table.miscount(wanted, &observations);
        }
        let label = (0..labels).rev().find(|column| !observations.contains(column)).or(time);
        let label_name = label
            .map(|column| &table.names[column])
            .filter(|name| table.has_header && !name.is_empty())
            .map_or("t".into(), String::clone);
        Ok(Self { names: table.names, label, label_name, observations, covariates })
    }
}
