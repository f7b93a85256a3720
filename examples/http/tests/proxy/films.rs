//! Files whose index or playlist says when their bytes play.

use std::fs;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tempfile::{NamedTempFile, TempDir};

use crate::support::*;

/// The `ftyp` and the header of the `mdat`.
const HEAD: usize = 24;

fn atom(kind: &str, body: &[u8]) -> Vec<u8> {
    [
        &(body.len() as u32 + 8).to_be_bytes(),
        kind.as_bytes(),
        body,
    ]
    .concat()
}

/// An MP4 with its index at the end, and ten frames for each of these seconds' sizes.
fn mp4(seconds: &[usize]) -> File {
    let table = |kind, numbers: &[usize]| {
        let bytes: Vec<_> = numbers
            .iter()
            .flat_map(|&number| (number as u32).to_be_bytes())
            .collect();
        atom(kind, &bytes)
    };
    let frames = 10 * seconds.len();
    let sizes = seconds.iter().flat_map(|size| [size / 10; 10]);
    let tables = [
        table("stts", &[0, 1, frames, 100]),
        table("stsc", &[0, 1, 1, frames, 1]),
        table(
            "stsz",
            &[0, 0, frames].into_iter().chain(sizes).collect::<Vec<_>>(),
        ),
        table("stco", &[0, 1, HEAD]),
    ];
    let media = [
        table("mdhd", &[0, 0, 0, 1000]),
        atom("hdlr", b"\0\0\0\0\0\0\0\0vide"),
        atom("minf", &atom("stbl", &tables.concat())),
    ];
    let parts = [
        atom("ftyp", b"isom\0\0\0\0"),
        atom("mdat", &content(1, seconds.iter().sum())),
        atom("moov", &atom("trak", &atom("mdia", &media.concat()))),
    ];
    File::of(parts.concat())
}

/// Asks for the start and the index, as a player does, and waits until that is read.
fn open(proxy: &Proxy, path: &str, seconds: &[usize]) -> [Response; 2] {
    let index = format!("Range: bytes={}-", HEAD + seconds.iter().sum::<usize>());
    let responses = [proxy.range(path, 0..64 * KIB), proxy.get_with(path, &index)];
    eventually("the index is read", || {
        proxy.stream(path)["tracks"][0]["seconds"].is_array()
    });
    responses
}

/// As [`serving`], where a test counts on every byte of the capacity.
fn in_memory(file: &File, flags: &str) -> (Origin, Proxy) {
    let file = file.clone();
    let origin = Origin::start(move |request| file.answer(request));
    let proxy = Proxy::in_memory(&origin.url(), flags);
    (origin, proxy)
}

fn list(text: &str) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    file
}

fn ranges(requests: &[Request]) -> Vec<Range<usize>> {
    requests.iter().filter_map(Request::range).collect()
}

#[test]
fn the_index_and_first_frames_of_every_film_stay_in_a_twentieth_of_the_catalogue() {
    let seconds = [40_000; 80];
    let file = mp4(&seconds);
    for policy in ["demand", "lru"] {
        let (origin, proxy) = in_memory(
            &file,
            &format!("--policy {policy} --capacity {}", file.body().len()),
        );
        for film in 0..20 {
            open(&proxy, &format!("/{film}.mp4"), &seconds);
            proxy.get(&format!("/{film}.mp4")).expect(200, file.body());
        }
        proxy.settle();
        let asked = origin.requests().len();
        for film in 0..20 {
            assert!(
                open(&proxy, &format!("/{film}.mp4"), &seconds)
                    .iter()
                    .all(Response::is_hit),
                "{policy} {film}"
            );
        }
        assert_eq!(origin.requests().len(), asked);
    }
}

#[test]
fn openings_stay_within_their_room() {
    let (seconds, flags) = (
        [40_000; 40],
        "--policy lru --capacity 1MiB --openings 150KiB",
    );
    let (_origin, proxy) = in_memory(&mp4(&seconds), flags);
    for film in ["/a", "/b", "/c"] {
        open(&proxy, film, &seconds);
        proxy.get(film);
    }
    let held = ["/c", "/b", "/a"].map(|film| proxy.range(film, 0..KIB).is_hit());
    assert_eq!(held, [true, true, false]);
}

