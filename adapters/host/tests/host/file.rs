//! The cached file reader.

use std::io::{self, Cursor, ErrorKind, Read, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use mocha_host::{FileCache, FileInfo, Settings, Source};
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncSeekExt};

const MIB: u64 = 1 << 20;

#[derive(Clone, Default)]
struct Bucket(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    content: Bytes,
    version: u8,
    asked: Vec<Range<u64>>,
    /// Given in place of the next range.
    fault: Option<io::Result<Bytes>>,
}

impl Bucket {
    fn of(content: impl Into<Bytes>) -> Self {
        let bucket = Self::default();
        bucket.0.lock().content = content.into();
        bucket
    }

    fn fetched(&self) -> u64 {
        self.0
            .lock()
            .asked
            .iter()
            .map(|range| range.end - range.start)
            .sum()
    }
}

impl Source for Bucket {
    async fn describe(&self, _: &str) -> io::Result<FileInfo> {
        let state = self.0.lock();
        Ok(FileInfo::new(state.content.len() as u64, [state.version]))
    }

    async fn read(&self, key: &str, range: Range<u64>) -> io::Result<(FileInfo, Bytes)> {
        let info = self.describe(key).await?;
        let mut state = self.0.lock();
        state.asked.push(range.clone());
        let bytes = state
            .content
            .slice(range.start as usize..range.end as usize);
        Ok((info, state.fault.take().unwrap_or(Ok(bytes))?))
    }
}

/// No two pages of it are alike.
fn pattern(length: u64) -> Bytes {
    let mut bytes = vec![0; length as usize];
    for (number, page) in (0u32..).zip(bytes.chunks_mut(1024)) {
        page[..4].copy_from_slice(&number.to_le_bytes());
    }
    bytes.into()
}

async fn cache(capacity: u64, bucket: &Bucket) -> FileCache {
    FileCache::new(&Settings::new(capacity), bucket.clone())
        .await
        .unwrap()
}

#[tokio::test]
async fn random_reads_fetch_little_more_than_they_read() {
    let content = pattern(64 * MIB);
    let bucket = Bucket::of(content.clone());
    let mut file = cache(256 * MIB, &bucket).await.open("a").await.unwrap();
    let mut read = vec![0; 64 << 10];
    for step in 1..=30 {
        let start = step * 23_456_789 % (63 * MIB);
        file.seek(SeekFrom::Start(start)).await.unwrap();
        file.read_exact(&mut read).await.unwrap();
        assert!(read == content[start as usize..][..read.len()]);
        tokio::task::yield_now().await;
    }
    assert!(bucket.fetched() <= 30 * (128 << 10), "{}", bucket.fetched());
}

#[tokio::test]
async fn sequential_reads_fetch_each_byte_once_in_large_ranges_whatever_the_room() {
    let content = pattern(32 * MIB + 5);
    for capacity in [MIB, 64 * MIB] {
        let bucket = Bucket::of(content.clone());
        let mut file = cache(capacity, &bucket).await.open("a").await.unwrap();
        let mut read = Vec::new();
        tokio::io::copy(&mut file, &mut read).await.unwrap();
        assert!(read == content);
        assert_eq!(bucket.fetched(), content.len() as u64);
        let requests = bucket.0.lock().asked.len();
        assert!(requests < 40, "{requests}");
    }
}

#[tokio::test]
async fn a_changed_or_purged_file_is_an_error_and_never_a_short_read() {
    for is_purged in [false, true] {
        let bucket = Bucket::of(pattern(8 * MIB));
        let files = cache(64 * MIB, &bucket).await;
        let mut file = files.open("a").await.unwrap();
        file.read_u8().await.unwrap();
        match is_purged {
            true => assert!(files.purge("a")),
            false => bucket.0.lock().version += 1,
        }
        for _ in 0..2 {
            let error = file.read_to_end(&mut Vec::new()).await.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::StaleNetworkFileHandle);
        }
        let mut anew = files.open("a").await.unwrap();
        assert_eq!(
            anew.read_to_end(&mut Vec::new()).await.unwrap() as u64,
            8 * MIB
        );
    }
}

