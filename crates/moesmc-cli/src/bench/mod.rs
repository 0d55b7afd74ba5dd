//! `moesmc bench`.

mod cases;

use crate::arguments;
use crate::console;
use cases::Case;
use moesmc::jobs::JobResult;
use moesmc::jobs::internal::fail;
use moesmc_io::front;
use moesmc_io::front::on_threads;
use serde_json::json;
use std::time::Instant;
use sysinfo::{CpuRefreshKind, System};

const EXPERTS: usize = 8;
/// The particles that each measurement goes through, in at least three repeats.
const WORK: usize = 12_000_000;

struct Measurement {
    case: Case,
    particles: usize,
    threads: usize,
    nanoseconds: f64,
    digest: u64,
}

/// The median time per particle over the repeats.
fn measure(case: Case, particles: usize, threads: usize) -> JobResult<Measurement> {
    let (nanoseconds, digest) = on_threads(Some(threads), || {
        Ok(case.with(&*moesmc::models::build("bessel", &[])?, particles, EXPERTS, |work| {
            let mut times = Vec::new();
            for _ in 0..(WORK / particles).clamp(3, 2000) {
                let started = Instant::now();
                work(false)?;
                times.push(started.elapsed().as_secs_f64());
            }
            times.sort_by(f64::total_cmp);
            Ok((1e9 * times[times.len() / 2] / particles as f64, work(true)?))
        })?)
    })?;
    Ok(Measurement { case, particles, threads, nanoseconds, digest })
}

fn cpu_name() -> String {
    let named = |mut system: System| {
        system.refresh_cpu_list(CpuRefreshKind::nothing());
        system.cpus().first().map(|cpu| cpu.brand().trim().to_owned())
    };
    System::new().ok().and_then(named).filter(|name| !name.is_empty()).unwrap_or("unknown".into())
}

pub fn run(arguments: &arguments::Bench) -> JobResult<()> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let doubling = || {
        std::iter::successors(Some(1), |threads| Some(2 * threads))
            .take_while(|&threads| threads < cores)
            .chain([cores])
            .collect()
    };
    let threads: Vec<usize> =
        if arguments.threads.is_empty() { doubling() } else { arguments.threads.clone() };
    let (bar, mut results) = (
        console::progress(
            Some(Case::ALL.len() * arguments.particles.len() * threads.len()),
            "cases",
        ),
        Vec::new(),
    );
    for case in Case::ALL {
        for &particles in &arguments.particles {
            for &threads in &threads {
                results.push(measure(case, particles, threads)?);
                bar.inc(1);
            }
        }
    }
    drop(bar);

    // Each measurement beside the first of its case and N.
    let paired = || {
        results.chunks(threads.len()).flat_map(|group| {
            group.iter().map(|result| {
                (
                    result,
                    group[0].nanoseconds / result.nanoseconds,
                    result.digest == group[0].digest,
                )
            })
        })
    };
    let agree = paired().all(|pair| pair.2);
    let (cpu, level) = (cpu_name(), moesmc_core::simd::level_name());
    if arguments.json {
        let row = |(result, speed_up, _): (&Measurement, f64, bool)| {
            json!({
                "case": result.case.name(),
                "particles": result.particles,
                "threads": result.threads,
                "ns_per_particle": result.nanoseconds,
                "speed_up": speed_up,
                "digest": format!("{:016x}", result.digest),
            })
        };
        let results: Vec<_> = paired().map(row).collect();
        console::print_json(&json!({
            "cpu": cpu,
            "vector_level": level,
            "results": results,
            "digests_agree": agree,
        }))?;
    } else {
        let mut rows = vec![
            ["case", "particles", "threads", "ns each", "million/s", "speed-up", "digest"]
                .map(String::from)
                .to_vec(),
        ];
        for (&Measurement { case, particles, threads, nanoseconds, digest }, speed_up, _) in
            paired()
        {
            let figures = [
                format!("{nanoseconds:.1}"),
                format!("{:.1}", 1e3 / nanoseconds),
                format!("{speed_up:.2}"),
                format!("{digest:016x}"),
            ];
            rows.push(
                [case.name().into(), particles.to_string(), threads.to_string()]
                    .into_iter()
                    .chain(figures)
                    .collect(),
            );
        }
        let verdict = if agree { "\nThe digests agree on every number of threads.\n" } else { "" };
        console::print(&format!(
            "CPU: {cpu}, at the vector level {level}.\n\
             The bessel model, with {EXPERTS} gated Gaussian experts.\n\n{}{verdict}",
            front::table(&rows)
        ))?;
    }
    if agree {
        Ok(())
    } else {
        fail!(
            "the digests differ between thread counts, which is a fault in moesmc or the \
             hardware; please report it",
        )
    }
}
