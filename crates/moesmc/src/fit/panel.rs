//! A panel whose units have parameters of their own, at a cost that is linear in the units.
//!
//! Given the shared parameters s, the twin gives each unit's own a normal law, m(s) + L(s) ε. A
//! unit's replicate draws its ε as well as its particles. So the chains move s with every replicate
//! held, and the units' parameters follow, through any funnel. Then each unit is offered a new
//! replicate, which it takes or leaves by its own series alone. This is the block pseudo-marginal
//! sampler of Tran, Kohn, Quiroz and Villani, and is exact whatever the twin.

use super::hill::Hill;
use super::point::{Height, Point, Unit};
use crate::error::Result;
use crate::likelihood::Likelihood;
use crate::likelihood::estimator::Twins;
use crate::likelihood::rowwise::Rows;
use crate::prior::joint::{Placed, Priors};
use crate::tuning::tuning;
use moesmc_core::Rng;
use moesmc_engine::{Key, Purpose, threads};
use std::sync::Arc;

tuning! {
    /// Each unit's Newton steps, and its draws.
    const PANEL;

    /// Up to this many own parameters in all move with the others.
    most_joint: usize = 3,
    /// Newton's steps end when one promises less than this many nats, or after this many.
    settled_gain: f64 = 0.05,
    most_steps: usize = 12,
    /// A step that loses more nats than this is halved.
    most_loss: f64 = 0.5,
    /// A step is at most this many of the prior's first steps long, and the first sd is at most
    /// this.
    longest_step: f64 = 10.0,
    most_first_sd: f64 = 0.5,
    /// Each coordinate of ε has Student's law with these degrees of freedom.
    degrees: usize = 8,
    /// The units of all the positions that are held at once, which bounds the memory.
    most_at_once: usize = 1 << 14,
}

/// The twins of a likelihood.
type Twinned<'a> = (&'a dyn Likelihood, &'a Twins);

#[derive(Clone)]
pub(super) struct Panel {
    /// For each of all the parameters, the unit that owns it.
    pub owners: Vec<Option<usize>>,
    /// The places of the shared parameters among all, and of each unit's own.
    pub shared: Vec<usize>,
    own: Vec<Vec<usize>>,
    /// The prior's first step for each of all the parameters.
    steps: Vec<f64>,
    /// Where each unit's Newton steps set out.
    pub starts: Vec<Hill>,
}

/// One unit's Newton steps.
#[derive(Clone)]
struct Search {
    hill: Hill,
    /// The last centre that was no worse than the one before, and its height.
    best: Option<(Vec<f64>, f64)>,
    /// The log of its integral, up to a constant.
    log_mass: f64,
    is_over: bool,
}

impl Search {
    /// Takes in the `heights` at its stencil.
    fn step(&mut self, heights: &[f64], longest: impl Fn(usize) -> f64) {
        let has_fallen =
            self.best.as_ref().is_some_and(|best| heights[0] < best.1 - PANEL.most_loss);
        let Some((new, gain)) = self.hill.newton(heights).filter(|_| !has_fallen) else {
            match &self.best {
                Some((best, _)) => {
                    self.hill.centre = self.hill.along(&self.hill.way_to(best, |_| f64::MAX), 0.5)
                }
                None => self.is_over = true,
            }
            return;
        };
        self.best = Some((self.hill.centre.clone(), heights[0]));
        self.log_mass = heights[0] + gain.min(PANEL.settled_gain) + new.log_volume;
        // The differences must also have had about the right width.
        let change = (new.log_volume - self.hill.log_volume).abs();
        self.is_over = gain < PANEL.settled_gain && change <= new.dim() as f64;
        let centre = self.hill.along(&self.hill.way_to(&new.centre, longest), 1.0);
        self.hill = Hill { centre, ..new };
    }
}

/// The ε of so many coordinates that a `replicate` gives unit number `part`, and the log of its
/// density.
fn standard(dim: usize, replicate: u64, part: usize) -> (Vec<f64>, f64) {
    let (mut rng, degrees) =
        (Key::new(replicate, 0).to(Purpose::Chain).at(part).stream(), PANEL.degrees as f64);
    let draw = |_| {
        let squares: f64 = (0..PANEL.degrees).map(|_| rng.normal().powi(2)).sum();
        rng.normal() * (degrees / squares).sqrt()
    };
    let values: Vec<f64> = (0..dim).map(draw).collect();
    let peak = libm::lgamma(0.5 * (degrees + 1.0))
        - libm::lgamma(0.5 * degrees)
        - 0.5 * libm::log(degrees * std::f64::consts::PI);
    let log = |it: &f64| peak - 0.5 * (degrees + 1.0) * libm::log1p(it * it / degrees);
    let log_density = values.iter().map(log).sum();
    (values, log_density)
}

