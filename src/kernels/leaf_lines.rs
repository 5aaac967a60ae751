//! Evaluates large hard trees in single precision, four at a time.
//!
//! A leaf has four slopes, so one row's leaves in four trees fill a vector. Time goes in bringing
//! leaves to the nearest cache, so each is squeezed into 32 bytes: its regressors are measured in
//! the 255 steps of their column, which makes each bound a byte.

use super::isa::prefetch;
use super::serving::Inputs;
use super::vector::{Kernel, PICKED, Vector};
use super::{BATCH_ROWS, Isa, LANES, Lanes};

/// The most slopes in a leaf of a [`RowTree`].
pub const ROW_SLOPES: usize = 4;
/// The trees that are evaluated together.
pub const ABREAST: usize = LANES / ROW_SLOPES;

/// By tree and row.
pub type FoundLeaves = [[u8; BATCH_ROWS]; ABREAST];

#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(32))]
pub struct LeafLine {
    pub slopes: [f32; ROW_SLOPES],
    pub intercept: f32,
    pub lows: [u8; ROW_SLOPES],
    pub highs: [u8; ROW_SLOPES],
    pub regressors: [u8; ROW_SLOPES],
}

/// The lanes that hold these in a line's second half.
const LOWS: usize = 1;
const HIGHS: usize = 2;
const REGRESSORS: usize = 3;
const IS_NOT_INTERCEPT: [u8; LANES] = [0, 1, 1, 1, 0, 1, 1, 1, 0, 1, 1, 1, 0, 1, 1, 1];

#[derive(Default)]
pub struct RowTree {
    pub lines: Vec<LeafLine>,
    /// What the lines' regressors stand for, where a byte cannot number them all. Otherwise empty.
    pub regressors: Vec<usize>,
    /// For outputs that share the tree, in place of the lines' own coefficients: by leaf and by
    /// sixteen outputs, the intercepts and then the slopes.
    pub vectors: Vec<[Lanes; 1 + ROW_SLOPES]>,
}

impl RowTree {
    /// Starts the leaves on their way to the cache, where they arrive far sooner in order than as
    /// each row asks for one.
    pub fn fetch(&self, n_rows: usize) {
        if n_rows > self.lines.len() {
            self.lines.iter().step_by(2).for_each(|line| prefetch(&line.intercept));
            self.vectors.as_flattened().iter().for_each(|lanes| prefetch(&lanes.0[0]));
        }
    }
}

impl Isa {
    /// Adds up to [`ABREAST`] trees to `sums`, which hold a partial sum for each row and slope.
    pub fn add_lines(
        self,
        trees: &[RowTree],
        leaves: &FoundLeaves,
        inputs: &Inputs,
        sums: &mut [[f32; ROW_SLOPES]],
    ) {
        self.run(Pass { trees, leaves, inputs, sums });
    }

    /// Adds up to [`ABREAST`] trees to `sums`, which are by row and then by output.
    pub fn add_vectors(
        self,
        trees: &[RowTree],
        leaves: &FoundLeaves,
        inputs: &Inputs,
        sums: &mut [Lanes],
    ) {
        self.run(Pass { trees, leaves, inputs, sums });
    }
}

/// The leaves of trees that are not there must be zero.
struct Pass<'a, Sum> {
    trees: &'a [RowTree],
    leaves: &'a FoundLeaves,
    inputs: &'a Inputs,
    sums: &'a mut [Sum],
}

/// `MOST` is the number of regressors that a leaf can pick from in registers, or else zero.
trait Add {
    fn add<V: Vector, const MOST: usize>(self);
}

impl<Sum> Kernel for Pass<'_, Sum>
where
    Self: Add,
{
    #[inline(always)]
    fn run<V: Vector>(self) {
        match self.inputs.n_regressors {
            _ if !self.inputs.is_bounded => self.add::<V, 0>(),
            ..=8 => self.add::<V, 8>(),
            9..=16 => self.add::<V, 16>(),
            17..=24 => self.add::<V, 24>(),
            25..=PICKED => self.add::<V, PICKED>(),
            _ => self.add::<V, 0>(),
        }
    }
}

/// `items.map(change)`, but certain to be inlined into the vectorised caller.
#[inline(always)]
fn each<T, U>([a, b, c, d]: [T; ABREAST], change: impl Fn(T) -> U) -> [U; ABREAST] {
    [change(a), change(b), change(c), change(d)]
}

const TREES: [usize; ABREAST] = [0, 1, 2, 3];

#[inline(always)]
fn lines_of<'a>(trees: &'a [RowTree], empty: &'a [LeafLine]) -> [&'a [LeafLine]; ABREAST] {
    each(TREES, |tree| trees.get(tree).map_or(empty, |tree| &tree.lines))
}

