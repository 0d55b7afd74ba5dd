//! A run's rows, pooled into few enough buckets to plot however long it is.

use crate::data::Row;
use crate::plot::{BLUE, Chart, GREEN, GREY, Layer, ORANGE};
use moesmc::Step;
use serde::{Deserialize, Serialize};

const MOST_BUCKETS: usize = 600;
/// The most observations, and the most states, that are plotted.
const MOST_SERIES: usize = 24;

/// A state's estimate at one row.
#[derive(Clone, Debug)]
pub struct Estimate {
    pub mean: f64,
    pub band: [f64; 2],
    pub paths: Vec<f64>,
}

/// Some values' range and sum; `None` for no values.
type Range = Option<(f64, f64, f64, usize)>;

fn join(a: Range, b: Range) -> Range {
    match (a, b) {
        (Some(a), Some(b)) => Some((a.0.min(b.0), a.1.max(b.1), a.2 + b.2, a.3 + b.3)),
        _ => a.or(b),
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Bucket {
    label: String,
    /// The ESS, the increment and the experts; the observations; each state with its paths.
    series: Vec<Range>,
}

/// It is stored in checkpoints, so its fields are part of their format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Trace {
    rows: usize,
    /// A bucket holds 2 to this power of rows.
    doublings: u32,
    paths: usize,
    buckets: Vec<Bucket>,
}

impl Trace {
    pub fn push(&mut self, row: &Row, step: &Step, states: impl Iterator<Item = Estimate>) {
        let single = |value: f64| (!value.is_nan()).then_some((value, value, value, 1));
        let values =
            [100.0 * step.relative_ess, step.log_likelihood_increment, step.experts as f64];
        let mut series: Vec<Range> = values
            .iter()
            .chain(row.observation.iter().take(MOST_SERIES))
            .map(|&value| single(value))
            .collect();
        for state in states.take(MOST_SERIES) {
            self.paths = state.paths.len();
            series.push(Some((state.band[0], state.band[1], state.mean, 1)));
            series.extend(state.paths.into_iter().map(single));
        }
        let absorb = |bucket: &mut Bucket, series: &[Range]| {
            bucket.series.iter_mut().zip(series).for_each(|(own, &other)| *own = join(*own, other))
        };
        match self.buckets.last_mut() {
            Some(last) if self.rows.trailing_zeros() < self.doublings => absorb(last, &series),
            _ => self.buckets.push(Bucket { label: row.label.chars().take(24).collect(), series }),
        }
        self.rows += 1;
        if self.buckets.len() > MOST_BUCKETS {
            let pool = |pair: &[Bucket]| {
                let mut first = pair[0].clone();
                pair[1..].iter().for_each(|second| absorb(&mut first, &second.series));
                first
            };
            (self.buckets, self.doublings) =
                (self.buckets.chunks(2).map(pool).collect(), self.doublings + 1);
        }
    }

    /// What a reader must know of how the rows are drawn.
    pub fn remarks(&self, series: usize) -> Vec<String> {
        let pooled = format!(
            "Each point pools {} rows: a line is their mean, and a band their whole range.",
            2f64.powf(self.doublings.into())
        );
        let cut = format!(
            "Only the first {MOST_SERIES} observations and states are drawn; --out has them all."
        );
        [(self.doublings > 0, pooled), (series > MOST_SERIES, cut)]
            .into_iter()
            .filter_map(|(applies, text)| applies.then_some(text))
            .collect()
    }

    /// `pick` of one series in each bucket; NaN where it has no value.
    fn points(&self, series: usize, pick: fn((f64, f64, f64, usize)) -> f64) -> Vec<(f64, f64)> {
        let value =
            |bucket: &Bucket| bucket.series.get(series).copied().flatten().map_or(f64::NAN, pick);
        self.buckets
            .iter()
            .enumerate()
            .map(|(index, bucket)| (index as f64, value(bucket)))
            .collect()
    }

    /// A chart for each observation and each state, and then the diagnostics.
    pub fn charts(
        &self,
        label: &str,
        observations: &[String],
        states: &[String],
        band: &str,
    ) -> Vec<Chart> {
        let labels: Vec<String> = self.buckets.iter().map(|bucket| bucket.label.clone()).collect();
        let chart =
            |title: &str, unit: &str| Chart::new(title, label, unit).labelled(labels.clone());
        let mean = |series: usize| self.points(series, |range| range.2 / range.3 as f64);
        let range = |name: &str, colour, series: usize| {
            Layer::band(
                name,
                colour,
                self.points(series, |range| range.0),
                self.points(series, |range| range.1),
            )
        };
        let plain = |chart: Chart, colour, series: usize, dots: bool| match (self.doublings, dots) {
            (0, true) => chart.with(Layer::dots("", colour, mean(series))),
            (0, false) => chart.with(Layer::line("", colour, mean(series))),
            _ => chart.with(range("range", colour, series)).with(Layer::line(
                "mean",
                colour,
                mean(series),
            )),
        };
        let observed = observations.len().min(MOST_SERIES);
        let mut charts: Vec<Chart> = (0..observed)
            .map(|k| {
                plain(
                    chart(&format!("Observed {}", observations[k]), &observations[k]),
                    GREY,
                    3 + k,
                    true,
                )
            })
            .collect();
        for (k, name) in states.iter().take(MOST_SERIES).enumerate() {
            let series = 3 + observed + k * (1 + self.paths);
            let paths = (1..=self.paths).map(|path| {
                Layer::hairline(
                    if path == 1 { "sampled paths" } else { "" },
                    ORANGE,
                    mean(series + path),
                )
            });
            let banded = chart(&format!("State {name}"), name).with(range(band, BLUE, series));
            charts.push(paths.fold(banded, Chart::with).with(Layer::line(
                "mean",
                BLUE,
                mean(series),
            )));
        }
        charts.push(plain(
            chart("Effective sample size", "% of the particles").y_range(0.0, 100.0),
            GREEN,
            0,
            false,
        ));
        charts.push(plain(chart("Log-likelihood increment", "nats"), ORANGE, 1, false));
        let most =
            self.points(2, |range| range.1).iter().fold(4.0, |most, point| point.1.max(most));
        charts.push(plain(
            chart("Experts used (0 is the bootstrap proposal)", "experts").y_range(0.0, most + 1.0),
            BLUE,
            2,
            false,
        ));
        charts
    }
}