impl Panel {
    /// That of so many `series`, if they have many parameters of their own and there are others.
    /// `owners` has each parameter's series, if it has one.
    pub fn of(priors: &Priors, owners: &[Option<usize>], series: usize) -> Option<Self> {
        let mut owners = owners.to_vec();
        owners.resize(priors.len(), None);
        // A parameter is shared after all if the prior of one that is not its unit's reads it.
        let foreign = |owners: &[Option<usize>]| {
            let of = |k: usize| {
                priors.read_by(k).filter(move |&it| owners[it].is_some() && owners[it] != owners[k])
            };
            (0..owners.len()).flat_map(of).collect::<Vec<usize>>()
        };
        while let read @ [_, ..] = &foreign(&owners)[..] {
            read.iter().for_each(|&k| owners[k] = None);
        }
        let (mut shared, mut own) = (Vec::new(), vec![Vec::new(); series]);
        for (k, owner) in owners.iter().enumerate() {
            owner.map_or(&mut shared, |unit| &mut own[unit]).push(k);
        }
        (priors.len() - shared.len() > PANEL.most_joint && !shared.is_empty()).then_some(())?;
        let (centres, steps) = priors.typical(&mut Rng::new(0));
        let start = |own: &Vec<usize>| {
            let sds: Vec<f64> = own.iter().map(|&k| steps[k].min(PANEL.most_first_sd)).collect();
            Hill::upright(own.iter().map(|&k| centres[k]).collect(), &sds)
        };
        Some(Self { owners, shared, starts: own.iter().map(start).collect(), own, steps })
    }

    /// The number of units.
    pub fn len(&self) -> usize {
        self.own.len()
    }

    /// The same, with its Newton steps setting out from the units of a `point`.
    pub fn starting_from(&self, point: &Point) -> Self {
        Self { starts: point.units.iter().map(|it| (*it.hill).clone()).collect(), ..self.clone() }
    }

