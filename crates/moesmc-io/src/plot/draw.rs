//! Drawing charts with plotters.

use super::chart::{Chart, Layer, Mark, Points};
use moesmc::jobs::internal::message;
use moesmc::jobs::{ErrorKind, JobError, JobResult};
use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = std::result::Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// Plotters rounds to whole units, so it draws at twice the size and the picture is scaled down.
const ZOOM: u32 = 2;
const FONT: &str = "sans-serif";
const SHADES: f64 = 20.0;

/// An axis whose ticks are chosen here.
#[derive(Clone)]
struct Axis {
    range: RangedCoordf64,
    ticks: Vec<(f64, String)>,
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        self.range.map(value, limit)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        self.ticks
            .iter()
            .map(|tick| tick.0)
            .filter(|_| !hint.weight().allow_light_points())
            .collect()
    }

    fn range(&self) -> std::ops::Range<f64> {
        self.range.range()
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        self.ticks
            .iter()
            .find(|tick| tick.0 == *value)
            .map(|tick| tick.1.clone())
            .unwrap_or_default()
    }
}

/// Whether an axis that reaches `value` still has a finite length.
fn is_drawn(value: f64) -> bool {
    value.abs() < f64::MAX / 1024.0
}

fn plain(text: &str, most: usize) -> String {
    let kept: String =
        text.chars().take(most).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().count() > most { kept + "…" } else { kept }
}

/// At most about `most` round values from `low` to `high`, no closer than `least`.
fn round_ticks(low: f64, high: f64, most: usize, least: f64) -> Vec<(f64, String)> {
    let rough = ((high - low) / most as f64).max(least);
    let power = rough.log10().floor();
    let step = [1.0, 2.0, 5.0, 10.0]
        .map(|factor| factor * 10f64.powf(power))
        .into_iter()
        .find(|&step| step >= rough)
        .unwrap_or(rough);
    let (size, decimals) = (low.abs().max(high.abs()), -step.log10().floor());
    let text = |value: f64| match size {
        _ if value == 0.0 => "0".into(),
        1e-3..1e7 => format!("{value:.*}", decimals.clamp(0.0, 12.0) as usize),
        _ => format!("{value:.*e}", (size.log10().floor() + decimals).clamp(0.0, 12.0) as usize),
    };
    (0..=most)
        .map(|k| ((low / step).ceil() + k as f64) * step)
        .filter(|&value| value <= high)
        .map(|value| (value, text(value)))
        .collect()
}

impl Chart {
    fn place(&self, (x, y): (f64, f64)) -> (f64, f64) {
        (
            if self.logarithmic[0] { x.log10() } else { x },
            if self.logarithmic[1] { y.log10() } else { y },
        )
    }

