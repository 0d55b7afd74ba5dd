//! Reading the lines of one section into the graph.

mod joint;

use super::names::{Names, Pass};
use super::whole::is_whole;
use crate::document::Role;
use crate::document::lines::{Case, Line};
use crate::graph::{Graph, Id, Input, Variation};
use crate::parser::calls::Argument;
use crate::parser::joint::Joint;
use crate::parser::{Mode, Parser, formula};
use crate::problem::{Result, fail, suggest};
use std::collections::HashSet;

const OBSERVED: &str = "to be observed it must be a distribution, like \"normal(x, 1)\", or a \
                        whole number that follows from the states";

/// A state or an observation, and its expression.
pub struct Output<'a> {
    pub name: &'a str,
    pub line: &'a Line,
    pub root: Id,
    /// The earlier observations that its line uses.
    pub given: Vec<usize>,
}

/// One pass over a section.
pub struct Section<'a, 'c> {
    pub graph: &'c mut Graph,
    pub names: Names<'a, 'c>,
    pub mode: Mode,
    /// In the pass that draws observations, the names that are observed.
    pub observed: HashSet<&'a str>,
    pub outputs: Vec<Output<'a>>,
    /// Every value that a line defines, with its name and its line's offset.
    pub defined: Vec<(&'a str, usize, Id)>,
    /// Each observed joint draw, with the number of its first output.
    pub joints: Vec<(usize, Joint)>,
    /// Each state's initial value and its next one, in the pass that finds what is observed.
    pub moves: &'c [[Id; 2]],
}

/// The arguments, if none is a whole array.
fn values(arguments: &[Argument]) -> Option<Vec<Id>> {
    let value = |argument: &Argument| match *argument {
        Argument::Value(id) => Some(id),
        Argument::Array(..) => None,
    };
    arguments.iter().map(value).collect()
}

impl<'a> Section<'a, '_> {
    /// Reads `lines` in order. States end in their own order.
    pub fn read(mut self, lines: &'a [Line]) -> Result<Self> {
        let parse =
            |line: &'a Line| Parser::new(&line.expression.text, line.expression.offset, self.mode);
        let parsers = lines.iter().map(parse).collect::<Result<Vec<Parser>>>()?;
        self.names.note_mentions(&parsers);
        for (line, parser) in lines.iter().zip(&parsers) {
            self.names.start_line();
            match line.call.as_deref() {
                Some("mvnormal") => self.gaussian(line, parser)?,
                Some(call @ ("multinomial" | "dirichlet")) => self.shares(call, line, parser)?,
                _ => line.cases.iter().try_for_each(|case| self.case(line, case, parser))?,
            }
            self.graph.check_size(line.offset)?;
        }
        self.check_used(lines)?;
        self.graph.check_used_by(self.outputs.iter().map(|output| output.root))?;
        if !self.names.pass.observes() {
            let names = &self.names;
            self.outputs.sort_by_key(|output| names.state(output.name));
        }
        Ok(self)
    }

    fn case(&mut self, line: &'a Line, case: &'a Case, parser: &Parser<'a>) -> Result<()> {
        let (bound, observes) = (line.bound(case), self.names.pass.observes());
        let roots = match line.call.as_deref() {
            Some("euler_multinomial") => self.competing(line, case, parser)?,
            Some("log_likelihood") if observes => vec![self.written(line, case, parser)?],
            _ => vec![parser.value(self.graph, &mut self.names, &bound)?],
        };
        let given = self.names.take_given();
        case.names
            .iter()
            .zip(roots)
            .try_for_each(|(name, root)| self.define(name, line, root, &given))
    }

    /// A log-likelihood that the user wrote out, in which the line's own name is the observed
    /// value.
    fn written(&mut self, line: &'a Line, case: &'a Case, parser: &Parser<'a>) -> Result<Id> {
        let name = case.names[0].as_str();
        if self.names.state(name).is_some() {
            return fail(line.offset, format!("'{name}' is already a state; choose another name"));
        }
        let value = self.graph.input(Input::Observed(self.outputs.len()));
        self.names.define(name, value, Vec::new());
        let arguments = parser.arguments(self.graph, &mut self.names, &line.bound(case))?;
        match values(&arguments).as_deref() {
            Some(&[root]) if self.graph.variation(root) != Variation::Random => Ok(root),
            _ => fail(
                line.expression.offset,
                format!(
                    "log_likelihood takes one expression without draws, like \
                     log_likelihood(-abs({name} - x) - log(2))"
                ),
            ),
        }
    }

