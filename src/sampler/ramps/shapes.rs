//! The prior on a slot's contents but for their height, and the moves that explore it.

use libm::log;

use crate::data::Feature;
use crate::math::Random;
use crate::sampler::mutation::term;
use crate::sampler::prior::ForestPrior;
use crate::tree::{Condition, Course, LevelSet, Ramp, Rule, Test, Tree};

/// The chance that a slot holds a ramp, and that a ramp never levels off.
const FILLED: f64 = 0.5;
const UNENDING: f64 = 0.15;
/// Each of this many possible conditions of a kind is there by the same chance.
const MOST_CONDITIONS: usize = 5;
const GATE_CHANCE: f64 = 0.07;
const LARGEST_REGION_CHANCE: f64 = 0.8;
const SLOTS_AT_HALF_THAT: f64 = 100.0;
/// The chance that a condition on a free column takes one of the favoured, if there are any.
const FAVOUR: f64 = 0.7;

/// The two kinds of condition.
#[derive(Clone, Copy)]
enum Kind {
    Region,
    Gate,
}

impl Kind {
    fn of(self, ramp: &mut Ramp) -> &mut Vec<Condition> {
        match self {
            Self::Region => &mut ramp.region,
            Self::Gate => &mut ramp.gates,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Shapes<'a> {
    pub features: &'a [Feature],
    pub prior: &'a ForestPrior,
    /// Free columns, each as often as it is to be picked. The exact sampler has none.
    pub favoured: &'a [u32],
}

impl Shapes<'_> {
    /// From the prior. The height and the mean are not set.
    pub fn draw(&self, random: &mut Random) -> Option<Ramp> {
        if !random.chance(FILLED) {
            return None;
        }
        let held = self.prior.constraints[random.below(self.prior.constraints.len())];
        let mut ramp = Ramp {
            column: held.column,
            course: self.draw_course(held.column, random)?,
            is_rising: held.is_rising,
            is_positive: random.chance(0.5),
            region: Vec::new(),
            gates: Vec::new(),
            height: 0.0,
            mean: 0.0,
        };
        for kind in [Kind::Region, Kind::Gate] {
            for _ in 0..MOST_CONDITIONS {
                if random.chance(self.chance(kind)) {
                    self.add_condition(&mut ramp, kind, random)?;
                }
            }
        }
        Some(ramp)
    }

    /// Every ramp climbs, so a sum of many wide ones could hardly differ from one region to
    /// another. The more slots there are, the narrower their regions.
    fn chance(&self, kind: Kind) -> f64 {
        let ForestPrior { settings, splittable, constraints, .. } = self.prior;
        match kind {
            Kind::Region if !splittable.is_empty() => {
                let n_slots = settings.n_ramps as f64;
                LARGEST_REGION_CHANCE * n_slots / (n_slots + SLOTS_AT_HALF_THAT)
            }
            Kind::Gate if constraints.len() > 1 => GATE_CHANCE,
            _ => 0.0,
        }
    }

    /// The log prior of one more condition than `count`, over that of `count`.
    fn log_odds_of_another(&self, kind: Kind, count: usize) -> f64 {
        let (chance, ways) =
            (self.chance(kind), (MOST_CONDITIONS - count) as f64 / (count + 1) as f64);
        term("conditions", log(ways * chance / (1.0 - chance)))
    }

    fn draw_course(&self, column: u32, random: &mut Random) -> Option<Course> {
        let n_cuts = self.features[column as usize].numeric()?.cuts.len();
        let cuts = [(); 2].map(|()| random.below(n_cuts) as u8);
        Some(if random.chance(UNENDING) {
            Course::Beyond { cut: cuts[0] }
        } else {
            Course::Between { cuts, missing_left: random.chance(0.5) }
        })
    }

    fn add_condition(&self, ramp: &mut Ramp, kind: Kind, random: &mut Random) -> Option<()> {
        let ForestPrior { constraints, splittable, trees, .. } = self.prior;
        let (column, is_left) = match kind {
            Kind::Region => {
                let is_favoured = !self.favoured.is_empty() && random.chance(FAVOUR);
                let columns = if is_favoured { self.favoured } else { splittable };
                (columns[random.below(columns.len())], random.chance(0.5))
            }
            Kind::Gate => {
                // On the ramp's own column, it would only put a jump in the curve.
                let mut others = constraints.iter().filter(|held| held.column != ramp.column);
                let held = others.nth(random.below(constraints.len() - 1))?;
                (held.column, held.is_rising != ramp.is_positive)
            }
        };
        let rule = trees.draw_rule(&Tree::default(), 0, column, self.features, random)?;
        kind.of(ramp).push(Condition { rule, is_left });
        Some(())
    }

    /// What the slot could hold instead, and the prior ratio times the proposal ratio.
    pub fn propose(&self, slot: &Option<Ramp>, random: &mut Random) -> Option<(Option<Ramp>, f64)> {
        let choice = random.below(6);
        if choice == 0 {
            return Some((self.draw(random), 0.0));
        }
        let mut ramp = slot.clone()?;
        let log_ratio = match choice {
            1 | 2 => self.add_or_remove(&mut ramp, random)?,
            3 | 4 => self.adjust(&mut ramp, random)?,
            _ => {
                ramp.course = self.draw_course(ramp.column, random)?;
                0.0
            }
        };
        Some((Some(ramp), log_ratio))
    }

    fn add_or_remove(&self, ramp: &mut Ramp, random: &mut Random) -> Option<f64> {
        let [of_region, of_gate] = [Kind::Region, Kind::Gate].map(|kind| self.chance(kind));
        let is_gate = random.uniform() * (of_region + of_gate) < of_gate;
        let kind = if is_gate { Kind::Gate } else { Kind::Region };
        let (count, adds) = (kind.of(ramp).len(), random.chance(0.5));
        if adds && count < MOST_CONDITIONS && self.chance(kind) > 0.0 {
            self.add_condition(ramp, kind, random)?;
            Some(self.log_odds_of_another(kind, count))
        } else if !adds && count > 0 {
            kind.of(ramp).remove(random.below(count));
            Some(-self.log_odds_of_another(kind, count - 1))
        } else {
            None
        }
    }

    /// Shifts a cut or moves a level, by a symmetric step. Returns the log prior ratio.
    fn adjust(&self, ramp: &mut Ramp, random: &mut Random) -> Option<f64> {
        let feature = |column: u32| &self.features[column as usize];
        let place = random.below(2 + ramp.conditions().count());
        if place < 2 {
            let cut = match &mut ramp.course {
                Course::Between { cuts, .. } => &mut cuts[place],
                Course::Beyond { cut } => cut,
            };
            return shift_cut(cut, feature(ramp.column), random);
        }
        let Rule { column, test } =
            &mut ramp.region.iter_mut().chain(&mut ramp.gates).nth(place - 2)?.rule;
        match test {
            Test::Cut { cut, .. } => shift_cut(cut, feature(*column), random),
            Test::Levels(left) => move_level(left, feature(*column), random),
            Test::Observed => None,
        }
    }
}

/// Every cut is as likely under the prior.
fn shift_cut(cut: &mut u8, feature: &Feature, random: &mut Random) -> Option<f64> {
    let n_cuts = feature.numeric()?.cuts.len();
    let longest = 1 << random.below(n_cuts.ilog2() as usize + 1);
    let step = 1 + random.below(longest) as isize;
    let moved = usize::from(*cut).checked_add_signed(if random.chance(0.5) { step } else { -step });
    *cut = moved.filter(|&moved| moved < n_cuts)? as u8;
    Some(0.0)
}

/// Sends one level to the other side. The prior is uniform on the number that go left, and then on
/// the sets of that size.
fn move_level(left: &mut LevelSet, feature: &Feature, random: &mut Random) -> Option<f64> {
    let &Feature::Categorical { n_levels, has_missing, .. } = feature else { return None };
    let all = LevelSet::all(n_levels, has_missing);
    let level = all.bins().nth(random.below(all.count()))?;
    let own =
        if left.contains(level) { all.intersection(*left) } else { all.without(*left) }.count();
    *left = left.toggled(level);
    (own > 1).then(|| log((all.count() - own + 1) as f64 / own as f64))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sampler::tests::fixtures::{Sample, constrained, forest};
    use crate::settings::ForestSettings;

    /// Geweke's test has so few slots that its ramps seldom have a region.
    #[test]
    fn the_moves_keep_the_prior_of_many_slots() {
        let settings = ForestSettings { n_ramps: 100, ..constrained(forest()) };
        let problem = Sample::continuous(60).problem(settings);
        let shapes =
            Shapes { features: &problem.data.features, prior: &problem.forests[0], favoured: &[] };
        let (mut random, mut slot, mut sums) = (Random::stream(0, 0), None, [0.0; 4]);
        for _ in 0..1_000_000 {
            if let Some((proposed, log_ratio)) = shapes.propose(&slot, &mut random)
                && random.accepts(log_ratio)
            {
                slot = proposed;
            }
            let Some(ramp) = &slot else { continue };
            let is_unending = matches!(ramp.course, Course::Beyond { .. });
            let counts = [1, ramp.region.len(), ramp.gates.len(), usize::from(is_unending)];
            sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count as f64 / 1e6);
        }
        for (found, expected) in sums.into_iter().zip([1.0, 5.0 * 0.4, 5.0 * 0.07, 0.15]) {
            assert!((found / (0.5 * expected) - 1.0).abs() < 0.03, "{sums:?}");
        }
    }

    #[test]
    fn moving_levels_keeps_their_number_uniform() {
        let feature = Feature::Categorical { n_levels: 5, n_codes: 5, has_missing: true };
        let (mut random, mut left) = (Random::stream(0, 0), LevelSet::default().toggled(0));
        let mut visits = [0; 7];
        for _ in 0..500_000 {
            let mut moved = left;
            if move_level(&mut moved, &feature, &mut random).is_some_and(|log| random.accepts(log))
            {
                left = moved;
            }
            visits[left.count()] += 1;
        }
        // Without the ratio, they would go as 6, 15, 20, 15 and 6.
        assert!(visits[1..6].iter().all(|count| (96_000..104_000).contains(count)), "{visits:?}");
    }
}
