//! The joint prior of a fit's parameters, on unbounded coordinates.
//!
//! A parameter's value follows from its own coordinate and from the values that its prior reads. So
//! the map is triangular, and the density of the coordinates is the product of each one's.

use super::Prior;
use super::conditional::Conditional;
use crate::error::{Error, Result, require};
use moesmc_core::Rng;
use moesmc_lang::{Circle, in_order_of_need, suggest};
use std::collections::HashMap;

/// Where a value that a prior reads comes from.
#[derive(Clone, Copy)]
enum Source {
    Free(usize),
    Fixed(f64),
}

pub(crate) struct Priors<'a> {
    list: &'a [Prior],
    sources: Vec<Vec<Source>>,
    /// The parameters that are settled together, after those that they read: one, or all of a
    /// `dirichlet`.
    blocks: Vec<Vec<usize>>,
}

/// A point's coordinates, its values, and the log of the prior's density of the first.
pub(crate) struct Placed {
    pub position: Vec<f64>,
    pub values: Vec<f64>,
    pub log_prior: f64,
    /// Each parameter's part of that.
    pub logs: Vec<f64>,
}

fn refuse<T>(prior: &Prior, reason: String) -> Result<T> {
    Err(Error::invalid(format!("the prior of {}", prior.name), reason))
}

impl<'a> Priors<'a> {
    pub fn new(list: &'a [Prior]) -> Result<Self> {
        require(!list.is_empty(), "the number of priors", "at least 1", 0)?;
        let mut places = HashMap::new();
        for (k, prior) in list.iter().enumerate() {
            if places.insert(prior.name(), k).is_some() {
                return Err(Error::invalid(&prior.name, "has two priors; give it one"));
            }
        }
        let sources_of = |prior: &Prior| {
            let source = |(name, value): &(String, Option<f64>)| match (places.get(&**name), value)
            {
                (Some(&k), _) => Ok(Source::Free(k)),
                (None, Some(value)) => Ok(Source::Fixed(*value)),
                (None, None) => {
                    let choices = suggest(name, list.iter().map(Prior::name));
                    refuse(prior, format!("reads '{name}', which has no prior; {choices}"))
                }
            };
            prior.reads.iter().map(source).collect()
        };
        let block_of = |(k, prior): (usize, &Prior)| {
            let member = |name: &String| match places.get(&**name) {
                Some(&other) if list[other].shares == prior.shares => Ok(other),
                _ => refuse(prior, format!("is a dirichlet, which '{name}' must then have too")),
            };
            if prior.shares.is_empty() {
                Ok(vec![k])
            } else {
                prior.shares.iter().map(member).collect()
            }
        };
        let sources: Vec<Vec<Source>> = list.iter().map(sources_of).collect::<Result<_>>()?;
        let blocks: Vec<Vec<usize>> =
            list.iter().enumerate().map(block_of).collect::<Result<_>>()?;

        // A block goes by its first member, all of whose members read the same.
        let needs = |k: usize| {
            let leader = |source: &Source| match *source {
                Source::Free(other) => Some(blocks[other][0]),
                Source::Fixed(_) => None,
            };
            sources[k].iter().filter_map(leader).collect()
        };
        let order = in_order_of_need(list.len(), needs)
            .or_else(|Circle { from, to }| refuse(&list[from], Circle::words(&list[to].name)))?;
        let leaders = order.into_iter().filter(|&k| blocks[k][0] == k);
        Ok(Self { list, blocks: leaders.map(|k| blocks[k].clone()).collect(), sources })
    }

    pub fn len(&self) -> usize {
        self.list.len()
    }

    pub fn names(&self) -> Vec<String> {
        self.list.iter().map(|prior| prior.name.clone()).collect()
    }

    /// What tells it from another. Checkpoints store this.
    pub fn identity(&self) -> String {
        let of_prior = |(prior, sources): (&Prior, &Vec<Source>)| {
            let fixed = prior.reads.iter().zip(sources).map(|((name, _), source)| match source {
                Source::Fixed(value) => format!(" at {name}={value}"),
                Source::Free(_) => String::new(),
            });
            format!("{prior}{}", fixed.collect::<String>())
        };
        self.list.iter().zip(&self.sources).map(of_prior).collect::<Vec<_>>().join(", ")
    }

