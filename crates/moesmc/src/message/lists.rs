//! Lists as text.

/// The most things that a warning names.
pub(crate) const MOST_LISTED: usize = 6;

/// The first few of some `items`, and how many more there are.
pub(crate) fn listed(items: impl ExactSizeIterator<Item = impl ToString>) -> String {
    let more = items.len().saturating_sub(MOST_LISTED);
    let mut words: Vec<String> = items.take(MOST_LISTED).map(|item| item.to_string()).collect();
    words.extend((more > 0).then(|| format!("{more} more")));
    let last = words.pop().unwrap_or_default();
    if words.is_empty() { last } else { format!("{} and {last}", words.join(", ")) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_list_is_cut_short() {
        assert_eq!(listed(0..1), "0");
        assert_eq!(listed(0..3), "0, 1 and 2");
        assert_eq!(listed(0..9), "0, 1, 2, 3, 4, 5 and 3 more");
    }
}
