//! The three cases of `moesmc bench`, under criterion.

use criterion::{BenchmarkId, Criterion, Throughput};
use moesmc_benches::cases::Case;
use moesmc_tests::model;

fn main() {
    let (mut criterion, bessel) =
        (Criterion::default().sample_size(20).configure_from_args(), model("bessel", &[]));
    for case in Case::ALL {
        let mut group = criterion.benchmark_group(case.name());
        for particles in [10_000, 1_000_000] {
            group.throughput(Throughput::Elements(particles as u64));
            group.bench_function(BenchmarkId::from_parameter(particles), |bencher| {
                case.with(&*bessel, particles, 8, |work| {
                    bencher.iter(|| work(false).unwrap());
                    Ok(())
                })
                .unwrap();
            });
        }
    }
    criterion.final_summary();
}
