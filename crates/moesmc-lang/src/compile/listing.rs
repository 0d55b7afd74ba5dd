//! Programs that show the value of every line, to find where a NaN starts.

use super::Compiler;
use super::likelihood::{log_likelihood_of, term};
use super::names::{Parameters, Pass};
use super::range::Range;
use super::section::{Output, Section};
use crate::document::Document;
use crate::graph::{Graph, Id};
use crate::parser::Mode;
use crate::parser::laws::Recogniser;
use crate::problem::{Problem, Result};
use crate::program::Program;

/// One section's program, whose outputs are its results and then each of its lines.
pub struct Listing {
    /// To run on one particle.
    pub program: Program,
    /// What each line defines, and its offset.
    lines: Vec<(String, usize)>,
}

/// Those of a model.
pub struct Listings {
    /// Its results are the states.
    pub initial: Listing,
    /// And so are these.
    pub transition: Listing,
    /// Its result is the log-likelihood.
    pub observation: Listing,
    /// What each observation's law can give at all, where that is known.
    pub ranges: Vec<Option<Range>>,
}

impl Listing {
    fn new(graph: &Graph, results: Vec<Id>, lines: Vec<(String, usize, Id)>) -> Self {
        let outputs: Vec<Id> = results.into_iter().chain(lines.iter().map(|line| line.2)).collect();
        let lines = lines.into_iter().map(|(what, offset, _)| (what, offset)).collect();
        Self { program: Program::new(graph, &outputs), lines }
    }

    /// Fills in the `results` from the program's `values`. If one is NaN, so is some first line.
    pub fn blame(&self, values: &[f64], results: &mut [f64]) -> Option<Problem> {
        let (own, of_lines) = values.split_at(results.len());
        results.copy_from_slice(own);
        own.iter().find(|value| value.is_nan())?;
        let (what, offset) = &self.lines[of_lines.iter().position(|value| value.is_nan())?];
        Some(Problem {
            offset: *offset,
            message: format!("{what} is the first that is not a number"),
        })
    }
}

impl<'a> Compiler<'a> {
    fn list_states(&mut self, pass: Pass) -> Result<(Listing, Vec<Output<'a>>)> {
        let Section { outputs, defined, .. } = self.read(pass, &[])?;
        let lines = defined.into_iter().map(|(name, offset, id)| (format!("'{name}'"), offset, id));
        let results = outputs.iter().map(|it| it.root).collect();
        Ok((Listing::new(&self.graph, results, lines.collect()), outputs))
    }
}

impl Document {
    /// The listings at these parameter values.
    pub fn list(&self, values: &[f64]) -> Result<Listings> {
        let mut compiler = Compiler::new(self, Parameters { values, by_lane: &[] }, Mode::Final);
        // In the order of a compilation, which numbers the covariates.
        compiler.times()?;
        let (initial, drawn) = compiler.list_states(Pass::InitialDraws)?;
        let (transition, moved) = compiler.list_states(Pass::Transition)?;
        let Section { outputs, defined, joints, .. } = compiler.read_laws(&drawn, &moved)?;

        let (graph, mut lines) = (&mut compiler.graph, Vec::new());
        for (name, offset, id) in defined {
            match outputs.iter().position(|output| output.name == name) {
                None => lines.push((format!("'{name}'"), offset, id)),
                Some(index) if outputs[index].line.is_joint() => {}
                Some(index) => {
                    let term = term(graph, &outputs[index], index)?;
                    lines.push((format!("the likelihood of '{name}'"), offset, term));
                }
            }
        }
        let total = log_likelihood_of(graph, &outputs, &joints)?;
        let range = |output: &Output| {
            let law = Recogniser::new(graph).law(output.root).ok();
            law.filter(|_| !output.line.calls("log_likelihood")).map(|law| Range::of(graph, &law))
        };
        let ranges = outputs.iter().map(range).collect();
        let observation = Listing::new(graph, vec![total], lines);
        Ok(Listings { initial, transition, observation, ranges })
    }
}
