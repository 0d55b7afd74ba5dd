//! Bytes to lines of text, as they arrive.

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use moesmc::jobs::internal::fail;
use moesmc::jobs::{JobError, JobResult};
use moesmc_lang::text::{ByteOrder, utf16_order};
use std::collections::VecDeque;
use std::io::Read;

/// The longest line, which keeps memory flat whatever the input is.
const MAX_LINE: usize = 1 << 22;
/// The bytes that are read at once.
const CHUNK: usize = 8192;

/// A line, with any line breaks inside its quoted cells.
#[derive(Clone, Debug)]
pub struct Line {
    pub number: usize,
    pub text: String,
}

pub struct Lines {
    name: String,
    input: Box<dyn Read + Send>,
    /// `None` if nothing shows the encoding. Each line is then UTF-8, or else Windows-1252.
    decoder: Option<Decoder>,
    pending: VecDeque<u8>,
    ended: bool,
    /// Whether the bytes after the pending ones are not in the encoding.
    malformed: bool,
    after_return: bool,
    count: usize,
    /// The first line that was not UTF-8, and was read as Windows-1252.
    legacy_at: Option<usize>,
    legacy_told: bool,
}

/// Fails on a file that is plainly not text that can be read.
fn check_kind(start: &[u8], name: &str) -> JobResult<()> {
    let kind = match start {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "UTF-32 text",
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => "a workbook or an archive",
        [0x1f, 0x8b, ..] => "compressed",
        _ => return Ok(()),
    };
    fail!("{} is {}; save it as CSV in UTF-8", name, kind)
}

/// The encoding that `label` names, or else the one that the first bytes show.
fn encoding(start: &[u8], label: Option<&str>) -> JobResult<Option<&'static Encoding>> {
    let shown = utf16_order(start)
        .map(|order| if order == ByteOrder::Little { UTF_16LE } else { UTF_16BE });
    let Some(label) = label else { return Ok(shown) };
    match Encoding::for_label_no_replacement(label.as_bytes()) {
        // This name leaves the byte order to the file.
        Some(named) if label.eq_ignore_ascii_case("utf-16") => Ok(shown.or(Some(named))),
        Some(named) => Ok(Some(named)),
        None => fail!(
            "'{}' is not an encoding; give `encoding` a name like windows-1250 or shift_jis",
            label
        ),
    }
}

/// Appends the bytes that are at hand, and returns how many: none at the end.
fn read_more(input: &mut dyn Read, name: &str, bytes: &mut Vec<u8>) -> JobResult<usize> {
    let mut buffer = [0; CHUNK];
    loop {
        match input.read(&mut buffer) {
            Ok(count) => {
                bytes.extend(&buffer[..count]);
                return Ok(count);
            }
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
            Err(error) => return Err(JobError::reading(name, &error)),
        }
    }
}

impl Lines {
    pub fn new(
        name: &str,
        mut input: Box<dyn Read + Send>,
        label: Option<&str>,
    ) -> JobResult<Self> {
        // No further than the first line's end, so that a pipe is not held up.
        let mut start = Vec::new();
        while start.len() < CHUNK
            && !start.iter().any(|byte| b"\r\n".contains(byte))
            && read_more(&mut input, name, &mut start)? > 0
        {}
        check_kind(&start, name)?;
        let encoding = encoding(&start, label)?;
        let decoder = encoding.map(Encoding::new_decoder_without_bom_handling);
        let mark = match Encoding::for_bom(&start) {
            Some((marked, len)) if marked == UTF_8 || Some(marked) == encoding => len,
            _ => 0,
        };
        let mut lines = Self {
            name: name.to_owned(),
            input,
            decoder,
            pending: VecDeque::new(),
            ended: false,
            malformed: false,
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
        let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
        let mut text = String::with_capacity(room.unwrap_or(0));
        let (outcome, _) =
            decoder.decode_to_string_without_replacement(bytes, &mut text, self.ended);
        self.malformed = outcome != DecoderResult::InputEmpty;
        self.pending.extend(text.bytes());
    }

    fn byte(&mut self) -> JobResult<Option<u8>> {
        while self.pending.is_empty() {
            if let (true, Some(decoder)) = (self.malformed, &self.decoder) {
                return fail!(
                    "{}, line {}: this is not {} text; give `encoding` the file's own, or save it \
                     as UTF-8",
                    &self.name,
                    self.count + 1,
                    decoder.encoding().name()
                );
            }
            if self.ended {
                break;
            }
            let mut bytes = Vec::new();
            self.ended = read_more(&mut self.input, &self.name, &mut bytes)? == 0;
            self.accept(&bytes);
        }
        Ok(self.pending.pop_front())
    }

    /// The next line, which ends at LF, CR or CR LF.
    pub fn next(&mut self) -> JobResult<Option<Line>> {
        let (mut bytes, mut quoted, number) = (Vec::new(), false, self.count + 1);
        loop {
            let Some(byte) = self.byte()? else {
                if quoted {
                    return fail!(
                        "{}, line {}: a quote opens and never closes; close it or remove it",
                        &self.name,
                        number
                    );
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
                return fail!(
                    "{}, line {}: this is not a line of text, or is over 4 MiB; save the \
                     data as CSV",
                    &self.name,
                    number
                );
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