#[tokio::test]
async fn a_failure_of_the_source_reaches_the_reader_who_may_try_again() {
    for (fault, kind) in [
        (
            Err(ErrorKind::PermissionDenied.into()),
            ErrorKind::PermissionDenied,
        ),
        (Err(ErrorKind::UnexpectedEof.into()), ErrorKind::Other),
        (Ok(Bytes::new()), ErrorKind::InvalidData),
        (Ok(Bytes::from("too long")), ErrorKind::InvalidData),
    ] {
        let bucket = Bucket::of("hello");
        bucket.0.lock().fault = Some(fault);
        let mut file = cache(MIB, &bucket).await.open("a").await.unwrap();
        assert_eq!(file.read_u8().await.unwrap_err().kind(), kind);
        assert_eq!(file.read_u8().await.unwrap(), b'h');
    }
}

#[tokio::test]
async fn seeks_and_empty_files_behave_as_on_disk() {
    let mut file = cache(MIB, &Bucket::of("")).await.open("a").await.unwrap();
    assert_eq!(file.read(&mut [0; 9]).await.unwrap(), 0);
    assert!(file.seek(SeekFrom::End(-1)).await.is_err());
    assert_eq!(
        file.seek(SeekFrom::Start(u64::MAX)).await.unwrap(),
        u64::MAX
    );
    assert_eq!(file.read(&mut [0; 9]).await.unwrap(), 0);
}

/// An MP4 with its index at the end, whose sample n is `FRAME` times the byte n.
fn movie(samples: u8) -> Vec<u8> {
    let brand = "isom".parse().unwrap();
    let config = mp4::Mp4Config {
        major_brand: brand,
        minor_version: 0,
        compatible_brands: vec![brand],
        timescale: 1000,
    };
    let mut writer = mp4::Mp4Writer::write_start(Cursor::new(Vec::new()), &config).unwrap();
    writer
        .add_track(
            &mp4::Vp9Config {
                width: 640,
                height: 360,
            }
            .into(),
        )
        .unwrap();
    for number in 1..=samples {
        let sample = mp4::Mp4Sample {
            start_time: 40 * u64::from(number),
            duration: 40,
            rendering_offset: 0,
            is_sync: true,
            bytes: vec![number; FRAME].into(),
        };
        writer.write_sample(1, &sample).unwrap();
    }
    writer.write_end().unwrap();
    writer.into_writer().into_inner()
}

const FRAME: usize = 50_000;

#[test]
fn a_demuxer_reads_and_seeks_an_mp4_and_a_second_pass_fetches_nothing() {
    let bucket = Bucket::of(movie(200));
    let files = FileCache::new_blocking(&Settings::new(64 * MIB), bucket.clone()).unwrap();
    let pass = || {
        let file = files.open_blocking("film.mp4").unwrap();
        let length = file.length();
        let mut demuxer = mp4::Mp4Reader::read_header(file, length).unwrap();
        for number in [150, 20, 199, 100].into_iter().chain(1..=200) {
            let sample = demuxer.read_sample(1, number.into()).unwrap().unwrap();
            assert!(sample.bytes == vec![number; FRAME]);
        }
    };
    pass();
    let fetched = bucket.fetched();
    pass();
    assert_eq!(bucket.fetched(), fetched);

    let mut last = files.open_blocking("film.mp4").unwrap();
    drop(files);
    last.read_exact(&mut [0; 8]).unwrap();
    drop(last);
    // The cache's thread holds the source until it ends.
    let began = std::time::Instant::now();
    while Arc::strong_count(&bucket.0) > 1 {
        assert!(began.elapsed() < crate::client::PATIENCE);
        std::thread::yield_now();
    }
}
