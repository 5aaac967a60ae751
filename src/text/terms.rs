//! Cuts a text into words, pairs of words and runs of four letters. Each is known by its hash.

const RUN: usize = 4;
const FNV_OFFSET: u64 = 0xcbf2_9ce4_8422_2325;
const FNV_PRIME: u64 = 0x0100_0000_01b3;

/// A hash whose lowest bit says whether it is that of a run of letters.
pub type Term = u64;

pub fn is_run(term: Term) -> bool {
    term & 1 == 1
}

#[derive(PartialEq)]
enum Class {
    Separator,
    Letter,
    /// A word by itself: an emoji, or a character of a script that is written without spaces.
    Alone,
}

fn class(character: char) -> Class {
    match u32::from(character) {
        // Latin punctuation and symbols.
        ..0xc0 if !character.is_alphanumeric() => Class::Separator,
        // Arabic, Indic, Ethiopic, general and East Asian punctuation.
        0x60c | 0x61b | 0x61f | 0x6d4 | 0x964 | 0x965 | 0x1361..=0x1368 => Class::Separator,
        0x2000..=0x200b | 0x200e..=0x206f | 0x3000..=0x3004 | 0x3008..=0x3020 => Class::Separator,
        0x30fb | 0xfe00..=0xfe0f => Class::Separator,
        // Thai to Myanmar, Khmer, symbols, kana and Han, and emoji.
        0xe00..=0x109f | 0x1780..=0x17ff | 0x20a0..=0x2bff | 0x3040..=0x9fff => Class::Alone,
        0xf900..=0xfaff | 0x1f000..=0x3ffff => Class::Alone,
        // This takes in the marks that are part of a word in many scripts.
        _ => Class::Letter,
    }
}

pub fn words(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        text = text.trim_start_matches(|character| class(character) == Class::Separator);
        let first = text.chars().next()?;
        let end = match class(first) {
            Class::Alone => first.len_utf8(),
            _ => text.find(|character| class(character) != Class::Letter).unwrap_or(text.len()),
        };
        let word;
        (word, text) = text.split_at(end);
        Some(word)
    })
}

/// FNV-1a, with the high bits folded into the low ones.
fn hash(characters: impl Iterator<Item = char>) -> Term {
    let step = |hash: u64, character| (hash ^ u64::from(character)).wrapping_mul(FNV_PRIME);
    let hash = characters.fold(FNV_OFFSET, step);
    (hash ^ hash >> 32) & !1
}

/// Fills `terms` with the text's distinct terms in order, and returns the number of its words.
/// The empty word is in every text, and gives a score its intercept.
pub fn of_text(text: &str, terms: &mut Vec<Term>) -> usize {
    terms.clear();
    terms.push(hash("".chars()));
    let (mut n_words, mut previous, mut padded) = (0, None::<&str>, Vec::new());
    for word in words(text) {
        terms.push(hash(word.chars()));
        if let Some(first) = previous.replace(word) {
            terms.push(hash(first.chars().chain([' ']).chain(word.chars())));
        }
        padded.clear();
        padded.extend([' '].into_iter().chain(word.chars()).chain([' ']));
        if padded.len() > RUN {
            terms.extend(padded.windows(RUN).map(|run| hash(run.iter().copied()) | 1));
        }
        n_words += 1;
    }
    terms.sort_unstable();
    terms.dedup();
    n_words
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_words_in_any_script() {
        let found = |text| words(text).collect::<Vec<_>>();
        assert_eq!(found("red|blue, über-groß…"), ["red", "blue", "über", "groß"]);
        assert_eq!(found("नमस्ते दुनिया।"), ["नमस्ते", "दुनिया"]);
        assert_eq!(found("很好。ok👍"), ["很", "好", "ok", "👍"]);
        assert!(found(" -- ").is_empty());
    }

    #[test]
    fn a_term_counts_once_and_order_shows_only_in_pairs() {
        let terms = |text| {
            let mut terms = Vec::new();
            (of_text(text, &mut terms), terms)
        };
        // The intercept, two words, two pairs, and the runs " goo", "good" and "ood ".
        assert_eq!((terms("no good no good").0, terms("no good no good").1.len()), (4, 8));
        let (first, second) = (terms("no good").1, terms("good no").1);
        assert_eq!(first.iter().filter(|term| !second.contains(term)).count(), 1);
    }
}
