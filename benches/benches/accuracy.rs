//! Accuracy per second: adapted filters beside the bootstrap filter.
//!
//! The equal-time gain is the log-likelihood's mean squared error times the seconds of a run,
//! bootstrap over adapted. Name `gains`, `experts` or `dimensions` to run one part. `models=a,b`,
//! `n=200,1000`, `seeds=101,102` (fresh series) and `seconds=2` (for each figure) narrow it.

use moesmc::{Choice, Filter, Proposal, Run, Series, Settings};
use moesmc_benches::problems::{Problem, names, problem};
use moesmc_benches::{heading, option, replicated, timed, wanted};
use moesmc_tests::{exact, model, rmse, simulate};

const SIZES: [usize; 4] = [200, 1000, 10_000, 100_000];
const LEAST_REPLICATES: u64 = 12;
const SECONDS: f64 = 10.0;

/// A proposal and the bootstrap filter, run in turn so that both meet the same load.
struct Comparison {
    errors: [f64; 2],
    time: f64,
    adapted: f64,
}

impl Comparison {
    fn new(problem: &Problem, proposal: Proposal, particles: usize) -> Self {
        let run = |proposal: &Proposal, replicate: u64| -> (Run, f64) {
            let settings = Settings::new().particles(particles).proposal(proposal.clone());
            let mut filter = Filter::new(&problem.model, &settings.replicate(replicate)).unwrap();
            timed(|| filter.run(&problem.series).unwrap())
        };
        let seconds = option("seconds").map_or(SECONDS, |given| given[0]);
        let pairs = replicated(LEAST_REPLICATES, seconds, |k| {
            [run(&Proposal::Bootstrap, k), run(&proposal, k)]
        });
        let logs = |side: usize| {
            pairs.iter().map(|pair| pair[side].0.log_likelihood).collect::<Vec<f64>>()
        };
        let seconds = |side: usize| pairs.iter().map(|pair| pair[side].1).sum::<f64>();
        let steps = pairs.iter().flat_map(|pair| &pair[1].0.steps);
        Self {
            errors: [0, 1].map(|side| rmse(&logs(side), problem.reference)),
            time: seconds(1) / seconds(0),
            adapted: steps.filter(|step| step.choice == Choice::Experts).count() as f64
                / (pairs.len() * problem.series.len()) as f64,
        }
    }

    fn print(&self, label: &str, particles: usize) {
        let Self { errors: [bootstrap, own], time, adapted } = self;
        let (share, gain) = (100.0 * adapted, (bootstrap / own).powi(2) / time);
        println!(
            "| {label} | {particles} | {bootstrap:.4} | {own:.4} | {time:.2} | {share:.0}% | \
             {gain:.2} |"
        );
    }
}

fn compare(problems: impl Iterator<Item = Problem>, proposal: Proposal, sizes: &[usize]) {
    heading(&[
        "Series",
        "N",
        "RMSE, bootstrap",
        "RMSE",
        "Time over bootstrap",
        "Steps adapted",
        "Gain",
    ]);
    for problem in problems {
        for particles in option("n").unwrap_or(sizes.to_vec()) {
            Comparison::new(&problem, proposal.clone(), particles).print(&problem.label, particles);
        }
    }
}

fn chosen() -> impl Iterator<Item = Problem> {
    let models: Vec<String> = option("models").unwrap_or(names().map(String::from).collect());
    let seeds =
        || option("seeds").map_or(vec![None], |seeds| seeds.into_iter().map(Some).collect());
    models
        .into_iter()
        .flat_map(move |name| seeds().into_iter().map(move |seed| problem(&name, seed)))
}

fn linear_gaussian(dim: u32) -> Problem {
    let parameters = [("dim", f64::from(dim))];
    let model = model("linear-gaussian", &parameters);
    let data = simulate(&model, 50, 101);
    let reference = exact::log_likelihood("linear-gaussian", &parameters, &data);
    Problem {
        label: format!("linear-gaussian, dim {dim}"),
        model: model.into(),
        series: Series::from(data),
        reference,
    }
}

fn main() {
    if wanted("gains") {
        compare(chosen(), Proposal::Auto, &SIZES);
    }
    if wanted("experts") {
        compare(chosen(), Proposal::Experts, &[10_000]);
    }
    if wanted("dimensions") {
        compare([10, 20, 40, 80].into_iter().map(linear_gaussian), Proposal::Auto, &[10_000]);
    }
}
