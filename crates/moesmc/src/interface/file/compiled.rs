//! A compiled model file as a [`Model`].

use super::written::Written;
use crate::error::Error;
use crate::interface::abilities::{Crossing, Density, Internal, Lines, Observer, TransitionMean};
use crate::interface::block::{Ancestors, Block, BlockMut};
use crate::interface::context::Context;
use crate::interface::description::Description;
use crate::interface::model::Model;
use Particles::{Many, One};
use moesmc_core::{BLOCK, Rng, Strip};
use moesmc_lang::{Compiled, Inputs, Listing, Listings, Program, Range, SubSteps};
use std::sync::Arc;

/// What a simple Gaussian model takes for each coordinate, in the units of [`Program::cost`].
const ADDITIONS_PER_COORDINATE: f64 = 40.0;

pub(super) struct FileModel {
    compiled: Compiled,
    description: Description,
    cost: f64,
    /// What it was compiled from, with the parameters.
    written: Arc<Written>,
    values: Vec<f64>,
    /// What the initial draw takes for its previous state: any parameters that differ by lane, in
    /// their own coordinates.
    pub lanes: Vec<Strip>,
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
    /// How many of the covariates are the row's own.
    columns: usize,
    previous: Particles<'a>,
    states: Particles<'a>,
    observed: &'a [f64],
}

impl<'a> Arguments<'a> {
    fn after(self, previous: Particles<'a>) -> Self {
        Self { previous, ..self }
    }

    fn of(self, states: Particles<'a>) -> Self {
        Self { states, ..self }
    }

    fn given(self, observed: &'a [f64]) -> Self {
        Self { observed, ..self }
    }

    fn run(
        self,
        program: &Program,
        len: usize,
        rng: Option<&mut Rng>,
        write: impl FnMut(usize, &[f64]),
    ) {
        self.with_inputs(len, |inputs| program.run(inputs, rng, write));
    }

    fn with_inputs(self, len: usize, work: impl FnOnce(&Inputs)) {
        let (previous, states) = (|d| self.previous.coordinate(d), |d| self.states.coordinate(d));
        let inputs = Inputs {
            len,
            row: self.at.time,
            time: self.at.now,
            dt: self.at.dt,
            covariates: self.at.covariates,
            tabled: self.at.covariates.get(self.columns..).unwrap_or_default(),
            observed: self.observed,
            previous: &previous,
            states: &states,
        };
        work(&inputs);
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

impl Model for FileModel {
    fn dim(&self) -> usize {
        self.description.state_names().len()
    }

    fn sample_initial(&self, at: Context, rng: &mut Rng, state: &mut [f64]) {
        self.starting(at).fill_one(&self.compiled.sample_initial, Some(rng), state);
    }

    fn sample_transition(&self, at: Context, previous: &[f64], rng: &mut Rng, state: &mut [f64]) {
        self.arguments(at).after(One(previous)).fill_one(
            &self.compiled.sample_transition,
            Some(rng),
            state,
        );
    }

    fn log_likelihood(&self, at: Context, state: &[f64], observed: &[f64]) -> f64 {
        self.arguments(at)
            .of(One(state))
            .given(observed)
            .score_one(Some(&self.compiled.log_likelihood))
    }

    fn density(&self) -> Option<&dyn Density> {
        self.compiled.transition.is_ok().then_some(self)
    }

    fn transition_mean(&self) -> Option<&dyn TransitionMean> {
        self.compiled.transition.is_ok().then_some(self)
    }

    fn observer(&self) -> Option<&dyn Observer> {
        self.compiled.sample_observation.is_ok().then_some(self)
    }

    fn describe(&self) -> Description {
        self.description.clone()
    }

    fn cost(&self) -> f64 {
        self.cost
    }

    fn draws_by_lane(&self) -> bool {
        true
    }

    fn crossing(&self, _: Internal) -> Option<&dyn Crossing> {
        Some(self)
    }

    fn lines(&self, _: Internal) -> Option<Box<dyn Lines + '_>> {
        let listings = self.lanes.is_empty().then(|| self.written.document.list(&self.values))?;
        Some(Box::new(Listed(self, listings.ok()?)))
    }

    fn sample_initial_block(&self, at: Context, rng: &mut Rng, states: &mut BlockMut) {
        self.starting(at).fill(&self.compiled.sample_initial, Some(rng), states);
    }

    fn sample_transition_block(
        &self,
        at: Context,
        ancestors: Ancestors,
        rng: &mut Rng,
        states: &mut BlockMut,
    ) {
        self.arguments(at).after(Many(ancestors.states())).fill(
            &self.compiled.sample_transition,
            Some(rng),
            states,
        );
    }

    fn log_likelihood_block(&self, at: Context, states: Block, observed: &[f64], out: &mut [f64]) {
        self.arguments(at)
            .of(Many(states))
            .given(observed)
            .score(Some(&self.compiled.log_likelihood), out);
    }
}

impl FileModel {
    pub fn new(
        compiled: Compiled,
        description: Description,
        written: Arc<Written>,
        values: Vec<f64>,
    ) -> Self {
        let additions = compiled.sample_transition.cost() + compiled.log_likelihood.cost();
        let cost = (additions
            / (ADDITIONS_PER_COORDINATE * description.state_names().len() as f64))
            .max(1.0);
        Self { compiled, description, cost, written, values, lanes: Vec::new() }
    }

