//! `moesmc reproduce`: section 6 of Cornebise, Moulines and Olsson.

mod exact;
mod experiment;
mod figures;
mod weights;

use crate::arguments;
use crate::arguments::values::{Example, word};
use crate::console;
use exact::Exact;
use experiment::{ANCESTORS, Experiment, MULTIPLIER_SIZES, TABLE_DRAWS};
use moesmc::adapt::{AdaptedProposal, Adjustment};
use moesmc::jobs::JobResult;
use moesmc_io::front;
use serde_json::json;
use weights::Weights;

/// The weights of each kernel on the experiment's ancestors, and the fits behind them.
struct Findings {
    prior: Weights,
    optimal: Weights,
    after_one: Weights,
    adapted: Weights,
    with_multipliers: Weights,
    exact_prior: Weights,
    exact_optimal: Weights,
    /// The start, and then each iteration's fit.
    fits: Vec<AdaptedProposal>,
}

impl Findings {
    fn new(experiment: &Experiment) -> JobResult<Self> {
        let exact = Exact::new(experiment.example);
        let weights = |proposal| {
            experiment.draw(proposal, TABLE_DRAWS).map(|moved| Weights::new(moved.sample.weights()))
        };
        let (fits, adapted) = experiment.adapt(&experiment.sizes.adaptation(), |_| true)?;
        let learned = experiment
            .adapt(&MULTIPLIER_SIZES.adaptation().multipliers(Adjustment::Learned), |_| false)?
            .1;
        Ok(Self {
            prior: weights(None)?,
            optimal: Weights::new(
                experiment
                    .ancestors
                    .states()
                    .outer_iter()
                    .map(|x| exact.best_multiplier([x[0], x[1]])),
            ),
            after_one: weights(Some(&fits[1].1))?,
            adapted: weights(Some(&adapted))?,
            with_multipliers: weights(Some(&learned))?,
            exact_prior: exact.prior(|x| experiment.likelihood(x)),
            exact_optimal: exact.optimal(),
            fits: fits.into_iter().map(|fit| fit.1).collect(),
        })
    }

    /// Each kernel's key, name and weights, with its exact ones where they are known.
    fn kernels(&self) -> [(&str, &str, &Weights, Option<&Weights>); 4] {
        [
            ("prior", "prior", &self.prior, Some(&self.exact_prior)),
            ("optimal", "optimal, a = 1", &self.optimal, Some(&self.exact_optimal)),
            ("adapted", "adapted, a = 1", &self.adapted, None),
            ("adapted_multipliers", "adapted, learned a", &self.with_multipliers, None),
        ]
    }

    /// The paper's figures: what each is, its value there, ours, and the exact one. For an adapted
    /// kernel the last is the optimal kernel's, which is the best that it can reach.
    fn claims(&self, example: Example) -> Vec<(String, f64, f64, f64)> {
        let carrying = |kernel: &str, mass: f64, paper: f64, ours: &Weights, exact: &Weights| {
            (
                format!("{kernel}: particles that carry {:.0}% of the mass", 100.0 * mass),
                paper,
                ours.share_carrying(mass),
                exact.share_carrying(mass),
            )
        };
        let prior = |mass, paper| carrying("prior", mass, paper, &self.prior, &self.exact_prior);
        let after_one = |mass, paper| {
            carrying("one iteration", mass, paper, &self.after_one, &self.exact_optimal)
        };
        let null = |paper| {
            (
                "prior: particles of null weight".to_owned(),
                paper,
                self.prior.null_share(),
                self.exact_prior.null_share(),
            )
        };
        let halving = |name: &str, ours: &Weights| {
            let exact = self.exact_optimal.divergence() / self.exact_prior.divergence();
            (
                format!("{name}: KLD as a share of the prior's"),
                0.5,
                ours.divergence() / self.prior.divergence(),
                exact,
            )
        };
        match example {
            Example::Switching => vec![
                null(0.5),
                prior(0.8, 0.25),
                prior(0.99, 0.4),
                after_one(0.8, 0.4),
                after_one(0.99, 0.55),
            ],
            Example::Bessel => vec![
                null(0.8),
                prior(0.9, 0.15),
                after_one(0.9, 0.7),
                carrying("adapted", 0.9, 0.8, &self.adapted, &self.exact_optimal),
            ],
            Example::Tobit => {
                vec![halving("optimal", &self.optimal), halving("adapted", &self.adapted)]
            }
        }
    }

    fn text(&self, experiment: &Experiment) -> String {
        let facts = front::facts(&[
            (
                "example",
                format!(
                    "{}, y = {:?}, {ANCESTORS} ancestors, seed {}",
                    word(&experiment.example),
                    experiment.observation,
                    experiment.seed
                ),
            ),
            ("a = 1", format!("{} (the paper gives {})", experiment.sizes, experiment.from_paper)),
            ("learned a", MULTIPLIER_SIZES.to_string()),
            ("figures", format!("from {TABLE_DRAWS} fresh draws; exact ones by quadrature")),
        ]);
        let mut kernels =
            vec![["kernel", "KLD", "exact", "relative ESS", "exact"].map(String::from).to_vec()];
        for (_, name, ours, exact) in self.kernels() {
            let pair = |figure: fn(&Weights) -> f64| {
                [Some(ours), exact].map(|weights| {
                    weights.map_or("-".into(), |weights| format!("{:.3}", figure(weights)))
                })
            };
            kernels.push(
                [name.to_owned()]
                    .into_iter()
                    .chain(pair(Weights::divergence))
                    .chain(pair(Weights::relative_ess))
                    .collect(),
            );
        }
        let mut claims = vec![["claim", "paper", "ours", "exact"].map(String::from).to_vec()];
        for (claim, paper, ours, exact) in self.claims(experiment.example) {
            claims.push(vec![
                claim,
                format!("{:.0}%", 100.0 * paper),
                format!("{:.1}%", 100.0 * ours),
                format!("{:.1}%", 100.0 * exact),
            ]);
        }
        let remark = "For an adapted kernel, 'exact' is the optimal kernel's figure: the best \
                      that it can reach with a = 1.";
        format!("{facts}\n{}\n{}\n{remark}\n", front::table(&kernels), front::table(&claims))
    }

    fn json(&self, experiment: &Experiment) -> serde_json::Value {
        let mut value = json!({ "example": word(&experiment.example), "seed": experiment.seed });
        for (key, _, ours, exact) in self.kernels() {
            value[key] = json!({ "kld": ours.divergence(), "relative_ess": ours.relative_ess() });
            if let Some(exact) = exact {
                (value[key]["exact_kld"], value[key]["exact_relative_ess"]) =
                    (exact.divergence().into(), exact.relative_ess().into());
            }
        }
        let mut claims = Vec::new();
        for (claim, paper, ours, exact) in self.claims(experiment.example) {
            claims.push(json!({ "claim": claim, "paper": paper, "ours": ours, "exact": exact }));
        }
        value["claims"] = claims.into();
        value
    }
}

pub fn run(arguments: &arguments::Reproduce) -> JobResult<()> {
    let experiment = Experiment::new(arguments.example, arguments.seed)?;
    let findings = Findings::new(&experiment)?;
    if let Some(folder) = &arguments.out {
        figures::write_all(folder, &experiment, &findings)?;
    }
    if arguments.json {
        console::print_json(&findings.json(&experiment))
    } else {
        console::print(&findings.text(&experiment))
    }
}
