//! Reads zip and tar.gz files into a [`Tree`].

use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, bail, ensure};
use flate2::read::MultiGzDecoder;
use tar::EntryType;
use zip::read::ZipFile;
use zip::{ExtraField, ZipArchive};

use super::tree::{MAX_SIZE, Tree};

const MAX_LINK_BYTES: u64 = 4096;
const TAR_BLOCK_BYTES: u64 = 512;
/// The headers of one tar entry may take this many bytes. They need a limit because the library reads an
/// entry's long name into memory, whatever size it claims.
const MAX_TAR_HEADER_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy)]
pub(super) enum Format {
    Zip,
    TarGz,
}

impl Format {
    pub fn of(head: &[u8]) -> Option<Self> {
        match head {
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Some(Self::Zip),
            [0x1f, 0x8b, ..] => Some(Self::TarGz),
            _ => None,
        }
    }
}

pub(super) fn unpack(format: Format, file: impl Read + Seek, tree: &mut Tree<'_>) -> Result<()> {
    match format {
        Format::Zip => unzip(BufReader::new(file), tree),
        Format::TarGz => untar(MultiGzDecoder::new(file), tree),
    }
}

/// Gives the count in a Zip64 end record, which a zip of over 65,535 entries has. The library would
/// first build an index of them all, of about 700 bytes for each.
fn stated_entries(file: &mut (impl Read + Seek)) -> Option<usize> {
    // This holds that record, its locator, and the plain end record without a comment.
    let mut end = [0; 56 + 20 + 22];
    file.seek(SeekFrom::End(-(end.len() as i64))).ok()?;
    file.read_exact(&mut end).ok()?;
    let count = u64::from_le_bytes(*end[32..].first_chunk()?);
    let is_record = end.starts_with(b"PK\x06\x06") && end[56..].starts_with(b"PK\x06\x07");
    is_record.then(|| count.try_into().unwrap_or(usize::MAX))
}

fn unzip(mut file: impl Read + Seek, tree: &mut Tree<'_>) -> Result<()> {
    tree.expect_entries(stated_entries(&mut file).unwrap_or(0))?;
    let mut archive = ZipArchive::new(file)?;
    if let Some(stated) = archive.decompressed_size() {
        tree.expect(stated.try_into().unwrap_or(u64::MAX))?;
    }
    for index in 0..archive.len() {
        let mut entry = archive.by_index(index)?;
        // Info-ZIP writes UTF-8 without saying so, and PowerShell writes backslashes.
        let name = str::from_utf8(entry.name_raw()).unwrap_or(entry.name());
        let name = PathBuf::from(name.replace('\\', "/"));
        if entry.is_dir() {
            tree.add_folder(&name)?;
        } else if entry.is_symlink() {
            let target = io::read_to_string(entry.take(MAX_LINK_BYTES))?;
            tree.add_link(&name, Path::new(&target))?;
        } else {
            let executable = entry.unix_mode().is_some_and(|mode| mode & 0o111 != 0);
            let (stated, modified) = (entry.size(), time_of(&entry));
            tree.add_file(&name, (&mut entry).take(stated), executable, modified)?;
            // Reaching the end also verifies the checksum.
            let rest = entry.read(&mut [0]);
            let rest = rest.with_context(|| format!("entry {name:?}"))?;
            ensure!(rest == 0, "entry {name:?} is larger than the zip says");
        }
    }
    Ok(())
}

/// Gives the time at which an entry was last changed. Info-ZIP states that exactly. Other tools give a local
/// time, which is taken for UTC.
fn time_of(entry: &ZipFile<'_, impl Read>) -> Option<SystemTime> {
    let exact = entry.extra_data_fields().find_map(|field| match field {
        ExtraField::ExtendedTimestamp(times) => after_1970(times.mod_time()?.into()),
        _ => None,
    });
    exact.or_else(|| humantime::parse_rfc3339_weak(&entry.last_modified()?.to_string()).ok())
}

fn after_1970(seconds: u64) -> Option<SystemTime> {
    UNIX_EPOCH.checked_add(Duration::from_secs(seconds))
}

fn untar(mut stream: impl Read, tree: &mut Tree<'_>) -> Result<()> {
    let mut first = Vec::new();
    (&mut stream)
        .take(TAR_BLOCK_BYTES)
        .read_to_end(&mut first)?;
    ensure!(begins_tar(&first), "it is gzip, but not a tar.gz");
    // Headers and padding count too: they take as long to expand.
    let mut stream = first.chain(stream).take(MAX_SIZE.0 + 1);
    // The checksum comes after the last entry.
    let unpacked = add_tar_entries(&mut stream, tree)
        .and_then(|()| Ok(io::copy(&mut stream, &mut io::sink())?));
    ensure!(
        stream.limit() > 0,
        "it expands past the limit of {MAX_SIZE}"
    );
    unpacked.map(drop)
}

fn begins_tar(block: &[u8]) -> bool {
    let is_empty_archive = block.iter().all(|&byte| byte == 0);
    block.len() as u64 == TAR_BLOCK_BYTES
        && (is_empty_archive || tar::Header::from_byte_slice(block).cksum().is_ok())
}

fn add_tar_entries(stream: impl Read, tree: &mut Tree<'_>) -> Result<()> {
    let allowance = std::cell::Cell::new(MAX_TAR_HEADER_BYTES);
    let mut archive = tar::Archive::new(LimitedReader {
        stream,
        allowance: &allowance,
    });
    for entry in archive.entries()? {
        let entry = entry?;
        tree.expect(entry.size())?;
        allowance.set(entry.size() + MAX_TAR_HEADER_BYTES);
        let name = entry.path()?.into_owned();
        let target = || entry.link_name()?.context("a link has no target");
        match entry.header().entry_type() {
            EntryType::Directory => tree.add_folder(&name)?,
            EntryType::Symlink => tree.add_link(&name, &target()?)?,
            EntryType::Link => tree.add_copy(&name, &target()?)?,
            EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => {
                let executable = entry.header().mode()? & 0o111 != 0;
                let modified = entry.header().mtime().ok().and_then(after_1970);
                tree.add_file(&name, entry, executable, modified)?;
            }
            // `git archive` puts the commit's id in one.
            EntryType::XGlobalHeader => {}
            _ => bail!("the entry {name:?} is not a file, folder or link"),
        }
        allowance.set(MAX_TAR_HEADER_BYTES);
    }
    Ok(())
}

/// A `LimitedReader` fails when more is read than is allowed just now.
struct LimitedReader<'a, R> {
    stream: R,
    allowance: &'a std::cell::Cell<u64>,
}

impl<R: Read> Read for LimitedReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        let left = self.allowance.get().checked_sub(count as u64);
        let too_long = || io::Error::other("an entry's header is larger than 1 MB");
        self.allowance.set(left.ok_or_else(too_long)?);
        Ok(count)
    }
}
