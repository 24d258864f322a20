//! The two alternating steps, on one view of one collection.

use crate::activations::Code;
use crate::collection::Collection;
use crate::dictionary::{Dictionary, flat, flat_mut};
use crate::encode::{LOOSE_SLACK, Solver, ZStep};
use crate::error::Result;
use crate::update::{Quadratic, Statistics, Taper, update_blockwise, update_by_gradient};
use crate::view::View;

/// Atoms, their activations, and what those cost.
pub(crate) struct Point {
    pub atoms: Dictionary,
    pub codes: Vec<Code>,
    pub data_term: Quadratic,
    pub lambda: f64,
    pub objective: f64,
}

impl Point {
    pub fn new(atoms: Dictionary, codes: Vec<Code>, statistics: Statistics, lambda: f64) -> Self {
        let mut point =
            Self { atoms, codes, data_term: Quadratic::new(statistics), lambda, objective: 0.0 };
        point.objective = point.objective_with(&point.atoms);
        point
    }

    /// The objective of these activations with other atoms.
    pub fn objective_with(&self, atoms: &Dictionary) -> f64 {
        self.data_term.cost(atoms)
            + self.lambda * self.codes.iter().flatten().map(|spike| spike.value).sum::<f64>()
    }

    /// Non-zero activations of each atom.
    pub fn counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.atoms.n_atoms()];
        self.codes.iter().flatten().for_each(|spike| counts[spike.atom as usize] += 1);
        counts
    }
}

pub(crate) struct Learner<'a> {
    pub data: &'a Collection<'a>,
    pub view: View,
    /// ‖X‖² through the view.
    pub energy: f64,
    pub length: usize,
    pub rank1: bool,
    pub solver: Solver,
    pub taper: Taper,
}

impl Learner<'_> {
    /// The Z-step from `codes`, to `slack` times λ.
    pub fn encode(
        &self,
        atoms: Dictionary,
        codes: &[Code],
        lambda: f64,
        slack: f64,
    ) -> Result<Point> {
        let step = ZStep::new(atoms, lambda, slack, self.solver.method());
        let (codes, statistics) = self.data.encode(&step, true, &self.view, codes)?;
        let statistics =
            Statistics { energy: self.energy, ..statistics.expect("they were asked for") };
        Ok(Point::new(step.atoms, codes, statistics, lambda))
    }

    /// The D-step.
    pub fn update(&self, data_term: &Quadratic, atoms: &Dictionary) -> Result<Dictionary> {
        match self.solver {
            Solver::Auto => update_blockwise(data_term, atoms, &self.taper, self.data.cancel),
            Solver::Paper => update_by_gradient(data_term, atoms, &self.taper, self.data.cancel),
        }
    }

    /// `atoms`, carried on by `weight` times the move that brought them from `before`.
    pub fn extrapolate(&self, atoms: &Dictionary, before: &Dictionary, weight: f64) -> Dictionary {
        let carry = |now: &mut [f64], before: &[f64]| {
            now.iter_mut().zip(before).for_each(|(now, before)| *now += weight * (*now - before));
        };
        let mut ahead = atoms.clone();
        carry(flat_mut(&mut ahead.waves), flat(&before.waves));
        if let (Some(now), Some(before)) = (&mut ahead.patterns, &before.patterns) {
            carry(flat_mut(now), flat(before));
        }
        self.taper.constrain(ahead)
    }

    /// Encodes, then makes a few loose iterations: enough to tell whether a change pays.
    pub fn settle(
        &self,
        atoms: Dictionary,
        codes: &[Code],
        lambda: f64,
        iterations: usize,
    ) -> Result<Point> {
        let mut point = self.encode(atoms, codes, lambda, LOOSE_SLACK)?;
        for _ in 0..iterations {
            let updated = self.update(&point.data_term, &point.atoms)?;
            let ahead = self.extrapolate(&updated, &point.atoms, 0.5);
            point = self.encode(ahead, &point.codes, lambda, LOOSE_SLACK)?;
        }
        Ok(point)
    }
}
