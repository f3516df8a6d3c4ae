"""Runs a command over a policy file: its blocks, its workers, its rejected rows and its progress."""

from thiele.cli.books.book import FileBook as FileBook
from thiele.cli.books.opening import open_book as open_book
from thiele.cli.books.reserves import reserve_frames as reserve_frames
