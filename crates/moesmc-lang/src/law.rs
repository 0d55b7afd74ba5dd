//! The law of a prior, whose arguments may read other parameters.

use crate::arrays::Arrays;
use crate::graph::{Graph, Id, Input};
use crate::lexer::whole_call;
use crate::limits::MAX_OUTCOMES;
use crate::operation::Operation::{Max, Min};
use crate::order::Circle;
use crate::parser::calls::spread;
use crate::parser::joint::{Shares, own_weight};
use crate::parser::laws::{Observed, Recogniser};
use crate::parser::{Mode, Parser, WithArrays, formula};
use crate::problem::{Problem, Result, fail};
use crate::program::Program;
use crate::program::inputs::Inputs;
use moesmc_core::Rng;

const REMEDY: &str = "write one distribution, like uniform(0, 1) or normal(mu, tau)";

/// A parameter that is being given a prior, and the values of the indices at it.
pub(crate) struct Subject {
    pub name: String,
    pub bound: Vec<(String, usize)>,
}

/// A continuous distribution of one number.
#[derive(Clone, Debug)]
pub struct Law {
    /// The names that it reads, each with its offset. Its methods are `given` their values.
    pub reads: Vec<(String, usize)>,
    /// Under a `dirichlet`, all its parameters. This is then the law of a size, and each parameter
    /// is its size over their sum.
    pub shares: Vec<String>,
    support: Program,
    sample: Program,
    log_density: Program,
}

impl Law {
    /// The prior `text`, which starts at `offset`, of each of some parameters. Those of a `group`
    /// share a `dirichlet`.
    pub(crate) fn parse(
        (text, offset): (&str, usize),
        group: &[Subject],
        arrays: &Arrays,
    ) -> Result<Vec<Self>> {
        let parser = Parser::new(text, offset, Mode::Final)?;
        let of_subject = |(place, subject): (usize, &Subject)| {
            let (mut graph, mut reads) = (Graph::new(), Vec::new());
            let read =
                |graph: &mut Graph, name: &str, offset| Ok(input(graph, &mut reads, name, offset));
            let scope = &mut WithArrays(arrays, read);
            if whole_call(text) != Some("dirichlet") {
                let root = parser.value(&mut graph, scope, &bound(subject))?;
                return Self::of(graph, (root, offset), reads);
            }
            if group.len() > MAX_OUTCOMES {
                return fail(offset, format!("dirichlet has at most {MAX_OUTCOMES} values"));
            }
            let mut weights = Vec::new();
            for (own, member) in group.iter().enumerate() {
                let arguments = parser.arguments(&mut graph, scope, &bound(member))?;
                let given = spread(&mut graph, scope, &arguments, offset)?;
                weights.push(own_weight("dirichlet", &given, (own, group.len()), offset)?);
            }
            let root = size(&mut graph, Shares { trials: None, weights }, place, offset)?;
            let shares = group.iter().map(|member| member.name.clone()).collect();
            Ok(Self { shares, ..Self::of(graph, (root, offset), reads)? })
        };
        let laws = group.iter().enumerate().map(of_subject).collect::<Result<Vec<Self>>>()?;
        for (subject, law) in group.iter().zip(&laws) {
            if let Some((name, offset)) = law.reads.iter().find(|read| read.0 == subject.name) {
                return fail(*offset, format!("the prior of '{name}' {}", Circle::words(name)));
            }
        }
        Ok(laws)
    }

    fn of(
        mut graph: Graph,
        (root, offset): (Id, usize),
        reads: Vec<(String, usize)>,
    ) -> Result<Self> {
        graph.check_used_by([root])?;
        let refuse = |message: String| Problem { offset, message };
        let law = Recogniser::new(&mut graph).law(root).map_err(|_| refuse(REMEDY.into()))?;
        let Some(ends) = support(&mut graph, &law)? else {
            return Err(refuse(match law {
                Observed::Value(_) => REMEDY.into(),
                _ => "a prior must be a continuous distribution, like normal(0, 1); to bound one, \
                      write truncated(normal(0, 1), 0, inf)"
                    .into(),
            }));
        };
        let value = graph.input(Input::Observed(0));
        let log_density = law.log_density(&mut graph, value)?;
        let [support, sample, log_density] =
            [&ends[..], &[root], &[log_density]].map(|outputs| Program::new(&graph, outputs));
        Ok(Self { reads, shares: Vec::new(), support, sample, log_density })
    }

    /// The ends of its support.
    pub fn support(&self, given: &[f64]) -> [f64; 2] {
        run(&self.support, given, 0.0, None)
    }

    /// Draws a value.
    pub fn sample(&self, given: &[f64], rng: &mut Rng) -> f64 {
        run(&self.sample, given, 0.0, Some(rng))[0]
    }

    /// The log of the density at `value`.
    pub fn log_density(&self, given: &[f64], value: f64) -> f64 {
        run(&self.log_density, given, value, None)[0]
    }
}

fn bound(subject: &Subject) -> Vec<(&str, usize)> {
    subject.bound.iter().map(|(index, value)| (index.as_str(), *value)).collect()
}

/// What `name` stands for. It is added to the names that a law `reads`.
fn input(graph: &mut Graph, reads: &mut Vec<(String, usize)>, name: &str, offset: usize) -> Id {
    if name == "pi" {
        return graph.constant(std::f64::consts::PI);
    }
    let known = reads.iter().position(|read| read.0 == name);
    reads.extend(known.is_none().then(|| (name.to_owned(), offset)));
    graph.input(Input::Covariate(known.unwrap_or(reads.len() - 1)))
}

/// The gamma draw behind outcome number `place` of a Dirichlet `law`. Their sum has a mean of 1.
fn size(graph: &mut Graph, law: Shares, place: usize, offset: usize) -> Result<Id> {
    if law.is_broken(graph)? {
        return fail(offset, format!("dirichlet needs {}", law.rule()));
    }
    let names = [("shape", law.weights[place]), ("rate", law.total(graph))];
    formula(graph, "gamma(shape, rate)", &names)
}

/// The ends of the support of a `law`, if it has a density and no atoms.
fn support(graph: &mut Graph, law: &Observed) -> Result<Option<[Id; 2]>> {
    let hull = |graph: &mut Graph, [a, b]: [[Id; 2]; 2]| {
        [graph.apply(Min, &[a[0], b[0]]), graph.apply(Max, &[a[1], b[1]])]
    };
    Ok(match law {
        Observed::Draw(draw) if !draw.distribution.has_atoms() => Some(draw.support(graph)?),
        Observed::Either { laws, .. } => {
            let (first, second) = (support(graph, &laws[0])?, support(graph, &laws[1])?);
            first.zip(second).map(|(first, second)| hull(graph, [first, second]))
        }
        Observed::Affine { shift, scale, inner } => {
            let Some(ends) = support(graph, inner)? else { return Ok(None) };
            let [a, b] = ends.map(|x| {
                formula(
                    graph,
                    "shift + scale * x",
                    &[("shift", *shift), ("scale", *scale), ("x", x)],
                )
            });
            Some(hull(graph, [[a?; 2], [b?; 2]]))
        }
        _ => None,
    })
}

fn run(program: &Program, given: &[f64], value: f64, rng: Option<&mut Rng>) -> [f64; 2] {
    let mut results = [f64::NAN; 2];
    let inputs = Inputs {
        len: 1,
        row: 0,
        time: 0.0,
        dt: 0.0,
        covariates: given,
        tabled: &[],
        observed: &[value],
        previous: &|_| &[],
        states: &|_| &[],
    };
    program.run(&inputs, rng, |d, values| results[d] = values[0]);
    results
}
