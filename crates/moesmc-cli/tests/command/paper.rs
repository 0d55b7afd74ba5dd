//! `reproduce`.

use crate::{Desk, number};

#[test]
fn each_example_matches_its_reference_and_writes_its_figures() {
    // From four million draws of an independent program: (KLD, ESS) of the prior and the optimal
    // kernel.
    for (example, prior, optimal, targets, figures) in [
        ("switching", (1.121, 0.278), (0.071, 0.890), (0.085, 0.045), 5),
        ("bessel", (1.854, 0.135), (0.082, 0.875), (0.14, 0.055), 7),
        ("tobit", (0.979, 0.366), (0.555, 0.498), (0.64, 0.08), 7),
    ] {
        let desk = Desk::new();
        let result = desk.json(&format!("reproduce {example} --out figures"));
        for (kernel, (kld, ess)) in [("prior", prior), ("optimal", optimal)] {
            for (field, expected, tolerance) in [
                ("exact_kld", kld, 0.002),
                ("exact_relative_ess", ess, 0.002),
                ("kld", kld, 0.02),
                ("relative_ess", ess, 0.01),
            ] {
                assert!(
                    (number(&result[kernel][field]) - expected).abs() < tolerance,
                    "{example} {kernel} {field}: {result}"
                );
            }
        }
        assert!(
            number(&result["adapted"]["kld"]) <= targets.0
                && number(&result["adapted_multipliers"]["kld"]) <= targets.1,
            "{result}"
        );
        assert_eq!(std::fs::read_dir(desk.path("figures")).unwrap().count(), 2 * figures);
        assert!(desk.read(&format!("figures/{example}-divergence.svg")).contains("EM iteration"));
        assert!(
            desk.read(&format!("figures/{example}-proportions.csv"))
                .starts_with("chart,series,x,y,value\n")
        );
    }
}
