//! Reading a job's keyword arguments.

use crate::arrays;
use clap::ValueEnum;
use moesmc::jobs::internal::message;
use moesmc::jobs::{ErrorKind, JobError, JobResult, Message};
use moesmc_io::front::limits::{self, Counts};
use moesmc_io::front::{Frame, Input};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyString};
use std::path::PathBuf;
use std::sync::Arc;

type Object<'py> = Bound<'py, PyAny>;

/// They are by name. One that is None or False is not given.
pub struct Options<'py>(pub Bound<'py, PyDict>);

/// A number, or a text that spells one. NaN otherwise, which every limit refuses.
pub fn number(value: &Object) -> f64 {
    match value.cast::<PyString>() {
        Ok(text) => text.to_string_lossy().trim().replace('_', "").parse().unwrap_or(f64::NAN),
        Err(_) => value.extract().unwrap_or(f64::NAN),
    }
}

/// One number, or several in a sequence or between commas.
pub fn numbers(value: &Object) -> Vec<f64> {
    if let Ok(text) = value.cast::<PyString>() {
        let parse = |part: &str| part.trim().parse().unwrap_or(f64::NAN);
        return text.to_string_lossy().split(',').map(parse).collect();
    }
    match value.try_iter() {
        Ok(items) => items.flatten().flat_map(|item| numbers(&item)).collect(),
        Err(_) => vec![number(value)],
    }
}

pub fn text(value: &Object) -> String {
    value.str().map(|text| text.to_string_lossy().into_owned()).unwrap_or_default()
}

impl<'py> Options<'py> {
    /// The option `name` if it is given. `convert` fails with what to give instead.
    pub fn read<T>(
        &self,
        name: &str,
        convert: impl FnOnce(&Object<'py>) -> Result<T, String>,
    ) -> JobResult<Option<T>> {
        let is_off = |value: &Object| value.cast::<PyBool>().is_ok_and(|it| !it.is_true());
        let given = self.0.get_item(name).ok().flatten().filter(|it| !it.is_none() && !is_off(it));
        let refuse = |value: &Object, advice: String| {
            let option = Message::option(name);
            let message = message!("invalid value '{}' for {}; {}", text(value), option, advice);
            JobError::new(ErrorKind::Setting, message)
        };
        given.map(|value| convert(&value).map_err(|advice| refuse(&value, advice))).transpose()
    }

    /// One that the package has put in the right type already.
    pub fn typed<T>(&self, name: &str) -> JobResult<Option<T>>
    where
        T: for<'a> FromPyObject<'a, 'py>,
    {
        self.read(name, |value| value.extract().map_err(|_| "give another type".into()))
    }

    pub fn switch(&self, name: &str) -> JobResult<bool> {
        let is_on =
            self.read(name, |value| value.extract().map_err(|_| "give True or False".into()));
        Ok(is_on?.unwrap_or(false))
    }

    pub fn count(&self, name: &str, counts: Counts) -> JobResult<Option<usize>> {
        self.limited(name, |value| limits::count(value, &counts))
    }

    /// A number, within one of the [`limits`].
    pub fn limited<T>(
        &self,
        name: &str,
        limit: impl FnOnce(f64) -> Result<T, String>,
    ) -> JobResult<Option<T>> {
        self.read(name, |value| limit(number(value)))
    }

    pub fn quantiles(&self) -> JobResult<Option<Vec<f64>>> {
        self.read("quantiles", |value| numbers(value).into_iter().map(limits::fraction).collect())
    }

    /// One of a few words.
    pub fn word<T: ValueEnum>(&self, name: &str) -> JobResult<Option<T>> {
        let choices = || {
            let words = T::value_variants().iter().filter_map(T::to_possible_value);
            let words: Vec<String> = words.map(|word| format!("{:?}", word.get_name())).collect();
            format!("choose from {}", words.join(", "))
        };
        self.read(name, |value| T::from_str(&text(value), false).map_err(|_| choices()))
    }

    pub fn path(&self, name: &str) -> JobResult<Option<PathBuf>> {
        self.typed(name)
    }

    /// A path, or else a frame: its named columns, and whether the first is an index.
    pub fn input(&self, name: &str) -> JobResult<Option<Input>> {
        let Some(given) = self.read(name, |value| Ok(value.clone()))? else { return Ok(None) };
        if let Ok(path) = given.extract() {
            return Ok(Some(Input::Path(path)));
        }
        let column = |(heading, cells): (Object, Object)| {
            let values = cells.try_iter()?.map(|cell| arrays::value(&cell?));
            Ok((text(&heading), values.collect::<PyResult<_>>()?))
        };
        let frame = given.extract().and_then(|(columns, is_indexed): (Vec<_>, bool)| {
            Ok((columns.into_iter().map(column).collect::<PyResult<_>>()?, is_indexed))
        });
        let (columns, is_indexed) =
            frame.map_err(|error| JobError::new(ErrorKind::Data, error.to_string().into()))?;
        let frame = Frame::new(&format!("the {}", name.replace('_', " ")), columns, is_indexed)?;
        Ok(Some(Input::Frame(Arc::new(frame))))
    }
}
