//! From a document and parameter values to the programs of a model.

mod columns;
mod densities;
mod likelihood;
pub(crate) mod listing;
mod names;
pub(crate) mod range;
mod section;
mod whole;

use crate::constants::Constants;
use crate::document::Document;
use crate::document::values::Text;
use crate::graph::{Graph, Id, Input, Node};
use crate::parser::{Mode, Parser, of_numbers};
use crate::problem::{Problem, Result, fail};
use crate::program::Program;
use densities::{continuous_laws, log_density, means};
use names::{Names, Outside, Parameters, Pass};
use section::{Output, Section};

/// The programs of a model. Samplers and means have one output per coordinate.
#[derive(Clone, Debug)]
pub struct Compiled {
    /// The observed columns, each with the offset of its line.
    pub observations: Vec<(String, usize)>,
    /// Pairs of observations, of which the first is written given the second.
    pub given: Vec<(usize, usize)>,
    /// The names that the file uses and does not define.
    pub outside: Outside,
    /// When `[initial]` holds, if not at the first row.
    pub start: Option<f64>,
    /// The longest sub-step.
    pub step: Option<f64>,
    /// The period of the resets.
    pub reset_every: Option<f64>,
    /// Draws X₀.
    pub sample_initial: Program,
    /// Draws the next state: X_k, or that of a sub-step.
    pub sample_transition: Program,
    /// Draws Y_k, or says why it cannot.
    pub sample_observation: Result<Program>,
    /// ln g, without the missing observations.
    pub log_likelihood: Program,
    /// The log-density of X₀, if it has one.
    pub log_initial: Option<Program>,
    /// The transition's log-density and its mean, or why it has no density.
    pub transition: std::result::Result<(Program, Program), String>,
}

/// The programs at some values of the parameters, which also serve for most others.
#[derive(Debug)]
pub struct Template {
    /// At those values.
    pub compiled: Compiled,
    constants: Constants,
}

impl Template {
    /// Just what compiling at these `parameters` would give, unless they need other programs.
    pub fn at(&self, parameters: &[f64]) -> Option<Compiled> {
        let (values, mut compiled) = (self.constants.at(parameters)?, self.compiled.clone());
        compiled.programs().for_each(|program| program.set_constants(&values));
        Some(compiled)
    }
}

impl Compiled {
    fn programs(&mut self) -> impl Iterator<Item = &mut Program> {
        let transition = self.transition.iter_mut().flat_map(|(density, mean)| [density, mean]);
        [&mut self.sample_initial, &mut self.sample_transition, &mut self.log_likelihood]
            .into_iter()
            .chain(&mut self.sample_observation)
            .chain(&mut self.log_initial)
            .chain(transition)
    }
}

struct Compiler<'a> {
    document: &'a Document,
    parameters: Parameters<'a>,
    mode: Mode,
    graph: Graph,
    outside: Outside,
    /// Each state's initial value and its next one, once those have been read.
    moves: Vec<[Id; 2]>,
}

impl<'a> Compiler<'a> {
    fn new(document: &'a Document, parameters: Parameters<'a>, mode: Mode) -> Self {
        let (graph, outside) = (Graph::new(), Outside::default());
        Self { document, parameters, mode, graph, outside, moves: Vec::new() }
    }

    /// Reads the laws of the observations, given the outputs of the states' two sections.
    fn read_laws(&mut self, drawn: &[Output], moved: &[Output]) -> Result<Section<'a, '_>> {
        self.moves = drawn.iter().zip(moved).map(|(first, next)| [first.root, next.root]).collect();
        self.read(Pass::ObservationDensity, &[])
    }

