//! The two working precisions.

use std::ops::{AddAssign, SubAssign};

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

pub(crate) trait Real:
    realfft::FftNum + PartialOrd + AddAssign + SubAssign + Default
{
    const ZERO: Self;
    const EPSILON: f64;
    fn of(value: f64) -> Self;
    fn wide(self) -> f64;
    /// `out = left * right`, on this thread.
    fn multiply(out: MatMut<Self>, left: MatRef<Self>, right: MatRef<Self>);

    /// Unlike `f32::max`, compiles to one instruction.
    #[inline(always)]
    fn greater(self, other: Self) -> Self {
        if self > other { self } else { other }
    }
}

macro_rules! real {
    ($type:ty) => {
        impl Real for $type {
            const ZERO: Self = 0.0;
            const EPSILON: f64 = <$type>::EPSILON as f64;
            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $type
            }
            #[inline(always)]
            fn wide(self) -> f64 {
                self as f64
            }
            fn multiply(out: MatMut<Self>, left: MatRef<Self>, right: MatRef<Self>) {
                matmul(out, Accum::Replace, left, right, 1.0, Par::Seq);
            }
        }
    };
}
real!(f32);
real!(f64);

pub(crate) fn to_real<'a, F: Real>(values: impl IntoIterator<Item = &'a f64>) -> Vec<F> {
    values.into_iter().map(|&value| F::of(value)).collect()
}

/// `len` values of `buffer` that start on a cache line. What they hold is left over.
pub(crate) fn aligned<F: Real>(buffer: &mut Vec<F>, len: usize) -> &mut [F] {
    const SLACK: usize = 16;
    if buffer.len() < len + SLACK {
        buffer.resize(len + SLACK, F::ZERO);
    }
    let start = buffer.as_ptr().align_offset(64).min(SLACK);
    &mut buffer[start..start + len]
}
