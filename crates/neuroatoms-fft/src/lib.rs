//! RustFFT is generic, so all of it is compiled in whichever crate plans a transform. Here that
//! happens once, beside the other dependencies, and not again for each build of `neuroatoms` and
//! of its tests. This crate is no part of the public interface.

use std::sync::Arc;

pub use rustfft::FftNum;
use rustfft::{Fft, FftPlanner};

/// The forward and the inverse complex transform of one length.
pub type Plans<F> = [Arc<dyn Fft<F>>; 2];

fn plans<F: FftNum>(len: usize) -> Plans<F> {
    let mut planner = FftPlanner::new();
    [planner.plan_fft_forward(len), planner.plan_fft_inverse(len)]
}

/// In single precision.
#[inline(never)]
pub fn single(len: usize) -> Plans<f32> {
    plans(len)
}

/// In double precision.
#[inline(never)]
pub fn double(len: usize) -> Plans<f64> {
    plans(len)
}
