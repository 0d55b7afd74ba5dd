//! Deciding which column is the label, and which are observations and covariates.

use super::cells::{Kind, is_date, kind, loosely, number};
use super::record::{Head, Record};
use super::wanted::Wanted;
use crate::format::Decimal;
use moesmc::jobs::internal::{fail, message};
use moesmc::jobs::{JobResult, Message};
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

/// Gaps that differ by less than this share are even.
const EVEN_WITHIN: f64 = 1e-6;

/// Where a row's time is written.
#[derive(Clone, Copy, Debug)]
pub enum Clock {
    None,
    Column(usize),
    /// A year, then a month (`M`) or a quarter (`Q`), and perhaps a day.
    Parts {
        year: usize,
        period: (char, usize),
        day: Option<usize>,
    },
    Weeks {
        year: usize,
        week: usize,
    },
}

impl Clock {
    /// The time of a row as one text.
    pub fn text(self, record: &impl Record) -> Option<String> {
        let cell = |column| record.text(column);
        Some(match self {
            Clock::None => return None,
            Clock::Column(column) => cell(column).into_owned(),
            Clock::Parts { year, period: ('Q', quarter), .. } => {
                format!("{}Q{}", cell(year), cell(quarter).trim_start_matches(['Q', 'q']))
            }
            Clock::Parts { year, period: (_, month), day } => {
                format!("{}-{}-{}", cell(year), cell(month), day.map_or("1".into(), cell))
            }
            Clock::Weeks { year, week } => format!("{}.{:0>2}", cell(year), cell(week)),
        })
    }
}

/// The columns in use, by position.
#[derive(Clone, Debug)]
pub struct Roles {
    /// Of every column; its number from 1 where there is no header.
    pub names: Vec<String>,
    pub label: Option<usize>,
    pub label_name: String,
    pub observations: Vec<usize>,
    pub covariates: Vec<usize>,
    /// The column that names each row's series.
    pub by: Option<usize>,
    /// The place among the covariates of the model's own times.
    pub time: Option<usize>,
    pub clock: Clock,
    /// Those whose names mean something else in the model, and whether that is an intermediate
    /// value.
    pub hidden: Vec<(usize, bool)>,
}

