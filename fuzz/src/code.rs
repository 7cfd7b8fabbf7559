//! An action's code, as a proxy installs it.

use std::fs;
use std::io::{Cursor, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::value::RawValue;
use tar::{EntryType, Header};
use trapeze_proxy::{Code, fuzz, read_samples};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use crate::folder;
use crate::input::{some_fields, text};
use crate::target::Check;

/// The action's folder lies this deep in a temporary one, so that an entry which climbs out of it is seen.
const ABOVE: &str = "a/b/c";
/// In an entry's name or target, this stands for the path of the temporary folder.
const OUTSIDE: &str = "OUTSIDE";
/// Each file has the time 2020-01-01 00:00:00, which the seeds' bytecode counts on.
const TIME: u64 = 1_577_836_800;
const TAR_BLOCK_BYTES: usize = 512;
const TAR_CHECKSUM: std::ops::Range<usize> = 148..156;

/// Installs code, and gives its digest if it was accepted. Nothing is written outside the action's folder, no
/// link leads out of it, and code that is refused leaves it empty.
fn install(code: impl FnOnce(&Path) -> Option<Code>) -> Option<String> {
    let outside = folder::temporary();
    let folder = outside.path().join(ABOVE).join("action");
    fs::create_dir_all(&folder).unwrap();
    let digest = fuzz::install(&code(outside.path())?, &folder);
    for path in entries_below(outside.path()) {
        if folder.starts_with(&path) {
            continue;
        }
        assert!(digest.is_some() && path.starts_with(&folder), "{path:?}");
        let found = path.symlink_metadata().unwrap();
        if found.is_symlink() {
            assert!(fs::read_link(&path).unwrap().is_relative(), "{path:?}");
            let end = path.canonicalize().ok();
            assert!(end.is_none_or(|end| end.starts_with(&folder)), "{path:?}");
        } else {
            assert!(found.is_file() || found.is_dir(), "{path:?}");
            let mode = found.permissions().mode() & 0o7777;
            assert!(matches!(mode, 0o644 | 0o755), "{path:?}");
        }
    }
    digest
}

fn entries_below(root: &Path) -> Vec<PathBuf> {
    let (mut pending, mut found) = (vec![root.to_owned()], Vec::new());
    while let Some(folder) = pending.pop() {
        for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
            pending.extend(entry.file_type().unwrap().is_dir().then(|| entry.path()));
            found.push(entry.path());
        }
    }
    found
}

fn in_base64(file: &[u8]) -> Code {
    Code::Base64(BASE64_STANDARD.encode(file).into())
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::none());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Installs source, a program or an archive. What is accepted in base64 installs as it does without.
pub fn code_file() -> impl Check {
    |input: &[u8]| {
        let plain = install(|_| Some(Code::Text(input.to_vec().into())));
        let encoded = install(|_| Some(in_base64(input)));
        assert!(encoded.is_none() || encoded == plain);
        let is_base64 = install(|_| Some(Code::Base64(input.to_vec().into()))).is_some();
        plain.is_some() || is_base64
    }
}

/// Installs a tar file. It is given its checksums and is gzipped here, as no mutation would keep those right.
pub fn code_tar() -> impl Check {
    |input: &[u8]| {
        let mut tar = input.to_vec();
        tar.resize(input.len().next_multiple_of(TAR_BLOCK_BYTES), 0);
        for block in tar.chunks_mut(TAR_BLOCK_BYTES) {
            if block[TAR_CHECKSUM].starts_with(b"SUM") {
                let mut header = Header::from_byte_slice(block).clone();
                header.set_cksum();
                block.copy_from_slice(header.as_bytes());
            }
        }
        install(|_| Some(in_base64(&gzipped(&tar)))).is_some()
    }
}

/// An `Entry` is written as a letter for its kind, its name, and its content or target, with spaces between.
struct Entry {
    kind: EntryType,
    name: String,
    rest: Vec<u8>,
}

