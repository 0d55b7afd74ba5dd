//! The lines that draw several values together.

use super::{Section, values};
use crate::document::lines::{Case, Line, groups};
use crate::graph::Id;
use crate::limits::{MAX_JOINT, MAX_OUTCOMES};
use crate::parser::arrays::elements;
use crate::parser::calls::{Argument, spread};
use crate::parser::joint::{Gaussian, Joint, Shares, euler_multinomial, own_weight};
use crate::parser::{Mode, Parser};
use crate::problem::{Result, fail};

impl<'a> Section<'a, '_> {
    pub(super) fn competing(
        &mut self,
        line: &'a Line,
        case: &Case,
        parser: &Parser<'a>,
    ) -> Result<Vec<Id>> {
        let offset = line.expression.offset;
        if self.names.pass.observes() {
            return fail(
                offset,
                "euler_multinomial cannot be observed; write a multinomial, or a chain of \
                 binomials that are each given the earlier counts",
            );
        }
        let arguments = parser.arguments(self.graph, &mut self.names, &line.bound(case))?;
        match values(&arguments).as_deref() {
            Some([count, rates @ .., dt]) if rates.len() == case.names.len() => {
                euler_multinomial(self.graph, *count, rates, *dt)
            }
            _ => fail(
                offset,
                "euler_multinomial takes a count, a rate for each of the line's names, and a \
                 length of time; write \"ill, dead\" = \"euler_multinomial(s, force, mortality, \
                 dt)\"",
            ),
        }
    }

    /// An `mvnormal`, whose coordinates are all the values of its line.
    pub(super) fn gaussian(&mut self, line: &'a Line, parser: &Parser<'a>) -> Result<()> {
        let (dim, offset) = (line.names().count(), line.expression.offset);
        if dim > MAX_JOINT {
            return fail(
                offset,
                format!("mvnormal has at most {MAX_JOINT} coordinates; write the model in Rust"),
            );
        }
        let (mut means, mut matrix) = (Vec::new(), Vec::new());
        for case in &line.cases {
            let arguments = parser.arguments(self.graph, &mut self.names, &line.bound(case))?;
            let Some((own, array, offset)) = (match &arguments[..] {
                [own @ .., Argument::Array(array, offset)] if own.len() == case.names.len() => {
                    values(own).map(|own| (own, *array, *offset))
                }
                _ => None,
            }) else {
                return fail(
                    offset,
                    "mvnormal takes a mean for each of the line's names, and the name of a \
                     covariance; write \"x[i]\" = \"mvnormal(m[i], cov)\" or \"a, b\" = \
                     \"mvnormal(0, 0, cov)\"",
                );
            };
            means.extend(own);
            if self.names.document.arrays.extents[array] != [dim, dim] {
                return fail(
                    offset,
                    format!("the line has {dim} values, so '{array}' must be {dim} by {dim}"),
                );
            }
            if matrix.is_empty() {
                matrix = elements(self.graph, &mut self.names, array, offset)?;
            }
        }

        let (gaussian, is_observed) =
            (Gaussian::new(self.graph, means, &matrix)?, self.names.pass.observes());
        if self.mode == Mode::Final && gaussian.is_broken(self.graph, is_observed) {
            let needed = if is_observed { "definite" } else { "semi-definite" };
            return fail(
                offset,
                format!(
                    "the covariance must be symmetric and positive {needed}; check the parameters"
                ),
            );
        }
        let (roots, given) = (gaussian.sample(self.graph), self.names.take_given());
        self.joints.extend(is_observed.then_some((self.outputs.len(), Joint::Gaussian(gaussian))));
        line.names().zip(roots).try_for_each(|(name, root)| self.define(name, line, root, &given))
    }

    /// A `multinomial` or a `dirichlet`, which is one draw for each of the line's [`groups`].
    pub(super) fn shares(&mut self, call: &str, line: &'a Line, parser: &Parser<'a>) -> Result<()> {
        let offset = line.expression.offset;
        for group in groups(&line.cases) {
            let law = self.law_of_shares(call, (line, group), parser)?;
            if self.mode == Mode::Final && law.is_broken(self.graph)? {
                return fail(offset, format!("{call} needs {}; check the parameters", law.rule()));
            }
            let (roots, given) = (law.sample(self.graph)?, self.names.take_given());
            let first = self.outputs.len();
            self.joints.extend(self.names.pass.observes().then_some((first, Joint::Shares(law))));
            let mut named = group.iter().flat_map(|case| &case.names).zip(roots);
            named.try_for_each(|(name, root)| self.define(name, line, root, &given))?;
            self.graph.check_size(offset)?;
        }
        Ok(())
    }

    fn law_of_shares(
        &mut self,
        call: &str,
        (line, group): (&'a Line, &[Case]),
        parser: &Parser<'a>,
    ) -> Result<Shares> {
        let (count, offset) = (group.len() * group[0].names.len(), line.expression.offset);
        if count > MAX_OUTCOMES {
            return fail(offset, format!("{call} has at most {MAX_OUTCOMES} values"));
        }
        let mut law = Shares { trials: None, weights: Vec::new() };
        for case in group {
            let arguments = parser.arguments(self.graph, &mut self.names, &line.bound(case))?;
            let weights = match (call, &arguments[..]) {
                ("multinomial", [Argument::Value(trials), weights @ ..])
                    if *law.trials.get_or_insert(*trials) == *trials =>
                {
                    weights
                }
                ("multinomial", _) => {
                    return fail(
                        offset,
                        "multinomial takes first one count for all its values; if that is drawn, \
                         give it a line of its own",
                    );
                }
                (_, weights) => weights,
            };
            let given = spread(self.graph, &mut self.names, weights, offset)?;
            for _ in &case.names {
                law.weights.push(own_weight(call, &given, (law.weights.len(), count), offset)?);
            }
        }
        Ok(law)
    }
}
