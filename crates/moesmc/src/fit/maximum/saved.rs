//! A search's checkpoint, which is all in the header of its envelope.
//!
//! It holds no stream, since those are keyed by the step, and no plan, since that is learned again
//! at its anchor. The checks of the top are made again too.

use super::climb::{Climb, Status};
use super::curvature::Curvature;
use super::layout::Layout;
use super::on_model::Effort;
use super::on_twin::{Memory, Place};
use super::outcome::Profile;
use super::race::Race;
use crate::checkpoint::envelope::{Refusal, SEARCH, malformed};
use crate::error::Result;
use crate::fit::ascent::Secants;
use crate::identity::{Identity, read_mismatch, write_identity};
use moesmc_core::codec::{Decoder, Encoder};
use moesmc_core::linalg::Matrix;
use std::path::Path;

/// A status is stored as its place here.
const STATUSES: [Status; 5] =
    [Status::Unplaced, Status::OnTwin, Status::OnModel, Status::Arrived, Status::Dropped];

fn write_pair(encoder: &mut Encoder, pair: &[Vec<f64>; 2]) {
    pair.iter().for_each(|vector| encoder.floats(vector));
}

fn write_effort(encoder: &mut Encoder, effort: &Effort) {
    let Effort { variance, row_variance, loss, work, particle_work, .. } = *effort;
    encoder.count(effort.particles);
    encoder.floats(&[variance, row_variance, loss, work, particle_work]);
    encoder.word(effort.follows_twin.into());
    encoder.word(effort.wanders.into());
    encoder.word(effort.wants_plan.into());
    encoder.word(effort.is_leading.into());
    encoder.list(&effort.anchor, |encoder, anchor| encoder.floats(anchor));
    encoder.count(effort.calm);
}

fn write_climb(encoder: &mut Encoder, climb: &Climb) {
    encoder.count(STATUSES.iter().take_while(|&&status| status != climb.status).count());
    encoder.floats(&climb.origin);
    encoder.floats(&climb.place.position);
    climb.place.curvature.blocks.iter().for_each(|block| encoder.floats(block.values()));
    encoder.floats(&climb.on_twin);
    encoder.floats(&climb.on_model);
    encoder.word(climb.is_exact.into());
    encoder.list(climb.origin_height, Encoder::float);
    encoder.word(climb.was_misled.into());
    encoder.float(climb.twin_work);
    encoder.list(&climb.memory.secants.0, write_pair);
    encoder.list(&climb.memory.last, write_pair);
    write_effort(encoder, &climb.effort);
}

fn write_profile(encoder: &mut Encoder, profile: &Profile) {
    encoder.bytes(profile.name.as_bytes());
    encoder.list(&profile.points, |encoder, &(value, height)| encoder.floats(&[value, height]));
    profile.interval.iter().for_each(|&end| encoder.list(end, Encoder::float));
}

fn read_vector(decoder: &mut Decoder, len: usize) -> Option<Vec<f64>> {
    decoder.floats().filter(|vector| vector.len() == len)
}

fn read_effort(decoder: &mut Decoder, dim: usize) -> Option<Effort> {
    let particles = decoder.count().filter(|&particles| Effort::may_have(particles))?;
    let [variance, row_variance, loss, work, particle_work] = decoder.array()?;
    Some(Effort {
        particles,
        variance,
        row_variance,
        follows_twin: decoder.flag()?,
        wanders: decoder.flag()?,
        wants_plan: decoder.flag()?,
        is_leading: decoder.flag()?,
        anchor: decoder.optional(|decoder| read_vector(decoder, dim))?,
        plan: None,
        calm: decoder.count()?,
        loss,
        work,
        particle_work,
    })
}

fn read_place(decoder: &mut Decoder, layout: &Layout) -> Option<Place> {
    let (position, mut curvature) =
        (read_vector(decoder, layout.dim)?, Curvature::zero(layout.clone()));
    for block in &mut curvature.blocks {
        let (size, values) = (block.width(), read_vector(decoder, block.values().len())?);
        *block = Matrix::from_fn(size, size, |i, j| values[i * size + j]);
    }
    Some(Place { position, curvature })
}

fn read_climb(decoder: &mut Decoder, layout: &Layout) -> Option<Climb> {
    let dim = layout.dim;
    let pair =
        |decoder: &mut Decoder| Some([read_vector(decoder, dim)?, read_vector(decoder, dim)?]);
    Some(Climb {
        status: *STATUSES.get(decoder.count()?)?,
        origin: read_vector(decoder, dim)?,
        place: read_place(decoder, layout)?,
        on_twin: decoder.floats()?,
        on_model: decoder.floats()?,
        is_exact: decoder.flag()?,
        origin_height: decoder.optional(Decoder::float)?,
        was_misled: decoder.flag()?,
        twin_work: decoder.float()?,
        memory: Memory { secants: Secants(decoder.list(pair)?), last: decoder.optional(pair)? },
        effort: read_effort(decoder, dim)?,
    })
}

fn read_profile(decoder: &mut Decoder) -> Option<Profile> {
    Some(Profile {
        name: decoder.text()?.to_owned(),
        points: decoder.list(|decoder| decoder.array().map(|[value, height]| (value, height)))?,
        interval: [decoder.optional(Decoder::float)?, decoder.optional(Decoder::float)?],
    })
}

impl Race {
    pub fn save(&self, path: &Path, identity: Identity) -> Result<()> {
        let encoder = &mut Encoder::default();
        write_identity(encoder, identity);
        encoder.list(&self.owners, |encoder, &owner| encoder.list(owner, Encoder::count));
        encoder.list(&self.climbs, write_climb);
        encoder.list(self.leader, Encoder::count);
        encoder.count(self.restarts);
        encoder.list(&self.profiles, write_profile);
        SEARCH.save(path, &encoder.0, |_| Ok(()))
    }

    /// The one at `path`, if it has this `identity`, and so the shape of this one on so many
    /// `series`.
    pub fn resumed(&self, path: &Path, identity: Identity, series: usize) -> Result<Self> {
        SEARCH.open(path, |_, header, _| {
            let decoder = &mut Decoder(header);
            match read_mismatch(decoder, identity).ok_or_else(malformed)? {
                Some(reason) => Err(Refusal::Reason(reason)),
                None => self.read(decoder, series).ok_or_else(malformed),
            }
        })
    }

    fn read(&self, decoder: &mut Decoder, series: usize) -> Option<Self> {
        let below =
            |end: usize| move |decoder: &mut Decoder| decoder.count().filter(|&it| it < end);
        let owners = decoder.list(|decoder| decoder.optional(below(series)))?;
        (owners.len() == self.owners.len()).then_some(())?;
        let layout = Layout::new(&owners, series);
        let climbs = decoder.list(|decoder| read_climb(decoder, &layout))?;
        (climbs.len() == self.climbs.len()).then_some(())?;
        Some(Self {
            leader: decoder.optional(below(climbs.len()))?,
            restarts: decoder.count()?,
            profiles: decoder.list(read_profile)?,
            owners,
            climbs,
        })
    }
}
