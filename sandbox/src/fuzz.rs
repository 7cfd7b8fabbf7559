//! The fuzz targets of the sandbox's parsers, which `fuzz/` runs. Each panics if its property does not hold,
//! and says whether its input was accepted.
#![allow(clippy::unwrap_used, reason = "a panic is how a target fails")]

use std::ffi::{CString, OsStr};
use std::fs::{self, File};
use std::io::IoSlice;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::{io, process, ptr};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::prctl;
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};
use nix::unistd::{getpid, gettid};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::arch;
use crate::broker::Memory;
pub use crate::broker::fuzz::structures::{capabilities, robust_list};
pub use crate::broker::fuzz::walk::{lay_out_walk, path_walk};
use crate::broker::fuzz::{assert_texts_are_whole, shown_maps};
pub use crate::broker::fuzz::{call_memory, path, program_head};
use crate::files::{Files, Zone};
use crate::network::{Address, Family, MAX_ADDRESS_BYTES};
use crate::protocol::{Report, Request};
use crate::rules::Verdict;
use crate::supervisor::template::mapping::Mapping;
pub use crate::supervisor::tracer::fuzz::messages::{interrupted_write, message_header};
use crate::supervisor::tracer::fuzz::registers;
pub use crate::supervisor::tracer::fuzz::structures::call_structure;
use crate::supervisor::tracer::{messages, socket_calls};
use crate::supervisor::usage;
use crate::thread_status::{is_zombie, lossy_status, process_of};
use crate::wire::{Wait, Wire};
use crate::{Event, Sandbox};

/// Gives the proxy a packet from the supervisor. See [`with_packet`] for the input.
pub fn supervisor_report(input: &[u8], hear: impl Fn(Event)) -> bool {
    thread_local! {
        static ENDS: (Sandbox, Wire) = {
            let (wire, theirs) = Wire::pair().unwrap();
            let supervisor = process::Command::new("true").spawn().unwrap();
            (Sandbox { wire, supervisor }, theirs)
        };
    }
    ENDS.with(|(sandbox, theirs)| {
        with_packet::<Report>(input, theirs, || {
            let event = sandbox.poll().map(|event| hear(event.unwrap()));
            assert!(sandbox.poll().unwrap().is_none());
            event.is_ok()
        })
    })
}

/// Gives the supervisor a packet from the proxy. See [`with_packet`] for the input.
pub fn supervisor_request(input: &[u8]) -> bool {
    let (ours, theirs) = Wire::pair().unwrap();
    with_packet::<Request>(input, &theirs, || ours.receive::<Request>(Wait::No).is_ok())
}

/// Sends a packet, and has `receive` take it. The input is a letter from `a` that counts the descriptors, and
/// then the packet. Only a whole message may be accepted, and no descriptor may stay open.
fn with_packet<T: Serialize + DeserializeOwned>(
    input: &[u8],
    sender: &Wire,
    receive: impl FnOnce() -> bool,
) -> bool {
    /// The socket's buffer has room for this much.
    const LONGEST_PACKET: usize = 100_000;
    let Some((count, packet)) = input.split_first() else {
        return false;
    };
    let packet = &packet[..packet.len().min(LONGEST_PACKET)];
    let (reader, writer) = io::pipe().unwrap();
    let numbers = vec![writer.as_raw_fd(); usize::from(count.wrapping_sub(b'a') % 32)];
    let rights = [ControlMessage::ScmRights(&numbers)];
    let (socket, data) = (sender.as_fd().as_raw_fd(), [IoSlice::new(packet)]);
    sendmsg::<()>(socket, &data, &rights, MsgFlags::MSG_DONTWAIT, None).unwrap();
    drop(writer);

    let is_accepted = receive();
    let hung_up = poll(
        &mut [PollFd::new(reader.as_fd(), PollFlags::empty())],
        5000_u16,
    );
    assert_eq!(hung_up, Ok(1), "a descriptor has stayed open");
    if is_accepted {
        let rewritten = |bytes: &[u8]| {
            serde_json::to_vec(&serde_json::from_slice::<T>(bytes).unwrap()).unwrap()
        };
        let written = rewritten(packet);
        assert_eq!(rewritten(&written), written);
    }
    is_accepted
}

