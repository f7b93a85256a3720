//! Each policy and segmenter that the proxy can select, by what only it does.

mod script;

use std::thread;

use mocha_cache::{policies, segmenter};
use tempfile::NamedTempFile;

use self::script::{CHUNK, Scene, films, objects, pair};
use crate::support::*;

const TEN_SECONDS: &[(char, u32)] = &[('a', 10), ('b', 10)];

/// A policy's settings, and scenes whose outcome follows from its rule.
#[rustfmt::skip]
fn signature(policy: &str, marks: &NamedTempFile) -> (&'static str, Vec<Scene>) {
    let marked = |steps| films(12, steps).with(&format!("--hotspots {}", marks.path().display()));
    // Even in free room, each request brings in only one more segment.
    let by_segments = films(16, "a8 =a8:0-1 a8 =a8:0-2 a8 =a8:0-4").timed(TEN_SECONDS);
    let by_sizes = "a8 b c d e a8+ f8 g h i j f8+ k8 l m n o b2 c2 d2 e2 f2 g2 k8";
    match policy {
        "fifo" => ("", vec![objects(3, "a b c a+ a+ b+ d c+ a! e f g a!"), films(3, "a4 =a4:1-4"), objects(18, &format!("{by_sizes}!"))]),
        "lru" => ("", vec![objects(3, "a b c a+ a+ d b! a+ e f g a! H i j k H! l2 m l2+"), films(3, "a4 =a4:1-4")]),
        // The most often read stay through a scan, however long ago that was.
        "lfu" => ("", vec![objects(3, "a a+ a+ b b+ c c+ d a+ c+ e f g h i j k l a+ c+ b!"), films(3, "a4 =a4:1-4"), objects(2, "A b c A!")]),
        // Only the last two reads count.
        "lru-k" => ("", vec![objects(3, "a a+ a+ a+ b b+ c c+ d b+ c+ e f g b+ c+ a!"), films(3, "a4 =a4:1-4")]),
        "size" => ("", vec![objects(4, "a b C2 C2+ C2+ d a+ b+ d+ C2!")]),
        // What was slow to come stays for ever, for a while, or by its cost for each byte.
        "llf" => ("", vec![objects(9, "A8 p q A8+ r s t u v w x A8+ x+")]),
        "gd" => ("", vec![objects(9, "A8 p q A8+ q+ r s t u v w x A8!")]),
        "gds" => ("", vec![objects(9, "p A8 q p+"), objects(2, "A p p+ p+ p+ p+ p+ q A+ p!")]),
        "gdsf" => ("", vec![objects(9, "p A8 q p+ q+"), objects(2, "A p p+ p+ p+ p+ p+ q p+ A+ q!")]),
        // The hand stays behind what it has spared, and takes the oldest if all were read.
        "sieve" => ("", vec![objects(3, "a b c a+ d e f g a+"), objects(3, "a a+ a+ b b+ c c+ d a! c+ d+")]),
        // A read on trial counts for nothing, and a return soon after it for everything.
        "2q" => ("", vec![objects(4, "a b c d a+ a+ e a! f g h i j a+")]),
        // It takes two reads on trial to stay.
        "s3-fifo" => ("", vec![objects(10, "C d e f g h i j k l a a+ a+ b b+ m a+ m+ b! C!")]),
        // Large objects have been asked for twice and small ones once, so a new large one stays.
        "lrv" => ("", vec![objects(18, &format!("{by_sizes}+"))]),
        // A view counts by the share of the film that it played, and a film loses its end.
        "mocha" => ("", vec![films(8, "a4 a4+ b4 b4@0-1+ b4@0-1+ b4@0-1+ c2 =a4:0-4 =b4:0-2 =c2:0-2"), films(4, "a4 a4+ a4+ b4 =a4: =b4:0-4")]),
        "lrlfu" => (":prefix=1s", vec![by_segments, objects(3, &format!("a {}b c d a+", "a+ ".repeat(40)))]),
        "lru-i" => (":prefix=1s", vec![by_segments, objects(3, &format!("a {}b c d a!", "a+ ".repeat(40)))]),
        // One request is worth more than three are for segment 3, but half of one is not.
        "exponential" => ("", vec![films(8, "a8 a8+ a8+ b8 =a8:0-7 =b8:0-1").timed(TEN_SECONDS)]),
        // Views of 16 and 1 + 1 + … chunks have a mean of 2, and two such segments stay.
        "lazy" => ("", vec![films(16, &format!("a16 {}b12 b12 b12 =a16:0-4 b12+", "a16@0-1+ ".repeat(14))).timed(TEN_SECONDS), films(4, "a4 a4+ a4+ b4 a4+")]),
        // Spare room goes to the start of the latest title, however popular another is.
        "interval" => ("", vec![films(4, "a4 a4+ a4+ b2 =a4:0-2 c3 =a4: =b2:0-1 c3+")]),
        // Nothing stays that no viewer within the gap needs, though there is room.
        "srb" => (":gap=1500ms", vec![films(32, "a16 A B C D =a16:"), films(32, "a2 =a2:0-2")]),
        // The disk's rate allows one writer at a time.
        "rbc" => (":bandwidth=600KB", vec![films(16, "one:a4@0-2 two:b4@0-2 =a4:0-2 =b4:")]),
        "prefix" => (":delay=1s:rest=lru:share=0.9", vec![marked("a8 b8 c8 =a8:0-2 =b8:0-2 =c8:0-8")]),
        "hotspots" => (":delay=1s:rest=lru:share=0.9", vec![marked("a8 b8 c8 =a8:0-2,5-7 =b8:0-2")]),
        // A file of one rate has no peaks, so what stays of it is spread evenly.
        "staging" => ("", vec![films(4, "a16 =a16:0-1,4-5,8-9,12-13")]),
        // Two requests at eight times the rate give less quality for each byte than one.
        "fgs" => ("", vec![films(8, "a4 b4 a4+ c2 =a4:0-2 =b4:0-4 =c2:0-2").timed(&[('a', 1), ('b', 8), ('c', 8)])]),
        // Only the prefix stays. A viewer who comes within it shares the rest, and a later one
        // does only with a patch.
        "batching" => (":share=0.25", vec![films(16, "a16 =a16:0-4"), films(16, &pair(2, 4, "+")), films(16, &pair(6, 8, "!"))]),
        "patching" => (":share=0.25", vec![films(16, "a16 =a16:0-4"), films(16, &pair(6, 8, "+"))]),
        // It keeps what is popular, and learns that viewers leave early.
        "demand" => ("", vec![films(8, &format!("a8 {}b8@0-2 b8@0-2 c8@0-2 c8@0-2 b8@0-2+ c8@0-2+ a8@0-2+", "a8@0-2 ".repeat(30))), films(4, "a4 a4+ a4+ b4 a4+")]),
        _ => panic!("{policy} has no test"),
    }
}

