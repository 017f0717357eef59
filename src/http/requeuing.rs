//! Sparing a connection a trip through the scheduler for each request with a body.
//!
//! hyper's connection wakes itself when its own handler takes the body. Tokio reads that as a yield: it queues the task
//! anew, and wakes another thread to take it.

use std::{
    future::poll_fn,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::AcqRel},
    },
    task::{Context, Poll, Wake, Waker},
};

use futures_util::task::AtomicWaker;

/// A future that is woken during a poll is polled again at once. Only once, so that it can still yield.
pub async fn without_requeuing<F: Future>(mut future: Pin<&mut F>) -> F::Output {
    let relay = Arc::new(WakeRelay::default());
    let waker = Waker::from(relay.clone());
    poll_fn(|task| {
        relay.task.register(task.waker());
        relay.holds_next.swap(true, AcqRel);
        let polled = future.as_mut().poll(&mut Context::from_waker(&waker));
        let was_woken = !relay.holds_next.swap(false, AcqRel);
        match polled {
            Poll::Pending if was_woken => future.as_mut().poll(&mut Context::from_waker(&waker)),
            polled => polled,
        }
    })
    .await
}

#[derive(Default)]
struct WakeRelay {
    task: AtomicWaker,
    /// Set during a first poll, until a wake clears it. Every other wake goes on to the task.
    holds_next: AtomicBool,
}

impl Wake for WakeRelay {
    fn wake(self: Arc<Self>) {
        if !self.holds_next.swap(false, AcqRel) {
            self.task.wake();
        }
    }
}
