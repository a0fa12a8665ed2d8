//! `splitloop-client`, the same as `splitloop node client`.

fn main() -> anyhow::Result<()> {
    splitloop_client::run(std::env::args().skip(1).collect())
}
