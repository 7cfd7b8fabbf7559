//! Where mail lands when there is no relay: one `.eml` file for each message.

use std::fs::{DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use tempfile::NamedTempFile;
use tokio::task::spawn_blocking;
use trapeze_policy::MailPermit;

use crate::database::reserve;

#[derive(Debug)]
pub(crate) struct Outbox(pub PathBuf);

#[derive(Debug, thiserror::Error)]
#[error("email: cannot write to the outbox {0:?}: {1}")]
pub(crate) struct OutboxError(PathBuf, io::Error);

impl Outbox {
    pub async fn send(&self, permit: MailPermit, message: Vec<u8>) -> Result<(), OutboxError> {
        let folder = self.0.clone();
        let written = spawn_blocking(move || write(&folder, &permit, &message)).await;
        written
            .unwrap_or_else(|stopped| Err(stopped.into()))
            .map_err(|cause| OutboxError(self.0.clone(), cause))
    }
}

/// Writes a message to a new file. The file gets its name only when it is whole. Names sort by time.
fn write(folder: &Path, permit: &MailPermit, message: &[u8]) -> io::Result<()> {
    let mut builder = DirBuilder::new();
    builder.recursive(true).mode(0o700).create(folder)?;
    if !reserve::leaves_room_in(folder, message.len()) {
        return Err(nix::errno::Errno::ENOSPC.into());
    }
    let mut envelope = format!("Return-Path: <{}>\r\n", permit.sender().unwrap_or_default());
    for recipient in permit.recipients() {
        envelope += &format!("X-Envelope-To: <{recipient}>\r\n");
    }
    let mut draft = NamedTempFile::new_in(folder)?;
    draft.write_all(envelope.as_bytes())?;
    draft.write_all(message)?;
    draft.as_file().sync_all()?;

    let mut unique = [0; 8];
    aws_lc_rs::rand::fill(&mut unique).map_err(io::Error::other)?;
    let time = humantime::format_rfc3339_micros(SystemTime::now()).to_string();
    let name = format!("{}-{}.eml", time.replace(':', ""), hex::encode(unique));
    draft.persist_noclobber(folder.join(name))?;
    File::open(folder)?.sync_all()
}
