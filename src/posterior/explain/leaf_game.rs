//! The Shapley values of one hard leaf, for rows that are grouped by the players they fail.
//!
//! Take a game that pays one when a coalition holds all of u players and none of v others. Each of
//! the former gets (u − 1)! v! / (u + v)!, and each of the latter −u! (v − 1)! / (u + v)!. A slope
//! adds two such games: one in which its column is the row's, and one in which it is the other's.

use std::sync::LazyLock;

/// A bit for each player.
pub type Failures = u32;
pub const MAX_PLAYERS: usize = Failures::BITS as usize;

/// Players are handled this many at a time.
const CHUNK: usize = 8;
type Chunk = [f64; CHUNK];

/// `[v][u]`: what each of the u gains, and what each of the v loses.
static SHARES: LazyLock<[[[f64; 2]; MAX_PLAYERS + 1]; MAX_PLAYERS + 1]> = LazyLock::new(|| {
    let factorial = |n: usize| (1..=n).map(|factor| factor as f64).product::<f64>();
    let share = |own: usize, others: usize| match own {
        0 => 0.0,
        _ => factorial(own - 1) * factorial(others) / factorial(own + others),
    };
    std::array::from_fn(|v| std::array::from_fn(|u| [share(u, v), share(v, u)]))
});

static BITS: LazyLock<[Chunk; 256]> =
    LazyLock::new(|| std::array::from_fn(|byte| std::array::from_fn(|i| (byte >> i & 1) as f64)));

pub struct Slope {
    pub value: f64,
    pub player: usize,
    /// Where its rows start among the regressors.
    pub first: usize,
}

/// Rows with the same failures.
#[derive(Default)]
struct Groups {
    failures: Vec<Failures>,
    of_row: Vec<u32>,
    /// An open hash table of groups.
    slots: Vec<u32>,
}

impl Groups {
    #[inline(always)]
    fn find(&mut self, rows: &[Failures]) {
        let size = (4 * rows.len()).next_power_of_two();
        self.slots.clear();
        self.slots.resize(size, u32::MAX);
        self.failures.clear();
        self.of_row.resize(rows.len(), 0);
        for (group, &own) in self.of_row.iter_mut().zip(rows) {
            let mut slot =
                ((u64::from(own.wrapping_mul(0x9e37_79b9)) * size as u64) >> 32) as usize;
            while self.failures.get(self.slots[slot] as usize).is_some_and(|&other| other != own) {
                slot = (slot + 1) & (size - 1);
            }
            if self.slots[slot] == u32::MAX {
                self.slots[slot] = self.failures.len() as u32;
                self.failures.push(own);
            }
            *group = self.slots[slot];
        }
    }
}

#[derive(Default)]
pub struct LeafGame {
    background: Groups,
    /// By term and background group: its rows' part in the mean of that term.
    means: Vec<f64>,
    rows: Groups,
    /// By group of rows, chunk of players and term: the contributions at a regressor of one.
    values: Vec<Chunk>,
    /// By group of rows.
    has_partners: Vec<bool>,
    partners: Vec<u32>,
}

impl LeafGame {
    /// The background's regressors come `offset` after a slope's first.
    #[inline(always)]
    pub fn set_background(
        &mut self,
        failures: &[Failures],
        slopes: &[Slope],
        regressors: &[f64],
        offset: usize,
    ) {
        self.background.find(failures);
        let (n_groups, weight) = (self.background.failures.len(), 1.0 / failures.len() as f64);
        self.means.clear();
        self.means.resize((1 + slopes.len()) * n_groups, 0.0);
        for (row, &group) in self.background.of_row.iter().enumerate() {
            self.means[group as usize] += weight;
            for (term, slope) in (1..).zip(slopes) {
                self.means[term * n_groups + group as usize] +=
                    weight * regressors[slope.first + offset + row];
            }
        }
    }

    #[inline(always)]
    pub fn set_rows(
        &mut self,
        rows: &[Failures],
        n_players: usize,
        intercept: f64,
        slopes: &[Slope],
    ) {
        self.rows.find(rows);
        let (n_chunks, n_terms) = (n_players.div_ceil(CHUNK), 1 + slopes.len());
        self.values.resize(self.rows.failures.len() * n_chunks * n_terms, [0.0; CHUNK]);
        self.has_partners.clear();
        for group in 0..self.rows.failures.len() {
            let own = self.rows.failures[group];
            self.find_partners(own);
            self.has_partners.push(!self.partners.is_empty());
            for chunk in (0..n_chunks).filter(|_| self.has_partners[group]) {
                let first = (group * n_chunks + chunk) * n_terms;
                let mut constant = [0.0; CHUNK];
                add(&mut constant, intercept, &self.game(0, 0, own, chunk));
                for (term, slope) in (1..).zip(slopes) {
                    let bit = 1 << slope.player;
                    add(&mut constant, slope.value, &self.game(term, 0, own | bit, chunk));
                    self.values[first + term] =
                        if own & bit == 0 { self.game(0, bit, own, chunk) } else { [0.0; CHUNK] };
                }
                self.values[first] = constant;
            }
        }
    }

    #[inline(always)]
    fn find_partners(&mut self, own: Failures) {
        self.partners.resize(self.background.failures.len(), 0);
        let mut count = 0;
        for (group, other) in (0..).zip(&self.background.failures) {
            self.partners[count] = group;
            count += usize::from(own & other == 0);
        }
        self.partners.truncate(count);
    }

    /// The background mean of a term times the game in which the row must give the players that
    /// its partner fails and the `needed` ones, and none of the `barred`.
    #[inline(always)]
    fn game(&self, term: usize, needed: Failures, barred: Failures, chunk: usize) -> Chunk {
        let (failures, bits) = (&self.background.failures, &*BITS);
        let means = &self.means[term * failures.len()..][..failures.len()];
        let shares = &SHARES[barred.count_ones() as usize];
        let of_chunk = |players: Failures| &bits[(players >> (CHUNK * chunk)) as usize % 256];
        let (mut values, mut loss) = ([0.0; CHUNK], 0.0);
        for &partner in &self.partners {
            let given = failures[partner as usize] | needed;
            let is_possible = f64::from(given & barred == 0);
            let (mean, [gain, lost]) =
                (is_possible * means[partner as usize], shares[given.count_ones() as usize]);
            add(&mut values, mean * gain, of_chunk(given));
            loss += mean * lost;
        }
        add(&mut values, -loss, of_chunk(barred));
        values
    }

    /// Adds to one row's `totals`, which are by column.
    #[inline(always)]
    pub fn add_row(
        &self,
        row: usize,
        columns: &[u32],
        slopes: &[Slope],
        regressors: &[f64],
        totals: &mut [f64],
    ) {
        let (group, n_terms) = (self.rows.of_row[row] as usize, 1 + slopes.len());
        if !self.has_partners[group] {
            return;
        }
        let mut first = group * columns.len().div_ceil(CHUNK) * n_terms;
        for columns in columns.chunks(CHUNK) {
            let mut sums = self.values[first];
            for (slope, values) in slopes.iter().zip(&self.values[first + 1..]) {
                add(&mut sums, slope.value * regressors[slope.first + row], values);
            }
            columns.iter().zip(sums).for_each(|(&column, sum)| totals[column as usize] += sum);
            first += n_terms;
        }
    }
}

#[inline(always)]
fn add(sums: &mut Chunk, factor: f64, values: &Chunk) {
    for i in 0..CHUNK {
        sums[i] += factor * values[i];
    }
}