    fn extent(&self, axis: usize) -> (f64, f64) {
        let corners = |layer: &Layer| -> Points {
            match &layer.mark {
                Mark::Band(high) => layer.points.iter().chain(high).copied().collect(),
                Mark::Bars(width) => layer
                    .points
                    .iter()
                    .flat_map(|&(x, y)| [(x - width / 2.0, 0.0), (x + width / 2.0, y)])
                    .collect(),
                _ => layer.points.clone(),
            }
        };
        let values = self
            .layers
            .iter()
            .flat_map(corners)
            .map(|point| <[f64; 2]>::from(self.place(point))[axis])
            .filter(|&value| is_drawn(value));
        let (low, high) = values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| {
            (low.min(value), high.max(value))
        });
        let margin = if high - low > 1e-12 * high.abs() {
            (high - low) * [0.01, 0.05][axis]
        } else {
            (0.1 * high.abs()).max(0.5)
        };
        if low <= high {
            (if low == 0.0 && axis == 1 && high > 0.0 { 0.0 } else { low - margin }, high + margin)
        } else {
            (0.0, 1.0)
        }
    }

    fn axis(&self, axis: usize, room: u32) -> Axis {
        let (low, high) = self.ranges[axis].unwrap_or_else(|| self.extent(axis));
        let most = |width: usize| (room as usize / width).clamp(2, 10);
        let ticks = if self.logarithmic[axis] {
            let factors: &[f64] = if high - low > 2.5 {
                &[1.0]
            } else if high - low > 0.8 {
                &[1.0, 2.0, 5.0]
            } else {
                &[1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0]
            };
            let values = (low.floor() as i32..=high.ceil() as i32).flat_map(|power| {
                factors.iter().map(move |factor| format!("{factor}e{power}").parse().unwrap_or(1.0))
            });
            values
                .map(|value: f64| (value.log10(), value.to_string()))
                .filter(|tick| (low..=high).contains(&tick.0))
                .collect()
        } else if axis == 0 && !self.labels.is_empty() {
            let longest = self.labels.iter().map(|label| label.chars().count()).max().unwrap_or(1);
            let name = |(x, _): (f64, String)| {
                Some((x, plain(self.labels.get(x as usize).filter(|_| x >= 0.0)?, 24)))
            };
            round_ticks(low, high, most(16 * longest + 70), 1.0)
                .into_iter()
                .filter_map(name)
                .collect()
        } else {
            round_ticks(low, high, most([110, 55][axis]), 0.0)
        };
        Axis { range: (low..high).into(), ticks }
    }

    /// Draws the title, and under it the legend, where they cover no data. Returns their height.
    fn draw_heading(
        &self,
        area: &Area,
        left: i32,
    ) -> std::result::Result<u32, DrawingAreaErrorKind<std::io::Error>> {
        let width = area.dim_in_pixel().0 as i32;
        area.draw(&Text::new(
            plain(&self.title, ((width - left) / 14) as usize),
            (left, 12),
            (FONT, 32).into_font().style(FontStyle::Bold),
        ))?;
        let (mut x, mut y) = (left, 20);
        for layer in self.layers.iter().filter(|layer| !layer.name.is_empty()) {
            let needed = 58 + 13 * layer.name.chars().count() as i32;
            if y == 20 || x + needed > width {
                (x, y) = (left, y + 32);
            }
            let (half, strength) = match layer.mark {
                Mark::Line(_) => ((14, 2), 1.0),
                Mark::Dots => ((6, 6), 1.0),
                _ => ((14, 9), 0.35),
            };
            area.draw(&Rectangle::new(
                [(x + 14 - half.0, y + 11 - half.1), (x + 14 + half.0, y + 11 + half.1)],
                layer.colour.mix(strength).filled(),
            ))?;
            area.draw(&Text::new(plain(&layer.name, 60), (x + 36, y), (FONT, 28)))?;
            x += needed;
        }
        Ok(y as u32 + 38)
    }

    fn draw(&self, area: &Area) -> Drawn {
        let (width, height) = area.dim_in_pixel();
        let y_axis = self.axis(1, height - 160);
        let left = 62
            + 14 * y_axis
                .ticks
                .iter()
                .map(|tick| tick.1.len())
                .max()
                .unwrap_or(0)
                .max(if width > 1200 { 5 } else { 3 }) as u32;
        let top = self.draw_heading(area, left as i32)?;
        let x_axis = self.axis(0, width - left);
        let (xs, ys) = (x_axis.range(), y_axis.range());
        let mut plot = ChartBuilder::on(area)
            .margin_top(top)
            .margin_right(44)
            .margin_bottom(8)
            .x_label_area_size(76)
            .y_label_area_size(left)
            .build_cartesian_2d(x_axis, y_axis)?;
        plot.configure_mesh()
            .bold_line_style(BLACK.mix(0.1))
            .x_desc(plain(&self.axes[0], 60))
            .y_desc(plain(&self.axes[1], (height as usize - 130) / 13))
            .label_style((FONT, 27))
            .axis_desc_style((FONT, 29))
            .draw()?;

        let is_finite = |point: &(f64, f64)| is_drawn(point.0) && is_drawn(point.1);
        for Layer { colour, mark, points, .. } in &self.layers {
            let points: Points = points.iter().map(|&point| self.place(point)).collect();
            let dot = |&point: &(f64, f64)| Circle::new(point, 4, colour.mix(0.8).filled());
            match mark {
                Mark::Line(_) if points.len() == 1 => {
                    plot.draw_series(points.iter().filter(|point| is_finite(point)).map(dot))?
                }
                Mark::Line(width) => plot.draw_series(
                    points
                        .split(|point| !is_finite(point))
                        .map(|run| PathElement::new(run, colour.stroke_width(*width))),
                )?,
                Mark::Dots => plot.draw_series(
                    points
                        .iter()
                        .filter(|point| xs.contains(&point.0) && ys.contains(&point.1))
                        .map(dot),
                )?,
                Mark::Band(high) => {
                    let outline: Points =
                        points.iter().chain(high.iter().rev()).copied().filter(is_finite).collect();
                    plot.draw_series([Polygon::new(outline, colour.mix(0.22))])?
                }
                Mark::Bars(width) => plot.draw_series(points.iter().map(|&(x, y)| {
                    Rectangle::new(
                        [(x - width / 2.0, 0.0), (x + width / 2.0, y)],
                        colour.mix(0.5).filled(),
                    )
                }))?,
                Mark::Heat(side, values) => {
                    plot.draw_series(shaded_runs(&points, *side, values, *colour))?
                }
            };
        }
        Ok(())
    }
}

