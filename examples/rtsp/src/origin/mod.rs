//! `mocha-rtsp origin`: serves the MP4 and IVF files of a folder.

mod command;
mod data;
mod description;
mod folder;
mod ivf;
mod movie;
mod mp4;
mod presentation;
mod slices;
mod track;

pub use command::OriginArgs;
pub use folder::Folder;
pub use movie::Movie;
pub use presentation::MoviePresentation;
