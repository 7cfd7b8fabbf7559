//! Small archives that would fill the disk or the memory.

use tar::EntryType::{Directory, GNULongName, Regular};

use crate::support::{Home, zip};
use crate::{assert_refused, gzip, tar_header, tar_of, zip_of};

const TOO_LARGE: &str = "expands past the limit of 512 MB";
const MEGABYTE: usize = 1 << 20;

/// Gzip members may follow one another, so this costs the test almost nothing.
fn zeros(megabytes: usize) -> Vec<u8> {
    gzip(&vec![0; MEGABYTE]).repeat(megabytes)
}

fn tar_entry(kind: tar::EntryType, name: &str, megabytes: usize) -> Vec<u8> {
    let header = tar_header(kind, name, "", (megabytes * MEGABYTE) as u64);
    [gzip(header.as_bytes()), zeros(megabytes)].concat()
}

/// A zip of one megabyte whose directory claims `size` bytes.
fn zip_claiming(size: u32) -> Vec<u8> {
    let mut archive = zip(&[("zeros", vec![0; MEGABYTE])]);
    let entry = archive.windows(4).rposition(|bytes| bytes == b"PK\x01\x02");
    archive[entry.unwrap() + 24..][..4].copy_from_slice(&size.to_le_bytes());
    archive
}

#[test]
fn one_entry_or_several_together_may_not_pass_the_size_limit() {
    let together = [tar_entry(Regular, "a", 2), tar_entry(Regular, "b", 511)].concat();
    let archives = [
        tar_entry(Regular, "a", 513),
        together,
        zip_claiming(513 << 20),
    ];
    assert_refused(&Home::new(), &archives.map(|archive| (archive, TOO_LARGE)));
}

#[test]
fn a_zip_entry_may_not_be_larger_than_it_claims() {
    assert_refused(&Home::new(), &[(zip_claiming(10), "entry \"zeros\"")]);
}

#[test]
fn content_that_is_never_written_counts_too() {
    let after_the_end = [tar_of(&[]), zeros(513)].concat();
    let in_folders = tar_entry(Directory, "a", 300).repeat(2);
    let folder = tar_header(Directory, "a", "", MEGABYTE as u64 / 2);
    let in_small_pieces = [gzip(folder.as_bytes()), gzip(&vec![0; MEGABYTE / 2])].concat();
    let archives = [
        (after_the_end, TOO_LARGE),
        (in_small_pieces.repeat(1025), TOO_LARGE),
        (in_folders, "header is larger than 1 MB"),
        (
            tar_entry(GNULongName, "a", 400),
            "header is larger than 1 MB",
        ),
    ];
    assert_refused(&Home::new(), &archives);
}

#[test]
fn entries_are_limited_in_number_and_depth() {
    let folder = tar_header(Directory, "a", "", 0);
    let many = gzip(&folder.as_bytes().repeat(1000)).repeat(101);
    let deep = zip_of(&[(Regular, &("a/".repeat(100) + "file"), "")]);
    // Only its end records are there, so nothing else can have been read.
    let mut stated = b"PK\x03\x04".to_vec();
    for (mark, length) in [
        (b"PK\x06\x06", 56),
        (b"PK\x06\x07", 20),
        (b"PK\x05\x06", 22),
    ] {
        stated.extend([&mark[..], &vec![0; length - mark.len()]].concat());
    }
    stated[4 + 32..][..4].copy_from_slice(&100_001_u32.to_le_bytes());
    let archives = [
        (many, "100000 entries"),
        (stated, "100000 entries"),
        (deep, "100 folders deep"),
    ];
    assert_refused(&Home::new(), &archives);
}