/// Reads a `sockaddr`. An address has one form, in which it survives being written and read again.
pub fn socket_address(input: &[u8]) -> bool {
    let read = Memory(gettid().as_raw()).read_address(input.as_ptr() as u64, input.len() as u32);
    let Ok(address) = read else { return false };
    match &address {
        Address::Ip(address) => assert_eq!(address.ip(), address.ip().to_canonical()),
        Address::Path(path) => assert!(!path.is_empty() && !path.contains(&0)),
        Address::Abstract(_) | Address::Unnamed => {}
    }
    for family in [Family::V4, Family::V6, Family::Unix] {
        let bytes = address.encode(family);
        // As in the kernel, a path that fills its `sockaddr_un` is reported with one byte more.
        assert!(bytes.len() <= MAX_ADDRESS_BYTES + 1);
        let bytes = &bytes[..bytes.len().min(MAX_ADDRESS_BYTES)];
        assert_eq!(Address::parse(bytes).as_ref(), Ok(&address));
    }
    true
}

/// Decodes a call's number, in two bytes, and its six arguments. Every call that the rules give to the broker
/// is understood. As in the kernel and the filter, only an address or a length has an upper half that counts.
pub fn system_call(input: &[u8]) -> bool {
    let mut bytes = [0; 2 + 6 * 8];
    bytes
        .iter_mut()
        .zip(input)
        .for_each(|(to, from)| *to = *from);
    let number = i16::from_le_bytes([bytes[0], bytes[1]]).into();
    let arguments: [u64; 6] =
        std::array::from_fn(|at| u64::from_le_bytes(bytes[2..].as_chunks().0[at]));
    let decoded = |arguments| arch::decode(number, arguments).map(|call| format!("{call:?}"));
    let Some(call) = decoded(arguments) else {
        let brokered = arch::RULES
            .iter()
            .filter(|it| it.verdict == Verdict::Broker);
        assert!(brokered.flat_map(|it| it.calls).all(|it| it.id() != number));
        return false;
    };
    for at in 0..arguments.len() {
        let mut altered = arguments;
        altered[at] ^= 1 << 40;
        let other = decoded(altered).unwrap();
        let spellings = [
            altered[at].to_string(),
            altered[at].cast_signed().to_string(),
        ];
        let is_whole = spellings.iter().any(|it| other.contains(it)) || altered[at] == 0;
        assert!(other == call || is_whole, "{call} became {other}");
    }
    true
}

/// Reads the message that `accept` has received below a thread's stack, which another thread may have
/// overwritten. The input is its length, the room for the client's address, and the message. No more of an
/// address is written than there is room for.
pub fn accepted_connection(input: &[u8]) -> bool {
    let [length, room, message @ ..] = input else {
        return false;
    };
    let (mut stack, mut out, mut size) = ([0_u8; 1024], [0xaa_u8; 256], u32::from(*room));
    let memory = Memory(gettid().as_raw());
    let top = stack.as_mut_ptr() as u64 + stack.len() as u64;
    let call =
        registers(top).with_arguments([0, out.as_mut_ptr() as u64, &raw mut size as u64, 0, 0, 0]);
    let message = &message[..message.len().min(socket_calls::MESSAGE_BYTES as usize)];
    let place = call.below_the_stack(socket_calls::MESSAGE_BYTES);
    memory.write_bytes(place, message).unwrap();
    let taken = socket_calls::take_connection(memory.0, &call, (*length).into());
    assert!(out[usize::from(*room)..].iter().all(|&byte| byte == 0xaa));
    assert!(taken.is_err() || size as usize <= MAX_ADDRESS_BYTES + 1);
    taken.is_ok()
}

