//! `splitloop-hardware`, the same as `splitloop node hardware`.

fn main() -> anyhow::Result<()> {
    splitloop_hardware::run(std::env::args().skip(1).collect())
}
