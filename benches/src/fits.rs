//! The problems that fitting is measured on.

use crate::problems::{DATA, in_folder};
use moesmc::jobs::Problem;
use moesmc::{ModelFile, Rng, Series};
use moesmc_tests::{example, model, simulate};

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples");
const OPEN: f64 = f64::INFINITY;
/// The prior of a chance or a share.
pub const UNIT: &str = "uniform(0, 1)";

/// The names that [`posterior`] knows.
pub const POSTERIORS: [&str; 12] = [
    "gompertz",
    "sir",
    "rain",
    "volatility",
    "tracking_velocity",
    "regimes",
    "growth",
    "regression",
    "factor",
    "switching",
    "co2",
    "firms",
];

/// A `problem` with these `laws`, each beside its parameter's name.
pub fn with_priors(problem: Problem, laws: &[(&str, &str)]) -> Problem {
    laws.iter().fold(problem, |problem, (name, law)| problem.prior(name, law).unwrap())
}

fn problem(name: &str) -> Problem {
    let of_example =
        |series: Series| Problem::open(&format!("{EXAMPLES}/{name}.toml")).unwrap().data(series);
    match name {
        "rain" => of_example(example("seattle_rain").into()),
        "volatility" => of_example(simulate(&*model("stochastic-volatility", &[]), 750, 1).into()),
        "growth" => Problem::open(name).unwrap().data(Series::from(example(name))),
        "regression" | "firms" => in_folder(EXAMPLES, name),
        "factor" | "switching" | "co2" | "varying" => in_folder(&format!("{DATA}/fits"), name),
        "diffuse_trend" | "ode_without_noise" | "recaptures" => {
            in_folder(&format!("{DATA}/faults"), name)
        }
        "dhaka" | "london" | "halesworth" => in_folder(&format!("{DATA}/epidemics"), name),
        _ => in_folder(&format!("{DATA}/zoo"), name),
    }
}

/// The problem `name`, with its priors.
pub fn posterior(name: &str) -> Problem {
    let (stays, level) = ("beta(4, 1.5)", "normal(5, 5)");
    let laws: &[(&str, &str)] = match name {
        "gompertz" => &[("r", UNIT), ("sigma", UNIT), ("tau", UNIT)],
        "sir" => &[("beta", "uniform(0, 2)"), ("gamma", UNIT)],
        "rain" => &[("mu", "normal(0, 10)"), ("rho", UNIT)],
        "volatility" => &[("mu", "normal(0, 2)"), ("rho", UNIT), ("sigma", UNIT)],
        "growth" => &[("state_var", "uniform(1, 30)")],
        "tracking_velocity" | "regimes" => &[("r", "lognormal(-3, 2)")],
        "factor" => {
            &[("rho", "uniform(-1, 1)"), ("load", "normal(0, 1)"), ("s", "lognormal(-0.3, 0.5)")]
        }
        "switching" => &[
            ("low_stays", stays),
            ("high_stays", stays),
            ("low", level),
            ("high", level),
            ("sigma", "lognormal(log(2), 1)"),
        ],
        "co2" => &[
            ("noise", "lognormal(log(0.2), 1)"),
            ("s_level", "lognormal(log(0.2), 1)"),
            ("s_slope", "lognormal(log(0.01), 1)"),
            ("s_season", "lognormal(log(0.02), 1)"),
        ],
        // The others have theirs in their files.
        _ => &[],
    };
    with_priors(problem(name), laws)
}

/// Counts about a level of each unit's own, which the `units` draw from one normal law.
pub fn hierarchy(units: u64) -> Problem {
    const TEXT: &str = "parameters = { mu = 2, tau = 0.5, rho = 0.5, level = 2 }\n\
        [initial]\nx = 'normal(0, 0.3)'\n[transition]\nx = 'normal(rho * x, 0.25)'\n\
        [observation]\ny = 'poisson(exp(level + x))'";
    let (file, mut rng) = (ModelFile::parse("panel", TEXT).unwrap(), Rng::new(1));
    let unit = |seed: u64| {
        let model = file.build(&[("level", 2.5 + 0.5 * rng.normal())]).unwrap();
        Series::from(simulate(&*model, 10, seed))
    };
    let series = Series::panel(&(0..units).map(unit).collect::<Vec<_>>()).unwrap();
    let laws = [
        ("mu", "normal(2, 2)"),
        ("tau", "half_normal(1)"),
        ("rho", UNIT),
        ("level", "normal(mu, tau)"),
    ];
    with_priors(Problem::from(file).per_unit("level").unwrap().data(series), &laws)
}

/// A problem for `maximise`.
pub struct Search {
    /// At its start.
    pub problem: Problem,
    /// Each free parameter, and its bounds.
    pub free: &'static [(&'static str, f64, f64)],
    /// The maximum, if it is known exactly.
    pub top: Option<f64>,
}

/// The names that [`search`] knows.
pub const SEARCHES: [&str; 13] = [
    "gompertz",
    "factor",
    "varying",
    "switching",
    "firms",
    "diffuse_trend",
    "ode_without_noise",
    "recaptures",
    "sir",
    "ricker",
    "leverage",
    "jumps",
    "sir_substeps",
];

/// The search `name`.
pub fn search(name: &str) -> Search {
    let (free, top): (&[_], _) = match name {
        "gompertz" => (&[("r", 0.0, 1.0), ("sigma", 0.0, 1.0), ("tau", 0.0, 1.0)], Some(63.7342)),
        "factor" => {
            (&[("rho", -0.999, 0.999), ("load", -OPEN, OPEN), ("s", 0.0, OPEN)], Some(-1831.8016))
        }
        "varying" => {
            (&[("noise", 0.0, OPEN), ("drift", 0.0, OPEN), ("q", 0.0, OPEN)], Some(-179.8519))
        }
        "switching" => (
            &[
                ("low_stays", 0.0, 1.0),
                ("high_stays", 0.0, 1.0),
                ("low", -OPEN, OPEN),
                ("high", -OPEN, OPEN),
                ("sigma", 0.0, OPEN),
            ],
            Some(-508.6359),
        ),
        "firms" => (
            &[
                ("rho", 0.0, 0.999),
                ("sigma", 0.0, OPEN),
                ("noise", 0.0, OPEN),
                ("b", -OPEN, OPEN),
                ("level", -OPEN, OPEN),
            ],
            Some(-0.5543),
        ),
        "diffuse_trend" => {
            (&[("s_level", 0.0, OPEN), ("s_obs", 0.0, OPEN), ("s_slope", 0.0, OPEN)], Some(23.116))
        }
        "ode_without_noise" => (
            &[("beta", 0.0, OPEN), ("gamma", 0.0, OPEN), ("i0", 0.0, OPEN), ("rho", 0.0, 1.0)],
            Some(-141.4387),
        ),
        "recaptures" => (&[("phi", 0.0, 1.0), ("p", 0.0, 1.0)], Some(-268.492)),
        "sir" | "sir_substeps" => (&[("beta", 0.0, 3.0), ("gamma", 0.0, 2.0)], None),
        "ricker" => (&[("log_r", 2.0, 5.0), ("sigma", 0.0, 1.0), ("phi", 1.0, 30.0)], None),
        "leverage" => (
            &[("mu", -OPEN, OPEN), ("rho", 0.0, 1.0), ("sigma", 0.0, 1.0), ("phi", -1.0, 1.0)],
            None,
        ),
        "jumps" => (&[("chance", 0.0, 1.0)], None),
        _ => panic!("there is no search called {name}"),
    };
    Search { problem: problem(name), free, top }
}
