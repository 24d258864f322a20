//! Φ and Ψ: all that the D-step needs to know of the signal and the code.

use ndarray::{Array3, Axis};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::activations::{Code, Spike};
use crate::dictionary::{flat, flat_mut};
use crate::error::Result;
use crate::kernels::{Real, Simd, aligned};
use crate::limits::tile_length;
use crate::runtime::{Cancel, check, map_tasks};
use crate::view::{ReadScratch, Reader};

/// Channels that one task sums Φ for.
const CHANNEL_GROUP: usize = 8;
/// Tasks to aim for. Fixed, so that sums are the same on any number of threads.
const TASKS: usize = 32;

/// Sufficient statistics of a signal X and a code z. They add up over trials.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Statistics {
    /// `(K, P, L)`: Φ\[k, p, s\] = Σₜ zₖ\[t\] Xₚ\[t + s\].
    pub phi: Array3<f64>,
    /// `(K, K, L)`: Ψ\[k, l, τ\] = Σₜ zₖ\[t\] zₗ\[t + τ\]. Lag −τ is at \[l, k, τ\].
    pub psi: Array3<f64>,
    /// ‖X‖², which the caller fills in: it is the same for every code.
    pub energy: f64,
}

/// Spikes close enough together to be served by one read.
struct Burst<'a> {
    trial: usize,
    spikes: &'a [Spike],
}

impl Statistics {
    /// Statistics for atoms of `length` samples that start `lead` samples before each spike.
    pub(crate) fn of<F: Real>(
        reader: &Reader<F>,
        codes: &[Code],
        n_atoms: usize,
        length: usize,
        lead: usize,
        cancel: Cancel,
    ) -> Result<Self> {
        let (phi, psi) = rayon::join(
            || phi(reader, codes, n_atoms, length, lead, cancel),
            || psi(codes, n_atoms, length, cancel),
        );
        Ok(Self { phi: phi?, psi: psi?, energy: 0.0 })
    }

    /// `self = keep * self + other`
    pub(crate) fn accumulate(&mut self, keep: f64, other: &Self) {
        self.phi.zip_mut_with(&other.phi, |own, other| *own = keep * *own + other);
        self.psi.zip_mut_with(&other.psi, |own, other| *own = keep * *own + other);
        self.energy = keep * self.energy + other.energy;
    }

    pub(crate) fn select(&self, atoms: &[usize]) -> Self {
        let (_, n_channels, length) = self.phi.dim();
        let pick = |from: &Array3<f64>, rows: &[usize]| {
            let mut picked = Array3::zeros((atoms.len(), rows.len(), length));
            let parts = flat_mut(&mut picked).par_chunks_mut(rows.len() * length);
            parts.zip(atoms).for_each(|(part, &atom)| {
                for (out, row) in part.chunks_mut(length).zip(rows) {
                    out.copy_from_slice(
                        &flat(from)[(atom * from.dim().1 + row) * length..][..length],
                    );
                }
            });
            picked
        };
        let channels: Vec<_> = (0..n_channels).collect();
        Self { phi: pick(&self.phi, &channels), psi: pick(&self.psi, atoms), energy: self.energy }
    }

    /// Drops what is known of one atom, as if it had never been active.
    pub(crate) fn forget(&mut self, atom: usize) {
        self.phi.index_axis_mut(Axis(0), atom).fill(0.0);
        self.psi.index_axis_mut(Axis(0), atom).fill(0.0);
        self.psi.index_axis_mut(Axis(1), atom).fill(0.0);
    }

    /// Turns these into the statistics of a model with a free offset for each trial and channel.
    pub(crate) fn absorb_offsets(&mut self, codes: &[Code], lengths: &[usize], means: &[Vec<f64>]) {
        let n_atoms = self.psi.dim().0;
        let mut from_phi = Array3::<f64>::zeros((n_atoms, self.phi.dim().1, 1));
        let mut from_psi = Array3::<f64>::zeros((n_atoms, n_atoms, 1));
        for ((code, &length), means) in codes.iter().zip(lengths).zip(means) {
            let mut totals = vec![0.0; n_atoms];
            code.iter().for_each(|spike| totals[spike.atom as usize] += spike.value);
            from_phi.indexed_iter_mut().for_each(|((k, p, _), sum)| *sum += totals[k] * means[p]);
            from_psi
                .indexed_iter_mut()
                .for_each(|((k, l, _), sum)| *sum += totals[k] * totals[l] / length as f64);
            self.energy -= length as f64 * means.iter().map(|mean| mean * mean).sum::<f64>();
        }
        self.phi -= &from_phi;
        self.psi -= &from_psi;
    }
}

