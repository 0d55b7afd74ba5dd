//! How time and memory grow. Name `size`, `memory`, `phases`, `draws`, `experts`, `shape` or
//! `traffic` to run one part.

use moesmc::adapt::{Adaptation, Adjustment, Update};
use moesmc::ndarray::Array1;
use moesmc::{Context, Filter, Proposal, Sample, Settings};
use moesmc_benches::cases::Case;
use moesmc_benches::{heading, least, time_case, timed, wanted};
use moesmc_engine::profile;
use moesmc_tests::ranks::on_ranks;
use moesmc_tests::{median, model, on_threads, simulate};
use std::process::Command;
use std::sync::atomic::Ordering;

/// Two sizes of one case, timed in turn so that both meet the same load.
fn size() {
    heading(&["Case, 2 threads", "ns at N = 10⁶", "ns at N = 10⁸", "Ratio"]);
    let bessel = model("bessel", &[]);
    for case in Case::ALL {
        // As many particles in a timing at each size, so that neither can slip into a quiet moment.
        let times = on_threads(2, || {
            case.with(&*bessel, 100_000_000, 8, |large| {
                case.with(&*bessel, 1_000_000, 8, |small| {
                    Ok([(); 4].map(|()| {
                        [
                            timed(|| (0..100).for_each(|_| _ = small(false).unwrap())).1,
                            timed(|| large(false).unwrap()).1,
                        ]
                    }))
                })
            })
        });
        let times = times.unwrap();
        let [small, large] = [0, 1].map(|k| 10.0 * least(times.map(|pair| pair[k])));
        println!("| {} | {small:.1} | {large:.1} | {:.2} |", case.name(), large / small);
    }
}

/// Does one job in this fresh process, and prints its peak resident bytes (Linux).
fn memory_probe(job: &str) {
    let [name, kind, count]: [&str; 3] = job.split(' ').collect::<Vec<_>>().try_into().unwrap();
    let (model, count) = (model(name, &[]), count.parse().unwrap());
    let data = simulate(&*model, 4, 1);
    let proposal = if kind == "bootstrap" { Proposal::Bootstrap } else { Proposal::Experts };
    let particles = if kind == "draws" { 2000 } else { count };
    let settings = Settings::new().particles(particles).proposal(proposal).quasi(kind == "quasi");
    let mut filter = Filter::new(&*model, &settings).unwrap();
    data.outer_iter().for_each(|y| _ = filter.step(y.as_slice().unwrap()).unwrap());
    if kind == "draws" {
        let y = data.row(3).to_vec();
        let mut update =
            Update::of_model(filter.particles().unwrap(), &*model, Context::new(4, &[]), &y)
                .unwrap();
        update.adapt(&Adaptation::new().experts(8).iterations(1).draws(1000, count)).unwrap();
    }
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let kibibytes: f64 =
        status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap();
    println!("{}", 1024.0 * kibibytes);
}

fn memory() {
    heading(&["Peak memory", "Bytes for each further one"]);
    let slope = |job: &str, counts: [usize; 2]| {
        let [small, large] = counts.map(|count| {
            let output = Command::new(std::env::current_exe().unwrap())
                .env("MEMORY_PROBE", format!("{job} {count}"))
                .output()
                .unwrap();
            String::from_utf8(output.stdout).unwrap().trim().parse::<f64>().unwrap()
        });
        (large - small) / (counts[1] - counts[0]) as f64
    };
    for (name, dim) in [("growth", 1), ("bessel", 2), ("lorenz96", 8)] {
        for kind in ["bootstrap", "adapted", "quasi"] {
            println!(
                "| particle of {name} (p = {dim}), {kind} | {:.1} |",
                slope(&format!("{name} {kind}"), [2_000_000, 10_000_000])
            );
        }
    }
    println!(
        "| draw of an EM iteration | {:.2} |",
        slope("bessel draws", [1_000_000, 30_000_000]).abs()
    );
}

