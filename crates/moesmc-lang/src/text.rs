//! Text as editors save it.

use crate::problem::Problem;

/// The order of the bytes in UTF-16.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ByteOrder {
    /// The low byte first, as on Windows.
    Little,
    /// The high byte first.
    Big,
}

/// The byte order, if `start` is the start of UTF-16 text. It must reach past the first line's end.
///
/// Without a byte-order mark, zero bytes tell: no other text has any, and each digit, delimiter
/// and line end of UTF-16 has one on the same side.
pub fn utf16_order(start: &[u8]) -> Option<ByteOrder> {
    let count = |is_ascii: fn(&[u8; 2]) -> bool| {
        start.as_chunks().0.iter().filter(|unit| is_ascii(unit)).count()
    };
    let little = count(|unit| matches!(unit, [b'\t'..=b'~', 0]));
    let big = count(|unit| matches!(unit, [0, b'\t'..=b'~']));
    match start {
        [0xff, 0xfe, ..] => Some(ByteOrder::Little),
        [0xfe, 0xff, ..] => Some(ByteOrder::Big),
        _ if little > big => Some(ByteOrder::Little),
        _ if big > little => Some(ByteOrder::Big),
        _ => None,
    }
}

/// A file's text, from UTF-8 or UTF-16. If it is neither, the text up to the fault, with that.
pub fn decode(bytes: &[u8]) -> (String, Option<Problem>) {
    let (text, whole) = match utf16_order(bytes) {
        Some(order) => {
            let read =
                if order == ByteOrder::Little { u16::from_le_bytes } else { u16::from_be_bytes };
            let (units, rest) = bytes.as_chunks();
            let characters = char::decode_utf16(units.iter().copied().map(read));
            let text: String = characters.map_while(Result::ok).collect();
            let whole = rest.is_empty() && text.encode_utf16().count() == units.len();
            (text, whole)
        }
        None => {
            let text = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
            (text.to_owned(), text.len() == bytes.len())
        }
    };
    let message = "this is not UTF-8 or UTF-16; save the file as UTF-8".into();
    let problem = (!whole).then_some(Problem { offset: text.len(), message });
    (text, problem)
}
