//! Standard errors where the likelihood is noisy.
//!
//! A curvature that is only roughly right still shows how the others follow each parameter along
//! its profile. The model's own fall in that direction then gives the standard error, and an error
//! in the direction changes it only at second order. That takes two heights for each colour.

use super::curvature::Curvature;
use super::layout::Member;
use super::step::longest;
use super::terrain::{Ground, Position, Terrain};
use crate::error::Result;
use crate::tuning::tuning;

tuning! {
    /// They change only the standard errors.
    const ERRORS;

    /// The fall that is aimed at is this many sds of a height, within these limits.
    fall_per_noise: f64 = 8.0,
    falls: [f64; 2] = [0.25, 4.5],
    /// A fall that is off by more than this factor is taken again, at most this often.
    off: f64 = 2.5,
    most_retakes: usize = 2,
    /// The least curvature that steers, in a coordinate's units.
    least_curvature: f64 = 0.05,
    /// A fall is measured if it is above the first of these, and this many sds of a height.
    /// Otherwise the parameter is flat if the fall is surely below the second, as far out as it may
    /// go.
    no_fall: f64 = 0.02,
    flat_fall: f64 = 0.5,
    noise_sds: f64 = 2.5,
}

/// One parameter's way along its profile.
struct Reach {
    member: Member,
    /// The coordinates that move, and by how much in one length.
    moved: Vec<(usize, f64)>,
    length: f64,
    longest: f64,
    /// The sd of its heights, and their mean fall once it is known.
    noise: f64,
    fall: Option<f64>,
}

impl Reach {
    fn aim(&self) -> f64 {
        (ERRORS.fall_per_noise * self.noise).clamp(ERRORS.falls[0], ERRORS.falls[1])
    }

    /// Forgets a fall that is far from its aim, if another length can do better.
    fn retake(&mut self) {
        let Some(share) = self.fall.map(|fall| fall / self.aim()) else { return };
        if share > ERRORS.off || (share < 1.0 / ERRORS.off && self.length < self.longest) {
            let factor = share.clamp(ERRORS.off.powi(-2), ERRORS.off.powi(4)).sqrt();
            (self.length, self.fall) = ((self.length / factor).min(self.longest), None);
        }
    }

    /// Its coordinate's standard error, which is infinite if it is flat and 0 if it is unknown.
    fn error(&self) -> f64 {
        let own = self.moved.iter().find(|it| it.0 == self.member.index).map_or(0.0, |it| it.1);
        match self.fall.unwrap_or(f64::INFINITY) {
            fall if fall > ERRORS.off * ERRORS.falls[1] => 0.0,
            fall if fall > ERRORS.no_fall + ERRORS.noise_sds * self.noise => {
                self.length * own.abs() / (2.0 * fall).sqrt()
            }
            fall if self.length == self.longest
                && fall + ERRORS.noise_sds * self.noise < ERRORS.flat_fall =>
            {
                f64::INFINITY
            }
            _ => 0.0,
        }
    }
}

/// The standard error of each coordinate at a `top`, or 0 if the `curvature` holds it or the
/// `noise` hides it. That is a height's sd.
pub(super) fn measure(
    terrain: &Terrain,
    (ground, noise): (&Ground, f64),
    (top, curvature): (&[f64], &Curvature),
) -> Result<Vec<f64>> {
    let (layout, units) = (&curvature.layout, terrain.units(top, curvature));
    let least: Vec<f64> = units.iter().map(|unit| ERRORS.least_curvature / (unit * unit)).collect();
    let frame = curvature.frame(&least);
    let of_colour = |(colour, direction): (usize, Vec<f64>)| -> Vec<Reach> {
        let offset = frame.offset(&direction);
        let reach = |member: Member| {
            let indices =
                member.group.map_or_else(|| (0..top.len()).collect(), |it| layout.own[it].clone());
            let [step, units] =
                [&offset, &units].map(|all| Vec::from_iter(indices.iter().map(|&d| all[d])));
            let (longest, noise) = (longest(&step, &units), layout.noise_for(member, noise));
            let moved = indices.into_iter().zip(step).collect();
            let reach = Reach { member, moved, length: 0.0, longest, noise, fall: None };
            Reach { length: (2.0 * reach.aim()).sqrt().min(longest), ..reach }
        };
        layout.members(colour).map(reach).collect()
    };
    let mut colours: Vec<_> =
        frame.profile_directions().into_iter().enumerate().map(of_colour).collect();
    let centre = terrain.heights((ground, layout), &[top.to_vec()])?.remove(0);
    for pass in 0..=ERRORS.most_retakes {
        colours.iter_mut().flatten().filter(|_| pass > 0).for_each(Reach::retake);
        let mut open: Vec<&mut Vec<Reach>> =
            colours.iter_mut().filter(|it| it.iter().any(|reach| reach.fall.is_none())).collect();
        let points: Vec<Position> = open.iter().flat_map(|it| sides(terrain, top, it)).collect();
        let (heights, variance) = terrain.heights_with_variance((ground, layout), &points)?;
        for (reaches, sides) in open.iter_mut().zip(heights.chunks(2)) {
            for reach in reaches.iter_mut() {
                let [top, first, second] =
                    [&centre, &sides[0], &sides[1]].map(|it| reach.member.part_of(it));
                reach.fall = Some(top - 0.5 * (first + second));
                reach.noise = layout.noise_for(reach.member, variance.sqrt());
            }
        }
    }
    let mut errors = vec![0.0; top.len()];
    colours.iter().flatten().for_each(|reach| errors[reach.member.index] = reach.error());
    Ok(errors)
}

fn sides(terrain: &Terrain, top: &[f64], reaches: &[Reach]) -> [Position; 2] {
    let mut step = vec![0.0; top.len()];
    for reach in reaches {
        reach.moved.iter().for_each(|&(d, change)| step[d] = reach.length * change);
    }
    [1.0, -1.0].map(|sign| terrain.moved(top, &step, sign))
}
