//! Correlations between many spatial patterns, some of which lack channels.

use faer::{Mat, MatRef};

use crate::kernels::Real;

/// Patterns of unit norm, one in each column, so that all pairs take a few matrix products.
pub(crate) struct Patterns {
    values: Mat<f32>,
    squares: Mat<f32>,
    present: Mat<f32>,
    counts: Vec<f32>,
}

fn inner_products(left: MatRef<f32>, right: MatRef<f32>) -> Mat<f32> {
    let mut products = Mat::zeros(left.ncols(), right.ncols());
    f32::multiply(products.as_mut(), left.transpose(), right);
    products
}

impl Patterns {
    /// A channel that a pattern lacks is NaN.
    pub fn new(n_channels: usize, patterns: &[&[f32]]) -> Self {
        let columns = |entry: fn(f32) -> f32| {
            Mat::from_fn(n_channels, patterns.len(), |channel, index| {
                let value = patterns[index][channel];
                if value.is_nan() { 0.0 } else { entry(value) }
            })
        };
        let present = columns(|_| 1.0);
        let counts = present.col_iter().map(|column| column.sum()).collect();
        Self { values: columns(|x| x), squares: columns(|x| x * x), present, counts }
    }

    fn is_complete(&self) -> bool {
        self.counts.iter().all(|&count| count as usize == self.present.nrows())
    }

    /// Column j has the correlations of these patterns with the j-th of `others`, on the channels
    /// that each pair shares. It is 0 for a pair that shares under half of the smaller's channels.
    pub fn correlations(&self, others: &Self) -> Mat<f32> {
        let products = inner_products(self.values.as_ref(), others.values.as_ref());
        if self.is_complete() && others.is_complete() {
            return products;
        }
        let own_power = inner_products(self.squares.as_ref(), others.present.as_ref());
        let other_power = inner_products(self.present.as_ref(), others.squares.as_ref());
        let shared = inner_products(self.present.as_ref(), others.present.as_ref());
        Mat::from_fn(products.nrows(), products.ncols(), |i, j| {
            let power = own_power[(i, j)] * other_power[(i, j)];
            let enough = 2.0 * shared[(i, j)] >= self.counts[i].min(others.counts[j]);
            if enough && power > 0.0 { products[(i, j)] / power.sqrt() } else { 0.0 }
        })
    }
}
