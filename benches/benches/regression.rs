//! Holds every job's accuracy for its counted work to the scores in `regression.csv`, and fails on
//! a real loss. No clock is read, so every machine gives the same scores.
//!
//! `short` runs the quick cases alone, and `cases=a,b` those whose names hold one of those texts.
//! `record` writes their scores as the new ones. `fresh=7,8` draws other series.

use moesmc_benches::regression::cases::{self, Case};
use moesmc_benches::regression::score::Score;
use moesmc_benches::{heading, option};
use std::collections::BTreeMap;
use std::process::ExitCode;

const RECORD: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/regression.csv");
/// The seed of the fresh series that are on record.
const FRESH: u64 = 101;

type Scores = BTreeMap<String, Score>;

fn read() -> Scores {
    let entry = |line: &str| match line.split(',').collect::<Vec<&str>>()[..] {
        [name, value, error] => {
            Some((name.into(), Score { value: value.parse().ok()?, error: error.parse().ok()? }))
        }
        _ => None,
    };
    let text = std::fs::read_to_string(RECORD).unwrap();
    let entries = text.lines().skip(1).map(|line| entry(line).ok_or(line));
    entries.collect::<Result<_, _>>().expect("a line of regression.csv is malformed")
}

fn write(scores: &Scores) {
    let line = |(name, it): (&String, &Score)| format!("{name},{:.3},{:.3}\n", it.value, it.error);
    let lines: String = scores.iter().map(line).collect();
    std::fs::write(RECORD, format!("case,score,standard_error\n{lines}")).unwrap();
}

fn has_word(word: &str) -> bool {
    std::env::args().any(|given| given == word)
}

fn is_chosen(case: &Case) -> bool {
    let is_named = |texts: Vec<String>| texts.iter().any(|text| case.name.contains(text));
    option("cases").is_none_or(is_named) && (case.is_quick() || !has_word("short"))
}

/// Prints a `gain` as a factor, with the range of two standard errors.
fn show(name: &str, Score { value, error }: Score, is_loss: bool) {
    let [low, factor, high] = [-2.0, 0.0, 2.0].map(|errors| (value + errors * error).exp());
    let verdict = if is_loss { "**lost**" } else { "" };
    println!("| {name} | {factor:.2} | {low:.2} to {high:.2} | {verdict} |");
}

fn main() -> ExitCode {
    let (mut scores, mut has_failed) = (read(), false);
    let mut jobs = BTreeMap::<String, Vec<Score>>::new();
    heading(&["Case that has changed", "Over its record", "Range", ""]);
    for case in cases::all(&option("fresh").unwrap_or(vec![FRESH])).into_iter().filter(is_chosen) {
        let new = case.score();
        let Some(old) = scores.insert(case.name.clone(), new) else {
            println!("| {} | | | **has no record** |", case.name);
            has_failed = true;
            continue;
        };
        let gain = new.gain_on(old);
        if new != old {
            show(&case.name, gain, gain.is_loss_of_a_case());
        }
        has_failed |= gain.is_loss_of_a_case();
        jobs.entry(case.name.split(' ').next().unwrap().into()).or_default().push(gain);
    }
    heading(&["Job", "Over its record", "Range", ""]);
    for (job, gains) in &jobs {
        let gain = Score::mean(gains);
        show(&format!("{job}, {} cases", gains.len()), gain, gain.is_loss_of_a_job());
        has_failed |= gain.is_loss_of_a_job();
    }
    if has_word("record") {
        write(&scores);
    } else if has_failed || jobs.is_empty() {
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
