//! Finding a file's delimiter, header and first row from its first lines.

use super::cells::{Kind, kind, split};
use super::lines::Line;
use crate::arguments::{Answer, Decimal, Delimiter, Format};

/// The shape of a file.
pub struct Layout {
    pub delimiter: Delimiter,
    /// The number of cells in a row.
    pub width: usize,
    /// The columns' names, if there is a header.
    pub names: Option<Vec<String>>,
    /// Where the rows start among the lines looked at.
    pub first_row: usize,
    /// The line numbers of any titles.
    pub titles: Vec<usize>,
}

pub fn is_comment(line: &Line, missing: &[String]) -> bool {
    line.text.starts_with('#')
        && !line.text.to_lowercase().starts_with("#n/a")
        && !missing.contains(&line.text)
}

/// A line that is neither empty nor a comment, split by one delimiter.
struct Split {
    index: usize,
    cells: Vec<String>,
    kinds: Vec<Kind>,
}

impl Split {
    fn count(&self, wanted: Kind) -> usize {
        self.kinds.iter().filter(|&&kind| kind == wanted).count()
    }

    /// pandas names the columns of an array 0, 1, …, after an unnamed index.
    fn is_numbered_header(&self) -> bool {
        self.cells.len() > 1
            && self.cells[0].is_empty()
            && self.cells[1..].iter().enumerate().all(|(k, cell)| *cell == k.to_string())
    }
}

fn split_all(lines: &[Line], delimiter: Delimiter, format: &Format) -> Vec<Split> {
    let one = |(index, line): (usize, &Line)| {
        let cells = split(&line.text, delimiter);
        let kinds = cells.iter().map(|cell| kind(cell, &format.missing)).collect();
        (!is_comment(line, &format.missing) && cells.iter().any(|cell| !cell.is_empty()))
            .then_some(Split { index, cells, kinds })
    };
    lines.iter().enumerate().filter_map(one).collect()
}

/// The commonest number of cells in the lines that have a value.
fn usual_width(splits: &[Split]) -> Option<usize> {
    let widths: Vec<usize> = splits
        .iter()
        .filter(|split| split.count(Kind::Text) < split.cells.len())
        .map(|split| split.cells.len())
        .collect();
    widths.iter().copied().max_by_key(|width| widths.iter().filter(|other| *other == width).count())
}

/// The delimiter under which most of the cells are values. A tie goes to the rarer character.
fn best_delimiter(lines: &[Line], format: &Format) -> Delimiter {
    use Delimiter::*;
    let order = if format.decimal == Some(Decimal::Comma) {
        [Tab, Semicolon, Bar, Space, None, Comma]
    } else {
        [Tab, Semicolon, Bar, Comma, Space, None]
    };
    let score = |delimiter: Delimiter| {
        let splits = split_all(lines, delimiter, format);
        let share = |split: &Split| 1.0 - split.count(Kind::Text) as f64 / split.cells.len() as f64;
        let later = &splits[splits.len() / 2..];
        let divides = delimiter == None || usual_width(&splits).is_some_and(|width| width > 1);
        if divides {
            later.iter().map(share).sum::<f64>() / later.len().max(1) as f64
        } else {
            -1.0
        }
    };
    order
        .into_iter()
        .fold((None, -1.0), |best, delimiter| {
            if score(delimiter) > best.1 { (delimiter, score(delimiter)) } else { best }
        })
        .0
}

/// Why the layout cannot be told: a line's number, and the cause with its remedy.
pub type Doubt = (usize, String);

impl Layout {
    /// `Ok(None)` if none of `lines` is a row.
    pub fn find(lines: &[Line], format: &Format) -> Result<Option<Self>, Doubt> {
        let delimiter = format.delimiter.unwrap_or_else(|| best_delimiter(lines, format));
        let splits = split_all(lines, delimiter, format);
        let Some(width) = usual_width(&splits) else { return Ok(None) };
        let full = || splits.iter().filter(|split| split.cells.len() == width);
        let later: Vec<&Split> = full().skip(full().count() / 2).collect();
        let holds_values = |column: usize| {
            2 * later.iter().filter(|split| split.kinds[column] == Kind::Text).count() < later.len()
        };
        let is_row = |split: &Split| {
            let fits =
                |(column, &kind): (usize, &Kind)| kind != Kind::Text || !holds_values(column);
            let has_value = split
                .cells
                .iter()
                .zip(&split.kinds)
                .any(|(cell, &kind)| !cell.is_empty() && kind != Kind::Text);
            split.cells.len() == width
                && has_value
                && split.kinds.iter().enumerate().all(fits)
                && !split.is_numbered_header()
        };
        let above = match format.header {
            Some(answer) => usize::from(answer == Answer::Yes),
            None => splits.iter().position(is_row).unwrap_or(splits.len()),
        };
        let Some(first) = splits.get(above) else { return Ok(None) };

        // R's write.table gives its row names no heading.
        let row_names = delimiter != Delimiter::Comma || lines[first.index].text.starts_with('"');
        let row_names =
            row_names && (first.cells[0] == "1" || lines[first.index].text.starts_with('"'));
        let heads = |split: &&Split| {
            let named =
                split.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
            let fits = (named <= width && split.cells.len() >= width)
                || (named == width - 1 && (row_names || first.cells[named].is_empty()));
            format.header.is_some()
                || (fits
                    && (split.count(Kind::Number) + split.count(Kind::Date) == 0
                        || split.is_numbered_header()))
        };
        let names = |split: &&Split| split.cells.iter().filter(|cell| !cell.is_empty()).count();
        let header = splits[..above].iter().filter(heads).max_by_key(names);

        let titles = &splits[..header
            .map_or(above, |header| splits.partition_point(|split| split.index < header.index))];
        if let (None, Some(last)) = (header, titles.last()) {
            let number = lines[last.index].number;
            let cause = format!(
                "it has {} cells, the rows have {width}, and it is not a plain header",
                last.cells.len()
            );
            let commas = if delimiter == Delimiter::Comma && last.cells.len() < width {
                "--decimal comma if the commas are decimal marks, "
            } else {
                ""
            };
            if last.count(Kind::Text) < last.cells.len()
                && last.cells.iter().skip(1).any(|cell| !cell.is_empty())
                || last.count(Kind::Text) == 0
                || !commas.is_empty()
            {
                return Err((
                    number,
                    format!(
                        "{cause}; correct it, or pass {commas}--skip {number} if it is a title, or --header yes"
                    ),
                ));
            }
        }
        let names = header.map(|header| {
            let unnamed = usize::from(row_names && header.cells.len() == width - 1);
            let blanks = std::iter::repeat(String::new());
            blanks
                .clone()
                .take(unnamed)
                .chain(header.cells.iter().cloned())
                .chain(blanks)
                .take(width)
                .collect()
        });
        let first_row = header.or(titles.last()).map_or(0, |split| split.index + 1);
        Ok(Some(Self {
            delimiter,
            width,
            names,
            first_row,
            titles: titles.iter().map(|title| lines[title.index].number).collect(),
        }))
    }
}
