//! The hot loops: SIMD, FFT and dense algebra.

mod dense;
mod fft;
mod peaks;
mod real;
mod simd;

pub(crate) use dense::{conjugate_gradient, eigen_descending, leading_pair, normalize};
pub(crate) use fft::{Complex, Fft, FftScratch};
pub(crate) use peaks::peaks;
pub(crate) use real::{Real, aligned, to_real};
pub(crate) use simd::{BandRow, LANES, Simd};
