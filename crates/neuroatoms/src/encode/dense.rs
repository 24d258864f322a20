//! ADMM through the FFT, for dense codes.
//!
//! The working set's cost grows with the square of the code's density. This one's does not grow
//! with it at all, so it takes over where many positions hold an activation. On a circle that is
//! longer than the patch, the Gram matrix is inverted frequency by frequency; the constraint keeps
//! the rest of the circle still.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use super::gram::Gram;
use super::patch::{Entry, Patch};
use crate::error::Result;
use crate::kernels::{Complex, Fft, FftScratch, Real, Simd};
use crate::runtime::{Cancel, check};

/// After this many, the working set and its Newton steps finish the job.
const MOST_STEPS: usize = 1_500;
/// Steps here that are worth one round of the working set.
const STEPS_PER_ROUND: f64 = 4.0;
/// A look at the optimality conditions costs as much as a step.
const STEPS_PER_LOOK: usize = 6;
/// ρ, over each atom's squared norm.
const STIFFNESS: f64 = 0.7;
const OVER_RELAXATION: f64 = 1.8;
/// Most bytes in one circle's tables.
const MOST_BYTES: usize = 128 << 20;

/// Whether the patch is cheaper to solve here. Both costs are in cycles a position, as measured.
pub(super) fn pays<F: Real>(patch: &Patch<F>) -> bool {
    let (k, l) = (patch.gram.n_atoms as f64, patch.gram.reach as f64 + 1.0);
    let density = patch.support.len() as f64 / patch.free.len() as f64;
    density * (200.0 + 4.0 * l * density + k * l / 4.0) > STEPS_PER_ROUND * k * (9.0 + 0.8 * k)
        && 2 * patch.gram.n_atoms.pow(2) * circumference(patch) * size_of::<F>() <= MOST_BYTES
}

/// Long enough that no free position reaches around to the patch's other end.
fn circumference<F: Real>(patch: &Patch<F>) -> usize {
    let count = patch.gradient.len() / patch.gram.n_atoms;
    let span = patch.free.end.max(count - patch.free.start).max(patch.gram.reach + 1);
    Fft::<F>::fast_length(span + patch.gram.reach)
}

/// The circles that a Z-step has needed so far, by their length.
#[derive(Default)]
pub(super) struct Circles<F>(Mutex<HashMap<usize, Arc<OnceLock<Circle<F>>>>>);

/// `(K, K, bins)` spectra, scaled for `Fft::inverse`.
struct Circle<F> {
    fft: Fft<F>,
    gram: Vec<Complex<F>>,
    /// Of the Gram matrix with ρ added to its diagonal.
    inverse: Vec<Complex<F>>,
    stiffness: Vec<F>,
}

impl<F: Real> Circle<F> {
    fn new(gram: &Gram<F>, length: usize) -> Self {
        let (n_atoms, fft) = (gram.n_atoms, Fft::at_least(length));
        let mut lags = vec![F::ZERO; n_atoms * n_atoms * length];
        for (pair, circle) in lags.chunks_mut(length).enumerate() {
            let own = gram.row(pair % n_atoms)[pair / n_atoms..].iter().step_by(n_atoms);
            circle.iter_mut().zip(own).for_each(|(out, &value)| *out = value);
            circle.rotate_left(gram.reach);
        }
        let mut spectra = fft.forward_rows(&lags, length);
        let stiffness = |atom| F::of((STIFFNESS * gram.squared_norm(atom).wide()).max(1e-20));
        let (stiffness, mut inverse): (Vec<F>, _) =
            ((0..n_atoms).map(stiffness).collect(), spectra.clone());
        for (diagonal, &own) in inverse.chunks_mut(fft.bins()).step_by(n_atoms + 1).zip(&stiffness)
        {
            diagonal.iter_mut().for_each(|bin| bin.re += own);
        }
        invert(&mut inverse, n_atoms);
        let scale = F::of(1.0 / length as f64);
        spectra.iter_mut().chain(&mut inverse).for_each(|bin| *bin = *bin * scale);
        Self { fft, gram: spectra, inverse, stiffness }
    }

    /// Multiplies `rows`, one for each atom, by the matrix that has these spectra.
    fn apply(&self, matrix: &[Complex<F>], rows: &mut [F], work: &mut Work<F>) {
        let (simd, length, bins) = (Simd::default(), self.fft.len(), self.fft.bins());
        for (row, spectrum) in rows.chunks(length).zip(work.spectra.chunks_mut(bins)) {
            self.fft.forward(row, spectrum, &mut work.fft);
        }
        for (row, matrix) in rows.chunks_mut(length).zip(matrix.chunks(work.spectra.len())) {
            for (entry, spectrum) in matrix.chunks(bins).zip(work.spectra.chunks(bins)) {
                simd.add_product(&mut work.sum, F::of(1.0), entry, spectrum);
            }
            row.copy_from_slice(self.fft.inverse(&mut work.sum, &mut work.fft));
        }
    }
}

