//! `SO_PASSCRED`, with which Chromium learns the ids of its processes. The kernel would write a real id, so the
//! option is never set, and the tracer adds the credentials of whoever last called `sendmsg` on the other end.

use std::collections::BTreeMap;
use std::mem::offset_of;

use super::Tracer;
use super::answer::{Then, answer, resume_with};
use super::messages::Header;
use crate::arch::Registers;
use crate::broker::Memory;
use crate::ids::Ids;
use crate::network::{SocketId, credentials};

/// Each table forgets its entries beyond this many.
const MAX_REMEMBERED: usize = 1 << 16;
const MESSAGE_BYTES: u64 = (size_of::<libc::cmsghdr>() + size_of::<libc::ucred>()) as u64;

#[derive(Default)]
pub struct Credentials {
    /// This gives the other end of each pair that the kernel has made.
    peers: BTreeMap<SocketId, SocketId>,
    /// These sockets have asked for credentials. Each comes with the virtual id of its latest sender.
    senders: BTreeMap<SocketId, i32>,
}

impl Credentials {
    pub fn note_sender(&mut self, tid: i32, socket: i32, ids: &Ids) {
        if !self.senders.is_empty()
            && let Ok(socket) = SocketId::of(tid, socket)
            && let Some(sender) = self
                .peers
                .get(&socket)
                .and_then(|it| self.senders.get_mut(it))
        {
            *sender = ids.shown_process(tid);
        }
    }

    /// Notes the pair whose descriptors `socketpair` has written to `address`.
    pub fn note_pair(&mut self, tid: i32, address: u64) -> nix::Result<()> {
        let [one, other] = Memory(tid)
            .read::<[i32; 2]>(address)?
            .map(|it| SocketId::of(tid, it));
        insert(&mut self.peers, one?, other?);
        insert(&mut self.peers, other?, one?);
        Ok(())
    }

    /// Says what is to follow a `recvmsg`, if its socket has asked for credentials.
    pub fn after_receiving(&self, tid: i32, call: &Registers) -> Option<Then> {
        let room = || Header::read(Memory(tid), call.arguments()[1]).map(|it| it.control_bytes);
        self.sender_for(tid, call)?;
        Some(Then::AddCredentials { room: room().ok()? })
    }

    fn sender_for(&self, tid: i32, call: &Registers) -> Option<i32> {
        let socket =
            (!self.senders.is_empty()).then(|| SocketId::of(tid, call.arguments()[0] as i32));
        self.senders.get(&socket?.ok()?).copied()
    }
}

impl Tracer<'_> {
    pub(super) fn ask_for_credentials(&mut self, tid: i32, call: Registers) -> nix::Result<()> {
        let [socket, _, _, value_at, ..] = call.arguments();
        let outcome = SocketId::of(tid, socket as i32).and_then(|socket| {
            let senders = &mut self.credentials.senders;
            match Memory(tid).read::<u32>(value_at)? {
                0 => drop(senders.remove(&socket)),
                _ => insert(senders, socket, self.tree.ids.shown_process(tid)),
            }
            Ok(())
        });
        answer(tid, call, outcome)
    }

    pub(super) fn add_credentials(
        &mut self,
        tid: i32,
        call: Registers,
        result: i64,
        room: u64,
    ) -> nix::Result<()> {
        if result >= 0
            && let Some(sender) = self.credentials.sender_for(tid, &call)
        {
            // The message has been taken, and a bad pointer only loses its credentials.
            let _ = append(Memory(tid), call.arguments()[1], room, sender);
        }
        resume_with(tid, call.with_result(result))
    }
}

fn insert<T>(table: &mut BTreeMap<SocketId, T>, socket: SocketId, value: T) {
    if table.len() >= MAX_REMEMBERED {
        table.clear();
    }
    table.insert(socket, value);
}

/// Adds credentials to the control data that the kernel has written, or marks that as cut short.
pub(super) fn append(memory: Memory, header_at: u64, room: u64, sender: i32) -> nix::Result<()> {
    let header = Header::read(memory, header_at)?;
    let at = |offset: usize| header_at.wrapping_add(offset as u64);
    let used = header.control_bytes;
    if room.saturating_sub(used) < MESSAGE_BYTES {
        let flags_at = at(offset_of!(libc::msghdr, msg_flags));
        return memory.write(
            flags_at,
            &(memory.read::<u32>(flags_at)? | libc::MSG_CTRUNC as u32),
        );
    }
    let kind = [libc::SOL_SOCKET, libc::SCM_CREDENTIALS]
        .map(i32::to_ne_bytes)
        .concat();
    let message = [
        &MESSAGE_BYTES.to_ne_bytes()[..],
        &kind,
        &credentials(sender),
    ]
    .concat();
    memory.write_bytes(header.control_at.wrapping_add(used), &message)?;
    let total = used
        .saturating_add(MESSAGE_BYTES.next_multiple_of(8))
        .min(room);
    memory.write(at(offset_of!(libc::msghdr, msg_controllen)), &total)
}
