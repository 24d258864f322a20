//! Seeded signals that follow the model.

use ndarray::Array2;
use rand::RngExt;
use rand_distr::StandardNormal;

use crate::activations::{Activations, Code, Spike};
use crate::dictionary::Dictionary;
use crate::error::{Result, require};
use crate::limits::{MAX_TIMES, check_count};
use crate::runtime::generator;
use crate::signals::check_lengths;

/// Simulates one `(channels, times)` trial for each of `lengths`, and returns them with their
/// activations.
///
/// Each atom starts at each position with probability `density`, with an amplitude uniform in
/// (0, 1]. White Gaussian noise of standard deviation `noise` is added.
pub fn simulate(
    atoms: &Dictionary,
    lengths: &[usize],
    density: f64,
    noise: f64,
    seed: u64,
) -> Result<(Vec<Array2<f64>>, Activations)> {
    require((0.0..=1.0).contains(&density), "density", "between 0 and 1", density)?;
    require(noise >= 0.0 && noise.is_finite(), "noise", "zero or a positive number", noise)?;
    check_lengths(lengths, atoms.n_times_atom())?;
    let mut random = generator(seed, 0);
    let mut codes = Vec::new();
    for &length in lengths {
        check_count("the number of samples in a trial", length, MAX_TIMES)?;
        let mut code = Code::new();
        for time in 0..=(length - atoms.n_times_atom()) as u32 {
            for atom in 0..atoms.n_atoms() as u32 {
                if random.random::<f64>() < density {
                    code.push(Spike { time, atom, value: 1.0 - random.random::<f64>() });
                }
            }
        }
        codes.push(code);
    }
    let activations = Activations::of(atoms, lengths, codes);
    let mut trials = activations.reconstruct(atoms)?;
    for sample in trials.iter_mut().flatten() {
        *sample += noise * random.sample::<f64, _>(StandardNormal);
    }
    Ok((trials, activations))
}