/// Profiles `work` on one thread. Whatever is outside every parallel pass is serial.
fn profiled(label: &str, work: impl FnOnce()) {
    let mut seconds = 0.0;
    let phases = profile::record(|| seconds = timed(work).1);
    let percent = |time: std::time::Duration| 100.0 * time.as_secs_f64() / seconds;
    let serial = 100.0 - phases.values().map(|phase| percent(phase.total)).sum::<f64>();
    let large = phases.iter().filter(|entry| percent(entry.1.total) >= 0.5);
    let listed: Vec<String> = large
        .map(|(name, phase)| {
            format!("{name}: {:.0}% in {} spans", percent(phase.total), phase.spans)
        })
        .collect();
    let longest = phases.values().map(|phase| percent(phase.longest)).fold(0.0, f64::max);
    println!("| {label} | {} | {longest:.2}% | {serial:.2}% |", listed.join("; "));
}

fn phases() {
    const N: usize = 10_000_000;
    heading(&["Work, at N = 10⁷", "Parallel phases", "Longest span", "Serial share"]);
    let bessel = model("bessel", &[]);
    for case in Case::ALL {
        case.with(&*bessel, N, 8, |work| Ok(profiled(case.name(), || _ = work(false).unwrap())))
            .unwrap();
    }
    for (name, quasi) in [("bessel", false), ("growth", false), ("bessel", true), ("growth", true)]
    {
        let settings = Settings::new().particles(N).proposal(Proposal::Experts).quasi(quasi);
        let (model, kind) = (model(name, &[]), if quasi { "quasi-random" } else { "adapted" });
        let (data, mut filter) =
            (simulate(&*model, 9, 1), Filter::new(&*model, &settings).unwrap());
        let mut steps = |rows: std::ops::Range<usize>| {
            rows.for_each(|row| _ = filter.step(&[data[[row, 0]]]).unwrap())
        };
        steps(0..5);
        profiled(&format!("4 {kind} steps of {name}, with their fits"), || steps(5..9));
    }
    let mut filter =
        Filter::new(&*bessel, &Settings::new().particles(N).proposal(Proposal::Bootstrap)).unwrap();
    filter.step(&[1.0]).unwrap();
    let states = filter.particles().unwrap().states();
    for (label, rest) in [
        ("one particle has all the weight", f64::NEG_INFINITY),
        ("one has 99.6%, the rest spread evenly", -(250.0 * N as f64).ln()),
    ] {
        let ancestors = Sample::new(
            states.view(),
            Array1::from_shape_fn(N, |i| if i == N / 3 { 0.0 } else { rest }).view(),
        )
        .unwrap();
        let mut update =
            Update::of_model(&ancestors, &*bessel, Context::new(1, &[]), &[1.0]).unwrap();
        let phases = profile::record(|| _ = update.propagate(None).unwrap());
        let (total, longest) = phases.values().fold((0.0, 0.0), |sums, phase| {
            (sums.0 + phase.total.as_secs_f64(), phase.longest.as_secs_f64().max(sums.1))
        });
        println!(
            "| {label} | {} spans | {:.2}% | |",
            phases.values().map(|phase| phase.spans).sum::<usize>(),
            100.0 * longest / total
        );
    }
}

fn small_iterations() {
    heading(&["Draws of an EM iteration", "ns each, 1 thread", "2 threads over 1"]);
    let bessel = model("bessel", &[]);
    for draws in [1000, 4000, 16_000] {
        let rounds = [(); 10].map(|()| {
            [1, 2].map(|threads| time_case(Case::EmIteration, &*bessel, draws, 8, threads, 100))
        });
        let [one, two] = [0, 1].map(|k| least(rounds.map(|round| round[k])));
        println!("| {draws} | {one:.0} | {:.2} |", one / two);
    }
}

