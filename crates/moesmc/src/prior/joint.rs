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
        let mut log_prior = 0.0;
        for block in &self.blocks {
            for &k in block {
                let read = |source: &Source| match *source {
                    Source::Free(other) => values[other],
                    Source::Fixed(value) => value,
                };
                let prior =
                    Conditional::new(&self.list[k], self.sources[k].iter().map(read).collect());
                position[k] = choose(k, &prior);
                let (value, log) = prior.at(position[k]);
                (values[k], log_prior) = (value, log_prior + log);
            }
            if block.len() > 1 {
                let sum: f64 = block.iter().map(|&k| values[k]).sum();
                block.iter().for_each(|&k| values[k] /= sum);
            }
        }
        let log_prior = if log_prior.is_finite() { log_prior } else { f64::NEG_INFINITY };
        Placed { position, values, log_prior }
    }

    /// The coordinates of a draw.
    pub fn draw(&self, rng: &mut Rng) -> Vec<f64> {
        self.place(|_, prior| prior.draw_coordinate(rng)).position
    }

    /// A first step size for each coordinate, at typical values of those that it reads.
    pub fn first_steps(&self, rng: &mut Rng) -> Vec<f64> {
        let mut steps = vec![0.0; self.len()];
        self.place(|k, prior| {
            let (centre, step) = prior.centre_and_step(rng);
            steps[k] = step;
            prior.own_coordinate().unwrap_or(centre)
        });
        steps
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
    fn a_circle_and_an_unknown_name_are_refused() {
        let error = |written| Priors::new(&priors(written)).err().unwrap().to_string();
        assert!(error(&[("a", "normal(b, 1)"), ("b", "normal(a, 1)")]).contains("and so itself"));
        assert!(error(&[("a", "normal(c, 1)")]).contains("reads 'c', which has no prior"));
    }
}