/// The columns of a file, with its first rows to judge them by.
struct Table<'a> {
    /// As the model spells them, where it differs only loosely.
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
                && x.windows(2)
                    .all(|pair| ((pair[1] - pair[0]) / (x[1] - x[0]) - 1.0).abs() < EVEN_WITHIN)
        })
    }

    /// Gives each of the `wanted` names that is absent to the one column that loosely has it.
    fn respell(&mut self, wanted: &[String], notes: &mut Vec<Message>) {
        for name in wanted {
            let fits = |&column: &usize| loosely(&self.names[column]) == loosely(name);
            if let [column] = (0..self.names.len()).filter(fits).collect::<Vec<_>>()[..]
                && !wanted.contains(&self.names[column])
            {
                notes.push(message!("column '{}' is read as '{}'", &self.names[column], name));
                self.names[column].clone_from(name);
            }
        }
    }

    fn find(&self, name: &str) -> JobResult<usize> {
        let mut matches = (0..self.names.len()).filter(|&column| self.names[column] == name);
        let by_number = name
            .parse()
            .ok()
            .filter(|number| (1..=self.names.len()).contains(number))
            .map(|number: usize| number - 1);
        match (matches.next().or(by_number), matches.next()) {
            (Some(column), None) => Ok(column),
            (Some(first), Some(second)) => fail!(
                "columns {} and {} of {} are both named '{}'; rename one",
                first + 1,
                second + 1,
                self.file,
                name
            ),
            (None, _) => fail!(
                "{} has no column '{}'; {}",
                self.file,
                name,
                suggest(name, self.names.iter().map(String::as_str))
            ),
        }
    }

    fn find_all(&self, names: &[String]) -> JobResult<Vec<usize>> {
        names.iter().map(|name| self.find(name)).collect()
    }

    fn miscount<T>(&self, wanted: &Wanted, columns: &[usize]) -> JobResult<T> {
        let names: Vec<&str> = columns.iter().map(|&column| self.names[column].as_str()).collect();
        let needed = wanted.description.observation_names().len();
        let resize = (wanted.problem.parameters().get("dim").ok())
            .map(|_| message!(", or pass {}", Message::named("set", "dim", columns.len())));
        let commas = (!self.has_header && columns.len() == 2 * needed)
            .then(|| message!(", or pass `decimal comma` if the commas are decimal marks"));
        let found = if wanted.chosen.is_empty() {
            message!("{} has", self.file)
        } else {
            message!("`column` picks")
        };
        let restarts = |&column: &usize| {
            let times = self.cells(column).filter_map(|cell| number(cell, Decimal::Point));
            self.is_named(column, &TIME_NAMES) && !times.is_sorted()
        };
        let panel = (0..self.names.len()).find(restarts).map(|column| {
            message!(
                "; also, the time in '{}' starts again, so pass `by COLUMN` if a column names \
                 each series",
                &self.names[column]
            )
        });
        fail!(
            "{} observes {} value(s) a row, and {} {} column(s) of values ({}); pick each with \
             `column NAME`{}{}{}",
            wanted.problem.name(),
            needed,
            found,
            columns.len(),
            names.join(", "),
            resize,
            commas,
            panel
        )
    }

    /// The number of columns, without those that a delimiter at the end of each line makes.
    fn used_width(&self, needed: usize) -> usize {
        let is_filler = |&column: &usize| {
            (!self.has_header || self.names[column].is_empty())
                && self.cells(column).all(str::is_empty)
        };
        let fillers = (needed + 1..self.names.len()).rev().take_while(is_filler);
        self.names.len() - fillers.count()
    }

    /// Whether a leading column labels the rows.
    fn is_label(&self, column: usize) -> bool {
        let saved_twice = self.is_named(column, &["x"]) && self.is_named(column + 1, &TIME_NAMES);
        self.is_named(column, &INDEX_NAMES) || self.is_aside(column) || saved_twice
    }

    /// Whether a column is plainly not an observation.
    fn is_aside(&self, column: usize) -> bool {
        self.is_named(column, &TIME_NAMES) || self.has_words(column)
    }

    /// Takes the observations from the `rest` of the columns, in their order.
    fn observe_in_order(
        &self,
        mut rest: Vec<usize>,
        wanted: &Wanted,
        labels: &mut Labels,
        notes: &mut Vec<Message>,
    ) -> JobResult<Vec<usize>> {
        let (observed, states) =
            (wanted.description.observation_names(), wanted.description.state_names());
        // A simulation may have the states beside the observations.
        if observed.iter().all(|name| self.names.contains(name)) {
            rest.retain(|&column| !states.contains(&self.names[column]));
        }
        let needed = observed.len();
        if rest.iter().filter(|&&column| !self.is_aside(column)).count() == needed {
            labels.later = rest.iter().copied().find(|&column| self.is_named(column, &TIME_NAMES));
            rest.retain(|&column| !self.is_aside(column));
        } else if rest.len() == 1 && self.is_named(rest[0], &TIME_NAMES) {
            return fail!(
                "{} has only the column '{}', which is a time; add the observations, or observe \
                 it with `column`",
                self.file,
                &self.names[rest[0]]
            );
        }
        if let Some(&first) = rest.first().filter(|&&first| self.counts_evenly(first)) {
            let name = &self.names[first];
            if rest.len() == needed + 1 {
                notes.push(message!(
                    "column '{}' rises evenly, so it labels the rows; `column` overrules that",
                    name
                ));
                labels.leading = rest.remove(0) + 1;
            } else if rest.len() == needed && labels.leading == 0 && needed > 1 {
                notes.push(message!(
                    "column '{}' rises evenly like a time, but is taken as an observation",
                    name
                ));
            }
        }
        Ok(rest)
    }

    /// Where the rows' times are, among the columns that are not `observed`.
    fn clock(&self, observed: &[usize], label: Option<usize>) -> Clock {
        let free = || (0..self.names.len()).filter(|column| !observed.contains(column));
        let named = |name: &str| free().find(|&column| self.is_named(column, &[name]));
        let is_dated = |&column: &usize| {
            self.cells(column)
                .next()
                .is_some_and(|cell| kind(cell, self.missing) == Kind::Date && is_date(cell))
        };
        let is_time =
            |&column: &usize| self.is_named(column, &TIME_NAMES) && !self.is_named(column, &["id"]);
        // A column such as the hour beside a date is a part of the time, and starts again.
        let never_falls = |&column: &usize| {
            self.cells(column).filter_map(|cell| number(cell, Decimal::Point)).is_sorted()
        };
        let period = named("month").map(|it| ('M', it)).or(named("quarter").map(|it| ('Q', it)));
        let times: Vec<usize> =
            free().filter(|column| is_dated(column) || is_time(column)).collect();
        match (free().find(is_dated), named("year"), period, named("week")) {
            (Some(date), ..) => Clock::Column(date),
            (_, Some(year), Some(period), _) => Clock::Parts { year, period, day: named("day") },
            (_, Some(year), _, Some(week)) => Clock::Weeks { year, week },
            _ => {
                let steady = times.iter().copied().rfind(never_falls).filter(|_| times.len() > 1);
                steady.or(times.last().copied()).or(label).map_or(Clock::None, Clock::Column)
            }
        }
    }
}

