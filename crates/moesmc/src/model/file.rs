//! Models written as TOML files.

use crate::{
    Ancestors, Block, BlockMut, Context, Density, Description, Error, Model, Observer, Result, Rng,
    TransitionMean,
};
use moesmc_lang::{Compiled, Document, Inputs, MAX_BYTES, Problem, Program, suggest};
use std::io::Read;
use std::path::Path;

/// A model written as TOML with expressions, from which [`Model`]s are built.
///
/// Its observations and covariates are taken in the order of [`Model::describe`].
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
    name: String,
    text: String,
    document: Document,
    draft: Compiled,
}

fn locate(name: &str, text: &str, problem: Problem) -> Error {
    let (line, column) = problem.position(text);
    Error::ModelFile { file: name.to_owned(), line, column, message: problem.message }
}

impl ModelFile {
    /// Reads and checks a file, which must be UTF-8.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let (path, mut bytes) = (path.as_ref(), Vec::new());
        let read = std::fs::File::open(path)
            .and_then(|file| file.take(MAX_BYTES as u64 + 4).read_to_end(&mut bytes));
        read.map_err(|source| Error::Io { path: path.to_owned(), source })?;
        let (name, text) = (path.display().to_string(), String::from_utf8_lossy(&bytes));
        match std::str::from_utf8(&bytes) {
            Err(error) if bytes.len() <= MAX_BYTES => Err(locate(
                &name,
                &text,
                Problem {
                    offset: error.valid_up_to(),
                    message: "this is not UTF-8; save the file as UTF-8".into(),
                },
            )),
            _ => Self::parse(&name, &text),
        }
    }

    /// Checks `text`, which errors will call `name`.
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let text = text.trim_start_matches('\u{feff}');
        let document = Document::parse(text).map_err(|problem| locate(name, text, problem))?;
        let draft = document.compile(None).map_err(|problem| locate(name, text, problem))?;
        Ok(Self { name: name.to_owned(), text: text.to_owned(), document, draft })
    }

    /// The parameters, with their defaults.
    pub fn parameters(&self) -> &[(String, f64)] {
        &self.document.parameters
    }

    /// Why the transition has no density, if it has none. Such a model runs the bootstrap filter.
    pub fn why_no_density(&self) -> Option<&str> {
        self.draft.transition.as_ref().err().map(String::as_str)
    }

    /// Fails, at its place in the file, on a covariate that is not one of the data's `columns`.
    ///
    /// Any name that the file does not define is a covariate, so this is what catches a misspelt one.
    pub fn check_covariates(&self, columns: &[&str]) -> Result<()> {
        self.document
            .check_columns(&self.draft, columns, false)
            .map_err(|problem| locate(&self.name, &self.text, problem))
    }

    /// [`ModelFile::check_covariates`], for the observations too.
    pub fn check_columns(&self, columns: &[&str]) -> Result<()> {
        self.document
            .check_columns(&self.draft, columns, true)
            .map_err(|problem| locate(&self.name, &self.text, problem))
    }

    /// The model, with `parameters` in place of their defaults.
    pub fn build(&self, parameters: &[(&str, f64)]) -> Result<Box<dyn Model>> {
        let (known, mut values): (Vec<&str>, Vec<f64>) =
            self.parameters().iter().map(|(name, value)| (name.as_str(), *value)).unzip();
        for &(name, value) in parameters {
            let unknown = || {
                Error::invalid(
                    format!("'{name}'"),
                    format!(
                        "is not a parameter of {}; {}",
                        self.name,
                        suggest(name, known.iter().copied())
                    ),
                )
            };
            crate::error::require(value.is_finite(), name, "finite", value)?;
            values[known.iter().position(|&other| other == name).ok_or_else(unknown)?] = value;
        }
        let compiled = self
            .document
            .compile(Some(&values))
            .map_err(|problem| locate(&self.name, &self.text, problem))?;
        let equations =
            format!("model file {:08x}", crc32fast::hash(self.document.equations().as_bytes()));
        let description = Description::new(
            known
                .iter()
                .zip(&values)
                .fold(equations, |text, (name, value)| format!("{text} {name}={value}")),
        )
        .states(&self.document.states)
        .observations(&compiled.observations)
        .covariates(compiled.covariates.iter().map(|covariate| &covariate.0));
        let additions = compiled.sample_transition.cost() + compiled.log_likelihood.cost();
        let cost =
            (additions / (ADDITIONS_PER_COORDINATE * self.document.states.len() as f64)).max(1.0);
        Ok(Box::new(FileModel { compiled, description, cost }))
    }
}

/// What a simple Gaussian model takes for each coordinate, in the units of [`Program::cost`].
const ADDITIONS_PER_COORDINATE: f64 = 40.0;

struct FileModel {
    compiled: Compiled,
    description: Description,
    cost: f64,
}

/// Particles as a program reads them: a block, or one particle as a block of one.
#[derive(Clone, Copy)]
enum Particles<'a> {
    One(&'a [f64]),
    Many(Block<'a>),
}

impl<'a> Particles<'a> {
    const NONE: Self = Self::One(&[]);

    fn coordinate(self, d: usize) -> &'a [f64] {
        match self {
            Self::One(state) => &state[d..=d],
            Self::Many(block) => block.coordinate(d),
        }
    }
}

/// What a program is run on.
#[derive(Clone, Copy)]
struct Arguments<'a> {
    at: Context<'a>,
    previous: Particles<'a>,
    states: Particles<'a>,
    observed: &'a [f64],
}

impl<'a> Arguments<'a> {
    fn new(at: Context<'a>, previous: Particles<'a>, states: Particles<'a>) -> Self {
        Self { at, previous, states, observed: &[] }
    }

