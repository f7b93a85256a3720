//! Real pictures, packed as live555's `H264or5VideoRTPSink` and `MPEG4ESVideoRTPSink` pack them.

use std::path::Path;
use std::sync::Arc;

use futures_util::future::join_all;

use crate::programs::{ffmpeg, hashes};
use crate::proxy::rig::{Axis, Script, Track, stage};

const TCP: &str = "-rtsp_transport tcp";
const PAYLOAD: usize = 1444;

/// The units of a picture in Annex B form.
fn units(picture: &[u8]) -> Vec<&[u8]> {
    let starts: Vec<_> = (0..picture.len())
        .filter(|at| picture[*at..].starts_with(&[0, 0, 1]))
        .collect();
    let ends = starts[1..].iter().copied().chain([picture.len()]);
    let units = starts
        .iter()
        .zip(ends)
        .map(|(start, end)| &picture[start + 3..end]);
    units
        .map(|unit| unit.strip_suffix(&[0]).unwrap_or(unit))
        .collect()
}

/// Each slice ends with a marker, as if it were a picture.
fn packets(encoding: &str, picture: &[u8]) -> Vec<(bool, Vec<u8>)> {
    let cut = |data: &[u8], is_slice: bool, head: &dyn Fn(u8) -> Vec<u8>| {
        let last = data.len().div_ceil(PAYLOAD) - 1;
        let part = |(n, part): (usize, &[u8])| {
            (
                is_slice && n == last,
                [
                    &head(u8::from(n == 0) << 7 | u8::from(n == last) << 6),
                    part,
                ]
                .concat(),
            )
        };
        data.chunks(PAYLOAD)
            .enumerate()
            .map(part)
            .collect::<Vec<_>>()
    };
    if encoding == "MP4V-ES" {
        return cut(picture, true, &|_| Vec::new());
    }
    let of_unit = |unit: &[u8]| {
        let is_hevc = encoding == "H265";
        let kind = if is_hevc {
            unit[0] >> 1
        } else {
            unit[0] & 0x1f
        };
        let is_slice = kind < if is_hevc { 32 } else { 6 };
        match is_hevc {
            _ if unit.len() <= PAYLOAD => vec![(is_slice, unit.to_vec())],
            true => cut(&unit[2..], is_slice, &|ends| {
                vec![49 << 1, unit[1], ends | kind]
            }),
            false => cut(&unit[1..], is_slice, &|ends| {
                vec![unit[0] & 0xe0 | 28, ends | kind]
            }),
        }
    };
    units(picture).into_iter().flat_map(of_unit).collect()
}

/// Four seconds with a key frame in each.
async fn encode(folder: &Path, encoding: &'static str, options: &str) -> Track {
    let file = folder.join(encoding);
    let source = "-f lavfi -i testsrc2=s=320x180:r=25:d=4 -g 25";
    let tee = format!(
        "-map 0 -f tee [f=framecrc]pipe:1|[f=rawvideo]{}",
        file.display()
    );
    let (list, bytes) = (
        ffmpeg(&format!("{source} {options} {tee}")).await,
        std::fs::read(file).unwrap(),
    );
    let mut rest = &bytes[..];
    let picture = |line: &str| {
        let field = |n: usize| {
            line.split(',')
                .nth(n)
                .unwrap()
                .trim()
                .parse::<usize>()
                .unwrap()
        };
        (
            field(2) as u32,
            packets(encoding, rest.split_off(..field(4)).unwrap()),
        )
    };
    let pictures: Vec<_> = list
        .lines()
        .filter(|line| line.starts_with("0,"))
        .map(picture)
        .collect();
    Track {
        packets: Arc::new(move |number, _| pictures[number as usize].clone()),
        ..Track::video(encoding, |_, _| Vec::new())
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ffmpeg"]
async fn a_miss_a_hit_a_partial_hit_and_a_seek_decode_as_a_direct_play_does() {
    let folder = tempfile::tempdir().unwrap();
    let check = async |(encoding, options)| {
        let script =
            Script::new(Axis::File, 4).only(encode(folder.path(), encoding, options).await);
        let (origin, proxy, url) = stage(script).await;
        let seek = format!("{TCP} -ss 2.3");
        let direct = format!("{}/a", origin.url());
        let ([whole, _], [end, _]) = tokio::join!(hashes(TCP, &direct), hashes(&seek, &direct));
        assert!(
            whole.len() == 100 && end.len() > 30,
            "{encoding}: {} and {}",
            whole.len(),
            end.len()
        );
        let (miss, cold) = tokio::join!(hashes(TCP, &url), hashes(&seek, proxy.url("/cold")));
        assert!(miss[0] == whole && cold[0] == end, "{encoding}: a miss");
        origin.take_sent();
        let (hit, warm) = tokio::join!(hashes(TCP, &url), hashes(&seek, &url));
        assert!(hit[0] == whole && warm[0] == end, "{encoding}: a hit");
        assert!(origin.take_sent().is_empty(), "{encoding}");
        (0..2).for_each(|layer| proxy.evict("/a", 0, layer, 3000, 4000));
        assert!(
            hashes(TCP, &url).await[0] == whole,
            "{encoding}: a partial hit"
        );
        assert!((25..=50).contains(&origin.take_sent().len()), "{encoding}");
    };
    let formats = [
        (
            "H264",
            "-c:v libx264 -preset veryfast -x264-params scenecut=0:slices=3",
        ),
        (
            "H265",
            "-c:v libx265 -preset ultrafast -x265-params log-level=none:scenecut=0:open-gop=0:slices=2:repeat-headers=1:pools=1",
        ),
        ("MP4V-ES", "-c:v mpeg4 -sc_threshold 1000000000"),
    ];
    join_all(formats.map(check)).await;
}
