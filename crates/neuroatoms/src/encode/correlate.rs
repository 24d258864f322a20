//! The correlation of every atom with a stretch of signal.

use crate::dictionary::Dictionary;
use crate::error::Result;
use crate::kernels::{Columns, Complex, Fft, FftScratch, Real, Simd, aligned, to_real};
use crate::limits::transform_length;

/// Samples read at once: long enough to stream well, short enough to stay in cache.
const READ_WIDTH: usize = 1024;

#[derive(Default)]
pub(crate) struct CorrelateScratch<F> {
    block: Vec<F>,
    sources: Vec<F>,
    spectra: Vec<Complex<F>>,
    fft: FftScratch<F>,
}

pub(crate) struct Correlator<'a, F> {
    atoms: &'a Dictionary,
    /// Absent at full rank and for one channel, where atoms share the signal's spectra.
    patterns: Option<Vec<F>>,
    fft: Fft<F>,
    matched: Vec<Complex<F>>,
    simd: Simd,
}

impl<'a, F: Real> Correlator<'a, F> {
    /// Plans for trials of at most `longest` samples.
    pub fn new(atoms: &'a Dictionary, longest: usize) -> Self {
        let length = atoms.n_times_atom();
        let fft = Fft::at_least(transform_length(length).min(longest));
        let patterns = atoms.patterns.as_ref().filter(|patterns| patterns.ncols() > 1).map(to_real);
        let waves =
            if patterns.is_some() { to_real(&atoms.waves) } else { to_real(&atoms.to_array()) };
        let matched = fft.matched_rows(&waves, length);
        Self { atoms, patterns, fft, matched, simd: Simd::default() }
    }

    /// Correlates at `count` positions. `read(offset, width, block)` supplies all channels, and
    /// `emit(atom, offset, values)` takes the results piece by piece.
    pub fn run(
        &self,
        count: usize,
        scratch: &mut CorrelateScratch<F>,
        mut read: impl FnMut(usize, usize, &mut [F]) -> Result<()>,
        mut emit: impl FnMut(usize, usize, &[F]),
    ) -> Result<()> {
        let (n_atoms, n_channels) = (self.atoms.n_atoms(), self.atoms.n_channels());
        let reach = self.atoms.n_times_atom() - 1;
        let width = count + reach;
        let n_sources = if self.patterns.is_some() { n_atoms } else { n_channels };
        let sources = aligned(&mut scratch.sources, n_sources * width);
        if let Some(patterns) = &self.patterns {
            let step = width.div_ceil((width / READ_WIDTH.max(131_072 / n_channels)).max(1));
            for offset in (0..width).step_by(step) {
                let columns = step.min(width - offset);
                let block = aligned(&mut scratch.block, n_channels * columns);
                read(offset, columns, block)?;
                let (signal, weights) =
                    (Columns::of(block, columns), Columns::of(patterns, n_channels));
                self.simd.multiply(&mut sources[offset..], width, signal, weights);
            }
        } else {
            read(0, width, sources)?;
        }

        let (bins, hop) = (self.fft.bins(), self.fft.len() - reach);
        let rows_per_atom = self.matched.len() / bins / n_atoms;
        scratch.spectra.resize(n_sources * bins, Complex::default());
        let mut sum = self.fft.zeros();
        for offset in (0..count).step_by(hop) {
            let valid = hop.min(count - offset);
            for (source, spectrum) in sources.chunks(width).zip(scratch.spectra.chunks_mut(bins)) {
                self.fft.forward(&source[offset..][..valid + reach], spectrum, &mut scratch.fft);
            }
            for (atom, matched) in self.matched.chunks(rows_per_atom * bins).enumerate() {
                let own = if self.patterns.is_some() { atom * bins } else { 0 };
                for (matched, spectrum) in
                    matched.chunks(bins).zip(scratch.spectra[own..].chunks(bins))
                {
                    self.simd.add_product(&mut sum, F::of(1.0), matched, spectrum);
                }
                emit(atom, offset, &self.fft.inverse(&mut sum, &mut scratch.fft)[..valid]);
            }
        }
        Ok(())
    }
}
