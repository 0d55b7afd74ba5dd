//! The series that the rows belong to, and how far each has come.

use moesmc::Timeline;
use moesmc::jobs::Message;
use moesmc::jobs::internal::message;
use std::collections::HashMap;

/// One series so far.
#[derive(Default)]
struct Track {
    rows: usize,
    /// The last row's time, and how it was written.
    last: Option<(f64, String)>,
}

pub struct Tracks {
    numbers: HashMap<String, usize>,
    tracks: Vec<Track>,
    timeline: Option<Timeline>,
}

impl Tracks {
    pub fn new(timeline: Option<Timeline>) -> Self {
        Self { numbers: HashMap::new(), tracks: Vec::new(), timeline }
    }

    /// Counts a row of the series `name`. Returns the series' number, and the row's within it.
    pub fn count(&mut self, name: &str) -> (usize, usize) {
        let series = self.numbers.get(name).copied().unwrap_or_else(|| {
            self.numbers.insert(name.to_owned(), self.tracks.len());
            self.tracks.push(Track::default());
            self.tracks.len() - 1
        });
        self.tracks[series].rows += 1;
        (series, self.tracks[series].rows - 1)
    }

    /// Moves a series on to `time`, which is written as `text`, or says why the model cannot.
    pub fn advance(&mut self, series: usize, time: f64, text: &str) -> Result<(), Message> {
        let Some(timeline) = &self.timeline else { return Ok(()) };
        let last = self.tracks[series].last.replace((time, text.to_owned()));
        let from = match (last, timeline.start_time()) {
            (Some((last, before)), _) if time < last => {
                return Err(message!(
                    "the time goes backwards, from {} to {}; sort the rows, or pass `by COLUMN` \
                     if a column names each series",
                    before,
                    text
                ));
            }
            (None, Some(start)) if time < start => {
                return Err(message!(
                    "the time {} is before the start in [time]; move the start, or drop the row",
                    text
                ));
            }
            (last, start) => last.map(|last| last.0).or(start).unwrap_or(time),
        };
        timeline.sub_steps(from, time).map(drop).map_err(|error| error.to_string().into())
    }
}
