//! What `filter`, `smooth` and `fit` all begin with: a model, data and settings that fit together.

use crate::arguments::{self, Job, word};
use crate::console;
use crate::data::{Data, Wanted};
use crate::failure::{Failure, Result, fail};
use crate::model::Source;
use crate::output::{Named, check_distinct, is_standard};
use moesmc::adapt::{Adaptation, Adjustment, StudentT};
use moesmc::{Description, Model, Proposal, Resampling, Settings};
use std::path::Path;

const DEFAULT_PARTICLES: usize = 10_000;

/// Runs `work` in a pool of `threads` threads, or of one for each core.
pub fn on_threads<T: Send>(
    threads: Option<usize>,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    pool.map_err(|error| {
        Failure::Message(format!("cannot start the threads: {error}; lower --threads"))
    })?
    .install(work)
}

pub struct Prepared {
    pub source: Source,
    pub model: Box<dyn Model>,
    pub description: Description,
    pub settings: Settings,
    pub particles: usize,
}

impl Job {
    /// Builds the model, and opens the data for it.
    pub fn prepare(&self) -> Result<(Prepared, Data)> {
        let mut source = Source::open(&self.model)?;
        let mut model = source.build([])?;
        let method = &self.method;
        if model.density().is_none() {
            let reason = source
                .file
                .as_ref()
                .and_then(|file| file.why_no_density())
                .unwrap_or("a state has no noise");
            match method.proposal {
                arguments::Proposal::Experts => {
                    return fail(format!(
                        "--proposal experts needs a transition density, and {reason}; use \
                         --proposal bootstrap"
                    ));
                }
                arguments::Proposal::Auto => console::note(format!(
                    "note: running the bootstrap filter, since the model has no transition \
                     density ({reason})"
                )),
                arguments::Proposal::Bootstrap => {}
            }
        }
        let particles = self.particles.unwrap_or(DEFAULT_PARTICLES);
        let settings = method.settings()?.particles(particles).seed(self.model.seed);
        let description = model.describe();
        let (chosen, by) = (&self.column[..], self.by.as_deref());
        let wanted =
            Wanted { chosen, by, observed: true, ..Wanted::covariates(&source, &description)? };
        let data = Data::open(&self.data, &self.format, &wanted)?;
        if source.load_table(self.model.covariate_table.as_deref(), &self.format, data.calendar)? {
            model = source.build([])?;
        }
        Ok((Prepared { description, source, model, settings, particles }, data))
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

    /// The facts that head every summary.
    pub fn facts(
        &self,
        prepared: &Prepared,
        rows: usize,
        particles: usize,
    ) -> Vec<(&'static str, String)> {
        let method = format!(
            "{particles}, proposal {}, seed {}",
            word(&self.method.proposal),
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
    fn settings(&self) -> Result<Settings> {
        if self.proposal == arguments::Proposal::Bootstrap
            && (self.experts.is_some() || self.student.is_some())
        {
            return fail(
                "--proposal bootstrap uses no experts; drop --experts and --student, or choose \
                 --proposal experts",
            );
        }
        let mut adaptation = Adaptation::new().multipliers(if self.no_multipliers {
            Adjustment::None
        } else {
            Adjustment::Learned
        });
        if let Some(experts) = self.experts {
            adaptation = adaptation.experts(experts);
        }
        if let Some(degrees) = self.student {
            adaptation = adaptation
                .family(StudentT::new(degrees).map_err(|error| Failure::at("--student", error))?);
        }
        let settings = Settings::new()
            .adaptation(adaptation)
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
