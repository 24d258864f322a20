//! The hot loops: SIMD, FFT and dense algebra.

mod dense;
mod fft;
mod real;
mod simd;

pub(crate) use dense::{conjugate_gradient, eigen_descending, leading_pair, normalize};
pub(crate) use fft::{Complex, Fft, FftScratch};
pub(crate) use real::{Real, aligned, to_real};
pub(crate) use simd::{BandRow, LANES, Simd};