    fn arguments<'a>(&self, at: Context<'a>) -> Arguments<'a> {
        let columns = self.description.covariate_names().len();
        Arguments { at, columns, previous: Particles::NONE, states: Particles::NONE, observed: &[] }
    }

    fn starting<'a>(&'a self, at: Context<'a>) -> Arguments<'a> {
        self.arguments(at).after(Many(Block { strips: &self.lanes, len: BLOCK }))
    }

    fn log_transition_program(&self) -> Option<&Program> {
        self.compiled.transition.as_ref().ok().map(|programs| &programs.0)
    }
}

impl Crossing for FileModel {
    fn cross(
        &self,
        at: Context,
        gap: &dyn SubSteps,
        previous: Block,
        noise: (&mut Rng, &mut dyn FnMut(&mut Rng)),
        states: &mut BlockMut,
    ) {
        self.arguments(at).after(Many(previous)).with_inputs(states.count(), |inputs| {
            let write = |d, values: &[f64]| states.coordinate_mut(d).copy_from_slice(values);
            self.compiled.sample_transition.repeat(inputs, gap, noise, write)
        });
    }
}

impl Density for FileModel {
    fn log_initial(&self, at: Context, state: &[f64]) -> f64 {
        self.arguments(at).of(One(state)).score_one(self.compiled.log_initial.as_ref())
    }

    fn log_transition(&self, at: Context, previous: &[f64], state: &[f64]) -> f64 {
        self.arguments(at)
            .after(One(previous))
            .of(One(state))
            .score_one(self.log_transition_program())
    }

    fn is_derived(&self, _: Internal) -> bool {
        true
    }

    fn covers_initial(&self) -> bool {
        self.compiled.log_initial.is_some()
    }

    fn log_initial_block(&self, at: Context, states: Block, out: &mut [f64]) {
        self.arguments(at).of(Many(states)).score(self.compiled.log_initial.as_ref(), out);
    }

    fn log_transition_block(
        &self,
        at: Context,
        ancestors: Ancestors,
        states: Block,
        out: &mut [f64],
    ) {
        self.arguments(at)
            .after(Many(ancestors.states()))
            .of(Many(states))
            .score(self.log_transition_program(), out);
    }
}

impl TransitionMean for FileModel {
    fn mean(&self, at: Context, previous: &[f64], mean: &mut [f64]) {
        if let Ok((_, program)) = &self.compiled.transition {
            self.arguments(at).after(One(previous)).fill_one(program, None, mean);
        }
    }

    fn mean_block(&self, at: Context, previous: Block, means: &mut BlockMut) {
        if let Ok((_, program)) = &self.compiled.transition {
            self.arguments(at).after(Many(previous)).fill(program, None, means);
        }
    }
}

impl Observer for FileModel {
    fn sample_observation(&self, at: Context, state: &[f64], rng: &mut Rng) -> Vec<f64> {
        let mut observation = vec![f64::NAN; self.compiled.observations.len()];
        if let Ok(program) = &self.compiled.sample_observation {
            self.arguments(at).of(One(state)).fill_one(program, Some(rng), &mut observation);
        }
        observation
    }
}

struct Listed<'a>(&'a FileModel, Listings);

impl Listed<'_> {
    /// Runs a `listing`, and fills in its `results`.
    fn run(
        &self,
        listing: &Listing,
        arguments: Arguments,
        rng: Option<&mut Rng>,
        results: &mut [f64],
    ) -> Option<Error> {
        let mut values = Vec::new();
        arguments.run(&listing.program, 1, rng, |_, own| values.push(own[0]));
        listing.blame(&values, results).map(|problem| self.0.written.locate(problem))
    }
}

impl Lines for Listed<'_> {
    fn ranges(&self) -> &[Option<Range>] {
        &self.1.ranges
    }

    fn draw(
        &self,
        at: Context,
        previous: Option<&[f64]>,
        rng: &mut Rng,
        state: &mut [f64],
    ) -> Option<Error> {
        let listing = if previous.is_some() { &self.1.transition } else { &self.1.initial };
        let arguments = self.0.arguments(at).after(previous.map_or(Particles::NONE, One));
        self.run(listing, arguments, Some(rng), state)
    }

    fn observe(&self, at: Context, state: &[f64], observed: &[f64]) -> Option<Error> {
        let arguments = self.0.arguments(at).of(One(state)).given(observed);
        self.run(&self.1.observation, arguments, None, &mut [0.0])
    }
}