/// Steps through fixed mixtures on rings of two sizes. On the small one no gate closes.
fn experts() {
    const N: usize = 1_000_000;
    const COUNTS: [usize; 4] = [1, 8, 16, 32];
    heading(&["Radius", "1 expert, ns", "8, over 1", "16, over 1", "32, over 1"]);
    let bessel = model("bessel", &[]);
    for radius in [1.0, 8.0] {
        // A ring that is filled all round, which each step leaves as it is.
        let settings = Settings::new().proposal(Proposal::Bootstrap).resample_below(1.0);
        let ring = |particles: usize| {
            let mut filter = Filter::new(&*bessel, &settings.clone().particles(particles)).unwrap();
            let widening = (1..=radius as usize).flat_map(|y| [y as f64; 2]);
            [0.5; 2].into_iter().chain(widening).for_each(|y| _ = filter.step(&[y]).unwrap());
            filter
        };
        let (few, many) = (ring(100_000), ring(N));
        let mut filters = COUNTS.map(|count| {
            let (ancestors, y) = (few.particles().unwrap(), [radius]);
            let mut update =
                Update::of_model(ancestors, &*bessel, Context::new(1, &[]), &y).unwrap();
            let adaptation =
                Adaptation::new().experts(count).starts(1).multipliers(Adjustment::None);
            let mut filter = many.clone();
            filter
                .set_proposal(Proposal::Fixed(Box::new(update.adapt(&adaptation).unwrap())))
                .unwrap();
            filter
        });
        let rounds = [(); 7]
            .map(|()| filters.each_mut().map(|filter| timed(|| filter.step(&[radius]).unwrap()).1));
        let over_one =
            |k: usize| format!("{:.2}", median(rounds.map(|round| round[k] / round[0]).to_vec()));
        let one = 1e9 * median(rounds.map(|round| round[0]).to_vec()) / N as f64;
        println!("| {radius} | {one:.0} | {} |", [1, 2, 3].map(over_one).join(" | "));
    }
}

fn shape() {
    heading(&["Dimension", "Experts", "Bootstrap, ns", "Propagate, ns", "EM iteration, ns"]);
    let shapes =
        [(2, 1), (2, 2), (2, 4), (2, 8), (2, 16), (2, 32), (10, 1), (10, 8), (20, 1), (20, 8)];
    let time = |(dim, experts): (u32, usize)| {
        let model = if dim == 2 {
            model("bessel", &[])
        } else {
            model("linear-gaussian", &[("dim", dim.into()), ("obs_var", 4.0)])
        };
        Case::ALL.map(|case| time_case(case, &*model, 100_000, experts, 1, 3))
    };
    let rounds = [(); 5].map(|()| shapes.map(time));
    for (index, (dim, experts)) in shapes.into_iter().enumerate() {
        let [bootstrap, propagate, iteration] =
            [0, 1, 2].map(|k| least(rounds.map(|round| round[index][k])));
        println!("| {dim} | {experts} | {bootstrap:.0} | {propagate:.0} | {iteration:.0} |");
    }
}

/// What the busiest rank receives in a step of bessel. The ranks are threads here.
fn traffic() {
    const N: usize = 10_000_000;
    const ROWS: [f64; 4] = [1.5, 2.0, 1.7, 2.2];
    heading(&["Proposal", "Ranks", "Collective operations", "kB received"]);
    let bessel = model("bessel", &[]);
    for (name, proposal) in [("bootstrap", Proposal::Bootstrap), ("experts", Proposal::Experts)] {
        for count in [2, 64] {
            let of_ranks = on_ranks(count, |ranks| {
                let settings = Settings::new().particles(N).proposal(proposal.clone());
                let mut filter = Filter::new(&*bessel, &settings.ranks(ranks.clone())).unwrap();
                filter.step(&[1.0]).unwrap();
                let take =
                    || [&ranks.operations, &ranks.bytes].map(|it| it.swap(0, Ordering::Relaxed));
                take();
                ROWS.iter().for_each(|&y| _ = filter.step(&[y]).unwrap());
                take().map(|total| total / ROWS.len())
            });
            let [operations, bytes] = of_ranks.into_iter().max().unwrap();
            println!("| {name} | {count} | {operations} | {} |", bytes / 1000);
        }
    }
}

fn main() {
    if let Ok(job) = std::env::var("MEMORY_PROBE") {
        return memory_probe(&job);
    }
    let parts: [(&str, fn()); 7] = [
        ("size", size),
        ("memory", memory),
        ("phases", || on_threads(1, phases)),
        ("draws", small_iterations),
        ("experts", || on_threads(1, experts)),
        ("shape", shape),
        ("traffic", traffic),
    ];
    parts.into_iter().filter(|part| wanted(part.0)).for_each(|part| part.1());
}
