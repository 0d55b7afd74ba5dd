//! What every command on a series begins with: a model, data and settings that fit together.

use crate::arguments::{self, Job, Survival, word};

use crate::data::{Data, Wanted};
use crate::failure::{Failure, Result, fail};
use crate::host::{self, Host};
use crate::model::Source;
use crate::output::{Named, check_distinct, is_standard};
use crate::{console, ranks, signals};
use moesmc::adapt::{Adaptation, Adjustment, Gates, StudentT};
use moesmc::{Description, Model, Plan, Proposal, Resampling, Series, Settings};
use moesmc_core::order::MOST_AXES;
use moesmc_engine::staged::partial_name;
use rayon::{ThreadPool, ThreadPoolBuilder};
use serde_json::Value;
use std::path::Path;

const DEFAULT_PARTICLES: usize = 10_000;
/// More particles than this, over all the runs, make no further learning worth while.
const MOST_PLANNED_FOR: usize = 1_000_000;

/// A pool of `threads` threads, or of one for each core, which have the caller's host.
pub fn pool(threads: Option<usize>) -> Result<ThreadPool> {
    let host = host::current();
    let builder = ThreadPoolBuilder::new()
        .num_threads(threads.unwrap_or(0))
        .start_handler(move |_| host.iter().for_each(Host::adopt_thread));
    builder
        .build()
        .or_else(|error| fail(format!("cannot start the threads: {error}; lower --threads")))
}

/// Runs `work` in a new [`pool`].
pub fn on_threads<T: Send>(
    threads: Option<usize>,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    pool(threads)?.install(work)
}

pub struct Prepared {
    pub source: Source,
    pub model: Box<dyn Model>,
    pub description: Description,
    pub settings: Settings,
    pub particles: usize,
}

impl Prepared {
    /// `settings` for one filter, which the ranks share unless it sorts. Each then runs all of it.
    pub fn for_one_filter(&self, settings: Settings, is_quasi: bool) -> Settings {
        if is_quasi && self.model.dim() <= MOST_AXES { settings } else { ranks::sharing(settings) }
    }
}

impl Job {
    /// Builds the model, whose table of covariates is still to be loaded.
    pub fn prepare_model(&self) -> Result<Prepared> {
        let source = Source::open(&self.model)?;
        let model = source.build([])?;
        let particles = self.particles.unwrap_or(DEFAULT_PARTICLES);
        let settings = self.method.settings()?.particles(particles).seed(self.model.seed);
        if self.method.quasi && model.dim() > MOST_AXES {
            console::note(format!(
                "--quasi gains nothing above {MOST_AXES} states, so the draws stay random"
            ));
        }
        Ok(Prepared { description: model.describe(), source, model, settings, particles })
    }

    /// Builds the model, and opens the data for it.
    pub fn prepare(&self) -> Result<(Prepared, Data)> {
        let mut prepared = self.prepare_model()?;
        let Prepared { source, model, description, .. } = &mut prepared;
        let (chosen, by) = (&self.column[..], self.by.as_deref());
        let wanted =
            Wanted { chosen, by, observed: true, ..Wanted::covariates(source, description)? };
        let data = Data::open(&self.data, &self.format, &wanted)?.echoed()?;
        if source.load_table(self.model.covariate_table.as_deref(), &self.format, data.calendar)? {
            *model = source.build([])?;
        }
        Ok((prepared, data))
    }

    /// Gives a host the `results` and their `summary`, or prints the one that was asked for. The
    /// summary goes `aside`, to standard error, if a table has standard output.
    pub fn conclude(
        &self,
        results: &Value,
        summary: &str,
        aside: bool,
        seconds: f64,
    ) -> Result<()> {
        if let Some(host) = host::current() {
            host.received().results = Some((results.to_string(), summary.to_owned()));
            return Ok(());
        }
        if self.json {
            return console::print_json(results);
        }
        if aside {
            console::note(summary.trim_end())
        } else {
            console::print(summary)?
        }
        console::note(format!("took {} s", console::significant(seconds, 2)));
        Ok(())
    }

    /// The `settings` with a plan for this many `runs` of `series`, unless the user chose a
    /// proposal.
    pub fn planned(
        &self,
        prepared: &Prepared,
        settings: Settings,
        series: &Series,
        runs: usize,
    ) -> Result<Settings> {
        if self.method.proposal != arguments::Proposal::Auto {
            return Ok(settings);
        }
        let _bar = console::waiting("learning to look ahead");
        let particles = prepared.particles.saturating_mul(runs).min(MOST_PLANNED_FOR);
        match Plan::learn(
            &*prepared.model,
            series,
            &ranks::sharing(settings.clone()).particles(particles).stop_when(signals::flag()),
        ) {
            Ok(plan) => Ok(settings.proposal(Proposal::Planned(plan))),
            Err(moesmc::Error::Stopped { .. }) => Err(Failure::nothing_kept()),
            Err(error @ moesmc::Error::OutOfMemory { .. }) => {
                console::warn(format!("running without looking ahead: {error}"));
                Ok(settings)
            }
            // The run itself meets a mistake in the data or the model too, and can name its row.
            Err(_) => Ok(settings),
        }
    }

