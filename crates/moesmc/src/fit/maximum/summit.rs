//! The leader's top, looked at closely: its bounds, its flat directions and its standard errors.

use super::climb::Climb;
use super::curvature::Curvature;
use super::errors;
use super::ladder::{self, Verdict};
use super::on_model::{Effort, MOST_PARTICLES};
use super::on_twin::Place;
use super::slopes::Order;
use super::terrain::{Ground, Runs, Terrain};
use crate::error::Result;
use crate::tuning::tuning;
use moesmc_engine::Key;

tuning! {
    /// How closely a top is looked at.
    const SUMMIT;

    /// What may be left to gain, and the most steps to take for that: before the Hessian, with it,
    /// at a point of a profile, and there on a twin that only steers.
    closely: (f64, usize) = (2e-5, 40),
    by_newton: (f64, usize) = (2e-4, 15),
    fairly: (f64, usize) = (2e-3, 20),
    roughly: (f64, usize) = (0.02, 5),
    /// A search has converged if less than this was left after all.
    converged: f64 = 0.02,
    /// On the model, such a climb ends after this many calm steps, or this many in all.
    calm_steps: usize = 2,
    most_steps: usize = 6,
    /// The climb goes on from a higher rung at most this often.
    most_leaps: usize = 4,
    /// Rungs and standard errors take this many times the particles of the last step, in this many
    /// runs. But two heights of each colour take at least the first counted work, and at most the
    /// second.
    checking_effort: f64 = 2.0,
    checking_runs: usize = 3,
    checking_work: [f64; 2] = [5e7, 2e9],
    /// Rungs can tell nothing if a height's sd is above this.
    too_noisy: f64 = 0.6,
    /// The curvature that stands for none, in a coordinate's units.
    no_curvature: f64 = 1e-4,
    /// A parameter may lie along a flat direction if not knowing the others raises its variance by
    /// this factor, or if its log or logit has this standard error.
    collinear: f64 = 1e4,
    vague: f64 = 3.0,
    /// With noise the factor is this, for a standard error above this share of a unit. A profile
    /// can then tell only if a height's sd is below this, and otherwise there is no standard error.
    ridge: f64 = 30.0,
    wide: f64 = 0.5,
    traceable: f64 = 0.05,
}

/// Scores are taken to differ by at least this share of their squares.
const ROUNDING: f64 = 1e-10;

/// How the likelihood is known near a top.
#[derive(Clone)]
pub(super) enum Manner {
    Exact,
    Noisy(Box<Effort>),
}

impl Manner {
    /// What to take close heights on near a `place`, and their sd.
    fn ground(&mut self, terrain: &Terrain, place: &mut Place, key: Key) -> Result<(Ground, f64)> {
        let Self::Noisy(effort) = self else {
            return Ok((Ground::Twin(terrain.twin_near(&place.position)), 0.0));
        };
        let runs = effort.runs(terrain, place, key)?;
        let each = 2.0 * place.layout().colours().max(1) as f64 * effort.particle_work.max(1.0);
        let [least, most] = SUMMIT.checking_work.map(|work| work / each);
        let particles = (SUMMIT.checking_effort * runs.particles as f64).clamp(least, most).ceil();
        let particles = particles.min(MOST_PARTICLES as f64);
        let noise = (effort.variance / particles).sqrt();
        Ok((
            Ground::Model(Runs {
                particles: particles as usize,
                least: SUMMIT.checking_runs,
                ..runs
            }),
            noise,
        ))
    }

    /// Climbs from a `place` near a top, and returns the height there.
    pub fn settle(&mut self, terrain: &Terrain, place: &mut Place, key: Key) -> Result<f64> {
        let Self::Noisy(effort) = self else {
            let last = place.settle(terrain, place.order(terrain), SUMMIT.fairly)?;
            return Ok(last.map_or(f64::NEG_INFINITY, |stride| stride.heights[1]));
        };
        // Steps need no more than a plan from nearby.
        (effort.calm, effort.is_leading, effort.anchor) = (0, false, None);
        for step in 1..=if place.layout().colours() == 0 { 0 } else { SUMMIT.most_steps } {
            if effort.stride(terrain, place, key.at(step))?.is_none()
                || effort.calm == SUMMIT.calm_steps
            {
                break;
            }
        }
        effort.is_leading = true;
        let (ground, _) = self.ground(terrain, place, key.at(0))?;
        terrain.height((&ground, place.layout()), &place.position)
    }

    /// Takes a `place` that is only guessed up a twin that is near the model, which costs little.
    pub fn steer(&self, terrain: &Terrain, place: &mut Place) -> Result<()> {
        if matches!(self, Self::Noisy(effort) if effort.follows_twin) {
            place.settle(terrain, place.order(terrain), SUMMIT.roughly)?;
        }
        Ok(())
    }
}

#[derive(Clone)]
pub(super) struct Summit {
    /// With a curvature over all the parameters.
    pub place: Place,
    pub manner: Manner,
    pub verdicts: Vec<Verdict>,
    /// The standard error of each coordinate that is inside.
    pub errors: Vec<f64>,
    /// The parameters that may lie along a flat direction, which only a profile can tell.
    pub suspects: Vec<usize>,
    pub has_converged: bool,
}

