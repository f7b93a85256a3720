//! Origins that ask for credentials.

use tokio::join;

use super::rig::{Auth, Clip, Origin, Player, Quirks, TestProxy, rig, with_user};

const CLIP: Clip = Clip::SHORT;

#[tokio::test(start_paused = true)]
async fn the_operators_credentials_stand_for_every_players() {
    let scenario = async |auth| {
        let mut origin = Origin::start(CLIP, Quirks::with(|q| q.auth = auth)).await;
        let wrong = TestProxy::start(&with_user(&origin.url(), "ann:guess"), |_| {}).await;
        assert_eq!(Player::refusal(&wrong.url("/a")).await, Some(502));
        let proxy = TestProxy::start(&with_user(&origin.url(), "ann:p%40ss"), |_| {}).await;
        proxy.watch("/a").await.assert_whole(&CLIP);
        assert!(
            origin
                .state()
                .requests
                .iter()
                .all(|(_, url)| !url.contains("ann"))
        );
        origin.stop().await;
        proxy.watch("/a").await.assert_whole(&CLIP);
    };
    join!(
        scenario(Auth::Basic),
        scenario(Auth::Digest),
        scenario(Auth::PlayOnly)
    );
}

#[tokio::test(start_paused = true)]
async fn held_content_reaches_only_players_whom_the_origin_lets_in() {
    let scenario = async |auth| {
        let (mut origin, proxy) = rig(CLIP, Quirks::with(|q| q.auth = auth)).await;
        let (anonymous, url) = (proxy.url("/a"), with_user(&proxy.url("/a"), "ann:p%40ss"));
        assert_eq!(Player::refusal(&anonymous).await, Some(401));
        for _ in ["miss", "hit"] {
            Player::open(&url)
                .await
                .watch("npt=0-")
                .await
                .assert_whole(&CLIP);
            assert_eq!(Player::refusal(&anonymous).await, Some(401));
            assert_eq!(
                Player::refusal(&with_user(&anonymous, "ann:guess")).await,
                Some(401)
            );
        }
        assert!(proxy.host.counters().hit_bytes() > 0);
        origin.stop().await;
        for url in [&anonymous, &url] {
            assert_eq!(
                Player::refusal(url).await,
                Some(502),
                "nobody can be checked"
            );
        }
    };
    join!(
        scenario(Auth::Basic),
        scenario(Auth::Digest),
        scenario(Auth::PlayOnly)
    );
}

#[tokio::test(start_paused = true)]
async fn a_protected_live_stream_is_not_shared_with_strangers() {
    let clip = Clip {
        live: true,
        ..Clip::of(9000)
    };
    let (_origin, proxy) = rig(clip, Quirks::with(|q| q.auth = Auth::Digest)).await;
    let mut member = Player::open(&with_user(&proxy.url("/a"), "ann:p%40ss")).await;
    member.play("npt=0-").await;
    assert_eq!(Player::refusal(&proxy.url("/a")).await, Some(401));
    member.read(10).await;
}

#[tokio::test(start_paused = true)]
async fn content_fetched_with_the_operators_credentials_stays_protected_without_them() {
    let dir = tempfile::tempdir().unwrap();
    let origin = Origin::start(CLIP, Quirks::with(|q| q.auth = Auth::Basic)).await;
    let start =
        async |url: &str| TestProxy::start(url, |s| s.host.dir = Some(dir.path().into())).await;
    let proxy = start(&with_user(&origin.url(), "ann:p%40ss")).await;
    proxy.watch("/a").await;
    proxy.stop().await;
    let proxy = start(&origin.url()).await;
    assert_eq!(Player::refusal(&proxy.url("/a")).await, Some(401));
    assert_eq!(proxy.held("/a", 0), [(0, 45)]);
}
