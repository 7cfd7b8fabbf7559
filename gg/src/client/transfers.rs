//! Uploads and downloads, in requests that OpenWhisk accepts.

use std::fs::{self, File};
use std::io::{Seek, Write};
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::Remote;
use super::remote::STORE;
use crate::wire::{BATCH, PART_BYTES, Part, Request};
use crate::{Hash, Workspace};

const AT_ONCE: usize = 2;

impl Remote {
    /// Returns those of `hashes` whose blobs `action` cannot see.
    pub(super) async fn missing(&self, action: &str, hashes: &[Hash]) -> Result<Vec<Hash>> {
        let mut missing = Vec::new();
        for some in hashes.chunks(BATCH) {
            let reply = self
                .ask(
                    action,
                    &Request::Missing {
                        hashes: some.into(),
                    },
                )
                .await?;
            // The service chooses nothing that is sent.
            missing.extend(
                some.iter()
                    .filter(|hash| reply.missing.contains(hash))
                    .cloned(),
            );
        }
        Ok(missing)
    }

    pub(super) async fn upload(
        &self,
        action: &str,
        from: &Workspace,
        hashes: &[Hash],
    ) -> Result<()> {
        let (mut groups, mut room) = (Vec::<Vec<&Hash>>::new(), 0);
        for hash in hashes {
            ensure!(
                from.has(hash),
                "the input {hash} is neither in .gg nor at the service"
            );
            match groups.last_mut() {
                Some(group) if hash.size() < room && group.len() < BATCH => group.push(hash),
                _ => {
                    groups.push(vec![hash]);
                    room = PART_BYTES;
                }
            }
            room = room.saturating_sub(hash.size());
        }
        let send = async |group: Vec<&Hash>| match group[..] {
            [hash] if hash.size() > PART_BYTES => self.upload_in_parts(action, from, hash).await,
            _ => {
                let part = |hash: &&Hash| {
                    let (hash, data) = ((*hash).clone(), fs::read(from.blob(hash))?);
                    Ok(Part { hash, data })
                };
                let blobs = group.iter().map(part).collect::<Result<_>>()?;
                self.ask(action, &Request::Upload { blobs }).await.map(drop)
            }
        };
        stream::iter(groups)
            .map(send)
            .buffer_unordered(AT_ONCE)
            .try_collect()
            .await
    }

    async fn upload_in_parts(&self, action: &str, from: &Workspace, hash: &Hash) -> Result<()> {
        let file = File::open(from.blob(hash))?;
        for number in 0..hash.size().div_ceil(PART_BYTES) {
            let start = number * PART_BYTES;
            let mut data = vec![0; PART_BYTES.min(hash.size() - start) as usize];
            file.read_exact_at(&mut data, start)?;
            let part = Part {
                hash: hash.clone(),
                data,
            };
            self.ask(action, &Request::UploadPart { number, part })
                .await?;
        }
        self.ask(action, &Request::Assemble { hash: hash.clone() })
            .await
            .map(drop)
    }

    /// Downloads a blob into `to`, which gets nothing unless the content matches `hash`.
    pub async fn download(&self, hash: &Hash, to: &mut dyn Write) -> Result<()> {
        let mut file = self.download_unverified(hash).await?;
        hash.verify(&mut file, &mut std::io::sink())?;
        file.rewind()?;
        Ok(std::io::copy(&mut file, to).map(drop)?)
    }

    pub(super) async fn download_unverified(&self, hash: &Hash) -> Result<File> {
        let fetch = async |number| {
            let hash = hash.clone();
            self.ask(STORE, &Request::Download { hash, number }).await
        };
        let numbers = 0..hash.size().div_ceil(PART_BYTES).max(1);
        let mut parts = std::pin::pin!(stream::iter(numbers).map(fetch).buffered(AT_ONCE));
        let mut file = tempfile::tempfile().context("cannot create a temporary file")?;
        while let Some(part) = parts.try_next().await? {
            file.write_all(&part.data)?;
        }
        file.rewind()?;
        Ok(file)
    }
}