    /// The point at which `choose` puts each parameter, given its number and its prior there.
    pub fn place(&self, mut choose: impl FnMut(usize, &Conditional) -> f64) -> Placed {
        let (mut position, mut values) = (vec![0.0; self.len()], vec![0.0; self.len()]);
        let mut logs = vec![0.0; self.len()];
        for block in &self.blocks {
            for &k in block {
                let read = |source: &Source| match *source {
                    Source::Free(other) => values[other],
                    Source::Fixed(value) => value,
                };
                let prior =
                    Conditional::new(&self.list[k], self.sources[k].iter().map(read).collect());
                position[k] = choose(k, &prior);
                (values[k], logs[k]) = prior.at(position[k]);
            }
            if block.len() > 1 {
                let sum: f64 = block.iter().map(|&k| values[k]).sum();
                block.iter().for_each(|&k| values[k] /= sum);
            }
        }
        logs.iter_mut().filter(|log| !log.is_finite()).for_each(|log| *log = f64::NEG_INFINITY);
        Placed { position, values, log_prior: logs.iter().sum(), logs }
    }

    /// The other free parameters that the value or the density of number `k` depends on.
    pub fn read_by(&self, k: usize) -> impl Iterator<Item = usize> {
        let read = self.sources[k].iter().filter_map(|source| match *source {
            Source::Free(other) => Some(other),
            Source::Fixed(_) => None,
        });
        let is_shared = !self.list[k].shares.is_empty();
        let block = self.blocks.iter().filter(move |block| is_shared && block.contains(&k));
        read.chain(block.flatten().copied())
    }

    /// The coordinates of a draw.
    pub fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        self.place(|_, prior| prior.draw_coordinate(rng)).position
    }

    /// Each parameter's own density on its `grid` of values, as a mean over so many `draws` of the
    /// others.
    pub fn marginals(&self, grids: &[Vec<f64>], draws: usize, rng: &mut Rng) -> Vec<Vec<f64>> {
        let mut sums: Vec<Vec<f64>> = grids.iter().map(|grid| vec![0.0; grid.len()]).collect();
        for _ in 0..draws {
            let Placed { position, values, .. } = self.place(|_, prior| prior.draw_coordinate(rng));
            self.place(|k, prior| {
                // A share x of a dirichlet is g / (g + r), for its own draw g and the others' r.
                let rest = prior.at(position[k]).0 * (1.0 - values[k]) / values[k];
                let density = |x: f64| match self.list[k].shares.len() {
                    0 => prior.density(x),
                    _ => prior.density(rest * x / (1.0 - x)) * rest / (1.0 - x).powi(2),
                };
                // `max` drops a NaN.
                let each = grids[k].iter().map(|&x| density(x).max(0.0) / draws as f64);
                sums[k].iter_mut().zip(each).for_each(|(sum, density)| *sum += density);
                position[k]
            });
        }
        sums
    }

    /// A typical point's coordinates, and a first step size for each there.
    pub fn typical(&self, rng: &mut Rng) -> (Vec<f64>, Vec<f64>) {
        let mut steps = vec![0.0; self.len()];
        let placed = self.place(|k, prior| {
            let (centre, step) = prior.centre_and_step(rng);
            steps[k] = step;
            prior.own_coordinate().unwrap_or(centre)
        });
        (placed.position, steps)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn priors(written: &[(&str, &str)]) -> Vec<Prior> {
        written.iter().map(|&(name, law)| Prior::new(name, law).unwrap()).collect()
    }

    #[test]
    fn a_bound_that_is_a_parameter_moves_the_value_and_keeps_the_density_whole() {
        let list = priors(&[("x", "uniform(0, top)"), ("top", "exponential(1)")]);
        let placed = Priors::new(&list).unwrap().place(|k, _| [0.0, libm::log(4.0)][k]);
        assert_eq!(placed.values, [2.0, 4.0]);
        // The logistic density at 0, and that of the log of an exponential value.
        let exact = libm::log(0.25) + libm::log(4.0) - 4.0;
        assert!((placed.log_prior - exact).abs() < 1e-12);
    }

    #[test]
    fn a_marginal_takes_in_what_its_prior_reads() {
        let list = priors(&[("x", "normal(mu, 3)"), ("mu", "normal(0, 4)")]);
        let grids = [vec![5.0], vec![4.0]];
        let found = Priors::new(&list).unwrap().marginals(&grids, 10_000, &mut Rng::new(1));
        let at_one_sd = libm::exp(crate::math::log_normal(1.0, 0.0, 1.0));
        // Each term of the first has an sd of under 0.05.
        assert!((found[0][0] - at_one_sd / 5.0).abs() < 4.0 * 0.05 / 100.0);
        assert!((found[1][0] - at_one_sd / 4.0).abs() < 1e-9);
    }

    #[test]
    fn a_circle_and_an_unknown_name_are_refused() {
        let error = |written| Priors::new(&priors(written)).err().unwrap().to_string();
        assert!(error(&[("a", "normal(b, 1)"), ("b", "normal(a, 1)")]).contains("and so itself"));
        assert!(error(&[("a", "normal(c, 1)")]).contains("reads 'c', which has no prior"));
    }
}
