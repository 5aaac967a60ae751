//! The saved form of a model. `docs/file-format.md` describes it byte by byte.
//!
//! The order of the fields and variants of every type reached from [`Body`] is part of the
//! format. To change one, raise [`VERSION`] and keep a reader for the old layout.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::explain::Digest;
use super::{ChainRecord, Link, Posterior};
use crate::data::Feature;
use crate::error::{Error, Result};

const MAGIC: &[u8; 8] = b"MOTRBART";
pub const VERSION: u32 = 1;
/// The magic, the version, the length of the body and its CRC-32.
pub const HEADER_LENGTH: usize = 24;

#[derive(Serialize, Deserialize)]
struct Body<'a> {
    /// JSON, which the Python package owns.
    metadata: &'a str,
    features: Cow<'a, [Feature]>,
    link: Cow<'a, Link>,
    chains: Cow<'a, [ChainRecord]>,
    digest: Option<Cow<'a, Digest>>,
}

pub fn encode(posterior: &Posterior, metadata: &str) -> Result<Vec<u8>> {
    let body = Body {
        metadata,
        features: Cow::Borrowed(&posterior.features),
        link: Cow::Borrowed(&posterior.link),
        chains: Cow::Borrowed(&posterior.chains),
        digest: posterior.digest.get().map(Cow::Borrowed),
    };
    let mut bytes = postcard::to_extend(&body, vec![0; HEADER_LENGTH])
        .map_err(|error| Error::File(error.to_string()))?;
    seal(&mut bytes);
    Ok(bytes)
}

/// Writes the header that matches the rest of `bytes`.
pub(super) fn seal(bytes: &mut [u8]) {
    let (header, body) = bytes.split_at_mut(HEADER_LENGTH);
    let (length, checksum) =
        ((body.len() as u64).to_le_bytes(), crc32fast::hash(body).to_le_bytes());
    header.copy_from_slice(&[&MAGIC[..], &VERSION.to_le_bytes(), &length, &checksum].concat());
}

/// Judges a file by its first bytes and its size, so that a wrong one is never read whole.
/// Returns the checksum that the header promises.
pub fn check_header(start: &[u8], file_length: u64) -> Result<u32> {
    let fail = |message: String| Err(Error::File(message));
    let Some(rest) = start.strip_prefix(MAGIC) else {
        return fail("it is not a motrbart model".to_owned());
    };
    let Ok(((version, length, checksum), _)) =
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
    Ok(u32::from_le_bytes(checksum))
}

/// The posterior and the metadata. Time and memory are linear in the length of `bytes`.
pub fn decode(bytes: &[u8]) -> Result<(Posterior, String)> {
    let damaged = |cause: &dyn std::fmt::Display| Error::File(format!("it is damaged: {cause}"));
    let checksum = check_header(bytes, bytes.len() as u64)?;
    let body = &bytes[HEADER_LENGTH..];
    if crc32fast::hash(body) != checksum {
        return Err(damaged(&"the checksum does not match"));
    }
    let (body, rest) = postcard::take_from_bytes::<Body<'_>>(body)
        .map_err(|_| damaged(&"its contents cannot be decoded"))?;
    if !rest.is_empty() {
        return Err(damaged(&"there are bytes after the model"));
    }
    let posterior = Posterior::new(
        body.features.into_owned(),
        body.link.into_owned(),
        body.chains.into_owned(),
    )
    .map_err(|error| damaged(&error))?;
    if let Some(digest) = body.digest {
        posterior.set_digest(digest.into_owned()).map_err(|error| damaged(&error))?;
    }
    Ok((posterior, body.metadata.to_owned()))
}
