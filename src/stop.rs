use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

/// Catches the signals that ask a program to stop, so that it can remove its temporary files.
pub fn requested() -> Result<impl Future<Output = ()>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
