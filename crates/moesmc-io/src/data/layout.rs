//! Finding a file's delimiter, header and first row from its first lines.

use super::cells::{Kind, kind, loosely, split};
use super::lines::Line;
use super::units::are_units;
use crate::format::{Decimal, Delimiter, Format};
use moesmc::jobs::Message;
use moesmc::jobs::internal::message;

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
    /// The line number of a row of units under the header.
    pub units: Option<usize>,
}

pub fn is_comment(line: &Line, missing: &[String]) -> bool {
    line.text.starts_with('#')
        && !line.text.to_lowercase().starts_with("#n/a")
        && !missing.contains(&line.text)
}

/// A line that is neither empty nor a comment, split by one delimiter.
struct Split {
    index: usize,
    starts_quoted: bool,
    cells: Vec<String>,
    kinds: Vec<Kind>,
}

impl Split {
    fn count(&self, wanted: Kind) -> usize {
        self.kinds.iter().filter(|&&kind| kind == wanted).count()
    }

    fn has_values(&self) -> bool {
        self.count(Kind::Number) + self.count(Kind::Date) > 0
    }

    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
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
            .then_some(Split { index, starts_quoted: line.text.starts_with('"'), cells, kinds })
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
    let has_header = |delimiter: Delimiter| {
        let splits = split_all(lines, delimiter, format);
        let width = usual_width(&splits).filter(|&width| width > 1);
        splits.iter().any(|split| Some(split.count(Kind::Text)) == width && !split.has_values())
    };
    // Labels such as "week 1 of 2012" have more numbers between their spaces than the row has
    // between its delimiters. A header settles that.
    let spaces_are_text =
        !has_header(Space) && [Tab, Semicolon, Bar, Comma].into_iter().any(has_header);
    let candidates = order.into_iter().filter(|&delimiter| delimiter != Space || !spaces_are_text);
    let scored = candidates.filter_map(|it| Some((it, share_of_values(lines, it, format)?)));
    scored.reduce(|best, other| if other.1 > best.1 { other } else { best }).map_or(None, |it| it.0)
}

/// The share of the later lines' cells that are values, if `delimiter` divides the lines at all.
fn share_of_values(lines: &[Line], delimiter: Delimiter, format: &Format) -> Option<f64> {
    let splits = split_all(lines, delimiter, format);
    let share = |split: &Split| 1.0 - split.count(Kind::Text) as f64 / split.cells.len() as f64;
    let later = &splits[splits.len() / 2..];
    let divides =
        delimiter == Delimiter::None || usual_width(&splits).is_some_and(|width| width > 1);
    divides.then(|| later.iter().map(share).sum::<f64>() / later.len().max(1) as f64)
}

/// The number of lines above the first that looks like the later rows.
fn lines_above(splits: &[Split], width: usize) -> usize {
    let full: Vec<&Split> = splits.iter().filter(|split| split.cells.len() == width).collect();
    let later = &full[full.len() / 2..];
    let holds_values = |column: usize| {
        2 * later.iter().filter(|split| split.kinds[column] == Kind::Text).count() < later.len()
    };
    let is_row = |split: &Split| {
        let fits = |column: usize| split.kinds[column] != Kind::Text || !holds_values(column);
        split.cells.len() == width
            && split.filled() > split.count(Kind::Text)
            && (0..width).all(fits)
            && !split.is_numbered_header()
    };
    splits.iter().position(is_row).unwrap_or(splits.len())
}

/// The first row, which a header must suit.
struct FirstRow<'a> {
    split: &'a Split,
    width: usize,
    /// Whether it may start with a row name, to which R's write.table gives no heading.
    is_named: bool,
}

impl FirstRow<'_> {
    fn suits(&self, header: &Split) -> bool {
        let named =
            header.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        let spans = named <= self.width && header.cells.len() >= self.width;
        let is_one_short = named + 1 == self.width
            && (self.is_named || self.split.cells.get(named).is_some_and(String::is_empty));
        (spans || is_one_short) && (!header.has_values() || header.is_numbered_header())
    }

    fn names(&self, header: &Split) -> Vec<String> {
        let unnamed = usize::from(self.is_named && header.cells.len() == self.width - 1);
        let mut names = [vec![String::new(); unnamed], header.cells.clone()].concat();
        names.resize(self.width, String::new());
        names
    }
}