    /// Reads a section. `observed` has the outputs of an earlier pass over the observations.
    fn read(&mut self, pass: Pass, observed: &[Output<'a>]) -> Result<Section<'a, '_>> {
        let document = self.document;
        let section = Section {
            graph: &mut self.graph,
            names: Names::new(document, self.parameters, pass, &mut self.outside),
            mode: self.mode,
            observed: observed.iter().map(|output| output.name).collect(),
            outputs: Vec::new(),
            defined: Vec::new(),
            joints: Vec::new(),
            moves: &self.moves,
        };
        section.read(match pass {
            Pass::InitialDraws | Pass::InitialDensity => &document.initial,
            Pass::Transition => &document.transition,
            Pass::ObservationDensity | Pass::ObservationDraws => &document.observation,
        })
    }

    fn sampler(&self, outputs: &[Output]) -> Program {
        Program::new(&self.graph, &outputs.iter().map(|output| output.root).collect::<Vec<Id>>())
    }

    /// The program that draws these states, and hands on the parameters that differ by lane.
    fn state_sampler(&mut self, states: &[Output]) -> Program {
        let carried = (states.len()..).take(self.parameters.by_lane.len());
        let carried = carried.map(|d| self.graph.input(Input::Previous(d)));
        let outputs: Vec<Id> = states.iter().map(|output| output.root).chain(carried).collect();
        let reset = self.document.time.as_ref().map_or(&[][..], |time| &time.reset);
        let is_fixed = |d: &usize| {
            self.graph.node(outputs[*d]) == Node::Input(Input::Previous(*d)) && !reset.contains(d)
        };
        let fixed: Vec<usize> = (0..outputs.len()).filter(is_fixed).collect();
        Program::of_transition(&self.graph, &outputs, &fixed)
    }

    fn observation_sampler(&mut self, observed: &[Output<'a>]) -> Result<Result<Program>> {
        if let Some(Output { name, line, .. }) =
            observed.iter().find(|it| it.line.calls("log_likelihood"))
        {
            let message = format!(
                "'{name}' cannot be simulated, since its log-likelihood does not say how to draw \
                 it; write it as a distribution"
            );
            return Ok(Err(Problem { offset: line.expression.offset, message }));
        }
        let drawn = self.read(Pass::ObservationDraws, observed)?.outputs;
        Ok(Ok(self.sampler(&drawn)))
    }

    /// A setting of `[time]`, which must be a finite number above `least`.
    fn setting(&mut self, text: Option<&Text>, least: f64, rule: &str) -> Result<Option<f64>> {
        let Some(Text { text, offset }) = text else { return Ok(None) };
        let Parameters { values, by_lane } = self.parameters;
        let parameter = |name: &str| {
            let index = self.document.parameter(name).filter(|index| !by_lane.contains(index))?;
            Some((index, values[index]))
        };
        let parser = Parser::new(text, *offset, self.mode)?;
        let id = of_numbers(
            &mut self.graph,
            &parser,
            parameter,
            "use numbers, and parameters that all particles share",
        )?;
        match self.graph.fixed_value(id) {
            Some(value) if self.mode == Mode::Draft || (value.is_finite() && value > least) => {
                Ok(Some(value))
            }
            _ => fail(*offset, rule),
        }
    }

    /// The start, the longest sub-step, and the period of the resets.
    fn times(&mut self) -> Result<[Option<f64>; 3]> {
        let Some(time) = &self.document.time else { return Ok([None; 3]) };
        self.outside.covariate(&time.column, time.column_offset);
        let start = self.setting(
            time.start.as_ref(),
            f64::NEG_INFINITY,
            "the start must be a finite number, or a date like 2024-01-31",
        )?;
        let step = self.setting(
            time.step.as_ref(),
            0.0,
            "the step must be a positive number, like 0.25 or \"1 / 7\"",
        )?;
        let rule = "reset_every must be a positive number, like 7";
        let period = self.setting(time.reset_every.as_ref(), 0.0, rule)?;
        Ok([start.or(time.start_date.as_ref().map(|_| 0.0)), step, period])
    }
}

impl Document {
    /// Compiles with these parameter values, or else with the defaults, which may be out of range
    /// since they can still be replaced.
    pub fn compile(&self, values: Option<&[f64]>) -> Result<Template> {
        self.compile_by_lane(values, &[])
    }

    /// The same, but the parameters with these numbers differ by lane. They follow the states, and
    /// the initial draw takes them from its previous state.
    pub fn compile_by_lane(&self, values: Option<&[f64]>, by_lane: &[usize]) -> Result<Template> {
        let defaults: Vec<f64> = self.parameters.iter().map(|parameter| parameter.1).collect();
        let parameters = Parameters { values: values.unwrap_or(&defaults), by_lane };
        let mode = if values.is_some() { Mode::Final } else { Mode::Draft };
        let mut compiler = Compiler::new(self, parameters, mode);
        let [start, step, reset_every] = compiler.times()?;
        let drawn = compiler.read(Pass::InitialDraws, &[])?.outputs;
        let given = compiler.read(Pass::InitialDensity, &[])?.outputs;
        let moved = compiler.read(Pass::Transition, &[])?.outputs;
        let Section { outputs: observed, joints, .. } = compiler.read_laws(&drawn, &moved)?;
        self.check_time_is_not(&observed)?;

        let graph = &mut compiler.graph;
        let total = likelihood::log_likelihood_of(graph, &observed, &joints)?;
        let log_likelihood = Program::new(graph, &[total]);
        let initial_laws = continuous_laws(graph, &given).ok().filter(|_| by_lane.is_empty());
        let log_initial = initial_laws.map(|laws| log_density(graph, &laws)).transpose()?;
        let transition = match continuous_laws(graph, &moved) {
            Ok(_) if !by_lane.is_empty() => Err("some parameters differ by lane".into()),
            Ok(laws) => Ok((log_density(graph, &laws)?, means(graph, &laws)?)),
            Err(reason) => Err(reason),
        };
        let numbered = observed.iter().enumerate();
        let compiled = Compiled {
            observations: observed.iter().map(|it| (it.name.to_owned(), it.line.offset)).collect(),
            given: numbered
                .flat_map(|(own, it)| it.given.iter().map(move |&other| (own, other)))
                .collect(),
            start,
            step,
            reset_every,
            sample_initial: compiler.state_sampler(&drawn),
            sample_transition: compiler.state_sampler(&moved),
            sample_observation: compiler.observation_sampler(&observed)?,
            log_likelihood,
            log_initial,
            transition,
            outside: compiler.outside,
        };
        Ok(Template { compiled, constants: compiler.graph.constants })
    }

    fn check_time_is_not(&self, observed: &[Output]) -> Result<()> {
        let Some(time) = &self.time else { return Ok(()) };
        match observed.iter().find(|output| output.name == time.column) {
            Some(Output { name, line, .. }) => {
                fail(line.offset, format!("'{name}' is the column of times; observe another"))
            }
            None => Ok(()),
        }
    }
}
