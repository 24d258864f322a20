//! The paper's update: projected gradient with Armijo search, on u and then on v.

use super::{Quadratic, Taper};
use crate::dictionary::{Dictionary, flat, flat_mut};
use crate::error::Result;
use crate::kernels::{Simd, normalize};
use crate::runtime::{Cancel, check};

const MOST_STEPS: usize = 100;
const MOST_HALVINGS: usize = 40;
/// Share of the decrease that the gradient promises which a step must deliver.
const ARMIJO: f64 = 1e-4;
/// Descent stops once a step moves the atoms by less than this, in ℓ₁ norm.
const SMALLEST_MOVE: f64 = 1e-4;

pub(crate) fn update_by_gradient(
    cost: &Quadratic,
    atoms: &Dictionary,
    taper: &Taper,
    cancel: Cancel,
) -> Result<Dictionary> {
    let mut atoms = atoms.clone();
    let curvature = (0..atoms.n_atoms()).map(|atom| cost.curvature(atom)).fold(0.0, f64::max);
    if curvature == 0.0 {
        return Ok(atoms);
    }
    let search = Search { n_atoms: atoms.n_atoms(), first_step: 1.0 / curvature, cancel };
    if atoms.is_rank1() {
        let (targets, overlaps) = (cost.pattern_targets(&atoms), cost.overlaps(&atoms));
        let patterns = flat_mut(atoms.patterns.as_mut().expect("the atoms are of rank 1"));
        search.descend(
            patterns,
            flat(&targets),
            |point| super::least_squares::mix_rows(&overlaps, point),
            normalize,
        )?;
    }
    let (targets, mut trial) = (cost.wave_targets(&atoms), atoms.clone());
    let image = |point: &[f64]| {
        flat_mut(&mut trial.waves).copy_from_slice(point);
        flat(&cost.wave_images(&trial)).to_vec()
    };
    search
        .descend(flat_mut(&mut atoms.waves), flat(&targets), image, |wave| taper.project(wave))?;
    Ok(atoms)
}

struct Search<'a> {
    n_atoms: usize,
    first_step: f64,
    cancel: Cancel<'a>,
}

impl Search<'_> {
    /// Minimises ½⟨x, image(x)⟩ − ⟨target, x⟩ with each atom's part of x kept in its set.
    fn descend(
        &self,
        point: &mut [f64],
        target: &[f64],
        mut image: impl FnMut(&[f64]) -> Vec<f64>,
        project: impl Fn(&mut [f64]) -> f64,
    ) -> Result<()> {
        let (simd, size) = (Simd::default(), point.len() / self.n_atoms);
        let mut evaluate = |point: &[f64]| {
            let mut gradient = image(point);
            let value = 0.5 * simd.dot(point, &gradient) - simd.dot(point, target);
            simd.axpy(&mut gradient, -1.0, target);
            (value, gradient)
        };
        let ((mut value, mut gradient), mut step) = (evaluate(point), self.first_step);
        for _ in 0..MOST_STEPS {
            check(self.cancel)?;
            let mut moved = 0.0;
            for _ in 0..MOST_HALVINGS {
                let mut trial = point.to_vec();
                simd.axpy(&mut trial, -step, &gradient);
                for (new, old) in trial.chunks_mut(size).zip(point.chunks(size)) {
                    if project(new) == 0.0 {
                        new.copy_from_slice(old);
                    }
                }
                let promised = (simd.dot(&gradient, point) - simd.dot(&gradient, &trial)).max(0.0);
                let (trial_value, trial_gradient) = evaluate(&trial);
                if trial_value <= value - ARMIJO * promised {
                    moved = point.iter().zip(&trial).map(|(old, new)| (old - new).abs()).sum();
                    point.copy_from_slice(&trial);
                    (value, gradient, step) = (trial_value, trial_gradient, 2.0 * step);
                    break;
                }
                step *= 0.5;
            }
            if moved < SMALLEST_MOVE {
                break;
            }
        }
        Ok(())
    }
}
