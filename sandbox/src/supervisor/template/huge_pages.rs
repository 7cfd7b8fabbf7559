//! Moves a template's memory into huge pages. The kernel then copies one entry of a page table for each, and not 512,
//! and frees a copy as much faster. A copy that writes to a huge page still gets only a small one of its own.

use std::{fs, io};

use syscalls::Sysno;

use super::mapping::Mapping;
use super::pagemap::{MAX_EXAMINED, PAGE, PRESENT, Pagemap};
use super::parked::Parked;
use crate::arch::Registers;
use crate::supervisor::statuses::SetAside;

const PAGES_IN_ONE: usize = 512;
const HUGE_PAGE: u64 = PAGES_IN_ONE as u64 * PAGE;
/// A huge page also fills the gaps, so it is made only where this many pages are in use.
const LEAST_IN_USE: usize = PAGES_IN_ONE * 3 / 4;
/// Code can use any amount of memory, and each huge page takes time to make.
const MOST_HUGE_PAGES: usize = 128;

/// Makes the huge pages that the kernel can give. After an error the template must not be used, as it may be able to
/// get more.
pub fn collapse(template: &Parked, registers: Registers, aside: &mut SetAside) -> nix::Result<()> {
    let blocks = dense_blocks(template.pid()).unwrap_or_default();
    let mut call = |call, [first, second, third]: [u64; 3]| {
        let call = registers.about_to_call(call);
        template.begin_call(call.with_arguments([first, second, third, 0, 0, 0]), aside)?;
        template.finish_call(aside)
    };
    let set_disabled = |value| [libc::PR_SET_THP_DISABLE as u64, value, 0];
    call(Sysno::prctl, set_disabled(0))?;
    for block in blocks.into_iter().take(MOST_HUGE_PAGES) {
        // This fails before Linux 6.1, and where no huge page is free. The memory then stays as it is.
        call(
            Sysno::madvise,
            [block, HUGE_PAGE, libc::MADV_COLLAPSE as u64],
        )?;
    }
    match call(Sysno::prctl, set_disabled(1))? {
        0 => Ok(()),
        _ => Err(nix::Error::EPROTO),
    }
}

/// Finds the places for huge pages in a process's anonymous memory.
fn dense_blocks(pid: i32) -> io::Result<Vec<u64>> {
    let listing = fs::read(format!("/proc/{pid}/maps"))?;
    let pagemap = Pagemap::of(pid)?;
    let mappings = Mapping::parse_all(&listing).unwrap_or_default();
    let anonymous = mappings.iter().filter(|it| it.is_writable && !it.is_file);
    let blocks =
        anonymous.flat_map(|it| it.range.start.div_ceil(HUGE_PAGE)..it.range.end / HUGE_PAGE);
    let mut dense = Vec::new();
    for block in blocks.take(MAX_EXAMINED as usize / PAGES_IN_ONE) {
        let entries = pagemap.entries(block * HUGE_PAGE, PAGES_IN_ONE)?;
        if entries.filter(|entry| entry & PRESENT != 0).count() >= LEAST_IN_USE {
            dense.push(block * HUGE_PAGE);
        }
    }
    Ok(dense)
}
