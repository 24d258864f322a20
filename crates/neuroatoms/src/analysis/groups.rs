//! Groups of families across people, with at most one from each person.

use ndarray::{Array1, ArrayView2, Axis};

use crate::error::{Result, ensure};
use crate::runtime::{Cancel, check};

/// Pairs that one round compares; beyond that, only some families are tried as a group's seed.
const MOST_PAIRS: usize = 200_000;
const FEWEST_SEEDS: usize = 20;
const MOST_GROUPS: usize = 100;
/// Two members are further from each other than from their mean, so a seed needs less likeness.
const LOOSER: f64 = 0.8;

/// Families, by what may be compared between heads.
pub struct Candidates<'a> {
    /// Whose each is.
    pub persons: &'a [i64],
    /// Only those of one kind can be alike.
    pub kinds: &'a [i64],
    /// -1 for the left, 1 for the right, 0 for neither. Opposite sides never share a group.
    pub sides: &'a [i64],
    /// Unit vectors that say where each lies, and what its time course is like.
    pub descriptions: [ArrayView2<'a, f64>; 2],
}

/// Members and their similarities, most typical first.
pub type Group = Vec<(usize, f64)>;

impl Candidates<'_> {
    /// Each person's closest to the mean of `members`, among the `free` ones that can join `seed`.
    fn gather(&self, seed: usize, members: &[usize], free: &[usize], threshold: f64) -> Group {
        let means = self.descriptions.map(|rows| {
            let sum: Array1<f64> = rows.select(Axis(0), members).sum_axis(Axis(0));
            &sum / sum.dot(&sum).sqrt().max(1e-300)
        });
        let similarity = |own: usize| {
            (0..2)
                .map(|part| self.descriptions[part].row(own).dot(&means[part]).max(0.0))
                .product::<f64>()
        };
        let peers = free.iter().filter(|&&own| self.kinds[own] == self.kinds[seed]);
        let mut found: Group =
            peers.map(|&own| (own, similarity(own))).filter(|own| own.1 >= threshold).collect();
        found.sort_by(|a, b| b.1.total_cmp(&a.1));
        let side = found.iter().map(|own| self.sides[own.0]).find(|&side| side != 0).unwrap_or(0);
        let mut seen = std::collections::HashSet::new();
        found.retain(|own| self.sides[own.0] * side >= 0 && seen.insert(self.persons[own.0]));
        found
    }

    /// Groups of two people or more: the best supported one, then the best of what is left, and so on.
    pub fn groups(&self, threshold: f64, cancel: Cancel) -> Result<Vec<Group>> {
        let sizes = [
            self.kinds.len(),
            self.sides.len(),
            self.descriptions[0].nrows(),
            self.descriptions[1].nrows(),
        ];
        ensure!(sizes == [self.persons.len(); 4], "the families' descriptions differ in number");
        let (mut free, mut groups): (Vec<_>, _) = ((0..self.persons.len()).collect(), Vec::new());
        while groups.len() < MOST_GROUPS && !free.is_empty() {
            check(cancel)?;
            let around = |&seed: &usize| {
                let near: Vec<_> = self
                    .gather(seed, &[seed], &free, LOOSER * threshold)
                    .iter()
                    .map(|own| own.0)
                    .collect();
                // One family alone is a noisy guess at what its group is like.
                if near.len() < 2 {
                    Group::new()
                } else {
                    self.gather(seed, &near, &free, threshold)
                }
            };
            let seeds = free
                .iter()
                .step_by(free.len().div_ceil((MOST_PAIRS / free.len()).max(FEWEST_SEEDS)));
            let support = |group: &Group| group.iter().map(|own| own.1).sum::<f64>();
            let best = seeds
                .map(around)
                .filter(|group| group.len() > 1)
                .max_by(|a, b| support(a).total_cmp(&support(b)));
            let Some(best) = best else { break };
            free.retain(|own| best.iter().all(|member| member.0 != *own));
            groups.push(best);
        }
        Ok(groups)
    }
}
