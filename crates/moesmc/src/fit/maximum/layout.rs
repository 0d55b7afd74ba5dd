//! Which parameters each series of a panel depends on.
//!
//! A parameter that belongs to one unit changes only that unit's rows. So one of each unit can be
//! changed at once, and a single pass over the panel tells what each did. The parameters that are
//! changed together are a *colour*. A shared parameter is a colour by itself.

use crate::likelihood::rowwise::Rows;

/// The rows come in *groups*: each series if any has its own parameters, and otherwise one of all.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Layout {
    /// The number of all the parameters, with any that are held.
    pub dim: usize,
    pub shared: Vec<usize>,
    /// Those of each group.
    pub own: Vec<Vec<usize>>,
    /// The most that a group has.
    slots: usize,
}

/// One parameter of a colour.
#[derive(Clone, Copy)]
pub(super) struct Member {
    pub index: usize,
    /// The group that it belongs to, unless it is shared.
    pub group: Option<usize>,
}

impl Member {
    /// The sum of what it has a part in, of a number for each group.
    pub fn part_of(self, by_group: &[f64]) -> f64 {
        self.group.map_or_else(|| by_group.iter().sum(), |group| by_group[group])
    }
}

impl Layout {
    /// From each parameter's `owner` among so many series.
    pub fn new(owners: &[Option<usize>], series: usize) -> Self {
        let groups = if owners.iter().any(Option::is_some) { series } else { 1 };
        let (mut shared, mut own) = (Vec::new(), vec![Vec::new(); groups]);
        for (index, owner) in owners.iter().enumerate() {
            owner.map_or(&mut shared, |group| &mut own[group]).push(index);
        }
        Self::of(owners.len(), shared, own)
    }

    fn of(dim: usize, shared: Vec<usize>, own: Vec<Vec<usize>>) -> Self {
        Self { dim, shared, slots: own.iter().map(Vec::len).max().unwrap_or(0), own }
    }

    /// The same groups, without the parameters that are held.
    pub fn without(&self, is_held: impl Fn(usize) -> bool) -> Self {
        let kept = |all: &Vec<usize>| all.iter().copied().filter(|&d| !is_held(d)).collect();
        Self::of(self.dim, kept(&self.shared), self.own.iter().map(kept).collect())
    }

    pub fn groups(&self) -> usize {
        self.own.len()
    }

    /// Whether any group has a parameter of its own.
    pub fn has_own(&self) -> bool {
        self.slots > 0
    }

    /// Those of the groups' own parameters come first.
    pub fn colours(&self) -> usize {
        self.slots + self.shared.len()
    }

    pub fn is_shared(&self, colour: usize) -> bool {
        colour >= self.slots
    }

    pub fn members(&self, colour: usize) -> impl Iterator<Item = Member> {
        let shared = colour.checked_sub(self.slots).map(|k| self.shared[k]);
        let groups = if shared.is_some() { &[] } else { &self.own[..] };
        let own = groups.iter().enumerate().filter_map(move |(group, own)| {
            own.get(colour).map(|&index| Member { index, group: Some(group) })
        });
        own.chain(shared.map(|index| Member { index, group: None }))
    }

    /// About the sd of a `member`'s part of a height, whose whole has this `noise`.
    pub fn noise_for(&self, member: Member, noise: f64) -> f64 {
        member.group.map_or(noise, |_| noise / (self.groups() as f64).sqrt())
    }

    /// The parameters that a `group` depends on: its own, and then the shared ones.
    pub fn local(&self, group: usize) -> Vec<usize> {
        [&self.own[group][..], &self.shared].concat()
    }

    /// The colours of those.
    pub fn local_colours(&self, group: usize) -> Vec<usize> {
        (0..self.own[group].len()).chain(self.slots..self.colours()).collect()
    }

    /// `length` for each parameter of these `colours`, and 0 for the others.
    pub fn along(&self, colours: &[usize], length: f64) -> Vec<f64> {
        let mut vector = vec![0.0; self.dim];
        colours.iter().flat_map(|&it| self.members(it)).for_each(|it| vector[it.index] = length);
        vector
    }

    /// The `rows` of each series, as those of each group.
    pub fn grouped(&self, rows: Rows) -> Rows {
        if self.groups() == 1 { Rows { parts: vec![rows.parts.concat()], ..rows } } else { rows }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_colour_has_at_most_one_parameter_of_each_series() {
        let layout = Layout::new(&[Some(1), None, Some(0), Some(1)], 3);
        assert_eq!((layout.groups(), layout.colours()), (3, 3));
        assert_eq!(layout.along(&[0], 1.0), [1.0, 0.0, 1.0, 0.0]);
        assert_eq!((layout.local(0), layout.local_colours(0)), (vec![2, 1], vec![0, 2]));
        assert_eq!(layout.without(|d| d == 0).colours(), 2);
        assert_eq!(Layout::new(&[None, None], 3).groups(), 1);
    }
}
