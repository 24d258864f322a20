//! The definitions, as plain loops, and random problems to try them on.

use ndarray::{Array, Array2, Array3, Dimension, ShapeBuilder, array};
use rand::RngExt;
use rand_distr::StandardNormal;

use crate::activations::{Code, Spike};
use crate::runtime::generator;
use crate::view::{Conditioning, Precision, Reader, View};
use crate::{Dictionary, Signals, simulate};

pub fn normal<D: Dimension>(shape: impl ShapeBuilder<Dim = D>, seed: u64) -> Array<f64, D> {
    let mut random = generator(seed, 1);
    Array::from_shape_simple_fn(shape, || random.sample(StandardNormal))
}

#[track_caller]
pub fn assert_close<'a>(
    found: impl IntoIterator<Item = &'a f64>,
    expected: impl IntoIterator<Item = &'a f64>,
    tolerance: f64,
) {
    let (found, expected): (Vec<_>, Vec<_>) =
        (found.into_iter().collect(), expected.into_iter().collect());
    assert_eq!(found.len(), expected.len());
    let scale = expected.iter().fold(1.0, |most: f64, value| most.max(value.abs()));
    for (index, (found, expected)) in found.into_iter().zip(expected).enumerate() {
        assert!(
            (found - expected).abs() <= tolerance * scale,
            "{found} is not {expected} at {index}"
        );
    }
}

pub fn reconstruct(atoms: &Array3<f64>, code: &[Spike], n_times: usize) -> Array2<f64> {
    let mut signal = Array2::zeros((atoms.dim().1, n_times));
    for spike in code {
        for ((channel, time), value) in
            atoms.outer_iter().nth(spike.atom as usize).unwrap().indexed_iter()
        {
            signal[[channel, spike.time as usize + time]] += spike.value * value;
        }
    }
    signal
}

/// `(K, T − L + 1)`
pub fn correlate(atoms: &Array3<f64>, signal: &Array2<f64>) -> Array2<f64> {
    let (n_atoms, n_channels, length) = atoms.dim();
    Array2::from_shape_fn((n_atoms, signal.ncols() + 1 - length), |(k, start)| {
        let channel =
            |p| (0..length).map(|t| atoms[[k, p, t]] * signal[[p, start + t]]).sum::<f64>();
        (0..n_channels).map(channel).sum()
    })
}

pub fn dense(code: &[Spike], shape: (usize, usize)) -> Array2<f64> {
    let mut z = Array2::zeros(shape);
    code.iter().for_each(|spike| z[[spike.atom as usize, spike.time as usize]] = spike.value);
    z
}

pub fn random_atoms((k, p, l): (usize, usize, usize), rank1: bool, seed: u64) -> Dictionary {
    let mut atoms = match rank1 {
        true => Dictionary::rank1(normal((k, p), seed), normal((k, l), seed + 1)).unwrap(),
        false => Dictionary::full(normal((k, p, l), seed)).unwrap(),
    };
    atoms.normalize();
    atoms
}

/// Noisy signals with the atoms and codes that made them.
pub struct Case {
    pub atoms: Dictionary,
    pub trials: Vec<Array2<f64>>,
    pub codes: Vec<Code>,
}

impl Case {
    pub fn new(atoms: Dictionary, lengths: &[usize], density: f64, seed: u64) -> Self {
        let (trials, activations) = simulate(&atoms, lengths, density, 0.1, seed).unwrap();
        Self { atoms, trials, codes: activations.codes }
    }

    pub fn signals(&self) -> Signals<'_> {
        Signals::new(self.trials.iter().map(|trial| trial.view())).unwrap()
    }

    pub fn read<F: crate::kernels::Real, T>(&self, work: impl FnOnce(&Reader<F>) -> T) -> T {
        let signals = self.signals();
        let view =
            View::new(Conditioning::scaling(vec![1.0; signals.n_channels]), Precision::Double);
        work(&Reader::new(&*signals.store, &signals.lengths, &view))
    }

    pub fn residuals(&self, atoms: &Dictionary, codes: &[Code]) -> Vec<Array2<f64>> {
        let residual = |(trial, code): (&Array2<f64>, &Code)| {
            trial - reconstruct(&atoms.to_array(), code, trial.ncols())
        };
        self.trials.iter().zip(codes).map(residual).collect()
    }

    /// ½‖X − z ∗ D‖²
    pub fn cost(&self, atoms: &Dictionary, codes: &[Code]) -> f64 {
        0.5 * self.residuals(atoms, codes).iter().flatten().map(|value| value * value).sum::<f64>()
    }

    pub fn lambda_max(&self) -> f64 {
        self.trials
            .iter()
            .flat_map(|trial| correlate(&self.atoms.to_array(), trial))
            .fold(0.0, f64::max)
    }

    /// The worst violation of the optimality conditions.
    pub fn violation(&self, codes: &[Code], lambda: f64) -> f64 {
        let mut worst = 0.0_f64;
        for (residual, code) in self.residuals(&self.atoms, codes).iter().zip(codes) {
            let slopes = correlate(&self.atoms.to_array(), residual) - lambda;
            for (slope, &z) in slopes.iter().zip(&dense(code, slopes.dim())) {
                assert!(z >= 0.0);
                worst = worst.max(if z > 0.0 { slope.abs() } else { *slope });
            }
        }
        worst
    }
}

#[test]
fn the_naive_loops_give_known_answers() {
    let atoms = array![[[1.0, 2.0]]];
    let code = [Spike { time: 0, atom: 0, value: 1.0 }, Spike { time: 1, atom: 0, value: 3.0 }];
    let signal = reconstruct(&atoms, &code, 4);
    assert_eq!(signal, array![[1.0, 5.0, 6.0, 0.0]]);
    assert_eq!(correlate(&atoms, &signal), array![[11.0, 17.0, 6.0]]);
}