impl Summit {
    pub fn of(terrain: &Terrain, leader: &Climb, key: Key) -> Result<Self> {
        let noisy = || Manner::Noisy(Box::new(leader.effort.clone()));
        let mut summit = Self {
            place: leader.place.clone(),
            manner: if leader.is_exact { Manner::Exact } else { noisy() },
            verdicts: vec![Verdict::Inside; leader.origin.len()],
            errors: Vec::new(),
            suspects: Vec::new(),
            has_converged: leader.effort.calm > 0,
        };
        summit.leave_plateaus(terrain, key.at(0))?;
        let inside = summit.place.curvature.without(|d| summit.verdicts[d] != Verdict::Inside);
        match leader.is_exact {
            true => summit.take_hessian(terrain, inside)?,
            false => summit.measure_errors(terrain, &inside, key.at(1))?,
        }
        Ok(summit)
    }

    fn leave_plateaus(&mut self, terrain: &Terrain, key: Key) -> Result<()> {
        for leap in 0..=SUMMIT.most_leaps {
            let (place, key) = (&mut self.place, key.at(leap));
            match &mut self.manner {
                Manner::Exact => _ = place.settle(terrain, place.order(terrain), SUMMIT.closely)?,
                manner if leap > 0 => _ = manner.settle(terrain, place, key.at(0))?,
                _ => {}
            }
            let (ground, noise) = self.manner.ground(terrain, place, key.at(1))?;
            if noise > SUMMIT.too_noisy {
                break;
            }
            let (verdicts, higher) = ladder::climb(terrain, (&ground, noise), place)?;
            self.verdicts = verdicts;
            match higher {
                Some(position) if leap < SUMMIT.most_leaps => place.position = position,
                _ => break,
            }
        }
        Ok(())
    }

    /// Newton's steps on the parameters that are `inside`, whose last Hessian gives their errors.
    fn take_hessian(&mut self, terrain: &Terrain, inside: Curvature) -> Result<()> {
        let mut top = Place { position: self.place.position.clone(), curvature: inside };
        let last = top.settle(terrain, Order::Hessian, SUMMIT.by_newton)?;
        self.has_converged = last.is_some_and(|stride| stride.promise < SUMMIT.converged);
        let units = terrain.units(&top.position, &self.place.curvature);
        let none: Vec<f64> = units.iter().map(|unit| SUMMIT.no_curvature / (unit * unit)).collect();
        self.errors = top.curvature.frame(&none).errors();

        // Scores show a flat direction more sharply, and do so through a parameter on its bound.
        let sharpest = match self.place.order(terrain) {
            Order::Scores => &self.place.curvature.without(|d| self.verdicts[d] == Verdict::Flat),
            Order::Hessian => &top.curvature,
        };
        let bends = sharpest.diagonal();
        let least: Vec<f64> =
            bends.iter().map(|it| ROUNDING * it.abs() + f64::MIN_POSITIVE).collect();
        let wide = sharpest.frame(&least).errors();
        let is_suspect = |&d: &usize| {
            let is_collinear = wide[d] > units[d] && wide[d].powi(2) * bends[d] > SUMMIT.collinear;
            is_collinear || (terrain.axes[d].is_bounded() && self.errors[d] > SUMMIT.vague)
        };
        self.suspects = (0..units.len()).filter(is_suspect).collect();
        // A panel may have thousands of those, so its units' own are judged without a profile.
        let is_certain =
            |d: usize| wide[d].powi(2) * bends[d] > SUMMIT.collinear * SUMMIT.collinear.sqrt();
        for &d in sharpest.layout.own.iter().flatten() {
            if is_suspect(&d) && is_certain(d) {
                self.verdicts[d] = Verdict::Flat;
            }
        }
        self.place.position = top.position;
        Ok(())
    }

    fn measure_errors(&mut self, terrain: &Terrain, inside: &Curvature, key: Key) -> Result<()> {
        let (ground, noise) = self.manner.ground(terrain, &mut self.place, key)?;
        self.errors = errors::measure(terrain, (&ground, noise), (&self.place.position, inside))?;
        for (verdict, _) in
            self.verdicts.iter_mut().zip(&self.errors).filter(|it| it.1.is_infinite())
        {
            *verdict = Verdict::Flat;
        }
        // A straight line leaves a bent ridge, and so falls even if that is flat.
        let (bends, units) = (inside.diagonal(), terrain.units(&self.place.position, inside));
        let is_suspect = |&d: &usize| {
            let error = self.errors[d];
            error > SUMMIT.wide * units[d] && error * error * bends[d] > SUMMIT.ridge
        };
        let suspects = inside.layout.shared.iter().copied().filter(is_suspect);
        match noise < SUMMIT.traceable {
            true => self.suspects = suspects.collect(),
            false => Vec::from_iter(suspects).into_iter().for_each(|d| self.errors[d] = 0.0),
        }
        Ok(())
    }

    /// The standard error of parameter `d` in its own units, if it has one.
    pub fn standard_error(&self, terrain: &Terrain, d: usize) -> Option<f64> {
        let error = self.errors[d] * terrain.axes[d].slope(self.place.position[d]);
        (self.verdicts[d] == Verdict::Inside && error.is_normal()).then_some(error)
    }
}
