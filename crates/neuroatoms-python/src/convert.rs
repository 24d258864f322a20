//! Python values to Rust ones and back. A model crosses as a dict of arrays, which is also how
//! it is stored.

use neuroatoms::bindings::{Conditioning, Detector, Parts, Statistics};
use neuroatoms::ndarray::{Array, Array2, Dimension, Ix0, Ix1, arr0};
use neuroatoms::{
    Activations, Dictionary, Init, Model, Options, Penalty, Precision, Solver, Spike,
};
use numpy::{Element, IntoPyArray, PyReadonlyArray};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::bridge::to_python;

/// A dict of named arrays.
#[derive(FromPyObject, IntoPyObject)]
pub struct Arrays<'py>(Bound<'py, PyDict>);

impl<'py> Arrays<'py> {
    pub fn new(py: Python<'py>) -> Self {
        Self(PyDict::new(py))
    }

    pub fn put<T: Element, D: Dimension>(&self, name: &str, array: Array<T, D>) -> PyResult<()> {
        self.0.set_item(name, array.into_pyarray(self.0.py()))
    }

    pub fn put_list<T: Element>(
        &self,
        name: &str,
        values: impl IntoIterator<Item = T>,
    ) -> PyResult<()> {
        self.put(name, Array::from_iter(values))
    }

    fn optional<T: Element + Clone, D: Dimension>(
        &self,
        name: &str,
    ) -> PyResult<Option<Array<T, D>>> {
        let Some(value) = self.0.get_item(name)? else { return Ok(None) };
        let array: PyReadonlyArray<T, D> = value
            .extract()
            .map_err(|_| PyValueError::new_err(format!("{name} has the wrong type or shape")))?;
        Ok(Some(array.as_array().as_standard_layout().into_owned()))
    }

    fn get<T: Element + Clone, D: Dimension>(&self, name: &str) -> PyResult<Array<T, D>> {
        self.optional(name)?.ok_or_else(|| PyValueError::new_err(format!("{name} is missing")))
    }

    fn list<T: Element + Clone>(&self, name: &str) -> PyResult<Vec<T>> {
        Ok(self.get::<T, Ix1>(name)?.to_vec())
    }

    fn scalar<T: Element + Clone>(&self, name: &str) -> PyResult<T> {
        Ok(self.get::<T, Ix0>(name)?.into_scalar())
    }

    /// `{prefix}atoms` at full rank, else `{prefix}spatial` and `{prefix}temporal`.
    pub fn dictionary(&self, prefix: &str) -> PyResult<Dictionary> {
        match self.optional(&format!("{prefix}atoms"))? {
            Some(atoms) => Dictionary::full(atoms),
            None => Dictionary::rank1(
                self.get(&format!("{prefix}spatial"))?,
                self.get(&format!("{prefix}temporal"))?,
            ),
        }
        .map_err(to_python)
    }

    /// Writes the factors always, and the whole atoms at full rank.
    pub fn put_dictionary(&self, prefix: &str, atoms: &Dictionary) -> PyResult<()> {
        let (spatial, temporal) = atoms.factors();
        self.put(&format!("{prefix}spatial"), spatial)?;
        self.put(&format!("{prefix}temporal"), temporal)?;
        if atoms.is_rank1() {
            Ok(())
        } else {
            self.put(&format!("{prefix}atoms"), atoms.to_array())
        }
    }

    pub fn activations(&self, n_atoms: usize) -> PyResult<Activations> {
        let (positions, counts) = (self.list::<i64>("z_positions")?, self.list::<i64>("z_counts")?);
        let (times, atoms, values) = (
            self.list::<u32>("z_time")?,
            self.list::<u32>("z_atom")?,
            self.list::<f64>("z_value")?,
        );
        let total =
            counts.iter().try_fold(0_usize, |sum, &count| sum.checked_add(count.try_into().ok()?));
        if positions.len() != counts.len()
            || [times.len(), atoms.len(), values.len()].map(Some) != [total; 3]
        {
            return Err(PyValueError::new_err("the activations' arrays differ in length"));
        }
        let mut spikes = times
            .into_iter()
            .zip(atoms)
            .zip(values)
            .map(|((time, atom), value)| Spike { time, atom, value });
        let trial = |(&positions, &count): (&i64, &i64)| {
            (positions as usize, spikes.by_ref().take(count as usize).collect())
        };
        Activations::new(n_atoms, positions.iter().zip(&counts).map(trial).collect())
            .map_err(to_python)
    }

    pub fn put_activations(&self, activations: &Activations) -> PyResult<()> {
        let spikes = || activations.trials().flat_map(|trial| trial.1);
        self.put_list("z_positions", activations.trials().map(|trial| trial.0 as i64))?;
        self.put_list("z_counts", activations.trials().map(|trial| trial.1.len() as i64))?;
        self.put_list("z_time", spikes().map(|spike| spike.time))?;
        self.put_list("z_atom", spikes().map(|spike| spike.atom))?;
        self.put_list("z_value", spikes().map(|spike| spike.value))
    }

    fn statistics(&self, prefix: &str) -> PyResult<Statistics> {
        let name = |part: &str| format!("{prefix}_{part}");
        Ok(Statistics {
            phi: self.get(&name("phi"))?,
            psi: self.get(&name("psi"))?,
            energy: self.scalar(&name("energy"))?,
        })
    }

    fn put_statistics(&self, prefix: &str, statistics: Statistics) -> PyResult<()> {
        self.put(&format!("{prefix}_phi"), statistics.phi)?;
        self.put(&format!("{prefix}_psi"), statistics.psi)?;
        self.put(&format!("{prefix}_energy"), arr0(statistics.energy))
    }

