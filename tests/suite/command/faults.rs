//! Closed pipes, full disks and folders that cannot be written.

use std::fs::{self, File};

use super::{Done, Folder, HALVING, MONOC};

#[test]
fn a_closed_pipe_is_an_error_and_the_files_are_still_saved() {
    let folder = Folder::with(HALVING);
    for arguments in ["run a.mono --out out", "run a.mono --json", "check a.mono", "emit a.mono", "methods"] {
        // A pipe's other end could live on for a moment in a process that another test is starting.
        let (socket, _other) = std::os::unix::net::UnixStream::pair().unwrap();
        socket.shutdown(std::net::Shutdown::Write).unwrap();
        let output = folder.command(MONOC, arguments).stdout(std::os::fd::OwnedFd::from(socket)).output();
        Done::from(output.unwrap()).exits(2).says("cannot write to standard output: broken pipe");
    }
    assert_eq!(folder.names("out"), ["a.npy", "results.json"]);
}

#[test]
fn a_full_standard_output_or_error_is_no_crash() {
    let folder = Folder::with(HALVING);
    let full = || File::options().write(true).open("/dev/full").unwrap();
    let output = folder.command(MONOC, "run a.mono").stdout(full()).output();
    Done::from(output.unwrap()).exits(2).says("no space left");
    Done::from(folder.command(MONOC, "run b.mono").stderr(full()).output().unwrap()).exits(2);
}

#[test]
fn running_out_of_room_changes_no_file_and_still_prints_the_results() {
    let folder = Folder::with(HALVING);
    let outputs = "--out out --trace --report r.html";
    let contents = || ["out/a.npy", "out/results.json", "r.html"].map(|name| fs::read(folder.path(name)).unwrap());
    folder.run(outputs).exits(0);
    let earlier = contents();
    // The solution fits in the one block allowed, and the trace does not.
    let script = format!("trap '' XFSZ; ulimit -f 1; exec \"$0\" run a.mono --set rate=0.1 {outputs}");
    let output = folder.command("sh", "-c").args([&script, MONOC]).output();
    Done::from(output.unwrap())
        .exits(2)
        .says("cannot write out/a.trace.csv")
        .says("cannot write r.html")
        .prints("solved");
    assert!(contents() == earlier);
    assert_eq!(folder.names("."), ["a.mono", "out", "r.html"]);
    assert_eq!(folder.names("out"), ["a.npy", "a.trace.csv", "results.json"]);
}

#[test]
fn a_place_that_cannot_be_written_is_refused_before_any_run() {
    let folder = Folder::with(HALVING);
    fs::create_dir(folder.path("folder.svg")).unwrap();
    let places = [
        ("--out a.mono", "it is a file"),
        ("--out a.mono/out", "cannot make the folder"),
        // Not even root can write here.
        ("--out /proc", "cannot write in the folder /proc"),
        ("--table missing/t.md", "there is no folder missing"),
        ("--plot folder.svg", "it is a folder"),
    ];
    for (flags, complaint) in places {
        assert_eq!(folder.run(flags).exits(2).says(complaint).out, "");
    }
}

#[test]
fn a_link_is_written_through() {
    let folder = Folder::with(HALVING);
    fs::write(folder.path("real.md"), "earlier").unwrap();
    std::os::unix::fs::symlink("real.md", folder.path("link.md")).unwrap();
    folder.run("--table link.md").exits(0);
    assert!(folder.path("link.md").is_symlink() && folder.read("real.md").contains("projected_gradient"));
}

#[test]
fn factors_that_do_not_fit_are_not_called_singular() {
    // Random links fill the factors, and the diagonal dominates.
    let (n, mut random) = (40_000, crate::random::Random(1));
    let entry = |k: usize| {
        if k < n { format!("{0} {0} 9\n", k + 1) } else { format!("{} {} 1\n", k % n + 1, random.below(n) + 1) }
    };
    let entries: String = (0..6 * n).map(entry).collect();
    let folder = Folder::with("show x = linsolve(load(\"m.mtx\"), ones(40000))");
    let head = format!("%%MatrixMarket matrix coordinate real general\n{n} {n} {}\n", 6 * n);
    fs::write(folder.path("m.mtx"), head + &entries).unwrap();
    let script = "ulimit -v 400000; exec \"$0\" run a.mono --threads 1";
    let done = Done::from(folder.command("sh", "-c").args([script, MONOC]).output().unwrap());
    assert!(!done.exits(2).says("memory").err.contains("singular"));
}
