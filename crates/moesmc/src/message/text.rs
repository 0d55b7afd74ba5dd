//! A sentence whose mentions of options and jobs are kept apart from its words.

use moesmc_core::codec::{Decoder, Encoder};
use moesmc_core::wire::Wire;
use std::fmt;

/// Makes a [`Message`](crate::jobs::Message) from a literal, in which:
///
/// - `{}` takes the next argument: a message, or plain text in which nothing is special;
/// - backticks mention an option (`particles`), one with a value (`proposal experts`), one with a
///   placeholder in capitals (`by COLUMN`), or a job (`smooth()`);
/// - the first semicolon ends the cause, and starts the remedy.
#[doc(hidden)]
#[macro_export]
macro_rules! __message {
    ($template:literal $(, $argument:expr)* $(,)?) => {{
        const _: () = assert!(
            $crate::jobs::Message::holes($template)
                == <[&str]>::len(&[$(stringify!($argument)),*]),
            "the message needs one argument for each hole",
        );
        $crate::jobs::Message::fill($template, vec![$($crate::jobs::Message::from($argument)),*])
    }};
}
pub(crate) use __message as message;

const HOLE: &str = "{}";
const BEFORE_REMEDY: &str = "; ";

/// A cause, and perhaps a remedy. It prints with the options' names in backticks.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Message(Vec<Term>);

/// A part of a message.
#[derive(Clone, Debug, PartialEq)]
pub enum Term {
    /// Text that every front end shows as it is.
    Words(String),
    /// What follows is the remedy.
    Remedy,
    /// An option by its name in snake case, with what to give it.
    Option(String, Given),
    /// One of the jobs.
    Job(String),
    /// A model file's name, and a line and a column from 1. A colon and a space follow it.
    InModel(String, usize, usize),
}

/// What a message says to give an option.
#[derive(Clone, Debug, PartialEq)]
pub enum Given {
    /// It does not say.
    Anything,
    /// A kind of value, such as `FILE`.
    Placeholder(String),
    /// This word, number or path.
    Value(String),
    /// A parameter's name, and a value for it.
    Named(String, String),
}

impl Term {
    /// What stands between backticks.
    fn mentioned(text: &str) -> Self {
        if let Some(job) = text.strip_suffix("()") {
            return Term::Job(job.into());
        }
        match text.split_once(' ') {
            None => Term::Option(text.into(), Given::Anything),
            Some((name, kind)) if kind.starts_with(char::is_uppercase) => {
                Term::Option(name.into(), Given::Placeholder(kind.into()))
            }
            Some((name, value)) => Term::Option(name.into(), Given::Value(value.into())),
        }
    }

    /// A tag, and its fields. Checkpoints hold these, so they are part of the format.
    fn encoded(&self) -> Vec<String> {
        let fields: &[&str] = match self {
            Term::Words(words) => &["words", words],
            Term::Remedy => &["remedy"],
            Term::Option(name, Given::Anything) => &["option", name],
            Term::Option(name, Given::Placeholder(kind)) => &["placeholder", name, kind],
            Term::Option(name, Given::Value(value)) => &["option", name, value],
            Term::Option(name, Given::Named(key, value)) => &["option", name, key, value],
            Term::Job(job) => &["job", job],
            Term::InModel(file, line, column) => {
                &["model", file, &line.to_string(), &column.to_string()]
            }
        };
        fields.iter().map(|&field| field.to_owned()).collect()
    }

    fn decoded(fields: &[String]) -> Option<Self> {
        let (tag, fields) = fields.split_first()?;
        let option = |name: &String, given| Term::Option(name.clone(), given);
        Some(match (tag.as_str(), fields) {
            ("words", [words]) => Term::Words(words.clone()),
            ("remedy", []) => Term::Remedy,
            ("option", [name]) => option(name, Given::Anything),
            ("placeholder", [name, kind]) => option(name, Given::Placeholder(kind.clone())),
            ("option", [name, value]) => option(name, Given::Value(value.clone())),
            ("option", [name, key, value]) => {
                option(name, Given::Named(key.clone(), value.clone()))
            }
            ("job", [job]) => Term::Job(job.clone()),
            ("model", [file, line, column]) => {
                Term::InModel(file.clone(), line.parse().ok()?, column.parse().ok()?)
            }
            _ => return None,
        })
    }
}

/// How one front end speaks of options and jobs.
pub trait Wording {
    /// The option `name`, which is in snake case.
    fn option(&self, name: &str, given: &Given) -> String;

    /// The job `name`.
    fn job(&self, name: &str) -> String;

    /// What goes before a mistake at this place in a model file.
    fn in_model(&self, file: &str, line: usize, column: usize) -> String {
        format!("{file}:{line}:{column}: ")
    }

    /// A whole message.
    fn say(&self, message: &Message) -> String {
        let worded = |term: &Term| match term {
            Term::Words(words) => words.clone(),
            Term::Remedy => BEFORE_REMEDY.into(),
            Term::Option(name, given) => self.option(name, given),
            Term::Job(name) => self.job(name),
            Term::InModel(file, line, column) => self.in_model(file, *line, *column),
        };
        message.0.iter().map(worded).collect()
    }
}

