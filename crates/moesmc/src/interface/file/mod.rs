//! Models written as TOML files.

mod compiled;
mod written;

use super::curve::Curve;
use super::description::Description;
use super::model::Model;
use super::timeline::Timeline;
use crate::error::{Error, Result, require};
use crate::prior::Prior;
use compiled::FileModel;
use moesmc_core::hash::Hash;
use moesmc_core::{BLOCK, Strip};
use moesmc_lang::{Compiled, Document, MAX_BYTES, Template, suggest};
use std::io::Read;
use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock};
use written::{Written, locate};

type Kept = RwLock<Option<(Vec<usize>, Template)>>;

/// A model written as TOML with expressions, from which [`Model`]s are built.
///
/// Its observations and covariates are taken in the order of [`Model::describe`]. With a `[time]`
/// section, the first covariate is the row's time.
///
/// ```
/// use moesmc::{Filter, ModelFile, Settings};
///
/// let text = r#"
///     [parameters]
///     rho = 0.9
///     [initial]
///     x = "normal(0, 1)"
///     [transition]
///     x = "normal(rho * x, 0.5)"
///     [observation]
///     count = "poisson(exp(x))"
/// "#;
/// let model = ModelFile::parse("counts.toml", text)?.build(&[("rho", 0.8)])?;
/// let step = Filter::new(model, &Settings::new())?.step(&[2.0])?;
/// assert!((step.log_likelihood_increment + 1.932).abs() < 0.05);
/// # Ok::<(), moesmc::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ModelFile {
    written: Arc<Written>,
    draft: Compiled,
    /// The hash of its equations.
    checksum: u32,
    /// The programs that were compiled last, plainly and by lane, with the numbers of the
    /// parameters that differ by lane. They save time, and change no result.
    templates: Arc<[Kept; 2]>,
    /// One for each line of `[covariates]`.
    curves: Vec<Curve>,
}

