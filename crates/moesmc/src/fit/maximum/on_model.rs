//! Climbing the model's own likelihood, which runs can only estimate.
//!
//! While the gradient stands out from its noise, each step has a line search. After that the climb
//! is *calm*: it takes part of each step, with ever more particles, and so averages the noise away
//! (Robbins and Monro).

use super::curvature::{Curvature, Frame};
use super::heights::{heights_of, variance_of};
use super::layout::Layout;
use super::on_twin::Place;
use super::scores::Findings;
use super::step::{LEAST_CURVATURE, damped, longest};
use super::survey;
use super::terrain::{Ground, Position, Runs, Terrain};
use super::wander;
use crate::error::Result;
use crate::filter::plan::Plan;
use crate::likelihood::rowwise::Rows;
use crate::tuning::tuning;
use moesmc_core::linalg::dot;
use moesmc_engine::Key;

/// The particles of a height, at first and at most.
const FIRST_PARTICLES: usize = 256;
pub(super) const MOST_PARTICLES: usize = 1 << 17;

tuning! {
    /// A plan for each of the leader's runs is worth 1.6×.
    const STEPS;

    /// A survey has at least this many pairs of runs, from which to tell its noise. A height that
    /// is wanted for itself has this many runs, with this many times the particles.
    least_pairs: usize = 8,
    own_runs: usize = 4,
    own_effort: usize = 4,
    /// It is taken again with that many times more while its sd is above this, and that is cheap.
    vague: f64 = 2.0,
    /// Counted work below this, which is about a second's, is not worth saving.
    cheap: f64 = 5e7,
    /// A step of the leader has at least this much.
    leading_work: f64 = 1e7,
    /// The parameters wander if differences with an sd of 1 would take more than this, without a
    /// plan and with one.
    dear: [f64; 2] = [5e8, 2e9],
    /// The squared width of the differences, in standard errors, is the first of these times the sd
    /// of a height while that is below 1, and at least the second times it. Wider ones have less
    /// noise, and feel more of the skew.
    widths_per_noise: [f64; 2] = [12.0, 3.0],
    least_width: f64 = 0.1,
    /// They reach at most this share of a coordinate's unit.
    widest: f64 = 0.7,
    /// Parameters wander with a variance in this range, and by at most this share. More would blur
    /// the model.
    wandering_widths: [f64; 2] = [1.2, 4.0],
    widest_wandering: f64 = 0.35,
    /// The plan and the twin's curvature are taken again once the quadratic has fallen this far
    /// from where they were.
    stale_fall: f64 = 12.0,
    /// A gain is clear if it is this many sds of a height.
    clear_sds: f64 = 3.0,
    /// A step is searched along if it promises this share of that, since a curvature can be far too
    /// high.
    promised_share: f64 = 0.1,
    /// The share of a step that a calm climb takes. It then falls short by this part of that share
    /// of the gradient's variance.
    calm_share: f64 = 0.5,
    loss_per_noise: f64 = 0.4,
    /// Its particles grow by this factor in each step, or more slowly where steps are cheap since
    /// the parameters wander. They grow by the square while a height's sd is above what is sound.
    growth: f64 = 1.4,
    wandering_growth: f64 = 1.1,
    sound_noise: f64 = 1.5,
    /// The share of a survey in the curvature, where that comes from the runs.
    fresh_share: f64 = 0.6,
    /// Beside a second difference, a curvature is taken to be uncertain by this share. One survey
    /// leaves at least the second share of it.
    doubt: f64 = 0.5,
    least_kept: f64 = 0.1,
    /// A variance is that of another place if it is this many times the last survey's.
    outdated: f64 = 30.0,
    /// The lengths that a line search tries; and then if the last was the best, or the first.
    lengths: [f64; 4] = [0.0, 0.5, 1.0, 2.0],
    longer: [f64; 3] = [4.0, 10.0, 30.0],
    shorter: [f64; 2] = [0.05, 0.2],
    /// A climb is done after this many calm steps, if it falls short by less than this. It is done
    /// too once it has spent on each nat of that the work of some minutes on one core.
    least_calm: usize = 3,
    negligible: f64 = 0.01,
    work_per_nat: f64 = 2e10,
}

