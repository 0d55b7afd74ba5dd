//! Memory is flat in the number of steps. This has a process to itself, to measure it alone.
#![cfg(target_os = "linux")]

use moesmc::{Filter, FixedLagSmoother, Proposal, Settings, Simulator};
use moesmc_tests::model;

fn resident_kibibytes() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    status.split("RssAnon:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn ten_thousand_steps_take_no_more_memory_than_one_thousand() {
    let growth = model("growth", &[]);
    let mut simulator = Simulator::new(&growth, 1).unwrap();
    let mut filter = Filter::new(
        &growth,
        &Settings::new().particles(500).proposal(Proposal::Experts).standard_errors(true),
    )
    .unwrap();
    let mut smoother = FixedLagSmoother::new(
        &growth,
        &Settings::new().particles(500).proposal(Proposal::Bootstrap),
        5,
    )
    .unwrap();
    let mut after = |steps: usize| {
        for _ in 0..steps {
            let observation = simulator.step(&[]).unwrap().1;
            filter.step(&observation).unwrap();
            smoother.step(&observation, &[]).unwrap();
        }
        resident_kibibytes()
    };
    let (early, late) = (after(1000), after(9000));
    // One row of particles kept per step would be 18 MiB.
    assert!(late < early + 2048, "{early} KiB grew to {late} KiB");
}