    /// Fails if two of the `outputs` and the report are one file, or one of them is an input.
    /// Returns whether one of them is standard output.
    pub fn check_outputs(&self, outputs: &[Named]) -> Result<bool> {
        let inputs = [
            ("the data", Some(&*self.data)),
            ("the model", Some(Path::new(&self.model.model))),
            ("the covariates", self.model.covariate_table.as_deref()),
        ];
        let outputs = [outputs, &[("--report", self.report.as_deref())]].concat();
        let is_printed = outputs.iter().any(|(_, path)| path.is_some_and(is_standard));
        if self.json && is_printed {
            return fail(
                "--json and another output both want standard output; write that one to a file",
            );
        }
        check_distinct(inputs, outputs).map(|()| is_printed)
    }

    /// [`Job::check_outputs`], for a run that has checkpoints beside its `results`.
    pub fn check_saving(&self, results: &[Named], survival: &Survival) -> Result<bool> {
        let checkpoint = survival.checkpoint.as_deref();
        let is_printed =
            self.check_outputs(&[results, &[("--checkpoint", checkpoint)]].concat())?;
        // A run may save over the checkpoint that it resumed, but nothing else may.
        let partial = checkpoint.map(partial_name);
        let others = [("--report", self.report.as_deref()), ("--checkpoint", partial.as_deref())];
        check_distinct(
            [("the checkpoint", survival.resume.as_deref())],
            results.iter().copied().chain(others),
        )?;
        Ok(is_printed)
    }

    /// The facts that head every summary.
    pub fn facts(
        &self,
        prepared: &Prepared,
        rows: usize,
        particles: usize,
    ) -> Vec<(&'static str, String)> {
        let method = format!(
            "{particles}, proposal {}{}, seed {}",
            word(&self.method.proposal),
            if self.method.quasi { ", quasi-random" } else { "" },
            self.model.seed
        );
        vec![
            ("model", prepared.source.summary(|_| true)),
            ("data", format!("{}, {rows} rows", crate::data::name(&self.data))),
            ("particles", method),
        ]
    }
}

impl arguments::Method {
    fn adaptation(&self) -> Result<Adaptation> {
        let flags = [
            ("--experts", self.experts.is_some()),
            ("--student", self.student.is_some()),
            ("--constant-weights", self.constant_weights),
            ("--pooled-covariance", self.pooled_covariance),
            ("--em-iterations", self.em_iterations.is_some()),
            ("--em-draws", self.em_draws.is_some()),
            ("--step-size", self.step_size.is_some()),
        ];
        let is_bootstrap = self.proposal == arguments::Proposal::Bootstrap;
        if let Some((flag, _)) = flags.iter().find(|(_, is_given)| *is_given && is_bootstrap) {
            return fail(format!(
                "--proposal bootstrap uses no experts; drop {flag}, or choose --proposal experts"
            ));
        }
        let mut adaptation = Adaptation::new()
            .multipliers(if self.no_multipliers { Adjustment::None } else { Adjustment::Learned })
            .gates(if self.constant_weights { Gates::Constant } else { Gates::Logistic })
            .pooled_covariance(self.pooled_covariance)
            .step_size(self.step_size.unwrap_or_default());
        adaptation = self.experts.into_iter().fold(adaptation, Adaptation::experts);
        adaptation = self.em_iterations.into_iter().fold(adaptation, Adaptation::iterations);
        if let Some((first, each)) = self.em_draws {
            adaptation = adaptation.draws(first, each);
        }
        let family = self.student.map(StudentT::new).transpose();
        let family = family.map_err(|error| Failure::at("--student", error))?;
        Ok(family.into_iter().fold(adaptation, Adaptation::family))
    }

    fn settings(&self) -> Result<Settings> {
        let adaptation = self.adaptation()?;
        let settings = Settings::new()
            .adaptation(adaptation)
            .quasi(self.quasi)
            .proposal(match self.proposal {
                arguments::Proposal::Auto => Proposal::Auto,
                arguments::Proposal::Experts => Proposal::Experts,
                arguments::Proposal::Bootstrap => Proposal::Bootstrap,
            })
            .resampling(match self.resampling {
                arguments::Resampling::Systematic => Resampling::Systematic,
                arguments::Resampling::Stratified => Resampling::Stratified,
                arguments::Resampling::Residual => Resampling::Residual,
                arguments::Resampling::Multinomial => Resampling::Multinomial,
            });
        Ok(match self.resample_below {
            Some(fraction) => settings.resample_below(fraction),
            None => settings,
        })
    }
}
