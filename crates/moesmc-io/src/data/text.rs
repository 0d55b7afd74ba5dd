//! A file's lines as records.

use super::cells::split;
use super::layout::{Layout, is_comment};
use super::lines::{Line, Lines};
use super::parser::Parser;
use super::record::{Head, LOOKAHEAD};
use super::wanted::Wanted;
use crate::format::{Delimiter, EmptyRows, Format};
use moesmc::jobs::JobResult;
use moesmc::jobs::internal::{Origin, Row, fail, message};
use std::collections::VecDeque;
use std::io::Read;

/// The rows that a stream without a header is judged from.
const STREAM_LOOKAHEAD: usize = 3;

pub struct TextReader {
    lines: Lines,
    ahead: VecDeque<Line>,
    format: Format,
    layout: Layout,
    /// The line and the number of the empty rows that are held back, in case they end the file.
    empty: Option<(usize, usize)>,
    pub parser: Parser,
}

/// The delimiter that a line declares, as Excel's `sep=;` does.
fn declared(line: &Line) -> Option<Delimiter> {
    Some(match line.text.trim_matches('"').strip_prefix("sep=")? {
        "\t" | "tab" => Delimiter::Tab,
        ";" | "semicolon" => Delimiter::Semicolon,
        "|" | "bar" => Delimiter::Bar,
        "," | "comma" => Delimiter::Comma,
        " " | "space" => Delimiter::Space,
        "none" => Delimiter::None,
        _ => return None,
    })
}

/// Reads the lines that the layout is found from. A stream is read no further than it must be.
fn look_ahead(
    name: &str,
    lines: &mut Lines,
    format: &mut Format,
    streaming: bool,
    wanted: &Wanted,
) -> JobResult<(Vec<Line>, Layout)> {
    let (mut ahead, names) = (Vec::new(), wanted.names());
    while ahead.len() < LOOKAHEAD
        && let Some(line) = lines.next()?
    {
        let declared = declared(&line);
        format.delimiter = format.delimiter.or(declared);
        if line.number > format.skip && declared.is_none() {
            ahead.push(line);
        }
        if streaming && let Ok(Some(layout)) = Layout::find(&ahead, format, &names) {
            let plain = layout.names.is_some() || !wanted.chosen.is_empty() || layout.width == 1;
            if plain || ahead.len() - layout.first_row >= STREAM_LOOKAHEAD {
                return Ok((ahead, layout));
            }
        }
    }
    match Layout::find(&ahead, format, &names) {
        Ok(Some(layout)) => Ok((ahead, layout)),
        Ok(None) => fail!(
            "{} has no row of numbers; check that it is the data file, or pass `delimiter` or \
             `skip`",
            name
        ),
        Err((line, doubt)) => fail!("{}, line {}: {}", name, line, doubt),
    }
}

impl TextReader {
    pub fn new(
        origin: Origin,
        input: Box<dyn Read + Send>,
        streaming: bool,
        format: &Format,
        wanted: &Wanted,
    ) -> JobResult<Self> {
        let (name, mut format) = (&origin.name, format.clone());
        let mut lines = Lines::new(name, input, format.encoding.as_deref())?;
        let (mut ahead, layout) = look_ahead(name, &mut lines, &mut format, streaming, wanted)?;
        ahead.drain(..layout.first_row);
        let is_whole = |cells: &Vec<String>| {
            cells.len() >= layout.width && cells.iter().any(|cell| !cell.is_empty())
        };
        let rows = ahead.iter().map(|line| split(&line.text, layout.delimiter));
        let head = Head {
            origin,
            width: layout.width,
            names: layout.names.clone(),
            rows: rows.filter(is_whole).collect(),
            is_indexed: false,
            is_continental: layout.delimiter == Delimiter::Semicolon,
        };
        let parser = Parser::new(head, &format, wanted, layout.notes())?;
        Ok(Self { lines, ahead: ahead.into(), format, layout, empty: None, parser })
    }

    pub fn next(&mut self) -> JobResult<Option<Row>> {
        let row = self.read();
        self.parser.notes.extend(self.lines.take_legacy_line().map(|line| {
            message!(
                "line {} is not UTF-8, so its text is read as windows-1252; `encoding` overrules \
                 that",
                line
            )
        }));
        row
    }

    fn read(&mut self) -> JobResult<Option<Row>> {
        let empty_rows = self.format.empty_rows;
        loop {
            let Some(line) =
                self.ahead.pop_front().map_or_else(|| self.lines.next(), |line| Ok(Some(line)))?
            else {
                // Empty rows at the end count only if the user says that they are missing values.
                let missing = self.empty.filter(|_| empty_rows == Some(EmptyRows::Missing));
                return Ok(missing.map(|empty| self.release(empty)));
            };
            if is_comment(&line, &self.format.missing) {
                continue;
            }
            let cells = split(&line.text, self.layout.delimiter);
            // A quoted empty cell is how pandas writes a missing value that is alone on its line.
            let is_labelled = self.parser.roles.label.is_some() || self.parser.roles.by.is_some();
            if cells.iter().all(String::is_empty) && (is_labelled || !line.text.contains('"')) {
                let could_be_row = !is_labelled && cells.len() == self.layout.width;
                if could_be_row && empty_rows != Some(EmptyRows::Skip) {
                    self.empty.get_or_insert((line.number, 0)).1 += 1;
                }
                continue;
            }
            return match (self.empty, empty_rows) {
                (Some((first, _)), None) => self.parser.refuse(
                    first,
                    message!(
                        "this empty row may be a missing observation or only a gap; pass \
                         `empty_rows missing` or `empty_rows skip`"
                    ),
                ),
                (Some(empty), _) => {
                    self.ahead.push_front(line);
                    Ok(Some(self.release(empty)))
                }
                (None, _) => {
                    self.check_width(line.number, &cells)?;
                    self.parser.parse(line.number, &cells).map(Some)
                }
            };
        }
    }

    /// The first of the empty rows held back, as a row of missing values.
    fn release(&mut self, (line, count): (usize, usize)) -> Row {
        self.empty = (count > 1).then_some((line + 1, count - 1));
        self.parser.missing_row(line)
    }

    fn check_width(&self, line: usize, cells: &[String]) -> JobResult<()> {
        let width = self.layout.width;
        if cells.len() >= width && cells[width..].iter().all(String::is_empty) {
            return Ok(());
        }
        let cause = message!(
            "it has {} cell(s), and the other rows have {}; give every row the same cells, with NA \
             for a missing value, or pass `delimiter` or `decimal`",
            cells.len(),
            width
        );
        self.parser.refuse(line, cause)
    }
}