struct InRust;

impl Wording for InRust {
    fn option(&self, name: &str, given: &Given) -> String {
        match given {
            Given::Anything | Given::Placeholder(_) => format!("`{name}`"),
            Given::Value(value) => format!("`{name}` = {value}"),
            Given::Named(key, value) if value.parse::<f64>().is_ok() => {
                format!("`{name}({key:?}, {value})`")
            }
            Given::Named(key, value) => format!("`{name}({key:?}, {value:?})`"),
        }
    }

    fn job(&self, name: &str) -> String {
        format!("`jobs::{name}`")
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&InRust.say(self))
    }
}

impl Message {
    /// What to do about it, if it says.
    pub fn remedy(&self) -> Option<Self> {
        let start = self.0.iter().position(|term| *term == Term::Remedy)?;
        Some(Self(self.0[start + 1..].to_vec()))
    }
}

#[doc(hidden)]
impl Message {
    pub const fn holes(template: &str) -> usize {
        let (bytes, mut at, mut count) = (template.as_bytes(), 1, 0);
        while at < bytes.len() {
            count += (bytes[at - 1] == b'{' && bytes[at] == b'}') as usize;
            at += 1;
        }
        count
    }

    pub fn fill(template: &'static str, arguments: Vec<Message>) -> Self {
        let (mut message, mut arguments) = (Self::default(), arguments.into_iter());
        for between_holes in template.split(HOLE) {
            for (place, piece) in between_holes.split('`').enumerate() {
                let is_mention = place % 2 == 1;
                if is_mention {
                    message.0.push(Term::mentioned(piece));
                } else {
                    message.push_literal(piece);
                }
            }
            message.0.extend(arguments.next().unwrap_or_default().0);
        }
        message
    }

    fn push_literal(&mut self, literal: &str) {
        for (place, words) in literal.split(BEFORE_REMEDY).enumerate() {
            self.0.extend((place > 0).then_some(Term::Remedy));
            self.0.extend((!words.is_empty()).then(|| Term::Words(words.into())));
        }
    }

    pub fn option(name: &str) -> Self {
        Term::Option(name.into(), Given::Anything).into()
    }

    pub fn valued(option: &str, value: impl ToString) -> Self {
        Term::Option(option.into(), Given::Value(value.to_string())).into()
    }

    pub fn named(option: &str, parameter: &str, value: impl ToString) -> Self {
        Term::Option(option.into(), Given::Named(parameter.into(), value.to_string())).into()
    }

    /// The line and the column of the model file that it is about.
    pub fn place_in_model(&self) -> Option<(usize, usize)> {
        self.0.iter().find_map(|term| match term {
            Term::InModel(_, line, column) => Some((*line, *column)),
            _ => None,
        })
    }

    pub fn encoded(&self) -> Vec<Vec<String>> {
        self.0.iter().map(Term::encoded).collect()
    }

    pub fn decoded(terms: &[Vec<String>]) -> Option<Self> {
        terms.iter().map(|fields| Term::decoded(fields)).collect::<Option<_>>().map(Self)
    }
}

impl Wire for Message {
    fn put(&self, encoder: &mut Encoder) {
        self.encoded().put(encoder);
    }

    fn take(decoder: &mut Decoder) -> Option<Self> {
        Self::decoded(&Vec::take(decoder)?)
    }
}

#[doc(hidden)]
impl From<Term> for Message {
    fn from(term: Term) -> Self {
        Self(vec![term])
    }
}

/// Nothing, for a part of a message that does not apply.
#[doc(hidden)]
impl From<Option<Message>> for Message {
    fn from(part: Option<Message>) -> Self {
        part.unwrap_or_default()
    }
}

macro_rules! as_words {
    ($($Type:ty),*) => {$(
        #[doc(hidden)]
        impl From<$Type> for Message {
            fn from(words: $Type) -> Self {
                Term::Words(words.to_string()).into()
            }
        }
    )*};
}

as_words!(&str, String, &String, usize, f64, std::path::Display<'_>);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_users_text_is_never_taken_for_a_mention_or_a_remedy() {
        let message = message!("column '{}' is empty; pass `by COLUMN`", "`a`; {}");
        assert_eq!(message.to_string(), "column '`a`; {}' is empty; pass `by`");
        assert_eq!(message.remedy().unwrap().to_string(), "pass `by`");
        assert_eq!(message!("{}", "a; b").remedy(), None);
    }

    #[test]
    fn every_term_survives_encoding() {
        let place = Term::InModel("sir.toml".into(), 3, 7);
        let set = Message::named("set", "rho", 0.5);
        let message = message!("{}no; `a`, `b FILE`, `c word`, `smooth()` or {}", place, set);
        assert_eq!(
            message.to_string(),
            r#"sir.toml:3:7: no; `a`, `b`, `c` = word, `jobs::smooth` or `set("rho", 0.5)`"#
        );
        assert_eq!(message.place_in_model(), Some((3, 7)));
        assert_eq!(Message::decoded(&message.encoded()), Some(message));
    }
}