    fn run(
        self,
        program: &Program,
        len: usize,
        rng: Option<&mut Rng>,
        write: impl FnMut(usize, &[f64]),
    ) {
        let (previous, states) = (|d| self.previous.coordinate(d), |d| self.states.coordinate(d));
        let inputs = Inputs {
            len,
            time: self.at.time,
            covariates: self.at.covariates,
            observed: self.observed,
            previous: &previous,
            states: &states,
        };
        program.run(&inputs, rng, write);
    }

    fn fill_one(self, program: &Program, rng: Option<&mut Rng>, out: &mut [f64]) {
        self.run(program, 1, rng, |d, values| out[d] = values[0]);
    }

    fn fill(self, program: &Program, rng: Option<&mut Rng>, out: &mut BlockMut) {
        self.run(program, out.count(), rng, |d, values| {
            out.coordinate_mut(d).copy_from_slice(values)
        });
    }

    fn score(self, program: Option<&Program>, out: &mut [f64]) {
        match program {
            Some(program) => {
                self.run(program, out.len(), None, |_, values| out.copy_from_slice(values))
            }
            None => out.fill(f64::NAN),
        }
    }

    fn score_one(self, program: Option<&Program>) -> f64 {
        let mut out = [0.0];
        self.score(program, &mut out);
        out[0]
    }
}

use Particles::{Many, One};

impl Model for FileModel {
    fn dim(&self) -> usize {
        self.description.state_names().len()
    }

    fn sample_initial(&self, at: Context, rng: &mut Rng, state: &mut [f64]) {
        Arguments::new(at, Particles::NONE, Particles::NONE).fill_one(
            &self.compiled.sample_initial,
            Some(rng),
            state,
        );
    }

    fn sample_transition(&self, at: Context, previous: &[f64], rng: &mut Rng, state: &mut [f64]) {
        Arguments::new(at, One(previous), Particles::NONE).fill_one(
            &self.compiled.sample_transition,
            Some(rng),
            state,
        );
    }

    fn log_likelihood(&self, at: Context, state: &[f64], observed: &[f64]) -> f64 {
        Arguments { at, previous: Particles::NONE, states: One(state), observed }
            .score_one(Some(&self.compiled.log_likelihood))
    }

    fn density(&self) -> Option<&dyn Density> {
        self.compiled.transition.is_ok().then_some(self)
    }

    fn transition_mean(&self) -> Option<&dyn TransitionMean> {
        self.compiled.transition.is_ok().then_some(self)
    }

    fn observer(&self) -> Option<&dyn Observer> {
        Some(self)
    }

    fn describe(&self) -> Description {
        self.description.clone()
    }

    fn cost(&self) -> f64 {
        self.cost
    }

    fn sample_initial_block(&self, at: Context, rng: &mut Rng, states: &mut BlockMut) {
        Arguments::new(at, Particles::NONE, Particles::NONE).fill(
            &self.compiled.sample_initial,
            Some(rng),
            states,
        );
    }

    fn sample_transition_block(
        &self,
        at: Context,
        ancestors: Ancestors,
        rng: &mut Rng,
        states: &mut BlockMut,
    ) {
        Arguments::new(at, Many(ancestors.states()), Particles::NONE).fill(
            &self.compiled.sample_transition,
            Some(rng),
            states,
        );
    }

    fn log_likelihood_block(&self, at: Context, states: Block, observed: &[f64], out: &mut [f64]) {
        Arguments { at, previous: Particles::NONE, states: Many(states), observed }
            .score(Some(&self.compiled.log_likelihood), out);
    }
}

impl FileModel {
    fn log_transition_program(&self) -> Option<&Program> {
        self.compiled.transition.as_ref().ok().map(|programs| &programs.0)
    }
}

impl Density for FileModel {
    fn log_initial(&self, at: Context, state: &[f64]) -> f64 {
        Arguments::new(at, Particles::NONE, One(state))
            .score_one(self.compiled.log_initial.as_ref())
    }

    fn log_transition(&self, at: Context, previous: &[f64], state: &[f64]) -> f64 {
        Arguments::new(at, One(previous), One(state)).score_one(self.log_transition_program())
    }

    fn covers_initial(&self) -> bool {
        self.compiled.log_initial.is_some()
    }

    fn log_initial_block(&self, at: Context, states: Block, out: &mut [f64]) {
        Arguments::new(at, Particles::NONE, Many(states))
            .score(self.compiled.log_initial.as_ref(), out);
    }

    fn log_transition_block(
        &self,
        at: Context,
        ancestors: Ancestors,
        states: Block,
        out: &mut [f64],
    ) {
        Arguments::new(at, Many(ancestors.states()), Many(states))
            .score(self.log_transition_program(), out);
    }
}

impl TransitionMean for FileModel {
    fn mean(&self, at: Context, previous: &[f64], mean: &mut [f64]) {
        if let Ok((_, program)) = &self.compiled.transition {
            Arguments::new(at, One(previous), Particles::NONE).fill_one(program, None, mean);
        }
    }

    fn mean_block(&self, at: Context, previous: Block, means: &mut BlockMut) {
        if let Ok((_, program)) = &self.compiled.transition {
            Arguments::new(at, Many(previous), Particles::NONE).fill(program, None, means);
        }
    }
}

impl Observer for FileModel {
    fn sample_observation(&self, at: Context, state: &[f64], rng: &mut Rng) -> Vec<f64> {
        let mut observation = vec![0.0; self.compiled.observations.len()];
        Arguments::new(at, Particles::NONE, One(state)).fill_one(
            &self.compiled.sample_observation,
            Some(rng),
            &mut observation,
        );
        observation
    }
}
