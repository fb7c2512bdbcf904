//! Condgate beside its peers. Run it with `scripts/bench`.

mod calls;
mod chart;
mod commands;
mod directory;
mod in_process;
mod mixed;
mod peers;
mod process;
mod proofs;
mod report;
mod servers;
mod shapes;
mod soak;
mod tokens;
mod workload;

// The same allocator as Condgate's, for the peers and the bare server too.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

struct Scratch(tempfile::TempDir);

impl Scratch {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    fn write(&self, name: &str, content: impl ToString) -> String {
        std::fs::create_dir_all(self.0.path().join(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(".new"), content.to_string()).unwrap();
        std::fs::rename(self.path(".new"), self.path(name)).unwrap();
        self.path(name)
    }
}

fn main() {
    let args: Vec<String> = std::env::args().skip(1).collect();
    if let [mode, address] = args.as_slice()
        && mode == "bare"
    {
        return servers::bare(address);
    }
    let wants = |part: &str| args.is_empty() || args.iter().any(|arg| arg == part);
    let charts = [
        wants("in-process").then(in_process::run),
        wants("servers").then(servers::run),
    ];
    if let [Some(first), Some(second)] = charts {
        std::fs::write("target/performance.svg", chart::svg(&[first, second])).unwrap();
    }
    if wants("calls") {
        calls::run();
    }
    if wants("shapes") {
        shapes::run();
    }
    if wants("mixed") {
        mixed::run();
    }
    if wants("commands") {
        commands::run();
    }
    if wants("proofs") {
        proofs::run();
    }
    if wants("soak") {
        soak::run();
    }
    if wants("directory") {
        [100_000, 1_000_000].into_iter().for_each(directory::run);
    }
}