/// A heat map's cells, with neighbours of one shade joined and white ones left out.
fn shaded_runs(
    points: &[(f64, f64)],
    side: f64,
    values: &[f64],
    colour: RGBColor,
) -> Vec<Rectangle<(f64, f64)>> {
    let top = values.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    let cells: Vec<((f64, f64), f64)> = points
        .iter()
        .zip(values)
        .map(|(&point, value)| (point, (SHADES * value / top).round() / SHADES))
        .collect();
    let run = |run: &[((f64, f64), f64)]| {
        let (((left, y), shade), right) = (run[0], run[run.len() - 1].0.0);
        let blend = |channel: u8| (255.0 - shade * f64::from(255 - channel)) as u8;
        Rectangle::new(
            [(left - side / 2.0, y - side / 2.0), (right + side / 2.0, y + side / 2.0)],
            RGBColor(blend(colour.0), blend(colour.1), blend(colour.2)).filled(),
        )
    };
    cells
        .chunk_by(|a, b| a.0.1 == b.0.1 && a.1 == b.1)
        .filter(|run| run[0].1 > 0.0)
        .map(run)
        .collect()
}

/// An SVG of `charts` in `columns` columns, each of `size` pixels.
pub fn figure(charts: &[Chart], columns: usize, size: (u32, u32)) -> JobResult<String> {
    let (rows, mut svg) = (charts.len().div_ceil(columns), String::new());
    let (width, height) = (size.0 * columns as u32, size.1 * rows as u32);
    let draw = |root: Area| -> Drawn {
        root.fill(&WHITE)?;
        charts
            .iter()
            .zip(root.split_evenly((rows, columns)))
            .try_for_each(|(chart, area)| chart.draw(&area))?;
        root.present()
    };
    draw(SVGBackend::with_string(&mut svg, (ZOOM * width, ZOOM * height)).into_drawing_area())
        .map_err(|error| {
            JobError::new(
                ErrorKind::Internal,
                message!("cannot draw a chart: {}", error.to_string()),
            )
        })?;
    let drawn = format!("width=\"{}\" height=\"{}\"", ZOOM * width, ZOOM * height);
    Ok(svg
        .replacen(
            &drawn,
            &format!("width=\"{width}\" height=\"{height}\" stroke-linejoin=\"round\""),
            1,
        )
        .replace("<rect ", "<rect shape-rendering=\"crispEdges\" "))
}
