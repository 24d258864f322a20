//! The one alternating loop. Its objective never rises.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::Solver;
use super::alternate::{FINAL_SLACK, LOOSE_SLACK, Learner, Point};
use crate::activations::{Code, rescale};
use crate::dictionary::Dictionary;
use crate::error::Result;
use crate::update::Statistics;

/// Bounds on the extrapolation weight, which grows while it pays and is cut when it does not.
const MOMENTUM: (f64, f64) = (0.5, 1.0);
/// An atom with fewer is idle.
const FEWEST_ACTIVATIONS: usize = 2;

/// What the loop carries from one iteration to the next, besides the point.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct History {
    /// The objective after the first Z-step, and then after each D-step and each Z-step.
    pub steps: Vec<f64>,
    pub converged: bool,
    /// The last D-step's atoms, before extrapolation.
    anchor: Dictionary,
    momentum: f64,
    /// Slack of the last Z-step.
    slack: f64,
    /// The last iteration's relative decrease.
    progress: f64,
}

pub(crate) struct Descent {
    pub point: Point,
    pub history: History,
}

/// A descent as plain data.
pub(crate) type Saved = (Dictionary, Vec<Code>, Statistics, f64, History);

impl Descent {
    pub fn start(learner: &Learner, atoms: Dictionary, lambda: f64) -> Result<Self> {
        let slack = LOOSE_SLACK;
        let point = learner.encode(atoms.clone(), &learner.data.empty_codes(), lambda, slack)?;
        let steps = vec![point.objective];
        let history = History {
            steps,
            converged: false,
            anchor: atoms,
            momentum: MOMENTUM.0,
            slack,
            progress: 1.0,
        };
        Ok(Self { point, history })
    }

    pub fn save(&self) -> Saved {
        let Point { atoms, codes, data_term, lambda, .. } = &self.point;
        (atoms.clone(), codes.clone(), data_term.statistics.clone(), *lambda, self.history.clone())
    }

    pub fn restore((atoms, codes, statistics, lambda, history): Saved) -> Self {
        Self { point: Point::new(atoms, codes, statistics, lambda), history }
    }

    pub fn iterations(&self) -> usize {
        self.history.steps.len() / 2
    }

    /// One D-step and one Z-step. Returns the time that the D-step took.
    pub fn iterate(&mut self, learner: &Learner, tol: f64, is_last: bool) -> Result<Duration> {
        let (iteration, before) = (self.iterations(), self.point.objective);
        let (point, history) = (&self.point, &mut self.history);
        let slack = if is_last {
            FINAL_SLACK
        } else {
            history.progress.sqrt().clamp(FINAL_SLACK, history.slack)
        };
        let began = Instant::now();
        let mut updated = learner.update(&point.data_term, &point.atoms)?;
        let update_time = began.elapsed();
        let assured = point.objective_with(&updated).min(before);

        // The bold step reseeds and extrapolates. It stands if it beats the D-step alone.
        let mut bold = (learner.solver == Solver::Auto).then(|| {
            (learner.extrapolate(&updated, &history.anchor, history.momentum), point.codes.clone())
        });
        // Looking at the residual costs a pass, so an atom that stays idle is retried ever less.
        let counts = point.counts();
        let idle: Vec<_> =
            (0..counts.len()).filter(|&atom| counts[atom] < FEWEST_ACTIVATIONS).collect();
        if !idle.is_empty() && (iteration < 4 || iteration.is_power_of_two()) {
            let fresh = learner.worst_explained(Some(point), idle.len(), iteration as u64)?;
            let atoms =
                bold.map_or_else(|| updated.clone(), |(atoms, _)| atoms).replaced(&idle, &fresh);
            bold = Some((atoms, rescale(&point.codes, |atom| f64::from(!idle.contains(&atom)))));
            // An atom with no activation at all can be replaced at no risk.
            let unused: Vec<_> =
                (0..idle.len()).filter(|&index| counts[idle[index]] == 0).collect();
            if !unused.is_empty() {
                updated = updated.replaced(
                    &unused.iter().map(|&index| idle[index]).collect::<Vec<_>>(),
                    &fresh.select(&unused),
                );
            }
        }
        let attempt = bold
            .map(|(atoms, codes)| learner.encode(atoms, &codes, point.lambda, slack))
            .transpose()?;
        let next = match attempt {
            Some(next) if next.objective <= assured => {
                history.momentum = (1.15 * history.momentum).min(MOMENTUM.1);
                next
            }
            attempt => {
                history.momentum *= if attempt.is_some() { 0.5 } else { 1.0 };
                learner.encode(updated.clone(), &point.codes, point.lambda, slack)?
            }
        };
        // A reseeded atom has no move to carry on.
        history.anchor = if idle.is_empty() {
            updated
        } else {
            updated.replaced(&idle, &next.atoms.select(&idle))
        };

        // Only rounding error can make it rise, and then nothing is left to gain.
        if next.objective <= before {
            self.point = next;
            history.slack = slack;
        }
        let after = self.point.objective;
        let scale = after.min(0.5 * learner.energy - after).max(f64::MIN_POSITIVE);
        history.progress = (before - after) / scale;
        history.converged = history.progress < tol;
        history.steps.extend([assured.max(after), after]);
        Ok(update_time)
    }

    /// Brings the activations to their final precision, if the loop ended on a loose Z-step.
    pub fn finish(&mut self, learner: &Learner) -> Result<()> {
        if self.history.slack > FINAL_SLACK {
            let point = &self.point;
            let next =
                learner.encode(point.atoms.clone(), &point.codes, point.lambda, FINAL_SLACK)?;
            if next.objective <= point.objective {
                *self.history.steps.last_mut().expect("the start is recorded") = next.objective;
                self.point = next;
            }
        }
        Ok(())
    }
}
