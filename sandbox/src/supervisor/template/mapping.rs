//! A process's memory mappings, as `/proc/PID/maps` lists them.

use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

pub struct Mapping<'a> {
    pub range: Range<u64>,
    pub is_readable: bool,
    pub is_writable: bool,
    pub is_shared: bool,
    pub is_file: bool,
    pub path: &'a Path,
}

impl<'a> Mapping<'a> {
    pub fn parse_all(listing: &'a [u8]) -> Option<Vec<Self>> {
        let lines = listing.split(|&byte| byte == b'\n');
        lines
            .filter(|line| !line.is_empty())
            .map(Self::parse)
            .collect()
    }

    /// Parses one line, which is `start-end rwxp offset device inode path`.
    fn parse(line: &'a [u8]) -> Option<Self> {
        let fields: Vec<&[u8]> = line.splitn(6, |&byte| byte == b' ').collect();
        let (&[range, rights, _, device, inode], path) = fields.split_first_chunk()?;
        let (start, end) = str::from_utf8(range).ok()?.split_once('-')?;
        let address = |hex| u64::from_str_radix(hex, 16).ok();
        let path = path.first().map_or(&[][..], |path| path.trim_ascii_start());
        Some(Self {
            range: address(start)?..address(end)?,
            is_readable: *rights.first()? != b'-',
            is_writable: *rights.get(1)? != b'-',
            is_shared: *rights.get(3)? != b'p',
            is_file: device != b"00:00" || inode != b"0",
            path: Path::new(OsStr::from_bytes(path)),
        })
    }
}