#[test]
fn hotspots_and_the_admin_page_use_real_seconds_which_outlast_a_restart() {
    // Half of the time has a tenth of the bytes.
    let seconds = [[40_000; 20], [360_000; 20]].concat();
    let (file, marks, folder) = (
        mp4(&seconds),
        list("/a.mp4 25s-27s"),
        TempDir::new().unwrap(),
    );
    let flags = format!(
        "--policy hotspots:rest=lru --hotspots {} --capacity 4MiB --prefetch-window 0",
        marks.path().display()
    );
    let (origin, proxy) = in_memory(&file, &flags);
    open(&proxy, "/a.mp4", &seconds);
    let track = &proxy.stream("/a.mp4")["tracks"][0];
    assert_eq!(track["units_per_second"], 200_000);
    assert!((track["seconds"][10].as_f64().unwrap() - 20.0).abs() < 0.01);
    proxy.get("/a.mp4");
    proxy.get("/b.mp4");
    let at = |second: usize| HEAD + seconds[..second].iter().sum::<usize>();
    assert!(proxy.range("/a.mp4", at(25)..at(27)).is_hit());
    assert!(!proxy.range("/a.mp4", at(29)..at(30)).is_hit());

    let start = || Proxy::start(&origin.url(), &format!("--dir {}", folder.path().display()));
    let proxy = start();
    open(&proxy, "/a.mp4", &seconds);
    proxy.stop();
    let proxy = start();
    eventually("the timing is found", || {
        proxy.stream("/a.mp4")["tracks"][0]["seconds"][100] == 40.0
    });
}

#[test]
fn a_prefix_lasts_its_seconds_at_the_films_own_rate() {
    let seconds = [100_000; 60];
    let flags = "--policy prefix:delay=10s:rest=lru:share=0.9 --capacity 8MiB --openings 0";
    let (_origin, proxy) = in_memory(&mp4(&seconds), flags);
    open(&proxy, "/a.mp4", &seconds);
    for film in ["/a.mp4", "/b.mp4", "/c.mp4"] {
        proxy.get(film);
    }
    // At 512 KiB a second it would reach past 5 MB.
    assert!(proxy.range("/a.mp4", 0..1_000_000).is_hit());
    assert!(!proxy.range("/a.mp4", 1_400_000..1_500_000).is_hit());
}

#[test]
fn a_damaged_index_is_served_and_ignored() {
    let (seconds, end) = ([10_000; 4], HEAD + 40_000);
    let body = mp4(&seconds).body();
    for at in (end..body.len()).step_by(12).chain([16]) {
        let mut damaged = body.to_vec();
        damaged[at..at + 4].fill(0xff);
        let search = mocha_http_model::mp4::Search::through(&damaged, 0, damaged.len() as u64);
        let index = mocha_http_model::mp4::Index::read(&damaged[end..], end as u64);
        assert!(
            index.is_none_or(|index| index.points.is_sorted()),
            "{search:?}"
        );
    }
    let cut = File::of(body.slice(..body.len() - 9));
    let (_origin, proxy) = in_memory(&cut, "");
    proxy.get("/a.mp4").expect(200, cut.body());
    assert!(proxy.get("/a.mp4").expect(200, cut.body()).is_hit());
    assert_eq!(
        proxy.stream("/a.mp4")["tracks"][0]["units_per_second"],
        512 << 10
    );
}

#[test]
fn staging_leaves_the_origin_no_second_above_the_cut_off() {
    // 600 kB of room cut the four peaks of the watched film from 300 kB to 150 kB.
    let seconds = [100_000, 100_000, 300_000, 100_000, 100_000].repeat(4);
    let file = mp4(&seconds);
    let catalogue = list("/hot.mp4 20s 1000 1120\n/cold.mp4 20s 1 1120\n");
    let flags = format!(
        "--preload {} --preload-peaks --capacity 6MB --preload-share 0.1",
        catalogue.path().display()
    );
    let (origin, proxy) = in_memory(&file, &flags);
    let peaks =
        [0, 1, 2, 3].map(|peak| HEAD + 700_000 * peak + 350_000..HEAD + 700_000 * peak + 500_000);
    eventually("the peaks are staged", || {
        ranges(&origin.requests()).ends_with(&peaks)
    });
    proxy.settle();
    proxy.get("/other.mp4");
    let asked = origin.requests().len();
    proxy.get("/hot.mp4").expect(200, file.body());
    let (fetched, mut start) = (ranges(&origin.requests()[asked..]), HEAD);
    for size in seconds {
        let within = |range: &Range<usize>| {
            range
                .end
                .min(start + size)
                .saturating_sub(range.start.max(start))
        };
        assert!(fetched.iter().map(within).sum::<usize>() <= 150_000);
        start += size;
    }
    assert!(proxy.stream("/cold.mp4")["stored_bytes"].as_u64().unwrap() < 150_000);
}

