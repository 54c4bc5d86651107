//! Two MPI ranks on this machine, talking over loopback.

use super::{Done, Folder, HALVING, MONOC, STUDY};

/// `each` is what `mpirun` starts, in which `$0` is monoc.
fn on_two_ranks(folder: &Folder, each: &str) -> Done {
    let loopback = "--mca btl self,tcp --mca btl_tcp_if_include lo --mca oob_tcp_if_include lo";
    let launch = format!("--allow-run-as-root --oversubscribe --timeout 120 {loopback} -n 2 sh -c");
    folder.command("mpirun", &launch).args([each, MONOC]).output().expect("Open MPI is installed").into()
}

#[test]
fn two_ranks_give_the_results_of_one_process() {
    let sweep = "solve sweep: vi(A, C) with projected_gradient(step = each(0.1, 0.3, 0.7, 1, 1e9)) { tol = 1e-12 }";
    let folder = Folder::with(&format!("{STUDY}{sweep}\n"));
    let alone = folder.run("--json --trace").exits(1);
    let shared = on_two_ranks(&folder, "exec \"$0\" run a.mono --json --trace --table t.csv").exits(1);
    assert_eq!(shared.timeless_runs(), alone.timeless_runs());
    assert_eq!(folder.read("t.csv").lines().count(), 10);
}

#[test]
fn the_ranks_share_the_runs() {
    let folder = Folder::with(&format!("{}\n", HALVING.replace("start = [4, 6]", "start = each(3, 4, 5, 6)")));
    // Giving each rank its own limit shows which of them did a run.
    let done = on_two_ranks(&folder, "exec \"$0\" run a.mono --json --set most=$((OMPI_COMM_WORLD_RANK + 1))").exits(1);
    let counts: Vec<_> = done.timeless_runs().iter().map(|run| run["iterations"].as_u64().unwrap()).collect();
    assert_eq!(counts, [1, 2, 2, 1]);
}

#[test]
fn an_error_on_any_rank_is_said_once_and_leaves_none_waiting() {
    let folder = Folder::with(HALVING);
    std::fs::write(folder.path("0.mono"), HALVING).unwrap();
    for file in ["1.mono", "$OMPI_COMM_WORLD_RANK.mono"] {
        let done = on_two_ranks(&folder, &format!("exec \"$0\" run {file}")).exits(2).says("1.mono");
        assert_eq!((done.err.matches("error:").count(), done.out.as_str()), (1, ""), "{}", done.err);
    }
}