impl ModelFile {
    /// Reads and checks a file in UTF-8 or UTF-16.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        // Enough that a longer file is over the limit in either encoding.
        const MOST_READ: u64 = 2 * MAX_BYTES as u64 + 16;
        let (path, mut bytes) = (path.as_ref(), Vec::new());
        let read =
            std::fs::File::open(path).and_then(|file| file.take(MOST_READ).read_to_end(&mut bytes));
        read.map_err(|source| Error::Io { path: path.to_owned(), source })?;
        let name = path.display().to_string();
        match moesmc_lang::text::decode(&bytes) {
            (text, Some(problem)) if text.len() <= MAX_BYTES => Err(locate(&name, &text, problem)),
            (text, _) => Self::parse(&name, &text),
        }
    }

    /// Checks `text`, which errors will call `name`.
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let text = text.trim_start_matches('\u{feff}');
        let document = Document::parse(text).map_err(|problem| locate(name, text, problem))?;
        let draft = document.compile(None).map_err(|problem| locate(name, text, problem))?.compiled;
        let checksum = crc32fast::hash(document.equations().as_bytes());
        let curves = vec![Curve::empty(); document.tabled.len()];
        Ok(Self {
            written: Arc::new(Written { name: name.to_owned(), text: text.to_owned(), document }),
            draft,
            checksum,
            templates: Arc::default(),
            curves,
        })
    }

    pub(crate) fn name(&self) -> &str {
        &self.written.name
    }

    /// The parameters, with their defaults.
    pub fn parameters(&self) -> &[(String, f64)] {
        &self.written.document.parameters
    }

    /// The `[priors]`, each with its parameter's default as a start. A parameter that one reads,
    /// and that has no prior itself, is at its default.
    pub fn priors(&self) -> Result<Vec<Prior>> {
        let default = |name: &str| Ok(self.parameters()[self.position(name)?].1);
        self.document().priors.iter().map(|it| Prior::written(it).at_values(default)).collect()
    }

    pub(crate) fn document(&self) -> &Document {
        &self.written.document
    }

    /// The column that `[panel]` says names each row's unit, if it does.
    pub fn panel_column(&self) -> Option<&str> {
        self.document().panel.column.as_deref()
    }

    /// What dates are to be counted in: `days`, unless `[time]` gives a unit.
    pub fn time_unit(&self) -> &str {
        self.written.document.time.as_ref().map_or("days", |time| time.unit)
    }

    /// The start in `[time]` as it is written, if it is a date. That date is time 0.
    pub fn start_date(&self) -> Option<&str> {
        self.written.document.time.as_ref()?.start_date.as_deref()
    }

    /// The names in `[covariates]`, each of which needs [`ModelFile::set_table`] before a model
    /// runs.
    pub fn tabled_covariates(&self) -> impl Iterator<Item = &str> {
        self.written.document.tabled.iter().map(|tabled| tabled.name.as_str())
    }

    /// Whether they all have it.
    pub(crate) fn has_tables(&self) -> bool {
        self.curves.iter().all(|curve| !curve.is_empty())
    }

    /// Gives one of the `[covariates]` its times and values, as a [`Curve`] takes them.
    pub fn set_table(&mut self, name: &str, points: &[(f64, f64)]) -> Result<()> {
        let Some(index) = self.tabled_covariates().position(|other| other == name) else {
            let choices = suggest(name, self.tabled_covariates());
            return Err(Error::invalid(
                format!("'{name}'"),
                format!("is not in [covariates]; {choices}"),
            ));
        };
        let curve =
            if self.written.document.tabled[index].is_linear { Curve::linear } else { Curve::held };
        self.curves[index] = curve(points)?;
        Ok(())
    }

    /// Fails, at its place in the file, on an observation that cannot be drawn.
    pub fn check_simulation(&self) -> Result<()> {
        let problem = self.draft.sample_observation.as_ref().err();
        problem.map_or(Ok(()), |problem| Err(self.written.locate(problem.clone())))
    }

    /// Why the transition has no density, if it has none. Such a model adapts in its noise.
    pub fn why_no_density(&self) -> Option<&str> {
        self.draft.transition.as_ref().err().map(String::as_str)
    }

    /// Whether the file gives `name` a meaning of its own, as a parameter, a built-in name like
    /// `t`, or an intermediate value of `[observation]`. A data column of that name is not read.
    pub fn hides_column(&self, name: &str) -> bool {
        self.draft.outside.built_in.contains(name)
            || self.is_unobserved(name)
            || self.parameters().iter().any(|known| known.0 == name)
    }

    /// Whether `name` has a line in `[observation]` that is only an intermediate value.
    #[doc(hidden)]
    pub fn is_unobserved(&self, name: &str) -> bool {
        self.draft.outside.unobserved.contains(name)
    }

    /// Fails, at its place in the file, on a covariate that is not one of the data's `columns`.
    ///
    /// Any name that the file does not define is a covariate, so this is what catches a misspelt
    /// one.
    pub fn check_covariates(&self, columns: &[&str]) -> Result<()> {
        self.written
            .document
            .check_columns(&self.draft, columns, false)
            .map_err(|problem| self.written.locate(problem))
    }

    /// [`ModelFile::check_covariates`], for the observations too.
    pub fn check_columns(&self, columns: &[&str]) -> Result<()> {
        self.written
            .document
            .check_columns(&self.draft, columns, true)
            .map_err(|problem| self.written.locate(problem))
    }

    /// The model, with `parameters` in place of their defaults. An array's element `x[2]` is `x_2`.
    ///
    /// After the first, a build only puts new numbers into the compiled programs, so it is cheap
    /// enough for every evaluation of a fit.
    pub fn build(&self, parameters: &[(&str, f64)]) -> Result<Box<dyn Model>> {
        let values = self.values_with(parameters)?;
        let compiled = self.compile(&values, &[])?;
        let description = self.describe(&compiled, &values, &[]);
        Ok(Box::new(FileModel::new(compiled, description, self.written.clone(), values)))
    }

    /// The model in which each block of 256 particles holds many sets of parameters. Each of those
    /// `by_lane` has its values in turn along the lanes, and follows the states as a coordinate
    /// that never changes. Like all that is hidden from these docs, any release may change it.
    #[doc(hidden)]
    pub fn build_by_lane(
        &self,
        shared: &[(&str, f64)],
        by_lane: &[(&str, &[f64])],
    ) -> Result<Box<dyn Model>> {
        let (values, document) = (self.values_with(shared)?, &self.written.document);
        let (mut numbers, mut lanes) = (Vec::new(), vec![Strip::ZERO; document.states.len()]);
        for &(name, own) in by_lane {
            let holds = (1..=BLOCK).contains(&own.len()) && own.iter().all(|it| it.is_finite());
            require(holds, name, "from 1 to 256 finite values", format!("{own:?}"))?;
            numbers.push(self.position(name)?);
            lanes.push(Strip(std::array::from_fn(|lane| own[lane % own.len()])));
        }
        let compiled = self.compile(&values, &numbers)?;
        let description = self.describe(&compiled, &values, by_lane);
        let mut model = FileModel::new(compiled, description, self.written.clone(), values);
        model.lanes = lanes;
        Ok(Box::new(model))
    }

    fn values_with(&self, parameters: &[(&str, f64)]) -> Result<Vec<f64>> {
        let mut values: Vec<f64> = self.parameters().iter().map(|parameter| parameter.1).collect();
        for &(name, value) in parameters {
            require(value.is_finite(), name, "finite", value)?;
            values[self.position(name)?] = value;
        }
        Ok(values)
    }

    fn compile(&self, values: &[f64], by_lane: &[usize]) -> Result<Compiled> {
        let kept = &self.templates[usize::from(!by_lane.is_empty())];
        let last = kept.read().unwrap_or_else(PoisonError::into_inner);
        let alike = last.as_ref().filter(|(numbers, _)| numbers == by_lane);
        if let Some(compiled) = alike.and_then(|(_, template)| template.at(values)) {
            return Ok(compiled);
        }
        drop(last);
        let template = self.written.document.compile_by_lane(Some(values), by_lane);
        let template = template.map_err(|problem| self.written.locate(problem))?;
        let compiled = template.compiled.clone();
        *kept.write().unwrap_or_else(PoisonError::into_inner) = Some((by_lane.to_vec(), template));
        Ok(compiled)
    }

    fn position(&self, name: &str) -> Result<usize> {
        self.written.document.parameter(name).ok_or_else(|| {
            let choices = suggest(name, self.parameters().iter().map(|known| known.0.as_str()));
            Error::invalid(
                format!("'{name}'"),
                format!("is not a parameter of {}; {choices}", self.written.name),
            )
        })
    }

    fn describe(
        &self,
        compiled: &Compiled,
        values: &[f64],
        by_lane: &[(&str, &[f64])],
    ) -> Description {
        let document = &self.written.document;
        let mut identity = format!("model file {:08x}", self.checksum);
        if by_lane.is_empty() {
            for ((name, _), value) in document.parameters.iter().zip(values) {
                identity += &format!(" {name}={value}");
            }
        } else {
            // Writing them all out would take as long as running a short series.
            let all = values.iter().chain(by_lane.iter().flat_map(|it| it.1));
            let hash = all.fold(Hash::default(), |hash, it| hash.word(it.to_bits()));
            identity += &format!(" by lane {:016x}", hash.0);
        }
        let states =
            document.states.iter().map(String::as_str).chain(by_lane.iter().map(|it| it.0));
        let mut description = Description::new(identity)
            .states(states)
            .observations(compiled.observations.iter().map(|observation| &observation.0))
            .covariates(compiled.outside.covariates.iter().map(|covariate| &covariate.0))
            .angles(document.angles.iter().copied());
        description.given.clone_from(&compiled.given);
        let Some(time) = &document.time else { return description };

        let mut timeline = Timeline::new(&time.column).reset(time.reset.iter().copied());
        timeline = compiled.start.into_iter().fold(timeline, Timeline::start);
        timeline = compiled.step.into_iter().fold(timeline, Timeline::step);
        timeline = compiled.reset_every.into_iter().fold(timeline, Timeline::reset_every);
        if !compiled.outside.built_in.contains("dt") {
            timeline = timeline.whole_steps();
        }
        for (name, curve) in self.tabled_covariates().zip(&self.curves) {
            timeline = timeline.curve(name, curve.clone());
        }
        description.timeline(timeline)
    }
}