fn marks() -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("/a8 {}B-{}B", 5 * CHUNK, 6 * CHUNK)).unwrap();
    file
}

/// Whether `policy` does what marks it out.
fn acts_as_it_should(policy: &str) -> Result<(), String> {
    let marks = marks();
    let (settings, scenes) = signature(policy, &marks);
    let actor = format!("{policy}{settings}");
    scenes.iter().try_for_each(|scene| scene.play(&actor))
}

/// Runs `check` for every policy, a few at a time, and fails with all that it finds.
fn for_each_policy(check: impl Fn(&'static str) -> Vec<String> + Sync) {
    let names: Vec<_> = policies::names().map(|(name, _)| name).collect();
    let faults: Vec<_> = thread::scope(|scope| {
        let share = |first| {
            names
                .iter()
                .skip(first)
                .step_by(4)
                .flat_map(|name| check(name))
                .collect::<Vec<_>>()
        };
        let workers: Vec<_> = (0..4)
            .map(|first| scope.spawn(move || share(first)))
            .collect();
        workers
            .into_iter()
            .flat_map(|worker| worker.join().unwrap())
            .collect()
    });
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn each_policy_does_what_its_rule_says() {
    for_each_policy(|policy| acts_as_it_should(policy).err().into_iter().collect());
}

#[test]
fn each_segmenter_sets_how_much_more_of_a_film_each_request_brings_in() {
    for (name, _) in segmenter::names() {
        // The film has 70 chunks of 10 s. These are the ends of its first segments.
        let steps = match name {
            "pyramid" => "a70 =a70:0-1 a70 =a70:0-2 a70 =a70:0-4 a70 a70 a70 a70 =a70:0-64",
            "silo" => "a70 =a70:0-1 a70 =a70:0-3 a70 =a70:0-7",
            "fixed" => "a70 =a70:0-1 a70 =a70:0-31 a70 =a70:0-61",
            "uniform" => "a70 =a70:0-6 a70 =a70:0-12",
            // Nothing is cut until four views have shown how long people watch.
            "lazy" => "a70@0-3 a70@0-3 a70@0-3 a70@0-3 a70 =a70:0-6",
            _ => panic!("{name} has no test"),
        };
        let scene = films(200, steps)
            .timed(TEN_SECONDS)
            .with(&format!("--segmenter {name}"));
        scene.play("lru-i:prefix=1s").unwrap();
    }
}

#[test]
fn a_flag_without_effect_warns() {
    for (flags, warning) in [
        ("--segmenter fixed", "--segmenter has no effect"),
        (
            "--segmenter pyramid --policy lru",
            "--segmenter has no effect",
        ),
        (
            "--work-ahead 30s --prefetch-window 3s",
            "--prefetch-window has no effect",
        ),
        ("--segmenter fixed --policy lrlfu", ""),
        ("--segmenter fixed --policy prefix:rest=exponential", ""),
        ("", ""),
    ] {
        let origin = Origin::start(|_| Reply::new(404, ""));
        let mut command = Proxy::command(&origin.url(), flags);
        let mut child = command
            .stderr(std::process::Stdio::piped())
            .spawn()
            .unwrap();
        let log = std::io::BufRead::lines(std::io::BufReader::new(child.stderr.take().unwrap()))
            .map(Result::unwrap);
        let start: Vec<_> = log
            .take_while(|line| !line.contains("listening on"))
            .collect();
        child.kill().unwrap();
        child.wait().unwrap();
        let warnings: Vec<_> = start
            .iter()
            .filter(|line| line.contains("no effect"))
            .collect();
        assert_eq!(
            warnings.len(),
            usize::from(!warning.is_empty()),
            "{flags}: {start:?}"
        );
        assert!(warnings.iter().all(|line| line.contains(warning)));
    }
}