/// Why the layout cannot be told: a line's number, and the cause with its remedy.
pub type Doubt = (usize, Message);

/// Fails unless `line`, which is right above the rows and is no header, is plainly a title.
fn check_title(
    line: &Split,
    number: usize,
    width: usize,
    delimiter: Delimiter,
) -> Result<(), Doubt> {
    let (cells, words) = (line.cells.len(), line.count(Kind::Text));
    let has_later_cells = line.cells.iter().skip(1).any(|cell| !cell.is_empty());
    let may_be_decimal = delimiter == Delimiter::Comma && cells < width;
    if words > 0 && !(words < cells && has_later_cells) && !may_be_decimal {
        return Ok(());
    }
    let commas =
        may_be_decimal.then(|| message!("`decimal comma` if the commas are decimal marks, "));
    let doubt = message!(
        "it has {} cells, the rows have {}, and it is not a plain header; correct it, or pass {}{} \
         if it is a title, or `header yes`",
        cells,
        width,
        commas,
        Message::valued("skip", number)
    );
    Err((number, doubt))
}

impl Layout {
    /// `Ok(None)` if none of `lines` is a row. The line that has the `wanted` names is the header.
    pub fn find(lines: &[Line], format: &Format, wanted: &[String]) -> Result<Option<Self>, Doubt> {
        let delimiter = format.delimiter.unwrap_or_else(|| best_delimiter(lines, format));
        let splits = split_all(lines, delimiter, format);
        let Some(width) = usual_width(&splits) else { return Ok(None) };
        let above = match format.header {
            Some(has_header) => usize::from(has_header),
            None => lines_above(&splits, width),
        };
        let Some(split) = splits.get(above) else { return Ok(None) };
        let is_named =
            split.starts_quoted || (delimiter != Delimiter::Comma && split.cells[0] == "1");
        let first = FirstRow { split, width, is_named };

        let has_wanted = |line: &Split| {
            line.cells.iter().any(|cell| wanted.iter().any(|name| loosely(name) == loosely(cell)))
        };
        let is_under_header = |index: usize| {
            index > 0
                && splits[index - 1].index + 1 == splits[index].index
                && first.suits(&splits[index - 1])
        };
        let is_units = |index: usize| is_under_header(index) && are_units(&splits[index].cells);
        let header = (0..above)
            .filter(|&index| format.header.is_some() || first.suits(&splits[index]))
            .max_by_key(|&index| {
                (has_wanted(&splits[index]), !is_units(index), splits[index].filled())
            });
        let units = header.and_then(|header| {
            let under = splits.get(header + 1).filter(|under| !under.has_values())?;
            let has_words = under.count(Kind::Text) > 0;
            let is_aside = header + 2 == above && has_wanted(&splits[header]) && under.filled() > 1;
            (has_words && (are_units(&under.cells) || is_aside)).then_some(under)
        });

        let titles = &splits[..header.unwrap_or(above)];
        let number = |split: &Split| lines[split.index].number;
        if let (None, Some(last)) = (header, titles.last()) {
            check_title(last, number(last), width, delimiter)?;
        }
        let header = header.map(|index| &splits[index]);
        Ok(Some(Self {
            delimiter,
            width,
            names: header.map(|header| first.names(header)),
            first_row: units.or(header).or(titles.last()).map_or(0, |split| split.index + 1),
            titles: titles.iter().map(number).collect(),
            units: units.map(number),
        }))
    }

    /// What was inferred, for the user to see.
    pub fn notes(&self) -> Vec<Message> {
        let titles = match self.titles[..] {
            [] => None,
            [only] => Some(format!("line {only}")),
            [first, .., last] => Some(format!("lines {first} to {last}")),
        };
        let titles = titles
            .map(|lines| message!("{} taken as a title; `skip` and `header` overrule that", lines));
        let units = self.units.map(|line| message!("line {} taken as a row of units", line));
        titles.into_iter().chain(units).collect()
    }
}
