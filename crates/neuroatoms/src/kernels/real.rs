//! The two working precisions.

use std::ops::{AddAssign, SubAssign};

use neuroatoms_fft::{FftNum, Plans};
use pulp::Simd;

pub(crate) trait Real:
    FftNum + bytemuck::Pod + ndarray::LinalgScalar + PartialOrd + AddAssign + SubAssign + Default
{
    const ZERO: Self;
    const EPSILON: f64;
    fn of(value: f64) -> Self;
    fn wide(self) -> f64;
    fn plans(len: usize) -> Plans<Self>;
    /// As many as one register of `S` holds.
    type Vector<S: Simd>: bytemuck::Pod;
    fn splat<S: Simd>(simd: S, value: Self) -> Self::Vector<S>;
    /// `a * b + c`, fused where that is fast.
    fn multiply_add<S: Simd>(
        simd: S,
        a: Self::Vector<S>,
        b: Self::Vector<S>,
        c: Self::Vector<S>,
    ) -> Self::Vector<S>;

    /// Unlike `f32::max`, compiles to one instruction.
    #[inline(always)]
    fn greater(self, other: Self) -> Self {
        if self > other { self } else { other }
    }

    #[inline(always)]
    fn lesser(self, other: Self) -> Self {
        if self < other { self } else { other }
    }
}

macro_rules! real {
    ($type:ty, $plans:ident, $vector:ident, $splat:ident, $multiply_add:ident) => {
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
            fn plans(len: usize) -> Plans<Self> {
                neuroatoms_fft::$plans(len)
            }
            type Vector<S: Simd> = S::$vector;
            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$vector {
                simd.$splat(value)
            }
            #[inline(always)]
            fn multiply_add<S: Simd>(
                simd: S,
                a: S::$vector,
                b: S::$vector,
                c: S::$vector,
            ) -> S::$vector {
                simd.$multiply_add(a, b, c)
            }
        }
    };
}
real!(f32, single, f32s, splat_f32s, mul_add_e_f32s);
real!(f64, double, f64s, splat_f64s, mul_add_e_f64s);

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
