//! `sendmsg` and `sendmmsg`. The kernel accepts credentials in a message only if they hold the sender's real id,
//! which would let the sender find that by trying. So it never sees a header that another thread could change.

use nix::errno::Errno;
use syscalls::Sysno;

use super::Tracer;
use super::answer::{Then, answer, failure, resume_with};
use crate::arch::Registers;
use crate::broker::Memory;
use crate::rules::Question;
use crate::thread_status::offset_and_flags;

const MAX_CONTROL_BYTES: u64 = 64 << 10;
const CONTROL_HEADER_BYTES: usize = size_of::<libc::cmsghdr>();

/// A `Header` holds the fields of a `struct msghdr` that say where its parts are.
pub struct Header {
    pub name_at: u64,
    pub name_bytes: u32,
    pub vectors_at: u64,
    pub vectors: u64,
    pub control_at: u64,
    pub control_bytes: u64,
}

impl Header {
    pub fn read(memory: Memory, address: u64) -> nix::Result<Self> {
        let words = memory.read::<[i64; 6]>(address)?.map(i64::cast_unsigned);
        let [
            name_at,
            name_bytes,
            vectors_at,
            vectors,
            control_at,
            control_bytes,
        ] = words;
        Ok(Self {
            name_at,
            name_bytes: name_bytes as u32,
            vectors_at,
            vectors,
            control_at,
            control_bytes,
        })
    }
}

impl Tracer<'_> {
    pub(super) fn send_message(&mut self, tid: i32, call: Registers) -> nix::Result<()> {
        let [socket, header_at, third, fourth, ..] = call.arguments();
        let (memory, is_one) = (Memory(tid), call.call() == Some(Sysno::sendmsg));
        self.credentials
            .note_sender(tid, socket as i32, &self.tree.ids);
        if is_one && let Ok([bytes, length]) = only_buffer(memory, header_at) {
            let plain = call.calling(Sysno::sendto, [socket, bytes, length, third, 0, 0]);
            return self.proceed(
                tid,
                call,
                plain,
                Then::Write {
                    done: 0,
                    has_begun: true,
                },
            );
        }
        self.stop_all_but(tid, Question::Socket)?;
        if let Err(errno) = check_control(memory, header_at) {
            return answer(tid, call, Err(errno));
        }
        let at_once = libc::MSG_DONTWAIT as u64;
        // Of several messages only the first is sent, as the kernel writes to memory between them.
        let (flags, changed) = match is_one {
            true => (third, call.with_argument(2, third | at_once)),
            false => {
                let first = call.with_argument(2, (third as u32).min(1).into());
                (fourth, first.with_argument(3, fourth | at_once))
            }
        };
        let result = self.call_alone(tid, changed)?;
        let blocks =
            || offset_and_flags(tid, socket as i32).is_some_and(|it| it.1 & libc::O_NONBLOCK == 0);
        if result == failure(Errno::EAGAIN) && flags & at_once == 0 && blocks() {
            return self.try_again_soon(tid, call);
        }
        match is_one && result > 0 {
            true => self.write_on(tid, call, result.cast_unsigned()),
            false => resume_with(tid, call.with_result(result)),
        }
    }
}

/// Returns the address and length of a message's bytes, if they are in one piece and it has no control data.
pub(super) fn only_buffer(memory: Memory, header_at: u64) -> nix::Result<[u64; 2]> {
    let header = Header::read(memory, header_at)?;
    if (header.vectors, header.control_bytes) != (1, 0) {
        return Err(Errno::EMSGSIZE);
    }
    Ok(memory
        .read::<[i64; 2]>(header.vectors_at)?
        .map(i64::cast_unsigned))
}

pub(super) fn check_control(memory: Memory, header_at: u64) -> nix::Result<()> {
    let header = Header::read(memory, header_at)?;
    if header.control_bytes > MAX_CONTROL_BYTES {
        return Err(Errno::ENOBUFS);
    }
    let mut control = vec![0; header.control_bytes as usize];
    memory.read_bytes(header.control_at, &mut control)?;
    match has_credentials(&control) {
        true => Err(Errno::EPERM),
        false => Ok(()),
    }
}

/// Follows the chain of control messages as far as the kernel would.
pub(crate) fn has_credentials(mut control: &[u8]) -> bool {
    let wanted = [libc::SOL_SOCKET, libc::SCM_CREDENTIALS]
        .map(i32::to_ne_bytes)
        .concat();
    while let Some((length, rest)) = control.split_first_chunk() {
        let length = usize::from_ne_bytes(*length);
        if !(CONTROL_HEADER_BYTES..=control.len()).contains(&length) {
            break;
        }
        if rest.starts_with(&wanted) {
            return true;
        }
        control = control
            .get(length.next_multiple_of(8)..)
            .unwrap_or_default();
    }
    false
}
