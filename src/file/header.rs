//! The first bytes of a file, which are laid out alike in every version.

use crate::error::{Error, Result};

const MAGIC: &[u8; 8] = b"MOTRBART";
pub const VERSION: u32 = 5;
/// The magic, the version, the length of the body and its CRC-32.
pub const HEADER_LENGTH: usize = 24;

/// The header that belongs before `body`.
pub fn of(version: u32, body: &[u8]) -> Vec<u8> {
    let (length, checksum) =
        ((body.len() as u64).to_le_bytes(), crc32fast::hash(body).to_le_bytes());
    [&MAGIC[..], &version.to_le_bytes(), &length, &checksum].concat()
}

/// Judges a file by its first bytes and its size, so that a wrong one is never read whole.
/// Returns the version.
pub fn check_header(start: &[u8], file_length: u64) -> Result<u32> {
    let fail = |message: String| Err(Error::File(message));
    let Some(rest) = start.strip_prefix(MAGIC) else {
        return fail("it is not a motrbart model".to_owned());
    };
    let Ok(((version, length, _), _)) =
        postcard::take_from_bytes::<([u8; 4], [u8; 8], [u8; 4])>(rest)
    else {
        return fail("it is truncated within its header".to_owned());
    };
    let (version, length) = (
        u32::from_le_bytes(version),
        u64::from_le_bytes(length).saturating_add(HEADER_LENGTH as u64),
    );
    if version > VERSION {
        return fail(format!(
            "its format version {version} is newer than this release reads ({VERSION}); upgrade motrbart"
        ));
    }
    if version == 0 {
        return fail("it is damaged: there is no format version 0".to_owned());
    }
    if length != file_length {
        return fail(format!(
            "it is truncated or damaged: it has {file_length} bytes and should have {length}"
        ));
    }
    Ok(version)
}