impl Entry {
    fn all(input: &[u8], outside: &Path) -> Option<Vec<Self>> {
        let path = |bytes: &[u8]| text(bytes).replace(OUTSIDE, outside.to_str().unwrap());
        let entry = |field: &[u8]| {
            let mut words = field.splitn(3, |&byte| byte == b' ');
            let kind = match words.next()? {
                b"f" => EntryType::Regular,
                b"d" => EntryType::Directory,
                b"l" => EntryType::Symlink,
                b"h" => EntryType::Link,
                _ => return None,
            };
            let (name, rest) = (path(words.next()?), words.next().unwrap_or_default());
            let rest = match kind {
                EntryType::Regular => rest.into(),
                _ => path(rest).into(),
            };
            Some(Self { kind, name, rest })
        };
        some_fields(input).map(entry).collect()
    }

    /// Says whether a zip and a tar file mean the same by it.
    fn is_portable(&self) -> bool {
        let is_folder = self.kind == EntryType::Directory;
        let has_odd_target = self.kind == EntryType::Symlink && self.rest.contains(&0);
        !self.name.contains(['\\', '\0'])
            && !has_odd_target
            && (is_folder || !self.name.ends_with('/'))
    }
}

/// Every name goes in an entry of its own, because the library's setters refuse those that leave the archive.
fn tar_of(entries: &[Entry]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    let mut append = |kind, content: &[u8]| {
        let mut header = Header::new_gnu();
        header.set_entry_type(kind);
        header.set_size(content.len() as u64);
        header.set_mode(0o7666);
        header.set_mtime(TIME);
        header.set_cksum();
        archive.append(&header, content).unwrap();
    };
    for Entry { kind, name, rest } in entries {
        append(EntryType::GNULongName, name.as_bytes());
        if matches!(kind, EntryType::Symlink | EntryType::Link) {
            append(EntryType::GNULongLink, rest);
        }
        append(*kind, if kind.is_file() { rest } else { &[] });
    }
    archive.into_inner().unwrap()
}

/// A zip has no hard links, and no two entries of one name.
fn zip_of(entries: &[Entry]) -> Option<Vec<u8>> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    let time = zip::DateTime::from_date_and_time(2020, 1, 1, 0, 0, 0).unwrap();
    let options = SimpleFileOptions::default().last_modified_time(time);
    for Entry { kind, name, rest } in entries {
        // The library panics on a name that the format cannot hold.
        u16::try_from(name.len() + 1).ok()?;
        match kind {
            EntryType::Directory => archive.add_directory(name, options).ok()?,
            EntryType::Symlink => archive.add_symlink(name, text(rest), options).ok()?,
            EntryType::Regular => {
                archive.start_file(name, options).ok()?;
                archive.write_all(rest).ok()?;
            }
            _ => return None,
        }
    }
    Some(archive.finish().ok()?.into_inner())
}

/// Installs well-formed archives of any entries. A zip and a tar.gz of the same ones have one verdict and digest.
pub fn code_entries() -> impl Check {
    |input: &[u8]| {
        let as_tar = install(|at| Some(in_base64(&gzipped(&tar_of(&Entry::all(input, at)?)))));
        let mut is_comparable = false;
        let as_zip = install(|at| {
            let entries = Entry::all(input, at)?;
            let zip = zip_of(&entries)?;
            let names_outside = text(input).contains(OUTSIDE);
            is_comparable = !names_outside && entries.iter().all(Entry::is_portable);
            Some(in_base64(&zip))
        });
        assert!(!is_comparable || as_zip == as_tar);
        as_tar.is_some()
    }
}

/// Reads `warmup.json`. Each sample is one object on one line, as a runner expects.
pub fn warm_up_samples() -> impl Check {
    let folder = folder::temporary();
    move |input: &[u8]| {
        fs::write(folder.path().join("warmup.json"), input).unwrap();
        let samples = read_samples(folder.path());
        for sample in samples.iter().flatten() {
            serde_json::from_str::<&RawValue>(sample).unwrap();
            assert!(sample.starts_with('{') && !sample.contains(['\r', '\n']));
        }
        samples.is_ok()
    }
}