/// What a climb of the model has learned of its runs.
#[derive(Clone, Debug)]
pub(super) struct Effort {
    /// The particles of a height, and those times its variance and times that of its rows.
    pub particles: usize,
    pub variance: f64,
    pub row_variance: f64,
    /// Whether the twin is near enough to the model to give the curvature.
    pub follows_twin: bool,
    /// Whether its gradients come from parameters that wander.
    pub wanders: bool,
    /// Whether it alone is left, and so may spend more on plans.
    pub is_leading: bool,
    /// Whether a plan is worth learning, and where the last was.
    pub wants_plan: bool,
    pub anchor: Option<Position>,
    /// That plan and its work, unless it has yet to be learned again from a checkpoint.
    pub plan: Option<(Option<Plan>, f64)>,
    /// The calm steps in a row, and about how far below the top they have left it.
    pub calm: usize,
    pub loss: f64,
    /// The counted work of all its runs, and of one particle.
    pub work: f64,
    pub particle_work: f64,
}

impl Effort {
    pub fn new(wants_plan: bool) -> Self {
        Self {
            particles: FIRST_PARTICLES,
            variance: 0.0,
            row_variance: 0.0,
            follows_twin: false,
            wanders: false,
            wants_plan,
            is_leading: false,
            anchor: None,
            plan: None,
            calm: 0,
            loss: 0.0,
            work: 0.0,
            particle_work: 0.0,
        }
    }

    /// The sd of a height.
    pub fn noise(&self) -> f64 {
        (self.variance / self.particles as f64).sqrt()
    }

    /// Whether it is calm, and not merely because the noise hides everything.
    pub fn is_sound(&self) -> bool {
        self.calm > 0 && (self.noise() < STEPS.sound_noise || self.particles == MOST_PARTICLES)
    }

    /// Whether going on is not worth its work.
    pub fn is_done(&self) -> bool {
        self.is_sound()
            && self.calm >= STEPS.least_calm
            && self.loss < STEPS.negligible.max(self.work / STEPS.work_per_nat)
    }

    pub fn may_have(particles: usize) -> bool {
        (1..=MOST_PARTICLES).contains(&particles)
    }

    /// The runs of a first look.
    pub fn unplanned_runs(key: Key) -> Runs {
        Runs { plan: None, plans_each: false, particles: FIRST_PARTICLES, least: 1, key }
    }

    /// Makes it the leader's, with so many `colours`. That tries a plan, has as many particles as
    /// are cheap, and takes at least two more steps.
    pub fn lead(&mut self, colours: usize) {
        (self.is_leading, self.wants_plan, self.calm) =
            (true, true, self.calm.min(STEPS.least_calm - 2));
        let cheap = STEPS.leading_work / ((2 * colours + 1) as f64 * self.particle_work.max(1.0));
        self.particles = self.particles.max(cheap as usize).min(MOST_PARTICLES);
    }

    /// The runs of a height near a `place`, with the plan and the curvature brought up to date.
    pub fn runs(&mut self, terrain: &Terrain, place: &mut Place, key: Key) -> Result<Runs> {
        let is_near =
            |anchor: &Position| place.curvature.fall(anchor, &place.position) < STEPS.stale_fall;
        if !self.anchor.as_ref().is_some_and(is_near) {
            if self.follows_twin {
                place.take_twins_curvature(terrain)?;
            }
            (self.anchor, self.plan) = (Some(place.position.clone()), None);
        }
        let colours = place.layout().colours();
        let is_cheap = |work: f64| (2 * colours + 1) as f64 * work < STEPS.cheap;
        if let (None, Some(anchor), true) = (&self.plan, &self.anchor, self.wants_plan) {
            let (plan, work) = terrain.likelihood.plan_at(&terrain.values(anchor))?;
            self.wants_plan = plan.is_some() || self.follows_twin || is_cheap(work);
            self.plan = Some((plan, work));
        }
        let (plan, work) = self.plan.clone().unwrap_or((None, f64::INFINITY));
        let (plans_each, least) =
            (self.is_leading && is_cheap(work), STEPS.least_pairs.div_ceil(colours.max(1)));
        Ok(Runs { plan, plans_each, particles: self.particles, least, key })
    }

    /// The height at a `place`, from more runs than a step gives it.
    pub fn appraise(&mut self, terrain: &Terrain, place: &mut Place, key: Key) -> Result<f64> {
        loop {
            let particles = STEPS.own_effort * self.particles;
            let runs = Runs { particles, least: STEPS.own_runs, ..self.runs(terrain, place, key)? };
            let points = [place.position.clone()];
            let found = terrain.on_model((&runs, place.layout()), &points, Rows::summed)?.remove(0);
            let (variance, work) =
                (variance_of(&found), found.iter().flatten().map(|it| it.work).sum());
            if variance > STEPS.vague * STEPS.vague
                && STEPS.cheap > work
                && particles <= MOST_PARTICLES
            {
                self.particles = particles;
                continue;
            }
            self.variance = self.variance.max(particles as f64 * variance);
            self.particle_work = work / particles as f64;
            return Ok(heights_of(&found, place.layout().groups()).iter().sum());
        }
    }

