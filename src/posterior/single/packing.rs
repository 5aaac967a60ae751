//! Turns one stored tree into the form that the single-precision kernels read.

use std::collections::HashMap;

use crate::data::{Feature, MISSING_BIN, Steps};
use crate::kernels::{
    ColumnTree, Fork, LANES, LeafLine, Question, Questions, ROW_SLOPES, RowTree, Term,
};
use crate::tree::{ModelTree, Rule, Test};

/// Up to this many leaves, coefficients are found faster in registers than in memory.
const MOST_COLUMN_LEAVES: usize = 8;

/// A tree's shape, and one set of coefficients for each output that shares it.
pub struct Shared<'a> {
    pub member: &'a ModelTree,
    pub sets: Vec<&'a [f32]>,
}

pub enum Leaves {
    ByColumn(ColumnTree),
    ByRow(RowTree),
}

/// Numbers the inputs of the trees that it packs.
pub struct Packer<'a> {
    features: &'a [Feature],
    /// Each input's column, and whether its bins are raised by one, which wraps the missing bin
    /// round to the left.
    pub binned: Vec<(u32, bool)>,
    /// Each regressor's column.
    pub regressors: Vec<u32>,
    pub questions: Questions,
    numbers: HashMap<Question, u32>,
    set_numbers: HashMap<[u64; 4], u32>,
    /// By column: its place in the first list, plain and raised, and in the second.
    places: Vec<[Option<u32>; 3]>,
}

impl<'a> Packer<'a> {
    pub fn new(features: &'a [Feature]) -> Self {
        let places = vec![[None; 3]; features.len()];
        Self {
            features,
            binned: Vec::new(),
            regressors: Vec::new(),
            questions: Questions::default(),
            numbers: HashMap::new(),
            set_numbers: HashMap::new(),
            places,
        }
    }

    fn input(&mut self, column: u32, is_raised: bool) -> u32 {
        *self.places[column as usize][usize::from(is_raised)].get_or_insert_with(|| {
            self.binned.push((column, is_raised));
            self.questions.by_input.push(Vec::new());
            self.binned.len() as u32 - 1
        })
    }

    pub fn regressor(&mut self, column: u32) -> usize {
        *self.places[column as usize][2].get_or_insert_with(|| {
            self.regressors.push(column);
            self.regressors.len() as u32 - 1
        }) as usize
    }

    fn question(&mut self, rule: &Rule) -> Question {
        let (is_raised, cut, set) = match rule.test {
            Test::Cut { cut, missing_left } => {
                (missing_left, cut + u8::from(missing_left), u32::MAX)
            }
            Test::Observed => (false, MISSING_BIN - 1, u32::MAX),
            Test::Levels(levels) => {
                let number = self.set_numbers.entry(levels.0).or_insert_with(|| {
                    self.questions.sets.push(levels.0);
                    self.questions.sets.len() as u32 - 1
                });
                (false, 0, *number)
            }
        };
        Question { input: self.input(rule.column, is_raised), set, cut }
    }

    pub fn forks(&mut self, member: &ModelTree) -> Vec<Fork> {
        let mut forks = Vec::with_capacity(member.tree.n_leaves() - 1);
        for split in member.tree.splits() {
            let (question, next) = (self.question(split.rule), self.numbers.len() as u32);
            let number = *self.numbers.entry(question).or_insert_with(|| {
                self.questions.by_input[question.input as usize].push((question, next));
                next
            });
            let [left, right, end] = [split.left, split.right, member.tree.leaves(split.node).end]
                .map(|leaf| leaf as u8);
            forks.push(Fork { question, number, left, right, end });
        }
        forks
    }

    fn bounds(&self, member: &ModelTree, index: usize, leaf: usize) -> [f32; 2] {
        let numeric = self.features[member.columns[index] as usize].numeric();
        let slope_range = member.slope_ranges.get(index * member.tree.n_leaves() + leaf);
        numeric.zip(slope_range).map_or([f32::MIN, f32::MAX], |(numeric, &slope_range)| {
            numeric.bounds(slope_range).map(|end| end as f32)
        })
    }

