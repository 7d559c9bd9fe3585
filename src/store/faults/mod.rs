//! The promises of `docs/reliability.md`, held against a simulated disk and a weak hash.

mod collisions;
mod failures;
mod neighbours;
mod power;
mod script;
