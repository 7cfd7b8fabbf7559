//! A whole request body, kept so that it can be checked before any of it is sent, and sent again.

use std::fs::{DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt};
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream;
use tokio::task::spawn_blocking;

const PIECE_BYTES: usize = 256 * 1024;

/// A `Spool` buffers a body. What is longer than one piece goes to a file that has no name.
#[derive(Debug)]
pub(crate) struct Spool {
    folder: PathBuf,
    file: Option<Arc<File>>,
    in_file: u64,
    rest: Vec<u8>,
}

impl Spool {
    pub fn new(folder: PathBuf) -> Self {
        Self {
            folder,
            file: None,
            in_file: 0,
            rest: Vec::new(),
        }
    }

    pub fn len(&self) -> u64 {
        self.in_file + self.rest.len() as u64
    }

    pub async fn push(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.rest.extend_from_slice(bytes);
        if self.rest.len() < PIECE_BYTES {
            return Ok(());
        }
        if self.file.is_none() {
            DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(&self.folder)?;
            self.file = Some(Arc::new(tempfile::tempfile_in(&self.folder)?));
        }
        let (file, offset, piece) = (
            self.file.clone(),
            self.in_file,
            std::mem::take(&mut self.rest),
        );
        self.in_file += piece.len() as u64;
        spawn_blocking(move || file.map_or(Ok(()), |file| file.write_all_at(&piece, offset)))
            .await?
    }

    pub fn replay(&self) -> reqwest::Body {
        let rest = Bytes::from(self.rest.clone());
        let Some(file) = self.file.clone() else {
            return rest.into();
        };
        let length = self.in_file;
        let read = move |offset: u64| {
            let file = file.clone();
            let mut piece =
                vec![0; PIECE_BYTES.min(usize::try_from(length - offset).unwrap_or(usize::MAX))];
            async move {
                spawn_blocking(move || {
                    file.read_exact_at(&mut piece, offset)
                        .map(|()| piece.into())
                })
                .await?
            }
        };
        let pieces =
            futures_util::StreamExt::then(stream::iter((0..length).step_by(PIECE_BYTES)), read);
        let rest = stream::iter([Ok::<Bytes, io::Error>(rest)]);
        reqwest::Body::wrap_stream(futures_util::StreamExt::chain(pieces, rest))
    }
}