    /// The slopes about a `place`, in the frame that is returned with them.
    fn survey(
        &mut self,
        terrain: &Terrain,
        place: &Place,
        runs: &Runs,
    ) -> Result<(Findings, Frame)> {
        let (layout, units) = (place.layout(), terrain.units(&place.position, &place.curvature));
        let by_differences = 2.0 * layout.colours() as f64 * self.variance * self.particle_work;
        let is_dear = by_differences > STEPS.dear[usize::from(runs.plan.is_some())];
        self.wanders = !runs.plans_each && (self.wanders || is_dear);
        if self.wanders {
            let widths = self.widths(layout);
            let frame = design(&place.curvature, &units, &widths, STEPS.widest_wandering);
            if let Some(found) = wander::survey(terrain, runs, &place.position, (&frame, &widths))?
            {
                return Ok((found, frame));
            }
            self.wanders = false;
        }
        let widths = self.widths(layout);
        let frame = design(&place.curvature, &units, &widths, STEPS.widest);
        Ok((survey::survey(terrain, runs, &place.position, (&frame, &widths))?, frame))
    }

    /// One step from a `place`. It returns about the height after it, unless every run failed.
    pub fn stride(
        &mut self,
        terrain: &Terrain,
        place: &mut Place,
        key: Key,
    ) -> Result<Option<f64>> {
        let runs = self.runs(terrain, place, key)?;
        let (found, frame) = self.survey(terrain, place, &runs)?;
        self.count(&found);
        if !found.height.is_finite() {
            return Ok(None);
        }
        self.learn_curvature(&mut place.curvature, &frame, &found);

        let (gradient, units) =
            (frame.gradient(&found.gradient), terrain.units(&place.position, &place.curvature));
        let ridge = LEAST_CURVATURE + self.noise().min(1.0);
        let step = damped(&place.curvature, &gradient, &units, ridge).solve(&gradient);
        let (longest, clear) =
            (longest(&step, &units), STEPS.negligible.max(STEPS.clear_sds * self.noise()));
        let signal = dot(&found.gradient, &found.gradient) - found.noise;
        let stands_out = signal
            > found.noise * (1.0 + 3.0 / (place.layout().colours() as f64).sqrt())
            && 0.5 * dot(&step, &gradient) > STEPS.promised_share * clear;
        let share = self.calm_share();
        let mut length = share.min(longest);
        if stands_out {
            let best = line_search(terrain, (&Ground::Model(runs), place), &step, longest)?;
            if best.gain > clear {
                (place.position, self.calm) =
                    (terrain.moved(&place.position, &step, best.length), 0);
                return Ok(Some(best.height));
            }
            // Wide differences are biased where the likelihood is skewed, and may lead downhill.
            length = length.min(best.length);
        }
        let next = terrain.moved(&place.position, &step, length);
        if terrain.likelihood.accepts(&terrain.values(&next)) {
            place.position = next;
        }
        (self.calm, self.loss) = (self.calm + 1, STEPS.loss_per_noise * share * found.noise);
        Ok(Some(found.height))
    }

    /// The noise of wandering parameters has heavy tails, which shorter steps average away better
    /// than more particles do.
    fn calm_share(&self) -> f64 {
        let steps = if self.wanders { self.calm.max(STEPS.least_calm) } else { STEPS.least_calm };
        STEPS.calm_share * STEPS.least_calm as f64 / steps as f64
    }

    /// Gives a calm climb more particles. Unless it `has_levelled`, its steps stay long.
    pub fn grow(&mut self, has_levelled: bool) {
        self.calm = if has_levelled { self.calm } else { self.calm.min(STEPS.least_calm) };
        if self.calm > 0 && self.loss > STEPS.negligible {
            let growth = if self.wanders { STEPS.wandering_growth } else { STEPS.growth };
            let factor = if self.noise() > STEPS.sound_noise { growth * growth } else { growth };
            self.particles = ((self.particles as f64 * factor) as usize).min(MOST_PARTICLES);
        }
    }

