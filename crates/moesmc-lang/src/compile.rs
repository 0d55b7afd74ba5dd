//! From a document and parameter values to the programs of a model.

use crate::document::{Document, Line};
use crate::graph::{Draw, Graph, Id, Input, Node, Variation};
use crate::operation::Operation;
use crate::parser::{Mode, formula, parse};
use crate::problem::{Problem, Result, fail, suggest};
use crate::program::Program;

const BUILT_IN: [&str; 2] = ["t", "pi"];

/// The programs of a model. Samplers and means have one output per coordinate.
#[derive(Clone, Debug)]
pub struct Compiled {
    /// The names of the observed columns.
    pub observations: Vec<String>,
    /// The names that the file uses and does not define, each with the offset of its first use.
    pub covariates: Vec<(String, usize)>,
    /// The built-in names that the file uses, such as `t`.
    pub built_in: Vec<&'static str>,
    /// Draws X₀.
    pub sample_initial: Program,
    /// Draws X_k.
    pub sample_transition: Program,
    /// Draws Y_k.
    pub sample_observation: Program,
    /// ln g, without the missing observations.
    pub log_likelihood: Program,
    /// The log-density of X₀, if it has one.
    pub log_initial: Option<Program>,
    /// The transition's log-density and its mean, or why it has no density.
    pub transition: std::result::Result<(Program, Program), String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Section {
    /// A state's name is the value just drawn.
    InitialDraws,
    /// A state's name is the value whose density is wanted.
    InitialDensity,
    Transition,
    Observation,
}

/// A state or an observation, and its expression.
struct Output<'a> {
    line: &'a Line,
    root: Id,
}

struct Compiler<'a> {
    document: &'a Document,
    values: &'a [f64],
    mode: Mode,
    graph: Graph,
    covariates: Vec<(String, usize)>,
    built_in: Vec<&'static str>,
}

