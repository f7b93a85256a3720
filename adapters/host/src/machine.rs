//! Whether the machine has the room that the settings ask for.

use std::fs;
use std::path::Path;

use bytesize::ByteSize;

use crate::Settings;

/// A line for each size that exceeds what the machine has.
pub(crate) fn shortfalls(settings: &Settings) -> Vec<String> {
    let (flag, held) = match settings.dirs.is_empty() {
        true => ("capacity", settings.capacity),
        false => ("memory", settings.memory.min(settings.capacity)),
    };
    let memory = memory().filter(|&memory| held > memory).map(|memory| {
        let (held, memory) = (ByteSize(held), ByteSize(memory));
        format!("the {flag} of {held} exceeds the {memory} of memory that this machine allows")
    });
    let rooms = settings.dirs.iter().map(|dir| room(dir));
    let mut disks = rooms.collect::<Option<Vec<_>>>().unwrap_or_default();
    let used: u64 = disks.iter().map(|disk| disk.used).sum();
    disks.sort_by_key(|disk| disk.device);
    disks.dedup_by_key(|disk| disk.device);
    let room = disks
        .iter()
        .fold(used, |sum, disk| sum.saturating_add(disk.free));
    let disk = (!disks.is_empty() && settings.capacity > room).then(|| {
        let (capacity, room) = (ByteSize(settings.capacity), ByteSize(room));
        format!("the capacity of {capacity} exceeds the {room} of disk that the cache can get")
    });
    memory.into_iter().chain(disk).collect()
}

/// The machine's memory, or the limit of a control group that the process is in. Linux only.
fn memory() -> Option<u64> {
    let number = |text: &str| text.split_whitespace().next()?.parse::<u64>().ok();
    let info = fs::read_to_string("/proc/meminfo").ok()?;
    let total = number(info.split_once("MemTotal:")?.1)? << 10;
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let group = groups.lines().find_map(|line| line.strip_prefix("0::/"));
    let limits = Path::new(group.unwrap_or(""))
        .ancestors()
        .filter_map(|group| {
            let limit = Path::new("/sys/fs/cgroup").join(group).join("memory.max");
            number(&fs::read_to_string(limit).ok()?)
        });
    Some(limits.fold(total, u64::min))
}

struct Room {
    device: u64,
    free: u64,
    /// By the files in the folder.
    used: u64,
}

#[cfg(unix)]
fn room(dir: &Path) -> Option<Room> {
    use std::os::unix::fs::MetadataExt;
    let files = fs::read_dir(dir).into_iter().flatten().flatten();
    let used = files.filter_map(|file| Some(file.metadata().ok()?.blocks() * 512));
    let dir = std::path::absolute(dir).ok()?;
    let nearest = dir.ancestors().find(|dir| dir.exists())?;
    let space = rustix::fs::statvfs(nearest).ok()?;
    Some(Room {
        device: nearest.metadata().ok()?.dev(),
        free: space.f_bavail.saturating_mul(space.f_frsize),
        used: used.sum(),
    })
}

#[cfg(not(unix))]
fn room(_: &Path) -> Option<Room> {
    None
}
