//! Times in, steps and dates out all follow one calendar.

use crate::doubts::{desk, warnings};
use crate::{Desk, column, number};

/// Writes a model that counts its steps, with these lines in [time], and rows at the `times`.
fn write_counter(desk: &Desk, settings: &str, times: &str) {
    let model = "[initial]\nx = 0\n[transition]\nx = 'x + 1'\n[observation]\ny = 'normal(x, 99)'";
    desk.write("count.toml", format!("[time]\ncolumn = 'when'\n{settings}\n{model}"));
    let rows: String = times.split('|').map(|time| format!("{time},0\n")).collect();
    desk.write("count.csv", format!("when,y\n{rows}"));
}

const COUNT: &str = "filter count.toml count.csv --particles 1 --out o.csv";

#[track_caller]
fn assert_likelihood(desk: &Desk, name: &str, exact: f64) {
    let result = desk.json(&format!("likelihood {name}.toml {name}.csv"));
    let error = number(&result["log_likelihood_standard_error"]);
    assert!((number(&result["log_likelihood"]) - exact).abs() < 5.0 * error + 1e-4, "{result}");
    assert_eq!(result["warnings"], serde_json::json!([]));
}

#[test]
fn a_period_of_any_length_is_one_step_of_a_model_without_dt() {
    let desk = desk();
    assert_likelihood(&desk, "leap_year_double_step", 51.0652);
    for (settings, times) in [
        ("step = 1", "2024-10-26 00:00+02:00|2024-10-27 00:00+02:00|2024-10-28 00:00+01:00"),
        (
            "step = 1\nunit = 'months'",
            "2024-08-31 00:00+02:00|2024-09-30 00:00+02:00|2024-10-31 00:00+01:00",
        ),
        ("step = 1\nunit = 'months'", "2024-02-29|2024-03-28|2024-04-30"),
        ("step = '1 / 12'", "1990.0833740234375|1990.1666259765625|1990.25"),
        ("step = '1 / 12'", "1990|1990.083|1990.167"),
    ] {
        write_counter(&desk, settings, times);
        assert_eq!(warnings(&desk, COUNT), "", "{times}");
        assert_eq!(column(&desk.read("o.csv"), "mean_x"), [0.0, 1.0, 2.0], "{times}");
    }
    write_counter(&desk, "step = 1", "0|1|2.5");
    assert!(warnings(&desk, COUNT).contains("is 1.50 steps, and is run as 2"));
}

#[test]
fn a_time_section_without_a_step_does_not_hide_a_gap() {
    let desk = desk();
    let said = warnings(&desk, "filter time_section_hides_gap.toml time_section_hides_gap.csv");
    assert!(said.contains("spacing changes") && said.contains("step = 1"), "{said}");
    let model = desk.read("time_section_hides_gap.toml").replace("[time]", "[time]\nstep = 1");
    desk.write("time_section_hides_gap.toml", model);
    assert_likelihood(&desk, "time_section_hides_gap", 44.2319);
}

#[test]
fn a_start_without_a_zone_is_in_that_of_the_data() {
    let desk = desk();
    write_counter(
        &desk,
        "step = 1\nstart = '2024-01-01'",
        "2024-01-01 00:00+01:00|2024-01-02 00:00+01:00",
    );
    desk.succeed(COUNT);
    assert_eq!(column(&desk.read("o.csv"), "mean_x"), [0.0, 1.0]);
}

#[test]
fn totals_can_follow_a_period_of_their_own() {
    let desk = desk();
    for (period, totals) in [("", [21.0, 7.0, 14.0]), ("reset_every = 7", [7.0; 3])] {
        write_counter(&desk, &format!("start = 0\nstep = 1\nreset = ['x']\n{period}"), "21|28|42");
        desk.succeed(COUNT);
        assert_eq!(column(&desk.read("o.csv"), "mean_x"), totals);
    }
    write_counter(&desk, "reset_every = 7", "21");
    desk.refuse(COUNT, &["count.toml:3:", "needs the states to reset"]);
}

#[test]
fn serial_numbers_get_a_note_if_the_model_reads_the_time() {
    let desk = desk();
    write_counter(&desk, "", "45292|45299|45306");
    assert!(!desk.succeed(COUNT).1.contains("spreadsheet"));
    desk.write("count.toml", desk.read("count.toml").replace("x + 1", "cos(time) * dt"));
    let notes = desk.succeed(COUNT).1;
    assert!(notes.contains("spreadsheet") && notes.contains("2024-01-01"), "{notes}");
}

#[test]
fn trading_days_with_holidays_get_only_a_note() {
    let desk = desk();
    let days = [2, 3, 4, 5, 8, 9, 10, 11, 12, 16, 17, 18, 19, 22];
    let rows: String = days.iter().map(|day| format!("2024-01-{day:02},0\n")).collect();
    desk.write("prices.csv", format!("date,y\n{rows}"));
    assert_eq!(warnings(&desk, "filter walk.toml prices.csv"), "");
    assert!(desk.succeed("filter walk.toml prices.csv").1.contains("holidays"));
}

/// The labels of a forecast of two rows.
fn labels_ahead(desk: &Desk, model: &str, flags: &str) -> String {
    desk.succeed(&format!(
        "forecast {model} count.csv --steps 2 --particles 50 --out o.csv {flags}"
    ));
    let table = desk.read("o.csv");
    let place = table.lines().next().unwrap().split(',').position(|it| it == "when").unwrap();
    table
        .lines()
        .skip(1)
        .map(|line| line.split(',').nth(place).unwrap())
        .collect::<Vec<_>>()
        .join("|")
}

#[test]
fn forecasts_go_on_by_the_calendar_with_or_without_a_time_section() {
    let desk = desk();
    for (times, flags, later) in [
        ("10/01/2024|11/01/2024|12/01/2024", "--dates month-first", "2025-01-01|2025-02-01"),
        ("2022-12-31|2023-01-31|2023-02-28", "", "2023-03-31|2023-04-30"),
        ("2023-03-31|2023-06-30|2023-09-30", "", "2023-12-31|2024-03-31"),
        (
            "2024-01-04|2024-01-05|2024-01-08|2024-01-09|2024-01-10|2024-01-11",
            "",
            "2024-01-12|2024-01-15",
        ),
        ("2022-01-01|2023-01-01|2024-01-01", "", "2025-01-01|2026-01-01"),
        (
            "2024-10-26 00:00+02:00|2024-10-27 00:00+02:00|2024-10-28 00:00+01:00",
            "",
            "2024-10-29 00:00:00+01:00|2024-10-30 00:00:00+01:00",
        ),
    ] {
        write_counter(&desk, "", times);
        for model in ["walk.toml", "count.toml"] {
            assert_eq!(labels_ahead(&desk, model, flags), later, "{model}: {times}");
        }
    }
}

/// Release 0.2.0 saved it after two rows, and read the start as UTC. It is never made again.
#[test]
fn a_checkpoint_keeps_the_zone_that_its_start_was_read_in() {
    let desk = desk();
    desk.copy("tests/data/release_0_2_0");
    let line = "filter zoned.toml zoned.csv --particles 1 --checkpoint later.ckpt";
    for checkpoint in ["zoned.ckpt", "later.ckpt"] {
        let result = desk.json(&format!("{line} --resume {checkpoint}"));
        assert_eq!(result["final_state"]["x"]["mean"], 71.0, "{result}");
    }
    assert_eq!(desk.json(line)["final_state"]["x"]["mean"], 72.0);
}
