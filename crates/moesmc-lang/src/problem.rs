//! Mistakes, with their place.

/// A mistake at a byte offset of some text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    /// Where it is.
    pub offset: usize,
    /// What is wrong, and what to do about it.
    pub message: String,
}

pub(crate) type Result<T> = std::result::Result<T, Problem>;

pub(crate) fn fail<T>(offset: usize, message: impl Into<String>) -> Result<T> {
    Err(Problem { offset, message: message.into() })
}

impl Problem {
    /// Its line and column in `text`, both from 1.
    pub fn position(&self, text: &str) -> (usize, usize) {
        let before = text.char_indices().take_while(|&(offset, _)| offset < self.offset);
        before.fold(
            (1, 1),
            |(line, column), (_, c)| if c == '\n' { (line + 1, 1) } else { (line, column + 1) },
        )
    }
}

/// "did you mean 'x'?" if one of `known` is close to `name`, and otherwise a list of them.
pub fn suggest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let name: String = name.to_lowercase().chars().take(64).collect();
    let distances =
        known.iter().map(|other| (strsim::osa_distance(&name, &other.to_lowercase()), other));
    match distances.min_by_key(|pair| pair.0) {
        Some((distance, other)) if distance <= (name.len() / 3).max(1) && distance < name.len() => {
            format!("did you mean '{other}'?")
        }
        Some(_) => format!(
            "the choices are {}{}",
            known[..known.len().min(40)].join(", "),
            if known.len() > 40 { ", ..." } else { "" }
        ),
        None => "there are none".into(),
    }
}
