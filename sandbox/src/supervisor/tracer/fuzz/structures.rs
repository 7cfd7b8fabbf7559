//! The fuzz target of the structures and arguments that hold no address: those of timers, signals, waits and locks.

use std::mem::offset_of;

use syscalls::Sysno;

use super::super::Tracer;
use super::super::locks::answer_for_shared_file;
use super::super::signals::wanted_signals;
use super::registers;
use crate::broker::fuzz::buffer::Buffer;
use crate::broker::fuzz::setting;
use crate::ids::NO_SUCH_ID;
use crate::setting::Setting;
use crate::sys::SignalDetails;

/// These are the virtual and real ids of a process, its second thread, and a child that has exited. The kernel gives
/// out no ids as high as these.
const KNOWN: [(i32, i32); 3] = [(2, 0x50_0000), (3, 0x50_0001), (4, 0x50_0002)];
const LIVING: &[(i32, i32)] = KNOWN.split_at(2).0;

/// The input is a letter that chooses a kind of call, two arguments of four bytes each, and the call's structure.
pub fn call_structure(input: &[u8]) -> bool {
    thread_local! {
        static SETTING: Setting = setting();
    }
    let Some((&[kind, a, b, c, d, e, f, g, h], structure)) = input.split_first_chunk() else {
        return false;
    };
    let [first, second] = [[a, b, c, d], [e, f, g, h]].map(i32::from_ne_bytes);
    let (buffer, at) = Buffer::ending_with(structure);
    SETTING.with(|setting| {
        let [(id, process), (_, thread), (_, child)] = KNOWN;
        let mut tracer = Tracer::new(setting, process, id);
        let ids = &mut tracer.tree.ids;
        ids.assign(thread);
        ids.assign(child);
        ids.threads.insert(thread, process);
        match kind {
            b'c' => clock(&tracer, first),
            b't' => timer_event(&tracer, &buffer, at),
            b'k' => signal_target(&tracer, first, second != 0),
            b'd' => signal_details(&tracer, first, &buffer, at),
            b's' => signal_set(first, &buffer, at),
            b'w' => wait(&tracer, first, second),
            b'l' => lock(first, second != 0, &buffer, at),
            _ => false,
        }
    })
}

fn real(among: &[(i32, i32)], id: i32) -> Option<i32> {
    among.iter().find(|it| it.0 == id).map(|it| it.1)
}

/// A clock keeps its kind, and counts the time of nobody but the caller or a living thread of the tree.
fn clock(tracer: &Tracer<'_>, clock: i32) -> bool {
    let Some(found) = tracer.real_clock(clock) else {
        return false;
    };
    let [asked, named] = [clock, found].map(|it| !(it >> 3));
    assert!(clock >= 0 && found == clock || found & 7 == clock & 7 && found & 7 != 3);
    assert!(clock >= 0 || [asked, named] == [0, 0] || real(LIVING, asked) == Some(named));
    true
}

/// An event never kills, and changes only in the thread that it names, which is a living one of the tree.
fn timer_event(tracer: &Tracer<'_>, buffer: &Buffer, at: u64) -> bool {
    let Ok(event) = tracer.real_event(buffer.memory, at) else {
        return false;
    };
    let mut expected = [0; 16];
    for (word, place) in expected.iter_mut().zip((at..).step_by(4)) {
        *word = buffer.before.integer(place).unwrap();
    }
    let notify = event[offset_of!(libc::sigevent, sigev_notify) / 4];
    let signal = event[offset_of!(libc::sigevent, sigev_signo) / 4];
    assert!(signal != libc::SIGKILL || notify == libc::SIGEV_NONE);
    if notify & libc::SIGEV_THREAD_ID != 0 {
        let thread = &mut expected[offset_of!(libc::sigevent, sigev_notify_thread_id) / 4];
        *thread = real(LIVING, *thread).unwrap();
    }
    assert_eq!(event, expected);
    true
}

/// A signal goes only to the caller's group or to a living thread of the tree. This tree has no other group.
fn signal_target(tracer: &Tracer<'_>, id: i32, may_be_a_group: bool) -> bool {
    let target = tracer.real_target(id, may_be_a_group);
    assert_eq!(target, real(LIVING, id).or((id == 0).then_some(0)));
    target.is_some()
}