/// Each row's regressors. With `MOST` above zero, they run on into later rows.
#[inline(always)]
fn rows_of<const MOST: usize>(inputs: &Inputs) -> impl Iterator<Item = &[f32]> {
    let (mut rest, width) = (&inputs.rows[..], inputs.n_regressors);
    std::iter::from_fn(move || {
        let row = rest.get(..if MOST > 0 { PICKED } else { width })?;
        rest = rest.get(width.min(row.len())..)?;
        Some(row)
    })
}

/// One half of each line, side by side.
#[inline(always)]
fn halves<V: Vector>(lines: [&LeafLine; ABREAST], half: usize) -> V {
    V::of_quarters(each(lines, |line| bytemuck::cast_ref::<_, [_; 2]>(line)[half]))
}

/// What the slopes of one row's leaves multiply.
#[inline(always)]
fn regressors<V: Vector, const MOST: usize>(
    trees: &[RowTree],
    lines: [&LeafLine; ABREAST],
    row: &[f32],
    is_bounded: bool,
) -> V {
    let bytes: V = halves(lines, 1);
    let values = if MOST > 0 {
        V::pick::<MOST>(row.first_chunk().unwrap_or(&[0.0; PICKED]), bytes.spread(REGRESSORS))
    } else {
        V::of_quarters(each(
            TREES,
            #[inline(always)]
            |tree| {
                let places = each(lines[tree].regressors, usize::from);
                match trees.get(tree).filter(|tree| !tree.regressors.is_empty()) {
                    Some(tree) => each(places, |place| row[tree.regressors[place]]),
                    None => each(places, |place| row[place]),
                }
            },
        ))
    };
    if MOST == 0 && !is_bounded {
        return values;
    }
    values.at_least(bytes.spread(LOWS).to_floats()).at_most(bytes.spread(HIGHS).to_floats())
}

impl Add for Pass<'_, [f32; ROW_SLOPES]> {
    #[inline(always)]
    fn add<V: Vector, const MOST: usize>(self) {
        let Self { trees, leaves, inputs, sums } = self;
        let empty = [LeafLine::default()];
        let (all, is_bounded) = (lines_of(trees, &empty), inputs.is_bounded);
        let rows = rows_of::<MOST>(inputs);
        for ((row, sum), values) in (0..BATCH_ROWS).zip(sums).zip(rows) {
            let lines = each(TREES, |tree| &all[tree][usize::from(leaves[tree][row])]);
            let intercepts = halves::<V>(lines, 1).only_where(V::equal(&IS_NOT_INTERCEPT, 0));
            let held = regressors::<V, MOST>(trees, lines, values, is_bounded);
            let terms = held.fma(halves(lines, 0), intercepts).fold_quarters();
            *sum = each(TREES, |i| sum[i] + terms[i]);
        }
    }
}

impl Add for Pass<'_, Lanes> {
    #[inline(always)]
    fn add<V: Vector, const MOST: usize>(self) {
        // A known width unrolls.
        match self.sums.len() / self.inputs.n_rows {
            1 => self.add_vectors::<V, MOST>(1),
            2 => self.add_vectors::<V, MOST>(2),
            width => self.add_vectors::<V, MOST>(width),
        }
    }
}

impl Pass<'_, Lanes> {
    #[inline(always)]
    fn add_vectors<V: Vector, const MOST: usize>(self, width: usize) {
        let Self { trees, leaves, inputs, sums } = self;
        let (empty, mut held) = ([LeafLine::default()], Lanes::default());
        let (all, rows) = (lines_of(trees, &empty), rows_of::<MOST>(inputs));
        for ((row, sums), values) in (0..BATCH_ROWS).zip(sums.chunks_exact_mut(width)).zip(rows) {
            let found = each(TREES, |tree| usize::from(leaves[tree][row]));
            let lines = each(TREES, |tree| &all[tree][found[tree]]);
            regressors::<V, MOST>(trees, lines, values, inputs.is_bounded).store(&mut held);
            for ((tree, leaf), held) in trees.iter().zip(found).zip(held.0.as_chunks().0) {
                let vectors = &tree.vectors[leaf * width..][..width];
                for (sum, [intercepts, slopes @ ..]) in sums.iter_mut().zip(vectors) {
                    let mut value = V::load(intercepts);
                    for (slopes, &x) in slopes.iter().zip::<&[f32; ROW_SLOPES]>(held) {
                        value = V::load(slopes).fma(V::splat(x), value);
                    }
                    value.fma(V::splat(1.0), V::load(sum)).store(sum);
                }
            }
        }
    }
}
