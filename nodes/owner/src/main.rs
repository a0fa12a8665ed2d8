//! `splitloop-owner`, the same as `splitloop node owner`.

fn main() -> anyhow::Result<()> {
    splitloop_owner::run(std::env::args().skip(1).collect())
}
