//! Columns, between Python's values and ours.

use moesmc::jobs::{Column, Columns};
use moesmc_io::front::Value;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyFloat, PyString};

/// A cell, from None, an int, a float or a str.
pub fn value(cell: &Bound<PyAny>) -> PyResult<Value> {
    Ok(if cell.is_none() {
        Value::Missing
    } else if let Ok(number) = cell.cast::<PyFloat>() {
        Value::Number(number.value())
    } else if let Ok(text) = cell.cast::<PyString>() {
        Value::Text(text.to_string_lossy().into_owned())
    } else if let Ok(whole) = cell.extract() {
        Value::Whole(whole)
    } else {
        Value::Text(cell.str()?.to_string_lossy().into_owned())
    })
}

/// The bytes of an array of doubles.
pub fn doubles<'py>(py: Python<'py>, values: &[f64]) -> PyResult<Bound<'py, PyByteArray>> {
    PyByteArray::new_with(py, size_of_val(values), |bytes| {
        for (bytes, value) in bytes.chunks_exact_mut(size_of::<f64>()).zip(values) {
            bytes.copy_from_slice(&value.to_ne_bytes());
        }
        Ok(())
    })
}

/// Each column's heading, whether it says which row is which, its NumPy type, and its values.
pub type Exported = Vec<(String, bool, &'static str, Py<PyAny>)>;

pub fn export(py: Python, table: &Columns) -> PyResult<Exported> {
    let one = |((name, column), is_key): ((&str, &Column), bool)| {
        let (kind, values) = match column {
            Column::Numbers(numbers) => ("float64", doubles(py, numbers)?.into_py_any(py)?),
            Column::Counts(counts) => ("int64", counts.into_py_any(py)?),
            Column::Texts(texts) => ("object", texts.into_py_any(py)?),
            _ => unreachable!("the library is of this version"),
        };
        Ok((name.to_owned(), is_key, kind, values))
    };
    table.iter().zip(table.headings().iter().map(|heading| heading.is_key())).map(one).collect()
}
