//! A row's observation as a Gaussian factor, which moves a normal law as the likelihood does.
//!
//! This is expectation propagation (Minka). Each group of states is turned until the likelihood is
//! about a product over its axes, and each axis then has a quadrature.

use super::gaussian::{Factor, Law, sum};
use super::groups::Groups;
use super::quadratic;
use super::quadrature::{NODES, Tilted, tilt};
use super::reader::Reader;
use super::scales::Scales;
use crate::interface::transition::Transition;
use crate::tuning::tuning;
use moesmc_core::Strip;
use moesmc_core::linalg::{Matrix, eigen, lower_entries, packed};

tuning! {
    /// How a group's axes are found.
    const AXES;

    /// Just enough for a group's root to have an inverse.
    widening: f64 = 1e-9,
    /// A factor adds at least this precision to a standard normal. A likelihood that would widen
    /// the law then only shifts it.
    least_precision: f64 = 1e-9,
    /// Axes are turned at most this often, and after the first time only while the likelihood gives
    /// two of them more than this correlation.
    most_turns: usize = 3,
    uncoupled: f64 = 0.05,
}

/// What a row's observation does to a normal law.
#[derive(Clone, Debug)]
pub(super) struct Observed {
    pub factor: Factor,
    /// The log of the likelihood's mean under that law.
    pub log_mass: f64,
    /// About the χ² between the likelihood and the factor, where the mass is.
    pub misfit: f64,
    /// The furthest that it moves the mean along any axis, in sds.
    pub surprise: f64,
}

/// What observing keeps from row to row.
#[derive(Default)]
pub(super) struct Observing {
    groups: Groups,
    strips: Vec<Strip>,
    /// Whether it tries a quadratic before any quadrature.
    pub expects_quadratic: bool,
}

impl Observing {
    /// `None` if the observation is impossible near the `law`, or the model fails there.
    pub fn run(&mut self, step: &Transition, scales: &Scales, mut law: Law) -> Option<Observed> {
        let factor = Factor::flat(law.mean.clone());
        let mut observed = Observed { factor, log_mass: 0.0, misfit: 0.0, surprise: 0.0 };
        if step.is_missing() {
            return Some(observed);
        }
        let mut reader = Reader::new((step, scales), &law.mean, &mut self.strips);
        for states in self.groups.at(&mut reader, &law, step.at.time)? {
            let mut group = Group::new(&states, &law);
            self.expects_quadratic = self.expects_quadratic && group.solve(&mut reader).is_some();
            let coupling = if self.expects_quadratic { 0.0 } else { group.settle(&mut reader)? };
            // The other groups' terms are at the base. They cancel here, and are added at the end.
            observed.log_mass += group.log_mass - group.move_base(&mut reader)?;
            observed.misfit +=
                coupling.powi(2) + group.axes.iter().map(|it| it.misfit).sum::<f64>();
            observed.surprise =
                group.axes.iter().map(|it| it.mean.abs()).fold(observed.surprise, f64::max);
            let factor = group.factor(&law);
            law = law.times(&factor);
            observed.factor = observed.factor.times(&factor);
        }
        observed.log_mass += reader.changed(1, &[])?[0];
        observed.log_mass.is_finite().then_some(observed)
    }
}

/// Some states, as their means plus Σ bᵢ `moves`ᵢ for standard normal bᵢ.
struct Group<'a> {
    states: &'a [usize],
    means: Vec<f64>,
    moves: Matrix,
    /// bᵢ is row i of this, times the states less their means.
    readings: Matrix,
    /// The law of each bᵢ under the likelihood, and the log of the mass of them all.
    axes: Vec<Tilted>,
    log_mass: f64,
}

impl<'a> Group<'a> {
    fn new(states: &'a [usize], law: &Law) -> Self {
        let moves = law.root_of(states, AXES.widening);
        Self {
            states,
            means: states.iter().map(|&d| law.mean[d]).collect(),
            readings: moves.solve_upper(Matrix::identity(states.len())).transposed(),
            moves,
            axes: vec![Tilted { log_mass: 0.0, mean: 0.0, sd: 1.0, misfit: 0.0 }; states.len()],
            log_mass: 0.0,
        }
    }

    fn axis_means(&self) -> Vec<f64> {
        self.axes.iter().map(|axis| axis.mean).collect()
    }

    /// The coordinates at the axes' means.
    fn centre(&self) -> Vec<f64> {
        sum(&self.means, &self.moves.combine(&self.axis_means()))
    }