fn bursts(codes: &[Code], length: usize) -> Vec<Burst<'_>> {
    let (tile, gap) = (tile_length(length) as u32, (2 * length).max(512) as u32);
    let near = move |a: &Spike, b: &Spike| b.time - a.time < gap && a.time / tile == b.time / tile;
    let trials = codes.iter().enumerate();
    trials
        .flat_map(|(trial, code)| code.chunk_by(near).map(move |spikes| Burst { trial, spikes }))
        .collect()
}

fn phi<F: Real>(
    reader: &Reader<F>,
    codes: &[Code],
    n_atoms: usize,
    length: usize,
    lead: usize,
    cancel: Cancel,
) -> Result<Array3<f64>> {
    let (bursts, simd) = (bursts(codes, length), Simd::default());
    let groups: Vec<_> = (0..reader.n_channels).step_by(CHANNEL_GROUP).collect();
    let share = bursts.len().div_ceil((TASKS / groups.len()).max(1)).max(1);
    let tasks: Vec<_> = bursts
        .chunks(share)
        .flat_map(|part| groups.iter().map(move |&first| (part, first)))
        .collect();

    let parts = map_tasks::<(Vec<F>, ReadScratch<F>), _, _>(
        &tasks,
        cancel,
        |&(bursts, first), (buffer, scratch)| {
            let n_rows = CHANNEL_GROUP.min(reader.n_channels - first);
            let mut part = Array3::zeros((n_atoms, n_rows, length));
            let mut windows = vec![Vec::new(); n_atoms];
            for Burst { trial, spikes } in bursts {
                check(cancel)?;
                let start = spikes[0].time;
                let width = (spikes[spikes.len() - 1].time - start) as usize + length;
                let block = aligned(buffer, n_rows * width);
                reader.read(
                    *trial,
                    first,
                    start as isize - lead as isize,
                    width,
                    block,
                    scratch,
                )?;
                for spike in *spikes {
                    windows[spike.atom as usize].push((spike.time - start, F::of(spike.value)));
                }
                for (index, row) in block.chunks(width).enumerate() {
                    for (atom, windows) in
                        windows.iter().enumerate().filter(|(_, list)| !list.is_empty())
                    {
                        let sums =
                            &mut flat_mut(&mut part)[(atom * n_rows + index) * length..][..length];
                        simd.add_windows(sums, row, windows);
                    }
                }
                windows.iter_mut().for_each(Vec::clear);
            }
            Ok(part)
        },
    )?;
    let mut phi = Array3::zeros((n_atoms, reader.n_channels, length));
    flat_mut(&mut phi).par_chunks_mut(reader.n_channels * length).enumerate().for_each(
        |(atom, sums)| {
            for (&(_, first), part) in tasks.iter().zip(&parts) {
                let size = part.len() / n_atoms;
                simd.axpy(&mut sums[first * length..], 1.0, &flat(part)[atom * size..][..size]);
            }
        },
    );
    Ok(phi)
}

/// Ψ from the pairs of spikes less than `length` apart.
fn psi(codes: &[Code], n_atoms: usize, length: usize, cancel: Cancel) -> Result<Array3<f64>> {
    let mut psi = Array3::zeros((n_atoms, n_atoms, length));
    flat_mut(&mut psi).par_chunks_mut(n_atoms * length).enumerate().try_for_each(
        |(atom, row)| {
            for code in codes {
                check(cancel)?;
                for (index, spike) in
                    code.iter().enumerate().filter(|(_, spike)| spike.atom as usize == atom)
                {
                    let level = code[..index]
                        .iter()
                        .rev()
                        .take_while(|other| other.time == spike.time)
                        .count();
                    for other in code[index - level..]
                        .iter()
                        .take_while(|other| other.time - spike.time < length as u32)
                    {
                        row[other.atom as usize * length + (other.time - spike.time) as usize] +=
                            spike.value * other.value;
                    }
                }
            }
            Ok(())
        },
    )?;
    Ok(psi)
}
