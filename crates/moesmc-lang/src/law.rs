//! One distribution with constant arguments, as a prior is written.

use crate::graph::{Graph, Input};
use crate::parser::{Mode, formula, parse};
use crate::problem::{Result, fail};
use crate::program::{Inputs, Program};
use moesmc_core::Rng;

/// A distribution of one number.
#[derive(Clone, Debug)]
pub struct Law {
    /// Whether it has a density with respect to Lebesgue measure.
    pub continuous: bool,
    /// The ends of its support.
    pub support: [f64; 2],
    sample: Program,
    log_density: Program,
}

impl Law {
    /// Parses text like `uniform(0, 1)`.
    pub fn parse(text: &str) -> Result<Self> {
        let mut graph = Graph::new();
        let root =
            parse(&mut graph, text, 0, Mode::Final, &mut |graph, name, offset| match name {
                "pi" => Ok(graph.constant(std::f64::consts::PI)),
                _ => fail(
                    offset,
                    format!(
                        "'{name}' is not a number; write a distribution of numbers, like \
                         uniform(0, 1)"
                    ),
                ),
            })?;
        let Some(draw) = graph
            .draws
            .get(&root)
            .filter(|draw| draw.arguments.iter().all(|&id| graph.value(id).is_some()))
            .cloned()
        else {
            return fail(0, "expected one distribution of numbers, like uniform(0, 1)");
        };
        let (distribution, mut support) = (draw.distribution, [0.0; 2]);
        for (end, text) in support.iter_mut().zip(distribution.support) {
            let id = formula(&mut graph, text, distribution.parameters, &draw.arguments, 0)?;
            *end = graph.value(id).unwrap_or(f64::NAN);
        }
        let value = graph.input(Input::Observed(0));
        let log_density = draw.checked(&mut graph, distribution.log_density, value)?;
        let [sample, log_density] =
            [root, log_density].map(|output| Program::new(&graph, &[output]));
        Ok(Self { continuous: distribution.is_continuous(), support, sample, log_density })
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
        time: 0,
        covariates: &[],
        observed: &[value],
        previous: &|_| &[],
        states: &|_| &[],
    };
    program.run(&inputs, rng, |_, values| result = values[0]);
    result
}
