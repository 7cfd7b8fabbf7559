//! Moves blobs between a client and the bucket, in parts that fit in a request. Each is verified.

use std::io::{Seek, Write, sink};

use anyhow::{Context, Result, bail, ensure};

use super::Shim;
use crate::Hash;
use crate::storage::Storage;
use crate::wire::{BATCH, PART_BYTES, Part, Request, StoreReply};

pub(super) fn serve(shim: &Shim, request: Request) -> Result<StoreReply> {
    let mut reply = StoreReply::default();
    match request {
        Request::Missing { hashes } => {
            ensure!(
                hashes.len() <= BATCH,
                "a request has at most {BATCH} hashes"
            );
            for hash in hashes {
                if !shim.has(&hash)? {
                    reply.missing.push(hash);
                }
            }
        }
        Request::Upload { blobs } => {
            for Part { hash, data } in blobs {
                hash.verify(&mut &data[..], &mut sink())?;
                shim.store_bytes(&hash, &data)?;
            }
        }
        Request::UploadPart { number, part } => {
            let (hash, wanted) = (&part.hash, part_of(&part.hash, number)?);
            let is_whole = part.data.len() as u64 == wanted.end - wanted.start;
            ensure!(is_whole, "the part {number} of {hash} has the wrong size");
            shim.remember(&part_key(hash, number), &part.data)?;
        }
        Request::Assemble { hash } => assemble(shim, &hash)?,
        Request::Download { hash, number } => {
            let data = match hash.size() {
                0 => shim.has(&hash)?.then(Vec::new),
                _ => shim.read(&hash, part_of(&hash, number)?)?,
            };
            reply.data = data.with_context(|| format!("there is no blob {hash}"))?;
        }
        _ => bail!("this is not a transfer"),
    }
    Ok(reply)
}

fn part_of(hash: &Hash, number: u64) -> Result<std::ops::Range<u64>> {
    let start = number.saturating_mul(PART_BYTES);
    ensure!(start < hash.size(), "{hash} has no part {number}");
    Ok(start..hash.size().min(start + PART_BYTES))
}

fn part_key(hash: &Hash, number: u64) -> String {
    format!("parts/{hash}/{number}")
}

/// Joins a blob's uploaded parts, and verifies and stores it. This can be repeated, and two clients
/// may send one blob at once.
fn assemble(shim: &Shim, hash: &Hash) -> Result<()> {
    let (mut file, numbers) = (tempfile::tempfile()?, 0..hash.size().div_ceil(PART_BYTES));
    for number in numbers.clone() {
        match shim.recall(&part_key(hash, number))? {
            Some(part) => file.write_all(&part)?,
            None if shim.has(hash)? => return Ok(()),
            None => bail!("the part {number} of {hash} is missing"),
        }
    }
    file.rewind()?;
    let verified = hash.verify(&mut file, &mut sink());
    if verified.is_ok() {
        file.rewind()?;
        shim.store(hash, file)?;
    }
    numbers
        .into_iter()
        .try_for_each(|number| shim.forget(&part_key(hash, number)))?;
    verified
}
