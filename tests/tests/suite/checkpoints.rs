//! Saving and resuming a filter.

use crate::support::{assert_close, bootstrap, experts, run, scratch};
use moesmc::{Error, Filter, Model, Resampling, Settings};
use moesmc_tests::{example, head, model, on_threads};

fn refusal(model: &dyn Model, settings: &Settings, path: &std::path::Path) -> String {
    match Filter::resume(model, settings, path) {
        Err(Error::Checkpoint { reason, .. }) => reason,
        other => panic!("{:?}", other.err()),
    }
}

#[test]
fn a_run_resumed_at_every_step_has_the_bits_of_an_unbroken_one() {
    let (_folder, path) = scratch("run.ckpt");
    for (name, settings) in [
        ("bessel", experts(3000).standard_errors(true)),
        ("tobit", Settings::new().particles(40_001)),
        ("growth", bootstrap(5).resampling(Resampling::Residual)),
    ] {
        let (model, data) = (model(name, &[]), head(&example(name), 14));
        let (unbroken, outcome) = run(&model, &data, &settings);
        let mut filter = Filter::new(&model, &settings).unwrap();
        for (time, &y) in data.iter().enumerate() {
            filter.save(&path, &[time as u8]).unwrap();
            let note;
            (filter, note) = Filter::resume(&model, &settings, &path).unwrap();
            assert_eq!(note, [time as u8]);
            filter.check_data(data.iter().map(|&y| ([y], []))).unwrap();
            assert_eq!(
                on_threads(1 + time % 3, || filter.step(&[y])).unwrap(),
                outcome.steps[time]
            );
        }
        assert_eq!(
            (filter.digest(), filter.standard_errors()),
            (unbroken.digest(), unbroken.standard_errors())
        );
    }
}

#[test]
fn another_model_other_settings_or_other_data_are_refused_with_the_reason() {
    let ((_folder, path), level, settings) =
        (scratch("run.ckpt"), model("local-level", &[]), bootstrap(100));
    let filter = run(&level, &head(&example("nile"), 2), &settings).0;
    filter.save(&path, b"").unwrap();
    assert!(
        refusal(&*model("local-level", &[("obs_var", 1.0)]), &settings, &path)
            .contains("another model")
    );
    for (other, name) in [
        (bootstrap(101), "particles"),
        (bootstrap(100).seed(1), "seed"),
        (experts(100), "proposal"),
        (bootstrap(100).resample_below(0.3), "threshold"),
    ] {
        assert!(refusal(&*level, &other, &path).contains(name));
    }
    for rows in [&[1120.0][..], &[1120.0, 1161.0], &[1160.0, 1120.0]] {
        assert!(
            filter
                .check_data(rows.iter().map(|&y| ([y], [])))
                .unwrap_err()
                .to_string()
                .contains("other data")
        );
    }
}

#[test]
fn every_flipped_byte_and_every_cut_is_refused() {
    let ((_folder, path), growth, settings) =
        (scratch("run.ckpt"), model("growth", &[]), experts(20).standard_errors(true));
    run(&growth, &head(&example("growth"), 3), &settings).0.save(&path, b"note").unwrap();
    let whole = std::fs::read(&path).unwrap();
    for index in 0..whole.len() {
        let mut flipped = whole.clone();
        flipped[index] ^= 1 << (index % 8);
        for damaged in [&flipped[..], &whole[..index], &[&whole[..], &[0]].concat()] {
            std::fs::write(&path, damaged).unwrap();
            assert!(refusal(&*growth, &settings, &path).contains("damaged"), "byte {index}");
        }
    }
}

#[test]
fn a_failed_save_leaves_the_earlier_checkpoint_whole() {
    let ((folder, path), level) = (scratch("run.ckpt"), model("local-level", &[]));
    let mut filter = run(&level, &head(&example("nile"), 2), &bootstrap(100)).0;
    filter.save(&path, b"").unwrap();
    filter.step(&[900.0]).unwrap();
    std::fs::create_dir(folder.path().join("run.ckpt.partial")).unwrap();
    assert!(matches!(filter.save(&path, b""), Err(Error::Io { .. })));
    assert_eq!(Filter::resume(&level, &bootstrap(100), &path).unwrap().0.time(), 2);
}

/// Saved after 20 rows of growth.csv. It must open in every later release.
#[test]
fn a_version_1_checkpoint_opens_whole_and_continues() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/data/growth_v1.ckpt");
    let (mut filter, _) =
        Filter::resume(model("growth", &[]), &experts(1000).standard_errors(true), path).unwrap();
    assert_eq!(
        (filter.time(), filter.log_likelihood(), filter.digest()),
        (20, -51.9963691551964, 0xf791a9586e52500b)
    );
    let data = example("growth");
    filter.check_data(data.iter().map(|&y| ([y], []))).unwrap();
    data.iter().skip(20).for_each(|&y| _ = filter.step(&[y]).unwrap());
    assert_close(
        filter.log_likelihood(),
        -112.641272,
        4.5 * filter.standard_errors().log_likelihood.unwrap(),
    );
}
