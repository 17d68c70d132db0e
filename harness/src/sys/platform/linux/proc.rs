//! What `/proc` tells.

use std::fs;

use rustix::process::Pid;

use crate::sys::platform::types::Mapped;

pub(crate) fn thread_count() -> Option<usize> {
    Some(fs::read_dir("/proc/self/task").ok()?.count())
}

pub(crate) fn is_runnable(process: Pid) -> bool {
    let Ok(threads) = fs::read_dir(format!("/proc/{}/task", process.as_raw_pid())) else {
        return false;
    };
    threads.flatten().any(|thread| {
        let stat = fs::read_to_string(thread.path().join("stat")).unwrap_or_default();
        // The state follows the thread's name, which is in brackets and may hold any text.
        stat.rsplit_once(") ").is_some_and(|(_, rest)| rest.starts_with(['R', 'D']))
    })
}

pub(crate) fn resident_bytes() -> Option<usize> {
    let sizes = fs::read_to_string("/proc/self/statm").ok()?;
    let pages: usize = sizes.split(' ').nth(1)?.parse().ok()?;
    Some(pages * super::page_size())
}

pub(crate) fn mappings() -> Vec<Mapped> {
    let maps = fs::read("/proc/self/maps").unwrap_or_default();
    String::from_utf8_lossy(&maps).lines().filter_map(parse_mapping).collect()
}

/// A line holds addresses, permissions, an offset, a device, an inode and perhaps a name.
fn parse_mapping(line: &str) -> Option<Mapped> {
    let mut fields = line.splitn(6, ' ');
    let (start, end) = fields.next()?.split_once('-')?;
    let start = usize::from_str_radix(start, 16).ok()?;
    let end = usize::from_str_radix(end, 16).ok()?;
    let is_writable = fields.next()?.starts_with("rw");
    let name = fields.nth(3).unwrap_or_default().trim_start();
    Some(Mapped { range: start..end, is_writable, name: name.into() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mapping_has_any_name_or_none() {
        let named = parse_mapping("1000-3000 r-xp 00000000 08:01 42      /my lib/a.so").unwrap();
        assert_eq!(named.range, 0x1000..0x3000);
        assert_eq!((named.is_writable, named.name.as_str()), (false, "/my lib/a.so"));
        let unnamed = parse_mapping("1000-3000 rw-p 00000000 00:00 0 ").unwrap();
        assert_eq!((unnamed.is_writable, unnamed.name.as_str()), (true, ""));
    }
}
