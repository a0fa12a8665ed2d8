//! The client node: shares measurements, deals masks, reconstructs commands.

pub fn run(_: Vec<String>) -> anyhow::Result<()> {
    anyhow::bail!("the client node is not built yet")
}
