//! Counting events by where they fall in a design, as they are and under many rearrangements.
//!
//! Events move together, so each rearrangement keeps their clustering in time.

use ndarray::Array4;
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::dictionary::flat_mut;
use crate::error::{Result, ensure};
use crate::runtime::{Cancel, check, each_chunk, generator};

/// A stretch of a recording, or a set of trials, within which events are moved.
pub struct Block {
    /// The category of each sample or trial.
    pub cells: Vec<u8>,
    /// The places that an event can have. Its cell is that at its place plus its family's offset.
    pub n_places: usize,
    /// `(place, family, size)`.
    pub events: Vec<(usize, usize, f64)>,
    /// Whether places are shuffled, as trials are; else they turn in a circle, as time does.
    pub is_shuffled: bool,
}

/// `(1 + n_draws, families, categories, 2)`: the count of events, and the sum of their sizes.
/// The first is for the events as they are.
pub fn rearranged_counts(
    blocks: &[Block],
    offsets: &[usize],
    n_categories: usize,
    (n_draws, seed): (usize, u64),
    cancel: Cancel,
) -> Result<Array4<f64>> {
    let reach = offsets.iter().copied().max().unwrap_or(0);
    let holds = |block: &Block| {
        block.n_places > 0
            && block.cells.len() >= block.n_places + reach
            && block.cells.iter().all(|&cell| usize::from(cell) < n_categories)
            && block
                .events
                .iter()
                .all(|&(place, family, _)| place < block.n_places && family < offsets.len())
    };
    ensure!(blocks.iter().all(holds), "the events and the design do not fit together");
    let mut totals = Array4::zeros((1 + n_draws, offsets.len(), n_categories, 2));
    let size = (2 * offsets.len() * n_categories).max(1);
    each_chunk(flat_mut(&mut totals), size, |draw, totals| {
        let mut random = generator(seed, draw as u64);
        for block in if cancel() { &[] } else { blocks } {
            let turn = if draw > 0 { random.random_range(0..block.n_places) } else { 0 };
            let mut order: Vec<_> =
                (0..block.n_places).take_while(|_| block.is_shuffled && draw > 0).collect();
            order.shuffle(&mut random);
            for &(place, family, size) in &block.events {
                let moved = order.get(place).copied().unwrap_or((place + turn) % block.n_places);
                let entry =
                    2 * (family * n_categories + usize::from(block.cells[moved + offsets[family]]));
                (totals[entry], totals[entry + 1]) =
                    (totals[entry] + 1.0, totals[entry + 1] + size);
            }
        }
    });
    check(cancel)?;
    Ok(totals)
}