    pub fn model(&self) -> PyResult<Model> {
        let (atoms, projection) = (self.dictionary("")?, self.optional("projection")?);
        let artefacts: Array2<i64> = self.get("artefacts")?;
        if artefacts.ncols() != 3 {
            return Err(PyValueError::new_err("artefacts has the wrong shape"));
        }
        let parts = Parts {
            activations: self.activations(atoms.n_atoms())?,
            atoms,
            sought: self.statistics("detector")?,
            sensors: projection.is_some().then(|| self.statistics("sensor")).transpose()?,
            detector: Detector {
                atoms: self.dictionary("detector_")?,
                conditioning: Conditioning {
                    gains: self.list("gains")?,
                    filter: self.list("filter")?,
                    projection,
                },
                lambda: self.scalar("detector_lambda")?,
                amplitudes: self.list("amplitudes")?,
                event_floors: self.list("event_floors")?,
                blanks_artefacts: self.scalar("blanks_artefacts")?,
                precision: precision(self.scalar("double")?),
                solver: solver(self.scalar("paper_solver")?),
            },
            steps: self.list("steps")?,
            converged: self.scalar("converged")?,
            explained: self.list("explained")?,
            origins: self.list::<i64>("origins")?.into_iter().map(|atom| atom as usize).collect(),
            examples: self.get("examples")?,
            artefacts: artefacts
                .outer_iter()
                .map(|row| (row[0] as usize, row[1] as usize..row[2] as usize))
                .collect(),
        };
        parts.assemble().map_err(to_python)
    }

    pub fn of_model(py: Python<'py>, model: Model) -> PyResult<Self> {
        let arrays = Self::new(py);
        arrays.put("lambda", arr0(model.lambda()))?;
        let Parts {
            atoms,
            detector,
            activations,
            steps,
            converged,
            explained,
            origins,
            examples,
            artefacts,
            sought,
            sensors,
        } = Parts::of(model);
        arrays.put_dictionary("", &atoms)?;
        arrays.put_activations(&activations)?;
        arrays.put_list("steps", steps)?;
        arrays.put("converged", arr0(converged))?;
        arrays.put_list("explained", explained)?;
        arrays.put_list("origins", origins.into_iter().map(|atom| atom as i64))?;
        arrays.put("examples", examples)?;
        let artefact = |(row, column): (usize, usize)| {
            [artefacts[row].0, artefacts[row].1.start, artefacts[row].1.end][column] as i64
        };
        arrays.put("artefacts", Array2::from_shape_fn((artefacts.len(), 3), artefact))?;
        arrays.put_statistics("detector", sought)?;
        sensors.map(|statistics| arrays.put_statistics("sensor", statistics)).transpose()?;
        arrays.put_dictionary("detector_", &detector.atoms)?;
        arrays.put("detector_lambda", arr0(detector.lambda))?;
        arrays.put_list("gains", detector.conditioning.gains)?;
        arrays.put_list("filter", detector.conditioning.filter)?;
        detector.conditioning.projection.map(|rows| arrays.put("projection", rows)).transpose()?;
        arrays.put_list("amplitudes", detector.amplitudes)?;
        arrays.put_list("event_floors", detector.event_floors)?;
        arrays.put("blanks_artefacts", arr0(detector.blanks_artefacts))?;
        arrays.put("double", arr0(detector.precision == Precision::Double))?;
        arrays.put("paper_solver", arr0(detector.solver == Solver::Paper))?;
        Ok(arrays)
    }
}

fn precision(double: bool) -> Precision {
    if double { Precision::Double } else { Precision::Single }
}

fn solver(paper: bool) -> Solver {
    if paper { Solver::Paper } else { Solver::Auto }
}

#[derive(FromPyObject)]
enum Start<'py> {
    Named(String),
    Given(Arrays<'py>),
}

/// The fields of `neuroatoms._options.Settings`.
#[derive(FromPyObject)]
pub struct Settings<'py> {
    n_atoms: usize,
    n_times_atom: usize,
    reg: Option<f64>,
    absolute: bool,
    rank1: bool,
    window: bool,
    whiten: bool,
    sensor_types: Vec<usize>,
    init: Start<'py>,
    paper_solver: bool,
    max_iter: usize,
    tol: f64,
    double: bool,
    n_threads: Option<usize>,
    seed: u64,
}

impl Settings<'_> {
    pub fn options(self) -> PyResult<Options> {
        let mut options = Options::new(self.n_atoms, self.n_times_atom);
        options.penalty = match self.reg {
            None => Penalty::Auto,
            Some(lambda) if self.absolute => Penalty::Absolute(lambda),
            Some(share) => Penalty::ShareOfMax(share),
        };
        options.init = match self.init {
            Start::Given(atoms) => Init::Given(atoms.dictionary("")?),
            Start::Named(name) => match name.as_str() {
                "auto" => Init::Auto,
                "chunk" => Init::Chunk,
                "greedy" => Init::Greedy,
                "random" => Init::Random,
                _ => return Err(PyValueError::new_err(format!("unknown init {name:?}"))),
            },
        };
        (options.rank1, options.window, options.whiten) = (self.rank1, self.window, self.whiten);
        (options.solver, options.precision) = (solver(self.paper_solver), precision(self.double));
        (options.max_iter, options.tol, options.seed) = (self.max_iter, self.tol, self.seed);
        (options.sensor_types, options.n_threads) = (self.sensor_types, self.n_threads);
        Ok(options)
    }
}
