//! The data structures that policies are built from.

mod hash;
mod heap;
mod queues;
mod recall;
mod saved;
mod slot_table;

pub(crate) use hash::{Map, chunk_name, mix};
pub(crate) use heap::Heap;
pub(crate) use queues::Queues;
pub(crate) use recall::Recall;
pub(crate) use saved::{Reader, Writer, split_rider, with_rider};
pub(crate) use slot_table::SlotTable;
