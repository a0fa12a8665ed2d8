//! A party node: computes the controller on shares.

pub fn run(_: Vec<String>) -> anyhow::Result<()> {
    anyhow::bail!("the party node is not built yet")
}