/// Gauss-Jordan in place, on a positive definite `(n, n)` matrix for each frequency at once.
fn invert<F: Real>(matrices: &mut [Complex<F>], n: usize) {
    let (simd, bins, zero) = (Simd::default(), matrices.len() / (n * n), Complex::default());
    for pivot in 0..n {
        let mut own = matrices[pivot * n * bins..][..n * bins].to_vec();
        let diagonal = &mut own[pivot * bins..][..bins];
        let gains: Vec<F> = diagonal.iter().map(|bin| F::of(1.0) / bin.re).collect();
        diagonal.fill(F::of(1.0).into());
        for entry in own.chunks_mut(bins) {
            entry.iter_mut().zip(&gains).for_each(|(bin, &gain)| *bin = *bin * gain);
        }
        for row in matrices.chunks_mut(n * bins) {
            let factors = row[pivot * bins..][..bins].to_vec();
            row[pivot * bins..][..bins].fill(zero);
            for (entry, own) in row.chunks_mut(bins).zip(own.chunks(bins)) {
                simd.add_product(entry, F::of(-1.0), &factors, own);
            }
        }
        matrices[pivot * n * bins..][..n * bins].copy_from_slice(&own);
    }
}

struct Work<F> {
    spectra: Vec<Complex<F>>,
    sum: Vec<Complex<F>>,
    fft: FftScratch<F>,
}

/// Solves until no coordinate is off by more than `slack`, or the steps are spent. The objective
/// may rise on the way, and the patch is left as it was if it has not fallen by the end.
pub(super) fn solve<F: Real>(patch: &mut Patch<F>, slack: F, cancel: Cancel) -> Result<()> {
    let (simd, n_atoms, length) = (patch.simd, patch.gram.n_atoms, circumference(patch));
    let circle =
        patch.circles.0.lock().expect("it cannot panic").entry(length).or_default().clone();
    let circle = circle.get_or_init(|| Circle::new(patch.gram, length));
    let mut work = Work {
        spectra: vec![Complex::default(); n_atoms * circle.fft.bins()],
        sum: circle.fft.zeros(),
        fft: FftScratch::default(),
    };
    // Rows of atoms: the slopes and the code at the start, and the code now.
    let [mut slopes, mut start, mut z, mut state, mut rows] =
        [(); 5].map(|()| vec![F::ZERO; n_atoms * length]);
    let free = |atom: usize| atom * length + patch.free.start..atom * length + patch.free.end;
    for entry in &patch.support {
        start[entry.atom as usize * length + entry.time as usize] = entry.value;
    }
    for (atom, &stiffness) in circle.stiffness.iter().enumerate() {
        let own = patch.gradient[patch.free.start * n_atoms + atom..].iter().step_by(n_atoms);
        for (at, &slope) in free(atom).zip(own) {
            // The state is the code where it is positive, and else the multiplier over ρ.
            state[at] =
                if start[at] > F::ZERO { start[at] } else { (slope / stiffness).lesser(F::ZERO) };
            slopes[at] = slope;
        }
    }

    let (relaxation, mut violations) = (F::of(OVER_RELAXATION), vec![F::ZERO; patch.free.len()]);
    for _ in 0..MOST_STEPS / STEPS_PER_LOOK {
        check(cancel)?;
        for _ in 0..STEPS_PER_LOOK {
            for (atom, &stiffness) in circle.stiffness.iter().enumerate() {
                let (whole, own) = (atom * length..(atom + 1) * length, free(atom));
                simd.convert(&mut rows[whole.clone()], -stiffness.wide(), &state[whole]);
                let given = [&state[own.clone()], &start[own.clone()], &slopes[own.clone()]];
                simd.reflect(&mut rows[own], given, stiffness);
            }
            circle.apply(&circle.inverse, &mut rows, &mut work);
            for own in (0..n_atoms).map(free) {
                simd.subtract_move(&mut rows[own.clone()], &state[own.clone()], &start[own]);
            }
            simd.axpy(&mut state, relaxation, &rows);
        }
        for own in (0..n_atoms).map(free) {
            z[own.clone()]
                .iter_mut()
                .zip(&state[own])
                .for_each(|(z, own)| *z = own.greater(F::ZERO));
        }
        rows.copy_from_slice(&start);
        simd.axpy(&mut rows, F::of(-1.0), &z);
        circle.apply(&circle.gram, &mut rows, &mut work);
        let mut unsettled = |own: std::ops::Range<usize>| {
            let mut now = slopes[own.clone()].to_vec();
            simd.axpy(&mut now, F::of(1.0), &rows[own.clone()]);
            simd.violations(&mut violations, &now, &z[own]);
            simd.max(&violations) > slack
        };
        if !(0..n_atoms).map(free).any(&mut unsettled) {
            break;
        }
    }

    // `rows` now holds the change of the gradient.
    simd.axpy(&mut start, F::of(-1.0), &z);
    if simd.dot(&start, &slopes).wide() + 0.5 * simd.dot(&start, &rows).wide() > 0.0 {
        return Ok(());
    }
    let mut support = Vec::with_capacity(patch.support.len());
    for time in 0..patch.gradient.len() / n_atoms {
        let (place, is_free) = (time % length, patch.free.contains(&time));
        for (atom, index) in (time * n_atoms..(time + 1) * n_atoms).enumerate() {
            patch.gradient[index] += rows[atom * length + place];
            let value = z[atom * length + place];
            if is_free && value > F::ZERO {
                support.push(Entry { time: time as u32, atom: atom as u32, value });
            }
        }
    }
    patch.support = support;
    Ok(())
}
