//! The workflow engine: it takes a thread through the states of its machine.

mod fork;
mod task;
mod turn;

use trapeze_monitor_api::jobs::{RetryableError, ThreadContext};

use turn::Turn;

pub(crate) async fn take_turn(mut thread: ThreadContext) -> Result<(), RetryableError> {
    let machine = thread.machine();
    let pause = Turn::new(&machine, &mut thread).take().await?;
    thread.save(pause).await
}
