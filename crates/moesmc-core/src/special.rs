//! Scalar special functions, through `libm` so that their bits do not depend on the platform.

/// ½ ln 2π.
pub const HALF_LN_2PI: f64 = 0.918_938_533_204_672_8;

/// ln(eᵃ + eᵇ), which is −∞ when both are.
pub fn ln_add(a: f64, b: f64) -> f64 {
    let (high, low) = if a >= b { (a, b) } else { (b, a) };
    if low == f64::NEG_INFINITY { high } else { high + libm::log1p(libm::exp(low - high)) }
}

/// Φ⁻¹(p) for p in (0, 1), the quantile of the standard normal law.
pub fn normal_quantile(p: f64) -> f64 {
    /// Halley's method triples the right digits at each step.
    const STEPS: usize = 4;
    let tail = p.min(1.0 - p);
    // The tail is about φ(z)/|z|, and this start is within 0.5 everywhere.
    let square = -2.0 * libm::log(2.0 * tail);
    let mut z = -(square - libm::log1p(square)).sqrt();
    for _ in 0..STEPS {
        let excess = 0.5 * libm::erfc(-z * std::f64::consts::FRAC_1_SQRT_2) - tail;
        let step = excess * libm::exp(0.5 * z * z + HALF_LN_2PI);
        z -= step / (1.0 + 0.5 * z * step);
    }
    if p < 0.5 { z } else { -z }
}

/// ln I₀(x) − x for x ≥ 0, where I₀ is the modified Bessel function.
pub fn ln_scaled_bessel(x: f64) -> f64 {
    /// From here up, the asymptotic series reaches rounding before it diverges.
    const LARGE: f64 = 20.0;
    let is_large = x >= LARGE;
    let (mut term, mut sum, mut k) = (1.0, 0.0, 0.0);
    while term > f64::EPSILON * sum {
        k += 1.0;
        let odd = 2.0 * k - 1.0;
        term *= if is_large { odd * odd / (8.0 * k * x) } else { 0.25 * x * x / (k * k) };
        sum += term;
    }
    libm::log1p(sum) - if is_large { HALF_LN_2PI + 0.5 * libm::log(x) } else { x }
}
