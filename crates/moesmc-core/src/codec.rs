//! Little-endian numbers and length-prefixed lists.

#![allow(missing_docs, reason = "each method is named after what it writes or reads")]

/// Appends values to a buffer.
#[derive(Default)]
pub struct Encoder(pub Vec<u8>);

impl Encoder {
    pub fn word(&mut self, word: u64) {
        self.0.extend(word.to_le_bytes());
    }

    pub fn count(&mut self, count: usize) {
        self.word(count as u64);
    }

    pub fn float(&mut self, value: f64) {
        self.word(value.to_bits());
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.count(bytes.len());
        self.0.extend(bytes);
    }

    pub fn list<T>(
        &mut self,
        items: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
        mut write: impl FnMut(&mut Self, T),
    ) {
        let items = items.into_iter();
        self.count(items.len());
        items.for_each(|item| write(self, item));
    }

    pub fn floats(&mut self, values: &[f64]) {
        self.list(values.iter().copied(), Self::float);
    }
}

/// Takes values off a buffer. `None` means that it ran out, so no length is trusted.
pub struct Decoder<'a>(pub &'a [u8]);

impl<'a> Decoder<'a> {
    pub fn word(&mut self) -> Option<u64> {
        let (word, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(u64::from_le_bytes(*word))
    }

    pub fn count(&mut self) -> Option<usize> {
        self.word()?.try_into().ok()
    }

    /// A finite number.
    pub fn float(&mut self) -> Option<f64> {
        self.word().map(f64::from_bits).filter(|value| value.is_finite())
    }

    /// The log of a number that may be zero.
    pub fn log(&mut self) -> Option<f64> {
        self.word().map(f64::from_bits).filter(|log| *log < f64::INFINITY)
    }

    pub fn flag(&mut self) -> Option<bool> {
        self.word().map(|word| word != 0)
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = self.count()?;
        let (bytes, rest) = self.0.split_at_checked(len)?;
        self.0 = rest;
        Some(bytes)
    }

    pub fn text(&mut self) -> Option<&'a str> {
        std::str::from_utf8(self.bytes()?).ok()
    }

    pub fn list<T>(&mut self, mut read: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.count()?).map(|_| read(self)).collect()
    }

    pub fn floats(&mut self) -> Option<Vec<f64>> {
        self.list(Self::float)
    }

    /// A list of exactly N numbers.
    pub fn array<const N: usize>(&mut self) -> Option<[f64; N]> {
        self.floats()?.try_into().ok()
    }

    /// A list of at most one item.
    pub fn optional<T>(&mut self, read: impl FnMut(&mut Self) -> Option<T>) -> Option<Option<T>> {
        let mut items = self.list(read)?;
        (items.len() <= 1).then(|| items.pop())
    }
}
