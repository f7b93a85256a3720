//! The layer as an outside program sees it: only public names, and no socket.

mod bodies;
mod lifetime;
mod naming;
mod operating;
mod parents;
mod routers;
mod support;
