//! Real FFTs: planned once, run with scratch space.

use std::sync::Arc;

pub(crate) use realfft::num_complex::Complex;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::Real;

pub(crate) struct Fft<F> {
    forward: Arc<dyn RealToComplex<F>>,
    inverse: Arc<dyn ComplexToReal<F>>,
}

#[derive(Default)]
pub(crate) struct FftScratch<F> {
    time: Vec<F>,
    work: Vec<Complex<F>>,
}

impl<F: Real> Fft<F> {
    /// A transform of the first fast length, 2ⁿ or 3·2ⁿ, that is at least `len`.
    pub fn at_least(len: usize) -> Self {
        let power = len.max(8).next_power_of_two();
        let len = if power / 4 * 3 >= len { power / 4 * 3 } else { power };
        let mut planner = RealFftPlanner::new();
        Self { forward: planner.plan_fft_forward(len), inverse: planner.plan_fft_inverse(len) }
    }

    pub fn len(&self) -> usize {
        self.forward.len()
    }

    pub fn bins(&self) -> usize {
        self.len() / 2 + 1
    }

    pub fn zeros(&self) -> Vec<Complex<F>> {
        vec![Complex::default(); self.bins()]
    }

    fn size(&self, scratch: &mut FftScratch<F>) {
        let work = self.forward.get_scratch_len().max(self.inverse.get_scratch_len());
        scratch.time.resize(self.len(), F::ZERO);
        scratch.work.resize(work, Complex::default());
    }

    /// The spectrum of `signal` padded with zeros.
    pub fn forward(&self, signal: &[F], out: &mut [Complex<F>], scratch: &mut FftScratch<F>) {
        self.size(scratch);
        scratch.time[..signal.len()].copy_from_slice(signal);
        scratch.time[signal.len()..].fill(F::ZERO);
        self.forward
            .process_with_scratch(&mut scratch.time, out, &mut scratch.work)
            .expect("buffers have the planned sizes");
    }

    /// The spectra of consecutive rows of `width` samples, end to end.
    pub fn forward_rows(&self, rows: &[F], width: usize) -> Vec<Complex<F>> {
        let mut spectra = vec![Complex::default(); rows.len() / width * self.bins()];
        let mut scratch = FftScratch::default();
        for (row, out) in rows.chunks(width).zip(spectra.chunks_mut(self.bins())) {
            self.forward(row, out, &mut scratch);
        }
        spectra
    }

    /// Spectra that turn a product into a correlation with each row, scaled for `inverse`.
    pub fn matched_rows(&self, rows: &[F], width: usize) -> Vec<Complex<F>> {
        let scale = F::of(1.0 / self.len() as f64);
        self.forward_rows(rows, width).iter().map(|bin| bin.conj() * scale).collect()
    }

    /// `len` times the inverse transform. Leaves `spectrum` zero, ready for the next sum.
    pub fn inverse<'a>(
        &self,
        spectrum: &mut [Complex<F>],
        scratch: &'a mut FftScratch<F>,
    ) -> &'a [F] {
        self.size(scratch);
        spectrum[0].im = F::ZERO;
        spectrum[self.bins() - 1].im = F::ZERO;
        self.inverse
            .process_with_scratch(spectrum, &mut scratch.time, &mut scratch.work)
            .expect("buffers have the planned sizes");
        spectrum.fill(Complex::default());
        &scratch.time
    }
}
