//! Shuttle's mutex with the methods of `parking_lot`'s.

use shuttle::sync::MutexGuard;

pub(super) struct Mutex<T>(shuttle::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(super) fn new(data: T) -> Self {
        Self(shuttle::sync::Mutex::new(data))
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().expect("no thread has panicked")
    }

    pub(super) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.0.try_lock().ok()
    }
}
