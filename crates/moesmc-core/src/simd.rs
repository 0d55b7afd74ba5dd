//! Run-time choice of the instruction set.
//!
//! Every kernel works on eight lanes whatever the hardware's width, and uses only correctly
//! rounded operations, so its bits do not depend on the level.

use fearless_simd::{Level, Simd, f64x8, mask64x8, prelude::*};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, Mutex, PoisonError};

/// Lanes in a vector.
pub const LANES: usize = 8;

/// The levels of this machine, widest first.
static LEVELS: LazyLock<Vec<(&str, Level)>> = LazyLock::new(detect);
static ACTIVE: AtomicUsize = AtomicUsize::new(0);

#[cfg(target_arch = "x86_64")]
fn detect() -> Vec<(&'static str, Level)> {
    let best = Level::new();
    let levels = [
        ("avx512", best.as_avx512().map(Level::Avx512)),
        ("avx2", best.as_avx2().map(Level::Avx2)),
        ("baseline", best.as_sse2().map(Level::Sse2)),
    ];
    levels.into_iter().filter_map(|(name, level)| Some((name, level?))).collect()
}

#[cfg(not(target_arch = "x86_64"))]
fn detect() -> Vec<(&'static str, Level)> {
    vec![("baseline", Level::new())]
}

#[inline]
pub(crate) fn level() -> Level {
    LEVELS[ACTIVE.load(Ordering::Relaxed)].1
}

/// The name of the level in use.
pub fn level_name() -> &'static str {
    LEVELS[ACTIVE.load(Ordering::Relaxed)].0
}

/// Runs `run` once at each level of this machine, for tests.
///
/// The switch is process-wide. Other threads only slow down, since their bits stay the same.
pub fn at_each_level<T>(mut run: impl FnMut() -> T) -> Vec<(&'static str, T)> {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let mut results = Vec::new();
    for (index, (name, _)) in LEVELS.iter().enumerate().rev() {
        ACTIVE.store(index, Ordering::Relaxed);
        results.push((*name, run()));
    }
    results
}

/// Compiles a body once per level, and runs the one in use.
///
/// SSE4.2 has no level of its own. It lacks fused multiply-add as the baseline does, and each
/// level adds to the time of a build.
#[cfg(target_arch = "x86_64")]
macro_rules! vectorised {
    (|$simd:pat_param| $body:expr) => {
        match $crate::simd::level() {
            fearless_simd::Level::Avx512(level) => vectorised!(@at level, $simd, $body),
            fearless_simd::Level::Avx2(level) => vectorised!(@at level, $simd, $body),
            fearless_simd::Level::Sse2(level) => vectorised!(@at level, $simd, $body),
            _ => unreachable!("no other level is detected"),
        }
    };
    (@at $level:ident, $simd:pat_param, $body:expr) => {
        fearless_simd::Simd::vectorize(
            $level,
            #[inline(always)]
            || {
                let $simd = $level;
                $body
            },
        )
    };
}

#[cfg(not(target_arch = "x86_64"))]
macro_rules! vectorised {
    (|$simd:pat_param| $body:expr) => {
        fearless_simd::dispatch!($crate::simd::level(), $simd => $body)
    };
}

/// Lets the compiler use AVX2 in plain loops that are inlined into `body`.
///
/// Rust neither fuses nor reorders float operations, so the bits are unchanged.
#[inline(always)]
pub fn widened<T>(body: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = level().as_avx2() {
        return avx2.vectorize(body);
    }
    body()
}

/// Eight doubles.
pub(crate) type Vector<S> = f64x8<S>;
/// Eight truths.
pub(crate) type Mask<S> = mask64x8<S>;

#[inline(always)]
pub(crate) fn splat<S: Simd>(simd: S, value: f64) -> Vector<S> {
    f64x8::splat(simd, value)
}

/// `value` where `known`, and NaN elsewhere.
#[inline(always)]
pub(crate) fn or_nan<S: Simd>(known: Mask<S>, value: Vector<S>) -> Vector<S> {
    known.select(value, splat(value.simd, f64::NAN))
}

/// Whether each value is positive, finite and not subnormal.
#[inline(always)]
pub(crate) fn is_positive_normal<S: Simd>(x: Vector<S>) -> Mask<S> {
    x.simd_ge(f64::MIN_POSITIVE) & x.simd_le(f64::MAX)
}

/// a·b + c, rounded once.
#[inline(always)]
pub(crate) fn fma<S: Simd>(
    a: Vector<S>,
    b: impl SimdInto<Vector<S>, S>,
    c: impl SimdInto<Vector<S>, S>,
) -> Vector<S> {
    let (b, c) = (b.simd_into(a.simd), c.simd_into(a.simd));
    #[cfg(target_arch = "x86_64")]
    if matches!(a.simd.level(), Level::Sse2(_)) {
        return emulated_fma(a, b, c);
    }
    a.mul_add_precise(b, c)
}

/// Out of line, since the emulation is long, and its copies would take most of a build's time.
#[cfg(target_arch = "x86_64")]
#[inline(never)]
fn emulated_fma<S: Simd>(a: Vector<S>, b: Vector<S>, c: Vector<S>) -> Vector<S> {
    a.mul_add_precise(b, c)
}

/// Asks for the cache line of `value`, where there is a safe way to. It changes no result.
#[inline(always)]
pub(crate) fn prefetch<S: Simd>(simd: S, value: &f64) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse2) = simd.level().as_sse2() {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        fearless_simd::kernel!(
            #[inline(always)]
            fn fetch(token: Sse2, value: &f64) {
                _mm_prefetch::<_MM_HINT_T1>(std::ptr::from_ref(value).cast());
            }
        );
        fetch(sse2, value);
    }
    let _ = (simd, value);
}
