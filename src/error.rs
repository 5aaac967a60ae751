//! Every way in which the core can fail.

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Input(String),
    #[error("{0}")]
    File(String),
    #[error("{0}")]
    Memory(String),
    #[error("could not start worker threads: {0}")]
    Threads(String),
    #[error("interrupted")]
    Cancelled,
}

pub type Result<T> = std::result::Result<T, Error>;

/// Fails with [`Error::Input`] unless `condition` holds.
pub(crate) fn require(condition: bool, message: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::Input(message.to_owned())) }
}

impl From<postcard::Error> for Error {
    fn from(error: postcard::Error) -> Self {
        Self::File(error.to_string())
    }
}
