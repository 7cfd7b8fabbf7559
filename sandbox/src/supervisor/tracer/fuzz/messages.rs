//! The fuzz targets of `msghdr`s and lists of `iovec`s. Their inputs are in [words](Buffer::of_words).

use nix::errno::Errno;
use syscalls::Sysno;

use super::super::credentials::append;
use super::super::interrupted::rest_of_write;
use super::super::messages::{check_control, has_credentials, only_buffer};
use super::registers;
use crate::broker::fuzz::buffer::{Buffer, Contents, is_aligned};

const CALLS: [Sysno; 5] = [
    Sysno::write,
    Sysno::writev,
    Sysno::sendto,
    Sysno::sendmsg,
    Sysno::read,
];

/// Finds the rest of a write, and says whether there is any. The arguments are a place in [`CALLS`], the count of
/// bytes that are done, and the call's own. The rest begins with the first byte that is not done, ends with that
/// byte's piece, and has the call's descriptor and flags.
pub fn interrupted_write(input: &[u8]) -> bool {
    let Some((buffer, [kind, done, descriptor, second, third, fourth, address])) =
        Buffer::of_words(input)
    else {
        return false;
    };
    if !is_aligned(second) {
        return false;
    }
    let (name, before) = (CALLS[kind as usize % CALLS.len()], &buffer.before);
    let call = registers(0).calling(name, [descriptor, second, third, fourth, address]);
    let rest = rest_of_write(buffer.memory.0, call, done);

    let (next, flags, pieces) = match (name, before.words(second)) {
        (Sysno::write, _) => (name, 0, vec![[second, third]]),
        (Sysno::writev, _) => (Sysno::write, 0, pieces_at(before, second, third)),
        (Sysno::sendto, _) if address == 0 => (name, fourth, vec![[second, third]]),
        (Sysno::sendmsg, Some([_, _, list, count, _, _])) => {
            (Sysno::sendto, third, pieces_at(before, list, count))
        }
        _ => (name, 0, Vec::new()),
    };
    let mut total = 0_u128;
    let expected = pieces.into_iter().find_map(|[start, length]| {
        total += u128::from(length);
        let left = total.saturating_sub(done.into()) as u64;
        let first = start.wrapping_add(length).wrapping_sub(left);
        (left > 0).then_some((Some(next), [descriptor, first, left, flags, 0, 0]))
    });
    assert_eq!(rest.map(|it| (it.call(), it.arguments())), expected);
    assert!(buffer.now() == *before);
    rest.is_some()
}

fn pieces_at(memory: &Contents, list: u64, count: u64) -> Vec<[u64; 2]> {
    let places = (0..count).map(|index| list.wrapping_add(16 * index));
    let pieces = places.map_while(|at| memory.words(at));
    pieces.take(libc::UIO_MAXIOV as usize).collect()
}

/// Reads a `msghdr` as for `sendmsg`, adds credentials to it as after `recvmsg`, and says whether both work. The
/// arguments are its address and the room for control data. No control data is sent unread, and the credentials are
/// written whole and within that room, or the message is marked as cut short.
pub fn message_header(input: &[u8]) -> bool {
    const SENDER: i32 = 7;
    let Some((buffer, [header, room])) = Buffer::of_words(input) else {
        return false;
    };
    if !is_aligned(header) {
        return false;
    }
    let (memory, before) = (buffer.memory, &buffer.before);
    let (plain, checked) = (only_buffer(memory, header), check_control(memory, header));
    let added = append(memory, header, room, SENDER);
    let after = buffer.now();
    let Some([_, _, list, count, control, used]) = before.words(header) else {
        assert!(plain.is_err() && checked.is_err() && added.is_err() && after == *before);
        return false;
    };
    assert_eq!(
        plain.ok(),
        before.words(list).filter(|_| count == 1 && used == 0)
    );
    let sent = before.bytes(control, used);
    assert_eq!(checked.is_ok(), sent.is_some_and(|it| !has_credentials(it)));
    assert_eq!(
        checked == Err(Errno::EPERM),
        sent.is_some_and(has_credentials)
    );

    let (length_at, flags_at, start) = (header + 40, header + 48, control.wrapping_add(used));
    let (free, changes) = (room.saturating_sub(used), before.changes(&after));
    // SAFETY: this only adds to a length.
    let needed = u64::from(unsafe { libc::CMSG_LEN(size_of::<libc::ucred>() as u32) });
    if free < needed {
        let flags = before.integer(flags_at).map(|it| it | libc::MSG_CTRUNC);
        assert!(after.integer(flags_at) == flags && changes.iter().all(|&at| at == flags_at));
        return false;
    }
    let is_in_length = |at: u64| at.wrapping_sub(length_at) < 8;
    assert!(
        changes
            .iter()
            .all(|&at| at.wrapping_sub(start) < needed || is_in_length(at))
    );
    assert_eq!(added.is_ok(), before.bytes(start, needed).is_some());
    // The thread may have put its header where its control data goes.
    if added.is_ok() && !(start..start + needed).any(is_in_length) {
        let [total] = after.words(length_at).unwrap();
        assert!(total <= room && (needed..needed + 8).contains(&(total - used)));
        assert!(has_credentials(after.bytes(start, needed).unwrap()));
        assert_eq!(after.integer(start + 16), Some(SENDER));
    }
    checked.is_ok() && added.is_ok()
}