    /// The width of the differences along each colour. The rows' scores must stand out too, if the
    /// curvature comes from them.
    fn widths(&self, layout: &Layout) -> Vec<f64> {
        let width = |colour: usize| {
            let groups = if layout.is_shared(colour) { 1 } else { layout.groups() };
            let share = 1.0 / (groups * self.particles) as f64;
            let (noise, of_rows) = ((share * self.variance).sqrt(), share * self.row_variance);
            let [narrow, wide] = STEPS.widths_per_noise.map(|it| it * noise);
            match self.wanders {
                true => of_rows.clamp(STEPS.wandering_widths[0], STEPS.wandering_widths[1]).sqrt(),
                false => of_rows.max(narrow.clamp(STEPS.least_width, 1.0)).max(wide).sqrt(),
            }
        };
        (0..layout.colours()).map(width).collect()
    }

    /// The share of a survey in what is known. One of wandering parameters has few runs.
    fn fresh_share(&self) -> f64 {
        if self.wanders { 0.5 * STEPS.fresh_share } else { STEPS.fresh_share }
    }

    fn count(&mut self, found: &Findings) {
        let fresh = self.particles as f64 * found.variance;
        self.variance += self.fresh_share() * (fresh - self.variance);
        self.variance = self.variance.min(STEPS.outdated * fresh);
        (self.work, self.particle_work) = (self.work + found.work, found.particle_work);
    }

    /// Takes in the rows' scores unless the twin gives them, and then any second differences, as
    /// far as their noise allows.
    fn learn_curvature(&mut self, curvature: &mut Curvature, frame: &Frame, found: &Findings) {
        let mut white = frame.white(curvature);
        if !self.follows_twin {
            self.row_variance = self.particles as f64 * found.products.row_variance;
            let is_first = white.diagonal().iter().all(|&it| it == 0.0);
            white.blend(if is_first { 1.0 } else { self.fresh_share() }, &found.products.white);
        }
        let mut diagonal = white.diagonal();
        for (known, &(bend, width)) in diagonal.iter_mut().zip(&found.bends) {
            // A second difference has six times the variance of a height.
            let noise = 6.0 * found.variance.max(self.noise().powi(2)) / width.powi(4);
            let doubt = (STEPS.doubt * known.max(STEPS.doubt)).powi(2);
            *known =
                (*known + doubt / (doubt + noise) * (bend - *known)).max(STEPS.least_kept * *known);
        }
        white.set_diagonal(&diagonal);
        *curvature = frame.curvature(&white.blocks);
    }
}

/// The frame of a survey with these `widths`, which reaches at most the `widest` share of the
/// `units`.
fn design(curvature: &Curvature, units: &[f64], widths: &[f64], widest: f64) -> Frame {
    let mut damping = vec![0.0; units.len()];
    for (colour, width) in widths.iter().enumerate() {
        for member in curvature.layout.members(colour) {
            damping[member.index] = (width / (widest * units[member.index])).powi(2);
        }
    }
    curvature.frame(&damping)
}

/// The best of some lengths of a step.
struct Best {
    length: f64,
    height: f64,
    gain: f64,
}

fn line_search(
    terrain: &Terrain,
    (ground, place): (&Ground, &Place),
    step: &[f64],
    longest: f64,
) -> Result<Best> {
    let heights_at = |lengths: &[f64]| -> Result<Vec<(f64, f64)>> {
        let mut lengths: Vec<f64> = lengths.iter().map(|it| it.min(longest)).collect();
        lengths.dedup();
        let points: Vec<_> =
            lengths.iter().map(|&it| terrain.moved(&place.position, step, it)).collect();
        let heights = terrain.heights((ground, place.layout()), &points)?;
        Ok(lengths.into_iter().zip(heights.iter().map(|it| it.iter().sum())).collect())
    };
    let best_of = |tried: &[(f64, f64)]| {
        tried.iter().fold(tried[0], |best, &it| if it.1 > best.1 { it } else { best })
    };
    let mut tried = heights_at(&STEPS.lengths)?;
    match best_of(&tried).0 {
        0.0 => tried.extend(heights_at(&STEPS.shorter)?),
        length if length == STEPS.lengths[STEPS.lengths.len() - 1] => {
            tried.extend(heights_at(&STEPS.longer)?)
        }
        _ => {}
    }
    let (length, height) = best_of(&tried);
    Ok(Best { length, height, gain: height - tried[0].1 })
}
