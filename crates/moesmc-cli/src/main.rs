//! The `moesmc` command.

fn main() -> std::process::ExitCode {
    moesmc_cli::main(std::env::args_os().collect()).into()
}
