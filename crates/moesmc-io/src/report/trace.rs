//! A run's rows, pooled into few enough buckets to plot however long it is.

use super::ranks::Ranks;
use crate::plot::chart::{BLUE, Chart, GREEN, GREY, Layer, MOST_POINTS, MOST_VALUES, ORANGE};
use moesmc::jobs::Message;
use moesmc::jobs::internal::{DRAWN_PATHS, Estimates, Row, message};
use serde::{Deserialize, Serialize};

/// The characters of a label that are kept.
const LABEL_LENGTH: usize = 24;
/// Where each diagnostic is among a bucket's series, and how many there are.
const ESS: usize = 0;
const INCREMENT: usize = 1;
const EXPERTS: usize = 2;
const DIAGNOSTICS: usize = 3;

/// Some values' range, sum and number.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(from = "StoredRange", into = "StoredRange")]
struct Range {
    low: f64,
    high: f64,
    sum: f64,
    count: usize,
}

/// JSON writes a number that is not finite as `null`, as a sum that overflowed may be.
type StoredRange = (Option<f64>, Option<f64>, Option<f64>, usize);

impl From<StoredRange> for Range {
    fn from((low, high, sum, count): StoredRange) -> Self {
        let [low, high, sum] = [low, high, sum].map(|value| value.unwrap_or(f64::NAN));
        Self { low, high, sum, count }
    }
}

impl From<Range> for StoredRange {
    fn from(range: Range) -> Self {
        (Some(range.low), Some(range.high), Some(range.sum), range.count)
    }
}

impl Range {
    /// `None` for a missing value.
    fn of(value: f64) -> Option<Self> {
        (!value.is_nan()).then_some(Self { low: value, high: value, sum: value, count: 1 })
    }

    fn join(a: Option<Self>, b: Option<Self>) -> Option<Self> {
        let (Some(a), Some(b)) = (a, b) else { return a.or(b) };
        let (low, high) = (a.low.min(b.low), a.high.max(b.high));
        Some(Self { low, high, sum: a.sum + b.sum, count: a.count + b.count })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Bucket {
    label: String,
    /// The ESS, the increment and the experts; the observations; each state with its paths.
    series: Vec<Option<Range>>,
    /// Of each observation, one step ahead.
    #[serde(default)]
    forecasts: Vec<Option<Range>>,
}

impl Bucket {
    fn absorb(&mut self, other: &Self) {
        self.forecasts.resize(self.forecasts.len().max(other.forecasts.len()), None);
        for (own, other) in
            [(&mut self.series, &other.series), (&mut self.forecasts, &other.forecasts)]
        {
            own.iter_mut().zip(other).for_each(|(own, &other)| *own = Range::join(*own, other));
        }
    }
}

/// It is stored in checkpoints, so its fields are part of their format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Trace {
    rows: usize,
    /// A bucket holds 2 to this power of rows.
    doublings: u32,
    paths: usize,
    buckets: Vec<Bucket>,
    #[serde(default)]
    pub ranks: Ranks,
}

impl Trace {
    pub fn push(&mut self, row: &Row, estimates: &Estimates) {
        let Estimates { relative_ess, log_likelihood_increment, experts, .. } = *estimates;
        let diagnostics: [f64; DIAGNOSTICS] =
            [100.0 * relative_ess, log_likelihood_increment, experts as f64];
        let observed = row.observation.iter().copied().take(MOST_VALUES);
        let mut series: Vec<_> = diagnostics.into_iter().chain(observed).map(Range::of).collect();
        self.paths = estimates.paths.len().min(DRAWN_PATHS);
        let states = estimates.states.means.iter().zip(&estimates.bands).take(MOST_VALUES);
        for (d, (&mean, &[low, high])) in states.enumerate() {
            series.push(Some(Range { low, high, sum: mean, count: 1 }));
            series.extend(estimates.paths[..self.paths].iter().map(|state| Range::of(state[d])));
        }
        estimates.foreseen.iter().for_each(|foreseen| self.ranks.add(foreseen));
        let bands = estimates.foreseen.iter().flat_map(|it| &it.bands).take(MOST_VALUES);
        let forecasts =
            bands.map(|&[low, sum, high]| Some(Range { low, high, sum, count: 1 })).collect();
        let bucket =
            Bucket { label: row.label.chars().take(LABEL_LENGTH).collect(), series, forecasts };
        match self.buckets.last_mut() {
            Some(last) if self.rows.trailing_zeros() < self.doublings => last.absorb(&bucket),
            _ => self.buckets.push(bucket),
        }
        self.rows += 1;
        if self.buckets.len() > MOST_POINTS {
            let pool = |pair: &[Bucket]| {
                let mut first = pair[0].clone();
                pair[1..].iter().for_each(|second| first.absorb(second));
                first
            };
            (self.buckets, self.doublings) =
                (self.buckets.chunks(2).map(pool).collect(), self.doublings + 1);
        }
    }

