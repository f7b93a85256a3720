use std::net::SocketAddr;

use mocha_host::{Stopping, accept, bind};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::oneshot;

/// Greets with `+`, and says `.` when the server stops.
async fn greet(mut socket: TcpStream, _: SocketAddr, mut stopping: Stopping) {
    socket.write_u8(b'+').await.unwrap();
    tokio::select! {
        _ = socket.read_u8() => {}
        () = stopping.wait() => socket.write_u8(b'.').await.unwrap(),
    }
}

async fn greeting(address: SocketAddr) -> (u8, TcpStream) {
    let mut socket = TcpStream::connect(address).await.unwrap();
    (socket.read_u8().await.unwrap(), socket)
}

#[tokio::test]
async fn connections_past_the_limit_are_refused_and_the_rest_hear_of_the_stop() {
    let listener = bind("test", ([127, 0, 0, 1], 0).into()).unwrap();
    let (address, (stop, stopped)) = (listener.local_addr().unwrap(), oneshot::channel::<()>());
    let refuse = |mut socket: TcpStream| async move { socket.write_u8(b'-').await.unwrap() };
    let server = tokio::spawn(accept(listener, 2, stopped, greet, refuse));

    let (first, mut second) = (greeting(address).await, greeting(address).await);
    assert_eq!([first.0, second.0, greeting(address).await.0], *b"++-");
    second.1.shutdown().await.unwrap();
    assert!(second.1.read_u8().await.is_err());
    let (word, mut third) = greeting(address).await;
    assert_eq!(word, b'+');

    drop(stop);
    assert_eq!(third.read_u8().await.unwrap(), b'.');
    server.await.unwrap();
}

#[tokio::test]
async fn an_address_in_use_is_named_in_the_error() {
    let taken = bind("test", ([127, 0, 0, 1], 0).into()).unwrap();
    let address = taken.local_addr().unwrap();
    assert_eq!(
        bind("test", address).unwrap_err().to_string(),
        format!("cannot listen on {address}")
    );
}
