"""From what users hand over to signals that Rust can read, and files written safely."""
