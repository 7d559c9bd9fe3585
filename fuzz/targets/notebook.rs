//! The cells of a Jupyter notebook, compared and searched.
#![no_main]

deltastore_fuzz::private_parser!(notebook);