    /// Makes `root` an output if it is one, and gives later lines what they see of it.
    fn define(&mut self, name: &'a str, line: &'a Line, root: Id, given: &[usize]) -> Result<()> {
        let is_written = line.calls("log_likelihood");
        if self.mode == Mode::Final
            && !is_written
            && self.graph.value(root).is_some_and(|value| !value.is_finite())
        {
            return fail(
                line.expression.offset,
                format!("'{name}' is not a finite number; check the parameters"),
            );
        }
        self.defined.push((name, line.expression.offset, root));
        let (pass, state) = (self.names.pass, self.names.state(name));
        let is_output = match pass {
            Pass::ObservationDensity => {
                is_written
                    || line.is_joint()
                    || self.graph.variation(root) == Variation::Random
                    || self.is_exact(name, root)
            }
            Pass::ObservationDraws => self.observed.contains(name),
            _ => state.is_some(),
        };
        let number = self.outputs.len();
        self.outputs.extend(is_output.then(|| Output { name, line, root, given: given.to_vec() }));
        match (pass, state) {
            (_, Some(_)) if !is_output => {
                return fail(
                    line.offset,
                    format!("'{name}' is already a state; choose another name, or else {OBSERVED}"),
                );
            }
            _ if !is_output => self.names.define_intermediate(name, root, given.to_vec()),
            (Pass::InitialDraws, Some(d)) if self.names.document.angles.contains(&d) => {
                let angle = formula(self.graph, "angle(a)", &[("a", root)])?;
                self.names.define(name, angle, Vec::new());
            }
            (Pass::InitialDraws, _) | (Pass::ObservationDraws, None) => {
                self.names.define(name, root, Vec::new())
            }
            (Pass::InitialDensity, Some(d)) => {
                self.names.define(name, self.graph.input(Input::State(d)), Vec::new())
            }
            (Pass::ObservationDensity, None) => {
                self.names.define(name, self.graph.input(Input::Observed(number)), vec![number])
            }
            // In the transition and the observation, a state's name stays the state's.
            _ => {}
        }
        Ok(())
    }

    /// Whether a line of `[observation]` without a draw is observed all the same: it is a whole
    /// number that follows from the states, and is there for no later line.
    fn is_exact(&mut self, name: &str, root: Id) -> bool {
        (self.names.state(name).is_some() || !self.names.is_mentioned_later(name))
            && self.graph.variation(root) == Variation::ByParticle
            && is_whole(self.graph, root, self.moves)
    }

    /// Fails on an intermediate value that no line uses. One use will do for a whole array, or for
    /// all the values of a joint draw.
    fn check_used(&self, lines: &[Line]) -> Result<()> {
        let document = self.names.document;
        let outputs: HashSet<&str> = self.outputs.iter().map(|output| output.name).collect();
        let is_idle = |name: &str| !outputs.contains(name) && !self.names.is_used(name);
        let idle = lines.iter().find_map(|line| {
            let is_half_state = |name: &&str| {
                let first = &document.arrays.spread(document.arrays.stem(name))[0];
                matches!(document.roles.get(first), Some(Role::State(_)))
            };
            let name = line.names().find(|name| is_idle(name))?;
            (line.names().all(is_idle) || is_half_state(&name)).then_some((name, line))
        });
        let Some((name, line)) = idle else { return Ok(()) };
        let remedy = if self.names.pass.observes() {
            OBSERVED.into()
        } else {
            let choices = suggest(name, document.states.iter().map(String::as_str));
            format!("a state needs a line in both [initial] and [transition] ({choices})")
        };
        fail(line.offset, format!("'{name}' is never used; {remedy}"))
    }
}