    pub fn leaves(&mut self, member: &ModelTree, set: &[f32]) -> Leaves {
        let is_large = member.tree.n_leaves() > MOST_COLUMN_LEAVES;
        match is_large.then(|| self.by_row(&Shared { member, sets: vec![set] })).flatten() {
            Some(tree) => Leaves::ByRow(tree),
            None => Leaves::ByColumn(self.by_column(member, set)),
        }
    }

    fn by_column(&mut self, member: &ModelTree, set: &[f32]) -> ColumnTree {
        let (intercepts, slopes) = set.split_at(member.tree.n_leaves());
        let mut terms = Vec::new();
        for (index, slopes) in slopes.chunks(intercepts.len()).enumerate() {
            let bounds: Vec<_> =
                (0..intercepts.len()).map(|leaf| self.bounds(member, index, leaf)).collect();
            let ends =
                [0, 1].into_iter().flat_map(|side| bounds.iter().map(move |ends| ends[side]));
            let tables = slopes.iter().copied().chain(ends).collect();
            terms.push(Term { regressor: self.regressor(member.columns[index]), tables });
        }
        ColumnTree { intercepts: intercepts.to_vec(), terms }
    }

    /// Nothing if a leaf has too many slopes, or the tree too many columns.
    pub fn by_row(&mut self, Shared { member, sets }: &Shared<'_>) -> Option<RowTree> {
        let n_leaves = member.tree.n_leaves();
        let numbers: Vec<_> = member.columns.iter().map(|&column| self.regressor(column)).collect();
        let fits_bytes = numbers.iter().all(|&number| u8::try_from(number).is_ok());
        let width = if sets.len() > 1 { sets.len().div_ceil(LANES) } else { 0 };
        let mut tree =
            RowTree { vectors: vec![Default::default(); n_leaves * width], ..RowTree::default() };
        for leaf in 0..n_leaves {
            let place = |index: usize| (index + 1) * n_leaves + leaf;
            let mut used =
                (0..numbers.len()).filter(|&index| sets.iter().any(|set| set[place(index)] != 0.0));
            let (mut line, mut terms) = (LeafLine::default(), [None; ROW_SLOPES]);
            for (slot, index) in (0..ROW_SLOPES).zip(&mut used) {
                let numeric = self.features[member.columns[index] as usize].numeric()?;
                let slope_range = member.slope_ranges.get(index * n_leaves + leaf);
                [line.lows[slot], line.highs[slot]] = *slope_range.unwrap_or(&[0, u8::MAX]);
                line.regressors[slot] =
                    if fits_bytes { numbers[index] } else { index }.try_into().ok()?;
                terms[slot] = Some((place(index), numeric.steps()));
            }
            if used.next().is_some() {
                return None;
            }
            let [intercept, slopes @ ..] = in_steps(sets[0], leaf, terms);
            tree.lines.push(LeafLine { intercept, slopes, ..line });
            for (output, set) in sets.iter().enumerate().filter(|_| width > 0) {
                let vectors = &mut tree.vectors[leaf * width + output / LANES];
                for (vector, value) in vectors.iter_mut().zip(in_steps(set, leaf, terms)) {
                    vector.0[output % LANES] = value;
                }
            }
        }
        tree.regressors = if fits_bytes { Vec::new() } else { numbers };
        Some(tree)
    }
}

/// A leaf's intercept and slopes, for regressors that are measured in steps. A term has its place
/// in `set`, and its column's steps.
fn in_steps(
    set: &[f32],
    leaf: usize,
    terms: [Option<(usize, Steps)>; ROW_SLOPES],
) -> [f32; 1 + ROW_SLOPES] {
    let mut line = [0.0; 1 + ROW_SLOPES];
    line[0] = f64::from(set[leaf]);
    for (slot, (place, steps)) in (1..).zip(terms.into_iter().flatten()) {
        line[0] += f64::from(set[place]) * steps.first;
        line[slot] = f64::from(set[place]) * steps.size;
    }
    line.map(|value| value as f32)
}
