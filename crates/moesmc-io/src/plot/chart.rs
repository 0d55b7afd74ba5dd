//! Charts as plain data.

use moesmc::jobs::internal::number;
use plotters::style::RGBColor;

// Okabe and Ito's colours, which stay apart for colour-blind readers.
pub const BLUE: RGBColor = RGBColor(0, 114, 178);
pub const ORANGE: RGBColor = RGBColor(213, 94, 0);
pub const GREEN: RGBColor = RGBColor(0, 158, 115);
pub const PURPLE: RGBColor = RGBColor(204, 121, 167);
pub const YELLOW: RGBColor = RGBColor(230, 159, 0);
pub const SKY: RGBColor = RGBColor(86, 180, 233);
pub const GREY: RGBColor = RGBColor(95, 95, 95);
pub const PALETTE: [RGBColor; 8] =
    [BLUE, ORANGE, GREEN, PURPLE, YELLOW, SKY, GREY, RGBColor(0, 0, 0)];

/// About the most points that a chart has room for.
pub(crate) const MOST_POINTS: usize = 600;
/// The most observations, and the most states, that a report draws.
pub(crate) const MOST_VALUES: usize = 24;
/// The most series of a panel that it draws.
pub(crate) const MOST_SERIES: usize = 4;

pub type Points = Vec<(f64, f64)>;

#[derive(Clone, Debug)]
pub(super) enum Mark {
    /// Of this width. NaN breaks it.
    Line(u32),
    Dots,
    /// From the points up to these.
    Band(Points),
    /// Of this width, centred on the points.
    Bars(f64),
    /// Square cells of this side, centred on the points, each with a value.
    Heat(f64, Vec<f64>),
}

/// One set of marks. It is in the legend if it has a name.
#[derive(Clone, Debug)]
pub struct Layer {
    pub(super) name: String,
    pub(super) colour: RGBColor,
    pub(super) mark: Mark,
    pub(super) points: Points,
}

impl Layer {
    fn new(name: &str, colour: RGBColor, mark: Mark, points: Points) -> Self {
        Self { name: name.to_owned(), colour, mark, points }
    }

    pub fn line(name: &str, colour: RGBColor, points: Points) -> Self {
        Self::new(name, colour, Mark::Line(4), points)
    }

    pub fn hairline(name: &str, colour: RGBColor, points: Points) -> Self {
        Self::new(name, colour, Mark::Line(1), points)
    }

    pub fn dots(name: &str, colour: RGBColor, points: Points) -> Self {
        Self::new(name, colour, Mark::Dots, points)
    }

    pub fn band(name: &str, colour: RGBColor, low: Points, high: Points) -> Self {
        Self::new(name, colour, Mark::Band(high), low)
    }

    /// The density of `values` in `bins` bins from `low` to `high`. The last also takes any above.
    pub fn histogram(
        name: &str,
        colour: RGBColor,
        values: &[f64],
        (low, high): (f64, f64),
        bins: usize,
    ) -> Self {
        let width = if high > low { (high - low) / bins as f64 } else { 1.0 };
        let mut points: Points =
            (0..bins).map(|bin| (low + (bin as f64 + 0.5) * width, 0.0)).collect();
        for value in values {
            points[(((value - low) / width) as usize).min(bins - 1)].1 +=
                1.0 / (values.len() as f64 * width);
        }
        Self::new(name, colour, Mark::Bars(width), points)
    }

    /// `value` on a square grid, row by row, shaded from white at 0 to the colour at its largest.
    pub fn heat(
        colour: RGBColor,
        (low, high): (f64, f64),
        cells: usize,
        value: impl Fn(f64, f64) -> f64,
    ) -> Self {
        let side = (high - low) / cells as f64;
        let centre = |index: usize| low + (index as f64 + 0.5) * side;
        let points: Points = (0..cells * cells)
            .map(|index| (centre(index % cells), centre(index / cells)))
            .collect();
        Self::new(
            "",
            colour,
            Mark::Heat(side, points.iter().map(|&(x, y)| value(x, y)).collect()),
            points,
        )
    }
}

/// One pair of axes.
#[derive(Clone, Debug, Default)]
pub struct Chart {
    pub(super) title: String,
    pub(super) axes: [String; 2],
    /// From the data unless they are given.
    pub(super) ranges: [Option<(f64, f64)>; 2],
    pub(super) logarithmic: [bool; 2],
    /// If any, the names of x = 0, 1, ….
    pub(super) labels: Vec<String>,
    pub(super) layers: Vec<Layer>,
}

impl Chart {
    pub fn new(title: &str, x: &str, y: &str) -> Self {
        Self { title: title.to_owned(), axes: [x.to_owned(), y.to_owned()], ..Self::default() }
    }

    pub fn with(mut self, layer: Layer) -> Self {
        self.layers.push(layer);
        self
    }

    /// Says in its title which series of a panel it shows, if it shows one.
    pub fn of_series(self, name: &str) -> Self {
        if name.is_empty() {
            self
        } else {
            Self { title: format!("{name}: {}", self.title), ..self }
        }
    }

    pub fn labelled(self, labels: Vec<String>) -> Self {
        Self { labels, ..self }
    }

    pub fn y_range(mut self, low: f64, high: f64) -> Self {
        self.ranges[1] = Some((low, high));
        self
    }

    /// The same range on both axes.
    pub fn square(self, range: (f64, f64)) -> Self {
        Self { ranges: [Some(range); 2], ..self }
    }

    pub fn logarithmic(self, x: bool, y: bool) -> Self {
        Self { logarithmic: [x, y], ..self }
    }

    /// Every point drawn, as cells: chart, series, x, y, and a heat map's value.
    pub fn data(&self) -> impl Iterator<Item = [String; 5]> {
        self.layers.iter().flat_map(move |layer| {
            layer.points.iter().enumerate().map(move |(index, &(x, y))| {
                let value = if let Mark::Heat(_, values) = &layer.mark {
                    number(values[index])
                } else {
                    String::new()
                };
                [self.title.clone(), layer.name.clone(), number(x), number(y), value]
            })
        })
    }
}
