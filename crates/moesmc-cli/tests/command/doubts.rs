//! Runs that would be wrong say so, and sound ones do not.

use crate::{Desk, number};

const WALK: &str = "[parameters]\nsd = 1\n[initial]\nx = 'normal(0, 1)'\n[transition]\nx = \
                    'normal(x, sd)'\n[observation]\ny = 'normal(x, 1)'";

pub fn desk() -> Desk {
    let desk = Desk::new();
    desk.copy("tests/data/zoo");
    desk.copy("tests/data/faults");
    desk.write("walk.toml", WALK);
    desk
}

/// The warnings of a command, which must be on standard error too.
pub fn warnings(desk: &Desk, line: &str) -> String {
    let (json, notes) = desk.succeed(&format!("{line} --json"));
    let result: serde_json::Value = serde_json::from_str(&json).unwrap();
    let warnings: Vec<&str> =
        result["warnings"].as_array().unwrap().iter().map(|it| it.as_str().unwrap()).collect();
    assert!(warnings.iter().all(|warning| notes.contains(warning)), "{notes}");
    warnings.join("\n")
}

/// The warnings about a table with these `headings` and times, and zeros to observe.
fn about_times(desk: &Desk, headings: &str, times: &str) -> String {
    let rows: String = times.split('|').map(|time| format!("{time};0\n")).collect();
    desk.write("times.csv", format!("{headings};y\n{rows}"));
    warnings(desk, "filter walk.toml times.csv --particles 500")
}

#[test]
fn a_filter_or_a_smoother_that_has_lost_its_way_names_the_state() {
    let desk = desk();
    for seed in [2, 4, 5] {
        let job = format!("seasonal.toml seasonal.csv --seed {seed} --proposal bootstrap");
        assert!(number(&desk.json(&format!("filter {job}"))["log_likelihood"]) < -91.937984 - 3.0);
        for command in ["filter", "smooth --lag 5"] {
            let said = warnings(&desk, &format!("{command} {job}"));
            assert!(
                said.contains("lost their diversity in state '") && said.contains("--particles"),
                "{said}"
            );
        }
    }
}

#[test]
fn healthy_series_get_no_warning() {
    let desk = desk();
    for job in [
        "local-level nile.csv",
        "local-level us_inflation.csv --set obs_var=3.4 --set init_mean=2 --set init_var=10",
        "stochastic-volatility volatility.csv",
        "bessel bessel.csv",
        "tobit tobit.csv",
        "rain.toml seattle_rain.csv",
        "gompertz.toml gompertz.csv",
        "leverage.toml leverage.csv",
        "sir.toml sir.csv",
    ] {
        assert_eq!(warnings(&desk, &format!("filter {job}")), "", "{job}");
    }
}

#[test]
fn times_that_skip_are_named_in_every_form_and_command() {
    let desk = desk();
    for command in ["filter", "smooth", "fit --prior sd=uniform(0,3) --iterations 4"] {
        let said = warnings(&desk, &format!("{command} walk.toml dates.csv --particles 500"));
        assert!(said.contains("spacing changes at date 2021-03-09 (line 4"), "{command}: {said}");
    }
    for (headings, times) in [
        ("date", "27/02/2012|28/02/2012|01/03/2012"),
        ("when", "1 Jan 2012|2 Jan 2012|4 Jan 2012"),
        ("time", "2012-01-01T10:00Z|2012-01-01T11:00Z|2012-01-01T13:00Z"),
        ("month", "2012-01|2012-02|2012-04"),
        ("quarter", "1959Q3|1959Q4|1960Q2"),
        ("date", "20120130|20120131|20120202"),
        ("time", "0.5|1|2"),
        ("time", "1700000000|1700000060|1700000180"),
        ("year;month", "2011;11|2011;12|2012;2"),
        ("site;day", "7;1|7;2|7;2"),
    ] {
        assert!(about_times(&desk, headings, times).contains("spacing changes"), "{times}");
    }
}

#[test]
fn working_days_months_and_quarters_are_even() {
    let desk = desk();
    for (headings, times) in [
        ("date", "2021-03-04|2021-03-05|2021-03-08|2021-03-09"),
        ("date", "2021-01-31|2021-02-28|2021-03-31|2021-04-30"),
        ("date", "2021-01-29|2021-02-26|2021-03-31|2021-04-30"),
        ("date", "2020-10-01|2021-01-01|2021-04-01|2021-07-01"),
        ("date", "2019-06-30|2020-06-30|2021-06-30"),
        ("date", "12/30/2011|12/31/2011|01/01/2012|01/02/2012"),
        ("date", "11.01.2012|12.01.2012|13.01.2012"),
        ("date", "Dec 2011|Jan 2012|Feb 2012|Mar 2012"),
        ("date", "20120130|20120131|20120201"),
        ("month", "201111|201112|201201"),
        ("week", "2020-W52|2020-W53|2021-W01"),
        ("time", "2021-03-28 00:00+01:00|2021-03-28 01:00+01:00|2021-03-28 03:00+02:00"),
        ("time", "2021-03-27 09:00+01:00|2021-03-28 09:00+02:00|2021-03-29 09:00+02:00"),
        ("year", "1990|1990.08|1990.17|1990.25"),
        ("year;quarter", "1959;3|1959;4|1960;1"),
        ("year;week", "2020;52|2020;53|2021;1"),
        ("year;month;day", "2012;2;28|2012;2;29|2012;3;1"),
    ] {
        assert_eq!(about_times(&desk, headings, times), "", "{times}");
    }
}

#[test]
fn uneven_times_are_sound_only_if_the_model_is_told_of_them() {
    let desk = desk();
    desk.write("driven.toml", WALK.replace("(x, sd)", "(x, sd * c)"));
    for (values, is_told) in [([1, 1, 3], true), ([4, 2, 1], false)] {
        let [a, b, c] = values;
        desk.write("driven.csv", format!("day,c,y\n1,{a},0\n2,{b},0\n5,{c},0\n"));
        assert_eq!(warnings(&desk, "filter driven.toml driven.csv").is_empty(), is_told);
    }
}

#[test]
fn a_column_that_the_model_cannot_see_is_named() {
    let desk = desk();
    let said = warnings(&desk, "filter uses_t.toml t_column.csv");
    assert!(
        said.contains("'t' in the model is the row's index") && said.contains("rename"),
        "{said}"
    );
    desk.succeed("simulate uses_t.toml --steps 9 --out counted.csv");
    assert_eq!(warnings(&desk, "filter uses_t.toml counted.csv"), "");
    desk.write("sd.csv", "sd,y\n2,0\n3,1\n");
    assert!(
        warnings(&desk, "filter walk.toml sd.csv").contains("'sd' in the model is the parameter")
    );
}

#[test]
fn several_series_in_one_table_are_named() {
    let desk = desk();
    for job in ["walk.toml panel.csv", "local-level panel.csv --column y --set init_mean=0"] {
        assert!(
            warnings(&desk, &format!("filter {job}")).contains("starts again at time 0"),
            "{job}"
        );
    }
    desk.refuse("filter local-level panel.csv", &["starts again"]);
}
