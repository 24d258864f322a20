//! Local maxima.

use super::Simd;

/// The places above `floor` that nothing within `radius` exceeds.
pub(crate) fn peaks(values: &[f32], radius: usize, floor: f32) -> Vec<usize> {
    let simd = Simd::default();
    let peak = |(index, block): (usize, &[f32])| {
        let (offset, height) = simd.argmax_above(block, floor)?;
        let place = index * radius + offset;
        let after = &values[place..(place + radius + 1).min(values.len())];
        let before = &values[place.saturating_sub(radius)..place];
        (height >= simd.max(after) && height > simd.max(before)).then_some(place)
    };
    values.chunks(radius).enumerate().filter_map(peak).collect()
}
