//! `splitloop-party`, the same as `splitloop node party`.

fn main() -> anyhow::Result<()> {
    splitloop_party::run(std::env::args().skip(1).collect())
}
