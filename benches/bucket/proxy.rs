//! Counts the requests to a server on loopback, and the bytes that go up, headers included.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub struct Counter {
    pub port: u16,
    counts: Arc<[AtomicU64; 2]>,
}

impl Counter {
    pub fn before(server: u16) -> Counter {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("loopback has a port");
        let port = listener.local_addr().expect("it is bound").port();
        let counter = Counter { port, counts: Arc::default() };
        let counts = Arc::clone(&counter.counts);
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let counts = Arc::clone(&counts);
                std::thread::spawn(move || relay(&client, server, &counts));
            }
        });
        counter
    }

    /// The bytes and the requests since the last call.
    pub fn take(&self) -> [u64; 2] {
        self.counts.each_ref().map(|count| count.swap(0, Ordering::Relaxed))
    }
}

fn relay(mut client: &TcpStream, port: u16, [bytes, requests]: &[AtomicU64; 2]) -> io::Result<()> {
    let mut server = &TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    std::thread::scope(|scope| {
        scope
            .spawn(move || io::copy(&mut server, &mut client).and(client.shutdown(Shutdown::Both)));
        let mut buffer = vec![0; 256 << 10];
        while let Ok(len @ 1..) = client.read(&mut buffer) {
            let starts = memchr::memmem::find_iter(&buffer[..len], b" HTTP/1.1\r\n").count();
            requests.fetch_add(starts as u64, Ordering::Relaxed);
            bytes.fetch_add(len as u64, Ordering::Relaxed);
            if server.write_all(&buffer[..len]).is_err() {
                break;
            }
        }
        server.shutdown(Shutdown::Both)
    })
}