impl<'a> Compiler<'a> {
    /// Parses a section's lines in order, and returns its outputs: states in their own order.
    fn section(&mut self, section: Section) -> Result<Vec<Output<'a>>> {
        let document = self.document;
        let lines = match section {
            Section::Transition => &document.transition,
            Section::Observation => &document.observation,
            _ => &document.initial,
        };
        // The lines so far that later ones can name, each with its value and whether one has.
        let (mut named, mut outputs): (Vec<(&Line, Id, bool)>, _) = (Vec::new(), Vec::new());
        for line in lines {
            let Self { values, graph, covariates, built_in, .. } = self;
            let root = parse(
                graph,
                &line.text,
                line.text_offset,
                self.mode,
                &mut |graph, name, offset| {
                    if let Some(entry) = named.iter_mut().find(|entry| entry.0.name == name) {
                        entry.2 = true;
                        return Ok(entry.1);
                    }
                    built_in.extend(BUILT_IN.iter().filter(|&&known| known == name));
                    outer_name((document, values, section), graph, covariates, name, offset)
                },
            )?;
            if self.mode == Mode::Final && graph.value(root).is_some_and(|value| !value.is_finite())
            {
                return fail(
                    line.text_offset,
                    format!("'{}' is not a finite number; check the parameters", line.name),
                );
            }
            let state = document.states.iter().position(|state| *state == line.name);
            match (section, state) {
                (Section::Observation, _) if graph.variation(root) == Variation::Random => {
                    outputs.push(Output { line, root })
                }
                (Section::Observation, Some(_)) => {
                    return fail(
                        line.offset,
                        format!("'{}' is already a state; choose another name", line.name),
                    );
                }
                (_, None) => named.push((line, root, false)),
                (_, Some(d)) => {
                    outputs.push(Output { line, root });
                    match section {
                        Section::InitialDraws => named.push((line, root, true)),
                        Section::InitialDensity => {
                            named.push((line, graph.input(Input::State(d)), true))
                        }
                        _ => {}
                    }
                }
            }
        }
        if let Some((line, ..)) = named.iter().find(|entry| !entry.2) {
            let remedy = match section {
                Section::Observation => {
                    "an observation needs a distribution, like \"normal(x, 1)\"".into()
                }
                _ => format!(
                    "a state needs a line in both [initial] and [transition] ({})",
                    suggest(&line.name, document.states.iter().map(String::as_str))
                ),
            };
            return fail(line.offset, format!("'{}' is never used; {remedy}", line.name));
        }
        if section != Section::Observation {
            outputs.sort_by_key(|output| {
                document.states.iter().position(|state| *state == output.line.name)
            });
        }
        Ok(outputs)
    }

    /// The law of `root`, and the draw that it rests on, if it is one distribution with known
    /// arguments. A known value plus a normal draw counts as one.
    fn law(&mut self, root: Id) -> Option<(Draw, Id)> {
        let graph = &mut self.graph;
        let known = |graph: &Graph, id: Id| graph.variation(id) != Variation::Random;
        let plain = |graph: &Graph, id: Id| {
            graph
                .draws
                .get(&id)
                .filter(|draw| draw.arguments.iter().all(|&id| known(graph, id)))
                .cloned()
        };
        if graph.draws.contains_key(&root) {
            return plain(graph, root).map(|draw| (draw, root));
        }
        let Node::Apply(Operation::Add, [a, b, _]) = graph.node(root) else { return None };
        let (shift, noise) = if known(graph, a) { (a, b) } else { (b, a) };
        let mut draw = plain(graph, noise)
            .filter(|draw| draw.distribution.name == "normal" && known(graph, shift))?;
        draw.arguments[0] = graph.apply(Operation::Add, &[shift, draw.arguments[0]]);
        Some((draw, noise))
    }

    /// The laws of the states, or why they have no joint density.
    fn continuous_laws(&mut self, states: &[Output]) -> std::result::Result<Vec<Draw>, String> {
        let (mut laws, mut sources) = (Vec::new(), Vec::new());
        for Output { line, root } in states {
            let reason = match self.law(*root) {
                Some((_, source)) if sources.contains(&source) => {
                    "shares its noise with another state"
                }
                Some((draw, source)) if draw.distribution.is_continuous() => {
                    laws.push(draw);
                    sources.push(source);
                    continue;
                }
                Some(_) => "is discrete or censored",
                None if self.graph.variation(*root) == Variation::Random => {
                    "is not a single distribution with known arguments"
                }
                None => "is deterministic",
            };
            return Err(format!("'{}' {reason}", line.name));
        }
        Ok(laws)
    }

    /// The sum of the laws' log-densities at the values `input(0)`, `input(1)`, ….
    fn log_density(&mut self, laws: &[Draw], input: fn(usize) -> Input) -> Result<Program> {
        let (graph, mut total) = (&mut self.graph, 0);
        for (index, law) in laws.iter().enumerate() {
            let value = graph.input(input(index));
            let mut term = law.checked(graph, law.distribution.log_density, value)?;
            if matches!(input(index), Input::Observed(_)) {
                let missing = graph.apply(Operation::IsMissing, &[value]);
                term = graph.apply(Operation::If, &[missing, 0, term]);
            }
            total = graph.apply(Operation::Add, &[total, term]);
        }
        Ok(Program::new(graph, &[total]))
    }

    fn means(&mut self, laws: &[Draw]) -> Result<Program> {
        let mean = |law: &Draw| {
            formula(
                &mut self.graph,
                law.distribution.mean,
                law.distribution.parameters,
                &law.arguments,
                0,
            )
        };
        let means = laws.iter().map(mean).collect::<Result<Vec<Id>>>()?;
        Ok(Program::new(&self.graph, &means))
    }

    fn sampler(&self, outputs: &[Output]) -> Program {
        Program::new(&self.graph, &outputs.iter().map(|output| output.root).collect::<Vec<Id>>())
    }

    fn observed_laws(&mut self, observed: &[Output]) -> Result<Vec<Draw>> {
        let law = |Output { line, root }: &Output| {
            let message = format!(
                "'{}' must be a single distribution with known arguments; move the arithmetic \
                 inside its brackets",
                line.name
            );
            self.law(*root).map(|law| law.0).ok_or(Problem { offset: line.text_offset, message })
        };
        observed.iter().map(law).collect()
    }
}