#[test]
fn work_ahead_fetches_a_busy_scene_early_if_a_playlist_has_given_the_sizes() {
    // Ten quiet seconds, and then a scene that needs 2 MB in each of the ten that follow.
    let seconds = [[20_000; 10], [2_000_000; 10]].concat();
    let segments: String = seconds
        .iter()
        .map(|size| format!("#EXTINF:1,\n#EXT-X-BYTERANGE:{size}\nall.ts\n"))
        .collect();
    let playlist = File::of(format!(
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n{segments}#EXT-X-ENDLIST\n"
    ));
    let file = File::new(seconds.iter().sum());
    let (origin, proxy) = scripted("--work-ahead 30s", move |request| match &*request.target {
        "/all.m3u8" => playlist.answer(request),
        _ => file.answer(request),
    });
    proxy.get("/all.m3u8");
    let began = std::time::Instant::now();
    proxy.range("/all.ts", 0..20_000);
    // The smoothest rate is 20.2 MB in 19 s. By the guess of 512 KiB a second it would be half that,
    // and without a schedule nothing is due yet.
    eventually("a step is taken", || origin.sent() > 200_000);
    proxy.settle();
    let rate = origin.sent() as f64 / began.elapsed().as_secs_f64();
    assert!(
        origin.sent() > 1_000_000 && rate < 1_300_000.0,
        "{} {rate}",
        origin.sent()
    );
}

#[test]
#[ignore = "needs ffmpeg"]
fn ffmpeg_shows_a_second_viewer_the_first_frame_with_the_origin_gone() {
    let folder = TempDir::new().unwrap();
    let film = "-f lavfi -i testsrc2=size=320x180:rate=25:duration=60 -f lavfi -i sine=duration=60:sample_rate=16000 \
                -c:v libx264 -preset ultrafast -bf 2 -g 12 -b:v 700k -b:a 24k source.mp4";
    ffmpeg(folder.path(), film);
    for layout in ["", "-movflags faststart", "-movflags dash+global_sidx"] {
        eprintln!("the layout is {layout:?}");
        ffmpeg(
            folder.path(),
            &format!("-y -i source.mp4 -c copy {layout} film.mp4"),
        );
        let file = File::of(fs::read(folder.path().join("film.mp4")).unwrap());
        let (length, is_gone) = (file.body().len(), Arc::new(AtomicBool::new(false)));
        let gone = is_gone.clone();
        let (_origin, proxy) = scripted(&format!("--capacity {length}"), move |request| match gone
            .load(Relaxed)
        {
            true => Reply::new(500, ""),
            false => file.answer(request),
        });
        let first_frame = |film: usize| {
            ffmpeg(
                folder.path(),
                &format!(
                    "-threads 1 -i {}/{film}.mp4 -an -frames:v 1 -f md5 -",
                    proxy.url()
                ),
            )
        };
        let wanted = first_frame(0);
        for film in 0..20 {
            if film % 9 == 1 {
                first_frame(film);
            }
            proxy.get(&format!("/{film}.mp4"));
        }
        let seconds = proxy.stream("/0.mp4")["tracks"][0]["seconds"][100]
            .as_f64()
            .unwrap();
        assert!((seconds - 60.0).abs() < 0.2, "{layout}: {seconds}");
        // In a fragmented file ffmpeg reads more than the index and the first fragment.
        is_gone.store(!layout.contains("sidx"), Relaxed);
        for film in [0, 1, 2, 10] {
            assert_eq!(first_frame(film), wanted, "{layout}: {film}");
        }
    }
}
