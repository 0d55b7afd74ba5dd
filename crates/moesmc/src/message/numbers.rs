//! Numbers as text.

/// The shortest text that reads back as `value`. It is empty for NaN.
pub fn number(value: f64) -> String {
    match value.abs() {
        0.0 | 1e-5..1e15 => value.to_string(),
        size if size.is_nan() => String::new(),
        _ => format!("{value:e}"),
    }
}

/// A number to about `digits` significant digits.
pub fn significant(value: f64, digits: i32) -> String {
    match value.abs() {
        0.0 => "0".into(),
        1e-4..1e12 => {
            format!("{value:.*}", (digits - 1 - value.abs().log10().floor() as i32).max(0) as usize)
        }
        _ => format!("{value:.*e}", (digits - 1) as usize),
    }
}
