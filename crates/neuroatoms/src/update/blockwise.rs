//! The fast update: one atom at a time, each step a closed form that cannot raise the cost.
//!
//! Atoms stay on the unit sphere. With λ > 0 the optimum in the ball lies there anyway.

use super::{Quadratic, Taper};
use crate::dictionary::{Dictionary, flat, flat_mut};
use crate::error::Result;
use crate::kernels::{FftScratch, normalize};
use crate::runtime::{Cancel, check};

/// The D-step is not solved to the end: the activations are about to change anyway.
const ALTERNATIONS: usize = 2;
const PATTERN_SWEEPS: usize = 3;
const WAVE_SWEEPS: usize = 2;
const MOST_STEPS: usize = 40;
/// Steps on one waveform end once one is this share of the way travelled.
const SETTLED: f64 = 0.03;

pub(crate) fn update_blockwise(
    cost: &Quadratic,
    atoms: &Dictionary,
    taper: &Taper,
    cancel: Cancel,
) -> Result<Dictionary> {
    let mut atoms = atoms.clone();
    for _ in 0..ALTERNATIONS {
        if atoms.is_rank1() && atoms.n_channels() > 1 {
            update_patterns(cost, &mut atoms);
        }
        update_waves(cost, &mut atoms, taper, cancel)?;
    }
    Ok(atoms)
}

/// For fixed waveforms, the best pattern of one atom is the direction of its residual target.
fn update_patterns(cost: &Quadratic, atoms: &mut Dictionary) {
    let (targets, overlaps) = (cost.pattern_targets(atoms), cost.overlaps(atoms));
    let width = atoms.n_channels();
    let patterns = flat_mut(atoms.patterns.as_mut().expect("the atoms are of rank 1"));
    for _ in 0..PATTERN_SWEEPS {
        for (k, target) in flat(&targets).chunks(width).enumerate() {
            let mut pattern = target.to_vec();
            for (l, other) in patterns.chunks(width).enumerate().filter(|&(l, _)| l != k) {
                cost.simd.axpy(&mut pattern, -overlaps[[k, l]], other);
            }
            if normalize(&mut pattern) > 0.0 {
                patterns[k * width..][..width].copy_from_slice(&pattern);
            }
        }
    }
}

/// Gauss-Seidel over atoms; within one, a few projected steps sized by its own curvature.
fn update_waves(
    cost: &Quadratic,
    atoms: &mut Dictionary,
    taper: &Taper,
    cancel: Cancel,
) -> Result<()> {
    let (targets, coupling, mut spectra) =
        (cost.wave_targets(atoms), atoms.coupling(), cost.spectra(atoms));
    let (size, length, bins) = (atoms.wave(0).len(), atoms.n_times_atom(), cost.fft.bins());
    let (mut others, mut next, mut scratch) =
        (vec![0.0; size], vec![0.0; size], FftScratch::default());
    for _ in 0..WAVE_SWEEPS {
        for (k, target) in
            flat(&targets).chunks(size).enumerate().filter(|&(k, _)| cost.activity(k) > 0.0)
        {
            check(cancel)?;
            cost.mix(
                k,
                |l| if l == k { 0.0 } else { coupling[[k, l]] },
                &spectra,
                &mut others,
                &mut scratch,
            );
            let (curvature, wave) = (cost.curvature(k), atoms.wave_mut(k));
            let mut travelled = 0.0;
            for _ in 0..MOST_STEPS {
                cost.mix(k, |l| f64::from(l == k), &spectra, &mut next, &mut scratch);
                for (((next, target), others), value) in
                    next.iter_mut().zip(target).zip(&others).zip(&*wave)
                {
                    *next = curvature * value + target - others - *next;
                }
                if taper.project(&mut next) == 0.0 {
                    break;
                }
                let step = next
                    .iter()
                    .zip(&*wave)
                    .map(|(new, old)| (new - old).powi(2))
                    .sum::<f64>()
                    .sqrt();
                travelled += step;
                wave.copy_from_slice(&next);
                for (row, spectrum) in
                    wave.chunks(length).zip(spectra[k * size / length * bins..].chunks_mut(bins))
                {
                    cost.fft.forward(row, spectrum, &mut scratch);
                }
                if step <= SETTLED * travelled + 1e-9 {
                    break;
                }
            }
        }
    }
    Ok(())
}
