//! The fuzz targets of the structures that the broker reads from its caller's memory.

use nix::errno::Errno;

use super::as_caller;
use super::buffer::{Buffer, is_aligned};
use crate::ids::OF_A_NEW_PROCESS;

/// Serves an exit, and says whether it released a futex. The input is in [words](Buffer::of_words), with the list's
/// head, the word to clear, and 1 for the whole process. Each listed futex that the thread holds is marked, the word
/// is cleared, and nothing else changes.
pub fn robust_list(input: &[u8]) -> bool {
    const KERNEL_LIMIT: usize = 2048;
    let Some((buffer, [head, cleared, whole])) = Buffer::of_words(input) else {
        return false;
    };
    if !is_aligned(head) {
        return false;
    }
    as_caller(|caller| {
        (caller.will().robust_list, caller.will().cleared_word) = (head, cleared);
        caller.exit(whole == 1).is_ok()
    });

    let (before, mut expected) = (&buffer.before, buffer.before.clone());
    let [mut link, offset, being_changed] = before.words(head).unwrap_or_default();
    let mut entries = vec![being_changed & !1];
    while entries.len() <= KERNEL_LIMIT && ![head, 0].contains(&(link & !1)) {
        entries.insert(entries.len() - 1, link & !1);
        [link] = before.words(link & !1).unwrap_or_default();
    }
    entries.retain(|entry| ![head, 0].contains(entry));
    for futex in entries.iter().map(|entry| entry.wrapping_add(offset)) {
        let owner = before
            .integer(futex)
            .map(|it| it & libc::FUTEX_TID_MASK as i32);
        if owner == Some(OF_A_NEW_PROCESS) {
            expected.write(
                futex,
                &(libc::FUTEX_WAITERS | libc::FUTEX_OWNER_DIED).to_ne_bytes(),
            );
        }
    }
    let has_released = expected != *before;
    if whole != 1 {
        expected.write(cleared, &[0; 4]);
    }
    assert_eq!(buffer.now().changes(&expected), [0; 0]);
    has_released
}

/// Serves `capget` or `capset`. The input is a byte of flags, the header and the sets. A version has as many sets as
/// the kernel gives it, only the caller's virtual id is found, and no capability is shown or given.
pub fn capabilities(input: &[u8]) -> bool {
    let Some((flags, bytes)) = input.split_first() else {
        return false;
    };
    let (buffer, header) = Buffer::ending_with(bytes);
    let (is_change, sets) = (flags & 1 != 0, if flags & 2 == 0 { header + 8 } else { 0 });
    let is_served = as_caller(|caller| caller.capabilities(header, sets, is_change).is_ok());

    let (before, mut expected) = (&buffer.before, buffer.before.clone());
    let should_be_served = match before.integer(header).map(size_of_sets) {
        None => false,
        Some(Err(preferred)) => {
            expected.write(header, &preferred.to_ne_bytes());
            sets == 0 && !is_change
        }
        Some(Ok(_)) if !matches!(before.integer(header + 4), Some(0 | OF_A_NEW_PROCESS)) => false,
        Some(Ok(size)) if is_change => before.bytes(sets, size as u64) == Some(&vec![0; size]),
        Some(Ok(size)) => {
            expected.write(sets, &vec![0; size]);
            sets == 0 || before.bytes(sets, size as u64).is_some()
        }
    };
    assert_eq!(is_served, should_be_served);
    assert_eq!(buffer.now().changes(&expected), [0; 0]);
    is_served
}

/// Asks the kernel how many bytes of sets a version has. The error is the version that it prefers.
fn size_of_sets(version: i32) -> Result<usize, i32> {
    let (mut header, mut sets) = ([version, 0], [[u32::MAX; 3]; 2]);
    // SAFETY: the kernel writes at most a header and two groups of sets, and changes nothing about this thread.
    let result = unsafe { libc::syscall(libc::SYS_capget, &raw mut header, &raw mut sets) };
    Errno::result(result).map_err(|_| header[0])?;
    // The upper half has fewer than 32 capabilities, so no process has all of its bits.
    Ok(if sets[1] == [u32::MAX; 3] { 12 } else { 24 })
}
