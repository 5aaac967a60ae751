//! Weighted least squares under a partial order.

/// The envelopes close whatever these leave.
const ROUNDS: usize = 12;

#[derive(Default)]
pub struct Order {
    /// The first of each may not be above the second.
    pub pairs: Vec<[usize; 2]>,
    /// Every item, with the first of each pair before the second.
    pub sorted: Vec<usize>,
}

/// Moves `values` close to the nearest ones that keep `order`. They then keep it exactly.
pub fn project(values: &mut [f64], weights: &[f64], order: &Order) {
    // Hildreth's (1957) method: each pair in turn takes the force that just keeps it in order.
    let (mut forces, ease): (_, Vec<f64>) =
        (vec![0.0; order.pairs.len()], weights.iter().map(|weight| 1.0 / weight).collect());
    for _ in 0..ROUNDS {
        for (&[low, high], force) in order.pairs.iter().zip(&mut forces) {
            if *force > 0.0 || values[low] > values[high] {
                let change = ((values[low] - values[high]) / (ease[low] + ease[high])).max(-*force);
                values[low] -= change * ease[low];
                values[high] += change * ease[high];
                *force += change;
            }
        }
    }
    // What is left is closed by the middle of the two envelopes, each of which is in order.
    let mut ranks = vec![0; values.len()];
    order.sorted.iter().enumerate().for_each(|(rank, &item)| ranks[item] = rank);
    let mut pairs = order.pairs.clone();
    pairs.sort_unstable_by_key(|&[low, _]| ranks[low]);
    let (mut above, mut below) = (values.to_vec(), values.to_vec());
    for &[low, high] in &pairs {
        above[high] = above[high].max(above[low]);
    }
    for &[low, high] in pairs.iter().rev() {
        below[low] = below[low].min(below[high]);
    }
    for ((value, above), below) in values.iter_mut().zip(above).zip(below) {
        *value = 0.5 * (above + below);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::Random;

    #[test]
    fn violators_are_pooled_at_their_weighted_mean() {
        let order = Order { pairs: vec![[2, 0], [0, 1], [2, 3]], sorted: vec![2, 0, 1, 3] };
        let mut values = [4.0, 0.0, -1.0, 0.5];
        project(&mut values, &[1.0, 3.0, 1.0, 1.0], &order);
        assert_eq!(values, [1.0, 1.0, -1.0, 0.5]);
    }

    #[test]
    fn a_long_chain_ends_exactly_in_order() {
        let random = &mut Random::stream(0, 0);
        let order = Order {
            pairs: (1..200).rev().map(|i| [i - 1, i]).collect(),
            sorted: (0..200).collect(),
        };
        let mut values: Vec<f64> =
            (0..200).map(|i| random.normal() - 0.01 * f64::from(i)).collect();
        project(&mut values, &[1.0; 200], &order);
        assert!(values.is_sorted());
    }
}
