//! Recognising a row of units under a header.

/// Words that units are written with. `t`, `x`, `y` and `n` are left out, being common headings.
const UNITS: &str = "s sec secs seconds ms us ns min mins minutes h hr hrs hour hours d day days \
                     wk week weeks mo month months a yr yrs year years date utc yyyy yy dd hh ss \
                     m mm cm km um nm ft in mi metres meters l ml g mg kg ug µg lb mol mmol ppm \
                     ppb c f k deg degc degf degrees rad pa hpa kpa mbar bar w kw mw kwh j kj v \
                     mv ma hz db cfs cumecs mph kph knots usd eur gbp pct percent per count \
                     counts number persons people unit units none unitless";

/// Whether `cell` could be a unit, such as m3/s, (°C) or %.
fn is_unit(cell: &str) -> bool {
    let is_bracketed = cell.starts_with(['(', '[']) && cell.ends_with([')', ']']);
    let is_known = |word: &str| UNITS.split(' ').any(|unit| unit == word.to_lowercase());
    let mut words = cell.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty());
    is_bracketed || words.all(is_known)
}

/// Whether every cell is a unit or empty.
pub fn are_units(cells: &[String]) -> bool {
    cells.iter().all(|cell| is_unit(cell))
}