    /// All the parameters, from the shared `position` and each unit's `own`.
    fn place<'p>(
        &self,
        priors: &Priors,
        position: &[f64],
        own: impl Iterator<Item = &'p Vec<f64>>,
    ) -> Placed {
        let mut all = vec![0.0; priors.len()];
        let of_units = self.own.iter().zip(own).flat_map(|(places, own)| places.iter().zip(own));
        self.shared.iter().zip(position).chain(of_units).for_each(|(&k, &z)| all[k] = z);
        priors.place(|k, _| all[k])
    }

    /// Each unit's search at each of some `positions`, and the work for each position. One run of
    /// the twins serves all the units, since each series reads only its own.
    fn search(
        &self,
        priors: &Priors,
        (likelihood, twins): Twinned,
        positions: &[Vec<f64>],
    ) -> Result<Vec<(Vec<Search>, f64)>> {
        let start = |hill: &Hill| Search {
            hill: hill.clone(),
            best: None,
            log_mass: f64::NEG_INFINITY,
            is_over: false,
        };
        let mut all =
            vec![(self.starts.iter().map(start).collect::<Vec<_>>(), 0.0); positions.len()];
        let size = |hill: &Hill| 1 + hill.dim() * (hill.dim() + 1);
        let width = self.starts.iter().map(size).max().unwrap_or(1);
        for _ in 0..PANEL.most_steps {
            let mut open: Vec<_> = all.iter_mut().zip(positions).collect();
            open.retain(|((searches, _), _)| searches.iter().any(|it| !it.is_over));
            for group in
                open.chunks_mut(PANEL.most_at_once.div_ceil(self.len()).next_power_of_two())
            {
                let stencil = |((searches, _), position): &(&mut (Vec<Search>, f64), &Vec<f64>)| {
                    let each: Vec<_> = searches.iter().map(|it| it.hill.stencil()).collect();
                    let own = |k: usize| each.iter().map(move |it| it.get(k).unwrap_or(&it[0]));
                    (0..width).map(|k| self.place(priors, position, own(k))).collect::<Vec<_>>()
                };
                let placed: Vec<Placed> =
                    threads::map(&*group, stencil).into_iter().flatten().collect();
                let rows = likelihood.approximate_where_possible(twins, &placed)?;
                let found = placed.chunks(width).zip(rows.chunks(width));
                threads::map(group.iter_mut().zip(found), |(((searches, work), _), found)| {
                    *work += found.1.iter().flatten().map(|rows| rows.work).sum::<f64>();
                    self.step(searches, found);
                });
            }
        }
        Ok(all)
    }

    /// Takes the twins at one position's stencil into its `searches`.
    fn step(&self, searches: &mut [Search], (placed, rows): (&[Placed], &[Option<Rows>])) {
        for (part, search) in searches.iter_mut().enumerate().filter(|it| !it.1.is_over) {
            let own = &self.own[part];
            let height = |(placed, rows): (&Placed, &Option<Rows>)| {
                let prior: f64 = own.iter().map(|&k| placed.logs[k]).sum();
                rows.as_ref().map_or(f64::NEG_INFINITY, |rows| prior + rows.total_of(part))
            };
            let heights: Vec<f64> = placed.iter().zip(rows).map(height).collect();
            search.step(&heights, |d| PANEL.longest_step * self.steps[own[d]]);
        }
    }

    fn log_prior(&self, placed: &Placed) -> f64 {
        self.shared.iter().map(|&k| placed.logs[k]).sum()
    }

    /// The twin's posterior of the shared parameters, with Laplace's integral over each unit's.
    pub fn heights(
        &self,
        priors: &Priors,
        twinned: Twinned,
        positions: &[Vec<f64>],
    ) -> Result<Vec<Option<Height>>> {
        let height = |(position, (searches, work)): (&Vec<f64>, (Vec<Search>, f64))| {
            let placed = self.place(priors, position, searches.iter().map(|it| &it.hill.centre));
            let terms: Vec<f64> = searches.iter().map(|it| it.log_mass).collect();
            let log_prior = self.log_prior(&placed);
            (log_prior + terms.iter().sum::<f64>()).is_finite().then_some(Height {
                log_prior,
                terms,
                work,
            })
        };
        Ok(positions.iter().zip(self.search(priors, twinned, positions)?).map(height).collect())
    }

    /// The points with these positions and replicates, each with a likelihood of zero.
    pub fn points(
        &self,
        priors: &Priors,
        twinned: Twinned,
        wanted: Vec<(Vec<f64>, Vec<u64>)>,
    ) -> Result<Vec<Point>> {
        let positions: Vec<Vec<f64>> = wanted.iter().map(|it| it.0.clone()).collect();
        let found = self.search(priors, twinned, &positions)?;
        let point = |((position, replicates), (searches, _)): (_, (Vec<Search>, f64))| {
            let hills = searches.into_iter().map(|it| Arc::new(it.hill)).collect();
            self.point(priors, (position, hills), replicates)
        };
        Ok(threads::map(wanted.into_iter().zip(found), point))
    }

    fn point(
        &self,
        priors: &Priors,
        (position, hills): (Vec<f64>, Vec<Arc<Hill>>),
        replicates: Vec<u64>,
    ) -> Point {
        let draw = |(part, hill): (usize, &Arc<Hill>)| {
            let (standard, log_density) = standard(hill.dim(), replicates[part], part);
            (hill.at(&standard), hill.log_volume - log_density)
        };
        let (own, logs): (Vec<_>, Vec<_>) = hills.iter().enumerate().map(draw).unzip();
        let placed = self.place(priors, &position, own.iter());
        let log_likelihood = f64::NEG_INFINITY;
        let unit = |((hill, log), own): ((Arc<Hill>, f64), &Vec<usize>)| {
            let log_factor = log + own.iter().map(|&k| placed.logs[k]).sum::<f64>();
            Unit { hill, log_factor, log_likelihood }
        };
        let units = hills.into_iter().zip(logs).zip(&self.own).map(unit).collect();
        let log_prior = self.log_prior(&placed);
        Point { position, values: placed.values, log_prior, log_likelihood, replicates, units }
    }

    /// A `point` with other `replicates`, and a likelihood of zero.
    pub fn redrawn(&self, priors: &Priors, point: &Point, replicates: Vec<u64>) -> Point {
        let hills = point.units.iter().map(|unit| unit.hill.clone()).collect();
        self.point(priors, (point.position.clone(), hills), replicates)
    }

    /// Metropolis's choice for each unit between a `point` and an `offer` at the same position.
    pub fn choose(&self, mut point: Point, offer: &Point, rng: &mut Rng) -> Point {
        let log_weight = |unit: &Unit| unit.log_factor + unit.log_likelihood;
        for (part, (unit, offered)) in point.units.iter_mut().zip(&offer.units).enumerate() {
            if rng.uniform() < libm::exp(log_weight(offered) - log_weight(unit)) {
                (*unit, point.replicates[part]) = (offered.clone(), offer.replicates[part]);
                self.own[part].iter().for_each(|&k| point.values[k] = offer.values[k]);
            }
        }
        point.log_likelihood = point.units.iter().map(|unit| unit.log_likelihood).sum();
        point
    }
}
