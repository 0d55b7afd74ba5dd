//! The paper's kinds of figure, each as an SVG and a CSV of what it draws.

use super::Findings;
use super::experiment::{ANCESTORS, Experiment, Sizes};
use crate::arguments::values::{Example, word};
use crate::console;
use moesmc::adapt::{Adaptation, AdaptedProposal, Expert, StepSize, StudentT};
use moesmc::jobs::{JobError, JobResult};
use moesmc::{Context, Filter, Proposal, Settings, Simulator, Step};
use moesmc_io::front::OutputFile;
use moesmc_io::front::plot::{
    BLUE, Chart, GREEN, GREY, Layer, ORANGE, PALETTE, PURPLE, Points, SKY, YELLOW, figure,
};
use std::path::Path;

const CHART: (u32, u32) = (520, 360);
const PANEL: (u32, u32) = (320, 326);
const LONG_RUN: usize = 5000;

/// Charts, the number of columns, and the size of each.
type Figure = (Vec<Chart>, usize, (u32, u32));

/// A parameter's name, and how to read it off an expert.
type Parameter = (&'static str, fn(&Expert) -> f64);

pub fn write_all(folder: &Path, experiment: &Experiment, findings: &Findings) -> JobResult<()> {
    std::fs::create_dir_all(folder).map_err(|error| JobError::writing(folder.display(), &error))?;
    let figures = Figures { experiment, findings };
    let mut all = vec![
        ("weights", figures.weights()),
        ("proportions", figures.proportions()),
        ("divergence", figures.divergence()?),
        ("clouds", figures.clouds()?),
        ("parameters", figures.parameters()),
    ];
    match experiment.example {
        Example::Switching => {}
        Example::Bessel => all.extend([
            ("kernels", figures.kernels([[-0.7, -0.7], [0.0, 0.0], [1.4, 1.4]], (-2.5, 2.5))),
            ("series", figures.series()?),
        ]),
        Example::Tobit => all.extend([
            ("kernels", figures.kernels([[-3.0, 1.0], [1.0, 1.0], [9.0, 5.0]], (-8.0, 12.0))),
            ("student", figures.student()?),
        ]),
    }
    for (name, (charts, columns, size)) in &all {
        let create = |extension: &str| {
            OutputFile::create(
                &folder.join(format!("{}-{name}.{extension}", word(&experiment.example))),
            )
        };
        create("svg")?.finish_with(figure(charts, *columns, *size)?.as_bytes())?;
        let mut table = create("csv")?;
        table.row(["chart", "series", "x", "y", "value"])?;
        charts.iter().flat_map(Chart::data).try_for_each(|cells| table.row(cells))?;
        table.finish()?;
    }
    console::note(format!("wrote {} figures and their data to {}", all.len(), folder.display()));
    Ok(())
}

struct Figures<'a> {
    experiment: &'a Experiment,
    findings: &'a Findings,
}

