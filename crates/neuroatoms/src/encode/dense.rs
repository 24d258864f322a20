//! Accelerated projected gradient (FISTA) through the FFT, for dense codes.
//!
//! The working set's cost grows with the square of the code's density. This one's does not grow
//! with it at all, so it takes over where most positions hold an activation.

use super::gram::Gram;
use super::patch::Patch;
use crate::error::Result;
use crate::kernels::{Complex, Fft, FftScratch, Real, Simd};
use crate::runtime::{Cancel, check};

/// After this many, the working set and its Newton steps finish the job.
const MOST_STEPS: usize = 3_000;
/// Steps here that are worth one round of the working set.
const STEPS_PER_ROUND: f64 = 8.0;

/// Whether a support of `density` spikes a position is cheaper to solve here.
/// Both costs are in cycles a position, as measured.
pub(super) fn pays(density: f64, n_atoms: usize, length: usize) -> bool {
    let (k, l) = (n_atoms as f64, length as f64);
    density * (200.0 + 4.0 * l * density + k * l / 4.0) > STEPS_PER_ROUND * k * (9.0 + 0.8 * k)
}

/// The Gram table in the Fourier domain.
pub(super) struct Spectra<F> {
    fft: Fft<F>,
    /// `(K, K, bins)`
    matched: Vec<Complex<F>>,
    /// For each atom, a step short enough that no combination of atoms overshoots.
    steps: Vec<F>,
}

impl<F: Real> Spectra<F> {
    pub fn new(gram: &Gram<F>) -> Self {
        let (n_atoms, lags) = (gram.n_atoms, 2 * gram.reach + 1);
        let fft = Fft::at_least((4 * lags).max(256));
        let pair = |index: usize| {
            gram.row(index / n_atoms).iter().skip(index % n_atoms).step_by(n_atoms).copied()
        };
        let matched =
            fft.matched_rows(&(0..n_atoms * n_atoms).flat_map(pair).collect::<Vec<_>>(), lags);
        let step = |row: &[Complex<F>]| {
            // Gershgorin's bound at each frequency, with a margin for those between the bins.
            let bound = |bin: usize| {
                row[bin..]
                    .iter()
                    .step_by(fft.bins())
                    .map(|x| x.norm_sqr().wide().sqrt())
                    .sum::<f64>()
            };
            let curvature =
                1.02 * fft.len() as f64 * (0..fft.bins()).map(bound).fold(0.0, f64::max);
            F::of(if curvature > 0.0 { curvature.recip() } else { 0.0 })
        };
        Self { steps: matched.chunks(n_atoms * fft.bins()).map(step).collect(), fft, matched }
    }

    /// `out = base − Gram ∗ moves`. Rows are atoms; those of `moves` have `reach` zeros at each end.
    fn gradient(
        &self,
        out: &mut [F],
        base: &[F],
        moves: &[F],
        reach: usize,
        scratch: &mut FftScratch<F>,
    ) {
        let (simd, n_atoms, bins) = (Simd::default(), self.steps.len(), self.fft.bins());
        let (count, hop) = (base.len() / n_atoms, self.fft.len() - 2 * reach);
        let (mut spectra, mut sum) = (vec![Complex::default(); n_atoms * bins], self.fft.zeros());
        out.copy_from_slice(base);
        for offset in (0..count).step_by(hop) {
            let valid = hop.min(count - offset);
            for (row, spectrum) in moves.chunks(count + 2 * reach).zip(spectra.chunks_mut(bins)) {
                self.fft.forward(&row[offset..][..valid + 2 * reach], spectrum, scratch);
            }
            for (out, matched) in out.chunks_mut(count).zip(self.matched.chunks(n_atoms * bins)) {
                for (matched, spectrum) in matched.chunks(bins).zip(spectra.chunks(bins)) {
                    simd.add_product(&mut sum, F::of(1.0), matched, spectrum);
                }
                simd.axpy(
                    &mut out[offset..][..valid],
                    F::of(-1.0),
                    self.fft.inverse(&mut sum, scratch),
                );
            }
        }
    }
}

/// Solves until no coordinate is off by more than `slack`, or the steps are spent.
pub(super) fn solve<F: Real>(
    patch: &mut Patch<F>,
    spectra: &Spectra<F>,
    slack: F,
    cancel: Cancel,
) -> Result<()> {
    let (simd, n_atoms, reach) = (patch.simd, patch.gram.n_atoms, patch.gram.reach);
    let (size, count) = (patch.gradient.len(), patch.gradient.len() / n_atoms);
    let transposed = |index: usize| index % n_atoms * count + index / n_atoms;
    let (mut base, mut start) = (vec![F::ZERO; size], vec![F::ZERO; size]);
    patch.gradient.iter().enumerate().for_each(|(index, &slope)| base[transposed(index)] = slope);
    patch.support.iter().for_each(|entry| start[transposed(patch.index(entry))] = entry.value);

    let (mut z, mut gradient) = (start.clone(), base.clone());
    let (mut last_z, mut last_gradient) = (start.clone(), base.clone());
    let (mut moves, mut violations) =
        (vec![F::ZERO; n_atoms * (count + 2 * reach)], vec![F::ZERO; patch.free.len()]);
    let (mut scratch, mut age) = (FftScratch::default(), 0.0);
    let free = |atom: usize| atom * count + patch.free.start..atom * count + patch.free.end;
    for _ in 0..MOST_STEPS {
        check(cancel)?;
        let mut unsettled = |atom: usize| {
            simd.violations(&mut violations, &gradient[free(atom)], &z[free(atom)]);
            simd.max(&violations) > slack
        };
        if !(0..n_atoms).any(&mut unsettled) {
            break;
        }
        let (momentum, mut uphill) = (F::of(age / (age + 3.0)), F::ZERO);
        for (atom, row) in moves.chunks_mut(count + 2 * reach).enumerate() {
            let (own, step) = (free(atom), spectra.steps[atom]);
            let slopes = [&gradient[own.clone()], &last_gradient[own.clone()]];
            uphill +=
                simd.accelerate(&mut last_z[own.clone()], &z[own.clone()], slopes, momentum, step);
            let row = &mut row[reach + patch.free.start..][..own.len()];
            row.copy_from_slice(&last_z[own.clone()]);
            simd.axpy(row, F::of(-1.0), &start[own]);
        }
        spectra.gradient(&mut last_gradient, &base, &moves, reach, &mut scratch);
        std::mem::swap(&mut z, &mut last_z);
        std::mem::swap(&mut gradient, &mut last_gradient);
        // Momentum starts anew once it carries the iterate against the gradient.
        age = if uphill > F::ZERO { 0.0 } else { age + 1.0 };
    }
    patch
        .gradient
        .iter_mut()
        .enumerate()
        .for_each(|(index, slope)| *slope = gradient[transposed(index)]);
    let active =
        (0..size).map(|index| (index, z[transposed(index)])).filter(|(_, value)| *value > F::ZERO);
    patch.support = active.map(|(index, value)| patch.entry(index, value)).collect();
    Ok(())
}
