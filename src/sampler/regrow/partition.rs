//! Reorders a node's rows so that those which go left come first.

use super::cuts::GROUP;

/// Finds each row's place once those that go left come first, and returns how many they are.
#[inline(always)]
pub fn plan_places(bins: &[u8], places: &mut Vec<u32>, goes_left: impl Fn(u8) -> bool) -> usize {
    let n_left: u32 = bins.iter().map(|&bin| u32::from(goes_left(bin))).sum();
    places.resize(bins.len(), 0);
    let (mut left, mut right) = (0, n_left);
    for (place, &bin) in places.iter_mut().zip(bins) {
        let is_left = goes_left(bin);
        *place = std::hint::select_unpredictable(is_left, left, right);
        (left, right) = (left + u32::from(is_left), right + u32::from(!is_left));
    }
    n_left as usize
}

#[inline(always)]
pub fn reorder(values: &mut [u32], places: &[u32], spare: &mut Vec<u32>) {
    spare.clear();
    spare.extend_from_slice(values);
    let ((groups, rest), (place_groups, last_places)) =
        (spare.as_chunks::<GROUP>(), places.as_chunks::<GROUP>());
    // Copied out first, so that no load waits on the stores between them.
    for (&group, &places) in groups.iter().zip(place_groups) {
        for i in 0..GROUP {
            values[places[i] as usize] = group[i];
        }
    }
    rest.iter().zip(last_places).for_each(|(&value, &place)| values[place as usize] = value);
}