/// Looks for credentials in the control data of a `sendmsg`, and says whether it may be sent. The kernel must then
/// find none either. It would refuse those of a process that is not there, or not the sender.
pub fn control_messages(input: &[u8]) -> bool {
    if messages::has_credentials(input) {
        return false;
    }
    let (socket, _peer) = Wire::pair().unwrap();
    // SAFETY: a `msghdr` is integers and pointers, and with zeros it has no parts.
    let mut header: libc::msghdr = unsafe { std::mem::zeroed() };
    (header.msg_control, header.msg_controllen) = (input.as_ptr().cast_mut().cast(), input.len());
    // SAFETY: the kernel only reads the header and the input, which both outlive the call.
    let sent = unsafe { libc::sendmsg(socket.as_fd().as_raw_fd(), &header, libc::MSG_DONTWAIT) };
    assert!(!matches!(
        Errno::result(sent),
        Err(Errno::EPERM | Errno::ESRCH)
    ));
    true
}

/// Gives this thread a name, and reads what the kernel then says of it. No name changes another field.
pub fn thread_name(input: &[u8]) -> bool {
    let Ok(name) = CString::new(input) else {
        return false;
    };
    let tid = gettid().as_raw();
    let fields = || {
        let status = lossy_status(tid).unwrap();
        let names = status.lines().map(|line| line.split(':').next());
        Vec::from_iter(names.flatten().map(String::from))
    };
    let (own_name, usual_fields) = (prctl::get_name().unwrap(), fields());
    prctl::set_name(&name).unwrap();
    assert_eq!(fields(), usual_fields);
    assert_eq!(process_of(tid), Some(getpid().as_raw()));
    assert!(!is_zombie(tid));
    assert_texts_are_whole();
    for measure in [usage::resident, usage::proportional, usage::weight] {
        assert!(measure(tid).unwrap() > 0);
    }
    prctl::set_name(&own_name).unwrap();
    true
}

/// Maps a file in `scratch`, an empty folder, and reads this process's `maps`. The input is a byte of flags and
/// the file's name. Whatever that is, the mapping is found with its rights, in the scratch directory, and is
/// shown without its inode.
pub fn mapped_file(input: &[u8], scratch: &Path) -> bool {
    let Some((flags, name)) = input.split_first() else {
        return false;
    };
    let [is_shared, is_writable, is_deleted] = [1, 2, 4].map(|bit| flags & bit != 0);
    let path = scratch.join(OsStr::from_bytes(name));
    if name.contains(&b'/') {
        return false;
    }
    let Ok(file) = File::create_new(&path) else {
        return false;
    };
    let rights = libc::PROT_READ | if is_writable { libc::PROT_WRITE } else { 0 };
    let kind = [libc::MAP_PRIVATE, libc::MAP_SHARED][usize::from(is_shared)];
    // SAFETY: the kernel chooses an unused address, and nothing reads or writes there.
    let start = unsafe { libc::mmap(ptr::null_mut(), 1, rights, kind, file.as_raw_fd(), 0) };
    assert_ne!(start, libc::MAP_FAILED);
    if is_deleted {
        fs::remove_file(&path).unwrap();
    }
    let listing = fs::read("/proc/self/maps").unwrap();
    let inode = format!(" {} ", file.metadata().unwrap().ino());
    // SAFETY: this is the mapping that was made above, and nothing refers to it.
    unsafe { libc::munmap(start, 1) };
    if !is_deleted {
        fs::remove_file(&path).unwrap();
    }

    let mut mappings = Mapping::parse_all(&listing).unwrap();
    let files = Files::new(scratch, Vec::new()).unwrap();
    let shown = shown_maps(&listing, &files);
    assert_eq!(Mapping::parse_all(&shown).unwrap().len(), mappings.len());
    let has_inode = |text: &[u8]| String::from_utf8_lossy(text).contains(&inode);
    assert!(has_inode(&listing) && (!has_inode(&shown) || has_inode(&[b" ", name, b" "].concat())));
    mappings.retain(|it| it.range.start == start as u64 || files.zone(it.path) == Zone::Scratch);
    assert_eq!(mappings.len(), 1);
    let found = &mappings[0];
    assert_eq!(files.zone(found.path), Zone::Scratch);
    assert!(found.is_file && found.is_readable && found.range.start == start as u64);
    assert_eq!(
        [found.is_shared, found.is_writable],
        [is_shared, is_writable]
    );
    true
}