/// Details that the tree can have chosen stay as they are, so they test no id. The kernel's show no real one.
fn signal_details(tracer: &Tracer<'_>, signal: i32, buffer: &Buffer, at: u64) -> bool {
    const SENDER_AT: usize = 4;
    let Ok(mut expected) = buffer.memory.read::<SignalDetails>(at) else {
        return false;
    };
    let mut details = expected;
    let is_replaced = tracer.replace_sender(signal, &mut details);
    match expected[offset_of!(libc::siginfo_t, si_code) / 4] {
        libc::SI_USER | libc::SI_TKILL => assert!(is_replaced),
        ..0 => assert!(!is_replaced),
        _ => assert_eq!(is_replaced, signal == libc::SIGCHLD),
    }
    if is_replaced {
        let sender = KNOWN.iter().find(|it| it.1 == expected[SENDER_AT]);
        expected[SENDER_AT] = sender.map_or(0, |it| it.0);
    }
    assert_eq!(details, expected);
    is_replaced
}

/// A thread waits for the signals in its set, but never for one that kills or stops it.
fn signal_set(size: i32, buffer: &Buffer, at: u64) -> bool {
    let Ok(wanted) = wanted_signals(buffer.memory, at, size as u64) else {
        return false;
    };
    let [set] = buffer.before.words(at).filter(|_| size == 8).unwrap();
    for signal in 1..=64 {
        let [is_set, is_wanted] = [set, wanted].map(|it| it >> (signal - 1) & 1 == 1);
        assert_eq!(
            is_wanted,
            is_set && ![libc::SIGKILL, libc::SIGSTOP].contains(&signal)
        );
    }
    true
}

/// Says whether `wait4` names a child or a group that the tree has had. Neither call gives the kernel an id that
/// the tree chose, and the `waitid` that goes before a `wait4` waits for the same children.
fn wait(tracer: &Tracer<'_>, id: i32, kind: i32) -> bool {
    let known = |id| real(&KNOWN, id).unwrap_or(NO_SUCH_ID);
    let (wait, changed, _) =
        tracer.read_waitid(registers(0).calling(Sysno::waitid, [kind as u64, id as u64]));
    let is_an_id = id > 0 && wait.kind != libc::P_PIDFD;
    assert_eq!(
        [wait.id, changed.arguments()[1] as i32],
        [if is_an_id { known(id) } else { id }; 2]
    );

    let (wait, changed, _) = tracer.read_wait4(registers(0).calling(Sysno::wait4, [id as u64]));
    let named = changed.arguments()[0] as i32;
    match id {
        -1 => assert_eq!((wait.kind, named), (libc::P_ALL, -1)),
        0 => assert_eq!((wait.kind, wait.id, named), (libc::P_PGID, 0, 0)),
        1.. => assert_eq!(
            (wait.kind, wait.id, named),
            (libc::P_PID, known(id), known(id))
        ),
        _ => {
            let group = known(id.wrapping_neg());
            assert_eq!((wait.kind, wait.id, named), (libc::P_PGID, group, -group));
        }
    }
    wait.id != NO_SUCH_ID
}

/// A file that other sandboxes see gets no exclusive lock, and is said to have no lock at all.
fn lock(operation: i32, is_flock: bool, buffer: &Buffer, at: u64) -> bool {
    let name = if is_flock { Sysno::flock } else { Sysno::fcntl };
    let call = registers(0).calling(name, [0, operation as u64, at]);
    let is_granted = answer_for_shared_file(buffer.memory.0, &call).is_ok();
    let (kind, mut expected) = (buffer.before.bytes(at, 2), buffer.before.clone());
    let [unlocked, exclusive] = [libc::F_UNLCK, libc::F_WRLCK].map(|it| (it as i16).to_ne_bytes());
    if is_flock {
        assert_eq!(is_granted, operation & libc::LOCK_EX == 0);
    } else if [libc::F_GETLK, libc::F_OFD_GETLK].contains(&operation) {
        expected.write(at, &unlocked);
        assert_eq!(is_granted, kind.is_some());
    } else {
        assert_eq!(is_granted, kind.is_some_and(|it| it != exclusive));
    }
    assert!(buffer.now() == expected);
    is_granted
}
