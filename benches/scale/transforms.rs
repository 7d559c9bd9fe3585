//! What a second version costs where a transform is needed, at sizes on either side of a window.

use std::path::Path;
use std::process::Command;

use crate::measure::{bytes_in, output, table};

/// Writes the file `f` of a kind, with so many rows, as it is on some day.
const WRITE: &str = r#"
import array, os, random, sqlite3, subprocess, sys
kind: str = sys.argv[1]
rows, day = int(sys.argv[2]), int(sys.argv[3])
fixed, moves = random.Random(1).random, random.Random(2).random
wide = random.Random(1).getrandbits
if os.path.exists("f"): os.remove("f")
if kind == "csv":
    with open("f", "w") as out:
        for n in range(rows):
            price, stock = int(fixed() * 99999) + 99, int(fixed() * 9999) + 99
            price, stock = price + day * int(moves() * 41 - 20), stock + day * int(moves() * 9 - 4)
            out.write(f"{n},item{n * 7919 % 10007},{price // 100}.{price % 100:02},{stock}\n")
elif kind == "sqlite":
    db = sqlite3.connect("f")
    db.execute("create table item(code, city, price, count)")
    cities: list[str] = ["Oslo", "Lima", "Pune", "Accra"]
    made = ((f"{int(fixed() * 2**48):012x}", cities[n % 4], int(fixed() * 1e5) / 100, int(fixed() * 999)) for n in range(rows))
    db.executemany("insert into item values(?, ?, ?, ?)", (row for n, row in enumerate(made) if n >= 7 * day))
    db.execute("create index by_code on item(code)")
    db.commit()
elif kind == "floats":
    with open("f", "wb") as out:
        for part in range(4):
            source = random.Random(part + (10 * day if part == 2 else 0))
            array.array("f", (source.gauss(0, 0.02) for _ in range(rows // 4))).tofile(out)
else:
    gzip = subprocess.Popen({"dump": "cat > f", "gzip": "gzip -n1 > f", "bomb": "gzip -n > f"}[kind], shell=True, stdin=subprocess.PIPE)
    for start in range(0, rows, 1000):
        if kind == "bomb":
            text = "0" * 100_000 if start else str(day)
        elif kind == "gzip":
            note = "'as the northern warehouse had it', " * 105
            text = "".join(f"INSERT INTO t VALUES ({n}, {wide(400):x}, {day * (n % 2999 == 0)}, {note});\n" for n in range(start, start + 1000))
        else:
            text = "".join(f"INSERT INTO orders VALUES ({n}, {int(fixed() * 1e6) + day * (n % 99991 == 0)}, 'paid', 'wholesale', 'as the northern warehouse had it');\n" for n in range(start, start + 1000))
        gzip.stdin.write(text.encode())
    gzip.communicate()
"#;

/// Runs a script in `dir` with 512 MiB of heap. Gives its processor time, and the bytes it wrote.
fn cost(dir: &Path, script: &str) -> (f64, f64) {
    let program = std::env::var_os("STORE").unwrap_or_else(|| env!("CARGO_BIN_EXE_store").into());
    let mut shell = Command::new("bash");
    shell.current_dir(dir).env("STORE", program).env("STORE_DIR", ".store");
    shell
        .env("XDG_CACHE_HOME", dir.join("cache"))
        .env("URL", format!("file://{}/bucket", dir.display()));
    // The kernel adds the counts of a child to those of the shell that has waited for it.
    let counts = "cut -d' ' -f16,17 /proc/$$/stat; grep wchar /proc/$$/io | cut -d' ' -f2";
    let script = format!("set -o pipefail; ulimit -d 524288; ({script}) >&2; {counts}");
    let printed = String::from_utf8(output(shell.args(["-ec", &script]))).expect("they are digits");
    let numbers = Vec::from_iter(printed.split_whitespace().flat_map(str::parse::<f64>));
    ((numbers[0] + numbers[1]) / 100.0, numbers[2])
}

fn without_parity(dir: &Path) -> u64 {
    bytes_in(dir, "") - bytes_in(dir, ".parity")
}

fn write(dir: &Path, kind: &str, rows: u64, day: u64) -> f64 {
    let arguments = ["-c", WRITE, kind, &rows.to_string(), &day.to_string()];
    output(Command::new("python3").current_dir(dir).args(arguments));
    dir.join("f").metadata().expect("the file was written").len() as f64
}

/// `CASES` in the environment, such as `csv:100000 gzip:300000`, replaces the usual ones.
pub fn run() {
    let usual = "csv:100000 csv:1500000 sqlite:1000000 sqlite:4000000 dump:600000 gzip:300000 \
                 bomb:9000000";
    let columns = ["File", "Rows", "MB", "Dense, bytes a row", "Push, bytes a row"];
    let times =
        ["Pack, ns a byte", "Push, ns a byte", "Push, MB written", "cat from the bucket, s"];
    table("A second version, under `ulimit -d` of 512 MiB", &[&columns[..], &times].concat());
    for case in std::env::var("CASES").unwrap_or(usual.into()).split_whitespace() {
        let (kind, rows) = case.split_once(':').expect("a case is a kind and a number of rows");
        second_version(kind, rows.parse().expect("the rows are a number"));
    }
    checkpoints();
}

fn second_version(kind: &str, rows: u64) {
    let scratch = tempfile::tempdir().expect("there is a temporary folder");
    let dir = scratch.path();
    cost(dir, "$STORE -q init; $STORE -q pack --dense");
    let night = |day| {
        let size = write(dir, kind, rows, day);
        cost(dir, "$STORE -q add --no-sync f");
        let (pack, push) = (cost(dir, "$STORE -q pack --dense"), cost(dir, "$STORE -q push $URL"));
        (
            size,
            [".store/objects", "bucket"].map(|it| without_parity(&dir.join(it)) as f64),
            pack,
            push,
        )
    };
    // A large database is opened only once it has two versions, which shrinks the store.
    let day = u64::from(kind == "sqlite");
    (0..day).for_each(|day| _ = night(day));
    let [first, second] = [day, day + 1].map(night);
    let (size, stored, (pack, _), (push, written)) = second;
    let [dense, pushed] = [0, 1].map(|at| (stored[at] - first.1[at]) / rows as f64);
    let (cat, _) = cost(dir, "rm -r cache; $STORE --store $URL cat f | cmp - f");
    println!(
        "| {kind} | {rows} | {:.0} | {dense:.4} | {pushed:.4} | {:.0} | {:.0} | {:.0} | {cat:.1} |",
        size / 1e6,
        pack / size * 1e9,
        push / size * 1e9,
        written / 1e6
    );
}

fn checkpoints() {
    let scratch = tempfile::tempdir().expect("there is a temporary folder");
    let dir = scratch.path();
    for day in 0..10 {
        write(dir, "floats", 1 << 20, day);
        cost(dir, "$STORE -q add --no-sync f");
    }
    let [git, dense] = ["git", "dense"].map(|format| {
        cost(dir, &format!("$STORE -q pack --full --{format}"));
        without_parity(&dir.join(".store/objects"))
    });
    table("Ten checkpoints of four arrays of floats", &["Git's format", "Dense", "Ratio"]);
    println!("| {git} | {dense} | {:.3} |", dense as f64 / git as f64);
}
