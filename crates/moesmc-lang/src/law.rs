//! One distribution with constant arguments, as a prior is written.

use crate::graph::{Graph, Input};
use crate::parser::{Mode, Parser, of_numbers};
use crate::problem::{Result, fail};
use crate::program::Program;
use crate::program::inputs::Inputs;
use moesmc_core::Rng;

/// A continuous distribution of one number.
#[derive(Clone, Debug)]
pub struct Law {
    /// The ends of its support.
    pub support: [f64; 2],
    sample: Program,
    log_density: Program,
}

impl Law {
    /// Parses text like `uniform(0, 1)`.
    pub fn parse_prior(text: &str) -> Result<Self> {
        const REMEDY: &str = "write one distribution of numbers, like uniform(0, 1)";
        let mut graph = Graph::new();
        let root = of_numbers(&mut graph, &Parser::new(text, 0, Mode::Final)?, |_| None, REMEDY)?;
        let Some(draw) = graph
            .draws
            .get(&root)
            .filter(|draw| draw.arguments.iter().all(|&id| graph.value(id).is_some()))
            .cloned()
        else {
            return fail(0, REMEDY);
        };
        if !draw.distribution.is_continuous() {
            return fail(
                0,
                "a prior must be a continuous distribution on the line, like normal(0, 1)",
            );
        }
        let (distribution, mut support) = (draw.distribution, [0.0; 2]);
        for (end, text) in support.iter_mut().zip(distribution.support) {
            let id = draw.formula(&mut graph, text, 0)?;
            *end = graph.value(id).unwrap_or(f64::NAN);
        }
        let value = graph.input(Input::Observed(0));
        let log_density = draw.checked(&mut graph, distribution.log_density, value)?;
        let [sample, log_density] =
            [root, log_density].map(|output| Program::new(&graph, &[output]));
        Ok(Self { support, sample, log_density })
    }

    /// Draws a value.
    pub fn sample(&self, rng: &mut Rng) -> f64 {
        run(&self.sample, 0.0, Some(rng))
    }

    /// The log of the density, or of the probability of an atom, at `value`.
    pub fn log_density(&self, value: f64) -> f64 {
        run(&self.log_density, value, None)
    }
}

fn run(program: &Program, value: f64, rng: Option<&mut Rng>) -> f64 {
    let mut result = f64::NAN;
    let inputs = Inputs {
        len: 1,
        row: 0,
        time: 0.0,
        dt: 0.0,
        covariates: &[],
        tabled: &[],
        observed: &[value],
        previous: &|_| &[],
        states: &|_| &[],
    };
    program.run(&inputs, rng, |_, values| result = values[0]);
    result
}
