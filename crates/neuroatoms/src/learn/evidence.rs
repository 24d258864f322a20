//! Between the atoms of a fit and the findings of a search, which may see the signal differently.

use super::views::Views;
use crate::activations::Code;
use crate::collection::{Collection, Gather};
use crate::dictionary::Dictionary;
use crate::discover::{Findings, discover};
use crate::error::Result;
use crate::model::{Evidence, Model};
use crate::prepare::whitened_view;
use crate::update::{Quadratic, refit_waves};
use crate::view::{Conditioning, View};

/// The atoms behind `codes`, as they look through `view`: at full rank, by regression.
pub(super) fn seen_through(
    data: &Collection,
    view: &View,
    atoms: &Dictionary,
    codes: &[Code],
) -> Result<Dictionary> {
    let statistics = data.ask(&Gather::new(atoms, 0), view, codes)?;
    let mut seen =
        Dictionary { patterns: None, waves: ndarray::Array3::zeros(statistics.phi.dim()) };
    refit_waves(&Quadratic::new(statistics), &mut seen, data.cancel)?;
    Ok(seen)
}

/// The evidence for atoms that have these codes in the fit's view.
pub(super) fn evidence(
    data: &Collection,
    views: &Views,
    findings: Option<&Findings>,
    atoms: &Dictionary,
    codes: &[Code],
) -> Result<Evidence> {
    let Some(findings) = findings else { return Ok(Evidence::unknown(atoms.n_atoms())) };
    if atoms.n_atoms() == 0 {
        return Ok(Evidence { n_found: Some(findings.atoms.n_atoms()), ..Evidence::unknown(0) });
    }
    let mut evidence = match &views.searched {
        Some(view) => findings.evidence(&seen_through(data, view, atoms, codes)?),
        None => findings.evidence(atoms),
    };
    let mut is_used = vec![false; atoms.n_atoms()];
    codes.iter().flatten().for_each(|spike| is_used[spike.atom as usize] = true);
    // A shape may be real, and yet never activate: beside its twin, or under too large a λ.
    for atom in (0..is_used.len()).filter(|&atom| !is_used[atom]) {
        (evidence.p_values[atom], evidence.reliable[atom]) = (1.0, false);
    }
    Ok(evidence)
}

/// Puts the atoms of any model to the test on `data`.
pub fn assess(
    model: &Model,
    data: &Collection,
    sensor_types: &[usize],
    seed: u64,
) -> Result<Evidence> {
    let (levels, detector) = (model.admit(data)?, &model.0.detector);
    let (fitted, length) = (model.view(data)?, detector.atoms.n_times_atom());
    let codes = model.detect(data, &fitted)?;
    let scaled = View::new(Conditioning::scaling(levels.gains(sensor_types)?), detector.precision);
    let searched = whitened_view(data, &scaled, length)?;
    let findings = discover(data, &searched, (length, seed), None, |_| ())?;
    let views = Views {
        searched: (searched.conditioning != fitted.conditioning).then_some(searched),
        fitted,
    };
    evidence(data, &views, findings.as_ref(), &detector.atoms, &codes)
}
