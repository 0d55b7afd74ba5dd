//! Whole model files that are put together at random. `PROPTEST_CASES` runs more of them.

use crate::support::cases;
use moesmc::jobs::Problem;
use moesmc::{Context, Error, ModelFile, Rng};
use proptest::prelude::*;
use proptest::sample::select;

const LEAVES: &[&str] = &[
    "x", "n", "a", "v", "v[k]", "v[n]", "k", "t", "y", "inf", "-inf", "0", "1", "2", "0.5", "-1",
    "1e-300", "1e300", "1e9", "40",
];
/// Each `@` stands for an expression.
const CALLS: &[&str] = &[
    "half_normal(@)",
    "laplace(@, @)",
    "weibull(@, @)",
    "inverse_gamma(@, @)",
    "beta_binomial(@, @, @)",
    "gamma_noise(@, @)",
    "normal(@, @)",
    "gamma(@, @)",
    "beta(@, @)",
    "student_t(@, @, @)",
    "poisson(@)",
    "binomial(@, @)",
    "negative_binomial(@, @)",
    "bernoulli(@)",
    "von_mises(@, @)",
    "truncated(@, @, @)",
    "truncated(@, @, inf)",
    "truncated(gamma(@, 1), @, @)",
    "truncated(poisson(@), @, inf)",
    "truncated(beta(@, @), 0.1, @)",
    "floored(@, @)",
    "log_density(@, @)",
    "periodic_spline(@, v)",
    "periodic_spline(@, @, @)",
    "multinomial(@, @)",
    "multinomial(@, @, @)",
    "dirichlet(@)",
    "dirichlet(@, @)",
    "categorical(@, @)",
    "min(@, @)",
    "max(@, @)",
    "round(@)",
    "if(@, @, @)",
    "sum(k, @)",
    "@ + @",
    "@ * @",
    "-@",
    "truncated(@",
];
const KEYS: &[&str] = &["y", "n", "a", "v", "y, z", "v[k]", "y[k]", "v_1, v_2", "w[k, 2]"];

fn expressions() -> impl Strategy<Value = String> {
    select(LEAVES).prop_map(String::from).prop_recursive(3, 12, 3, |inner| {
        (select(CALLS), [inner.clone(), inner.clone(), inner]).prop_map(|(call, arguments)| {
            arguments.iter().fold(call.to_owned(), |call, it| call.replacen('@', it, 1))
        })
    })
}

/// A sound file, with one more line in one of its sections.
fn file(section: usize, line: &str) -> String {
    let sections = [
        "[parameters]\na = 2\nv = [1, 3]",
        "[priors]",
        "[panel]",
        "[initial]\nx = 'normal(0, 1)'\nn = 1",
        "[transition]\nn = 'poisson(2)'",
        "[observation]\nseen = 'normal(x, 1)'",
    ];
    let with_line = |(k, text): (usize, &&str)| {
        let is_moved = text.contains("transition") && !line.starts_with("'x'");
        let rest = if is_moved { "x = 'x'\n" } else { "" };
        format!("{text}\n{rest}{}\n", if k == section { line } else { "" })
    };
    "[sizes]\nk = 2\n".to_owned() + &sections.iter().enumerate().map(with_line).collect::<String>()
}

fn case_count() -> u32 {
    std::env::var("PROPTEST_CASES").map_or(6000, |count| count.parse().unwrap())
}

proptest! {
    #![proptest_config(cases(case_count()))]

    #[test]
    fn any_file_runs_or_is_refused_at_a_place(
        section in select(&[0, 1, 1, 2, 3, 4, 4, 5, 5, 5][..]),
        key in select(KEYS),
        text in expressions(),
    ) {
        let key = if section == 4 && key == "y" { "x" } else { key };
        let source = file(section, &format!("'{key}' = '{text}'"));
        let parsed = ModelFile::parse("m", &source);
        match parsed.and_then(|file| Ok((file.build(&[])?, Problem::from(file)))) {
            Ok((model, problem)) => {
                let (names, mut state) = (model.describe(), [0.5, 1.0]);
                let covariates = vec![2.0; names.covariate_names().len()];
                let (at, rng) = (Context::new(1, &covariates), &mut Rng::new(1));
                model.sample_transition(at, &[0.5, 1.0], rng, &mut state);
                let drawn = model.observer().unwrap().sample_observation(at, &[0.5, 1.0], rng);
                prop_assert_eq!(drawn.len(), names.observation_names().len());
                model.log_likelihood(at, &state, &drawn);
                _ = problem.prior(key, &text).map(|problem| problem.priors());
            }
            Err(Error::ModelFile { line, .. }) => prop_assert!(line <= source.lines().count()),
            Err(other) => prop_assert!(false, "{other}"),
        }
    }
}
