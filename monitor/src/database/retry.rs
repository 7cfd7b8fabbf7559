//! Waits out a database's failure, for a question to which no guess is safe.

use std::time::Duration;

use trapeze_common::back_off::BackOff;

use super::error::DatabaseError;

const WAITS: BackOff = BackOff::new(Duration::from_secs(1), Duration::from_secs(2));

/// Asks until the database answers. It reports no failure: a worker's queues report the same one, and an
/// activation's deadline ends the wait.
pub(crate) async fn until_answered<T, Asked>(ask: impl Fn() -> Asked) -> T
where
    Asked: Future<Output = Result<T, DatabaseError>>,
{
    let mut waits = WAITS.waits();
    loop {
        match ask().await {
            Ok(answer) => return answer,
            Err(_) => tokio::time::sleep(waits.next_wait()).await,
        }
    }
}
