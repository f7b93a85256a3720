//! The `mocha-sim` program.

/// A replay mostly waits for memory, and this allocator lays that out in huge pages.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    mocha_sim::cli::main()
}