impl Figures<'_> {
    fn weights(&self) -> Figure {
        let histogram = |(_, name, weights, _): (&str, &str, &super::Weights, _), colour| {
            Chart::new(
                &format!("Weights: {name}"),
                "weight over the mean (last bar: 4 or more)",
                "density",
            )
            .with(Layer::histogram("", colour, &weights.values(), (0.0, 4.1), 41))
        };
        (
            self.findings
                .kernels()
                .into_iter()
                .zip([ORANGE, GREY, BLUE, GREEN])
                .map(|(kernel, colour)| histogram(kernel, colour))
                .collect(),
            2,
            (460, 280),
        )
    }

    fn proportions(&self) -> Figure {
        let Findings { prior, optimal, after_one, adapted, with_multipliers, .. } = self.findings;
        let curves = [
            ("prior", ORANGE, prior),
            ("one iteration", SKY, after_one),
            ("adapted", BLUE, adapted),
            ("optimal, a = 1", GREY, optimal),
            ("learned a", GREEN, with_multipliers),
        ];
        let chart = Chart::new(
            "Curves of proportions",
            "% of the particles, heaviest first",
            "% of the mass",
        )
        .square((0.0, 100.0));
        (
            vec![curves.into_iter().fold(chart, |chart, (name, colour, weights)| {
                chart.with(Layer::line(name, colour, weights.curve()))
            })],
            1,
            (620, 440),
        )
    }

    /// A chart of divergences by iteration, with the two reference kernels as level lines.
    fn against_references(
        &self,
        title: &str,
        (first, last): (f64, f64),
        with_prior: bool,
    ) -> Chart {
        let level = |name, colour, weights: &super::Weights| {
            Layer::line(
                name,
                colour,
                vec![(first, weights.divergence()), (last, weights.divergence())],
            )
        };
        let chart = Chart::new(title, "EM iteration", "Kullback-Leibler divergence").with(level(
            "optimal, a = 1",
            GREY,
            &self.findings.optimal,
        ));
        if with_prior { chart.with(level("prior", ORANGE, &self.findings.prior)) } else { chart }
    }

    fn curve(
        &self,
        settings: &Adaptation,
        keep: impl Fn(usize) -> bool + Sync,
    ) -> JobResult<Points> {
        let fits = self.experiment.adapt(settings, keep)?.0;
        fits.iter()
            .map(|(iteration, fit)| Ok((*iteration as f64, self.experiment.divergence(fit)?)))
            .collect()
    }

    fn divergence(&self) -> JobResult<Figure> {
        let sizes = self.experiment.sizes;
        let (span, decreasing) =
            ((0.0, sizes.iterations as f64), self.curve(&sizes.adaptation(), |_| true)?);
        let main = self
            .against_references("Divergence by iteration (0 is the start)", span, true)
            .logarithmic(false, true);
        let mut steps = self.against_references("By step size", span, false).with(Layer::line(
            "ℓ^−0.6",
            BLUE,
            decreasing.clone(),
        ));
        // The paper's other two, 10/√L and 15/√L, are above 1.
        for (numerator, colour) in
            [0.001, 0.01, 0.1, 1.0].into_iter().zip([PURPLE, YELLOW, SKY, GREEN])
        {
            let settings =
                sizes.adaptation().step_size(StepSize::Constant(numerator / span.1.sqrt()));
            steps = steps.with(Layer::line(
                &format!("{numerator}/√{}", sizes.iterations),
                colour,
                self.curve(&settings, |_| true)?,
            ));
        }
        Ok((vec![main.with(Layer::line("adapted", BLUE, decreasing)), steps], 2, CHART))
    }

    fn clouds(&self) -> JobResult<Figure> {
        let range = match self.experiment.example {
            Example::Switching => (-3.5, 3.5),
            Example::Bessel => (-3.0, 4.0),
            Example::Tobit => (-10.0, 11.0),
        };
        let (ancestors, mut charts) = (self.experiment.ancestors.states(), Vec::new());
        for (name, proposal) in [("Prior", None), ("Adapted", self.findings.fits.last())] {
            let moved = self.experiment.draw(proposal, 1000)?;
            let (states, weights) = (moved.sample.states(), moved.sample.weights());
            let mut order: Vec<usize> = (0..weights.len()).collect();
            order.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
            // The heaviest particles that together carry 90% of the weight.
            let heavy = order
                .iter()
                .scan(0.0, |sum, &i| Some(std::mem::replace(sum, *sum + weights[i])))
                .take_while(|&sum| sum < 0.9)
                .count();
            let mut cloud = |title: String, point: &dyn Fn(usize) -> (f64, f64)| {
                let dots = |name, colour, indices: &[usize]| {
                    Layer::dots(name, colour, indices.iter().map(|&i| point(i)).collect())
                };
                let chart = Chart::new(&title, "x1", "x2").square(range).with(dots(
                    "the rest",
                    YELLOW,
                    &order[heavy..],
                ));
                charts.push(chart.with(dots("carry 90% of the weight", BLUE, &order[..heavy])));
            };
            cloud(format!("{name} kernel: ancestors"), &|i| {
                (ancestors[[moved.ancestors[i], 0]], ancestors[[moved.ancestors[i], 1]])
            });
            cloud(format!("{name} kernel: ESS {:.0}%", 0.1 * moved.sample.ess()), &|i| {
                (states[[i, 0]], states[[i, 1]])
            });
        }
        charts.swap(1, 2);
        charts.rotate_left(2);
        Ok((charts, 2, (420, 420)))
    }

    fn parameters(&self) -> Figure {
        let fits: Vec<Vec<Expert>> =
            self.findings.fits.iter().map(AdaptedProposal::experts).collect();
        let traces = |(title, pick): Parameter| {
            let trace = |j: usize| {
                Layer::line(
                    &format!("expert {}", j + 1),
                    PALETTE[j % PALETTE.len()],
                    (0..).map(f64::from).zip(fits.iter().map(|fit| pick(&fit[j]))).collect(),
                )
            };
            (0..fits[0].len())
                .map(trace)
                .fold(Chart::new(title, "EM iteration", "value"), Chart::with)
        };
        let parameters: [Parameter; 6] = [
            ("Gate: slope in x1", |expert| expert.gate_slopes[0]),
            ("Intercept of x1", |expert| expert.intercept[0]),
            ("Variance of x1", |expert| expert.covariance[[0, 0]]),
            ("Gate: slope in x2", |expert| expert.gate_slopes[1]),
            ("Intercept of x2", |expert| expert.intercept[1]),
            ("Variance of x2", |expert| expert.covariance[[1, 1]]),
        ];
        (parameters.map(traces).to_vec(), 3, (420, 320))
    }

    /// Heat maps for three ancestors, each scaled to its own largest value.
    fn kernels(&self, ancestors: [[f64; 2]; 3], range: (f64, f64)) -> Figure {
        let (experiment, at, fits) = (self.experiment, Context::new(1, &[]), &self.findings.fits);
        let prior = |from: [f64; 2], to: [f64; 2]| {
            experiment
                .model
                .density()
                .map_or(0.0, |density| libm::exp(density.log_transition(at, &from, &to)))
        };
        let fitted = |fit: &AdaptedProposal, from: [f64; 2], to: [f64; 2]| {
            let mut regressor = from;
            experiment
                .model
                .transition_mean()
                .iter()
                .for_each(|mean| mean.mean(at, &from, &mut regressor));
            fit.log_density(&regressor, &to).map_or(0.0, libm::exp)
        };
        type Kernel<'k> = &'k dyn Fn([f64; 2], [f64; 2]) -> f64;
        let rows: [(&str, Kernel); 5] = [
            ("Prior", &prior),
            ("Likelihood", &|_, to| experiment.likelihood(to)),
            ("Optimal", &|from, to| prior(from, to) * experiment.likelihood(to)),
            ("Start of the fit", &|from, to| fitted(&fits[0], from, to)),
            ("Adapted", &|from, to| fitted(&fits[fits.len() - 1], from, to)),
        ];
        let panel = |(name, kernel): (&str, Kernel), from: [f64; 2]| {
            let chart = Chart::new(&format!("{name}, ({}, {})", from[0], from[1]), "x1", "x2")
                .square(range);
            let heat = Layer::heat(BLUE, range, 80, |x, y| kernel(from, [x, y]));
            chart.with(heat).with(Layer::dots("ancestor", ORANGE, vec![from.into()]))
        };
        (
            rows.into_iter().flat_map(|row| ancestors.map(|from| panel(row, from))).collect(),
            3,
            PANEL,
        )
    }

    /// The bootstrap and the adapted filter on 50 simulated steps.
    fn series(&self) -> JobResult<Figure> {
        let Experiment { model, seed, sizes, .. } = self.experiment;
        let mut simulator = Simulator::new(model, *seed)?;
        let series =
            (0..50).map(|_| Ok(simulator.step(&[])?.1[0])).collect::<JobResult<Vec<f64>>>()?.into();
        let settings = Settings::new()
            .particles(ANCESTORS)
            .seed(*seed)
            .resample_below(1.0)
            .proposal(Proposal::Experts);
        let mut charts = vec![
            Chart::new("Effective sample size", "time step", "% of the particles")
                .y_range(0.0, 100.0),
            Chart::new("Negated entropy", "time step", "ln N − entropy"),
        ];
        for (name, colour, settings) in [
            ("bootstrap", ORANGE, settings.clone().proposal(Proposal::Bootstrap)),
            (
                "the paper's sizes",
                BLUE,
                settings.clone().adaptation(sizes.adaptation().defensive_share(0.05)),
            ),
            ("default adaptation", GREEN, settings),
        ] {
            let steps = Filter::new(model, &settings)?.run(&series)?.steps;
            let figures: [fn(&Step) -> f64; 2] =
                [|step| 100.0 * step.relative_ess, |step| (ANCESTORS as f64).ln() - step.entropy];
            let line = |figure: fn(&Step) -> f64| {
                Layer::line(
                    name,
                    colour,
                    steps.iter().map(|step| (step.time as f64, figure(step))).collect(),
                )
            };
            charts = charts
                .into_iter()
                .zip(figures)
                .map(|(chart, figure)| chart.with(line(figure)))
                .collect();
        }
        Ok((charts, 2, CHART))
    }

    fn student(&self) -> JobResult<Figure> {
        let settings =
            Sizes { iterations: LONG_RUN, each: 200, ..self.experiment.sizes }.adaptation();
        let leading = |iteration: usize| {
            iteration > 0 && iteration.is_multiple_of(10usize.pow(iteration.ilog10()))
        };
        let chart = self
            .against_references("Gaussian and Student-t experts", (1.0, LONG_RUN as f64), true)
            .logarithmic(true, false);
        let gaussian = Layer::line("Gaussian", BLUE, self.curve(&settings, leading)?);
        let student = Layer::line(
            "Student-t, 4 degrees",
            GREEN,
            self.curve(&settings.family(StudentT::new(4.0)?), leading)?,
        );
        Ok((vec![chart.with(gaussian).with(student)], 1, (620, 400)))
    }
}
