//! Bytes to lines of text, as they arrive.

use crate::failure::{Failure, Result, fail};
use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::collections::VecDeque;
use std::io::Read;

/// The longest line, which keeps memory flat whatever the input is.
const MAX_LINE: usize = 1 << 22;

/// A line, with any line breaks inside its quoted cells.
#[derive(Clone, Debug)]
pub struct Line {
    pub number: usize,
    pub text: String,
}

pub struct Lines {
    name: String,
    input: Box<dyn Read + Send>,
    /// `None` for UTF-8, whose bytes pass through so that a legacy code page can be recognised.
    decoder: Option<Decoder>,
    pending: VecDeque<u8>,
    ended: bool,
    after_return: bool,
    count: usize,
    /// The first line that was not UTF-8, and was read as Windows-1252.
    legacy_at: Option<usize>,
    legacy_told: bool,
}

/// The encoding that the first bytes show, and the length of its byte-order mark.
fn detect(start: &[u8], name: &str) -> Result<Option<(&'static Encoding, usize)>> {
    let kind = match start {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "UTF-32 text",
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => "a workbook or an archive",
        [0x1f, 0x8b, ..] => "compressed",
        [1..=255, 0, ..] => return Ok(Some((UTF_16LE, 0))),
        [0, 1..=255, ..] => return Ok(Some((UTF_16BE, 0))),
        _ => return Ok(Encoding::for_bom(start)),
    };
    fail(format!("{name} is {kind}; save it as CSV in UTF-8"))
}

impl Lines {
    pub fn new(name: &str, mut input: Box<dyn Read + Send>, label: Option<&str>) -> Result<Self> {
        // No more than is needed, so that a short first line on a pipe is not held up.
        let mut start = Vec::new();
        let mut peek = |start: &mut Vec<u8>, count| {
            input
                .by_ref()
                .take(count)
                .read_to_end(start)
                .map_err(|error| Failure::reading(name, &error))
        };
        peek(&mut start, 2)?;
        if !start.is_ascii() || start == b"PK" || start == b"\0\0" {
            peek(&mut start, 2)?;
        }
        let named = label
            .map(|label| Encoding::for_label_no_replacement(label.as_bytes()).ok_or(label))
            .transpose();
        let named = named.or_else(|label| fail(format!("'{label}' is not an encoding; give --encoding a name like windows-1250 or shift_jis")))?;
        let (encoding, mark) =
            detect(&start, name)?.or(named.map(|encoding| (encoding, 0))).unwrap_or((UTF_8, 0));
        let decoder = (encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling());
        let mut lines = Self {
            name: name.to_owned(),
            input,
            decoder,
            pending: VecDeque::new(),
            ended: false,
            after_return: false,
            count: 0,
            legacy_at: None,
            legacy_told: false,
        };
        lines.accept(&start[mark..]);
        Ok(lines)
    }

    /// The first line that was not UTF-8, the first time that there is one.
    pub fn take_legacy_line(&mut self) -> Option<usize> {
        self.legacy_at.filter(|_| !std::mem::replace(&mut self.legacy_told, true))
    }

    fn accept(&mut self, bytes: &[u8]) {
        let Some(decoder) = &mut self.decoder else { return self.pending.extend(bytes) };
        let mut text = String::with_capacity(3 * bytes.len() + 16);
        let _ = decoder.decode_to_string(bytes, &mut text, self.ended);
        self.pending.extend(text.bytes());
    }

    fn byte(&mut self) -> Result<Option<u8>> {
        while self.pending.is_empty() && !self.ended {
            let mut buffer = [0; 8192];
            match self.input.read(&mut buffer) {
                Ok(count) => {
                    self.ended = count == 0;
                    self.accept(&buffer[..count]);
                }
                Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
                Err(error) => return Err(Failure::reading(&self.name, &error)),
            }
        }
        Ok(self.pending.pop_front())
    }

    /// The next line, which ends at LF, CR or CR LF.
    pub fn next(&mut self) -> Result<Option<Line>> {
        let (mut bytes, mut quoted, number) = (Vec::new(), false, self.count + 1);
        loop {
            let Some(byte) = self.byte()? else {
                if quoted {
                    return fail(format!(
                        "{}, line {number}: a quote opens and never closes; close it or remove it",
                        self.name
                    ));
                }
                if bytes.is_empty() {
                    return Ok(None);
                }
                break;
            };
            if std::mem::replace(&mut self.after_return, byte == b'\r') && byte == b'\n' {
                continue;
            }
            match byte {
                b'\r' | b'\n' => {
                    self.count += 1;
                    if !quoted {
                        break;
                    }
                }
                b'"' if quoted => quoted = false,
                b'"' => {
                    quoted = matches!(
                        bytes.last(),
                        None | Some(b',' | b';' | b'\t' | b'|' | b' ' | b'"')
                    ) && bytes.first() != Some(&b'#')
                }
                _ => {}
            }
            if bytes.len() >= MAX_LINE || byte == 0 {
                return fail(format!(
                    "{}, line {number}: this is not a line of text, or is over 4 MiB; save the data as CSV",
                    self.name
                ));
            }
            bytes.push(byte);
        }
        let text = String::from_utf8(bytes).unwrap_or_else(|error| {
            self.legacy_at.get_or_insert(number);
            WINDOWS_1252.decode_without_bom_handling(error.as_bytes()).0.into_owned()
        });
        // Joined files keep their byte-order marks, and old ones end in Ctrl-Z.
        Ok(Some(Line {
            number,
            text: text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').to_owned(),
        }))
    }
}
