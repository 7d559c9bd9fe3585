//! The text and the objects of a PDF, compared and searched.
#![no_main]

deltastore_fuzz::private_parser!(pdf);
