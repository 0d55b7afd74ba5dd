//! Arrays, and the draws that give several values.

use crate::support::{assert_close, assert_refused, bootstrap, build, run};
use moesmc::math::log_normal;
use moesmc::ndarray::array;
use moesmc::{Context, Model, ModelFile, Rng};
use moesmc_tests::assert_mean;

const AT: Context = Context::new(1, &[]);

/// A model of `x[1]` to `x[3]`, whose transition starts at line 10.
fn source(transition: &str) -> String {
    format!(
        "[sizes]\ni = 3\nj = 'i'\n[parameters]\nm = [[1, 2, 0], [0, 1, 0], [4, 0, 1]]\ncov = [[4, \
         2, 0], [2, 2, -1], [0, -1, 3]]\n[initial]\n'x[i]' = \
         'i'\n[transition]\n{transition}\n[observation]\n'y[i]' = 'normal(x[i], 1)'\n"
    )
}

/// States after (1, 10, 100).
fn moves(model: &dyn Model, count: usize) -> Vec<[f64; 3]> {
    let (mut rng, mut states) = (Rng::new(2), vec![[0.0; 3]; count]);
    states
        .iter_mut()
        .for_each(|state| model.sample_transition(AT, &[1.0, 10.0, 100.0], &mut rng, state));
    states
}

fn assert_moment(draws: &[[f64; 3]], moment: impl Fn(&[f64; 3]) -> f64, expected: f64) {
    assert_mean(&draws.iter().map(moment).collect::<Vec<f64>>(), expected, "a moment");
}

#[test]
fn one_line_serves_every_element() {
    for (transition, expected) in [
        ("'x[i]' = 'sum(j, m[i, j] * x[j])'", [21.0, 10.0, 104.0]),
        ("'x[i]' = 'x[wrap(i + 1)] - x[wrap(i - 4)]'", [-90.0, 99.0, -9.0]),
        ("'x[i]' = 'x[i - 1]'\n'x[1]' = '-x[size(i)]'", [-100.0, 1.0, 10.0]),
        ("'x[i]' = 'if(i == 3, 0, x[i + 1]) + i'", [11.0, 102.0, 3.0]),
        ("'x[i]' = 'm[x[1] + 2, i] + x_2'", [14.0, 10.0, 11.0]),
        ("'c[i, j]' = 'i * j'\nx = ['c[2, 3]', 7, 'sum(i, sum(j, c[i, j]))']", [6.0, 7.0, 36.0]),
    ] {
        assert_eq!(moves(&build(&source(transition)).unwrap(), 1), [expected], "{transition}");
    }
    assert!(moves(&build(&source("'x[i]' = 'x[x[2]]'")).unwrap(), 1)[0][0].is_nan());
}

#[test]
fn elements_meet_columns_and_parameters_by_name() {
    let text = source("'x[i]' = 'm[1, i] + heat[i]'")
        + "[priors]\n'm[1, 2]' = 'gamma(2, 1)'\nm = 'normal(0, 1)'";
    let file = ModelFile::parse("", &text).unwrap();
    let (model, mut state) = (file.build(&[("m_1_3", 5.0)]).unwrap(), [0.0; 3]);
    assert_eq!(model.describe().state_names(), ["x_1", "x_2", "x_3"]);
    assert_eq!(model.describe().observation_names(), ["y_1", "y_2", "y_3"]);
    assert_eq!(model.describe().covariate_names(), ["heat_1", "heat_2", "heat_3"]);
    model.sample_transition(
        Context::new(1, &[10.0, 20.0, 30.0]),
        &[0.0; 3],
        &mut Rng::new(0),
        &mut state,
    );
    assert_eq!(state, [11.0, 22.0, 35.0]);
    let priors: Vec<String> = file.priors().unwrap().iter().map(ToString::to_string).collect();
    assert_eq!(
        (priors.len(), &priors[..2]),
        (9, &["m_1_1=normal(0, 1)".into(), "m_1_2=gamma(2, 1)".into()][..])
    );
}

#[test]
fn an_array_model_has_the_bits_of_the_same_model_written_out() {
    let arrays = source("'x[i]' = 'normal(x[wrap(i + 1)] / 2, i)'");
    let written = "[initial]\na = 1\nb = 2\nc = 3\n[transition]\na = 'normal(b / 2, 1)'\nb = \
                   'normal(c / 2, 2)'\nc = 'normal(a / 2, 3)'\n[observation]\nu = 'normal(a, \
                   1)'\nv = 'normal(b, 1)'\nw = 'normal(c, 1)'";
    let data = array![[1.0, 2.0, 3.0], [0.5, f64::NAN, 1.0], [0.0, 1.0, -2.0]];
    let [first, second] =
        [&arrays, written].map(|text| run(build(text).unwrap(), &data, &bootstrap(500)).0.digest());
    assert_eq!(first, second);
}

#[test]
fn mvnormal_draws_have_their_covariance_even_a_singular_one() {
    let draws = moves(&build(&source("'x[i]' = 'mvnormal(x[i], cov)'")).unwrap(), 20_000);
    let (means, covariance) =
        ([1.0, 10.0, 100.0], [[4.0, 2.0, 0.0], [2.0, 2.0, -1.0], [0.0, -1.0, 3.0]]);
    for (a, b) in moesmc_core::linalg::lower_entries(3) {
        assert_moment(&draws, |x| (x[a] - means[a]) * (x[b] - means[b]), covariance[a][b]);
    }
    let singular =
        "'c[i, j]' = 'x[2] * i * j'\n'u, v, w' = 'mvnormal(0, 0, 0, c)'\nx = ['u', 'v', 'w']";
    let draws = moves(&build(&source(singular)).unwrap(), 20_000);
    assert_moment(&draws, |x| x[0] * x[0], 10.0);
    assert!(draws.iter().all(|x| (x[2] - 3.0 * x[0]).abs() < 1e-9));
}