    /// What a reader must know of how the rows are drawn.
    pub fn remarks(&self, series: usize) -> Vec<Message> {
        let pooled = message!(
            "Each point pools {} rows: a line is their mean, and a band their whole range.",
            2f64.powf(self.doublings.into())
        );
        let cut = message!(
            "Only the first {} observations and states are drawn; `out` has them all.",
            MOST_VALUES
        );
        [(self.doublings > 0, pooled), (series > MOST_VALUES, cut)]
            .into_iter()
            .filter_map(|(applies, text)| applies.then_some(text))
            .collect()
    }

    /// `pick` of one series in each bucket; NaN where it has no value.
    fn points(&self, series: usize, pick: fn(Range) -> f64) -> Vec<(f64, f64)> {
        self.points_of(|bucket| bucket.series.get(series), pick)
    }

    fn points_of(
        &self,
        of: impl Fn(&Bucket) -> Option<&Option<Range>>,
        pick: fn(Range) -> f64,
    ) -> Vec<(f64, f64)> {
        let value = |bucket: &Bucket| of(bucket).copied().flatten().map_or(f64::NAN, pick);
        self.buckets
            .iter()
            .enumerate()
            .map(|(index, bucket)| (index as f64, value(bucket)))
            .collect()
    }

    /// `chart` with the one-step forecasts of observation `k`, if there are any.
    fn with_forecasts(&self, chart: Chart, k: usize) -> Chart {
        if self.buckets.iter().all(|bucket| bucket.forecasts.is_empty()) {
            return chart;
        }
        let curve = |pick| self.points_of(|bucket| bucket.forecasts.get(k), pick);
        let band = Layer::band(
            "one-step forecast, 5% to 95%",
            BLUE,
            curve(|it| it.low),
            curve(|it| it.high),
        );
        chart.with(band).with(Layer::hairline(
            "its median",
            BLUE,
            curve(|it| it.sum / it.count as f64),
        ))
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
        let mean = |series: usize| self.points(series, |range| range.sum / range.count as f64);
        let range = |name: &str, colour, series: usize| {
            Layer::band(
                name,
                colour,
                self.points(series, |range| range.low),
                self.points(series, |range| range.high),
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
        let observed = observations.len().min(MOST_VALUES);
        let mut charts: Vec<Chart> = (0..observed)
            .map(|k| {
                plain(
                    self.with_forecasts(
                        chart(&format!("Observed {}", observations[k]), &observations[k]),
                        k,
                    ),
                    GREY,
                    DIAGNOSTICS + k,
                    true,
                )
            })
            .collect();
        charts.extend(self.ranks.charts(observations));
        for (k, name) in states.iter().take(MOST_VALUES).enumerate() {
            let series = DIAGNOSTICS + observed + k * (1 + self.paths);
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
            ESS,
            false,
        ));
        charts.push(plain(chart("Log-likelihood increment", "nats"), ORANGE, INCREMENT, false));
        let most = self
            .points(EXPERTS, |range| range.high)
            .iter()
            .fold(4.0, |most, point| point.1.max(most));
        charts.push(plain(
            chart("Experts used (0 is the bootstrap proposal)", "experts").y_range(0.0, most + 1.0),
            BLUE,
            EXPERTS,
            false,
        ));
        charts
    }
}
