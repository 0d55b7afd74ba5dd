//! Compiled programs compute what is written, to the bit, however they are fused and placed.

use crate::support::{assert_close, bootstrap, build};
use moesmc::{Filter, ModelFile, Rng, Series};

const STATES: [&str; 4] = ["a", "b", "c", "d"];
const SHARED: [&str; 3] = ["time", "dt", "rain"];

/// Of the states, the shared values and the earlier line.
type Function = Box<dyn Fn(&[f64]) -> f64>;

/// An expression as text, and as a function.
struct Expression(String, Function);

fn pick(rng: &mut Rng, count: usize) -> usize {
    (rng.uniform() * count as f64) as usize
}

fn expression(rng: &mut Rng, names: &[&str], depth: usize) -> Expression {
    if depth == 0 || rng.uniform() < 0.1 {
        let (index, number) = (pick(rng, names.len() + 2), 0.3 * pick(rng, 9) as f64);
        return match names.get(index) {
            Some(name) => Expression(name.to_string(), Box::new(move |values| values[index])),
            None => Expression(number.to_string(), Box::new(move |_| number)),
        };
    }
    type Rule = (&'static str, fn(f64, f64, f64) -> f64);
    const RULES: [Rule; 13] = [
        ("(A + B)", |a, b, _| a + b),
        ("(A - B)", |a, b, _| a - b),
        ("(A * B)", |a, b, _| a * b),
        ("(A + B - C)", |a, b, c| a + b - c),
        ("(A - B * C)", |a, b, c| a - b * c),
        ("(0.7 * (dt * (A - B)) + C)", |a, b, c| 0.7 * (0.25 * (a - b)) + c),
        ("(A + B + C - A - 3 * B + C - B + A)", |a, b, c| a + b + c - a - 3.0 * b + c - b + a),
        ("(A / (1 + abs(B)))", |a, b, _| a / (1.0 + b.abs())),
        ("max(A, -B)", |a, b, _| a.max(-b)),
        ("round(A)", |a, _, _| a.round()),
        ("fmod(A, 1.7)", |a, _, _| a % 1.7),
        ("if(A < B, C, floor(B))", |a, b, c| if a < b { c } else { b.floor() }),
        ("(A >= 1 || !(B < 1) && C != 0)", |a, b, c| f64::from(a >= 1.0 || b >= 1.0 && c != 0.0)),
    ];
    let (text, rule) = RULES[pick(rng, RULES.len())];
    let [a, b, c] = [(); 3].map(|()| expression(rng, names, depth - 1));
    let text = text.replace('A', &a.0).replace('B', &b.0).replace('C', &c.0);
    Expression(text, Box::new(move |values| rule(a.1(values), b.1(values), c.1(values))))
}

#[test]
fn random_transitions_match_plain_arithmetic_through_their_sub_steps() {
    for seed in 0..300 {
        let mut rng = Rng::new(seed);
        let names = [&STATES[..], &SHARED, &["common"]].concat();
        let common = expression(&mut rng, &names[..names.len() - 1], 2);
        // Some states stay as they are, or take another's value.
        let mut lines = STATES.map(|_| {
            let depth = pick(&mut rng, 4);
            expression(&mut rng, &names, depth)
        });
        if seed % 2 == 0 {
            lines[3] = Expression("d".into(), Box::new(|values| values[3]));
        }
        let transition: String =
            STATES.iter().zip(&lines).map(|(name, it)| format!("{name} = '{}'\n", it.0)).collect();
        let text = format!(
            "[time]\ncolumn = 'day'\nstart = 0\nstep = 0.25\nreset = ['b']\n\
             [covariates]\nrain = 'linear'\n\
             [initial]\na = 0.5\nb = 0\nc = -1.25\nd = 2\nlast = 0\n\
             [transition]\ncommon = '{}'\n{transition}last = 'common + 0 * dt'\n\
             [observation]\ny = 'normal(0, 1)'",
            common.0
        );
        let mut file = ModelFile::parse("random.toml", &text).unwrap();
        file.set_table("rain", &[(0.0, 1.0), (1.0, 3.0)]).unwrap();

        let mut states = [0.5, 0.0, -1.25, 2.0];
        let mut filter = Filter::new(file.build(&[]).unwrap(), &bootstrap(11)).unwrap();
        for start in [0.0, 0.5] {
            states[1] = 0.0;
            for time in [start, start + 0.25] {
                let mut values = [&states[..], &[time, 0.25, 1.0 + 2.0 * time]].concat();
                values.push(common.1(&values));
                states = std::array::from_fn(|d| lines[d].1(&values));
            }
            filter.step_with(&[f64::NAN], &[start + 0.5]).unwrap();
            let found = filter.particles().unwrap().states();
            assert_eq!(found.row(10).to_vec()[..4], states, "{text}");
        }
    }
}

#[test]
fn a_gap_longer_than_the_table_of_shared_values_has_each_sub_steps_own() {
    let text = "[time]\ncolumn = 'day'\nstart = 0\nstep = 1\n[initial]\nx = 0\n\
                [transition]\nx = 'x + time * dt'\n[observation]\ny = 'normal(0, 1)'";
    let mut filter = Filter::new(build(text).unwrap(), &bootstrap(300)).unwrap();
    filter.step_with(&[f64::NAN], &[1e5]).unwrap();
    assert!(filter.particles().unwrap().states().iter().all(|&x| x == 1e5 * (1e5 - 1.0) / 2.0));
}

const GROWTH: &str = "[parameters]\nrate = 0.5\npower = 1\nfirst = 2\nsd = 1\nh = 0.25\n\
                      [time]\ncolumn = 'day'\nstart = 0\nstep = 'h'\n[initial]\nx = 'first'\n\
                      [transition]\nx = 'x + dt * (exp(rate) - 1) * x^power'\n\
                      [observation]\ny = 'normal(x, sd)'";

#[test]
fn each_lane_of_a_block_follows_its_own_parameters() {
    let file = ModelFile::parse("growth.toml", GROWTH).unwrap();
    let (rates, powers, sds) = ([0.1, 0.5, -0.3, 0.0], [1.0, 0.5], [1.0, 2.0, 3.0, 4.0]);
    let by_lane: [(&str, &[f64]); 4] =
        [("rate", &rates), ("power", &powers), ("sd", &sds), ("first", &[3.0])];
    let days = moesmc::ndarray::array![[1.0], [3.0]];
    let series = Series::from(vec![4.0, 5.0]).with_covariates(days.view()).unwrap();
    let model = file.build_by_lane(&[("h", 0.5)], &by_lane).unwrap();
    let mut filter = Filter::new(model, &bootstrap(512).resample_below(0.0)).unwrap();
    let together = filter.run(&series).unwrap().log_likelihood;

    let (states, mut mean) = (filter.particles().unwrap().states(), 0.0);
    for lane in 0..4 {
        let own = [
            ("rate", rates[lane]),
            ("power", powers[lane % 2]),
            ("sd", sds[lane]),
            ("first", 3.0),
            ("h", 0.5),
        ];
        let mut alone = Filter::new(file.build(&own).unwrap(), &bootstrap(1)).unwrap();
        mean += alone.run(&series).unwrap().log_likelihood.exp() / 4.0;
        assert_close(states[(300 + lane, 0)], alone.particles().unwrap().mean()[0], 1e-12);
        assert_eq!(states[(300 + lane, 1)], rates[lane]);
    }
    assert_close(together, mean.ln(), 1e-9);

    let refusal = file.build_by_lane(&[], &[("h", &[0.1, 0.2])]).err().unwrap().to_string();
    assert!(refusal.contains("that all particles share"), "{refusal}");
}