    /// Finds the axes and their laws in closed form, if the log-likelihood is a quadratic.
    fn solve(&mut self, reader: &mut Reader) -> Option<()> {
        let (turn, axes, log_mass) = quadratic::tilt(self.axes.len(), |points| {
            let moved = points.times(&self.moves);
            reader.of_group(self.states, moved.height(), |k, member| {
                self.means[member] + moved[(k, member)]
            })
        })?;
        (self.moves, self.readings) = (turn.times(&self.moves), turn.times(&self.readings));
        (self.axes, self.log_mass) = (axes, log_mass);
        Some(())
    }

    /// Finds the axes and their laws, and returns the largest correlation that they leave.
    fn settle(&mut self, reader: &mut Reader) -> Option<f64> {
        let (count, mut turns) = (self.axes.len(), 0);
        loop {
            self.integrate(reader)?;
            if count == 1 {
                return Some(0.0);
            }
            let bends = self.bends(reader)?;
            let pairs = lower_entries(count).filter(|(i, j)| i != j);
            let coupling = pairs.map(|(i, j)| bends[packed(i, j)].abs()).fold(0.0, f64::max);
            if turns == AXES.most_turns || (turns > 0 && coupling < AXES.uncoupled) {
                return Some(coupling);
            }
            self.turn(&bends);
            turns += 1;
        }
    }

    /// Takes each axis in turn, with the others at their means.
    fn integrate(&mut self, reader: &mut Reader) -> Option<()> {
        self.log_mass = 0.0;
        for axis in 0..self.axes.len() {
            if axis > 0 {
                // The mass along the last axis has this point's likelihood in it, as will the next.
                let centre = self.centre();
                self.log_mass -= reader.of_group(self.states, 1, |_, member| centre[member])?[0];
            }
            self.axes[axis].mean = 0.0;
            let (start, along) = (self.centre(), self.moves.row(axis));
            self.axes[axis] = tilt(|nodes| {
                reader.of_group(self.states, NODES, |k, member| {
                    start[member] + nodes[k] * along[member]
                })
            })?;
            self.log_mass += self.axes[axis].log_mass;
        }
        Some(())
    }

    /// The log-likelihood's second differences over one sd of each axis, as a packed triangle.
    fn bends(&self, reader: &mut Reader) -> Option<Vec<f64>> {
        let (centre, count) = (self.centre(), self.axes.len());
        let stride = |axis: usize, member: usize| self.axes[axis].sd * self.moves[(axis, member)];
        let middle = reader.of_group(self.states, 1, |_, member| centre[member])?[0];
        let mut bends = Vec::new();
        for i in 0..count {
            // Both ways along axis i together with each earlier one, and then alone.
            let logs = reader.of_group(self.states, 2 * (i + 1), |point, member| {
                let (j, sign) = (point / 2, if point % 2 == 0 { 1.0 } else { -1.0 });
                let other = if j < i { stride(j, member) } else { 0.0 };
                centre[member] + sign * (stride(i, member) + other)
            })?;
            let along = |j: usize| logs[2 * j] + logs[2 * j + 1] - 2.0 * middle;
            for j in 0..i {
                bends.push(0.5 * (along(j) - along(i) - bends[packed(j, j)]));
            }
            bends.push(along(i));
        }
        bends.iter().all(|bend| bend.is_finite()).then_some(bends)
    }

    /// Turns to the axes along which a quadratic with these `bends` is a product.
    fn turn(&mut self, bends: &[f64]) {
        let (count, means) = (self.axes.len(), self.axis_means());
        let found = eigen(count, |i, j| bends[packed(i, j)] / (self.axes[i].sd * self.axes[j].sd));
        let turn = Matrix::from_fn(count, count, |i, j| found[i].1[j]);
        self.axes.iter_mut().zip(turn.apply(&means)).for_each(|(axis, mean)| axis.mean = mean);
        (self.moves, self.readings) = (turn.times(&self.moves), turn.times(&self.readings));
    }

    /// Moves the base to its centre, and returns the log-likelihood there.
    fn move_base(&self, reader: &mut Reader) -> Option<f64> {
        self.states.iter().zip(self.centre()).for_each(|(&d, centre)| reader.settle(d, centre));
        Some(reader.changed(1, &[])?[0])
    }

    /// The factor that gives each axis its law, where the states have the `law` that it began with.
    fn factor(&self, law: &Law) -> Factor {
        let mut factor = Factor::flat(law.mean.clone());
        for (axis, reading) in self.axes.iter().zip(self.readings.rows()) {
            let precision = (1.0 / (axis.sd * axis.sd) - 1.0).max(AXES.least_precision);
            let (mut row, root) = (vec![0.0; law.dim()], precision.sqrt());
            self.states.iter().zip(reading).for_each(|(&d, reading)| row[d] = root * reading);
            factor.rows.push(&row);
            factor.targets.push(axis.mean * (1.0 + precision) / root);
        }
        factor
    }
}
