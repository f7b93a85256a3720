//! The files in which an operator lists paths: hotspots, and the lines that catalogues share with them.

mod marks;
pub(crate) mod path_list;

pub(crate) use marks::Marks;
