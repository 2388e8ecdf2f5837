//! Where Rust work runs, and how Ctrl-C reaches it. It never runs with the GIL held.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::Result;

/// How often signals are looked for. Each look takes the GIL, which can mean a wait of 5 ms.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(100);

static FIRST_PROCESS: OnceLock<u32> = OnceLock::new();

/// Records which process owns rayon's global pool. A forked child inherits the pool but not its threads.
pub fn note_process() {
    FIRST_PROCESS.get_or_init(std::process::id);
}

/// Calls into Python, unless that has shut down under a daemon thread's solve, where attaching would crash.
pub fn attached<T>(call: impl FnOnce(Python<'_>) -> PyResult<T>) -> PyResult<T> {
    Python::try_attach(call).unwrap_or_else(|| Err(PyRuntimeError::new_err("Python is shutting down")))
}

/// The first exception raised by a signal handler or a progress callback during some work.
pub struct Interrupt {
    raised: Mutex<Option<PyErr>>,
    last_look: Mutex<Instant>,
}

impl Interrupt {
    pub fn new() -> Self {
        Self { raised: Mutex::new(None), last_look: Mutex::new(Instant::now()) }
    }

    /// Calls into Python, and keeps what it raises.
    pub fn attempt<T>(&self, call: impl FnOnce(Python<'_>) -> PyResult<T>) -> Option<T> {
        let keep = |error| {
            self.raised.lock().unwrap().get_or_insert(error);
        };
        attached(call).map_err(keep).ok()
    }

    /// Whether the work must stop. Python runs signal handlers on its main thread only, so a pool's
    /// threads leave them to the caller's.
    pub fn is_raised(&self) -> bool {
        if rayon::current_thread_index().is_none() && self.is_due() {
            self.attempt(|py| py.check_signals());
        }
        self.raised.lock().unwrap().is_some()
    }

    fn is_due(&self) -> bool {
        let mut last_look = self.last_look.lock().unwrap();
        let due = last_look.elapsed() >= SIGNAL_INTERVAL;
        if due {
            *last_look = Instant::now();
        }
        due
    }
}

thread_local! {
    static POOL_SIZE: Cell<Option<usize>> = const { Cell::new(None) };
    /// The pools of this thread's last work on every core, and on some number of threads.
    static IDLE_POOLS: [Cell<Option<Pool>>; 2] = const { [Cell::new(None), Cell::new(None)] };
}

/// Threads that are kept from call to call, since starting them takes longer than a short call.
struct Pool {
    threads: Option<ThreadPool>,
    size: usize,
    process: u32,
}

impl Pool {
    /// The idle pool of `size` threads, or a new one.
    fn take(size: usize) -> PyResult<Self> {
        let process = std::process::id();
        let idle = IDLE_POOLS.with(|idle| idle[usize::from(size > 0)].take());
        if let Some(pool) = idle.filter(|pool| (pool.size, pool.process) == (size, process)) {
            return Ok(pool);
        }
        let threads = ThreadPoolBuilder::new().num_threads(size).build();
        let threads =
            threads.map_err(|error| PyRuntimeError::new_err(format!("cannot start threads: {error}")))?;
        Ok(Self { threads: Some(threads), size, process })
    }

    fn keep(self) {
        IDLE_POOLS.with(|idle| idle[usize::from(self.size > 0)].set(Some(self)));
    }
}

impl Drop for Pool {
    /// A forked child has no threads to wake, and their locks may be held for ever.
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(self.threads.take());
        }
    }
}

/// Sends this thread's later work to a pool of `size` threads (0 for one on each core), while it watches
/// for signals. With `None` it does the work itself, helped by the global pool. Returns the former size.
#[pyfunction]
pub fn set_pool_size(size: Option<usize>) -> Option<usize> {
    POOL_SIZE.replace(size)
}

/// Runs short `work` without the GIL.
pub fn detached<T: Send>(py: Python<'_>, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    run(py, &Interrupt::new(), work)
}

/// Runs `work` without the GIL. An exception kept by `interrupt` takes the place of its result.
pub fn run<T: Send>(
    py: Python<'_>,
    interrupt: &Interrupt,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    let work = || catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| Err(internal(&*panic).into()));
    let has_pool =
        FIRST_PROCESS.get() == Some(&std::process::id()) || rayon::current_thread_index().is_some();
    let result = py.detach(|| match POOL_SIZE.get() {
        None if has_pool => work(),
        size => in_pool(size.unwrap_or(0), interrupt, work),
    });
    let raised = interrupt.raised.lock().unwrap().take();
    raised.map_or(result, |error| Err(error.into()))
}

fn in_pool<T: Send>(
    count: usize,
    interrupt: &Interrupt,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    let pool = Pool::take(count)?;
    let (sender, receiver) = channel();
    let result = pool.threads.as_ref().expect("it is taken only when dropped").in_place_scope(|scope| {
        scope.spawn(move |_| drop(sender.send(work())));
        loop {
            match receiver.recv_timeout(SIGNAL_INTERVAL) {
                Ok(result) => return result,
                Err(RecvTimeoutError::Timeout) => interrupt.attempt(|py| py.check_signals()),
                Err(RecvTimeoutError::Disconnected) => unreachable!("the work catches its panics"),
            };
        }
    });
    pool.keep();
    result
}

fn internal(panic: &(dyn std::any::Any + Send)) -> PyErr {
    let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
    PyRuntimeError::new_err(format!("internal error in ssnal, please report it: {}", message.unwrap_or("?")))
}