/// The node of a name that no earlier line of its section defines.
fn outer_name(
    compiler: (&Document, &[f64], Section),
    graph: &mut Graph,
    covariates: &mut Vec<(String, usize)>,
    name: &str,
    offset: usize,
) -> Result<Id> {
    let (document, values, section) = compiler;
    if let Some(index) = document.parameters.iter().position(|parameter| parameter.0 == name) {
        return Ok(graph.constant(values[index]));
    }
    let defined = [&document.initial, &document.transition, &document.observation]
        .into_iter()
        .flatten()
        .any(|line| line.name == name);
    let input = match (document.states.iter().position(|state| state == name), section) {
        (Some(d), Section::Transition) => Input::Previous(d),
        (Some(d), Section::Observation) => Input::State(d),
        _ if defined => {
            let remedy = "a line can use the earlier lines of its section and the states, which \
                          need a line in both [initial] and [transition], but no observation";
            return fail(offset, format!("'{name}' has no value here; {remedy}"));
        }
        _ if name == "t" => Input::Time,
        _ if name == "pi" => return Ok(graph.constant(std::f64::consts::PI)),
        _ => Input::Covariate(
            covariates.iter().position(|covariate| covariate.0 == name).unwrap_or_else(|| {
                covariates.push((name.to_owned(), offset));
                covariates.len() - 1
            }),
        ),
    };
    Ok(graph.input(input))
}

impl Document {
    /// Compiles with these parameter values, or else with the defaults, which may be out of range
    /// since they can still be replaced.
    pub fn compile(&self, values: Option<&[f64]>) -> Result<Compiled> {
        let defaults: Vec<f64> = self.parameters.iter().map(|parameter| parameter.1).collect();
        let mode = if values.is_some() { Mode::Final } else { Mode::Draft };
        let mut compiler = Compiler {
            document: self,
            values: values.unwrap_or(&defaults),
            mode,
            graph: Graph::new(),
            covariates: Vec::new(),
            built_in: Vec::new(),
        };
        let drawn = compiler.section(Section::InitialDraws)?;
        let given = compiler.section(Section::InitialDensity)?;
        let moved = compiler.section(Section::Transition)?;
        let observed = compiler.section(Section::Observation)?;
        let observed_laws = compiler.observed_laws(&observed)?;
        let log_initial = compiler
            .continuous_laws(&given)
            .ok()
            .map(|laws| compiler.log_density(&laws, Input::State))
            .transpose()?;
        let transition = match compiler.continuous_laws(&moved) {
            Ok(laws) => Ok((compiler.log_density(&laws, Input::State)?, compiler.means(&laws)?)),
            Err(reason) => Err(reason),
        };
        Ok(Compiled {
            observations: observed.iter().map(|output| output.line.name.clone()).collect(),
            sample_initial: compiler.sampler(&drawn),
            sample_transition: compiler.sampler(&moved),
            sample_observation: compiler.sampler(&observed),
            log_likelihood: compiler.log_density(&observed_laws, Input::Observed)?,
            log_initial,
            transition,
            covariates: compiler.covariates,
            built_in: compiler.built_in,
        })
    }

    /// Fails at the first covariate or observation of `compiled` that is not one of `columns`.
    pub fn check_columns(
        &self,
        compiled: &Compiled,
        columns: &[&str],
        observed: bool,
    ) -> Result<()> {
        if let Some((name, offset)) =
            compiled.covariates.iter().find(|covariate| !columns.contains(&covariate.0.as_str()))
        {
            let lines = self.initial.iter().chain(&self.transition).map(|line| line.name.as_str());
            let mut known: Vec<&str> = self
                .parameters
                .iter()
                .map(|parameter| parameter.0.as_str())
                .chain(lines)
                .chain(columns.iter().copied())
                .collect();
            known.sort_unstable();
            known.dedup();
            return fail(
                *offset,
                format!(
                    "'{name}' is not a parameter, a state, an earlier line or a data column; {}",
                    suggest(name, known)
                ),
            );
        }
        let absent = |line: &&Line| {
            observed
                && compiled.observations.contains(&line.name)
                && !columns.contains(&line.name.as_str())
        };
        self.observation.iter().find(absent).map_or(Ok(()), |line| {
            fail(
                line.offset,
                format!(
                    "the data has no column '{}'; {}",
                    line.name,
                    suggest(&line.name, columns.iter().copied())
                ),
            )
        })
    }
}