#[test]
fn an_observed_mvnormal_leaves_out_a_missing_coordinate() {
    let model = build(&source("'x[i]' = 'x[i]'").replace("normal(x[i], 1)", "mvnormal(x[i], cov)"))
        .unwrap();
    let (first, gone) = (log_normal(1.0, 0.0, 2.0), f64::NAN);
    for (observed, expected) in [
        ([1.0, 2.0, 3.0], first + log_normal(2.0, 0.5, 1.0) + log_normal(3.0, -1.5, 2f64.sqrt())),
        ([1.0, gone, 3.0], first + log_normal(3.0, 0.0, 3f64.sqrt())),
        (
            [gone, 2.0, 3.0],
            log_normal(2.0, 0.0, 2f64.sqrt()) + log_normal(3.0, -1.0, 2.5f64.sqrt()),
        ),
    ] {
        assert_close(model.log_likelihood(AT, &[0.0; 3], &observed), expected, 1e-12);
    }
}

#[test]
fn competing_rates_split_a_compartment() {
    let transition = "'a, b, c' = 'euler_multinomial(x[3], x[1], 0, 3, 0.25)'\nx = ['a', 'b', 'c']";
    let (draws, leaving) = (moves(&build(&source(transition)).unwrap(), 20_000), -(-1f64).exp_m1());
    let (first, third) = (0.25 * leaving, 0.75 * leaving);
    assert!(draws.iter().all(|x| x[1] == 0.0 && x[0] + x[2] <= 100.0));
    assert_moment(&draws, |x| x[0], 100.0 * first);
    assert_moment(&draws, |x| (x[2] - 100.0 * third).powi(2), 100.0 * third * (1.0 - third));
    assert_moment(
        &draws,
        |x| (x[0] - 100.0 * first) * (x[2] - 100.0 * third),
        -100.0 * first * third,
    );
    let with = |rates: &str| {
        moves(&build(&source(&transition.replace("x[1], 0, 3", rates))).unwrap(), 1)[0]
    };
    assert_eq!(with("x[1] - 1, 0, 0"), [0.0; 3]);
    assert!(with("-x[1], 0, 3")[2].is_nan());
}

#[test]
fn a_regime_picks_its_row_of_chances() {
    let draws =
        moves(&build(&source("'p[j]' = 'm[x[1], j]'\n'x[i]' = 'categorical(p)'")).unwrap(), 20_000);
    assert_moment(&draws, |x| x[0] * x[1], 25.0 / 9.0);
}

#[test]
fn mistakes_with_arrays_have_a_place_and_a_remedy() {
    for (transition, advice) in [
        ("'x[i]' = 'x[i + 1]'", "x[wrap(i + 1)]"),
        ("'x[i]' = 'x'", "pick an element"),
        ("'x[i]' = 'x[j]'", "sum(j, ...)"),
        ("'x[i]' = 'm[i]'", "takes 2 subscripts"),
        ("'x[i]' = 'sum(i, x[i])'", "another index"),
        ("'x[i]' = 'sum(x)'", "sum(i, x[i])"),
        ("'x[k]' = '1'", "index of [sizes]"),
        ("x[i] = '1'", "in quotes"),
        ("x = [[1, 2], [3]]", "same number of values"),
        ("'x[i]' = 'x[i] + mvnormal(0, cov)'", "line of its own"),
        ("'x[i]' = 'mvnormal(x[i], m)'", "symmetric"),
        ("'x[i]' = 'mvnormal(x, cov)'", "a mean for each"),
        ("'x[i]' = 'euler_multinomial(9, 1, 2, 1)'", "a rate for each"),
    ] {
        assert_refused(&source(transition), 10, advice);
    }
    assert_refused(&source("'x[i]' = '1'\n'x[j]' = '2'"), 11, "given twice");
    assert_refused(&source("'x[1]' = '1'\n'x[2]' = '2'"), 8, "'x_3' is never used");
    assert_refused(
        &(source("'x[i]' = '1'") + "[priors]\nn = 'normal(0, 1)'"),
        14,
        "not a parameter",
    );
    assert_refused(&(source("'x[i]' = '1'") + "[priors]\nm = 'poisson(1)'"), 14, "continuous");
}

#[test]
fn sizes_past_the_limits_are_refused() {
    let sized = |size: usize, line: &str| {
        format!(
            "[sizes]\ni = {size}\nj = 'i'\nk = 'i'\n[initial]\nx = \
             0\n[transition]\n{line}\n[observation]\ny = 'normal(x, 1)'"
        )
    };
    assert_refused(&sized(10_001, "x = 'x'"), 2, "10000");
    assert_refused(&sized(10_000, "'c[i, j, k]' = '1'"), 8, "10000");
    assert_refused(&sized(10_000, "x = 'sum(i, sum(j, sum(k, 0)))'"), 8, "terms");
    assert_refused(&sized(10_000, "x = 'sum(i, sum(j, x * i))'"), 8, "operations");
    assert_refused(&sized(65, "'z[i]' = 'mvnormal(0, c)'\nx = 'z[1]'"), 8, "at most 64");
    assert!(
        build(&sized(
            64,
            "'c[i, j]' = '1 / (1 + abs(i - j))'\n'z[i]' = 'mvnormal(0, c)'\nx = 'z[1]'"
        ))
        .is_ok()
    );
}
