//! The saved form of a model. `docs/file-format.md` describes it byte by byte.
//!
//! Each version has frozen structs of its own, which use no live type, so no change elsewhere can
//! alter a format. An old file is migrated version by version, and only the newest is converted.

mod drift;
mod each;
mod freeze;
mod header;
mod spread;
#[cfg(test)]
mod tests;
mod thaw;
mod v1;
mod v2;
mod v3;
mod v4;
mod v5;

pub use header::{HEADER_LENGTH, check_header};

use crate::error::{Error, Result};
use crate::posterior::Posterior;

pub fn encode(posterior: &Posterior, metadata: &str) -> Result<Vec<u8>> {
    let mut bytes =
        postcard::to_extend(&freeze::body(posterior, metadata), vec![0; HEADER_LENGTH])?;
    let header = header::of(header::VERSION, &bytes[HEADER_LENGTH..]);
    bytes[..HEADER_LENGTH].copy_from_slice(&header);
    Ok(bytes)
}

/// The posterior and the metadata. Time and memory are linear in the length of `bytes`.
pub fn decode(bytes: &[u8]) -> Result<(Posterior, String)> {
    let version = check_header(bytes, bytes.len() as u64)?;
    let (header, body) = bytes.split_at(HEADER_LENGTH);
    if header::of(version, body) != header {
        return Err(damaged("the checksum does not match"));
    }
    let from_3 = |body: v3::Body| v5::Body::from(v4::Body::from(body));
    let body = match version {
        1 => from_3(v2::Body::from(parse::<v1::Body>(body)?).into()),
        2 => from_3(parse::<v2::Body>(body)?.into()),
        3 => from_3(parse(body)?),
        4 => parse::<v4::Body>(body)?.into(),
        _ => parse::<v5::Body>(body)?,
    };
    thaw::body(body).map_err(damaged)
}

fn parse<T: serde::de::DeserializeOwned>(body: &[u8]) -> Result<T> {
    match postcard::take_from_bytes(body) {
        Ok((body, [])) => Ok(body),
        Ok(_) => Err(damaged("there are bytes after the model")),
        Err(_) => Err(damaged("its contents cannot be decoded")),
    }
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::File(format!("it is damaged: {cause}"))
}
