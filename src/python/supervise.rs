//! Runs Rust work without the GIL, while the calling thread watches for Ctrl-C.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::error::{Error, Result};
use crate::kernels::Isa;
use crate::workers::Workers;

const POLL: Duration = Duration::from_millis(100);

/// A `motrbart._sampling.Runtime`.
#[derive(FromPyObject)]
pub struct Runtime<'py>(Bound<'py, PyAny>);

impl Runtime<'_> {
    pub fn supervise<T: Send>(
        &self,
        job: impl FnOnce(&Workers) -> Result<T> + Send,
    ) -> PyResult<T> {
        let threads = self.0.call_method0("threads")?.extract()?;
        let (py, workers) = (self.0.py(), &Workers::new(threads, Isa::detect()?));
        std::thread::scope(|scope| {
            let (sender, mut receiver) = mpsc::channel();
            let work = move || sender.send(contain_panics(|| job(workers))).is_ok();
            std::thread::Builder::new()
                .spawn_scoped(scope, work)
                .map_err(|error| Error::Threads(error.to_string()))?;
            loop {
                let receiver = &mut receiver;
                match py.detach(move || receiver.recv_timeout(POLL)) {
                    Ok(result) => return result,
                    Err(RecvTimeoutError::Disconnected) => {
                        return Err(PyRuntimeError::new_err("a worker thread was lost"));
                    }
                    Err(RecvTimeoutError::Timeout) => {}
                }
                // Signals are only delivered on the thread that called us.
                if let Err(error) = py
                    .check_signals()
                    .and_then(|()| self.0.call_method1("report", (workers.done(),)))
                {
                    workers.cancel();
                    return Err(error);
                }
            }
        })
    }
}

/// For work too short to be worth a thread.
pub fn run_briefly<T: Send>(
    py: Python<'_>,
    job: impl FnOnce(&Workers) -> Result<T> + Send,
) -> PyResult<T> {
    let workers = Workers::new(1, Isa::detect()?);
    py.detach(|| contain_panics(|| job(&workers)))
}

/// PyO3 would raise a panic as a `BaseException`, which a host's `except Exception` lets through.
fn contain_panics<T>(job: impl FnOnce() -> Result<T>) -> PyResult<T> {
    match catch_unwind(AssertUnwindSafe(job)) {
        Ok(result) => Ok(result?),
        Err(_) => Err(PyRuntimeError::new_err(
            "internal error in motrbart; please report it with the message above",
        )),
    }
}
