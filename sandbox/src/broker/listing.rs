//! Lists a folder for the caller. The kernel's inodes, offsets and order can all show what was in the folder
//! before, so here an entry's place depends on its name alone.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use nix::dir::{Dir, Type};
use nix::errno::Errno;
use nix::fcntl::{AtFlags, OFlag};
use nix::sys::stat::{Mode, fstat, fstatat};

use super::Caller;
use super::inodes::{Inode, hash};
use super::paths::Found;
use crate::files::Zone;
use crate::network::FileId;

/// Every file system lets a folder's offset be this large.
const PLACE_BITS: u32 = 40;
/// The places before this one are those of `.` and `..`.
const FIRST_PLACE: u64 = 3;
/// One call gives at most this much.
const MAX_BYTES: usize = 1 << 20;

/// A `Listing` holds a folder's entries as they were when the caller began to read it, in order.
pub(super) struct Listing {
    /// This is virtual, as a new folder may have the real inode of one that was removed.
    folder: Inode,
    entries: Vec<Listed>,
}

struct Listed {
    place: u64,
    name: Vec<u8>,
    kind: u8,
}

/// A `Batch` says how many bytes of entries the caller has been given, and the offset at which the rest begin.
pub(crate) struct Batch {
    pub bytes: usize,
    pub offset: u64,
}

impl Caller<'_, '_> {
    /// Writes the entries that come after `offset` to `out`, in the form of `getdents64` or of the older call.
    pub fn list(
        &mut self,
        descriptor: i32,
        offset: u64,
        (out, room): (u64, usize),
        is_64: bool,
    ) -> nix::Result<Batch> {
        let folder = self.identify(self.directory(descriptor.max(-1))?)?;
        let real = fstat(&folder.handle).map(|status| (status.st_dev, status.st_ino))?;
        let id = self.state.inodes.of(folder.zone, &folder.real, real);
        let listing = match self.state.listing.take() {
            Some(listing) if offset > 0 && listing.folder == id => listing,
            _ => Listing {
                folder: id,
                entries: self.entries(&folder)?,
            },
        };
        let rest = &listing.entries[listing.entries.partition_point(|it| it.place <= offset)..];
        let (mut bytes, mut offset) = (Vec::new(), offset);
        // Names that share a place stay in one batch.
        for group in rest.chunk_by(|one, next| one.place == next.place) {
            let records = group.iter().filter_map(|entry| {
                let inode = self.inode_of(&folder, &entry.name)?;
                Some(record(entry, inode, is_64))
            });
            let records = Vec::from_iter(records.flatten());
            if bytes.len() + records.len() > room.min(MAX_BYTES) {
                if bytes.is_empty() {
                    return Err(Errno::EINVAL);
                }
                break;
            }
            bytes.extend(records);
            offset = group[0].place;
        }
        if !bytes.is_empty() {
            self.memory().write_bytes(out, &bytes)?;
            self.state.listing = Some(listing);
        }
        let bytes = bytes.len();
        Ok(Batch { bytes, offset })
    }

    fn entries(&self, folder: &Found) -> nix::Result<Vec<Listed>> {
        let listed = |place, name: &[u8], kind| Listed {
            place,
            name: name.into(),
            kind,
        };
        let mut entries = vec![
            listed(1, b".", libc::DT_DIR),
            listed(2, b"..", libc::DT_DIR),
        ];
        match folder.zone {
            Zone::Proc => {
                let (numbers, kind) = self.list_in_proc(&folder.real)?;
                let entry =
                    |it: i32| listed(FIRST_PLACE + it as u64, it.to_string().as_bytes(), kind);
                entries.extend(numbers.into_iter().map(entry));
            }
            Zone::Scratch | Zone::ScratchRoot | Zone::Readable => {
                let flags = OFlag::O_DIRECTORY | OFlag::O_CLOEXEC;
                for entry in Dir::open(&folder.pinned_path(), flags, Mode::empty())?.iter() {
                    let entry = entry?;
                    let name = entry.file_name().to_bytes();
                    if !matches!(name, b"." | b"..") {
                        let place = FIRST_PLACE + hash(name) % (1 << PLACE_BITS);
                        entries.push(listed(place, name, kind_of(entry.file_type())));
                    }
                }
                entries.sort_unstable_by(|a, b| (a.place, &a.name).cmp(&(b.place, &b.name)));
            }
            _ => return Err(Errno::ENOTDIR),
        }
        Ok(entries)
    }

    /// Returns the virtual inode of a name in a folder, or `None` if the name has been removed.
    fn inode_of(&mut self, folder: &Found, name: &[u8]) -> Option<u64> {
        let name = OsStr::from_bytes(name);
        let path = match name.as_bytes() {
            b"." => folder.real.clone(),
            b".." => folder.real.parent().unwrap_or(&folder.real).into(),
            _ => folder.real.join(name),
        };
        let zone = self.setting.files.zone(&path);
        // Any other file is numbered by its path alone.
        let real = match zone {
            Zone::Scratch => match fstatat(&folder.handle, name, AtFlags::AT_SYMLINK_NOFOLLOW) {
                Ok(real) => (real.st_dev, real.st_ino),
                Err(Errno::ENOENT) => return None,
                Err(_) => return Some(hash(&path)),
            },
            _ => FileId::default(),
        };
        Some(self.state.inodes.of(zone, &path, real).number)
    }
}

fn kind_of(kind: Option<Type>) -> u8 {
    match kind {
        Some(Type::Fifo) => libc::DT_FIFO,
        Some(Type::CharacterDevice) => libc::DT_CHR,
        Some(Type::Directory) => libc::DT_DIR,
        Some(Type::BlockDevice) => libc::DT_BLK,
        Some(Type::File) => libc::DT_REG,
        Some(Type::Symlink) => libc::DT_LNK,
        Some(Type::Socket) => libc::DT_SOCK,
        None => libc::DT_UNKNOWN,
    }
}

/// Encodes one entry: its inode, place and length, and then its type and name, or in the older form its name
/// and, in the last byte, its type.
fn record(entry: &Listed, inode: u64, is_64: bool) -> Vec<u8> {
    const HEADER_BYTES: usize = 18;
    let length = (HEADER_BYTES + entry.name.len() + 2).next_multiple_of(8);
    let mut bytes = [inode, entry.place].map(u64::to_ne_bytes).concat();
    bytes.extend((length as u16).to_ne_bytes());
    bytes.extend(is_64.then_some(entry.kind));
    bytes.extend(&entry.name);
    bytes.resize(length - 1, 0);
    bytes.push(if is_64 { 0 } else { entry.kind });
    bytes
}