/// The columns that could label the rows.
struct Labels {
    /// How many of the first columns do.
    leading: usize,
    /// A column of times further along.
    later: Option<usize>,
}

impl Roles {
    /// Adds to `notes` whatever it had to infer.
    pub fn choose(
        head: &Head,
        missing: &[String],
        wanted: &Wanted,
        notes: &mut Vec<Message>,
    ) -> JobResult<Self> {
        let numbers = || (1..=head.width).map(|number| number.to_string()).collect();
        let names: Vec<String> = head.names.clone().unwrap_or_else(numbers);
        let has_header = head.names.is_some();
        let (rows, file) = (&head.rows[..], &head.origin.name[..]);
        let mut table = Table { names: names.clone(), has_header, rows, missing, file };
        table.respell(&wanted.names(), notes);

        let (description, model) = (wanted.description, wanted.file);
        let by_name = wanted.observed && wanted.chosen.is_empty() && has_header && model.is_some();
        if let Some(model) = model {
            let names: Vec<&str> = table.names.iter().map(String::as_str).collect();
            if by_name { model.check_columns(&names)? } else { model.check_covariates(&names)? }
        }
        let covariates = table.find_all(description.covariate_names())?;
        let is_there = |name: &&str| !wanted.may_lack_by || table.names.iter().any(|it| it == name);
        let by = wanted.by.filter(is_there).map(|name| table.find(name)).transpose()?;
        let is_time = |name: &String| description.timing().is_some_and(|it| it.column() == name);
        let time = description.covariate_names().iter().position(is_time);

        let needed = description.observation_names().len();
        let width = table.used_width(needed);
        let index = head.is_indexed.then_some(0);
        let leading = (0..width - 1)
            .take_while(|&column| table.is_label(column) || [by, index].contains(&Some(column)))
            .count();
        let mut labels = Labels { leading, later: None };
        let observations = if !wanted.observed {
            Vec::new()
        } else if by_name {
            table.find_all(description.observation_names())?
        } else if !wanted.chosen.is_empty() {
            table.find_all(wanted.chosen)?
        } else {
            let rest = (leading..width)
                .filter(|column| !covariates.contains(column) && Some(*column) != by)
                .collect();
            table.observe_in_order(rest, wanted, &mut labels, notes)?
        };
        if wanted.observed && observations.len() != needed {
            return table.miscount(wanted, &observations);
        }

        let taken = [&observations[..], by.as_slice()].concat();
        if by.is_some_and(|by| {
            observations.contains(&by) || time.is_some_and(|k| covariates[k] == by)
        }) {
            return fail!(
                "`by` names a column of observations or times; give the one that names each series",
            );
        }
        let is_free = |column: &usize| !taken.contains(column);
        let timed = time.map(|place| covariates[place]);
        let label =
            timed.or(index.filter(is_free)).or((0..labels.leading).rfind(is_free)).or(labels.later);
        let label_name =
            label.map(|column| &names[column]).filter(|name| has_header && !name.is_empty());
        let label_name = label_name.map_or("t".into(), String::clone);
        let is_hidden =
            |&column: &usize| model.is_some_and(|model| model.hides_column(&names[column]));
        let is_read = |&column: &usize| Some(column) == timed && names[column] != "t";
        let hidden = (0..width).filter(|it| is_free(it) && is_hidden(it) && !is_read(it));
        let hidden =
            hidden.map(|k| (k, model.is_some_and(|it| it.is_unobserved(&names[k])))).collect();
        let clock = timed.map_or_else(|| table.clock(&taken, label), Clock::Column);
        Ok(Self { names, label, label_name, observations, covariates, by, time, clock, hidden })
    }

    /// The columns of the observations and the covariates.
    pub fn values(&self) -> impl Iterator<Item = usize> {
        self.observations.iter().chain(&self.covariates).copied()
    }

    /// That of the model's own times.
    pub fn time_column(&self) -> Option<usize> {
        self.time.map(|place| self.covariates[place])
    }

    /// What a message calls a row's time.
    pub fn clock_name(&self) -> &str {
        match self.clock {
            Clock::Column(column) if Some(column) == self.label => &self.label_name,
            Clock::Column(column) => &self.names[column],
            _ => "time",
        }
    }
}
