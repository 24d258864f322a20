//! The classes of `neuroatoms._records`, read by field and built by keyword.

use neuroatoms::ndarray::{Array, Dimension, Ix1};
use numpy::{Element, IntoPyArray, PyReadonlyArray};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

#[derive(FromPyObject, IntoPyObject)]
pub struct Record<'py>(pub Bound<'py, PyAny>);

impl<'py> Record<'py> {
    pub fn get<T: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<T> {
        let wrong = |_| PyValueError::new_err(format!("{name} has the wrong type or shape"));
        self.0.getattr(name)?.extract().map_err(wrong)
    }

    pub fn optional<T: Element + Clone + 'static, D: Dimension + 'static>(
        &self,
        name: &str,
    ) -> PyResult<Option<Array<T, D>>> {
        Ok(self.get::<Option<PyReadonlyArray<T, D>>>(name)?.as_ref().map(owned))
    }

    pub fn array<T: Element + Clone + 'static, D: Dimension + 'static>(
        &self,
        name: &str,
    ) -> PyResult<Array<T, D>> {
        Ok(owned(&self.get(name)?))
    }

    pub fn list<T: Element + Clone + 'static>(&self, name: &str) -> PyResult<Vec<T>> {
        Ok(self.array::<T, Ix1>(name)?.into_raw_vec_and_offset().0)
    }
}

pub fn owned<T: Element + Clone, D: Dimension>(array: &PyReadonlyArray<T, D>) -> Array<T, D> {
    array.as_array().as_standard_layout().into_owned()
}

/// The fields of a record that is being built.
pub struct Fields<'py>(Bound<'py, PyDict>);

impl<'py> Fields<'py> {
    pub fn new(py: Python<'py>) -> Self {
        Self(PyDict::new(py))
    }

    pub fn with(self, name: &str, value: impl IntoPyObject<'py>) -> PyResult<Self> {
        self.0.set_item(name, value)?;
        Ok(self)
    }

    pub fn array<T: Element, D: Dimension>(self, name: &str, array: Array<T, D>) -> PyResult<Self> {
        self.optional(name, Some(array))
    }

    pub fn optional<T: Element, D: Dimension>(
        self,
        name: &str,
        array: Option<Array<T, D>>,
    ) -> PyResult<Self> {
        let py = self.0.py();
        self.with(name, array.map(|array| array.into_pyarray(py)))
    }

    pub fn list<T: Element>(
        self,
        name: &str,
        values: impl IntoIterator<Item = T>,
    ) -> PyResult<Self> {
        self.array(name, Array::from_iter(values))
    }

    pub fn build(self, class: &str) -> PyResult<Record<'py>> {
        let class = self.0.py().import("neuroatoms._records")?.getattr(class)?;
        class.call((), Some(&self.0)).map(Record)
    }
}
