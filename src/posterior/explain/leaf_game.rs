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
    pub player: usize,
    /// Where its rows start among the regressors.
    pub first: usize,
}

/// A leaf of one output, or one that all the outputs share.
pub struct Leaf<'a> {
    /// The column of each.
    pub players: &'a [u32],
    pub slopes: &'a [Slope],
    /// By slope and row.
    pub regressors: &'a [f64],
    /// By term and output. Several outputs are padded to `stride`.
    pub coefficients: &'a [f64],
    pub n_outputs: usize,
    /// The distance between two columns' totals, as [`stride`] gives it.
    pub stride: usize,
}

pub fn stride(n_sums: usize) -> usize {
    if n_sums == 1 { 1 } else { n_sums.next_multiple_of(CHUNK) }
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
    /// By group of rows and chunk of players, the contributions at a coefficient of one: of the
    /// intercept, and then for each slope those of the background's regressor and of the row's.
    values: Vec<Chunk>,
    /// By group of rows.
    has_partners: Vec<bool>,
    partners: Vec<u32>,
    /// By term, for one row.
    basis: Vec<Chunk>,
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
    pub fn set_rows(&mut self, rows: &[Failures], n_players: usize, slopes: &[Slope]) {
        self.rows.find(rows);
        let (n_chunks, width) = (n_players.div_ceil(CHUNK), 1 + 2 * slopes.len());
        self.values.resize(self.rows.failures.len() * n_chunks * width, [0.0; CHUNK]);
        self.basis.resize(1 + slopes.len(), [0.0; CHUNK]);
        self.has_partners.clear();
        for group in 0..self.rows.failures.len() {
            let own = self.rows.failures[group];
            self.find_partners(own);
            self.has_partners.push(!self.partners.is_empty());
            for chunk in (0..n_chunks).filter(|_| self.has_partners[group]) {
                let first = (group * n_chunks + chunk) * width;
                self.values[first] = self.game(0, 0, own, chunk);
                for (term, slope) in (1..).zip(slopes) {
                    let bit = 1 << slope.player;
                    self.values[first + 2 * term - 1] = self.game(term, 0, own | bit, chunk);
                    self.values[first + 2 * term] =
                        if own & bit == 0 { self.game(0, bit, own, chunk) } else { [0.0; CHUNK] };
                }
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

    /// Adds to one row's `totals`, which are by player's column and then output.
    #[inline(always)]
    pub fn add_row(&mut self, row: usize, leaf: &Leaf<'_>, totals: &mut [f64]) {
        let (group, width) = (self.rows.of_row[row] as usize, 1 + 2 * leaf.slopes.len());
        if !self.has_partners[group] {
            return;
        }
        let mut first = group * leaf.players.len().div_ceil(CHUNK) * width;
        for columns in leaf.players.chunks(CHUNK) {
            let (of_intercept, of_slopes) =
                (&self.values[first], self.values[first + 1..].as_chunks().0);
            let of_slope = |(slope, [others, own]): (&Slope, &[Chunk; 2])| {
                let mut values = *others;
                add(&mut values, leaf.regressors[slope.first + row], own);
                values
            };
            let of_slopes = leaf.slopes.iter().zip(of_slopes).map(of_slope);
            if leaf.n_outputs == 1 {
                let mut sums = [0.0; CHUNK];
                add(&mut sums, leaf.coefficients[0], of_intercept);
                for (values, &slope) in of_slopes.zip(&leaf.coefficients[1..]) {
                    add(&mut sums, slope, &values);
                }
                for (&column, sum) in columns.iter().zip(sums) {
                    totals[column as usize * leaf.stride] += sum;
                }
            } else {
                self.basis[0] = *of_intercept;
                self.basis[1..].iter_mut().zip(of_slopes).for_each(|(to, from)| *to = from);
                leaf.add_to_outputs(&self.basis, columns, totals);
            }
            first += width;
        }
    }
}

impl Leaf<'_> {
    #[inline(always)]
    fn add_to_outputs(&self, basis: &[Chunk], columns: &[u32], totals: &mut [f64]) {
        let by_term = self.coefficients.as_chunks::<CHUNK>().0;
        for (player, &column) in columns.iter().enumerate() {
            let totals = totals[column as usize * self.stride..][..self.stride].as_chunks_mut().0;
            for (place, totals) in totals.iter_mut().enumerate() {
                let mut sums = *totals;
                for (term, values) in basis.iter().enumerate() {
                    add(&mut sums, values[player], &by_term[term * self.stride / CHUNK + place]);
                }
                *totals = sums;
            }
        }
    }
}

#[inline(always)]
fn add(sums: &mut Chunk, factor: f64, values: &Chunk) {
    for i in 0..CHUNK {
        sums[i] += factor * values[i];
    }
}
