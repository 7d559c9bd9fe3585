//! A server on loopback that records each request, and answers it or passes it to another.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::process::Command;
use std::sync::{Arc, Mutex};

use crate::sandbox::Sandbox;

#[derive(Clone, Debug)]
pub struct Request {
    /// The request line and the headers.
    pub head: String,
    /// Bytes in the request and in its answer, headers included.
    pub sent: usize,
    pub received: usize,
    pub body: Arc<[u8]>,
}

impl Request {
    fn read(stream: &TcpStream) -> Option<Request> {
        let (mut reader, mut head) = (BufReader::new(stream), String::new());
        while !head.ends_with("\r\n\r\n") {
            reader.read_line(&mut head).ok().filter(|&len| len > 0)?;
        }
        let len = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        let mut body = vec![0; len.map_or(0, |len| len.parse().unwrap())];
        reader.read_exact(&mut body).ok()?;
        Some(Request { sent: head.len() + body.len(), received: 0, head, body: body.into() })
    }

    /// Whether it has this method, and this text in its target.
    pub fn is(&self, method: &str, text: &str) -> bool {
        let mut words = self.head.split(' ');
        words.next() == Some(method) && words.next().is_some_and(|target| target.contains(text))
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    /// The answer of the server on another port.
    pub fn forward(&self, port: u16) -> Vec<u8> {
        let mut server = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).unwrap();
        let head = self.head.replacen("\r\n", "\r\nconnection: close\r\n", 1);
        server.write_all(&[head.as_bytes(), &self.body].concat()).unwrap();
        let mut answer = Vec::new();
        // A server that refuses a request early may reset the connection after its answer.
        let _ = server.read_to_end(&mut answer);
        answer
    }
}

pub fn answer(status: u16, body: &str) -> Vec<u8> {
    let headers = format!("connection: close\r\netag: \"0\"\r\ncontent-length: {}", body.len());
    format!("HTTP/1.1 {status} Mock\r\n{headers}\r\n\r\n{body}").into_bytes()
}

/// `store`, with an empty environment and an endpoint on loopback.
pub fn without_keys(port: u16, machine: &Sandbox, args: &[&str]) -> Command {
    let mut command = machine.command(env!("CARGO_BIN_EXE_store"));
    let endpoint = format!("http://127.0.0.1:{port}");
    command.args(args).env("AWS_ALLOW_HTTP", "true").env("AWS_ENDPOINT_URL", &endpoint);
    // Even a bug must not lead to the real metadata service.
    command.env("AWS_EC2_METADATA_SERVICE_ENDPOINT", &endpoint);
    command
}

pub fn with_made_up_keys(port: u16, machine: &Sandbox, args: &[&str]) -> Command {
    let mut command = without_keys(port, machine, args);
    command.env("AWS_ACCESS_KEY_ID", "made-up-id").env("AWS_SECRET_ACCESS_KEY", "hunter2");
    command
}

pub struct Proxy {
    pub port: u16,
    log: Arc<Mutex<Vec<Request>>>,
}

impl Proxy {
    /// Sends back whatever `respond` gives, and hangs up. It lasts as long as the process.
    pub fn start(respond: impl Fn(&Request) -> Vec<u8> + Send + Sync + 'static) -> Proxy {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let proxy = Proxy { port: listener.local_addr().unwrap().port(), log: Arc::default() };
        let shared = Arc::new((respond, Arc::clone(&proxy.log)));
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let shared = Arc::clone(&shared);
                std::thread::spawn(move || {
                    let request = Request::read(&client)?;
                    let answer = shared.0(&request);
                    shared.1.lock().unwrap().push(Request {
                        received: answer.len(),
                        body: [].into(),
                        ..request
                    });
                    client.write_all(&answer).ok()
                });
            }
        });
        proxy
    }

    /// The requests since the last call.
    pub fn take(&self) -> Vec<Request> {
        std::mem::take(&mut self.log.lock().unwrap())
    }
}
