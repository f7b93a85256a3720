//! The published schemes as the proxy's policy.

use crate::support::*;

#[test]
fn a_viewer_close_behind_another_shares_its_fetch_and_only_the_prefix_stays() {
    const STEPS: usize = 16;
    for policy in ["batching", "patching"] {
        let file = File::new(STEPS * MIB);
        let flags = format!("--policy {policy}:share=0.25 --capacity 16MiB --viewer-timeout 10m");
        let served = file.clone();
        let origin = Origin::start(move |request| served.answer(request));
        let proxy = Proxy::in_memory(&origin.url(), &flags);
        let play = |viewer: &str, step: usize| {
            let span = step * MIB..(step + 1) * MIB;
            let range = format!("Range: bytes={}-{}", span.start, span.end - 1);
            let fields = format!("{range}\nCMCD-Session: sid=\"{viewer}\"");
            proxy
                .get_with("/a", &fields)
                .expect(206, &file.body()[span]);
            proxy.settle();
        };
        for step in 0..STEPS + 2 {
            if step < STEPS {
                play("first", step);
            }
            if step >= 2 {
                play("second", step - 2);
            }
        }
        assert_eq!(origin.sent(), STEPS * MIB, "{policy}");
        eventually("only the prefix stays", || {
            proxy.stat("stored_bytes") == 4 * MIB
        });
        (0..STEPS).for_each(|step| play("third", step));
        assert_eq!(origin.sent(), (2 * STEPS - 4) * MIB, "{policy}");
    }
}
